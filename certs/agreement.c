/* SGP.22 2.6.7.3 and annex G: ECKA and the derivation of keys. */
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>
#include <openssl/sha.h>

#include "certs/internal.h"

bool certs_ecdh(const struct certs_key *own, struct bytes peer_point, uint8_t secret[CERTS_SECRET_LEN],
                struct error *error)
{
    const enum certs_curve curve = own->public_key.curve;
    struct certs_public_key checked;
    if (!certs_public_key_from_point(curve, peer_point, &checked, error))
        return false;
    EVP_PKEY *key = certs_key_to_evp(own);
    if (!key)
        return error_set(error, "the one-time key is not a private key on %s", certs_curve_name(curve));
    EVP_PKEY *peer = mem_required(certs_public_key_to_evp(&checked));
    EVP_PKEY_CTX *operation = mem_required(EVP_PKEY_CTX_new_from_pkey(NULL, key, NULL));
    size_t len = CERTS_SECRET_LEN;
    /* Both curves have cofactor 1, so a point on the curve needs no further check. */
    certs_require(EVP_PKEY_derive_init(operation));
    certs_require(EVP_PKEY_derive_set_peer_ex(operation, peer, 0));
    certs_require(EVP_PKEY_derive(operation, secret, &len));
    EVP_PKEY_CTX_free(operation);
    EVP_PKEY_free(peer);
    EVP_PKEY_free(key);
    return true;
}

static OSSL_PARAM octets(const char *name, struct bytes value)
{
    /* OSSL_PARAM has one pointer for both directions; a KDF only reads through it. */
    const union {
        const uint8_t *given;
        void *taken;
    } pointer = {value.data ? value.data : BYTES_EMPTY.data};
    return OSSL_PARAM_construct_octet_string(name, pointer.taken, value.len);
}

void certs_kdf(struct bytes secret, struct bytes shared_info, uint8_t *out, size_t len)
{
    char digest[] = "SHA256";
    const OSSL_PARAM params[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, digest, 0),
        octets(OSSL_KDF_PARAM_KEY, secret),
        octets(OSSL_KDF_PARAM_INFO, shared_info),
        OSSL_PARAM_END,
    };
    EVP_KDF *kdf = mem_required(EVP_KDF_fetch(NULL, OSSL_KDF_NAME_X963KDF, NULL));
    EVP_KDF_CTX *operation = mem_required(EVP_KDF_CTX_new(kdf));
    certs_require(EVP_KDF_derive(operation, out, len, params));
    EVP_KDF_CTX_free(operation);
    EVP_KDF_free(kdf);
}

void certs_hash_confirmation_code(struct bytes code, struct bytes transaction_id,
                                  uint8_t hash[CERTS_HASH_LEN])
{
    struct buf input = {0};
    certs_require(SHA256(code.data, code.len, buf_extend(&input, CERTS_HASH_LEN)) != NULL);
    buf_add(&input, transaction_id);
    certs_require(SHA256(input.data, input.len, hash) != NULL);
    certs_free_secret(&input);
}

void certs_wipe(void *secret, size_t len)
{
    OPENSSL_cleanse(secret, len);
}

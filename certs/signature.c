/* SGP.22 2.6.7.2: ECDSA. */
#include <stdlib.h>
#include <string.h>

#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

#include "certs/internal.h"

enum {
    DER_SIGNATURE_MAX = 72
};

struct verifier {
    EVP_PKEY *key; /* takes each point in turn */
    EVP_PKEY_CTX *operation;
};

struct certs_context {
    EVP_MD *sha256;
    EVP_MD_CTX *hash;
    EVP_PKEY_CTX *importer;
    struct verifier verifiers[CERTS_CURVE_COUNT];
    /* OpenSSL cannot change the scalar of a key, so only the last signer is kept. */
    struct certs_key signer_key;
    EVP_PKEY_CTX *signer;
};

struct certs_context *certs_context_new(void)
{
    struct certs_context *context = mem_alloc(1, sizeof(*context));
    context->sha256 = mem_required(EVP_MD_fetch(NULL, "SHA256", NULL));
    context->hash = mem_required(EVP_MD_CTX_new());
    context->importer = certs_importer_new();
    return context;
}

void certs_context_free(struct certs_context *context)
{
    if (!context)
        return;
    for (size_t i = 0; i < CERTS_CURVE_COUNT; i++) {
        EVP_PKEY_CTX_free(context->verifiers[i].operation);
        EVP_PKEY_free(context->verifiers[i].key);
    }
    EVP_PKEY_CTX_free(context->signer);
    EVP_PKEY_CTX_free(context->importer);
    EVP_MD_CTX_free(context->hash);
    EVP_MD_free(context->sha256);
    OPENSSL_cleanse(context, sizeof(*context));
    free(context);
}

bool certs_signature_from_der(struct bytes der, uint8_t signature[CERTS_SIGNATURE_LEN])
{
    if (!der.len || der.len > DER_SIGNATURE_MAX)
        return false;
    const uint8_t *at = der.data;
    ECDSA_SIG *value = d2i_ECDSA_SIG(NULL, &at, (long)der.len);
    uint8_t result[CERTS_SIGNATURE_LEN];
    /* The second length differs from the first unless the encoding is the shortest. */
    const bool ok = value && at == der.data + der.len && i2d_ECDSA_SIG(value, NULL) == (int)der.len &&
                    BN_bn2binpad(ECDSA_SIG_get0_r(value), result, CERTS_SCALAR_LEN) > 0 &&
                    BN_bn2binpad(ECDSA_SIG_get0_s(value), result + CERTS_SCALAR_LEN, CERTS_SCALAR_LEN) > 0;
    if (ok)
        memcpy(signature, result, sizeof(result));
    else
        ERR_clear_error();
    ECDSA_SIG_free(value);
    return ok;
}

static size_t encode(const uint8_t signature[CERTS_SIGNATURE_LEN], uint8_t der[DER_SIGNATURE_MAX])
{
    ECDSA_SIG *value = mem_required(ECDSA_SIG_new());
    certs_require(ECDSA_SIG_set0(value, BN_bin2bn(signature, CERTS_SCALAR_LEN, NULL),
                                 BN_bin2bn(signature + CERTS_SCALAR_LEN, CERTS_SCALAR_LEN, NULL)));
    const int len = i2d_ECDSA_SIG(value, &der);
    certs_require(len);
    ECDSA_SIG_free(value);
    return (size_t)len;
}

void certs_signature_to_der(struct buf *out, const uint8_t signature[CERTS_SIGNATURE_LEN])
{
    uint8_t der[DER_SIGNATURE_MAX];
    const size_t len = encode(signature, der);
    buf_add(out, (struct bytes){der, len});
}

static void hash(struct certs_context *context, struct certs_message message,
                 uint8_t digest[SHA256_DIGEST_LENGTH])
{
    certs_require(EVP_DigestInit_ex2(context->hash, context->sha256, NULL));
    for (size_t i = 0; i < message.count; i++)
        certs_require(EVP_DigestUpdate(context->hash, message.pieces[i].data, message.pieces[i].len));
    certs_require(EVP_DigestFinal_ex(context->hash, digest, NULL));
}

static EVP_PKEY_CTX *signer_for(struct certs_context *context, const struct certs_key *key)
{
    if (context->signer && context->signer_key.public_key.curve == key->public_key.curve &&
        CRYPTO_memcmp(context->signer_key.scalar, key->scalar, CERTS_SCALAR_LEN) == 0)
        return context->signer;
    EVP_PKEY *evp = certs_import_key(context->importer, key->public_key.curve, NULL, key->scalar);
    if (!evp)
        return NULL;
    EVP_PKEY_CTX_free(context->signer);
    context->signer = mem_required(EVP_PKEY_CTX_new_from_pkey(NULL, evp, NULL));
    context->signer_key = *key;
    EVP_PKEY_free(evp);
    certs_require(EVP_PKEY_sign_init(context->signer));
    return context->signer;
}

bool certs_sign(struct certs_context *context, const struct certs_key *key, struct certs_message message,
                uint8_t signature[CERTS_SIGNATURE_LEN], struct error *error)
{
    struct certs_context *own = NULL;
    if (!context)
        context = own = certs_context_new();
    uint8_t digest[SHA256_DIGEST_LENGTH];
    uint8_t der[DER_SIGNATURE_MAX];
    size_t len = sizeof(der);
    hash(context, message, digest);
    EVP_PKEY_CTX *signer = signer_for(context, key);
    const bool ok = signer && EVP_PKEY_sign(signer, der, &len, digest, sizeof(digest)) == 1 &&
                    certs_signature_from_der((struct bytes){der, len}, signature);
    certs_context_free(own);
    if (!ok)
        ERR_clear_error();
    return ok || error_set(error, "the signing key is not a private key on %s",
                           certs_curve_name(key->public_key.curve));
}

static bool holds(struct certs_context *context, const struct certs_public_key *key,
                  struct certs_message message, const uint8_t signature[CERTS_SIGNATURE_LEN])
{
    struct verifier *verifier = &context->verifiers[key->curve];
    if (!verifier->key) {
        verifier->key = mem_required(certs_import_key(context->importer, key->curve, NULL, NULL));
        verifier->operation = mem_required(EVP_PKEY_CTX_new_from_pkey(NULL, verifier->key, NULL));
    }
    uint8_t digest[SHA256_DIGEST_LENGTH];
    uint8_t der[DER_SIGNATURE_MAX];
    hash(context, message, digest);
    const size_t len = encode(signature, der);
    const bool ok = EVP_PKEY_set1_encoded_public_key(verifier->key, key->point, CERTS_POINT_LEN) == 1 &&
                    EVP_PKEY_verify_init(verifier->operation) == 1 &&
                    EVP_PKEY_verify(verifier->operation, der, len, digest, sizeof(digest)) == 1;
    if (!ok)
        ERR_clear_error();
    return ok;
}

static void explain(struct certs_context *context, const struct certs_public_key *key,
                    struct certs_message message, struct bytes signature, struct error *error)
{
    uint8_t converted[CERTS_SIGNATURE_LEN];
    if (certs_signature_from_der(signature, converted))
        error_format(error, "the signature is a DER SEQUENCE instead of 64 bytes r||s; converted, it %s",
                     holds(context, key, message, converted) ? "would hold" : "would still not match");
    else if (signature.len != CERTS_SIGNATURE_LEN)
        error_format(error, "the signature has %zu bytes instead of 64 bytes r||s", signature.len);
    else
        error_format(error, "the signature does not match the key and the signed data");
}

bool certs_verify(struct certs_context *context, const struct certs_public_key *key,
                  struct certs_message message, struct bytes signature, struct error *error)
{
    struct certs_context *own = NULL;
    if (!context)
        context = own = certs_context_new();
    const bool ok = signature.len == CERTS_SIGNATURE_LEN && holds(context, key, message, signature.data);
    if (!ok && error)
        explain(context, key, message, signature, error);
    certs_context_free(own);
    return ok;
}

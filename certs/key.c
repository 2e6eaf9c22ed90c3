/* Private keys: making them, reading them, and handing them to OpenSSL. */
#include <string.h>

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/hmac.h>
#include <openssl/param_build.h>
#include <openssl/pem.h>
#include <openssl/rand.h>

#include "certs/internal.h"

bool certs_key_from_scalar(enum certs_curve curve, struct bytes scalar, struct certs_key *key,
                           struct error *error)
{
    while (scalar.len > CERTS_SCALAR_LEN && scalar.data[0] == 0)
        scalar = bytes_from(scalar, 1);
    if (!scalar.len || scalar.len > CERTS_SCALAR_LEN)
        return error_set(error, "a private key has 1 to %d bytes; this has %zu", CERTS_SCALAR_LEN,
                         scalar.len);
    EC_GROUP *group = mem_required(EC_GROUP_new_by_curve_name(certs_curve_nid(curve)));
    BIGNUM *number = mem_required(BN_bin2bn(scalar.data, (int)scalar.len, NULL));
    BN_set_flags(number, BN_FLG_CONSTTIME);
    const bool ok = !BN_is_zero(number) && BN_cmp(number, EC_GROUP_get0_order(group)) < 0;
    if (ok) {
        EC_POINT *point = mem_required(EC_POINT_new(group));
        certs_require(EC_POINT_mul(group, point, number, NULL, NULL, NULL));
        certs_require(EC_POINT_point2oct(group, point, POINT_CONVERSION_UNCOMPRESSED, key->public_key.point,
                                         CERTS_POINT_LEN, NULL) == CERTS_POINT_LEN);
        certs_require(BN_bn2binpad(number, key->scalar, CERTS_SCALAR_LEN));
        key->public_key.curve = curve;
        EC_POINT_free(point);
    }
    BN_clear_free(number);
    EC_GROUP_free(group);
    return ok ||
           error_set(error, "the private key is zero or not below the order of %s", certs_curve_name(curve));
}

/* Draws again until a number is below the order, which a third are not on brainpoolP256r1. */
static struct certs_key derive(enum certs_curve curve, struct bytes secret, const char *label)
{
    struct certs_key key;
    struct buf input = {0};
    uint8_t scalar[CERTS_SCALAR_LEN];
    unsigned attempt = 0;
    do {
        buf_clear(&input);
        buf_printf(&input, "%s/%u/%s", certs_curve_name(curve), attempt++, label);
        certs_require(HMAC(EVP_sha256(), secret.data, (int)secret.len, input.data, input.len, scalar, NULL) !=
                      NULL);
    } while (!certs_key_from_scalar(curve, BYTES_OF(scalar), &key, NULL));
    OPENSSL_cleanse(scalar, sizeof(scalar));
    buf_free(&input);
    return key;
}

struct certs_key certs_key_derive(enum certs_curve curve, uint64_t seed, const char *label)
{
    uint8_t secret[sizeof(seed)];
    for (size_t i = 0; i < sizeof(secret); i++)
        secret[i] = (uint8_t)(seed >> (8 * (sizeof(secret) - 1 - i)));
    return derive(curve, BYTES_OF(secret), label);
}

struct certs_key certs_key_derive_from(const struct certs_key *parent, const char *label)
{
    return derive(parent->public_key.curve, BYTES_OF(parent->scalar), label);
}

struct certs_key certs_key_generate(enum certs_curve curve)
{
    uint8_t secret[CERTS_SCALAR_LEN];
    if (RAND_priv_bytes(secret, sizeof(secret)) != 1)
        OPENSSL_die("no random numbers for a key", __FILE__, __LINE__);
    const struct certs_key key = derive(curve, BYTES_OF(secret), "");
    OPENSSL_cleanse(secret, sizeof(secret));
    return key;
}

EVP_PKEY_CTX *certs_importer_new(void)
{
    EVP_PKEY_CTX *importer = mem_required(EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL));
    certs_require(EVP_PKEY_fromdata_init(importer));
    return importer;
}

EVP_PKEY *certs_import_key(EVP_PKEY_CTX *importer, enum certs_curve curve, const uint8_t *point,
                           const uint8_t *scalar)
{
    OSSL_PARAM_BLD *builder = mem_required(OSSL_PARAM_BLD_new());
    /* A secure number makes the parameters wipe their copy of it. */
    BIGNUM *number = mem_required(BN_secure_new());
    certs_require(OSSL_PARAM_BLD_push_utf8_string(builder, OSSL_PKEY_PARAM_GROUP_NAME,
                                                  OBJ_nid2sn(certs_curve_nid(curve)), 0));
    if (point)
        certs_require(
            OSSL_PARAM_BLD_push_octet_string(builder, OSSL_PKEY_PARAM_PUB_KEY, point, CERTS_POINT_LEN));
    if (scalar)
        certs_require(
            BN_bin2bn(scalar, CERTS_SCALAR_LEN, number) &&
            OSSL_PARAM_BLD_push_BN_pad(builder, OSSL_PKEY_PARAM_PRIV_KEY, number, CERTS_SCALAR_LEN));
    OSSL_PARAM *params = mem_required(OSSL_PARAM_BLD_to_param(builder));
    EVP_PKEY_CTX *own = importer ? NULL : certs_importer_new();
    EVP_PKEY *key = NULL;
    if ((scalar && BN_is_zero(number)) ||
        EVP_PKEY_fromdata(own ? own : importer, &key, EVP_PKEY_KEYPAIR, params) != 1)
        ERR_clear_error();
    EVP_PKEY_CTX_free(own);
    OSSL_PARAM_free(params);
    BN_clear_free(number);
    OSSL_PARAM_BLD_free(builder);
    return key;
}

EVP_PKEY *certs_key_to_evp(const struct certs_key *key)
{
    return certs_import_key(NULL, key->public_key.curve, key->public_key.point, key->scalar);
}

static bool curve_of(const EVP_PKEY *evp, enum certs_curve *curve, struct error *error)
{
    char name[64] = "an unnamed curve";
    if (!EVP_PKEY_is_a(evp, "EC"))
        return error_set(error, "the key is %s, not an elliptic-curve key for ECDSA",
                         EVP_PKEY_get0_type_name(evp));
    if (EVP_PKEY_get_group_name(evp, name, sizeof(name), NULL) == 1)
        for (*curve = 0; *curve < CERTS_CURVE_COUNT; ++*curve)
            if (OBJ_sn2nid(name) == certs_curve_nid(*curve))
                return true;
    return error_set(error, "the key is on %s, neither P-256 nor brainpoolP256r1", name);
}

static bool key_from_evp(const EVP_PKEY *evp, struct certs_key *key, struct error *error)
{
    enum certs_curve curve;
    if (!curve_of(evp, &curve, error))
        return false;
    BIGNUM *number = NULL;
    uint8_t scalar[CERTS_SCALAR_LEN];
    const bool fits = EVP_PKEY_get_bn_param(evp, OSSL_PKEY_PARAM_PRIV_KEY, &number) == 1 &&
                      BN_bn2binpad(number, scalar, sizeof(scalar)) > 0;
    const bool ok = fits ? certs_key_from_scalar(curve, BYTES_OF(scalar), key, error)
                         : error_set(error, "the private key is too long for its curve");
    OPENSSL_cleanse(scalar, sizeof(scalar));
    BN_clear_free(number);
    return ok;
}

void certs_free_secret(struct buf *secret)
{
    if (secret->data)
        OPENSSL_cleanse(secret->data, secret->capacity);
    buf_free(secret);
}

bool certs_key_parse(struct bytes content, struct certs_key *key, struct error *error)
{
    struct buf der = {0};
    bool ok =
        certs_pem_unwrap(content, "PRIVATE KEY", &der, error) && certs_der_check(buf_bytes(&der), error);
    if (ok) {
        const uint8_t *at = der.data;
        EVP_PKEY *evp = d2i_AutoPrivateKey(NULL, &at, (long)der.len);
        ok = evp ? key_from_evp(evp, key, error)
                 : error_set(error, "not an unencrypted private key in the SEC 1 or PKCS #8 form");
        EVP_PKEY_free(evp);
        ERR_clear_error();
    }
    certs_free_secret(&der);
    return ok;
}

bool certs_key_load(const char *path, struct certs_key *key, struct error *error)
{
    struct buf content = {0};
    const bool ok =
        file_read(path, CERTS_FILE_LIMIT, &content, error) &&
        (certs_key_parse(buf_bytes(&content), key, error) || error_wrap(error, "%s", file_label(path)));
    certs_free_secret(&content);
    return ok;
}

void certs_key_put_pem(struct buf *out, const struct certs_key *key)
{
    EVP_PKEY *evp = mem_required(certs_key_to_evp(key));
    BIO *bio = mem_required(BIO_new(BIO_s_secmem()));
    certs_require(PEM_write_bio_PrivateKey(bio, evp, NULL, NULL, 0, NULL, NULL));
    certs_drain_bio(out, bio);
    EVP_PKEY_free(evp);
}

/* Elliptic-curve keys (SGP.22 2.6.7). They are plain values: copy them, store them, free nothing.
 * On failure the output is as it was. */
#pragma once

#include <openssl/types.h>

#include "core/base/base.h"

enum certs_curve {
    CERTS_P256,
    CERTS_BRAINPOOL_P256R1,
    CERTS_CURVE_COUNT,
};

/* "P-256" and "brainpoolP256r1". */
extern const struct text_name certs_curve_names[];

enum {
    CERTS_SCALAR_LEN = 32,
    CERTS_POINT_LEN = 65,
    CERTS_KEY_ID_LEN = 20,
};

struct certs_public_key {
    enum certs_curve curve;
    uint8_t point[CERTS_POINT_LEN]; /* 04 || X || Y */
};

struct certs_key {
    struct certs_public_key public_key;
    uint8_t scalar[CERTS_SCALAR_LEN];
};

/* From OpenSSL's random generator. */
struct certs_key certs_key_generate(enum certs_curve curve);
/* The same curve, seed and label give the same key, so it is no more secret than the seed. */
struct certs_key certs_key_derive(enum certs_curve curve, uint64_t seed, const char *label);
/* Big-endian, at most 32 bytes after leading zeros. */
MUST_CHECK bool certs_key_from_scalar(enum certs_curve curve, struct bytes scalar, struct certs_key *key,
                                      struct error *error);
/* SEC 1 or PKCS #8, not encrypted, as PEM or DER. */
MUST_CHECK bool certs_key_parse(struct bytes content, struct certs_key *key, struct error *error);
MUST_CHECK bool certs_key_load(const char *path, struct certs_key *key, struct error *error);
/* Appends it as PKCS #8. */
void certs_key_put_pem(struct buf *out, const struct certs_key *key);

/* Each checks that the point is on the curve; a compressed one is expanded. */
MUST_CHECK bool certs_public_key_from_point(enum certs_curve curve, struct bytes point,
                                            struct certs_public_key *key, struct error *error);
/* A whole SubjectPublicKeyInfo, starting with 30. */
MUST_CHECK bool certs_public_key_from_spki(struct bytes spki, struct certs_public_key *key,
                                           struct error *error);
/* Says nothing about whether the certificate deserves trust. */
MUST_CHECK bool certs_public_key_from_certificate(struct bytes certificate, struct certs_public_key *key,
                                                  struct error *error);

struct bytes certs_public_key_spki(struct arena *arena, const struct certs_public_key *key);
/* SHA-1 of the point (RFC 5280 4.2.1.2). A certificate may state another: see certs_certificate_key_id. */
void certs_public_key_id(const struct certs_public_key *key, uint8_t id[CERTS_KEY_ID_LEN]);
bool certs_public_key_equal(const struct certs_public_key *a, const struct certs_public_key *b);

/* For TLS; the caller calls EVP_PKEY_free. NULL for a key that none of the functions above made. */
EVP_PKEY *certs_key_to_evp(const struct certs_key *key);
EVP_PKEY *certs_public_key_to_evp(const struct certs_public_key *key);

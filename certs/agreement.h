/* Key agreement (SGP.22 2.6.7.3, annex G), and the hash of a confirmation code. */
#pragma once

#include "certs/key.h"

enum {
    CERTS_SECRET_LEN = 32,
    CERTS_HASH_LEN = 32,
};

/* The X coordinate of the product. Refuses a point that is not on the curve of `own`. */
MUST_CHECK bool certs_ecdh(const struct certs_key *own, struct bytes peer_point,
                           uint8_t secret[CERTS_SECRET_LEN], struct error *error);
/* ANSI X9.63 with SHA-256. Neither `secret` nor the output may be empty. */
void certs_kdf(struct bytes secret, struct bytes shared_info, uint8_t *out, size_t len);

/* hashCc (SGP.22 3.1.3): SHA-256(SHA-256(code) || transactionId). */
void certs_hash_confirmation_code(struct bytes code, struct bytes transaction_id,
                                  uint8_t hash[CERTS_HASH_LEN]);

/* Overwrites a secret in a way that the compiler keeps. */
void certs_wipe(void *secret, size_t len);

/* The signatures of tag 5F37: ECDSA with SHA-256, as r || s (SGP.22 2.6.7.2). */
#pragma once

#include "certs/key.h"

enum {
    CERTS_SIGNATURE_LEN = 64
};

/* What is signed: pieces that are hashed one after the other. */
struct certs_message {
    const struct bytes *pieces;
    size_t count;
};

/* CERTS_MESSAGE(signed_data, token): lives until the end of the enclosing block. */
#define CERTS_MESSAGE(...)                                                                                   \
    ((struct certs_message){(const struct bytes[]){__VA_ARGS__},                                             \
                            sizeof((const struct bytes[]){__VA_ARGS__}) / sizeof(struct bytes)})

/* OpenSSL objects that are costly to make, kept between calls. One context serves any number of keys and
 * parties on one thread. Wherever one is asked for, NULL works too, more slowly. */
struct certs_context;

NEVER_NULL struct certs_context *certs_context_new(void);
void certs_context_free(struct certs_context *context);

/* Fails only for a key that was never set or is damaged. */
MUST_CHECK bool certs_sign(struct certs_context *context, const struct certs_key *key,
                           struct certs_message message, uint8_t signature[CERTS_SIGNATURE_LEN],
                           struct error *error);
/* A signature in the DER form is invalid; the error then says so, and whether it would have held. */
MUST_CHECK bool certs_verify(struct certs_context *context, const struct certs_public_key *key,
                             struct certs_message message, struct bytes signature, struct error *error);

/* False unless `der` is exactly one SEQUENCE { r, s } (RFC 3279 2.2.3) whose numbers fit. */
MUST_CHECK bool certs_signature_from_der(struct bytes der, uint8_t signature[CERTS_SIGNATURE_LEN]);
/* Appends that form. */
void certs_signature_to_der(struct buf *out, const uint8_t signature[CERTS_SIGNATURE_LEN]);

/* What the files of this folder share.
 *
 * OpenSSL's error queue is shared with TLS, where a stale entry turns "want read" into a failure, so
 * every function here empties it after a call that failed. */
#pragma once

#include "certs/certs.h"

enum {
    CERTS_FILE_LIMIT = 1 << 20,
    CERTS_TAG_SEQUENCE = 0x30,
};

/* For an OpenSSL call that, with the arguments it was given, fails only when memory runs out. */
static inline void certs_require(int result)
{
    if (result <= 0)
        mem_exhausted();
}

int certs_curve_nid(enum certs_curve curve);
const char *certs_curve_name(enum certs_curve curve);

/* As certs_key_derive, and as secret as `parent`, whose curve it takes. */
struct certs_key certs_key_derive_from(const struct certs_key *parent, const char *label);

/* Wipes it first. */
void certs_free_secret(struct buf *secret);

/* A context for certs_import_key; NULL there makes one for the call. */
NEVER_NULL EVP_PKEY_CTX *certs_importer_new(void);
/* Either of `point` and `scalar` may be NULL. Returns NULL if OpenSSL refuses them. */
EVP_PKEY *certs_import_key(EVP_PKEY_CTX *importer, enum certs_curve curve, const uint8_t *point,
                           const uint8_t *scalar);

/* One SEQUENCE and nothing after it, sound at every level. It gives the offset that OpenSSL does not. */
MUST_CHECK bool certs_der_check(struct bytes der, struct error *error);
/* The SubjectPublicKeyInfo inside a certificate, with a reader that counts offsets from its start. */
MUST_CHECK bool certs_der_find_spki(struct bytes certificate, struct tlv_reader *spki, struct error *error);
/* The next object, which must have that tag. */
MUST_CHECK bool certs_der_expect(struct tlv_reader *reader, uint32_t tag, const char *name, struct tlv *tlv,
                                 struct error *error);

/* Appends the DER that a file holds: itself, or its one PEM block whose label ends in `kind`. */
MUST_CHECK bool certs_pem_unwrap(struct bytes content, const char *kind, struct buf *der,
                                 struct error *error);
/* Appends what was written to a memory BIO, and frees it. */
void certs_drain_bio(struct buf *out, BIO *bio);

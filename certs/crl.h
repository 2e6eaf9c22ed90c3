/* Certificate revocation lists of a CI (SGP.22 4.6, RFC 5280 clause 5). */
#pragma once

#include "core/base/base.h"

enum {
    CERTS_CRL_MAX_PARTS = 64
};

/* The values are those of LoadCRLResponseError. */
enum certs_crl_verdict {
    CERTS_CRL_VALID = 0,
    CERTS_CRL_INVALID_SIGNATURE = 1,
    CERTS_CRL_INVALID_FORMAT = 2,
    CERTS_CRL_KEY_NOT_FOUND = 4,
};

/* Numbers and serial numbers are the contents of their INTEGERs. */
struct certs_crl {
    struct bytes ci_key_id;
    struct bytes number;
    struct bytes base_number; /* absent unless it is a delta CRL */
    unsigned part;            /* from 1; a CRL that is not split is part 1 of 1 */
    unsigned part_count;
    const struct bytes *serials; /* without those whose reason is removeFromCRL */
    size_t serial_count;
};

/* `cis` are the certificates that are trusted, in DER. Dates are not checked. Fills `crl` from the arena if
 * it is valid, else `error`. */
MUST_CHECK enum certs_crl_verdict certs_crl_verify(struct arena *arena, struct bytes der,
                                                   const struct bytes *cis, size_t ci_count,
                                                   struct certs_crl *crl, struct error *error);

/* Of two CRL numbers, as memcmp. */
int certs_crl_compare_numbers(struct bytes a, struct bytes b);

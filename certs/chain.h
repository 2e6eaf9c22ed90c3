/* Validation of CI > EUM > eUICC (SGP.22 4.5.2.2). */
#pragma once

#include "certs/key.h"
#include "core/wire/wire.h"

/* The CIs that a party trusts. */
struct certs_trust;

NEVER_NULL struct certs_trust *certs_trust_new(void);
void certs_trust_free(struct certs_trust *trust);
/* Keeps a copy. Refuses a certificate that is not a CI's; adding one twice changes nothing. */
MUST_CHECK bool certs_trust_add(struct certs_trust *trust, struct bytes ci_certificate, struct error *error);
size_t certs_trust_count(const struct certs_trust *trust);
/* In the order of adding; lives as long as `trust`. */
struct bytes certs_trust_key_id(const struct certs_trust *trust, size_t index);

/* The values are those of authenticateClientErrorEsipa. "Expired" includes "not yet valid". A CI outside
 * its dates counts as unknown. */
enum certs_verdict {
    CERTS_VALID = 0,
    CERTS_EUM_INVALID = 1,
    CERTS_EUM_EXPIRED = 2,
    CERTS_EUICC_INVALID = 3,
    CERTS_EUICC_EXPIRED = 4,
    CERTS_CI_UNKNOWN = 9,
};

/* "valid", then the standard's: "eumCertificateInvalid", "ciPKUnknown" and so on. */
extern const struct text_name certs_verdict_names[];

/* For `now`: dates are not checked. */
#define CERTS_ANY_TIME CLOCK_NEVER

/* What a valid chain proves. The caller compares the EID with the one it expects. */
struct certs_chain {
    uint8_t eid[EID_LEN];
    struct certs_public_key key;
    struct bytes ci_key_id; /* lives as long as the trust */
};

/* Fills `chain` if it is valid, else `error`. */
MUST_CHECK enum certs_verdict certs_chain_validate(const struct certs_trust *trust,
                                                   struct bytes eum_certificate,
                                                   struct bytes euicc_certificate, millis now,
                                                   struct certs_chain *chain, struct error *error);

/* How the EUM's name constraints are held against a card. Only the first is right. */
enum certs_name_rule {
    CERTS_NAMES_BY_SGP22,
    CERTS_NAMES_BY_RFC_5280,
    CERTS_NAMES_UNCHECKED,
};

/* The same for a party with a hook, which may change the rule for names, and how many of the CIs count. */
MUST_CHECK enum certs_verdict certs_chain_validate_as(const struct hook *hook, enum party by,
                                                      const struct certs_trust *trust,
                                                      struct bytes eum_certificate,
                                                      struct bytes euicc_certificate, millis now,
                                                      struct certs_chain *chain, struct error *error);

/* A PKI's insides, shared by making it and by its files. */
#pragma once

#include "certs/issue.h"

struct certs_pki {
    struct arena arena;
    struct certs_identity identities[CERTS_ROLE_COUNT];
    bool has_ci_key;
    struct bytes ci_key_id;
    uint8_t eid[EID_LEN];           /* of identities[CERTS_EUICC] */
    struct certs_validity validity; /* of cards and further EUMs */
    struct certs_issuer ci;         /* {0} without the CI's key */
    struct certs_issuer eum;
    struct map further_eums; /* IIN to struct certs_issuer */
};

/* The key is the one that the certificate names. */
MUST_CHECK bool certs_identity_check(const struct certs_identity *identity, struct error *error);

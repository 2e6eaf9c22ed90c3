/* A PKI's insides, shared by making it and by its files. */
#pragma once

#include "certs/issue.h"

#define CERTS_ORGANIZATION "eimlab"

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
/* Fills in the identity of that role, CERTS_EIM_SIGN or a later one. It needs the CI's key. */
MUST_CHECK bool certs_pki_make_server(struct certs_pki *pki, enum certs_role role,
                                      const struct certs_key *key, struct certs_names tls_names,
                                      struct error *error);

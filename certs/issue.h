/* Making one certificate. */
#pragma once

#include "certs/x509.h"

/* A CA that can sign. It starts as {0}. */
struct certs_issuer {
    struct bytes der; /* not owned */
    X509 *x509;
    struct certs_key key;
    EVP_PKEY *evp;
};

/* `identity` is known to be sound, and outlives the issuer. */
void certs_issuer_init(struct certs_issuer *issuer, const struct certs_identity *identity);
void certs_issuer_free(struct certs_issuer *issuer);

struct certs_request {
    enum certs_role role;
    const struct certs_key *key;
    struct certs_validity validity;
    const char *organization;
    const char *common_name;
    const char *eid;          /* of an eUICC */
    const char *iin;          /* that an EUM may use */
    const char *owner;        /* a sound OID that replaces the role's, or NULL */
    struct certs_names names; /* of a TLS server */
};

MUST_CHECK bool certs_check_validity(struct certs_validity validity, struct error *error);
/* Self-signed if `issuer` is NULL. Absent if the validity or a name cannot go into a certificate. */
MUST_CHECK struct bytes certs_issue(struct arena *arena, const struct certs_issuer *issuer,
                                    const struct certs_request *request, struct error *error);

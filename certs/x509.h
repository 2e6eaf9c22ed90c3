/* Certificates as OpenSSL objects: reading them, and holding them to the profile of a role. */
#pragma once

#include <openssl/x509v3.h>

#include "certs/internal.h"

/* The caller calls X509_free. */
MUST_CHECK X509 *certs_x509_parse(struct bytes der, struct error *error);
/* Absent for NULL. */
struct bytes certs_asn1_bytes(const ASN1_STRING *string);
/* Cannot fail for what certs_x509_parse returned. */
struct certs_validity certs_x509_validity(const X509 *x509);
/* Puts the role's label and, if there is a certificate, its subject in front of the error. */
void certs_x509_blame(struct error *error, enum certs_role role, const X509 *x509);

/* A row of SGP.22 4.5.2.1.0, for issuing and for checking. */
struct certs_profile {
    const char *label;
    const char *policy; /* or NULL */
    const char *owner;  /* the registeredID, or NULL */
    uint32_t key_usage; /* what a verifier asks for */
    bool is_ca;
    /* Extensions to issue, in the notation of x509v3_config(5), or NULL. */
    const char *issued_key_usage;
    const char *issued_constraints;
    const char *issued_purposes;
};

extern const struct certs_profile certs_profiles[CERTS_ROLE_COUNT];

/* A parsed certificate on one of our curves. It starts as {0}; X509_free releases it. */
struct certs_parsed {
    X509 *x509;
    struct certs_public_key key;
};

/* May set `parsed->x509` even when it fails. */
MUST_CHECK bool certs_parse(struct bytes der, struct certs_parsed *parsed, struct error *error);
/* For a role that has a policy. */
bool certs_has_role_policy(const X509 *x509, enum certs_role role);
/* Policy, key usage, CA flag and critical extensions. */
MUST_CHECK bool certs_check_role(X509 *x509, enum certs_role role, struct error *error);
/* Name, key identifier, curve and signature. */
MUST_CHECK bool certs_check_issuer(const struct certs_parsed *subject, const struct certs_parsed *issuer,
                                   struct error *error);
MUST_CHECK bool certs_check_dates(const X509 *x509, millis now, struct error *error);
/* certs_parse and every check of a CI but its dates. The error names the certificate. */
MUST_CHECK bool certs_parse_ci(struct bytes der, struct certs_parsed *ci, struct error *error);

/* The subject's serialNumber. */
MUST_CHECK bool certs_euicc_eid(const X509 *euicc, uint8_t eid[EID_LEN], struct error *error);
/* The EUM's name constraints permit some organization and IIN. */
MUST_CHECK bool certs_check_eum_constraints(const X509 *eum, struct error *error);
/* They permit this card. */
MUST_CHECK bool certs_check_permitted(const X509 *eum, const X509 *euicc, const uint8_t eid[EID_LEN],
                                      struct error *error);
/* The same as a general-purpose validator has it (RFC 5280 4.2.1.10), which is wrong for a card. */
MUST_CHECK bool certs_check_subtrees(const X509 *eum, X509 *euicc, struct error *error);
/* The organization under which they permit an EID, or NULL. */
const char *certs_permitted_organization(struct arena *arena, const X509 *eum, const uint8_t eid[EID_LEN]);

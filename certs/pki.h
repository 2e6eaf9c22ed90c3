/* The test PKI: a CI and, under it, an EUM with its eUICCs, the eIM, the SM-DP+ and the SM-DS
 * (SGP.22 4.5.2.1, SGP.32 2.6.3). */
#pragma once

#include "certs/key.h"
#include "core/wire/wire.h"

#define CERTS_DEFAULT_EID "89049032000000000000000000000163"
#define CERTS_EIM_HOST "eim.lab.test"
#define CERTS_SMDP_HOST "smdp.lab.test"
#define CERTS_SMDS_HOST "smds.lab.test"
#define CERTS_SMDP_OID "2.999.10"
#define CERTS_SMDS_OID "2.999.15"

enum certs_role {
    CERTS_CI,
    CERTS_EUM,
    CERTS_EUICC, /* the card with the default EID */
    CERTS_EIM_SIGN,
    CERTS_EIM_TLS,
    CERTS_DP_AUTH,
    CERTS_DP_PB,
    CERTS_DP_TLS,
    CERTS_DS_AUTH,
    CERTS_DS_TLS,
    CERTS_ROLE_COUNT,
};

struct certs_identity {
    struct bytes certificate;
    struct certs_key key;
};

/* Both ends are included, and rounded down to seconds. */
struct certs_validity {
    millis not_before;
    millis not_after;
};

/* Host names and IP addresses. */
struct certs_names {
    const char *const *names;
    size_t count;
};

struct certs_pki_options {
    enum certs_curve curve; /* a given CI brings its own */
    bool seeded;            /* else the keys are random */
    uint64_t seed;
    struct certs_validity validity;
    const struct certs_identity *ci; /* NULL for a new one */
    /* What each TLS certificate covers besides its own host, localhost, 127.0.0.1 and ::1. */
    struct certs_names tls_names;
};

struct certs_pki;

/* Keeps nothing of `options`. */
MUST_CHECK struct certs_pki *certs_pki_new(const struct certs_pki_options *options, struct error *error);
void certs_pki_free(struct certs_pki *pki);

/* These live as long as the PKI. The key is NULL only for a CI whose folder does not hold it. */
struct bytes certs_pki_certificate(const struct certs_pki *pki, enum certs_role role);
const struct certs_key *certs_pki_key(const struct certs_pki *pki, enum certs_role role);
struct bytes certs_pki_ci_key_id(const struct certs_pki *pki);

/* All that a card needs. */
struct certs_euicc {
    struct certs_key key;
    struct bytes certificate;     /* lives in the arena */
    struct bytes eum_certificate; /* this and the next live as long as the PKI */
    struct bytes ci_key_id;
};

/* For any EID, whatever its check digits. A PKI always gives one EID the same key, also once saved and
 * loaded. If the EUM does not permit the EID's first eight digits, a further EUM that does is issued,
 * which fails without the CI's key. */
MUST_CHECK bool certs_pki_issue_euicc(struct certs_pki *pki, const uint8_t eid[EID_LEN], struct arena *arena,
                                      struct certs_euicc *euicc, struct error *error);

struct certs_server_request {
    enum certs_role role; /* CERTS_EIM_SIGN or a later one */
    const char *owner;    /* an OID as text, or NULL for that of the PKI's own server */
    struct certs_validity validity;
    struct certs_names names; /* all that a TLS certificate covers */
};

/* A further server under the CI. The certificate lives in the arena; the same request gives the same key.
 * For a server that nobody trusts, take one from another PKI. */
MUST_CHECK bool certs_pki_issue_server(const struct certs_pki *pki, const struct certs_server_request *server,
                                       struct arena *arena, struct certs_identity *identity,
                                       struct error *error);
/* The same for CERTS_EIM_TLS. */
MUST_CHECK bool certs_pki_issue_tls(const struct certs_pki *pki, struct certs_names names,
                                    struct certs_validity validity, struct arena *arena,
                                    struct certs_identity *identity, struct error *error);

/* Writes every file or none, and never over another. Creates the folder, but not its parents. */
MUST_CHECK bool certs_pki_save(const struct certs_pki *pki, const char *folder, struct error *error);
/* Checks that keys, certificates and issuers belong together; dates are left to those who rely on them.
 * A certificate of the SM-DP+ or SM-DS that the folder lacks is issued, and not written. */
MUST_CHECK struct certs_pki *certs_pki_load(const char *folder, struct error *error);
/* A certificate file and the file of its key, as for `options.ci`. The certificate lives in the arena. */
MUST_CHECK bool certs_identity_load(struct arena *arena, const char *certificate_path, const char *key_path,
                                    struct certs_identity *identity, struct error *error);

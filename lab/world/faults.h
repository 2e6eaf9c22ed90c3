/* Named faults: what there are, and which are set at a server. docs/scenarios.md says what each does. */
#pragma once

#include "lab/world/keys.h"
#include "smdp/smdp.h"

/* Grouped by seam. */
enum fault {
    FAULT_DNS_FAILURE,
    FAULT_DNS_UNKNOWN_NAME,
    FAULT_DNS_SILENCE,
    FAULT_TLS_UNTRUSTED,
    FAULT_TLS_WRONG_NAME,
    FAULT_TLS_EXPIRED,
    FAULT_LOSE_DATAGRAM,
    FAULT_REPEAT_DATAGRAM,
    FAULT_REORDER_DATAGRAM,
    FAULT_DROP_REQUEST,
    FAULT_DROP_RESPONSE,
    FAULT_HTTP_ERROR,
    FAULT_REPLAY,
    FAULT_WRONG_KEY,
    FAULT_WRONG_TOKEN,
    FAULT_WRONG_EID,
    FAULT_UNKNOWN_EIM,
    FAULT_COUNTER_OVERFLOW,
    FAULT_FOREIGN_AUTH_CERTIFICATE,
    FAULT_FOREIGN_BINDING_CERTIFICATE,
    FAULT_METADATA_MISMATCH,
    FAULT_ICCID_MISMATCH,
    FAULT_DAMAGED_PROFILE,
    FAULT_BAD_MAC,
    FAULT_COUNT,
};

extern const struct text_name fault_names[];

/* Where a fault acts. DNS, TLS and HTTP are at any server. */
enum fault_seam {
    SEAM_DNS,
    SEAM_TLS,      /* these last until cleared */
    SEAM_DATAGRAM, /* an eIM's CoAP port */
    SEAM_HTTP,     /* these can be kept to one function */
    SEAM_EIM,
    SEAM_SMDP,
};
enum fault_seam fault_seam(enum fault fault);

#define FAULT_UNTIL_CLEARED INT64_MAX

struct fault_setting {
    int64_t times;        /* still to strike; 0 when it is off */
    int64_t skip;         /* chances to let pass first */
    int64_t gap;          /* and after each strike */
    const char *function; /* only for the function of this name; NULL for any. It outlives the setting */
    uint16_t status;      /* for FAULT_HTTP_ERROR */
    bool struck;
};

/* Those of one server. It starts as {0} with the members above the gap set; what they point to outlives it.
 */
struct faults {
    struct lab_keys *keys;
    const struct clock *clock;
    const struct trace *trace;
    const char *host;
    enum certs_role tls_role;
    struct tls_server *tls;
    struct certs_identity identity; /* the server's true one */
    struct eim *eim;                /* the party that it is */
    struct smdp *smdp;
    enum smdp_role smdp_role;

    struct fault_setting settings[FAULT_COUNT];
    struct bytes last_package; /* the latest GetEimPackage response that held an eUICC Package */
    bool iccid_changed;        /* in the download under way */
};

/* Replaces the fault's setting; {0} clears it. A fault that ends without having struck is a finding. */
MUST_CHECK bool faults_set(struct faults *faults, enum fault fault, struct fault_setting setting,
                           struct error *error);
/* Reports the faults that are still waiting to strike, and frees what is held. */
void faults_finish(struct faults *faults);
/* Whether the fault takes this chance. `function` is the one being called, or NULL. */
bool faults_strike(struct faults *faults, enum fault fault, const char *function);

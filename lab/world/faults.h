/* Named faults, applied at the seams between the parties. docs/scenarios.md says what each does. */
#pragma once

#include "lab/world/keys.h"

enum fault {
    FAULT_DNS_FAILURE,
    FAULT_DNS_UNKNOWN_NAME,
    FAULT_DNS_SILENCE,
    FAULT_TLS_UNTRUSTED,
    FAULT_TLS_WRONG_NAME,
    FAULT_TLS_EXPIRED,
    FAULT_DROP_REQUEST,
    FAULT_DROP_RESPONSE,
    FAULT_HTTP_ERROR,
    FAULT_REPLAY,
    FAULT_WRONG_KEY,
    FAULT_WRONG_TOKEN,
    FAULT_WRONG_EID,
    FAULT_UNKNOWN_EIM,
    FAULT_COUNTER_OVERFLOW,
    FAULT_COUNT,
};

extern const struct text_name fault_names[];

/* Which members of a setting, besides switching it on, mean something for a fault. */
bool fault_is_counted(enum fault fault);
bool fault_takes_function(enum fault fault);
/* Whether it acts at one of the lab's own eIMs. */
bool fault_needs_eim(enum fault fault);

#define FAULT_UNTIL_CLEARED INT64_MAX

struct fault_setting {
    int64_t times;                   /* still to strike; 0 when it is off */
    int64_t skip;                    /* chances to let pass first */
    const struct der_type *function; /* only for this ESipa request; NULL for any */
    uint16_t status;                 /* for FAULT_HTTP_ERROR */
    bool struck;
};

/* Those of one eIM. It starts as {0} with the members above the gap set; what they point to outlives it. */
struct faults {
    struct lab_keys *keys;
    const struct clock *clock;
    const struct trace *trace;
    const char *host;
    struct eim *eim;
    struct tls_server *tls;
    struct certs_identity identity; /* the server's true one */

    struct fault_setting settings[FAULT_COUNT];
    struct bytes last_package; /* the latest GetEimPackage response that held an eUICC Package */
};

/* Replaces the fault's setting; {0} clears it. A fault that ends without having struck is a finding. */
MUST_CHECK bool faults_set(struct faults *faults, enum fault fault, struct fault_setting setting,
                           struct error *error);
/* Reports the faults that are still waiting to strike, and frees what is held. */
void faults_finish(struct faults *faults);

/* The seams. `faults` is the context of each. */
struct dns_fault faults_at_dns(struct faults *faults);
void faults_at_esipa(void *faults, struct bytes request, struct eim_http_answer *answer);
void faults_at_signing(void *faults, struct eim_draft *draft);

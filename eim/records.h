/* What the eIM remembers. Records are plain, own their bytes, and are changed only by the functions below. */
#pragma once

#include "eim/manager.h"

enum {
    EIM_TRANSACTION_ID_LEN = 16,
    /* How often one request is sent before the eIM stops waiting for its answer. */
    EIM_MAX_DELIVERIES = 3,
};

struct eim_operation {
    uint64_t id;
    struct eim_device *device;
    struct eim_operation *next; /* in the device's queue */
    struct eim_order order;
    enum eim_operation_state state;
    uint8_t deliveries;
    bool executed;       /* a signed result has been applied */
    bool result_missing; /* the card's stored results lacked this one when last asked for */
    struct bytes sent;   /* a GetEimPackageResponse */
    struct bytes answer; /* an EimPackageResult */
    char *reason;        /* why it failed; before that, what was wrong with the last answer, or NULL */
    millis queued_at;
    millis finished_at;
};

/* A data request that the eIM sends for its own sake, ahead of the current operation. */
struct eim_query {
    enum eim_query_kind {
        EIM_NO_QUERY,
        EIM_QUERY_CERTIFICATES,
        EIM_QUERY_STORED_RESULTS,
    } kind;
    uint8_t deliveries;
    uint8_t transaction_id[EIM_TRANSACTION_ID_LEN];
};

struct eim_profile {
    uint8_t iccid[ICCID_LEN];
    bool was_enabled; /* before the last package: where a rollback returns to */
    struct der_int state;
};

struct eim_notification {
    struct eim_notification *next;
    struct bytes pending; /* a PendingNotification, as received */
};

struct eim_device {
    uint8_t eid[EID_LEN];
    int64_t counter;
    struct der_int token;
    bool token_confirmed; /* by the operator or a signature; what an IPA reports proves nothing */
    bool has_key;
    struct certs_public_key key;
    struct der_int seq_number; /* of the newest result */
    struct der_bits ipa_features;
    struct der_bits ipa_protocols;

    struct eim_operation *first; /* the one in flight or next to go; never one that is over */
    struct eim_operation *last;
    struct eim_operation *last_package; /* the latest one that is over, for a late result or a rollback */
    struct eim_query query;

    struct eim_profile *profiles;
    size_t profile_count;
    struct eim_notification *first_notification;
    struct eim_notification *last_notification;

    uint64_t polls;
    millis last_poll;
    struct der_int state_change_cause;
    struct bytes r_plmn;
};

struct eim {
    struct arena arena; /* for the identity */
    struct sgp32_eim_configuration_data identity;
    struct certs_key key;
    struct rng rng;
    bool trace_esipa;
    const struct certs_trust *trust;
    struct certs_context *crypto;
    bool owns_crypto;
    const struct clock *clock;
    const struct trace *trace;
    void (*before_signing)(void *context, struct eim_draft *draft);
    void *context;

    struct map devices;                /* by EID */
    struct map notifications;          /* by EID and signed data; the devices own them */
    struct eim_operation **operations; /* by id - 1 */
    size_t operation_count;
    size_t operation_capacity;
};

/* Devices */

struct bytes eim_device_eid(const struct eim_device *device);
void eim_device_free(void *device);
void eim_device_note_poll(const struct eim *eim, struct eim_device *device,
                          const struct sgp32_get_eim_package_request *poll);
/* Against the trusted CIs and the clock; unless `eid` is absent, the certificate must be that card's. */
MUST_CHECK bool eim_validate_chain(const struct eim *eim, struct bytes eum_certificate,
                                   struct bytes euicc_certificate, struct bytes eid,
                                   struct certs_chain *chain, struct error *error);
/* Validates them, then keeps the key. */
MUST_CHECK bool eim_device_take_certificates(const struct eim *eim, struct eim_device *device,
                                             struct bytes eum_certificate, struct bytes euicc_certificate,
                                             struct error *error);
/* What an unsigned message says the token is; absent for none. Heard until a signed result confirms one. */
void eim_device_hear_token(const struct eim *eim, struct eim_device *device, struct der_int token);
void eim_device_take_capabilities(struct eim_device *device,
                                  const struct sgp32_ipa_capabilities *capabilities);
/* A new result has been verified. */
void eim_device_take_seq_number(struct eim_device *device, int64_t seq_number);
/* The counter never goes down. */
void eim_device_raise_counter(struct eim_device *device, int64_t counter);
/* Counts a delivery; a query of another kind than the last gets a new identifier. */
void eim_device_send_query(struct eim *eim, struct eim_device *device, enum eim_query_kind kind);
void eim_device_end_query(struct eim_device *device);
/* False if it is stored already. */
bool eim_device_store_notification(struct eim *eim, struct eim_device *device, struct bytes signed_data,
                                   struct bytes pending);

/* Profiles */

/* Before a package's entries are applied. */
void eim_profiles_remember_enabled(struct eim_device *device);
/* The card ran `psmo`, and `entry` reports success. */
void eim_profiles_apply(struct eim_device *device, const struct sgp32_psmo *psmo,
                        const struct sgp32_euicc_result_data *entry);
void eim_profiles_roll_back(struct eim_device *device, struct bytes enabled_iccid);
void eim_profiles_install(struct eim_device *device, struct bytes iccid);

/* Operations */

void eim_operation_free(struct eim_operation *operation);
bool eim_operation_is_over(const struct eim_operation *operation);
/* NULL unless an operation has been delivered and awaits its answer. */
struct eim_operation *eim_operation_in_flight(const struct eim_device *device);
/* Whether its answer is signed by the card. */
bool eim_operation_needs_key(const struct eim_operation *operation);
void eim_operation_deliver(const struct eim *eim, struct eim_operation *operation, struct bytes response);
void eim_operation_deliver_again(const struct eim *eim, struct eim_operation *operation);
void eim_operation_note_trouble(struct eim_operation *operation, const char *trouble);
void eim_operation_note_stored_results(struct eim_operation *operation, bool result_missing);
void eim_operation_note_executed(struct eim_operation *operation);
/* Ends it: as failed if `failure` gives a reason, as succeeded if that is NULL. `answer` may be absent. */
void eim_operation_finish(const struct eim *eim, struct eim_operation *operation, struct bytes answer,
                          const char *failure);
/* The certificates cannot be had: fails whatever in the queue needs them. */
void eim_operations_fail_without_key(const struct eim *eim, struct eim_device *device, const char *cause);

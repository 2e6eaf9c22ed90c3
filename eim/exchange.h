/* One call being served, from an IPA or an operator, and the procedures that take part. It is one
 * transaction. */
#pragma once

#include "eim/messages.h"
#include "eim/records.h"

struct eim_exchange {
    struct eim *eim;
    struct store *store;
    struct arena *arena;
    struct eim_device *device; /* once it is known */
    struct bytes subject;      /* the EID that the next events are about, if there is no `device` */

    /* For ESipa */
    struct bytes request;
    struct bytes arrived;                /* what the hook has made `request` of, if it has changed it */
    const struct eim_outgoing *outgoing; /* the response has to wait for this call to a server */
    struct es9_status server_status;     /* as in eim_waiter */
    int64_t *acknowledged;
    size_t acknowledged_count;
    size_t acknowledged_capacity;
    const char *untaken; /* why something that it brought has to stay on the card for now, or NULL */
    bool polled;
    const struct eim_event *deviation; /* the first */

    /* For an operator */
    bool refused;
    struct eim_failure failure;

    struct eim_event *events; /* held back until the commit makes them true */
    struct eim_event **events_end;
    struct arena memory;
};

/* Both in place: an exchange is not copied. eim_begin first expires what is due. */
void eim_exchange_init(struct eim_exchange *exchange, struct eim *eim);
void eim_begin(struct eim_exchange *exchange, struct eim *eim);
/* Saves the device, commits, and emits the events. Nothing may be answered before this has returned true. */
MUST_CHECK bool eim_commit(struct eim_exchange *exchange, struct error *error);
void eim_end(struct eim_exchange *exchange);

/* An operator's call that cannot be done. Undoing what it has written is left to eim_conclude. */
PRINTF_LIKE(3, 4)
void eim_refuse(struct eim_exchange *exchange, enum eim_failure_kind kind, const char *format, ...);
/* Sets the exchange's device, or refuses. */
MUST_CHECK bool eim_require_device(struct eim_exchange *exchange, struct bytes eid);
/* NULL if it has refused. */
struct eim_operation *eim_require_operation(struct eim_exchange *exchange, uint64_t id);
/* Commits unless the call was refused, and ends the exchange. */
MUST_CHECK bool eim_conclude(struct eim_exchange *exchange, struct eim_failure *failure);
/* The same for a call that returns `json`, which is released on failure. */
json_t *eim_conclude_with(struct eim_exchange *exchange, json_t *json, struct eim_failure *failure);

PRINTF_LIKE(5, 6)
void eim_note(struct eim_exchange *exchange, enum trace_layer layer, enum party about, const char *name,
              const char *format, ...);
#define EIM_STATE(exchange, name, ...) eim_note((exchange), TRACE_STATE, PARTY_EIM, (name), __VA_ARGS__)
#define EIM_FINDING(exchange, culprit, name, ...)                                                            \
    eim_note((exchange), TRACE_FINDING, (culprit), (name), __VA_ARGS__)
/* A finding about what trace_tolerate is for. The procedure goes on, and eim_refuse_deviation settles it. */
#define EIM_DEVIATION(exchange, culprit, name, ...)                                                          \
    (EIM_FINDING((exchange), (culprit), (name), __VA_ARGS__), eim_mark_deviation(exchange))
void eim_mark_deviation(struct eim_exchange *exchange);
/* In place of eim_commit, if the eIM is strict and has met a deviation: undoes the exchange, emits that one
 * finding, and returns true with the reason. */
bool eim_refuse_deviation(struct eim_exchange *exchange, struct error *reason);

/* The values are the error codes of GetEimPackage and of ProvideEimPackageResult alike. */
enum eim_eid_verdict {
    EIM_EID_KNOWN = 0,
    EIM_EID_NOT_FOUND = SGP32_EIM_PACKAGE_ERROR_EID_NOT_FOUND,
    EIM_EID_INVALID = SGP32_EIM_PACKAGE_ERROR_INVALID_EID,
    EIM_EID_MISSING = SGP32_EIM_PACKAGE_ERROR_MISSING_EID,
};

/* Sets the exchange's device. */
MUST_CHECK enum eim_eid_verdict eim_identify(struct eim_exchange *exchange, struct bytes eid);
/* The same for a result that names no EID. */
MUST_CHECK enum eim_eid_verdict eim_route(struct eim_exchange *exchange,
                                          const struct sgp32_eim_package_result *result);
/* The EID of the one device that a request with this eimTransactionId went to; else absent. */
struct bytes eim_sender_of(struct eim_exchange *exchange, struct bytes transaction_id);
/* Tells the IPA that the card may drop this result or notification. */
void eim_acknowledge(struct eim_exchange *exchange, int64_t seq_number);

/* For which ecallActive holds a queue: long enough for the IPA to end its run of polls. */
#define EIM_ECALL_PAUSE MINUTES(1)

/* What a poll can be answered with. Those that give NULL have ended the operation instead. */

typedef struct sgp32_get_eim_package_response eim_request;

/* The next request for the exchange's device, if any. A change of state may be the end of an emergency call.
 */
const eim_request *eim_serve_queue(struct eim_exchange *exchange, bool state_changed, bool same_run);

/* Signs it if it is a package, and sends it. */
const eim_request *eim_deliver(struct eim_exchange *exchange, struct eim_operation *operation);
/* Sends the bytes that it has. */
const eim_request *eim_deliver_again(struct eim_exchange *exchange, struct eim_operation *operation);
/* Counts a delivery; a query of another kind than the last gets a new identifier. */
const eim_request *eim_send_query(struct eim_exchange *exchange, struct eim_operation *operation,
                                  enum eim_query query);
/* Gives it the same package under another token, without sending it. */
MUST_CHECK bool eim_sign_again(struct eim_exchange *exchange, struct eim_operation *operation, int64_t token);
/* Gives it another trigger, without sending it. */
MUST_CHECK bool eim_replace_trigger(struct eim_exchange *exchange, struct eim_operation *operation,
                                    const struct sgp32_profile_download_trigger_request *trigger);
/* The next step for an operation that a refusal has postponed, for one that has no answer, and for one that
 * was refused with replayError. */
const eim_request *eim_resume(struct eim_exchange *exchange, struct eim_operation *operation);
const eim_request *eim_follow_up(struct eim_exchange *exchange, struct eim_operation *operation);
const eim_request *eim_recount(struct eim_exchange *exchange, struct eim_operation *operation);

/* Refusals of an operation in flight that need not be final. `reason` describes `answer`. */

void eim_after_replay_error(struct eim_exchange *exchange, struct eim_operation *operation,
                            struct bytes answer, const char *reason);
void eim_after_unsigned_error(struct eim_exchange *exchange, struct eim_operation *operation,
                              struct bytes answer, const char *reason, struct der_int reported_token);
/* With an absent `answer` it was the operation's query that met the emergency call. */
void eim_after_ecall(struct eim_exchange *exchange, struct eim_operation *operation, struct bytes answer,
                     const char *reason);
/* The query for certificates has failed. */
void eim_without_certificates(struct eim_exchange *exchange, struct eim_operation *operation,
                              const char *cause);

/* The ESipa functions. Each takes its decoded request and returns its response, if it has one. */

const void *eim_get_eim_package(struct eim_exchange *exchange, const void *request);
const void *eim_refuse_poll(struct eim_exchange *exchange, enum eim_eid_verdict verdict);
const void *eim_provide_eim_package_result(struct eim_exchange *exchange, const void *request);
const void *eim_refuse_result(struct eim_exchange *exchange, enum eim_eid_verdict verdict);
const void *eim_handle_notification(struct eim_exchange *exchange, const void *request);
/* These return NULL once they have set the exchange's `outgoing`. */
const void *eim_initiate_authentication(struct eim_exchange *exchange, const void *decoded);
const void *eim_authenticate_client(struct eim_exchange *exchange, const void *decoded);
const void *eim_get_bound_profile_package(struct eim_exchange *exchange, const void *decoded);
const void *eim_cancel_session(struct eim_exchange *exchange, const void *decoded);

/* Absent until the device is known. */
struct bytes eim_exchange_eid(const struct eim_exchange *exchange);
void eim_trace_esipa(const struct eim *eim, struct bytes eid, enum party from, enum eim_function function,
                     struct bytes bytes, const struct der_type *type);

/* What they carry. All need the exchange's device, but for a notification, which may name its own. */

void eim_take_package_result(struct eim_exchange *exchange, const struct sgp32_euicc_package_result *result);
/* Ends the operation by a verified result, and applies that to the device unless a newer one has overtaken
 * it. */
void eim_take_entries(struct eim_exchange *exchange, struct eim_operation *operation,
                      const struct sgp32_euicc_package_result *result, bool overtaken);
void eim_take_data_response(struct eim_exchange *exchange,
                            const struct sgp32_ipa_euicc_data_response *response);
void eim_take_trigger_result(struct eim_exchange *exchange,
                             const struct sgp32_profile_download_trigger_result *result);
void eim_take_ipa_error(struct eim_exchange *exchange,
                        const struct sgp32_eim_package_result_response_error *error);
void eim_take_notification(struct eim_exchange *exchange,
                           const struct sgp32_pending_notification *notification);
void eim_take_notifications(struct eim_exchange *exchange,
                            const struct sgp32_pending_notification_list *list);
/* NULL for a form that carries none. */
const struct sgp22_notification_metadata *
eim_notification_metadata(const struct sgp32_pending_notification *notification);

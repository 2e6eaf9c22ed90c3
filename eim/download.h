/* Downloads that the eIM relays (SGP.32 3.2.3.2). An operation has one session for each
 * InitiateAuthentication, and each later ESipa call is a step in one of them. */
#pragma once

#include "eim/exchange.h"

/* Stored, so only ever added to. */
enum eim_session_stage {
    EIM_SESSION_OPENING,
    EIM_SESSION_INITIATED,
    EIM_SESSION_AUTHENTICATED,
    EIM_SESSION_BOUND, /* the package has been fetched */
    EIM_SESSION_CLOSED,
};

struct eim_session {
    struct eim_row row;
    struct bytes eid;
    int64_t operation_id;
    struct bytes address;
    bool with_smds;
    struct bytes oid;            /* that the activation code demands; may be absent */
    struct bytes transaction_id; /* the server's; absent until it has answered */
    enum eim_session_stage stage;
    struct bytes
        key; /* the card's for this download, once its certificates are validated; as in eim_device */
    const char *refusal; /* the card's, while the server is being told */
    /* The last ESipa request and, once there is one, its response: for an IPA that has to ask again. */
    struct bytes request;
    struct bytes response;
    struct es9_status status; /* as in eim_waiter, for that response */
    struct bytes matching_id; /* of the activation code; may be absent */
    /* The two successes with any metadata that was withheld, from which compact forms are restored. */
    struct bytes initiated;
    struct bytes authenticated;
    struct der_int cancel_reason; /* once the eIM has refused the metadata */
};

/* These give NULL if there is none, and for a damaged row, which fails the transaction. */
struct eim_session *eim_session_by_id(struct eim_exchange *exchange, int64_t id);
struct eim_session *eim_session_latest(struct eim_exchange *exchange, int64_t operation_id);
/* The newest with that transactionId; of the exchange's device, if it has one. */
struct eim_session *eim_session_of(struct eim_exchange *exchange, struct bytes transaction_id);
void eim_session_save(struct eim_exchange *exchange, struct eim_session *session);

/* One ESipa call of a download: first until the server is called, then again with its answer. */
struct eim_step {
    struct eim_exchange *exchange;
    const struct eim_relayed *function;
    struct eim_operation *operation;
    struct eim_session *session;
    const char *failure; /* set to end the operation, if the session is still its current one */
};

/* A function that is relayed. Responses are values of its ESipa type. */
struct eim_relayed {
    enum es9_function es9;
    const struct der_type *response;
    int64_t unknown_transaction; /* the error code */
    const void *(*error)(struct arena *arena, int64_t code);
    /* Makes the response from the server's success. */
    const void *(*take)(struct eim_step *step,
                        const struct sgp22_remote_profile_provisioning_response *reply);
    /* Optional: stands in for the usual end of the download when the server fails or cannot be reached. */
    const void *(*take_failure)(struct eim_step *step, int64_t code, const char *cause);
};

/* Every one of these functions has it. */
enum {
    EIM_UNDEFINED_ERROR = SGP32_CANCEL_SESSION_ERROR_UNDEFINED_ERROR
};

/* Finds the session, its operation and its device. Returns the response if that settles the call: an error,
 * or what the same request was answered before. Otherwise NULL. */
const void *eim_step_resume(struct eim_step *step, struct bytes transaction_id);
/* The stored response if the request is the session's last again; otherwise NULL. */
const void *eim_step_repeat(struct eim_step *step);
/* NULL if the operation is in flight and the session at that stage; otherwise the error response. */
const void *eim_step_expect(struct eim_step *step, enum eim_session_stage stage);
/* The error response for a call that does not count: nothing changes. */
PRINTF_LIKE(3, 4) const void *eim_step_reject(struct eim_step *step, int64_t code, const char *format, ...);
/* The error response for a call that ends the download, once the step is concluded. */
PRINTF_LIKE(3, 4) const void *eim_step_fail(struct eim_step *step, int64_t code, const char *format, ...);
/* The card's answer is an error. The server is told all the same, and the operation's reason will say both.
 */
void eim_step_note_refusal(struct eim_step *step, const char *es10_function, const char *code);
/* Stores the session with the response, ends the operation after a failure, and returns the response. */
const void *eim_step_conclude(struct eim_step *step, const void *response);
/* Calls the server once the exchange has committed. Returns NULL, for no response yet. */
const void *eim_step_send(struct eim_step *step, struct sgp22_remote_profile_provisioning_request request);
/* The second half: returns the response. */
const void *eim_step_finish(struct eim_step *step, const struct eim_server_answer *answer);
/* "SM-DP+ smdp.example.com". */
const char *eim_step_server(const struct eim_step *step);

/* The call that eim_step_send leaves in the exchange. */
struct eim_outgoing {
    const struct eim_relayed *function;
    int64_t operation_id;
    int64_t session_id;
    struct eim_server_call call;
};

/* After the commit. If the same request is waiting already, the waiter joins it; any other call of the same
 * operation is given up. `waiter` may be NULL. */
void eim_wait_for_server(struct eim_exchange *exchange, enum eim_function function,
                         struct eim_waiter *waiter);
void eim_tell_server_status(struct eim_waiter *waiter, const struct es9_status *status);
bool eim_waits_for_server(const struct eim *eim, int64_t operation_id);
/* Gives up every call, and tells those who wait. */
void eim_waiting_close(struct eim *eim);

/* An SM-DS has answered AuthenticateClient (SGP.32 3.9.2): returns the trigger for its first event, or NULL.
 */
const struct sgp32_profile_download_trigger_request *
eim_take_events(struct eim_step *step, const struct sgp22_authenticate_client_ok_es11 *found);

/* A verified installation result. `session` is NULL unless the eIM relayed the download. */
void eim_take_installation_notification(struct eim_exchange *exchange, const struct eim_session *session,
                                        const struct sgp32_profile_installation_result *installation);
/* Why it reports a failure; NULL for success. */
const char *eim_installation_failure(struct arena *arena,
                                     const struct sgp22_profile_installation_result_data *data);
/* Adds the profile of a verified success to the known ones. False if it names none, or a newer result has
 * overtaken it. */
bool eim_note_installation(struct eim_exchange *exchange, const struct sgp22_notification_metadata *metadata);

/* Direct downloads */

/* `result` holds an installation result and names the operation, which may be over. */
void eim_take_direct_installation(struct eim_exchange *exchange, struct eim_operation *operation,
                                  const struct sgp32_profile_download_trigger_result *result);
/* EIM_QUERY_SIGNER, for an operation with unverified results: the request, or NULL if the operation has ended
 * instead; the CI that it names, absent while it asks for their list; its answer; and its failure. */
const eim_request *eim_ask_for_signer(struct eim_exchange *exchange, struct eim_operation *operation);
struct bytes eim_signer_ci(const struct eim_operation *operation);
void eim_take_signer(struct eim_exchange *exchange, struct eim_operation *operation,
                     const struct sgp32_ipa_euicc_data *data);
void eim_without_signer(struct eim_exchange *exchange, struct eim_operation *operation, const char *cause);
/* What an errorResponse says, after a colon; empty if it is absent or unknown. */
const char *eim_download_error_cause(struct arena *arena, struct bytes response);

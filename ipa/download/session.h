/* One RSP session (SGP.22 3.1.2, 3.1.3; SGP.32 3.2.3): with an SM-DP+ for a profile, or with an SM-DS for its
 * events. It calls the card at once, and leaves the server to its owner. The route decides only which table
 * of functions its calls come from. */
#pragma once

#include "ipa/call.h"
#include "ipa/capabilities.h"

/* Where a profile, or word of one, is to be had. */
struct ipa_source {
    bool is_smds;
    bool is_event;            /* an SM-DS has named it */
    bool known_to_eim;        /* it has the activation code */
    struct bytes address;     /* after an empty trigger, absent until the server has signed one */
    struct bytes matching_id; /* may be absent, as may the next two */
    struct bytes oid;
    struct bytes eim_transaction_id;
};

enum session_step {
    SESSION_INITIATING,
    SESSION_AUTHENTICATING,
    SESSION_FETCHING,
    SESSION_CANCELLING,
};

/* Starts with the first three set. All else lives in the job's arena. */
struct ipa_session {
    struct ipa_job job;
    struct ipa_source source;
    const struct ipa_server *server; /* the eIM, or the source itself */

    struct ipa_call call; /* no function: it is over */
    enum session_step step;
    struct bytes transaction_id;
    const struct sgp32_store_metadata_request *metadata; /* as the server announced it */
    bool card_has_session;
    const struct sgp22_euicc_info1 *info1;
    struct compact_context known; /* to the eIM */

    struct session_retry {
        millis first_failure;
        millis paused;
        bool may_have_run;
    } retry;
    bool begun_again;
    bool timed_out;

    /* The outcome is one of these four. */
    const struct sgp32_profile_installation_result *result;
    const struct sgp22_authenticate_client_ok_es11 *events;
    const struct sgp32_authenticate_client_ok_ds_esipa *relayed_event;
    const char *failure;
    struct bytes error_response; /* of the card or the server, if one is behind the failure */
};

void ipa_session_start(struct ipa_session *session);
/* `remark` is what the binding has to add about a refusal, or NULL. */
void ipa_session_answer(struct ipa_session *session, struct bytes response, const char *remark);
/* The same call may be due again, after a pause. */
void ipa_session_fail(struct ipa_session *session, enum ipa_failure failure, bool sent, const char *cause);

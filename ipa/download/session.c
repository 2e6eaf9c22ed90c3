/* The two routes of a session, its retries, and CancelSession (SGP.22 3.1.3.1; SGP.32 3.2.3.3). */
#include <string.h>

#include "ipa/download/steps.h"

#define FIRST_PAUSE SECONDS(2)
#define LONGEST_PAUSE SECONDS(30)

/* The ESipa types extend those of ES9+ under the same tags, so either's success reads as the first. */
static const struct {
    struct ipa_function indirect;
    struct ipa_function direct;
    void (*succeeded)(struct ipa_session *session, const void *response);
} steps[] = {
    [SESSION_INITIATING] = {{"InitiateAuthentication", &sgp32_initiate_authentication_request_esipa_type,
                             &sgp32_initiate_authentication_response_esipa_type},
                            {"InitiateAuthentication", &sgp22_initiate_authentication_request_type,
                             &sgp22_initiate_authentication_response_type},
                            session_initiated},
    [SESSION_AUTHENTICATING] = {{"AuthenticateClient", &sgp32_authenticate_client_request_esipa_type,
                                 &sgp32_authenticate_client_response_esipa_type},
                                {"AuthenticateClient", &sgp22_authenticate_client_request_type,
                                 &sgp22_authenticate_client_response_es9_type},
                                session_authenticated},
    [SESSION_FETCHING] = {{"GetBoundProfilePackage", &sgp32_get_bound_profile_package_request_esipa_type,
                           &sgp32_get_bound_profile_package_response_esipa_type},
                          {"GetBoundProfilePackage", &sgp22_get_bound_profile_package_request_type,
                           &sgp22_get_bound_profile_package_response_type},
                          session_fetched},
    [SESSION_CANCELLING] = {{"CancelSession", &sgp32_cancel_session_request_esipa_type,
                             &sgp32_cancel_session_response_esipa_type},
                            {"CancelSession", &sgp22_cancel_session_request_es9_type,
                             &sgp22_cancel_session_response_es9_type},
                            NULL},
};

static const struct ipa_function list_events = {
    "AuthenticateClient",
    &sgp22_authenticate_client_request_type,
    &sgp22_authenticate_client_response_es11_type,
};

bool session_is_indirect(const struct ipa_session *session)
{
    return session->server->party == PARTY_EIM;
}

static const struct ipa_function *function_of(const struct ipa_session *session, enum session_step step)
{
    if (session_is_indirect(session))
        return &steps[step].indirect;
    return step == SESSION_AUTHENTICATING && session->source.is_smds ? &list_events : &steps[step].direct;
}

void session_call(struct ipa_session *session, enum session_step step, const void *request)
{
    struct error error;
    const struct bytes encoded =
        der_encode(steps[step].indirect.request, session->job.arena, request, &error);
    session->step = step;
    session->retry = (struct session_retry){0};
    if (encoded.data)
        session->call =
            (struct ipa_call){session->job.eim, session->server, function_of(session, step), encoded, 0};
    else
        session_give_up(session, NO_REASON, error.text);
}

bool session_check_id(const struct ipa_session *session, struct bytes id, struct error *error)
{
    struct arena *arena = session->job.arena;
    return !id.data || bytes_equal(id, session->transaction_id) ||
           error_set(error, "the answer has transactionId %s, but the session is %s", text_hex(arena, id),
                     text_hex(arena, session->transaction_id));
}

/* Failing */

void session_note_failure(struct ipa_session *session, const char *format, ...)
{
    if (session->failure)
        return;
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    session->failure = arena_text(session->job.arena, buf_bytes(&text));
    buf_free(&text);
}

void session_note_card_error(struct ipa_session *session, const char *function, struct bytes response,
                             const struct der_type *code_type, int64_t code)
{
    session_note_failure(session, "the card answered %s with %s", function,
                         ipa_code_text(session->job.arena, code_type, code));
    session->error_response = response;
    session->card_has_session = false;
}

void session_give_up(struct ipa_session *session, int64_t reason, const char *cause)
{
    const struct ipa_job *job = &session->job;
    session_note_failure(session, "%s", cause);
    if (!session->card_has_session || ipa_card_fault(job->card))
        return;
    session->card_has_session = false;
    struct error error = {"it has no such session"};
    const struct sgp22_cancel_session_request order = {.transaction_id = session->transaction_id,
                                                       .reason = reason};
    const struct sgp32_cancel_session_response *response = IPA_ES10(
        job->card, job->arena, sgp22_cancel_session_request, &order, sgp32_cancel_session_response, &error);
    if (!response || !response->cancel_session_response_ok) {
        trace_state(job->trace, PARTY_IPA, "card-failed", "the card did not cancel the download: %s",
                    error.text);
        return;
    }
    trace_state(job->trace, PARTY_IPA, "download-cancelled", "%s: %s",
                ipa_code_text(job->arena, &sgp22_cancel_session_reason_type, reason), cause);
    if (ipa_minimizes(job, 0))
        response = compact_cancellation(job->arena, &session->known, response);
    const struct sgp32_cancel_session_request_esipa request = {.transaction_id = session->transaction_id,
                                                               .cancel_session_response = response};
    if (reason != NO_REASON)
        session_call(session, SESSION_CANCELLING, &request);
}

/* With the cause already in hand, what becomes of the last call is only worth a note. */
static void last_call_failed(struct ipa_session *session, const char *cause)
{
    if (session->step == SESSION_CANCELLING)
        trace_state(session->job.trace, PARTY_IPA, "cancellation-lost", "%s", cause);
}

static bool pause_for_retry(struct ipa_session *session)
{
    struct session_retry *retry = &session->retry;
    const struct ipa_device *device = session->job.device;
    if (!retry->paused)
        retry->first_failure = device->clock->now;
    /* A card's clock may stand still while the terminal's timers run. */
    const millis elapsed = device->clock->now - retry->first_failure;
    const millis left = device->download.patience - (elapsed > retry->paused ? elapsed : retry->paused);
    const millis doubled = retry->paused + FIRST_PAUSE;
    session->call.pause = doubled < LONGEST_PAUSE ? doubled : LONGEST_PAUSE;
    retry->paused += session->call.pause;
    return session->call.pause <= left;
}

void ipa_session_fail(struct ipa_session *session, enum ipa_failure failure, bool sent, const char *cause)
{
    /* A server that has been silent for that long gets one chance to hear of the cancellation. */
    const bool patient = failure == IPA_NO_ANSWER && !session->timed_out;
    session->retry.may_have_run = session->retry.may_have_run || sent;
    if (patient && pause_for_retry(session)) {
        trace_state(session->job.trace, PARTY_IPA, "download-retrying", "%s again in %d s: %s",
                    session->call.function->name, (int)(session->call.pause / SECONDS(1)), cause);
        return;
    }
    session->call.function = NULL;
    session->timed_out = failure == IPA_NO_ANSWER;
    if (session->failure)
        last_call_failed(session, cause);
    else
        session_give_up(session, session->timed_out ? SGP22_CANCEL_SESSION_REASON_TIMEOUT : NO_REASON, cause);
}

/* Answers */

/* Errors that are also a CancelSessionReason: the eIM has made the check, and leaves the rest to the IPA. */
static int64_t reason_for(const char *error_name)
{
    int64_t reason = NO_REASON;
    return text_value_of(sgp22_cancel_session_reason_type.names, error_name, &reason) ? reason : NO_REASON;
}

static void refused(struct ipa_session *session, const struct ipa_function *function, const void *answer,
                    const char *remark)
{
    const struct der_field *field = der_chosen(function->response, answer);
    const int64_t code = *(const int64_t *)der_member(field, answer);
    const char *name = text_name_of(field->type->names, code);
    const char *cause = arena_printf(session->job.arena, "the %s answered %s with %s%s%s",
                                     ipa_server_role(session->server->party), function->name,
                                     ipa_code_text(session->job.arena, field->type, code), remark ? ": " : "",
                                     remark ? remark : "");
    if (session->failure) {
        last_call_failed(session, cause);
    } else if (name && strcmp(name, "invalidTransactionId") == 0 && session->retry.may_have_run &&
               !session->begun_again) {
        /* The server has moved on with the call whose answer was lost. A new challenge ends the session. */
        trace_state(session->job.trace, PARTY_IPA, "download-retrying", "from the start: %s", cause);
        session->begun_again = true;
        ipa_session_start(session);
    } else {
        session->error_response = ((const struct der_source *)answer)->tlv;
        session_give_up(session, name ? reason_for(name) : NO_REASON, cause);
    }
}

static void unreadable(struct ipa_session *session, const struct ipa_function *function, const char *why)
{
    const char *cause = arena_printf(session->job.arena, "the %s's answer to %s is unreadable: %s",
                                     ipa_server_role(session->server->party), function->name, why);
    if (session->failure)
        last_call_failed(session, cause);
    else
        session_give_up(session, NO_REASON, cause);
}

/* A note starts with the path of its member. These the eIM passes on as the server made them. */
static enum party author_of(const struct ipa_session *session, const struct der_note *note)
{
    static const char *const relayed[] = {".serverSigned1", ".serverCertificate", ".profileMetaData",
                                          ".smdpSigned2",   ".smdpCertificate",   ".boundProfilePackage"};
    for (size_t i = 0; i < ARRAY_LEN(relayed); i++)
        if (strstr(note->text, relayed[i]))
            return session->source.is_smds ? PARTY_SMDS : PARTY_SMDP;
    return PARTY_EIM;
}

/* Reports the first of each author, and any that is refused. */
static bool tolerate_notes(const struct ipa_session *session, const struct der_note *notes,
                           struct error *refusal)
{
    const struct trace *trace = session->job.trace;
    unsigned reported = 0;
    for (const struct der_note *note = notes; note; note = note->next) {
        const enum party author = author_of(session, note);
        if ((!(reported & 1U << author) || trace_is_strict(trace)) &&
            !der_tolerate(trace, PARTY_IPA, author, NULL, note, refusal))
            return false;
        reported |= 1U << author;
    }
    return true;
}

static void succeeded(struct ipa_session *session, const struct ipa_function *function, struct bytes response)
{
    struct der_report report = {0};
    const void *answer =
        der_decode(steps[session->step].indirect.response, session->job.arena, response, &report);
    /* The binding of ES9+ has reported on what it has read. */
    if (!answer || (session_is_indirect(session) && !tolerate_notes(session, report.notes, &report.error))) {
        unreadable(session, function, report.error.text);
        return;
    }
    steps[session->step].succeeded(session, answer);
}

void ipa_session_answer(struct ipa_session *session, struct bytes response, const char *remark)
{
    const struct ipa_function *function = session->call.function;
    struct der_report report = {.error = {"it holds an alternative that the standard does not have"}};
    response = arena_copy(session->job.arena, response);
    const void *answer = der_decode(function->response, session->job.arena, response, &report);
    const struct der_field *chosen = answer ? der_chosen(function->response, answer) : NULL;
    session->call.function = NULL;
    if (!chosen)
        unreadable(session, function, report.error.text);
    else if (chosen->type->kind == DER_INTEGER)
        refused(session, function, answer, remark);
    else if (session->failure)
        return;
    else if (function == &list_events)
        session->events = der_member(chosen, answer);
    else
        succeeded(session, function, response);
}

void ipa_session_start(struct ipa_session *session)
{
    session->call.function = NULL;
    session->transaction_id = BYTES_NONE;
    session->metadata = NULL;
    session->known = (struct compact_context){0};
    session->card_has_session = false;
    session_initiate(session);
}

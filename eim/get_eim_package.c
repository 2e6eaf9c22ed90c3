/* GetEimPackage (SGP.32 5.14.5): what a poll is answered with. */
#include "eim/capabilities.h"
#include "eim/injection_private.h"

/* Polls this close together belong to one run. */
#define SAME_RUN MINUTES(5)

enum {
    /* So many requests for certificates go unanswered before a run of polls is brought to its end. */
    MAX_CERTIFICATE_REQUESTS = 8,
    /* After so many for the download data, the trigger goes without. */
    MAX_DATA_REQUESTS = 3,
};

static const eim_request *error_response(struct arena *arena, int64_t code)
{
    return ARENA_VALUE(arena, eim_request, .eim_package_error = DER_INT(code));
}

static const eim_request *ask_for_certificates(struct eim_exchange *exchange, struct eim_operation *operation,
                                               enum eim_query query, const char *why)
{
    EIM_STATE(exchange, "certificates-requested", "%s", why);
    return eim_send_query(exchange, operation, query);
}

/* Silence fails nothing that waits for certificates, but an IPA polls for as long as it is given requests. */
static bool ends_the_run(struct eim_exchange *exchange, struct eim_operation *operation, bool same_run)
{
    if (!eim_operation_awaits_certificates(operation) ||
        operation->query_deliveries < MAX_CERTIFICATE_REQUESTS)
        return false;
    operation->query_deliveries = 0;
    eim_operation_save(exchange, operation);
    if (same_run)
        eim_trace_operation(exchange, "operation-postponed", operation,
                            "the requests for certificates go unanswered; the next poll is asked again");
    return same_run;
}

/* NULL if the operation has ended instead. */
static const eim_request *next_step(struct eim_exchange *exchange, struct eim_operation *operation)
{
    const bool fetches_certificates = operation->own && operation->order.kind == EIM_ORDER_DATA_REQUEST;
    if (fetches_certificates || (eim_operation_needs_key(operation) && !exchange->device->key.data))
        return ask_for_certificates(exchange, operation, EIM_QUERY_CERTIFICATES,
                                    "the card's key is needed to verify its results");
    if (operation->unverified.data)
        return eim_ask_for_signer(exchange, operation);
    if (operation->state == EIM_DELIVERED)
        return eim_follow_up(exchange, operation);
    if (operation->recounting)
        return eim_recount(exchange, operation);
    if (operation->request)
        return eim_resume(exchange, operation);
    if (!operation->forced && eim_association_missing_ci(exchange, operation).data)
        return ask_for_certificates(exchange, operation, EIM_QUERY_NEXT_CERTIFICATES,
                                    "the card is about to sign its results under another CI");
    if (eim_needs_download_data(exchange, operation) &&
        (operation->query != EIM_QUERY_DOWNLOAD_DATA || operation->query_deliveries < MAX_DATA_REQUESTS)) {
        EIM_STATE(exchange, "download-data-requested", "%s",
                  exchange->device->ipa_capabilities.data ? "the IPA leaves a part of a download to the eIM"
                                                          : "the IPA's capabilities are not known");
        return eim_send_query(exchange, operation, EIM_QUERY_DOWNLOAD_DATA);
    }
    if (eim_needs_survey(exchange, operation)) {
        struct eim_operation *survey = eim_queue_survey(exchange, operation);
        return eim_deliver(exchange, survey ? survey : operation);
    }
    return eim_deliver(exchange, operation);
}

const eim_request *eim_serve_queue(struct eim_exchange *exchange, bool state_changed, bool same_run)
{
    for (struct eim_operation *operation; (operation = eim_operation_first(exchange));) {
        if (eim_operation_expire(exchange, operation))
            continue;
        if ((operation->held_until > exchange->eim->clock->now && !state_changed) ||
            eim_waits_for_server(exchange->eim, operation->row.id) ||
            ends_the_run(exchange, operation, same_run))
            return NULL;
        operation->held_until = 0;
        const eim_request *request = next_step(exchange, operation);
        if (request)
            return request;
    }
    return NULL;
}

static void check_cause(struct eim_exchange *exchange, const struct sgp32_get_eim_package_request *poll)
{
    if (poll->notify_state_change && !poll->state_change_cause.present)
        EIM_DEVIATION(exchange, PARTY_IPA, "state-change-cause", "notifyStateChange comes without its cause");
    if (!poll->notify_state_change && poll->state_change_cause.present)
        EIM_DEVIATION(
            exchange, PARTY_IPA, "state-change-cause",
            "stateChangeCause comes without notifyStateChange; SGP.32 v1.0 has rPLMN under that tag");
}

/* Whether it reports a new change. An IPA may repeat the flag all through a run of polls, and acting on each
 * would make that run endless. */
static bool note_poll(struct eim_exchange *exchange, const struct sgp32_get_eim_package_request *poll)
{
    struct eim_presence *presence = &exchange->device->presence;
    const millis now = exchange->eim->clock->now;
    const int64_t cause = poll->state_change_cause.present ? poll->state_change_cause.value
                                                           : SGP32_STATE_CHANGE_CAUSE_UNDEFINED;
    const bool repeated = presence->change_answered && cause == presence->state_change_cause.value &&
                          now - presence->last_poll < SAME_RUN;
    exchange->polled = true;
    presence->polls++;
    presence->last_poll = now;
    if (poll->r_plmn.data)
        presence->r_plmn =
            DER_INT(poll->r_plmn.data[0] << 16 | poll->r_plmn.data[1] << 8 | poll->r_plmn.data[2]);
    if (!poll->notify_state_change)
        return false;
    presence->state_change_cause = DER_INT(cause);
    EIM_STATE(exchange, "state-change-reported", "cause: %s",
              EIM_WORDS(exchange->arena, sgp32_get_eim_package_request, poll, state_change_cause));
    return !repeated;
}

const void *eim_refuse_poll(struct eim_exchange *exchange, enum eim_eid_verdict verdict)
{
    return error_response(exchange->arena, verdict);
}

const void *eim_get_eim_package(struct eim_exchange *exchange, const void *request)
{
    const struct sgp32_get_eim_package_request *poll = request;
    const enum eim_eid_verdict verdict = eim_identify(exchange, poll->eid_value);
    if (verdict != EIM_EID_KNOWN)
        return eim_refuse_poll(exchange, verdict);
    const bool same_run = exchange->eim->clock->now - exchange->device->presence.last_poll < SAME_RUN;
    const bool state_changed = note_poll(exchange, poll);
    check_cause(exchange, poll);
    if (state_changed)
        eim_queue_refresh(exchange);
    if (state_changed && poll->state_change_cause.value == SGP32_STATE_CHANGE_CAUSE_DEVICE_CHANGE)
        exchange->device->download_data_state = EIM_DATA_IN_DOUBT;
    /* A poll that crosses an injected request is no sign that the request was lost. */
    const eim_request *response = eim_injector_awaits(exchange->eim, exchange->device->eid)
                                      ? NULL
                                      : eim_serve_queue(exchange, state_changed, same_run);
    exchange->device->presence.change_answered = poll->notify_state_change && response;
    return response ? response
                    : error_response(exchange->arena, SGP32_EIM_PACKAGE_ERROR_NO_EIM_PACKAGE_AVAILABLE);
}

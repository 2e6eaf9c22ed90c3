/* eIM package retrieval (SGP.32 3.1.1.1), with ESipa's GetEimPackage (5.14.5), ProvideEimPackageResult
 * (5.14.6) and HandleNotification (5.14.7). */
#include "ipa/cycle.h"

#include <inttypes.h>
#include <stdlib.h>

#include "ipa/outbox.h"

enum state {
    READING_CARD,
    SENDING_STORED_RESULT,
    SENDING_NOTIFICATION,
    FETCHING_PACKAGE,
    SENDING_NEW_RESULT,
    ENDED,
};

struct ipa_cycle {
    struct ipa_setup setup;
    enum state state;
    enum ipa_outcome outcome;
    struct error reason;

    struct arena arena;   /* for the whole cycle */
    struct arena message; /* for one call; for a package, until its result is answered */
    struct bytes eid;
    struct ipa_outbox outbox;
    bool patient;
    bool delivery_failed;

    struct ipa_call call; /* no function: none */
    bool sent;
    const struct ipa_item *item;
    const struct sgp32_eim_package_result *result;
    bool eims_changed;
};

static const struct ipa_function get_eim_package = {
    "GetEimPackage",
    &sgp32_get_eim_package_request_type,
    &sgp32_get_eim_package_response_type,
};
static const struct ipa_function provide_eim_package_result = {
    "ProvideEimPackageResult",
    &sgp32_provide_eim_package_result_type,
    &sgp32_provide_eim_package_result_response_type,
};
static const struct ipa_function handle_notification = {
    "HandleNotification",
    &sgp32_handle_notification_esipa_type,
    NULL,
};

static enum state end(struct ipa_cycle *cycle, enum ipa_outcome outcome, const char *reason)
{
    struct ipa_memory *memory = cycle->setup.memory;
    if (outcome != IPA_SWITCHING)
        memory->packages = 0;
    if (cycle->delivery_failed && memory->failed_deliveries < IPA_PATIENCE)
        memory->failed_deliveries++;
    else if (!cycle->delivery_failed && outcome != IPA_FAILED)
        memory->failed_deliveries = 0;
    cycle->outcome = outcome;
    error_format(&cycle->reason, "%s", reason);
    return ENDED;
}

static enum state make_call(struct ipa_cycle *cycle, const struct ipa_function *function, const void *request)
{
    struct error error;
    cycle->call.request = der_encode(function->request, &cycle->message, request, &error);
    if (!cycle->call.request.data)
        return end(cycle, IPA_FAILED, error.text);
    cycle->call.function = function;
    cycle->sent = false;
    return cycle->state;
}

static const void *decode_response(struct ipa_cycle *cycle, const struct der_type *type,
                                   struct bytes response, struct error *error)
{
    /* A damaged command is the card's to report, under its signature. */
    struct der_report report = {.keep_damaged_items = true};
    const void *value = der_decode(type, &cycle->message, response, &report);
    if (!value)
        *error = report.error;
    else if (report.notes)
        trace_finding(cycle->setup.trace, PARTY_IPA, PARTY_EIM, "irregular-encoding", "%s",
                      report.notes->text);
    return value;
}

static const char *describe_code(struct ipa_cycle *cycle, const struct der_type *type, const void *response)
{
    const struct der_field *field = der_chosen(type, response);
    if (!field)
        return "the eIM's answer holds an alternative that the standard does not have";
    struct buf text = {0};
    buf_add_text(&text, "the eIM answered ");
    der_dump_scalar(&text, field->type, der_member(field, response), 0);
    const char *description = arena_text(&cycle->message, buf_bytes(&text));
    buf_free(&text);
    return description;
}

static enum state read_card(struct ipa_cycle *cycle)
{
    struct error error;
    cycle->eid = ipa_read_eid(&cycle->setup.card, &cycle->arena, &error);
    cycle->call.eim = cycle->eid.data ? ipa_read_eim(&cycle->setup.card, &cycle->arena, &error) : NULL;
    if (!cycle->call.eim)
        return end(cycle, IPA_FAILED, error.text);
    ipa_outbox_read_results(&cycle->outbox, cycle->call.eim);
    ipa_outbox_read_notifications(&cycle->outbox);
    return SENDING_STORED_RESULT;
}

/* Results */

static const struct sgp32_euicc_package_result_data_signed *
stored_part(const struct sgp32_eim_package_result *result)
{
    const struct sgp32_euicc_package_result *card = result->euicc_package_result;
    return card && card->euicc_package_result_signed
               ? card->euicc_package_result_signed->euicc_package_result_data_signed
               : NULL;
}

static enum state send_result(struct ipa_cycle *cycle)
{
    const struct sgp32_eim_package_result_epr_and_notifications both = {
        .euicc_package_result = cycle->result->euicc_package_result,
        .notification_list = stored_part(cycle->result) && cycle->patient
                                 ? ipa_outbox_take_bundle(&cycle->outbox, &cycle->message)
                                 : NULL,
    };
    const struct sgp32_eim_package_result bundled = {.epr_and_notifications = &both};
    const struct sgp32_provide_eim_package_result request = {
        .eid_value = cycle->eid,
        .eim_package_result = both.notification_list ? &bundled : cycle->result,
    };
    return make_call(cycle, &provide_eim_package_result, &request);
}

static enum state send_stored_result(struct ipa_cycle *cycle)
{
    cycle->item = ipa_outbox_take_result(&cycle->outbox);
    if (!cycle->item)
        return SENDING_NOTIFICATION;
    arena_free(&cycle->message);
    cycle->result = ARENA_VALUE(&cycle->message, struct sgp32_eim_package_result,
                                .euicc_package_result = cycle->item->result);
    return send_result(cycle);
}

static void remove_acknowledged(struct ipa_cycle *cycle, const struct sgp32_eim_acknowledgements *numbers)
{
    const struct sgp32_euicc_package_result_data_signed *stored = stored_part(cycle->result);
    bool kept = stored != NULL;
    for (size_t i = 0; numbers && i < numbers->count; i++) {
        kept = kept && numbers->items[i] != stored->seq_number;
        if (!ipa_outbox_remove(&cycle->outbox, numbers->items[i]))
            trace_finding(cycle->setup.trace, PARTY_IPA, PARTY_EIM, "unknown-acknowledgement",
                          "the eIM acknowledges number %" PRId64 ", which the card does not hold",
                          numbers->items[i]);
    }
    if (kept)
        trace_state(cycle->setup.trace, PARTY_IPA, "item-kept",
                    "result %" PRId64 " stays on the card: the eIM did not acknowledge it",
                    stored->seq_number);
}

/* NULL if the eIM took the result; else the cause. */
static const char *read_acknowledgements(struct ipa_cycle *cycle, struct bytes response)
{
    const struct der_type *type = provide_eim_package_result.response;
    struct tlv_reader reader = tlv_reader_of(response);
    struct tlv outer;
    if (tlv_read(&reader, &outer, NULL) && outer.tag == type->tag && !outer.value.len && !reader.rest.len) {
        trace_finding(
            cycle->setup.trace, PARTY_IPA, PARTY_EIM, "v1.0-response",
            "an empty ProvideEimPackageResultResponse is the form of SGP.32 v1.0; v1.2 has emptyResponse");
        remove_acknowledged(cycle, NULL);
        return NULL;
    }
    struct error error;
    const struct sgp32_provide_eim_package_result_response *answer =
        decode_response(cycle, type, response, &error);
    if (!answer)
        return arena_printf(&cycle->message, "the eIM's answer is unreadable: %s", error.text);
    if (!answer->eim_acknowledgements && !answer->empty_response)
        return describe_code(cycle, type, answer);
    if (answer->eim_acknowledgements && answer->eim_acknowledgements->count > IPA_ACKNOWLEDGEMENT_LIMIT)
        return "the eIM acknowledges more numbers than it can have been sent";
    remove_acknowledged(cycle, answer->eim_acknowledgements);
    return NULL;
}

static enum state stored_item_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause)
{
    const bool overtaking_is_harmless = cycle->item->notification && failure == IPA_REFUSED;
    if (cycle->sent && !overtaking_is_harmless)
        cycle->delivery_failed = true;
    if (!cycle->sent || (cycle->patient && !overtaking_is_harmless))
        return end(cycle, IPA_FAILED, cause);
    trace_state(cycle->setup.trace, PARTY_IPA, "item-kept", "%s %" PRId64 " stays on the card: %s",
                cycle->item->result ? "result" : "notification", cycle->item->seq_number, cause);
    return cycle->state;
}

static enum state stored_result_answered(struct ipa_cycle *cycle, struct bytes response)
{
    const char *cause = read_acknowledgements(cycle, response);
    return cause ? stored_item_failed(cycle, IPA_REFUSED, cause) : SENDING_STORED_RESULT;
}

static enum state new_result_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause)
{
    (void)failure;
    if (cycle->sent && stored_part(cycle->result))
        cycle->delivery_failed = true;
    return end(cycle, IPA_FAILED, cause);
}

static enum state new_result_answered(struct ipa_cycle *cycle, struct bytes response)
{
    const char *cause = read_acknowledgements(cycle, response);
    if (cause)
        return new_result_failed(cycle, IPA_REFUSED, cause);
    if (cycle->eims_changed) {
        struct error error;
        cycle->call.eim = ipa_read_eim(&cycle->setup.card, &cycle->arena, &error);
        if (!cycle->call.eim)
            return end(cycle, IPA_FINISHED, error.text);
    }
    return SENDING_NOTIFICATION;
}

/* Notifications */

static enum state send_notification(struct ipa_cycle *cycle)
{
    cycle->item = ipa_outbox_take_notification(&cycle->outbox);
    if (!cycle->item)
        return FETCHING_PACKAGE;
    arena_free(&cycle->message);
    const struct sgp32_handle_notification_esipa request = {.pending_notification =
                                                                cycle->item->notification};
    return make_call(cycle, &handle_notification, &request);
}

static enum state notification_answered(struct ipa_cycle *cycle, struct bytes response)
{
    (void)response;
    ipa_outbox_remove(&cycle->outbox, cycle->item->seq_number);
    return SENDING_NOTIFICATION;
}

/* Packages */

static enum state fetch_package(struct ipa_cycle *cycle)
{
    arena_free(&cycle->message);
    if (cycle->setup.memory->packages >= IPA_PACKAGES_PER_CYCLE)
        return end(
            cycle, IPA_FINISHED,
            arena_printf(&cycle->message, "%d packages are the most for one poll", IPA_PACKAGES_PER_CYCLE));
    const struct sgp32_get_eim_package_request request = {.eid_value = cycle->eid};
    return make_call(cycle, &get_eim_package, &request);
}

static enum state fetch_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause)
{
    (void)failure;
    return end(cycle, IPA_FAILED, cause);
}

static enum state run_euicc_package(struct ipa_cycle *cycle, const struct ipa_job *job,
                                    const struct sgp32_euicc_package_request *request)
{
    const struct ipa_card *card = job->card;
    /* A REFRESH that the terminal never carried out must not swallow the results of later packages. */
    const bool was_pending = card->refresh_pending(card->card);
    cycle->result = ipa_load_euicc_package(job, request);
    if (!was_pending && card->refresh_pending(card->card))
        return end(cycle, IPA_SWITCHING, "the card is switching profile");
    if (stored_part(cycle->result)) {
        cycle->eims_changed = request->euicc_package_signed->euicc_package->eco_list != NULL;
        ipa_outbox_read_notifications(&cycle->outbox);
    }
    return SENDING_NEW_RESULT;
}

static enum state package_answered(struct ipa_cycle *cycle, struct bytes response)
{
    struct error error = {"it holds no package"};
    const struct sgp32_get_eim_package_response *answer =
        decode_response(cycle, get_eim_package.response, response, &error);
    if (answer && answer->eim_package_error.value == SGP32_EIM_PACKAGE_ERROR_NO_EIM_PACKAGE_AVAILABLE)
        return end(cycle, IPA_FINISHED, "the eIM has nothing more");
    if (answer && answer->eim_package_error.present)
        return end(cycle, IPA_FAILED, describe_code(cycle, get_eim_package.response, answer));

    const struct ipa_job job = {
        &cycle->setup.card, cycle->call.eim, &cycle->setup.device, cycle->setup.trace, &cycle->message,
    };
    cycle->setup.memory->packages++;
    cycle->eims_changed = false;
    if (answer && answer->euicc_package_request)
        return run_euicc_package(cycle, &job, answer->euicc_package_request);
    if (answer && answer->ipa_euicc_data_request)
        cycle->result = ipa_euicc_data(&job, answer->ipa_euicc_data_request);
    else if (answer && answer->profile_download_trigger_request)
        cycle->result = ipa_download_trigger(&job, answer->profile_download_trigger_request);
    else
        cycle->result = ipa_reject_package(&job, response, error.text);
    if (!cycle->result)
        return end(cycle, IPA_FAILED,
                   arena_printf(&cycle->message, "the eIM's answer is unreadable: %s", error.text));
    return SENDING_NEW_RESULT;
}

/* Each returns the next state. `enter` stays in its state only by making a call. */
static const struct {
    enum state (*enter)(struct ipa_cycle *cycle);
    enum state (*answered)(struct ipa_cycle *cycle, struct bytes response);
    enum state (*failed)(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause);
} states[] = {
    [READING_CARD] = {read_card, NULL, NULL},
    [SENDING_STORED_RESULT] = {send_stored_result, stored_result_answered, stored_item_failed},
    [SENDING_NOTIFICATION] = {send_notification, notification_answered, stored_item_failed},
    [FETCHING_PACKAGE] = {fetch_package, package_answered, fetch_failed},
    [SENDING_NEW_RESULT] = {send_result, new_result_answered, new_result_failed},
};

static void run(struct ipa_cycle *cycle, enum state state)
{
    cycle->call.function = NULL;
    cycle->state = state;
    while (cycle->state != ENDED && !cycle->call.function)
        cycle->state = states[cycle->state].enter(cycle);
}

struct ipa_cycle *ipa_cycle_start(const struct ipa_setup *setup)
{
    struct ipa_cycle *cycle = mem_alloc(1, sizeof(*cycle));
    cycle->setup = *setup;
    cycle->outbox =
        (struct ipa_outbox){.card = &cycle->setup.card, .trace = setup->trace, .arena = &cycle->arena};
    cycle->patient = setup->memory->failed_deliveries < IPA_PATIENCE;
    run(cycle, READING_CARD);
    return cycle;
}

void ipa_cycle_free(struct ipa_cycle *cycle)
{
    if (!cycle)
        return;
    arena_free(&cycle->arena);
    arena_free(&cycle->message);
    free(cycle);
}

const struct ipa_call *ipa_cycle_call(const struct ipa_cycle *cycle)
{
    return cycle->call.function ? &cycle->call : NULL;
}

void ipa_cycle_sent(struct ipa_cycle *cycle)
{
    const struct ipa_function *function = cycle->call.function;
    cycle->sent = true;
    trace_emit(cycle->setup.trace, (struct trace_event){.from = PARTY_IPA,
                                                        .to = PARTY_EIM,
                                                        .layer = TRACE_ESIPA,
                                                        .name = function->name,
                                                        .bytes = cycle->call.request,
                                                        .type = function->request});
}

void ipa_cycle_answer(struct ipa_cycle *cycle, struct bytes response)
{
    const struct ipa_function *function = cycle->call.function;
    trace_emit(cycle->setup.trace, (struct trace_event){.from = PARTY_EIM,
                                                        .to = PARTY_IPA,
                                                        .layer = TRACE_ESIPA,
                                                        .name = function->name,
                                                        .text = function->response ? NULL : "delivered",
                                                        .bytes = function->response ? response : BYTES_NONE,
                                                        .type = function->response});
    run(cycle, states[cycle->state].answered(cycle, arena_copy(&cycle->message, response)));
}

void ipa_cycle_fail(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause)
{
    run(cycle, states[cycle->state].failed(cycle, failure, cause));
}

enum ipa_outcome ipa_cycle_outcome(const struct ipa_cycle *cycle)
{
    return cycle->outcome;
}

const char *ipa_cycle_reason(const struct ipa_cycle *cycle)
{
    return cycle->reason.text;
}

/* The table of a cycle's states, and what they share. */
#include <stdlib.h>

#include "ipa/cycle_private.h"

enum cycle_state cycle_end(struct ipa_cycle *cycle, enum ipa_outcome outcome, const char *reason)
{
    struct error text; /* the reason may be the cycle's own */
    error_format(&text, "%s", reason);
    cycle->reason = text;
    cycle->outcome = outcome;
    return CYCLE_ENDED;
}

enum cycle_state cycle_make_call(struct ipa_cycle *cycle, const struct ipa_function *function,
                                 const void *request)
{
    struct error error;
    cycle->call.request = der_encode(function->request, &cycle->message, request, &error);
    if (!cycle->call.request.data)
        return cycle_end_visit(cycle, IPA_FAILED, error.text);
    cycle->call.server = &cycle->call.eim->server;
    cycle->call.function = function;
    cycle->call.pause = 0;
    cycle->sent = false;
    return cycle->state;
}

struct ipa_job cycle_job(const struct ipa_cycle *cycle, const struct ipa_eim *eim, struct arena *arena)
{
    return (struct ipa_job){&cycle->setup.card, eim, &cycle->setup.device, cycle->setup.trace, arena};
}

const void *cycle_decode(struct ipa_cycle *cycle, const struct der_type *type, struct bytes response,
                         struct error *error)
{
    /* A damaged command is the card's to report, under its signature. */
    struct der_report report = {.keep_damaged_items = true};
    const void *value = sgp32_decode(type, &cycle->message, response, &report);
    if (!value) {
        *error = report.error;
        return NULL;
    }
    /* One finding for the message: its first note that strict mode would refuse, or else its first. */
    const struct der_note *note = report.notes;
    while (note && note->allowed)
        note = note->next;
    note = note ? note : report.notes;
    return !note || der_tolerate(cycle->setup.trace, PARTY_IPA, PARTY_EIM, NULL, note, error) ? value : NULL;
}

const char *cycle_describe_code(struct ipa_cycle *cycle, const struct der_type *type, const void *response)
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

/* `enter` runs again and again, until it makes a call or leaves its state. */
static const struct {
    enum cycle_state (*enter)(struct ipa_cycle *cycle);
    enum cycle_state (*answered)(struct ipa_cycle *cycle, struct bytes response);
    enum cycle_state (*failed)(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause);
} states[] = {
    [CYCLE_READING_CARD] = {cycle_read_card, NULL, NULL},
    [CYCLE_CHOOSING_EIM] = {cycle_choose_eim, NULL, NULL},
    [CYCLE_SENDING_STORED_RESULT] = {cycle_send_stored_result, cycle_stored_result_answered,
                                     cycle_stored_item_failed},
    [CYCLE_SENDING_NOTIFICATION] = {cycle_send_notification, cycle_notification_answered,
                                    cycle_stored_item_failed},
    [CYCLE_FETCHING_PACKAGE] = {cycle_fetch_package, cycle_package_answered, cycle_fetch_failed},
    [CYCLE_SENDING_NEW_RESULT] = {cycle_send_result, cycle_new_result_answered, cycle_new_result_failed},
    [CYCLE_SENDING_DOWNLOAD_RESULT] = {cycle_send_download_result, cycle_download_result_answered,
                                       cycle_download_result_failed},
    [CYCLE_CONTINUING_DOWNLOAD] = {cycle_continue_download, NULL, NULL},
    [CYCLE_DOWNLOADING] = {cycle_download, cycle_download_answered, cycle_download_failed},
    [CYCLE_POSTING_NOTIFICATION] = {cycle_post_notification, cycle_posting_answered, cycle_posting_failed},
};

static enum trace_layer layer_of(const struct ipa_call *call)
{
    return call->server->party == PARTY_EIM ? TRACE_ESIPA : TRACE_ES9;
}

static void offer_call_to_hook(struct ipa_cycle *cycle)
{
    const struct hook_call call = hook_request(cycle->setup.card.hook, PARTY_IPA, layer_of(&cycle->call),
                                               &cycle->message, cycle->call.request);
    cycle->call.request = call.request;
    if (!call.swallowed)
        return;
    cycle->sent = true;
    cycle->remark = NULL;
    cycle->state = states[cycle->state].answered(cycle, call.response);
    cycle->call.function = NULL;
}

static void run(struct ipa_cycle *cycle, enum cycle_state state)
{
    cycle->call.function = NULL;
    cycle->state = state;
    while (cycle->state != CYCLE_ENDED && !cycle->call.function) {
        cycle->state = states[cycle->state].enter(cycle);
        if (cycle->call.function && hook_is_set(cycle->setup.card.hook))
            offer_call_to_hook(cycle);
    }
    ipa_memory_commit(cycle->setup.memory);
}

struct ipa_cycle *cycle_new(const struct ipa_setup *setup)
{
    struct ipa_cycle *cycle = mem_alloc(1, sizeof(*cycle));
    cycle->setup = *setup;
    cycle->outbox =
        (struct ipa_outbox){.card = &cycle->setup.card, .trace = setup->trace, .arena = &cycle->arena};
    return cycle;
}

struct ipa_cycle *ipa_cycle_start(const struct ipa_setup *setup)
{
    struct ipa_cycle *cycle = cycle_new(setup);
    run(cycle, CYCLE_READING_CARD);
    return cycle;
}

void ipa_cycle_free(struct ipa_cycle *cycle)
{
    if (!cycle)
        return;
    cycle_drop_download(cycle);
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
                                                        .to = cycle->call.server->party,
                                                        .layer = layer_of(&cycle->call),
                                                        .name = function->name,
                                                        .bytes = cycle->call.request,
                                                        .type = function->request});
}

void ipa_cycle_answer(struct ipa_cycle *cycle, struct bytes response)
{
    ipa_cycle_answer_with(cycle, response, NULL);
}

void ipa_cycle_answer_with(struct ipa_cycle *cycle, struct bytes response, const char *remark)
{
    cycle->remark = remark;
    const struct ipa_function *function = cycle->call.function;
    trace_emit(cycle->setup.trace, (struct trace_event){.from = cycle->call.server->party,
                                                        .to = PARTY_IPA,
                                                        .layer = layer_of(&cycle->call),
                                                        .name = function->name,
                                                        .text = function->response ? remark : "delivered",
                                                        .bytes = function->response ? response : BYTES_NONE,
                                                        .type = function->response});
    const struct bytes read =
        hook_response(cycle->setup.card.hook, PARTY_IPA, layer_of(&cycle->call), &cycle->message,
                      cycle->call.request, arena_copy(&cycle->message, response));
    run(cycle, states[cycle->state].answered(cycle, read));
}

void ipa_cycle_fail(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause)
{
    run(cycle, states[cycle->state].failed(cycle, failure, cause));
}

void ipa_cycle_abort(struct ipa_cycle *cycle, const char *cause)
{
    if (cycle->state != CYCLE_ENDED)
        run(cycle, cycle_end(cycle, IPA_FAILED, cause));
}

enum ipa_outcome ipa_cycle_outcome(const struct ipa_cycle *cycle)
{
    return cycle->outcome;
}

bool ipa_cycle_left_notifications(const struct ipa_cycle *cycle)
{
    return cycle->notifications_wait;
}

const char *ipa_cycle_reason(const struct ipa_cycle *cycle)
{
    return cycle->reason.text;
}

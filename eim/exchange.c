/* The life of one call: its transaction, its events and its outcome. */
#include "eim/exchange.h"

#include <inttypes.h>
#include <string.h>

struct eim_event {
    struct eim_event *next;
    struct trace_event event;
};

void eim_exchange_init(struct eim_exchange *exchange, struct eim *eim)
{
    *exchange = (struct eim_exchange){
        .eim = eim, .store = eim->store, .arena = &exchange->memory, .events_end = &exchange->events};
}

void eim_begin(struct eim_exchange *exchange, struct eim *eim)
{
    eim_expire_due(eim);
    eim_exchange_init(exchange, eim);
}

void eim_end(struct eim_exchange *exchange)
{
    arena_free(&exchange->memory);
}

struct bytes eim_exchange_eid(const struct eim_exchange *exchange)
{
    return exchange->device ? exchange->device->eid : exchange->subject;
}

void eim_note(struct eim_exchange *exchange, enum trace_layer layer, enum party about, const char *name,
              const char *format, ...)
{
    if (layer != TRACE_FINDING && !trace_wants(exchange->eim->trace, layer))
        return;
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    struct eim_event *held = ARENA_NEW(exchange->arena, struct eim_event);
    held->event = (struct trace_event){.from = PARTY_EIM,
                                       .to = about,
                                       .layer = layer,
                                       .name = name,
                                       .text = arena_text(exchange->arena, buf_bytes(&text)),
                                       .eid = eim_exchange_eid(exchange)};
    *exchange->events_end = held;
    exchange->events_end = &held->next;
    buf_free(&text);
}

void eim_mark_deviation(struct eim_exchange *exchange)
{
    if (exchange->deviation)
        return;
    exchange->deviation = exchange->events;
    while (exchange->deviation->next)
        exchange->deviation = exchange->deviation->next;
}

bool eim_refuse_deviation(struct eim_exchange *exchange, struct error *reason)
{
    struct eim *eim = exchange->eim;
    if (!exchange->deviation || !trace_is_strict(eim->trace) || store_failed(exchange->store))
        return false;
    const struct trace_event *finding = &exchange->deviation->event;
    store_roll_back(exchange->store);
    eim->counts.findings++;
    trace_emit(eim->trace, *finding);
    trace_word_refusal(reason, finding->name, finding->text);
    trace_state(eim->trace, PARTY_EIM, "request-refused", "%s", reason->text);
    return true;
}

bool eim_commit(struct eim_exchange *exchange, struct error *error)
{
    struct eim *eim = exchange->eim;
    if (exchange->device)
        eim_device_save(exchange, exchange->device);
    const bool writes = store_changed(eim->store);
    struct error cause;
    if (!store_commit(eim->store, &cause)) {
        eim->counts.commits_failed++;
        eim->store_in_doubt = true;
        trace_state(eim->trace, PARTY_EIM, "commit-failed", "%s", cause.text);
        return error_set(error, "%s", cause.text);
    }
    eim->counts.commits += writes;
    eim->store_in_doubt = eim->store_in_doubt && !writes;
    if (exchange->device && exchange->polled)
        eim_device_keep_presence(eim, exchange->device);
    for (struct eim_event *held = exchange->events; held; held = held->next) {
        if (!held->event.eid.data && exchange->device)
            held->event.eid = exchange->device->eid;
        eim->counts.findings += held->event.layer == TRACE_FINDING;
        trace_emit(eim->trace, held->event);
    }
    return true;
}

void eim_refuse(struct eim_exchange *exchange, enum eim_failure_kind kind, const char *format, ...)
{
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    exchange->refused = true;
    exchange->failure.kind = kind;
    error_format(&exchange->failure.error, "%s", buf_text(&text));
    buf_free(&text);
}

bool eim_require_device(struct eim_exchange *exchange, struct bytes eid)
{
    if (!eid_is_well_formed(eid)) {
        eim_refuse(exchange, EIM_INVALID, "an EID has 32 decimal digits");
        return false;
    }
    exchange->device = eim_device_find(exchange, eid);
    if (!exchange->device)
        eim_refuse(exchange, EIM_NOT_FOUND, "EID %s is not registered", eid_text(eid).text);
    return exchange->device != NULL;
}

struct eim_operation *eim_require_operation(struct eim_exchange *exchange, uint64_t id)
{
    struct eim_operation *operation = eim_operation_by_id(exchange, (int64_t)id);
    if (!operation)
        eim_refuse(exchange, EIM_NOT_FOUND, "there is no operation %" PRIu64, id);
    return operation;
}

/* A refusal may rest on a read that failed, so the store's failure outranks it. */
bool eim_conclude(struct eim_exchange *exchange, struct eim_failure *failure)
{
    if (exchange->refused && !store_failed(exchange->store)) {
        store_roll_back(exchange->store);
    } else if (!eim_commit(exchange, &exchange->failure.error)) {
        exchange->refused = true;
        exchange->failure.kind = EIM_STORAGE;
    }
    if (exchange->refused && failure)
        *failure = exchange->failure;
    eim_end(exchange);
    return !exchange->refused;
}

json_t *eim_conclude_with(struct eim_exchange *exchange, json_t *json, struct eim_failure *failure)
{
    if (eim_conclude(exchange, failure))
        return json;
    json_decref(json);
    return NULL;
}

void eim_acknowledge(struct eim_exchange *exchange, int64_t seq_number)
{
    if (exchange->acknowledged_count == exchange->acknowledged_capacity) {
        exchange->acknowledged_capacity = 2 * exchange->acknowledged_capacity + 4;
        int64_t *grown = ARENA_ARRAY(exchange->arena, int64_t, exchange->acknowledged_capacity);
        if (exchange->acknowledged_count)
            memcpy(grown, exchange->acknowledged, exchange->acknowledged_count * sizeof(*grown));
        exchange->acknowledged = grown;
    }
    exchange->acknowledged[exchange->acknowledged_count++] = seq_number;
}

/* The record of what has arrived at the lab's servers and card. */
#include <string.h>

#include "lab/check/ipa/stand.h"

static const char *const place_names[] = {
    [AT_EIM] = "the eIM",     [AT_MOVED_EIM] = "the eIM's new address",
    [AT_SMDP] = "the SM-DP+", [AT_SMDS] = "the SM-DS",
    [AT_CARD] = "the card",   [AT_CONTACTS] = "the card",
};

static json_t *decode(struct stand *stand, const struct der_type *type, struct bytes message)
{
    const void *value = type ? der_decode(type, stand->arena, message, NULL) : NULL;
    return value ? check_keep(stand->check, der_to_json(type, value, DER_JSON_PRINTED)) : NULL;
}

struct arrival *stand_record(struct stand *stand, enum stand_place at, const char *function,
                             const struct der_type *type, struct bytes request)
{
    struct arrival *arrival =
        ARENA_VALUE(stand->arena, struct arrival, .number = ++stand->count, .at = at, .function = function,
                    .type = type, .request = arena_copy(stand->arena, request));
    arrival->json = decode(stand, type, arrival->request);
    *(stand->last ? &stand->last->next : &stand->first) = arrival;
    stand->last = arrival;
    /* A modem goes on sending STATUS when nothing happens. */
    if (at != AT_CONTACTS || strcmp(function, "STATUS") != 0)
        stand->last_activity = stand->clock.now;
    return arrival;
}

void stand_record_response(struct stand *stand, struct arrival *arrival, const struct der_type *type,
                           struct bytes response)
{
    arrival->response_type = type;
    arrival->response = arena_copy(stand->arena, response);
    arrival->answer = decode(stand, type, arrival->response);
}

/* ES10 events are the card's own, and APDU events are made at its contacts. */
static void read_event(void *context, const struct trace_event *event)
{
    struct stand *stand = context;
    const enum stand_place at = event->layer == TRACE_ES10 ? AT_CARD : AT_CONTACTS;
    if (event->to == PARTY_EUICC || strcmp(event->name, "ATR") == 0) {
        stand_record(stand, at, arena_text(stand->arena, bytes_of_text(event->name)), event->type,
                     event->bytes);
        stand->unanswered[at == AT_CARD] = stand->last;
    } else if (stand->unanswered[at == AT_CARD]) {
        stand_record_response(stand, stand->unanswered[at == AT_CARD], event->type, event->bytes);
        stand->unanswered[at == AT_CARD] = NULL;
    }
}

void stand_start_record(struct stand *stand)
{
    stand->reader = (struct trace_reader){
        .layers = TRACE_BIT(TRACE_ES10) | TRACE_BIT(TRACE_APDU), .read = read_event, .context = stand};
    trace_subscribe(&stand->trace, &stand->reader);
}

/* Searching */

size_t stand_mark(const struct check *check)
{
    return stand_of(check)->count;
}

const struct arrival *stand_find(const struct check *check, size_t mark, enum stand_place at,
                                 const char *function)
{
    const struct arrival *arrival = stand_of(check)->first;
    while (arrival && (arrival->number <= mark || arrival->at != at ||
                       (function && strcmp(arrival->function, function) != 0)))
        arrival = arrival->next;
    return arrival;
}

size_t stand_count(const struct check *check, size_t mark, enum stand_place at, const char *function)
{
    size_t count = 0;
    for (const struct arrival *found; (found = stand_find(check, mark, at, function)); mark = found->number)
        count++;
    return count;
}

bool stand_holds(struct bytes message, struct bytes part)
{
    for (size_t i = 0; part.len && i + part.len <= message.len; i++)
        if (memcmp(message.data + i, part.data, part.len) == 0)
            return true;
    return false;
}

const struct arrival *stand_find_bytes(const struct check *check, size_t mark, struct bytes bytes, bool taken)
{
    const struct arrival *arrival = stand_of(check)->first;
    while (arrival && (arrival->number <= mark || arrival->at >= STAND_SERVER_COUNT ||
                       (taken && !arrival->taken) || !stand_holds(arrival->request, bytes)))
        arrival = arrival->next;
    return arrival;
}

json_t *stand_deep(const json_t *json, const char *name)
{
    json_t *found = json_object_get(json, name);
    for (size_t i = 0; !found && i < json_array_size(json); i++)
        found = stand_deep(json_array_get(json, i), name);
    /* jansson's iterators take no const. */
    for (void *at = json_object_iter((json_t *)json); !found && at;
         at = json_object_iter_next((json_t *)json, at))
        found = stand_deep(json_object_iter_value(at), name);
    return found;
}

struct bytes stand_hex(struct check *check, const json_t *text)
{
    return json_is_string(text)
               ? text_hex_to_bytes(check_arena(check), bytes_of_text(json_string_value(text)), NULL)
               : BYTES_NONE;
}

/* Expectations */

void stand_show(struct check *check, const struct arrival *arrival)
{
    check_show(check, arrival->type, arrival->request);
    if (arrival->type && !arrival->json) {
        struct der_report report = {0};
        if (!sgp32_decode(arrival->type, check_arena(check), arrival->request, &report))
            check_fail(check, arrival->function, arrival->type->name, "%s", report.error.text);
    }
}

static const char *describe(struct check *check, enum stand_place at, const char *function)
{
    return arena_printf(check_arena(check), "%s at %s", function ? function : "a request", place_names[at]);
}

const struct arrival *stand_expect(struct check *check, size_t mark, enum stand_place at,
                                   const char *function)
{
    const struct arrival *arrival = stand_find(check, mark, at, function);
    if (!arrival) {
        check_show(check, NULL, BYTES_NONE);
        check_fail(check, describe(check, at, function), "one", "none came%s",
                   stand_find(check, 0, at, function) ? " at this point" : "");
    }
    stand_show(check, arrival);
    return arrival;
}

void stand_expect_none(struct check *check, size_t mark, enum stand_place at, const char *function,
                       const char *when)
{
    const struct arrival *arrival = stand_find(check, mark, at, function);
    if (!arrival)
        return;
    check_show(check, arrival->type, arrival->request);
    check_fail(check, arena_printf(check_arena(check), "%s %s", describe(check, at, function), when), "none",
               "%s came", arrival->function);
}

static const char *text_of(struct check *check, const json_t *json)
{
    struct buf text = {0};
    if (json)
        document_write(&text, json, JSON_ENCODE_ANY);
    const char *copy = json ? arena_text(check_arena(check), buf_bytes(&text)) : "(absent)";
    buf_free(&text);
    return copy;
}

void stand_expect_equal(struct check *check, const char *what, const json_t *actual, const json_t *expected)
{
    CHECK_THAT(check, json_equal(actual, expected), what, text_of(check, expected), "%s",
               text_of(check, actual));
}

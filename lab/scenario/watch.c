#include "lab/scenario/watch.h"

#include <string.h>

#include "core/wire/wire.h"
#include "lab/input/validate.h"
#include "lab/scenario/match.h"

/* APDUs and packets are many, and costly to describe: a pattern sees them only if it names their layer. */
static uint32_t layers_of(const json_t *pattern)
{
    const char *name = document_string(pattern, "layer");
    int64_t layer = 0;
    if (name && text_value_of(trace_layer_names, name, &layer))
        return TRACE_BIT(layer);
    return TRACE_ALL & ~(TRACE_BIT(TRACE_APDU) | TRACE_BIT(TRACE_NETWORK));
}

static bool is_named(const json_t *pattern, const char *key, const char *actual)
{
    const char *wanted = document_string(pattern, key);
    return !wanted || strcmp(wanted, actual) == 0;
}

static bool message_matches(const json_t *expected, const struct trace_event *event)
{
    struct arena arena = {0};
    const void *value = event->type ? der_decode(event->type, &arena, event->bytes, NULL) : NULL;
    json_t *actual = value ? der_to_json(event->type, value, DER_JSON_PRINTED) : NULL;
    const bool matches = actual && match(expected, actual, NULL, NULL);
    json_decref(actual);
    arena_free(&arena);
    return matches;
}

static bool holds_bytes(const json_t *pattern, struct bytes message)
{
    struct arena arena = {0};
    const struct bytes part = validated_hex(&arena, pattern, "bytes");
    while (message.len && !bytes_starts_with(message, part))
        message = bytes_from(message, 1);
    const bool holds = bytes_starts_with(message, part);
    arena_free(&arena);
    return holds;
}

static bool event_matches(const json_t *pattern, const struct trace_event *event)
{
    if (!is_named(pattern, "name", event->name) || !(layers_of(pattern) & TRACE_BIT(event->layer)) ||
        !is_named(pattern, "from", text_name_of(party_names, event->from)) ||
        !is_named(pattern, "to", text_name_of(party_names, event->to)))
        return false;
    const char *text = document_string(pattern, "text");
    const json_t *message = json_object_get(pattern, "message");
    return (!text || (event->text && strstr(event->text, text))) && holds_bytes(pattern, event->bytes) &&
           (!message || message_matches(message, event));
}

static void read_event(void *context, const struct trace_event *event)
{
    const struct watches *watches = context;
    for (struct watch *watch = watches->items; watch < watches->items + watches->count; watch++) {
        if (!watch->active)
            continue;
        const json_t *sequence = json_object_get(watch->expectation, "sequence");
        const json_t *pattern =
            sequence ? json_array_get(sequence, watch->seen) : json_object_get(watch->expectation, "trace");
        if (!pattern || !event_matches(pattern, event))
            continue;
        watch->seen++;
        if (watch->expectation == watches->awaited)
            loop_stop(watches->loop);
    }
}

const json_t *watches_expectation_of(const json_t *step)
{
    return json_object_get(step, json_object_get(step, "wait") ? "until" : "expect");
}

void watches_start(struct watches *watches, const json_t *steps, struct arena *arena, struct trace *trace)
{
    *watches = (struct watches){
        .reader = {.read = read_event, .context = watches},
        .items = ARENA_ARRAY(arena, struct watch, json_array_size(steps)),
    };
    for (size_t i = 0; i < json_array_size(steps); i++) {
        const json_t *expectation = watches_expectation_of(json_array_get(steps, i));
        const json_t *single = json_object_get(expectation, "trace");
        const json_t *sequence = json_object_get(expectation, "sequence");
        if (!single && !sequence)
            continue;
        watches->items[watches->count++] =
            (struct watch){expectation, !json_object_get(expectation, "since"), 0};
        watches->reader.layers |= single ? layers_of(single) : 0;
        for (size_t k = 0; k < json_array_size(sequence); k++)
            watches->reader.layers |= layers_of(json_array_get(sequence, k));
    }
    trace_subscribe(trace, &watches->reader);
}

void watches_mark(struct watches *watches, const char *label)
{
    for (size_t i = 0; i < watches->count; i++) {
        const char *since = document_string(watches->items[i].expectation, "since");
        if (since && strcmp(since, label) == 0)
            watches->items[i].active = true;
    }
}

void watches_end(struct watches *watches, const json_t *step)
{
    for (size_t i = 0; i < watches->count; i++)
        if (watches->items[i].expectation == watches_expectation_of(step))
            watches->items[i].active = false;
}

size_t watches_seen(const struct watches *watches, const json_t *expectation)
{
    for (size_t i = 0; i < watches->count; i++)
        if (watches->items[i].expectation == expectation)
            return watches->items[i].seen;
    return 0;
}

#include "lab/console/idle.h"

#include <string.h>

static bool is_named(const struct trace_event *event, enum trace_layer layer, const char *name)
{
    return event->layer == layer && strcmp(event->name, name) == 0;
}

static bool is_plumbing(const struct trace_event *event)
{
    return event->layer == TRACE_APDU || event->layer == TRACE_TOOLKIT || event->layer == TRACE_NETWORK;
}

static bool is_empty_answer(const struct trace_event *event)
{
    if (!is_named(event, TRACE_ESIPA, "GetEimPackage") || event->from != PARTY_EIM)
        return false;
    struct arena arena = {0};
    const struct sgp32_get_eim_package_response *response =
        DER_DECODE(sgp32_get_eim_package_response, &arena, event->bytes, NULL);
    const bool empty = response && response->eim_package_error.present &&
                       response->eim_package_error.value == SGP32_EIM_PACKAGE_ERROR_NO_EIM_PACKAGE_AVAILABLE;
    arena_free(&arena);
    return empty;
}

static bool is_routine(const struct trace_event *event)
{
    if (event->layer == TRACE_ESIPA)
        return event->from == PARTY_IPA ? is_named(event, TRACE_ESIPA, "GetEimPackage")
                                        : is_empty_answer(event);
    return event->layer != TRACE_STATE && event->layer != TRACE_FINDING && event->layer != TRACE_ES9;
}

static bool follows_closely(const struct journal_entry *earlier, const struct journal_entry *later)
{
    return earlier && later->event.time - earlier->event.time < IDLE_SETTLING_TIME;
}

/* With the timer's expiry that began it. */
static void mark_poll(const struct journal_entry *end)
{
    struct journal_entry *start = end->earlier;
    while (start && is_routine(&start->event))
        start = start->earlier;
    if (!start || !is_named(&start->event, TRACE_STATE, "poll-started"))
        return;
    struct journal_entry *first = start;
    while (follows_closely(first->earlier, start) && is_plumbing(&first->earlier->event))
        first = first->earlier;
    for (; first; first = first->later)
        first->idle = true;
}

void idle_mark(struct journal_entry *last)
{
    if (last && is_named(&last->event, TRACE_STATE, "poll-finished"))
        mark_poll(last);
    else if (last && is_plumbing(&last->event)) /* such as arming the timer for the next */
        last->idle = follows_closely(last->earlier, last) && last->earlier->idle;
}

void idle_mark_served(struct journal_entry *last)
{
    if (last && last->earlier && is_named(&last->earlier->event, TRACE_ESIPA, "GetEimPackage") &&
        is_empty_answer(&last->event))
        last->earlier->idle = last->idle = true;
}

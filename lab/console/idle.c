#include "lab/console/idle.h"

#include <string.h>

/* How many entries, of all devices, are searched. */
enum {
    POLL_REACH = 40000,
    NEIGHBOUR_REACH = 64,
};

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

/* Back through the entries of one device. */
struct search {
    struct journal_walk walk;
    struct bytes eid;
    size_t reach;
};

static struct journal_entry *earlier(struct search *search)
{
    for (; search->reach; search->reach--) {
        struct journal_entry *entry = journal_take(&search->walk, true);
        if (!entry || bytes_equal(entry->event.eid, search->eid))
            return entry;
    }
    return NULL;
}

/* With the timer's expiry that began it. */
static void mark_poll(struct search search, struct journal_entry *end)
{
    struct search probe = search;
    const struct journal_entry *start = earlier(&probe);
    while (start && is_routine(&start->event))
        start = earlier(&probe);
    if (!start || !is_named(&start->event, TRACE_STATE, "poll-started"))
        return;
    for (struct journal_entry *entry = end; entry && entry->id >= start->id; entry = earlier(&search))
        entry->idle = true;
    probe.reach = NEIGHBOUR_REACH;
    for (struct journal_entry *entry = earlier(&probe);
         entry && !entry->idle && is_plumbing(&entry->event) &&
         start->event.time - entry->event.time < IDLE_SETTLING_TIME;
         entry = earlier(&probe))
        entry->idle = true;
}

void idle_mark(struct journal *journal)
{
    struct search search = {journal_between(journal, 0, UINT64_MAX), BYTES_NONE, NEIGHBOUR_REACH};
    struct journal_entry *last = journal_take(&search.walk, true);
    if (!last || !last->event.eid.data)
        return;
    search.eid = last->event.eid;
    if (is_named(&last->event, TRACE_STATE, "poll-finished")) {
        search.reach = POLL_REACH;
        mark_poll(search, last);
    } else if (is_plumbing(&last->event)) { /* such as arming the timer for the next */
        const struct journal_entry *before = earlier(&search);
        last->idle = before && before->idle && last->event.time - before->event.time < IDLE_SETTLING_TIME;
    }
}

void idle_mark_served(struct journal *journal)
{
    struct search search = {journal_between(journal, 0, UINT64_MAX), BYTES_NONE, NEIGHBOUR_REACH};
    struct journal_entry *answer = journal_take(&search.walk, true);
    if (!answer || !answer->event.eid.data || !is_empty_answer(&answer->event))
        return;
    search.eid = answer->event.eid;
    struct journal_entry *request = earlier(&search);
    if (request && is_named(&request->event, TRACE_ESIPA, "GetEimPackage"))
        request->idle = answer->idle = true;
}

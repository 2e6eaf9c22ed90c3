/* The events of an SM-DS (SGP.32 3.9.2). The first takes the place of the operation's trigger, and the others
 * become operations of their own. */
#include <inttypes.h>

#include "core/wire/wire.h"
#include "eim/download.h"

enum {
    MAX_EVENTS = 32 /* the rest stay at the SM-DS */
};

typedef struct sgp32_profile_download_trigger_request trigger;

/* NULL if the event cannot be put as an activation code. */
static trigger *trigger_for(struct eim_exchange *exchange, const struct sgp22_event_entries *event)
{
    struct arena *arena = exchange->arena;
    const char *address = arena_text(arena, event->rsp_server_address);
    const struct bytes text =
        bytes_of_text(arena_printf(arena, "1$%s$%s", address, arena_text(arena, event->event_id)));
    struct activation_code code;
    if (activation_code_parse(arena, text, &code, NULL) &&
        bytes_equal(bytes_of_text(code.address), event->rsp_server_address) &&
        bytes_equal(bytes_of_text(code.matching_id), event->event_id))
        return ARENA_VALUE(arena, trigger,
                           .profile_download_data = ARENA_VALUE(arena, struct sgp32_profile_download_data,
                                                                .activation_code = text));
    EIM_FINDING(exchange, PARTY_SMDS, "bad-event",
                "the event at \"%s\" is passed over: its address and eventId make no activation code",
                address);
    return NULL;
}

const trigger *eim_take_events(struct eim_step *step, const struct sgp22_authenticate_client_ok_es11 *found)
{
    struct eim_exchange *exchange = step->exchange;
    struct eim_operation *operation = step->operation;
    const size_t count = found->event_entries->count;
    trigger *first = NULL;
    EIM_STATE(exchange, "events-retrieved", "#%" PRId64 " %zu at %s", operation->row.id, count,
              eim_step_server(step));
    for (size_t i = 0; i < count && i < MAX_EVENTS; i++) {
        trigger *next = trigger_for(exchange, &found->event_entries->items[i]);
        if (!first)
            first = next;
        else if (next && !operation->own && /* else an SM-DS that leads to itself would fill the queue */
                 !bytes_equal(next->profile_download_data->activation_code,
                              first->profile_download_data->activation_code))
            eim_queue_event(exchange, operation, next);
    }
    if (first) {
        first->eim_transaction_id = operation->transaction_id;
        if (eim_replace_trigger(exchange, operation, first))
            return first;
    }
    step->failure = arena_printf(exchange->arena, "%s has no%s event for the card", eim_step_server(step),
                                 count ? " usable" : "");
    return NULL;
}

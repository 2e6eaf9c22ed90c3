/* The events of the SM-DS (SGP.22 3.6.1, 3.6.3). */
#include <inttypes.h>

#include "smdp/task.h"

bool smdp_add_event(struct smdp_task *task, struct smdp_event_record *event)
{
    if (smdp_find(task, &smdp_events, "WHERE eid = ?1 AND event_id = ?2",
                  STORE_VALUES(STORE_BLOB(event->eid), STORE_TEXT(event->event_id))))
        return SMDP_REFUSE(task, SMDP_CONFLICT, "EID %s has an event with that ID",
                           eid_text(event->eid).text);
    event->registered_at = task->now;
    smdp_save(task, &smdp_events, event);
    SMDS_STATE(task, "event-registered", "event %" PRId64 " sends EID %s to %s", event->id,
               eid_text(event->eid).text, event->address);
    return true;
}

static void remove_event(struct smdp_task *task, const struct smdp_event_record *event)
{
    store_write(task->store, "DELETE FROM events WHERE id = ?1", STORE_VALUES(STORE_INT(event->id)));
    SMDS_STATE(task, "event-deleted", "event %" PRId64 " of EID %s", event->id, eid_text(event->eid).text);
}

void smdp_remove_events_of(struct smdp_task *task, const struct smdp_order_record *order)
{
    const struct smdp_event_record *event =
        smdp_find(task, &smdp_events, "WHERE order_id = ?1", STORE_VALUES(STORE_INT(order->id)));
    if (event)
        remove_event(task, event);
}

static bool check_event(struct smdp_task *task, const struct smdp_event *event)
{
    const struct bytes id = bytes_of_text(event->event_id);
    if (!eid_is_well_formed(event->eid))
        return SMDP_REFUSE(task, SMDP_INVALID, "an EID has 32 decimal digits");
    if (id.len == 0 || id.len > ACTIVATION_CODE_MAX_LEN || !activation_code_is_matching_id(id))
        return SMDP_REFUSE(task, SMDP_INVALID, "an event ID has 1 to %d of A to Z, 0 to 9 and the hyphen",
                           ACTIVATION_CODE_MAX_LEN);
    if (!activation_code_is_address(bytes_of_text(event->address)))
        return SMDP_REFUSE(task, SMDP_INVALID, "an event's address is a host name, with or without a port");
    return task->smdp->config.ds.address || SMDP_REFUSE(task, SMDP_CONFLICT, "this server has no SM-DS");
}

uint64_t smdp_register_event(struct smdp *smdp, const struct smdp_event *event, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    struct smdp_event_record record = {
        .eid = event->eid, .event_id = event->event_id, .address = event->address};
    const bool added = check_event(&task, event) && smdp_add_event(&task, &record);
    return smdp_conclude(&task, failure) && added ? (uint64_t)record.id : 0;
}

const struct smdp_event_record *smdp_require_event(struct smdp_task *task, uint64_t id)
{
    const struct smdp_event_record *event =
        smdp_find(task, &smdp_events, "WHERE id = ?1", STORE_VALUES(STORE_INT(id)));
    if (!event)
        smdp_refuse(task, SMDP_NOT_FOUND, "there is no event %" PRIu64, id);
    return event;
}

bool smdp_delete_event(struct smdp *smdp, uint64_t id, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    const struct smdp_event_record *event = smdp_require_event(&task, id);
    if (event)
        remove_event(&task, event);
    return smdp_conclude(&task, failure);
}

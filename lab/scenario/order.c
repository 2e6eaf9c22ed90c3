#include "lab/scenario/order.h"

#include "lab/input/package.h"
#include "lab/input/validate.h"

bool order_read(struct arena *arena, const json_t *step, const char *eid, struct smdp_order *order,
                struct error *error)
{
    json_t *json = mem_required(json_copy(json_object_get(step, "order")));
    const char *matching_id = document_string(json, "matchingId");
    const bool needs_eid = validated_boolean(json, "smds", false) || (matching_id && !*matching_id);
    if (needs_eid && !json_object_get(json, "eid"))
        document_set(json, "eid", json_string(eid));
    const bool ok = smdp_order_parse(arena, json, "order", order, error);
    json_decref(json);
    return ok;
}

static bool failed(struct run *run, const struct smdp_failure *failure)
{
    run->error = failure->error;
    return false;
}

bool order_place(struct run *run, const json_t *step)
{
    struct smdp_order order;
    struct smdp_failure failure;
    if (!order_read(&run->arena, step, eid_text(BYTES_OF(run->device.card.eid)).text, &order, &run->error))
        return false;
    const struct bytes package = validated_hex(&run->arena, step, LOADED_PACKAGE);
    if (package.data) {
        order.profile = arena_printf(&run->arena, "package-%zu", run->operation_count + 1);
        if (!smdp_add_profile(run->world.smdp, order.profile, package, &failure))
            return failed(run, &failure);
    }
    const uint64_t id = smdp_place_order(run->world.smdp, &order, &failure);
    if (id == 0)
        return failed(run, &failure);
    run->operations[run->operation_count++] =
        (struct run_operation){.label = document_string(step, "as"), .id = id, .is_order = true};
    return true;
}

json_t *order_view(struct run *run, const char *label)
{
    struct smdp_failure failure;
    json_t *view = smdp_order_json(run->world.smdp, run_find_operation(run, label)->id, false, &failure);
    return view || failed(run, &failure) ? view : NULL;
}

json_t *order_view_server(struct run *run, const char *unused)
{
    (void)unused;
    const struct smdp_page all = {.limit = SMDP_MAX_PAGE};
    struct smdp_failure failure;
    json_t *notifications = smdp_list_notifications(run->world.smdp, BYTES_NONE, all, &failure);
    json_t *events = notifications ? smdp_list_events(run->world.smdp, BYTES_NONE, all, &failure) : NULL;
    json_t *view = NULL;
    if (events || failed(run, &failure))
        view = mem_required(json_pack("{s:O, s:O}", "notifications", json_object_get(notifications, "items"),
                                      "events", json_object_get(events, "items")));
    json_decref(notifications);
    json_decref(events);
    return view;
}

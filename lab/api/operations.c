/* Operations: queueing, following and cancelling them. */
#include <inttypes.h>

#include "lab/api/call.h"

#define LONGEST_EXPIRY DAYS(36500)

static bool read_expiry(const json_t *value, millis *duration, struct error *error)
{
    const json_int_t seconds = json_integer_value(value);
    if (json_is_string(value) && !clock_parse_duration(json_string_value(value), duration, error))
        return error_wrap(error, "expiresIn");
    if (seconds > 0 && seconds <= LONGEST_EXPIRY / SECONDS(1))
        *duration = SECONDS(seconds);
    return *duration > 0 || error_set(error, "expiresIn: expected seconds, or a duration such as \"2h\", "
                                             "above 0 and up to 100 years");
}

/* Leaves the order alone in `body`. */
static bool take_options(json_t *body, struct eim_queue_options *options, struct error *error)
{
    const json_t *expiry = json_object_get(body, "expiresIn");
    const json_t *force = json_object_get(body, "force");
    if (expiry && !read_expiry(expiry, &options->expires_in, error))
        return false;
    if (force && !json_is_boolean(force))
        return error_set(error, "force: expected true or false");
    options->force = json_is_true(force);
    (void)json_object_del(body, "expiresIn");
    (void)json_object_del(body, "force");
    return true;
}

static bool answer_change(struct api_call *call, uint64_t id)
{
    return api_answer_change(call, eim_operation_json(call->api->eim, id, NULL), "id",
                             json_integer((json_int_t)id));
}

bool api_queue_operation(struct api_call *call)
{
    struct eim_queue_options options = {0};
    struct eim_order order;
    if (!take_options(call->body.root, &options, &call->error) ||
        !eim_order_parse(&call->arena, call->body.root, "order", &order, &call->error))
        return api_refuse(call, API_UNPROCESSABLE);
    struct eim_failure failure;
    const uint64_t id = eim_queue(call->api->eim, call->eid, &order, options, &failure);
    if (!id)
        return api_eim_failed(call, &failure);
    api_created(call, arena_printf(&call->arena, "/api/v1/operations/%" PRIu64, id));
    return answer_change(call, id);
}

bool api_list_operations(struct api_call *call)
{
    struct eim_page page;
    int64_t state = EIM_STATE_COUNT;
    if (!api_query_eid(call) || !api_query_choice(call, "state", eim_operation_state_names, &state) ||
        !api_query_page(call, &page))
        return false;
    const struct eim_operation_filter filter = {call->eid, state != EIM_STATE_COUNT,
                                                (enum eim_operation_state)state};
    struct eim_failure failure;
    return api_answer(call, eim_list_operations(call->api->eim, filter, page, &failure), &failure);
}

bool api_get_operation(struct api_call *call)
{
    struct eim_failure failure;
    return api_answer(call, eim_operation_json(call->api->eim, call->id, &failure), &failure);
}

bool api_cancel_operation(struct api_call *call)
{
    struct eim_failure failure;
    return eim_cancel(call->api->eim, call->id, &failure) ? answer_change(call, call->id)
                                                          : api_eim_failed(call, &failure);
}

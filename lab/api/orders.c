/* The SM-DP+'s orders, and the notifications that tell what became of them. */
#include <inttypes.h>

#include "lab/api/call.h"

static bool answer_change(struct api_call *call, uint64_t id)
{
    return api_answer_change(call, smdp_order_json(call->api->smdp, id, false, NULL), "id",
                             json_integer((json_int_t)id));
}

bool api_place_order(struct api_call *call)
{
    struct smdp_order order;
    if (!smdp_order_parse(&call->arena, call->body.root, "order", &order, &call->error))
        return api_refuse(call, API_UNPROCESSABLE);
    struct smdp_failure failure;
    const uint64_t id = smdp_place_order(call->api->smdp, &order, &failure);
    if (!id)
        return api_smdp_failed(call, &failure);
    api_created(call, arena_printf(&call->arena, "/api/v1/smdp/orders/%" PRIu64, id));
    return answer_change(call, id);
}

bool api_list_orders(struct api_call *call)
{
    struct smdp_page page;
    int64_t state = SMDP_STATE_COUNT;
    if (!api_query_eid(call) || !api_query_choice(call, "state", smdp_order_state_names, &state) ||
        !api_query_smdp_page(call, &page))
        return false;
    const struct smdp_order_filter filter = {call->eid, state != SMDP_STATE_COUNT,
                                             (enum smdp_order_state)state};
    struct smdp_failure failure;
    return api_smdp_answer(call, smdp_list_orders(call->api->smdp, filter, page, &failure), &failure);
}

bool api_get_order(struct api_call *call)
{
    bool with_keys = false;
    struct smdp_failure failure;
    return api_query_flag(call, "keys", &with_keys) &&
           api_smdp_answer(call, smdp_order_json(call->api->smdp, call->id, with_keys, &failure), &failure);
}

bool api_release_order(struct api_call *call)
{
    struct smdp_failure failure;
    return smdp_release_order(call->api->smdp, call->id, &failure) ? answer_change(call, call->id)
                                                                   : api_smdp_failed(call, &failure);
}

bool api_cancel_order(struct api_call *call)
{
    struct smdp_failure failure;
    return smdp_cancel_order(call->api->smdp, call->id, &failure) ? answer_change(call, call->id)
                                                                  : api_smdp_failed(call, &failure);
}

bool api_list_smdp_notifications(struct api_call *call)
{
    struct smdp_page page;
    struct smdp_failure failure;
    return api_query_eid(call) && api_query_smdp_page(call, &page) &&
           api_smdp_answer(call, smdp_list_notifications(call->api->smdp, call->eid, page, &failure),
                           &failure);
}

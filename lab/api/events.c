/* The SM-DS's events. */
#include <inttypes.h>

#include "lab/api/call.h"

static bool read_text(struct api_call *call, const char *key, const char **text)
{
    *text = document_string(call->body.root, key);
    return *text || api_fail(call, API_UNPROCESSABLE, "%s: expected text in quotes", key);
}

bool api_register_event(struct api_call *call)
{
    const char *eid = NULL;
    struct smdp_event event = {0};
    if (!read_text(call, "eid", &eid) || !read_text(call, "eventId", &event.event_id) ||
        !read_text(call, "rspServerAddress", &event.address))
        return false;
    event.eid = api_parse_eid(&call->arena, eid, &call->error);
    if (!event.eid.data) {
        error_prefix(&call->error, "eid");
        return api_refuse(call, API_UNPROCESSABLE);
    }
    struct smdp_failure failure;
    const uint64_t id = smdp_register_event(call->api->smdp, &event, &failure);
    if (!id)
        return api_smdp_failed(call, &failure);
    api_created(call, arena_printf(&call->arena, "/api/v1/smds/events/%" PRIu64, id));
    return api_answer_change(call, smdp_event_json(call->api->smdp, id, NULL), "id",
                             json_integer((json_int_t)id));
}

bool api_list_events(struct api_call *call)
{
    struct smdp_page page;
    struct smdp_failure failure;
    return api_query_eid(call) && api_query_smdp_page(call, &page) &&
           api_smdp_answer(call, smdp_list_events(call->api->smdp, call->eid, page, &failure), &failure);
}

bool api_get_event(struct api_call *call)
{
    struct smdp_failure failure;
    return api_smdp_answer(call, smdp_event_json(call->api->smdp, call->id, &failure), &failure);
}

bool api_delete_event(struct api_call *call)
{
    struct smdp_failure failure;
    call->status = API_NO_CONTENT;
    return smdp_delete_event(call->api->smdp, call->id, &failure) || api_smdp_failed(call, &failure);
}

/* The faults in force at the servers, or in one simulated device. */
#include "lab/api/call.h"
#include "lab/fault/describe.h"

static bool find_targets(struct api_call *call, struct fault_targets *targets)
{
    return (call->api->find_targets && call->api->find_targets(call->api->context, call->eid, targets)) ||
           api_fail(call, API_NOT_FOUND,
                    "this server simulates no such device, so it cannot set faults in it");
}

bool api_list_fault_kinds(struct api_call *call)
{
    call->json = mem_required(json_pack("{s:o}", "items", fault_describe_all()));
    return true;
}

bool api_list_faults(struct api_call *call)
{
    struct fault_targets targets;
    if (!find_targets(call, &targets))
        return false;
    call->json = mem_required(json_pack("{s:o}", "items", fault_list(&targets)));
    return true;
}

bool api_set_fault(struct api_call *call)
{
    struct fault_targets targets;
    if (!find_targets(call, &targets))
        return false;
    if (!fault_apply(&targets, call->body.root, &call->error))
        return api_refuse(call, API_UNPROCESSABLE);
    api_created(call, call->request->path);
    return api_list_faults(call);
}

bool api_clear_faults(struct api_call *call)
{
    struct fault_targets targets;
    const char *name = api_query(call, "fault");
    const char *at = api_query(call, "at");
    if (!find_targets(call, &targets))
        return false;
    if (name && !fault_find(name, &call->error))
        return api_refuse(call, API_BAD_REQUEST);
    if (!fault_clear(&targets, name, at) && (name || at))
        return api_fail(call, API_NOT_FOUND, "no such fault is set");
    call->status = API_NO_CONTENT;
    return true;
}

/* The SM-DP+'s profiles: the packages that orders are made from. */
#include "lab/api/call.h"
#include "lab/input/package.h"

static struct bytes read_package(struct api_call *call)
{
    if (!call->body.root)
        return package_parse(&call->arena, call->request->body, &call->error);
    const char *hex = document_string(call->body.root, "package");
    json_t *description = json_object_get(call->body.root, "description");
    if (json_object_size(call->body.root) != 1 || !(hex || json_is_object(description))) {
        error_format(&call->error, "expected either \"package\", in hex, or \"description\", an object");
        return BYTES_NONE;
    }
    const struct bytes package = hex ? package_parse(&call->arena, bytes_of_text(hex), &call->error)
                                     : package_build(&call->arena, description, &call->error);
    if (!package.data && hex)
        error_prefix(&call->error, "package");
    return package;
}

bool api_put_profile(struct api_call *call)
{
    const struct bytes package = read_package(call);
    if (!package.data)
        return api_refuse(call, API_UNPROCESSABLE);
    json_t *before = smdp_profile_json(call->api->smdp, call->name, NULL);
    const bool is_new = !before;
    json_decref(before);
    struct smdp_failure failure;
    if (!smdp_add_profile(call->api->smdp, call->name, package, &failure))
        return api_smdp_failed(call, &failure);
    if (is_new)
        api_created(call, arena_printf(&call->arena, "/api/v1/smdp/profiles/%s", call->name));
    return api_answer_change(call, smdp_profile_json(call->api->smdp, call->name, NULL), "name",
                             json_string(call->name));
}

bool api_list_profiles(struct api_call *call)
{
    struct smdp_page page;
    struct smdp_failure failure;
    return api_query_smdp_page(call, &page) &&
           api_smdp_answer(call, smdp_list_profiles(call->api->smdp, page, &failure), &failure);
}

bool api_get_profile(struct api_call *call)
{
    struct smdp_failure failure;
    return api_smdp_answer(call, smdp_profile_json(call->api->smdp, call->name, &failure), &failure);
}

bool api_remove_profile(struct api_call *call)
{
    struct smdp_failure failure;
    call->status = API_NO_CONTENT;
    return smdp_remove_profile(call->api->smdp, call->name, &failure) || api_smdp_failed(call, &failure);
}

#include "lab/input/request.h"

#include <string.h>

bool request_read_order(struct arena *arena, const json_t *json, const struct configuration_source *source,
                        struct eim_order *order, struct error *error)
{
    json_t *whole = configuration_expand(json, source, error);
    const bool ok = whole && eim_order_parse(arena, whole, "order", order, error);
    json_decref(whole);
    return ok;
}

/* SGP.32's, where both standards have the name. */
static const struct der_type *find_type(const char *name)
{
    const struct der_type *const *type = der_types;
    while (*type && strcmp((*type)->name, name) != 0)
        type++;
    return *type;
}

/* NULL unless the type is a request with a response under the same tag. */
static const struct der_type *response_to(struct arena *arena, const struct der_type *request)
{
    static const struct {
        const struct der_type *request;
        const struct der_type *response;
    } irregular[] = {
        {&sgp22_get_euicc_info1_request_type, &sgp22_euicc_info1_type},
        {&sgp22_get_euicc_info2_request_type, &sgp32_euicc_info2_type},
        {&sgp32_euicc_package_request_type, &sgp32_euicc_package_result_type},
    };
    for (size_t i = 0; i < ARRAY_LEN(irregular); i++)
        if (irregular[i].request == request)
            return irregular[i].response;
    const char *suffix = strstr(request->name, "Request");
    return suffix
               ? find_type(arena_printf(arena, "%.*sResponse", (int)(suffix - request->name), request->name))
               : NULL;
}

static bool unknown_request(struct arena *arena, const char *name, struct error *error)
{
    struct text_suggestion suggestion = {.word = name};
    for (const struct der_type *const *type = der_types; *type; type++)
        if (response_to(arena, *type))
            text_suggest(&suggestion, (*type)->name);
    if (suggestion.best)
        return error_set(error, "unknown request \"%s\"; did you mean \"%s\"?", name, suggestion.best);
    return error_set(error, "unknown request \"%s\"; \"eimlab decode --list\" names the types", name);
}

bool request_read_es10(struct arena *arena, const json_t *json, const struct configuration_source *source,
                       struct es10_request *request, struct error *error)
{
    const char *name = json_object_iter_key(json_object_iter((json_t *)json));
    const struct der_type *type = find_type(name);
    request->response = type ? response_to(arena, type) : NULL;
    if (!request->response)
        return unknown_request(arena, name, error);
    json_t *whole = configuration_expand(json_object_get(json, name), source, error);
    const void *value = whole ? der_from_json(type, arena, whole, DER_JSON_PRINTED, name, error) : NULL;
    json_decref(whole);
    request->der = value ? der_encode(type, arena, value, error) : BYTES_NONE;
    return request->der.data != NULL;
}

/* A device's injection address, given with its registration or later. */
#include <string.h>

#include "lab/api/call.h"

static bool read_choice(const char *text, const struct text_name *names, int64_t *value, struct error *error)
{
    return text_value_of(names, text, value) ||
           error_set(error, "expected \"%s\" or \"%s\"", names[0].name, names[1].name);
}

static bool read_member(struct api_call *call, const char *key, const char *text,
                        struct eim_injection *injection)
{
    int64_t choice = 0;
    bool good = true;
    if (!text)
        return error_set(&call->error, "expected text in quotes");
    if (strcmp(key, "address") == 0) {
        injection->address = text;
    } else if (strcmp(key, "path") == 0) {
        injection->path = text;
    } else if (strcmp(key, "serverName") == 0) {
        injection->server_name = text;
    } else if (strcmp(key, "anchor") == 0) {
        good = api_parse_certificate(&call->arena, text, &injection->anchor, &call->error);
    } else if (strcmp(key, "binding") == 0) {
        good = read_choice(text, eim_binding_names, &choice, &call->error);
        injection->binding = (enum eim_binding)choice;
    } else if (strcmp(key, "tlsServer") == 0) {
        good = read_choice(text, eim_tls_server_names, &choice, &call->error);
        injection->role = (enum eim_tls_role)choice;
    } else {
        good = error_set(&call->error,
                         "unknown; there are address, binding, path, tlsServer, anchor and serverName");
    }
    return good;
}

const struct eim_injection *api_read_injection(struct api_call *call, json_t *object)
{
    struct eim_injection *injection = ARENA_NEW(&call->arena, struct eim_injection);
    const char *key = NULL;
    json_t *value = NULL;
    if (!json_is_object(object)) {
        (void)api_fail(call, API_UNPROCESSABLE, "injection: expected an object with \"address\"");
        return NULL;
    }
    json_object_foreach (object, key, value) {
        if (!read_member(call, key, json_string_value(value), injection)) {
            error_prefix(&call->error, "injection: %.40s", key);
            (void)api_refuse(call, API_UNPROCESSABLE);
            return NULL;
        }
    }
    return injection;
}

bool api_set_injection(struct api_call *call)
{
    const struct eim_injection *injection = api_read_injection(call, call->body.root);
    struct eim_failure failure;
    if (!injection)
        return false;
    if (!eim_set_injection(call->api->eim, call->eid, injection, &failure))
        return api_eim_failed(call, &failure);
    return api_answer_change(call, eim_device_json(call->api->eim, call->eid, NULL), "eid",
                             json_string(eid_text(call->eid).text));
}

bool api_remove_injection(struct api_call *call)
{
    struct eim_failure failure;
    call->status = API_NO_CONTENT;
    return eim_set_injection(call->api->eim, call->eid, NULL, &failure) || api_eim_failed(call, &failure);
}

#include "lab/input/configuration.h"

#include <string.h>

#include "lab/input/document.h"

#define REFERENCE "configurationOf"

static const struct sgp32_eim_configuration_data *from_der(struct arena *arena, struct bytes der,
                                                           struct error *error)
{
    const struct sgp32_add_initial_eim_request *request =
        DER_DECODE(sgp32_add_initial_eim_request, arena, der, NULL);
    if (request && request->eim_configuration_data_list->count == 1)
        return request->eim_configuration_data_list->items;
    if (request) {
        error_format(error, "it holds %zu eIMs; give just one", request->eim_configuration_data_list->count);
        return NULL;
    }
    struct der_report report = {0};
    const struct sgp32_eim_configuration_data *data =
        DER_DECODE(sgp32_eim_configuration_data, arena, der, &report);
    if (!data)
        error_format(error, "%s", report.error.text);
    return data;
}

static const struct sgp32_eim_configuration_data *from_hex(struct arena *arena, struct bytes text,
                                                           struct error *error)
{
    const struct bytes der = text_hex_to_bytes(arena, text, error);
    return der.data ? from_der(arena, der, error) : NULL;
}

const struct sgp32_eim_configuration_data *configuration_from_json(struct arena *arena, const json_t *json,
                                                                   struct error *error)
{
    const char *hex = document_string(json, "configuration");
    if (hex)
        return from_hex(arena, bytes_of_text(hex), error);
    return der_from_json(&sgp32_eim_configuration_data_type, arena, json, DER_JSON_WIRE,
                         "EimConfigurationData", error);
}

const struct sgp32_eim_configuration_data *configuration_load(struct arena *arena, const char *path,
                                                              struct error *error)
{
    struct buf content = {0};
    struct buf text = {0};
    struct document document = {0};
    const struct sgp32_eim_configuration_data *data = NULL;
    bool readable = file_read(path, DOCUMENT_MAX_SIZE, &content, error);
    if (readable && !text_decode(buf_bytes(&content), &text, NULL)) {
        data = from_der(arena, arena_copy(arena, buf_bytes(&content)), error);
    } else if (readable && strchr(buf_text(&text), '{')) {
        readable = document_parse(&document, file_label(path), buf_bytes(&text), error);
        data = readable ? configuration_from_json(arena, document.root, error) : NULL;
    } else if (readable) {
        data = from_hex(arena, buf_bytes(&text), error);
    }
    if (readable && !data)
        error_prefix(error, "%s: not an eIM's configuration", file_label(path));
    document_free(&document);
    buf_free(&content);
    buf_free(&text);
    return data;
}

static bool write_out(json_t *object, const struct configuration_source *source, struct error *error)
{
    const char *id = document_string(object, REFERENCE);
    json_t *whole = !id      ? NULL
                    : source ? source->look_up(source->context, id)
                             : json_pack("{s:s}", "eimId", id);
    if (!whole)
        return error_set(error, "\"" REFERENCE "\" takes the id of one of the scenario's eIMs");
    (void)json_object_del(object, REFERENCE);
    if (json_object_update_missing(object, whole) != 0)
        mem_exhausted();
    json_decref(whole);
    const char *key = NULL;
    json_t *member = NULL;
    void *next = NULL;
    json_object_foreach_safe(object, next, key, member)
    {
        if (json_is_false(member))
            (void)json_object_del(object, key);
    }
    return true;
}

static bool expand(json_t *json, const struct configuration_source *source, struct error *error)
{
    if (json_object_get(json, REFERENCE))
        return write_out(json, source, error);
    const char *key = NULL;
    json_t *member = NULL;
    json_object_foreach (json, key, member)
        if (!expand(member, source, error))
            return false;
    for (size_t i = 0; i < json_array_size(json); i++)
        if (!expand(json_array_get(json, i), source, error))
            return false;
    return true;
}

json_t *configuration_expand(const json_t *json, const struct configuration_source *source,
                             struct error *error)
{
    json_t *copy = mem_required(json_deep_copy(json));
    if (expand(copy, source, error))
        return copy;
    json_decref(copy);
    return NULL;
}

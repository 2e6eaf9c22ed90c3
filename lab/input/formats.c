#include "lab/input/formats.h"

#include <string.h>

#include "core/wire/wire.h"
#include "lab/input/event_names.h"
#include "lab/input/request.h"

static bool rewrite(json_t *value, const char *text)
{
    if (json_string_set(value, text) != 0)
        mem_exhausted();
    return true;
}

static bool check_duration(json_t *value, struct error *error)
{
    millis duration = 0;
    return clock_parse_duration(json_string_value(value), &duration, error);
}

/* Toolkit timers count whole seconds. */
static bool check_interval(json_t *value, struct error *error)
{
    millis duration = 0;
    return clock_parse_duration(json_string_value(value), &duration, error) &&
           (duration >= SECONDS(1) || error_set(error, "it must be at least 1s"));
}

static bool check_eid(json_t *value, struct error *error)
{
    uint8_t eid[EID_LEN];
    return eid_parse(json_string_value(value), eid, error) && rewrite(value, eid_text(BYTES_OF(eid)).text);
}

static bool check_iccid(json_t *value, struct error *error)
{
    uint8_t iccid[ICCID_LEN];
    return iccid_parse(json_string_value(value), iccid, error) &&
           rewrite(value, iccid_text(BYTES_OF(iccid)).text);
}

static bool check_imsi(json_t *value, struct error *error)
{
    uint8_t imsi[IMSI_LEN];
    return imsi_parse(json_string_value(value), imsi, error) &&
           rewrite(value, imsi_text(BYTES_OF(imsi)).text);
}

static bool check_hex(json_t *value, struct error *error)
{
    struct arena arena = {0};
    const struct bytes bytes = text_hex_to_bytes(&arena, bytes_of_text(json_string_value(value)), error);
    const bool ok = bytes.data && rewrite(value, text_hex(&arena, bytes));
    arena_free(&arena);
    return ok;
}

static bool check_key(json_t *value, struct error *error)
{
    if (!check_hex(value, error))
        return false;
    const size_t len = json_string_length(value) / 2;
    return len == 16 || len == 32 || error_set(error, "%zu bytes, but a key has 16 or 32", len);
}

static bool check_order(json_t *value, struct error *error)
{
    struct arena arena = {0};
    struct eim_order order;
    const bool ok = request_read_order(&arena, value, NULL, &order, error);
    arena_free(&arena);
    return ok;
}

static bool check_es10(json_t *value, struct error *error)
{
    struct arena arena = {0};
    struct es10_request request;
    const bool ok = request_read_es10(&arena, value, NULL, &request, error);
    arena_free(&arena);
    return ok;
}

/* True if one has that very name; a suggestion may differ from it in case. */
static bool suggest_members(struct text_suggestion *suggestion, const struct der_type *type)
{
    for (size_t i = 0; i < type->field_count; i++) {
        if (strcmp(type->fields[i].name, suggestion->word) == 0)
            return true;
        text_suggest(suggestion, type->fields[i].name);
        /* Named types get their own turn; those written in place bear their member's name. */
        if (strcmp(type->fields[i].type->name, type->fields[i].name) == 0 &&
            suggest_members(suggestion, type->fields[i].type))
            return true;
    }
    return false;
}

static bool check_pattern_key(const char *key, struct error *error)
{
    static const char *const operators[] = {"atLeast", "atMost", "contains",      "absent",
                                            "anyOf",   "not",    DER_JSON_UNKNOWN};
    struct text_suggestion suggestion = {.word = key};
    for (size_t i = 0; i < ARRAY_LEN(operators); i++)
        text_suggest(&suggestion, operators[i]);
    if (suggestion.best && strcmp(suggestion.best, key) == 0)
        return true;
    for (const struct der_type *const *type = der_types; *type; type++)
        if (suggest_members(&suggestion, *type))
            return true;
    if (suggestion.best)
        return error_set(error, "unknown key \"%s\"; did you mean \"%s\"?", key, suggestion.best);
    return error_set(error, "unknown key \"%s\": no message has such a member", key);
}

/* What is expected of a decoded message. Its type is not known yet, so a key may be any type's. */
static bool check_pattern(json_t *value, struct error *error)
{
    const char *key = NULL;
    json_t *member = NULL;
    json_object_foreach (value, key, member) {
        const bool is_bound = strcmp(key, "atLeast") == 0 || strcmp(key, "atMost") == 0;
        if (!check_pattern_key(key, error) || !check_pattern(member, error))
            return false;
        if (is_bound && !json_is_integer(member))
            return error_set(error, "\"%s\" takes a whole number", key);
        if (strcmp(key, "absent") == 0 && !json_is_boolean(member))
            return error_set(error, "\"absent\" takes true or false");
        if (strcmp(key, "anyOf") == 0 && !json_array_size(member))
            return error_set(error, "\"anyOf\" takes a list of what may be there");
        if (strcmp(key, "iccid") == 0 && json_is_string(member) && !check_iccid(member, error))
            return false;
    }
    for (size_t i = 0; i < json_array_size(value); i++)
        if (!check_pattern(json_array_get(value, i), error))
            return false;
    return true;
}

/* A name that only APDUs or packets have gets its layer filled in, since those are watched only on request.
 */
static bool check_event(json_t *event, struct error *error)
{
    const char *name = document_string(event, "name");
    const char *layer_name = document_string(event, "layer");
    const uint32_t layers = name ? event_name_layers(name, error) : TRACE_ALL;
    int64_t layer = 0;
    if (layers == 0)
        return false;
    if (layer_name && text_value_of(trace_layer_names, layer_name, &layer))
        return layers & TRACE_BIT(layer) ||
               error_set(error, "no event of the layer \"%s\" is called \"%s\"", layer_name, name);
    if (layers == TRACE_BIT(TRACE_APDU) || layers == TRACE_BIT(TRACE_NETWORK))
        document_set(event, "layer", json_string(text_name_of(trace_layer_names, __builtin_ctz(layers))));
    return true;
}

bool format_check(const char *format, json_t *value, struct error *error)
{
    static const struct {
        const char *name;
        bool (*check)(json_t *value, struct error *error);
    } formats[] = {
        {"span", check_duration}, {"interval", check_interval}, {"eid", check_eid},
        {"iccid", check_iccid},   {"imsi", check_imsi},         {"hex", check_hex},
        {"key", check_key},       {"order", check_order},       {"pattern", check_pattern},
        {"event", check_event},   {"es10", check_es10},
    };
    for (size_t i = 0; i < ARRAY_LEN(formats); i++)
        if (strcmp(formats[i].name, format) == 0)
            return formats[i].check(value, error);
    return error_set(error, "the built-in schema names an unknown format \"%s\"", format);
}

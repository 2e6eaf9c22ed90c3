#include "lab/check/eim/template.h"

#include <ctype.h>
#include <openssl/evp.h>
#include <string.h>

#include "lab/check/check.h"

enum filter {
    FILTER_NONE,
    FILTER_BASE64,
    FILTER_SWAPPED,
    FILTER_PRESENT,
    FILTER_NULLABLE,
};

static const struct text_name filter_names[] = {{FILTER_BASE64, "base64"},
                                                {FILTER_SWAPPED, "swapped"},
                                                {FILTER_PRESENT, "present"},
                                                {FILTER_NULLABLE, "nullable"},
                                                {0, NULL}};

struct place {
    char path[128];
    enum filter filter;
    const char *end; /* after the closing brace */
};

static bool read_place(const char *brace, struct place *place, struct error *error)
{
    const size_t len = strcspn(brace + 1, "{}");
    if (brace[1 + len] != '}' || len == 0 || len >= sizeof(place->path))
        return error_set(error, "\"%.40s\" starts no place like {eid}; write {{ for a brace", brace);
    *place = (struct place){.end = brace + len + 2};
    memcpy(place->path, brace + 1, len);
    char *bar = strchr(place->path, '|');
    int64_t filter = FILTER_NONE;
    if (bar && !text_value_of(filter_names, bar + 1, &filter))
        return error_set(error, "unknown filter \"%s\"; there are base64, swapped, present and nullable",
                         bar + 1);
    if (bar)
        *bar = '\0';
    place->filter = (enum filter)filter;
    return true;
}

static bool check_name(struct place *place, const char *const *names, struct error *error)
{
    place->path[strcspn(place->path, ".[")] = '\0';
    struct text_suggestion suggestion = {.word = place->path};
    for (; *names; names++) {
        if (strcmp(*names, place->path) == 0)
            return true;
        text_suggest(&suggestion, *names);
    }
    if (suggestion.best)
        return error_set(error, "there is no value {%s}; did you mean {%s}?", place->path, suggestion.best);
    return error_set(error, "there is no value {%s}", place->path);
}

bool template_check(const char *text, const char *const *names, struct error *error)
{
    struct place place;
    for (const char *at = strchr(text, '{'); at; at = strchr(place.end, '{')) {
        place.end = at + 2;
        if (at[1] != '{' && !(read_place(at, &place, error) && check_name(&place, names, error)))
            return false;
    }
    return true;
}

static json_t *convert(const struct place *place, const char *text, struct error *error)
{
    struct arena arena = {0};
    json_t *result = NULL;
    uint8_t iccid[ICCID_LEN];
    if (place->filter == FILTER_SWAPPED) {
        char *hex = iccid_parse(text, iccid, error)
                        ? arena_printf(&arena, "%s", text_hex(&arena, BYTES_OF(iccid)))
                        : NULL;
        for (char *digit = hex; digit && *digit; digit++)
            *digit = (char)tolower(*digit);
        result = hex ? document_text(hex) : NULL;
    } else {
        const struct bytes bytes = text_hex_to_bytes(&arena, bytes_of_text(text), error);
        uint8_t *encoded = ARENA_ARRAY(&arena, uint8_t, bytes.len / 3 * 4 + 5);
        if (bytes.data && EVP_EncodeBlock(encoded, bytes.data, (int)bytes.len) >= 0)
            result = document_text((const char *)encoded);
    }
    if (!result)
        error_prefix(error, "{%s}", place->path);
    arena_free(&arena);
    return result;
}

/* `*value` is the caller's, and NULL if it is absent. */
static bool look_up(const struct place *place, const json_t *values, json_t **value, struct error *error)
{
    json_t *found = check_member(values, place->path);
    if (place->filter == FILTER_PRESENT)
        *value = json_boolean(found);
    else if (place->filter == FILTER_NULLABLE && !found)
        *value = json_null();
    else if (!found || place->filter == FILTER_NONE || place->filter == FILTER_NULLABLE)
        *value = json_incref(found);
    else if (json_is_string(found))
        *value = convert(place, json_string_value(found), error);
    else
        return error_set(error, "{%s} is no text, as its filter needs", place->path);
    return *value || !found;
}

static bool add_escaped(struct buf *out, struct bytes text, enum template_place where)
{
    /* Dots alone would be read as a step in the path. */
    if (where == TEMPLATE_URL &&
        (bytes_equal(text, bytes_of_text(".")) || bytes_equal(text, bytes_of_text(".."))))
        return false;
    for (size_t i = 0; i < text.len; i++) {
        const uint8_t byte = text.data[i];
        if (where == TEMPLATE_HEADER && iscntrl(byte))
            return false;
        if (where == TEMPLATE_URL && !isalnum(byte) && !(byte && strchr("-._~", byte)))
            buf_printf(out, "%%%02X", byte);
        else
            buf_add_u8(out, byte);
    }
    return true;
}

static bool fill_place(struct buf *out, const struct place *place, const json_t *values,
                       enum template_place where, struct error *error)
{
    json_t *value = NULL;
    if (!look_up(place, values, &value, error))
        return false;
    if (!value)
        return error_set(error, "{%s} has no value here", place->path);
    struct buf text = {0};
    if (json_is_string(value))
        buf_add_text(&text, json_string_value(value));
    else
        document_write(&text, value, JSON_ENCODE_ANY | JSON_COMPACT);
    const bool fits = add_escaped(out, buf_bytes(&text), where);
    buf_free(&text);
    json_decref(value);
    return fits || error_set(error, "the value of {%s} cannot stand in a %s", place->path,
                             where == TEMPLATE_URL ? "URL" : "header");
}

bool template_fill(struct buf *out, const char *text, const json_t *values, enum template_place where,
                   struct error *error)
{
    while (*text) {
        struct place place;
        if (*text != '{' || text[1] == '{') {
            buf_add_u8(out, (uint8_t)*text);
            text += *text == '{' ? 2 : 1;
        } else if (read_place(text, &place, error) && fill_place(out, &place, values, where, error)) {
            text = place.end;
        } else {
            return false;
        }
    }
    return true;
}

static bool fill_string(const char *text, const json_t *values, json_t **filled, struct error *error)
{
    struct place place;
    if (*text == '{' && read_place(text, &place, NULL) && !*place.end)
        return look_up(&place, values, filled, error);
    struct buf out = {0};
    const bool ok = template_fill(&out, text, values, TEMPLATE_TEXT, error);
    *filled = ok ? mem_required(json_string(buf_text(&out))) : NULL;
    buf_free(&out);
    return ok;
}

/* The caller releases `*filled`, also on failure. */
static bool fill(json_t *json, const json_t *values, json_t **filled, struct error *error)
{
    if (json_is_string(json))
        return fill_string(json_string_value(json), values, filled, error);
    if (!json_is_object(json) && !json_is_array(json)) {
        *filled = json_incref(json);
        return true;
    }
    *filled = mem_required(json_is_array(json) ? json_array() : json_object());
    bool ok = true;
    for (size_t i = 0; ok && i < json_array_size(json); i++) {
        json_t *item = NULL;
        ok = fill(json_array_get(json, i), values, &item, error);
        if (item)
            document_append(*filled, item);
    }
    for (void *at = json_object_iter(json); ok && at; at = json_object_iter_next(json, at)) {
        json_t *member = NULL;
        ok = fill(json_object_iter_value(at), values, &member, error);
        if (member)
            document_set(*filled, json_object_iter_key(at), member);
    }
    return ok;
}

json_t *template_fill_json(const json_t *json, const json_t *values, struct error *error)
{
    json_t *filled = NULL;
    if (fill((json_t *)json, values, &filled, error))
        return filled ? filled : json_null();
    json_decref(filled);
    return NULL;
}

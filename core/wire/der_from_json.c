#include <string.h>

#include "core/wire/der_internal.h"
#include "core/wire/der_show.h"
#include "core/wire/identifier.h"

struct reader {
    struct arena *arena;
    enum der_json_style style;
    struct error *error;
};

static bool read_value(const struct reader *reader, const struct der_path *path, const struct der_type *type,
                       const json_t *json, void *value);

/* Completes the error with the path. */
static bool fail(const struct reader *reader, const struct der_path *path)
{
    der_locate(reader->error, path);
    return false;
}

static bool expected(const struct reader *reader, const struct der_path *path, const char *what)
{
    error_format(reader->error, "expected %s", what);
    return fail(reader, path);
}

/* The name of the member, number or bit at `index`; NULL past the last. */
static const char *name_at(const struct der_type *type, size_t index)
{
    if (type->names)
        return type->names[index].name;
    return index < type->field_count ? type->fields[index].name : NULL;
}

static bool unknown_name(const struct reader *reader, const struct der_path *path,
                         const struct der_type *type, const char *word)
{
    const char *what = type->names ? "name" : "key";
    struct text_suggestion suggestion = {.word = word};
    struct buf all = {0};
    for (size_t i = 0; name_at(type, i); i++) {
        text_suggest(&suggestion, name_at(type, i));
        buf_printf(&all, "%s%s", i ? ", " : "", name_at(type, i));
    }
    if (suggestion.best)
        error_format(reader->error, "unknown %s \"%s\"; did you mean \"%s\"?", what, word, suggestion.best);
    else
        error_format(reader->error, "unknown %s \"%s\"; known here: %s", what, word,
                     all.len ? buf_text(&all) : "none");
    buf_free(&all);
    return fail(reader, path);
}

static bool read_hex(const struct reader *reader, const struct der_path *path, const json_t *json,
                     struct bytes *value)
{
    if (!json_is_string(json))
        return expected(reader, path, "hex digits in quotes");
    const struct bytes text = {(const uint8_t *)json_string_value(json), json_string_length(json)};
    *value = text_hex_to_bytes(reader->arena, text, reader->error);
    return value->data || fail(reader, path);
}

static bool read_member(const struct reader *reader, const struct der_path *path, const struct der_type *type,
                        const char *key, const json_t *json, void *value)
{
    const struct der_path here = {path, key, 0};
    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        if (strcmp(field->name, key) != 0)
            continue;
        /* A flag is a NULL that is present; people write it as true or false. */
        if (field->type->kind == DER_NULL && json_is_false(json))
            return true;
        return read_value(reader, &here, field->type, json, der_make_member(field, value, reader->arena));
    }
    if (strcmp(key, DER_JSON_UNKNOWN) != 0)
        return unknown_name(reader, path, type, key);
    struct bytes *unknown = &((struct der_source *)value)->unknown;
    return read_hex(reader, &here, json, unknown) &&
           (der_check_nesting(&(struct tlv_reader){unknown->data, *unknown}, reader->error) ||
            fail(reader, &here));
}

static bool read_members(const struct reader *reader, const struct der_path *path,
                         const struct der_type *type, const json_t *json, void *value)
{
    if (!json_is_object(json))
        return expected(reader, path, "an object");
    const char *key = NULL;
    const json_t *member = NULL;
    json_object_foreach ((json_t *)json, key, member)
        if (!read_member(reader, path, type, key, member, value))
            return false;
    const bool chosen = der_chosen(type, value) || ((const struct der_source *)value)->unknown.len;
    if (type->kind == DER_CHOICE && (json_object_size(json) != 1 || !chosen))
        return expected(reader, path, "exactly one alternative");
    for (size_t i = 0; i < type->field_count; i++) {
        if (type->fields[i].presence == DER_REQUIRED && !json_object_get(json, type->fields[i].name)) {
            error_format(reader->error, "\"%s\" is missing", type->fields[i].name);
            return fail(reader, path);
        }
    }
    return true;
}

static bool read_items(const struct reader *reader, const struct der_path *path, const struct der_type *type,
                       const json_t *json, void *value)
{
    if (!json_is_array(json))
        return expected(reader, path, "an array");
    const struct der_type *item_type = type->fields->type;
    uint8_t *items = der_make_items(type, value, json_array_size(json), reader->arena);
    for (struct der_path here = {path, NULL, 0}; here.index < json_array_size(json); here.index++)
        if (!read_value(reader, &here, item_type, json_array_get(json, here.index),
                        items + here.index * item_type->size))
            return false;
    return true;
}

static bool read_number(const struct reader *reader, const struct der_path *path, const struct der_type *type,
                        const json_t *json, int64_t *value)
{
    if (json_is_string(json) && type->names)
        return text_value_of(type->names, json_string_value(json), value) ||
               unknown_name(reader, path, type, json_string_value(json));
    *value = json_integer_value(json);
    return json_is_integer(json) ||
           expected(reader, path, type->names ? "a name or a whole number" : "a whole number");
}

static bool read_named_bits(const struct reader *reader, const struct der_path *path,
                            const struct der_type *type, const json_t *json, uint64_t *value)
{
    if (!json_is_array(json))
        return expected(reader, path, "an array of bit names");
    for (struct der_path here = {path, NULL, 0}; here.index < json_array_size(json); here.index++) {
        int64_t bit = 0;
        if (!read_number(reader, &here, type, json_array_get(json, here.index), &bit))
            return false;
        if (bit < 0 || bit > 63)
            return expected(reader, &here, "a bit number from 0 to 63");
        *value |= UINT64_C(1) << bit;
    }
    return true;
}

static bool read_string(const struct reader *reader, const struct der_path *path, const struct der_type *type,
                        const json_t *json, struct bytes *value)
{
    const char *text = json_string_value(json);
    if (type->kind == DER_TEXT) {
        *value = arena_copy(reader->arena, (struct bytes){(const uint8_t *)text, json_string_length(json)});
        return text || expected(reader, path, "text in quotes");
    }
    if (type->kind == DER_OID) {
        *value = text ? der_parse_oid(reader->arena, text) : BYTES_NONE;
        return value->data || expected(reader, path, "an OID such as \"2.999.10\"");
    }
    if (type->is_iccid && reader->style == DER_JSON_PRINTED) {
        uint8_t *iccid = ARENA_ARRAY(reader->arena, uint8_t, ICCID_LEN);
        *value = (struct bytes){iccid, ICCID_LEN};
        if (!text)
            return expected(reader, path, "an ICCID in quotes");
        return iccid_parse(text, iccid, reader->error) || fail(reader, path);
    }
    if (!read_hex(reader, path, json, value))
        return false;
    const bool embedded = type->kind == DER_X509 || type->kind == DER_ANY;
    struct tlv tlv;
    return !embedded || der_check_embedded(type, *value, &tlv, reader->error) || fail(reader, path);
}

static bool read_content(const struct reader *reader, const struct der_path *path,
                         const struct der_type *type, const json_t *json, void *value)
{
    switch (type->kind) {
    case DER_SEQUENCE:
    case DER_CHOICE:
        return read_members(reader, path, type, json, value);
    case DER_LIST:
        return read_items(reader, path, type, json, value);
    case DER_INTEGER:
        return read_number(reader, path, type, json, value);
    case DER_NAMED_BITS:
        return read_named_bits(reader, path, type, json, value);
    case DER_BOOLEAN:
        *(bool *)value = json_is_true(json);
        return json_is_boolean(json) || expected(reader, path, "true or false");
    case DER_NULL:
        return json_is_null(json) || json_is_true(json) || expected(reader, path, "null, or true");
    default:
        return read_string(reader, path, type, json, value);
    }
}

static bool read_value(const struct reader *reader, const struct der_path *path, const struct der_type *type,
                       const json_t *json, void *value)
{
    return read_content(reader, path, type, json, value) &&
           (der_check_value(type, value, reader->error) || fail(reader, path));
}

const void *der_from_json(const struct der_type *type, struct arena *arena, const json_t *json,
                          enum der_json_style style, const char *name, struct error *error)
{
    void *value = arena_alloc(arena, 1, type->size);
    const struct der_path root = {NULL, name, 0};
    return read_value(&(struct reader){arena, style, error}, &root, type, json, value) ? value : NULL;
}

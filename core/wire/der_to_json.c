#include "core/wire/der_internal.h"
#include "core/wire/der_show.h"
#include "core/wire/identifier.h"

/* jansson fails only for want of memory here: keys come from the schema and text has been checked. */
static void added(int status)
{
    if (status != 0)
        mem_exhausted();
}

static json_t *string_to_json(const struct der_type *type, struct bytes string, enum der_json_style style)
{
    struct buf text = {0};
    size_t count = 0;
    if (type->is_iccid && style == DER_JSON_PRINTED)
        buf_add_text(&text, iccid_text(string).text);
    else if (type->kind == DER_TEXT && text_count_utf8(string, &count))
        buf_add(&text, string);
    else if (type->kind != DER_OID || !der_format_oid(&text, string))
        buf_add_hex(&text, string);
    json_t *json = json_stringn(buf_text(&text), text.len);
    buf_free(&text);
    return json;
}

static json_t *number_to_json(const struct der_type *type, int64_t number)
{
    const char *name = text_name_of(type->names, number);
    return name ? json_string(name) : json_integer(number);
}

static json_t *members_to_json(const struct der_type *type, const void *value, enum der_json_style style)
{
    json_t *object = json_object();
    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        if (!der_is_omitted(field, value))
            added(json_object_set_new(object, field->name,
                                      der_to_json(field->type, der_member(field, value), style)));
    }
    const struct bytes unknown = ((const struct der_source *)value)->unknown;
    if (unknown.len)
        added(json_object_set_new(object, DER_JSON_UNKNOWN, string_to_json(type, unknown, style)));
    return object;
}

static json_t *to_json(const struct der_type *type, const void *value, enum der_json_style style)
{
    json_t *array = NULL;
    switch (type->kind) {
    case DER_SEQUENCE:
    case DER_CHOICE:
        return members_to_json(type, value, style);
    case DER_LIST:
        array = json_array();
        for (size_t i = 0; i < der_item_count(value); i++)
            added(json_array_append_new(array,
                                        der_to_json(type->fields->type, der_item(type, value, i), style)));
        return array;
    case DER_NAMED_BITS:
        array = json_array();
        for (int64_t bit = 0; bit < 64; bit++)
            if (*(const uint64_t *)value >> bit & 1)
                added(json_array_append_new(array, number_to_json(type, bit)));
        return array;
    case DER_INTEGER:
        return number_to_json(type, *(const int64_t *)value);
    case DER_BOOLEAN:
        return json_boolean(*(const bool *)value);
    case DER_NULL:
        return json_null();
    default:
        return string_to_json(type, *(const struct bytes *)value, style);
    }
}

json_t *der_to_json(const struct der_type *type, const void *value, enum der_json_style style)
{
    return mem_required(to_json(type, value, style));
}

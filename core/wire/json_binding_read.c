/* From a JSON object to a value, or straight to DER. */
#include <openssl/evp.h>
#include <string.h>

#include "core/wire/json_binding_internal.h"

#define BASE64_DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"

struct reader {
    struct arena *arena;
    struct der_report *report;
};

/* Reading */

json_t *binding_parse(struct bytes body, struct der_report *report)
{
    if (body.len == 0 || body.len > BINDING_MAX_BODY) {
        error_format(&report->error, "the body is %s", body.len ? "too long" : "empty");
        return NULL;
    }
    json_error_t cause;
    json_t *json = json_loadb((const char *)body.data, body.len, JSON_REJECT_DUPLICATES, &cause);
    if (json_is_object(json))
        return json;
    if (json)
        error_format(&report->error, "the body is not a JSON object");
    else
        error_format(&report->error, "offset %d: the body is not JSON: %s", cause.position, cause.text);
    json_decref(json);
    return NULL;
}

static bool read_base64(const struct reader *reader, const char *key, struct bytes text, struct bytes *value)
{
    uint8_t *digits = arena_alloc(reader->arena, text.len + 4, 1);
    size_t count = 0;
    size_t padding = 0;
    for (size_t i = 0; i < text.len; i++) {
        const uint8_t c = text.data[i];
        if (c == '=' && count % 4 >= 2 && count % 4 + padding < 4)
            padding++;
        else if (c && !padding && strchr(BASE64_DIGITS, c))
            digits[count++] = c;
        else if (c != '\r' && c != '\n')
            return error_set(&reader->report->error, "offset %zu: not base64", i);
    }
    if (count % 4 == 1)
        return error_set(&reader->report->error, "the base64 is cut short");
    if (count + padding != text.len || text.len % 4)
        binding_note(reader->arena, reader->report, "%s: base64 with line breaks or without padding", key);
    memset(digits + count, 'A', 3);
    const size_t groups = (count + 3) / 4;
    uint8_t *decoded = arena_alloc(reader->arena, groups + 1, 3);
    if (EVP_DecodeBlock(decoded, digits, (int)(4 * groups)) < 0)
        return error_set(&reader->report->error, "not base64");
    *value = (struct bytes){decoded, count * 3 / 4};
    return true;
}

static const void *read_constructed(const struct reader *reader, const struct binding_member *member,
                                    const struct der_type *type, struct bytes der)
{
    struct der_report report = {0};
    const void *value = der_decode(type, reader->arena, der, &report);
    if (!value) {
        reader->report->error = report.error;
        return NULL;
    }
    struct der_report extended = {0};
    if (report.unknown_count && member->extended &&
        der_decode(member->extended, reader->arena, der, &extended))
        report = extended;
    for (const struct der_note *note = report.notes; note; note = note->next)
        binding_pass_note(reader->arena, reader->report, note);
    return value;
}

/* Some servers send a signature or key identifier bare. */
static struct bytes unwrap(const struct reader *reader, const char *key, uint32_t tag, struct bytes object)
{
    struct tlv_reader input = tlv_reader_of(object);
    struct tlv tlv;
    if (tlv_read(&input, &tlv, NULL) && tlv.tag == tag && input.rest.len == 0)
        return tlv.value;
    binding_note(reader->arena, reader->report, "%s: it is not an object with tag %02X", key, tag);
    return object;
}

/* The bytes that a string stands for; absent on failure. */
static struct bytes read_bytes(const struct reader *reader, const struct binding_member *member,
                               const json_t *json)
{
    if (!json_is_string(json)) {
        error_format(&reader->report->error, "expected a string");
        return BYTES_NONE;
    }
    const struct bytes text = {(const uint8_t *)json_string_value(json), json_string_length(json)};
    if (member->form == BINDING_TEXT)
        return arena_copy(reader->arena, text);
    if (member->form == BINDING_HEX)
        return text_hex_to_bytes(reader->arena, text, &reader->report->error);
    struct bytes bytes = BYTES_NONE;
    return read_base64(reader, member->key, text, &bytes) ? bytes : BYTES_NONE;
}

/* NULL if it is absent or null. */
static const json_t *find_member(const struct reader *reader, const struct binding_member *member,
                                 const json_t *object)
{
    const json_t *json = json_object_get(object, member->key);
    if (!json && member->field && (json = json_object_get(object, member->field)) != NULL)
        binding_note(reader->arena, reader->report, "%s: it is spelt %s", member->key, member->field);
    return json_is_null(json) ? NULL : json;
}

static bool read_string(const struct reader *reader, const struct binding_member *member,
                        const struct der_field *field, const json_t *json, void *parent)
{
    struct error *error = &reader->report->error;
    struct bytes bytes = read_bytes(reader, member, json);
    if (!bytes.data)
        return false;

    if (der_is_constructed(field->type)) {
        const void *value = read_constructed(reader, member, field->type, bytes);
        binding_set_constructed(field, parent, value);
        return value != NULL;
    }
    struct tlv tlv;
    if (field->type->kind == DER_X509 && !der_check_embedded(field->type, bytes, &tlv, error))
        return false;
    if (field->type->kind != DER_X509 && member->form == BINDING_TLV)
        bytes = unwrap(reader, member->key, field->tag, bytes);
    *(struct bytes *)der_make_member(field, parent, reader->arena) = bytes;
    return der_check_value(field->type, &bytes, error);
}

static bool read_members(const struct reader *reader, const struct binding_member *members,
                         const struct der_type *type, const json_t *object, void *value);

static bool read_list(const struct reader *reader, const struct binding_member *member,
                      const struct der_field *field, const json_t *array, void *parent)
{
    if (!json_is_array(array))
        return error_set(&reader->report->error, "expected an array");
    const struct der_type *item = field->type->fields->type;
    uint8_t *items = der_make_items(field->type, der_make_member(field, parent, reader->arena),
                                    json_array_size(array), reader->arena);
    for (size_t i = 0; i < json_array_size(array); i++)
        if (!read_members(reader, member->items, item, json_array_get(array, i), items + i * item->size))
            return error_wrap(&reader->report->error, "item %zu", i);
    return true;
}

static bool read_member(const struct reader *reader, const struct binding_member *member,
                        const struct der_field *field, const json_t *object, void *parent)
{
    const json_t *json = find_member(reader, member, object);
    if (!json)
        return field->presence != DER_REQUIRED || error_set(&reader->report->error, "it is missing");
    if (member->form == BINDING_LIST)
        return read_list(reader, member, field, json, parent);
    return read_string(reader, member, field, json, parent);
}

static bool read_members(const struct reader *reader, const struct binding_member *members,
                         const struct der_type *type, const json_t *object, void *value)
{
    if (!json_is_object(object))
        return error_set(&reader->report->error, "expected an object");
    for (const struct binding_member *member = members; member->key; member++)
        if (!read_member(reader, member, binding_field_of(type, member), object, value))
            return error_wrap(&reader->report->error, "%s", member->key);
    return true;
}

const void *binding_read(struct arena *arena, const struct binding_member *members,
                         const struct der_type *type, const json_t *object, struct der_report *report)
{
    void *value = arena_alloc(arena, 1, type->size);
    return read_members(&(struct reader){arena, report}, members, type, object, value) ? value : NULL;
}

/* Translating */

static bool translate_object(const struct der_field *field, struct bytes object, struct buf *out,
                             struct error *error)
{
    const struct der_type *type = field->type;
    struct tlv_reader input = tlv_reader_of(object);
    struct tlv tlv;
    struct error cause;
    const bool readable = tlv_read(&input, &tlv, &cause);
    const bool whole = readable && input.rest.len == 0;
    if (!der_is_constructed(type) && type->kind != DER_X509) {
        tlv_put(out, field->tag, whole && tlv.tag == field->tag ? tlv.value : object);
        return true;
    }
    if (!readable)
        return error_set(error, "%s", cause.text);
    if (!whole)
        return error_set(error, "offset %zu: bytes follow the object", tlv_offset(&input));
    if (!der_starts_with(type, tlv.tag))
        return error_set(error, "offset 0: tag %02X does not belong here", tlv.tag);
    if (!field->tag || field->tag == type->tag)
        buf_add(out, object);
    else
        tlv_put(out, field->tag, type->tag ? tlv.value : object);
    return true;
}

static bool translate_member(const struct reader *reader, const struct binding_member *member,
                             const struct der_field *field, const json_t *json, struct buf *out)
{
    struct error *error = &reader->report->error;
    if (member->form == BINDING_FLAG) {
        if (json_is_true(json))
            tlv_put(out, field->tag, BYTES_EMPTY);
        return json_is_boolean(json) || error_set(error, "expected true or false");
    }
    if (member->form == BINDING_NUMBER)
        return json_is_integer(json)
                   ? binding_put_number(reader->arena, field, json_integer_value(json), out, error)
                   : error_set(error, "expected a whole number");
    const struct bytes bytes = read_bytes(reader, member, json);
    if (bytes.data && member->form == BINDING_TLV)
        return translate_object(field, bytes, out, error);
    tlv_put(out, field->tag, bytes);
    return bytes.data != NULL;
}

bool binding_put_number(struct arena *arena, const struct der_field *field, int64_t number, struct buf *out,
                        struct error *error)
{
    const struct bytes integer = der_encode(field->type, arena, &number, error);
    if (integer.data)
        tlv_put(out, field->tag, tlv_find(integer, field->type->tag));
    return integer.data != NULL;
}

/* Some stacks write "" for a member that they do not have. Text can really be empty. */
static bool stands_for_absence(const struct binding_member *member, const struct der_type *type,
                               const json_t *json)
{
    return json_is_string(json) && !json_string_length(json) && member->form != BINDING_TEXT &&
           (type->kind == DER_CHOICE || binding_field_of(type, member)->presence != DER_REQUIRED);
}

bool binding_translate(struct arena *arena, const struct binding_member *members, const struct der_type *type,
                       const json_t *object, struct buf *out, struct der_report *report)
{
    const struct reader reader = {arena, report};
    for (const struct binding_member *member = members; member->key; member++) {
        const json_t *json = find_member(&reader, member, object);
        if (stands_for_absence(member, type, json))
            binding_note(arena, report, "%s: it is empty, and taken to be absent", member->key);
        else if (json && !translate_member(&reader, member, binding_field_of(type, member), json, out))
            return error_wrap(&report->error, "%s", member->key);
    }
    return true;
}

/* From a value to a JSON object. */
#include <openssl/evp.h>
#include <stdlib.h>

#include "core/wire/json_binding_internal.h"

static bool put_base64(struct buf *out, struct bytes bytes, struct error *error)
{
    if (bytes.len > BINDING_MAX_BODY)
        return error_set(error, "it is too long");
    const size_t len = (bytes.len + 2) / 3 * 4;
    EVP_EncodeBlock(buf_extend(out, len + 1), bytes.data, (int)bytes.len);
    out->len--; /* the terminator */
    return true;
}

static bool put_string(struct buf *out, enum binding_form form, const struct der_field *field,
                       const void *value, struct error *error)
{
    struct buf der = {0};
    const struct bytes *bytes = value;
    bool good = true;
    if (der_is_constructed(field->type))
        good = der_append(field->type, value, &der, error);
    else if (!der_check_value(field->type, value, error))
        good = false;
    else if (form == BINDING_TLV && field->type->kind != DER_X509)
        tlv_put(&der, field->tag, *bytes);
    else
        buf_add(&der, *bytes);

    if (form == BINDING_TEXT)
        buf_add(out, buf_bytes(&der));
    else if (form == BINDING_HEX)
        buf_add_hex(out, buf_bytes(&der));
    else
        good = good && put_base64(out, buf_bytes(&der), error);
    buf_free(&der);
    return good;
}

static bool write_list(const struct binding_member *member, const struct der_type *type, const void *list,
                       json_t *object, struct error *error)
{
    json_t *array = json_array();
    binding_put(object, member->key, array);
    for (size_t i = 0; i < der_item_count(list); i++) {
        json_t *item = json_object();
        if (json_array_append_new(array, item) != 0)
            mem_exhausted();
        if (!binding_write(member->items, type->fields->type, der_item(type, list, i), item, error))
            return error_wrap(error, "item %zu", i);
    }
    return true;
}

static bool write_member(const struct binding_member *member, const struct der_field *field,
                         const void *value, json_t *object, struct error *error)
{
    if (!value)
        return field->presence != DER_REQUIRED || error_set(error, "this required member is missing");
    if (member->form == BINDING_LIST)
        return write_list(member, field->type, value, object, error);
    if (member->form == BINDING_NUMBER || member->form == BINDING_FLAG) {
        binding_put(object, member->key,
                    member->form == BINDING_FLAG ? json_true() : json_integer(*(const int64_t *)value));
        return true;
    }
    struct buf text = {0};
    const bool good = put_string(&text, member->form, field, value, error);
    if (good)
        binding_put(object, member->key, json_stringn((const char *)buf_bytes(&text).data, text.len));
    buf_free(&text);
    return good;
}

bool binding_write(const struct binding_member *members, const struct der_type *type, const void *value,
                   json_t *object, struct error *error)
{
    for (const struct binding_member *member = members; member->key; member++) {
        const struct der_field *field = binding_field_of(type, member);
        if (!write_member(member, field, der_member(field, value), object, error))
            return error_wrap(error, "%s", member->key);
    }
    return true;
}

struct bytes binding_print(struct arena *arena, json_t *object)
{
    char *text = mem_required(json_dumps(object, JSON_COMPACT));
    const struct bytes body = arena_copy(arena, bytes_of_text(text));
    free(text);
    json_decref(object);
    return body;
}

struct bytes binding_print_with(struct arena *arena, json_t *object, const struct binding_member *members,
                                const struct der_type *type, const void *value, struct error *error)
{
    if (binding_write(members, type, value, object, error))
        return binding_print(arena, object);
    json_decref(object);
    return BYTES_NONE;
}

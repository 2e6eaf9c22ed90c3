/* Values to strict DER (X.690 clauses 10 and 11). */
#include "core/wire/der_internal.h"

struct encoder {
    struct buf *out;
    struct error *error;
};

static bool encode_value(const struct encoder *encoder, const struct der_path *path,
                         const struct der_type *type, uint32_t tag, const void *value);

/* Completes the error with the path. */
static bool fail(const struct encoder *encoder, const struct der_path *path)
{
    der_locate(encoder->error, path);
    return false;
}

static bool fail_with(const struct encoder *encoder, const struct der_path *path, const char *cause)
{
    error_format(encoder->error, "%s", cause);
    return fail(encoder, path);
}

static bool encode_members(const struct encoder *encoder, const struct der_path *path,
                           const struct der_type *type, const void *value)
{
    const struct bytes unknown = ((const struct der_source *)value)->unknown;
    size_t count = unknown.len ? 1 : 0;
    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        const struct der_path here = {path, field->name, 0};
        if (der_is_omitted(field, value)) {
            if (field->presence == DER_REQUIRED)
                return fail_with(encoder, &here, "this required member is missing");
            continue;
        }
        if (!encode_value(encoder, &here, field->type, field->tag, der_member(field, value)))
            return false;
        count++;
    }
    if (type->kind == DER_CHOICE && count != 1)
        return fail_with(encoder, path, "a CHOICE takes exactly one alternative");
    buf_add(encoder->out, unknown);
    struct tlv_reader reader = tlv_reader_of(unknown);
    return der_check_nesting(&reader, encoder->error) || fail(encoder, path);
}

static bool encode_items(const struct encoder *encoder, const struct der_path *path,
                         const struct der_type *type, const void *value)
{
    const size_t count = der_item_count(value);
    for (struct der_path here = {path, NULL, 0}; here.index < count; here.index++)
        if (!encode_value(encoder, &here, type->fields->type, type->fields->tag,
                          der_item(type, value, here.index)))
            return false;
    return true;
}

static void encode_integer(struct buf *out, int64_t value)
{
    const uint64_t magnitude = value < 0 ? ~(uint64_t)value : (uint64_t)value;
    size_t count = 1;
    while (count < sizeof(value) && magnitude >> (8 * count - 1))
        count++;
    while (count--)
        buf_add_u8(out, (uint8_t)((uint64_t)value >> (8 * count)));
}

static void encode_named_bits(struct buf *out, uint64_t bits)
{
    size_t count = 0;
    while (count < 64 && bits >> count)
        count++;
    buf_add_u8(out, (uint8_t)((8 - count % 8) % 8));
    for (size_t first = 0; first < count; first += 8) {
        unsigned byte = 0;
        for (size_t bit = first; bit < first + 8; bit++)
            byte = byte << 1 | (unsigned)(bits >> bit & 1);
        buf_add_u8(out, (uint8_t)byte);
    }
}

/* An X.509 object gives up its own header; an open type keeps it. */
static bool encode_embedded(const struct encoder *encoder, const struct der_path *path,
                            const struct der_type *type, struct bytes object)
{
    struct tlv tlv;
    if (!der_check_embedded(type, object, &tlv, encoder->error))
        return fail(encoder, path);
    buf_add(encoder->out, type->kind == DER_X509 ? tlv.value : tlv.whole);
    return true;
}

static bool encode_content(const struct encoder *encoder, const struct der_path *path,
                           const struct der_type *type, const void *value)
{
    if (!der_check_value(type, value, encoder->error))
        return fail(encoder, path);
    switch (type->kind) {
    case DER_SEQUENCE:
    case DER_CHOICE:
        return encode_members(encoder, path, type, value);
    case DER_LIST:
        return encode_items(encoder, path, type, value);
    case DER_INTEGER:
        encode_integer(encoder->out, *(const int64_t *)value);
        return true;
    case DER_BOOLEAN:
        buf_add_u8(encoder->out, *(const bool *)value ? 0xFF : 0x00);
        return true;
    case DER_NAMED_BITS:
        encode_named_bits(encoder->out, *(const uint64_t *)value);
        return true;
    case DER_NULL:
        return true;
    case DER_X509:
    case DER_ANY:
        return encode_embedded(encoder, path, type, *(const struct bytes *)value);
    default:
        buf_add(encoder->out, *(const struct bytes *)value);
        return true;
    }
}

static void encode_as_received(struct buf *out, uint32_t tag, const struct der_source *source)
{
    struct tlv_reader reader = tlv_reader_of(source->tlv);
    uint32_t received_tag = 0;
    const bool had_own_tag =
        source->tlv.data != source->content.data && tlv_read_tag(&reader, &received_tag, NULL);
    if (tag == 0)
        buf_add(out, source->content);
    else if (had_own_tag && received_tag == tag)
        buf_add(out, source->tlv);
    else
        tlv_put(out, tag, source->content);
}

static bool encode_value(const struct encoder *encoder, const struct der_path *path,
                         const struct der_type *type, uint32_t tag, const void *value)
{
    if (der_is_constructed(type) && ((const struct der_source *)value)->self == value) {
        encode_as_received(encoder->out, tag, value);
        return true;
    }
    const size_t start = encoder->out->len;
    if (!encode_content(encoder, path, type, value))
        return false;
    if (tag)
        tlv_wrap(encoder->out, start, tag);
    return true;
}

bool der_is_omitted(const struct der_field *field, const void *parent)
{
    const void *value = der_member(field, parent);
    if (!value || field->presence != DER_DEFAULT)
        return !value;
    struct buf content = {0};
    const struct der_path path = {NULL, field->name, 0};
    const bool is_default = encode_content(&(struct encoder){&content, NULL}, &path, field->type, value) &&
                            bytes_equal(buf_bytes(&content), field->default_content);
    buf_free(&content);
    return is_default;
}

bool der_append(const struct der_type *type, const void *value, struct buf *out, struct error *error)
{
    const size_t before = out->len;
    const struct der_path root = {NULL, type->name, 0};
    if (encode_value(&(struct encoder){out, error}, &root, type, type->tag, value))
        return true;
    out->len = before;
    return false;
}

struct bytes der_encode(const struct der_type *type, struct arena *arena, const void *value,
                        struct error *error)
{
    struct buf out = {0};
    const struct bytes encoded =
        der_append(type, value, &out, error) ? arena_copy(arena, buf_bytes(&out)) : BYTES_NONE;
    buf_free(&out);
    return encoded;
}

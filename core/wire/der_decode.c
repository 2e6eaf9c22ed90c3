/* Bytes to values (X.690). BER habits that leave no doubt about the value are accepted with a note. */
#include "core/wire/der_internal.h"

struct decoder {
    struct arena *arena;
    const uint8_t *origin;
    struct der_report *report;
};

static bool decode_value(const struct decoder *decoder, const struct der_path *path,
                         const struct der_type *type, bool tagged, const struct tlv *tlv, void *value);

static size_t offset_of(const struct decoder *decoder, struct bytes place)
{
    return (size_t)(place.data - decoder->origin);
}

static struct tlv_reader reader_of(const struct decoder *decoder, struct bytes bytes)
{
    return (struct tlv_reader){decoder->origin, bytes};
}

/* Completes an error whose text already has the offset. */
static bool fail_located(const struct decoder *decoder, const struct der_path *path, enum der_fault fault,
                         struct bytes place)
{
    decoder->report->fault = fault;
    decoder->report->member = path->name ? path->name : "[]";
    decoder->report->offset = offset_of(decoder, place);
    der_locate(&decoder->report->error, path);
    return false;
}

/* Completes an error whose text is the cause alone. */
static bool fail_at(const struct decoder *decoder, const struct der_path *path, enum der_fault fault,
                    struct bytes place)
{
    error_prefix(&decoder->report->error, "offset %zu", offset_of(decoder, place));
    return fail_located(decoder, path, fault, place);
}

#define FAIL(decoder, path, fault, place, ...)                                                               \
    (error_format(&(decoder)->report->error, __VA_ARGS__), fail_at(decoder, path, fault, place))

static void add_note(const struct decoder *decoder, const struct der_path *path, const struct tlv *tlv,
                     const char *what, bool allowed)
{
    if (decoder->report->note_count++ >= DER_MAX_NOTES)
        return;
    struct buf text = {0};
    der_format_path(&text, path);
    buf_printf(&text, ": offset %zu: tag %02X %s", offset_of(decoder, tlv->whole), tlv->tag, what);
    const struct der_note **link = &decoder->report->notes;
    while (*link)
        link = (const struct der_note **)&(*link)->next;
    *link = ARENA_VALUE(decoder->arena, struct der_note, .text = arena_text(decoder->arena, buf_bytes(&text)),
                        .allowed = allowed);
    buf_free(&text);
}

static void note(const struct decoder *decoder, const struct der_path *path, const struct tlv *tlv,
                 const char *what)
{
    add_note(decoder, path, tlv, what, false);
}

static bool read_next(const struct decoder *decoder, const struct der_path *path, struct tlv_reader *reader,
                      struct tlv *tlv)
{
    return tlv_read(reader, tlv, &decoder->report->error) ||
           fail_located(decoder, path, DER_MALFORMED, reader->rest);
}

static bool read_only(const struct decoder *decoder, const struct der_path *path, struct bytes bytes,
                      struct tlv *tlv)
{
    struct tlv_reader reader = reader_of(decoder, bytes);
    if (!read_next(decoder, path, &reader, tlv))
        return false;
    return reader.rest.len == 0 ||
           FAIL(decoder, path, DER_MALFORMED, reader.rest, "%zu more bytes after the value", reader.rest.len);
}

static bool check_nesting(const struct decoder *decoder, const struct der_path *path, struct bytes objects)
{
    struct tlv_reader reader = reader_of(decoder, objects);
    return der_check_nesting(&reader, &decoder->report->error) ||
           fail_located(decoder, path, DER_MALFORMED, reader.rest);
}

static bool field_takes(const struct der_field *field, uint32_t tag)
{
    if (field->tag)
        return field->tag == tag;
    for (size_t i = 0; i < field->type->field_count; i++)
        if (field_takes(&field->type->fields[i], tag))
            return true;
    return false;
}

bool der_starts_with(const struct der_type *type, uint32_t tag)
{
    return field_takes(&(struct der_field){.tag = type->tag, .type = type}, tag);
}

static bool decode_member(const struct decoder *decoder, const struct der_path *path,
                          const struct der_field *field, const struct tlv *tlv, void *parent)
{
    const struct der_path here = {path, field->name, 0};
    if (field->presence == DER_DEFAULT && bytes_equal(tlv->value, field->default_content))
        note(decoder, &here, tlv, "spells out the default value");
    return decode_value(decoder, &here, field->type, field->tag != 0, tlv,
                        der_make_member(field, parent, decoder->arena));
}

static bool accept_unknown(const struct decoder *decoder, const struct der_path *path, const struct tlv *tlv)
{
    decoder->report->unknown_count++;
    add_note(decoder, path, tlv, "is not in the schema here", true);
    return check_nesting(decoder, path, tlv->whole);
}

/* The largest SEQUENCE has under 128 members; a test holds the schemas to this. */
struct member_set {
    uint64_t words[2];
};

static bool set_has(const struct member_set *set, size_t index)
{
    return set->words[index / 64 % 2] >> (index % 64) & 1;
}

/* Tags repeat within a SEQUENCE, so the search starts after the last member found, then wraps round. */
static size_t find_member(const struct der_type *type, const struct member_set *seen, size_t next,
                          uint32_t tag)
{
    for (size_t step = 0; step < type->field_count; step++) {
        const size_t i = next + step < type->field_count ? next + step : next + step - type->field_count;
        if (field_takes(&type->fields[i], tag) && !set_has(seen, i))
            return i;
    }
    return type->field_count;
}

static bool fill_absent_members(const struct decoder *decoder, const struct der_path *path,
                                const struct der_type *type, const struct member_set *seen, void *value)
{
    const struct der_source *source = value;
    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        if (field->presence == DER_OPTIONAL || set_has(seen, i))
            continue;
        const struct der_path here = {path, field->name, 0};
        if (field->presence == DER_REQUIRED && source->unknown.data)
            return FAIL(decoder, &here, DER_MISSING_MEMBER, source->tlv,
                        "this required member is missing; an unknown one starts with %02X",
                        source->unknown.data[0]);
        if (field->presence == DER_REQUIRED)
            return FAIL(decoder, &here, DER_MISSING_MEMBER, source->tlv, "this required member is missing");
        const struct decoder of_default = {decoder->arena, field->default_content.data, decoder->report};
        const struct tlv tlv = {.tag = field->tag, .value = field->default_content};
        if (!decode_value(&of_default, &here, field->type, true, &tlv,
                          der_make_member(field, value, decoder->arena)))
            return false;
        der_clear_presence(field, value);
    }
    return true;
}

static bool decode_members(const struct decoder *decoder, const struct der_path *path,
                           const struct der_type *type, struct member_set *seen, struct buf *unknown,
                           void *value)
{
    struct tlv_reader reader = reader_of(decoder, ((const struct der_source *)value)->content);
    for (size_t next = 0; reader.rest.len;) {
        struct tlv tlv;
        if (!read_next(decoder, path, &reader, &tlv))
            return false;
        const size_t i = find_member(type, seen, next, tlv.tag);
        if (i == type->field_count) {
            buf_add(unknown, tlv.whole);
            if (!accept_unknown(decoder, path, &tlv))
                return false;
            continue;
        }
        if (i < next)
            note(decoder, path, &tlv, "is out of order");
        if (!decode_member(decoder, path, &type->fields[i], &tlv, value))
            return false;
        seen->words[i / 64 % 2] |= UINT64_C(1) << (i % 64);
        next = i + 1;
    }
    return true;
}

static bool decode_sequence(const struct decoder *decoder, const struct der_path *path,
                            const struct der_type *type, void *value)
{
    struct member_set seen = {{0}};
    struct buf unknown = {0};
    const bool ok = decode_members(decoder, path, type, &seen, &unknown, value);
    if (unknown.len) {
        ((struct der_source *)value)->unknown = arena_copy(decoder->arena, buf_bytes(&unknown));
        buf_free(&unknown);
    }
    return ok && fill_absent_members(decoder, path, type, &seen, value);
}

static bool decode_choice(const struct decoder *decoder, const struct der_path *path,
                          const struct der_type *type, void *value)
{
    struct der_source *source = value;
    struct tlv tlv;
    if (source->content.len == 0)
        return FAIL(decoder, path, DER_MISSING_MEMBER, source->tlv, "the CHOICE is empty");
    if (!read_only(decoder, path, source->content, &tlv))
        return false;
    for (size_t i = 0; i < type->field_count; i++)
        if (field_takes(&type->fields[i], tlv.tag))
            return decode_member(decoder, path, &type->fields[i], &tlv, value);
    source->unknown = tlv.whole;
    return accept_unknown(decoder, path, &tlv);
}

static bool decode_item(const struct decoder *decoder, const struct der_path *path,
                        const struct der_field *item, const struct tlv *tlv, void *value)
{
    if (item->tag && item->tag != tlv->tag)
        return FAIL(decoder, path, DER_WRONG_TAG, tlv->whole, "tag %02X where %02X belongs", tlv->tag,
                    item->tag);
    if (decode_value(decoder, path, item->type, item->tag != 0, tlv, value))
        return true;
    if (item->tag || !decoder->report->keep_damaged_items)
        return false;
    der_keep_members(item->type, value, 0);
    *(struct der_source *)value = (struct der_source){value, tlv->whole, tlv->whole, tlv->whole};
    add_note(decoder, path, tlv, arena_printf(decoder->arena, "is damaged (%s)", decoder->report->error.text),
             true);
    return true;
}

static bool decode_list(const struct decoder *decoder, const struct der_path *path,
                        const struct der_type *type, void *value)
{
    const struct bytes content = ((const struct der_source *)value)->content;
    struct der_path here = {path, NULL, 0};
    struct tlv tlv;
    for (struct tlv_reader reader = reader_of(decoder, content); reader.rest.len; here.index++)
        if (!read_next(decoder, &here, &reader, &tlv))
            return false;
    uint8_t *item = der_make_items(type, value, here.index, decoder->arena);
    here.index = 0;
    for (struct tlv_reader reader = reader_of(decoder, content); reader.rest.len; here.index++) {
        if (!read_next(decoder, &here, &reader, &tlv) ||
            !decode_item(decoder, &here, type->fields, &tlv, item))
            return false;
        item += type->fields->type->size;
    }
    return true;
}

static bool decode_integer(const struct decoder *decoder, const struct der_path *path, const struct tlv *tlv,
                           int64_t *value)
{
    struct bytes in = tlv->value;
    if (in.len == 0)
        return FAIL(decoder, path, DER_MALFORMED, tlv->whole, "an INTEGER with no content");
    const uint8_t sign = in.data[0] & 0x80 ? 0xFF : 0x00;
    while (in.len > 1 && in.data[0] == sign && (in.data[1] & 0x80) == (sign & 0x80))
        in = bytes_from(in, 1);
    if (in.len > sizeof(*value))
        return FAIL(decoder, path, DER_OUT_OF_BOUNDS, tlv->whole, "an INTEGER of %zu bytes; the limit is 8",
                    in.len);
    if (in.len < tlv->value.len)
        note(decoder, path, tlv, "has a padded INTEGER");
    uint64_t bits = sign ? UINT64_MAX : 0;
    for (size_t i = 0; i < in.len; i++)
        bits = bits << 8 | in.data[i];
    *value = (int64_t)bits;
    return true;
}

static bool decode_named_bits(const struct decoder *decoder, const struct der_path *path,
                              const struct tlv *tlv, uint64_t *value)
{
    const struct bytes in = tlv->value;
    if (!der_check_value(&(struct der_type){.kind = DER_BITS}, &in, &decoder->report->error))
        return fail_at(decoder, path, DER_MALFORMED, tlv->whole);
    const size_t count = 8 * (in.len - 1) - in.data[0];
    bool set = true;
    for (size_t bit = 0; bit < count; bit++) {
        set = in.data[1 + bit / 8] & 0x80U >> bit % 8;
        if (set && bit >= 64) {
            add_note(decoder, path, tlv, "sets bits above 63, which are not shown", true);
            return true;
        }
        *value |= set ? UINT64_C(1) << bit : 0;
    }
    if (!set)
        note(decoder, path, tlv, "keeps trailing zero bits");
    return true;
}

static bool decode_boolean(const struct decoder *decoder, const struct der_path *path, const struct tlv *tlv,
                           bool *value)
{
    if (tlv->value.len != 1)
        return FAIL(decoder, path, DER_MALFORMED, tlv->whole, "a BOOLEAN of %zu bytes", tlv->value.len);
    *value = tlv->value.data[0] != 0;
    if (*value && tlv->value.data[0] != 0xFF)
        note(decoder, path, tlv, "writes TRUE as another byte than FF");
    return true;
}

static bool decode_x509(const struct decoder *decoder, const struct der_path *path, const struct tlv *tlv,
                        struct bytes *value)
{
    *value = tlv->whole;
    if (tlv->tag != DER_SEQUENCE_TAG) {
        struct buf restored = {0};
        tlv_put(&restored, DER_SEQUENCE_TAG, tlv->value);
        *value = arena_copy(decoder->arena, buf_bytes(&restored));
        buf_free(&restored);
    }
    return check_nesting(decoder, path, tlv->value);
}

static bool decode_content(const struct decoder *decoder, const struct der_path *path,
                           const struct der_type *type, const struct tlv *tlv, void *value)
{
    struct tlv inner;
    switch (type->kind) {
    case DER_SEQUENCE:
        return decode_sequence(decoder, path, type, value);
    case DER_CHOICE:
        return decode_choice(decoder, path, type, value);
    case DER_LIST:
        return decode_list(decoder, path, type, value);
    case DER_INTEGER:
        return decode_integer(decoder, path, tlv, value);
    case DER_BOOLEAN:
        return decode_boolean(decoder, path, tlv, value);
    case DER_NAMED_BITS:
        return decode_named_bits(decoder, path, tlv, value);
    case DER_NULL:
        return tlv->value.len == 0 || FAIL(decoder, path, DER_MALFORMED, tlv->whole, "a NULL with content");
    case DER_X509:
        return decode_x509(decoder, path, tlv, value);
    case DER_ANY:
        *(struct bytes *)value = tlv->value;
        return read_only(decoder, path, tlv->value, &inner) && check_nesting(decoder, path, tlv->value);
    default:
        *(struct bytes *)value = tlv->value;
        return true;
    }
}

/* Without `tagged` the type is a CHOICE and `tlv` is its alternative. */
static bool decode_value(const struct decoder *decoder, const struct der_path *path,
                         const struct der_type *type, bool tagged, const struct tlv *tlv, void *value)
{
    if (tagged && tlv->whole.len > tlv->value.len + 2 &&
        tlv->whole.len > tlv->value.len + tlv_header_len(tlv->tag, tlv->value.len))
        note(decoder, path, tlv, "has a padded length");
    if (der_is_constructed(type))
        *(struct der_source *)value = (struct der_source){
            .self = value, .tlv = tlv->whole, .content = tagged ? tlv->value : tlv->whole};
    if (!decode_content(decoder, path, type, tlv, value))
        return false;
    return der_check_value(type, value, &decoder->report->error) ||
           fail_at(decoder, path, DER_OUT_OF_BOUNDS, tlv->whole);
}

static bool decode_root(const struct decoder *decoder, const struct der_type *type, struct bytes input,
                        void *value)
{
    const struct der_path root = {NULL, type->name, 0};
    struct tlv tlv;
    if (!read_only(decoder, &root, input, &tlv))
        return false;
    if (der_starts_with(type, tlv.tag))
        return decode_value(decoder, &root, type, type->tag != 0, &tlv, value);
    if (type->tag)
        return FAIL(decoder, &root, DER_WRONG_TAG, input, "tag %02X where %02X belongs", tlv.tag, type->tag);
    return FAIL(decoder, &root, DER_WRONG_TAG, input, "no alternative has tag %02X", tlv.tag);
}

const void *der_decode(const struct der_type *type, struct arena *arena, struct bytes input,
                       struct der_report *report)
{
    struct der_report unread;
    if (!report) {
        report = &unread;
        report->keep_damaged_items = false;
    }
    report->notes = NULL;
    report->note_count = 0;
    report->unknown_count = 0;
    if (!input.data)
        input = BYTES_EMPTY;
    void *value = arena_alloc(arena, 1, type->size);
    return decode_root(&(struct decoder){arena, input.data, report}, type, input, value) ? value : NULL;
}

#include <inttypes.h>

#include "core/wire/der_internal.h"
#include "core/wire/der_show.h"
#include "core/wire/identifier.h"

#define V1_3_MARK " [v1.3]"

static void dump_hex(struct buf *out, struct bytes bytes, size_t max_bytes)
{
    const bool cut = max_bytes && bytes.len > max_bytes;
    buf_add_hex(out, bytes_slice(bytes, 0, cut ? max_bytes : bytes.len));
    if (cut || bytes.len == 0)
        buf_printf(out, "%s(%zu bytes)", cut ? "... " : "", bytes.len);
}

static void dump_string(struct buf *out, const struct der_type *type, struct bytes string, size_t max_bytes)
{
    if (type->kind == DER_TEXT) {
        buf_add_u8(out, '"');
        text_escape(out, string);
        buf_add_u8(out, '"');
    } else if (type->is_iccid) {
        buf_add_text(out, iccid_text(string).text);
    } else if (type->kind != DER_OID || !der_format_oid(out, string)) {
        dump_hex(out, string, max_bytes);
    }
}

static void dump_named_bits(struct buf *out, const struct der_type *type, uint64_t bits)
{
    const char *separator = "";
    for (int64_t bit = 0; bit < 64; bit++) {
        const char *name = text_name_of(type->names, bit);
        if (!(bits >> bit & 1))
            continue;
        if (name)
            buf_printf(out, "%s%s", separator, name);
        else
            buf_printf(out, "%sbit %" PRId64, separator, bit);
        separator = ", ";
    }
    if (!bits)
        buf_add_text(out, "(none)");
}

static void dump_integer(struct buf *out, const struct der_type *type, int64_t number)
{
    const char *name = text_name_of(type->names, number);
    if (name)
        buf_printf(out, "%s(%" PRId64 ")", name, number);
    else
        buf_printf(out, "%" PRId64, number);
    if (type->v1_3_names && text_name_of(type->v1_3_names, number))
        buf_add_text(out, V1_3_MARK);
}

void der_dump_scalar(struct buf *out, const struct der_type *type, const void *value, size_t max_bytes)
{
    if (type->kind == DER_INTEGER)
        dump_integer(out, type, *(const int64_t *)value);
    else if (type->kind == DER_BOOLEAN)
        buf_add_text(out, *(const bool *)value ? "true" : "false");
    else if (type->kind == DER_NAMED_BITS)
        dump_named_bits(out, type, *(const uint64_t *)value);
    else if (type->kind == DER_NULL)
        buf_add_text(out, "present");
    else if (!der_is_constructed(type))
        dump_string(out, type, *(const struct bytes *)value, max_bytes);
}

/* Continues a line that already holds the value's name. */
static void dump_value(struct buf *out, const struct der_type *type, const void *value,
                       struct der_dump_options options)
{
    if (!der_is_constructed(type)) {
        buf_add_text(out, ": ");
        der_dump_scalar(out, type, value, options.max_bytes);
        buf_add_u8(out, '\n');
        return;
    }
    /* A CHOICE adds no line of its own. */
    const struct der_field *chosen = type->kind == DER_CHOICE ? der_chosen(type, value) : NULL;
    if (chosen) {
        buf_printf(out, " > %s%s", chosen->name, chosen->since_v1_3 ? V1_3_MARK : "");
        dump_value(out, chosen->type, der_member(chosen, value), options);
        return;
    }
    buf_add_text(out, type->kind == DER_LIST && der_item_count(value) == 0 ? ": (empty)\n" : "\n");
    options.indent += 2;
    for (size_t i = 0; type->kind == DER_LIST && i < der_item_count(value); i++) {
        buf_printf(out, "%*s[%zu]", (int)options.indent, "", i);
        dump_value(out, type->fields->type, der_item(type, value, i), options);
    }
    for (size_t i = 0; type->kind == DER_SEQUENCE && i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        if (der_is_omitted(field, value))
            continue;
        buf_printf(out, "%*s%s%s", (int)options.indent, "", field->name, field->since_v1_3 ? V1_3_MARK : "");
        dump_value(out, field->type, der_member(field, value), options);
    }
    const struct bytes unknown = ((const struct der_source *)value)->unknown;
    if (unknown.len) {
        buf_printf(out, "%*s(unknown): ", (int)options.indent, "");
        dump_hex(out, unknown, options.max_bytes);
        buf_add_u8(out, '\n');
    }
}

void der_dump(struct buf *out, const struct der_type *type, const void *value,
              struct der_dump_options options)
{
    buf_printf(out, "%*s%s:%s", (int)options.indent, "", type->module, type->name);
    dump_value(out, type, value, options);
}

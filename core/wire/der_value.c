/* Access to the generated structs through their tables. Pointers are moved with memcpy, since each
 * struct declares them with a type of its own. */
#include <string.h>

#include "core/wire/der_internal.h"

/* The layout that every generated list has. */
struct any_list {
    struct der_source der;
    size_t count;
    const uint8_t *items;
};

bool der_is_constructed(const struct der_type *type)
{
    return type->kind == DER_SEQUENCE || type->kind == DER_CHOICE || type->kind == DER_LIST;
}

/* Where a scalar's `present` flag lies, from the start of the member; -1 for other kinds. */
static ptrdiff_t flag_offset(const struct der_type *type)
{
    switch (type->kind) {
    case DER_INTEGER:
        return offsetof(struct der_int, present);
    case DER_BOOLEAN:
        return offsetof(struct der_bool, present);
    case DER_NAMED_BITS:
        return offsetof(struct der_bits, present);
    case DER_NULL:
        return 0;
    default:
        return -1;
    }
}

static const void *pointer_at(const uint8_t *slot)
{
    const void *pointer = NULL;
    memcpy(&pointer, slot, sizeof(pointer));
    return pointer;
}

static bool is_present(const struct der_field *field, const void *parent)
{
    const uint8_t *slot = (const uint8_t *)parent + field->offset;
    const ptrdiff_t flag = flag_offset(field->type);
    if (flag >= 0)
        return field->presence == DER_REQUIRED || slot[flag];
    return pointer_at(slot + (der_is_constructed(field->type) ? 0 : offsetof(struct bytes, data))) != NULL;
}

const void *der_member(const struct der_field *field, const void *parent)
{
    const uint8_t *slot = (const uint8_t *)parent + field->offset;
    if (!is_present(field, parent))
        return NULL;
    return der_is_constructed(field->type) ? pointer_at(slot) : slot;
}

void *der_make_member(const struct der_field *field, void *parent, struct arena *arena)
{
    uint8_t *slot = (uint8_t *)parent + field->offset;
    const ptrdiff_t flag = flag_offset(field->type);
    if (flag == 0 || (flag > 0 && field->presence != DER_REQUIRED))
        slot[flag] = true;
    if (!der_is_constructed(field->type))
        return slot;
    void *value = arena_alloc(arena, 1, field->type->size);
    memcpy(slot, &value, sizeof(value));
    return value;
}

void der_clear_presence(const struct der_field *field, void *parent)
{
    const ptrdiff_t flag = flag_offset(field->type);
    if (flag >= 0 && field->presence != DER_REQUIRED)
        ((uint8_t *)parent + field->offset)[flag] = false;
}

const struct der_field *der_chosen(const struct der_type *type, const void *value)
{
    for (size_t i = 0; i < type->field_count; i++)
        if (is_present(&type->fields[i], value))
            return &type->fields[i];
    return NULL;
}

size_t der_item_count(const void *list)
{
    struct any_list view;
    memcpy(&view, list, sizeof(view));
    return view.count;
}

const void *der_item(const struct der_type *type, const void *list, size_t index)
{
    struct any_list view;
    memcpy(&view, list, sizeof(view));
    return view.items + index * type->fields->type->size;
}

uint8_t *der_make_items(const struct der_type *type, void *list, size_t count, struct arena *arena)
{
    uint8_t *items = arena_alloc(arena, count, type->fields->type->size);
    struct any_list view;
    memcpy(&view, list, sizeof(view));
    view.count = count;
    view.items = items;
    memcpy(list, &view, sizeof(view));
    return items;
}

void der_format_path(struct buf *out, const struct der_path *path)
{
    if (path->parent)
        der_format_path(out, path->parent);
    if (path->name)
        buf_printf(out, "%s%s", path->parent ? "." : "", path->name);
    else
        buf_printf(out, "[%zu]", path->index);
}

void der_locate(struct error *error, const struct der_path *path)
{
    struct buf text = {0};
    der_format_path(&text, path);
    error_prefix(error, "%s", buf_text(&text));
    buf_free(&text);
}

/* Tag lists */

enum {
    MAX_LISTED_MEMBERS = 64
};

static der_members member_bit(size_t index)
{
    return index < MAX_LISTED_MEMBERS ? UINT64_C(1) << index : 0;
}

der_members der_member_at(const struct der_type *type, size_t offset)
{
    for (size_t i = 0; i < type->field_count; i++)
        if (type->fields[i].offset == offset)
            return member_bit(i);
    return 0;
}

bool der_read_tag_list(const struct der_type *type, struct bytes tag_list, der_members *members,
                       size_t *strangers)
{
    *members = 0;
    *strangers = 0;
    for (struct tlv_reader reader = tlv_reader_of(tag_list); reader.rest.len;) {
        uint32_t tag = 0;
        if (!tlv_read_tag(&reader, &tag, NULL))
            return false;
        size_t i = 0;
        while (i < type->field_count && type->fields[i].tag != tag)
            i++;
        if (i < type->field_count && !type->fields[i].since_v1_3)
            *members |= member_bit(i);
        else
            ++*strangers;
    }
    return true;
}

struct bytes der_write_tag_list(const struct der_type *type, struct arena *arena, der_members members)
{
    struct buf tags = {0};
    for (size_t i = 0; i < type->field_count; i++)
        if (members & member_bit(i))
            tlv_put_tag(&tags, type->fields[i].tag);
    const struct bytes list = arena_copy(arena, buf_bytes(&tags));
    buf_free(&tags);
    return list;
}

void der_keep_members(const struct der_type *type, void *value, der_members members)
{
    *(struct der_source *)value = (struct der_source){0};
    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        if (members & member_bit(i))
            continue;
        if (flag_offset(field->type) >= 0)
            der_clear_presence(field, value);
        else
            memset((uint8_t *)value + field->offset, 0,
                   der_is_constructed(field->type) ? sizeof(void *) : sizeof(struct bytes));
    }
}

#include "lab/fault/tree.h"

#include <string.h>

static bool has_tag(const struct der_field *field, uint32_t tag)
{
    return field->tag ? field->tag == tag : der_starts_with(field->type, tag);
}

/* Members may share a tag, so those after the last one found come first. */
static const struct der_field *field_for(const struct der_type *type, const struct der_field *last,
                                         uint32_t tag)
{
    const size_t start = last ? (size_t)(last - type->fields) + 1 : 0;
    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[(start + i) % type->field_count];
        if (has_tag(field, tag))
            return field;
    }
    return NULL;
}

static size_t depth_of(const struct tree *node)
{
    size_t depth = 0;
    while ((node = node->parent))
        depth++;
    return depth;
}

static void read_members(struct arena *arena, struct tree *node)
{
    const struct der_type *type = node->type;
    node->first = NULL;
    node->has_members = type &&
                        (type->kind == DER_SEQUENCE || type->kind == DER_CHOICE || type->kind == DER_LIST) &&
                        depth_of(node) < DER_MAX_DEPTH;
    struct tlv_reader reader = tlv_reader_of(node->content);
    struct tree **end = &node->first;
    const struct der_field *last = NULL;
    struct bytes previous = BYTES_NONE;
    while (node->has_members && reader.rest.len) {
        const struct bytes before = bytes_slice(node->content, 0, tlv_offset(&reader));
        struct tlv tlv;
        if (!tlv_read(&reader, &tlv, NULL)) {
            *end =
                ARENA_VALUE(arena, struct tree, .parent = node, .content = reader.rest, .whole = reader.rest);
            return;
        }
        const struct der_field *field = field_for(type, last, tlv.tag);
        const bool in_place = field && !field->tag;
        *end = ARENA_VALUE(arena, struct tree, .parent = node, .field = field,
                           .type = field ? field->type : NULL, .tag = in_place ? 0 : tlv.tag,
                           .content = in_place ? tlv.whole : tlv.value, .whole = tlv.whole,
                           .previous = previous, .all_previous = before);
        read_members(arena, *end);
        end = &(*end)->next;
        last = field ? field : last;
        previous = tlv.whole;
    }
}

struct tree *tree_read(struct arena *arena, const struct der_type *type, struct bytes message)
{
    struct tree *root = ARENA_VALUE(arena, struct tree, .content = message, .whole = message);
    struct tlv_reader reader = tlv_reader_of(message);
    struct tlv tlv;
    if (!type || !tlv_read(&reader, &tlv, NULL) || reader.rest.len || !der_starts_with(type, tlv.tag))
        return root;
    root->type = type;
    root->tag = type->tag;
    root->content = type->tag ? tlv.value : message;
    read_members(arena, root);
    return root;
}

static void write_content(struct buf *out, const struct tree *node)
{
    if (!node->has_members)
        buf_add(out, node->content);
    for (const struct tree *member = node->first; member; member = member->next)
        tree_write(out, member);
}

void tree_write(struct buf *out, const struct tree *node)
{
    const size_t start = out->len;
    if (!node->changed) {
        buf_add(out, node->whole);
        return;
    }
    write_content(out, node);
    if (node->tag)
        tlv_wrap(out, start, node->tag);
}

static struct bytes written(struct arena *arena, const struct tree *node,
                            void (*write)(struct buf *out, const struct tree *node))
{
    struct buf out = {0};
    write(&out, node);
    const struct bytes bytes = arena_copy(arena, buf_bytes(&out));
    buf_free(&out);
    return bytes;
}

struct bytes tree_bytes(struct arena *arena, const struct tree *node)
{
    return written(arena, node, tree_write);
}

struct bytes tree_content(struct arena *arena, const struct tree *node)
{
    return written(arena, node, write_content);
}

static void touch(struct tree *node)
{
    for (; node; node = node->parent)
        node->changed = true;
}

void tree_set_content(struct arena *arena, struct tree *node, struct bytes content)
{
    node->content = content;
    read_members(arena, node);
    touch(node);
}

struct tree *tree_add(struct arena *arena, struct tree *parent, const struct der_field *field)
{
    struct tree **link = &parent->first;
    if (field && parent->type->kind == DER_CHOICE)
        parent->first = NULL;
    while (*link && (!field || ((*link)->field && (*link)->field <= field)))
        link = &(*link)->next;
    *link = ARENA_VALUE(arena, struct tree, .parent = parent, .next = *link, .field = field,
                        .type = field ? field->type : NULL, .tag = field ? field->tag : 0);
    tree_set_content(arena, *link, BYTES_EMPTY);
    return *link;
}

void tree_remove(struct tree *node)
{
    struct tree **link = &node->parent->first;
    while (*link != node)
        link = &(*link)->next;
    *link = node->next;
    touch(node->parent);
}

struct tree *tree_walk(const struct tree *root, const struct tree *node)
{
    if (node->first)
        return node->first;
    while (node != root && !node->next)
        node = node->parent;
    return node == root ? NULL : node->next;
}

struct tree *tree_find(const struct tree *root, const char *name)
{
    struct tree *node = tree_walk(root, root);
    while (node && !(node->field && node->field->name && strcmp(node->field->name, name) == 0))
        node = tree_walk(root, node);
    return node;
}

#include "lab/fault/edit.h"

#include <string.h>

#include "core/wire/wire.h"
#include "lab/fault/path.h"

#define RAW "_raw"

/* In the order in which they are made. */
enum action {
    SET,
    ADD,
    REMOVE,
    FLIP,
    ACTION_COUNT,
};
static const char *const action_keys[] = {"set", "add", "remove", "flip"};

struct change {
    struct arena *arena;
    enum action action;
    const json_t *value; /* to set or add */
};

struct bytes edit_content(struct arena *arena, const struct der_type *type, const json_t *value,
                          struct error *error)
{
    const char *raw = document_string(value, RAW);
    if (raw && json_object_size(value) == 1)
        return text_hex_to_bytes(arena, bytes_of_text(raw), error);
    if (!type) {
        error_format(error, "expected {\"" RAW "\": HEX}");
        return BYTES_NONE;
    }
    struct der_type lenient = *type;
    lenient.tag = 0;
    lenient.min = type->kind == DER_INTEGER ? INT64_MIN : 0;
    lenient.max = INT64_MAX;
    const void *read = der_from_json(&lenient, arena, value, DER_JSON_PRINTED, "the value", error);
    return read ? der_encode(&lenient, arena, read, error) : BYTES_NONE;
}

static bool has_members(const struct der_type *type)
{
    return type && (type->kind == DER_LIST || type->kind == DER_SEQUENCE || type->kind == DER_CHOICE);
}

/* What the change puts in a member of that type. Absent on failure. */
static struct bytes content_for(const struct change *change, const struct der_type *type, struct error *error)
{
    if (change->action == SET)
        return edit_content(change->arena, type, change->value, error);
    if (change->action != ADD)
        return BYTES_EMPTY;
    if (has_members(type) && (type->kind == DER_LIST || json_object_get(change->value, RAW)))
        return edit_content(change->arena, type->kind == DER_LIST ? type->fields->type : NULL, change->value,
                            error);
    error_format(error, "this is no list");
    return BYTES_NONE;
}

/* Making a change */

static void flip(struct arena *arena, struct tree *node)
{
    const struct bytes content = tree_content(arena, node);
    if (!content.len)
        return;
    uint8_t *copy = arena_dup(arena, content.data, content.len);
    uint8_t *last = &copy[content.len - 1];
    if (node->type && node->type->kind == DER_BOOLEAN)
        *last = *last ? 0x00 : 0xFF;
    else
        *last ^= 1;
    tree_set_content(arena, node, (struct bytes){copy, content.len});
}

static void change_node(const struct change *change, struct tree *node)
{
    const struct bytes content = content_for(change, node->type, NULL);
    if (!content.data)
        return;
    if (change->action == FLIP)
        flip(change->arena, node);
    else if (change->action == REMOVE && node->parent)
        tree_remove(node);
    else if (change->action == ADD)
        tree_set_content(
            change->arena,
            tree_add(change->arena, node, json_object_get(change->value, RAW) ? NULL : node->type->fields),
            content);
    else
        tree_set_content(change->arena, node, content);
}

static void follow(const struct change *change, struct tree *node, const struct path_step *path);

static void follow_items(const struct change *change, struct tree *list, const struct path_step *path)
{
    long index = 0;
    for (const struct tree *item = list->first; path->index < 0 && item; item = item->next)
        index--;
    for (struct tree *item = list->first; item; item = item->next, index++)
        if (path->kind == PATH_EACH || index == path->index)
            follow(change, item, path->next);
}

static struct tree *member_of(const struct tree *node, const struct der_field *field)
{
    struct tree *member = field ? node->first : NULL;
    while (member && member->field != field)
        member = member->next;
    return member;
}

/* The first SEQUENCE that could hold the member, or else the first CHOICE. */
static struct tree *home_for(struct tree *root, const char *name)
{
    struct tree *choice = NULL;
    for (struct tree *node = root; node; node = tree_walk(root, node)) {
        if (!path_member(node->type, name))
            continue;
        if (node->type->kind == DER_SEQUENCE)
            return node;
        choice = choice ? choice : node;
    }
    return choice;
}

/* Only a path's last member is made if it is absent: a message without the others is not the one meant. */
static void follow(const struct change *change, struct tree *node, const struct path_step *path)
{
    if (!path) {
        change_node(change, node);
        return;
    }
    if (!path->name) {
        if (node->type && node->type->kind == DER_LIST)
            follow_items(change, node, path);
        return;
    }
    const bool anywhere = path->kind == PATH_ANYWHERE;
    struct tree *member =
        anywhere ? tree_find(node, path->name) : member_of(node, path_member(node->type, path->name));
    if (!member && !path->next && change->action <= ADD) {
        struct tree *home = anywhere ? home_for(node, path->name) : node;
        const struct der_field *field = home ? path_member(home->type, path->name) : NULL;
        if (field && (change->action == SET || home->type->kind == DER_SEQUENCE) &&
            content_for(change, field->type, NULL).data)
            member = tree_add(change->arena, home, field);
    }
    if (member)
        follow(change, member, path->next);
}

/* All changes of a fault */

struct visitor {
    struct arena *arena;
    struct tree *message; /* to change; or else */
    const struct der_type *const *types;
    size_t count;
    struct error *error;
};

static bool suits(void *change, const struct der_type *type, struct error *error)
{
    return content_for(change, type, error).data != NULL;
}

static bool visit(const struct visitor *visitor, enum action action, const char *text, const json_t *value)
{
    struct change change = {visitor->arena, action, value};
    const struct path_step *path = NULL;
    if (!text)
        return error_set(visitor->error, "\"%s\": expected paths in quotes", action_keys[action]);
    const bool parsed = path_parse(visitor->arena, text, &path, visitor->error);
    bool ok = parsed && visitor->message;
    if (ok)
        follow(&change, visitor->message, path);
    for (size_t i = 0; parsed && !ok && i < visitor->count; i++)
        ok = path_check(visitor->types[i], path, suits, &change, i ? NULL : visitor->error);
    return ok || error_wrap(visitor->error, "\"%s\": \"%s\"", action_keys[action], text);
}

static bool visit_all(const struct visitor *visitor, const json_t *fault)
{
    for (enum action action = 0; action < ACTION_COUNT; action++) {
        json_t *changes = json_object_get(fault, action_keys[action]);
        const char *path = NULL;
        const json_t *value = NULL;
        json_object_foreach (changes, path, value)
            if (!visit(visitor, action, path, value))
                return false;
        for (size_t i = 0; i < json_array_size(changes); i++)
            if (!visit(visitor, action, json_string_value(json_array_get(changes, i)), NULL))
                return false;
    }
    return true;
}

bool edit_check(const json_t *fault, const struct der_type *const *types, size_t count, struct error *error)
{
    size_t changes = 0;
    for (enum action action = 0; action < ACTION_COUNT; action++) {
        const json_t *given = json_object_get(fault, action_keys[action]);
        changes += json_object_size(given) + json_array_size(given);
    }
    if (!changes)
        return error_set(error, "it changes nothing; give \"set\", \"add\", \"remove\" or \"flip\"");
    struct arena arena = {0};
    const bool ok = visit_all(&(struct visitor){&arena, NULL, types, count, error}, fault);
    arena_free(&arena);
    return ok;
}

void edit_apply(struct arena *arena, const json_t *fault, struct tree *message)
{
    (void)visit_all(&(struct visitor){.arena = arena, .message = message}, fault);
}

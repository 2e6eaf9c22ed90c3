#include "lab/fault/path.h"

#include <stdlib.h>
#include <string.h>

enum {
    MAX_TYPES = 512 /* below one message */
};

/* Both return what follows the step, or NULL. */

static const char *parse_item(const char *text, struct path_step *step)
{
    char *end = NULL;
    step->kind = text[1] == '*' ? PATH_EACH : PATH_ITEM;
    step->index = strtol(text + 1, &end, 10);
    const char *close = step->kind == PATH_EACH ? text + 2 : end;
    return close > text + 1 && *close == ']' ? close + 1 : NULL;
}

static const char *parse_member(struct arena *arena, const char *text, bool first, struct path_step *step)
{
    const size_t dots = strspn(text, ".");
    const size_t len = strcspn(text + dots, ".[]");
    step->kind = dots == 2 ? PATH_ANYWHERE : PATH_MEMBER;
    step->name = arena_text(arena, bytes_slice(bytes_of_text(text), dots, len));
    return len && (dots == 2 || dots == (first ? 0U : 1U)) ? text + dots + len : NULL;
}

bool path_parse(struct arena *arena, const char *text, const struct path_step **path, struct error *error)
{
    *path = NULL;
    for (const char *rest = text; *rest;) {
        struct path_step *step = ARENA_NEW(arena, struct path_step);
        const char *after =
            *rest == '[' ? parse_item(rest, step) : parse_member(arena, rest, rest == text, step);
        if (!after)
            return error_set(error, "offset %td: expected .name, ..name, [0], [-1] or [*]", rest - text);
        *path = step;
        path = &step->next;
        rest = after;
    }
    return true;
}

static size_t member_count(const struct der_type *type)
{
    return type && (type->kind == DER_SEQUENCE || type->kind == DER_CHOICE) ? type->field_count : 0;
}

const struct der_field *path_member(const struct der_type *type, const char *name)
{
    for (size_t i = 0; i < member_count(type); i++)
        if (strcmp(type->fields[i].name, name) == 0)
            return &type->fields[i];
    return NULL;
}

/* The type itself first, then each that can stand below it. */
static size_t types_below(const struct der_type *type, const struct der_type **types)
{
    size_t count = 1;
    types[0] = type;
    for (size_t done = 0; done < count; done++) {
        for (size_t i = 0; i < types[done]->field_count && count < MAX_TYPES; i++) {
            size_t at = 0;
            for (types[count] = types[done]->fields[i].type; types[at] != types[count];)
                at++;
            count += at == count;
        }
    }
    return count;
}

static bool no_such_member(const struct der_type *const *types, size_t count, const struct path_step *step,
                           struct error *error)
{
    const size_t searched = step->kind == PATH_ANYWHERE ? count : 1;
    struct text_suggestion suggestion = {.word = step->name};
    struct buf hint = {0};
    bool is_deeper = false;
    for (size_t i = 0; i < count; i++) {
        is_deeper = is_deeper || path_member(types[i], step->name);
        for (size_t j = 0; i < searched && j < member_count(types[i]); j++)
            text_suggest(&suggestion, types[i]->fields[j].name);
    }
    if (types[0]->kind == DER_LIST && step->kind == PATH_MEMBER)
        buf_add_text(&hint, "; it is a list, so put [0], [-1] or [*] first");
    else if (is_deeper)
        buf_printf(&hint, "; did you mean \"..%s\"?", step->name);
    else if (suggestion.best)
        buf_printf(&hint, "; did you mean \"%s\"?", suggestion.best);
    else
        for (size_t j = 0; j < member_count(types[0]); j++)
            buf_printf(&hint, "%s%s", j ? ", " : "; it has ", types[0]->fields[j].name);
    error_format(error, "%s has no \"%s\"%s", types[0]->name ? types[0]->name : "that member", step->name,
                 buf_text(&hint));
    buf_free(&hint);
    return false;
}

bool path_check(const struct der_type *type, const struct path_step *path, path_verdict *accept,
                void *context, struct error *error)
{
    if (!path)
        return accept(context, type, error);
    if (!type)
        return error_set(error,
                         "the pieces of a bound package have no members; the path \"\" is a whole piece");
    if (!path->name)
        return type->kind == DER_LIST ? path_check(type->fields->type, path->next, accept, context, error)
                                      : error_set(error, "what stands before [ is no list");
    const struct der_type **types = mem_alloc(MAX_TYPES, sizeof(const struct der_type *));
    const size_t count = types_below(type, types);
    bool named = false;
    bool ok = false;
    for (size_t i = 0; !ok && i < (path->kind == PATH_ANYWHERE ? count : 1); i++) {
        const struct der_field *field = path_member(types[i], path->name);
        ok = field && path_check(field->type, path->next, accept, context, named ? NULL : error);
        named = named || field;
    }
    ok = named ? ok : no_such_member(types, count, path, error);
    free((void *)types);
    return ok;
}

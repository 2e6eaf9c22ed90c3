/* The way to a member: "a.b[0].c", with [-1] for the last item, [*] for each, and ..name at any depth. */
#pragma once

#include "core/wire/wire.h"

enum path_step_kind {
    PATH_MEMBER,
    PATH_ANYWHERE,
    PATH_ITEM,
    PATH_EACH,
};

struct path_step {
    const struct path_step *next;
    enum path_step_kind kind;
    const char *name;
    long index;
};

/* The empty path, of the whole message, gives NULL. */
MUST_CHECK bool path_parse(struct arena *arena, const char *text, const struct path_step **path,
                           struct error *error);
/* NULL unless the type has members, and one of that name. */
const struct der_field *path_member(const struct der_type *type, const char *name);

typedef bool path_verdict(void *context, const struct der_type *type, struct error *error);
/* Whether it leads from `type` to one that `accept` accepts. */
MUST_CHECK bool path_check(const struct der_type *type, const struct path_step *path, path_verdict *accept,
                           void *context, struct error *error);

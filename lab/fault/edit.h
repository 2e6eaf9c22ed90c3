/* The keys "set", "add", "remove" and "flip" of a fault: changes to a message by the paths of its members. */
#pragma once

#include "lab/fault/tree.h"
#include "lab/input/document.h"

/* Whether each change suits at least one of the types. A NULL type has only the empty path. */
MUST_CHECK bool edit_check(const json_t *fault, const struct der_type *const *types, size_t count,
                           struct error *error);
/* Makes those changes that find their place in this message. */
void edit_apply(struct arena *arena, const json_t *fault, struct tree *message);
/* What stands inside the tag for a value as in "set". Absent on failure. */
MUST_CHECK struct bytes edit_content(struct arena *arena, const struct der_type *type, const json_t *value,
                                     struct error *error);

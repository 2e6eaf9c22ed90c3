/* A message taken apart, with the place of each part. A field is {name, offset, length}, and may have a
 * value in words and an array of children. Damaged bytes give the fields before the damage, and a note. */
#pragma once

#include <jansson.h>

#include "core/wire/wire.h"

struct field_tree {
    struct bytes message; /* not empty */
    json_t *fields;       /* arrays */
    json_t *notes;
};

void field_tree_add_der(const struct field_tree *tree, const struct der_type *type);
/* By their tags alone. */
void field_tree_add_tlvs(const struct field_tree *tree);
/* A command, a response or an ATR, as the event says. */
void field_tree_add_apdu(const struct field_tree *tree, const struct trace_event *event);
void field_tree_add_toolkit(const struct field_tree *tree);
void field_tree_add_http(const struct field_tree *tree);

/* A copy of an HTTP message in which the values of Authorization, cookies and the like are asterisks. */
struct bytes field_tree_hide_credentials(struct arena *arena, struct bytes message);

/* For those functions. `place` lies in the message; `value` may be NULL. Returns the new field. */
NEVER_NULL json_t *field_tree_add(const struct field_tree *tree, json_t *siblings, const char *name,
                                  struct bytes place, const char *value);
NEVER_NULL json_t *field_tree_children(json_t *field);
/* The start of it in hex. */
NEVER_NULL const char *field_tree_hex(struct arena *arena, struct bytes bytes);

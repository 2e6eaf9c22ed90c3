/* Values as JSON and as text. docs/codec.md gives the JSON form. */
#pragma once

#include <jansson.h>

#include "core/wire/der.h"

/* The key that holds, as hex, the members that the schema does not know. */
#define DER_JSON_UNKNOWN "_unknown"

enum der_json_style {
    DER_JSON_WIRE,    /* every OCTET STRING is the hex of its bytes */
    DER_JSON_PRINTED, /* the same, but ICCIDs are written as printed */
};

/* The caller owns the reference. */
NEVER_NULL json_t *der_to_json(const struct der_type *type, const void *value, enum der_json_style style);
/* A value in the arena that is sure to encode, or NULL. Paths in errors start with `name`. */
MUST_CHECK const void *der_from_json(const struct der_type *type, struct arena *arena, const json_t *json,
                                     enum der_json_style style, const char *name, struct error *error);

struct der_dump_options {
    unsigned indent;  /* spaces before every line */
    size_t max_bytes; /* longer strings are cut; 0 for never */
};
/* An indented tree, one member to a line, safe for a terminal. */
void der_dump(struct buf *out, const struct der_type *type, const void *value,
              struct der_dump_options options);
/* A value that is not constructed, as der_dump shows it. */
void der_dump_scalar(struct buf *out, const struct der_type *type, const void *value, size_t max_bytes);

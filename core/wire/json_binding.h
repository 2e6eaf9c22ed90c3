/* What the JSON bindings of SGP.22 6.5 and SGP.32 6.4 share: an object stands for a SEQUENCE, and a table
 * says how each member is written. */
#pragma once

#include <jansson.h>

#include "core/wire/der.h"

enum binding_form {
    BINDING_TEXT,
    BINDING_HEX,
    BINDING_CONTENT, /* base64 of the bytes, without tag and length */
    BINDING_TLV,     /* base64 of the whole object, which passes as its exact bytes */
    BINDING_LIST,    /* an array of objects, each as `items` says */
    /* These two are not for binding_read. */
    BINDING_NUMBER,
    BINDING_FLAG, /* true for a NULL that is present */
};

/* A table is ended by a NULL key. */
struct binding_member {
    const char *key;
    enum binding_form form;
    const char *field; /* the ASN.1 name, if it is not the key; it is accepted as a key too */
    const struct binding_member *items;
    /* A later edition of the member's type. What that knows is not noted as unknown. */
    const struct der_type *extended;
};

/* Readers put the cause of a failure in `report->error`, and deviations that they accept in its notes. */

/* An object, which the caller owns; or NULL. */
MUST_CHECK json_t *binding_parse(struct bytes body, struct der_report *report);
/* A value of the SEQUENCE `type`, in the arena; or NULL. Keys that the table lacks are ignored. */
MUST_CHECK const void *binding_read(struct arena *arena, const struct binding_member *members,
                                    const struct der_type *type, const json_t *object,
                                    struct der_report *report);
/* Appends the members that `object` has to `out`, as they stand inside `type`, in the table's order. Only
 * their form and outer tag are checked, and a primitive may come bare or as an object. Not for lists. */
MUST_CHECK bool binding_translate(struct arena *arena, const struct binding_member *members,
                                  const struct der_type *type, const json_t *object, struct buf *out,
                                  struct der_report *report);
/* Adds the members to `object`. */
MUST_CHECK bool binding_write(const struct binding_member *members, const struct der_type *type,
                              const void *value, json_t *object, struct error *error);
/* Takes over `object`. */
struct bytes binding_print(struct arena *arena, json_t *object);
/* binding_write, then binding_print; absent on failure. */
MUST_CHECK struct bytes binding_print_with(struct arena *arena, json_t *object,
                                           const struct binding_member *members, const struct der_type *type,
                                           const void *value, struct error *error);
/* Appends the INTEGER under the field's tag. */
MUST_CHECK bool binding_put_number(struct arena *arena, const struct der_field *field, int64_t number,
                                   struct buf *out, struct error *error);

/* A value of the CHOICE `type`, with `field` set to the constructed value or to the int64_t. */
NEVER_NULL const void *binding_choose(struct arena *arena, const struct der_type *type,
                                      const struct der_field *field, const void *value);
PRINTF_LIKE(3, 4) void binding_note(struct arena *arena, struct der_report *report, const char *format, ...);
/* Copies one from another report in the same arena. */
void binding_pass_note(struct arena *arena, struct der_report *report, const struct der_note *note);
/* Takes over `value`. */
void binding_put(json_t *object, const char *key, json_t *value);
/* For text that may quote a peer, or have been cut inside a character. */
json_t *binding_safe_string(const char *text);

/* Shared by the codec's files. */
#pragma once

#include "core/wire/der.h"
#include "core/wire/tlv.h"

enum {
    DER_SEQUENCE_TAG = 0x30
};

/* The way from the root to a member, kept on the stack and spelt out only for a message. */
struct der_path {
    const struct der_path *parent;
    const char *name; /* NULL for an item of a list */
    size_t index;
};
void der_format_path(struct buf *out, const struct der_path *path);
/* Prefixes the error with the path. */
void der_locate(struct error *error, const struct der_path *path);

bool der_is_constructed(const struct der_type *type);
/* Marks the member as present and returns the place for its value. */
void *der_make_member(const struct der_field *field, void *parent, struct arena *arena);
void der_clear_presence(const struct der_field *field, void *parent);
/* Returns the first of `count` zeroed items. */
uint8_t *der_make_items(const struct der_type *type, void *list, size_t count, struct arena *arena);
/* Absent, or equal to its default. */
bool der_is_omitted(const struct der_field *field, const void *parent);

/* Checks what does not depend on the direction: bounds, UTF-8, the form of OIDs and bit strings. */
MUST_CHECK bool der_check_value(const struct der_type *type, const void *value, struct error *error);
/* Checks that these are well-formed TLVs all the way down. Leaves the reader at any damage. */
MUST_CHECK bool der_check_nesting(struct tlv_reader *reader, struct error *error);
/* Checks the value of an X.509 or open type, and reads it into `tlv`. */
MUST_CHECK bool der_check_embedded(const struct der_type *type, struct bytes object, struct tlv *tlv,
                                   struct error *error);

MUST_CHECK bool der_format_oid(struct buf *out, struct bytes oid);
struct bytes der_parse_oid(struct arena *arena, const char *text);

/* A message as a tree of TLVs with the schema's names. Whatever is not changed keeps its bytes, and nothing
 * has to be valid. It all lives in one arena. */
#pragma once

#include "core/wire/wire.h"

struct tree {
    struct tree *parent, *first, *next;
    const struct der_field *field; /* NULL for the root, and for what the schema does not know */
    const struct der_type *type;   /* NULL for the latter */
    uint32_t tag;                  /* 0 for a CHOICE that stands in place, and for loose bytes */
    bool has_members;              /* else `content` is all there is to it */
    struct bytes content;
    bool changed; /* itself or below */

    /* As it was read: itself, the TLV before it, and all before it in its parent. */
    struct bytes whole, previous, all_previous;
};

/* What does not begin with a whole TLV of the type is one node of loose bytes. */
NEVER_NULL struct tree *tree_read(struct arena *arena, const struct der_type *type, struct bytes message);
void tree_write(struct buf *out, const struct tree *node);
struct bytes tree_bytes(struct arena *arena, const struct tree *node);
struct bytes tree_content(struct arena *arena, const struct tree *node);

void tree_set_content(struct arena *arena, struct tree *node, struct bytes content);
/* An empty member, in the schema's order; an item, or loose bytes for a NULL field, at the end. In a CHOICE
 * it takes the alternative's place. */
NEVER_NULL struct tree *tree_add(struct arena *arena, struct tree *parent, const struct der_field *field);
void tree_remove(struct tree *node);

/* The next in reading order below `root`; NULL after the last. */
struct tree *tree_walk(const struct tree *root, const struct tree *node);
/* The first member of that name below `root`, or NULL. */
struct tree *tree_find(const struct tree *root, const char *name);

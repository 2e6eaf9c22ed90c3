/* Memory that is released all at once: one arena per message, so that error paths free nothing by hand.
 * It starts as {0}. */
#pragma once

#include "core/base/bytes.h"
#include "core/base/mem.h"

struct arena {
    struct arena_block *blocks;
};

/* Zeroed, and aligned for any type. */
NEVER_NULL void *arena_alloc(struct arena *arena, size_t count, size_t size);
#define ARENA_NEW(arena, type) ((type *)arena_alloc((arena), 1, sizeof(type)))
#define ARENA_ARRAY(arena, type, count) ((type *)arena_alloc((arena), (count), sizeof(type)))
/* ARENA_VALUE(arena, struct point, .x = 1): a compound literal that lives as long as the arena. */
#define ARENA_VALUE(arena, type, ...) ((type *)arena_dup((arena), &(type){__VA_ARGS__}, sizeof(type)))
NEVER_NULL void *arena_dup(struct arena *arena, const void *value, size_t size);

/* Absent stays absent. */
struct bytes arena_copy(struct arena *arena, struct bytes bytes);
/* A terminated copy. */
NEVER_NULL char *arena_text(struct arena *arena, struct bytes bytes);
NEVER_NULL PRINTF_LIKE(2, 3) char *arena_printf(struct arena *arena, const char *format, ...);

/* The arena can be used again afterwards. */
void arena_free(struct arena *arena);

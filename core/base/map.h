/* A hash table from bytes to pointers. It starts as {0}, copies its keys and does not own its values. */
#pragma once

#include "core/base/bytes.h"

struct map {
    struct map_entry **buckets;
    size_t bucket_count;
    size_t count;
};

/* NULL if the key is not there. */
void *map_get(const struct map *map, struct bytes key);
/* Adds or replaces. */
void map_put(struct map *map, struct bytes key, void *value);
/* Returns what was stored, or NULL. */
void *map_remove(struct map *map, struct bytes key);
/* Calls `release`, unless NULL, on each value. */
void map_free(struct map *map, void (*release)(void *value));

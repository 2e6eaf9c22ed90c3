#include "core/base/map.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/rng.h"

struct map_entry {
    struct map_entry *next;
    void *value;
    size_t key_len;
    uint8_t key[];
};

static struct bytes key_of(const struct map_entry *entry)
{
    return (struct bytes){entry->key, entry->key_len};
}

/* The link that holds the key's entry, or the empty one where it belongs. */
static struct map_entry **find(const struct map *map, struct bytes key)
{
    struct map_entry **link = &map->buckets[rng_hash(key) & (map->bucket_count - 1)];
    while (*link && !bytes_equal(key_of(*link), key))
        link = &(*link)->next;
    return link;
}

static void grow(struct map *map)
{
    const struct map old = *map;
    map->bucket_count = old.bucket_count ? 2 * old.bucket_count : 8;
    map->buckets = mem_alloc(map->bucket_count, sizeof(void *));
    for (size_t i = 0; i < old.bucket_count; i++) {
        for (struct map_entry *entry = old.buckets[i], *next = NULL; entry; entry = next) {
            next = entry->next;
            entry->next = NULL;
            *find(map, key_of(entry)) = entry;
        }
    }
    free(old.buckets);
}

void *map_get(const struct map *map, struct bytes key)
{
    const struct map_entry *entry = map->count ? *find(map, key) : NULL;
    return entry ? entry->value : NULL;
}

void map_put(struct map *map, struct bytes key, void *value)
{
    if (map->count >= map->bucket_count)
        grow(map);
    struct map_entry **link = find(map, key);
    if (!*link) {
        *link = mem_alloc(1, sizeof(**link) + key.len);
        (*link)->key_len = key.len;
        if (key.len)
            memcpy((*link)->key, key.data, key.len);
        map->count++;
    }
    (*link)->value = value;
}

void *map_remove(struct map *map, struct bytes key)
{
    struct map_entry **link = map->count ? find(map, key) : NULL;
    if (!link || !*link)
        return NULL;
    struct map_entry *entry = *link;
    void *value = entry->value;
    *link = entry->next;
    free(entry);
    map->count--;
    return value;
}

void map_free(struct map *map, void (*release)(void *value))
{
    for (size_t i = 0; i < map->bucket_count; i++) {
        for (struct map_entry *entry = map->buckets[i], *next = NULL; entry; entry = next) {
            next = entry->next;
            if (release)
                release(entry->value);
            free(entry);
        }
    }
    free(map->buckets);
    *map = (struct map){0};
}

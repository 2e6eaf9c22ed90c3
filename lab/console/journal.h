/* The latest events of a server, in bounded memory. The oldest make room, but the devices that somebody is
 * watching have half of it to themselves, so that a large fleet does not push their events out. */
#pragma once

#include "core/wire/wire.h"

enum {
    JOURNAL_WATCHED = 8, /* how many devices */
    JOURNAL_SHELVES = 2,
};

/* It lasts until the next event is kept. */
struct journal_entry {
    uint64_t id; /* from 1, in the order of arrival */
    size_t cost;
    /* Its neighbours among the entries of its device, or NULL. */
    struct journal_entry *earlier;
    struct journal_entry *later;
    bool idle;                /* see idle.h */
    struct trace_event event; /* points into `data` */
    uint8_t data[];
};

/* A ring, by id. */
struct journal_shelf {
    struct journal_entry **entries;
    size_t capacity; /* 0, or a power of two */
    size_t first;
    size_t count;
    size_t cost;
};

/* Starts as {.limit = ...}. */
struct journal {
    size_t limit;    /* in bytes */
    uint64_t latest; /* the last id that was given out */
    struct journal_shelf shelves[JOURNAL_SHELVES];
    struct map newest; /* the last entry of each device */
    uint8_t watched[JOURNAL_WATCHED][EID_LEN];
    size_t watched_count;
};

void journal_free(struct journal *journal);
/* Copies it. One that is larger than the limit gets an id, and is not kept: the result is then NULL. */
struct journal_entry *journal_keep(struct journal *journal, const struct trace_event *event);
/* It replaces the device that was asked for longest ago. */
void journal_watch(struct journal *journal, struct bytes eid);

size_t journal_count(const struct journal *journal);
size_t journal_cost(const struct journal *journal);

/* Through the entries whose ids lie between two others. No event may be kept meanwhile. */
struct journal_walk {
    const struct journal *journal;
    size_t from[JOURNAL_SHELVES];
    size_t to[JOURNAL_SHELVES];
};

struct journal_walk journal_between(const struct journal *journal, uint64_t after, uint64_t before);
/* The oldest that is left, or the newest; NULL at the end. */
const struct journal_entry *journal_take(struct journal_walk *walk, bool newest);

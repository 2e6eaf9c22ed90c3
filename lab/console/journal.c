#include "lab/console/journal.h"

#include <stdlib.h>
#include <string.h>

enum {
    SHELF_FLEET,
    SHELF_WATCHED,
};

enum {
    FIRST_CAPACITY = 64,
    /* Per entry: the allocator's header, and its place in two rings that may be half empty. */
    OVERHEAD = 48,
};

static struct journal_entry **slot(const struct journal_shelf *shelf, size_t index)
{
    return &shelf->entries[(shelf->first + index) & (shelf->capacity - 1)];
}

static void link_to_device(struct journal *journal, struct journal_entry *entry)
{
    entry->earlier = map_get(&journal->newest, entry->event.eid);
    if (entry->earlier)
        entry->earlier->later = entry;
    map_put(&journal->newest, entry->event.eid, entry);
}

static void unlink_from_device(struct journal *journal, const struct journal_entry *entry)
{
    if (entry->earlier)
        entry->earlier->later = entry->later;
    if (entry->later)
        entry->later->earlier = entry->earlier;
    else if (entry->earlier)
        map_put(&journal->newest, entry->event.eid, entry->earlier);
    else
        (void)map_remove(&journal->newest, entry->event.eid);
}

static void drop_oldest(struct journal *journal, struct journal_shelf *shelf)
{
    struct journal_entry *entry = *slot(shelf, 0);
    if (entry->event.eid.data)
        unlink_from_device(journal, entry);
    shelf->cost -= entry->cost;
    shelf->first++;
    shelf->count--;
    free(entry);
}

static void shelve(struct journal_shelf *shelf, struct journal_entry *entry)
{
    if (shelf->count == shelf->capacity) {
        const size_t capacity = shelf->capacity ? 2 * shelf->capacity : FIRST_CAPACITY;
        struct journal_entry **entries = mem_alloc(capacity, sizeof(void *));
        for (size_t i = 0; i < shelf->count; i++)
            entries[i] = *slot(shelf, i);
        free(shelf->entries);
        shelf->entries = entries;
        shelf->capacity = capacity;
        shelf->first = 0;
    }
    *slot(shelf, shelf->count++) = entry;
    shelf->cost += entry->cost;
}

void journal_free(struct journal *journal)
{
    for (size_t i = 0; i < JOURNAL_SHELVES; i++) {
        while (journal->shelves[i].count)
            drop_oldest(journal, &journal->shelves[i]);
        free(journal->shelves[i].entries);
    }
    map_free(&journal->newest, NULL);
    *journal = (struct journal){0};
}

size_t journal_count(const struct journal *journal)
{
    return journal->shelves[SHELF_FLEET].count + journal->shelves[SHELF_WATCHED].count;
}

size_t journal_cost(const struct journal *journal)
{
    return journal->shelves[SHELF_FLEET].cost + journal->shelves[SHELF_WATCHED].cost;
}

/* `watched_count` if it is not watched. */
static size_t find_watched(const struct journal *journal, struct bytes eid)
{
    size_t at = 0;
    while (at < journal->watched_count && !bytes_equal(BYTES_OF(journal->watched[at]), eid))
        at++;
    return at;
}

void journal_watch(struct journal *journal, struct bytes eid)
{
    if (eid.len != EID_LEN)
        return;
    size_t at = find_watched(journal, eid);
    if (at == JOURNAL_WATCHED)
        at--;
    else if (at == journal->watched_count)
        journal->watched_count++;
    memmove(journal->watched[1], journal->watched[0], at * EID_LEN);
    memcpy(journal->watched[0], eid.data, EID_LEN);
}

static void make_room(struct journal *journal, size_t cost)
{
    struct journal_shelf *fleet = &journal->shelves[SHELF_FLEET];
    struct journal_shelf *watched = &journal->shelves[SHELF_WATCHED];
    while (journal_cost(journal) + cost > journal->limit) {
        const bool watched_goes = !fleet->count || (watched->cost > journal->limit / 2 && watched->count);
        drop_oldest(journal, watched_goes ? watched : fleet);
    }
}

/* With its terminator. */
static struct bytes whole_text(const char *text)
{
    return text ? (struct bytes){(const uint8_t *)text, strlen(text) + 1} : BYTES_NONE;
}

static struct bytes place(uint8_t **at, struct bytes bytes)
{
    if (!bytes.data)
        return BYTES_NONE;
    const struct bytes copy = {memcpy(*at, bytes.data, bytes.len), bytes.len};
    *at += bytes.len;
    return copy;
}

struct journal_entry *journal_keep(struct journal *journal, const struct trace_event *event)
{
    const struct bytes name = whole_text(event->name);
    const struct bytes text = whole_text(event->text);
    const size_t size =
        sizeof(struct journal_entry) + name.len + text.len + event->bytes.len + event->eid.len;
    journal->latest++;
    if (size + OVERHEAD > journal->limit)
        return NULL;
    make_room(journal, size + OVERHEAD);
    struct journal_entry *entry = mem_alloc(1, size);
    uint8_t *at = entry->data;
    entry->id = journal->latest;
    entry->cost = size + OVERHEAD;
    entry->event = *event;
    entry->event.name = (const char *)place(&at, name).data;
    entry->event.text = (const char *)place(&at, text).data;
    entry->event.bytes = place(&at, event->bytes);
    entry->event.eid = place(&at, event->eid);
    const bool watched = find_watched(journal, event->eid) < journal->watched_count;
    shelve(&journal->shelves[watched ? SHELF_WATCHED : SHELF_FLEET], entry);
    if (event->eid.data)
        link_to_device(journal, entry);
    return entry;
}

static size_t count_up_to(const struct journal_shelf *shelf, uint64_t id)
{
    size_t low = 0;
    size_t high = shelf->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if ((*slot(shelf, middle))->id <= id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct journal_walk journal_between(const struct journal *journal, uint64_t after, uint64_t before)
{
    struct journal_walk walk = {.journal = journal};
    for (size_t i = 0; before > after && i < JOURNAL_SHELVES; i++) {
        walk.from[i] = count_up_to(&journal->shelves[i], after);
        walk.to[i] = count_up_to(&journal->shelves[i], before - 1);
    }
    return walk;
}

const struct journal_entry *journal_take(struct journal_walk *walk, bool newest)
{
    const struct journal_entry *best = NULL;
    size_t chosen = 0;
    for (size_t i = 0; i < JOURNAL_SHELVES; i++) {
        if (walk->from[i] == walk->to[i])
            continue;
        const struct journal_entry *entry =
            *slot(&walk->journal->shelves[i], newest ? walk->to[i] - 1 : walk->from[i]);
        if (!best || (entry->id > best->id) == newest) {
            best = entry;
            chosen = i;
        }
    }
    if (best && newest)
        walk->to[chosen]--;
    else if (best)
        walk->from[chosen]++;
    return best;
}

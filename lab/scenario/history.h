/* What a report needs of a scenario's trace: its findings, and the last events before a failure.
 * Its size does not grow with the length of the run. */
#pragma once

#include <jansson.h>

#include "core/base/base.h"

enum {
    HISTORY_EVENTS = 120
};

struct history {
    struct trace_reader reader;
    struct trace_event events[HISTORY_EVENTS]; /* a ring; it owns their text and bytes */
    uint64_t first;
    uint64_t end;
    /* A run of polls that fetch nothing is folded, so that it does not push out what matters. */
    uint64_t poll_start;
    bool poll_is_empty;
    size_t empty_polls;
    json_t *findings;
};

void history_start(struct history *history, struct trace *trace);
/* Appends the events as a ladder, with times from `start`. */
void history_add_ladder(struct buf *out, const struct history *history, millis start);
void history_free(struct history *history);

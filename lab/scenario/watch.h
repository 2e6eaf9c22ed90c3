/* Expectations on the trace. Each watches the events as they pass, so no run is too long to assert on. */
#pragma once

#include <jansson.h>

#include "core/net/net.h"

struct watch {
    const json_t *expectation; /* with "trace" or "sequence" */
    bool active;
    size_t seen; /* events that matched; for a sequence, how many of its entries have come, in order */
};

struct watches {
    struct trace_reader reader;
    struct watch *items;
    size_t count;
    /* Each event that counts towards this expectation stops this loop. */
    const json_t *awaited;
    struct loop *loop;
};

/* What a step expects or waits for; NULL if it does neither. */
const json_t *watches_expectation_of(const json_t *step);

/* `steps` and `arena` outlive the watches. */
void watches_start(struct watches *watches, const json_t *steps, struct arena *arena, struct trace *trace);
/* A labelled step is about to run: wakes those that count since then. */
void watches_mark(struct watches *watches, const char *label);
/* A step is over: ends its watch, if it has one. */
void watches_end(struct watches *watches, const json_t *step);
/* The `seen` of that expectation's watch. */
size_t watches_seen(const struct watches *watches, const json_t *expectation);

/* What a server keeps for its console: the trace, and the means to advance the clock. */
#pragma once

#include "lab/console/journal.h"
#include "lab/console/leap.h"

struct server;

enum server_source {
    SERVER_SOURCE_EIM,
    SERVER_SOURCE_SMDP,
    SERVER_SOURCE_DEVICES,
    SERVER_SOURCE_COUNT,
};

/* Starts as {0}, and must not move. */
struct server_watch {
    struct journal journal;
    struct trace_reader readers[SERVER_SOURCE_COUNT];
    struct leap leap;
};

/* Once the server has its clock and trace, and before anything emits. */
void server_watch_start(struct server *server);
/* Adds one of its other traces. */
void server_watch_trace(struct server *server, enum server_source source, struct trace *trace);
/* For struct api; `context` is the server. False where advancing the clock would do harm. */
MUST_CHECK bool server_may_leap(void *context, struct error *why);
/* After all that emits, and before the clock. */
void server_watch_free(struct server_watch *watch);

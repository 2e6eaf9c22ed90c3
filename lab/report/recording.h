/* A copy of one case's trace, for a report. Of a long run it keeps the beginning and the end. */
#pragma once

#include "core/base/base.h"

enum {
    RECORDING_HEAD = 10000,
    RECORDING_TAIL = 50000,
};

struct recorded_event {
    struct trace_event event; /* owns its text and bytes; its time counts from the start */
    bool failed;              /* the case went wrong here */
};

/* Starts as {0}, or with the option set. */
struct recording {
    const char *secret; /* option: asterisks take its place, in text and in bytes */
    struct trace_reader reader;
    const struct clock *clock;
    millis start;
    struct recorded_event *events;
    size_t capacity;
    size_t seen;
};

/* Forgets what it held, and records that trace. */
void recording_attach(struct recording *recording, struct trace *trace);
/* These two add a row of the lab's own, while the trace lives. They accept NULL for no recording. */
void recording_note(struct recording *recording, const char *name, const char *text);
/* Also marks the last message that has these bytes, unless they are empty. */
void recording_mark_failure(struct recording *recording, const char *what, struct bytes message);

size_t recording_count(const struct recording *recording);
/* Those that were seen beyond the count are missing before index RECORDING_HEAD. */
NEVER_NULL const struct recorded_event *recording_at(const struct recording *recording, size_t index);
/* Overwrites the secret wherever it stands in `data`. */
void recording_hide_secret(const struct recording *recording, void *data, size_t len);
/* It can be used again afterwards. */
void recording_clear(struct recording *recording);

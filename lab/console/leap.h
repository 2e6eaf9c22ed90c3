/* Advancing a clock that otherwise goes at the real pace. To the parties it is as if all had slept: every
 * timer that falls due in the gap fires once. An exchange under way would time out, so the leap waits for a
 * lull. */
#pragma once

#include "core/net/net.h"

/* A toolkit timer reports at most 24 hours (TS 102 223 8.38), and an IPAe has no other sense of time. */
#define LEAP_LONGEST DAYS(1)
/* In all. It keeps the clock well within the life of the lab's certificates. */
#define LEAP_TOTAL DAYS(3650)

/* Lives inside its owner. */
struct leap {
    struct clock *clock;
    const struct trace *trace;
    const uint64_t *activity;   /* changes whenever a party does something */
    struct http_server *spared; /* optional: its clients keep real time, and their connections */
    millis ahead;               /* of the real time */
    millis pending;

    struct timer look;
    uint64_t seen;
    unsigned calm_looks;
    unsigned looks;
};

void leap_init(struct leap *leap, struct clock *clock, const struct trace *trace, const uint64_t *activity);
void leap_stop(struct leap *leap);
/* None may be pending. */
void leap_start(struct leap *leap, millis duration);

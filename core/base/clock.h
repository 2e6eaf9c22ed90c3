/* Time and timers. A clock never moves by itself: the event loop sets it, from the wall clock or by
 * jumping to the next timer, and a test may do the same. */
#pragma once

#include "core/base/buf.h"
#include "core/base/error.h"

/* A duration, or a time since 1970-01-01 UTC. */
typedef int64_t millis;

#define SECONDS(n) ((millis)(n)*1000)
#define MINUTES(n) (SECONDS(n) * 60)
#define HOURS(n) (MINUTES(n) * 60)
#define DAYS(n) (HOURS(n) * 24)
#define CLOCK_NEVER INT64_MAX

/* Starts as {.now = ...}. */
struct clock {
    millis now;
    struct timer **heap;
    size_t count;
    size_t capacity;
    uint64_t started;
};

/* Lives inside its owner, which stops it before going away. */
struct timer {
    struct clock *clock;
    void (*expired)(void *context);
    void *context;
    millis due;
    uint64_t order;
    size_t slot; /* place in the heap plus one; 0 when idle */
};

void timer_init(struct timer *timer, struct clock *clock, void (*expired)(void *context), void *context);
/* Restarts it if it is running. Timers due together fire in the order of starting, so a delay of 0
 * means "once the caller has returned". */
void timer_start(struct timer *timer, millis delay);
void timer_stop(struct timer *timer);
bool timer_running(const struct timer *timer);

/* CLOCK_NEVER if no timer runs. */
millis clock_next_due(const struct clock *clock);
/* Fires the earliest timer if it is due by `limit`, first moving the time up to it. */
bool clock_fire_next(struct clock *clock, millis limit);
/* Fires every timer due within `duration`, and moves the time to its end. */
void clock_advance(struct clock *clock, millis duration);
void clock_free(struct clock *clock);

millis clock_wall_time(void);

/* "90s", "1h30m", "30d", "250ms"; at most 100 years. */
MUST_CHECK bool clock_parse_duration(const char *text, millis *duration, struct error *error);
void clock_format_duration(struct buf *out, millis duration);
/* "2026-01-01T00:00:00Z". */
void clock_format_time(struct buf *out, millis time);

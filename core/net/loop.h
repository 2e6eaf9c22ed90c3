/* The event loop: it moves a clock, fires its timers and serves the sockets. One per thread. */
#pragma once

#include "core/base/base.h"

enum loop_mode {
    /* The clock jumps to the next timer once nothing is runnable and no bytes are in flight, and events
     * come in the same order on every run. Traffic between sockets of this loop takes no time. What a peer
     * outside the loop will do cannot be known, so while one is connected the clock goes at the real pace. */
    LOOP_VIRTUAL_TIME,
    /* The clock goes at the real pace from the time that it shows, so start it at clock_wall_time().
     * Setting the system's date does not disturb it. */
    LOOP_WALL_TIME,
};

enum loop_outcome {
    LOOP_ELAPSED,     /* the duration has passed, and everything due by its end has run */
    LOOP_STOPPED,     /* by loop_stop */
    LOOP_INTERRUPTED, /* by SIGINT or SIGTERM */
    LOOP_IDLE,        /* virtual time with no end, and nothing left that could happen */
    LOOP_FAILED,      /* bytes in flight never arrived; see the error. Every later run fails too */
};

/* The clock stays the caller's, and outlives the loop. */
MUST_CHECK struct loop *loop_new(struct clock *clock, enum loop_mode mode, struct error *error);
/* Close sockets and servers first. What they still had to send is dropped. Accepts NULL. */
void loop_free(struct loop *loop);
struct clock *loop_clock(const struct loop *loop);

/* Runs for `duration`: 0 settles what is runnable now, CLOCK_NEVER sets no end. Not from a callback. */
MUST_CHECK enum loop_outcome loop_run(struct loop *loop, millis duration, struct error *error);
/* Ends the current run once the current callback has returned. Between runs it does nothing. */
void loop_stop(struct loop *loop);
/* From now on SIGINT and SIGTERM end a run instead of the process. */
MUST_CHECK bool loop_catch_signals(struct loop *loop, struct error *error);

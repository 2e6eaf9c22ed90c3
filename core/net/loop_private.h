/* The loop as its sockets see it.
 *
 * All work is done by timers on the clock: a socket with something to do starts one with no delay, and
 * readiness from libuv only does the same. So there is one queue with one order, and time cannot pass
 * work that is waiting.
 *
 * In virtual time, whatever goes between two sockets of the loop is written and then waited for within one
 * step. Between steps the kernel holds nothing of theirs, so its timing and buffer sizes decide nothing. */
#pragma once

#include <sys/queue.h>
#include <uv.h>

#include "core/net/fate.h"
#include "core/net/socket.h"
#include "core/net/tap_private.h"

struct loop {
    struct clock *clock;
    enum loop_mode mode;
    uv_loop_t uv;
    uv_timer_t alarm;
    uv_signal_t signals[2];
    millis real_time; /* when the clock was last brought up to date */
    bool stopped;
    bool interrupted;
    bool failed;
    struct error failure;
    net_judge *judge;
    void *judge_context;
    struct tap tap;

    LIST_HEAD(, endpoint) endpoints;
    struct map published; /* in virtual time, listeners and UDP sockets by address */
    size_t outsiders;     /* sockets that await a peer outside the loop */
    int patience;         /* real milliseconds that the kernel gets to deliver between our own sockets */
    /* Two, since a TCP callback may send a datagram while it still reads its bytes. */
    uint8_t stream_scratch[SOCKET_RECEIVE_LIMIT];
    uint8_t datagram_scratch[SOCKET_RECEIVE_LIMIT];
};

/* Ends this run and every later one with LOOP_FAILED. */
void loop_fail(struct loop *loop, const struct error *why);
/* Milliseconds from an arbitrary start, whatever is done to the system's date. */
millis loop_real_time(void);

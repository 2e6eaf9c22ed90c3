/* Carries out fates for one socket: it keeps what is delayed, in both directions, until its time. */
#pragma once

#include "core/net/endpoint.h"
#include "core/net/fate.h"

/* These come from timers, and may free the socket. */
struct gate_exits {
    void (*pass)(void *socket, bool inward, struct bytes bytes, const struct net_address *peer);
    /* For a connection. `cut` is by a fate, and else it is what gate_defer_end was given. */
    void (*end)(void *socket, bool inward, bool cut, int code);
};

/* False if the bytes are the caller's to pass on, as they always are without a judge. */
bool gate_takes(struct endpoint *endpoint, const struct gate_exits *exits, bool inward, struct bytes bytes,
                const struct net_address *peer);
/* Puts an end behind what waits in that direction. False if nothing does. These three accept NULL. */
bool gate_defer_end(struct gate *gate, bool inward, int code);
/* Holds back what comes inward. */
void gate_pause(struct gate *gate, bool paused);
void gate_free(struct gate *gate);

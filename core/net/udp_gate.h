/* Where datagrams that go one way can be lost, repeated and reordered. */
#pragma once

#include "core/net/address.h"

enum udp_fate {
    UDP_PASS,
    UDP_LOSE,
    UDP_REPEAT,
    /* Until the next one has passed, or for UDP_GATE_HOLD. One that is held already goes first. */
    UDP_HOLD,
};

#define UDP_GATE_HOLD SECONDS(10)

/* Lives inside its owner. */
struct udp_gate {
    void (*pass)(void *context, struct bytes datagram, const struct net_address *peer);
    void *context;
    struct bytes held;
    struct net_address held_peer;
    struct timer release;
};

/* `pass` may not free the gate. */
void udp_gate_init(struct udp_gate *gate, struct clock *clock,
                   void (*pass)(void *context, struct bytes datagram, const struct net_address *peer),
                   void *context);
/* What is held is lost. */
void udp_gate_free(struct udp_gate *gate);
void udp_gate_offer(struct udp_gate *gate, enum udp_fate fate, struct bytes datagram,
                    const struct net_address *peer);

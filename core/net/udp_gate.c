#include "core/net/udp_gate.h"

static void release(void *context)
{
    struct udp_gate *gate = context;
    struct bytes datagram = gate->held;
    const struct net_address peer = gate->held_peer;
    gate->held = BYTES_NONE;
    timer_stop(&gate->release);
    if (datagram.data)
        gate->pass(gate->context, datagram, &peer);
    bytes_free(&datagram);
}

void udp_gate_init(struct udp_gate *gate, struct clock *clock,
                   void (*pass)(void *context, struct bytes datagram, const struct net_address *peer),
                   void *context)
{
    *gate = (struct udp_gate){.pass = pass, .context = context};
    timer_init(&gate->release, clock, release, gate);
}

void udp_gate_free(struct udp_gate *gate)
{
    timer_stop(&gate->release);
    bytes_free(&gate->held);
}

void udp_gate_offer(struct udp_gate *gate, enum udp_fate fate, struct bytes datagram,
                    const struct net_address *peer)
{
    if (fate == UDP_LOSE)
        return;
    if (fate != UDP_HOLD)
        gate->pass(gate->context, datagram, peer);
    if (fate == UDP_REPEAT)
        gate->pass(gate->context, datagram, peer);
    release(gate);
    if (fate == UDP_HOLD) {
        gate->held = bytes_clone(datagram);
        gate->held_peer = *peer;
        timer_start(&gate->release, UDP_GATE_HOLD);
    }
}

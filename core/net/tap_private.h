/* The tap as the loop and its sockets see it. A socket that is not tapped has the flow NULL, which all of
 * these accept. */
#pragma once

#include "core/net/tap.h"

struct tap {
    const struct trace *trace;
    struct net_address excluded;
    struct map routes;  /* by real address */
    struct map callers; /* by the local address of the loop's own calling sockets: until when they count */
    uint32_t flows;
};

struct tap_flow;

void tap_free(struct tap *tap);
void tap_idle(const struct tap *tap);
struct tls_key_log tap_key_log(const struct loop *loop);

/* A socket calls `to`. Once it has its local address it says so, lest the other end tell everything again. */
struct tap_flow *tap_call(struct tap *tap, bool stream, const struct net_address *to);
void tap_bound(struct tap_flow *flow, const struct net_address *local);
void tap_connected(struct tap_flow *flow);
struct tap_flow *tap_accept(struct tap *tap, const struct net_address *local, const struct net_address *peer);

void tap_pass(struct tap_flow *flow, bool inward, struct bytes bytes);
/* The same for a UDP server's socket, which has no flow. */
void tap_pass_served(struct tap *tap, bool inward, struct bytes datagram, const struct net_address *local,
                     const struct net_address *peer);
/* `flag` is TAP_FIN or TAP_RST. */
void tap_end(struct tap_flow *flow, bool inward, uint8_t flag);
/* `peer_finished`: the peer has answered our FIN with its own, or is sure to. */
void tap_flow_free(struct tap_flow *flow, bool peer_finished);

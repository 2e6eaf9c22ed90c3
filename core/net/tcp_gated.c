/* A connection's bytes and ends on their way through its gate. */
#include "core/net/gate.h"
#include "core/net/tcp_private.h"

static void hand_over(const struct tcp_socket *tcp, struct bytes bytes)
{
    tap_pass(tcp->endpoint.flow, true, bytes);
    tcp->events->received(tcp->context, bytes);
}

static void pass(void *socket, bool inward, struct bytes bytes, const struct net_address *peer)
{
    struct tcp_socket *tcp = socket;
    (void)peer;
    if (!inward)
        tcp_enqueue(tcp, bytes);
    else if (tcp->events)
        hand_over(tcp, bytes);
}

/* A cut reaches the peer when the user, who is told of it, closes the socket. */
static void end(void *socket, bool inward, bool cut, int code)
{
    struct tcp_socket *tcp = socket;
    tcp->resets = tcp->resets || (cut && code);
    if (tcp->closes_later && (cut || !inward))
        tcp_close(tcp);
    else if (tcp->events)
        tcp_tell_end(tcp, code);
}

static const struct gate_exits exits = {pass, end};

void tcp_deliver(struct tcp_socket *tcp, struct bytes bytes)
{
    if (!gate_takes(&tcp->endpoint, &exits, true, bytes, &tcp->peer))
        hand_over(tcp, bytes);
}

bool tcp_gate_takes(struct tcp_socket *tcp, struct bytes bytes)
{
    return gate_takes(&tcp->endpoint, &exits, false, bytes, &tcp->peer);
}

static void ignore_bytes(void *context, struct bytes bytes)
{
    (void)context;
    (void)bytes;
}

static void ignore_end(void *context, const struct error *error)
{
    (void)context;
    (void)error;
}

bool tcp_gate_defers_close(struct tcp_socket *tcp)
{
    static const struct tcp_events deaf = {.received = ignore_bytes, .ended = ignore_end};
    if (tcp->closes_later || !gate_defer_end(tcp->endpoint.gate, false, 0))
        return false;
    tcp->closes_later = true;
    tcp->events = &deaf;
    return true;
}

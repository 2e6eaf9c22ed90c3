/* A TCP connection's calls, and connecting. */
#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>

#include "core/net/gate.h"
#include "core/net/tcp_private.h"

/* How long a closed socket keeps its bytes for a peer that takes none. */
#define UNSENT_LINGER MINUTES(5)

static void give_up(void *context)
{
    struct tcp_socket *tcp = context;
    if (tcp->queue.len)
        tcp_abort(tcp);
    else
        tcp_destroy(tcp);
}

void tcp_destroy(void *socket)
{
    struct tcp_socket *tcp = socket;
    tap_flow_free(tcp->endpoint.flow, tcp->ended || tcp->phase == TCP_PHASE_PAIRED);
    if (tcp->twin) {
        tcp->twin->twin = NULL;
        endpoint_wake(&tcp->twin->endpoint);
    }
    endpoint_close(&tcp->endpoint);
    timer_stop(&tcp->linger);
    buf_free(&tcp->queue);
    free(tcp);
}

void tcp_report_end(struct tcp_socket *tcp, int code)
{
    tcp->ended = true;
    if (!gate_defer_end(tcp->endpoint.gate, true, code))
        tcp_tell_end(tcp, code);
}

void tcp_tell_end(struct tcp_socket *tcp, int code)
{
    if (tcp->told_end)
        return;
    struct error error;
    if (code)
        error_format(&error, "%s %s: %s",
                     tcp->phase == TCP_PHASE_FAILED ? "cannot connect to" : "lost the connection with",
                     net_address_format(&tcp->peer).text, endpoint_explain(code));
    tcp->told_end = true;
    if (code != ETIMEDOUT)
        tap_end(tcp->endpoint.flow, true, code ? TAP_RST : TAP_FIN);
    tcp->events->ended(tcp->context, code ? &error : NULL);
}

void tcp_sent(struct tcp_socket *tcp, size_t len)
{
    buf_consume(&tcp->queue, len);
    if (tcp->closed)
        timer_start(&tcp->linger, UNSENT_LINGER);
    if (tcp->queue.len)
        return;
    tcp->drained_due = !tcp->closed && tcp->events->drained;
    if (tcp->closed || tcp->drained_due)
        endpoint_wake(&tcp->endpoint);
}

static void finish_connecting(struct tcp_socket *tcp, int code)
{
    tcp->failure = code;
    tcp->phase = code ? TCP_PHASE_FAILED : tcp->twin ? TCP_PHASE_PAIRED : TCP_PHASE_POLLED;
    tcp->connected_due = code == 0;
    if (code) {
        buf_clear(&tcp->queue);
        endpoint_watch(&tcp->endpoint, 0);
        endpoint_set_outsider(&tcp->endpoint, false);
    } else {
        tap_connected(tcp->endpoint.flow);
    }
    endpoint_wake(&tcp->endpoint);
}

static int connect_outcome(const struct tcp_socket *tcp)
{
    int code = 0;
    socklen_t len = sizeof(code);
    return getsockopt(tcp->endpoint.fd, SOL_SOCKET, SO_ERROR, &code, &len) == 0 ? code : errno;
}

static int connect_within_loop(struct tcp_socket *tcp, struct tcp_listener *listener)
{
    if (!endpoint_await(&tcp->endpoint, POLLOUT, "the answer to a connect"))
        return ETIMEDOUT;
    const int code = connect_outcome(tcp);
    return code ? code : tcp_listener_pair(listener, tcp);
}

static void start_connecting(struct tcp_socket *tcp)
{
    struct endpoint *endpoint = &tcp->endpoint;
    struct tcp_listener *listener = endpoint_find(endpoint, &tcp->peer);
    const int code = endpoint_connect(endpoint, &tcp->peer);
    tap_bound(endpoint->flow, &endpoint->local);
    if (code || listener) {
        finish_connecting(tcp, code ? code : connect_within_loop(tcp, listener));
        return;
    }
    endpoint_set_outsider(endpoint, true);
    if (endpoint->loop->mode == LOOP_VIRTUAL_TIME && net_address_is_loopback(&tcp->peer) &&
        endpoint_poll(&(struct pollfd){.fd = endpoint->fd, .events = POLLOUT}, 1, REFUSAL_WAIT_MS)) {
        finish_connecting(tcp, connect_outcome(tcp));
        return;
    }
    tcp->phase = TCP_PHASE_CONNECTING;
    endpoint_watch(endpoint, UV_WRITABLE);
}

static void step_connecting(struct tcp_socket *tcp)
{
    if (tcp->endpoint.ready & UV_WRITABLE)
        finish_connecting(tcp, connect_outcome(tcp));
}

static void step_failed(struct tcp_socket *tcp)
{
    if (tcp->closed)
        tcp_destroy(tcp);
    else if (!tcp->ended)
        tcp_report_end(tcp, tcp->failure);
}

static void step(void *socket)
{
    static void (*const steps[])(struct tcp_socket *) = {
        [TCP_PHASE_NEW] = start_connecting,   [TCP_PHASE_CONNECTING] = step_connecting,
        [TCP_PHASE_POLLED] = tcp_step_polled, [TCP_PHASE_PAIRED] = tcp_step_paired,
        [TCP_PHASE_FAILED] = step_failed,
    };
    struct tcp_socket *tcp = socket;
    if (tcp->closed) {
        steps[tcp->phase](tcp);
        return;
    }
    if (!tcp->events)
        return;
    void (*notify)(void *context) = NULL;
    if (tcp->connected_due) {
        tcp->connected_due = false;
        notify = tcp->events->connected;
    } else if (tcp->drained_due) {
        tcp->drained_due = false;
        notify = tcp->events->drained;
    }
    if (notify) {
        endpoint_wake(&tcp->endpoint);
        notify(tcp->context);
    } else {
        steps[tcp->phase](tcp);
    }
}

struct tcp_socket *tcp_new(struct loop *loop, int fd, const struct net_address *peer)
{
    static const struct endpoint_kind kind = {SOCK_STREAM, step, tcp_destroy};
    const int on = 1;
    struct tcp_socket *tcp = mem_alloc(1, sizeof(*tcp));
    endpoint_open(&tcp->endpoint, &kind, loop, fd);
    timer_init(&tcp->linger, loop->clock, give_up, tcp);
    tcp->peer = *peer;
    (void)setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    return tcp;
}

void tcp_adopt(struct tcp_socket *tcp, const struct tcp_events *events, void *context)
{
    tcp->events = events;
    tcp->context = context;
    endpoint_wake(&tcp->endpoint);
}

struct tcp_socket *tcp_connect(struct loop *loop, const struct net_address *to,
                               const struct tcp_events *events, void *context, struct error *error)
{
    const int fd = endpoint_socket(SOCK_STREAM, to);
    if (fd < 0) {
        const char *reason = endpoint_explain(errno);
        error_format(error, "cannot connect to %s: %s", net_address_format(to).text, reason);
        return NULL;
    }
    struct tcp_socket *tcp = tcp_new(loop, fd, to);
    tcp->endpoint.flow = tap_call(&loop->tap, true, to);
    tcp_adopt(tcp, events, context);
    return tcp;
}

bool tcp_send(struct tcp_socket *tcp, struct bytes bytes, struct error *error)
{
    if (bytes.len > SOCKET_QUEUE_LIMIT - tcp->queue.len)
        return error_set(error, "cannot send %zu bytes to %s: %zu wait already, and the limit is %zu",
                         bytes.len, net_address_format(&tcp->peer).text, tcp->queue.len, SOCKET_QUEUE_LIMIT);
    tap_pass(tcp->endpoint.flow, false, bytes);
    if (bytes.len && !tcp_gate_takes(tcp, bytes))
        tcp_enqueue(tcp, bytes);
    return true;
}

void tcp_enqueue(struct tcp_socket *tcp, struct bytes bytes)
{
    if (tcp->failure)
        return;
    buf_add(&tcp->queue, bytes);
    tcp->drained_due = false;
    /* A paired socket fetches its bytes from its twin's queue. */
    endpoint_wake(tcp->twin ? &tcp->twin->endpoint : &tcp->endpoint);
}

size_t tcp_queued(const struct tcp_socket *tcp)
{
    return tcp->queue.len;
}

void tcp_acknowledge(struct tcp_socket *tcp)
{
    const int on = 1;
    (void)setsockopt(tcp->endpoint.fd, IPPROTO_TCP, TCP_QUICKACK, &on, sizeof(on));
}

void tcp_pause(struct tcp_socket *tcp)
{
    tcp->paused = true;
    gate_pause(tcp->endpoint.gate, true);
}

void tcp_resume(struct tcp_socket *tcp)
{
    if (tcp->paused)
        endpoint_wake(&tcp->endpoint);
    tcp->paused = false;
    gate_pause(tcp->endpoint.gate, false);
}

void tcp_close(struct tcp_socket *tcp)
{
    if (!tcp || tcp_gate_defers_close(tcp))
        return;
    if (tcp->resets) {
        tcp_abort(tcp);
        return;
    }
    tap_end(tcp->endpoint.flow, false, TAP_FIN);
    const bool established = tcp->phase == TCP_PHASE_POLLED || tcp->phase == TCP_PHASE_PAIRED;
    if (!established && !tcp->queue.len) {
        tcp_destroy(tcp);
        return;
    }
    tcp->closed = true;
    tcp->events = NULL;
    timer_start(&tcp->linger, UNSENT_LINGER);
    /* It must not read now: the caller may be a callback that still holds the loop's scratch buffer. */
    tcp->endpoint.ready &= ~UV_READABLE;
    if (established)
        step(tcp);
}

void tcp_abort(struct tcp_socket *tcp)
{
    if (!tcp)
        return;
    tap_end(tcp->endpoint.flow, false, TAP_RST);
    const struct linger reset = {.l_onoff = 1};
    (void)setsockopt(tcp->endpoint.fd, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
    tcp_destroy(tcp);
}

struct net_address tcp_local_address(const struct tcp_socket *tcp)
{
    return tcp->endpoint.local;
}

struct net_address tcp_peer_address(const struct tcp_socket *tcp)
{
    return tcp->peer;
}

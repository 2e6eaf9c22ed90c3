#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/net/tcp_private.h"

/* How long not to listen when accepting fails, as the descriptor stays ready. */
#define ACCEPT_PAUSE 100

struct tcp_listener {
    struct endpoint endpoint;
    const struct tcp_listener_events *events;
    void *context;
    STAILQ_HEAD(, tcp_socket) unannounced;
    int spare;   /* a descriptor to give up when there are no more, so that the caller can be told */
    int failure; /* an errno that the user has yet to hear of */
};

struct arrival {
    struct net_address from; /* unset if nobody was there */
    struct tcp_socket *tcp;  /* NULL if it was turned away */
    int code;
};

static int accept_descriptor(const struct tcp_listener *listener, struct net_address *from)
{
    union socket_name name = {0};
    socklen_t len = sizeof(name);
    const int fd = accept4(listener->endpoint.fd, &name.any, &len, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0)
        *from = socket_name_address(&name);
    return fd;
}

static int take_spare(void)
{
    return open("/dev/null", O_RDONLY | O_CLOEXEC);
}

static struct arrival turn_away(struct tcp_listener *listener, int code)
{
    struct arrival arrival = {.code = code};
    if (listener->spare >= 0)
        (void)close(listener->spare);
    const int fd = accept_descriptor(listener, &arrival.from);
    if (fd >= 0)
        tcp_abort(tcp_new(listener->endpoint.loop, fd, &arrival.from));
    else
        arrival.code = errno;
    listener->spare = take_spare();
    return arrival;
}

static struct arrival accept_one(struct tcp_listener *listener)
{
    struct arrival arrival = {0};
    const int fd = accept_descriptor(listener, &arrival.from);
    if (fd >= 0) {
        arrival.tcp = tcp_new(listener->endpoint.loop, fd, &arrival.from);
        arrival.tcp->phase = TCP_PHASE_POLLED;
        arrival.tcp->endpoint.local = listener->endpoint.local;
        /* A listener on every address does not know which one was called. */
        if (!net_address_is_loopback(&listener->endpoint.local))
            (void)endpoint_learn_local(&arrival.tcp->endpoint);
        arrival.tcp->endpoint.flow =
            tap_accept(&listener->endpoint.loop->tap, &arrival.tcp->endpoint.local, &arrival.from);
        STAILQ_INSERT_TAIL(&listener->unannounced, arrival.tcp, unannounced);
    } else if (errno == EMFILE || errno == ENFILE) {
        arrival = turn_away(listener, errno);
    } else {
        arrival.code = errno;
    }
    if (endpoint_would_block(arrival.code) || arrival.code == ECONNABORTED)
        arrival.code = 0;
    if (arrival.code)
        listener->failure = arrival.code;
    return arrival;
}

int tcp_listener_pair(struct tcp_listener *listener, struct tcp_socket *client)
{
    endpoint_wake(&listener->endpoint);
    for (;;) {
        const struct arrival arrival = accept_one(listener);
        if (net_address_equal(&arrival.from, &client->endpoint.local) && arrival.tcp) {
            arrival.tcp->phase = TCP_PHASE_PAIRED;
            arrival.tcp->twin = client;
            client->twin = arrival.tcp;
            return 0;
        }
        if (arrival.code)
            return arrival.code;
        if (!arrival.tcp && !endpoint_await(&listener->endpoint, POLLIN, "a connect"))
            return ETIMEDOUT;
    }
}

static void report_failure(struct tcp_listener *listener)
{
    struct error error;
    error_format(&error, "cannot accept a connection on %s: %s",
                 net_address_format(&listener->endpoint.local).text, endpoint_explain(listener->failure));
    listener->failure = 0;
    if (listener->events->failed)
        listener->events->failed(listener->context, &error);
}

static void step(void *socket)
{
    struct tcp_listener *listener = socket;
    struct endpoint *endpoint = &listener->endpoint;
    endpoint_watch(endpoint, UV_READABLE);
    if (endpoint->ready && STAILQ_EMPTY(&listener->unannounced)) {
        const struct arrival arrival = accept_one(listener);
        if (!arrival.from.ip_len)
            endpoint->ready = 0;
        if (!arrival.from.ip_len && arrival.code) {
            endpoint_watch(endpoint, 0);
            timer_start(&endpoint->turn, ACCEPT_PAUSE);
        }
    }
    struct tcp_socket *tcp = STAILQ_FIRST(&listener->unannounced);
    if (tcp)
        STAILQ_REMOVE_HEAD(&listener->unannounced, unannounced);
    if (endpoint->ready || !STAILQ_EMPTY(&listener->unannounced) || (tcp && listener->failure))
        endpoint_wake(endpoint);
    if (tcp)
        listener->events->accepted(listener->context, tcp);
    else if (listener->failure)
        report_failure(listener);
}

static void destroy(void *socket)
{
    struct tcp_listener *listener = socket;
    for (struct tcp_socket *tcp = STAILQ_FIRST(&listener->unannounced), *next = NULL; tcp; tcp = next) {
        next = STAILQ_NEXT(tcp, unannounced);
        tcp_abort(tcp);
    }
    if (listener->spare >= 0)
        (void)close(listener->spare);
    endpoint_close(&listener->endpoint);
    free(listener);
}

static int start_listening(struct tcp_listener *listener, const struct net_address *at)
{
    const int on = 1;
    listener->spare = take_spare();
    if (setsockopt(listener->endpoint.fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) != 0)
        return errno;
    const int code = endpoint_bind(&listener->endpoint, at);
    if (code)
        return code;
    if (listen(listener->endpoint.fd, SOMAXCONN) != 0)
        return errno;
    endpoint_publish(&listener->endpoint);
    endpoint_watch(&listener->endpoint, UV_READABLE);
    return 0;
}

struct tcp_listener *tcp_listen(struct loop *loop, const struct net_address *at,
                                const struct tcp_listener_events *events, void *context, struct error *error)
{
    static const struct endpoint_kind kind = {SOCK_STREAM, step, destroy};
    const int fd = endpoint_socket(SOCK_STREAM, at);
    int code = errno;
    if (fd >= 0) {
        struct tcp_listener *listener = mem_alloc(1, sizeof(*listener));
        endpoint_open(&listener->endpoint, &kind, loop, fd);
        STAILQ_INIT(&listener->unannounced);
        listener->events = events;
        listener->context = context;
        code = start_listening(listener, at);
        if (code == 0)
            return listener;
        destroy(listener);
    }
    error_format(error, "cannot listen on %s: %s", net_address_format(at).text, endpoint_explain(code));
    return NULL;
}

struct net_address tcp_listener_address(const struct tcp_listener *listener)
{
    return listener->endpoint.local;
}

void tcp_listener_close(struct tcp_listener *listener)
{
    if (listener)
        destroy(listener);
}

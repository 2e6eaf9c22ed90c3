/* Datagrams are moved from the kernel to an inbox at once, and handed on from there. In virtual time the
 * sender does the moving, so that the size of the kernel's buffer never decides what is lost. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "core/net/gate.h"

struct letter {
    STAILQ_ENTRY(letter) link;
    struct net_address from;
    size_t len;
    uint8_t data[];
};

struct udp_socket {
    struct endpoint endpoint;
    const struct udp_events *events;
    void *context;
    struct net_address peer; /* unset for a server's socket */
    STAILQ_HEAD(, letter) inbox;
    size_t held; /* memory that the inbox takes */
    int failure; /* an errno that the user has yet to hear of */
    bool paused;
};

static void pass(void *socket, bool inward, struct bytes datagram, const struct net_address *peer);
static const struct gate_exits exits = {.pass = pass};

static void tap(const struct udp_socket *udp, bool inward, struct bytes datagram,
                const struct net_address *peer)
{
    if (udp->peer.ip_len)
        tap_pass(udp->endpoint.flow, inward, datagram);
    else
        tap_pass_served(&udp->endpoint.loop->tap, inward, datagram, &udp->endpoint.local, peer);
}

static void hand_over(const struct udp_socket *udp, struct bytes datagram, const struct net_address *from)
{
    tap(udp, true, datagram, from);
    udp->events->received(udp->context, datagram, from);
}

static void note_failure(struct udp_socket *udp, int code)
{
    udp->failure = code;
    endpoint_set_outsider(&udp->endpoint, false);
    endpoint_wake(&udp->endpoint);
}

/* Moves one datagram to the inbox and says where it came from. False if there was none. */
static bool collect(struct udp_socket *udp, struct net_address *from)
{
    uint8_t *scratch = udp->endpoint.loop->datagram_scratch;
    union socket_name name = {0};
    socklen_t name_len = sizeof(name);
    const ssize_t len = recvfrom(udp->endpoint.fd, scratch, SOCKET_RECEIVE_LIMIT, 0, &name.any, &name_len);
    if (len < 0) {
        if (!endpoint_would_block(errno))
            note_failure(udp, errno);
        return false;
    }
    *from = socket_name_address(&name);
    const size_t size = sizeof(struct letter) + (size_t)len;
    if (udp->held + size <= SOCKET_QUEUE_LIMIT) {
        struct letter *letter = mem_alloc(1, size);
        letter->from = *from;
        letter->len = (size_t)len;
        memcpy(letter->data, scratch, letter->len);
        STAILQ_INSERT_TAIL(&udp->inbox, letter, link);
        udp->held += size;
        endpoint_wake(&udp->endpoint);
    }
    return true;
}

static void report_failure(struct udp_socket *udp)
{
    struct error error;
    error_format(&error, "a datagram to %s was not delivered: %s", net_address_format(&udp->peer).text,
                 endpoint_explain(udp->failure));
    udp->failure = 0;
    endpoint_wake(&udp->endpoint);
    if (udp->events->failed)
        udp->events->failed(udp->context, &error);
}

static void step(void *socket)
{
    struct udp_socket *udp = socket;
    struct net_address from;
    if (udp->endpoint.ready && !collect(udp, &from))
        udp->endpoint.ready = 0;
    endpoint_watch(&udp->endpoint, UV_READABLE);
    if (udp->failure) {
        report_failure(udp);
        return;
    }
    struct letter *letter = STAILQ_FIRST(&udp->inbox);
    if (!letter || udp->paused)
        return;
    STAILQ_REMOVE_HEAD(&udp->inbox, link);
    udp->held -= sizeof(*letter) + letter->len;
    if (!STAILQ_EMPTY(&udp->inbox))
        endpoint_wake(&udp->endpoint);
    const struct bytes datagram = {letter->data, letter->len};
    if (!gate_takes(&udp->endpoint, &exits, true, datagram, &letter->from))
        hand_over(udp, datagram, &letter->from);
    free(letter);
}

static void destroy(void *socket)
{
    struct udp_socket *udp = socket;
    for (struct letter *letter = STAILQ_FIRST(&udp->inbox), *next = NULL; letter; letter = next) {
        next = STAILQ_NEXT(letter, link);
        free(letter);
    }
    tap_flow_free(udp->endpoint.flow, false);
    endpoint_close(&udp->endpoint);
    free(udp);
}

static struct udp_socket *open_socket(struct loop *loop, const struct net_address *address, bool client,
                                      const struct udp_events *events, void *context, struct error *error)
{
    static const struct endpoint_kind kind = {SOCK_DGRAM, step, destroy};
    const int fd = endpoint_socket(SOCK_DGRAM, address);
    int code = errno;
    if (fd >= 0) {
        struct udp_socket *udp = mem_alloc(1, sizeof(*udp));
        endpoint_open(&udp->endpoint, &kind, loop, fd);
        STAILQ_INIT(&udp->inbox);
        udp->events = events;
        udp->context = context;
        if (client)
            udp->peer = *address;
        code = client ? endpoint_connect(&udp->endpoint, address) : endpoint_bind(&udp->endpoint, address);
        if (code == 0) {
            udp->endpoint.flow = client ? tap_call(&loop->tap, false, address) : NULL;
            tap_bound(udp->endpoint.flow, &udp->endpoint.local);
            endpoint_publish(&udp->endpoint);
            endpoint_watch(&udp->endpoint, UV_READABLE);
            return udp;
        }
        destroy(udp);
    }
    error_format(error, "cannot open a UDP socket %s %s: %s", client ? "to" : "on",
                 net_address_format(address).text, endpoint_explain(code));
    return NULL;
}

struct udp_socket *udp_connect(struct loop *loop, const struct net_address *to,
                               const struct udp_events *events, void *context, struct error *error)
{
    return open_socket(loop, to, true, events, context, error);
}

struct udp_socket *udp_bind(struct loop *loop, const struct net_address *at, const struct udp_events *events,
                            void *context, struct error *error)
{
    return open_socket(loop, at, false, events, context, error);
}

/* The source that the kernel gives a datagram to one of the loop's own sockets. */
static struct net_address source_of(const struct udp_socket *sender, const struct net_address *to)
{
    static const uint8_t every_address[16] = {0};
    struct net_address source = sender->endpoint.local;
    if (memcmp(source.ip, every_address, sizeof(source.ip)) != 0)
        return source;
    source = to->ip_len == 4 && net_address_is_loopback(to) ? net_loopback(0) : *to;
    source.port = sender->endpoint.local.port;
    return source;
}

/* In virtual time, sees a datagram that was just sent to its end. */
static void follow(struct udp_socket *sender, const struct net_address *to)
{
    const struct net_address source = source_of(sender, to);
    struct udp_socket *receiver = endpoint_find(&sender->endpoint, to);
    struct net_address from;
    if (receiver && (!receiver->peer.ip_len || net_address_equal(&receiver->peer, &source))) {
        do {
            if (collect(receiver, &from) && from.port == source.port)
                return;
        } while (endpoint_await(&receiver->endpoint, POLLIN, "a datagram"));
    } else if (sender->peer.ip_len && !sender->endpoint.outsider) {
        endpoint_set_outsider(&sender->endpoint, true);
        if (net_address_is_loopback(to) &&
            endpoint_poll(&(struct pollfd){.fd = sender->endpoint.fd, .events = POLLIN}, 1, REFUSAL_WAIT_MS))
            (void)collect(sender, &from);
    }
}

static int transmit(const struct udp_socket *udp, struct bytes datagram, const struct net_address *to)
{
    union socket_name name;
    const socklen_t name_len = socket_name_of(to, &name);
    const uint8_t *data = datagram.data ? datagram.data : BYTES_EMPTY.data;
    return sendto(udp->endpoint.fd, data, datagram.len, MSG_NOSIGNAL, &name.any, name_len) < 0 ? errno : 0;
}

static bool send_now(struct udp_socket *udp, struct bytes datagram, const struct net_address *to,
                     struct error *error)
{
    int code = transmit(udp, datagram, to);
    if (code == ECONNREFUSED) {
        /* That is news of an earlier datagram; this one has not left. */
        note_failure(udp, code);
        code = transmit(udp, datagram, to);
    }
    if (code)
        return error_set(error, "cannot send a datagram of %zu bytes to %s: %s", datagram.len,
                         net_address_format(to).text,
                         endpoint_would_block(code) ? "too many wait to be sent" : endpoint_explain(code));
    if (udp->endpoint.loop->mode == LOOP_VIRTUAL_TIME)
        follow(udp, to);
    return true;
}

/* One that cannot be sent is lost, as it might be further on. */
static void pass(void *socket, bool inward, struct bytes datagram, const struct net_address *peer)
{
    struct udp_socket *udp = socket;
    if (inward)
        hand_over(udp, datagram, peer);
    else
        (void)send_now(udp, datagram, peer, NULL);
}

bool udp_send(struct udp_socket *udp, struct bytes datagram, const struct net_address *to,
              struct error *error)
{
    if (udp->peer.ip_len)
        to = &udp->peer;
    if (!to || to->ip_len != udp->endpoint.local.ip_len)
        return error_set(error, "a datagram from %s needs a destination of the same IP version",
                         net_address_format(&udp->endpoint.local).text);
    tap(udp, false, datagram, to);
    return gate_takes(&udp->endpoint, &exits, false, datagram, to) || send_now(udp, datagram, to, error);
}

void udp_pause(struct udp_socket *udp)
{
    udp->paused = true;
    gate_pause(udp->endpoint.gate, true);
}

void udp_resume(struct udp_socket *udp)
{
    udp->paused = false;
    gate_pause(udp->endpoint.gate, false);
    endpoint_wake(&udp->endpoint);
}

struct net_address udp_local_address(const struct udp_socket *udp)
{
    return udp->endpoint.local;
}

void udp_close(struct udp_socket *udp)
{
    if (udp)
        destroy(udp);
}

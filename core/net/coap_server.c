/* The server's socket and its clients' connections. */
#include <stdlib.h>

#include "core/net/coap_server_private.h"

enum {
    DEFAULT_BODY_LIMIT = 1024 * 1024,
    DEFAULT_PEERS = 1024,
};

/* One that cannot be sent is lost, as it might be further on. */
static void send_to(struct coap_server *server, struct buf *datagram, const struct net_address *to)
{
    const bool sent = datagram->len && udp_send(server->udp, buf_bytes(datagram), to, NULL);
    (void)sent;
    buf_free(datagram);
}

static void flush(struct coap_peer *peer)
{
    struct buf datagram = {0};
    while (dtls_take(coap_link_dtls(peer->link), &datagram))
        send_to(peer->server, &datagram, &peer->address);
}

static void forget(struct coap_peer *peer)
{
    struct coap_server *server = peer->server;
    coap_exchange_end(peer);
    (void)map_remove(&server->peers, bytes_of_text(net_address_format(&peer->address).text));
    TAILQ_REMOVE(&server->by_silence, peer, by_silence);
    timer_stop(&peer->step);
    coap_link_free(peer->link);
    free(peer);
}

/* A client that has closed is not answered in kind: its port is gone by then, and on NB-IoT it pays. */
static void hang_up(struct coap_peer *peer)
{
    if (tls_state(coap_link_dtls(peer->link)) != TLS_CLOSED)
        tls_shutdown(coap_link_dtls(peer->link));
    flush(peer);
    forget(peer);
}

void coap_peer_refused(const struct coap_peer *peer, const char *why)
{
    const struct coap_server_options *options = &peer->server->options;
    struct error error;
    error_format(&error, "CoAP client %s: %s", net_address_format(&peer->address).text, why);
    if (options->refused)
        options->refused(options->context, &error);
}

void coap_peer_wake(struct coap_peer *peer)
{
    timer_start(&peer->step, 0);
}

static void step(void *context)
{
    struct coap_peer *peer = context;
    const millis now = peer->server->clock->now;
    const millis given_up = coap_link_heard(peer->link) + peer->server->options.idle_time;
    coap_link_expire(peer->link, now);
    const char *ended = coap_link_ended(peer->link);
    if (ended && !peer->established)
        coap_peer_refused(peer, ended);
    if (ended || peer->dropped || now >= given_up) {
        hang_up(peer);
        return;
    }
    flush(peer);
    const millis due = coap_link_due(peer->link);
    timer_start(&peer->step, (due < given_up ? due : given_up) - now);
}

static void malformed(void *context, const struct error *why)
{
    coap_peer_refused(context, why->text);
}

static struct coap_peer *admit(struct coap_server *server, struct tls *dtls, const struct net_address *from)
{
    if (server->peers.count >= server->options.peers)
        hang_up(TAILQ_FIRST(&server->by_silence));
    struct coap_peer *peer = mem_alloc(1, sizeof(*peer));
    peer->server = server;
    peer->address = *from;
    const struct coap_link_options options = {
        .rng = rng_seeded(rng_next(&server->options.rng), "coap"), .malformed = malformed, .context = peer};
    peer->link = coap_link_new(dtls, &options, server->clock->now);
    timer_init(&peer->step, server->clock, step, peer);
    coap_exchange_init(peer);
    map_put(&server->peers, bytes_of_text(net_address_format(from).text), peer);
    TAILQ_INSERT_TAIL(&server->by_silence, peer, by_silence);
    return peer;
}

/* RFC 6347 4.2.8: an earlier connection from that address ends only once the cookie is right. */
static struct coap_peer *peer_for(struct coap_server *server, struct bytes datagram,
                                  const struct net_address *from)
{
    struct coap_peer *peer = map_get(&server->peers, bytes_of_text(net_address_format(from).text));
    if (peer && !dtls_starts_afresh(coap_link_dtls(peer->link), datagram)) {
        coap_link_feed(peer->link, datagram, server->clock->now);
        return peer;
    }
    struct buf reply = {0};
    struct tls *dtls =
        dtls_listen(server->options.tls, datagram, from, peer ? coap_link_dtls(peer->link) : NULL, &reply);
    send_to(server, &reply, from);
    if (dtls && peer)
        forget(peer);
    return dtls ? admit(server, dtls, from) : NULL;
}

static void received(void *context, struct bytes datagram, const struct net_address *from)
{
    struct coap_server *server = context;
    struct coap_peer *peer = peer_for(server, datagram, from);
    if (!peer)
        return;
    const millis now = server->clock->now;
    peer->established = peer->established || tls_state(coap_link_dtls(peer->link)) == TLS_ESTABLISHED;
    struct coap_message message;
    while (!peer->dropped && coap_link_receive(peer->link, &message, now))
        coap_exchange_take(peer, &message);
    if (coap_link_heard(peer->link) == now) {
        TAILQ_REMOVE(&server->by_silence, peer, by_silence);
        TAILQ_INSERT_TAIL(&server->by_silence, peer, by_silence);
    }
    step(peer);
}

struct coap_server *coap_server_new(struct loop *loop, const struct coap_server_options *options,
                                    struct error *error)
{
    static const struct udp_events events = {.received = received};
    struct coap_server *server = mem_alloc(1, sizeof(*server));
    server->options = *options;
    server->options.body_limit = options->body_limit ? options->body_limit : DEFAULT_BODY_LIMIT;
    server->options.peers = options->peers ? options->peers : DEFAULT_PEERS;
    server->options.idle_time = options->idle_time ? options->idle_time : MINUTES(5);
    server->clock = loop_clock(loop);
    TAILQ_INIT(&server->by_silence);
    server->udp = udp_bind(loop, &options->address, &events, server, error);
    if (server->udp)
        return server;
    free(server);
    return NULL;
}

struct net_address coap_server_address(const struct coap_server *server)
{
    return udp_local_address(server->udp);
}

void coap_server_drop_all(struct coap_server *server)
{
    for (struct coap_peer *peer = TAILQ_FIRST(&server->by_silence), *next = NULL; peer; peer = next) {
        next = TAILQ_NEXT(peer, by_silence);
        forget(peer);
    }
}

void coap_server_free(struct coap_server *server)
{
    if (!server)
        return;
    coap_server_drop_all(server);
    map_free(&server->peers, NULL);
    udp_close(server->udp);
    free(server);
}

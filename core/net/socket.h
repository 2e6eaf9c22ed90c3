/* TCP and UDP on the loop. For all of them:
 * - Callbacks come from the loop, never from inside a call made here, and never after closing.
 * - Any call, closing too, may be made from a callback. Bytes and errors last for the callback.
 * - Whoever opened or accepted a socket closes it, once, whatever happened to it. Closing accepts NULL.
 * - An events table must outlive its socket. */
#pragma once

#include "core/net/address.h"
#include "core/net/loop.h"

struct tcp_socket;
struct tcp_listener;
struct udp_socket;

/* The most that may wait in one socket's queue, and the most that one `received` brings. */
#define SOCKET_QUEUE_LIMIT ((size_t)1024 * 1024)
#define SOCKET_RECEIVE_LIMIT ((size_t)64 * 1024)

struct tcp_events {
    /* Optional; only after tcp_connect. */
    void (*connected)(void *context);
    void (*received)(void *context, struct bytes bytes);
    /* Optional: the send queue has become empty. */
    void (*drained)(void *context);
    /* Once, after the last `received`. `error` says why connecting failed or the connection broke. It is
     * NULL if the peer finished in good order; one that shut down only its own half can still be sent to. */
    void (*ended)(void *context, const struct error *error);
};

/* NULL if no socket can be had. Every other failure comes through `ended`. */
MUST_CHECK struct tcp_socket *tcp_connect(struct loop *loop, const struct net_address *to,
                                          const struct tcp_events *events, void *context,
                                          struct error *error);
/* Queues all or, if that would pass SOCKET_QUEUE_LIMIT, nothing. Allowed before `connected`. Bytes for a
 * broken connection are dropped; `ended` tells of that. */
MUST_CHECK bool tcp_send(struct tcp_socket *tcp, struct bytes bytes, struct error *error);
size_t tcp_queued(const struct tcp_socket *tcp);
/* Holds back `received`, and with it the `ended` of an established connection. In virtual time the bytes
 * then stay in the sender's queue, if it is one of the loop's sockets. */
void tcp_pause(struct tcp_socket *tcp);
void tcp_resume(struct tcp_socket *tcp);
/* Acknowledges what has come without the usual delay, for a peer whose kernel holds back the rest till then.
 */
void tcp_acknowledge(struct tcp_socket *tcp);
/* What is queued is still sent, then FIN. */
void tcp_close(struct tcp_socket *tcp);
/* Closes it by dropping what is queued and sending RST. */
void tcp_abort(struct tcp_socket *tcp);
/* The local address is known once connected. */
struct net_address tcp_local_address(const struct tcp_socket *tcp);
struct net_address tcp_peer_address(const struct tcp_socket *tcp);

struct tcp_listener_events {
    /* Must call tcp_adopt, tcp_close or tcp_abort. */
    void (*accepted)(void *context, struct tcp_socket *tcp);
    /* Optional: a connection was turned away, as when descriptors run out. Listening goes on. */
    void (*failed)(void *context, const struct error *error);
};

/* Port 0 picks a free one. */
MUST_CHECK struct tcp_listener *tcp_listen(struct loop *loop, const struct net_address *at,
                                           const struct tcp_listener_events *events, void *context,
                                           struct error *error);
void tcp_adopt(struct tcp_socket *tcp, const struct tcp_events *events, void *context);
struct net_address tcp_listener_address(const struct tcp_listener *listener);
/* Accepted connections live on. */
void tcp_listener_close(struct tcp_listener *listener);

struct udp_events {
    void (*received)(void *context, struct bytes datagram, const struct net_address *from);
    /* Optional: after udp_connect, a datagram was turned away, as when nobody listens. The socket lives on.
     */
    void (*failed)(void *context, const struct error *error);
};

/* A client's socket, which exchanges datagrams with `to` alone. */
MUST_CHECK struct udp_socket *udp_connect(struct loop *loop, const struct net_address *to,
                                          const struct udp_events *events, void *context,
                                          struct error *error);
/* A server's socket. Port 0 picks a free one. */
MUST_CHECK struct udp_socket *udp_bind(struct loop *loop, const struct net_address *at,
                                       const struct udp_events *events, void *context, struct error *error);
/* Sends one datagram. `to` is NULL after udp_connect, and required after udp_bind. */
MUST_CHECK bool udp_send(struct udp_socket *udp, struct bytes datagram, const struct net_address *to,
                         struct error *error);
/* Holds back `received`. Datagrams wait meanwhile, and are lost if too many come. */
void udp_pause(struct udp_socket *udp);
void udp_resume(struct udp_socket *udp);
struct net_address udp_local_address(const struct udp_socket *udp);
void udp_close(struct udp_socket *udp);

/* What the three kinds of socket share: a descriptor, a turn in the loop's queue, and the kernel's ways. */
#pragma once

#include <poll.h>
#include <sys/socket.h>

#include "core/net/loop_private.h"

/* Real milliseconds to wait for the kernel's own refusal of a loopback port that is not the loop's, so that
 * it comes at the same point of every run. A later one still comes, with the clock at the real pace. */
#define REFUSAL_WAIT_MS 100

struct endpoint;

struct endpoint_kind {
    int type; /* SOCK_STREAM or SOCK_DGRAM */
    /* Does one thing. A user's callback comes last, since it may free the socket. */
    void (*step)(void *endpoint);
    void (*destroy)(void *endpoint);
};

/* The first member of each kind of socket. */
struct endpoint {
    const struct endpoint_kind *kind;
    struct loop *loop;
    LIST_ENTRY(endpoint) link;
    int fd;
    struct net_address local;
    struct timer turn;
    uv_poll_t *watch;      /* made on first use */
    int watched;           /* UV_READABLE and UV_WRITABLE */
    int ready;             /* the same, as reported; the step clears them */
    struct gate *gate;     /* made when a fate first calls for it */
    struct tap_flow *flow; /* NULL unless it is captured */
    bool published;
    bool outsider;
};

union socket_name {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

socklen_t socket_name_of(const struct net_address *address, union socket_name *name);
struct net_address socket_name_address(const union socket_name *name);

/* A non-blocking socket of the address's family, or -1 with errno. */
int endpoint_socket(int type, const struct net_address *address);
/* Takes over `fd`. */
void endpoint_open(struct endpoint *endpoint, const struct endpoint_kind *kind, struct loop *loop, int fd);
void endpoint_close(struct endpoint *endpoint);
/* These return 0 or an errno, and set `local`. A stream's connect may go on in the background. */
int endpoint_learn_local(struct endpoint *endpoint);
int endpoint_bind(struct endpoint *endpoint, const struct net_address *at);
int endpoint_connect(struct endpoint *endpoint, const struct net_address *to);

/* Queues a step, unless one is queued. */
void endpoint_wake(struct endpoint *endpoint);
/* Wakes it whenever the descriptor is ready in one of these ways. */
void endpoint_watch(struct endpoint *endpoint, int events);
/* Whether it awaits a peer outside the loop, which keeps virtual time from jumping. */
void endpoint_set_outsider(struct endpoint *endpoint, bool outsider);

/* In virtual time, lets the loop's other sockets find it by its local address. */
void endpoint_publish(struct endpoint *endpoint);
/* The published socket of the sender's own type that gets what is sent to `to`, or NULL. */
void *endpoint_find(const struct endpoint *sender, const struct net_address *to);

/* Blocks until a descriptor is ready; false if none is within `timeout` real milliseconds. */
bool endpoint_poll(struct pollfd *descriptors, nfds_t count, int timeout);
/* Blocks until something that one of the loop's sockets sent is there. If it never comes the loop fails,
 * with `what` ("a datagram") in the message. */
MUST_CHECK bool endpoint_await(struct endpoint *endpoint, short events, const char *what);
/* `code` is an errno, or 0 for having waited in vain. */
void endpoint_report_loss(struct endpoint *endpoint, const char *what, int code);

/* An errno in words; and whether it only means "not now". */
const char *endpoint_explain(int code);
bool endpoint_would_block(int code);

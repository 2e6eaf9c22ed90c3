/* A TCP connection is served in one of two ways: paired, when time is virtual and both ends are the loop's;
 * else polled. */
#pragma once

#include "core/net/endpoint.h"

enum tcp_phase {
    TCP_PHASE_NEW, /* connect() is still to be called */
    TCP_PHASE_CONNECTING,
    TCP_PHASE_POLLED,
    TCP_PHASE_PAIRED,
    TCP_PHASE_FAILED, /* it never connected */
};

struct tcp_socket {
    struct endpoint endpoint;
    enum tcp_phase phase;
    struct net_address peer;
    const struct tcp_events *events; /* NULL until adopted, and once closed */
    void *context;
    struct buf queue;
    struct tcp_socket *twin; /* the other end, while both exist */
    STAILQ_ENTRY(tcp_socket) unannounced;
    struct timer linger; /* bounds what goes on after tcp_close */
    int failure;         /* the errno of a failed connect or send */
    bool paused;
    bool closed;
    bool shut_down; /* FIN is sent */
    bool ended;     /* nothing more will be read */
    bool connected_due;
    bool drained_due;
    bool told_end;
    bool resets;       /* a fate has it end with RST */
    bool closes_later; /* the user has closed it, but its gate still holds bytes */
};

/* Takes over `fd`. */
NEVER_NULL struct tcp_socket *tcp_new(struct loop *loop, int fd, const struct net_address *peer);
void tcp_destroy(void *socket);
/* `code` is an errno, or 0 for FIN. It calls the user. */
void tcp_report_end(struct tcp_socket *tcp, int code);
/* The same, past the gate. Only the first counts. */
void tcp_tell_end(struct tcp_socket *tcp, int code);
void tcp_enqueue(struct tcp_socket *tcp, struct bytes bytes);
/* Accounts for bytes that have left the queue. */
void tcp_sent(struct tcp_socket *tcp, size_t len);

/* tcp_gated.c. The first calls the user. */
void tcp_deliver(struct tcp_socket *tcp, struct bytes bytes);
bool tcp_gate_takes(struct tcp_socket *tcp, struct bytes bytes);
bool tcp_gate_defers_close(struct tcp_socket *tcp);

void tcp_step_paired(struct tcp_socket *tcp);
void tcp_step_polled(struct tcp_socket *tcp);

/* Accepts until the connection of `client` is among them, and pairs the two. Returns 0 or an errno. */
int tcp_listener_pair(struct tcp_listener *listener, struct tcp_socket *client);

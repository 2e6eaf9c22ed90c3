#pragma once

#include <sys/queue.h>

#include "core/net/coap_server.h"
#include "core/net/socket.h"

/* The message that a response goes with. */
struct coap_origin {
    enum coap_type type;
    uint16_t id;
    uint8_t token[COAP_TOKEN_MAX];
    size_t token_len;
    struct coap_block taken;  /* its Block1 */
    struct coap_block wanted; /* its Block2 */
    bool acknowledged;
};

/* A client's latest request, and the response to it. */
struct coap_exchange {
    struct coap_request request; /* first, so that it leads back here */
    enum {
        COAP_IDLE,
        COAP_GATHERING,
        COAP_HANDLING,
        COAP_DEFERRED,
        COAP_RESPONDING, /* further blocks can be asked for */
    } state;
    struct arena arena;
    struct coap_origin origin;
    struct bytes tag;
    struct buf body;
    struct coap_response response;
    uint32_t etag;
    void (*gone)(void *context);
    void *gone_context;
    struct timer acknowledge;
};

struct coap_peer {
    struct coap_exchange exchange; /* first, likewise */
    struct coap_server *server;
    struct net_address address;
    TAILQ_ENTRY(coap_peer) by_silence;
    struct coap_link *link;
    bool established;
    bool dropped;
    struct timer step;
};

struct coap_server {
    struct coap_server_options options;
    struct clock *clock;
    struct udp_socket *udp;
    struct map peers;
    TAILQ_HEAD(, coap_peer) by_silence; /* the longest first */
};

/* coap_server.c */
/* Has the loop send what the link has queued. */
void coap_peer_wake(struct coap_peer *peer);
void coap_peer_refused(const struct coap_peer *peer, const char *why);

/* coap_exchange.c */
void coap_exchange_init(struct coap_peer *peer);
/* Calls `gone` if the request is deferred, and frees what is held. */
void coap_exchange_end(struct coap_peer *peer);
void coap_exchange_take(struct coap_peer *peer, const struct coap_message *message);

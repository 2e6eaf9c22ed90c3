/* A CoAP server over DTLS on the loop. Its user sees whole bodies, each request once. A client has one
 * request at a time; its next takes the place of one that is deferred. */
#pragma once

#include "core/net/coap_link.h"
#include "core/net/loop.h"

/* The server owns it. It lasts until it is answered or dropped, or `gone` is called. */
struct coap_request {
    uint8_t method;
    const char *path;     /* percent-encoded, without the query */
    int32_t format;       /* -1 if it names none */
    int32_t accept;       /* likewise */
    struct bytes version; /* the value of COAP_ESIPA_VERSION, or absent */
    struct bytes body;    /* never absent */
    struct net_address peer;
};

struct coap_response {
    uint8_t code;
    struct bytes version; /* absent to leave it out */
    struct bytes body;    /* octets with a code of class 2; else a short text, cut to fit one message */
};

/* 0 stands for the default. */
struct coap_server_options {
    struct net_address address; /* port 0 picks a free one */
    struct tls_server *tls;     /* it stays the caller's, and outlives the server */
    size_t body_limit;          /* 1 MiB; more is answered 4.13 */
    size_t peers;               /* 1024; a further one takes the place of the one that is silent longest */
    millis idle_time;           /* 5 min of silence end a connection */
    struct rng rng;
    /* Calls one of coap_respond, coap_drop and coap_defer; otherwise the client is answered 5.00. */
    void (*handle)(void *context, struct coap_request *request);
    /* Optional: a client failed its handshake, or sent what the server refuses by itself. */
    void (*refused)(void *context, const struct error *why);
    void *context;
};

MUST_CHECK struct coap_server *coap_server_new(struct loop *loop, const struct coap_server_options *options,
                                               struct error *error);
struct net_address coap_server_address(const struct coap_server *server);
/* Forgets every DTLS session without a word, as a kill would, and goes on listening. It calls `gone` for
 * deferred requests. Not from one of the server's callbacks. */
void coap_server_drop_all(struct coap_server *server);
/* Calls `gone` for deferred requests. Not from one of the server's callbacks. Accepts NULL. */
void coap_server_free(struct coap_server *server);

/* Copies the response and ends the request. */
void coap_respond(struct coap_request *request, const struct coap_response *response);
/* Ends the request by closing its connection, with no answer. */
void coap_drop(struct coap_request *request);
/* Keeps the request for a later coap_respond or coap_drop. If the client leaves first, `gone` is called, and
 * the request must not be used any more. */
void coap_defer(struct coap_request *request, void (*gone)(void *context), void *context);

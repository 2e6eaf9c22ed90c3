/* An HTTP/1.1 client of one server, on the loop, with or without TLS. It carries one request at a time on a
 * connection that it keeps alive, and opens another when that is gone. It never sends a request twice,
 * follows a redirect, uses a proxy or looks up a name.
 * - Callbacks come from the loop, never from inside a call made here. What they are handed lasts for the
 * call.
 * - Any call, freeing too, may be made from a callback, except from `traffic` and `gone`. */
#pragma once

#include "core/net/address.h"
#include "core/net/http_reply.h"
#include "core/net/loop.h"
#include "core/net/tls.h"

/* A client's question where its server is. It lasts until it is accepted or refused, or `gone` is called. */
struct http_dial {
    const char *host; /* a name or an IP address, as in the client's options */
    uint16_t port;
};

/* `to` is what the socket connects to, port and all. */
void http_dial_accept(struct http_dial *dial, const struct net_address *to);
/* `why` becomes the text of the request's failure. */
void http_dial_refuse(struct http_dial *dial, const char *why);
/* Keeps it for a later answer. If the request is given up first, `gone` is called, also from inside the call
 * that gives it up. */
void http_dial_defer(struct http_dial *dial, void (*gone)(void *context), void *context);

/* Decides where clients may go. `connect` is asked before each new connection, and calls one of the three
 * above; otherwise, or if it is NULL, the connection is refused. */
struct http_router {
    void (*connect)(void *context, struct http_dial *dial);
    void *context;
};

/* How far a request got. Before the last two, none of it has left. */
enum http_client_stage {
    HTTP_CLIENT_ROUTING,
    HTTP_CLIENT_CONNECTING,
    HTTP_CLIENT_HANDSHAKING,
    HTTP_CLIENT_AWAITING, /* no byte of the reply has come */
    HTTP_CLIENT_READING,
};

struct http_failure {
    struct error error;
    enum http_client_stage stage;
    bool timed_out;
    /* A connection kept from an earlier request ended with no byte of a reply. The server's close may have
     * crossed the request, so one that bears repeating can be sent again (RFC 9112 9.3.1). */
    bool stale;
    int alert;       /* as from tls_alert_received */
    bool distrusted; /* the server's certificate was refused */
};

/* Each request ends in `answered` or `failed`, unless it is given up. The rest are optional. */
struct http_client_events {
    /* `wire` is the reply as it came, after TLS. */
    void (*answered)(void *context, const struct http_reply *reply, struct bytes wire);
    /* The connection is closed by then. */
    void (*failed)(void *context, const struct http_failure *failure);
    void (*handshake_started)(void *context, struct bytes client_hello);
    void (*handshake_done)(void *context, const struct tls_info *info);
    /* The request leaves. `wire` is all of it, before TLS. */
    void (*sent)(void *context, struct bytes wire);
    /* What is written to and read from the socket. A close_notify comes from inside the call that closes or
     * frees the client. */
    void (*traffic)(void *context, bool outward, struct bytes bytes);
};

/* 0 stands for the default. The client copies all this; loop, TLS client and events must outlive it. */
struct http_client_options {
    struct loop *loop;
    const char *host; /* a name, or an IP address without brackets */
    uint16_t port;    /* 443, or 80 without TLS */
    struct http_router router;

    struct tls_client *tls; /* NULL for plain HTTP */
    /* But for `host` and `now`, which are the host above and the loop's time. If it is `resumable` or has a
     * `session`, each connection offers the session of the one before. */
    struct tls_options tls_options;
    bool without_date; /* `now` is 0 instead */

    millis timeout;    /* 60 s on the loop's clock, from http_client_send to the reply's last byte */
    size_t body_limit; /* 1 MiB */

    const struct http_client_events *events;
    void *context;
};

/* It connects only once there is a request. */
MUST_CHECK struct http_client *http_client_new(const struct http_client_options *options,
                                               struct error *error);
/* Closes it first. Accepts NULL. */
void http_client_free(struct http_client *client);

/* Copies the call, whose `host` may be NULL for the client's own. False, and no callback follows, if the call
 * cannot be written (see http_write_request), is a HEAD or CONNECT or has an Expect header, or another
 * request is under way. */
MUST_CHECK bool http_client_send(struct http_client *client, const struct http_call *call,
                                 struct error *error);

/* Both give up any request, with no callback, and end the connection: the first with close_notify and FIN,
 * the second with RST, as for a lost bearer. The client can be used again. */
void http_client_close(struct http_client *client);
void http_client_abort(struct http_client *client);

/* For the `tls_options` of a later client; absent if there is none. It is secret, and lasts until the loop
 * runs on or the client is freed. */
struct bytes http_client_session(const struct http_client *client);

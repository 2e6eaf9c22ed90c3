/* An HTTP/1.1 server on the loop, with or without TLS. */
#pragma once

#include "core/net/address.h"
#include "core/net/http.h"
#include "core/net/loop.h"
#include "core/net/tls.h"

/* The server owns it. It lasts until it is answered or dropped, or `gone` is called. */
struct http_request {
    const char *method;
    const char *path;          /* percent-decoded, without the query */
    struct http_headers query; /* percent-decoded; a name alone has the value "" */
    struct http_headers headers;
    struct bytes body; /* whole; never absent */
    struct net_address peer;
    bool last_chunk_withheld; /* see `is_whole` */
};

struct http_response {
    uint16_t status; /* 200 to 599 */
    /* Date and Content-Length are written for you. "Connection: close" closes after the answer. */
    struct http_headers headers;
    struct bytes body;
};

/* 0 stands for the default. Times are on the loop's clock. */
struct http_limits {
    size_t body;         /* 1 MiB; more is answered 413 */
    size_t connections;  /* 1024; more are answered 503, and many more are reset */
    millis idle_time;    /* 60 s between requests, or with the client not reading; then it is closed */
    millis request_time; /* 30 s for a handshake, and from a request's first byte to its last; then 408 */
};

struct http_server_options {
    struct net_address address; /* port 0 picks a free one */
    struct tls_server *tls;     /* NULL for plain HTTP; it stays the caller's, and outlives the server */
    struct http_limits limits;
    /* Calls one of http_respond, http_drop and http_defer; otherwise the client is answered 500. */
    void (*handle)(void *context, struct http_request *request);
    /* Optional: a client failed its handshake or met a limit. The error names the client. */
    void (*refused)(void *context, const struct error *why);
    /* Optional: writes the body of an error that the server answers by itself, and returns its Content-Type.
     * Without it the body is `why` as plain text. What libmicrohttpd cannot parse, it answers in HTML. */
    const char *(*format_error)(struct buf *body, uint16_t status, const char *phrase, const char *why);
    /* Optional. Some IPAs send the empty chunk that ends a request only once they have the answer. When a
     * chunked request stalls, it is handled all the same if this says that its body is whole. */
    bool (*is_whole)(void *context, struct bytes body);
    void *context;
};

MUST_CHECK struct http_server *http_server_new(struct loop *loop, const struct http_server_options *options,
                                               struct error *error);
struct net_address http_server_address(const struct http_server *server);
/* Ends every connection without a word, as a kill would, and goes on listening. It calls `gone` for deferred
 * requests. Not from one of the server's callbacks. */
void http_server_drop_all(struct http_server *server);
/* For whoever has just advanced the clock: every connection gets its full time again. */
void http_server_restart_deadlines(struct http_server *server);
/* Closes every connection, calling `gone` for deferred requests. Not from one of the server's callbacks.
 * Accepts NULL. */
void http_server_free(struct http_server *server);

/* Copies the response and ends the request. If the response cannot be sent as it is (a line break in a
 * header, a body with 204), the result is false and the client is answered 500. */
bool http_respond(struct http_request *request, const struct http_response *response, struct error *error);
/* Ends the request by closing its connection, with no answer. */
void http_drop(struct http_request *request);
/* Keeps the request for a later http_respond or http_drop, with no time limit. If the client leaves first,
 * `gone` is called, and the request must not be used any more. */
void http_defer(struct http_request *request, void (*gone)(void *context), void *context);

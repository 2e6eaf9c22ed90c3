/* The client's two halves: the connection, and libcurl's transfer. They never meet but in http_client.c, so
 * TLS, addresses and time are all ours. */
#pragma once

#include "core/net/http_client.h"
#include "core/net/socket.h"

/* A connection, with TLS if it has been started. It only notes what happens, and starts `wake`.
 * Starts with the first three set, and can be opened again after closing. */
struct http_link {
    struct timer *wake;
    void (*traffic)(void *context, bool outward, struct bytes bytes);
    void *context;

    struct tcp_socket *tcp;
    struct tls *tls;
    struct buf outbox; /* what the socket has no room for yet */
    struct buf inbox;  /* plaintext, for the owner to take */
    enum http_link_state {
        HTTP_LINK_CLOSED,
        HTTP_LINK_CONNECTING,
        HTTP_LINK_OPEN,
        HTTP_LINK_FINISHED, /* by the server, in good order */
        HTTP_LINK_BROKEN,
    } state;
    struct error why; /* in the last two states */
};

MUST_CHECK bool http_link_open(struct http_link *link, struct loop *loop, const struct net_address *to,
                               struct error *error);
/* Sends the ClientHello, and appends a copy. */
MUST_CHECK bool http_link_start_tls(struct http_link *link, struct tls_client *client,
                                    const struct tls_options *options, struct buf *hello,
                                    struct error *error);
MUST_CHECK bool http_link_write(struct http_link *link, struct bytes plaintext, struct error *error);
/* Open, with nothing to read and nothing left to send. */
bool http_link_is_quiet(const struct http_link *link);
void http_link_close(struct http_link *link, bool orderly);

/* One request and its reply in libcurl. Appends the request as libcurl sends it. `call` must have passed
 * http_write_request. */
MUST_CHECK struct http_transfer *http_transfer_new(const struct http_call *call, struct buf *request,
                                                   struct error *error);
/* Hands libcurl the whole reply, and takes status and body from it. The transfer owns the body. */
MUST_CHECK bool http_transfer_finish(struct http_transfer *transfer, struct bytes wire,
                                     struct http_reply *reply, struct error *error);
/* Accepts NULL. */
void http_transfer_free(struct http_transfer *transfer);

/* libmicrohttpd speaks plain HTTP on one end of a local socket pair. The other end is ours, with TLS, the
 * limits and the clock between it and the client. What is written to such a pair is at once there to be
 * read, so the library is simply run until it is quiet, and nothing of it is left in flight. */
#pragma once

#include <microhttpd.h>
#include <sys/queue.h>

#include "core/net/http_server.h"
#include "core/net/socket.h"

struct http_server {
    struct loop *loop;
    struct http_server_options options;
    struct tcp_listener *listener;
    struct MHD_Daemon *daemon;
    LIST_HEAD(, http_connection) connections;
    struct map by_descriptor; /* the library's end of each pair */
    size_t admitted;
    size_t surplus; /* connections beyond the limit, kept only to be told so */
};

enum http_stage {
    HTTP_STAGE_NONE,
    HTTP_STAGE_RECEIVING, /* the headers are in */
    HTTP_STAGE_HANDLING,
    HTTP_STAGE_DEFERRED,
    HTTP_STAGE_ANSWERED,
    HTTP_STAGE_DROPPED,
};

/* A request and its answer; a connection has one at a time. */
struct http_exchange {
    struct http_request request; /* first, so that it leads back here */
    struct http_connection *connection;
    enum http_stage stage;
    struct arena arena;
    struct buf body;
    bool chunked;
    struct MHD_Connection *suspended;
    struct MHD_Response *response;
    uint16_t status;
    void (*gone)(void *context);
    void *context;
};

enum http_wait {
    HTTP_WAIT_HANDSHAKE,
    HTTP_WAIT_IDLE,
    HTTP_WAIT_REQUEST,
    HTTP_WAIT_HANDLER,
};

struct http_connection {
    struct http_server *server;
    LIST_ENTRY(http_connection) link;
    struct tcp_socket *tcp;
    struct tls *tls;
    int pipe;        /* our end of the pair; -1 until there is something to pass on */
    int library_end; /* the library owns it */
    struct buf input;
    struct http_exchange exchange;

    struct timer pump;
    struct timer deadline;
    enum http_wait wait;
    bool surplus;
    bool peer_done;
    bool library_done;
    bool backed_up; /* output waits in the pair for the client to read */

    struct timer stall;
    uint8_t tail[8];   /* the last bytes that the library was given */
    struct bytes owed; /* what it was given in the client's name */

    uint16_t refusal; /* the status to close with, or 0 */
    struct error why;
};

struct MHD_Daemon *http_start_library(struct http_server *server);
void http_exchange_clear(struct http_exchange *exchange);

void http_connection_open(struct http_server *server, struct tcp_socket *tcp, bool surplus);
void http_connection_close(struct http_connection *connection);
/* The same with no close_notify. */
void http_connection_drop(struct http_connection *connection);
/* Starts the deadline that goes with it. */
void http_connection_await(struct http_connection *connection, enum http_wait wait);

/* Writes the body of an error of the server's own, and returns its Content-Type. */
const char *http_format_error(const struct http_server *server, struct buf *body, uint16_t status,
                              const char *why);

/* Tells the user's `refused`. */
void http_server_report(const struct http_server *server, const struct tcp_socket *tcp,
                        const struct error *why);

struct http_date {
    char text[64];
};
/* RFC 9110 5.6.7, on the loop's clock. */
struct http_date http_server_date(const struct http_server *server);

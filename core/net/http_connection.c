/* One client: its bytes between TCP, TLS and libmicrohttpd, and its deadlines. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/net/endpoint.h"
#include "core/net/http_server_private.h"

/* With this much waiting, no more is taken from the client, or from the library. */
#define INPUT_BACKLOG ((size_t)64 * 1024)
#define OUTPUT_BACKLOG (SOCKET_QUEUE_LIMIT / 4)
/* How long a chunked request is silent before its end is taken to be withheld. */
#define STALL_TIME 250

static struct bytes descriptor_key(const struct http_connection *connection)
{
    return (struct bytes){(const uint8_t *)&connection->library_end, sizeof(connection->library_end)};
}

void http_connection_await(struct http_connection *connection, enum http_wait wait)
{
    const struct http_limits *limits = &connection->server->options.limits;
    connection->wait = wait;
    if (wait == HTTP_WAIT_HANDLER)
        timer_stop(&connection->deadline);
    else
        timer_start(&connection->deadline, wait == HTTP_WAIT_IDLE ? limits->idle_time : limits->request_time);
}

/* With no plaintext it sends what TLS has of its own. A client that cannot be sent to is given up. */
static void transmit(struct http_connection *connection, struct bytes plaintext)
{
    struct buf records = {0};
    if (connection->tls) {
        if (plaintext.len && !tls_write(connection->tls, plaintext, NULL))
            connection->library_done = true;
        tls_take(connection->tls, &records);
    }
    if (!tcp_send(connection->tcp, connection->tls ? buf_bytes(&records) : plaintext, NULL))
        connection->library_done = true;
    buf_free(&records);
}

/* The library cannot answer in the middle of a request, nor before one. */
static void send_refusal(struct http_connection *connection)
{
    struct buf body = {0};
    struct buf text = {0};
    const char *type =
        http_format_error(connection->server, &body, connection->refusal, connection->why.text);
    buf_printf(&text,
               "HTTP/1.1 %u %s\r\nDate: %s\r\nConnection: close\r\n"
               "Content-Type: %s\r\nContent-Length: %zu\r\n\r\n",
               connection->refusal, MHD_get_reason_phrase_for(connection->refusal),
               http_server_date(connection->server).text, type, body.len);
    buf_add(&text, buf_bytes(&body));
    buf_free(&body);
    transmit(connection, buf_bytes(&text));
    buf_free(&text);
}

/* Returns whether it wants to be run again at once. */
static bool run_library(const struct http_server *server)
{
    MHD_UNSIGNED_LONG_LONG timeout = 0;
    return MHD_run(server->daemon) == MHD_YES && MHD_get_timeout(server->daemon, &timeout) == MHD_YES &&
           timeout == 0;
}

static void leave_library(struct http_connection *connection)
{
    struct http_server *server = connection->server;
    if (connection->pipe < 0)
        return;
    /* If the library has closed its end, the number may be another connection's by now. */
    if (map_get(&server->by_descriptor, descriptor_key(connection)) == connection)
        (void)map_remove(&server->by_descriptor, descriptor_key(connection));
    if (connection->exchange.suspended)
        MHD_resume_connection(connection->exchange.suspended);
    (void)close(connection->pipe);
    while (run_library(server))
        continue;
}

void http_connection_close(struct http_connection *connection)
{
    struct http_server *server = connection->server;
    struct http_exchange *exchange = &connection->exchange;
    if (exchange->stage == HTTP_STAGE_DEFERRED && exchange->gone)
        exchange->gone(exchange->context);
    if (connection->refusal && !connection->backed_up)
        send_refusal(connection);
    if (connection->why.text[0])
        http_server_report(server, connection->tcp, &connection->why);
    if (connection->tls && exchange->stage != HTTP_STAGE_DROPPED) {
        tls_shutdown(connection->tls);
        transmit(connection, BYTES_NONE);
    }
    if (connection->backed_up)
        tcp_abort(connection->tcp);
    else
        tcp_close(connection->tcp);

    leave_library(connection);
    http_exchange_clear(exchange);
    tls_free(connection->tls);
    buf_free(&connection->input);
    timer_stop(&connection->pump);
    timer_stop(&connection->deadline);
    timer_stop(&connection->stall);
    LIST_REMOVE(connection, link);
    *(connection->surplus ? &server->surplus : &server->admitted) -= 1;
    free(connection);
}

void http_connection_drop(struct http_connection *connection)
{
    struct http_exchange *exchange = &connection->exchange;
    if (exchange->stage == HTTP_STAGE_DEFERRED && exchange->gone)
        exchange->gone(exchange->context);
    exchange->stage = HTTP_STAGE_DROPPED;
    http_connection_close(connection);
}

static bool join_library(struct http_connection *connection)
{
    struct http_server *server = connection->server;
    const struct net_address peer = tcp_peer_address(connection->tcp);
    union socket_name name;
    int ends[2];
    if (connection->surplus)
        return error_set(&connection->why, "the server is at its limit of %zu connections",
                         server->options.limits.connections);
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0)
        return error_set(&connection->why, "%s", endpoint_explain(errno));
    connection->pipe = ends[0];
    connection->library_end = ends[1];
    map_put(&server->by_descriptor, descriptor_key(connection), connection);
    return MHD_add_connection(server->daemon, ends[1], &name.any, socket_name_of(&peer, &name)) == MHD_YES ||
           error_set(&connection->why, "libmicrohttpd takes no more connections: %s",
                     endpoint_explain(errno));
}

static bool pass_input(struct http_connection *connection)
{
    struct buf *input = &connection->input;
    if (!input->len || connection->exchange.suspended || tcp_queued(connection->tcp) >= OUTPUT_BACKLOG)
        return false;
    const ssize_t count = send(connection->pipe, input->data, input->len, MSG_NOSIGNAL);
    if (count <= 0)
        return false;
    const size_t len = (size_t)count;
    const size_t fresh = len < sizeof(connection->tail) ? len : sizeof(connection->tail);
    memmove(connection->tail, connection->tail + fresh, sizeof(connection->tail) - fresh);
    memcpy(connection->tail + sizeof(connection->tail) - fresh, input->data + len - fresh, fresh);
    buf_consume(input, len);
    if (connection->wait == HTTP_WAIT_IDLE && connection->exchange.stage == HTTP_STAGE_NONE)
        http_connection_await(connection, HTTP_WAIT_REQUEST);
    return true;
}

static bool pass_output(struct http_connection *connection)
{
    uint8_t piece[16384];
    for (bool passed = false;; passed = true) {
        connection->backed_up = tcp_queued(connection->tcp) >= OUTPUT_BACKLOG;
        if (connection->backed_up)
            return passed;
        const ssize_t count = recv(connection->pipe, piece, sizeof(piece), 0);
        if (count <= 0) {
            connection->library_done |= count == 0 || !endpoint_would_block(errno);
            return passed;
        }
        transmit(connection, (struct bytes){piece, (size_t)count});
    }
}

static void run_until_quiet(struct http_connection *connection)
{
    struct http_exchange *exchange = &connection->exchange;
    if (exchange->suspended && exchange->stage != HTTP_STAGE_DEFERRED) {
        MHD_resume_connection(exchange->suspended);
        exchange->suspended = NULL;
    }
    for (bool busy = true; busy;) {
        busy = pass_input(connection);
        busy |= run_library(connection->server);
        busy |= pass_output(connection);
        busy &= !connection->library_done;
    }
}

static void pump(void *context)
{
    struct http_connection *connection = context;
    const struct http_exchange *exchange = &connection->exchange;
    if (connection->pipe < 0 && connection->input.len && !join_library(connection))
        connection->refusal = 503;
    else if (connection->pipe >= 0)
        run_until_quiet(connection);

    if (connection->library_done ||
        ((connection->refusal || connection->peer_done) && !connection->backed_up)) {
        http_connection_close(connection);
        return;
    }
    if (connection->input.len >= INPUT_BACKLOG)
        tcp_pause(connection->tcp);
    else
        tcp_resume(connection->tcp);
    if (exchange->stage == HTTP_STAGE_RECEIVING && exchange->chunked && connection->server->options.is_whole)
        timer_start(&connection->stall, STALL_TIME);
    else
        timer_stop(&connection->stall);
}

/* Ends the request in the client's name, if all that it lacks is some of what follows its last chunk. */
static void on_stall(void *context)
{
    struct http_connection *connection = context;
    const struct http_server_options *options = &connection->server->options;
    const struct bytes ending = bytes_of_text("\r\n0\r\n\r\n");
    const struct bytes body = buf_bytes(&connection->exchange.body);
    if (!body.len || connection->input.len || !options->is_whole(options->context, body))
        return;
    for (size_t seen = ending.len; seen-- > 0;) {
        const struct bytes last = bytes_from(BYTES_OF(connection->tail), sizeof(connection->tail) - seen - 1);
        if (last.data[0] == body.data[body.len - 1] && bytes_starts_with(ending, bytes_from(last, 1))) {
            connection->owed = bytes_from(ending, seen);
            connection->exchange.request.last_chunk_withheld = true;
            buf_add(&connection->input, connection->owed);
            pump(connection);
            return;
        }
    }
}

static void add_input(struct http_connection *connection, struct bytes plaintext)
{
    while (connection->owed.len && plaintext.len && connection->owed.data[0] == plaintext.data[0]) {
        connection->owed = bytes_from(connection->owed, 1);
        plaintext = bytes_from(plaintext, 1);
    }
    if (plaintext.len)
        connection->owed = BYTES_NONE;
    buf_add(&connection->input, plaintext);
}

static bool add_records(struct http_connection *connection, struct bytes records)
{
    struct buf plaintext = {0};
    const bool sound = tls_feed(connection->tls, records, &plaintext, &connection->why);
    add_input(connection, buf_bytes(&plaintext));
    buf_free(&plaintext);
    transmit(connection, BYTES_NONE);
    if (connection->wait == HTTP_WAIT_HANDSHAKE && tls_state(connection->tls) != TLS_HANDSHAKING)
        http_connection_await(connection, HTTP_WAIT_IDLE);
    connection->peer_done |= tls_state(connection->tls) == TLS_CLOSED;
    return sound;
}

static void on_received(void *context, struct bytes bytes)
{
    struct http_connection *connection = context;
    if (!connection->tls) {
        add_input(connection, bytes);
    } else if (!add_records(connection, bytes)) {
        http_connection_close(connection);
        return;
    }
    pump(connection);
}

static void on_drained(void *context)
{
    struct http_connection *connection = context;
    if (connection->wait == HTTP_WAIT_IDLE)
        http_connection_await(connection, HTTP_WAIT_IDLE);
    if (connection->backed_up)
        pump(connection);
}

static void on_ended(void *context, const struct error *error)
{
    struct http_connection *connection = context;
    connection->peer_done = true;
    if (error)
        http_connection_close(connection);
    else
        pump(connection);
}

static void on_deadline(void *context)
{
    struct http_connection *connection = context;
    struct buf limit = {0};
    clock_format_duration(&limit, connection->server->options.limits.request_time);
    if (connection->backed_up) {
        error_format(&connection->why, "it has stopped reading its answer");
    } else if (connection->wait == HTTP_WAIT_HANDSHAKE) {
        error_format(&connection->why, "the TLS handshake took longer than the limit of %s",
                     buf_text(&limit));
    } else if (connection->wait == HTTP_WAIT_REQUEST) {
        connection->refusal = 408;
        error_format(&connection->why, "the request took longer than the limit of %s", buf_text(&limit));
    }
    buf_free(&limit);
    http_connection_close(connection);
}

void http_connection_open(struct http_server *server, struct tcp_socket *tcp, bool surplus)
{
    static const struct tcp_events events = {
        .received = on_received, .drained = on_drained, .ended = on_ended};
    struct http_connection *connection = mem_alloc(1, sizeof(*connection));
    struct clock *clock = loop_clock(server->loop);
    connection->server = server;
    connection->tcp = tcp;
    connection->tls = server->options.tls ? tls_accept(server->options.tls) : NULL;
    connection->pipe = -1;
    connection->exchange.connection = connection;
    connection->surplus = surplus;
    timer_init(&connection->pump, clock, pump, connection);
    timer_init(&connection->deadline, clock, on_deadline, connection);
    timer_init(&connection->stall, clock, on_stall, connection);
    LIST_INSERT_HEAD(&server->connections, connection, link);
    *(surplus ? &server->surplus : &server->admitted) += 1;
    tcp_adopt(tcp, &events, connection);
    http_connection_await(connection, connection->tls ? HTTP_WAIT_HANDSHAKE : HTTP_WAIT_IDLE);
}

/* One request, from libmicrohttpd's callbacks to the handler and back. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/net/http_private.h"
#include "core/net/http_server_private.h"

void http_exchange_clear(struct http_exchange *exchange)
{
    if (exchange->response)
        MHD_destroy_response(exchange->response);
    arena_free(&exchange->arena);
    buf_free(&exchange->body);
    *exchange = (struct http_exchange){.connection = exchange->connection};
}

/* NULL once we have closed it. */
static struct http_connection *connection_of(const struct http_server *server, struct MHD_Connection *theirs)
{
    const union MHD_ConnectionInfo *info = MHD_get_connection_info(theirs, MHD_CONNECTION_INFO_CONNECTION_FD);
    const int fd = info ? info->connect_fd : -1;
    return map_get(&server->by_descriptor, (struct bytes){(const uint8_t *)&fd, sizeof(fd)});
}

static bool check_response(const struct http_response *response, struct error *error)
{
    static const char *const reserved[] = {"Content-Length", "Transfer-Encoding", "Date", NULL};
    if (response->status < 200 || response->status > 599)
        return error_set(error, "%u is not the status of a final HTTP response", response->status);
    if (response->body.len && (response->status == 204 || response->status == 304))
        return error_set(error, "an HTTP response with the status %u has no body", response->status);
    return http_check_headers(response->headers, reserved, error);
}

static bool prepare(struct http_exchange *exchange, const struct http_response *response, struct error *error)
{
    if (!check_response(response, error))
        return false;
    struct MHD_Response *made = mem_required(MHD_create_response_from_buffer(
        response->body.len, (void *)response->body.data, MHD_RESPMEM_MUST_COPY));
    if (MHD_add_response_header(made, "Date", http_server_date(exchange->connection->server).text) != MHD_YES)
        mem_exhausted();
    for (size_t i = 0; i < response->headers.count; i++) {
        const struct http_header *header = &response->headers.items[i];
        if (MHD_add_response_header(made, header->name, header->value) != MHD_YES) {
            MHD_destroy_response(made);
            return error_set(error, "the HTTP header \"%s: %s\" cannot be sent", header->name, header->value);
        }
    }
    exchange->response = made;
    exchange->status = response->status;
    return true;
}

static void conclude(struct http_exchange *exchange, enum http_stage stage)
{
    exchange->stage = stage;
    if (exchange->suspended)
        timer_start(&exchange->connection->pump, 0);
}

const char *http_format_error(const struct http_server *server, struct buf *body, uint16_t status,
                              const char *why)
{
    if (server->options.format_error)
        return server->options.format_error(body, status, MHD_get_reason_phrase_for(status), why);
    buf_printf(body, "%s\n", why);
    return "text/plain; charset=utf-8";
}

static void answer_with_failure(struct http_exchange *exchange)
{
    struct buf body = {0};
    const char *type =
        http_format_error(exchange->connection->server, &body, 500, "the server failed to make an answer");
    const struct http_response failure = {500, HTTP_HEADERS({"Content-Type", type}), buf_bytes(&body)};
    conclude(exchange, prepare(exchange, &failure, NULL) ? HTTP_STAGE_ANSWERED : HTTP_STAGE_DROPPED);
    buf_free(&body);
}

bool http_respond(struct http_request *request, const struct http_response *response, struct error *error)
{
    struct http_exchange *exchange = (struct http_exchange *)request;
    if (!prepare(exchange, response, error)) {
        answer_with_failure(exchange);
        return false;
    }
    conclude(exchange, HTTP_STAGE_ANSWERED);
    return true;
}

void http_drop(struct http_request *request)
{
    conclude((struct http_exchange *)request, HTTP_STAGE_DROPPED);
}

void http_defer(struct http_request *request, void (*gone)(void *context), void *context)
{
    struct http_exchange *exchange = (struct http_exchange *)request;
    exchange->stage = HTTP_STAGE_DEFERRED;
    exchange->gone = gone;
    exchange->context = context;
}

struct collection {
    struct arena *arena;
    struct http_header *items;
    size_t count;
};

static enum MHD_Result collect_one(void *context, enum MHD_ValueKind kind, const char *name,
                                   const char *value)
{
    struct collection *collection = context;
    struct bytes trimmed = bytes_of_text(value ? value : "");
    /* Older versions of the library keep the blanks after a header's value. */
    while (kind == MHD_HEADER_KIND && trimmed.len && strchr(" \t", trimmed.data[trimmed.len - 1]))
        trimmed.len--;
    collection->items[collection->count++] = (struct http_header){
        arena_text(collection->arena, bytes_of_text(name)), arena_text(collection->arena, trimmed)};
    return MHD_YES;
}

static struct http_headers collect(struct arena *arena, struct MHD_Connection *theirs,
                                   enum MHD_ValueKind kind)
{
    const int count = MHD_get_connection_values(theirs, kind, NULL, NULL);
    struct collection collection = {arena,
                                    ARENA_ARRAY(arena, struct http_header, count > 0 ? (size_t)count : 0), 0};
    (void)MHD_get_connection_values(theirs, kind, collect_one, &collection);
    return (struct http_headers){collection.items, collection.count};
}

static void expect_body(struct http_connection *connection, unsigned long long len)
{
    const size_t limit = connection->server->options.limits.body;
    if (len <= limit - connection->exchange.body.len)
        return;
    connection->refusal = 413;
    error_format(&connection->why, "the body is longer than the limit of %zu bytes", limit);
}

/* RFC 9112 6.3: with two ideas of where the body ends, the rest could pass for another request. */
static void check_framing(struct http_connection *connection)
{
    const struct http_headers headers = connection->exchange.request.headers;
    const char *length = http_header_value(headers, "Content-Length");
    const char *coding = http_header_value(headers, "Transfer-Encoding");
    connection->exchange.chunked = coding != NULL;
    for (size_t i = 0; i < headers.count; i++) {
        const struct http_header *header = &headers.items[i];
        if (coding && strcasecmp(header->name, "Transfer-Encoding") == 0 &&
            (header->value != coding || strcasecmp(coding, "chunked") != 0)) {
            connection->refusal = 501;
            error_format(&connection->why, "Transfer-Encoding \"%s\" is not supported; only chunked, once",
                         header->value);
        }
        if (length && strcasecmp(header->name, "Content-Length") == 0 && strcmp(header->value, length) != 0) {
            connection->refusal = 400;
            error_format(&connection->why, "Content-Length is both %s and %s", length, header->value);
        }
    }
    if (length && !coding && !connection->refusal)
        expect_body(connection, strtoull(length, NULL, 10));
}

static void begin(struct http_connection *connection, struct MHD_Connection *theirs, const char *method,
                  const char *path)
{
    struct http_exchange *exchange = &connection->exchange;
    exchange->stage = HTTP_STAGE_RECEIVING;
    exchange->request = (struct http_request){
        .method = arena_text(&exchange->arena, bytes_of_text(method)),
        .path = arena_text(&exchange->arena, bytes_of_text(path)),
        .query = collect(&exchange->arena, theirs, MHD_GET_ARGUMENT_KIND),
        .headers = collect(&exchange->arena, theirs, MHD_HEADER_KIND),
        .peer = tcp_peer_address(connection->tcp),
    };
    if (connection->wait != HTTP_WAIT_REQUEST)
        http_connection_await(connection, HTTP_WAIT_REQUEST);
    check_framing(connection);
}

static void handle(struct http_connection *connection)
{
    struct http_exchange *exchange = &connection->exchange;
    const struct http_server_options *options = &connection->server->options;
    http_connection_await(connection, HTTP_WAIT_HANDLER);
    exchange->stage = HTTP_STAGE_HANDLING;
    exchange->request.body = buf_bytes(&exchange->body);
    options->handle(options->context, &exchange->request);
    if (exchange->stage == HTTP_STAGE_HANDLING)
        answer_with_failure(exchange);
}

static enum MHD_Result follow_handler(struct http_connection *connection, struct MHD_Connection *theirs)
{
    struct http_exchange *exchange = &connection->exchange;
    if (exchange->stage == HTTP_STAGE_DEFERRED) {
        exchange->suspended = theirs;
        MHD_suspend_connection(theirs);
        return MHD_YES;
    }
    if (exchange->stage == HTTP_STAGE_DROPPED)
        return MHD_NO;
    http_connection_await(connection, HTTP_WAIT_IDLE);
    return MHD_queue_response(theirs, exchange->status, exchange->response);
}

/* Called with the headers, with each piece of the body, and at its end. MHD_NO closes the pair. */
static enum MHD_Result on_request(void *context, struct MHD_Connection *theirs, const char *path,
                                  const char *method, __attribute__((unused)) const char *version,
                                  const char *piece, size_t *piece_len, __attribute__((unused)) void **state)
{
    struct http_connection *connection = connection_of(context, theirs);
    if (!connection || connection->refusal)
        return MHD_NO;
    struct http_exchange *exchange = &connection->exchange;
    if (exchange->stage == HTTP_STAGE_NONE) {
        begin(connection, theirs, method, path);
    } else if (*piece_len) {
        expect_body(connection, *piece_len);
        buf_add(&exchange->body, (struct bytes){(const uint8_t *)piece, *piece_len});
        *piece_len = 0;
    } else {
        if (exchange->stage == HTTP_STAGE_RECEIVING)
            handle(connection);
        return follow_handler(connection, theirs);
    }
    return connection->refusal ? MHD_NO : MHD_YES;
}

static void on_completed(void *context, struct MHD_Connection *theirs, __attribute__((unused)) void **state,
                         __attribute__((unused)) enum MHD_RequestTerminationCode reason)
{
    struct http_connection *connection = connection_of(context, theirs);
    if (connection && connection->exchange.stage == HTTP_STAGE_ANSWERED)
        http_exchange_clear(&connection->exchange);
}

/* %00 would cut the text short, and make one path look like another. */
static size_t on_escapes(void *context, struct MHD_Connection *theirs, char *text)
{
    const size_t len = MHD_http_unescape(text);
    struct http_connection *connection = memchr(text, 0, len) ? connection_of(context, theirs) : NULL;
    if (connection) {
        connection->refusal = 400;
        error_format(&connection->why, "the request's target holds %%00");
    }
    return len;
}

struct MHD_Daemon *http_start_library(struct http_server *server)
{
    const unsigned flags =
        MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME | MHD_USE_SUPPRESS_DATE_NO_CLOCK;
    return MHD_start_daemon(flags, 0, NULL, NULL, on_request, server, MHD_OPTION_CONNECTION_LIMIT, UINT_MAX,
                            MHD_OPTION_NOTIFY_COMPLETED, on_completed, server, MHD_OPTION_UNESCAPE_CALLBACK,
                            on_escapes, server, MHD_OPTION_END);
}

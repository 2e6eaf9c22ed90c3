/* A request's way from the router to its reply. Each step on the loop does one thing, and a user's callback
 * comes last in it, since that may free the client.
 *
 * The card's reader sees the reply before libcurl does. It finds the end, keeps the limits and names the
 * offset of a fault, so both IPAs refuse a server in the same words. */
#include <stdlib.h>
#include <string.h>

#include "core/net/dns_private.h"
#include "core/net/http_client_private.h"
#include "core/net/http_private.h"

#define DEFAULT_TIMEOUT SECONDS(60)
#define DEFAULT_BODY_LIMIT ((size_t)1024 * 1024)
/* Bytes on the wire for each that the body may have. Chunks of one byte take six. */
#define MOST_FRAMING 8

enum state {
    IDLE,
    STARTING,
    DIALLING, /* the router is being asked */
    DEFERRED,
    ACCEPTED,
    REFUSED,
    CONNECTING,
    HANDSHAKING,
    SENDING,
    AWAITING,
    READING,
};

/* What lasts for one request. */
struct request {
    struct http_transfer *transfer;
    struct buf wire; /* the request until it is sent, then the reply */
    struct http_reader *reader;
    bool wants_close;
    bool reused;
};

struct http_client {
    struct http_dial dial;              /* first, so that it leads back here */
    struct http_client_options options; /* with the defaults filled in, and pointing into the arena */
    struct arena arena;
    const char *authority;
    struct bytes session;

    enum state state;
    struct timer step;
    struct timer deadline;
    struct http_link link;
    struct request request;

    struct net_address address; /* the router's answer */
    struct error refusal;
    void (*gone)(void *context);
    void *gone_context;
};

static void enter(struct http_client *client, enum state state)
{
    client->state = state;
    timer_start(&client->step, 0);
}

void http_dial_accept(struct http_dial *dial, const struct net_address *to)
{
    struct http_client *client = (struct http_client *)dial;
    client->address = *to;
    enter(client, ACCEPTED);
}

void http_dial_refuse(struct http_dial *dial, const char *why)
{
    struct http_client *client = (struct http_client *)dial;
    error_format(&client->refusal, "%s", why);
    enter(client, REFUSED);
}

void http_dial_defer(struct http_dial *dial, void (*gone)(void *context), void *context)
{
    struct http_client *client = (struct http_client *)dial;
    client->gone = gone;
    client->gone_context = context;
    client->state = DEFERRED;
}

static void request_free(struct request *request)
{
    http_transfer_free(request->transfer);
    http_reader_free(request->reader);
    buf_free(&request->wire);
    *request = (struct request){0};
}

static void give_up(struct http_client *client, bool orderly)
{
    if (client->state == DEFERRED && client->gone)
        client->gone(client->gone_context);
    client->state = IDLE;
    request_free(&client->request);
    http_link_close(&client->link, orderly);
    timer_stop(&client->step);
    timer_stop(&client->deadline);
}

static void fail(struct http_client *client, struct http_failure failure);

static void fail_with(struct http_client *client, const struct error *error)
{
    fail(client, (struct http_failure){.error = *error});
}

/* Whatever a server says or does between requests ends the connection. */
static void watch_link(struct http_client *client)
{
    if (!http_link_is_quiet(&client->link))
        http_link_close(&client->link, true);
}

static void send_request(struct http_client *client)
{
    struct error error;
    if (!http_link_write(&client->link, buf_bytes(&client->request.wire), &error)) {
        fail_with(client, &error);
        return;
    }
    struct buf wire = client->request.wire;
    client->request.wire = (struct buf){0};
    client->request.reader = http_reader_new(client->options.body_limit);
    enter(client, AWAITING);
    if (client->options.events->sent)
        client->options.events->sent(client->options.context, buf_bytes(&wire));
    buf_free(&wire);
}

static void start(struct http_client *client)
{
    const struct http_router *router = &client->options.router;
    watch_link(client);
    client->request.reused = client->link.state == HTTP_LINK_OPEN;
    if (client->request.reused) {
        send_request(client);
        return;
    }
    error_format(&client->refusal, "there is no route to %s", client->authority);
    enter(client, DIALLING);
    if (router->connect)
        router->connect(router->context, &client->dial);
}

static void report_refusal(struct http_client *client)
{
    fail_with(client, &client->refusal);
}

static void open_link(struct http_client *client)
{
    struct error error;
    client->state = CONNECTING;
    if (!http_link_open(&client->link, client->options.loop, &client->address, &error))
        fail_with(client, &error);
}

static void start_handshake(struct http_client *client)
{
    struct tls_options options = client->options.tls_options;
    struct buf hello = {0};
    struct error error;
    options.now = client->options.without_date ? 0 : loop_clock(client->options.loop)->now;
    options.session = client->session;
    enter(client, HANDSHAKING);
    if (!http_link_start_tls(&client->link, client->options.tls, &options, &hello, &error))
        fail_with(client, &error);
    else if (client->options.events->handshake_started)
        client->options.events->handshake_started(client->options.context, buf_bytes(&hello));
    buf_free(&hello);
}

static void await_connection(struct http_client *client)
{
    if (client->link.state == HTTP_LINK_CONNECTING)
        return;
    if (client->link.state == HTTP_LINK_BROKEN)
        fail_with(client, &client->link.why);
    else if (client->options.tls)
        start_handshake(client);
    else
        enter(client, SENDING);
}

static void await_handshake(struct http_client *client)
{
    const enum tls_state state = tls_state(client->link.tls);
    struct error error = client->link.why;
    if (state == TLS_ESTABLISHED || state == TLS_CLOSED) {
        const struct tls_info info = tls_info(client->link.tls);
        enter(client, SENDING);
        if (client->options.events->handshake_done)
            client->options.events->handshake_done(client->options.context, &info);
    } else if (client->link.state != HTTP_LINK_OPEN) {
        if (state == TLS_HANDSHAKING)
            error_prefix(&error, "TLS handshake failed");
        /* In case it is the session that the server stumbles over. */
        bytes_free(&client->session);
        fail_with(client, &error);
    }
}

static void keep_session(struct http_client *client)
{
    struct buf session = {0};
    if (client->link.tls && tls_save_session(client->link.tls, &session))
        bytes_assign(&client->session, buf_bytes(&session));
    buf_free(&session);
}

static void answer(struct http_client *client)
{
    struct request request = client->request;
    struct http_reply reply = *http_reader_reply(request.reader);
    const struct bytes wire = bytes_slice(buf_bytes(&request.wire), 0, reply.wire_len);
    struct error error;
    if (!http_transfer_finish(request.transfer, wire, &reply, &error)) {
        fail_with(client, &error);
        return;
    }
    client->request = (struct request){0};
    client->state = IDLE;
    timer_stop(&client->deadline);
    keep_session(client);
    reply.keep_alive = reply.keep_alive && !request.wants_close && http_link_is_quiet(&client->link);
    if (!reply.keep_alive)
        http_link_close(&client->link, true);
    client->options.events->answered(client->options.context, &reply, wire);
    request_free(&request);
}

static enum http_progress read_on(struct http_client *client, struct error *error)
{
    struct http_link *link = &client->link;
    struct request *request = &client->request;
    const enum http_progress progress = http_reader_feed(request->reader, buf_bytes(&link->inbox), error);
    buf_add(&request->wire, buf_bytes(&link->inbox));
    buf_free(&link->inbox);
    if (progress != HTTP_INCOMPLETE)
        return progress;
    if (link->state == HTTP_LINK_FINISHED)
        return http_reader_end(request->reader, error);
    const size_t len = request->wire.len;
    if (link->state == HTTP_LINK_BROKEN)
        error_format(error, "HTTP reply, at offset %zu: %s", len, link->why.text);
    else if (len > HTTP_REPLY_HEAD_LIMIT &&
             (len - HTTP_REPLY_HEAD_LIMIT) / MOST_FRAMING > client->options.body_limit)
        error_format(error, "HTTP reply, at offset %zu: the chunks' framing is out of all proportion", len);
    else
        return HTTP_INCOMPLETE;
    return HTTP_MALFORMED;
}

static void read_reply(struct http_client *client)
{
    struct error error;
    const enum http_progress progress = read_on(client, &error);
    if (progress == HTTP_COMPLETE)
        answer(client);
    else if (progress == HTTP_MALFORMED)
        fail_with(client, &error);
}

static void await_reply(struct http_client *client)
{
    if (client->link.inbox.len) {
        client->state = READING;
        read_reply(client);
    } else if (client->link.state != HTTP_LINK_OPEN) {
        struct http_failure failure = {.error = client->link.why, .stale = client->request.reused};
        if (client->link.tls && tls_state(client->link.tls) == TLS_FAILED)
            failure.stale = false;
        error_prefix(&failure.error, "no reply");
        fail(client, failure);
    }
}

static const struct {
    void (*step)(struct http_client *client);
    enum http_client_stage stage;
} states[] = {
    [IDLE] = {watch_link, HTTP_CLIENT_ROUTING},
    [STARTING] = {start, HTTP_CLIENT_ROUTING},
    [DIALLING] = {report_refusal, HTTP_CLIENT_ROUTING},
    [DEFERRED] = {NULL, HTTP_CLIENT_ROUTING},
    [ACCEPTED] = {open_link, HTTP_CLIENT_CONNECTING},
    [REFUSED] = {report_refusal, HTTP_CLIENT_ROUTING},
    [CONNECTING] = {await_connection, HTTP_CLIENT_CONNECTING},
    [HANDSHAKING] = {await_handshake, HTTP_CLIENT_HANDSHAKING},
    [SENDING] = {send_request, HTTP_CLIENT_HANDSHAKING},
    [AWAITING] = {await_reply, HTTP_CLIENT_AWAITING},
    [READING] = {read_reply, HTTP_CLIENT_READING},
};

static void fail(struct http_client *client, struct http_failure failure)
{
    failure.stage = states[client->state].stage;
    failure.alert = client->link.tls ? tls_alert_received(client->link.tls) : -1;
    failure.distrusted = client->link.tls && tls_server_distrusted(client->link.tls);
    give_up(client, true);
    client->options.events->failed(client->options.context, &failure);
}

static void step(void *context)
{
    struct http_client *client = context;
    if (states[client->state].step)
        states[client->state].step(client);
}

static void time_out(void *context)
{
    static const char *const awaited[] = {
        [HTTP_CLIENT_ROUTING] = "the server's address",  [HTTP_CLIENT_CONNECTING] = "the connection",
        [HTTP_CLIENT_HANDSHAKING] = "the TLS handshake", [HTTP_CLIENT_AWAITING] = "the reply",
        [HTTP_CLIENT_READING] = "the rest of the reply",
    };
    struct http_client *client = context;
    struct http_failure failure = {.timed_out = true};
    struct buf limit = {0};
    clock_format_duration(&limit, client->options.timeout);
    error_format(&failure.error, "timed out after %s, waiting for %s", buf_text(&limit),
                 awaited[states[client->state].stage]);
    buf_free(&limit);
    fail(client, failure);
}

static bool check_options(const struct http_client_options *options, struct error *error)
{
    struct net_address address;
    struct dns_name name;
    if (!options->loop || !options->events || !options->events->answered || !options->events->failed)
        return error_set(error, "an HTTP client needs a loop, and callbacks for a reply and for a failure");
    if (options->timeout < 0)
        return error_set(error, "an HTTP client's time-out cannot be negative");
    /* An IPv4 address passes for a name. */
    return (options->host && options->host[0] != '[' && net_address_parse(options->host, 0, &address, NULL) &&
            address.ip_len == 16) ||
           dns_name_parse(options->host, &name, error);
}

static void adopt_options(struct http_client *client)
{
    struct http_client_options *options = &client->options;
    struct tls_options *tls = &options->tls_options;
    struct arena *arena = &client->arena;
    const uint16_t usual_port = options->tls ? 443 : 80;
    options->port = options->port ? options->port : usual_port;
    options->timeout = options->timeout ? options->timeout : DEFAULT_TIMEOUT;
    options->body_limit = options->body_limit ? options->body_limit : DEFAULT_BODY_LIMIT;
    options->host = tls->host = arena_text(arena, bytes_of_text(options->host));
    tls->anchor_key = arena_copy(arena, tls->anchor_key);
    tls->anchor_certificate = arena_copy(arena, tls->anchor_certificate);
    tls->resumable = tls->resumable || tls->session.len;
    client->session = bytes_clone(tls->session);
    tls->session = BYTES_NONE;

    const char *host =
        strchr(options->host, ':') ? arena_printf(arena, "[%s]", options->host) : options->host;
    client->authority =
        options->port == usual_port ? host : arena_printf(arena, "%s:%u", host, options->port);
}

struct http_client *http_client_new(const struct http_client_options *options, struct error *error)
{
    if (!check_options(options, error))
        return NULL;
    struct http_client *client = mem_alloc(1, sizeof(*client));
    client->options = *options;
    adopt_options(client);
    client->dial = (struct http_dial){client->options.host, client->options.port};
    client->link = (struct http_link){
        .wake = &client->step, .traffic = options->events->traffic, .context = options->context};
    timer_init(&client->step, loop_clock(options->loop), step, client);
    timer_init(&client->deadline, loop_clock(options->loop), time_out, client);
    return client;
}

void http_client_free(struct http_client *client)
{
    if (!client)
        return;
    give_up(client, true);
    bytes_free(&client->session);
    arena_free(&client->arena);
    free(client);
}

static bool check_call(struct http_call call, struct error *error)
{
    struct buf head = {0};
    call.body = BYTES_NONE;
    /* With Expect, libcurl would wait on the real clock. */
    const bool sound = http_write_request(&head, &call, error) &&
                       http_check_headers(call.headers, (const char *const[]){"Expect", NULL}, error);
    buf_free(&head);
    if (sound && (strcmp(call.method, "HEAD") == 0 || strcmp(call.method, "CONNECT") == 0))
        return error_set(error, "the HTTP client does not send %s", call.method);
    return sound;
}

bool http_client_send(struct http_client *client, const struct http_call *call, struct error *error)
{
    struct request *request = &client->request;
    struct http_call whole = *call;
    whole.host = call->host ? call->host : client->authority;
    if (client->state != IDLE)
        return error_set(error, "a request to %s is still under way", client->authority);
    if (!check_call(whole, error))
        return false;
    request->transfer = http_transfer_new(&whole, &request->wire, error);
    if (!request->transfer) {
        request_free(request);
        return false;
    }
    request->wants_close = http_header_lists(call->headers, "Connection", "close");
    timer_start(&client->deadline, client->options.timeout);
    enter(client, STARTING);
    return true;
}

void http_client_close(struct http_client *client)
{
    give_up(client, true);
}

void http_client_abort(struct http_client *client)
{
    give_up(client, false);
}

struct bytes http_client_session(const struct http_client *client)
{
    return client->session;
}

/* The eIM's connection to an IPA: TCP, TLS in either role, and TransferEimPackage over HTTP (SGP.32 6.1).
 * The HTTP client of core/net cannot serve: it is always the TLS client, and wants its request beforehand. */
#include <stdlib.h>
#include <string.h>

#include "eim/http_binding.h"
#include "eim/injection_private.h"

#define FUNCTION "TransferEimPackage"
/* For the handshake, and for each call. A card may first have to finish a poll. */
#define PATIENCE SECONDS(60)

enum {
    STATUS_OK = 200,
    FIRST_ERROR_STATUS = 400,
    FIRST_SERVER_ERROR_STATUS = 500,
    STATUS_NOT_IMPLEMENTED = 501,
    STATUS_UNAVAILABLE = 503,
};

struct eim_link {
    struct eim *eim;
    const struct eim_injector_config *config;
    const struct eim_link_events *events;
    void *context;

    struct arena arena;
    struct bytes eid;
    const char *authority;
    const char *path;
    const struct esipa_json_function *json; /* NULL in the ASN.1 binding */

    struct tcp_socket *tcp;
    struct tls *tls;
    struct timer deadline;
    struct http_reader *reader; /* while a response is awaited */
    bool ready;
    bool has_answered;
    struct error broken;   /* why sending has failed; `deadline` reports it */
    uint16_t turned_away;  /* the status that `turn_away` gave, which `deadline` reports too */
    struct bytes request;  /* the one under way, if there is a hook */
    struct bytes stand_in; /* the response to one that the hook has swallowed; `deadline` hands it over */
};

static void trace_message(const struct eim_link *link, bool outward, struct bytes message)
{
    if (link->eim->trace_esipa)
        trace_emit(link->eim->trace,
                   (struct trace_event){.from = outward ? PARTY_EIM : PARTY_IPA,
                                        .to = outward ? PARTY_IPA : PARTY_EIM,
                                        .layer = TRACE_ESIPA,
                                        .name = FUNCTION,
                                        .eid = link->eid,
                                        .bytes = message,
                                        .type = outward ? &sgp32_transfer_eim_package_request_type
                                                        : &sgp32_transfer_eim_package_response_type});
}

/* Bytes that do not fit are missed by the peer, and the deadline ends that. */
static void flush(struct eim_link *link)
{
    struct buf records = {0};
    tls_take(link->tls, &records);
    if (records.len && !tcp_send(link->tcp, buf_bytes(&records), &link->broken))
        timer_start(&link->deadline, 0);
    buf_free(&records);
}

/* The callback may free the link, and the cause with it. */
static void fail(struct eim_link *link, const char *cause, bool may_have_run)
{
    struct error copy;
    error_format(&copy, "%s", cause);
    link->events->failed(link->context, copy.text, may_have_run);
}

/* 6.1: an error status says that the function did not run. That of a server that broke down, or of a gateway
 * that gave up on it, proves less. */
static void fail_with_status(struct eim_link *link, uint16_t status)
{
    struct error error;
    error_format(&error, "the IPA answered with HTTP status %u", status);
    const bool unread = (status >= FIRST_ERROR_STATUS && status < FIRST_SERVER_ERROR_STATUS) ||
                        status == STATUS_NOT_IMPLEMENTED || status == STATUS_UNAVAILABLE;
    fail(link, error.text, !unread);
}

static void timed_out(void *context)
{
    struct eim_link *link = context;
    if (link->stand_in.data) {
        struct bytes response = link->stand_in;
        link->stand_in = BYTES_NONE;
        link->events->answered(link->context, response, true);
        bytes_free(&response);
        return;
    }
    if (link->turned_away) {
        fail_with_status(link, link->turned_away);
        return;
    }
    fail(link,
         link->broken.text[0] ? link->broken.text
         : link->ready        ? "no response came in time"
                              : "no connection was made in time",
         true);
}

static bool loses(const struct eim_link *link, bool response)
{
    return link->config->lose && link->config->lose(link->config->context, response);
}

static bool turns_away(struct eim_link *link)
{
    link->turned_away = link->config->turn_away ? link->config->turn_away(link->config->context) : 0;
    return link->turned_away != 0;
}

static struct bytes read_body(struct eim_link *link, struct arena *arena, struct bytes body,
                              struct error *error)
{
    if (!link->json)
        return arena_copy(arena, body);
    struct der_report report = {0};
    const char *remark = NULL;
    const struct bytes response = esipa_json_read_response(arena, link->json, body, &remark, &report);
    if (response.data &&
        der_tolerate_all(link->eim->trace, PARTY_EIM, PARTY_IPA, FUNCTION, report.notes, &report.error))
        return response;
    error_format(error, "the response is unreadable: %s", report.error.text);
    return BYTES_NONE;
}

static void answered(struct eim_link *link, bool open)
{
    struct http_reader *reader = link->reader;
    const struct http_reply *reply = http_reader_reply(reader);
    struct arena arena = {0};
    struct error error = {"the response was lost"};
    struct bytes response = BYTES_NONE;
    link->reader = NULL;
    link->has_answered = true;
    timer_stop(&link->deadline);
    if (reply->status == STATUS_OK && !loses(link, true))
        response = read_body(link, &arena, reply->body, &error);
    if (response.data) {
        trace_message(link, false, response);
        response = hook_response(&link->eim->hook, PARTY_EIM, TRACE_ESIPA, &arena, link->request, response);
        link->events->answered(link->context, response, open && reply->keep_alive);
    } else if (reply->status == STATUS_OK) {
        fail(link, error.text, true);
    } else {
        fail_with_status(link, reply->status);
    }
    http_reader_free(reader);
    arena_free(&arena);
}

/* `end` is why nothing more will come, or NULL. */
static void read_on(struct eim_link *link, struct bytes plaintext, const char *end, bool orderly)
{
    struct error error;
    enum http_progress progress =
        link->reader ? http_reader_feed(link->reader, plaintext, &error) : HTTP_INCOMPLETE;
    if (link->reader && progress == HTTP_INCOMPLETE && end && orderly &&
        http_reader_end(link->reader, NULL) == HTTP_COMPLETE)
        progress = HTTP_COMPLETE;
    if (progress == HTTP_COMPLETE) {
        answered(link, !end);
    } else if (progress == HTTP_MALFORMED) {
        fail(link, error.text, true);
    } else if (end) {
        /* In TLS 1.3 a client hears that its certificate is refused only after its first request. */
        fail(link, end, link->has_answered || !tls_refused_by_peer(link->tls));
    } else if (!link->ready && tls_state(link->tls) == TLS_ESTABLISHED) {
        link->ready = true;
        link->events->ready(link->context);
    }
}

static void received(void *context, struct bytes bytes)
{
    struct eim_link *link = context;
    struct buf plaintext = {0};
    struct error error = {"the IPA closed the connection"};
    const bool sound = tls_feed(link->tls, bytes, &plaintext, &error);
    flush(link);
    read_on(link, buf_bytes(&plaintext), sound && tls_state(link->tls) != TLS_CLOSED ? NULL : error.text,
            sound);
    buf_free(&plaintext);
}

/* The socket's text starts with the address, which the operator knows and a repeatable trace should not hold.
 */
static void ended(void *context, const struct error *error)
{
    const char *detail = error ? strstr(error->text, ": ") : NULL;
    struct error cause = {"the IPA closed the connection"};
    if (error)
        error_format(&cause, "the connection failed%s", detail ? detail : "");
    read_on(context, BYTES_EMPTY, cause.text, !error);
}

static void post(struct eim_link *link, struct bytes request)
{
    struct arena arena = {0};
    struct buf wire = {0};
    const struct http_call call = {
        .method = "POST",
        .host = link->authority,
        .target = link->path,
        .headers =
            HTTP_HEADERS({"User-Agent", "gsma-rsp-eim"},
                         {"X-Admin-Protocol",
                          hook_text(&link->eim->hook, PARTY_EIM, HOOK_ADMIN_PROTOCOL, SGP32_ADMIN_PROTOCOL)},
                         {"Content-Type", link->json ? ESIPA_JSON_CONTENT_TYPE : EIM_HTTP_CONTENT_TYPE}),
        .body = link->json ? esipa_json_write_request(&arena, link->json, request, &link->broken) : request,
    };
    trace_message(link, true, request);
    link->reader = http_reader_new(EIM_MAX_REQUEST);
    timer_start(&link->deadline, PATIENCE);
    if (loses(link, false))
        error_format(&link->broken, "the request was lost");
    else if (!turns_away(link) && call.body.data && http_write_request(&wire, &call, &link->broken) &&
             tls_write(link->tls, buf_bytes(&wire), &link->broken))
        flush(link);
    if (link->broken.text[0] || link->turned_away)
        timer_start(&link->deadline, 0);
    buf_free(&wire);
    arena_free(&arena);
}

void eim_link_send(struct eim_link *link, struct bytes request)
{
    struct arena arena = {0};
    const struct hook_call call = hook_request(&link->eim->hook, PARTY_EIM, TRACE_ESIPA, &arena, request);
    bytes_assign(&link->request, hook_is_set(&link->eim->hook) ? call.request : BYTES_NONE);
    bytes_assign(&link->stand_in, call.response);
    if (call.swallowed)
        timer_start(&link->deadline, 0);
    else
        post(link, call.request);
    arena_free(&arena);
}

static void choose_path(struct eim_link *link, const struct eim_injection *injection)
{
    if (injection->binding == EIM_BINDING_ASN1) {
        link->path = arena_printf(&link->arena, "%s", injection->path ? injection->path : EIM_HTTP_PATH);
        return;
    }
    const char *base = injection->path ? injection->path : ESIPA_JSON_PATH;
    link->json = esipa_json_for(&sgp32_transfer_eim_package_request_type);
    link->path = arena_printf(&link->arena, "%s%s%s", base, base[strlen(base) - 1] == '/' ? "" : "/",
                              esipa_json_name(link->json));
}

static bool start_tls(struct eim_link *link, const struct eim_injection *injection,
                      struct net_address address, struct error *error)
{
    const char *name = injection->server_name;
    link->authority = name ? arena_printf(&link->arena, "%s:%u", name, address.port)
                           : arena_printf(&link->arena, "%s", net_address_format(&address).text);
    if (injection->role == EIM_TLS_SERVER) {
        link->tls = tls_accept(link->config->identity);
        return true;
    }
    address.port = 0;
    const struct net_address_text ip = net_address_format(&address);
    const struct tls_options options = {
        .host = name ? name : ip.text, .anchor_certificate = injection->anchor, .now = link->eim->clock->now};
    link->tls = tls_connect_as(link->config->tls, &options, link->config->identity, error);
    return link->tls != NULL;
}

struct eim_link *eim_link_open(struct eim *eim, const struct eim_injector_config *config, struct bytes eid,
                               const struct eim_injection *injection, const struct eim_link_events *events,
                               void *context, struct error *error)
{
    static const struct tcp_events socket_events = {.received = received, .ended = ended};
    struct eim_link *link = mem_alloc(1, sizeof(*link));
    struct net_address address;
    *link = (struct eim_link){.eim = eim, .config = config, .events = events, .context = context};
    timer_init(&link->deadline, loop_clock(config->loop), timed_out, link);
    link->eid = arena_copy(&link->arena, eid);
    choose_path(link, injection);
    if (net_address_parse(injection->address, 0, &address, error) &&
        start_tls(link, injection, address, error))
        link->tcp = tcp_connect(config->loop, &address, &socket_events, link, error);
    if (!link->tcp) {
        eim_link_free(link);
        return NULL;
    }
    timer_start(&link->deadline, PATIENCE);
    flush(link);
    return link;
}

void eim_link_free(struct eim_link *link)
{
    if (!link)
        return;
    if (link->tcp) {
        tls_shutdown(link->tls);
        flush(link);
    }
    tcp_close(link->tcp);
    tls_free(link->tls);
    http_reader_free(link->reader);
    timer_stop(&link->deadline);
    bytes_free(&link->request);
    bytes_free(&link->stand_in);
    arena_free(&link->arena);
    free(link);
}

/* ES9+' and ES11' over HTTPS (SGP.22 6.2, 6.5, 6.6). Each call has a connection of its own, so
 * none waits for another, and none meets a connection that the server has just closed. */
#include <stdlib.h>
#include <string.h>

#include "core/wire/wire.h"
#include "eim/records.h"
#include "eim/relay.h"

#define DEFAULT_CALL_TIMEOUT SECONDS(30)
#define LONGEST_TIMEOUT DAYS(36525)

enum {
    MAX_REPLY = 4 * 1024 * 1024
};

struct client {
    struct eim *eim;
    struct http_client_options options;
    struct buf anchors;
    enum es9_binding binding;
};

struct call {
    struct eim *eim;
    struct arena arena;
    enum es9_binding binding;
    enum es9_function function;
    enum party server;
    const char *address;
    struct bytes eid;
    struct bytes request;  /* as ASN.1, for the trace and the hook */
    struct bytes stand_in; /* for the response, if the hook has swallowed the request */
    void (*answered)(void *context, const struct eim_server_answer *answer);
    void *context;

    struct http_client *http;
    struct timer refusal; /* reports a call that could not be made, once `start` has returned */
    struct error error;
};

static void release_call(void *started)
{
    struct call *call = started;
    timer_stop(&call->refusal);
    http_client_free(call->http);
    arena_free(&call->arena);
    free(call);
}

static void finish(struct call *call, const struct eim_server_answer *answer)
{
    call->eim->counts.server_calls++;
    call->eim->counts.server_calls_failed += answer->failure || answer->reply.status.code != ES9_SUCCESS;
    call->answered(call->context, answer);
    release_call(call);
}

static void trace_message(const struct call *call, bool outward, struct bytes bytes, const char *text)
{
    const struct der_type *type = outward ? &sgp22_remote_profile_provisioning_request_type
                                          : &sgp22_remote_profile_provisioning_response_type;
    trace_emit(call->eim->trace, (struct trace_event){.from = outward ? PARTY_EIM : call->server,
                                                      .to = outward ? call->server : PARTY_EIM,
                                                      .layer = TRACE_ES9,
                                                      .name = es9_function_name(call->function),
                                                      .text = text,
                                                      .bytes = bytes,
                                                      .type = bytes.data ? type : NULL,
                                                      .eid = call->eid});
}

static void trace_reply(struct call *call, const struct es9_reply *reply)
{
    if (!trace_wants(call->eim->trace, TRACE_ES9))
        return;
    trace_message(call, false,
                  reply->response ? DER_ENCODE(sgp22_remote_profile_provisioning_response, &call->arena,
                                               reply->response, NULL)
                                  : BYTES_NONE,
                  reply->status.code == ES9_SUCCESS ? NULL : es9_status_text(&call->arena, &reply->status));
}

static void sent(void *context, struct bytes wire)
{
    (void)wire;
    struct call *call = context;
    if (call->request.data)
        trace_message(call, true, es9_wrap(&call->arena, call->request), NULL);
}

static void failed(void *context, const struct http_failure *failure)
{
    finish(context, &(struct eim_server_answer){.failure = failure->error.text});
}

static bool is_status_code(const char *text)
{
    const size_t len = text ? strspn(text, "0123456789.") : 0;
    return len && !text[len];
}

static bool tolerate(struct call *call, const struct der_note *notes, struct error *refusal)
{
    const struct trace *trace = call->eim->trace;
    if (!notes)
        return true;
    const char *subject =
        arena_printf(&call->arena, "%s from %s", es9_function_name(call->function), call->address);
    if (call->function == ES9_HANDLE_NOTIFICATION) {
        call->eim->counts.findings++;
        return trace_tolerate(trace, PARTY_EIM, call->server, "notification-status", refusal, "%s: %s",
                              subject, notes->text);
    }
    for (const struct der_note *note = notes; note; note = note->next)
        call->eim->counts.findings++;
    return der_tolerate_all(trace, PARTY_EIM, call->server, subject, notes, refusal);
}

/* A response from the hook. */
static struct eim_server_answer answer_of(struct call *call, struct bytes response)
{
    struct eim_server_answer answer = {0};
    if (es9_asn1_is_discovery(es9_wrap(&call->arena, response)))
        call->function = ES11_AUTHENTICATE_CLIENT;
    if (!es9_read_bare_response(&call->arena, call->function, response, &answer.reply, &call->error))
        answer = (struct eim_server_answer){.failure = call->error.text};
    return answer;
}

static void offer_answer_to_hook(struct call *call, struct eim_server_answer *answer)
{
    const struct bytes received = es9_bare_response(&call->arena, &answer->reply);
    const struct bytes read =
        hook_response(&call->eim->hook, PARTY_EIM, TRACE_ES9, &call->arena, call->request, received);
    if (read.data != received.data)
        *answer = answer_of(call, read);
}

static void answered(void *context, const struct http_reply *reply, struct bytes wire)
{
    (void)wire;
    struct call *call = context;
    struct eim_server_answer answer = {0};
    struct der_report report = {0};
    const bool asn1 = call->binding == ES9_ASN1;
    if (call->function == ES9_AUTHENTICATE_CLIENT &&
        (asn1 ? es9_asn1_is_discovery : es9_body_lists_events)(reply->body)) {
        call->function = ES11_AUTHENTICATE_CLIENT;
        call->server = PARTY_SMDS;
    }
    if (!(asn1 ? es9_asn1_read_reply : es9_read_reply)(&call->arena, call->function, reply->status,
                                                       reply->body, &answer.reply, &report)) {
        finish(call, &(struct eim_server_answer){.failure = report.error.text});
        return;
    }
    trace_reply(call, &answer.reply);
    answer.has_own_status =
        !asn1 && is_status_code(answer.reply.status.subject) && is_status_code(answer.reply.status.reason);
    if (!tolerate(call, report.notes, &report.error))
        answer = (struct eim_server_answer){.failure = report.error.text};
    else if (hook_is_set(&call->eim->hook))
        offer_answer_to_hook(call, &answer);
    finish(call, &answer);
}

static const struct http_client_events events = {.answered = answered, .failed = failed, .sent = sent};

/* The address has passed activation_code_is_address. */
static void split_address(struct arena *arena, const char *address, struct http_client_options *options)
{
    const bool bracketed = address[0] == '[';
    const char *host = address + bracketed;
    const size_t len = strcspn(host, bracketed ? "]" : ":");
    const char *rest = host + len + bracketed;
    options->host = arena_printf(arena, "%.*s", (int)len, host);
    options->port = rest[0] == ':' ? (uint16_t)strtoul(rest + 1, NULL, 10) : 0;
}

/* Absent on failure, and if the hook has swallowed the request. */
static struct bytes write_body(struct call *call,
                               const struct sgp22_remote_profile_provisioning_request *request)
{
    struct arena *arena = &call->arena;
    const bool watched = hook_is_set(&call->eim->hook) || trace_wants(call->eim->trace, TRACE_ES9);
    const struct bytes meant = watched ? es9_bare_request(arena, request) : BYTES_NONE;
    const struct hook_call hooked = hook_request(&call->eim->hook, PARTY_EIM, TRACE_ES9, arena, meant);
    call->request = hooked.request;
    call->stand_in = hooked.response;
    if (hooked.swallowed)
        return BYTES_NONE;
    if (call->binding == ES9_ASN1)
        return call->request.data
                   ? es9_wrap(arena, call->request)
                   : DER_ENCODE(sgp22_remote_profile_provisioning_request, arena, request, &call->error);
    if (call->request.data != meant.data)
        request = es9_read_bare_request(arena, call->request, &call->error);
    return request ? es9_write_request(arena, request, &call->error) : BYTES_NONE;
}

static bool send_call(const struct client *client, struct call *call, const struct eim_server_call *wanted)
{
    if (!activation_code_is_address(wanted->address))
        return error_set(&call->error, "the address is not a host name or IP address with an optional port");
    const bool asn1 = call->binding == ES9_ASN1;
    const struct bytes body = write_body(call, wanted->request);
    if (!body.data)
        return false;
    struct http_client_options options = client->options;
    split_address(&call->arena, call->address, &options);
    options.context = call;
    options.tls_options.anchor_certificate =
        hook_bytes(&call->eim->hook, PARTY_EIM, HOOK_RSP_ANCHORS, options.tls_options.anchor_certificate);
    call->http = http_client_new(&options, &call->error);
    const struct http_call post = {.method = "POST",
                                   .target = asn1 ? ES9_ASN1_PATH : es9_function_path(call->function),
                                   .headers = HTTP_HEADERS({"User-Agent", ES9_USER_AGENT},
                                                           {"X-Admin-Protocol", ES9_ADMIN_PROTOCOL},
                                                           {"Content-Type", es9_content_type(call->binding)}),
                                   .body = body};
    return call->http && http_client_send(call->http, &post, &call->error);
}

static void report_refusal(void *context)
{
    struct call *call = context;
    const struct eim_server_answer answer =
        call->stand_in.data ? answer_of(call, call->stand_in)
                            : (struct eim_server_answer){.failure = call->error.text, .hopeless = true};
    finish(call, &answer);
}

static void *start(void *context, const struct eim_server_call *wanted)
{
    const struct client *client = context;
    struct call *call = mem_alloc(1, sizeof(*call));
    *call = (struct call){.eim = client->eim,
                          .binding = client->binding,
                          .function = wanted->function,
                          .server = wanted->to_smds ? PARTY_SMDS : PARTY_SMDP,
                          .answered = wanted->answered,
                          .context = wanted->context};
    call->address = arena_text(&call->arena, wanted->address);
    call->eid = arena_copy(&call->arena, wanted->eid);
    timer_init(&call->refusal, loop_clock(client->options.loop), report_refusal, call);
    if (!send_call(client, call, wanted))
        timer_start(&call->refusal, 0);
    return call;
}

static void release(void *context)
{
    struct client *client = context;
    buf_free(&client->anchors);
    free(client);
}

static bool check_config(const struct eim *eim, const struct eim_relay_config *config, struct error *error)
{
    if (eim->servers.start)
        return error_set(error, "the eIM's relay has been started already");
    if (!config->loop || !config->tls || loop_clock(config->loop) != eim->clock)
        return error_set(error, "the eIM's relay needs a TLS client, and a loop on the eIM's clock");
    if (config->call_timeout < 0 || config->call_timeout > LONGEST_TIMEOUT || config->download_timeout < 0 ||
        config->download_timeout > LONGEST_TIMEOUT)
        return error_set(error, "the time-outs of the eIM's relay lie between 0 and 100 years");
    if (!config->anchor_count)
        return error_set(error, "the eIM's relay needs a CI certificate to verify servers against");
    return true;
}

static bool add_anchors(struct client *client, const struct eim_relay_config *config, struct error *error)
{
    for (size_t i = 0; i < config->anchor_count; i++) {
        struct arena arena = {0};
        const struct bytes anchor = certs_certificate_parse(&arena, config->anchors[i], error);
        buf_add(&client->anchors, anchor);
        arena_free(&arena);
        if (!anchor.data)
            return error_wrap(error, "CI certificate %zu of the eIM's relay", i + 1);
    }
    return true;
}

bool eim_relay_start(struct eim *eim, const struct eim_relay_config *config, struct error *error)
{
    if (!check_config(eim, config, error))
        return false;
    struct client *client = mem_alloc(1, sizeof(*client));
    client->eim = eim;
    client->binding = config->binding;
    if (!add_anchors(client, config, error)) {
        release(client);
        return false;
    }
    client->options = (struct http_client_options){
        .loop = config->loop,
        .router = config->router,
        .tls = config->tls,
        .tls_options = {.anchor_certificate = buf_bytes(&client->anchors)},
        .timeout = config->call_timeout ? config->call_timeout : DEFAULT_CALL_TIMEOUT,
        .body_limit = MAX_REPLY,
        .events = &events,
    };
    eim->identity.indirect_profile_download = !config->omit_indirect_flag;
    if (config->download_timeout)
        eim->download_timeout = config->download_timeout;
    eim_attach_servers(eim,
                       (struct eim_servers){start, release_call, release, client, loop_clock(config->loop)});
    return true;
}

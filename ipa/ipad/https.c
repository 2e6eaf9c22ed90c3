#include "ipa/ipad/https.h"

#include <stdlib.h>

#include "ipa/connection.h"
#include "ipa/http_binding.h"

#define NO_SERVICE "there is no service"

enum progress {
    BETWEEN_CALLS,
    PAUSING, /* on the watchdog's timer */
    PAUSED,
    UNDER_WAY,
    TO_REPEAT, /* on a new connection, with the watchdog running on */
    CUT_OFF,
};

struct ipad_https {
    struct ipa *ipa;
    struct dns_resolver *resolver;
    void (*advance)(void *context);
    void *context;
    struct arena arena;
    struct ipa_access access;
    struct timer watchdog;

    const struct ipa_server *server;
    struct http_client *client;
    bool omit_sni;
    enum progress progress;
    enum ipa_stage stage;
    size_t received; /* since the watchdog was last started */
    struct net_address dialled;
    struct http_dial *dial; /* these two during a look-up */
    struct dns_lookup *lookup;
};

/* Where the connection goes */

static struct error peer_of(const struct ipad_https *https)
{
    struct error peer;
    error_format(&peer, "%s",
                 https->dialled.ip_len ? net_address_format(&https->dialled).text : https->server->authority);
    return peer;
}

static void route(struct ipad_https *https, struct http_dial *dial)
{
    const struct ipa_in_device *device = &https->ipa->config.device;
    struct ipa_route route = {https->server->host, https->dialled, https->dialled};
    struct error error = {"the device has no route to it"};
    https->stage = IPA_STAGE_CONNECTING;
    if (device->route(device->context, &route, &error))
        http_dial_accept(dial, &route.to);
    else
        http_dial_refuse(dial, error.text);
}

static void looked_up(void *context, const struct dns_answer *answer, const struct error *error)
{
    struct ipad_https *https = context;
    https->lookup = NULL;
    if (!answer) {
        http_dial_refuse(https->dial, error->text);
        return;
    }
    https->dialled = answer->addresses[0];
    https->dialled.port = https->server->address.port;
    route(https, https->dial);
}

static void dial_gone(void *context)
{
    struct ipad_https *https = context;
    dns_lookup_cancel(https->lookup);
    https->lookup = NULL;
}

static void dial_server(void *context, struct http_dial *dial)
{
    struct ipad_https *https = context;
    const struct ipa_in_device *device = &https->ipa->config.device;
    struct error error = {NO_SERVICE};
    https->dialled = https->server->address;
    https->stage = IPA_STAGE_CONNECTING;
    if (https->ipa->service != IPA_SERVICE_NORMAL ||
        (device->open_bearer && !device->open_bearer(device->context, &https->access, &error))) {
        http_dial_refuse(dial, error.text);
        return;
    }
    if (https->dialled.ip_len || !https->resolver) {
        route(https, dial);
        return;
    }
    https->stage = IPA_STAGE_LOOK_UP;
    https->dial = dial;
    https->lookup = dns_resolve(https->resolver, https->server->host, looked_up, https, &error);
    if (https->lookup)
        http_dial_defer(dial, dial_gone, https);
    else
        http_dial_refuse(dial, error.text);
}

/* What becomes of a call */

static void start_watchdog(struct ipad_https *https)
{
    https->received = 0;
    timer_start(&https->watchdog, https->ipa->config.watchdog);
}

static void end_call(struct ipad_https *https)
{
    timer_stop(&https->watchdog);
    https->progress = BETWEEN_CALLS;
}

static void drop_client(struct ipad_https *https)
{
    http_client_free(https->client);
    https->client = NULL;
}

/* Before the server has proved itself, the address may be what is wrong. */
static void doubt_address(const struct ipad_https *https)
{
    if (https->resolver && https->dialled.ip_len &&
        (https->stage == IPA_STAGE_CONNECTING || https->stage == IPA_STAGE_HANDSHAKE))
        dns_resolver_discard(https->resolver, https->server->host);
}

static void handshake_started(void *context, struct bytes client_hello)
{
    struct ipad_https *https = context;
    https->stage = IPA_STAGE_HANDSHAKE;
    ipa_trace_client_hello(https->ipa, https->server, https->omit_sni, client_hello);
}

static void handshake_done(void *context, const struct tls_info *info)
{
    const struct ipad_https *https = context;
    ipa_trace_handshake(https->ipa, https->server, info);
}

static void sent(void *context, struct bytes wire)
{
    struct ipad_https *https = context;
    https->stage = IPA_STAGE_AWAITING;
    ipa_call_sent(https->ipa, wire);
}

static void traffic(void *context, bool outward, struct bytes bytes)
{
    struct ipad_https *https = context;
    const enum party peer = https->server->party;
    https->received += outward ? 0 : bytes.len;
    if (https->progress == UNDER_WAY && https->received >= IPA_PROGRESS)
        start_watchdog(https);
    trace_emit(https->ipa->config.trace, (struct trace_event){.from = outward ? PARTY_IPA : peer,
                                                              .to = outward ? peer : PARTY_IPA,
                                                              .layer = TRACE_NETWORK,
                                                              .name = "TCP",
                                                              .bytes = bytes});
}

static void answered(void *context, const struct http_reply *reply, struct bytes wire)
{
    struct ipad_https *https = context;
    const struct bytes session = http_client_session(https->client);
    if (session.len && https->server->tls_session)
        bytes_assign(https->server->tls_session, session);
    end_call(https);
    ipa_call_answered(https->ipa, reply, wire);
    https->advance(https->context);
}

static void timed_out(void *context)
{
    struct ipad_https *https = context;
    if (https->progress == PAUSING) {
        https->progress = PAUSED;
    } else {
        doubt_address(https);
        drop_client(https);
        end_call(https);
        ipa_call_timed_out(https->ipa, https->stage);
    }
    https->advance(https->context);
}

static bool deserves_repeating(struct ipad_https *https, const struct http_failure *failure)
{
    if (failure->stale) {
        ipa_trace_reconnection(https->ipa, failure->error.text);
        return true;
    }
    if (failure->stage != HTTP_CLIENT_HANDSHAKING ||
        !ipa_retries_without_sni(https->ipa, https->server, https->omit_sni, failure->alert,
                                 failure->error.text))
        return false;
    https->omit_sni = true;
    return true;
}

static void failed(void *context, const struct http_failure *failure)
{
    struct ipad_https *https = context;
    if (deserves_repeating(https, failure)) {
        https->progress = TO_REPEAT;
    } else {
        if (failure->stage == HTTP_CLIENT_READING)
            https->stage = IPA_STAGE_READING;
        doubt_address(https);
        end_call(https);
        ipa_call_failed(https->ipa, failure->distrusted ? IPA_STAGE_VERIFYING : https->stage,
                        peer_of(https).text, failure->error.text);
    }
    https->advance(https->context);
}

static const struct http_client_events events = {
    .answered = answered,
    .failed = failed,
    .handshake_started = handshake_started,
    .handshake_done = handshake_done,
    .sent = sent,
    .traffic = traffic,
};

/* Making a call */

static bool make_client(struct ipad_https *https, struct error *error)
{
    const struct ipa_config *config = &https->ipa->config;
    struct http_client_options options = {
        .loop = config->device.loop,
        .host = https->server->host,
        .port = https->server->address.port,
        .router = {dial_server, https},
        .tls = config->tls,
        .timeout = config->watchdog * (IPA_BODY_LIMIT / IPA_PROGRESS + 2), /* the watchdog comes first */
        .body_limit = IPA_BODY_LIMIT,
        .events = &events,
        .context = https,
    };
    if (!ipa_tls_options(https->ipa, https->server, https->omit_sni, &options.tls_options, error))
        return false;
    https->client = http_client_new(&options, error);
    return https->client || error_wrap(error, "TLS cannot start");
}

static void send_call(struct ipad_https *https, const struct ipa_call *call)
{
    const bool same_server = https->server && ipa_same_server(https->server, call->server);
    if (!same_server || https->progress == TO_REPEAT)
        drop_client(https);
    if (https->progress != TO_REPEAT)
        start_watchdog(https);
    https->omit_sni = https->omit_sni && same_server;
    https->server = call->server;
    https->progress = UNDER_WAY;
    https->stage = IPA_STAGE_AWAITING;

    struct arena arena = {0};
    struct http_call request;
    struct error error;
    const bool sending = ipa_http_call(call, &https->ipa->config, &arena, &request, &error) &&
                         (https->client || make_client(https, &error)) &&
                         http_client_send(https->client, &request, &error);
    arena_free(&arena);
    if (sending)
        return;
    end_call(https);
    ipa_cycle_fail(https->ipa->cycle, IPA_UNUSABLE, error.text);
}

static void begin_call(struct ipad_https *https, const struct ipa_call *call)
{
    if (https->progress != BETWEEN_CALLS || !call->pause) {
        send_call(https, call);
        return;
    }
    drop_client(https);
    https->progress = PAUSING;
    timer_start(&https->watchdog, call->pause);
}

bool ipad_https_advance(struct ipad_https *https)
{
    if (https->progress == CUT_OFF && ipa_cycle_call(https->ipa->cycle)) {
        end_call(https);
        ipa_call_failed(https->ipa, https->stage, peer_of(https).text, NO_SERVICE);
    }
    while (ipa_cycle_call(https->ipa->cycle) && https->progress != UNDER_WAY && https->progress != PAUSING)
        begin_call(https, ipa_cycle_call(https->ipa->cycle));
    return !ipa_cycle_call(https->ipa->cycle);
}

void ipad_https_lose_service(struct ipad_https *https)
{
    if (https->client)
        http_client_abort(https->client);
    if (https->progress == UNDER_WAY || https->progress == TO_REPEAT)
        https->progress = CUT_OFF;
}

/* NULL for none, and for one that is not plain text. */
static const char *credential(struct arena *arena, struct bytes text_string)
{
    const struct bytes text = connectivity_text(text_string);
    return text.data ? arena_text(arena, text) : NULL;
}

struct ipad_https *ipad_https_new(const struct ipad_https_setup *setup)
{
    struct ipad_https *https = mem_alloc(1, sizeof(*https));
    https->ipa = setup->ipa;
    https->resolver = setup->resolver;
    https->advance = setup->advance;
    https->context = setup->context;
    timer_init(&https->watchdog, loop_clock(setup->ipa->config.device.loop), timed_out, https);
    const struct connectivity access = ipa_read_access(setup->ipa, &https->arena);
    https->access = (struct ipa_access){access.apn, credential(&https->arena, access.login),
                                        credential(&https->arena, access.password)};
    return https;
}

void ipad_https_free(struct ipad_https *https, bool in_good_order)
{
    if (!https)
        return;
    if (!in_good_order)
        ipad_https_lose_service(https);
    drop_client(https);
    timer_stop(&https->watchdog);
    arena_free(&https->arena);
    free(https);
}

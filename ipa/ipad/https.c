/* A call over TLS and HTTP, by the HTTP client. */
#include "ipa/http_binding.h"
#include "ipa/ipad/carrier_private.h"

static void dial_gone(void *context)
{
    ipad_cancel_route(context);
}

static void dial_server(void *context, struct http_dial *dial)
{
    struct ipad_carrier *carrier = context;
    carrier->dial = dial;
    ipad_find_route(carrier);
    if (carrier->lookup)
        http_dial_defer(dial, dial_gone, carrier);
}

static void routed(struct ipad_carrier *carrier, const struct net_address *to, const char *why_not)
{
    if (to)
        http_dial_accept(carrier->dial, to);
    else
        http_dial_refuse(carrier->dial, why_not);
}

static void handshake_started(void *context, struct bytes client_hello)
{
    struct ipad_carrier *carrier = context;
    carrier->stage = IPA_STAGE_HANDSHAKE;
    ipa_trace_client_hello(carrier->ipa, carrier->server, carrier->omit_sni, client_hello);
}

static void handshake_done(void *context, const struct tls_info *info)
{
    const struct ipad_carrier *carrier = context;
    ipa_trace_handshake(carrier->ipa, carrier->server, info);
}

static void sent(void *context, struct bytes wire)
{
    struct ipad_carrier *carrier = context;
    carrier->stage = IPA_STAGE_AWAITING;
    ipa_call_sent(carrier->ipa, wire);
}

static void traffic(void *context, bool outward, struct bytes bytes)
{
    struct ipad_carrier *carrier = context;
    carrier->received += outward ? 0 : bytes.len;
    if (carrier->progress == UNDER_WAY && carrier->received >= IPA_PROGRESS)
        ipad_start_watchdog(carrier);
    ipad_trace_traffic(carrier, outward, "TCP", bytes);
}

static void answered(void *context, const struct http_reply *reply, struct bytes wire)
{
    struct ipad_carrier *carrier = context;
    const struct bytes session = http_client_session(carrier->client);
    if (session.len && carrier->server->tls_session)
        bytes_assign(carrier->server->tls_session, session);
    ipad_end_call(carrier);
    ipa_call_answered(carrier->ipa, reply, wire);
    carrier->advance(carrier->context);
}

static bool deserves_repeating(struct ipad_carrier *carrier, const struct http_failure *failure)
{
    if (failure->stale) {
        ipa_trace_reconnection(carrier->ipa, failure->error.text);
        return true;
    }
    if (failure->stage != HTTP_CLIENT_HANDSHAKING ||
        !ipa_retries_without_sni(carrier->ipa, carrier->server, carrier->omit_sni, failure->alert,
                                 failure->error.text))
        return false;
    carrier->omit_sni = true;
    return true;
}

static void failed(void *context, const struct http_failure *failure)
{
    struct ipad_carrier *carrier = context;
    if (deserves_repeating(carrier, failure)) {
        carrier->progress = TO_REPEAT;
    } else {
        if (failure->stage == HTTP_CLIENT_READING)
            carrier->stage = IPA_STAGE_READING;
        ipad_fail_in(carrier, failure->distrusted ? IPA_STAGE_VERIFYING : carrier->stage,
                     failure->error.text);
    }
    carrier->advance(carrier->context);
}

static const struct http_client_events events = {
    .answered = answered,
    .failed = failed,
    .handshake_started = handshake_started,
    .handshake_done = handshake_done,
    .sent = sent,
    .traffic = traffic,
};

static bool make_client(struct ipad_carrier *carrier, struct error *error)
{
    const struct ipa_config *config = &carrier->ipa->config;
    struct http_client_options options = {
        .loop = config->device.loop,
        .host = carrier->server->host,
        .port = carrier->server->address.port,
        .router = {dial_server, carrier},
        .tls = config->tls,
        .timeout = config->watchdog * (IPA_BODY_LIMIT / IPA_PROGRESS + 2), /* the watchdog comes first */
        .body_limit = IPA_BODY_LIMIT,
        .events = &events,
        .context = carrier,
    };
    if (!ipa_tls_options(carrier->ipa, carrier->server, carrier->omit_sni, &options.tls_options, error))
        return false;
    options.without_date = options.tls_options.now == 0;
    carrier->client = http_client_new(&options, error);
    return carrier->client || error_wrap(error, "TLS cannot start");
}

static bool send_request(struct ipad_carrier *carrier, struct error *error)
{
    struct arena arena = {0};
    struct http_call request;
    const bool sending = ipa_http_call(ipa_cycle_call(carrier->ipa->cycle), &carrier->ipa->config,
                                       &carrier->ipa->hook, &arena, &request, error) &&
                         (carrier->client || make_client(carrier, error)) &&
                         http_client_send(carrier->client, &request, error);
    arena_free(&arena);
    return sending;
}

static void hang_up(struct ipad_carrier *carrier, bool in_good_order)
{
    if (carrier->client && !in_good_order)
        http_client_abort(carrier->client);
    http_client_free(carrier->client);
    carrier->client = NULL;
}

const struct ipad_transport ipad_https = {send_request, routed, hang_up};

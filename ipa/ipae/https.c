#include "ipa/ipae/https.h"

#include <stdlib.h>

#include "ipa/esipa_http.h"

enum state {
    BETWEEN_CALLS,
    ADDRESSING,
    RESOLVING,
    CONNECTING,
    OPENING,
    HANDSHAKING,
    AWAITING_REPLY,
    HANGING_UP,
    DONE,
};

struct ipae_https {
    struct ipae_https_setup setup;
    const struct trace *trace;
    enum state state;
    struct ipae_channel channel;
    struct ipae_lookup lookup;

    const struct ipa_eim *eim;
    struct net_address address;
    struct tls *tls;
    bool omit_sni;
    bool reused; /* the connection has carried an earlier call */

    struct http_reader *reader;
    struct buf plaintext; /* of the reply so far */
};

static void emit(const struct ipae_https *https, enum party from, enum trace_layer layer, const char *name,
                 const char *text, struct bytes bytes)
{
    const enum party to = from == PARTY_IPA ? PARTY_EIM : PARTY_IPA;
    trace_emit(https->trace,
               (struct trace_event){
                   .from = from, .to = to, .layer = layer, .name = name, .text = text, .bytes = bytes});
}

static void flush(struct ipae_https *https)
{
    struct buf records = {0};
    tls_take(https->tls, &records);
    ipae_channel_send(&https->channel, buf_bytes(&records));
    buf_free(&records);
}

/* With close_notify or the alert that is due, if the link is still up. */
static void disconnect(struct ipae_https *https)
{
    if (https->tls) {
        tls_shutdown(https->tls);
        flush(https);
        tls_free(https->tls);
        https->tls = NULL;
    }
    ipae_timer_cancel(https->setup.timers, IPAE_DNS_TIMER);
    ipae_channel_close(&https->channel);
}

static enum state fail(struct ipae_https *https, const char *cause)
{
    ipa_cycle_fail(https->setup.cycle, IPA_NO_ANSWER, cause);
    disconnect(https);
    return BETWEEN_CALLS;
}

/* For a failure before the server has proved itself, when the address may be what is wrong. */
static enum state fail_to_connect(struct ipae_https *https, const char *step, const char *cause)
{
    struct error error;
    error_format(&error, "%s %s: %s", step, net_address_format(&https->address).text, cause);
    if (!https->channel.no_service)
        ipae_resolver_discard(https->setup.resolver, &https->address);
    return fail(https, error.text);
}

static enum state post(struct ipae_https *https)
{
    const struct http_call call = ipa_http_call(ipa_cycle_call(https->setup.cycle), IPA_IN_CARD);
    struct buf request = {0};
    struct error error;
    const bool written =
        http_write_request(&request, &call, &error) && tls_write(https->tls, buf_bytes(&request), &error);
    if (written) {
        ipa_cycle_sent(https->setup.cycle);
        emit(https, PARTY_IPA, TRACE_HTTP, call.method, call.target, buf_bytes(&request));
    }
    buf_free(&request);
    if (!written)
        return fail(https, error.text);
    flush(https);
    http_reader_free(https->reader);
    https->reader = http_reader_new(IPAE_BODY_LIMIT);
    buf_clear(&https->plaintext);
    return AWAITING_REPLY;
}

static enum state begin_call(struct ipae_https *https)
{
    struct ipae_timers *timers = https->setup.timers;
    const struct ipa_call *call = ipa_cycle_call(https->setup.cycle);
    if (!call) {
        disconnect(https);
        return HANGING_UP;
    }
    ipae_timer_set(timers, IPAE_WATCHDOG_TIMER, ipae_now(timers) + https->setup.config->watchdog);
    https->reused = https->tls && ipa_same_server(https->eim, call->eim);
    https->eim = call->eim;
    if (https->reused)
        return post(https);
    disconnect(https);
    return ADDRESSING;
}

static enum state connect_to(struct ipae_https *https, const struct net_address *address)
{
    https->address = *address;
    https->address.port = https->eim->address.port;
    return CONNECTING;
}

static enum state find_address(struct ipae_https *https)
{
    const struct ipa_eim *eim = https->eim;
    if (!eim->configuration->trusted_public_key_data_tls)
        return fail(
            https,
            "the eIM's configuration has no trustedPublicKeyDataTls, so the server cannot be verified");
    const struct net_address *known =
        eim->address.ip_len
            ? &eim->address
            : ipae_resolver_cached(https->setup.resolver, eim->host, ipae_now(https->setup.timers));
    if (known)
        return connect_to(https, known);
    https->lookup = (struct ipae_lookup){
        .resolver = https->setup.resolver,
        .channel = &https->channel,
        .timers = https->setup.timers,
        .question.name = eim->host,
    };
    return RESOLVING;
}

static enum state await_lookup(struct ipae_https *https)
{
    ipae_lookup_advance(&https->lookup);
    if (https->lookup.state == IPAE_LOOKUP_FAILED)
        return fail(https, https->lookup.error.text);
    if (https->lookup.state == IPAE_LOOKUP_RESOLVED)
        return connect_to(https, &https->setup.resolver->answer.addresses[0]);
    return RESOLVING;
}

static enum state open_channel(struct ipae_https *https)
{
    ipae_channel_open(&https->channel, TOOLKIT_TCP_CLIENT, &https->address);
    return OPENING;
}

static enum state await_channel(struct ipae_https *https)
{
    if (https->channel.state == IPAE_CHANNEL_OPENING)
        return OPENING;
    if (https->channel.state != IPAE_CHANNEL_OPEN)
        return fail_to_connect(https, "connecting to", https->channel.error.text);
    const struct ipae_config *config = https->setup.config;
    const struct sgp32_eim_configuration_data_trusted_public_key_data_tls *anchor =
        https->eim->configuration->trusted_public_key_data_tls;
    const struct tls_options options = {
        .host = https->eim->host,
        .omit_sni = https->omit_sni,
        .anchor_key = anchor->trusted_eim_pk_tls,
        .anchor_certificate = anchor->trusted_certificate_tls,
        .now = config->clock->now,
        .versions = config->tls_versions,
        .max_fragment = config->tls_max_fragment,
        .key_log = config->tls_key_log,
    };
    struct error error;
    https->tls = tls_connect(config->tls, &options, &error);
    if (!https->tls) {
        error_prefix(&error, "TLS cannot start");
        return fail(https, error.text);
    }
    struct buf hello = {0};
    tls_take(https->tls, &hello);
    emit(https, PARTY_IPA, TRACE_TLS, "ClientHello",
         https->omit_sni ? "without a server name" : https->eim->host, buf_bytes(&hello));
    ipae_channel_send(&https->channel, buf_bytes(&hello));
    buf_free(&hello);
    return HANDSHAKING;
}

/* Adds to the plaintext. A channel that has broken is no failure here. */
static bool receive(struct ipae_https *https, struct error *error)
{
    struct buf records = {0};
    const bool ok = !ipae_channel_take(&https->channel, &records) ||
                    tls_feed(https->tls, buf_bytes(&records), &https->plaintext, error);
    buf_free(&records);
    flush(https);
    return ok;
}

/* NULL while the connection is good. */
static const char *why_ended(const struct ipae_https *https)
{
    if (tls_state(https->tls) == TLS_CLOSED)
        return "the server closed the connection";
    return https->channel.state == IPAE_CHANNEL_OPEN ? NULL : https->channel.error.text;
}

/* SGP.32 v1.3 2.6.3: any fatal alert but unrecognized_name earns one attempt without SNI. */
static bool may_retry_without_sni(const struct ipae_https *https)
{
    const int alert = tls_alert_received(https->tls);
    return alert >= 0 && alert != TLS_ALERT_UNRECOGNIZED_NAME && !https->omit_sni &&
           !https->eim->address.ip_len;
}

static enum state await_handshake(struct ipae_https *https)
{
    struct error error;
    const char *cause = receive(https, &error) ? why_ended(https) : error.text;
    if (cause && may_retry_without_sni(https)) {
        trace_state(https->trace, PARTY_IPA, "reconnecting", "without a server name, after: %s", cause);
        https->omit_sni = true;
        disconnect(https);
        return CONNECTING;
    }
    if (cause)
        return fail_to_connect(https, "TLS handshake with", cause);
    if (tls_state(https->tls) != TLS_ESTABLISHED)
        return HANDSHAKING;
    const struct tls_info info = tls_info(https->tls);
    error_format(&error, "%s, %s", info.version, info.suite);
    emit(https, PARTY_EIM, TRACE_TLS, "Handshake", error.text, BYTES_NONE);
    return post(https);
}

static enum state answered(struct ipae_https *https, bool connection_ended)
{
    const struct http_reply *reply = http_reader_reply(https->reader);
    struct error status;
    error_format(&status, "%u %s", reply->status, reply->reason);
    emit(https, PARTY_EIM, TRACE_HTTP, "POST", status.text,
         bytes_slice(buf_bytes(&https->plaintext), 0, reply->wire_len));
    if (connection_ended || !reply->keep_alive)
        disconnect(https);
    ipa_http_answer(https->setup.cycle, reply, https->trace);
    return BETWEEN_CALLS;
}

static enum state await_reply(struct ipae_https *https)
{
    struct error tls_error;
    struct error error;
    const size_t before = https->plaintext.len;
    const bool sound = receive(https, &tls_error);
    const char *ended = sound ? why_ended(https) : tls_error.text;
    enum http_progress progress =
        http_reader_feed(https->reader, bytes_from(buf_bytes(&https->plaintext), before), &error);
    if (progress == HTTP_INCOMPLETE && !ended)
        return AWAITING_REPLY;
    if (progress == HTTP_INCOMPLETE && sound && !https->plaintext.len && https->reused) {
        /* RFC 9112 9.3.1: the server's close crossed the request, and ESipa calls bear repeating. */
        trace_state(https->trace, PARTY_IPA, "reconnecting", "%s", ended);
        https->reused = false;
        disconnect(https);
        return ADDRESSING;
    }
    if (progress == HTTP_INCOMPLETE && (!sound || !https->plaintext.len)) {
        error_format(&error, "no reply to %s: %s", ipa_cycle_call(https->setup.cycle)->function->name, ended);
        return fail(https, error.text);
    }
    if (progress == HTTP_INCOMPLETE)
        progress = http_reader_end(https->reader, &error);
    if (progress == HTTP_COMPLETE)
        return answered(https, ended != NULL);
    error_prefix(&error, "the HTTP reply to %s is unreadable",
                 ipa_cycle_call(https->setup.cycle)->function->name);
    return fail(https, error.text);
}

static enum state finish(struct ipae_https *https)
{
    ipae_timer_cancel(https->setup.timers, IPAE_WATCHDOG_TIMER);
    return DONE;
}

/* A step returns the next state; its own, to wait. */
static const struct {
    enum state (*step)(struct ipae_https *https);
    bool needs_closed_channel;
    const char *awaited; /* in the states that wait for a peer, and so for the watchdog */
} states[] = {
    [BETWEEN_CALLS] = {begin_call, false, NULL},
    [ADDRESSING] = {find_address, true, NULL},
    [RESOLVING] = {await_lookup, false, "the DNS look-up"},
    [CONNECTING] = {open_channel, true, NULL},
    [OPENING] = {await_channel, false, NULL},
    [HANDSHAKING] = {await_handshake, false, "the TLS handshake"},
    [AWAITING_REPLY] = {await_reply, false, "the eIM's reply"},
    [HANGING_UP] = {finish, true, NULL},
};

static enum state time_out(struct ipae_https *https)
{
    struct buf text = {0};
    buf_printf(&text, "%s timed out: ", states[https->state].awaited);
    buf_printf(&text, "%s did not end within ", ipa_cycle_call(https->setup.cycle)->function->name);
    clock_format_duration(&text, https->setup.config->watchdog);
    trace_state(https->trace, PARTY_IPA, "watchdog", "%s", buf_text(&text));
    if (https->state == HANDSHAKING)
        ipae_resolver_discard(https->setup.resolver, &https->address);
    const enum state next = fail(https, buf_text(&text));
    buf_free(&text);
    return next;
}

bool ipae_https_advance(struct ipae_https *https)
{
    while (https->state != DONE) {
        const enum state state = https->state;
        if (states[state].needs_closed_channel && https->channel.state != IPAE_CHANNEL_CLOSED)
            return false;
        https->state = states[state].step(https);
        if (https->state != state || state == BETWEEN_CALLS)
            continue;
        if (!states[state].awaited || !ipae_timer_expired(https->setup.timers, IPAE_WATCHDOG_TIMER))
            return false;
        https->state = time_out(https);
    }
    return true;
}

struct ipae_https *ipae_https_new(const struct ipae_https_setup *setup)
{
    struct ipae_https *https = mem_alloc(1, sizeof(*https));
    https->setup = *setup;
    https->trace = setup->config->trace;
    https->channel.terminal = setup->terminal;
    https->channel.access_name = setup->access_name;
    return https;
}

void ipae_https_free(struct ipae_https *https)
{
    if (!https)
        return;
    tls_free(https->tls);
    http_reader_free(https->reader);
    buf_free(&https->plaintext);
    ipae_channel_release(&https->channel);
    free(https);
}

struct ipae_channel *ipae_https_channel(struct ipae_https *https)
{
    return &https->channel;
}

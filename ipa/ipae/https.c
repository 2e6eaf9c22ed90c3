#include "ipa/ipae/https.h"

#include <stdlib.h>

#include "ipa/connection.h"
#include "ipa/http_binding.h"

enum state {
    BETWEEN_CALLS,
    PAUSING, /* on the watchdog's timer */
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
    enum state state;
    struct arena arena;
    struct connectivity access;
    struct ipae_channel channel;
    struct ipae_lookup lookup;

    const struct ipa_server *server;
    struct net_address address;
    struct tls *tls;
    bool omit_sni;
    bool reused; /* the connection has carried an earlier call */

    struct http_reader *reader;
    struct buf plaintext; /* of the reply so far */
    size_t received;      /* by the channel, when the watchdog was last started */
};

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
    ipa_cycle_fail(https->setup.ipa->cycle, IPA_UNUSABLE, cause);
    disconnect(https);
    return BETWEEN_CALLS;
}

static enum state fail_in(struct ipae_https *https, enum ipa_stage stage, const char *cause)
{
    /* Before the server has proved itself, the address may be what is wrong. */
    if (stage > IPA_STAGE_LOOK_UP && stage < IPA_STAGE_AWAITING && !https->channel.no_service)
        ipae_resolver_discard(https->setup.resolver, https->server->host);
    ipa_call_failed(https->setup.ipa, stage, net_address_format(&https->address).text, cause);
    disconnect(https);
    return BETWEEN_CALLS;
}

static enum state post(struct ipae_https *https)
{
    struct ipa *ipa = https->setup.ipa;
    struct arena arena = {0};
    struct http_call call;
    struct buf request = {0};
    struct error error;
    const bool written = ipa_http_call(ipa_cycle_call(ipa->cycle), &ipa->config, &arena, &call, &error) &&
                         http_write_request(&request, &call, &error) &&
                         tls_write(https->tls, buf_bytes(&request), &error);
    if (written)
        ipa_call_sent(ipa, buf_bytes(&request));
    buf_free(&request);
    arena_free(&arena);
    if (!written)
        return fail(https, error.text);
    flush(https);
    http_reader_free(https->reader);
    https->reader = http_reader_new(IPA_BODY_LIMIT);
    buf_clear(&https->plaintext);
    https->received = 0;
    return AWAITING_REPLY;
}

static void start_watchdog(struct ipae_https *https, millis duration)
{
    struct ipae_timers *timers = https->setup.timers;
    ipae_timer_set(timers, IPAE_WATCHDOG_TIMER, ipae_now(timers) + duration);
}

static enum state send_call(struct ipae_https *https)
{
    const struct ipa_call *call = ipa_cycle_call(https->setup.ipa->cycle);
    start_watchdog(https, https->setup.ipa->config.watchdog);
    const bool same_server = https->server && ipa_same_server(https->server, call->server);
    https->reused = https->tls && same_server;
    https->omit_sni = https->omit_sni && same_server;
    https->server = call->server;
    if (https->reused)
        return post(https);
    disconnect(https);
    return ADDRESSING;
}

static enum state begin_call(struct ipae_https *https)
{
    const struct ipa_call *call = ipa_cycle_call(https->setup.ipa->cycle);
    if (call && !call->pause)
        return send_call(https);
    disconnect(https);
    if (!call)
        return HANGING_UP;
    start_watchdog(https, call->pause);
    return PAUSING;
}

static enum state await_pause(struct ipae_https *https)
{
    return ipae_timer_expired(https->setup.timers, IPAE_WATCHDOG_TIMER) ? send_call(https) : PAUSING;
}

static enum state connect_to(struct ipae_https *https, const struct net_address *address)
{
    https->address = *address;
    https->address.port = https->server->address.port;
    return CONNECTING;
}

static enum state find_address(struct ipae_https *https)
{
    const struct ipa_server *server = https->server;
    struct tls_options options;
    struct error error;
    if (!ipa_tls_options(https->setup.ipa, server, https->omit_sni, &options, &error))
        return fail(https, error.text);
    const struct net_address *known =
        server->address.ip_len
            ? &server->address
            : ipae_resolver_cached(https->setup.resolver, server->host, ipae_now(https->setup.timers));
    if (known)
        return connect_to(https, known);
    https->lookup = (struct ipae_lookup){
        .resolver = https->setup.resolver,
        .channel = &https->channel,
        .timers = https->setup.timers,
        .question.name = server->host,
    };
    return RESOLVING;
}

static enum state await_lookup(struct ipae_https *https)
{
    ipae_lookup_advance(&https->lookup);
    if (https->lookup.state == IPAE_LOOKUP_FAILED)
        return fail_in(https, IPA_STAGE_LOOK_UP, https->lookup.error.text);
    if (https->lookup.state == IPAE_LOOKUP_RESOLVED)
        return connect_to(https, &https->setup.resolver->entries->answer.addresses[0]);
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
        return fail_in(https, IPA_STAGE_CONNECTING, https->channel.error.text);
    const struct ipa *ipa = https->setup.ipa;
    struct tls_options options;
    struct error error;
    if (ipa_tls_options(ipa, https->server, https->omit_sni, &options, &error))
        https->tls = tls_connect(ipa->config.tls, &options, &error);
    if (!https->tls) {
        error_prefix(&error, "TLS cannot start");
        return fail(https, error.text);
    }
    struct buf hello = {0};
    tls_take(https->tls, &hello);
    ipa_trace_client_hello(ipa, https->server, https->omit_sni, buf_bytes(&hello));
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

static enum state await_handshake(struct ipae_https *https)
{
    struct error error;
    const char *cause = receive(https, &error) ? why_ended(https) : error.text;
    if (cause && ipa_retries_without_sni(https->setup.ipa, https->server, https->omit_sni,
                                         tls_alert_received(https->tls), cause)) {
        https->omit_sni = true;
        disconnect(https);
        return CONNECTING;
    }
    if (cause)
        return fail_in(https, tls_server_distrusted(https->tls) ? IPA_STAGE_VERIFYING : IPA_STAGE_HANDSHAKE,
                       cause);
    if (tls_state(https->tls) != TLS_ESTABLISHED)
        return HANDSHAKING;
    const struct tls_info info = tls_info(https->tls);
    ipa_trace_handshake(https->setup.ipa, https->server, &info);
    return post(https);
}

static enum state answered(struct ipae_https *https, bool connection_ended)
{
    const struct http_reply *reply = http_reader_reply(https->reader);
    struct buf session = {0};
    if (!https->reused && https->server->tls_session && tls_save_session(https->tls, &session))
        bytes_assign(https->server->tls_session, buf_bytes(&session));
    buf_free(&session);
    if (connection_ended || !reply->keep_alive)
        disconnect(https);
    ipa_call_answered(https->setup.ipa, reply, bytes_slice(buf_bytes(&https->plaintext), 0, reply->wire_len));
    return BETWEEN_CALLS;
}

static void note_progress(struct ipae_https *https)
{
    if (https->channel.received < https->received + IPA_PROGRESS)
        return;
    https->received = https->channel.received;
    start_watchdog(https, https->setup.ipa->config.watchdog);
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
    if (progress == HTTP_INCOMPLETE && !ended) {
        note_progress(https);
        return AWAITING_REPLY;
    }
    if (progress == HTTP_INCOMPLETE && sound && !https->plaintext.len && https->reused) {
        ipa_trace_reconnection(https->setup.ipa, ended);
        https->reused = false;
        disconnect(https);
        return ADDRESSING;
    }
    if (progress == HTTP_INCOMPLETE && (!sound || !https->plaintext.len))
        return fail_in(https, IPA_STAGE_AWAITING, ended);
    if (progress == HTTP_INCOMPLETE)
        progress = http_reader_end(https->reader, &error);
    if (progress == HTTP_COMPLETE)
        return answered(https, ended != NULL);
    return fail_in(https, IPA_STAGE_READING, error.text);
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
    bool waits_for_peer; /* and so for the watchdog */
    enum ipa_stage stage;
} states[] = {
    [BETWEEN_CALLS] = {.step = begin_call},
    [PAUSING] = {.step = await_pause},
    [ADDRESSING] = {.step = find_address, .needs_closed_channel = true},
    [RESOLVING] = {.step = await_lookup, .waits_for_peer = true, .stage = IPA_STAGE_LOOK_UP},
    [CONNECTING] = {.step = open_channel, .needs_closed_channel = true},
    [OPENING] = {.step = await_channel},
    [HANDSHAKING] = {.step = await_handshake, .waits_for_peer = true, .stage = IPA_STAGE_HANDSHAKE},
    [AWAITING_REPLY] = {.step = await_reply, .waits_for_peer = true, .stage = IPA_STAGE_AWAITING},
    [HANGING_UP] = {.step = finish, .needs_closed_channel = true},
};

static enum state time_out(struct ipae_https *https)
{
    if (https->state == HANDSHAKING)
        ipae_resolver_discard(https->setup.resolver, https->server->host);
    ipa_call_timed_out(https->setup.ipa, states[https->state].stage);
    disconnect(https);
    return BETWEEN_CALLS;
}

bool ipae_https_advance(struct ipae_https *https)
{
    /* A local call may have aborted the cycle. */
    if (https->state < HANGING_UP && !ipa_cycle_call(https->setup.ipa->cycle))
        https->state = BETWEEN_CALLS;
    while (https->state != DONE) {
        const enum state state = https->state;
        if (states[state].needs_closed_channel && https->channel.state != IPAE_CHANNEL_CLOSED)
            return false;
        https->state = states[state].step(https);
        if (https->state != state || state == BETWEEN_CALLS)
            continue;
        if (!states[state].waits_for_peer || !ipae_timer_expired(https->setup.timers, IPAE_WATCHDOG_TIMER))
            return false;
        https->state = time_out(https);
    }
    return true;
}

struct ipae_https *ipae_https_new(const struct ipae_https_setup *setup)
{
    struct ipae_https *https = mem_alloc(1, sizeof(*https));
    https->setup = *setup;
    if (ipa_cycle_call(setup->ipa->cycle))
        https->access = ipa_read_access(setup->ipa, &https->arena);
    https->channel.terminal = setup->terminal;
    https->channel.access = &https->access;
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
    arena_free(&https->arena);
    free(https);
}

struct ipae_channel *ipae_https_channel(struct ipae_https *https)
{
    return &https->channel;
}

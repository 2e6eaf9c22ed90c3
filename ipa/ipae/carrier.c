/* What the transports share: the pause, the look-up, the channel and the watchdog. */
#include <stdlib.h>

#include "ipa/ipae/carrier_private.h"

static const struct ipae_transport *transport_of(const struct ipae_carrier *carrier)
{
    return ipa_uses_coap(carrier->setup.ipa, carrier->server) ? &ipae_coaps : &ipae_https;
}

void ipae_disconnect(struct ipae_carrier *carrier)
{
    ipae_https.hang_up(carrier);
    ipae_coaps.hang_up(carrier);
    ipae_timer_cancel(carrier->setup.timers, IPAE_DATAGRAM_TIMER);
    ipae_channel_close(&carrier->channel);
}

enum carrier_state ipae_fail(struct ipae_carrier *carrier, const char *cause)
{
    ipa_cycle_fail(carrier->setup.ipa->cycle, IPA_UNUSABLE, cause);
    ipae_disconnect(carrier);
    return BETWEEN_CALLS;
}

enum carrier_state ipae_fail_in(struct ipae_carrier *carrier, enum ipa_stage stage, const char *cause)
{
    /* Before the server has proved itself, the address may be what is wrong. */
    if (stage > IPA_STAGE_LOOK_UP && stage < IPA_STAGE_AWAITING && !carrier->channel.no_service)
        ipae_resolver_discard(carrier->setup.resolver, carrier->server->host);
    ipa_call_failed(carrier->setup.ipa, stage, net_address_format(&carrier->address).text, cause);
    ipae_disconnect(carrier);
    return BETWEEN_CALLS;
}

void ipae_start_watchdog(struct ipae_carrier *carrier, millis duration)
{
    struct ipae_timers *timers = carrier->setup.timers;
    ipae_timer_set(timers, IPAE_WATCHDOG_TIMER, ipae_now(timers) + duration);
}

static enum carrier_state send_call(struct ipae_carrier *carrier)
{
    const struct ipa_call *call = ipa_cycle_call(carrier->setup.ipa->cycle);
    ipae_start_watchdog(carrier, carrier->setup.ipa->config.watchdog);
    const bool same_server = carrier->server && ipa_same_server(carrier->server, call->server);
    carrier->reused = (carrier->tls || carrier->coap) && same_server;
    carrier->omit_sni = carrier->omit_sni && same_server;
    carrier->server = call->server;
    if (carrier->reused)
        return transport_of(carrier)->post(carrier);
    ipae_disconnect(carrier);
    return ADDRESSING;
}

static enum carrier_state begin_call(struct ipae_carrier *carrier)
{
    const struct ipa_call *call = ipa_cycle_call(carrier->setup.ipa->cycle);
    if (call && !call->pause)
        return send_call(carrier);
    ipae_disconnect(carrier);
    if (!call)
        return HANGING_UP;
    ipae_start_watchdog(carrier, call->pause);
    return PAUSING;
}

static enum carrier_state await_pause(struct ipae_carrier *carrier)
{
    return ipae_timer_expired(carrier->setup.timers, IPAE_WATCHDOG_TIMER) ? send_call(carrier) : PAUSING;
}

static enum carrier_state connect_to(struct ipae_carrier *carrier, const struct net_address *address)
{
    carrier->address = *address;
    carrier->address.port = ipa_port(carrier->setup.ipa, carrier->server);
    return CONNECTING;
}

static enum carrier_state find_address(struct ipae_carrier *carrier)
{
    const struct ipa_server *server = carrier->server;
    struct tls_options options;
    struct error error;
    if (!ipa_tls_options(carrier->setup.ipa, server, carrier->omit_sni, &options, &error))
        return ipae_fail(carrier, error.text);
    const struct net_address *known =
        server->address.ip_len
            ? &server->address
            : ipae_resolver_cached(carrier->setup.resolver, server->host, ipae_now(carrier->setup.timers));
    if (known)
        return connect_to(carrier, known);
    carrier->lookup = (struct ipae_lookup){
        .resolver = carrier->setup.resolver,
        .channel = &carrier->channel,
        .timers = carrier->setup.timers,
        .question.name = server->host,
    };
    return RESOLVING;
}

static enum carrier_state await_lookup(struct ipae_carrier *carrier)
{
    ipae_lookup_advance(&carrier->lookup);
    if (carrier->lookup.state == IPAE_LOOKUP_FAILED)
        return ipae_fail_in(carrier, IPA_STAGE_LOOK_UP, carrier->lookup.error.text);
    if (carrier->lookup.state == IPAE_LOOKUP_RESOLVED)
        return connect_to(carrier, &carrier->setup.resolver->entries->answer.addresses[0]);
    return RESOLVING;
}

static enum carrier_state open_channel(struct ipae_carrier *carrier)
{
    ipae_channel_open(&carrier->channel, transport_of(carrier)->protocol, &carrier->address);
    return OPENING;
}

static enum carrier_state await_channel(struct ipae_carrier *carrier)
{
    if (carrier->channel.state == IPAE_CHANNEL_OPENING)
        return OPENING;
    if (carrier->channel.state != IPAE_CHANNEL_OPEN)
        return ipae_fail_in(carrier, IPA_STAGE_CONNECTING, carrier->channel.error.text);
    return transport_of(carrier)->greet(carrier);
}

static enum carrier_state await_handshake(struct ipae_carrier *carrier)
{
    return transport_of(carrier)->await_handshake(carrier);
}

static enum carrier_state await_reply(struct ipae_carrier *carrier)
{
    return transport_of(carrier)->await_reply(carrier);
}

static enum carrier_state finish(struct ipae_carrier *carrier)
{
    ipae_timer_cancel(carrier->setup.timers, IPAE_WATCHDOG_TIMER);
    return DONE;
}

/* A step returns the next state; its own, to wait. */
static const struct {
    enum carrier_state (*step)(struct ipae_carrier *carrier);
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

static enum carrier_state time_out(struct ipae_carrier *carrier)
{
    if (carrier->state == HANDSHAKING)
        ipae_resolver_discard(carrier->setup.resolver, carrier->server->host);
    ipa_call_timed_out(carrier->setup.ipa, states[carrier->state].stage);
    ipae_disconnect(carrier);
    return BETWEEN_CALLS;
}

bool ipae_carrier_advance(struct ipae_carrier *carrier)
{
    /* A local call may have aborted the cycle. */
    if (carrier->state < HANGING_UP && !ipa_cycle_call(carrier->setup.ipa->cycle))
        carrier->state = BETWEEN_CALLS;
    while (carrier->state != DONE) {
        const enum carrier_state state = carrier->state;
        if (states[state].needs_closed_channel && carrier->channel.state != IPAE_CHANNEL_CLOSED)
            return false;
        carrier->state = states[state].step(carrier);
        if (carrier->state != state || state == BETWEEN_CALLS)
            continue;
        if (!states[state].waits_for_peer || !ipae_timer_expired(carrier->setup.timers, IPAE_WATCHDOG_TIMER))
            return false;
        carrier->state = time_out(carrier);
    }
    return true;
}

struct ipae_carrier *ipae_carrier_new(const struct ipae_carrier_setup *setup)
{
    struct ipae_carrier *carrier = mem_alloc(1, sizeof(*carrier));
    carrier->setup = *setup;
    if (ipa_cycle_call(setup->ipa->cycle))
        carrier->access = ipa_read_access(setup->ipa, &carrier->arena);
    carrier->channel.terminal = setup->terminal;
    carrier->channel.access = &carrier->access;
    return carrier;
}

void ipae_carrier_free(struct ipae_carrier *carrier)
{
    if (!carrier)
        return;
    tls_free(carrier->tls);
    ipa_coap_free(carrier->coap);
    http_reader_free(carrier->reader);
    buf_free(&carrier->plaintext);
    ipae_channel_release(&carrier->channel);
    arena_free(&carrier->arena);
    free(carrier);
}

struct ipae_channel *ipae_carrier_channel(struct ipae_carrier *carrier)
{
    return &carrier->channel;
}

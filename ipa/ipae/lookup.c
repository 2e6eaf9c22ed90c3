#include "ipa/ipae/lookup.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "ipa/connection.h"

static struct ipae_dns_entry *find_entry(const struct ipae_resolver *resolver, const char *name)
{
    struct ipae_dns_entry *entry = resolver->entries;
    while (entry && strcasecmp(entry->name, name) != 0)
        entry = entry->next;
    return entry;
}

/* Keeps at most `room` entries, and none for `name`. */
static void make_room(struct ipae_resolver *resolver, size_t room, const char *name)
{
    for (struct ipae_dns_entry **link = &resolver->entries; *link;) {
        struct ipae_dns_entry *entry = *link;
        if (room && strcasecmp(entry->name, name) != 0) {
            room--;
            link = &entry->next;
        } else {
            *link = entry->next;
            free(entry);
        }
    }
}

void ipae_resolver_release(struct ipae_resolver *resolver)
{
    make_room(resolver, 0, "");
}

const struct net_address *ipae_resolver_cached(const struct ipae_resolver *resolver, const char *name,
                                               millis now)
{
    const struct ipae_dns_entry *entry = find_entry(resolver, name);
    return entry && entry->answer.count && now < entry->expires ? &entry->answer.addresses[0] : NULL;
}

void ipae_resolver_discard(struct ipae_resolver *resolver, const char *name)
{
    struct ipae_dns_entry *entry = find_entry(resolver, name);
    if (!entry || !entry->answer.count)
        return;
    struct dns_answer *answer = &entry->answer;
    answer->count--;
    memmove(answer->addresses, answer->addresses + 1, answer->count * sizeof(answer->addresses[0]));
}

static const struct trace *trace_of(const struct ipae_lookup *lookup)
{
    return lookup->channel->terminal->trace;
}

static void hang_up(struct ipae_lookup *lookup)
{
    ipae_timer_cancel(lookup->timers, IPAE_DATAGRAM_TIMER);
    ipae_channel_close(lookup->channel);
}

static enum ipae_lookup_state fail(struct ipae_lookup *lookup, const char *cause)
{
    error_format(&lookup->error, "DNS look-up of %s: %s", lookup->question.name, cause);
    hang_up(lookup);
    return IPAE_LOOKUP_FAILED;
}

/* `cause` says why the terminal's servers are not to be had, if they are not. */
static enum ipae_lookup_state choose_servers(struct ipae_lookup *lookup, const char *cause)
{
    const struct ipae_resolver *resolver = lookup->resolver;
    lookup->servers = resolver->servers;
    if (!lookup->servers.count && resolver->fallback.ip_len)
        lookup->servers.addresses[lookup->servers.count++] = resolver->fallback;
    if (!lookup->servers.count)
        return fail(lookup, cause);
    hang_up(lookup);
    return IPAE_LOOKUP_CONNECTING;
}

static enum ipae_lookup_state start(struct ipae_lookup *lookup)
{
    const struct ipae_terminal *terminal = lookup->channel->terminal;
    const enum dns_preference preference = lookup->resolver->preference;
    lookup->question.type =
        preference == DNS_PREFER_IPV6 || preference == DNS_IPV6_ONLY ? DNS_TYPE_AAAA : DNS_TYPE_A;
    if (!ipae_terminal_can(terminal, TOOLKIT_CAN_UDP_CLIENT))
        return fail(lookup, "the terminal profile does not offer UDP in client mode");
    if (lookup->resolver->servers.count || !ipae_terminal_can(terminal, TOOLKIT_CAN_DNS_SERVER_REQUEST))
        return choose_servers(lookup, "the terminal cannot name a DNS server, and none is configured");
    ipae_channel_ask_dns_servers(lookup->channel);
    return IPAE_LOOKUP_ASKING_TERMINAL;
}

static enum ipae_lookup_state await_servers(struct ipae_lookup *lookup)
{
    const struct ipae_channel *channel = lookup->channel;
    if (channel->state == IPAE_CHANNEL_OPENING)
        return IPAE_LOOKUP_ASKING_TERMINAL;
    if (channel->no_service)
        return fail(lookup, channel->error.text);
    lookup->resolver->servers = channel->dns_servers;
    return choose_servers(lookup, channel->state == IPAE_CHANNEL_BROKEN
                                      ? channel->error.text
                                      : "the terminal names no DNS server, and none is configured");
}

static enum ipae_lookup_state next_server(struct ipae_lookup *lookup, const char *cause)
{
    if (lookup->channel->no_service)
        return fail(lookup, cause);
    if (++lookup->server == lookup->servers.count) {
        /* The network may have others by the next time. */
        lookup->resolver->servers.count = 0;
        return fail(lookup, cause);
    }
    hang_up(lookup);
    return IPAE_LOOKUP_CONNECTING;
}

static enum ipae_lookup_state connect_to_server(struct ipae_lookup *lookup)
{
    ipae_channel_open(lookup->channel, TOOLKIT_UDP_CLIENT, &lookup->servers.addresses[lookup->server]);
    return IPAE_LOOKUP_OPENING;
}

static enum ipae_lookup_state send_query(struct ipae_lookup *lookup)
{
    struct buf query = {0};
    struct error error;
    if (!dns_write_query(&query, &lookup->question, &error)) {
        buf_free(&query);
        return fail(lookup, error.text);
    }
    char text[IPAE_NAME_SIZE + 8];
    (void)snprintf(text, sizeof(text), "%s %s", lookup->question.name,
                   lookup->question.type == DNS_TYPE_A ? "A" : "AAAA");
    ipae_channel_send(lookup->channel, buf_bytes(&query));
    if (lookup->channel->state == IPAE_CHANNEL_OPEN)
        ipa_trace_dns(trace_of(lookup), true, text, buf_bytes(&query));
    buf_free(&query);
    lookup->attempts++;
    ipae_timer_set(lookup->timers, IPAE_DATAGRAM_TIMER, ipae_now(lookup->timers) + IPAE_DNS_TIMEOUT);
    return lookup->channel->state == IPAE_CHANNEL_OPEN ? IPAE_LOOKUP_WAITING
                                                       : next_server(lookup, lookup->channel->error.text);
}

static enum ipae_lookup_state ask_anew(struct ipae_lookup *lookup)
{
    lookup->question.id = (uint16_t)rng_next(lookup->resolver->rng);
    lookup->attempts = 0;
    error_format(&lookup->error, "no answer to %d queries", IPAE_DNS_ATTEMPTS);
    return send_query(lookup);
}

static enum ipae_lookup_state await_channel(struct ipae_lookup *lookup)
{
    if (lookup->channel->state == IPAE_CHANNEL_OPENING)
        return IPAE_LOOKUP_OPENING;
    return lookup->channel->state == IPAE_CHANNEL_OPEN ? ask_anew(lookup)
                                                       : next_server(lookup, lookup->channel->error.text);
}

static enum ipae_lookup_state resolved(struct ipae_lookup *lookup, const struct dns_answer *answer)
{
    struct ipae_resolver *resolver = lookup->resolver;
    const millis ttl = SECONDS(answer->ttl);
    const size_t size = strlen(lookup->question.name) + 1;
    struct ipae_dns_entry *entry = mem_alloc(1, sizeof(*entry) + size);
    memcpy(entry->name, lookup->question.name, size);
    entry->answer = *answer;
    entry->expires = ipae_now(lookup->timers) + (ttl < IPAE_DNS_LONGEST_TTL ? ttl : IPAE_DNS_LONGEST_TTL);
    make_room(resolver, IPAE_DNS_NAMES - 1, entry->name);
    entry->next = resolver->entries;
    resolver->entries = entry;
    hang_up(lookup);
    return IPAE_LOOKUP_RESOLVED;
}

static enum ipae_lookup_state read_answer(struct ipae_lookup *lookup, struct bytes datagram)
{
    struct dns_answer answer = {0};
    struct error text;
    const enum dns_outcome outcome = dns_read_answer(datagram, &lookup->question, &answer, &text);
    if (outcome == DNS_RESOLVED)
        error_format(&text, "%s, TTL %u s", net_address_format(&answer.addresses[0]).text, answer.ttl);
    ipa_trace_dns(trace_of(lookup), false, text.text, datagram);
    if (outcome == DNS_RESOLVED)
        return resolved(lookup, &answer);
    if (outcome == DNS_MALFORMED)
        error_format(&lookup->error, "the answer is unreadable: %s", text.text);
    if (outcome != DNS_NO_ADDRESS)
        return IPAE_LOOKUP_WAITING;
    const bool asked_for_ipv4 = lookup->question.type == DNS_TYPE_A;
    if (answer.rcode == DNS_NOERROR &&
        lookup->resolver->preference == (asked_for_ipv4 ? DNS_PREFER_IPV4 : DNS_PREFER_IPV6)) {
        lookup->question.type = asked_for_ipv4 ? DNS_TYPE_AAAA : DNS_TYPE_A;
        return ask_anew(lookup);
    }
    const bool is_final = answer.rcode == DNS_NOERROR || answer.rcode == DNS_NXDOMAIN;
    return is_final ? fail(lookup, text.text) : next_server(lookup, text.text);
}

static enum ipae_lookup_state await_answer(struct ipae_lookup *lookup)
{
    struct buf datagram = {0};
    const enum ipae_lookup_state next = ipae_channel_take(lookup->channel, &datagram)
                                            ? read_answer(lookup, buf_bytes(&datagram))
                                            : IPAE_LOOKUP_WAITING;
    buf_free(&datagram);
    if (next != IPAE_LOOKUP_WAITING)
        return next;
    if (lookup->channel->state != IPAE_CHANNEL_OPEN)
        return next_server(lookup, lookup->channel->error.text);
    if (!ipae_timer_expired(lookup->timers, IPAE_DATAGRAM_TIMER))
        return IPAE_LOOKUP_WAITING;
    const struct error cause = lookup->error;
    return lookup->attempts < IPAE_DNS_ATTEMPTS ? send_query(lookup) : next_server(lookup, cause.text);
}

/* A step returns the next state; its own, to wait. */
static const struct {
    enum ipae_lookup_state (*step)(struct ipae_lookup *lookup);
    bool needs_closed_channel;
} states[] = {
    [IPAE_LOOKUP_STARTING] = {start, true},
    [IPAE_LOOKUP_ASKING_TERMINAL] = {await_servers, false},
    [IPAE_LOOKUP_CONNECTING] = {connect_to_server, true},
    [IPAE_LOOKUP_OPENING] = {await_channel, false},
    [IPAE_LOOKUP_WAITING] = {await_answer, false},
    [IPAE_LOOKUP_RESOLVED] = {NULL, false},
    [IPAE_LOOKUP_FAILED] = {NULL, false},
};

void ipae_lookup_advance(struct ipae_lookup *lookup)
{
    for (;;) {
        const enum ipae_lookup_state state = lookup->state;
        if (!states[state].step ||
            (states[state].needs_closed_channel && lookup->channel->state != IPAE_CHANNEL_CLOSED))
            return;
        lookup->state = states[state].step(lookup);
        if (lookup->state == state)
            return;
    }
}

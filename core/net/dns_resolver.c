#include "core/net/dns_resolver.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "core/net/dns_private.h"
#include "core/net/socket.h"

#define LONGEST_TTL DAYS(7) /* RFC 8767 4 */
#define MOST_KEPT 256

struct dns_resolver {
    struct dns_resolver_options options;
    struct clock *clock;
    struct map kept; /* by name */
    LIST_HEAD(, dns_lookup) lookups;
};

struct kept_answer {
    struct dns_answer answer;
    millis expires;
};

/* Each has a socket of its own, and so a port that a forger must guess (RFC 5452 9.2). */
struct dns_lookup {
    struct dns_resolver *resolver;
    LIST_ENTRY(dns_lookup) link;
    struct dns_name name;
    struct dns_question question;
    struct udp_socket *udp; /* NULL until it starts */
    struct timer timer;
    unsigned attempts;
    struct error silence; /* why it fails if no usable answer comes */
    dns_lookup_done *done;
    void *context;
};

static const struct {
    enum dns_type first, last;
} orders[] = {
    [DNS_PREFER_IPV4] = {DNS_TYPE_A, DNS_TYPE_AAAA},
    [DNS_PREFER_IPV6] = {DNS_TYPE_AAAA, DNS_TYPE_A},
    [DNS_IPV4_ONLY] = {DNS_TYPE_A, DNS_TYPE_A},
    [DNS_IPV6_ONLY] = {DNS_TYPE_AAAA, DNS_TYPE_AAAA},
};

void dns_lookup_cancel(struct dns_lookup *lookup)
{
    if (!lookup)
        return;
    udp_close(lookup->udp);
    timer_stop(&lookup->timer);
    LIST_REMOVE(lookup, link);
    free(lookup);
}

static void conclude(struct dns_lookup *lookup, const struct dns_answer *answer, const struct error *error)
{
    dns_lookup_done *done = lookup->done;
    void *context = lookup->context;
    dns_lookup_cancel(lookup);
    done(context, answer, error);
}

static void fail(void *context, const struct error *cause)
{
    struct dns_lookup *lookup = context;
    struct error error = *cause;
    error_prefix(&error, "DNS look-up of %s", lookup->name.text);
    conclude(lookup, NULL, &error);
}

static void observe(const struct dns_lookup *lookup, bool outward, const char *text, struct bytes message)
{
    const struct dns_resolver_options *options = &lookup->resolver->options;
    if (options->observe)
        options->observe(options->context, outward, text, message);
}

static void send_query(struct dns_lookup *lookup)
{
    struct buf query = {0};
    struct error text;
    if (dns_write_query(&query, &lookup->question, &text) &&
        udp_send(lookup->udp, buf_bytes(&query), NULL, &text)) {
        error_format(&text, "%s %s", lookup->name.text, lookup->question.type == DNS_TYPE_A ? "A" : "AAAA");
        observe(lookup, true, text.text, buf_bytes(&query));
        lookup->attempts++;
        timer_start(&lookup->timer, lookup->resolver->options.timeout);
    } else {
        fail(lookup, &text);
    }
    buf_free(&query);
}

static void ask(struct dns_lookup *lookup, enum dns_type type)
{
    struct dns_resolver_options *options = &lookup->resolver->options;
    lookup->question = (struct dns_question){(uint16_t)rng_next(&options->rng), lookup->name.text, type};
    lookup->attempts = 0;
    error_format(&lookup->silence, "no answer to %u %s", options->attempts,
                 options->attempts == 1 ? "query" : "queries");
    send_query(lookup);
}

static void keep(struct dns_resolver *resolver, const struct dns_name *name, const struct dns_answer *answer)
{
    const millis ttl = SECONDS(answer->ttl);
    struct kept_answer *kept = mem_alloc(1, sizeof(*kept));
    *kept = (struct kept_answer){*answer, resolver->clock->now + (ttl < LONGEST_TTL ? ttl : LONGEST_TTL)};
    free(map_remove(&resolver->kept, bytes_of_text(name->text)));
    if (resolver->kept.count >= MOST_KEPT)
        map_free(&resolver->kept, free);
    map_put(&resolver->kept, bytes_of_text(name->text), kept);
}

static void on_datagram(void *context, struct bytes datagram,
                        __attribute__((unused)) const struct net_address *from)
{
    struct dns_lookup *lookup = context;
    const enum dns_type last = orders[lookup->resolver->options.preference].last;
    struct dns_answer answer = {0};
    struct error text;
    const enum dns_outcome outcome = dns_read_answer(datagram, &lookup->question, &answer, &text);
    if (outcome == DNS_RESOLVED)
        error_format(&text, "%s, TTL %u s", net_address_format(&answer.addresses[0]).text, answer.ttl);
    observe(lookup, false, text.text, datagram);
    if (outcome == DNS_RESOLVED) {
        keep(lookup->resolver, &lookup->name, &answer);
        conclude(lookup, &answer, NULL);
    } else if (outcome == DNS_MALFORMED) {
        error_format(&lookup->silence, "the answer is unreadable: %s", text.text);
    } else if (outcome == DNS_NO_ADDRESS && answer.rcode == DNS_NOERROR && lookup->question.type != last) {
        ask(lookup, last);
    } else if (outcome == DNS_NO_ADDRESS) {
        fail(lookup, &text);
    }
}

static void start(struct dns_lookup *lookup)
{
    static const struct udp_events events = {on_datagram, fail};
    const struct dns_resolver *resolver = lookup->resolver;
    const struct kept_answer *kept = map_get(&resolver->kept, bytes_of_text(lookup->name.text));
    struct error error;
    if (kept && kept->answer.count && resolver->clock->now < kept->expires) {
        struct dns_answer answer = kept->answer;
        answer.ttl = (uint32_t)((kept->expires - resolver->clock->now) / SECONDS(1));
        conclude(lookup, &answer, NULL);
        return;
    }
    lookup->udp = udp_connect(resolver->options.loop, &resolver->options.server, &events, lookup, &error);
    if (lookup->udp)
        ask(lookup, orders[resolver->options.preference].first);
    else
        fail(lookup, &error);
}

static void on_timer(void *context)
{
    struct dns_lookup *lookup = context;
    if (!lookup->udp)
        start(lookup);
    else if (lookup->attempts < lookup->resolver->options.attempts)
        send_query(lookup);
    else
        fail(lookup, &lookup->silence);
}

struct dns_lookup *dns_resolve(struct dns_resolver *resolver, const char *name, dns_lookup_done *done,
                               void *context, struct error *error)
{
    struct dns_name parsed;
    if (!dns_name_parse(name, &parsed, error))
        return NULL;
    struct dns_lookup *lookup = mem_alloc(1, sizeof(*lookup));
    *lookup = (struct dns_lookup){.resolver = resolver, .name = parsed, .done = done, .context = context};
    LIST_INSERT_HEAD(&resolver->lookups, lookup, link);
    timer_init(&lookup->timer, resolver->clock, on_timer, lookup);
    timer_start(&lookup->timer, 0);
    return lookup;
}

void dns_resolver_discard(struct dns_resolver *resolver, const char *name)
{
    struct dns_name parsed;
    struct kept_answer *kept =
        dns_name_parse(name, &parsed, NULL) ? map_get(&resolver->kept, bytes_of_text(parsed.text)) : NULL;
    if (!kept || !kept->answer.count)
        return;
    struct dns_answer *answer = &kept->answer;
    answer->count--;
    memmove(answer->addresses, answer->addresses + 1, answer->count * sizeof(answer->addresses[0]));
}

static bool check_options(const struct dns_resolver_options *options, struct error *error)
{
    if (!options->loop || !options->server.ip_len || !options->server.port)
        return error_set(error, "a resolver needs a loop, and a server's address and port");
    if (options->timeout < 0)
        return error_set(error, "a resolver's time-out cannot be negative");
    return (size_t)options->preference < ARRAY_LEN(orders) ||
           error_set(error, "a resolver has no preference %u", options->preference);
}

struct dns_resolver *dns_resolver_new(const struct dns_resolver_options *options, struct error *error)
{
    if (!check_options(options, error))
        return NULL;
    struct dns_resolver *resolver = mem_alloc(1, sizeof(*resolver));
    resolver->options = *options;
    resolver->options.timeout = options->timeout ? options->timeout : SECONDS(5);
    resolver->options.attempts = options->attempts ? options->attempts : 3;
    resolver->clock = loop_clock(options->loop);
    return resolver;
}

void dns_resolver_free(struct dns_resolver *resolver)
{
    if (!resolver)
        return;
    for (struct dns_lookup *lookup = LIST_FIRST(&resolver->lookups), *next = NULL; lookup; lookup = next) {
        next = LIST_NEXT(lookup, link);
        dns_lookup_cancel(lookup);
    }
    map_free(&resolver->kept, free);
    free(resolver);
}

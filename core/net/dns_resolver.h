/* A stub resolver on the loop (RFC 1035 7): it asks one server over UDP, and keeps answers for their TTL. */
#pragma once

#include "core/net/dns.h"
#include "core/net/loop.h"

/* The second kind of address is asked for only if the name has none of the first. */
enum dns_preference {
    DNS_PREFER_IPV4,
    DNS_PREFER_IPV6,
    DNS_IPV4_ONLY,
    DNS_IPV6_ONLY,
};

/* 0 stands for the default. The loop must outlive the resolver. */
struct dns_resolver_options {
    struct loop *loop;
    struct net_address server; /* with its port */
    enum dns_preference preference;
    struct rng rng;   /* for the queries' ids */
    millis timeout;   /* 5 s on the loop's clock for each query */
    uint8_t attempts; /* 3 queries for each kind of address */
    /* Optional: each query and each answer, with a line that describes it. It may not use the resolver. */
    void (*observe)(void *context, bool outward, const char *text, struct bytes message);
    void *context;
};

MUST_CHECK struct dns_resolver *dns_resolver_new(const struct dns_resolver_options *options,
                                                 struct error *error);
/* Cancels its look-ups. Accepts NULL. */
void dns_resolver_free(struct dns_resolver *resolver);

/* Gets an answer with at least one address, or else NULL and the error. It may make any call here. */
typedef void dns_lookup_done(void *context, const struct dns_answer *answer, const struct error *error);

/* NULL if `name` is not a host name. `done` is called once, from the loop, also for an answer that was kept;
 * the look-up is gone by then. */
MUST_CHECK struct dns_lookup *dns_resolve(struct dns_resolver *resolver, const char *name,
                                          dns_lookup_done *done, void *context, struct error *error);
/* `done` is not called. Accepts NULL. */
void dns_lookup_cancel(struct dns_lookup *lookup);

/* Nobody was found at the name's first address: later answers begin with its next, and after the last the
 * server is asked again. */
void dns_resolver_discard(struct dns_resolver *resolver, const char *name);

/* Finding a server's address: a stub resolver (RFC 1035) over a UDP channel. */
#pragma once

#include "ipa/ipae/channel.h"
#include "ipa/ipae/timers.h"

#define IPAE_DNS_TIMEOUT SECONDS(5)
#define IPAE_DNS_LONGEST_TTL DAYS(7) /* RFC 8767 4 */

enum {
    IPAE_DNS_ATTEMPTS = 3, /* for each server */
    IPAE_NAME_SIZE = 254,
    IPAE_DNS_NAMES = 8, /* that are kept; the one looked up longest ago goes first */
};

struct ipae_dns_entry {
    struct ipae_dns_entry *next;
    struct dns_answer answer;
    millis expires;
    char name[];
};

/* What is kept between polls. Starts with the first three set. */
struct ipae_resolver {
    struct net_address fallback; /* `ip_len` is 0 for none */
    enum dns_preference preference;
    struct rng *rng;
    struct ipae_dns_servers servers; /* as the terminal named them */
    struct ipae_dns_entry *entries;  /* the latest first */
};

void ipae_resolver_release(struct ipae_resolver *resolver);
/* The address to try for that name, if a look-up has given one that is still good. */
const struct net_address *ipae_resolver_cached(const struct ipae_resolver *resolver, const char *name,
                                               millis now);
/* Nobody was found at the name's address: go on to its next, and after the last ask again. */
void ipae_resolver_discard(struct ipae_resolver *resolver, const char *name);

enum ipae_lookup_state {
    IPAE_LOOKUP_STARTING,
    IPAE_LOOKUP_ASKING_TERMINAL,
    IPAE_LOOKUP_CONNECTING,
    IPAE_LOOKUP_OPENING,
    IPAE_LOOKUP_WAITING,
    IPAE_LOOKUP_RESOLVED, /* the resolver's first entry holds the addresses, even with a TTL of 0 */
    IPAE_LOOKUP_FAILED,   /* see `error` */
};

/* Starts with the first three and the question's name set. It owns no memory. */
struct ipae_lookup {
    struct ipae_resolver *resolver;
    struct ipae_channel *channel;
    struct ipae_timers *timers;
    struct dns_question question;

    enum ipae_lookup_state state;
    struct error error;
    struct ipae_dns_servers servers;
    size_t server;
    unsigned attempts;
};

/* Goes as far as it can without the terminal. By the last two states it has asked the channel to close. */
void ipae_lookup_advance(struct ipae_lookup *lookup);

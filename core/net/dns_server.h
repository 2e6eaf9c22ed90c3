/* The lab's resolver: it answers over UDP from a table, says NXDOMAIN to all else, and asks nobody. */
#pragma once

#include "core/net/dns.h"
#include "core/net/loop.h"

/* `at` must be on loopback. Port 0 picks a free one. */
MUST_CHECK struct dns_server *dns_server_new(struct loop *loop, const struct net_address *at,
                                             struct error *error);
struct net_address dns_server_address(const struct dns_server *server);
/* Not from the hook. Accepts NULL. */
void dns_server_free(struct dns_server *server);

/* A name, in any case, has one IPv4 and one IPv6 address at most; this sets the one of that kind. The port
 * is ignored, and `ttl` is in seconds. */
MUST_CHECK bool dns_server_set(struct dns_server *server, const char *name, const struct net_address *address,
                               uint32_t ttl, struct error *error);
void dns_server_remove(struct dns_server *server, const char *name);

/* {0} answers from the table. */
struct dns_fault {
    bool drop;
    enum dns_rcode rcode;
};

/* `hook` is asked about each well-formed query, whose name is in lower case and whose type may be any.
 * NULL removes it. */
void dns_server_set_hook(struct dns_server *server,
                         struct dns_fault (*hook)(void *context, const struct dns_question *question),
                         void *context);

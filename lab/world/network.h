/* The network as simulated devices see it: a resolver, and the hosts that have been added, at addresses
 * from the documentation ranges. Those map to real sockets; anything else is unreachable. So a device
 * contacts nobody whom the user did not name, and a trace shows no chance port. */
#pragma once

#include "core/net/net.h"

#define NETWORK_DEFAULT_DNS_TTL MINUTES(5)

struct network_options {
    struct loop *loop;
    millis dns_ttl;
    bool ipv6; /* resolver and hosts have IPv6 addresses only */
};

MUST_CHECK struct network *network_new(const struct network_options *options, struct error *error);
/* After the devices on it. Accepts NULL. */
void network_free(struct network *network);

/* `host` (a name or an IP address) and `port` (0 for any) are what a device dials; `real` is where that
 * leads. The first that fits counts. */
MUST_CHECK bool network_add_host(struct network *network, const char *host, uint16_t port,
                                 const struct net_address *real, enum party party, struct error *error);

/* The resolver as devices dial it. */
struct net_address network_resolver(const struct network *network);
struct dns_server *network_dns_server(const struct network *network);
/* For the lab's own servers, when they call each other: they find the hosts by name, and nothing else. */
struct http_router network_router(struct network *network);
/* Where an address that a device dials leads, and who is there. */
MUST_CHECK bool network_route(const struct network *network, const struct net_address *dialled,
                              struct net_address *real, enum party *party, struct error *error);

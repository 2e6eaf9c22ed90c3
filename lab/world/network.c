#include "lab/world/network.h"

#include <stdlib.h>
#include <string.h>

/* The last byte of each address. */
enum {
    FIRST_HOST = 10,
    RESOLVER = 53
};

struct route {
    char *host;
    struct net_address dialled;
    struct net_address real;
    enum party party;
};

struct network {
    struct network_options options;
    struct dns_server *dns;
    struct route *routes;
    size_t route_count;
    uint8_t next_host;
};

/* 192.0.2.0/24 (RFC 5737) or 2001:db8::/32 (RFC 3849). */
static struct net_address documentation_address(const struct network *network, uint8_t number, uint16_t port)
{
    if (network->options.ipv6)
        return (struct net_address){{0x20, 0x01, 0x0D, 0xB8, [15] = number}, 16, port};
    return (struct net_address){{192, 0, 2, number}, 4, port};
}

static void add_route(struct network *network, const char *host, struct net_address dialled,
                      struct net_address real, enum party party)
{
    network->routes = mem_resize(network->routes, network->route_count + 1, sizeof(struct route));
    network->routes[network->route_count++] = (struct route){mem_strdup(host), dialled, real, party};
}

struct network *network_new(const struct network_options *options, struct error *error)
{
    const struct net_address at = net_loopback(0);
    struct dns_server *dns = dns_server_new(options->loop, &at, error);
    if (!dns) {
        error_prefix(error, "the lab's resolver");
        return NULL;
    }
    struct network *network = mem_alloc(1, sizeof(*network));
    *network = (struct network){.options = *options, .dns = dns, .next_host = FIRST_HOST};
    add_route(network, "", network_resolver(network), dns_server_address(dns), PARTY_DNS);
    return network;
}

void network_free(struct network *network)
{
    if (!network)
        return;
    dns_server_free(network->dns);
    for (size_t i = 0; i < network->route_count; i++)
        free(network->routes[i].host);
    free(network->routes);
    free(network);
}

static bool address_for_name(struct network *network, const char *name, struct net_address *address,
                             struct error *error)
{
    for (size_t i = 1; i < network->route_count; i++) {
        if (strcasecmp(network->routes[i].host, name) == 0) {
            *address = network->routes[i].dialled;
            return true;
        }
    }
    if (network->next_host == RESOLVER)
        return error_set(error, "%s: the lab's network has room for %d hosts", name, RESOLVER - FIRST_HOST);
    *address = documentation_address(network, network->next_host++, 0);
    const millis seconds = network->options.dns_ttl / SECONDS(1);
    return dns_server_set(network->dns, name, address, seconds < INT32_MAX ? (uint32_t)seconds : INT32_MAX,
                          error);
}

bool network_add_host(struct network *network, const char *host, uint16_t port,
                      const struct net_address *real, enum party party, struct error *error)
{
    struct net_address dialled;
    if (!net_address_parse(host, port, &dialled, NULL) && !address_for_name(network, host, &dialled, error))
        return false;
    dialled.port = port;
    add_route(network, host, dialled, *real, party);
    tap_note_route(network->options.loop, real, &dialled, TAP_SERVER);
    return true;
}

struct net_address network_resolver(const struct network *network)
{
    return documentation_address(network, RESOLVER, DNS_PORT);
}

struct dns_server *network_dns_server(const struct network *network)
{
    return network->dns;
}

bool network_route(const struct network *network, const struct net_address *dialled, struct net_address *real,
                   enum party *party, struct error *error)
{
    for (size_t i = 0; i < network->route_count; i++) {
        struct net_address known = network->routes[i].dialled;
        known.port = known.port ? known.port : dialled->port;
        if (net_address_equal(&known, dialled)) {
            *real = network->routes[i].real;
            *party = network->routes[i].party;
            tap_note_route(network->options.loop, real, dialled, TAP_DEVICE);
            return true;
        }
    }
    return error_set(error, "%s is neither the lab's nor a server that you named",
                     net_address_format(dialled).text);
}

static void connect_by_name(void *context, struct http_dial *dial)
{
    const struct network *network = context;
    for (size_t i = 1; i < network->route_count; i++) {
        const struct route *route = &network->routes[i];
        if (strcasecmp(route->host, dial->host) == 0 &&
            (route->dialled.port == 0 || route->dialled.port == dial->port)) {
            struct net_address dialled = route->dialled;
            dialled.port = dial->port;
            tap_note_route(network->options.loop, &route->real, &dialled, TAP_SERVER);
            http_dial_accept(dial, &route->real);
            return;
        }
    }
    struct error why;
    error_format(&why, "%s:%u is neither the lab's nor a server that you named", dial->host, dial->port);
    http_dial_refuse(dial, why.text);
}

struct http_router network_router(struct network *network)
{
    return (struct http_router){connect_by_name, network};
}

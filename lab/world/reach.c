#include "lab/world/reach.h"

#include <netdb.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

#include "core/wire/wire.h"

enum {
    HTTPS_PORT = 443
};

const char *reach_host_of(struct arena *arena, const char *authority)
{
    if (authority[0] == '[')
        return arena_text(arena, bytes_slice(bytes_of_text(authority), 1, strcspn(authority + 1, "]")));
    const bool has_port = strchr(authority, ':') == strrchr(authority, ':');
    return arena_text(
        arena, bytes_slice(bytes_of_text(authority), 0, has_port ? strcspn(authority, ":") : SIZE_MAX));
}

uint16_t reach_port_of(const char *authority)
{
    if (!activation_code_is_address(bytes_of_text(authority)))
        return 0;
    const char *colon = strchr(authority + (authority[0] == '[' ? strcspn(authority, "]") : 0), ':');
    return (uint16_t)(colon ? strtoul(colon + 1, NULL, 10) : HTTPS_PORT);
}

/* IPv4 first: a server on "localhost" rarely listens on ::1 alone. */
bool reach_look_up(const char *host, uint16_t port, struct net_address *address, struct error *error)
{
    struct addrinfo *list = NULL;
    const int status = getaddrinfo(host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &list);
    if (status != 0)
        return error_set(error, "cannot look up %s: %s", host, gai_strerror(status));
    bool found = false;
    *address = (struct net_address){0};
    for (const struct addrinfo *entry = list; entry && address->ip_len != sizeof(struct in_addr);
         entry = entry->ai_next) {
        const struct sockaddr_in *v4 = (const void *)entry->ai_addr;
        const struct sockaddr_in6 *v6 = (const void *)entry->ai_addr;
        if (entry->ai_family == AF_INET)
            found = net_address_from_ip((struct bytes){(const uint8_t *)&v4->sin_addr, sizeof(v4->sin_addr)},
                                        port, address);
        else if (entry->ai_family == AF_INET6 && !found)
            found = net_address_from_ip(BYTES_OF(v6->sin6_addr.s6_addr), port, address);
    }
    freeaddrinfo(list);
    return found || error_set(error, "%s has no IP address", host);
}

static bool read_server(struct arena *arena, const char *text, struct reach_server *server,
                        struct error *error)
{
    const char *dialled = arena_text(arena, bytes_slice(bytes_of_text(text), 0, strcspn(text, "=")));
    const char *real = strchr(text, '=') ? strchr(text, '=') + 1 : dialled;
    *server = (struct reach_server){.host = reach_host_of(arena, dialled), .port = reach_port_of(dialled)};
    if (!server->port || !reach_port_of(real))
        return error_set(error, "--reach takes HOST[:PORT] or HOST[:PORT]=ADDRESS:PORT, not \"%s\"", text);
    return reach_look_up(reach_host_of(arena, real), reach_port_of(real), &server->address, error) ||
           error_wrap(error, "--reach");
}

bool reach_parse(struct arena *arena, const char *const *texts, size_t count, struct reach_list *list,
                 struct error *error)
{
    struct reach_server *servers = ARENA_ARRAY(arena, struct reach_server, count);
    for (size_t i = 0; i < count; i++)
        if (!read_server(arena, texts[i], &servers[i], error))
            return false;
    *list = (struct reach_list){servers, count};
    return true;
}

bool reach_join(struct reach_list list, struct network *network, struct error *error)
{
    for (size_t i = 0; i < list.count; i++) {
        const struct reach_server *server = &list.servers[i];
        if (!network_add_host(network, server->host, server->port, &server->address, PARTY_SMDP, error))
            return error_wrap(error, "--reach");
    }
    return true;
}

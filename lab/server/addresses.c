#include "lab/server/addresses.h"

#include <string.h>

bool server_is_wildcard(const struct net_address *address)
{
    static const uint8_t unspecified[sizeof(address->ip)] = {0};
    return bytes_starts_with(BYTES_OF(unspecified), net_address_ip(address));
}

struct net_address server_reachable_at(struct net_address address)
{
    if (!server_is_wildcard(&address))
        return address;
    return address.ip_len == 4 ? net_loopback(address.port)
                               : (struct net_address){{[15] = 1}, address.ip_len, address.port};
}

struct net_address server_reachable(const struct http_server *listener)
{
    return server_reachable_at(http_server_address(listener));
}

const char *server_url(struct arena *arena, const char *scheme, const struct http_server *listener)
{
    const struct net_address address = server_reachable(listener);
    return arena_printf(arena, "%s://%s", scheme, net_address_format(&address).text);
}

const char *server_local_host(struct arena *arena, const struct net_address *address)
{
    struct net_address local = server_reachable_at(*address);
    local.port = 0;
    return arena_printf(arena, "%s", net_address_format(&local).text);
}

const char *server_authority(struct arena *arena, const char *host, uint16_t port)
{
    const char *bracketed = arena_printf(arena, strchr(host, ':') ? "[%s]" : "%s", host);
    return port == SERVER_HTTPS_PORT ? bracketed : arena_printf(arena, "%s:%u", bracketed, port);
}

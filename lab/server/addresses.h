/* From where a server listens to what its clients dial. Texts live in the arena. */
#pragma once

#include "core/net/net.h"

enum {
    SERVER_HTTPS_PORT = 443
};

bool server_is_wildcard(const struct net_address *address);
/* How this machine reaches the listener. */
struct net_address server_reachable(const struct http_server *listener);
struct net_address server_reachable_at(struct net_address address);
/* The same as a URL. */
const char *server_url(struct arena *arena, const char *scheme, const struct http_server *listener);
/* The IP address at which this machine reaches what listens on `address`, without brackets. */
const char *server_local_host(struct arena *arena, const struct net_address *address);
/* "host:port" or "[IPv6]:port", without the port if it is that of HTTPS. */
const char *server_authority(struct arena *arena, const char *host, uint16_t port);

/* An IP address and a port: a plain value. */
#pragma once

#include "core/base/base.h"

struct net_address {
    uint8_t ip[16];
    uint8_t ip_len; /* 4 or 16 */
    uint16_t port;
};

/* 127.0.0.1. */
struct net_address net_loopback(uint16_t port);
/* False unless `ip` is 4 or 16 bytes. */
MUST_CHECK bool net_address_from_ip(struct bytes ip, uint16_t port, struct net_address *address);
/* Points into `address`. */
struct bytes net_address_ip(const struct net_address *address);
bool net_address_equal(const struct net_address *a, const struct net_address *b);
/* 127.0.0.0/8 and ::1, and the former mapped into IPv6. */
bool net_address_is_loopback(const struct net_address *address);

/* "192.0.2.1", "192.0.2.1:443", "::1", "[::1]" or "[::1]:443". Names are not looked up. */
MUST_CHECK bool net_address_parse(const char *text, uint16_t default_port, struct net_address *address,
                                  struct error *error);

/* A value, so that printf("%s", net_address_format(&address).text) needs no buffer. */
struct net_address_text {
    char text[56];
};
/* "192.0.2.1:443" or "[::1]:443"; with port 0, just "192.0.2.1" or "::1". */
struct net_address_text net_address_format(const struct net_address *address);

#include "core/net/address.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct net_address net_loopback(uint16_t port)
{
    return (struct net_address){.ip = {127, 0, 0, 1}, .ip_len = 4, .port = port};
}

bool net_address_from_ip(struct bytes ip, uint16_t port, struct net_address *address)
{
    if (ip.len != 4 && ip.len != 16)
        return false;
    struct net_address made = {.ip_len = (uint8_t)ip.len, .port = port};
    memcpy(made.ip, ip.data, ip.len);
    *address = made;
    return true;
}

struct bytes net_address_ip(const struct net_address *address)
{
    return bytes_slice(BYTES_OF(address->ip), 0, address->ip_len);
}

bool net_address_equal(const struct net_address *a, const struct net_address *b)
{
    return a->port == b->port && bytes_equal(net_address_ip(a), net_address_ip(b));
}

bool net_address_is_loopback(const struct net_address *address)
{
    static const uint8_t own[16] = {[15] = 1};
    static const uint8_t mapped[13] = {[10] = 0xFF, 0xFF, 127};
    const struct bytes ip = net_address_ip(address);
    if (ip.len == 4)
        return ip.data[0] == 127;
    return bytes_equal(ip, BYTES_OF(own)) || bytes_starts_with(ip, BYTES_OF(mapped));
}

static bool parse_ip(int family, const char *text, size_t len, struct net_address *address)
{
    char terminated[INET6_ADDRSTRLEN] = {0};
    if (len >= sizeof(terminated))
        return false;
    memcpy(terminated, text, len);
    address->ip_len = family == AF_INET ? 4 : 16;
    return inet_pton(family, terminated, address->ip) == 1;
}

/* `rest` is what follows the address: nothing, or a colon and the port. */
static bool parse_port(const char *rest, uint16_t *port)
{
    if (!*rest)
        return true;
    const size_t digits = strspn(rest + 1, "0123456789");
    if (*rest != ':' || digits == 0 || rest[1 + digits])
        return false;
    const unsigned long value = strtoul(rest + 1, NULL, 10);
    *port = (uint16_t)value;
    return value <= UINT16_MAX;
}

bool net_address_parse(const char *text, uint16_t default_port, struct net_address *address,
                       struct error *error)
{
    struct net_address parsed = {.port = default_port};
    const char *rest = "";
    bool valid = false;
    if (*text == '[') {
        const char *end = strchr(text, ']');
        valid = end && parse_ip(AF_INET6, text + 1, (size_t)(end - text - 1), &parsed);
        rest = end ? end + 1 : rest;
    } else if (strchr(text, ':') != strrchr(text, ':')) {
        valid = parse_ip(AF_INET6, text, strlen(text), &parsed);
    } else {
        rest = strchrnul(text, ':');
        valid = parse_ip(AF_INET, text, (size_t)(rest - text), &parsed);
    }
    if (!valid)
        return error_set(error, "\"%s\" is not an IP address; write it like 127.0.0.1:8443 or [::1]:8443",
                         text);
    if (!parse_port(rest, &parsed.port))
        return error_set(error, "\"%s\" does not end in a colon and a port from 0 to 65535", text);
    *address = parsed;
    return true;
}

struct net_address_text net_address_format(const struct net_address *address)
{
    const bool v6 = address->ip_len == 16;
    char ip[INET6_ADDRSTRLEN] = "";
    (void)inet_ntop(v6 ? AF_INET6 : AF_INET, address->ip, ip, sizeof(ip));
    struct net_address_text out;
    if (address->port)
        (void)snprintf(out.text, sizeof(out.text), v6 ? "[%s]:%u" : "%s:%u", ip, address->port);
    else
        (void)snprintf(out.text, sizeof(out.text), "%s", ip);
    return out;
}

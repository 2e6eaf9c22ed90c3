#include "lab/reader/lookup.h"

#include <netdb.h>
#include <stdlib.h>
#include <string.h>

bool reader_look_up(const char *host, const char *port, struct net_address *address, struct error *error)
{
    const unsigned long number = strspn(port, "0123456789") == strlen(port) ? strtoul(port, NULL, 10) : 0;
    if (number == 0 || number > UINT16_MAX)
        return error_set(error, "the port must be from 1 to %d, not \"%s\"", UINT16_MAX, port);
    if (net_address_parse(host, (uint16_t)number, address, NULL))
        return address->port == number || error_set(error, "\"%s\" is followed by a second port", host);

    static const int families[] = {AF_INET, AF_INET6};
    int status = 0;
    for (size_t i = 0; i < ARRAY_LEN(families); i++) {
        struct addrinfo *found = NULL;
        char literal[NI_MAXHOST];
        status = getaddrinfo(host, NULL, &(struct addrinfo){.ai_family = families[i]}, &found);
        if (status != 0)
            continue;
        status =
            getnameinfo(found->ai_addr, found->ai_addrlen, literal, sizeof(literal), NULL, 0, NI_NUMERICHOST);
        freeaddrinfo(found);
        if (status == 0)
            return net_address_parse(literal, (uint16_t)number, address, error);
    }
    return error_set(error, "cannot look up %s: %s", host, gai_strerror(status));
}

#include "ipa/server.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DIGITS "0123456789"
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_." DIGITS

enum {
    HTTPS_PORT = 443,
    LONGEST_NAME = 253, /* RFC 1035 2.3.4 */
    LONGEST_QUOTE = 80,
};

const char *ipa_server_role(enum party party)
{
    if (party == PARTY_EIM)
        return "eIM";
    return party == PARTY_SMDS ? "SM-DS" : "SM-DP+";
}

static bool parse_literal(struct arena *arena, const char *text, struct ipa_server *server)
{
    if (!net_address_parse(text, HTTPS_PORT, &server->address, NULL))
        return false;
    struct net_address bare = server->address;
    bare.port = 0;
    server->host = arena_printf(arena, "%s", net_address_format(&bare).text);
    return true;
}

static bool parse_name(struct arena *arena, const char *text, struct ipa_server *server)
{
    size_t len = strspn(text, NAME_CHARACTERS);
    const char *rest = text + len;
    unsigned long port = HTTPS_PORT;
    if (*rest == ':' && strspn(rest + 1, DIGITS) == strlen(rest + 1))
        port = strtoul(rest + 1, NULL, 10);
    else if (*rest)
        return false;
    if (len && text[len - 1] == '.')
        len--;
    server->host = arena_text(arena, bytes_slice(bytes_of_text(text), 0, len));
    server->address = (struct net_address){.port = (uint16_t)port};
    return len > 0 && len <= LONGEST_NAME && port <= UINT16_MAX;
}

bool ipa_server_parse(struct arena *arena, enum party party, struct bytes address, struct ipa_server *server,
                      struct error *error)
{
    const char *text = arena_text(arena, address);
    *server = (struct ipa_server){.party = party};
    if (strlen(text) != address.len ||
        !(parse_literal(arena, text, server) || parse_name(arena, text, server)) ||
        server->address.port == 0) {
        struct buf quoted = {0};
        text_escape(&quoted, text_truncate(address, LONGEST_QUOTE));
        error_format(error, "the %s's address \"%s\" is not a host name or IP address with an optional port",
                     ipa_server_role(party), buf_text(&quoted));
        buf_free(&quoted);
        return false;
    }
    const char *host = strchr(server->host, ':') ? arena_printf(arena, "[%s]", server->host) : server->host;
    server->authority =
        server->address.port == HTTPS_PORT ? host : arena_printf(arena, "%s:%u", host, server->address.port);
    return true;
}

bool ipa_same_server(const struct ipa_server *a, const struct ipa_server *b)
{
    return a->party == b->party && strcasecmp(a->authority, b->authority) == 0 &&
           a->has_anchor == b->has_anchor && bytes_equal(a->anchor_key, b->anchor_key) &&
           bytes_equal(a->anchor_certificate, b->anchor_certificate);
}

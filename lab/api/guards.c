/* Who may call: Host and Origin keep other sites' pages out, and the token everybody else. */
#include <string.h>
#include <strings.h>

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "lab/api/call.h"

static bool is_own_address(const struct api *api, const struct net_address *address)
{
    static const uint8_t unspecified[sizeof(address->ip)] = {0};
    const struct bytes own = net_address_ip(&api->address);
    /* A page can have a name point here, but an address only ever means itself. */
    return net_address_is_loopback(address) || bytes_equal(own, net_address_ip(address)) ||
           bytes_starts_with(BYTES_OF(unspecified), own);
}

/* The port is not compared, since a tunnel or a container changes it. */
static bool is_own_host(struct api_call *call, const char *host)
{
    struct net_address address;
    if (net_address_parse(host, 0, &address, NULL))
        return is_own_address(call->api, &address);
    const size_t len = strcspn(host, ":");
    if (host[len] && host[len + 1 + strspn(host + len + 1, "0123456789")])
        return false;
    const char *name = arena_text(&call->arena, bytes_slice(bytes_of_text(host), 0, len));
    for (size_t i = 0; i < call->api->hosts.count; i++)
        if (strcasecmp(name, call->api->hosts.names[i]) == 0)
            return true;
    return strcasecmp(name, "localhost") == 0;
}

/* https is what a page has behind a proxy that ends TLS. */
static bool is_origin_of(const char *origin, const char *host)
{
    const size_t scheme = strncasecmp(origin, "http://", 7) == 0    ? 7
                          : strncasecmp(origin, "https://", 8) == 0 ? 8
                                                                    : 0;
    return scheme && strcasecmp(origin + scheme, host) == 0;
}

static size_t count_headers(struct http_headers headers, const char *name)
{
    size_t count = 0;
    for (size_t i = 0; i < headers.count; i++)
        count += strcasecmp(headers.items[i].name, name) == 0;
    return count;
}

bool api_check_site(struct api_call *call)
{
    const struct http_headers headers = call->request->headers;
    if (count_headers(headers, "Host") != 1 || count_headers(headers, "Origin") > 1)
        return api_fail(call, API_BAD_REQUEST, "a request has one Host header, and at most one Origin");
    const char *host = http_header_value(headers, "Host");
    const char *origin = http_header_value(headers, "Origin");
    if (!is_own_host(call, host))
        return api_fail(call, API_FORBIDDEN, "Host \"%s\" is not this server; serve --api-host adds a name",
                        host);
    return !origin || is_origin_of(origin, host) ||
           api_fail(call, API_FORBIDDEN, "Origin \"%s\" is another site", origin);
}

/* By their digests, so that the time taken tells neither content nor length. */
static bool same_secret(const char *a, const char *b)
{
    uint8_t digests[2][SHA256_DIGEST_LENGTH];
    return SHA256((const uint8_t *)a, strlen(a), digests[0]) &&
           SHA256((const uint8_t *)b, strlen(b), digests[1]) &&
           CRYPTO_memcmp(digests[0], digests[1], SHA256_DIGEST_LENGTH) == 0;
}

bool api_check_token(struct api_call *call)
{
    static const char scheme[] = "Bearer ";
    const char *value = http_header_value(call->request->headers, "Authorization");
    const char *token =
        value && strncasecmp(value, scheme, strlen(scheme)) == 0 ? value + strlen(scheme) : NULL;
    if (token && same_secret(token + strspn(token, " "), call->api->token))
        return true;
    /* RFC 6750 3. */
    call->header =
        (struct http_header){"WWW-Authenticate", token ? "Bearer realm=\"eimlab\", error=\"invalid_token\""
                                                       : "Bearer realm=\"eimlab\""};
    return api_fail(call, API_UNAUTHORIZED, "%s",
                    token ? "the token is not this server's"
                          : "send the header \"Authorization: Bearer TOKEN\"");
}

/* HTTP/1.1 headers (RFC 9110 5), and writing a request (RFC 9112). No I/O. */
#pragma once

#include "core/base/base.h"

struct http_header {
    const char *name;
    const char *value;
};

struct http_headers {
    const struct http_header *items;
    size_t count;
};

/* HTTP_HEADERS({"Accept", "text/plain"}, ...): lives until the end of the enclosing block. */
#define HTTP_HEADERS(...)                                                                                    \
    ((struct http_headers){(const struct http_header[]){__VA_ARGS__},                                        \
                           sizeof((const struct http_header[]){__VA_ARGS__}) / sizeof(struct http_header)})

/* The first value under that name, in any case; or NULL. */
const char *http_header_value(struct http_headers headers, const char *name);

struct http_call {
    const char *method;
    const char *host;   /* as in a URL: "eim.test", "eim.test:8443", "[::1]:8443" */
    const char *target; /* path and query */
    /* Host and Content-Length are written for you, and refused here, as is Transfer-Encoding. */
    struct http_headers headers;
    struct bytes body; /* absent: no Content-Length either */
};

/* Appends the whole request; or nothing, if some text in it would break out of its place. */
MUST_CHECK bool http_write_request(struct buf *out, const struct http_call *call, struct error *error);

/* Reads one HTTP/1.1 reply (RFC 9112) as it trickles in, to any request but HEAD and CONNECT; or one
 * request, for a server that has no socket. No I/O. */
#pragma once

#include "core/net/http.h"

/* All status lines, headers and trailers of a reply together; also any one chunk-size line. */
#define HTTP_REPLY_HEAD_LIMIT 16384

struct http_reply {
    uint16_t status; /* never 1xx: those are skipped */
    const char *reason;
    const char *method; /* these two for a request, in place of the two above */
    const char *target;
    struct http_headers headers; /* without trailers */
    struct bytes body;           /* without chunk framing; never absent */
    bool keep_alive;             /* the connection can carry another request */
    size_t wire_len;             /* how many of the bytes fed belong to it */
};

enum http_progress {
    HTTP_INCOMPLETE,
    HTTP_COMPLETE,
    HTTP_MALFORMED, /* or over a limit; the error names the offset from the reply's first byte */
};

NEVER_NULL struct http_reader *http_reader_new(size_t body_limit);
NEVER_NULL struct http_reader *http_request_reader_new(size_t body_limit);
/* Accepts NULL. */
void http_reader_free(struct http_reader *reader);

/* Bytes beyond the reply's end are not read, and clear `keep_alive`. */
MUST_CHECK enum http_progress http_reader_feed(struct http_reader *reader, struct bytes bytes,
                                               struct error *error);
/* The connection has closed, by FIN or by close_notify; a server may send only the latter and then wait.
 * That completes a reply with no stated length, and truncates any other. */
MUST_CHECK enum http_progress http_reader_end(struct http_reader *reader, struct error *error);
/* NULL until it is complete. The reader owns it. */
const struct http_reply *http_reader_reply(const struct http_reader *reader);

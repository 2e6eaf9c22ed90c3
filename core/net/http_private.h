/* The syntax that the writer, the reader and the server share (RFC 9110 5.5 and 5.6). */
#pragma once

#include "core/net/http.h"

bool http_is_token(struct bytes text);
bool http_is_field_value(struct bytes text);
/* Whether any header of that name has `token` in its comma-separated list. */
bool http_header_lists(struct http_headers headers, const char *name, const char *token);
/* Refuses what would split a header, and the headers in `reserved`, which ends with NULL. */
MUST_CHECK bool http_check_headers(struct http_headers headers, const char *const *reserved,
                                   struct error *error);

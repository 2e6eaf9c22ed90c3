#include <string.h>
#include <strings.h>

#include "core/net/http_private.h"

static bool made_of(struct bytes text, const char *punctuation)
{
    for (size_t i = 0; i < text.len; i++) {
        const uint8_t c = text.data[i];
        const bool letter = (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
        if (!letter && (c < '0' || c > '9') && (c == 0 || !strchr(punctuation, c)))
            return false;
    }
    return text.len > 0;
}

bool http_is_token(struct bytes text)
{
    return made_of(text, "!#$%&'*+-.^_`|~");
}

bool http_is_field_value(struct bytes text)
{
    for (size_t i = 0; i < text.len; i++) {
        if ((text.data[i] < ' ' && text.data[i] != '\t') || text.data[i] == 0x7F)
            return false;
    }
    return true;
}

const char *http_header_value(struct http_headers headers, const char *name)
{
    for (size_t i = 0; i < headers.count; i++) {
        if (strcasecmp(headers.items[i].name, name) == 0)
            return headers.items[i].value;
    }
    return NULL;
}

bool http_header_lists(struct http_headers headers, const char *name, const char *token)
{
    for (size_t i = 0; i < headers.count; i++) {
        if (strcasecmp(headers.items[i].name, name) != 0)
            continue;
        for (const char *at = headers.items[i].value; *at;) {
            const size_t len = strcspn(at, ", \t");
            if (len == strlen(token) && strncasecmp(at, token, len) == 0)
                return true;
            at += len ? len : 1;
        }
    }
    return false;
}

bool http_check_headers(struct http_headers headers, const char *const *reserved, struct error *error)
{
    for (size_t i = 0; i < headers.count; i++) {
        const struct http_header *header = &headers.items[i];
        if (!header->name || !header->value)
            return error_set(error, "HTTP header %zu lacks its name or its value", i + 1);
        if (!http_is_token(bytes_of_text(header->name)))
            return error_set(error, "\"%s\" cannot be the name of an HTTP header", header->name);
        if (!http_is_field_value(bytes_of_text(header->value)))
            return error_set(error, "the HTTP header %s holds a line break or control character: \"%s\"",
                             header->name, header->value);
    }
    for (; *reserved; reserved++) {
        if (http_header_value(headers, *reserved))
            return error_set(error, "the HTTP header %s is not the caller's to set", *reserved);
    }
    return true;
}

static bool check_part(const char *what, const char *text, const char *punctuation, struct error *error)
{
    return made_of(bytes_of_text(text), punctuation) ||
           error_set(error, "\"%s\" cannot be the %s of an HTTP request", text ? text : "", what);
}

bool http_write_request(struct buf *out, const struct http_call *call, struct error *error)
{
    static const char *const reserved[] = {"Host", "Content-Length", "Transfer-Encoding", NULL};
    /* The characters are those of RFC 3986 3.2.2, 3.3 and 3.4. */
    if (!check_part("method", call->method, "-", error) ||
        !check_part("host", call->host, "-._~:[]", error) ||
        !check_part("target", call->target, "-._~%!$&'()*+,;=:@/?", error) ||
        !http_check_headers(call->headers, reserved, error))
        return false;
    if (call->target[0] != '/')
        return error_set(error, "the target \"%s\" of an HTTP request must start with /", call->target);

    buf_printf(out, "%s %s HTTP/1.1\r\nHost: %s\r\n", call->method, call->target, call->host);
    for (size_t i = 0; i < call->headers.count; i++)
        buf_printf(out, "%s: %s\r\n", call->headers.items[i].name, call->headers.items[i].value);
    if (call->body.data)
        buf_printf(out, "Content-Length: %zu\r\n", call->body.len);
    buf_add_text(out, "\r\n");
    buf_add(out, call->body);
    return true;
}

/* RFC 9112: 3 (request line), 4 (status line), 5 (fields), 6.3 (body length), 7.1 (chunks), 9.3
 * (persistence). */
#include "core/net/http_reply.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/net/http_private.h"

enum part {
    PART_REQUEST_LINE,
    PART_STATUS,
    PART_HEADER,
    PART_BODY,
    PART_BODY_UNTIL_CLOSE,
    PART_CHUNK_SIZE,
    PART_CHUNK,
    PART_CHUNK_END,
    PART_TRAILER,
    PART_DONE,
    PART_FAILED,
};

struct http_reader {
    enum part part;
    size_t body_limit;
    size_t offset;   /* of the next byte */
    size_t head_len; /* what has counted towards HTTP_REPLY_HEAD_LIMIT */
    size_t wanted;   /* of the body or the chunk */
    bool of_request;
    bool old_version;
    struct buf line;
    struct buf fields; /* "name\0value\0" for each header */
    size_t field_count;
    struct http_header *headers;
    struct buf body;
    char *reason; /* of a request: "method\0target" */
    struct http_reply reply;
    struct error failure;
};

struct http_reader *http_reader_new(size_t body_limit)
{
    struct http_reader *reader = mem_alloc(1, sizeof(*reader));
    reader->part = PART_STATUS;
    reader->body_limit = body_limit;
    return reader;
}

struct http_reader *http_request_reader_new(size_t body_limit)
{
    struct http_reader *reader = http_reader_new(body_limit);
    reader->part = PART_REQUEST_LINE;
    reader->of_request = true;
    return reader;
}

void http_reader_free(struct http_reader *reader)
{
    if (!reader)
        return;
    buf_free(&reader->line);
    buf_free(&reader->fields);
    buf_free(&reader->body);
    free(reader->headers);
    free(reader->reason);
    free(reader);
}

static bool is_blank(uint8_t c)
{
    return c == ' ' || c == '\t';
}

static struct bytes trim(struct bytes text)
{
    while (text.len && is_blank(text.data[0]))
        text = bytes_from(text, 1);
    while (text.len && is_blank(text.data[text.len - 1]))
        text.len--;
    return text;
}

static bool refuse_line(struct bytes line, const char *expected, struct error *error)
{
    struct buf shown = {0};
    text_escape(&shown, text_truncate(line, 60));
    error_format(error, "expected %s, found \"%s\"", expected, buf_text(&shown));
    buf_free(&shown);
    return false;
}

/* Whether `text` fits a status line as far as it goes. */
static bool starts_like_status(struct bytes text)
{
    static const char shape[] = "HTTP/1.# ### ";
    for (size_t i = 0; i < text.len && shape[i]; i++) {
        if (shape[i] == '#' ? !isdigit(text.data[i]) : text.data[i] != (uint8_t)shape[i])
            return false;
    }
    return true;
}

static bool read_status(struct http_reader *reader, struct bytes line, struct error *error)
{
    if (line.len == 0)
        return true;
    if (line.len < strlen("HTTP/1.1 200") || !starts_like_status(line) || !http_is_field_value(line))
        return refuse_line(line, "a status line", error);
    const int status = (line.data[9] - '0') * 100 + (line.data[10] - '0') * 10 + (line.data[11] - '0');
    if (status < 100 || status > 599)
        return error_set(error, "the status %03d does not exist", status);
    if (status == 101)
        return error_set(error, "the server switches protocols (101), which was not asked for");
    const struct bytes reason = trim(bytes_from(line, 12));
    free(reader->reason);
    reader->reason = mem_required(strndup(reason.len ? (const char *)reason.data : "", reason.len));
    reader->reply.status = (uint16_t)status;
    reader->old_version = line.data[7] == '0';
    reader->part = PART_HEADER;
    return true;
}

static bool read_request_line(struct http_reader *reader, struct bytes line, struct error *error)
{
    static const char version[] = " HTTP/1.";
    if (line.len == 0)
        return true;
    /* The size of the text counts the last digit. */
    const struct bytes front =
        bytes_slice(line, 0, line.len > sizeof(version) ? line.len - sizeof(version) : 0);
    const uint8_t *space = memchr(front.data, ' ', front.len);
    const size_t method_len = space ? (size_t)(space - front.data) : 0;
    if (!http_is_token(bytes_slice(front, 0, method_len)) || method_len + 1 == front.len ||
        !http_is_field_value(line) ||
        !bytes_starts_with(bytes_from(line, front.len), bytes_of_text(version)) ||
        !isdigit(line.data[line.len - 1]))
        return refuse_line(line, "a request line", error);
    reader->reason = mem_required(strndup((const char *)front.data, front.len));
    reader->reason[method_len] = '\0';
    reader->reply.method = reader->reason;
    reader->reply.target = reader->reason + method_len + 1;
    reader->old_version = line.data[line.len - 1] == '0';
    reader->part = PART_HEADER;
    return true;
}

static bool expect_body(struct http_reader *reader, unsigned long long len, struct error *error)
{
    if (len > reader->body_limit - reader->body.len)
        return error_set(error, "the body is longer than the limit of %zu bytes", reader->body_limit);
    reader->wanted = (size_t)len;
    return true;
}

static bool read_content_length(struct http_reader *reader, struct error *error)
{
    const struct http_headers headers = reader->reply.headers;
    const char *length = http_header_value(headers, "Content-Length");
    if (!*length || length[strspn(length, "0123456789")])
        return error_set(error, "Content-Length is \"%s\", not a number", length);
    for (size_t i = 0; i < headers.count; i++) {
        const struct http_header *other = &headers.items[i];
        if (strcasecmp(other->name, "Content-Length") == 0 && strcmp(other->value, length) != 0)
            return error_set(error, "Content-Length is both %s and %s", length, other->value);
    }
    if (!expect_body(reader, strtoull(length, NULL, 10), error))
        return false;
    reader->part = reader->wanted ? PART_BODY : PART_DONE;
    return true;
}

static bool read_transfer_encoding(struct http_reader *reader, struct error *error)
{
    const struct http_headers headers = reader->reply.headers;
    for (size_t i = 0; i < headers.count; i++) {
        if (strcasecmp(headers.items[i].name, "Transfer-Encoding") != 0)
            continue;
        if (reader->part == PART_CHUNK_SIZE || strcasecmp(headers.items[i].value, "chunked") != 0)
            return error_set(error, "Transfer-Encoding \"%s\" is not supported; only chunked, once",
                             headers.items[i].value);
        reader->part = PART_CHUNK_SIZE;
    }
    /* With either of these, sender and reader may differ on where the reply ends. */
    if (reader->old_version || http_header_value(headers, "Content-Length"))
        reader->reply.keep_alive = false;
    return true;
}

static struct http_headers index_headers(struct http_reader *reader)
{
    reader->headers = mem_alloc(reader->field_count, sizeof(*reader->headers));
    const char *at = buf_text(&reader->fields);
    for (size_t i = 0; i < reader->field_count; i++) {
        const char *value = at + strlen(at) + 1;
        reader->headers[i] = (struct http_header){at, value + strspn(value, " ")};
        at = value + strlen(value) + 1;
    }
    return (struct http_headers){reader->headers, reader->field_count};
}

static bool end_headers(struct http_reader *reader, struct error *error)
{
    struct http_reply *reply = &reader->reply;
    if (!reader->of_request && reply->status < 200) {
        buf_clear(&reader->fields);
        reader->field_count = 0;
        reader->part = PART_STATUS;
        return true;
    }
    reply->reason = reader->reason;
    reply->headers = index_headers(reader);
    reply->keep_alive =
        !http_header_lists(reply->headers, "Connection", "close") &&
        (!reader->old_version || http_header_lists(reply->headers, "Connection", "keep-alive"));
    if (reply->status == 204 || reply->status == 304) {
        reader->part = PART_DONE;
        return true;
    }
    if (http_header_value(reply->headers, "Transfer-Encoding"))
        return read_transfer_encoding(reader, error);
    if (http_header_value(reply->headers, "Content-Length"))
        return read_content_length(reader, error);
    reply->keep_alive = reply->keep_alive && reader->of_request;
    reader->part = reader->of_request ? PART_DONE : PART_BODY_UNTIL_CLOSE;
    return true;
}

static bool split_field(struct bytes line, struct bytes *name, struct bytes *value)
{
    const uint8_t *colon = memchr(line.data, ':', line.len);
    *name = bytes_slice(line, 0, colon ? (size_t)(colon - line.data) : 0);
    *value = trim(bytes_from(line, name->len + 1));
    return http_is_token(*name) && http_is_field_value(*value);
}

static bool read_header(struct http_reader *reader, struct bytes line, struct error *error)
{
    struct bytes name;
    struct bytes value;
    if (line.len == 0)
        return end_headers(reader, error);
    if (is_blank(line.data[0]) && reader->field_count && http_is_field_value(line)) {
        /* A folded line goes on with the last value (5.2). */
        value = trim(line);
        if (value.len == 0)
            return true;
        reader->fields.data[reader->fields.len - 1] = ' ';
    } else if (split_field(line, &name, &value)) {
        buf_add(&reader->fields, name);
        buf_add_u8(&reader->fields, 0);
        reader->field_count++;
    } else {
        return refuse_line(line, "a header", error);
    }
    buf_add(&reader->fields, value);
    buf_add_u8(&reader->fields, 0);
    return true;
}

static bool read_chunk_size(struct http_reader *reader, struct bytes line, struct error *error)
{
    size_t digits = 0;
    while (digits < line.len && isxdigit(line.data[digits]))
        digits++;
    const struct bytes extensions = trim(bytes_from(line, digits));
    if (digits == 0 || (extensions.len && extensions.data[0] != ';') || !http_is_field_value(extensions))
        return refuse_line(line, "the size of a chunk", error);
    /* The line's own end, which is still in the buffer, stops the conversion. */
    if (!expect_body(reader, strtoull((const char *)line.data, NULL, 16), error))
        return false;
    reader->part = reader->wanted ? PART_CHUNK : PART_TRAILER;
    return true;
}

static bool read_chunk_end(struct http_reader *reader, struct bytes line, struct error *error)
{
    reader->part = PART_CHUNK_SIZE;
    return line.len == 0 || refuse_line(line, "the line break that ends a chunk", error);
}

static bool read_trailer(struct http_reader *reader, struct bytes line, struct error *error)
{
    struct bytes name;
    struct bytes value;
    if (line.len == 0)
        reader->part = PART_DONE;
    return line.len == 0 || is_blank(line.data[0]) || split_field(line, &name, &value) ||
           refuse_line(line, "a trailer", error);
}

static const struct {
    const char *name;
    bool (*read_line)(struct http_reader *reader, struct bytes line, struct error *error); /* or it is body */
    bool head;
} parts[] = {
    [PART_REQUEST_LINE] = {"the request line", read_request_line, true},
    [PART_STATUS] = {"the status line", read_status, true},
    [PART_HEADER] = {"the headers", read_header, true},
    [PART_BODY] = {"the body", NULL, false},
    [PART_BODY_UNTIL_CLOSE] = {"the body", NULL, false},
    [PART_CHUNK_SIZE] = {"the size of a chunk", read_chunk_size, false},
    [PART_CHUNK] = {"a chunk", NULL, false},
    [PART_CHUNK_END] = {"the end of a chunk", read_chunk_end, false},
    [PART_TRAILER] = {"the trailers", read_trailer, true},
};

static void fail_at(struct http_reader *reader, size_t offset)
{
    error_prefix(&reader->failure, "HTTP %s, at offset %zu", reader->of_request ? "request" : "reply",
                 offset);
    reader->part = PART_FAILED;
}

static void take_line(struct http_reader *reader, struct bytes input)
{
    const size_t start = reader->offset - reader->line.len;
    const size_t room =
        HTTP_REPLY_HEAD_LIMIT - (parts[reader->part].head ? reader->head_len : reader->line.len);
    if (room == 0) {
        error_format(&reader->failure, "over the limit of %d bytes in %s", HTTP_REPLY_HEAD_LIMIT,
                     parts[reader->part].name);
        fail_at(reader, reader->offset);
        return;
    }
    input = bytes_slice(input, 0, room);
    const uint8_t *newline = memchr(input.data, '\n', input.len);
    if (newline)
        input.len = (size_t)(newline - input.data) + 1;
    buf_add(&reader->line, input);
    reader->offset += input.len;
    reader->head_len += parts[reader->part].head ? input.len : 0;

    struct bytes line = buf_bytes(&reader->line);
    line.len -= newline ? 1 : 0;
    line.len -= line.len && line.data[line.len - 1] == '\r' ? 1 : 0;
    /* What is not HTTP at all may never hold a line break. */
    if (!newline && (reader->part != PART_STATUS || starts_like_status(line)))
        return;
    if (!parts[reader->part].read_line(reader, line, &reader->failure))
        fail_at(reader, start);
    buf_clear(&reader->line);
}

static void take_body(struct http_reader *reader, struct bytes input)
{
    if (reader->part == PART_BODY_UNTIL_CLOSE && !expect_body(reader, input.len, &reader->failure)) {
        fail_at(reader, reader->offset + reader->body_limit - reader->body.len);
        return;
    }
    input = bytes_slice(input, 0, reader->wanted);
    buf_add(&reader->body, input);
    reader->offset += input.len;
    reader->wanted -= input.len;
    if (reader->wanted == 0 && reader->part != PART_BODY_UNTIL_CLOSE)
        reader->part = reader->part == PART_CHUNK ? PART_CHUNK_END : PART_DONE;
}

static enum http_progress progress(struct http_reader *reader, struct error *error)
{
    if (reader->part == PART_FAILED) {
        error_format(error, "%s", reader->failure.text);
        return HTTP_MALFORMED;
    }
    reader->reply.body = buf_bytes(&reader->body);
    reader->reply.wire_len = reader->offset;
    return reader->part == PART_DONE ? HTTP_COMPLETE : HTTP_INCOMPLETE;
}

enum http_progress http_reader_feed(struct http_reader *reader, struct bytes bytes, struct error *error)
{
    while (bytes.len && reader->part < PART_DONE) {
        const size_t before = reader->offset;
        if (parts[reader->part].read_line)
            take_line(reader, bytes);
        else
            take_body(reader, bytes);
        bytes = bytes_from(bytes, reader->offset - before);
    }
    if (bytes.len)
        reader->reply.keep_alive = false;
    return progress(reader, error);
}

enum http_progress http_reader_end(struct http_reader *reader, struct error *error)
{
    reader->reply.keep_alive = false;
    if (reader->part == PART_BODY_UNTIL_CLOSE) {
        reader->part = PART_DONE;
    } else if (reader->part < PART_DONE) {
        if (reader->offset == 0)
            error_format(&reader->failure, "the connection closed with no reply");
        else
            error_format(&reader->failure, "the connection closed in %s", parts[reader->part].name);
        fail_at(reader, reader->offset);
    }
    return progress(reader, error);
}

const struct http_reply *http_reader_reply(const struct http_reader *reader)
{
    return reader->part == PART_DONE ? &reader->reply : NULL;
}

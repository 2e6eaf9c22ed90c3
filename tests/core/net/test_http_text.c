/* The request writer and the reply reader. */
#include <string.h>

#include "tests/core/net/rig.h"

TEST(a_request_is_written_as_rfc_9112_has_it)
{
    struct buf out = {0};
    const struct http_call post = {"POST", "eim.test:8443", "/gsma/rsp2/asn1",
                                   HTTP_HEADERS({"User-Agent", "gsma-rsp-ipae"}, {"X-Empty", ""}),
                                   bytes_of_text("body")};
    assert_true(http_write_request(&out, &post, NULL));
    assert_true(
        http_write_request(&out, &(struct http_call){"GET", "[::1]", "/?a=%20", {0}, BYTES_NONE}, NULL));
    assert_true(http_write_request(&out, &(struct http_call){"POST", "a", "/", {0}, BYTES_EMPTY}, NULL));
    assert_string_equal(buf_text(&out),
                        "POST /gsma/rsp2/asn1 HTTP/1.1\r\nHost: eim.test:8443\r\n"
                        "User-Agent: gsma-rsp-ipae\r\nX-Empty: \r\nContent-Length: 4\r\n\r\nbody"
                        "GET /?a=%20 HTTP/1.1\r\nHost: [::1]\r\n\r\n"
                        "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n");
    buf_free(&out);
}

TEST(text_cannot_break_out_of_its_place_in_a_request)
{
    static const struct {
        const char *method, *host, *target;
        struct http_header header;
        const char *message;
    } cases[] = {
        {"GET /", "a", "/", {"A", "b"}, "method"},
        {"GET", "a\r\nB: c", "/", {"A", "b"}, "host"},
        {"GET", "", "/", {"A", "b"}, "host"},
        {"GET", NULL, "/", {"A", "b"}, "host"},
        {"GET", "a", "/ HTTP/1.0", {"A", "b"}, "target"},
        {"GET", "a", "relative", {"A", "b"}, "start with /"},
        {"GET", "a", "/", {"A", "b\r\nC: d"}, "line break"},
        {"GET", "a", "/", {"A", "b\nC: d"}, "line break"},
        {"GET", "a", "/", {"A: b", "c"}, "name of an HTTP header"},
        {"GET", "a", "/", {"A", NULL}, "lacks"},
        {"GET", "a", "/", {"content-length", "1"}, "Content-Length"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct buf out = {0};
        struct error error;
        const struct http_call call = {
            cases[i].method, cases[i].host, cases[i].target, {&cases[i].header, 1}, BYTES_NONE};
        assert_false(http_write_request(&out, &call, &error));
        assert_contains(error.text, cases[i].message);
        assert_int_equal(out.len, 0);
    }
}

#define BODY_LIMIT 20
#define OK "HTTP/1.1 200 OK\r\n"
#define CHUNKED OK "Transfer-Encoding: chunked\r\n\r\n"

/* Feeds exact heap copies, so that reading beyond a piece shows, and says all that came of it. */
static const char *read_in_pieces(struct bytes text, size_t first, size_t others, bool closes)
{
    struct http_reader *reader = http_reader_new(BODY_LIMIT);
    struct error error;
    enum http_progress progress = HTTP_INCOMPLETE;
    for (size_t at = 0, len = first; at < text.len; at += len, len = others) {
        struct bytes piece = bytes_clone(bytes_slice(text, at, len));
        progress = http_reader_feed(reader, piece, &error);
        bytes_free(&piece);
    }
    if (closes)
        progress = http_reader_end(reader, &error);

    struct buf told = {0};
    const struct http_reply *reply = http_reader_reply(reader);
    assert_int_equal(reply != NULL, progress == HTTP_COMPLETE);
    if (reply) {
        buf_printf(&told, "%u %s|", reply->status, reply->reason);
        for (size_t i = 0; i < reply->headers.count; i++)
            buf_printf(&told, "%s=%s|", reply->headers.items[i].name, reply->headers.items[i].value);
        buf_add(&told, reply->body);
        buf_add_text(&told, reply->keep_alive ? "|keep" : "|close");
    } else {
        buf_add_text(&told, progress == HTTP_MALFORMED ? error.text : "incomplete");
    }
    const char *result = arena_text(test_arena(), buf_bytes(&told));
    buf_free(&told);
    http_reader_free(reader);
    return result;
}

static const struct {
    const char *text, *meaning;
    bool until_close;
} replies[] = {
    {OK "Content-Length: 5\r\n\r\nhello", "200 OK|Content-Length=5|hello|keep", false},
    {OK "content-length:\t0 \r\nContent-Length: 0\r\n\r\n", "200 OK|content-length=0|Content-Length=0||keep",
     false},
    {"HTTP/1.1 204 No Content\r\nContent-Length: 7\r\n\r\n", "204 No Content|Content-Length=7||keep", false},
    {"HTTP/1.1 304\r\n\r\n", "304 ||keep", false},
    {"HTTP/1.1 100 Continue\r\nA: b\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 204 \r\n\r\n",
     "204 ||keep", false},
    {"\r\nHTTP/1.1 404 Not Found\nContent-Length: 2\nConnection: TE, Close\n\nno",
     "404 Not Found|Content-Length=2|Connection=TE, Close|no|close", false},
    {"HTTP/1.1 204 x\r\nA: one\r\n\t two\r\nB:\r\n three\r\nConnection: closed\r\n\r\n",
     "204 x|A=one two|B=three|Connection=closed||keep", false},
    {CHUNKED "3;name=\"v\"\r\nabc\r\n00A ;x\r\n0123\r\n6789\r\n0;last\r\nTrailer: t\r\n\r\n",
     "200 OK|Transfer-Encoding=chunked|abc0123\r\n6789|keep", false},
    {CHUNKED "14\r\n01234567890123456789\r\n0\r\n\r\n",
     "200 OK|Transfer-Encoding=chunked|01234567890123456789|keep", false},
    {OK "Content-Length: 9\r\nTransfer-Encoding: Chunked\r\n\r\n1\r\na\r\n0\r\n\r\n",
     "200 OK|Content-Length=9|Transfer-Encoding=Chunked|a|close", false},
    {"HTTP/1.0 200 OK\r\nContent-Length: 1\r\n\r\na", "200 OK|Content-Length=1|a|close", false},
    {"HTTP/1.0 204 OK\r\nConnection: Keep-Alive\r\n\r\n", "204 OK|Connection=Keep-Alive||keep", false},
    {OK "\r\nto the end", "200 OK|to the end|close", true},
};

TEST(replies_mean_the_same_in_every_split)
{
    for (size_t i = 0; i < ARRAY_LEN(replies); i++) {
        const struct bytes text = bytes_of_text(replies[i].text);
        for (size_t split = 1; split <= text.len; split++) {
            assert_string_equal(read_in_pieces(text, split, text.len, replies[i].until_close),
                                replies[i].meaning);
            assert_string_equal(read_in_pieces(text, split, split, replies[i].until_close),
                                replies[i].meaning);
        }
    }
}

TEST(a_reply_cut_at_any_length_is_an_error_at_that_offset)
{
    for (size_t i = 0; i < ARRAY_LEN(replies); i++) {
        const struct bytes text = bytes_of_text(replies[i].text);
        const size_t shortest = replies[i].until_close ? strlen(OK "\r\n") : text.len;
        for (size_t len = 0; len < shortest; len++) {
            const struct bytes cut = bytes_slice(text, 0, len);
            assert_string_equal(read_in_pieces(cut, 7, 7, false), "incomplete");
            assert_contains(read_in_pieces(cut, 7, 7, true),
                            arena_printf(test_arena(), "at offset %zu: the connection closed", len));
        }
    }
}

TEST(malformed_replies_name_the_cause_and_the_offset_in_every_split)
{
    static const char *const cases[][2] = {
        {"\x15\x03\x03", "offset 0: expected a status line"},
        {"HTTP/2 200\r\n", "offset 0: expected a status line"},
        {"HTTP/1.1 20\r\n", "offset 0: expected a status line"},
        {"HTTP/1.1 2000 OK\r\n", "offset 0: expected a status line"},
        {"HTTP/1.1 200 \x1B[2J\r\n", "offset 0: expected a status line, found \"HTTP/1.1 200 \\x1B[2J\""},
        {"HTTP/1.1 099 OK\r\n", "offset 0: the status 099"},
        {"HTTP/1.1 101 Switching\r\n", "offset 0: the server switches"},
        {OK "No colon\r\n", "offset 17: expected a header"},
        {OK "Name : value\r\n", "offset 17: expected a header"},
        {OK " folded: first\r\n", "offset 17: expected a header"},
        {OK "A: b\rc\r\n", "offset 17: expected a header"},
        {OK "Content-Length: -1\r\n\r\n", "offset 37: Content-Length is \"-1\""},
        {OK "Content-Length:\r\n\r\n", "offset 34: Content-Length is \"\""},
        {OK "Content-Length: 1\r\nContent-Length: 2\r\n\r\n", "offset 55: Content-Length is both 1 and 2"},
        {OK "Content-Length: 21\r\n\r\n", "offset 37: the body is longer than the limit of 20"},
        {OK "Content-Length: 18446744073709551617\r\n\r\n", "offset 55: the body is longer"},
        {OK "Transfer-Encoding: gzip, chunked\r\n\r\n", "offset 51: Transfer-Encoding \"gzip, chunked\""},
        {OK "\r\n012345678901234567890", "offset 39: the body is longer"},
        {CHUNKED "\r\n", "offset 47: expected the size of a chunk"},
        {CHUNKED "0x1\r\n", "offset 47: expected the size of a chunk"},
        {CHUNKED "-1\r\n", "offset 47: expected the size of a chunk"},
        {CHUNKED "10000000000000001\r\n", "offset 47: the body is longer"},
        {CHUNKED "1\r\na\r\n14\r\n", "offset 53: the body is longer"},
        {CHUNKED "1\r\nab\r\n", "offset 51: expected the line break"},
        {CHUNKED "0\r\nHTTP/1.1 200 OK\r\n", "offset 50: expected a trailer"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const struct bytes text = bytes_of_text(cases[i][0]);
        for (size_t split = 1; split <= text.len; split++)
            assert_contains(read_in_pieces(text, split, split, false), cases[i][1]);
    }
}

TEST(nothing_endless_is_taken)
{
    static const char *const cases[][3] = {
        {OK "A: ", "a", "offset 16384: over the limit of 16384 bytes in the headers"},
        {OK, "A: b\r\n", "offset 16384: over the limit"},
        {"", "HTTP/1.1 100 Continue\r\n\r\n", "offset 16384: over the limit"},
        {"", "\r\n", "offset 16384: over the limit"},
        {CHUNKED "1;", "x", "offset 16431: over the limit of 16384 bytes in the size of a chunk"},
        {CHUNKED "0\r\n", "A: b\r\n", "offset 16387: over the limit of 16384 bytes in the trailers"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct buf text = {0};
        for (buf_add_text(&text, cases[i][0]); text.len < 20000;)
            buf_add_text(&text, cases[i][1]);
        assert_contains(read_in_pieces(buf_bytes(&text), text.len, 1, false), cases[i][2]);
        assert_contains(read_in_pieces(buf_bytes(&text), 100, 100, false), cases[i][2]);
        buf_free(&text);
    }
}

TEST(bytes_after_the_reply_are_left_and_spoil_the_connection)
{
    struct http_reader *reader = http_reader_new(BODY_LIMIT);
    assert_int_equal(http_reader_feed(reader, bytes_of_text(OK "Content-Length: 1\r\n\r\nabc"), NULL),
                     HTTP_COMPLETE);
    const struct http_reply *reply = http_reader_reply(reader);
    REQUIRE(reply);
    assert_hex(reply->body, "61");
    assert_int_equal(reply->wire_len, 39);
    assert_false(reply->keep_alive);
    assert_string_equal(http_header_value(reply->headers, "CONTENT-length"), "1");
    assert_null(http_header_value(reply->headers, "Content"));
    http_reader_free(reader);
}

TEST(damaged_replies_give_the_same_verdict_whole_and_byte_by_byte)
{
    static const char fillers[] = "\r\n\0 :;0f\xFF";
    struct rng rng = rng_seeded(1, "replies");
    for (size_t round = 0; round < 4000; round++) {
        struct buf text = {0};
        buf_add_text(&text, replies[round % ARRAY_LEN(replies)].text);
        for (size_t i = 0; i <= round % 3; i++)
            text.data[rng_below(&rng, text.len)] = (uint8_t)fillers[rng_below(&rng, sizeof(fillers))];
        const char *whole = read_in_pieces(buf_bytes(&text), text.len, 1, true);
        const char *crumbs = read_in_pieces(buf_bytes(&text), 1, 1, true);
        /* How much of a bad status line can be quoted depends on how much has come. */
        const char *quote = strstr(whole, "a status line, found");
        if (strncmp(whole, crumbs, quote ? (size_t)(quote - whole) : SIZE_MAX / 2) != 0)
            FAIL("\"%s\" differs from \"%s\"", whole, crumbs);
        buf_free(&text);
    }
}

RUN_TESTS(cmocka_unit_test(a_request_is_written_as_rfc_9112_has_it),
          cmocka_unit_test(text_cannot_break_out_of_its_place_in_a_request),
          cmocka_unit_test(replies_mean_the_same_in_every_split),
          cmocka_unit_test(a_reply_cut_at_any_length_is_an_error_at_that_offset),
          cmocka_unit_test(malformed_replies_name_the_cause_and_the_offset_in_every_split),
          cmocka_unit_test(nothing_endless_is_taken),
          cmocka_unit_test(bytes_after_the_reply_are_left_and_spoil_the_connection),
          cmocka_unit_test(damaged_replies_give_the_same_verdict_whole_and_byte_by_byte))

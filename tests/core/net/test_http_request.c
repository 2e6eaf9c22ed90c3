/* The reader of replies, reading a request (RFC 9112 3). */
#include "tests/core/net/rig.h"

#define HEAD "POST /a?b HTTP/1.1\r\nHost: ipa\r\n"

TEST(a_request_is_whole_only_with_its_last_byte)
{
    static const struct {
        const char *wire, *body;
        bool keep_alive;
    } cases[] = {
        {HEAD "Content-Length: 2\r\n\r\nhi", "hi", true},
        {HEAD "Transfer-Encoding: chunked\r\n\r\n1\r\nh\r\n1\r\ni\r\n0\r\n\r\n", "hi", true},
        {"\r\n" HEAD "\r\n", "", true},
        {HEAD "Connection: close\r\n\r\n", "", false},
        {"POST /a?b HTTP/1.0\n\n", "", false},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const struct bytes wire = bytes_of_text(cases[i].wire);
        struct http_reader *reader = http_request_reader_new(2);
        for (size_t at = 0; at < wire.len; at++)
            assert_int_equal(http_reader_feed(reader, bytes_slice(wire, at, 1), NULL),
                             at + 1 < wire.len ? HTTP_INCOMPLETE : HTTP_COMPLETE);
        const struct http_reply *request = http_reader_reply(reader);
        REQUIRE(request);
        assert_string_equal(request->method, "POST");
        assert_string_equal(request->target, "/a?b");
        assert_bytes(request->body, bytes_of_text(cases[i].body));
        assert_int_equal(request->keep_alive, cases[i].keep_alive);
        http_reader_free(reader);
    }
}

TEST(what_is_no_request_is_refused_with_its_offset)
{
    static const char *const cases[][2] = {
        {"HTTP/1.1 200 OK\r\n", "HTTP request, at offset 0: expected a request line"},
        {"POST HTTP/1.1\r\n", "expected a request line"},
        {"POST  HTTP/1.1\r\n", "expected a request line"},
        {" / HTTP/1.1\r\n", "expected a request line"},
        {"POST / HTTP/2.0\r\n", "expected a request line"},
        {"x\r\n", "expected a request line"},
        {HEAD "Content-Length: 3\r\n\r\n", "the limit of 2 bytes"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct http_reader *reader = http_request_reader_new(2);
        struct error error;
        assert_int_equal(http_reader_feed(reader, bytes_of_text(cases[i][0]), &error), HTTP_MALFORMED);
        assert_contains(error.text, cases[i][1]);
        http_reader_free(reader);
    }
}

RUN_TESTS(cmocka_unit_test(a_request_is_whole_only_with_its_last_byte),
          cmocka_unit_test(what_is_no_request_is_refused_with_its_offset))

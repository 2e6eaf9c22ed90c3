/* The client in plain HTTP, against a server whose every byte the test writes. */
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/core/net/caller.h"

#define PING "POST /ping HTTP/1.1\r\nHost: eim.lab.test\r\nContent-Length: 4\r\n\r\nping"
#define PONG "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\npong"
#define CHUNKED "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
#define TEXT(text) bytes_of_text(text)
#define PING_CALL ((struct http_call){.method = "POST", .target = "/ping", .body = TEXT("ping")})

static struct caller *open_caller(void **state, struct pair *pair, struct http_client_options options)
{
    struct caller *caller = caller_new(rig_open(state), options);
    pair_listen(pair, caller->rig, "127.0.0.1");
    caller->peer = tcp_listener_address(pair->listener);
    return caller;
}

static void finish(struct caller *caller, struct pair *pair)
{
    caller_free(caller);
    pair_free(pair);
    rig_close(caller->rig);
}

static void expect_request(struct caller *caller, struct pair *pair, const char *request)
{
    RUN_UNTIL(caller->rig, pair->server.received.len >= strlen(request));
    assert_string_equal(buf_text(&pair->server.received), request);
    buf_clear(&pair->server.received);
}

static void ping(struct caller *caller, struct pair *pair)
{
    caller_send(caller, PING_CALL);
    expect_request(caller, pair, PING);
}

static void ping_pong(struct caller *caller, struct pair *pair)
{
    ping(caller, pair);
    end_send(&pair->server, PONG);
    caller_await(caller);
    assert_answered(caller, 200, TEXT("pong"));
}

static void expect_hang_up(struct caller *caller, struct pair *pair)
{
    RUN_UNTIL(caller->rig, pair->server.ended);
    end_free(&pair->server);
}

TEST(a_request_has_the_callers_headers_and_none_of_libcurls)
{
    const struct {
        struct http_call call;
        const char *wire;
    } cases[] = {
        {{"GET", NULL, "/a/../b?c=%20", {0}, BYTES_NONE},
         "GET /a/../b?c=%20 HTTP/1.1\r\nHost: eim.lab.test\r\n\r\n"},
        {{"POST", "other.test:8", "/", {0}, BYTES_EMPTY},
         "POST / HTTP/1.1\r\nHost: other.test:8\r\nContent-Length: 0\r\n\r\n"},
        {{"PUT", NULL, "/", HTTP_HEADERS({"accept", "a/b"}, {"X-Empty", ""}, {"Content-Type", "c/d"}),
          TEXT("\r\n\r\n")},
         "PUT / HTTP/1.1\r\nHost: eim.lab.test\r\naccept: a/b\r\nX-Empty:\r\nContent-Type: c/d\r\n"
         "Content-Length: 4\r\n\r\n\r\n\r\n"},
    };
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        caller_send(caller, cases[i].call);
        expect_request(caller, &pair, cases[i].wire);
        assert_bytes(caller->request, TEXT(cases[i].wire));
        end_send(&pair.server, "HTTP/1.1 404 Not here\r\nX-A:  b \r\nContent-Length: 2\r\n\r\nno");
        caller_await(caller);
        assert_answered(caller, 404, TEXT("no"));
        assert_string_equal(caller->reply.reason, "Not here");
        assert_string_equal(http_header_value(caller->reply.headers, "x-a"), "b");
        assert_string_equal(caller->log, i ? "sent answered " : "connect sent answered ");
    }
    assert_string_equal(caller->dialled, "eim.lab.test 80");
    finish(caller, &pair);
}

TEST(the_host_header_has_brackets_and_an_unusual_port)
{
    static const struct {
        struct http_client_options options;
        const char *wire, *dialled;
    } cases[] = {
        {{.host = "2001:db8::1"}, "GET / HTTP/1.1\r\nHost: [2001:db8::1]\r\n\r\n", "2001:db8::1 80"},
        {{.host = "192.0.2.1", .port = 443},
         "GET / HTTP/1.1\r\nHost: 192.0.2.1:443\r\n\r\n",
         "192.0.2.1 443"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct pair pair;
        struct caller *caller = open_caller(state, &pair, cases[i].options);
        caller_send(caller, (struct http_call){.method = "GET", .target = "/"});
        expect_request(caller, &pair, cases[i].wire);
        assert_string_equal(caller->dialled, cases[i].dialled);
        finish(caller, &pair);
    }
}

TEST(replies_of_every_framing_are_read_a_byte_at_a_time)
{
    static const struct {
        const char *wire, *body;
        uint16_t status;
        bool keep_alive;
    } cases[] = {
        {PONG, "pong", 200, true},
        {CHUNKED "1;x=y\r\np\r\n3\r\nong\r\n0\r\nX-Trailer: 1\r\n\r\n", "pong", 200, true},
        {"HTTP/1.1 204 No Content\r\n\r\n", "", 204, true},
        {"HTTP/1.1 100 Continue\r\n\r\n" PONG, "pong", 200, true},
        {"HTTP/1.1 307 Go\r\nLocation: /elsewhere\r\nContent-Length: 0\r\n\r\n", "", 307, true},
        {"HTTP/1.1 401 Who\r\nWWW-Authenticate: Basic\r\nContent-Length: 0\r\n\r\n", "", 401, true},
        {"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: 1\r\n\r\nx", "x", 200, true},
        {"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 1\r\n\r\nx", "x", 200, false},
        {"HTTP/1.0 200 OK\r\nContent-Length: 1\r\n\r\nx", "x", 200, false},
    };
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        ping(caller, &pair);
        for (const char *at = cases[i].wire; *at; at++) {
            assert_int_equal(caller->outcomes, 0);
            end_send(&pair.server, (const char[]){*at, 0});
            rig_run(caller->rig, 0);
        }
        assert_answered(caller, cases[i].status, TEXT(cases[i].body));
        assert_bytes(caller->reply_wire, TEXT(cases[i].wire));
        assert_int_equal(caller->reply.keep_alive, cases[i].keep_alive);
        assert_int_equal(pair.server.ended, !cases[i].keep_alive);
        assert_int_equal(pair.server.received.len, 0);
        if (pair.server.ended)
            end_free(&pair.server);
    }
    finish(caller, &pair);
}

TEST(a_reply_with_no_length_ends_with_fin_but_not_with_rst)
{
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    for (size_t reset = 0; reset < 2; reset++) {
        buf_clear(&caller->inward);
        ping(caller, &pair);
        end_send(&pair.server, "HTTP/1.1 200 OK\r\n\r\npong");
        RUN_UNTIL(caller->rig, caller->inward.len == 23);
        (reset ? tcp_abort : tcp_close)(pair.server.tcp);
        pair.server.tcp = NULL;
        caller_await(caller);
        if (reset)
            assert_failed(caller, HTTP_CLIENT_READING, "at offset 23: lost the connection");
        else
            assert_answered(caller, 200, TEXT("pong"));
    }
    finish(caller, &pair);
}

TEST(a_reply_cut_anywhere_fails)
{
    static const char *const replies[] = {PONG, CHUNKED "4\r\npong\r\n0\r\n\r\n"};
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    for (size_t i = 0; i < ARRAY_LEN(replies); i++) {
        for (size_t len = 0; len < strlen(replies[i]); len++) {
            ping(caller, &pair);
            REQUIRE(tcp_send(pair.server.tcp, bytes_slice(TEXT(replies[i]), 0, len), NULL));
            end_free(&pair.server);
            caller_await(caller);
            if (len)
                assert_failed(caller, HTTP_CLIENT_READING,
                              arena_printf(test_arena(), "at offset %zu: the connection closed in", len));
            else
                assert_failed(caller, HTTP_CLIENT_AWAITING, "no reply: the server closed the connection");
            assert_false(caller->failure.stale || caller->failure.timed_out);
        }
    }
    finish(caller, &pair);
}

TEST(an_over_long_or_unreadable_reply_ends_the_connection)
{
    const char *padding = arena_printf(test_arena(), "%09000d", 0);
    const struct {
        const char *wire, *words;
    } cases[] = {
        {"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n", "longer than the limit of 4 bytes"},
        {CHUNKED "4\r\npong\r\n1\r\n", "at offset 56: the body is longer than the limit of 4 bytes"},
        {"HTTP/1.1 200 OK\r\n\r\npong!", "at offset 23: the body is longer than the limit of 4 bytes"},
        {arena_printf(test_arena(), "HTTP/1.1 200 OK\r\nA: %s\r\nB: %s", padding, padding),
         "over the limit of 16384 bytes in the headers"},
        {arena_printf(test_arena(), CHUNKED "1;%s\r\na\r\n1;%s\r\nb\r\n", padding, padding),
         "framing is out of all proportion"},
        {"SSH-2.0-x", "at offset 0: expected a status line"},
        {"HTTP/1.7 200 OK\r\nContent-Length: 0\r\n\r\n", "libcurl cannot read the reply: "},
    };
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){.body_limit = 4});
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        ping_pong(caller, &pair);
        ping(caller, &pair);
        end_send(&pair.server, cases[i].wire);
        caller_await(caller);
        assert_failed(caller, HTTP_CLIENT_READING, cases[i].words);
        expect_hang_up(caller, &pair);
    }
    finish(caller, &pair);
}

TEST(a_connection_is_not_used_again_after_a_close_or_stray_bytes)
{
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    ping_pong(caller, &pair);
    end_free(&pair.server);
    rig_run(caller->rig, 0);
    ping_pong(caller, &pair);
    assert_string_equal(caller->log, "connect sent answered ");

    end_send(&pair.server, PONG);
    expect_hang_up(caller, &pair);
    ping(caller, &pair);
    end_send(&pair.server, PONG PONG);
    expect_hang_up(caller, &pair);
    assert_string_equal(caller->log, "connect sent answered ");
    assert_bytes(caller->reply_wire, TEXT(PONG));

    caller_send(caller,
                (struct http_call){"GET", NULL, "/", HTTP_HEADERS({"Connection", "close"}), BYTES_NONE});
    expect_request(caller, &pair, "GET / HTTP/1.1\r\nHost: eim.lab.test\r\nConnection: close\r\n\r\n");
    end_send(&pair.server, PONG);
    expect_hang_up(caller, &pair);
    finish(caller, &pair);
}

TEST(a_request_that_a_close_crosses_is_not_sent_again)
{
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    ping_pong(caller, &pair);
    ping(caller, &pair);
    end_free(&pair.server);
    caller_await(caller);
    rig_run(caller->rig, caller->rig->mode == LOOP_VIRTUAL_TIME ? HOURS(1) : 0);
    assert_string_equal(caller->log, "sent failed ");
    assert_true(caller->failure.stale);
    assert_string_equal(buf_text(&caller->outward), PING PING);
    assert_string_equal(buf_text(&caller->inward), PONG);
    finish(caller, &pair);
}

TEST(an_answer_before_the_request_has_left_ends_the_connection)
{
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    ping_pong(caller, &pair);
    tcp_pause(pair.server.tcp);
    caller_send(caller, (struct http_call){.method = "POST", .target = "/", .body = pattern(2000000)});
    rig_run(caller->rig, 0);
    end_send(&pair.server, "HTTP/1.1 413 Too large\r\nContent-Length: 0\r\n\r\n");
    caller_await(caller);
    assert_answered(caller, 413, BYTES_EMPTY);
    assert_false(caller->reply.keep_alive);
    tcp_resume(pair.server.tcp);
    RUN_UNTIL(caller->rig, pair.server.ended);
    assert_contains(pair.server.error.text, "lost the connection");
    finish(caller, &pair);
}

TEST(the_router_may_refuse_or_answer_later)
{
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    const struct net_address server = caller->peer;
    caller->peer = (struct net_address){0};
    caller_post(caller, "/", BYTES_EMPTY);
    assert_failed(caller, HTTP_CLIENT_ROUTING, "the test has no peer");
    assert_int_equal(caller->failure.alert, -1);

    caller->defers = true;
    caller_send(caller, PING_CALL);
    rig_run(caller->rig, SECONDS(10));
    http_dial_refuse(caller->dial, "NXDOMAIN");
    assert_string_equal(caller->log, "connect ");
    caller_await(caller);
    assert_failed(caller, HTTP_CLIENT_ROUTING, "NXDOMAIN");

    caller_send(caller, PING_CALL);
    rig_run(caller->rig, MINUTES(1));
    assert_string_equal(caller->log, "connect gone failed ");
    assert_failed(caller, HTTP_CLIENT_ROUTING, "timed out after 1m, waiting for the server's address");

    caller_send(caller, PING_CALL);
    rig_run(caller->rig, 0);
    http_client_abort(caller->client);
    assert_string_equal(caller->log, "connect gone ");

    caller_send(caller, PING_CALL);
    rig_run(caller->rig, SECONDS(10));
    assert_null(pair.server.tcp);
    http_dial_accept(caller->dial, &server);
    expect_request(caller, &pair, PING);
    finish(caller, &pair);
}

static void keep_failure(void *context, const struct http_failure *failure)
{
    *(struct http_failure *)context = *failure;
}

static void no_answer(__attribute__((unused)) void *context, const struct http_reply *reply,
                      __attribute__((unused)) struct bytes wire)
{
    FAIL("an answer came, with status %u", reply->status);
}

static void ignore_dial(__attribute__((unused)) void *context, __attribute__((unused)) struct http_dial *dial)
{
}

TEST(without_the_routers_word_even_a_loopback_address_is_refused)
{
    static const struct http_client_events events = {.answered = no_answer, .failed = keep_failure};
    struct rig *rig = rig_open(state);
    struct pair pair;
    pair_listen(&pair, rig, "127.0.0.1");
    for (size_t i = 0; i < 2; i++) {
        struct http_failure failure = {0};
        const struct http_client_options options = {.loop = rig->loop,
                                                    .host = "127.0.0.1",
                                                    .port = tcp_listener_address(pair.listener).port,
                                                    .router.connect = i ? ignore_dial : NULL,
                                                    .events = &events,
                                                    .context = &failure};
        struct http_client *client = http_client_new(&options, NULL);
        REQUIRE(client && http_client_send(client, &PING_CALL, NULL));
        rig_run(rig, 0);
        assert_contains(failure.error.text, "there is no route to 127.0.0.1:");
        assert_null(pair.server.tcp);
        http_client_free(client);
    }
    pair_free(&pair);
    rig_close(rig);
}

TEST(a_proxy_in_the_environment_is_ignored)
{
    static const char *const names[] = {"http_proxy", "all_proxy"};
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    const char *url = arena_printf(test_arena(), "socks5://%s", net_address_format(&caller->peer).text);
    REQUIRE(unsetenv("no_proxy") == 0 && unsetenv("NO_PROXY") == 0);
    for (size_t i = 0; i < ARRAY_LEN(names); i++) {
        REQUIRE(setenv(names[i], url, 1) == 0);
        ping_pong(caller, &pair);
        REQUIRE(unsetenv(names[i]) == 0);
    }
    finish(caller, &pair);
}

TEST(a_port_that_does_not_listen_is_named)
{
    struct caller *caller = caller_new(rig_open(state), (struct http_client_options){0});
    const int fd = outside_socket(SOCK_STREAM, &caller->peer);
    caller_post(caller, "/", BYTES_EMPTY);
    assert_failed(caller, HTTP_CLIENT_CONNECTING, "cannot connect to 127.0.0.1:");
    (void)close(fd);
    caller_free(caller);
    rig_close(caller->rig);
}

TEST(a_connection_that_is_never_answered_times_out)
{
    struct caller *caller = caller_new(rig_open(state), (struct http_client_options){.timeout = 20});
    const struct deaf_port port = deaf_port_open();
    caller->peer = port.address;
    caller_send(caller, PING_CALL);
    rig_run(caller->rig, 20);
    assert_failed(caller, HTTP_CLIENT_CONNECTING, "timed out after 20ms, waiting for the connection");
    deaf_port_close(&port);
    caller_free(caller);
    rig_close(caller->rig);
}

TEST(the_time_out_is_on_the_loops_clock_and_a_trickle_does_not_put_it_off)
{
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){.timeout = HOURS(2)});
    for (size_t trickle = 0; trickle < 2; trickle++) {
        ping_pong(caller, &pair);
        rig_run(caller->rig, DAYS(1));
        assert_int_equal(caller->outcomes, 1);
        ping(caller, &pair);
        rig_run(caller->rig, HOURS(2) - 1);
        end_send(&pair.server, trickle ? "H" : "");
        rig_run(caller->rig, 0);
        assert_string_equal(caller->log, "sent ");
        rig_run(caller->rig, 1);
        assert_failed(caller, trickle ? HTTP_CLIENT_READING : HTTP_CLIENT_AWAITING,
                      trickle ? "after 2h, waiting for the rest of the reply" : "waiting for the reply");
        assert_true(caller->failure.timed_out && !caller->failure.stale);
        expect_hang_up(caller, &pair);
    }
    finish(caller, &pair);
}

TEST(closing_sends_fin_and_aborting_rst)
{
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    for (size_t abrupt = 0; abrupt < 2; abrupt++) {
        ping(caller, &pair);
        (abrupt ? http_client_abort : http_client_close)(caller->client);
        RUN_UNTIL(caller->rig, pair.server.ended);
        assert_int_equal(pair.server.error.text[0] != 0, abrupt);
        assert_string_equal(caller->log, "connect sent ");
        end_free(&pair.server);
    }
    finish(caller, &pair);
}

TEST(a_call_that_cannot_be_sent_is_refused_and_changes_nothing)
{
    const struct {
        struct http_call call;
        const char *words;
    } cases[] = {
        {{"HEAD", NULL, "/", {0}, BYTES_NONE}, "does not send HEAD"},
        {{NULL, NULL, "/", {0}, BYTES_NONE}, "cannot be the method"},
        {{"GET", NULL, "/ HTTP/1.1\r\n", {0}, BYTES_NONE}, "cannot be the target"},
        {{"GET", NULL, "/", HTTP_HEADERS({"A", "b\r\nC: d"}), BYTES_NONE}, "line break"},
        {{"POST", NULL, "/", HTTP_HEADERS({"expect", "100-continue"}), BYTES_EMPTY}, "Expect is not"},
    };
    struct pair pair;
    struct error error;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_false(http_client_send(caller->client, &cases[i].call, &error));
        assert_contains(error.text, cases[i].words);
    }
    ping(caller, &pair);
    assert_false(http_client_send(caller->client, &PING_CALL, &error));
    assert_contains(error.text, "still under way");
    end_send(&pair.server, PONG);
    caller_await(caller);
    assert_answered(caller, 200, TEXT("pong"));
    finish(caller, &pair);
}

TEST(wrong_options_are_refused)
{
    static const struct http_client_events events = {.answered = no_answer, .failed = keep_failure};
    static const char *const hosts[] = {NULL, "", "eim.lab.test:443", "[::1]", "192.0.2.1:443", "a/b"};
    struct rig *rig = rig_open(state);
    struct http_client_options options = {.loop = rig->loop, .host = "eim.lab.test", .timeout = -1};
    struct error error;
    assert_null(http_client_new(&options, &error));
    assert_contains(error.text, "needs a loop, and callbacks");
    options.events = &events;
    assert_null(http_client_new(&options, &error));
    assert_contains(error.text, "cannot be negative");
    options.timeout = 0;
    for (size_t i = 0; i < ARRAY_LEN(hosts); i++) {
        options.host = hosts[i];
        assert_null(http_client_new(&options, &error));
        assert_contains(error.text, "host name");
    }
    rig_close(rig);
}

TEST(running_out_of_descriptors_is_an_error_at_any_point)
{
    struct pair pair;
    struct caller *caller = open_caller(state, &pair, (struct http_client_options){0});
    struct rlimit usual;
    size_t refusals = 0;
    ping_pong(caller, &pair);
    REQUIRE(getrlimit(RLIMIT_NOFILE, &usual) == 0);
    for (bool sent = false; !sent; refusals += !sent) {
        struct error error = {""};
        REQUIRE(refusals < 200 && setrlimit(RLIMIT_NOFILE, &(struct rlimit){refusals, usual.rlim_max}) == 0);
        sent = http_client_send(caller->client, &PING_CALL, &error);
        REQUIRE(setrlimit(RLIMIT_NOFILE, &usual) == 0);
        assert_contains(error.text, sent ? "" : "libcurl");
    }
    assert_true(refusals > 3);
    expect_request(caller, &pair, PING);
    finish(caller, &pair);
}

RUN_TESTS(IN_BOTH_MODES(a_request_has_the_callers_headers_and_none_of_libcurls),
          cmocka_unit_test(the_host_header_has_brackets_and_an_unusual_port),
          cmocka_unit_test(replies_of_every_framing_are_read_a_byte_at_a_time),
          IN_BOTH_MODES(a_reply_with_no_length_ends_with_fin_but_not_with_rst),
          cmocka_unit_test(a_reply_cut_anywhere_fails),
          IN_BOTH_MODES(an_over_long_or_unreadable_reply_ends_the_connection),
          cmocka_unit_test(a_connection_is_not_used_again_after_a_close_or_stray_bytes),
          IN_BOTH_MODES(a_request_that_a_close_crosses_is_not_sent_again),
          cmocka_unit_test(an_answer_before_the_request_has_left_ends_the_connection),
          cmocka_unit_test(the_router_may_refuse_or_answer_later),
          cmocka_unit_test(without_the_routers_word_even_a_loopback_address_is_refused),
          cmocka_unit_test(a_proxy_in_the_environment_is_ignored),
          IN_BOTH_MODES(a_port_that_does_not_listen_is_named),
          cmocka_unit_test(a_connection_that_is_never_answered_times_out),
          cmocka_unit_test(the_time_out_is_on_the_loops_clock_and_a_trickle_does_not_put_it_off),
          IN_BOTH_MODES(closing_sends_fin_and_aborting_rst),
          cmocka_unit_test(a_call_that_cannot_be_sent_is_refused_and_changes_nothing),
          cmocka_unit_test(wrong_options_are_refused),
          cmocka_unit_test(running_out_of_descriptors_is_an_error_at_any_point))

/* The server in plain mode, spoken to in raw text. */
#include <string.h>
#include <sys/socket.h>

#include "core/net/tcp_private.h"
#include "tests/core/net/rig.h"

#define POST(path) "POST " path " HTTP/1.1\r\nHost: eim.test\r\n"
#define GET(path) "GET " path " HTTP/1.1\r\nHost: eim.test\r\n\r\n"
#define CHUNKED POST("/echo") "Transfer-Encoding: chunked\r\n\r\n"

struct world {
    struct rig *rig;
    struct http_server *server;
    struct end client;
    struct buf seen; /* a line for each request */
    struct http_request *deferred;
    size_t gone;
    struct error error; /* the last refusal, or failure to respond */
};

static void on_gone(void *context)
{
    struct world *world = context;
    world->deferred = NULL;
    world->gone++;
}

static void handle(void *context, struct http_request *request)
{
    struct world *world = context;
    const char *path = request->path;
    buf_printf(&world->seen, "%s %s", request->method, path);
    for (size_t i = 0; i < request->query.count; i++)
        buf_printf(&world->seen, " %s=%s", request->query.items[i].name, request->query.items[i].value);
    buf_printf(&world->seen, " [%s]%s\n", http_header_value(request->headers, "host"),
               request->last_chunk_withheld ? " withheld" : "");
    assert_true(net_address_is_loopback(&request->peer));

    const char *value = http_header_value(request->query, "value");
    struct http_response response = {200, HTTP_HEADERS({"X-Value", value ? value : "none"}), request->body};
    if (strcmp(path, "/large") == 0)
        response.body = pattern(12000000);
    if (strcmp(path, "/nothing") == 0)
        response.status = 204;
    if (strcmp(path, "/later") == 0) {
        world->deferred = request;
        http_defer(request, on_gone, world);
    } else if (strcmp(path, "/drop") == 0) {
        http_drop(request);
    } else if (strcmp(path, "/forget") != 0) {
        (void)http_respond(request, &response, &world->error);
    }
}

static void on_refused(void *context, const struct error *why)
{
    struct world *world = context;
    world->error = *why;
}

static bool is_whole(__attribute__((unused)) void *context, struct bytes body)
{
    return body.data[body.len - 1] == '.';
}

static void call(struct world *world, struct end *client)
{
    const struct net_address address = http_server_address(world->server);
    end_free(client);
    end_connect(client, world->rig, &address);
}

static struct world *open_world(void **state, struct http_limits limits)
{
    struct world *world = ARENA_NEW(test_arena(), struct world);
    const struct http_server_options options = {.address = net_loopback(0),
                                                .limits = limits,
                                                .handle = handle,
                                                .refused = on_refused,
                                                .is_whole = is_whole,
                                                .context = world};
    world->rig = rig_open(state);
    world->server = http_server_new(world->rig->loop, &options, NULL);
    REQUIRE(world->server);
    call(world, &world->client);
    return world;
}

static void close_world(struct world *world)
{
    end_free(&world->client);
    http_server_free(world->server);
    buf_free(&world->seen);
    rig_close(world->rig);
}

static bool has(struct end *client, const char *text)
{
    return strstr(buf_text(&client->received), text) != NULL;
}

static void say(struct world *world, const char *request, const char *awaited)
{
    buf_clear(&world->client.received);
    end_send(&world->client, request);
    RUN_UNTIL(world->rig, has(&world->client, awaited));
}

static void expect_refusal(struct world *world, const char *request, const char *status, const char *reason)
{
    call(world, &world->client);
    say(world, request, status);
    RUN_UNTIL(world->rig, world->client.ended);
    assert_true(has(&world->client, reason) && has(&world->client, "Connection: close\r\n"));
    assert_contains(world->error.text, reason);
    assert_contains(world->error.text, "client 127.0.0.1");
}

TEST(one_connection_carries_requests_of_every_framing)
{
    struct world *world = open_world(state, (struct http_limits){0});
    say(world, POST("/a%20b?value=1%262&flag") "Content-Length: 5\r\n\r\nhello", "\r\n\r\nhello");
    assert_true(has(&world->client, "HTTP/1.1 200 OK\r\n") && has(&world->client, "\r\nX-Value: 1&2\r\n"));
    assert_true(has(&world->client, "\r\nContent-Length: 5\r\n"));
    assert_true(has(&world->client, "\r\nDate: Thu, 01 Jan 2026 00:0"));
    say(world, CHUNKED "2;x=y\r\nab\r\n1\r\nc\r\n0\r\n\r\n", "\r\n\r\nabc");
    say(world, POST("/echo") "Expect: 100-continue\r\nContent-Length: 2\r\n\r\n",
        "HTTP/1.1 100 Continue\r\n\r\n");
    say(world, "go", "\r\n\r\ngo");
    say(world, POST("/nothing") "\r\n", "HTTP/1.1 204 ");
    say(world, GET("/1?value=first") "GET /2?value=second HTTP/1.1\r\nHost: x \r\nConnection: close\r\n\r\n",
        "second");
    assert_true(has(&world->client, "first"));
    RUN_UNTIL(world->rig, world->client.ended);
    assert_string_equal(buf_text(&world->seen),
                        "POST /a b value=1&2 flag= [eim.test]\nPOST /echo [eim.test]\nPOST /echo [eim.test]\n"
                        "POST /nothing [eim.test]\nGET /1 value=first [eim.test]\nGET /2 value=second [x]\n");
    close_world(world);
}

TEST(a_request_is_handled_once_in_every_split_and_never_if_cut)
{
    const struct bytes request = bytes_of_text(CHUNKED "2\r\nab\r\n1\r\nc\r\n0\r\n\r\n");
    struct world *world = open_world(NULL, (struct http_limits){0});
    for (size_t len = 1; len < request.len; len++) {
        for (size_t cut = 0; cut < 2; cut++) {
            call(world, &world->client);
            buf_clear(&world->seen);
            assert_true(tcp_send(world->client.tcp, bytes_slice(request, 0, len), NULL));
            rig_run(world->rig, 0);
            if (cut)
                end_close(&world->client);
            else
                say(world, (const char *)request.data + len, "\r\n\r\nabc");
            rig_run(world->rig, HOURS(1));
            assert_string_equal(buf_text(&world->seen), cut ? "" : "POST /echo [eim.test]\n");
        }
    }
    close_world(world);
}

static void expect_body(struct world *world, struct bytes body)
{
    RUN_UNTIL(world->rig, world->client.received.len > body.len && has(&world->client, "\r\n\r\n"));
    const size_t head = (size_t)(strstr(buf_text(&world->client.received), "\r\n\r\n") + 4 -
                                 buf_text(&world->client.received));
    RUN_UNTIL(world->rig, world->client.received.len == head + body.len);
    assert_true(bytes_equal(bytes_from(buf_bytes(&world->client.received), head), body));
    buf_clear(&world->client.received);
}

TEST(large_bodies_go_both_ways)
{
    struct world *world = open_world(state, (struct http_limits){0});
    end_send(&world->client, POST("/echo") "Content-Length: 1000000\r\n\r\n");
    assert_true(tcp_send(world->client.tcp, pattern(1000000), NULL));
    expect_body(world, pattern(1000000));
    end_send(&world->client, GET("/large"));
    expect_body(world, pattern(12000000));
    say(world, GET("/after"), "200 OK");
    close_world(world);
}

TEST(a_deferred_request_is_answered_later_and_in_turn)
{
    struct world *world = open_world(state, (struct http_limits){0});
    struct end other = {0};
    end_send(&world->client, POST("/later") "Content-Length: 4\r\n\r\nkept" GET("/next?value=next"));
    RUN_UNTIL(world->rig, world->deferred);
    call(world, &other);
    end_send(&other, GET("/meanwhile"));
    RUN_UNTIL(world->rig, has(&other, "200 OK"));
    end_free(&other);
    rig_run(world->rig, world->rig->mode == LOOP_VIRTUAL_TIME ? DAYS(1) : 1);
    assert_int_equal(world->client.received.len + world->client.ended, 0);

    assert_true(
        http_respond(world->deferred, &(struct http_response){202, {0}, world->deferred->body}, NULL));
    RUN_UNTIL(world->rig, has(&world->client, "X-Value: next"));
    assert_true(has(&world->client, "HTTP/1.1 202 ") && has(&world->client, "\r\n\r\nkeptHTTP/1.1 200 "));
    assert_int_equal(world->gone, 0);
    close_world(world);
}

static void defer(struct world *world)
{
    call(world, &world->client);
    world->deferred = NULL;
    end_send(&world->client, GET("/later"));
    RUN_UNTIL(world->rig, world->deferred);
}

TEST(a_deferred_request_is_gone_with_its_client_or_its_server)
{
    struct world *world = open_world(state, (struct http_limits){0});
    defer(world);
    end_close(&world->client);
    RUN_UNTIL(world->rig, world->gone == 1);
    defer(world);
    tcp_abort(world->client.tcp);
    world->client.tcp = NULL;
    RUN_UNTIL(world->rig, world->gone == 2);
    defer(world);
    close_world(world);
    assert_int_equal(world->gone, 3);

    /* Once answered it is no longer the handler's concern, sent or not. */
    world = open_world(state, (struct http_limits){0});
    defer(world);
    assert_true(http_respond(world->deferred, &(struct http_response){.status = 204}, NULL));
    close_world(world);
    assert_int_equal(world->gone, 0);
}

TEST(a_dropped_request_gets_not_a_byte)
{
    struct world *world = open_world(state, (struct http_limits){0});
    end_send(&world->client, GET("/drop") GET("/never"));
    RUN_UNTIL(world->rig, world->client.ended);
    assert_int_equal(world->client.received.len, 0);
    defer(world);
    http_drop(world->deferred);
    RUN_UNTIL(world->rig, world->client.ended);
    assert_int_equal(world->client.received.len + world->gone, 0);
    assert_string_equal(buf_text(&world->seen), "GET /drop [eim.test]\nGET /later [eim.test]\n");
    close_world(world);
}

TEST(a_client_that_shuts_down_its_half_still_gets_its_answer)
{
    struct world *world = open_world(&(void *){&rig_modes[1]}, (struct http_limits){0});
    end_send(&world->client, GET("/large"));
    RUN_UNTIL(world->rig, world->client.drained);
    assert_int_equal(shutdown(world->client.tcp->endpoint.fd, SHUT_WR), 0);
    expect_body(world, pattern(12000000));
    RUN_UNTIL(world->rig, world->client.ended);
    close_world(world);
}

TEST(an_answer_that_cannot_be_sent_becomes_500)
{
    struct world *world = open_world(NULL, (struct http_limits){0});
    say(world, GET("/echo?value=a%0D%0ASet-Cookie:%20b"), "HTTP/1.1 500 ");
    assert_false(has(&world->client, "Cookie"));
    assert_contains(world->error.text, "X-Value holds a line break");
    say(world, POST("/nothing") "Content-Length: 1\r\n\r\nx", "HTTP/1.1 500 ");
    assert_contains(world->error.text, "204 has no body");
    say(world, GET("/forget"), "HTTP/1.1 500 ");
    close_world(world);
}

TEST(bad_requests_are_refused_before_the_handler)
{
    struct world *world = open_world(state, (struct http_limits){.body = 4});
    expect_refusal(world, POST("/") "Expect: 100-continue\r\nContent-Length: 5\r\n\r\n", "HTTP/1.1 413 ",
                   "limit of 4 bytes");
    assert_false(has(&world->client, "100 Continue"));
    expect_refusal(world, CHUNKED "3\r\nabc\r\n2\r\nde\r\n0\r\n\r\n", "HTTP/1.1 413 ", "limit of 4 bytes");
    expect_refusal(world, POST("/") "Transfer-Encoding: gzip\r\n\r\n", "HTTP/1.1 501 ", "gzip");
    expect_refusal(world, GET("/a%00b"), "HTTP/1.1 400 ", "%00");
    const char *const malformed[][2] = {
        {POST("/") "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", "HTTP/1.1 400 "},
        {POST("/") "Content-Length: x\r\n\r\n", "HTTP/1.1 400 "},
        {CHUNKED "z\r\n", "HTTP/1.1 400 "},
        {arena_printf(test_arena(), POST("/") "A: %0100000d\r\n\r\n", 0), "HTTP/1.1 431 "},
    };
    for (size_t i = 0; i < ARRAY_LEN(malformed); i++) {
        call(world, &world->client);
        say(world, malformed[i][0], malformed[i][1]);
        RUN_UNTIL(world->rig, world->client.ended);
    }
    assert_string_equal(buf_text(&world->seen), "");
    call(world, &world->client);
    say(world, POST("/") "Content-Length: 4\r\n\r\nfour", "\r\n\r\nfour");
    close_world(world);
}

static const char *in_brackets(struct buf *body, uint16_t status, const char *phrase, const char *why)
{
    buf_printf(body, "[%u|%s|%s]", status, phrase, why);
    return "text/x-brackets";
}

TEST(a_formatter_writes_the_servers_own_errors)
{
    struct world *world = open_world(NULL, (struct http_limits){0});
    const struct http_server_options options = {.address = net_loopback(0),
                                                .limits = {.body = 4, .request_time = SECONDS(10)},
                                                .handle = handle,
                                                .format_error = in_brackets,
                                                .context = world};
    http_server_free(world->server);
    world->server = http_server_new(world->rig->loop, &options, NULL);
    REQUIRE(world->server);
    call(world, &world->client);
    say(world, GET("/forget"), "[500|Internal Server Error|the server failed to make an answer]");
    assert_true(has(&world->client, "Content-Type: text/x-brackets\r\n"));
    say(world, POST("/") "Content-Length: 5\r\n\r\n", "limit of 4 bytes]");
    assert_true(has(&world->client, "\r\n\r\n[413|"));
    call(world, &world->client);
    end_send(&world->client, "GET /");
    rig_run(world->rig, 0);
    rig_run(world->rig, SECONDS(10));
    assert_contains(buf_text(&world->client.received), "text/x-brackets\r\nContent-Length: ");
    assert_true(has(&world->client, "\r\n\r\n[408|Request Timeout|the request took longer"));
    close_world(world);
}

TEST(connections_beyond_the_limit_get_503_and_far_beyond_a_reset)
{
    struct world *world = open_world(NULL, (struct http_limits){.connections = 1});
    struct end others[33] = {0};
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        call(world, &others[i]);
    end_send(&others[0], GET("/"));
    rig_run(world->rig, 0);
    assert_true(has(&others[0], "HTTP/1.1 503 ") && has(&others[0], "limit of 1 connections"));
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        end_free(&others[i]);
    rig_run(world->rig, 0);
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        call(world, &others[i]);
    rig_run(world->rig, 0);
    assert_int_equal(others[31].ended, 0);
    assert_contains(others[32].error.text, "reset");
    assert_contains(world->error.text, "far beyond");

    say(world, GET("/"), "200 OK");
    end_close(&world->client);
    rig_run(world->rig, 0);
    call(world, &world->client);
    say(world, GET("/"), "200 OK");
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        end_free(&others[i]);
    close_world(world);
}

static void expect_end_after(struct world *world, millis delay)
{
    rig_run(world->rig, delay - 1);
    assert_int_equal(world->client.ended, 0);
    rig_run(world->rig, 1);
    assert_int_equal(world->client.ended, 1);
}

TEST(idle_and_slow_clients_are_closed_on_the_loops_clock)
{
    struct world *world =
        open_world(NULL, (struct http_limits){.idle_time = MINUTES(5), .request_time = SECONDS(10)});
    rig_run(world->rig, MINUTES(4));
    say(world, GET("/"), "200 OK");
    expect_end_after(world, MINUTES(5));
    assert_string_equal(world->error.text, "");

    call(world, &world->client);
    end_send(&world->client, POST("/") "Content-Length: 100\r\n");
    for (size_t i = 0; i < 9; i++) {
        rig_run(world->rig, SECONDS(1));
        end_send(&world->client, i == 4 ? "\r\n" : "A: b\r\n");
    }
    expect_end_after(world, SECONDS(1));
    assert_true(has(&world->client, "HTTP/1.1 408 ") && has(&world->client, "limit of 10s"));

    call(world, &world->client);
    tcp_pause(world->client.tcp);
    end_send(&world->client, GET("/large"));
    rig_run(world->rig, MINUTES(5));
    assert_contains(world->error.text, "stopped reading");
    close_world(world);
}

TEST(a_whole_body_is_answered_though_its_last_chunk_is_withheld)
{
    static const char ending[] = "\r\n0\r\n\r\n";
    struct world *world = open_world(NULL, (struct http_limits){0});
    for (int sent = 0; sent < 7; sent++) {
        buf_clear(&world->seen);
        buf_clear(&world->client.received);
        end_send(&world->client, CHUNKED "2\r\nab\r\n");
        rig_run(world->rig, SECONDS(1));
        assert_int_equal(world->client.received.len, 0);
        end_send(&world->client, arena_printf(test_arena(), "1\r\n.%.*s", sent, ending));
        rig_run(world->rig, SECONDS(1));
        assert_true(has(&world->client, "\r\n\r\nab."));
        end_send(&world->client, ending + sent);
        say(world, CHUNKED "1\r\n.\r\n0\r\n\r\n", "\r\n\r\n.");
        assert_string_equal(buf_text(&world->seen),
                            "POST /echo [eim.test] withheld\nPOST /echo [eim.test]\n");
    }
    close_world(world);
}

RUN_TESTS(IN_BOTH_MODES(one_connection_carries_requests_of_every_framing),
          cmocka_unit_test(a_request_is_handled_once_in_every_split_and_never_if_cut),
          IN_BOTH_MODES(large_bodies_go_both_ways),
          IN_BOTH_MODES(a_deferred_request_is_answered_later_and_in_turn),
          IN_BOTH_MODES(a_deferred_request_is_gone_with_its_client_or_its_server),
          IN_BOTH_MODES(a_dropped_request_gets_not_a_byte),
          cmocka_unit_test(a_client_that_shuts_down_its_half_still_gets_its_answer),
          cmocka_unit_test(an_answer_that_cannot_be_sent_becomes_500),
          IN_BOTH_MODES(bad_requests_are_refused_before_the_handler),
          cmocka_unit_test(a_formatter_writes_the_servers_own_errors),
          cmocka_unit_test(connections_beyond_the_limit_get_503_and_far_beyond_a_reset),
          cmocka_unit_test(idle_and_slow_clients_are_closed_on_the_loops_clock),
          cmocka_unit_test(a_whole_body_is_answered_though_its_last_chunk_is_withheld))

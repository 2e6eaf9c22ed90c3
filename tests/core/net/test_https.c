/* The card's side and the server's together: request writer, TLS, sockets, server and reply reader. */
#include <string.h>

#include "tests/core/net/rig.h"

struct world {
    struct rig *rig;
    struct tls_client *client;
    struct tls_server *tls_server;
    struct http_server *server;
    struct tls_options options;
    struct error refusal;
    size_t handled;

    struct end end;
    struct tls *tls;
    struct http_reader *reader;
    struct error error; /* of the client */
    bool done;
};

static void handle(void *context, struct http_request *request)
{
    struct world *world = context;
    world->handled++;
    if (strcmp(request->path, "/drop") == 0)
        http_drop(request);
    else
        assert_true(http_respond(request, &(struct http_response){200, {0}, request->body}, NULL));
}

static void on_refused(void *context, const struct error *why)
{
    struct world *world = context;
    world->refusal = *why;
}

static struct world *open_world(void **state)
{
    struct world *world = ARENA_NEW(test_arena(), struct world);
    const struct certs_pki *pki = rig_pki(CERTS_P256, 0);
    world->rig = rig_open(state);
    world->options = rig_tls_options(pki);
    world->client = tls_client_new(NULL);
    world->tls_server = tls_server_new(
        &(struct tls_server_options){.identity = rig_identity(pki), .clock = &world->rig->clock}, NULL);
    const struct http_server_options options = {.address = net_loopback(0),
                                                .tls = world->tls_server,
                                                .limits.body = 600000,
                                                .handle = handle,
                                                .refused = on_refused,
                                                .context = world};
    world->server = http_server_new(world->rig->loop, &options, NULL);
    REQUIRE(world->client && world->tls_server && world->server);
    return world;
}

static void hang_up(struct world *world)
{
    end_free(&world->end);
    tls_free(world->tls);
    http_reader_free(world->reader);
    world->tls = NULL;
    world->reader = NULL;
}

static void close_world(struct world *world)
{
    hang_up(world);
    http_server_free(world->server);
    tls_server_free(world->tls_server);
    tls_client_free(world->client);
    rig_close(world->rig);
}

static void react(struct end *end)
{
    struct world *world = end->context;
    struct buf bytes = {0};
    if (!tls_feed(world->tls, buf_bytes(&end->received), &bytes, &world->error) ||
        http_reader_feed(world->reader, buf_bytes(&bytes), &world->error) != HTTP_INCOMPLETE ||
        (end->ended && http_reader_end(world->reader, &world->error) != HTTP_INCOMPLETE))
        world->done = true;
    buf_clear(&end->received);
    buf_clear(&bytes);
    tls_take(world->tls, &bytes);
    assert_true(tcp_send(end->tcp, buf_bytes(&bytes), NULL));
    buf_free(&bytes);
}

/* On a new connection. NULL if no reply came. */
static const struct http_reply *post(struct world *world, const char *path, struct bytes body)
{
    const struct net_address address = http_server_address(world->server);
    struct buf request = {0};
    hang_up(world);
    world->options.now = world->rig->clock.now;
    world->tls = tls_connect(world->client, &world->options, NULL);
    world->reader = http_reader_new(SOCKET_QUEUE_LIMIT);
    world->done = false;
    REQUIRE(world->tls &&
            http_write_request(&request, &(struct http_call){"POST", "eim", path, {0}, body}, NULL));
    assert_true(tls_write(world->tls, buf_bytes(&request), NULL));
    buf_free(&request);
    world->end = (struct end){.react = react, .context = world};
    end_connect(&world->end, world->rig, &address);
    RUN_UNTIL(world->rig, world->done);
    return http_reader_reply(world->reader);
}

TEST(a_large_body_comes_back_in_small_records_and_a_larger_one_is_refused)
{
    struct world *world = open_world(state);
    world->options.max_fragment = 512;
    const struct http_reply *reply = post(world, "/", pattern(600000));
    REQUIRE(reply);
    assert_true(reply->status == 200 && reply->keep_alive && bytes_equal(reply->body, pattern(600000)));
    reply = post(world, "/", pattern(600001));
    REQUIRE(reply);
    assert_true(reply->status == 413 && !reply->keep_alive);
    RUN_UNTIL(world->rig, world->end.ended);
    assert_int_equal(tls_state(world->tls), TLS_CLOSED);
    close_world(world);
}

TEST(a_dropped_request_ends_with_no_reply_and_no_close_notify)
{
    struct world *world = open_world(state);
    assert_null(post(world, "/drop", BYTES_EMPTY));
    assert_contains(world->error.text, "closed with no reply");
    assert_int_equal(tls_state(world->tls), TLS_ESTABLISHED);
    close_world(world);
}

TEST(an_untrusted_identity_is_never_sent_the_request)
{
    struct world *world = open_world(state);
    const struct tls_identity identities[] = {rig_identity(rig_pki(CERTS_P256, 1)),
                                              rig_identity(rig_pki(CERTS_P256, 0))};
    assert_true(tls_server_set_identity(world->tls_server, &identities[0], NULL));
    assert_null(post(world, "/", BYTES(1)));
    assert_contains(world->error.text, "unknown issuer");
    RUN_UNTIL(world->rig, world->end.ended);
    assert_contains(world->refusal.text, "the client sent the alert unknown_ca (48)");
    assert_int_equal(world->handled, 0);
    assert_true(tls_server_set_identity(world->tls_server, &identities[1], NULL));
    assert_non_null(post(world, "/", BYTES(1)));
    close_world(world);
}

TEST(a_client_that_speaks_no_tls_or_stalls_in_it_is_closed)
{
    struct world *world = open_world(NULL);
    const struct net_address address = http_server_address(world->server);
    end_connect(&world->end, world->rig, &address);
    end_send(&world->end, "GET / HTTP/1.1\r\n\r\n");
    RUN_UNTIL(world->rig, world->end.ended);
    assert_contains(world->refusal.text, "is not TLS");

    end_free(&world->end);
    end_connect(&world->end, world->rig, &address);
    end_send(&world->end, "\x16\x03\x01");
    rig_run(world->rig, SECONDS(30));
    assert_int_equal(world->end.ended, 1);
    assert_contains(world->refusal.text, "handshake took longer than the limit of 30s");
    close_world(world);
}

static void tick(void *timer)
{
    timer_start(timer, SECONDS(30));
}

TEST(thirty_days_of_hourly_connections)
{
    struct world *world = open_world(NULL);
    struct timer timer;
    timer_init(&timer, &world->rig->clock, tick, &timer);
    tick(&timer);
    for (size_t hour = 0; hour < 720; hour++) {
        const struct http_reply *reply = post(world, "/", BYTES((uint8_t)hour));
        REQUIRE(reply);
        assert_bytes(reply->body, BYTES((uint8_t)hour));
        /* Every other connection is left for the server to close. */
        if (hour % 2)
            hang_up(world);
        rig_run(world->rig, HOURS(1));
        assert_int_equal(world->end.ended, hour % 2 == 0);
    }
    assert_int_equal(world->rig->clock.now, RIG_START + DAYS(30));
    assert_string_equal(world->refusal.text, "");
    timer_stop(&timer);
    close_world(world);
}

RUN_TESTS(IN_BOTH_MODES(a_large_body_comes_back_in_small_records_and_a_larger_one_is_refused),
          IN_BOTH_MODES(a_dropped_request_ends_with_no_reply_and_no_close_notify),
          IN_BOTH_MODES(an_untrusted_identity_is_never_sent_the_request),
          cmocka_unit_test(a_client_that_speaks_no_tls_or_stalls_in_it_is_closed),
          cmocka_unit_test(thirty_days_of_hourly_connections))

/* The server and the client together, over sockets and with datagrams going astray. */
#include <string.h>

#include "tests/core/net/rig.h"

enum {
    BODY_LIMIT = 8192
};

struct world {
    struct rig *rig;
    struct tls_client *tls_client;
    struct tls_server *tls_server;
    struct coap_server *server;
    struct error refusal;
    size_t handled;
    size_t gone;
    struct coap_request *deferred;

    size_t fate;   /* one of `fates` */
    size_t target; /* the datagram that meets it, from 1 */
    size_t datagrams;

    struct tls_options options;
    struct udp_socket *udp;
    struct coap_link *link;
    struct coap_client *client;
    size_t largest;     /* datagram from the server */
    struct buf last;    /* message from the server */
    struct bytes hello; /* the latest ClientHello */
    struct bytes noise; /* follows each datagram, both ways */
};

static void gone(void *context)
{
    ((struct world *)context)->gone++;
}

static void handle(void *context, struct coap_request *request)
{
    struct world *world = context;
    world->handled++;
    if (strcmp(request->path, "/later") == 0) {
        world->deferred = request;
        coap_defer(request, gone, world);
    } else if (strcmp(request->path, "/drop") == 0) {
        coap_drop(request);
    } else if (strcmp(request->path, "/forgotten") != 0) {
        coap_respond(request, &(struct coap_response){.code = COAP_CHANGED, .body = request->body});
    }
}

static void refused(void *context, const struct error *why)
{
    ((struct world *)context)->refusal = *why;
}

static const struct net_fate fates[] = {{.lost = SIZE_MAX}, {.repeat = true}, {.hold = true}};

static bool judge(void *context, const struct net_passage *passage, struct net_fate *fate)
{
    struct world *world = context;
    if (passage->local->port != coap_server_address(world->server).port ||
        ++world->datagrams != world->target)
        return false;
    *fate = fates[world->fate];
    return true;
}

static struct world *open_world(void **state)
{
    struct world *world = ARENA_NEW(test_arena(), struct world);
    const struct certs_pki *pki = rig_pki(CERTS_P256, 0);
    world->rig = rig_open(state);
    world->options = rig_tls_options(pki);
    world->tls_client = tls_client_new(NULL);
    world->tls_server = tls_server_new(
        &(struct tls_server_options){.identity = rig_identity(pki), .clock = &world->rig->clock}, NULL);
    const struct coap_server_options options = {.address = net_loopback(0),
                                                .tls = world->tls_server,
                                                .body_limit = BODY_LIMIT,
                                                .handle = handle,
                                                .refused = refused,
                                                .context = world};
    world->server = coap_server_new(world->rig->loop, &options, NULL);
    REQUIRE(world->tls_client && world->tls_server && world->server);
    loop_set_judge(world->rig->loop, judge, world);
    return world;
}

static void observe(void *context, bool outward, struct bytes message)
{
    struct world *world = context;
    if (!outward) {
        buf_clear(&world->last);
        buf_add(&world->last, message);
    }
}

static void flush(struct world *world)
{
    for (struct buf datagram = {0}; dtls_take(coap_link_dtls(world->link), &datagram); buf_free(&datagram)) {
        assert_true(udp_send(world->udp, buf_bytes(&datagram), NULL, NULL));
        assert_true(!world->noise.len || udp_send(world->udp, world->noise, NULL, NULL));
        if (datagram.data[0] == 22 && datagram.data[4] == 0 && datagram.data[13] == 1)
            world->hello = arena_copy(test_arena(), buf_bytes(&datagram));
    }
}

static void received(void *context, struct bytes datagram,
                     __attribute__((unused)) const struct net_address *from)
{
    struct world *world = context;
    world->largest = datagram.len > world->largest ? datagram.len : world->largest;
    coap_link_feed(world->link, datagram, world->rig->clock.now);
    if (world->noise.len)
        coap_link_feed(world->link, world->noise, world->rig->clock.now);
    loop_stop(world->rig->loop);
}

/* Until a datagram has come, or for a second. */
static void turn(struct world *world)
{
    coap_link_expire(world->link, world->rig->clock.now);
    flush(world);
    REQUIRE(loop_run(world->rig->loop, SECONDS(1), NULL) != LOOP_FAILED);
}

static void vanish(struct world *world)
{
    coap_client_free(world->client);
    coap_link_free(world->link);
    world->client = NULL;
    world->link = NULL;
}

/* From the same port as before, if there was a connection. */
static bool connect_to_server(struct world *world)
{
    static const struct udp_events events = {.received = received};
    const struct net_address address = coap_server_address(world->server);
    vanish(world);
    world->udp = world->udp ? world->udp : udp_connect(world->rig->loop, &address, &events, world, NULL);
    struct tls *dtls = dtls_connect(world->tls_client, &world->options, DTLS_DATAGRAM_MAX, NULL);
    REQUIRE(world->udp && dtls);
    world->link = coap_link_new(dtls, &(struct coap_link_options){.observe = observe, .context = world},
                                world->rig->clock.now);
    world->client = coap_client_new(world->link);
    while (tls_state(dtls) == TLS_HANDSHAKING && !coap_link_ended(world->link))
        turn(world);
    flush(world);
    return tls_state(dtls) == TLS_ESTABLISHED;
}

static void close_world(struct world *world)
{
    vanish(world);
    udp_close(world->udp);
    buf_free(&world->last);
    coap_server_free(world->server);
    tls_server_free(world->tls_server);
    tls_client_free(world->tls_client);
    rig_close(world->rig);
}

static void begin_post(struct world *world, const char *target, size_t len)
{
    const struct coap_post post = {.target = target, .body = pattern(len), .body_limit = BODY_LIMIT};
    assert_true(coap_client_post(world->client, &post, world->rig->clock.now, NULL));
}

static enum coap_progress await_reply(struct world *world, millis patience, struct coap_reply *reply,
                                      struct error *error)
{
    const millis end = world->rig->clock.now + patience;
    for (;; turn(world)) {
        const enum coap_progress progress =
            coap_client_advance(world->client, world->rig->clock.now, reply, error);
        if (progress != COAP_UNDER_WAY || world->rig->clock.now >= end)
            return progress;
    }
}

static void assert_echoed(struct world *world, size_t len)
{
    struct coap_reply reply;
    struct error error = {"no reply"};
    const size_t before = world->handled;
    begin_post(world, "/echo", len);
    if (await_reply(world, MINUTES(2), &reply, &error) != COAP_ANSWERED)
        FAIL("datagram %zu, fate %zu: %s", world->target, world->fate, error.text);
    assert_int_equal(reply.code, COAP_CHANGED);
    assert_bytes(reply.body, pattern(len));
    assert_int_equal(world->handled, before + 1);
}

/* Sends a message as it is, and gives the server's answer; absent if there is none. */
static struct bytes ask(struct world *world, const char *message)
{
    struct coap_message unused;
    buf_clear(&world->last);
    assert_true(tls_write(coap_link_dtls(world->link), hex(message), NULL));
    turn(world);
    while (coap_link_receive(world->link, &unused, world->rig->clock.now)) {
    }
    return world->last.len ? buf_bytes(&world->last) : BYTES_NONE;
}

TEST(bodies_of_every_size_go_both_ways)
{
    static const size_t lens[] = {0, 1, 1023, 1024, 1025, 2048, BODY_LIMIT};
    struct world *world = open_world(state);
    assert_true(connect_to_server(world));
    assert_string_equal(tls_info(coap_link_dtls(world->link)).version, "DTLSv1.2");
    for (size_t i = 0; i < ARRAY_LEN(lens); i++)
        assert_echoed(world, lens[i]);
    assert_in_range(world->largest, 1025, DTLS_DATAGRAM_MAX);
    close_world(world);
}

static void sweep(struct world *world, bool resumed)
{
    for (world->fate = 0; world->fate < ARRAY_LEN(fates); world->fate++) {
        for (world->target = 1, world->datagrams = 1; world->target <= world->datagrams; world->target++) {
            world->datagrams = 0;
            if (!connect_to_server(world))
                FAIL("datagram %zu, fate %zu: %s", world->target, world->fate, coap_link_ended(world->link));
            assert_int_equal(tls_info(coap_link_dtls(world->link)).resumed, resumed);
            assert_echoed(world, 2500);
            assert_echoed(world, 10);
        }
        assert_true(world->target > 16);
    }
}

TEST(any_one_datagram_may_be_lost_repeated_or_late)
{
    struct world *world = open_world(state);
    world->options.resumable = true;
    sweep(world, false);
    struct buf session = {0};
    assert_true(tls_save_session(coap_link_dtls(world->link), &session));
    world->options.session = buf_bytes(&session);
    sweep(world, true);
    buf_free(&session);
    close_world(world);
}

TEST(short_records_make_short_datagrams)
{
    struct world *world = open_world(state);
    world->options.max_fragment = 512;
    assert_true(connect_to_server(world));
    assert_echoed(world, 3000);
    assert_in_range(world->largest, 256, 512 + 37);
    close_world(world);
}

TEST(a_slow_response_comes_separately_and_is_repeated)
{
    struct world *world = open_world(state);
    struct coap_reply reply;
    assert_true(connect_to_server(world));
    begin_post(world, "/later", 10);
    assert_int_equal(await_reply(world, MINUTES(2), &reply, NULL), COAP_UNDER_WAY);
    assert_int_equal(world->last.len, COAP_HEADER_LEN);
    world->target = world->datagrams + 1;
    coap_respond(world->deferred, &(struct coap_response){.code = COAP_CONTENT, .body = pattern(3000)});
    assert_int_equal(await_reply(world, SECONDS(4), &reply, NULL), COAP_ANSWERED);
    assert_bytes(reply.body, pattern(3000));
    assert_int_equal(world->handled, 1);
    assert_int_equal(world->gone, 0);
    close_world(world);
}

TEST(a_request_ends_with_its_client_or_its_handler)
{
    struct world *world = open_world(state);
    struct coap_reply reply;
    struct error error;
    assert_true(connect_to_server(world));
    begin_post(world, "/forgotten", 1);
    assert_int_equal(await_reply(world, SECONDS(1), &reply, NULL), COAP_ANSWERED);
    assert_int_equal(reply.code, COAP_SERVER_ERROR);
    begin_post(world, "/drop", 1);
    assert_int_equal(await_reply(world, SECONDS(1), &reply, &error), COAP_FAILED);
    assert_contains(error.text, "closed");
    assert_true(connect_to_server(world));
    begin_post(world, "/later", 1);
    assert_int_equal(await_reply(world, MINUTES(6), &reply, NULL), COAP_FAILED);
    assert_int_equal(world->gone, 1);
    close_world(world);
}

#define SIXTEEN "000102030405060708090A0B0C0D0E0F"

TEST(the_server_keeps_to_the_rfcs)
{
    static const char *const talk[][2] = {
        {"40000001", "70000001"},                       /* a ping */
        {"40020002FF", "70000002"},                     /* malformed */
        {"40450003", "70000003"},                       /* a response that nobody asked for */
        {"400200049100", "60820004"},                   /* an unknown critical option */
        {"40020020D10E000100", "60820020"},             /* Block1 twice */
        {"40020021D30400002A", "60820021"},             /* an Accept of three bytes */
        {"40020022D40E00000006", "60820022"},           /* a Block1 of four */
        {"40020005D11661", "60A50005"},                 /* Proxy-Uri */
        {"40020006D10E07FF00", "60800006"},             /* the reserved block size */
        {"40020007D10E08FF00", "60800007"},             /* a short block that is not the last */
        {"40020008D10E18FF" SIXTEEN, "60880008"},       /* block 1 without block 0 */
        {"40020009D10A16", "60880009"},                 /* Block2 without a response */
        {"4002000AD22F2001FF00", "608D000AD22F2000"},   /* Size1 over the limit, which is named */
        {"4002000BD10E08FF" SIXTEEN, "605F000BD10E08"}, /* Size1 is optional */
        {"4002000CD10E10D0FCFFAA", "6088000C"},         /* another Request-Tag */
        {"4002000DD10E10FFAA", "6044000DC12AD10210FF" SIXTEEN "AA"},
        {"4002000DD10E10FFAA", "6044000DC12AD10210FF" SIXTEEN "AA"}, /* a copy */
        {"4002000ED10A10", "6044000E4101812AB110FFAA"},              /* the same response, from offset 16 */
        {"4002000FD10A20", "6082000F"},                              /* past its end */
    };
    struct world *world = open_world(state);
    assert_true(connect_to_server(world));
    for (size_t i = 0; i < ARRAY_LEN(talk); i++) {
        const struct bytes expected = hex(talk[i][1]);
        const struct bytes answer = ask(world, talk[i][0]);
        assert_bytes(COAP_CLASS(expected.data[1]) > 2 ? bytes_slice(answer, 0, expected.len) : answer,
                     expected);
    }
    assert_int_equal(world->handled, 1);
    assert_hex(bytes_slice(ask(world, "50020010FFBB"), 0, 2), "5044");
    assert_null(ask(world, "50020010FFBB").data);
    close_world(world);
}

TEST(a_server_that_cannot_be_trusted_or_heard_gets_no_request)
{
    struct world *world = open_world(state);
    world->options.host = "other.lab.test";
    assert_false(connect_to_server(world));
    assert_true(tls_server_distrusted(coap_link_dtls(world->link)));
    turn(world);
    assert_contains(world->refusal.text, "DTLS handshake failed: the client sent the alert bad_certificate");
    udp_pause(world->udp);
    assert_false(connect_to_server(world));
    assert_string_equal(coap_link_ended(world->link), "no answer to a flight that was sent 5 times");
    close_world(world);
}

/* RFC 6347 4.2.1: so it is of no use for flooding a forged address. */
TEST(a_hello_without_the_cookie_gets_a_shorter_answer)
{
    struct world *world = open_world(state);
    struct tls *client = dtls_connect(world->tls_client, &world->options, DTLS_DATAGRAM_MAX, NULL);
    struct net_address from = net_loopback(9);
    struct buf hello = {0};
    struct buf reply = {0};
    REQUIRE(client && dtls_take(client, &hello));
    assert_null(dtls_listen(world->tls_server, pattern(200), &from, NULL, &reply));
    assert_int_equal(reply.len, 0);
    assert_null(dtls_listen(world->tls_server, buf_bytes(&hello), &from, NULL, &reply));
    assert_in_range(reply.len, 1, hello.len);
    dtls_feed(client, buf_bytes(&reply));
    buf_clear(&hello);
    assert_true(dtls_take(client, &hello));
    from.ip[3]++;
    assert_null(dtls_listen(world->tls_server, buf_bytes(&hello), &from, NULL, &reply));
    buf_free(&hello);
    buf_free(&reply);
    tls_free(client);
    close_world(world);
}

#define SHORT_RECORD "17 FEFD 0001 000000000100 0001 00"

/* RFC 6347 4.1.2.7 */
TEST(invalid_records_are_dropped_in_silence)
{
    static const char *const records[] = {
        SHORT_RECORD,
        "15 FEFD 0001 000000000100 0002 0228",                 /* an alert that is not protected */
        "17 FEFD 0001 000000000100 0020" SIXTEEN SIXTEEN,      /* a wrong tag */
        "63 FEFD 0000 000000000100 0001 00",                   /* no such type */
        "17 FEFD 0000 000000000100 0001 00",                   /* data in the clear */
        "17 FEFF 0001 000000000100 001E" SHORT_RECORD SIXTEEN, /* inside one of another version */
        "17 FEFD 0001 000000000100 FFFF" SHORT_RECORD,         /* inside one that is too long */
        "00",
    };
    struct world *world = open_world(state);
    for (size_t i = 0; i < ARRAY_LEN(records); i++) {
        world->noise = hex(records[i]);
        if (!connect_to_server(world))
            FAIL("%s: %s", records[i], coap_link_ended(world->link));
        assert_echoed(world, 10);
    }
    close_world(world);
}

TEST(only_the_client_itself_keeps_its_connection_alive)
{
    struct world *world = open_world(state);
    assert_true(connect_to_server(world));
    for (int i = 0; i < 8; i++) {
        assert_hex(ask(world, "40000001"), "70000001");
        REQUIRE(loop_run(world->rig->loop, MINUTES(1), NULL) != LOOP_FAILED);
    }
    for (int i = 0; i < 6; i++) {
        assert_true(udp_send(world->udp, hex("00"), NULL, NULL));
        REQUIRE(loop_run(world->rig->loop, MINUTES(1), NULL) != LOOP_FAILED);
    }
    assert_null(ask(world, "40000002").data);
    assert_int_equal(tls_state(coap_link_dtls(world->link)), TLS_CLOSED);
    close_world(world);
}

/* RFC 6347 4.2.8 */
TEST(a_late_hello_does_not_end_a_later_connection)
{
    struct world *world = open_world(state);
    for (int i = 0; i < 2; i++) {
        assert_true(connect_to_server(world));
        const struct bytes earlier = world->hello;
        assert_true(connect_to_server(world));
        assert_true(udp_send(world->udp, earlier, NULL, NULL));
        assert_echoed(world, 10);
    }
    close_world(world);
}

RUN_TESTS(IN_BOTH_MODES(bodies_of_every_size_go_both_ways),
          cmocka_unit_test(any_one_datagram_may_be_lost_repeated_or_late),
          cmocka_unit_test(short_records_make_short_datagrams),
          cmocka_unit_test(a_slow_response_comes_separately_and_is_repeated),
          cmocka_unit_test(a_request_ends_with_its_client_or_its_handler),
          cmocka_unit_test(the_server_keeps_to_the_rfcs),
          cmocka_unit_test(a_server_that_cannot_be_trusted_or_heard_gets_no_request),
          cmocka_unit_test(invalid_records_are_dropped_in_silence),
          cmocka_unit_test(only_the_client_itself_keeps_its_connection_alive),
          cmocka_unit_test(a_late_hello_does_not_end_a_later_connection),
          cmocka_unit_test(a_hello_without_the_cookie_gets_a_shorter_answer))

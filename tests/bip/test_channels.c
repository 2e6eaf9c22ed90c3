#include <sys/socket.h>
#include <unistd.h>

#include "tests/bip/bench.h"

#define CLOSE "8103014100 82028121"
#define STATUS "8103014400 82028182"
#define SEND "8103014301 82028121"
#define STORE "8103014300 82028121"
#define RECEIVE(count) "8103014200 82028121 B701" count
#define AVAILABLE(count) "D60E 990109 82028281 B8028100 B701" count
#define DROPPED "D60B 99010A 82028281 B8020105"

static struct bench *subscribed(struct bip_config config)
{
    struct bench *bench = bench_start(config);
    assert_answer(bench, SUBSCRIBE("9902090A"), "8103010500" PERFORMED);
    return bench;
}

static void listen_for(struct bench *bench, struct pair *pair, const char *at)
{
    pair_listen(pair, bench->rig, at);
    bench->peer = tcp_listener_address(pair->listener);
}

/* Channel 1 is open to `pair->server`. */
static struct bench *connected(struct pair *pair)
{
    struct bench *bench = subscribed((struct bip_config){0});
    listen_for(bench, pair, "127.0.0.1");
    assert_answer(bench, OPEN_TCP, OPENED);
    return bench;
}

static void finish(struct bench *bench, struct pair *pair)
{
    pair_free(pair);
    bench_free(bench);
}

TEST(data_goes_both_ways_and_closing_is_orderly)
{
    struct pair pair;
    struct bench *bench = connected(&pair);
    assert_string_equal(buf_text(&bench->routes), "TCP 192.0.2.1:443 ''\n");
    assert_answer(bench, STORE "B6027069", "8103014300" PERFORMED "B701FF");
    assert_int_equal(pair.server.received.len, 0);
    assert_answer(bench, SEND "B6026E67", "8103014301" PERFORMED "B701FF");
    assert_string_equal(buf_text(&pair.server.received), "ping");
    assert_answer(bench, RECEIVE("04"), "8103014200 82028281 830102 B600 B70100");
    end_send(&pair.server, "pong");
    bench_run(bench, 0);
    assert_envelope(bench, AVAILABLE("04"));
    assert_answer(bench, RECEIVE("03"), "8103014200" PERFORMED "B603706F6E B70101");
    end_send(&pair.server, "!");
    bench_run(bench, 0);
    assert_no_envelope(bench);
    assert_answer(bench, RECEIVE("FF"), "8103014200 82028281 830102 B6026721 B70100");
    assert_answer(bench, STATUS, "8103014400" PERFORMED "B8028100");
    assert_traced(bench, "toolkit euicc>modem OPEN CHANNEL: TCP 192.0.2.1:443, buffer 1400\n");
    assert_traced(bench, "network modem>eim TCP: 4 bytes to 192.0.2.1:443\n");
    assert_traced(bench, "network eim>modem TCP: 4 bytes from 192.0.2.1:443\n");
    assert_int_equal(bip_status(bench->modem).open_channels, 1);
    assert_answer(bench, CLOSE, "8103014100" PERFORMED);
    assert_true(pair.server.ended && !pair.server.error.text[0]);
    assert_int_equal(bip_status(bench->modem).open_channels, 0);
    assert_answer(bench, STATUS, "8103014400" PERFORMED "B8020000");
    assert_untraced(bench, "finding");
    assert_answer(bench, CLOSE, "8103014100 82028281 83023A02");
    finish(bench, &pair);
}

TEST(data_before_the_close_is_announced_first_and_stays_readable)
{
    struct pair pair;
    struct bench *bench = connected(&pair);
    end_send(&pair.server, "ok");
    end_close(&pair.server);
    bench_run(bench, 0);
    assert_envelope(bench, AVAILABLE("02"));
    assert_envelope(bench, DROPPED);
    assert_answer(bench, STATUS, "8103014400" PERFORMED "B8020105");
    assert_answer(bench, SEND "B60100", "8103014301 82028281 83023A02");
    assert_answer(bench, RECEIVE("02"), "8103014200" PERFORMED "B6026F6B B70100");
    assert_answer(bench, RECEIVE("02"), "8103014200 82028281 83023A02");
    assert_int_equal(bip_status(bench->modem).open_channels, 1);
    assert_answer(bench, CLOSE, "8103014100" PERFORMED);
    assert_untraced(bench, "finding");
    finish(bench, &pair);
}

/* Reads as a card must, until nothing remains. Returns how much that was. */
static size_t drain(struct bench *bench, struct buf *out)
{
    const size_t before = out->len;
    for (uint8_t remaining = 1; remaining;) {
        struct toolkit_pdu pdu;
        issue(bench, RECEIVE("FF"));
        const struct bytes response = fifo_take(&bench->card.responses);
        REQUIRE(toolkit_parse(response, &pdu, NULL) &&
                toolkit_find_u8(&pdu, TOOLKIT_TAG_CHANNEL_DATA_LENGTH, &remaining));
        assert_true(remaining ? response.len == 255 && pdu.outcome.result == 0 : response.len <= 255);
        buf_add(out, toolkit_find(&pdu, TOOLKIT_TAG_CHANNEL_DATA));
        bench_forget(bench);
    }
    return out->len - before;
}

TEST(a_long_stream_waits_in_the_network_and_its_end_comes_last)
{
    struct pair pair;
    struct bench *bench = connected(&pair);
    const struct bytes sent = pattern(200000);
    struct buf got = {0};
    REQUIRE(tcp_send(pair.server.tcp, sent, NULL));
    end_close(&pair.server);
    bench_run(bench, MINUTES(1));
    assert_in_range(bench->received, 1, 1400 + SOCKET_RECEIVE_LIMIT);
    while (got.len < sent.len) {
        assert_hex(bytes_slice(fifo_take(&bench->card.envelopes), 0, 5), "D60E 990109");
        assert_in_range(drain(bench, &got), 1, 1400);
    }
    assert_bytes(buf_bytes(&got), sent);
    assert_envelope(bench, DROPPED);
    buf_free(&got);
    finish(bench, &pair);
}

/* Sends until the modem holds its answer back. Returns how much was offered. */
static size_t send_until_stalled(struct bench *bench)
{
    const char *command = arena_printf(test_arena(), SEND "B681F0%s", text_hex(test_arena(), pattern(240)));
    for (size_t total = 240; total < (size_t)16 * 1024 * 1024; total += 240) {
        bench_forget(bench);
        issue(bench, command);
        if (!bench->card.responses.count)
            return total;
        assert_response(bench, "8103014301" PERFORMED "B701FF");
    }
    FAIL("the modem never held back");
}

TEST(a_peer_that_does_not_read_holds_the_card_back)
{
    struct pair pair;
    struct bench *bench = connected(&pair);
    assert_answer(bench, "8103012700 82028182 A40101 A503000050", "8103012700" PERFORMED "A40101");
    tcp_pause(pair.server.tcp);
    const size_t total = send_until_stalled(bench);
    bench_run(bench, SECONDS(10));
    assert_response(bench, "");
    assert_no_envelope(bench);
    tcp_resume(pair.server.tcp);
    bench_run(bench, 0);
    assert_response(bench, "8103014301" PERFORMED "B701FF");
    assert_envelope(bench, "D70C 82028281 A40101 A503000001");
    assert_int_equal(pair.server.received.len, total);

    tcp_pause(pair.server.tcp);
    send_until_stalled(bench);
    bench_run(bench, SECONDS(30));
    assert_response(bench, "8103014301 82028281 83023A02");
    assert_envelope(bench, DROPPED);
    assert_traced(bench, "channel-dropped: channel 1 to 192.0.2.1:443: the peer takes no more data");
    finish(bench, &pair);
}

TEST(losing_service_drops_the_channel)
{
    struct pair pair;
    struct bench *bench = connected(&pair);
    bip_set_coverage(bench->modem, false);
    bench_run(bench, 0);
    assert_envelope(bench, DROPPED);
    assert_true(pair.server.ended && pair.server.error.text[0]);
    assert_answer(bench, OPEN_TCP, "8103014001 82028281 83022004 350103 39020578");
    assert_answer(bench, CLOSE, "8103014100" PERFORMED);
    finish(bench, &pair);
}

static void cut_coverage(void *context, const struct trace_event *event)
{
    if (event->from == PARTY_EUICC)
        timer_start(context, 0);
}

static void lose_coverage(void *context)
{
    bip_set_coverage(context, false);
}

TEST(losing_service_while_connecting_fails_the_command)
{
    struct pair pair;
    struct timer timer;
    struct bench *bench = subscribed((struct bip_config){0});
    struct trace_reader reader = {TRACE_BIT(TRACE_TOOLKIT), cut_coverage, &timer, NULL};
    listen_for(bench, &pair, "127.0.0.1");
    timer_init(&timer, &bench->rig->clock, lose_coverage, bench->modem);
    trace_subscribe(&bench->trace, &reader);
    assert_answer(bench, OPEN_TCP, "8103014001 82028281 83022004 350103 39020578");
    assert_traced(bench, "channel-failed: channel 1 to 192.0.2.1:443: there is no service");
    assert_int_equal(bip_status(bench->modem).open_channels, 0);
    finish(bench, &pair);
}

TEST(a_new_session_has_no_channels)
{
    struct pair pair;
    struct bench *bench = connected(&pair);
    end_send(&pair.server, "late");
    bip_power_on(bench->modem);
    bench_run(bench, SECONDS(2));
    assert_true(pair.server.ended);
    assert_answer(bench, RECEIVE("04"), "8103014200 82028281 83023A03");
    finish(bench, &pair);
}

TEST(there_are_no_events_without_a_subscription)
{
    struct pair pair;
    struct bench *bench = connected(&pair);
    assert_answer(bench, SUBSCRIBE("9900"), "8103010500" PERFORMED);
    end_send(&pair.server, "ok");
    end_close(&pair.server);
    bench_run(bench, MINUTES(1));
    assert_answer(bench, RECEIVE("02"), "8103014200" PERFORMED "B6026F6B B70100");
    finish(bench, &pair);
}

/* The answer of a socket outside the loop takes real time. */
static void await_response(struct bench *bench)
{
    for (millis waited = 0; !bench->card.responses.count && waited < SECONDS(29); waited++)
        bench_run(bench, 1);
}

#define UNREACHABLE "8103014001 82028281 83023A07 350103 39020578"

TEST(a_refused_route_or_connection_leaves_no_channel)
{
    struct pair pair;
    struct bench *bench = subscribed((struct bip_config){0});
    assert_answer(bench, OPEN_TCP, UNREACHABLE);
    assert_traced(bench, "channel-failed: channel 1 to 192.0.2.1:443: the test has no peer");

    /* Bound, so that the port is ours, but not listening. */
    const int deaf = outside_socket(SOCK_STREAM, &bench->peer);
    issue(bench, OPEN_TCP);
    await_response(bench);
    assert_response(bench, UNREACHABLE);
    assert_int_equal(close(deaf), 0);
    assert_int_equal(bip_status(bench->modem).open_channels, 0);

    listen_for(bench, &pair, "127.0.0.1");
    assert_answer(bench, OPEN_TCP, OPENED);
    finish(bench, &pair);
}

TEST(without_a_route_callback_nothing_is_reachable)
{
    struct pair pair;
    struct bench *bench = bench_new((struct bip_config){0});
    listen_for(bench, &pair, "127.0.0.1");
    bip_free(bench->modem);
    bench->modem =
        bip_new(&(struct bip_config){.loop = bench->rig->loop, .card = card_link_of(&bench->card)}, NULL);
    bip_power_on(bench->modem);
    bench_run(bench, SECONDS(2));
    assert_answer(bench,
                  arena_printf(test_arena(), "8103014001 82028182 350103 39020578 3C0302%04X 3E05217F000001",
                               bench->peer.port),
                  UNREACHABLE);
    assert_null(pair.server.tcp);
    finish(bench, &pair);
}

TEST(ipv6_a_packet_bearer_and_a_smaller_buffer)
{
    require_ipv6();
    struct pair pair;
    struct bench *bench = subscribed((struct bip_config){.buffer_size = 4});
    listen_for(bench, &pair, "::1");
    assert_answer(
        bench,
        "8103014003 82028182 0500 350702030403041F02 39020578 470A065465737447700272 73 3E05210A000001"
        "0D020475 0D020470 3C030201BB 3E115720010DB8000000000000000000000001",
        "8103014003 82028281 830107 38028100 350702030403041F02 39020004");
    assert_string_equal(buf_text(&bench->routes), "TCP [2001:db8::1]:443 'TestGp.rs'\n");
    assert_answer(bench, STORE "B603616263", "8103014300" PERFORMED "B70101");
    assert_answer(bench, SEND "B6027878", "8103014301 82028281 83023A04");
    assert_traced(bench, "channel-misuse: SEND DATA: 2 bytes do not fit the 1 free");
    assert_answer(bench, SEND "B60164", "8103014301" PERFORMED "B70104");
    assert_string_equal(buf_text(&pair.server.received), "abcd");
    finish(bench, &pair);
}

#define ASK_DNS "8103014009 82028182 350103 39020200"

TEST(dns_servers_are_handed_out_and_channels_run_out)
{
    struct bip_config config = {0};
    REQUIRE(net_address_parse("192.0.2.53", 0, &config.dns_servers[0], NULL) &&
            net_address_parse("2001:db8::53", 0, &config.dns_servers[1], NULL));
    struct bench *bench = subscribed(config);
    for (int id = 1; id <= 7; id++)
        assert_answer(bench, ASK_DNS,
                      arena_printf(test_arena(),
                                   "8103014009" PERFORMED "38028%d00 350103 39020200 400521C0000235"
                                   "40115720010DB8000000000000000000000053",
                                   id));
    assert_answer(bench, ASK_DNS, "8103014009 82028281 83023A01 350103 39020200");
    assert_answer(bench, SEND "B60100", "8103014301 82028281 83023A06");
    assert_answer(bench, "8103014100 82028123", "8103014100" PERFORMED);
    assert_answer(bench, STATUS,
                  "8103014400" PERFORMED "B8028100 B8028200 B8028400 B8028500 B8028600 B8028700");
    issue(bench, ASK_DNS);
    assert_hex(bytes_slice(fifo_take(&bench->card.responses), 12, 4), "38028300");
    bench_free(bench);

    bench = subscribed((struct bip_config){.channels = 1});
    assert_answer(bench, ASK_DNS, "8103014009" PERFORMED "38028100 350103 39020200");
    assert_answer(bench, ASK_DNS, "8103014009 82028281 83023A01 350103 39020200");
    bench_free(bench);
}

/* Answers "ping" with three datagrams, one of them empty and one too long. */
static void answer_datagram(void *context, struct bytes datagram, const struct net_address *from)
{
    static const char *const answers[] = {"one", "", "0123456789"};
    assert_hex(datagram, "70696E67");
    for (size_t i = 0; i < ARRAY_LEN(answers); i++)
        assert_true(udp_send(*(struct udp_socket **)context, bytes_of_text(answers[i]), from, NULL));
}

TEST(datagrams_are_assembled_and_offered_one_at_a_time)
{
    static const struct udp_events events = {answer_datagram, NULL};
    struct bench *bench = subscribed((struct bip_config){0});
    const struct net_address any_port = net_loopback(0);
    struct udp_socket *server = NULL;
    server = udp_bind(bench->rig->loop, &any_port, &events, &server, NULL);
    REQUIRE(server);
    bench->peer = udp_local_address(server);
    assert_answer(bench, "8103014001 82028182 350103 39020008 3C03010035 3E0521C0000235",
                  "8103014001" PERFORMED "38028100 350103 39020008");
    assert_answer(bench, STORE "B6027069", "8103014300" PERFORMED "B70106");
    assert_answer(bench, SEND "B6026E67", "8103014301" PERFORMED "B70108");
    assert_envelope(bench, AVAILABLE("03"));
    assert_no_envelope(bench);
    assert_answer(bench, RECEIVE("08"), "8103014200 82028281 830102 B6036F6E65 B70100");
    assert_envelope(bench, AVAILABLE("08"));
    assert_answer(bench, RECEIVE("08"), "8103014200" PERFORMED "B6083031323334353637 B70100");
    assert_traced(bench, "network modem>dns UDP: 4 bytes to 192.0.2.53:53");
    assert_traced(bench, "datagram-truncated");
    udp_close(server);
    bench_free(bench);
}

RUN_TESTS(cmocka_unit_test(data_goes_both_ways_and_closing_is_orderly),
          cmocka_unit_test(data_before_the_close_is_announced_first_and_stays_readable),
          cmocka_unit_test(a_long_stream_waits_in_the_network_and_its_end_comes_last),
          cmocka_unit_test(a_peer_that_does_not_read_holds_the_card_back),
          cmocka_unit_test(losing_service_drops_the_channel),
          cmocka_unit_test(losing_service_while_connecting_fails_the_command),
          cmocka_unit_test(a_new_session_has_no_channels),
          cmocka_unit_test(there_are_no_events_without_a_subscription),
          cmocka_unit_test(a_refused_route_or_connection_leaves_no_channel),
          cmocka_unit_test(without_a_route_callback_nothing_is_reachable),
          cmocka_unit_test(ipv6_a_packet_bearer_and_a_smaller_buffer),
          cmocka_unit_test(dns_servers_are_handed_out_and_channels_run_out),
          cmocka_unit_test(datagrams_are_assembled_and_offered_one_at_a_time))

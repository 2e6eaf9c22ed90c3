/* The modem against the card of a captured session, which insists on every byte. */
#include "tests/bip/bench.h"

enum {
    FILE_HEADER = 24,
    RECORD_HEADER = 16,
    IP_UDP_GSMTAP = 20 + 8 + 16,
};

struct replay {
    struct bytes rest;
    size_t count;
};

static struct bytes next_exchange(struct replay *replay)
{
    REQUIRE(replay->rest.len >= RECORD_HEADER);
    const size_t len = replay->rest.data[8] | (size_t)replay->rest.data[9] << 8;
    const struct bytes packet = bytes_slice(replay->rest, RECORD_HEADER, len);
    replay->rest = bytes_from(replay->rest, RECORD_HEADER + len);
    replay->count++;
    return bytes_from(packet, IP_UDP_GSMTAP);
}

static bool play(struct card *card, struct bytes command, struct buf *response)
{
    struct replay *replay = card->context;
    /* The capture leaves out STATUS. */
    if (!replay->rest.len || command.data[1] == 0xF2)
        return false;
    const struct bytes exchange = next_exchange(replay);
    assert_bytes(command, bytes_slice(exchange, 0, command.len));
    buf_add(response, bytes_from(exchange, command.len));
    return true;
}

static void answer_ping(struct end *server)
{
    if (bytes_equal(buf_bytes(&server->received), bytes_of_text("ping"))) {
        buf_clear(&server->received);
        end_send(server, "pong");
    }
}

static bool announce_first(struct card *card, struct bytes command, struct buf *response)
{
    (void)command;
    /* The status word of TERMINAL PROFILE; the profile itself is another terminal's. */
    const struct bytes exchange = next_exchange(card->context);
    buf_add(response, bytes_from(exchange, exchange.len - 2));
    card->intercept = play;
    return true;
}

TEST(the_captured_session_repeats_byte_for_byte)
{
    struct replay replay = {.rest = bytes_from(test_data("uicc/bip-session.pcap"), FILE_HEADER)};
    struct pair pair;
    struct bench *bench = bench_start((struct bip_config){0});
    pair_listen(&pair, bench->rig, "127.0.0.1");
    pair.server.react = answer_ping;
    bench->peer = tcp_listener_address(pair.listener);
    bench->card.intercept = announce_first;
    bench->card.context = &replay;
    bench_run(bench, MINUTES(3));
    assert_int_equal(replay.count, 18);
    end_close(&pair.server);
    bench_run(bench, 0);
    assert_int_equal(replay.rest.len, 0);
    assert_int_equal(bench->started, 2);
    assert_untraced(bench, "finding");
    pair_free(&pair);
    bench_free(bench);
}

RUN_TESTS(cmocka_unit_test(the_captured_session_repeats_byte_for_byte))

/* A channel in UICC server mode (TS 102 223 6.4.27, 6.4.28, 7.5.11). */
#include "tests/bip/bench.h"

#define PORT 4433
#define LISTEN "8103014000 82028182 39020578 3C03031151"
#define LISTENING "8103014000" PERFORMED "38024100 39020578"
#define STATUS_EVENT(status) "D60B 99010A 82028281 B802" status
#define CLOSE(qualifier) "81030141" qualifier "82028121"
#define CLOSED(qualifier) "81030141" qualifier PERFORMED

struct door {
    struct bench *bench;
    struct tcp_listener *listener;
    uint16_t port;
};

static void accepted(void *context, struct tcp_socket *tcp)
{
    const struct door *door = context;
    if (!bip_offer_connection(door->bench->modem, door->port, tcp))
        tcp_abort(tcp);
}

static struct bench *listening(struct door *door)
{
    static const struct tcp_listener_events events = {.accepted = accepted};
    const struct net_address at = net_loopback(0);
    struct bench *bench = bench_start((struct bip_config){.tcp_server = true});
    *door = (struct door){bench, tcp_listen(bench->rig->loop, &at, &events, door, NULL), PORT};
    REQUIRE(door->listener);
    assert_answer(bench, SUBSCRIBE("9902090A"), "8103010500" PERFORMED);
    assert_answer(bench, LISTEN, LISTENING);
    return bench;
}

static void call(const struct door *door, struct end *caller)
{
    const struct net_address address = tcp_listener_address(door->listener);
    *caller = (struct end){0};
    end_connect(caller, door->bench->rig, &address);
    bench_run(door->bench, 0);
}

static void assert_turned_away(const struct door *door)
{
    struct end caller;
    call(door, &caller);
    assert_contains(caller.error.text, "reset");
    end_free(&caller);
}

static void finish(const struct door *door)
{
    tcp_listener_close(door->listener);
    bench_free(door->bench);
}

TEST(a_caller_is_announced_and_served_and_the_channel_listens_again)
{
    struct door door;
    struct end caller;
    struct bench *bench = listening(&door);
    assert_answer(bench, "8103014301 82028121 B60178", "8103014301 82028281 83023A02");
    call(&door, &caller);
    assert_envelope(bench, STATUS_EVENT("8100"));
    end_send(&caller, "ping");
    bench_run(bench, 0);
    assert_envelope(bench, "D60E 990109 82028281 B8028100 B70104");
    assert_answer(bench, "8103014200 82028121 B70104", "8103014200" PERFORMED "B60470696E67 B70100");
    assert_answer(bench, "8103014301 82028121 B604706F6E67", "8103014301" PERFORMED "B701FF");
    assert_string_equal(buf_text(&caller.received), "pong");
    end_free(&caller);
    bench_run(bench, 0);
    assert_envelope(bench, STATUS_EVENT("4100"));
    finish(&door);
}

TEST(one_further_caller_waits_until_the_card_hangs_up)
{
    struct door door;
    struct end first;
    struct end second;
    struct bench *bench = listening(&door);
    call(&door, &first);
    assert_envelope(bench, STATUS_EVENT("8100"));
    call(&door, &second);
    assert_turned_away(&door);
    assert_no_envelope(bench);
    assert_answer(bench, CLOSE("01"), CLOSED("01"));
    assert_int_equal(first.ended, 1);
    assert_envelope(bench, STATUS_EVENT("8100"));
    assert_int_equal(second.ended, 0);
    assert_answer(bench, CLOSE("00"), CLOSED("00"));
    assert_int_equal(second.ended, 1);
    assert_turned_away(&door);
    end_free(&first);
    end_free(&second);
    finish(&door);
}

TEST(nobody_gets_through_at_another_port_or_without_service)
{
    struct door door;
    struct end caller;
    struct bench *bench = listening(&door);
    assert_answer(bench, LISTEN, "8103014000 82028281 83023A10 39020578");
    door.port = PORT + 1;
    assert_turned_away(&door);
    door.port = PORT;
    call(&door, &caller);
    assert_envelope(bench, STATUS_EVENT("8100"));
    bip_set_coverage(bench->modem, false);
    bench_run(bench, 0);
    assert_contains(caller.error.text, "reset");
    assert_envelope(bench, STATUS_EVENT("4100"));
    assert_turned_away(&door);
    end_free(&caller);
    finish(&door);
}

RUN_TESTS(cmocka_unit_test(a_caller_is_announced_and_served_and_the_channel_listens_again),
          cmocka_unit_test(one_further_caller_waits_until_the_card_hangs_up),
          cmocka_unit_test(nobody_gets_through_at_another_port_or_without_service))

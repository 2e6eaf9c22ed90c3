/* In virtual time RUN_UNTIL lets no time pass, so each of these also shows that nothing was left in flight.
 */
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/core/net/rig.h"

static void exchange(void **state, const char *listen_at, const char *call)
{
    struct rig *rig = rig_open(state);
    struct pair pair;
    struct net_address to;
    pair_listen(&pair, rig, listen_at);
    REQUIRE(net_address_parse(call, tcp_listener_address(pair.listener).port, &to, NULL));
    end_connect(&pair.client, rig, &to);
    end_send(&pair.client, "ping");
    assert_int_equal(pair.client.connected + pair.client.drained, 0);
    RUN_UNTIL(rig, pair.server.received.len == 4 && pair.client.drained);
    assert_string_equal(buf_text(&pair.server.received), "ping");
    assert_int_equal(pair.client.connected, 1);
    assert_int_equal(pair.server.connected, 0);

    const struct net_address names[] = {tcp_local_address(pair.client.tcp), tcp_peer_address(pair.server.tcp),
                                        tcp_local_address(pair.server.tcp)};
    assert_true(net_address_equal(&names[0], &names[1]));
    assert_true(net_address_equal(&names[2], &to));

    end_send(&pair.server, "pong");
    end_close(&pair.server);
    RUN_UNTIL(rig, pair.client.ended);
    assert_string_equal(buf_text(&pair.client.received), "pong");
    assert_string_equal(pair.client.error.text, "");
    pair_free(&pair);
    rig_close(rig);
}

TEST(bytes_go_both_ways_and_then_fin)
{
    exchange(state, "127.0.0.1", "127.0.0.1");
}

TEST(the_same_over_ipv6)
{
    require_ipv6();
    exchange(state, "::1", "::1");
}

struct source {
    struct bytes rest;
};

static void refill(struct end *end)
{
    struct source *source = end->context;
    const struct bytes next = bytes_slice(source->rest, 0, SOCKET_QUEUE_LIMIT - tcp_queued(end->tcp));
    assert_true(tcp_send(end->tcp, next, NULL));
    source->rest = bytes_from(source->rest, next.len);
}

TEST(large_transfers_cross_whole)
{
    struct rig *rig = rig_open(state);
    struct pair pair;
    pair_open(&pair, rig);
    const struct bytes data[] = {pattern(9000001), pattern(7000003)};
    struct end *ends[] = {&pair.client, &pair.server};
    struct source sources[2];
    for (size_t i = 0; i < 2; i++) {
        sources[i].rest = data[i];
        ends[i]->context = &sources[i];
        ends[i]->react = refill;
        refill(ends[i]);
    }
    RUN_UNTIL(rig, pair.server.received.len == data[0].len && pair.client.received.len == data[1].len);
    assert_true(bytes_equal(buf_bytes(&pair.server.received), data[0]));
    assert_true(bytes_equal(buf_bytes(&pair.client.received), data[1]));
    pair_free(&pair);
    rig_close(rig);
}

TEST(a_paused_reader_fills_the_queue_and_loses_nothing)
{
    struct rig *rig = rig_open(state);
    struct pair pair;
    struct error error;
    pair_open(&pair, rig);
    tcp_pause(pair.server.tcp);
    const struct bytes block = pattern(300000);
    size_t blocks = 0;
    for (; tcp_send(pair.client.tcp, block, &error); blocks++)
        rig_run(rig, 1);
    assert_contains(error.text, "the limit is 1048576");
    end_close(&pair.client);
    rig_run(rig, 2);
    assert_int_equal(pair.server.receipts + pair.server.ended, 0);

    tcp_resume(pair.server.tcp);
    assert_int_equal(pair.server.receipts, 0);
    RUN_UNTIL(rig, pair.server.ended);
    assert_string_equal(pair.server.error.text, "");
    assert_int_equal(pair.server.received.len, blocks * block.len);
    for (size_t i = 0; i < blocks; i++)
        assert_memory_equal(pair.server.received.data + i * block.len, block.data, block.len);
    pair_free(&pair);
    rig_close(rig);
}

TEST(a_refused_connection_says_so)
{
    struct rig *rig = rig_open(state);
    struct net_address address;
    struct end end = {0};
    const int not_listening = outside_socket(SOCK_STREAM, &address);
    end_connect(&end, rig, &address);
    end_send(&end, "lost");
    assert_int_equal(end.ended, 0);
    RUN_UNTIL(rig, end.ended);
    assert_int_equal(end.connected, 0);
    assert_contains(end.error.text, "cannot connect to 127.0.0.1:");
    assert_contains(end.error.text, "refused");
    end_free(&end);
    (void)close(not_listening);
    rig_close(rig);
}

TEST(abort_resets_and_sending_on_raises_no_signal)
{
    struct rig *rig = rig_open(state);
    struct pair pair;
    pair_open(&pair, rig);
    end_send(&pair.server, "never sent");
    tcp_abort(pair.server.tcp);
    pair.server.tcp = NULL;
    end_send(&pair.client, "too late");
    RUN_UNTIL(rig, pair.client.ended);
    assert_contains(pair.client.error.text, "reset by the peer");
    assert_int_equal(pair.client.received.len, 0);
    for (size_t i = 0; i < 3; i++) {
        end_send(&pair.client, "later still");
        RUN_UNTIL(rig, tcp_queued(pair.client.tcp) == 0);
    }
    pair_free(&pair);
    rig_close(rig);
}

TEST(an_answer_survives_closing_with_bytes_unread)
{
    struct rig *rig = rig_open(state);
    struct pair pair;
    pair_open(&pair, rig);
    tcp_pause(pair.server.tcp);
    assert_true(tcp_send(pair.client.tcp, pattern(900000), NULL));
    rig_run(rig, 1);
    end_send(&pair.server, "no, thanks");
    end_close(&pair.server);
    RUN_UNTIL(rig, pair.client.ended);
    assert_string_equal(buf_text(&pair.client.received), "no, thanks");
    assert_string_equal(pair.client.error.text, "");
    pair_free(&pair);
    rig_close(rig);
}

static void close_on_the_count(struct end *end)
{
    size_t *left = end->context;
    if ((*left)-- == 0)
        end_close(end);
}

static void answer_and_close(struct end *end)
{
    end_send(end, "answer");
    end_close(end);
}

/* A callback after closing fails in the rig. */
TEST(any_callback_may_close)
{
    for (size_t count = 0; count < 4; count++) {
        struct rig *rig = rig_open(state);
        struct pair pair;
        size_t left = count;
        pair_listen(&pair, rig, "127.0.0.1");
        const struct net_address address = tcp_listener_address(pair.listener);
        pair.client = (struct end){.react = close_on_the_count, .context = &left};
        pair.server.react = answer_and_close;
        end_connect(&pair.client, rig, &address);
        end_send(&pair.client, "question");
        RUN_UNTIL(rig, !pair.client.tcp && pair.server.receipts);
        rig_run(rig, 2);
        assert_int_equal(pair.client.connected + pair.client.drained + pair.client.receipts +
                             pair.client.ended,
                         count + 1);
        pair_free(&pair);
        rig_close(rig);
    }
}

TEST(bytes_queued_before_connecting_outlive_close)
{
    struct rig *rig = rig_open(state);
    struct pair pair;
    pair_listen(&pair, rig, "127.0.0.1");
    const struct net_address address = tcp_listener_address(pair.listener);
    end_connect(&pair.client, rig, &address);
    end_send(&pair.client, "note");
    end_close(&pair.client);
    RUN_UNTIL(rig, pair.server.ended);
    assert_string_equal(buf_text(&pair.server.received), "note");
    pair_free(&pair);
    rig_close(rig);
}

TEST(a_port_in_use_is_named)
{
    static const struct tcp_listener_events unused = {0};
    struct rig *rig = rig_open(NULL);
    struct pair pair;
    struct error error;
    pair_listen(&pair, rig, "127.0.0.1");
    const struct net_address address = tcp_listener_address(pair.listener);
    assert_null(tcp_listen(rig->loop, &address, &unused, NULL, &error));
    assert_contains(error.text, net_address_format(&address).text);
    assert_contains(error.text, "the port is in use");
    pair_free(&pair);
    rig_close(rig);
}

TEST(running_out_of_descriptors_is_named_and_passes)
{
    struct rig *rig = rig_open(state);
    struct pair pair;
    struct error error;
    struct rlimit usual;
    pair_listen(&pair, rig, "127.0.0.1");
    const struct net_address address = tcp_listener_address(pair.listener);
    end_connect(&pair.client, rig, &address);

    const int first_free = dup(STDERR_FILENO);
    REQUIRE(close(first_free) == 0 && getrlimit(RLIMIT_NOFILE, &usual) == 0);
    REQUIRE(setrlimit(RLIMIT_NOFILE, &(struct rlimit){(rlim_t)first_free, usual.rlim_max}) == 0);
    const struct tcp_socket *second = tcp_connect(rig->loop, &address, &end_events, NULL, &error);
    RUN_UNTIL(rig, pair.client.ended && pair.refusal.text[0]);
    REQUIRE(setrlimit(RLIMIT_NOFILE, &usual) == 0);

    assert_null(second);
    assert_contains(error.text, "run out of file descriptors");
    assert_contains(pair.refusal.text, "run out of file descriptors");
    assert_contains(pair.client.error.text, rig->mode == LOOP_WALL_TIME ? "reset" : "file descriptors");
    end_free(&pair.client);
    end_connect(&pair.client, rig, &address);
    RUN_UNTIL(rig, pair.client.connected && pair.server.tcp);
    pair_free(&pair);
    rig_close(rig);
}

RUN_TESTS(IN_BOTH_MODES(bytes_go_both_ways_and_then_fin), IN_BOTH_MODES(the_same_over_ipv6),
          IN_BOTH_MODES(large_transfers_cross_whole),
          IN_BOTH_MODES(a_paused_reader_fills_the_queue_and_loses_nothing),
          IN_BOTH_MODES(a_refused_connection_says_so),
          IN_BOTH_MODES(abort_resets_and_sending_on_raises_no_signal),
          IN_BOTH_MODES(an_answer_survives_closing_with_bytes_unread), IN_BOTH_MODES(any_callback_may_close),
          IN_BOTH_MODES(bytes_queued_before_connecting_outlive_close),
          cmocka_unit_test(a_port_in_use_is_named),
          IN_BOTH_MODES(running_out_of_descriptors_is_named_and_passes))

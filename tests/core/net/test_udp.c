#include <sys/socket.h>
#include <unistd.h>

#include "tests/core/net/rig.h"

struct box {
    struct udp_socket *udp;
    struct buf received; /* each datagram, then a bar */
    size_t count;
    struct net_address from;
    struct error error;
    bool closes;
};

static void on_received(void *context, struct bytes datagram, const struct net_address *from)
{
    struct box *box = context;
    REQUIRE(box->udp);
    if (box->closes) {
        udp_close(box->udp);
        box->udp = NULL;
    }
    buf_add(&box->received, datagram);
    buf_add_u8(&box->received, '|');
    box->count++;
    box->from = *from;
}

static void on_failed(void *context, const struct error *error)
{
    struct box *box = context;
    box->error = *error;
}

static const struct udp_events events = {on_received, on_failed};

static void connect_box(struct box *box, struct rig *rig, struct net_address to)
{
    *box = (struct box){.udp = udp_connect(rig->loop, &to, &events, box, NULL)};
    REQUIRE(box->udp);
}

static void open_both(struct rig *rig, const char *at, struct box *server, struct box *client)
{
    struct net_address address;
    REQUIRE(net_address_parse(at, 0, &address, NULL));
    *server = (struct box){.udp = udp_bind(rig->loop, &address, &events, server, NULL)};
    REQUIRE(server->udp);
    connect_box(client, rig, udp_local_address(server->udp));
}

static void box_free(struct box *box)
{
    udp_close(box->udp);
    buf_free(&box->received);
}

static void post(struct box *box, const char *text)
{
    assert_true(udp_send(box->udp, bytes_of_text(text), &box->from, NULL));
}

static void exchange(void **state, const char *at)
{
    struct rig *rig = rig_open(state);
    struct box server;
    struct box client;
    open_both(rig, at, &server, &client);
    post(&client, "one");
    post(&client, "");
    post(&client, "three");
    assert_int_equal(server.count, 0);
    RUN_UNTIL(rig, server.count == 3);
    assert_string_equal(buf_text(&server.received), "one||three|");

    client.closes = true;
    post(&server, "first");
    post(&server, "second");
    RUN_UNTIL(rig, client.count);
    post(&server, "to nobody");
    rig_run(rig, 2);
    assert_string_equal(buf_text(&client.received), "first|");
    box_free(&client);
    box_free(&server);
    rig_close(rig);
}

TEST(datagrams_keep_their_bounds_and_order)
{
    exchange(state, "127.0.0.1");
}

TEST(the_same_over_ipv6)
{
    require_ipv6();
    exchange(state, "::1");
}

TEST(a_port_where_nobody_listens_is_reported_each_time)
{
    struct rig *rig = rig_open(state);
    struct box server;
    struct box client;
    open_both(rig, "127.0.0.1", &server, &client);
    box_free(&server);
    for (size_t i = 0; i < 3; i++) {
        client.error.text[0] = 0;
        post(&client, "anyone?");
        assert_string_equal(client.error.text, "");
        RUN_UNTIL(rig, client.error.text[0]);
        assert_contains(client.error.text, "nothing listens");
    }
    if (rig->mode == LOOP_VIRTUAL_TIME)
        assert_int_equal(loop_run(rig->loop, CLOCK_NEVER, NULL), LOOP_IDLE);
    box_free(&client);
    rig_close(rig);
}

TEST(a_datagram_that_nobody_answers_does_not_hold_time_back)
{
    struct rig *rig = rig_open(NULL);
    struct box server;
    struct box client;
    struct box third;
    open_both(rig, "127.0.0.1", &server, &client);
    post(&client, "hello");
    assert_int_equal(loop_run(rig->loop, CLOCK_NEVER, NULL), LOOP_IDLE);
    assert_int_equal(server.count, 1);

    /* The client's socket takes datagrams from the server alone, so this one is not in flight to it. */
    connect_box(&third, rig, udp_local_address(client.udp));
    post(&third, "intruding");
    rig_run(rig, DAYS(1));
    assert_int_equal(client.count, 0);
    assert_contains(third.error.text, "refused");
    box_free(&third);
    box_free(&client);
    box_free(&server);
    rig_close(rig);
}

TEST(a_burst_beyond_the_kernels_buffer_is_kept_up_to_the_limit)
{
    struct rig *rig = rig_open(NULL);
    struct box server;
    struct box client;
    open_both(rig, "127.0.0.1", &server, &client);
    udp_pause(server.udp);
    const struct bytes datagram = pattern(50000);
    for (size_t i = 0; i < 40; i++)
        assert_true(udp_send(client.udp, datagram, NULL, NULL));
    rig_run(rig, HOURS(1));
    assert_int_equal(server.count, 0);
    udp_resume(server.udp);
    rig_run(rig, 0);
    assert_int_equal(server.count, SOCKET_QUEUE_LIMIT / datagram.len);
    box_free(&client);
    box_free(&server);
    rig_close(rig);
}

TEST(what_cannot_be_sent_is_refused_at_once)
{
    struct rig *rig = rig_open(NULL);
    struct box server;
    struct box client;
    struct error error;
    open_both(rig, "127.0.0.1", &server, &client);
    assert_false(udp_send(client.udp, pattern(70000), NULL, &error));
    assert_contains(error.text, "70000 bytes");
    assert_false(udp_send(server.udp, BYTES(1), NULL, &error));
    assert_contains(error.text, "needs a destination");
    assert_null(udp_connect(rig->loop, &(struct net_address){0}, &events, NULL, &error));
    assert_contains(error.text, "no address");
    box_free(&client);
    box_free(&server);
    rig_close(rig);
}

static void answer_from_outside(void *context)
{
    const int *fd = context;
    struct sockaddr_storage from;
    socklen_t len = sizeof(from);
    char text[16];
    assert_int_equal(recvfrom(*fd, text, sizeof(text), 0, (struct sockaddr *)&from, &len), 5);
    assert_int_equal(sendto(*fd, "late", 4, 0, (struct sockaddr *)&from, len), 4);
}

TEST(virtual_time_waits_for_an_outside_peer)
{
    struct rig *rig = rig_open(NULL);
    struct net_address address;
    struct box client;
    struct timer timer;
    int fd = outside_socket(SOCK_DGRAM, &address);
    connect_box(&client, rig, address);
    client.closes = true;
    post(&client, "query");
    timer_init(&timer, &rig->clock, answer_from_outside, &fd);
    timer_start(&timer, 3);
    assert_int_equal(loop_run(rig->loop, CLOCK_NEVER, NULL), LOOP_IDLE);
    assert_string_equal(buf_text(&client.received), "late|");
    (void)close(fd);
    box_free(&client);
    rig_close(rig);
}

RUN_TESTS(IN_BOTH_MODES(datagrams_keep_their_bounds_and_order), IN_BOTH_MODES(the_same_over_ipv6),
          IN_BOTH_MODES(a_port_where_nobody_listens_is_reported_each_time),
          cmocka_unit_test(a_datagram_that_nobody_answers_does_not_hold_time_back),
          cmocka_unit_test(a_burst_beyond_the_kernels_buffer_is_kept_up_to_the_limit),
          cmocka_unit_test(what_cannot_be_sent_is_refused_at_once),
          cmocka_unit_test(virtual_time_waits_for_an_outside_peer))

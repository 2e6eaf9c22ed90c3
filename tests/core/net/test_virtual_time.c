/* Virtual time against a kernel that is slow or loses bytes, with outside peers, and its order of events. */
#include <fcntl.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "core/net/tcp_private.h"
#include "tests/core/net/rig.h"

/* Puts one end of a local socket pair in the place of the TCP socket, and returns the other end. */
static int divert(const struct end *end)
{
    int fds[2];
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, fds) == 0);
    REQUIRE(fcntl(fds[0], F_SETFL, O_NONBLOCK) == 0 && dup2(fds[0], end->tcp->endpoint.fd) >= 0);
    (void)close(fds[0]);
    return fds[1];
}

static _Noreturn void relay_in_crumbs(int from, int to)
{
    uint8_t crumb[97];
    for (ssize_t len = 0; (len = read(from, crumb, sizeof(crumb))) > 0;) {
        if (write(to, crumb, (size_t)len) != len)
            _exit(1);
    }
    _exit(0);
}

static void note_time(struct end *end)
{
    const struct rig *rig = end->context;
    assert_int_equal(rig->clock.now, RIG_START);
}

TEST(time_stands_still_while_another_process_carries_the_bytes)
{
    struct rig *rig = rig_open(NULL);
    struct pair pair;
    pair_open(&pair, rig);
    const int from = divert(&pair.client);
    const int to = divert(&pair.server);
    const pid_t relay = fork();
    REQUIRE(relay >= 0);
    if (relay == 0) {
        (void)close(pair.client.tcp->endpoint.fd);
        (void)close(pair.server.tcp->endpoint.fd);
        relay_in_crumbs(from, to);
    }
    (void)close(from);
    (void)close(to);

    const struct bytes data = pattern(200000);
    pair.server.react = note_time;
    pair.server.context = rig;
    assert_true(tcp_send(pair.client.tcp, data, NULL));
    end_close(&pair.client);
    rig_run(rig, DAYS(1));
    assert_bytes(buf_bytes(&pair.server.received), data);
    assert_int_equal(pair.server.receipts, 4);
    assert_int_equal(pair.server.ended, 1);
    int status = -1;
    assert_int_equal(waitpid(relay, &status, 0), relay);
    assert_int_equal(status, 0);
    pair_free(&pair);
    rig_close(rig);
}

static void expect_loss(bool of_bytes, const char *message)
{
    struct rig *rig = rig_open(NULL);
    struct pair pair;
    struct error error;
    pair_open(&pair, rig);
    rig->loop->patience = 20;
    const int kept_open = dup(pair.client.tcp->endpoint.fd);
    const int nowhere = divert(&pair.client);
    if (of_bytes)
        end_send(&pair.client, "lost");
    else
        end_close(&pair.client);
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(loop_run(rig->loop, DAYS(1), &error), LOOP_FAILED);
        assert_contains(error.text, message);
    }
    assert_int_equal(rig->clock.now, RIG_START);
    assert_int_equal(pair.server.receipts + pair.server.ended, 0);
    (void)close(kept_open);
    (void)close(nowhere);
    pair_free(&pair);
    rig_close(rig);
}

TEST(what_never_arrives_is_an_error_and_no_hang)
{
    expect_loss(true, "bytes in flight to 127.0.0.1:");
    expect_loss(false, "the end of a connection in flight");
}

TEST(a_closed_socket_gives_up_on_a_peer_that_never_reads)
{
    struct rig *rig = rig_open(NULL);
    struct pair pair;
    pair_open(&pair, rig);
    tcp_pause(pair.server.tcp);
    end_send(&pair.client, "unread");
    end_close(&pair.client);
    assert_int_equal(loop_run(rig->loop, CLOCK_NEVER, NULL), LOOP_IDLE);
    tcp_resume(pair.server.tcp);
    rig_run(rig, 0);
    assert_contains(pair.server.error.text, "reset");
    pair_free(&pair);
    rig_close(rig);
}

static void serve_from_outside(void *context)
{
    const int fd = accept(*(const int *)context, NULL, NULL);
    assert_int_equal(write(fd, "late", 4), 4);
    (void)close(fd);
}

TEST(time_does_not_jump_while_an_outside_peer_is_connected)
{
    struct rig *rig = rig_open(NULL);
    struct net_address address;
    struct end end = {0};
    struct timer timer;
    int fd = outside_socket(SOCK_STREAM, &address);
    REQUIRE(listen(fd, 1) == 0);
    end_connect(&end, rig, &address);
    timer_init(&timer, &rig->clock, serve_from_outside, &fd);
    timer_start(&timer, 20);
    const millis before = loop_real_time();
    assert_int_equal(loop_run(rig->loop, CLOCK_NEVER, NULL), LOOP_IDLE);
    assert_in_range(rig->clock.now - RIG_START, 20, loop_real_time() - before);
    assert_string_equal(buf_text(&end.received), "late");
    assert_int_equal(end.ended, 1);
    (void)close(fd);
    end_free(&end);
    rig_close(rig);
}

/* Many connections that send, pause, close and abort at random, with every callback written down. */
struct crowd {
    struct rng rng;
    struct buf log;
    struct end ends[200];
    size_t count;
};

static void act(struct end *end)
{
    static const uint8_t filler[150000];
    struct crowd *crowd = end->context;
    buf_printf(&crowd->log, "%td: %zu %zu %zu %zu %d\n", end - crowd->ends, end->connected, end->received.len,
               end->drained, end->ended, end->error.text[0] != 0);
    struct end *other = &crowd->ends[rng_below(&crowd->rng, crowd->count)];
    if (other->tcp)
        tcp_resume(other->tcp);
    const uint64_t choice = rng_below(&crowd->rng, 40);
    if (choice == 0) {
        tcp_abort(end->tcp);
        end->tcp = NULL;
    } else if (choice == 1) {
        end_close(end);
    } else if (choice < 6) {
        tcp_pause(end->tcp);
    } else if (choice < 20 && tcp_queued(end->tcp) < sizeof(filler)) {
        const size_t len = rng_below(&crowd->rng, sizeof(filler));
        assert_true(tcp_send(end->tcp, (struct bytes){filler, len}, NULL));
    }
}

static struct end *join(struct crowd *crowd)
{
    REQUIRE(crowd->count < ARRAY_LEN(crowd->ends));
    crowd->ends[crowd->count] = (struct end){.react = act, .context = crowd};
    return &crowd->ends[crowd->count++];
}

static void admit(void *context, struct tcp_socket *tcp)
{
    struct end *end = join(context);
    end->tcp = tcp;
    tcp_adopt(tcp, &end_events, end);
    end_send(end, "welcome");
}

static const char *run_crowd(uint64_t seed, int kernel_buffer)
{
    static const struct tcp_listener_events events = {.accepted = admit};
    struct rig *rig = rig_open(NULL);
    struct crowd *crowd = ARENA_NEW(test_arena(), struct crowd);
    crowd->rng = rng_seeded(seed, "crowd");
    struct net_address address = net_loopback(0);
    struct tcp_listener *listener = tcp_listen(rig->loop, &address, &events, crowd, NULL);
    REQUIRE(listener);
    address = tcp_listener_address(listener);
    for (size_t i = 0; i < ARRAY_LEN(crowd->ends) / 2; i++) {
        struct end *end = join(crowd);
        end_connect(end, rig, &address);
        REQUIRE(setsockopt(end->tcp->endpoint.fd, SOL_SOCKET, SO_SNDBUF, &kernel_buffer, sizeof(int)) == 0);
    }
    assert_int_equal(loop_run(rig->loop, CLOCK_NEVER, NULL), LOOP_IDLE);
    for (size_t i = 0; i < crowd->count; i++)
        end_free(&crowd->ends[i]);
    tcp_listener_close(listener);
    rig_close(rig);
    const char *log = arena_text(test_arena(), buf_bytes(&crowd->log));
    buf_free(&crowd->log);
    return log;
}

TEST(the_order_of_events_does_not_depend_on_the_kernel)
{
    const char *first = run_crowd(1, 1000000);
    assert_true(strlen(first) > 10000);
    assert_true(strcmp(first, run_crowd(1, 1000000)) == 0);
    assert_true(strcmp(first, run_crowd(1, 30000)) == 0);
    assert_true(strcmp(first, run_crowd(2, 1000000)) != 0);
}

RUN_TESTS(cmocka_unit_test(time_stands_still_while_another_process_carries_the_bytes),
          cmocka_unit_test(what_never_arrives_is_an_error_and_no_hang),
          cmocka_unit_test(a_closed_socket_gives_up_on_a_peer_that_never_reads),
          cmocka_unit_test(time_does_not_jump_while_an_outside_peer_is_connected),
          cmocka_unit_test(the_order_of_events_does_not_depend_on_the_kernel))

#include <signal.h>

#include "core/net/loop_private.h"
#include "tests/core/net/rig.h"

struct ticker {
    struct timer timer;
    struct rig *rig;
    millis period;
    size_t count;
    size_t stop_at;
    int signal; /* raised instead of stopping */
};

static void tick(void *context)
{
    struct ticker *ticker = context;
    assert_true(ticker->rig->clock.now >= ticker->timer.due);
    timer_start(&ticker->timer, ticker->period);
    if (++ticker->count != ticker->stop_at)
        return;
    if (ticker->signal)
        assert_int_equal(raise(ticker->signal), 0);
    else
        loop_stop(ticker->rig->loop);
}

static void start(struct ticker *ticker, struct rig *rig)
{
    ticker->rig = rig;
    timer_init(&ticker->timer, &rig->clock, tick, ticker);
    timer_start(&ticker->timer, ticker->period);
}

TEST(virtual_time_fires_all_that_is_due_by_the_end)
{
    struct rig *rig = rig_open(NULL);
    struct ticker ticker = {.period = SECONDS(30)};
    start(&ticker, rig);
    rig_run(rig, DAYS(30));
    assert_int_equal(ticker.count, 86400);
    assert_int_equal(rig->clock.now, RIG_START + DAYS(30));
    rig_run(rig, SECONDS(29));
    assert_int_equal(ticker.count, 86400);
    assert_int_equal(rig->clock.now, RIG_START + DAYS(30) + SECONDS(29));
    timer_stop(&ticker.timer);
    rig_close(rig);
}

TEST(virtual_time_with_no_end_and_nothing_to_do_is_idle)
{
    struct rig *rig = rig_open(NULL);
    struct ticker ticker = {.period = CLOCK_NEVER};
    start(&ticker, rig);
    assert_int_equal(loop_run(rig->loop, CLOCK_NEVER, NULL), LOOP_IDLE);
    assert_int_equal(ticker.count, 0);
    assert_int_equal(rig->clock.now, RIG_START);
    timer_stop(&ticker.timer);
    rig_close(rig);
}

TEST(stopping_ends_only_the_current_run)
{
    struct rig *rig = rig_open(state);
    struct ticker ticker = {.period = 1, .stop_at = 3};
    start(&ticker, rig);
    loop_stop(rig->loop);
    assert_int_equal(loop_run(rig->loop, CLOCK_NEVER, NULL), LOOP_STOPPED);
    assert_int_equal(ticker.count, 3);
    rig_run(rig, 2);
    assert_true(ticker.count > 3);
    timer_stop(&ticker.timer);
    rig_close(rig);
}

TEST(a_signal_ends_a_run_that_never_waits)
{
    struct rig *rig = rig_open(state);
    assert_true(loop_catch_signals(rig->loop, NULL));
    assert_true(loop_catch_signals(rig->loop, NULL));
    static const int signals[] = {SIGINT, SIGTERM};
    for (size_t i = 0; i < ARRAY_LEN(signals); i++) {
        struct ticker ticker = {.period = 0, .stop_at = 5, .signal = signals[i]};
        start(&ticker, rig);
        assert_int_equal(loop_run(rig->loop, CLOCK_NEVER, NULL), LOOP_INTERRUPTED);
        assert_true(ticker.count >= 5);
        timer_stop(&ticker.timer);
    }
    rig_run(rig, 1);
    rig_close(rig);
}

/* The clock shows a date that is not the system's, so only elapsed time can be what moves it. */
TEST(wall_time_passes_no_faster_than_real_time_and_keeps_a_jump)
{
    const millis before = loop_real_time();
    struct rig *rig = rig_open(&(void *){&rig_modes[1]});
    clock_advance(&rig->clock, DAYS(1));
    rig_run(rig, 20);
    assert_in_range(rig->clock.now - RIG_START - DAYS(1), 20, loop_real_time() - before);
    rig_close(rig);
}

RUN_TESTS(cmocka_unit_test(virtual_time_fires_all_that_is_due_by_the_end),
          cmocka_unit_test(virtual_time_with_no_end_and_nothing_to_do_is_idle),
          IN_BOTH_MODES(stopping_ends_only_the_current_run),
          IN_BOTH_MODES(a_signal_ends_a_run_that_never_waits),
          cmocka_unit_test(wall_time_passes_no_faster_than_real_time_and_keeps_a_jump))

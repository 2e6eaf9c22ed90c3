#include "tests/support/support.h"

struct probe {
    struct timer timer;
    struct probe **last;
    bool fired;
};

static void check_order(void *context)
{
    struct probe *probe = context;
    const struct probe *last = *probe->last;
    assert_int_equal(probe->timer.clock->now, probe->timer.due);
    if (last)
        assert_true(last->timer.due < probe->timer.due ||
                    (last->timer.due == probe->timer.due && last < probe));
    *probe->last = probe;
    probe->fired = true;
}

TEST(timers_fire_by_time_then_by_start_and_stopped_ones_never)
{
    struct clock clock = {.now = 5000};
    struct rng rng = rng_seeded(1, "timers");
    struct probe probes[500];
    struct probe *last = NULL;
    for (size_t i = 0; i < ARRAY_LEN(probes); i++) {
        probes[i] = (struct probe){.last = &last};
        timer_init(&probes[i].timer, &clock, check_order, &probes[i]);
        timer_start(&probes[i].timer, 1000);
        timer_start(&probes[i].timer, (millis)rng_below(&rng, 50));
    }
    for (size_t i = 0; i < ARRAY_LEN(probes); i += 3)
        timer_stop(&probes[i].timer);
    clock_advance(&clock, 60);
    for (size_t i = 0; i < ARRAY_LEN(probes); i++)
        assert_int_equal(probes[i].fired, i % 3 != 0);
    assert_int_equal(clock.now, 5060);
    assert_true(clock_next_due(&clock) == CLOCK_NEVER);
    clock_free(&clock);
}

TEST(durations_read_and_print)
{
    millis duration = 0;
    struct buf text = {0};
    assert_true(clock_parse_duration("2d 1h30m 5 s250ms", &duration, NULL));
    assert_int_equal(duration, 178205250);
    clock_format_duration(&text, duration);
    assert_string_equal(buf_text(&text), "2d1h30m5s250ms");
    buf_clear(&text);
    clock_format_time(&text, SECONDS(1767225600));
    assert_string_equal(buf_text(&text), "2026-01-01T00:00:00Z");
    buf_free(&text);
}

TEST(bad_durations_are_refused)
{
    static const char *const bad[] = {
        "", "10", "h", "-1s", "1.5h", "1hour", "1h x", "36526d", "99999999999999999999s"};
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        millis duration = 7;
        struct error error;
        assert_false(clock_parse_duration(bad[i], &duration, &error));
        assert_contains(error.text, bad[i]);
        assert_int_equal(duration, 7);
    }
}

RUN_TESTS(cmocka_unit_test(timers_fire_by_time_then_by_start_and_stopped_ones_never),
          cmocka_unit_test(durations_read_and_print), cmocka_unit_test(bad_durations_are_refused))

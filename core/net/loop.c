#include <signal.h>
#include <stdlib.h>
#include <time.h>

#include "core/net/endpoint.h"

/* How many timers may fire in a row before descriptors and signals get a look. */
#define WALL_BATCH 256
#define VIRTUAL_BATCH 4096
/* libuv's own clock stands still while the machine is suspended, so no wait is long. */
#define LONGEST_WAIT SECONDS(10)
#define PATIENCE_MS 20000

static millis earlier(millis a, millis b)
{
    return a < b ? a : b;
}

millis loop_real_time(void)
{
    struct timespec now = {0};
    (void)clock_gettime(CLOCK_BOOTTIME, &now);
    return SECONDS(now.tv_sec) + now.tv_nsec / 1000000;
}

struct loop *loop_new(struct clock *clock, enum loop_mode mode, struct error *error)
{
    struct loop *loop = mem_alloc(1, sizeof(*loop));
    const int status = uv_loop_init(&loop->uv);
    if (status != 0) {
        free(loop);
        error_format(error, "cannot make the event loop: %s", endpoint_explain(-status));
        return NULL;
    }
    loop->uv.data = loop;
    (void)uv_timer_init(&loop->uv, &loop->alarm);
    loop->clock = clock;
    loop->mode = mode;
    loop->real_time = loop_real_time();
    loop->patience = PATIENCE_MS;
    return loop;
}

static void close_handle(uv_handle_t *handle, __attribute__((unused)) void *context)
{
    if (!uv_is_closing(handle))
        uv_close(handle, NULL);
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    while (!LIST_EMPTY(&loop->endpoints))
        LIST_FIRST(&loop->endpoints)->kind->destroy(LIST_FIRST(&loop->endpoints));
    uv_walk(&loop->uv, close_handle, NULL);
    (void)uv_run(&loop->uv, UV_RUN_DEFAULT);
    (void)uv_loop_close(&loop->uv);
    map_free(&loop->published, NULL);
    tap_free(&loop->tap);
    free(loop);
}

struct clock *loop_clock(const struct loop *loop)
{
    return loop->clock;
}

void loop_stop(struct loop *loop)
{
    loop->stopped = true;
}

void loop_fail(struct loop *loop, const struct error *why)
{
    if (!loop->failed)
        loop->failure = *why;
    loop->failed = true;
}

static void on_signal(uv_signal_t *handle, __attribute__((unused)) int number)
{
    struct loop *loop = handle->loop->data;
    loop->interrupted = true;
}

bool loop_catch_signals(struct loop *loop, struct error *error)
{
    static const int numbers[ARRAY_LEN(loop->signals)] = {SIGINT, SIGTERM};
    for (size_t i = 0; i < ARRAY_LEN(numbers); i++) {
        uv_signal_t *handle = &loop->signals[i];
        int status = handle->loop ? 0 : uv_signal_init(&loop->uv, handle);
        if (status == 0)
            status = uv_signal_start(handle, on_signal, numbers[i]);
        if (status != 0)
            return error_set(error, "cannot catch signals: %s", endpoint_explain(-status));
    }
    return true;
}

/* The alarm may ring before libuv has begun to wait, which it would then do for ever. */
static void on_alarm(uv_timer_t *alarm)
{
    uv_stop(alarm->loop);
}

/* Returns at `until` on the clock, or sooner with a signal or a ready descriptor. */
static void await_events(struct loop *loop, millis until)
{
    const millis wait = earlier(until - loop->clock->now, LONGEST_WAIT);
    if (wait <= 0) {
        (void)uv_run(&loop->uv, UV_RUN_NOWAIT);
        return;
    }
    tap_idle(&loop->tap);
    uv_update_time(&loop->uv);
    (void)uv_timer_start(&loop->alarm, on_alarm, (uint64_t)wait, 0);
    (void)uv_run(&loop->uv, UV_RUN_ONCE);
    (void)uv_timer_stop(&loop->alarm);
}

/* Adds what has passed instead of setting the time, so that whoever advances the clock is not undone. */
static void catch_up(struct loop *loop)
{
    const millis real_time = loop_real_time();
    loop->clock->now += real_time - loop->real_time;
    loop->real_time = real_time;
}

/* A step fires one timer or waits once. It returns false when the run has reached `end`. */
static bool step_wall(struct loop *loop, millis end)
{
    struct clock *clock = loop->clock;
    catch_up(loop);
    if (clock_fire_next(clock, earlier(clock->now, end)))
        return true;
    if (clock->now >= end)
        return false;
    await_events(loop, earlier(clock_next_due(clock), end));
    return true;
}

static bool step_virtual(struct loop *loop, millis end)
{
    struct clock *clock = loop->clock;
    if (!loop->outsiders)
        return clock_next_due(clock) != CLOCK_NEVER && clock_fire_next(clock, end);
    if (clock_fire_next(clock, earlier(clock->now, end)))
        return true;
    if (clock->now >= end)
        return false;
    const millis until = earlier(clock_next_due(clock), end);
    const millis before = loop_real_time();
    await_events(loop, until);
    clock->now = earlier(clock->now + loop_real_time() - before, until);
    return true;
}

enum loop_outcome loop_run(struct loop *loop, millis duration, struct error *error)
{
    struct clock *clock = loop->clock;
    const bool wall = loop->mode == LOOP_WALL_TIME;
    millis end = CLOCK_NEVER;
    if (wall)
        catch_up(loop);
    if (__builtin_add_overflow(clock->now, duration > 0 ? duration : 0, &end))
        end = CLOCK_NEVER;

    loop->stopped = false;
    for (uint64_t steps = 0; !loop->failed; steps++) {
        if (loop->stopped)
            return LOOP_STOPPED;
        if (steps % (wall ? WALL_BATCH : VIRTUAL_BATCH) == 0)
            await_events(loop, clock->now);
        if (loop->interrupted) {
            loop->interrupted = false;
            return LOOP_INTERRUPTED;
        }
        if (wall ? step_wall(loop, end) : step_virtual(loop, end))
            continue;
        if (end == CLOCK_NEVER)
            return LOOP_IDLE;
        if (clock->now < end)
            clock->now = end;
        return LOOP_ELAPSED;
    }
    error_format(error, "%s", loop->failure.text);
    return LOOP_FAILED;
}

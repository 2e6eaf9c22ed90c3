#include "core/base/clock.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static bool fires_before(const struct timer *a, const struct timer *b)
{
    return a->due != b->due ? a->due < b->due : a->order < b->order;
}

static void place(struct clock *clock, struct timer *timer, size_t index)
{
    clock->heap[index] = timer;
    timer->slot = index + 1;
}

/* Puts `timer` where it belongs, starting from the hole at `index`. */
static void settle(struct clock *clock, struct timer *timer, size_t index)
{
    while (index > 0 && fires_before(timer, clock->heap[(index - 1) / 2])) {
        place(clock, clock->heap[(index - 1) / 2], index);
        index = (index - 1) / 2;
    }
    for (size_t child = 2 * index + 1; child < clock->count; child = 2 * index + 1) {
        if (child + 1 < clock->count && fires_before(clock->heap[child + 1], clock->heap[child]))
            child++;
        if (!fires_before(clock->heap[child], timer))
            break;
        place(clock, clock->heap[child], index);
        index = child;
    }
    place(clock, timer, index);
}

void timer_init(struct timer *timer, struct clock *clock, void (*expired)(void *context), void *context)
{
    *timer = (struct timer){.clock = clock, .expired = expired, .context = context};
}

bool timer_running(const struct timer *timer)
{
    return timer->slot != 0;
}

void timer_stop(struct timer *timer)
{
    if (!timer_running(timer))
        return;
    struct clock *clock = timer->clock;
    struct timer *last = clock->heap[--clock->count];
    if (last != timer)
        settle(clock, last, timer->slot - 1);
    timer->slot = 0;
}

void timer_start(struct timer *timer, millis delay)
{
    struct clock *clock = timer->clock;
    timer_stop(timer);
    if (__builtin_add_overflow(clock->now, delay > 0 ? delay : 0, &timer->due))
        timer->due = CLOCK_NEVER;
    timer->order = clock->started++;
    if (clock->count == clock->capacity) {
        clock->capacity = clock->capacity ? 2 * clock->capacity : 16;
        clock->heap = mem_resize(clock->heap, clock->capacity, sizeof(void *));
    }
    settle(clock, timer, clock->count++);
}

millis clock_next_due(const struct clock *clock)
{
    return clock->count ? clock->heap[0]->due : CLOCK_NEVER;
}

bool clock_fire_next(struct clock *clock, millis limit)
{
    if (clock->count == 0 || clock->heap[0]->due > limit)
        return false;
    struct timer *timer = clock->heap[0];
    timer_stop(timer);
    if (timer->due > clock->now)
        clock->now = timer->due;
    timer->expired(timer->context);
    return true;
}

void clock_advance(struct clock *clock, millis duration)
{
    const millis end = clock->now + duration;
    while (clock_fire_next(clock, end))
        continue;
    clock->now = end;
}

void clock_free(struct clock *clock)
{
    free(clock->heap);
    *clock = (struct clock){.now = clock->now};
}

millis clock_wall_time(void)
{
    struct timespec now = {0};
    if (clock_gettime(CLOCK_REALTIME, &now) != 0)
        return 0;
    return SECONDS(now.tv_sec) + now.tv_nsec / 1000000;
}

static const struct unit {
    const char *name;
    millis length;
} units[] = {{"d", DAYS(1)}, {"h", HOURS(1)}, {"m", MINUTES(1)}, {"s", SECONDS(1)}, {"ms", 1}};

static millis read_unit(const char **text)
{
    size_t len = 0;
    while (isalpha((uint8_t)(*text)[len]))
        len++;
    for (size_t i = 0; i < ARRAY_LEN(units); i++) {
        if (strlen(units[i].name) == len && strncmp(*text, units[i].name, len) == 0) {
            *text += len;
            return units[i].length;
        }
    }
    return 0;
}

bool clock_parse_duration(const char *text, millis *duration, struct error *error)
{
    const millis longest = DAYS(36525);
    millis total = 0;
    const char *at = text + strspn(text, " ");
    do {
        char *end = NULL;
        const long long count = isdigit((uint8_t)*at) ? strtoll(at, &end, 10) : -1;
        at = end ? end + strspn(end, " ") : at;
        const millis unit = read_unit(&at);
        if (count < 0 || unit == 0)
            return error_set(error, "\"%s\" is not a duration; write it like 45s, 1h30m or 30d", text);
        if (count > (longest - total) / unit)
            return error_set(error, "\"%s\" is longer than the limit of 100 years", text);
        total += count * unit;
        at += strspn(at, " ");
    } while (*at);
    *duration = total;
    return true;
}

void clock_format_duration(struct buf *out, millis duration)
{
    if (duration <= 0)
        buf_add_text(out, "0s");
    for (size_t i = 0; i < ARRAY_LEN(units); i++) {
        if (duration >= units[i].length)
            buf_printf(out, "%" PRId64 "%s", duration / units[i].length, units[i].name);
        duration %= units[i].length;
    }
}

void clock_format_time(struct buf *out, millis time)
{
    const time_t seconds = (time_t)(time / 1000);
    struct tm fields;
    char text[40];
    if (gmtime_r(&seconds, &fields) && strftime(text, sizeof(text), "%Y-%m-%dT%H:%M:%SZ", &fields))
        buf_add_text(out, text);
    else
        buf_add_text(out, "(a time out of range)");
}

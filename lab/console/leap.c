#include "lab/console/leap.h"

/* Parties on one loop answer each other at once, so a few idle turns mean that nothing is in flight. */
enum {
    LOOK_INTERVAL_MS = 4,
    CALM_LOOKS = 4,
    MOST_LOOKS = 500,
};

static void look(void *context)
{
    struct leap *leap = context;
    leap->calm_looks = *leap->activity == leap->seen ? leap->calm_looks + 1 : 0;
    leap->seen = *leap->activity;
    if (leap->calm_looks < CALM_LOOKS && ++leap->looks < MOST_LOOKS) {
        timer_start(&leap->look, LOOK_INTERVAL_MS);
        return;
    }
    struct buf text = {0};
    clock_format_duration(&text, leap->pending);
    leap->clock->now += leap->pending;
    leap->ahead += leap->pending;
    leap->pending = 0;
    if (leap->spared)
        http_server_restart_deadlines(leap->spared);
    trace_state(leap->trace, PARTY_LAB, "note", "The clock is advanced by %s", buf_text(&text));
    buf_free(&text);
}

void leap_init(struct leap *leap, struct clock *clock, const struct trace *trace, const uint64_t *activity)
{
    *leap = (struct leap){.clock = clock, .trace = trace, .activity = activity};
    timer_init(&leap->look, clock, look, leap);
}

void leap_stop(struct leap *leap)
{
    timer_stop(&leap->look);
}

void leap_start(struct leap *leap, millis duration)
{
    leap->pending = duration;
    leap->calm_looks = leap->looks = 0;
    timer_start(&leap->look, LOOK_INTERVAL_MS);
}

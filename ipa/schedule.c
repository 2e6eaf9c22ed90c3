#include "ipa/schedule.h"

enum {
    OUTAGE_SPREAD_SECONDS = 5
};

void ipa_schedule_begin(struct ipa_schedule *schedule, millis first_poll)
{
    schedule->regular = first_poll;
    schedule->failures = 0;
}

static millis next_regular(struct ipa_schedule *schedule, millis now)
{
    if (schedule->regular <= now)
        schedule->regular += ((now - schedule->regular) / schedule->interval + 1) * schedule->interval;
    return schedule->regular;
}

static millis at_latest_regular(struct ipa_schedule *schedule, millis now, millis wait)
{
    const millis latest =
        schedule->regular == CLOCK_NEVER ? now + schedule->interval : next_regular(schedule, now);
    return now + wait < latest ? now + wait : latest;
}

millis ipa_schedule_after_success(struct ipa_schedule *schedule, millis now)
{
    schedule->failures = 0;
    return next_regular(schedule, now);
}

millis ipa_schedule_after_failure(struct ipa_schedule *schedule, millis now, struct rng *rng)
{
    millis wait = schedule->backoff;
    for (unsigned i = 0; i < schedule->failures && wait < schedule->interval; i++)
        wait *= 2;
    if (wait < schedule->interval || schedule->failures == 0)
        schedule->failures++;
    const uint64_t jitter = rng_below(rng, (uint64_t)(wait / SECONDS(4)) + 1);
    return at_latest_regular(schedule, now, wait + SECONDS(jitter));
}

millis ipa_schedule_after_outage(struct ipa_schedule *schedule, millis now, struct rng *rng)
{
    return at_latest_regular(schedule, now, SECONDS(1 + rng_below(rng, OUTAGE_SPREAD_SECONDS)));
}

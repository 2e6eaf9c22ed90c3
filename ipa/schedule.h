/* When to poll, which SGP.32 leaves to the IPA. Regular polls keep to a grid, however long each takes and
 * whatever retries fall between them. */
#pragma once

#include "core/base/base.h"

struct ipa_schedule {
    millis interval;
    millis backoff;
    millis regular; /* a time on the grid; CLOCK_NEVER if something else starts the regular polls */
    unsigned failures;
};

/* Starts a new grid at that time. */
void ipa_schedule_begin(struct ipa_schedule *schedule, millis first_poll);

/* Each returns the time of the next poll, which is after `now`. */
millis ipa_schedule_after_success(struct ipa_schedule *schedule, millis now);
/* The wait doubles with each failure, gains up to a quarter by chance, and ends by the next regular poll
 * or within the interval. */
millis ipa_schedule_after_failure(struct ipa_schedule *schedule, millis now, struct rng *rng);
/* Within a few seconds, spread by chance, since a whole cell regains service together. */
millis ipa_schedule_after_outage(struct ipa_schedule *schedule, millis now, struct rng *rng);

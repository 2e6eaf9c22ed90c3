/* One run of a scenario, shared by the runner, the steps and the expectations. */
#pragma once

#include "lab/scenario/history.h"
#include "lab/scenario/match.h"
#include "lab/scenario/watch.h"
#include "lab/world/world.h"

struct run {
    struct arena arena;
    struct world world;
    struct device device;
    struct history history;
    struct watches watches;
    json_t *operations; /* {id, label} of each one queued */

    /* Why a step failed: a mismatch if that has an expected value, else the error. */
    struct mismatch mismatch;
    struct error error;
};

MUST_CHECK bool step_run(struct run *run, const json_t *step);
MUST_CHECK bool expect_run(struct run *run, const json_t *step);

/* One run of a scenario, shared by the runner, the steps and the expectations. */
#pragma once

#include "lab/scenario/cost.h"
#include "lab/scenario/history.h"
#include "lab/scenario/interruptions.h"
#include "lab/scenario/ledger.h"
#include "lab/scenario/match.h"
#include "lab/scenario/watch.h"
#include "lab/world/world.h"

struct run_operation {
    const char *label; /* or NULL */
    const char *eim;   /* or NULL for the first */
    uint64_t id;
    bool is_order; /* at the SM-DP+ */
};

struct run {
    struct arena arena;
    struct world world;
    struct device device;
    struct history history;
    struct watches watches;
    struct cost_meter meter;
    struct interruptions interruptions;
    struct ledger ledger;             /* kept only if a step asks for the invariants */
    struct run_operation *operations; /* those queued; it has room for one per step */
    size_t operation_count;

    /* Why a step failed: a mismatch if that has an expected value, else the error. */
    struct mismatch mismatch;
    struct error error;
};

MUST_CHECK bool step_run(struct run *run, const json_t *step);
MUST_CHECK bool expect_holds(struct run *run, const json_t *expectation);
/* The label must be that of an earlier "queue" or "order" step. If that failed, the id is 0. */
const struct run_operation *run_find_operation(const struct run *run, const char *label);

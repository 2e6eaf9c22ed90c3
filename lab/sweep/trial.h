/* A trial is one run of a sweep: an array of interruptions, as a scenario writes them. */
#pragma once

#include <stdio.h>
#include <sys/types.h>

#include "lab/sweep/sweep.h"

/* The caller owns every JSON value that is returned. */

/* An array of trials. `counts` has the number of each point, by its name. */
NEVER_NULL json_t *trials_plan(const struct document *scenario, const struct sweep_options *options,
                               const json_t *counts);

/* The result of the scenario as it is written, run in this process:
 *   if it ran to its end   points, strikes, ending, findings, virtualMilliseconds
 *   if it failed           failure: what, and if it has them expected, actual and messages */
NEVER_NULL json_t *trial_run_plain(const struct document *scenario, const struct sweep_options *options);

/* A process that runs trials, so that a crash or a hang is one more result. Set the members above the gap. */
struct trial_worker {
    const struct document *scenario;
    const struct sweep_options *options;
    const json_t *trials;
    size_t next; /* the index of the trial whose result comes next */
    size_t stride;

    pid_t id;
    FILE *output; /* NULL while there is no process */
};

/* Starts the process, unless there is one or no trial is left. */
MUST_CHECK bool trial_worker_start(struct trial_worker *worker, struct error *error);
/* Waits for the next result. After a crash or a hang it has to be started again. */
NEVER_NULL json_t *trial_worker_take(struct trial_worker *worker);
void trial_worker_stop(struct trial_worker *worker);

/* Gives the scenario the interruptions, and the steps that settle and judge. */
void trial_rewrite(json_t *root, const struct sweep_options *options, const json_t *trial);
/* Writes that as a file. Adds "scenario" and "command" to the violation. */
MUST_CHECK bool trial_save(const struct document *scenario, const struct sweep_options *options,
                           json_t *violation, struct error *error);

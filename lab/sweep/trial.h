/* A trial is one run of a sweep: an array of interruptions, as a scenario writes them. */
#pragma once

#include <sys/types.h>

#include "lab/sweep/sweep.h"

/* The caller owns every JSON value that is returned. */

/* An array of trials. `counts` has the number of each point, by its name. */
NEVER_NULL json_t *trials_plan(const struct document *scenario, const struct sweep_options *options,
                               const json_t *counts);

/* A run in a process of its own, so that a crash or a hang is one more verdict. */
struct trial_process {
    pid_t id;
    int output;
};

/* With `trial` NULL the scenario runs as it is written. */
MUST_CHECK bool trial_start(struct trial_process *process, const struct document *scenario,
                            const struct sweep_options *options, const json_t *trial, struct error *error);
/* Waits for its result:
 *   if it ran to its end   points, strikes, ending, findings, virtualMilliseconds
 *   if it failed           failure: what, and if it has them expected, actual and messages */
NEVER_NULL json_t *trial_finish(const struct trial_process *process);

/* Gives the scenario the interruptions, and the steps that settle and judge. */
void trial_rewrite(json_t *root, const struct sweep_options *options, const json_t *trial);
/* Writes that as a file. Adds "scenario" and "command" to the violation. */
MUST_CHECK bool trial_save(const struct document *scenario, const struct sweep_options *options,
                           json_t *violation, struct error *error);

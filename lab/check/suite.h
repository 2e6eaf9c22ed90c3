/* A suite of cases about one kind of party, and the running of one case. */
#pragma once

#include "lab/check/check.h"
#include "lab/check/result.h"
#include "lab/cli/options.h"
#include "lab/scenario/scenario.h"

struct check_suite {
    const char *name;
    const struct check_case *const *tables; /* ended by NULL, and in the order of their ids */
    const struct cli_option *options;       /* its own, which name the party to be checked */

    /* Reads the options and reaches the party. `outside` says that it is not the lab's own; `guarded` that it
     * may be a physical card, which no case may touch unasked. Returns the target for the other calls. */
    void *(*open)(const struct cli_arguments *arguments, const struct lab_settings *lab, bool *outside,
                  bool *guarded, struct error *error);
    /* Makes the case's bench in check_arena, and calls check_set_bench and check_watch before all else. The
     * lab's own party is made anew, and commits the faults in that array. The stage is CHECK_PREPARING. */
    void (*set_up)(void *target, struct check *check, const json_t *faults);
    /* Optional: undoes what the case did to an outside party. What goes wrong in it becomes a note. */
    void (*restore)(struct check *check);
    /* However far set_up got. It makes no expectation. */
    void (*tear_down)(struct check *check);
    void (*close)(void *target);
};

extern const struct check_suite check_euicc_suite;
extern const struct check_suite check_ipa_suite;
extern const struct check_suite check_eim_suite;
/* Their `options`; no name stands in two of them. */
extern const struct cli_option check_euicc_options[];
extern const struct cli_option check_ipa_options[];
extern const struct cli_option check_eim_options[];

void check_set_bench(struct check *check, void *bench);
/* The one trace of the bench. The report takes the ladder and findings from it, and the self-test the event
 * "fault", without which a misbehaviour does not count as committed. */
void check_watch(struct check *check, struct trace *trace);

struct check_run {
    const struct check_suite *suite;
    void *target;
    const struct check_case *test;
    const json_t *faults;           /* an array, or NULL */
    struct scenario_viewer *viewer; /* or NULL */
    struct capture *capture;        /* or NULL */
};

/* The caller frees the result. */
void check_run_case(const struct check_run *run, struct check_result *result);
/* The case's own misbehaviour, or NULL. The caller owns the reference. */
json_t *check_case_faults(const struct check_case *test);

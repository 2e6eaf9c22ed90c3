#include "lab/check/self_test.h"

/* NULL if the case has caught it. */
static const char *why_missed(const struct check_result *honest, const struct check_result *trial,
                              struct arena *arena)
{
    if (honest->verdict != CHECK_PASS)
        return "the case does not pass without the misbehaviour";
    if (trial->verdict == CHECK_SKIPPED)
        return arena_printf(arena, "the case was skipped: %s", trial->reason);
    if (!trial->struck)
        return "the misbehaviour had no chance to be committed";
    return trial->verdict == CHECK_PASS ? "the case passed all the same" : NULL;
}

void check_prove(const struct check_run *run, struct check_result *result)
{
    if (result->verdict == CHECK_SKIPPED && !result->blocked && !result->aborted) {
        result->proof = CHECK_UNPROVEN;
        result->proof_text = "it does not apply to this party";
        return;
    }
    json_t *faults = check_case_faults(run->test);
    if (!faults) {
        result->proof = run->test->faults ? CHECK_MISSED : CHECK_UNPROVEN;
        result->proof_text = run->test->faults ? "its faults are no JSON" : run->test->catches;
        return;
    }
    struct check_run misbehaving = *run;
    struct check_result trial;
    misbehaving.faults = faults;
    check_run_case(&misbehaving, &trial);
    const char *miss = why_missed(result, &trial, &result->arena);
    result->proof = miss ? CHECK_MISSED : CHECK_PROVEN;
    result->proof_text = miss ? miss
                              : arena_printf(&result->arena, "%s: expected %s, actual %s", trial.reason,
                                             trial.expected, trial.actual);
    result->seconds += trial.seconds;
    check_result_free(&trial);
    json_decref(faults);
}

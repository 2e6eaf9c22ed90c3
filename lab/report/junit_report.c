/* Scenarios as JUnit cases. */
#include "lab/report/junit.h"
#include "lab/report/outcome.h"

static struct junit_case case_of(const struct outcome *outcome, struct arena *arena)
{
    const struct outcome_failure *failure = outcome->failure;
    struct buf text = {0};
    report_add_findings(&text, outcome->findings);
    struct junit_case test = {
        .name = outcome->variant ? arena_printf(arena, "%s [%s]", outcome->name, outcome->variant)
                                 : outcome->name,
        .group = outcome->file,
        .file = outcome->file,
        .seconds = outcome->seconds,
        .output = arena_text(arena, buf_bytes(&text)),
    };
    if (failure) {
        test.failure = arena_printf(arena, "step %zu: %s", failure->step, failure->what);
        if (failure->expected)
            test.failure = arena_printf(arena, "%s: expected %s, actual %s", test.failure, failure->expected,
                                        failure->actual);
        buf_clear(&text);
        report_add_failure(&text, outcome);
        test.details = arena_text(arena, buf_bytes(&text));
    }
    buf_free(&text);
    return test;
}

void report_add_junit(struct buf *out, const struct outcome *outcomes, size_t count)
{
    struct arena arena = {0};
    struct junit_case *cases = ARENA_ARRAY(&arena, struct junit_case, count);
    for (size_t i = 0; i < count; i++)
        cases[i] = case_of(&outcomes[i], &arena);
    junit_write(out, cases, count);
    arena_free(&arena);
}

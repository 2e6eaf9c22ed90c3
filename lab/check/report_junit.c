#include "lab/check/result.h"
#include "lab/report/junit.h"

/* JUnit has no warning, so that is a pass with output. A known failure is a skip. */
static struct junit_case case_of(const struct check_result *result, struct arena *arena)
{
    struct buf details = {0};
    check_report_add_details(&details, result);
    struct junit_case test = {
        .name = arena_printf(arena, "%s %s", result->test->id, result->test->title),
        .group = result->suite,
        .seconds = result->seconds,
    };
    const char *text = arena_text(arena, buf_bytes(&details));
    const char *summary = result->reason ? result->reason : result->proof_text;
    if (result->expected)
        summary = arena_printf(arena, "%s: expected %s, actual %s", result->reason, result->expected,
                               result->actual);
    if (check_result_is_bad(result)) {
        test.failure = summary;
        test.details = text;
    } else {
        test.output = result->verdict == CHECK_WARNING ? arena_printf(arena, "warning:\n%s", text) : text;
        if (result->verdict == CHECK_SKIPPED || result->verdict == CHECK_FAIL)
            test.skipped = arena_printf(arena, "%s%s", result->expected ? "a known failure: " : "", summary);
    }
    buf_free(&details);
    return test;
}

void check_report_add_junit(struct buf *out, const struct check_result *results, size_t count)
{
    struct arena arena = {0};
    struct junit_case *cases = ARENA_ARRAY(&arena, struct junit_case, count);
    for (size_t i = 0; i < count; i++)
        cases[i] = case_of(&results[i], &arena);
    junit_write(out, cases, count);
    arena_free(&arena);
}

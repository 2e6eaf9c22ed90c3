#include "lab/check/result.h"
#include "lab/input/document.h"
#include "lab/report/html_report.h"

json_t *check_html_case(const struct check_result *result)
{
    const struct check_case *test = result->test;
    json_t *description =
        mem_required(json_pack("{s:s, s:s, s:s, s:s*, s:s*, s:s*}", "id", test->id, "title", test->title,
                               "verdict", check_verdict_names[result->verdict], "what", result->reason,
                               "expected", result->expected, "actual", result->actual));
    html_case_add_fact(description, "Requirement", test->requirement);
    html_case_add_fact(description, "Clause", test->clause);
    for (size_t i = 0; i < json_array_size(result->notes); i++)
        html_case_add_note(description, json_string_value(json_array_get(result->notes, i)));
    if (test->stage == CHECK_WEAK)
        html_case_add_note(description, "This rule is weakly established, so the case can only warn.");
    return description;
}

void check_html_complete(json_t *description, const struct check_result *result)
{
    html_case_add_fact(description, "Repeat", result->repeat);
    if (result->known)
        html_case_add_note(description, "It is listed as a known failure.");
    if (result->proof == CHECK_PROVEN || result->proof == CHECK_MISSED)
        html_case_add_fact(description, "Must catch", result->test->catches);
    if (result->proof) {
        struct buf text = {0};
        buf_printf(&text, "%s: %s", check_proof_names[result->proof], result->proof_text);
        html_case_add_fact(description, "Self-test", buf_text(&text));
        buf_free(&text);
    }
    /* What fails the run must not hide among the passed or the skipped. */
    if (check_result_is_bad(result) && result->verdict != CHECK_FAIL) {
        document_set(description, "verdict", json_string("fail"));
        html_case_add_note(description, result->proof == CHECK_MISSED
                                            ? "The case does not catch its misbehaviour, which fails the run."
                                            : "The case could not be carried out, which fails the run.");
    }
}

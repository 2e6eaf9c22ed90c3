#include "lab/check/suite.h"

enum {
    REPORT_FORMAT = 1
};

json_t *check_case_to_json(const char *suite, const struct check_case *test)
{
    return mem_required(
        json_pack("{s:s, s:s, s:s, s:s, s:s, s:s, s:s?, s:s?, s:o?}", "id", test->id, "title", test->title,
                  "suite", suite, "requirement", test->requirement, "clause", test->clause, "established",
                  test->stage == CHECK_WEAK ? "weakly" : "firmly", "touches", test->touches, "catches",
                  test->faults ? test->catches : NULL, "faults", check_case_faults(test)));
}

static json_t *result_to_json(const struct check_result *result)
{
    json_t *json = check_case_to_json(result->suite, result->test);
    json_t *rest = mem_required(json_pack(
        "{s:s, s:b, s:b, s:f, s:s*, s:s*, s:s*, s:s*, s:s*, s:o, s:O, s:o, s:s, s:s*, s:s*}", "verdict",
        check_verdict_names[result->verdict], "known", result->known, "failsTheRun",
        check_result_is_bad(result), "seconds", result->seconds, "reason", result->reason, "expected",
        result->expected, "actual", result->actual, "message", result->message_hex, "decoded",
        result->message, "messages", report_lines(result->ladder ? result->ladder : ""), "notes",
        result->notes, "findings", result->findings ? json_incref(result->findings) : json_array(), "repeat",
        result->repeat, "proof", check_proof_names[result->proof], "proofDetail", result->proof_text));
    if (json_object_update_new(json, rest) != 0)
        mem_exhausted();
    return json;
}

void check_report_add_json(struct buf *out, const struct check_result *results, size_t count)
{
    const struct check_totals totals = check_count(results, count);
    json_t *report = mem_required(json_pack("{s:i, s:I, s:I, s:I, s:I}", "format", REPORT_FORMAT, "passed",
                                            (json_int_t)totals.verdicts[CHECK_PASS], "failed",
                                            (json_int_t)totals.verdicts[CHECK_FAIL], "warnings",
                                            (json_int_t)totals.verdicts[CHECK_WARNING], "skipped",
                                            (json_int_t)totals.verdicts[CHECK_SKIPPED]));
    for (size_t proof = CHECK_PROVEN; proof < CHECK_PROOF_COUNT && totals.proofs[CHECK_NOT_TRIED] < count;
         proof++)
        document_set(report, check_proof_names[proof], json_integer((json_int_t)totals.proofs[proof]));
    json_t *cases = mem_required(json_array());
    for (size_t i = 0; i < count; i++)
        document_append(cases, result_to_json(&results[i]));
    document_set(report, "cases", cases);
    document_write(out, report, JSON_INDENT(2) | JSON_REAL_PRECISION(4));
    buf_add_u8(out, '\n');
    json_decref(report);
}

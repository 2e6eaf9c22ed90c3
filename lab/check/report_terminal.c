#include "lab/check/result.h"
#include "lab/report/outcome.h"
#include "lab/report/style.h"

const char *const check_verdict_names[] = {"pass", "fail", "warning", "skipped"};
const char *const check_proof_names[] = {NULL, "proven", "missed", "unproven"};

bool check_result_is_bad(const struct check_result *result)
{
    const bool unmet = result->verdict == CHECK_FAIL || result->blocked;
    return (unmet && !result->known) || result->aborted || result->proof == CHECK_MISSED;
}

struct check_totals check_count(const struct check_result *results, size_t count)
{
    struct check_totals totals = {0};
    for (const struct check_result *result = results; result < results + count; result++) {
        totals.verdicts[result->verdict]++;
        totals.proofs[result->proof]++;
        totals.known += result->verdict == CHECK_FAIL && result->known;
        totals.blocked += result->blocked || result->aborted;
        totals.bad += check_result_is_bad(result);
    }
    return totals;
}

static void add_evidence(struct buf *out, const struct check_result *result)
{
    buf_printf(out, "  requirement: %s (%s)\n  %s\n    expected: %s\n    actual:   %s\n",
               result->test->requirement, result->test->clause, result->reason, result->expected,
               result->actual);
    if (result->message)
        buf_printf(out, "  the message:\n%s", result->message);
    else if (result->message_hex)
        buf_printf(out, "  the bytes: %.2000s\n", result->message_hex);
    if (result->ladder)
        buf_printf(out, "  what led to it:\n%s", result->ladder);
    buf_printf(out, "  to repeat it: %s\n", result->repeat);
}

void check_report_add_details(struct buf *out, const struct check_result *result)
{
    if (result->expected)
        add_evidence(out, result);
    else if (result->reason)
        buf_printf(out, "  %s\n", result->reason);
    for (size_t i = 0; i < json_array_size(result->notes); i++)
        buf_printf(out, "  note: %s\n", json_string_value(json_array_get(result->notes, i)));
    if (result->expected)
        report_add_findings(out, result->findings);
    if (result->known && result->verdict == CHECK_PASS)
        buf_add_text(out, "  it is listed as a known failure, but passes\n");
    if (result->proof == CHECK_MISSED)
        buf_printf(out, "  it must catch: %s\n", result->test->catches);
    if (result->proof == CHECK_MISSED || result->proof == CHECK_UNPROVEN)
        buf_printf(out, "  %s\n", result->proof_text);
}

void check_report_add_result(struct buf *out, const struct check_result *result, bool colour)
{
    static const enum style styles[] = {STYLE_GOOD, STYLE_BAD, STYLE_WARNING, STYLE_FAINT};
    const bool by_proof = result->proof && result->verdict == CHECK_PASS;
    const char *label = by_proof ? check_proof_names[result->proof] : check_verdict_names[result->verdict];
    const enum style style = check_result_is_bad(result) ? STYLE_BAD : styles[result->verdict];
    if (result->verdict == CHECK_FAIL)
        label = result->known ? "known" : "FAIL";
    style_begin(out, colour, style);
    buf_printf(out, "%-8s", label);
    style_end(out, colour, style);
    buf_printf(out, " %s  %s\n", result->test->id, result->test->title);
    if (result->proof == CHECK_PROVEN)
        buf_printf(out, "  it catches: %s\n", result->test->catches);
    check_report_add_details(out, result);
    if (result->expected)
        buf_add_u8(out, '\n');
}

void check_report_add_totals(struct buf *out, const struct check_result *results, size_t count)
{
    const struct check_totals totals = check_count(results, count);
    buf_printf(out, "\n%zu passed, %zu failed", totals.verdicts[CHECK_PASS], totals.verdicts[CHECK_FAIL]);
    if (totals.known)
        buf_printf(out, " (%zu known)", totals.known);
    buf_printf(out, ", %zu with a warning, %zu skipped", totals.verdicts[CHECK_WARNING],
               totals.verdicts[CHECK_SKIPPED]);
    if (totals.blocked)
        buf_printf(out, " (%zu could not be prepared)", totals.blocked);
    buf_add_u8(out, '\n');
    if (totals.proofs[CHECK_NOT_TRIED] == count)
        return;
    buf_printf(out, "%zu proven, %zu missed, %zu unproven", totals.proofs[CHECK_PROVEN],
               totals.proofs[CHECK_MISSED], totals.proofs[CHECK_UNPROVEN]);
    const char *separator = ": ";
    for (size_t i = 0; i < count; i++) {
        if (results[i].proof == CHECK_UNPROVEN) {
            buf_printf(out, "%s%s", separator, results[i].test->id);
            separator = ", ";
        }
    }
    buf_add_u8(out, '\n');
}

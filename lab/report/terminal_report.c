#include <inttypes.h>

#include "lab/input/document.h"
#include "lab/report/outcome.h"
#include "lab/report/style.h"

void report_add_failure(struct buf *out, const struct outcome *outcome)
{
    const struct outcome_failure *failure = outcome->failure;
    buf_printf(out, "  %s:%zu: step %zu of %zu: %s\n", outcome->file, failure->line, failure->step,
               outcome->step_count, failure->what);
    if (failure->expected)
        buf_printf(out, "    expected: %s\n    actual:   %s\n", failure->expected, failure->actual);
    if (*failure->ladder)
        buf_printf(out, "  What led to it (seed %" PRIu64 "):\n%s", outcome->seed, failure->ladder);
}

void report_add_findings(struct buf *out, const json_t *findings)
{
    for (size_t i = 0; i < json_array_size(findings); i++) {
        const json_t *finding = json_array_get(findings, i);
        const json_int_t count = json_integer_value(json_object_get(finding, "count"));
        buf_printf(out, "  finding about the %s: %s: %s", document_string(finding, "about"),
                   document_string(finding, "name"), document_string(finding, "text"));
        if (count > 1)
            buf_printf(out, " (%" JSON_INTEGER_FORMAT " times)", count);
        buf_add_u8(out, '\n');
    }
}

static void add_verdict(struct buf *out, const struct outcome *outcome, bool colour)
{
    const enum style style = outcome->failure ? STYLE_BAD : STYLE_GOOD;
    style_begin(out, colour, style);
    buf_add_text(out, outcome->failure ? "FAIL" : "pass");
    style_end(out, colour, style);
}

static void add_details(struct buf *out, const struct outcome *outcome)
{
    report_add_findings(out, outcome->findings);
    if (outcome->failure) {
        report_add_failure(out, outcome);
        buf_add_u8(out, '\n');
    }
}

void report_add_outcome(struct buf *out, const struct outcome *outcome, bool colour)
{
    const struct outcome_cost *cost = &outcome->cost;
    add_verdict(out, outcome, colour);
    buf_printf(out, "  %s ", outcome->name);
    style_begin(out, colour, STYLE_FAINT);
    buf_add_u8(out, '(');
    clock_format_duration(out, outcome->virtual_time);
    buf_printf(out,
               " in %.2f s; %" PRIu64 " bytes sent, %" PRIu64 " received, %" PRIu64 " round trips, %" PRIu64
               " APDUs)",
               outcome->seconds, cost->bytes_sent, cost->bytes_received, cost->round_trips, cost->apdus);
    style_end(out, colour, STYLE_FAINT);
    buf_add_u8(out, '\n');
    add_details(out, outcome);
}

void report_add_row(struct buf *out, const struct outcome *outcome, bool heading, bool colour)
{
    const struct outcome_cost *cost = &outcome->cost;
    if (heading) {
        style_begin(out, colour, STYLE_STRONG);
        buf_add_text(out, outcome->name);
        style_end(out, colour, STYLE_STRONG);
        buf_printf(out, "\n      %-36s%10s%10s%13s%8s\n", "IPA, transport, binding, curve", "sent",
                   "received", "round trips", "APDUs");
    }
    add_verdict(out, outcome, colour);
    buf_printf(out, "  %-36s%10" PRIu64 "%10" PRIu64 "%13" PRIu64 "%8" PRIu64 "\n", outcome->variant,
               cost->bytes_sent, cost->bytes_received, cost->round_trips, cost->apdus);
    add_details(out, outcome);
}

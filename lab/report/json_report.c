#include "lab/input/document.h"
#include "lab/report/outcome.h"

enum {
    REPORT_FORMAT = 1
};

static json_t *failure_to_json(const struct outcome_failure *failure)
{
    return json_pack("{s:I, s:I, s:s, s:s?, s:s?, s:o}", "step", (json_int_t)failure->step, "line",
                     (json_int_t)failure->line, "what", failure->what, "expected", failure->expected,
                     "actual", failure->actual, "messages", report_lines(failure->ladder));
}

static json_t *outcome_to_json(const struct outcome *outcome)
{
    json_t *json = mem_required(json_pack(
        "{s:s, s:s, s:s, s:I, s:I, s:I, s:f, s:O, s:O}", "name", outcome->name, "file", outcome->file,
        "verdict", outcome->failure ? "failed" : "passed", "seed", (json_int_t)outcome->seed, "steps",
        (json_int_t)outcome->step_count, "virtualMilliseconds", (json_int_t)outcome->virtual_time, "seconds",
        outcome->seconds, "operations", outcome->operations, "findings", outcome->findings));
    const struct outcome_cost *cost = &outcome->cost;
    document_set(json, "cost",
                 json_pack("{s:I, s:I, s:I, s:I}", "bytesSent", (json_int_t)cost->bytes_sent, "bytesReceived",
                           (json_int_t)cost->bytes_received, "roundTrips", (json_int_t)cost->round_trips,
                           "apdus", (json_int_t)cost->apdus));
    if (outcome->variant)
        document_set(json, "variant", json_string(outcome->variant));
    if (outcome->failure)
        document_set(json, "failure", failure_to_json(outcome->failure));
    return json;
}

void report_add_json(struct buf *out, const struct outcome *outcomes, size_t count)
{
    const size_t failed = report_count_failures(outcomes, count);
    json_t *scenarios = mem_required(json_array());
    for (size_t i = 0; i < count; i++)
        document_append(scenarios, outcome_to_json(&outcomes[i]));
    json_t *report = mem_required(json_pack("{s:i, s:I, s:I, s:o}", "format", REPORT_FORMAT, "passed",
                                            (json_int_t)(count - failed), "failed", (json_int_t)failed,
                                            "scenarios", scenarios));
    document_write(out, report, JSON_INDENT(2) | JSON_REAL_PRECISION(4));
    buf_add_u8(out, '\n');
    json_decref(report);
}

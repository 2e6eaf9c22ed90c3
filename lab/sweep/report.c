/* A sweep's report for the terminal, as JUnit and as JSON. */
#include <inttypes.h>

#include "lab/input/validate.h"
#include "lab/report/junit.h"
#include "lab/report/style.h"
#include "lab/sweep/sweep.h"

/* "apdu 12, packet 3". */
static void add_counts(struct buf *out, const json_t *counts)
{
    const char *separator = "";
    const char *key = NULL;
    const json_t *count = NULL;
    json_object_foreach ((json_t *)counts, key, count) {
        buf_printf(out, "%s%s %" JSON_INTEGER_FORMAT, separator, key, json_integer_value(count));
        separator = ", ";
    }
}

static void add_tally(struct buf *out, const char *heading, const json_t *table, const char *except)
{
    const char *key = NULL;
    const json_t *entry = NULL;
    json_object_foreach ((json_t *)table, key, entry) {
        if (except && bytes_equal(bytes_of_text(key), bytes_of_text(except)))
            continue;
        buf_printf(out, "  %s %s: in %" PRId64 ", such as ", heading, key,
                   validated_integer(entry, "runs", 0));
        document_write(out, json_object_get(entry, "first"), 0);
        buf_add_u8(out, '\n');
    }
}

void sweep_report_add_summary(struct buf *out, const json_t *report)
{
    const int64_t runs = validated_integer(report, "runs", 0);
    const int64_t planned = validated_integer(report, "planned", 0);
    if (!planned)
        return;
    buf_add_text(out, "  points: ");
    add_counts(out, json_object_get(report, "points"));
    buf_add_text(out, "\n  runs: ");
    add_counts(out, json_object_get(report, "runsByKind"));
    if (runs < planned)
        buf_printf(out, "; stopped after %" PRId64 " of %" PRId64, runs, planned);
    if (validated_integer(report, "missed", 0))
        buf_printf(out, "; %" PRId64 " never reached their point", validated_integer(report, "missed", 0));
    buf_add_u8(out, '\n');
    if (json_object_get(report, "slowest")) {
        buf_add_text(out, "  settled at most ");
        clock_format_duration(out, validated_integer(report, "longestSettlingMilliseconds", 0) / 1000 * 1000);
        buf_add_text(out, " later than without an interruption\n");
    }
    add_tally(out, "ended otherwise, with", json_object_get(report, "endings"),
              document_string(report, "ending"));
    add_tally(out, "finding", json_object_get(report, "findings"), NULL);
}

void sweep_report_add_title(struct buf *out, const json_t *violation)
{
    const json_t *strikes = json_object_get(violation, "strikes");
    const json_t *interruptions = json_object_get(violation, "interruptions");
    buf_printf(out, "%s: ", document_string(violation, "what"));
    for (size_t i = 0; i < json_array_size(strikes); i++)
        buf_printf(out, "%s%s", i ? "; " : "", json_string_value(json_array_get(strikes, i)));
    if (!json_array_size(strikes) && json_array_size(interruptions))
        document_write(out, interruptions, 0);
    else if (!json_array_size(strikes))
        buf_add_text(out, interruptions ? "without any interruption" : "the scenario itself fails");
}

static void add_details(struct buf *out, const json_t *violation, bool with_messages)
{
    const json_t *messages = json_object_get(violation, "messages");
    if (document_string(violation, "expected"))
        buf_printf(out, "    expected: %s\n    actual:   %s\n", document_string(violation, "expected"),
                   document_string(violation, "actual"));
    if (document_string(violation, "command"))
        buf_printf(out, "    repeat:   %s\n", document_string(violation, "command"));
    for (size_t i = 0; with_messages && i < json_array_size(messages); i++)
        buf_printf(out, "%s\n", json_string_value(json_array_get(messages, i)));
}

/* The violations, or the scenario's own failure; NULL past the last. */
static const json_t *problem_at(const json_t *report, size_t index)
{
    const json_t *failure = index == 0 ? json_object_get(report, "failure") : NULL;
    return failure ? failure : json_array_get(json_object_get(report, "violations"), index);
}

void sweep_report_add_text(struct buf *out, const json_t *report, bool colour)
{
    const enum style style = sweep_is_clean(report) ? STYLE_GOOD : STYLE_BAD;
    style_begin(out, colour, style);
    buf_add_text(out, sweep_is_clean(report) ? "pass" : "FAIL");
    style_end(out, colour, style);
    buf_printf(out, "  %s (%s; %" PRId64 " runs in %.1f s)\n", document_string(report, "name"),
               document_string(report, "ipa"), validated_integer(report, "runs", 0),
               json_number_value(json_object_get(report, "seconds")));
    sweep_report_add_summary(out, report);
    for (size_t i = 0; problem_at(report, i); i++) {
        style_begin(out, colour, STYLE_BAD);
        buf_add_text(out, "  ");
        sweep_report_add_title(out, problem_at(report, i));
        style_end(out, colour, STYLE_BAD);
        buf_add_u8(out, '\n');
        add_details(out, problem_at(report, i), false);
    }
}

/* Empties `text`. */
static const char *keep(struct arena *arena, struct buf *text)
{
    const char *kept = arena_text(arena, buf_bytes(text));
    buf_clear(text);
    return kept;
}

/* A case for each sweep, with every violation in its details. */
void sweep_report_add_junit(struct buf *out, const json_t *reports)
{
    struct arena arena = {0};
    struct buf text = {0};
    struct junit_case *cases = ARENA_ARRAY(&arena, struct junit_case, json_array_size(reports));
    for (size_t i = 0; i < json_array_size(reports); i++) {
        const json_t *report = json_array_get(reports, i);
        sweep_report_add_summary(&text, report);
        cases[i] = (struct junit_case){
            .name = arena_printf(&arena, "%s (%s)", document_string(report, "name"),
                                 document_string(report, "ipa")),
            .group = "sweep",
            .file = document_string(report, "file"),
            .seconds = json_number_value(json_object_get(report, "seconds")),
            .output = keep(&arena, &text),
        };
        if (sweep_is_clean(report))
            continue;
        sweep_report_add_title(&text, problem_at(report, 0));
        cases[i].failure = keep(&arena, &text);
        for (size_t k = 0; problem_at(report, k); k++) {
            sweep_report_add_title(&text, problem_at(report, k));
            buf_add_u8(&text, '\n');
            add_details(&text, problem_at(report, k), k == 0);
        }
        cases[i].details = keep(&arena, &text);
    }
    junit_write(out, cases, json_array_size(reports));
    buf_free(&text);
    arena_free(&arena);
}

void sweep_report_add_json(struct buf *out, const json_t *reports)
{
    size_t passed = 0;
    for (size_t i = 0; i < json_array_size(reports); i++)
        passed += sweep_is_clean(json_array_get(reports, i));
    json_t *json =
        mem_required(json_pack("{s:i, s:I, s:I, s:O}", "format", 1, "passed", (json_int_t)passed, "failed",
                               (json_int_t)(json_array_size(reports) - passed), "sweeps", reports));
    document_write(out, json, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    buf_add_u8(out, '\n');
    json_decref(json);
}

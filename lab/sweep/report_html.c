/* A sweep's cases in the HTML report. Trials run in other processes and keep no trace, so those that the
 * report shows are played once more; the same seed makes them the same. */
#include <string.h>

#include "lab/report/html_report.h"
#include "lab/sweep/trial.h"

/* NULL if the lab does not start. What went wrong, if anything, is appended to `failure`. */
static json_t *replay(struct html_report *html, const struct document *scenario,
                      const struct sweep_options *options, struct buf *failure)
{
    struct scenario_viewer viewer = {.recording = &html->recording};
    struct outcome outcome;
    if (!scenario_run(scenario, options->settings, &viewer, &outcome, &(struct error){0}))
        return NULL;
    json_t *description = html_case_of_outcome(&outcome);
    buf_add_text(failure, outcome.failure ? outcome.failure->what : "");
    outcome_free(&outcome);
    return description;
}

static void add_uninterrupted(struct html_report *html, const struct document *scenario,
                              const struct sweep_options *options, const json_t *report)
{
    struct buf text = {0};
    json_t *description = replay(html, scenario, options, &text);
    if (!description)
        description = mem_required(json_pack("{s:O, s:s, s:s}", "title", json_object_get(report, "name"),
                                             "verdict", "fail", "what", "The lab did not start."));
    buf_clear(&text);
    buf_printf(&text, "%s, uninterrupted", document_string(report, "ipa"));
    document_set(description, "subtitle", document_text(buf_text(&text)));
    buf_clear(&text);
    buf_printf(&text, "%" JSON_INTEGER_FORMAT " interrupted runs, violations: %zu",
               json_integer_value(json_object_get(report, "runs")),
               json_array_size(json_object_get(report, "violations")));
    html_case_add_fact(description, "Sweep", buf_text(&text));
    buf_clear(&text);
    sweep_report_add_summary(&text, report);
    json_t *lines = report_lines(buf_text(&text));
    for (size_t i = 0; i < json_array_size(lines); i++)
        html_case_add_note(description, json_string_value(json_array_get(lines, i)));
    json_decref(lines);
    buf_free(&text);
    html_report_add(html, description);
}

/* Why the diagram is not that of the violation; NULL if it is. */
static const char *record_violation(struct html_report *html, const struct document *scenario,
                                    const struct sweep_options *options, const json_t *violation)
{
    if (!json_object_get(violation, "messages"))
        return "This run did not come to its end, so it was not played again for a diagram.";
    struct document rewritten = *scenario;
    struct buf failure = {0};
    rewritten.root = mem_required(json_deep_copy(scenario->root));
    trial_rewrite(rewritten.root, options, json_object_get(violation, "interruptions"));
    json_decref(replay(html, &rewritten, options, &failure));
    const bool same = strcmp(buf_text(&failure), document_string(violation, "what")) == 0;
    json_decref(rewritten.root);
    buf_free(&failure);
    return same ? NULL : "Played again for the diagram, this run ended otherwise.";
}

void sweep_report_add_html(struct html_report *html, const struct document *scenario,
                           const struct sweep_options *options, const json_t *report)
{
    const json_t *violations = json_object_get(report, "violations");
    add_uninterrupted(html, scenario, options, report);
    for (size_t i = 0; i < json_array_size(violations); i++) {
        const json_t *violation = json_array_get(violations, i);
        struct buf title = {0};
        sweep_report_add_title(&title, violation);
        json_t *description = mem_required(
            json_pack("{s:O, s:o, s:s, s:s, s:s*, s:s*}", "title", json_object_get(report, "name"),
                      "subtitle", document_text(buf_text(&title)), "verdict", "fail", "what",
                      document_string(violation, "what"), "expected", document_string(violation, "expected"),
                      "actual", document_string(violation, "actual")));
        html_case_add_fact(description, "IPA", document_string(report, "ipa"));
        html_case_add_fact(description, "Repeat", document_string(violation, "command"));
        html_case_add_note(description, record_violation(html, scenario, options, violation));
        html_report_add(html, description);
        buf_free(&title);
    }
}

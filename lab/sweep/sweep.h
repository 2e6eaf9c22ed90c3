/* One scenario, run again with an interruption at each of its points. docs/sweep.md is the manual. */
#pragma once

#include "lab/report/html_report.h"
#include "lab/scenario/interruptions.h"
#include "lab/scenario/scenario.h"

struct sweep_options {
    const struct world_settings *settings;
    uint32_t kinds;  /* a bit for each enum interruption_kind */
    uint32_t points; /* and for each enum interruption_point */
    uint64_t every;  /* one run in so many; 0 for none but the random ones */
    uint64_t random;
    const char *outage; /* durations, as scenarios write them. This may be NULL */
    const char *settle;
    size_t jobs;
    size_t stop_after;  /* violations */
    const char *folder; /* for the scenarios that repeat them */
    void (*progress)(const char *name, size_t done, size_t planned, size_t violations);
};

/* Appends a sweep's report to the array; docs/sweep.md has its members. The scenario is checked and can
 * start. False if the sweep could not be made, or a violation not saved. */
MUST_CHECK bool sweep_run(const struct document *scenario, const struct sweep_options *options,
                          json_t *reports, struct error *error);

bool sweep_is_clean(const json_t *report);
void sweep_report_add_text(struct buf *out, const json_t *report, bool colour);
/* Parts of that: the lines about the runs, and the first line of a violation. */
void sweep_report_add_summary(struct buf *out, const json_t *report);
void sweep_report_add_title(struct buf *out, const json_t *violation);
/* Adds the uninterrupted run and each violation, by playing them again. */
void sweep_report_add_html(struct html_report *html, const struct document *scenario,
                           const struct sweep_options *options, const json_t *report);
void sweep_report_add_junit(struct buf *out, const json_t *reports);
void sweep_report_add_json(struct buf *out, const json_t *reports);

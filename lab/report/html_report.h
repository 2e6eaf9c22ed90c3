/* The report as one HTML file, which lab/web/report.js brings to life. docs/reports.md is the manual. */
#pragma once

#include "lab/report/message_table.h"
#include "lab/report/outcome.h"
#include "lab/report/recording.h"

struct html_report {
    const char *command;        /* "run" */
    struct recording recording; /* attach it to each case's trace */
    struct message_table messages;
    json_t *cases;
};

/* `secret` is kept out of the report, and may be NULL. */
void html_report_init(struct html_report *report, const char *command, const char *secret);

/* Takes over the case, and gives it what has been recorded since the last one. Its members:
 *   title, verdict                           the verdict is pass, fail, warning or skipped
 *   id, subtitle, what, expected, actual     text; each is optional
 *   facts                                    an object of labels and texts
 *   notes                                    an array of texts
 * Returns it, for more facts and notes. */
NEVER_NULL json_t *html_report_add(struct html_report *report, json_t *description);
/* These add to a case, unless the text is NULL. */
void html_case_add_fact(json_t *description, const char *label, const char *text);
void html_case_add_note(json_t *description, const char *text);

/* The case of a scenario's run. The caller owns the reference. */
NEVER_NULL json_t *html_case_of_outcome(const struct outcome *outcome);

/* Once, after the last case. */
void html_report_write(struct buf *out, struct html_report *report);
void html_report_free(struct html_report *report);

/* --html, for the commands that judge. */
#pragma once

#include "lab/cli/options.h"
#include "lab/report/html_report.h"

/* NULL if the option was not given. */
struct html_report *cli_html_open(const struct cli_arguments *arguments);
/* Writes the file if the run is complete, and frees the report, which may be NULL. A failure is shown. */
MUST_CHECK bool cli_html_close(const struct cli_arguments *arguments, struct html_report *report,
                               bool complete);

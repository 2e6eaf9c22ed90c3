/* Results go to standard output, diagnostics to standard error. */
#pragma once

#include <jansson.h>

#include "lab/cli/options.h"

/* Writes, flushes and empties `text`. A failure is remembered by the stream and reported on exit. */
void cli_print(struct buf *text);
/* The same to standard error, for progress. */
void cli_print_progress(struct buf *text);
void cli_print_json(const json_t *json);
/* Whether standard output may be coloured. */
bool cli_colour(void);

/* "eimlab: KIND: text", escaped. */
PRINTF_LIKE(2, 3) void cli_diagnose(const char *kind, const char *format, ...);
/* Shows the error, and returns `status`. */
enum exit_status cli_fail(enum exit_status status, const struct error *error);

/* Quoted, if a shell would read it as more than one plain word. */
void cli_add_shell_word(struct buf *out, const char *word);

/* Empties `text` into the file that the option names, if it was given. A failure is shown. */
MUST_CHECK bool cli_write_report(const struct cli_arguments *arguments, const char *option, struct buf *text);
/* Whether --json, --junit or --html goes to standard output, which then carries nothing else. */
bool cli_report_takes_output(const struct cli_arguments *arguments);

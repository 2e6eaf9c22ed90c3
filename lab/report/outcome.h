/* What came of one scenario, and the three reports of it. docs/scenarios.md describes the JSON one. */
#pragma once

#include <jansson.h>

#include "core/base/base.h"

struct outcome_failure {
    size_t step; /* from 1 */
    size_t line;
    const char *what;     /* which value was wrong, or what went wrong */
    const char *expected; /* these two are NULL unless an expectation failed */
    const char *actual;
    const char *ladder; /* the messages that led to it, as lines */
};

struct outcome_cost {
    uint64_t bytes_sent;
    uint64_t bytes_received;
    uint64_t round_trips;
    uint64_t apdus;
};

/* All text is in `arena`, and safe to print. */
struct outcome {
    struct arena arena;
    const char *file;
    const char *name;
    const char *variant; /* its place in the matrix, or NULL */
    uint64_t seed;
    size_t step_count;
    millis virtual_time;
    double seconds;
    struct outcome_cost cost;
    const struct outcome_failure *failure; /* NULL if it passed */
    json_t *findings;                      /* an array; equal ones are counted, not repeated */
    json_t *operations;                    /* an array, as the eIM shows them */
    json_t *points;                        /* how many of each an interruption could have struck, by name */
    json_t *strikes;                       /* an array: a text for each interruption that did */
};

void outcome_free(struct outcome *outcome);

/* Escaped, and cut if it is very long. */
NEVER_NULL const char *report_safe_text(struct arena *arena, struct bytes text);
/* An array of the lines, each of which ends with a newline. */
NEVER_NULL json_t *report_lines(const char *text);
/* From an arbitrary start. */
double report_real_seconds(void);

void report_add_outcome(struct buf *out, const struct outcome *outcome, bool colour);
/* As a row of the matrix; with `heading`, under the scenario's name. */
void report_add_row(struct buf *out, const struct outcome *outcome, bool heading, bool colour);
/* The part of it that explains a failure. */
void report_add_failure(struct buf *out, const struct outcome *outcome);
void report_add_findings(struct buf *out, const json_t *findings);
size_t report_count_failures(const struct outcome *outcomes, size_t count);

void report_add_junit(struct buf *out, const struct outcome *outcomes, size_t count);
void report_add_json(struct buf *out, const struct outcome *outcomes, size_t count);

#pragma once

#include <setjmp.h>

#include "lab/check/suite.h"
#include "lab/scenario/history.h"

struct check {
    const struct check_run *run;
    struct check_result *result;
    jmp_buf end;
    enum check_stage stage;
    void *bench;
    struct arena arena;
    json_t *kept;
    const struct der_type *shown_type;
    struct bytes shown;
    struct history history;
    struct trace_reader faults;
    millis start;
};

/* NULL if it is no JSON. */
json_t *check_parse_json(const char *single_quoted, struct error *error);
/* These two set the verdict and end the case. */
_Noreturn void check_end_unmet(struct check *check, const char *what, const char *expected,
                               const char *actual);
_Noreturn void check_end_skipped(struct check *check, const char *reason);

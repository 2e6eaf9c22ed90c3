/* Which cases run, and which of them are known to fail. */
#pragma once

#include "lab/check/suite.h"

struct check_choice {
    const struct check_suite *suite;
    const struct check_case *test;
    bool known;
};

struct check_selection {
    struct check_choice *choices; /* by suite, then by id */
    size_t count;
};

/* Ended by NULL. */
extern const struct check_suite *const check_suites[];

/* From the operands, --case, --except, --match and --known-failures. It lives in the arguments' arena, and
 * is never empty. */
MUST_CHECK bool check_select(const struct cli_arguments *arguments, struct check_selection *selection,
                             struct error *error);

#include "lab/check/suite.h"

const struct cli_option check_eim_options[] = {{0}};

const struct check_suite check_eim_suite = {
    .name = "eim",
    .tables = (const struct check_case *const[]){NULL},
    .options = check_eim_options,
};

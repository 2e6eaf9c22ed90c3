#include "lab/check/suite.h"

const struct cli_option check_euicc_options[] = {{0}};

const struct check_suite check_euicc_suite = {
    .name = "euicc",
    .tables = (const struct check_case *const[]){NULL},
    .options = check_euicc_options,
};

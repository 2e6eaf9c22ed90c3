#include "lab/check/suite.h"

const struct cli_option check_ipa_options[] = {{0}};

const struct check_suite check_ipa_suite = {
    .name = "ipa",
    .tables = (const struct check_case *const[]){NULL},
    .options = check_ipa_options,
};

/* The option --fault. */
#pragma once

#include "lab/cli/options.h"
#include "lab/fault/fault.h"

extern const struct cli_option cli_fault_options[];

/* All that were given, checked, as one array; NULL on failure. The caller owns the reference. */
MUST_CHECK json_t *cli_read_faults(const struct cli_arguments *arguments, struct error *error);
/* Reads and sets them. */
MUST_CHECK bool cli_apply_faults(const struct cli_arguments *arguments, const struct fault_targets *targets,
                                 struct error *error);

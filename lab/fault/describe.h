/* The catalogue as JSON, for `eimlab faults` and the API. The caller owns what these return. */
#pragma once

#include "lab/fault/catalogue.h"

NEVER_NULL json_t *fault_describe(const struct fault_kind *kind);
/* An array, by where they act. */
NEVER_NULL json_t *fault_describe_all(void);

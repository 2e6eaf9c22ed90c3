/* A scenario's dealings with an eIM: direct calls to one of the lab's, the operator API for one outside.
 * `eim` is an id, or NULL for the first. Failures are left in `run->error`; the caller owns any JSON. */
#pragma once

#include "lab/input/request.h"
#include "lab/scenario/run.h"

/* For "configurationOf". */
struct configuration_source operator_configurations(struct run *run);

MUST_CHECK bool operator_register(struct run *run, const char *eim,
                                  const struct eim_registration *registration);
/* Returns the operation's id, or 0. */
MUST_CHECK uint64_t operator_queue(struct run *run, const char *eim, const json_t *step);
MUST_CHECK bool operator_cancel(struct run *run, const struct run_operation *operation);
json_t *operator_view_operation(struct run *run, const struct run_operation *operation);
json_t *operator_view_device(struct run *run, const char *eim);

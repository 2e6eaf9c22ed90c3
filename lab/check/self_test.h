/* Showing that a case can fail. */
#pragma once

#include "lab/check/suite.h"

/* Runs the case again, against the lab's party committing its misbehaviour, and sets the proof of `result`,
 * which is that of a run without one. */
void check_prove(const struct check_run *run, struct check_result *result);

/* The faults that act on messages, in the parties' hooks. */
#pragma once

#include "lab/fault/functions.h"
#include "lab/fault/place.h"

/* Gives each party of the place a hook while a message fault is set for it, and none otherwise. */
bool messages_connect(struct faults *faults, struct error *error);
/* Whether the fault's "by", "layer" and "function" take in that function. */
bool messages_select(const json_t *fault, const struct fault_function *function);
/* The response that a swallow-message gives for it. Absent on failure. */
MUST_CHECK struct bytes messages_answer(struct arena *arena, const json_t *fault,
                                        const struct fault_function *function, struct error *error);

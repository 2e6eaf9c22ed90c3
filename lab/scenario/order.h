/* A scenario's dealings with the lab's SM-DP+. Failures are left in `run->error`; the caller owns any JSON.
 */
#pragma once

#include "lab/scenario/run.h"

/* Reads the step's order. `eid` is the device's, for an order that must name one. It lives in the arena. */
MUST_CHECK bool order_read(struct arena *arena, const json_t *step, const char *eid, struct smdp_order *order,
                           struct error *error);
MUST_CHECK bool order_place(struct run *run, const json_t *step);

/* The label must be that of an earlier "order" step. */
json_t *order_view(struct run *run, const char *label);
json_t *order_view_server(struct run *run, const char *unused);

/* The operator's desk: what a case orders and looks up, through whichever adapter there is. */
#pragma once

#include "lab/check/eim/bench.h"

/* A new device, with that association token as for chip_make, registered if the adapter can. */
void desk_new_device(struct check *check, int64_t token);

/* For a request with an "action". NULL if the adapter cannot do that, and `*why` then says so. */
json_t *desk_ask(struct check *check, json_t *request, const char **why);

/* An order is as in the operator API, and an operation is what stands for it later. The first gives NULL and
 * `*why` if the order cannot be placed; the second then skips the case. */
json_t *desk_try_order(struct check *check, const json_t *order, const char **why);
NEVER_NULL json_t *desk_order(struct check *check, const json_t *order);
/* For a part of a case that can be left out: NULL, with a note. */
json_t *desk_order_if_possible(struct check *check, const json_t *order);

/* These two wait for the state. If the adapter cannot see it, they leave a note and return NULL or false. */
json_t *desk_expect(struct check *check, const json_t *operation, const char *state);
bool desk_expect_profile(struct check *check, const char *iccid, const char *state);
/* It skips the case if the adapter cannot see it. */
void desk_expect_no_success(struct check *check, const json_t *operation, const char *after);
/* Asks until the reply's member is `value`, and expects it to be in the end. */
json_t *desk_await(struct check *check, json_t *request, const char *what, const char *member,
                   const char *value);

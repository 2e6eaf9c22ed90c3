/* The lab's SM-DP+ and SM-DS, as the eIM's servers. They keep what it sends them. */
#pragma once

#include "lab/check/eim/bench.h"

void rsp_start(struct check *check);
void rsp_stop(struct rsp *rsp);

/* Places an order for the device, with those further members. Returns its id. */
uint64_t rsp_order(struct check *check, const char *members);
/* The SM-DP+'s view of it. */
NEVER_NULL json_t *rsp_view(struct check *check, uint64_t order);
/* How many requests to that server have the member. */
size_t rsp_count(struct check *check, enum rsp_place place, const char *function);
/* Whether a request that matches the pattern has come, or comes by the deadline. */
bool rsp_await(struct check *check, enum rsp_place place, const json_t *pattern, millis deadline);
/* Expects the eIM to pass that PendingNotification on. */
void rsp_expect_notification(struct check *check, enum rsp_place place, const json_t *notification,
                             millis deadline);

enum rsp_certificate {
    RSP_GENUINE,
    RSP_FORGED,
    RSP_EXPIRED,
};
/* For TLS connections from now on. */
void rsp_present(struct check *check, enum rsp_place place, enum rsp_certificate certificate);

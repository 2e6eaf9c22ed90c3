/* The scripted IPA's indirect download (SGP.32 3.2.3.2), a call at a time. It leaves out of its messages what
 * its capabilities let it. */
#pragma once

#include "lab/check/eim/rsp.h"
#include "lab/check/eim/script.h"

#define FEATURE_INDIRECT "'indirectRspServerCommunication'"

struct relayed {
    uint64_t order; /* at the SM-DP+ */
    json_t *operation;
    json_t *trigger;
    enum rsp_place place;
    const char *matching_id;
    json_t *transaction_id;
    /* The eIM's latest responses, or their Ok alternatives once the next step has needed them. */
    json_t *initiated;
    json_t *authenticated;
    json_t *fetched;
};

/* Gives the device those capabilities, and has the eIM read them. */
void relayed_introduce(struct check *check, const char *features);
/* The SM-DP+ gets an order with those members. The eIM's has that text after the code's matching ID. */
NEVER_NULL json_t *relayed_make_order(struct check *check, struct relayed *download, const char *members,
                                      const char *code_end);
/* Polls for the operation's trigger. */
void relayed_await_trigger(struct check *check, struct relayed *download);
/* All three: an order, placed, and its trigger. */
struct relayed relayed_begin(struct check *check, const char *members, const char *code_end);
/* Goes on from a trigger that names a server. */
void relayed_follow(struct check *check, struct relayed *download, json_t *trigger);

/* As call_eim, but an eIM that does not have the function skips the case. */
NEVER_NULL json_t *relayed_call(struct check *check, enum call_function function, const json_t *request);

/* Each returns the eIM's response, and expects the one before to have been Ok. */
NEVER_NULL json_t *relayed_initiation_request(struct check *check, const struct relayed *download);
NEVER_NULL json_t *relayed_try_initiate(struct check *check, struct relayed *download);
/* Skips the case if an outside eIM has failed without calling the lab's server. */
NEVER_NULL json_t *relayed_initiate(struct check *check, struct relayed *download);
NEVER_NULL json_t *relayed_authenticate(struct check *check, struct relayed *download);
NEVER_NULL json_t *relayed_fetch(struct check *check, struct relayed *download);
/* Loads the package, hands the result to the eIM, and expects the SM-DP+ to get it. */
void relayed_install(struct check *check, struct relayed *download);
/* Those four. */
void relayed_finish(struct check *check, struct relayed *download);
/* Expects the card's cancellation to reach the SM-DP+, and to be taken. */
void relayed_cancel(struct check *check, struct relayed *download);

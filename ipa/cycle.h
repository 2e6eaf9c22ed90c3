/* One poll (SGP.32 3.1.1.1). It visits in turn each eIM that is owed one: it delivers what the card still
 * holds, then fetches, runs and reports packages until there are none. Last it posts the notifications that
 * no eIM is to forward. It calls the card at once, and leaves the servers to its owner:
 *
 *     while ((call = ipa_cycle_call(cycle)))
 *         ... ipa_cycle_sent(cycle), and some time later ipa_cycle_answer or ipa_cycle_fail ...
 */
#pragma once

#include "ipa/call.h"
#include "ipa/package.h"

enum {
    /* Of one eIM; the rest waits for the next poll. The count runs on across profile switches. */
    IPA_PACKAGES_PER_CYCLE = 64,
    /* The eIM discards a result that a later one has overtaken, so a failed delivery ends the visit. After
     * this many such visits the item may itself be the cause: each then goes alone, and polling goes on. */
    IPA_PATIENCE = 3,
    IPA_ACKNOWLEDGEMENT_LIMIT = 1024,
    /* Only eIMs that keep adding others come near it. */
    IPA_VISITS_PER_CYCLE = 512,
    /* With the SM-DS and for each of its events; the others wait there for the next trigger. */
    IPA_SESSIONS_PER_TRIGGER = 9,
};

/* How long the result of a deleted eIM is offered at its former address. */
#define IPA_FAREWELL HOURS(24)

/* What it points to must outlive the cycle. */
struct ipa_setup {
    struct ipa_card card;
    struct ipa_device device;
    const struct trace *trace;
    struct ipa_memory *memory;
    millis now;
    bool may_roll_back;
};

enum ipa_outcome {
    IPA_RUNNING,
    IPA_FINISHED,
    IPA_SWITCHING, /* let the card REFRESH, then run another cycle, which delivers the result */
    IPA_FAILED,    /* with one eIM at least */
};

/* Reads the card, and so may be over at once. */
NEVER_NULL struct ipa_cycle *ipa_cycle_start(const struct ipa_setup *setup);
/* At any point: whatever was not acknowledged is still on the card. Accepts NULL. */
void ipa_cycle_free(struct ipa_cycle *cycle);

/* The call to make, which lasts until it is answered or fails; NULL once the cycle is over. */
const struct ipa_call *ipa_cycle_call(const struct ipa_cycle *cycle);
/* The request is leaving for a verified server. */
void ipa_cycle_sent(struct ipa_cycle *cycle);
/* `response` is ignored for a function that has none. */
void ipa_cycle_answer(struct ipa_cycle *cycle, struct bytes response);
/* The same from a binding that says more about an error than its ASN.1 form holds. */
void ipa_cycle_answer_with(struct ipa_cycle *cycle, struct bytes response, const char *remark);
/* A further call may follow, even so. */
void ipa_cycle_fail(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause);
/* Fails it at any point, with no further call. It does nothing to one that is over. */
void ipa_cycle_abort(struct ipa_cycle *cycle, const char *cause);

enum ipa_outcome ipa_cycle_outcome(const struct ipa_cycle *cycle);
/* Whether a receiver has not taken a notification that was posted to it. */
bool ipa_cycle_left_notifications(const struct ipa_cycle *cycle);
/* Why it ended, for people. */
NEVER_NULL const char *ipa_cycle_reason(const struct ipa_cycle *cycle);

/* The second half of enabling, disabling and deleting (SGP.32 3.4.1 to 3.4.3), whoever asked for it. */
#include "euicc/isdr/es10.h"
#include "euicc/isdr/profiles.h"
#include "euicc/isdr/store.h"
#include "euicc/toolkit/refresh.h"

/* What goes with a switch. `forget` is taken from every profile, then `remember` put on the one that is left.
 */
static const struct consequences {
    const char *event;
    unsigned forget;
    unsigned remember;
    bool silent; /* it makes no notifications */
} consequences[] = {
    [NVM_BY_PACKAGE] = {NULL, 0, 0, false},
    [NVM_BY_ROLLBACK] = {"rolled-back", NVM_BEFORE_ENABLE, 0, false},
    [NVM_BY_FALLBACK] = {"fallback-entered", NVM_BEFORE_ENABLE | NVM_BEFORE_FALLBACK, NVM_BEFORE_FALLBACK,
                         false},
    [NVM_BY_RETURN_FROM_FALLBACK] = {"fallback-left", NVM_BEFORE_ENABLE | NVM_BEFORE_FALLBACK, 0, false},
    [NVM_BY_EMERGENCY] = {"emergency-entered", NVM_BEFORE_ENABLE | NVM_BEFORE_EMERGENCY, NVM_BEFORE_EMERGENCY,
                          true},
    [NVM_BY_END_OF_EMERGENCY] = {"emergency-left", NVM_BEFORE_EMERGENCY, 0, true},
    [NVM_BY_LPA] = {NULL, NVM_BEFORE_TEST, 0, false},
    [NVM_BY_LPA_TO_TEST] = {NULL, NVM_BEFORE_TEST, NVM_BEFORE_TEST, false},
    [NVM_BY_LPA_AMONG_TESTS] = {NULL, 0, 0, false},
    [NVM_BY_IMMEDIATE_ENABLE] = {"enabled-immediately", NVM_BEFORE_ENABLE, 0, false},
};

struct change {
    enum nvm_mark mark;
    uint64_t event;
    const char *name;
};

static const struct change disabling = {NVM_TO_DISABLE, SGP22_NOTIFICATION_EVENT_NOTIFICATION_DISABLE,
                                        "profile-disabled"};
static const struct change enabling = {NVM_TO_ENABLE, SGP22_NOTIFICATION_EVENT_NOTIFICATION_ENABLE,
                                       "profile-enabled"};
static const struct change deleting = {NVM_TO_DELETE, SGP22_NOTIFICATION_EVENT_NOTIFICATION_DELETE,
                                       "profile-deleted"};

static bool apply(struct euicc_transaction *transaction, const struct change *change, bool silent)
{
    for (struct nvm_profile *profile; (profile = nvm_marked_profile(&transaction->draft, change->mark));) {
        euicc_report(transaction, change->name, "%s", iccid_text(BYTES_OF(profile->iccid)).text);
        if (!silent && !isdr_notify(transaction, profile, change->event))
            return false;
        profile->marks &= ~(unsigned)change->mark;
        profile->enabled = change == &enabling;
        if (change == &deleting)
            nvm_remove_profile(&transaction->draft, profile);
    }
    return true;
}

/* A fallback outlasts an emergency, and an enable that may still be rolled back. */
static void forget_dead_ends(struct nvm *nvm)
{
    const struct nvm_profile *fallback = nvm_marked_profile(nvm, NVM_FALLBACK_ATTRIBUTE);
    if (!fallback || !(fallback->enabled ||
                       (fallback->marks & (NVM_TO_ENABLE | NVM_BEFORE_ENABLE | NVM_BEFORE_EMERGENCY))))
        nvm_unmark(nvm, NVM_BEFORE_FALLBACK);
    const struct nvm_profile *enabled = nvm_enabled_profile(nvm);
    if (!enabled)
        nvm_unmark(nvm, NVM_BEFORE_TEST);
    if (!nvm_marked_profile(nvm, NVM_BEFORE_ENABLE))
        euicc_blob_assign(&nvm->rollback_result, BYTES_NONE);
}

void isdr_end_rollback_grant(struct nvm *nvm)
{
    nvm_unmark(nvm, NVM_BEFORE_ENABLE);
    forget_dead_ends(nvm);
}

bool isdr_apply_deletions(struct euicc_transaction *transaction)
{
    if (!apply(transaction, &deleting, false))
        return false;
    forget_dead_ends(&transaction->draft);
    return true;
}

static void end_switch(struct nvm *nvm)
{
    nvm->cause = NVM_BY_PACKAGE;
    nvm->rollback_seq_number = 0;
    euicc_blob_release(nvm->superseded.message);
    nvm->superseded = (struct nvm_item){0};
}

static struct identifier_text name_of(const struct nvm_profile *profile)
{
    return profile ? iccid_text(BYTES_OF(profile->iccid)) : (struct identifier_text){"no profile"};
}

/* In the order in which they happen, and so are numbered. */
bool isdr_apply_marks(struct euicc_transaction *transaction)
{
    struct nvm *nvm = &transaction->draft;
    const struct consequences *also = &consequences[nvm->cause];
    struct nvm_profile *left = nvm_marked_profile(nvm, NVM_TO_DISABLE);
    if (also->event)
        euicc_report(transaction, also->event, "from %s to %s", name_of(left).text,
                     name_of(nvm_marked_profile(nvm, NVM_TO_ENABLE)).text);
    nvm_unmark(nvm, also->forget);
    if (left)
        left->marks |= also->remember;
    end_switch(nvm);
    return apply(transaction, &disabling, also->silent) && apply(transaction, &enabling, also->silent) &&
           isdr_apply_deletions(transaction);
}

bool isdr_is_busy(const struct isdr_call *call)
{
    const struct euicc *card = call->transaction.card;
    return cat_refresh_pending(card) || (call->caller == ISDR_DEVICE && card->ram.cat.state != CAT_IDLE);
}

int64_t isdr_switch(struct isdr_call *call, struct nvm_profile *target, enum nvm_cause cause, bool refresh)
{
    struct nvm *nvm = &call->transaction.draft;
    struct nvm_profile *current = nvm_enabled_profile(nvm);
    if (current)
        current->marks |= NVM_TO_DISABLE;
    if (target)
        target->marks |= NVM_TO_ENABLE;
    nvm->cause = cause;
    call->failed = !refresh && !isdr_apply_marks(&call->transaction);
    call->commit = true;
    return 0;
}

/* Deletions that a package has marked in the meantime are promised, and so go ahead. */
static bool cancel_switch(struct euicc_transaction *transaction)
{
    struct nvm *nvm = &transaction->draft;
    euicc_report(transaction, "switch-cancelled", "%s stays enabled", name_of(nvm_enabled_profile(nvm)).text);
    struct nvm_item *withdrawn = nvm_find_item(nvm, nvm->rollback_seq_number);
    if (withdrawn)
        nvm_remove_item(nvm, withdrawn);
    if (nvm->superseded.message)
        isdr_store(transaction, nvm->superseded.seq_number, nvm->superseded.kind,
                   euicc_blob_bytes(nvm->superseded.message));
    nvm_unmark(nvm, NVM_TO_SWITCH);
    end_switch(nvm);
    return isdr_apply_deletions(transaction);
}

static uint16_t settle(struct euicc *card, bool (*how)(struct euicc_transaction *transaction))
{
    if (!nvm_marked_profile(&card->nvm, NVM_TO_CHANGE))
        return SW_OK;
    struct euicc_transaction transaction;
    uint16_t sw = SW_OK;
    euicc_begin(&transaction, card);
    if (!how(&transaction)) {
        sw = SW_TECHNICAL_PROBLEM;
        trace_state(card->trace, PARTY_EUICC, "card-failure", "the profile switch stays pending: %s",
                    transaction.error.text);
    } else if (!euicc_commit(&transaction, card)) {
        sw = SW_MEMORY_FAILURE;
    }
    euicc_end(&transaction);
    return sw;
}

uint16_t isdr_complete_changes(struct euicc *card)
{
    return settle(card, isdr_apply_marks);
}

uint16_t isdr_cancel_switch(struct euicc *card)
{
    return settle(card, cancel_switch);
}

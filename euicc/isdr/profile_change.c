/* The second half of enabling, disabling and deleting (SGP.32 3.4.1 to 3.4.3). */
#include "euicc/isdr/isdr.h"
#include "euicc/isdr/profiles.h"
#include "euicc/isdr/store.h"

/* In the order in which they happen, and so are numbered. */
static const struct change {
    enum nvm_mark mark;
    uint64_t event;
    const char *name;
} changes[] = {
    {NVM_TO_DISABLE, SGP22_NOTIFICATION_EVENT_NOTIFICATION_DISABLE, "profile-disabled"},
    {NVM_TO_ENABLE, SGP22_NOTIFICATION_EVENT_NOTIFICATION_ENABLE, "profile-enabled"},
    {NVM_TO_DELETE, SGP22_NOTIFICATION_EVENT_NOTIFICATION_DELETE, "profile-deleted"},
};

static bool apply(struct euicc_transaction *transaction, const struct change *change,
                  struct nvm_profile *profile)
{
    euicc_report(transaction, change->name, "%s", iccid_text(BYTES_OF(profile->iccid)).text);
    if (!isdr_notify(transaction, profile, change->event))
        return false;
    profile->marks &= ~(unsigned)change->mark;
    profile->enabled = change->mark == NVM_TO_ENABLE;
    if (change->mark == NVM_TO_DELETE)
        nvm_remove_profile(&transaction->draft, profile);
    return true;
}

bool isdr_apply_marks(struct euicc_transaction *transaction)
{
    for (const struct change *change = changes; change < changes + ARRAY_LEN(changes); change++)
        for (struct nvm_profile *profile; (profile = nvm_marked_profile(&transaction->draft, change->mark));)
            if (!apply(transaction, change, profile))
                return false;
    return true;
}

void isdr_complete_changes(struct euicc *card)
{
    if (!nvm_marked_profile(&card->nvm, NVM_ANY_MARK))
        return;
    struct euicc_transaction transaction;
    euicc_begin(&transaction, card);
    if (isdr_apply_marks(&transaction))
        euicc_commit(&transaction, card);
    else
        trace_state(card->trace, PARTY_EUICC, "card-failure", "the profile switch stays pending: %s",
                    transaction.error.text);
    euicc_end(&transaction);
}

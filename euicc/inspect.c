/* A look inside the card, for assertions. */
#include <assert.h>

#include "euicc/card.h"
#include "euicc/isdr/revocations.h"

struct euicc_status euicc_status(const struct euicc *card)
{
    const struct nvm *nvm = &card->nvm;
    struct euicc_status status = {
        .eid = eid_text(BYTES_OF(card->identity.eid)),
        .traits = card->identity.traits,
        .credential_count = card->identity.credential_count,
        .profile_count = nvm->profile_count,
        .eim_count = nvm->eim_count,
        .change_pending = nvm_marked_profile(nvm, NVM_TO_CHANGE) != NULL,
        .rollback_granted = nvm_marked_profile(nvm, NVM_BEFORE_ENABLE) != NULL,
        .fallback_active = nvm_in_fallback(nvm),
        .default_smdp_address = euicc_blob_bytes(nvm->default_smdp_address),
        .immediate_enable = nvm->immediate_enable,
        .immediate_enable_oid = euicc_blob_bytes(nvm->immediate_enable_oid),
        .revoked_count = isdr_revoked_count(nvm),
        .session_open = card->ram.isdr.session != NULL,
    };
    const struct nvm_profile *enabled = nvm_enabled_profile(nvm);
    status.emergency_active = enabled && enabled->ecall_indication;
    if (enabled)
        status.enabled_iccid = iccid_text(BYTES_OF(enabled->iccid));
    for (size_t i = 0; i < nvm->item_count; i++)
        status.result_count += nvm->items[i].kind == NVM_PACKAGE_RESULT;
    for (size_t i = 1; i < APDU_CHANNELS; i++)
        status.logical_channel_open = status.logical_channel_open || card->ram.uicc.channels[i].open;
    status.notification_count = nvm->item_count - status.result_count;
    return status;
}

struct euicc_profile_status euicc_profile_status(const struct euicc *card, size_t index)
{
    assert(index < card->nvm.profile_count);
    const struct nvm_profile *profile = &card->nvm.profiles[index];
    return (struct euicc_profile_status){.iccid = iccid_text(BYTES_OF(profile->iccid)),
                                         .enabled = profile->enabled,
                                         .change_pending = profile->marks & NVM_TO_CHANGE,
                                         .fallback_attribute = profile->marks & NVM_FALLBACK_ATTRIBUTE,
                                         .ecall_indication = profile->ecall_indication,
                                         .nickname = euicc_blob_bytes(profile->nickname),
                                         .metadata = euicc_blob_bytes(profile->metadata)};
}

static struct euicc_eim_status describe_eim(const struct nvm_eim *eim)
{
    return (struct euicc_eim_status){
        .id = euicc_blob_bytes(eim->id), .counter = eim->counter, .association_token = eim->token};
}

struct euicc_stored_item euicc_stored_at(const struct euicc *card, size_t index)
{
    const struct nvm_item *item = &card->nvm.items[index];
    return (struct euicc_stored_item){item->seq_number, item->kind == NVM_PACKAGE_RESULT,
                                      euicc_blob_bytes(item->message)};
}

struct euicc_eim_status euicc_eim_at(const struct euicc *card, size_t index)
{
    assert(index < card->nvm.eim_count);
    return describe_eim(&card->nvm.eims[index]);
}

const struct certs_euicc *euicc_credential(const struct euicc *card, size_t index)
{
    assert(index < card->identity.credential_count);
    return &card->identity.credentials[index];
}

bool euicc_is_revoked(const struct euicc *card, struct bytes ci_key_id, struct bytes serial)
{
    return isdr_is_revoked(&card->nvm, ci_key_id, serial);
}

bool euicc_eim_status(const struct euicc *card, const char *eim_id, struct euicc_eim_status *status)
{
    const struct nvm_eim *eim = nvm_find_eim(&card->nvm, bytes_of_text(eim_id));
    if (!eim)
        return false;
    *status = describe_eim(eim);
    return true;
}

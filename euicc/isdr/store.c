#include "euicc/isdr/store.h"

#include <inttypes.h>

static const char *item_name(const struct nvm_item *item)
{
    return item->kind == NVM_NOTIFICATION ? "notification" : "result";
}

int64_t isdr_next_seq_number(struct euicc_transaction *transaction)
{
    return ++transaction->draft.last_seq_number;
}

void isdr_store(struct euicc_transaction *transaction, int64_t seq_number, enum nvm_item_kind kind,
                struct bytes message)
{
    struct nvm *nvm = &transaction->draft;
    if (nvm->item_count == transaction->card->identity.capacity.stored) {
        euicc_report(transaction, "store-overflow", "%s %" PRId64 " is dropped undelivered",
                     item_name(nvm->items), nvm->items->seq_number);
        nvm_remove_item(nvm, nvm->items);
    }
    nvm_add_item(nvm, (struct nvm_item){seq_number, kind, euicc_blob_new(message)});
}

static const char *event_name(uint64_t event)
{
    return text_name_of(sgp22_notification_event_type.names, __builtin_ctzll(event));
}

/* SGP.22 5.7.10 */
static bool sign_and_store(struct euicc_transaction *transaction, size_t signer,
                           const struct sgp22_notification_metadata *metadata)
{
    const struct certs_euicc *credential = &transaction->card->identity.credentials[signer];
    const struct sgp22_other_signed_notification notification = {
        .tbs_other_notification = metadata,
        .euicc_notification_signature =
            euicc_sign(transaction, signer, EUICC_ENCODE(transaction, sgp22_notification_metadata, metadata)),
        .euicc_certificate = credential->certificate,
        .eum_certificate = credential->eum_certificate,
    };
    if (!notification.euicc_notification_signature.data)
        return false;
    const struct sgp32_pending_notification pending = {.other_signed_notification = &notification};
    const struct bytes message = EUICC_ENCODE(transaction, sgp32_pending_notification, &pending);
    if (!message.data)
        return false;
    isdr_store(transaction, metadata->seq_number, NVM_NOTIFICATION, message);
    euicc_report(transaction, "notification-stored", "number %" PRId64 ": %s of %s, for %.*s",
                 metadata->seq_number, event_name(metadata->profile_management_operation),
                 iccid_text(metadata->iccid).text, EUICC_TEXT(metadata->notification_address));
    return true;
}

bool isdr_notify(struct euicc_transaction *transaction, const struct nvm_profile *profile, uint64_t event)
{
    const struct sgp32_store_metadata_request *metadata =
        EUICC_READ(transaction, sgp32_store_metadata_request, profile->metadata);
    if (!metadata)
        return false;
    const struct sgp32_store_metadata_request_notification_configuration_info *receivers =
        metadata->notification_configuration_info;
    for (size_t i = 0; receivers && i < receivers->count; i++) {
        if (!(receivers->items[i].profile_management_operation & event))
            continue;
        const struct sgp22_notification_metadata notification = {
            .seq_number = isdr_next_seq_number(transaction),
            .profile_management_operation = event,
            .notification_address = receivers->items[i].notification_address,
            .iccid = metadata->iccid,
        };
        if (!sign_and_store(transaction, profile->credential, &notification))
            return false;
    }
    return true;
}

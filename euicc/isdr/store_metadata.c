/* StoreMetadata (SGP.22 5.5.3): whether the card takes such a profile. */
#include <inttypes.h>

#include "euicc/isdr/es8.h"
#include "euicc/isdr/policy.h"

static int64_t check_receivers(struct isdr_call *call, const struct sgp32_store_metadata_request *metadata)
{
    const struct sgp32_store_metadata_request_notification_configuration_info *receivers =
        metadata->notification_configuration_info;
    const size_t count = receivers ? receivers->count : 0;
    if (count > EUICC_MAX_NOTIFICATION_RECEIVERS)
        return ISDR_FAIL(call, INSTALL_FAILED_DUE_TO_INSUFFICIENT_MEMORY_FOR_PROFILE,
                         "%zu notification receivers; the limit is %d", count,
                         EUICC_MAX_NOTIFICATION_RECEIVERS);
    for (size_t i = 0; i < count; i++) {
        struct error cause = {"the address is empty"};
        const struct bytes address = receivers->items[i].notification_address;
        if (!address.len || !euicc_check_address(address, &cause))
            return ISDR_FAIL(call, INCORRECT_INPUT_VALUES, "notification receiver %zu: %s", i + 1,
                             cause.text);
    }
    return 0;
}

static int64_t check_rules(struct isdr_call *call, const struct sgp32_store_metadata_request *metadata)
{
    struct euicc_transaction *transaction = &call->transaction;
    const struct sgp22_rules_authorisation_table *rat = euicc_read_rat(transaction);
    if (!rat)
        return ISDR_REASON(INSTALL_FAILED_DUE_TO_UNKNOWN_ERROR);
    if (!isdr_check_policy_rules(rat, metadata, &transaction->error))
        return ISDR_REASON(PPR_NOT_ALLOWED);
    if (metadata->profile_policy_rules.value & isdr_forbidden_rules(&transaction->draft, rat))
        return ISDR_FAIL(call, PPR_NOT_ALLOWED,
                         "ppr1 is forbidden while the card has an operational profile");
    return 0;
}

static int64_t check(struct isdr_call *call, const struct sgp32_store_metadata_request *metadata)
{
    const struct nvm *nvm = &call->transaction.draft;
    if (!text_name_of(sgp22_profile_class_type.names, metadata->profile_class.value))
        return ISDR_FAIL(call, UNSUPPORTED_PROFILE_CLASS, "there is no profile class %" PRId64,
                         metadata->profile_class.value);
    if (nvm_find_profile(nvm, metadata->iccid))
        return ISDR_FAIL(call, INSTALL_FAILED_DUE_TO_ICCID_ALREADY_EXISTS_ON_EUICC,
                         "the card already has a profile with this ICCID");
    if (metadata->icon.data && !metadata->icon_type.present)
        return ISDR_FAIL(call, INCORRECT_INPUT_VALUES, "an icon needs an iconType");
    if (metadata->ecall_indication.value && call->transaction.card->identity.traits.no_emergency)
        return ISDR_FAIL(call, INCORRECT_INPUT_VALUES, "this card supports no emergency profile");
    if (metadata->ecall_indication.value && nvm_emergency_profile(nvm))
        return ISDR_FAIL(call, INCORRECT_INPUT_VALUES, "the card has an emergency profile already");
    const int64_t reason = check_receivers(call, metadata);
    return reason ? reason : check_rules(call, metadata);
}

/* Without what is not to be stored, and what a consumer card does not know. NULL if the card failed. */
static const struct sgp32_store_metadata_request *to_store(struct isdr_call *call,
                                                           struct sgp32_store_metadata_request kept)
{
    struct arena *arena = &call->ram->session->arena;
    kept.der = (struct der_source){0};
    kept.service_specific_data_not_stored_in_euicc = NULL;
    kept.iot_specific_metadata = NULL; /* of v1.3 */
    if (call->transaction.card->identity.traits.consumer)
        kept.ecall_indication = kept.fallback_allowed = (struct der_bool){0};
    const struct bytes encoded =
        DER_ENCODE(sgp32_store_metadata_request, arena, &kept, &call->transaction.error);
    return encoded.data ? DER_DECODE(sgp32_store_metadata_request, arena, encoded, NULL) : NULL;
}

int64_t isdr_store_metadata(struct isdr_call *call, struct bytes data)
{
    struct isdr_load *load = &call->ram->session->load;
    const size_t limit = call->transaction.card->identity.capacity.request_len;
    if (data.len > limit - load->metadata_parts.len)
        return ISDR_FAIL(call, INSTALL_FAILED_DUE_TO_INSUFFICIENT_MEMORY_FOR_PROFILE,
                         "the metadata go on beyond %zu bytes", limit);
    buf_add(&load->metadata_parts, data);
    if (load->part_left)
        return 0;
    const struct sgp32_store_metadata_request *received =
        ISDR_DECODE_COMMAND(call, sgp32_store_metadata_request, buf_bytes(&load->metadata_parts));
    buf_free(&load->metadata_parts);
    load->metadata = received ? to_store(call, *received) : NULL;
    return load->metadata ? check(call, load->metadata) : ISDR_REASON(INCORRECT_INPUT_VALUES);
}

/* GetProfilesInfo (SGP.22 5.7.15, SGP.32 5.9.14), which the PSMO listProfileInfo shares. */
#include "euicc/isdr/es10.h"
#include "euicc/isdr/profiles.h"

#define MEMBER(name) DER_MEMBER(sgp32_profile_info, name)

static der_members iot_members(void)
{
    return MEMBER(ecall_indication) | MEMBER(fallback_attribute) | MEMBER(fallback_allowed);
}

static der_members default_members(void)
{
    return MEMBER(iccid) | MEMBER(isdp_aid) | MEMBER(profile_state) | MEMBER(profile_nickname) |
           MEMBER(service_provider_name) | MEMBER(profile_name) | MEMBER(icon_type) | MEMBER(icon) |
           MEMBER(profile_class) | iot_members();
}

/* Without its last three members, a ProfileInfo of SGP.32 is one of SGP.22. LPAs ask consumer cards for tags
 * of their own, so those are passed over. */
static bool read_request(const struct sgp22_profile_info_list_request *request, bool consumer,
                         der_members *members)
{
    size_t strangers = 0;
    *members = default_members();
    if (request->search_criteria && request->search_criteria->der.unknown.data)
        return false;
    if (request->tag_list.data &&
        !der_read_tag_list(&sgp32_profile_info_type, request->tag_list, members, &strangers))
        return false;
    if (consumer)
        *members &= ~iot_members();
    return consumer || strangers == 0;
}

struct bytes isdr_isdp_aid(struct arena *arena, const struct nvm_profile *profile)
{
    const uint16_t number = profile->isdp_number;
    return arena_copy(arena, BYTES(0xA0, 0x00, 0x00, 0x05, 0x59, 0x10, 0x10, 0xFF, 0xFF, 0xFF, 0xFF, 0x89,
                                   0x00, (uint8_t)(number >> 8), (uint8_t)number, 0x00));
}

static bool describe(struct euicc_transaction *transaction, const struct nvm_profile *profile,
                     struct sgp32_profile_info *info)
{
    const struct sgp32_store_metadata_request *metadata =
        EUICC_READ(transaction, sgp32_store_metadata_request, profile->metadata);
    if (!metadata)
        return false;
    *info = (struct sgp32_profile_info){
        .iccid = metadata->iccid,
        .isdp_aid = isdr_isdp_aid(&transaction->arena, profile),
        .profile_state =
            DER_INT(profile->enabled ? SGP22_PROFILE_STATE_ENABLED : SGP22_PROFILE_STATE_DISABLED),
        .profile_nickname = euicc_blob_bytes(profile->nickname),
        .service_provider_name = metadata->service_provider_name,
        .profile_name = metadata->profile_name,
        .icon_type = metadata->icon_type,
        .icon = metadata->icon,
        .service_specific_data_stored_in_euicc = metadata->service_specific_data_stored_in_euicc,
        .profile_class = DER_INT(metadata->profile_class.value),
        .profile_owner = metadata->profile_owner,
        .profile_policy_rules = metadata->profile_policy_rules,
        .ecall_indication = metadata->ecall_indication,
        .fallback_attribute = {.value = true, .present = profile->marks & NVM_FALLBACK_ATTRIBUTE},
        .fallback_allowed = metadata->fallback_allowed,
    };
    if (metadata->notification_configuration_info)
        info->notification_configuration_info =
            ARENA_VALUE(&transaction->arena, struct sgp32_profile_info_notification_configuration_info,
                        .count = metadata->notification_configuration_info->count,
                        .items = metadata->notification_configuration_info->items);
    if (profile->dp_data)
        info->dp_proprietary_data = EUICC_READ(transaction, sgp22_dp_proprietary_data, profile->dp_data);
    return !profile->dp_data || info->dp_proprietary_data;
}

static bool matches(const struct sgp32_profile_info *info,
                    const struct sgp22_profile_info_list_request_search_criteria *criteria)
{
    if (!criteria)
        return true;
    if (criteria->iccid.data)
        return bytes_equal(criteria->iccid, info->iccid);
    if (criteria->isdp_aid.data)
        return bytes_equal(criteria->isdp_aid, info->isdp_aid);
    return criteria->profile_class.value == info->profile_class.value;
}

const struct sgp32_profile_info_list_response *isdr_profile_list_error(struct euicc_transaction *transaction,
                                                                       int64_t code)
{
    return ARENA_VALUE(&transaction->arena, struct sgp32_profile_info_list_response,
                       .profile_info_list_error = DER_INT(code));
}

const struct sgp32_profile_info_list_response *
isdr_list_profiles(struct euicc_transaction *transaction,
                   const struct sgp22_profile_info_list_request *request)
{
    const struct nvm *nvm = &transaction->draft;
    struct arena *arena = &transaction->arena;
    der_members members = 0;
    if (!read_request(request, transaction->card->identity.traits.consumer, &members))
        return isdr_profile_list_error(transaction, SGP32_PROFILE_INFO_LIST_ERROR_INCORRECT_INPUT_VALUES);

    struct sgp32_profile_info *items = ARENA_ARRAY(arena, struct sgp32_profile_info, nvm->profile_count);
    size_t count = 0;
    for (size_t i = 0; i < nvm->profile_count; i++) {
        if (!describe(transaction, &nvm->profiles[i], &items[count]))
            return NULL;
        if (matches(&items[count], request->search_criteria))
            der_keep_members(&sgp32_profile_info_type, &items[count++], members);
    }
    const struct sgp32_profile_info_list_response_profile_info_list_ok *list = ARENA_VALUE(
        arena, struct sgp32_profile_info_list_response_profile_info_list_ok, .count = count, .items = items);
    return ARENA_VALUE(arena, struct sgp32_profile_info_list_response, .profile_info_list_ok = list);
}

uint16_t isdr_get_profiles_info(struct isdr_call *call, const void *request)
{
    const struct sgp32_profile_info_list_response *response = isdr_list_profiles(&call->transaction, request);
    return response ? ISDR_ANSWER(call, sgp32_profile_info_list_response, response) : SW_TECHNICAL_PROBLEM;
}

uint16_t isdr_get_profiles_info_bad_input(struct isdr_call *call)
{
    return ISDR_ANSWER(
        call, sgp32_profile_info_list_response,
        isdr_profile_list_error(&call->transaction, SGP32_PROFILE_INFO_LIST_ERROR_INCORRECT_INPUT_VALUES));
}

/* ES10b from the IPA's side (SGP.32 5.9). */
#include "ipa/es10.h"

const void *ipa_es10(const struct ipa_card *card, struct arena *arena, const struct der_type *request_type,
                     const void *request, const struct der_type *response_type, struct error *error)
{
    const struct bytes encoded = der_encode(request_type, arena, request, error);
    if (!encoded.data)
        return NULL;
    struct buf received = {0};
    const uint16_t sw = card->es10(card->card, encoded, &received);
    const struct bytes response = arena_copy(arena, buf_bytes(&received));
    buf_free(&received);
    if (sw != SW_OK) {
        error_format(error, "the card answered %s with status %04X", request_type->name, sw);
        return NULL;
    }
    struct der_report report = {.keep_damaged_items = true};
    const void *value = der_decode(response_type, arena, response, &report);
    if (!value)
        error_format(error, "the card's answer is unreadable: %s", report.error.text);
    return value;
}

struct bytes ipa_read_eid(const struct ipa_card *card, struct arena *arena, struct error *error)
{
    const struct sgp22_get_euicc_data_request request = {
        .tag_list = der_write_tag_list(&sgp22_get_euicc_data_response_type, arena,
                                       DER_MEMBER(sgp22_get_euicc_data_response, eid_value)),
    };
    const struct sgp22_get_euicc_data_response *response =
        IPA_ES10(card, arena, sgp22_get_euicc_data_request, &request, sgp22_get_euicc_data_response, error);
    return response ? response->eid_value : BYTES_NONE;
}

const struct sgp32_retrieve_notifications_list_response *
ipa_retrieve(const struct ipa_card *card, struct arena *arena,
             const struct sgp32_retrieve_notifications_list_request_search_criteria *criteria,
             struct error *error)
{
    const struct sgp32_retrieve_notifications_list_request request = {.search_criteria = criteria};
    const struct sgp32_retrieve_notifications_list_response *response =
        IPA_ES10(card, arena, sgp32_retrieve_notifications_list_request, &request,
                 sgp32_retrieve_notifications_list_response, error);
    if (response && !response->notification_list && !response->euicc_package_result_list) {
        error_format(error, "the card answered RetrieveNotificationsList with an error");
        return NULL;
    }
    return response;
}

bool ipa_in_emergency(const struct ipa_card *card, struct arena *arena)
{
    const der_members wanted =
        DER_MEMBER(sgp32_profile_info, profile_state) | DER_MEMBER(sgp32_profile_info, ecall_indication);
    const struct sgp22_profile_info_list_request request = {
        .tag_list = der_write_tag_list(&sgp32_profile_info_type, arena, wanted),
    };
    const struct sgp32_profile_info_list_response *response = IPA_ES10(
        card, arena, sgp22_profile_info_list_request, &request, sgp32_profile_info_list_response, NULL);
    if (!response || !response->profile_info_list_ok)
        return false;
    for (size_t i = 0; i < response->profile_info_list_ok->count; i++) {
        const struct sgp32_profile_info *profile = &response->profile_info_list_ok->items[i];
        if (profile->ecall_indication.value && profile->profile_state.value == SGP22_PROFILE_STATE_ENABLED)
            return true;
    }
    return false;
}

/* ES10b from the IPA's side (SGP.32 5.9). */
#include "ipa/es10.h"

const char *ipa_card_fault(const struct ipa_card *card)
{
    return card->fault && card->fault->text[0] ? card->fault->text : NULL;
}

uint16_t ipa_card_call(const struct ipa_card *card, struct bytes request, struct buf *response)
{
    if (!hook_is_set(card->hook))
        return card->es10(card->card, request, response);
    const struct hook hook = *card->hook;
    struct arena arena = {0};
    struct buf received = {0};
    struct hook_call call = hook_request(&hook, PARTY_IPA, TRACE_ES10, &arena, request);
    if (!call.swallowed) {
        call.sw = card->es10(card->card, call.request, &received);
        call.response = buf_bytes(&received);
        if (call.sw)
            hook.pass(hook.context, &call);
    }
    buf_add(response, call.response);
    buf_free(&received);
    arena_free(&arena);
    return call.sw;
}

struct bytes ipa_es10_bytes(const struct ipa_card *card, struct arena *arena, const char *name,
                            struct bytes request, struct error *error)
{
    struct buf received = {0};
    const uint16_t sw = ipa_card_call(card, request, &received);
    const struct bytes response = arena_copy(arena, buf_bytes(&received));
    buf_free(&received);
    if (!sw && ipa_card_fault(card))
        error_format(error, "%s", ipa_card_fault(card));
    else if (sw != SW_OK)
        error_format(error, "the card answered %s with status %04X", name, sw);
    return sw == SW_OK ? response : BYTES_NONE;
}

const void *ipa_es10(const struct ipa_card *card, struct arena *arena, const struct der_type *request_type,
                     const void *request, const struct der_type *response_type, struct error *error)
{
    const struct bytes encoded = der_encode(request_type, arena, request, error);
    const struct bytes response =
        encoded.data ? ipa_es10_bytes(card, arena, request_type->name, encoded, error) : BYTES_NONE;
    if (!response.data)
        return NULL;
    struct der_report report = {.keep_damaged_items = true};
    const void *value = sgp32_decode(response_type, arena, response, &report);
    if (!value)
        error_format(error, "the card's answer is unreadable: %s", report.error.text);
    return value;
}

static const char *scalar_text(struct arena *arena, const struct der_type *type, const void *value)
{
    struct buf text = {0};
    der_dump_scalar(&text, type, value, 0);
    const char *copy = arena_text(arena, buf_bytes(&text));
    buf_free(&text);
    return copy;
}

const char *ipa_code_text(struct arena *arena, const struct der_type *type, int64_t code)
{
    return scalar_text(arena, type, &code);
}

const char *ipa_oid_text(struct arena *arena, struct bytes oid)
{
    return scalar_text(arena, &(struct der_type){.kind = DER_OID}, &oid);
}

int64_t ipa_result_code(const struct der_type *type, const void *response)
{
    return *(const int64_t *)der_member(&type->fields[0], response);
}

void ipa_describe_refusal(const struct der_type *type, const void *response, struct error *error)
{
    struct buf code = {0};
    der_dump_scalar(&code, type->fields[0].type, der_member(&type->fields[0], response), 0);
    error_format(error, "the card answered %s", buf_text(&code));
    buf_free(&code);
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

#define PROFILE(member) DER_MEMBER(sgp32_profile_info, member)

/* NULL unless it holds the list. */
static const struct sgp32_profile_info_list_response *
list_profiles(const struct ipa_card *card, struct arena *arena, der_members wanted, struct error *error)
{
    const struct sgp22_profile_info_list_request request = {
        .tag_list = der_write_tag_list(&sgp32_profile_info_type, arena, wanted),
    };
    const struct sgp32_profile_info_list_response *response = IPA_ES10(
        card, arena, sgp22_profile_info_list_request, &request, sgp32_profile_info_list_response, error);
    if (!response || response->profile_info_list_ok)
        return response;
    error_format(error, "the card answered GetProfilesInfo with an error");
    return NULL;
}

bool ipa_holds_operational(const struct ipa_card *card, struct arena *arena, bool *holds, struct error *error)
{
    const struct sgp32_profile_info_list_response *response =
        list_profiles(card, arena, PROFILE(profile_class), error);
    *holds = false;
    for (size_t i = 0; response && i < response->profile_info_list_ok->count; i++) {
        const struct der_int class = response->profile_info_list_ok->items[i].profile_class;
        *holds = *holds || !class.present || class.value == SGP22_PROFILE_CLASS_OPERATIONAL;
    }
    return response != NULL;
}

bool ipa_holds_profile(const struct ipa_card *card, struct arena *arena, struct bytes iccid)
{
    const struct sgp32_profile_info_list_response *response =
        list_profiles(card, arena, PROFILE(iccid), NULL);
    for (size_t i = 0; response && i < response->profile_info_list_ok->count; i++)
        if (bytes_equal(response->profile_info_list_ok->items[i].iccid, iccid))
            return true;
    return false;
}

bool ipa_read_profiles(const struct ipa_card *card, struct arena *arena, struct ipa_profiles *profiles,
                       struct error *error)
{
    const struct sgp32_profile_info_list_response *response = list_profiles(
        card, arena,
        PROFILE(iccid) | PROFILE(profile_state) | PROFILE(ecall_indication) | PROFILE(fallback_attribute),
        error);
    if (!response)
        return false;
    *profiles = (struct ipa_profiles){0};
    for (size_t i = 0; i < response->profile_info_list_ok->count; i++) {
        const struct sgp32_profile_info *profile = &response->profile_info_list_ok->items[i];
        profiles->has_fallback = profiles->has_fallback || profile->fallback_attribute.value;
        if (profile->profile_state.value != SGP22_PROFILE_STATE_ENABLED)
            continue;
        profiles->enabled = profile->iccid;
        profiles->emergency_enabled = profile->ecall_indication.value;
        profiles->fallback_enabled = profile->fallback_attribute.value;
    }
    return true;
}

bool ipa_in_emergency(const struct ipa_card *card, struct arena *arena)
{
    struct ipa_profiles profiles;
    return ipa_read_profiles(card, arena, &profiles, NULL) && profiles.emergency_enabled;
}

const struct sgp32_euicc_package_result_data_signed *
ipa_signed_part(const struct sgp32_euicc_package_result *result)
{
    return result && result->euicc_package_result_signed
               ? result->euicc_package_result_signed->euicc_package_result_data_signed
               : NULL;
}

/* Every kind of result has 0 for ok. */
static bool is_ok(struct der_int code)
{
    return code.present && code.value == 0;
}

static bool changes_settings(const struct sgp32_euicc_result_data *entry)
{
    const struct sgp32_add_eim_result *added = entry->add_eim_result;
    const struct sgp32_set_default_dp_address_response *address = entry->set_default_dp_address_result;
    return is_ok(entry->delete_result) || is_ok(entry->configure_immediate_enable_result) ||
           is_ok(entry->set_fallback_attribute_result) || is_ok(entry->unset_fallback_attribute_result) ||
           is_ok(entry->delete_eim_result) || is_ok(entry->update_eim_result) ||
           (added && (added->association_token.present || is_ok(added->add_eim_result_code))) ||
           (address && is_ok(DER_INT(address->set_default_dp_address_result)));
}

struct ipa_effects ipa_effects_of(const struct sgp32_euicc_package_result *result)
{
    const struct sgp32_euicc_package_result_data_signed *data = ipa_signed_part(result);
    struct ipa_effects effects = {0};
    for (size_t i = 0; data && i < data->euicc_result->count; i++) {
        const struct sgp32_euicc_result_data *entry = &data->euicc_result->items[i];
        effects.enabled = effects.enabled || is_ok(entry->enable_result);
        effects.switched = effects.switched || effects.enabled || is_ok(entry->disable_result);
        effects.changed = effects.changed || effects.switched || changes_settings(entry);
    }
    return effects;
}

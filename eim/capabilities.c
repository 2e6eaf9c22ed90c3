#include "eim/capabilities.h"

bool eim_ipa_has(struct eim_exchange *exchange, uint64_t features)
{
    const struct bytes kept = exchange->device ? exchange->device->ipa_capabilities : BYTES_NONE;
    const struct sgp32_ipa_capabilities *capabilities =
        kept.data ? EIM_DECODE(sgp32_ipa_capabilities, exchange->arena, kept, NULL) : NULL;
    return capabilities && capabilities->ipa_features & features;
}

der_members eim_card_address_for(struct eim_exchange *exchange, const struct eim_operation *download)
{
    const struct sgp32_profile_download_trigger_request *trigger =
        eim_order_decode(exchange->arena, &download->order, NULL);
    const struct sgp32_profile_download_data *data = trigger ? trigger->profile_download_data : NULL;
    if (data && data->contact_default_smdp)
        return DER_MEMBER(sgp32_ipa_euicc_data, default_smdp_address);
    return data && data->contact_smds && !data->contact_smds->smds_address.len
               ? DER_MEMBER(sgp32_ipa_euicc_data, root_smds_address)
               : 0;
}

/* An address is read for each download, since any eIM may have changed it. */
bool eim_needs_download_data(struct eim_exchange *exchange, const struct eim_operation *operation)
{
    const struct eim_device *device = exchange->device;
    if (operation->order.kind != EIM_ORDER_DOWNLOAD_TRIGGER || operation->forced)
        return false;
    if (!operation->card_address.data && eim_card_address_for(exchange, operation) &&
        eim_ipa_has(exchange,
                    SGP32_IPA_FEATURES_EIM_DOWNLOAD_DATA_HANDLING | SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES))
        return true;
    if (device->download_data_state != EIM_DATA_UNREAD)
        return device->download_data_state == EIM_DATA_IN_DOUBT;
    return !device->ipa_capabilities.data ||
           eim_ipa_has(exchange, SGP32_IPA_FEATURES_EIM_CTX_PARAMS1_GENERATION |
                                     SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES);
}

void eim_end_download_query(struct eim_exchange *exchange, struct eim_operation *download,
                            const struct sgp32_ipa_euicc_data *data)
{
    const bool is_default =
        eim_card_address_for(exchange, download) == DER_MEMBER(sgp32_ipa_euicc_data, default_smdp_address);
    const struct bytes address = !data        ? BYTES_NONE
                                 : is_default ? data->default_smdp_address
                                              : data->root_smds_address;
    download->card_address = address.data ? address : BYTES_EMPTY;
    exchange->device->download_data_state = EIM_DATA_READ;
    eim_operation_end_query(download);
    eim_operation_save(exchange, download);
}

const struct sgp32_ipa_euicc_data *eim_download_data(struct eim_exchange *exchange)
{
    const struct bytes kept = exchange->device ? exchange->device->download_data : BYTES_NONE;
    const struct sgp32_ipa_euicc_data *data =
        kept.data ? EIM_DECODE(sgp32_ipa_euicc_data, exchange->arena, kept, NULL) : NULL;
    return data ? data : ARENA_NEW(exchange->arena, struct sgp32_ipa_euicc_data);
}

void eim_keep_download_data(struct eim_exchange *exchange, const struct sgp32_ipa_euicc_data *data)
{
    if (!data->euicc_info1 && !data->euicc_info2 && !data->device_info)
        return;
    const struct sgp32_ipa_euicc_data *old = eim_download_data(exchange);
    const struct sgp32_ipa_euicc_data merged = {
        .euicc_info1 = data->euicc_info1 ? data->euicc_info1 : old->euicc_info1,
        .euicc_info2 = data->euicc_info2 ? data->euicc_info2 : old->euicc_info2,
        .device_info = data->device_info ? data->device_info : old->device_info,
    };
    exchange->device->download_data = DER_ENCODE(sgp32_ipa_euicc_data, exchange->arena, &merged, NULL);
}

bool eim_needs_survey(struct eim_exchange *exchange, const struct eim_operation *operation)
{
    return operation->order.kind == EIM_ORDER_DOWNLOAD_TRIGGER && !operation->forced &&
           !operation->survey_id &&
           eim_ipa_has(exchange, SGP32_IPA_FEATURES_EIM_PROFILE_METADATA_VERIFICATION);
}

struct eim_survey eim_survey_for(struct eim_exchange *exchange, const struct eim_operation *download)
{
    const struct eim_operation *operation =
        download->survey_id ? eim_operation_by_id(exchange, download->survey_id) : NULL;
    const struct sgp32_euicc_package_result *result =
        operation && operation->state == EIM_SUCCEEDED
            ? EIM_DECODE(sgp32_euicc_package_result, exchange->arena, operation->answer, NULL)
            : NULL;
    if (!result || !result->euicc_package_result_signed)
        return (struct eim_survey){0};
    const struct sgp32_euicc_package_result_data_signed_euicc_result *entries =
        result->euicc_package_result_signed->euicc_package_result_data_signed->euicc_result;
    const struct sgp32_profile_info_list_response *list =
        entries->count == 2 ? entries->items[1].list_profile_info_result : NULL;
    if (!list || !list->profile_info_list_ok)
        return (struct eim_survey){0};
    struct eim_survey survey = {.rat = entries->items[0].get_rat_result};
    for (size_t i = 0; i < list->profile_info_list_ok->count; i++) {
        const struct der_int class = list->profile_info_list_ok->items[i].profile_class;
        if (!class.present || class.value == SGP22_PROFILE_CLASS_OPERATIONAL)
            survey.holds_operational = true;
    }
    return survey;
}

struct compact_context eim_compact_context(struct eim_exchange *exchange, const struct eim_session *session)
{
    struct arena *arena = exchange->arena;
    struct compact_context known = {.euicc_info2 = eim_download_data(exchange)->euicc_info2};
    if (exchange->device) {
        known.euicc_certificate = exchange->device->euicc_certificate;
        known.eum_certificate = exchange->device->eum_certificate;
    }
    if (session && session->initiated.data)
        known.initiated = EIM_DECODE(sgp32_initiate_authentication_ok_esipa, arena, session->initiated, NULL);
    if (session && session->authenticated.data)
        known.authenticated =
            EIM_DECODE(sgp32_authenticate_client_ok_dp_esipa, arena, session->authenticated, NULL);
    if (session)
        known.cancel_reason = session->cancel_reason;
    if (known.initiated)
        known.smdp_oid = certs_certificate_owner(arena, known.initiated->server_certificate, NULL);
    return known;
}

struct bytes eim_answered_transaction_id(const struct eim_step *step)
{
    return eim_ipa_has(step->exchange, SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES)
               ? BYTES_NONE
               : step->session->transaction_id;
}

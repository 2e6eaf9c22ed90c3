#include "eim/capabilities.h"

bool eim_ipa_has(struct eim_exchange *exchange, uint64_t features)
{
    const struct bytes kept = exchange->device ? exchange->device->ipa_capabilities : BYTES_NONE;
    const struct sgp32_ipa_capabilities *capabilities =
        kept.data ? EIM_DECODE(sgp32_ipa_capabilities, exchange->arena, kept, NULL) : NULL;
    return capabilities && capabilities->ipa_features & features;
}

bool eim_needs_download_data(struct eim_exchange *exchange, const struct eim_operation *operation)
{
    const enum eim_data_state state = exchange->device->download_data_state;
    if (operation->order.kind != EIM_ORDER_DOWNLOAD_TRIGGER || operation->forced || state == EIM_DATA_READ)
        return false;
    return state == EIM_DATA_IN_DOUBT ||
           eim_ipa_has(exchange, SGP32_IPA_FEATURES_EIM_CTX_PARAMS1_GENERATION |
                                     SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES);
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
    if (known.initiated)
        known.smdp_oid = certs_certificate_owner(arena, known.initiated->server_certificate, NULL);
    return known;
}

struct bytes eim_answered_transaction_id(const struct eim_step *step)
{
    return eim_ipa_has(step->exchange, SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES) ? BYTES_NONE
                                                                                : step->session->transaction_id;
}

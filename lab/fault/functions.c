#include "lab/fault/functions.h"

#define PAIR(name, layer, stem)                                                                              \
    {                                                                                                        \
        name, layer, &stem##_request_type, &stem##_response_type                                             \
    }

const struct fault_function fault_functions[] = {
    PAIR("GetEID", TRACE_ES10, sgp22_get_euicc_data),
    {"GetEUICCInfo1", TRACE_ES10, &sgp22_get_euicc_info1_request_type, &sgp22_euicc_info1_type},
    {"GetEUICCInfo2", TRACE_ES10, &sgp22_get_euicc_info2_request_type, &sgp32_euicc_info2_type},
    {"GetProfilesInfo", TRACE_ES10, &sgp22_profile_info_list_request_type,
     &sgp32_profile_info_list_response_type},
    PAIR("GetRAT", TRACE_ES10, sgp22_get_rat),
    PAIR("GetEuiccConfiguredAddresses", TRACE_ES10, sgp22_euicc_configured_addresses),
    PAIR("ListNotification", TRACE_ES10, sgp22_list_notification),
    PAIR("RetrieveNotificationsList", TRACE_ES10, sgp32_retrieve_notifications_list),
    PAIR("RemoveNotificationFromList", TRACE_ES10, sgp22_notification_sent),
    PAIR("GetEUICCChallenge", TRACE_ES10, sgp22_get_euicc_challenge),
    {"AuthenticateServer", TRACE_ES10, &sgp22_authenticate_server_request_type,
     &sgp32_authenticate_server_response_type},
    PAIR("PrepareDownload", TRACE_ES10, sgp22_prepare_download),
    {"LoadBoundProfilePackage", TRACE_ES10, NULL, &sgp22_profile_installation_result_type},
    PAIR("CancelSession", TRACE_ES10, sgp22_cancel_session),
    {"LoadEuiccPackage", TRACE_ES10, &sgp32_euicc_package_request_type, &sgp32_euicc_package_result_type},
    PAIR("GetCerts", TRACE_ES10, sgp32_get_certs),
    PAIR("AddInitialEim", TRACE_ES10, sgp32_add_initial_eim),
    PAIR("GetEimConfigurationData", TRACE_ES10, sgp32_get_eim_configuration_data),
    PAIR("ProfileRollback", TRACE_ES10, sgp32_profile_rollback),
    PAIR("ExecuteFallbackMechanism", TRACE_ES10, sgp32_execute_fallback_mechanism),
    PAIR("ReturnFromFallback", TRACE_ES10, sgp32_return_from_fallback),
    PAIR("EnableEmergencyProfile", TRACE_ES10, sgp32_enable_emergency_profile),
    PAIR("DisableEmergencyProfile", TRACE_ES10, sgp32_disable_emergency_profile),
    PAIR("ConfigureImmediateProfileEnabling", TRACE_ES10, sgp32_configure_immediate_profile_enabling),
    PAIR("ImmediateEnable", TRACE_ES10, sgp32_immediate_enable),
    PAIR("EuiccMemoryReset", TRACE_ES10, sgp32_euicc_memory_reset),
    PAIR("GetConnectivityParameters", TRACE_ES10, sgp32_get_connectivity_parameters),
    PAIR("SetDefaultDpAddress", TRACE_ES10, sgp32_set_default_dp_address),
    PAIR("IpaeActivation", TRACE_ES10, sgp32_ipae_activation),
    PAIR("EnableProfile", TRACE_ES10, sgp22_enable_profile),
    PAIR("DisableProfile", TRACE_ES10, sgp22_disable_profile),
    PAIR("DeleteProfile", TRACE_ES10, sgp22_delete_profile),
    PAIR("SetNickname", TRACE_ES10, sgp22_set_nickname),
    PAIR("LpaeActivation", TRACE_ES10, sgp22_lpae_activation),
    PAIR("EuiccMemoryReset", TRACE_ES10, sgp22_euicc_memory_reset),
    PAIR("SetDefaultDpAddress", TRACE_ES10, sgp22_set_default_dp_address),
    PAIR("LoadCRL", TRACE_ES10, sgp22_load_crl),

    PAIR("GetEimPackage", TRACE_ESIPA, sgp32_get_eim_package),
    {"ProvideEimPackageResult", TRACE_ESIPA, &sgp32_provide_eim_package_result_type,
     &sgp32_provide_eim_package_result_response_type},
    {"HandleNotification", TRACE_ESIPA, &sgp32_handle_notification_esipa_type, NULL},
    PAIR("TransferEimPackage", TRACE_ESIPA, sgp32_transfer_eim_package),
    {"InitiateAuthentication", TRACE_ESIPA, &sgp32_initiate_authentication_request_esipa_type,
     &sgp32_initiate_authentication_response_esipa_type},
    {"AuthenticateClient", TRACE_ESIPA, &sgp32_authenticate_client_request_esipa_type,
     &sgp32_authenticate_client_response_esipa_type},
    {"GetBoundProfilePackage", TRACE_ESIPA, &sgp32_get_bound_profile_package_request_esipa_type,
     &sgp32_get_bound_profile_package_response_esipa_type},
    {"CancelSession", TRACE_ESIPA, &sgp32_cancel_session_request_esipa_type,
     &sgp32_cancel_session_response_esipa_type},

    PAIR("InitiateAuthentication", TRACE_ES9, sgp22_initiate_authentication),
    {"AuthenticateClient", TRACE_ES9, &sgp22_authenticate_client_request_type,
     &sgp22_authenticate_client_response_es9_type},
    {"AuthenticateClient", TRACE_ES9, &sgp22_authenticate_client_request_type,
     &sgp22_authenticate_client_response_es11_type},
    PAIR("GetBoundProfilePackage", TRACE_ES9, sgp22_get_bound_profile_package),
    {"CancelSession", TRACE_ES9, &sgp22_cancel_session_request_es9_type,
     &sgp22_cancel_session_response_es9_type},
    {"HandleNotification", TRACE_ES9, &sgp22_handle_notification_type, NULL},

    {0},
};

bool fault_party_speaks(enum party party, enum trace_layer layer)
{
    switch (party) {
    case PARTY_EUICC:
        return layer == TRACE_ES10;
    case PARTY_EIM:
        return layer != TRACE_ES10;
    case PARTY_IPA:
        return true;
    default:
        return layer == TRACE_ES9;
    }
}

static uint32_t first_tag(struct bytes message)
{
    struct tlv_reader reader = tlv_reader_of(message);
    uint32_t tag = 0;
    return tlv_read_tag(&reader, &tag, NULL) ? tag : 0;
}

/* The package's own header, that of one of its lists, or a segment (SGP.22 2.5.5). */
static bool is_package_piece(uint32_t tag)
{
    const struct der_type *package = &sgp22_bound_profile_package_type;
    for (size_t i = 0; i < package->field_count; i++) {
        const struct der_field *part = &package->fields[i];
        if (part->type->kind == DER_LIST && (tag == part->tag || tag == part->type->fields->tag))
            return true;
    }
    return tag == package->tag;
}

const struct fault_function *fault_function_of(const struct hook_call *call)
{
    const uint32_t tag = first_tag(call->request);
    const struct fault_function *found = NULL;
    for (const struct fault_function *function = fault_functions; function->name; function++) {
        if (function->layer != call->layer ||
            !(function->request ? der_starts_with(function->request, tag) : is_package_piece(tag)))
            continue;
        /* Only its response tells ES11's AuthenticateClient from that of ES9+. */
        if (!found || (function->response && der_starts_with(function->response, first_tag(call->response))))
            found = function;
    }
    return found;
}

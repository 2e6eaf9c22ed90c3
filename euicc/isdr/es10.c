/* The table of ES10 functions, and one call from request to response. */
#include "euicc/isdr/es10.h"

#include <string.h>

#include "euicc/isdr/session.h"

enum offered_by {
    EVERY_CARD,
    IOT,
    CONSUMER,
};

struct function {
    const char *name;
    enum offered_by offered_by;
    const struct der_type *request; /* its tag selects the function; NULL for the pieces of a package */
    isdr_function *run;
    isdr_bad_input *bad_input;
};

static const struct function functions[] = {
    {"GetEID", EVERY_CARD, &sgp22_get_euicc_data_request_type, isdr_get_eid, NULL},
    {"GetEUICCInfo1", EVERY_CARD, &sgp22_get_euicc_info1_request_type, isdr_get_euicc_info1, NULL},
    {"GetEUICCInfo2", EVERY_CARD, &sgp22_get_euicc_info2_request_type, isdr_get_euicc_info2, NULL},
    {"GetProfilesInfo", EVERY_CARD, &sgp22_profile_info_list_request_type, isdr_get_profiles_info,
     isdr_get_profiles_info_bad_input},
    {"GetRAT", EVERY_CARD, &sgp22_get_rat_request_type, isdr_get_rat, NULL},
    {"GetEuiccConfiguredAddresses", EVERY_CARD, &sgp22_euicc_configured_addresses_request_type,
     isdr_get_euicc_configured_addresses, NULL},
    {"ListNotification", EVERY_CARD, &sgp22_list_notification_request_type, isdr_list_notification, NULL},
    {"RetrieveNotificationsList", EVERY_CARD, &sgp32_retrieve_notifications_list_request_type,
     isdr_retrieve_notifications_list, NULL},
    {"RemoveNotificationFromList", EVERY_CARD, &sgp22_notification_sent_request_type,
     isdr_remove_notification_from_list, NULL},
    {"GetEUICCChallenge", EVERY_CARD, &sgp22_get_euicc_challenge_request_type, isdr_get_euicc_challenge,
     NULL},
    {"AuthenticateServer", EVERY_CARD, &sgp22_authenticate_server_request_type, isdr_authenticate_server,
     NULL},
    {"PrepareDownload", EVERY_CARD, &sgp22_prepare_download_request_type, isdr_prepare_download, NULL},
    {"LoadBoundProfilePackage", EVERY_CARD, NULL, isdr_load_bound_profile_package, NULL},
    {"CancelSession", EVERY_CARD, &sgp22_cancel_session_request_type, isdr_cancel_session, NULL},

    {"LoadEuiccPackage", IOT, &sgp32_euicc_package_request_type, isdr_load_euicc_package, NULL},
    {"GetCerts", IOT, &sgp32_get_certs_request_type, isdr_get_certs, NULL},
    {"AddInitialEim", IOT, &sgp32_add_initial_eim_request_type, isdr_add_initial_eim,
     isdr_add_initial_eim_bad_input},
    {"GetEimConfigurationData", IOT, &sgp32_get_eim_configuration_data_request_type,
     isdr_get_eim_configuration_data, NULL},
    {"ProfileRollback", IOT, &sgp32_profile_rollback_request_type, isdr_profile_rollback, NULL},
    {"ExecuteFallbackMechanism", IOT, &sgp32_execute_fallback_mechanism_request_type,
     isdr_execute_fallback_mechanism, NULL},
    {"ReturnFromFallback", IOT, &sgp32_return_from_fallback_request_type, isdr_return_from_fallback, NULL},
    {"EnableEmergencyProfile", IOT, &sgp32_enable_emergency_profile_request_type,
     isdr_enable_emergency_profile, NULL},
    {"DisableEmergencyProfile", IOT, &sgp32_disable_emergency_profile_request_type,
     isdr_disable_emergency_profile, NULL},
    {"ConfigureImmediateProfileEnabling", IOT, &sgp32_configure_immediate_profile_enabling_request_type,
     isdr_configure_immediate_profile_enabling, NULL},
    {"ImmediateEnable", IOT, &sgp32_immediate_enable_request_type, isdr_immediate_enable, NULL},
    {"EuiccMemoryReset", IOT, &sgp32_euicc_memory_reset_request_type, isdr_euicc_memory_reset, NULL},
    {"GetConnectivityParameters", IOT, &sgp32_get_connectivity_parameters_request_type,
     isdr_get_connectivity_parameters, NULL},
    {"SetDefaultDpAddress", IOT, &sgp32_set_default_dp_address_request_type, isdr_set_default_dp_address,
     NULL},
    {"IpaeActivation", IOT, &sgp32_ipae_activation_request_type, isdr_ipae_activation, NULL},

    {"EnableProfile", CONSUMER, &sgp22_enable_profile_request_type, isdr_enable_profile, NULL},
    {"DisableProfile", CONSUMER, &sgp22_disable_profile_request_type, isdr_disable_profile, NULL},
    {"DeleteProfile", CONSUMER, &sgp22_delete_profile_request_type, isdr_delete_profile, NULL},
    {"SetNickname", CONSUMER, &sgp22_set_nickname_request_type, isdr_set_nickname, NULL},
    {"LpaeActivation", CONSUMER, &sgp22_lpae_activation_request_type, isdr_lpae_activation, NULL},
    {"EuiccMemoryReset", CONSUMER, &sgp22_euicc_memory_reset_request_type, isdr_consumer_memory_reset, NULL},
    {"SetDefaultDpAddress", CONSUMER, &sgp22_set_default_dp_address_request_type,
     isdr_consumer_set_default_dp_address, NULL},
    {"LoadCRL", CONSUMER, &sgp22_load_crl_request_type, isdr_load_crl, isdr_load_crl_bad_input},
};

uint16_t isdr_answer(struct isdr_call *call, const struct der_type *type, const void *response)
{
    call->response = der_encode(type, &call->transaction.arena, response, &call->transaction.error);
    call->response_type = type;
    return call->response.data ? SW_OK : SW_TECHNICAL_PROBLEM;
}

int64_t isdr_decline(const struct isdr_call *call, int64_t code, const char *reason)
{
    trace_state(call->transaction.card->trace, PARTY_EUICC, "function-refused", "%s: %s", call->name, reason);
    return code;
}

void isdr_report_refusal(const struct euicc *card, uint16_t sw, const struct error *error)
{
    trace_state(card->trace, PARTY_EUICC, sw == SW_TECHNICAL_PROBLEM ? "card-failure" : "es10-refused",
                "%04X: %s", sw, error->text);
}

static bool has_tag(const struct function *function, uint32_t tag)
{
    return function->request ? function->request->tag == tag : isdr_is_package_piece(tag);
}

static uint16_t find_function(const struct euicc *card, struct bytes request,
                              const struct function **function, struct error *error)
{
    const enum offered_by other_kind = card->identity.traits.consumer ? IOT : CONSUMER;
    struct tlv_reader reader = tlv_reader_of(request);
    uint32_t tag = 0;
    if (!tlv_read_tag(&reader, &tag, error))
        return SW_WRONG_DATA;
    for (*function = functions; *function < functions + ARRAY_LEN(functions); ++*function)
        if (has_tag(*function, tag) && (*function)->offered_by != other_kind)
            return SW_OK;
    const char *former = sgp32_v1_0_form(&sgp32_euicc_memory_reset_request_type, request);
    error_format(error, "offset 0: an %s card has no function with tag %02X%s%s",
                 card->identity.traits.consumer ? "SGP.22" : "SGP.32", tag, former ? "; " : "",
                 former ? former : "");
    return SW_DATA_NOT_FOUND;
}

static bool is_package(const struct function *function)
{
    return function->run == isdr_load_euicc_package;
}

/* A card can hash a package that it has no room for, and so can tell its eIM sizeOverflow. */
uint16_t isdr_check_length(const struct euicc *card, struct bytes request, struct error *error)
{
    const struct function *function = NULL;
    size_t limit = card->identity.capacity.request_len;
    if (request.len > limit && find_function(card, request, &function, NULL) == SW_OK && is_package(function))
        limit = EUICC_LONGEST_REQUEST;
    if (request.len <= limit)
        return SW_OK;
    error_format(error, "offset %zu: the request goes on beyond the card's limit", limit);
    return SW_NO_SPACE;
}

static void emit(const struct euicc *card, const char *name, enum party from, struct bytes message,
                 const struct der_type *type)
{
    trace_emit(card->trace, (struct trace_event){.from = from,
                                                 .to = from == PARTY_IPA ? PARTY_EUICC : PARTY_IPA,
                                                 .layer = TRACE_ES10,
                                                 .name = name,
                                                 .bytes = message,
                                                 .type = type});
}

/* With a hook, what travels is traced on its far side. */
static void trace_message(const struct euicc *card, const struct function *function, enum party from,
                          struct bytes message, const struct der_type *type)
{
    if (!hook_is_set(&card->hook))
        emit(card, function->name, from, message, type);
}

/* A note starts with the path of its member. What a server has signed, the IPA only passes on. */
static enum party author_of(const struct function *function, const struct der_note *note)
{
    if (is_package(function))
        return PARTY_EIM;
    return strstr(note->text, "serverSigned1") || strstr(note->text, "smdpSigned2") ? PARTY_SMDP : PARTY_IPA;
}

static uint16_t decode_and_run(struct isdr_call *call, const struct function *function, struct bytes bytes)
{
    const struct euicc *card = call->transaction.card;
    call->name = function->name;
    if (!function->request) {
        trace_message(card, function, PARTY_IPA, bytes, NULL);
        call->response = BYTES_EMPTY;
        return function->run(call, &bytes);
    }
    /* A damaged command in a package ends the package there, not before (SGP.32 5.9.1). */
    struct der_report report = {.keep_damaged_items = true};
    const void *request = sgp32_decode(function->request, &call->transaction.arena, bytes, &report);
    trace_message(card, function, PARTY_IPA, bytes, request ? function->request : NULL);
    if (!request) {
        call->transaction.error = report.error;
        const bool well_formed = report.fault == DER_MISSING_MEMBER || report.fault == DER_OUT_OF_BOUNDS;
        return well_formed && function->bad_input ? function->bad_input(call) : SW_WRONG_DATA;
    }
    for (const struct der_note *note = report.notes; note; note = note->next)
        if (!der_tolerate(card->trace, PARTY_EUICC, author_of(function, note), NULL, note,
                          &call->transaction.error))
            return SW_WRONG_DATA;
    const uint16_t sw = function->run(call, request);
    return call->failed ? SW_TECHNICAL_PROBLEM : sw;
}

int isdr_enabled_isdp(const struct nvm *nvm)
{
    const struct nvm_profile *profile = nvm_enabled_profile(nvm);
    return profile ? profile->isdp_number : -1;
}

static uint16_t commit(struct isdr_call *call, struct euicc *card)
{
    const int former = isdr_enabled_isdp(&card->nvm);
    if (!euicc_commit(&call->transaction, card))
        return SW_MEMORY_FAILURE;
    if (isdr_enabled_isdp(&card->nvm) != former)
        uicc_leave_profile(card);
    return SW_OK;
}

static uint16_t serve(struct euicc *card, enum isdr_caller caller, struct bytes request, struct buf *response)
{
    struct isdr_call call = {.caller = caller, .request_len = request.len, .ram = &card->ram.isdr};
    const struct function *function = NULL;
    struct error *error = &call.transaction.error;
    euicc_begin(&call.transaction, card);
    uint16_t sw = isdr_check_length(card, request, error);
    if (sw == SW_OK)
        sw = find_function(card, request, &function, error);
    if (sw == SW_OK)
        sw = decode_and_run(&call, function, request);
    if (sw == SW_OK && call.commit)
        sw = commit(&call, card);

    if (sw == SW_OK) {
        trace_message(card, function, PARTY_EUICC, call.response, call.response_type);
        buf_add(response, call.response);
        card->ram.isdr.last_load = call.last_load;
        if (call.drops_session)
            isdr_drop_session(call.ram, card->trace, "the memory was reset");
    } else {
        isdr_report_refusal(card, sw, error);
    }
    euicc_end(&call.transaction);
    if (sw == SW_OK && call.afterwards)
        call.afterwards(card);
    return sw;
}

uint16_t isdr_es10(struct euicc *card, enum isdr_caller caller, struct bytes request, struct buf *response)
{
    const struct hook hook = card->hook;
    if (!hook_is_set(&hook))
        return serve(card, caller, request, response);
    struct arena arena = {0};
    struct buf served = {0};
    struct hook_call call = hook_request(&hook, PARTY_EUICC, TRACE_ES10, &arena, request);
    if (call.name)
        emit(card, call.name, PARTY_IPA, request, call.request_type);
    if (!call.swallowed) {
        call.sw = serve(card, caller, call.request, &served);
        call.response = buf_bytes(&served);
        hook.pass(hook.context, &call);
    }
    if (call.name && call.sw == SW_OK)
        emit(card, call.name, PARTY_EUICC, call.response, call.response.len ? call.response_type : NULL);
    buf_add(response, call.response);
    buf_free(&served);
    arena_free(&arena);
    return call.sw;
}

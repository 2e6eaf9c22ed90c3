/* The table of ES10 functions, and one call from request to response. */
#include "euicc/isdr/es10.h"

#include "euicc/isdr/isdr.h"

struct function {
    const char *name;
    const struct der_type *request; /* its tag selects the function */
    enum party author;
    isdr_function *run;
    isdr_bad_input *bad_input;
};

static const struct function functions[] = {
    {"GetEID", &sgp22_get_euicc_data_request_type, PARTY_IPA, isdr_get_eid, NULL},
    {"GetEUICCInfo1", &sgp22_get_euicc_info1_request_type, PARTY_IPA, isdr_get_euicc_info1, NULL},
    {"GetEUICCInfo2", &sgp22_get_euicc_info2_request_type, PARTY_IPA, isdr_get_euicc_info2, NULL},
    {"GetCerts", &sgp32_get_certs_request_type, PARTY_IPA, isdr_get_certs, NULL},
    {"GetProfilesInfo", &sgp22_profile_info_list_request_type, PARTY_IPA, isdr_get_profiles_info,
     isdr_get_profiles_info_bad_input},
    {"AddInitialEim", &sgp32_add_initial_eim_request_type, PARTY_IPA, isdr_add_initial_eim,
     isdr_add_initial_eim_bad_input},
    {"GetEimConfigurationData", &sgp32_get_eim_configuration_data_request_type, PARTY_IPA,
     isdr_get_eim_configuration_data, NULL},
    {"ListNotification", &sgp22_list_notification_request_type, PARTY_IPA, isdr_list_notification, NULL},
    {"RetrieveNotificationsList", &sgp32_retrieve_notifications_list_request_type, PARTY_IPA,
     isdr_retrieve_notifications_list, NULL},
    {"RemoveNotificationFromList", &sgp22_notification_sent_request_type, PARTY_IPA,
     isdr_remove_notification_from_list, NULL},
    {"LoadEuiccPackage", &sgp32_euicc_package_request_type, PARTY_EIM, isdr_load_euicc_package, NULL},
};

uint16_t isdr_answer(struct isdr_call *call, const struct der_type *type, const void *response)
{
    call->response = der_encode(type, &call->transaction.arena, response, &call->transaction.error);
    call->response_type = type;
    return call->response.data ? SW_OK : SW_TECHNICAL_PROBLEM;
}

uint16_t isdr_check_length(size_t len, struct error *error)
{
    if (len <= EUICC_MAX_REQUEST_LEN)
        return SW_OK;
    error_format(error, "offset %d: the request goes on beyond the card's limit", EUICC_MAX_REQUEST_LEN);
    return SW_NO_SPACE;
}

void isdr_report_refusal(const struct euicc *card, uint16_t sw, const struct error *error)
{
    trace_state(card->trace, PARTY_EUICC, sw == SW_TECHNICAL_PROBLEM ? "card-failure" : "es10-refused",
                "%04X: %s", sw, error->text);
}

static uint16_t find_function(struct bytes request, const struct function **function, struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(request);
    uint32_t tag = 0;
    if (!tlv_read_tag(&reader, &tag, error))
        return SW_WRONG_DATA;
    for (*function = functions; *function < functions + ARRAY_LEN(functions); ++*function)
        if ((*function)->request->tag == tag)
            return SW_OK;
    error_format(error, "offset 0: the card has no function with tag %02X", tag);
    return SW_DATA_NOT_FOUND;
}

static void trace_message(const struct euicc *card, const struct function *function, enum party from,
                          struct bytes message, const struct der_type *type)
{
    trace_emit(card->trace, (struct trace_event){.from = from,
                                                 .to = from == PARTY_IPA ? PARTY_EUICC : PARTY_IPA,
                                                 .layer = TRACE_ES10,
                                                 .name = function->name,
                                                 .bytes = message,
                                                 .type = type});
}

static uint16_t decode_and_run(struct isdr_call *call, const struct function *function, struct bytes bytes)
{
    const struct euicc *card = call->transaction.card;
    /* A damaged command in a package ends the package there, not before (SGP.32 5.9.1). */
    struct der_report report = {.keep_damaged_items = true};
    const void *request = der_decode(function->request, &call->transaction.arena, bytes, &report);
    trace_message(card, function, PARTY_IPA, bytes, request ? function->request : NULL);
    if (!request) {
        call->transaction.error = report.error;
        const bool well_formed = report.fault == DER_MISSING_MEMBER || report.fault == DER_OUT_OF_BOUNDS;
        return well_formed && function->bad_input ? function->bad_input(call) : SW_WRONG_DATA;
    }
    for (const struct der_note *note = report.notes; note; note = note->next)
        trace_finding(card->trace, PARTY_EUICC, function->author, "irregular-encoding", "%s", note->text);
    return function->run(call, request);
}

uint16_t isdr_es10(struct euicc *card, struct bytes request, struct buf *response)
{
    struct isdr_call call = {0};
    const struct function *function = NULL;
    struct error *error = &call.transaction.error;
    euicc_begin(&call.transaction, card);
    uint16_t sw = isdr_check_length(request.len, error);
    if (sw == SW_OK)
        sw = find_function(request, &function, error);
    if (sw == SW_OK)
        sw = decode_and_run(&call, function, request);

    if (sw == SW_OK) {
        if (call.commit)
            euicc_commit(&call.transaction, card);
        trace_message(card, function, PARTY_EUICC, call.response, call.response_type);
        buf_add(response, call.response);
    } else {
        isdr_report_refusal(card, sw, error);
    }
    euicc_end(&call.transaction);
    return sw;
}

#include "lab/check/euicc/slot.h"

enum {
    P1_SELECT_BY_NAME = 0x04,
    P1_MORE_BLOCKS = 0x11,
    P1_LAST_BLOCK = 0x91,
    MAX_TRANSFERS = 1024,
};

#define FUNCTION(name, stem)                                                                                 \
    {                                                                                                        \
        name, &stem##_request_type, &stem##_response_type                                                    \
    }

static const struct {
    const char *name;
    const struct der_type *request;
    const struct der_type *response;
} functions[] = {
    [CALL_GET_EID] = FUNCTION("GetEID", sgp22_get_euicc_data),
    [CALL_INFO] = {"GetEUICCInfo2", &sgp22_get_euicc_info2_request_type, &sgp32_euicc_info2_type},
    [CALL_PROFILES] = {"GetProfilesInfo", &sgp22_profile_info_list_request_type,
                       &sgp32_profile_info_list_response_type},
    [CALL_RAT] = FUNCTION("GetRAT", sgp22_get_rat),
    [CALL_ADDRESSES] = FUNCTION("GetEuiccConfiguredAddresses", sgp22_euicc_configured_addresses),
    [CALL_RETRIEVE] = FUNCTION("RetrieveNotificationsList", sgp32_retrieve_notifications_list),
    [CALL_LIST_NOTIFICATIONS] = FUNCTION("ListNotification", sgp22_list_notification),
    [CALL_CERTS] = FUNCTION("GetCerts", sgp32_get_certs),
    [CALL_EIMS] = FUNCTION("GetEimConfigurationData", sgp32_get_eim_configuration_data),
    [CALL_REMOVE] = FUNCTION("RemoveNotificationFromList", sgp22_notification_sent),
    [CALL_PACKAGE] = {"LoadEuiccPackage", &sgp32_euicc_package_request_type,
                      &sgp32_euicc_package_result_type},
    [CALL_ADD_INITIAL_EIM] = FUNCTION("AddInitialEim", sgp32_add_initial_eim),
    [CALL_ROLLBACK] = FUNCTION("ProfileRollback", sgp32_profile_rollback),
    [CALL_FALLBACK] = FUNCTION("ExecuteFallbackMechanism", sgp32_execute_fallback_mechanism),
    [CALL_RETURN] = FUNCTION("ReturnFromFallback", sgp32_return_from_fallback),
    [CALL_EMERGENCY] = FUNCTION("EnableEmergencyProfile", sgp32_enable_emergency_profile),
    [CALL_END_EMERGENCY] = FUNCTION("DisableEmergencyProfile", sgp32_disable_emergency_profile),
    [CALL_CONFIGURE_IMMEDIATE] =
        FUNCTION("ConfigureImmediateProfileEnabling", sgp32_configure_immediate_profile_enabling),
    [CALL_IMMEDIATE_ENABLE] = FUNCTION("ImmediateEnable", sgp32_immediate_enable),
    [CALL_MEMORY_RESET] = FUNCTION("EuiccMemoryReset", sgp32_euicc_memory_reset),
    [CALL_CONNECTIVITY] = FUNCTION("GetConnectivityParameters", sgp32_get_connectivity_parameters),
    [CALL_SET_ADDRESS] = FUNCTION("SetDefaultDpAddress", sgp32_set_default_dp_address),
    [CALL_ACTIVATE_IPAE] = FUNCTION("IpaeActivation", sgp32_ipae_activation),
    [CALL_CHALLENGE] = FUNCTION("GetEUICCChallenge", sgp22_get_euicc_challenge),
    [CALL_AUTHENTICATE] = {"AuthenticateServer", &sgp22_authenticate_server_request_type,
                           &sgp32_authenticate_server_response_type},
    [CALL_PREPARE] = FUNCTION("PrepareDownload", sgp22_prepare_download),
    [CALL_LOAD_PROFILE] = {"LoadBoundProfilePackage", NULL, &sgp32_profile_installation_result_type},
};

/* APDUs */

static void trace_message(struct check *check, enum trace_layer layer, bool to_card, const char *name,
                          struct bytes message, const struct der_type *type)
{
    const enum party terminal = layer == TRACE_APDU ? PARTY_MODEM : PARTY_IPA;
    trace_emit(&card_bench_of(check)->trace, (struct trace_event){.from = to_card ? terminal : PARTY_EUICC,
                                                                  .to = to_card ? PARTY_EUICC : terminal,
                                                                  .layer = layer,
                                                                  .name = name,
                                                                  .bytes = message,
                                                                  .type = type});
}

static _Noreturn void report_silence(struct check *check, const char *what)
{
    struct card_target *target = card_bench_of(check)->target;
    if (target->command || (target->reader && !pcsc_check(target->reader, &target->trouble)))
        check_abort(check, "no answer to %s: %s", what, target->trouble.text);
    check_fail(check, what, "an answer", "none");
}

static struct bytes keep(struct check *check, struct buf *buf)
{
    const struct bytes copy = arena_copy(check_arena(check), buf_bytes(buf));
    buf_free(buf);
    return copy;
}

struct apdu_response slot_transmit(struct check *check, struct apdu command)
{
    struct card_bench *bench = card_bench_of(check);
    const char *name = apdu_instruction_name(command.ins);
    struct buf buf = {0};
    apdu_build_t0(&buf, &command);
    const struct bytes sent = keep(check, &buf);
    trace_message(check, TRACE_APDU, true, name, sent, NULL);
    const bool answered = bench->link.transmit(bench->link.card, sent, &buf);
    const struct bytes received = keep(check, &buf);
    if (!answered)
        report_silence(check, name);
    struct apdu_response response;
    CHECK_THAT(check, apdu_split_response(received, &response, NULL), name, "a status word", "%zu bytes",
               received.len);
    trace_message(check, TRACE_APDU, false, name, received, NULL);
    if (apdu_sw_is(response.sw, SW_PROACTIVE_PENDING))
        bench->announced = apdu_sw_len(response.sw);
    return response;
}

struct apdu_response slot_exchange(struct check *check, struct apdu command)
{
    struct bytes *parts = ARENA_ARRAY(check_arena(check), struct bytes, MAX_TRANSFERS);
    struct apdu_response response = {0};
    size_t count = 0;
    while (count < MAX_TRANSFERS) {
        response = slot_transmit(check, command);
        parts[count++] = response.data;
        if (apdu_sw_is(response.sw, SW_DATA_READY))
            command = (struct apdu){.cla = apdu_class_on_channel(CLA_ISO, apdu_channel(command.cla)),
                                    .ins = INS_GET_RESPONSE};
        else if (!apdu_sw_is(response.sw, SW_WRONG_LE) || command.data.len)
            break;
        command.le = apdu_sw_len(response.sw);
    }
    struct buf data = {0};
    for (size_t i = 0; i < count; i++)
        buf_add(&data, parts[i]);
    response.data = keep(check, &data);
    return response;
}

/* Starting */

void slot_reset(struct check *check)
{
    struct card_bench *bench = card_bench_of(check);
    struct buf buf = {0};
    bench->link.power_off(bench->link.card);
    const bool answered = bench->link.reset(bench->link.card, &buf);
    const struct bytes atr = keep(check, &buf);
    if (!answered)
        report_silence(check, "the reset");
    trace_message(check, TRACE_APDU, false, "ATR", atr, NULL);
    bench->channel = 0;
    bench->announced = 0;
}

/* A card that offers none is spoken to on the basic channel. */
void slot_open_channel(struct check *check)
{
    const struct apdu_response answer =
        slot_exchange(check, (struct apdu){.ins = INS_MANAGE_CHANNEL, .le = 1});
    const bool opened = apdu_sw_ok(answer.sw) && answer.data.len == 1 && answer.data.data[0] < APDU_CHANNELS;
    card_bench_of(check)->channel = opened ? answer.data.data[0] : 0;
}

uint16_t slot_select(struct check *check)
{
    struct card_bench *bench = card_bench_of(check);
    const struct apdu_response answer =
        slot_exchange(check, (struct apdu){.cla = apdu_class_on_channel(CLA_ISO, bench->channel),
                                           .ins = INS_SELECT,
                                           .p1 = P1_SELECT_BY_NAME,
                                           .data = bench->target->isdr_aid,
                                           .le = APDU_SHORT_LE_MAX});
    bench->fci = answer.data;
    return answer.sw;
}

static bool declare_ipad(struct check *check, uint8_t channel)
{
    const struct apdu declaration = {
        .cla = apdu_class_on_channel(CLA_PROPRIETARY, channel),
        .ins = INS_TERMINAL_CAPABILITY,
        .data = BYTES(CAPABILITY_TEMPLATE, 3, CAPABILITY_SGP32, 1, CAPABILITY_SGP32_IPAD),
    };
    return apdu_sw_ok(slot_exchange(check, declaration).sw);
}

void slot_restart(struct check *check)
{
    const struct card_bench *bench = card_bench_of(check);
    slot_reset(check);
    /* Some cards take the declaration only once a logical channel is open, and some only on that channel. */
    const bool declared = declare_ipad(check, 0);
    slot_open_channel(check);
    if (!declared && !declare_ipad(check, 0))
        declare_ipad(check, bench->channel);
    /* It starts the applets of the enabled profile, which may write to it. */
    if (bench->may_change) {
        slot_send_terminal_profile(check);
        const struct toolkit_pdu *refresh = slot_await_refresh(check);
        if (refresh)
            slot_respond(check, refresh, TOOLKIT_RESULT_OK);
    }
    const uint16_t sw = slot_select(check);
    CHECK_THAT(check, apdu_sw_ok(sw), "the status of SELECT for the ISD-R", "9000", "%04X", sw);
}

/* ES10 */

static void note_change(struct check *check, enum slot_function function)
{
    struct card_bench *bench = card_bench_of(check);
    if (!bench->may_change)
        check_abort(check, "the case would change the card without having said so");
    bench->changed = true;
    bench->fallback_tried = bench->fallback_tried || function == CALL_FALLBACK;
}

struct apdu slot_block(struct check *check, struct bytes data, uint8_t number, bool last)
{
    return (struct apdu){.cla = apdu_class_on_channel(CLA_PROPRIETARY, card_bench_of(check)->channel),
                         .ins = INS_STORE_DATA,
                         .p1 = last ? P1_LAST_BLOCK : P1_MORE_BLOCKS,
                         .p2 = number,
                         .data = data};
}

struct apdu_response slot_try(struct check *check, enum slot_function function, struct bytes request)
{
    /* The lab's own card traces its side itself. */
    const bool traced = card_is_outside(card_bench_of(check)->target);
    const char *name = functions[function].name;
    if (function > CALL_EIMS)
        note_change(check, function);
    if (traced)
        trace_message(check, TRACE_ES10, true, name, request, functions[function].request);
    struct apdu_response answer = {BYTES_EMPTY, SW_OK};
    for (uint8_t number = 0; request.len && apdu_sw_ok(answer.sw); number++) {
        const struct bytes block = bytes_slice(request, 0, SLOT_BLOCK_LEN);
        request = bytes_from(request, SLOT_BLOCK_LEN);
        answer = slot_exchange(check, slot_block(check, block, number, request.len == 0));
    }
    if (traced && answer.data.len)
        trace_message(check, TRACE_ES10, false, name, answer.data, functions[function].response);
    return answer;
}

json_t *slot_call_bytes(struct check *check, enum slot_function function, struct bytes request,
                        struct bytes *response)
{
    const char *what = arena_printf(check_arena(check), "the answer to %s", functions[function].name);
    check_show(check, functions[function].request, request);
    const struct apdu_response answer = slot_try(check, function, request);
    CHECK_THAT(check, apdu_sw_ok(answer.sw), what, functions[function].response->name, "status %04X (%s)",
               answer.sw, apdu_sw_name(answer.sw));
    if (response)
        *response = answer.data;
    return check_decode(check, what, functions[function].response, answer.data);
}

json_t *slot_call(struct check *check, enum slot_function function, const char *request, ...)
{
    struct buf buf = {0};
    va_list args;
    va_start(args, request);
    buf_vprintf(&buf, request, args);
    va_end(args);
    const char *text = arena_text(check_arena(check), keep(check, &buf));
    return slot_call_bytes(check, function, check_encode(check, functions[function].request, "%s", text),
                           NULL);
}

bool slot_is_open(struct check *check)
{
    const struct bytes request = check_encode(check, functions[CALL_GET_EID].request, "{'tagList': '5A'}");
    return apdu_sw_ok(slot_try(check, CALL_GET_EID, request).sw);
}

json_t *slot_switch(struct check *check, enum slot_function function, const char *code)
{
    json_t *answer = slot_call(check, function, "{'refreshFlag': false}");
    const json_t *result = json_object_get(answer, functions[function].response->fields[0].name);
    check_expect(check, arena_printf(check_arena(check), "the result of %s", functions[function].name),
                 result, "'%s'", code);
    if (check_matches(check, result, "'ok'"))
        slot_restart(check);
    return answer;
}

void slot_prepare_switch(struct check *check, enum slot_function function)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    slot_switch(check, function, "ok");
    check_set_stage(check, stage);
}

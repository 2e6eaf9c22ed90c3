/* U095 to U099: which IPA is in charge, and how the card tells. */
#include "lab/check/euicc/cases.h"

enum {
    TAG_FCI = 0x6F,
    TAG_PROPRIETARY = 0xA5,
    MAX_TURNS = 400,
};

static void closed_until_declared(struct check *check)
{
    static const enum slot_function functions[] = {CALL_PROFILES, CALL_EIMS};
    const struct bytes requests[] = {
        check_encode(check, &sgp22_profile_info_list_request_type, "{}"),
        check_encode(check, &sgp32_get_eim_configuration_data_request_type, "{}")};
    /* The survey has declared an IPAd; the reset must undo that. */
    slot_reset(check);
    slot_open_channel(check);
    uint16_t sw = slot_select(check);
    const bool selected = apdu_sw_ok(sw);
    for (size_t i = 0; selected && i < ARRAY_LEN(functions); i++) {
        sw = slot_try(check, functions[i], requests[i]).sw;
        CHECK_THAT(check, !apdu_sw_ok(sw), "ES10 without an IPAd", "an error, such as 6985", "%04X", sw);
    }
    check_note(check, "the card refuses %s with %04X", selected ? "STORE DATA" : "SELECT", sw);
    slot_restart(check);
    CHECK_THAT(check, slot_is_open(check), "ES10 once an IPAd is declared", "open", "closed");
}

/* The bits of E1, which cards put at different depths. */
static const json_t *configuration(struct check *check)
{
    const struct der_type *type = &sgp32_isdr_proprietary_application_template_io_t_type;
    const struct bytes answer = card_bench_of(check)->fci;
    const struct bytes fci = tlv_find(answer, TAG_FCI);
    const struct bytes places[] = {fci, tlv_find(fci, TAG_PROPRIETARY), answer};
    for (size_t i = 0; i < ARRAY_LEN(places); i++) {
        struct tlv_reader reader = tlv_reader_of(places[i]);
        struct tlv tlv;
        while (reader.rest.len && tlv_read(&reader, &tlv, NULL))
            if (tlv.tag == type->tag)
                return json_object_get(check_decode(check, "the template E1", type, tlv.whole),
                                       "euiccConfiguration");
    }
    check_show(check, NULL, answer);
    check_fail(check, "the answer to SELECT", "a template E1", "none");
}

static bool has_bit(struct check *check, const char *bit)
{
    return check_matches(check, configuration(check), "{'contains': '%s'}", bit);
}

static void expect_enabled_bit(struct check *check)
{
    const bool enabled = stock_find(check, stock_list(check), IS_ENABLED) != NULL;
    CHECK_THAT(check, has_bit(check, "enabledProfile") == enabled, "enabledProfile in E1",
               enabled ? "set, as a profile is enabled" : "clear, as no profile is enabled", "%s",
               enabled ? "clear" : "set");
}

static void select_template(struct check *check)
{
    expect_enabled_bit(check);
    check_note(check, "the card says that it has %s IPAe", has_bit(check, "ipaeSupported") ? "an" : "no");
    if (!card_bench_of(check)->may_change)
        return;
    if (has_bit(check, "enabledProfile"))
        stock_disable_all(check);
    else
        stock_enabled(check, STOCK_PLAIN);
    slot_restart(check);
    expect_enabled_bit(check);
}

static bool has_ipae(struct check *check)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const bool has = has_bit(check, "ipaeSupported");
    check_set_stage(check, stage);
    return has;
}

static void activation(struct check *check)
{
    const bool has = has_ipae(check);
    if (has)
        card_require_expendable(check, "activates the IPAe, which some cards may keep active");
    check_expect(check, has ? "the answer of a card with an IPAe" : "the answer of a card without an IPAe",
                 slot_call(check, CALL_ACTIVATE_IPAE, "{'ipaeOption': ['activateIpae']}"),
                 "{'ipaeActivationResult': '%s'}", has ? "ok" : "notSupported");
    CHECK_THAT(check, slot_is_open(check) != has, "ES10 afterwards", has ? "closed" : "open", "%s",
               has ? "open" : "closed");
}

/* The test network 001-01, area 1, cell 1. */
static const uint8_t location[] = {0x00, 0xF1, 0x10, 0, 1, 0, 1};

static bool starts_timer(const struct toolkit_pdu *command)
{
    return command->details.type == TOOLKIT_TIMER_MANAGEMENT &&
           command->details.qualifier == TOOLKIT_TIMER_START;
}

static void answer_command(struct check *check, const struct toolkit_pdu *command)
{
    const bool asks = command->details.type == TOOLKIT_PROVIDE_LOCAL_INFORMATION;
    if (asks && command->details.qualifier != TOOLKIT_LOCAL_LOCATION) {
        slot_respond(check, command, TOOLKIT_RESULT_BEYOND_CAPABILITIES);
        return;
    }
    struct buf response = {0};
    toolkit_begin_response(&response, command->details,
                           (struct toolkit_outcome){.result = TOOLKIT_RESULT_OK});
    if (asks)
        toolkit_put(&response, TOOLKIT_TAG_LOCATION, BYTES_OF(location));
    if (starts_timer(command))
        toolkit_put(&response, TOOLKIT_TAG_TIMER_ID, toolkit_find(command, TOOLKIT_TAG_TIMER_ID));
    slot_send_toolkit(check, INS_TERMINAL_RESPONSE, &response);
}

static void report_service(struct check *check)
{
    struct buf event = {0};
    const size_t start = toolkit_begin_event(&event, TOOLKIT_EVENT_LOCATION_STATUS, TOOLKIT_DEVICE_TERMINAL);
    toolkit_put_u8(&event, TOOLKIT_TAG_LOCATION_STATUS, TOOLKIT_SERVICE_NORMAL);
    toolkit_put(&event, TOOLKIT_TAG_LOCATION, BYTES_OF(location));
    toolkit_end(&event, start);
    slot_send_toolkit(check, INS_ENVELOPE, &event);
}

static void expire(struct check *check, const struct toolkit_pdu *timer)
{
    struct buf envelope = {0};
    const size_t start = toolkit_begin_envelope(&envelope, TOOLKIT_TIMER_EXPIRATION, TOOLKIT_DEVICE_TERMINAL);
    toolkit_put(&envelope, TOOLKIT_TAG_TIMER_ID, toolkit_find(timer, TOOLKIT_TAG_TIMER_ID));
    toolkit_put(&envelope, TOOLKIT_TAG_TIMER_VALUE, toolkit_find(timer, TOOLKIT_TAG_TIMER_VALUE));
    toolkit_end(&envelope, start);
    slot_send_toolkit(check, INS_ENVELOPE, &envelope);
}

/* Gives an IPAe whatever may wake it: service at first, then its timer running out at once, or else STATUS.
 */
static bool opens_a_channel(struct check *check)
{
    const struct toolkit_pdu *timer = NULL;
    bool served = false;
    for (size_t turn = 0; turn < MAX_TURNS; turn++) {
        const struct toolkit_pdu *command = slot_fetch(check);
        if (command && command->details.type == TOOLKIT_OPEN_CHANNEL)
            return true;
        if (command) {
            answer_command(check, command);
            timer = starts_timer(command) ? command : timer;
        } else if (!served) {
            report_service(check);
            served = true;
        } else if (timer) {
            expire(check, timer);
            timer = NULL;
        } else {
            slot_send_status(check);
        }
    }
    return false;
}

static void ipae_polls(struct check *check)
{
    if (!has_ipae(check))
        check_skip(check, "the card has no IPAe");
    stock_enabled(check, STOCK_PLAIN);
    const char *reachable =
        arena_printf(check_arena(check),
                     ", 'eimFqdn': '" GUEST "', 'eimSupportedProtocol': ['eimRetrieveHttps'],"
                     " 'trustedPublicKeyDataTls': {'trustedCertificateTls': '%s'}",
                     text_hex(check_arena(check),
                              certs_pki_certificate(card_bench_of(check)->target->keys.pki, CERTS_CI)));
    check_set_stage(check, CHECK_PREPARING);
    pkg_ecos(check, "[" ADDED("ok") "]", ADD_EIM,
             signer_configuration(check, signer_new(check, GUEST), reachable));
    check_set_stage(check, CHECK_WEAK);
    slot_reset(check);
    slot_send_terminal_profile(check);
    CHECK_THAT(check, opens_a_channel(check), "the IPAe", "OPEN CHANNEL",
               "none, after service, its timers and STATUS");
}

static void iot_information(struct check *check)
{
    const json_t *info = slot_call(check, CALL_INFO, "{}");
    check_expect(check, "EUICCInfo2", info,
                 "{'ipaMode': {'anyOf': ['ipad', 'ipae']}, 'iotSpecificInfo': {}}");
    check_set_stage(check, CHECK_WEAK);
    check_expect(check, "EUICCInfo2 as an IPAd reads it", info, "{'ipaMode': 'ipad'}");
}

const struct check_case card_mode_cases[] = {
    {"U095", "ES10 before an IPAd is declared",
     "After each reset it is refused until TERMINAL CAPABILITY declares one.", "SGP.32 3.8", CHECK_FIRM, NULL,
     0, closed_until_declared, "opens ES10 to any device",
     FAULTS("{'fault': 'euicc-assumes-ipad', 'times': 1000}")},
    {"U096", "The answer to SELECT",
     "Its template E1 tells whether there is an IPAe, and whether a profile is enabled.", "SGP.32 3.8",
     CHECK_FIRM, NULL, 0, select_template, "says that a profile is enabled while it lists none",
     FAULTS(ANSWERS("GetProfilesInfo", "'set': {'profileInfoListOk[*].profileState': 'disabled'}"))},
    {"U097", "IpaeActivation",
     "A card with an IPAe answers ok and closes ES10; any other answers notSupported.", "SGP.32 3.8",
     CHECK_WEAK, "asks for the IPAe; if expendable, activates it until the next reset", 0, activation,
     "answers ok and leaves ES10 open", FAULTS(SWALLOWS("IpaeActivation", "{'ipaeActivationResult': 'ok'}"))},
    {"U098", "No IPAd is declared", "A card with an IPAe starts it, and it opens a channel to poll.",
     "SGP.32 3.8", CHECK_WEAK, ADDS_EIMS ", and lets the IPAe start without a network", 0, ipae_polls,
     "has an IPAe that finds no eIM to poll",
     FAULTS(ANSWERS("GetEimConfigurationData", "'set': {'eimConfigurationDataList': []}"))},
    {"U099", "EUICCInfo2", "It has ipaMode, which names the IPAd here, and iotSpecificInfo.", "SGP.32 5.9.2",
     CHECK_FIRM, NULL, 0, iot_information, "gives the EUICCInfo2 of SGP.22",
     FAULTS(ANSWERS("GetEUICCInfo2", "'remove': ['ipaMode', 'iotSpecificInfo']"))},
    {0},
};

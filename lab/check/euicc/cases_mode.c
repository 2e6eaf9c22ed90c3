/* U095 to U099: which IPA is in charge, and how the card tells. */
#include "lab/check/euicc/cases.h"

enum {
    TAG_FCI = 0x6F,
    TAG_PROPRIETARY = 0xA5,

    /* TS 102 223 */
    TIMER_MANAGEMENT = 0x27,
    PROVIDE_LOCAL_INFORMATION = 0x26,
    OPEN_CHANNEL = 0x40,
    TAG_TIMER = 0x24,
    TAG_TIMER_VALUE = 0x25,
    TIMER_START = 0,
    TIMER_VALUE_LEN = 3,
    BEYOND_CAPABILITIES = 0x30,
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

static void send_envelope(struct check *check, struct bytes envelope)
{
    slot_exchange(check, (struct apdu){.cla = CLA_PROPRIETARY, .ins = INS_ENVELOPE, .data = envelope});
}

struct started_timer {
    struct bytes id; /* absent if none runs */
    struct bytes value;
};

static void answer_command(struct check *check, struct slot_command command, struct started_timer *timer)
{
    const struct started_timer named = {slot_object(command.objects, TAG_TIMER),
                                        slot_object(command.objects, TAG_TIMER_VALUE)};
    const bool starts = command.type == TIMER_MANAGEMENT && command.qualifier == TIMER_START &&
                        named.id.len == 1 && named.value.len == TIMER_VALUE_LEN;
    if (starts) {
        *timer = named;
        slot_respond(check, command, BYTES(0), BYTES(0xA4, 1, named.id.data[0]));
    } else if (command.type == PROVIDE_LOCAL_INFORMATION && command.qualifier == 0) {
        /* The test network 001-01, area 1, cell 1. */
        slot_respond(check, command, BYTES(0), BYTES(0x93, 7, 0x00, 0xF1, 0x10, 0, 1, 0, 1));
    } else {
        const bool wants_data = command.type == PROVIDE_LOCAL_INFORMATION || command.type == TIMER_MANAGEMENT;
        slot_respond(check, command, BYTES(wants_data ? BEYOND_CAPABILITIES : 0), BYTES_NONE);
    }
}

/* Whatever may wake an IPAe: service at first, then its timer running out at once, or else STATUS. */
static void wake(struct check *check, struct started_timer *timer, bool first)
{
    if (first) {
        send_envelope(check, BYTES(0xD6, 19, 0x99, 1, 0x03, 0x82, 2, 0x82, 0x81, 0x9B, 1, 0, 0x93, 7, 0x00,
                                   0xF1, 0x10, 0, 1, 0, 1));
    } else if (timer->id.data) {
        const uint8_t *value = timer->value.data;
        send_envelope(check, BYTES(0xD7, 12, 0x82, 2, 0x82, 0x81, 0xA4, 1, timer->id.data[0], 0xA5, 3,
                                   value[0], value[1], value[2]));
        timer->id = BYTES_NONE;
    } else {
        slot_send_status(check);
    }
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
    struct started_timer timer = {0};
    for (size_t turn = 0, wakings = 0; turn < MAX_TURNS; turn++) {
        const struct slot_command command = slot_fetch(check);
        if (command.type == OPEN_CHANNEL)
            return;
        if (command.objects.data)
            answer_command(check, command, &timer);
        else
            wake(check, &timer, wakings++ == 0);
    }
    check_fail(check, "the IPAe", "OPEN CHANNEL", "none, after service, its timers and STATUS");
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
     0, closed_until_declared, "opens ES10 to any device", NULL},
    {"U096", "The answer to SELECT",
     "Its template E1 tells whether there is an IPAe, and whether a profile is enabled.", "SGP.32 3.8",
     CHECK_FIRM, NULL, 0, select_template, "says that a profile is enabled when none is",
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

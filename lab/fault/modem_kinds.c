/* What goes wrong in the modem, and in an IPAd's way to the card. All strike in the modem's hook. */
#include <string.h>

#include "lab/input/validate.h"
#include "lab/world/device.h"

static const struct text_name event_names[] = {
    {TOOLKIT_EVENT_DATA_AVAILABLE, "data-available"},
    {TOOLKIT_EVENT_CHANNEL_STATUS, "channel-status"},
    {TOOLKIT_EVENT_LOCATION_STATUS, "location-status"},
    {0, NULL},
};

/* As faults_strike, for the settings whose `key` is absent or is that text. */
static const json_t *strike_for(const struct faults *faults, const char *name, const char *key,
                                const char *text)
{
    for (struct fault_setting *setting = NULL; (setting = faults_next(faults, name, setting));) {
        const char *only = document_string(setting->parameters, key);
        if ((!only || (text && strcmp(only, text) == 0)) && faults_offer(faults, setting))
            return setting->parameters;
    }
    return NULL;
}

static void leave_out_bip(struct buf *profile)
{
    static const enum toolkit_facility facilities[] = {
        TOOLKIT_CAN_OPEN_CHANNEL,         TOOLKIT_CAN_CLOSE_CHANNEL,
        TOOLKIT_CAN_RECEIVE_DATA,         TOOLKIT_CAN_SEND_DATA,
        TOOLKIT_CAN_GET_CHANNEL_STATUS,   TOOLKIT_CAN_TCP_CLIENT,
        TOOLKIT_CAN_UDP_CLIENT,           TOOLKIT_CAN_TCP_SERVER,
        TOOLKIT_CAN_EVENT_DATA_AVAILABLE, TOOLKIT_CAN_EVENT_CHANNEL_STATUS,
        TOOLKIT_CAN_DNS_SERVER_REQUEST,
    };
    for (size_t i = 0; i < ARRAY_LEN(facilities); i++)
        if (toolkit_profile_has(buf_bytes(profile), facilities[i]))
            profile->data[(facilities[i] >> 8) - 1] ^= (uint8_t)facilities[i];
}

static void leave_out_ipad(const struct faults *faults, struct buf *capability)
{
    const struct bytes objects = tlv_find(buf_bytes(capability), CAPABILITY_TEMPLATE);
    if (!tlv_find(objects, CAPABILITY_SGP32).data ||
        !faults_strike(faults, "modem-omits-ipa-capability", NULL))
        return;
    struct buf kept = {0};
    struct tlv_reader reader = tlv_reader_of(objects);
    for (struct tlv object; reader.rest.len && tlv_read(&reader, &object, NULL);)
        if (object.tag != CAPABILITY_SGP32)
            buf_add(&kept, object.whole);
    tlv_wrap(&kept, 0, CAPABILITY_TEMPLATE);
    buf_free(capability);
    *capability = kept;
}

static void at_introduction(const struct faults *faults, struct bip_draft *draft)
{
    if (draft->ins == INS_TERMINAL_CAPABILITY)
        leave_out_ipad(faults, draft->data);
    else if (faults_next(faults, "modem-without-bip", NULL))
        leave_out_bip(draft->data);
}

static void at_host_apdu(const struct faults *faults, struct bip_draft *draft)
{
    if (!bip_status(faults->device->modem).imsi.text[0] && faults_strike(faults, "modem-needs-profile", NULL))
        draft->omitted = true;
    else if (draft->ins == INS_TERMINAL_CAPABILITY && faults_strike(faults, "ipa-declares-too-early", NULL))
        draft->sw = SW_OK;
}

/* With nothing announced, there is nothing to collect. */
static void at_status_word(const struct faults *faults, struct bip_draft *draft)
{
    if (draft->sw == SW_DATA_READY && faults_strike(faults, "ipa-misreads-length-00", NULL))
        draft->sw = SW_OK;
}

static bool dials_without_apn(const struct toolkit_pdu *command)
{
    return command->details.type == TOOLKIT_OPEN_CHANNEL &&
           toolkit_find(command, TOOLKIT_TAG_BEARER_DESCRIPTION).data &&
           !toolkit_find(command, TOOLKIT_TAG_NETWORK_ACCESS_NAME).len;
}

static void at_command(const struct faults *faults, struct bip_draft *draft)
{
    const uint8_t type = draft->pdu->details.type;
    const json_t *fault =
        strike_for(faults, "refused-command", "command", text_name_of(toolkit_command_names, type));
    struct arena arena = {0};
    const struct bytes result = validated_hex(&arena, fault, "result");
    if (result.len)
        draft->refusal = (struct toolkit_outcome){result.data[0], result.len > 1 ? result.data[1] : 0};
    else if (type >= TOOLKIT_OPEN_CHANNEL && type <= TOOLKIT_GET_CHANNEL_STATUS &&
             faults_next(faults, "modem-without-bip", NULL))
        draft->refusal.result = TOOLKIT_RESULT_BEYOND_CAPABILITIES;
    else if (dials_without_apn(draft->pdu) && faults_strike(faults, "modem-needs-apn", NULL))
        draft->refusal.result = TOOLKIT_RESULT_NETWORK_UNABLE;
    arena_free(&arena);
}

static void at_buffer(const struct faults *faults, struct bip_draft *draft)
{
    const struct fault_setting *setting = faults_strike(faults, "tiny-buffer", NULL);
    const int64_t size = setting ? validated_integer(setting->parameters, "size", 0) : draft->buffer_size;
    if (size < draft->buffer_size)
        draft->buffer_size = (uint16_t)size;
}

static void at_envelope(const struct faults *faults, struct bip_draft *draft)
{
    const char *event =
        draft->pdu->kind == TOOLKIT_TIMER_EXPIRATION ? "timer" : text_name_of(event_names, draft->pdu->event);
    draft->omitted = strike_for(faults, "missing-event", "event", event) != NULL;
    if (!draft->omitted)
        draft->delay = validated_duration(strike_for(faults, "late-event", "event", event), "delay", 0);
}

static void at_registration(const struct faults *faults, struct bip_draft *draft)
{
    draft->omitted = faults_next(faults, "no-service", NULL) != NULL;
}

static void at_reset(const struct faults *faults, struct bip_draft *draft)
{
    draft->omitted = faults_strike(faults, "ipa-skips-reset", NULL) != NULL;
}

static void show(void *faults, struct bip_draft *draft)
{
    static void (*const steps[])(const struct faults *faults, struct bip_draft *draft) = {
        [BIP_STEP_INTRODUCTION] = at_introduction,
        [BIP_STEP_HOST_APDU] = at_host_apdu,
        [BIP_STEP_STATUS_WORD] = at_status_word,
        [BIP_STEP_COMMAND] = at_command,
        [BIP_STEP_BUFFER] = at_buffer,
        [BIP_STEP_ENVELOPE] = at_envelope,
        [BIP_STEP_REGISTRATION] = at_registration,
        [BIP_STEP_RESET] = at_reset,
    };
    steps[draft->step](faults, draft);
}

static bool connect_modem(struct faults *faults, struct error *error)
{
    if (!faults->device)
        return error_set(error, "it acts between a modem and its card, and there is no modem here");
    bip_set_hook(faults->device->modem,
                 faults->settings ? (struct bip_hook){show, faults} : (struct bip_hook){0});
    return true;
}

static bool check_result(const json_t *fault, struct error *error)
{
    struct arena arena = {0};
    const struct bytes result = validated_hex(&arena, fault, "result");
    const bool ok = (result.len == 1 || result.len == 2) &&
                    !toolkit_performed((struct toolkit_outcome){.result = result.data[0]});
    arena_free(&arena);
    return ok ||
           error_set(error, "\"result\": expected a failure, from 10 up, and perhaps its cause: \"3A01\"");
}

#define EVENT                                                                                                \
    {                                                                                                        \
        "event", FAULT_TEXT, "only envelopes of this kind",                                                  \
            .choices = FAULT_CHOICES("data-available", "channel-status", "location-status", "timer")         \
    }
#define RESULT(initial)                                                                                      \
    {                                                                                                        \
        "result", FAULT_HEX, "the general result and its cause", .fallback = (initial)                       \
    }
#define IN_MODEM .changed = connect_modem

const struct fault_kind fault_modem_kinds[] = {
    {"no-service", SEAM_MODEM, "The modem finds no network", .lasting = true, IN_MODEM},
    {"refused-command", SEAM_MODEM, "The modem refuses a proactive command that it has offered",
     FAULT_PARAMETERS(
         {"command", FAULT_TEXT, "only this one",
          .choices = FAULT_CHOICES("REFRESH", "OPEN CHANNEL", "CLOSE CHANNEL", "SEND DATA", "RECEIVE DATA",
                                   "GET CHANNEL STATUS", "TIMER MANAGEMENT", "SET UP EVENT LIST",
                                   "PROVIDE LOCAL INFORMATION", "POLL INTERVAL", "POLLING OFF", "MORE TIME")},
         RESULT("'2000'")),
     .check = check_result, IN_MODEM},
    {"refused-refresh", SEAM_MODEM, "The modem refuses REFRESH, by default as busy with a call",
     FAULT_PARAMETERS(RESULT("'2002'")),
     .made_of = "[{'fault': 'refused-command', 'command': 'REFRESH', 'result': '$result'}]"},
    {"tiny-buffer", SEAM_MODEM, "OPEN CHANNEL is granted only a small buffer",
     FAULT_PARAMETERS({"size", FAULT_NUMBER, "in bytes", "64", .min = 1, .max = UINT16_MAX}), IN_MODEM},
    {"missing-event", SEAM_MODEM, "The card is not told of an event, or that a timer has run out",
     FAULT_PARAMETERS(EVENT), IN_MODEM},
    {"late-event", SEAM_MODEM, "The card is told late of an event, or that a timer has run out",
     FAULT_PARAMETERS(EVENT, {"delay", FAULT_DURATION, "by how much", .fallback = "'10s'"}), IN_MODEM},

    {"modem-without-bip", SEAM_MODEM,
     "The modem refuses all channel commands, and from the card's next start does not offer them",
     .lasting = true, IN_MODEM},
    {"modem-needs-apn", SEAM_MODEM,
     "The modem picks no APN by itself, and fails an OPEN CHANNEL that names none", IN_MODEM},
    {"modem-needs-profile", SEAM_MODEM, "The modem carries no APDU of the device while no profile is enabled",
     IN_MODEM},
    {"modem-omits-ipa-capability", SEAM_MODEM, "The modem's TERMINAL CAPABILITY does not declare the IPAd",
     IN_MODEM},
    {"ipa-declares-too-early", SEAM_IPA,
     "An IPAd is declared at the card's start only, and not again once it has a logical channel", IN_MODEM},
    {"ipa-omits-capability", SEAM_IPA, "An IPAd starts ES10 without having been declared to the card",
     .made_of = "[{'fault': 'modem-omits-ipa-capability'}, {'fault': 'ipa-declares-too-early'}]"},
    {"ipa-misreads-length-00", SEAM_IPA,
     "An IPAd takes status 6100 for no data, and so misses responses of 256 bytes and more", IN_MODEM},
    {"ipa-skips-reset", SEAM_IPA, "Where a profile switch calls for a reset, the device only selects afresh",
     IN_MODEM},
    {0},
};

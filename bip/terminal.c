/* The proactive commands that the modem takes, and how it treats one that is wrong (6.10). */
#include "bip/modem.h"

enum {
    MAX_LISTED = 8
};

/* The two lists end at the first zero. The first facility stands for the command itself. */
static const struct command {
    command_handler *handle; /* NULL if answering is all there is to do */
    enum toolkit_command type;
    bool to_channel;
    bool has_alpha; /* and icon, text attribute and frame, none of which a modem can show */
    enum toolkit_tag objects[MAX_LISTED];
    enum toolkit_facility facilities[MAX_LISTED];
} commands[] = {
    {.type = TOOLKIT_REFRESH,
     .handle = handle_refresh,
     .has_alpha = true,
     .objects = {TOOLKIT_TAG_FILE_LIST, TOOLKIT_TAG_AID, TOOLKIT_TAG_REFRESH_POLICY},
     .facilities = {TOOLKIT_CAN_REFRESH, TOOLKIT_CAN_REFRESH_POLICY}},
    {.type = TOOLKIT_MORE_TIME, .facilities = {TOOLKIT_CAN_MORE_TIME}},
    {.type = TOOLKIT_POLL_INTERVAL,
     .handle = handle_poll_interval,
     .objects = {TOOLKIT_TAG_DURATION},
     .facilities = {TOOLKIT_CAN_POLL_INTERVAL}},
    {.type = TOOLKIT_POLLING_OFF, .handle = handle_polling_off, .facilities = {TOOLKIT_CAN_POLLING_OFF}},
    {.type = TOOLKIT_SET_UP_EVENT_LIST,
     .handle = handle_set_up_event_list,
     .objects = {TOOLKIT_TAG_EVENT_LIST},
     .facilities = {TOOLKIT_CAN_SET_UP_EVENT_LIST}},
    {.type = TOOLKIT_PROVIDE_LOCAL_INFORMATION,
     .handle = handle_provide_local_information,
     .facilities = {TOOLKIT_CAN_LOCAL_INFORMATION, TOOLKIT_CAN_LOCAL_DATE_TIME, TOOLKIT_CAN_LOCAL_LANGUAGE,
                    TOOLKIT_CAN_LOCAL_ACCESS_TECHNOLOGY, TOOLKIT_CAN_LOCAL_IMEISV}},
    {.type = TOOLKIT_TIMER_MANAGEMENT,
     .handle = handle_timer_management,
     .objects = {TOOLKIT_TAG_TIMER_ID, TOOLKIT_TAG_TIMER_VALUE},
     .facilities = {TOOLKIT_CAN_TIMER_START_STOP, TOOLKIT_CAN_TIMER_READ}},
    {.type = TOOLKIT_OPEN_CHANNEL,
     .handle = handle_open_channel,
     .has_alpha = true,
     .objects = {TOOLKIT_TAG_BEARER_DESCRIPTION, TOOLKIT_TAG_BUFFER_SIZE, TOOLKIT_TAG_NETWORK_ACCESS_NAME,
                 TOOLKIT_TAG_OTHER_ADDRESS, TOOLKIT_TAG_TEXT, TOOLKIT_TAG_TRANSPORT_LEVEL},
     .facilities = {TOOLKIT_CAN_OPEN_CHANNEL, TOOLKIT_CAN_BEARER_GPRS, TOOLKIT_CAN_BEARER_E_UTRAN,
                    TOOLKIT_CAN_TCP_CLIENT, TOOLKIT_CAN_UDP_CLIENT, TOOLKIT_CAN_TCP_SERVER,
                    TOOLKIT_CAN_DNS_SERVER_REQUEST}},
    {.type = TOOLKIT_CLOSE_CHANNEL,
     .handle = handle_close_channel,
     .to_channel = true,
     .has_alpha = true,
     .facilities = {TOOLKIT_CAN_CLOSE_CHANNEL}},
    {.type = TOOLKIT_RECEIVE_DATA,
     .handle = handle_receive_data,
     .to_channel = true,
     .has_alpha = true,
     .objects = {TOOLKIT_TAG_CHANNEL_DATA_LENGTH},
     .facilities = {TOOLKIT_CAN_RECEIVE_DATA}},
    {.type = TOOLKIT_SEND_DATA,
     .handle = handle_send_data,
     .to_channel = true,
     .has_alpha = true,
     .objects = {TOOLKIT_TAG_CHANNEL_DATA},
     .facilities = {TOOLKIT_CAN_SEND_DATA}},
    {.type = TOOLKIT_GET_CHANNEL_STATUS,
     .handle = handle_get_channel_status,
     .facilities = {TOOLKIT_CAN_GET_CHANNEL_STATUS}},
};

static bool is_left_out(const struct bip_config *config, enum toolkit_facility facility)
{
    switch (facility) {
    case TOOLKIT_CAN_TIMER_START_STOP:
    case TOOLKIT_CAN_TIMER_READ:
    case TOOLKIT_CAN_TIMER_EXPIRATION:
        return config->no_timers;
    case TOOLKIT_CAN_TCP_SERVER:
        return !config->tcp_server;
    case TOOLKIT_CAN_DNS_SERVER_REQUEST:
        return config->no_dns_server_request;
    case TOOLKIT_CAN_REFRESH_PROFILE_STATE:
        return config->no_profile_state_refresh;
    default:
        return false;
    }
}

void terminal_claim(const struct bip_modem *modem, struct buf *profile, enum toolkit_facility facility)
{
    if (!is_left_out(&modem->config, facility))
        toolkit_profile_set(profile, facility);
}

void terminal_put_profile(const struct bip_modem *modem, struct buf *profile)
{
    toolkit_profile_set(profile, TOOLKIT_CAN_PROFILE_DOWNLOAD);
    toolkit_profile_set(profile, TOOLKIT_CAN_COMMAND_RESULT);
    toolkit_profile_set(profile, TOOLKIT_HAS_NO_DISPLAY);
    toolkit_profile_set(profile, TOOLKIT_HAS_NO_KEYPAD);
    for (size_t i = 0; i < ARRAY_LEN(commands); i++)
        for (size_t k = 0; k < MAX_LISTED && commands[i].facilities[k]; k++)
            terminal_claim(modem, profile, commands[i].facilities[k]);
    envelopes_claim_events(modem, profile);
    toolkit_profile_set_channels(profile, modem->config.channels);
    terminal_claim(modem, profile, TOOLKIT_CAN_REFRESH_PROFILE_STATE);
}

static const char *command_name(const struct bip_modem *modem)
{
    return toolkit_name(
        &(struct toolkit_pdu){.kind = TOOLKIT_PROACTIVE_COMMAND, .details = modem->reply.details});
}

void reply_set(struct bip_modem *modem, enum toolkit_result result, uint8_t cause)
{
    modem->reply.outcome = (struct toolkit_outcome){(uint8_t)result, cause};
}

static const char *finding_for(enum toolkit_result result)
{
    switch (result) {
    case TOOLKIT_RESULT_PARTLY_UNDERSTOOD:
        return "unexpected-object";
    case TOOLKIT_RESULT_BEYOND_CAPABILITIES:
    case TOOLKIT_RESULT_UNKNOWN_TYPE:
        return "unsupported-command";
    case TOOLKIT_RESULT_BIP_ERROR:
        return "channel-misuse";
    default:
        return "malformed-command";
    }
}

void reply_refuse(struct bip_modem *modem, enum toolkit_result result, uint8_t cause, const char *format, ...)
{
    reply_set(modem, result, cause);
    struct buf why = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&why, format, args);
    va_end(args);
    trace_finding(modem->config.trace, PARTY_MODEM, PARTY_EUICC, finding_for(result), "%s: %s",
                  command_name(modem), buf_text(&why));
    buf_free(&why);
}

void reply_bad_object(struct bip_modem *modem, const struct toolkit_pdu *command, enum toolkit_tag tag)
{
    const struct bytes value =
        tag == TOOLKIT_TAG_OTHER_ADDRESS ? toolkit_find_destination(command) : toolkit_find(command, tag);
    const char *name = text_name_of(toolkit_tag_names, tag);
    if (value.data)
        reply_refuse(modem, TOOLKIT_RESULT_DATA_NOT_UNDERSTOOD, 0, "offset %zu: the %s is not valid",
                     (size_t)(value.data - command->objects.origin), name);
    else
        reply_refuse(modem, TOOLKIT_RESULT_VALUES_MISSING, 0, "the %s is missing", name);
}

static bool is_expected(const struct command *command, uint32_t tag)
{
    if (tag == TOOLKIT_TAG_COMMAND_DETAILS || tag == TOOLKIT_TAG_DEVICES)
        return true;
    if (tag == TOOLKIT_TAG_ALPHA || tag == TOOLKIT_TAG_ICON || tag == TOOLKIT_TAG_TEXT_ATTRIBUTE ||
        tag == TOOLKIT_TAG_FRAME_ID)
        return command->has_alpha;
    for (size_t i = 0; i < MAX_LISTED && command->objects[i]; i++)
        if (command->objects[i] == tag)
            return true;
    return false;
}

/* 6.10.4, 6.10.5: an object that does not belong is skipped, unless it must be understood. */
static bool check_objects(struct bip_modem *modem, const struct command *command,
                          const struct toolkit_pdu *pdu)
{
    struct tlv_reader reader = pdu->objects;
    struct toolkit_object object;
    for (size_t at = tlv_offset(&reader); toolkit_read_object(&reader, &object, NULL);
         at = tlv_offset(&reader)) {
        if (is_expected(command, object.tag)) {
            if (object.tag == TOOLKIT_TAG_ICON)
                reply_set(modem, TOOLKIT_RESULT_NO_ICON, 0);
            continue;
        }
        reply_refuse(modem,
                     object.required ? TOOLKIT_RESULT_DATA_NOT_UNDERSTOOD : TOOLKIT_RESULT_PARTLY_UNDERSTOOD,
                     0, "offset %zu: tag %02X does not belong in this command", at, object.tag);
        if (object.required)
            return false;
    }
    return true;
}

static void run(struct bip_modem *modem, const struct toolkit_pdu *pdu)
{
    const struct command *command = commands;
    while (command < commands + ARRAY_LEN(commands) && command->type != pdu->details.type)
        command++;
    if (!text_name_of(toolkit_command_names, pdu->details.type))
        reply_refuse(modem, TOOLKIT_RESULT_UNKNOWN_TYPE, 0, "no command has type %02X", pdu->details.type);
    else if (command == commands + ARRAY_LEN(commands) || is_left_out(&modem->config, command->facilities[0]))
        reply_refuse(modem, TOOLKIT_RESULT_BEYOND_CAPABILITIES, 0, "the terminal profile does not offer it");
    else if (pdu->source != TOOLKIT_DEVICE_UICC ||
             (!command->to_channel && pdu->destination != TOOLKIT_DEVICE_TERMINAL))
        reply_bad_object(modem, pdu, TOOLKIT_TAG_DEVICES);
    else if (check_objects(modem, command, pdu) && command->handle)
        command->handle(modem, pdu);
}

/* `problem` is NULL if the PDU parsed. */
static void trace_pdu(const struct bip_modem *modem, enum party from, struct bytes bytes,
                      const struct toolkit_pdu *pdu, const char *problem)
{
    struct buf text = {0};
    if (!problem)
        toolkit_describe(&text, pdu);
    trace_emit(modem->config.trace,
               (struct trace_event){.from = from,
                                    .to = from == PARTY_MODEM ? PARTY_EUICC : PARTY_MODEM,
                                    .layer = TRACE_TOOLKIT,
                                    .name = toolkit_name(pdu),
                                    .text = problem ? problem : buf_text(&text),
                                    .bytes = bytes});
    buf_free(&text);
}

/* 6.10.6: what follows a complete command is ignored. */
static struct bytes without_padding(const struct bip_modem *modem, struct bytes fetched)
{
    struct tlv_reader reader = tlv_reader_of(fetched);
    struct tlv outer;
    if (!tlv_read(&reader, &outer, NULL) || outer.tag != TOOLKIT_PROACTIVE_COMMAND || !reader.rest.len)
        return fetched;
    trace_finding(modem->config.trace, PARTY_MODEM, PARTY_EUICC, "padded-command",
                  "offset %zu: %zu bytes follow the proactive command", outer.whole.len, reader.rest.len);
    return outer.whole;
}

static void take(struct bip_modem *modem, struct bytes bytes)
{
    struct toolkit_pdu pdu;
    struct error error;
    bool sound = toolkit_parse(bytes, &pdu, &error);
    if (pdu.kind != TOOLKIT_PROACTIVE_COMMAND) {
        sound = error_set(&error, "offset 0: a proactive command starts with D0");
        pdu = (struct toolkit_pdu){.kind = TOOLKIT_PROACTIVE_COMMAND,
                                   .refusal = TOOLKIT_RESULT_DATA_NOT_UNDERSTOOD};
    }
    if (trace_wants(modem->config.trace, TRACE_TOOLKIT))
        trace_pdu(modem, PARTY_EUICC, bytes, &pdu, sound ? NULL : error.text);
    buf_clear(&modem->reply.objects);
    modem->reply =
        (struct reply){.state = REPLY_READY, .details = pdu.details, .objects = modem->reply.objects};
    if (!sound) {
        reply_refuse(modem, pdu.refusal, 0, "%s", error.text);
        return;
    }
    modem->reply.outcome = modem_show(modem, (struct bip_draft){BIP_STEP_COMMAND, .pdu = &pdu}).refusal;
    if (modem->reply.outcome.result == TOOLKIT_RESULT_OK)
        run(modem, &pdu);
}

static void report_refusal(const struct bip_modem *modem, uint8_t ins, uint16_t sw)
{
    trace_finding(modem->config.trace, PARTY_MODEM, PARTY_EUICC, "toolkit-status",
                  "%s was answered with %04X (%s)", apdu_instruction_name(ins), sw, apdu_sw_name(sw));
}

void terminal_fetch(struct bip_modem *modem)
{
    const struct apdu fetch = {.cla = CLA_PROPRIETARY, .ins = INS_FETCH, .le = modem->driver.proactive_len};
    struct apdu_response response;
    if (!driver_exchange(&modem->driver, &fetch, &response))
        return;
    /* Only the terminal response may announce the next command. */
    modem->driver.proactive_len = 0;
    if (response.sw != SW_OK)
        report_refusal(modem, INS_FETCH, response.sw);
    if (!apdu_sw_ok(response.sw))
        return;
    /* A handler may make exchanges of its own, which reuse the driver's buffer. */
    struct bytes command = bytes_clone(without_padding(modem, response.data));
    take(modem, command);
    bytes_free(&command);
}

bool terminal_send(struct bip_modem *modem, enum apdu_instruction ins, struct bytes pdu, uint16_t *sw)
{
    struct toolkit_pdu parsed;
    if (trace_wants(modem->config.trace, TRACE_TOOLKIT) && toolkit_parse(pdu, &parsed, NULL))
        trace_pdu(modem, PARTY_MODEM, pdu, &parsed, NULL);
    const struct apdu apdu = {.cla = CLA_PROPRIETARY, .ins = (uint8_t)ins, .data = pdu};
    struct apdu_response response;
    if (!driver_exchange(&modem->driver, &apdu, &response))
        return false;
    *sw = response.sw;
    if (!apdu_sw_ok(*sw) && !(ins == INS_ENVELOPE && *sw == SW_TOOLKIT_BUSY))
        report_refusal(modem, apdu.ins, *sw);
    return true;
}

void terminal_respond(struct bip_modem *modem)
{
    struct reply *reply = &modem->reply;
    struct buf pdu = {0};
    toolkit_begin_response(&pdu, reply->details, reply->outcome);
    buf_add(&pdu, buf_bytes(&reply->objects));
    reply->state = REPLY_NONE;
    /* A STATUS sent meanwhile may have been answered with the 91xx of the command just served. */
    modem->driver.proactive_len = 0;
    uint16_t sw = 0;
    if (terminal_send(modem, INS_TERMINAL_RESPONSE, buf_bytes(&pdu), &sw) && reply->after)
        reply->after(modem);
    buf_free(&pdu);
}

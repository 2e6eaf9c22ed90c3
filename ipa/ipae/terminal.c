#include "ipa/ipae/terminal.h"

#include <stdio.h>
#include <string.h>

enum {
    LAST_COMMAND_NUMBER = 0xFE
};

void ipae_terminal_init(struct ipae_terminal *terminal, struct bytes profile, const struct trace *trace)
{
    *terminal = (struct ipae_terminal){.trace = trace};
    profile = bytes_slice(profile, 0, sizeof(terminal->profile));
    if (profile.len)
        memcpy(terminal->profile, profile.data, profile.len);
    terminal->imei_wanted = ipae_terminal_can(terminal, TOOLKIT_CAN_LOCAL_INFORMATION);
}

bool ipae_terminal_can(const struct ipae_terminal *terminal, enum toolkit_facility facility)
{
    return toolkit_profile_has(BYTES_OF(terminal->profile), facility);
}

bool ipae_terminal_suffices(const struct ipae_terminal *terminal, struct error *error)
{
    static const struct {
        enum toolkit_facility facility;
        const char *name;
    } needs[] = {
        {TOOLKIT_CAN_OPEN_CHANNEL, "OPEN CHANNEL"},
        {TOOLKIT_CAN_CLOSE_CHANNEL, "CLOSE CHANNEL"},
        {TOOLKIT_CAN_SEND_DATA, "SEND DATA"},
        {TOOLKIT_CAN_RECEIVE_DATA, "RECEIVE DATA"},
        {TOOLKIT_CAN_TCP_CLIENT, "TCP in client mode"},
        {TOOLKIT_CAN_SET_UP_EVENT_LIST, "SET UP EVENT LIST"},
        {TOOLKIT_CAN_EVENT_DATA_AVAILABLE, "the data available event"},
    };
    for (size_t i = 0; i < ARRAY_LEN(needs); i++)
        if (!ipae_terminal_can(terminal, needs[i].facility))
            return error_set(error, "the terminal profile does not offer %s", needs[i].name);
    return toolkit_profile_channels(BYTES_OF(terminal->profile)) > 0 ||
           error_set(error, "the terminal profile does not offer any channel");
}

size_t ipae_begin_command(struct ipae_terminal *terminal, struct buf *out, enum toolkit_command type,
                          uint8_t qualifier, uint8_t destination)
{
    terminal->number = (uint8_t)(terminal->number % LAST_COMMAND_NUMBER + 1);
    terminal->outstanding = (struct toolkit_details){terminal->number, (uint8_t)type, qualifier};
    return toolkit_begin_command(out, terminal->outstanding, destination);
}

static bool parse_reply(struct bytes response, struct toolkit_details awaited, struct toolkit_pdu *pdu,
                        struct error *error)
{
    if (!toolkit_parse(response, pdu, error))
        return false;
    if (pdu->kind != TOOLKIT_TERMINAL_RESPONSE)
        return error_set(error, "offset 0: a terminal response does not start with %02X", pdu->kind);
    /* 6.8.1: a terminal that could not read the command details refuses with number 00. */
    if (pdu->details.number == 0 && !toolkit_performed(pdu->outcome))
        return true;
    if (pdu->details.number != awaited.number || pdu->details.type != awaited.type)
        return error_set(error, "it is for command number %u of type %02X, not number %u of type %02X",
                         pdu->details.number, pdu->details.type, awaited.number, awaited.type);
    return true;
}

bool ipae_read_reply(struct ipae_terminal *terminal, struct bytes response, struct ipae_reply *reply)
{
    const struct toolkit_details awaited = terminal->outstanding;
    if (!awaited.type)
        return false;
    terminal->outstanding.type = 0;
    reply->command = awaited.type;
    reply->readable = parse_reply(response, awaited, &reply->pdu, &reply->error);
    reply->performed = reply->readable && toolkit_performed(reply->pdu.outcome);
    if (reply->performed)
        return true;
    const char *name = text_name_of(toolkit_command_names, awaited.type);
    if (reply->readable) {
        struct buf outcome = {0};
        toolkit_describe_outcome(&outcome, reply->pdu.outcome);
        error_format(&reply->error, "%s failed: %s", name, buf_text(&outcome));
        buf_free(&outcome);
    } else {
        error_prefix(&reply->error, "the response to %s is unreadable", name);
        trace_finding(terminal->trace, PARTY_IPA, PARTY_MODEM, "bad-terminal-response", "%s",
                      reply->error.text);
    }
    return true;
}

/* 6.4.16: one event that the terminal lacks would fail the whole list. */
static void put_event_list(const struct ipae_terminal *terminal, struct buf *out)
{
    uint8_t events[3];
    size_t count = 0;
    if (ipae_terminal_can(terminal, TOOLKIT_CAN_EVENT_LOCATION_STATUS))
        events[count++] = TOOLKIT_EVENT_LOCATION_STATUS;
    events[count++] = TOOLKIT_EVENT_DATA_AVAILABLE;
    if (ipae_terminal_can(terminal, TOOLKIT_CAN_EVENT_CHANNEL_STATUS))
        events[count++] = TOOLKIT_EVENT_CHANNEL_STATUS;
    toolkit_put(out, TOOLKIT_TAG_EVENT_LIST, (struct bytes){events, count});
}

bool ipae_terminal_command(struct ipae_terminal *terminal, struct buf *out)
{
    size_t start = 0;
    if (terminal->subscription == IPAE_SUBSCRIPTION_WANTED) {
        start = ipae_begin_command(terminal, out, TOOLKIT_SET_UP_EVENT_LIST, 0, TOOLKIT_DEVICE_TERMINAL);
        put_event_list(terminal, out);
    } else if (terminal->imei_wanted) {
        start = ipae_begin_command(terminal, out, TOOLKIT_PROVIDE_LOCAL_INFORMATION, TOOLKIT_LOCAL_IMEI,
                                   TOOLKIT_DEVICE_TERMINAL);
    } else {
        return false;
    }
    toolkit_end(out, start);
    return true;
}

void ipae_terminal_reply(struct ipae_terminal *terminal, const struct ipae_reply *reply)
{
    if (reply->command == TOOLKIT_SET_UP_EVENT_LIST) {
        terminal->subscription = reply->performed ? IPAE_SUBSCRIBED : IPAE_SUBSCRIPTION_REFUSED;
        return;
    }
    terminal->imei_wanted = false;
    struct buf digits = {0};
    if (reply->performed && toolkit_read_imei(toolkit_find(&reply->pdu, TOOLKIT_TAG_IMEI), &digits))
        (void)snprintf(terminal->imei, sizeof(terminal->imei), "%s", buf_text(&digits));
    buf_free(&digits);
}

/* Toolkit PDUs in words, for traces. */
#include <arpa/inet.h>
#include <inttypes.h>

#include "core/wire/toolkit_values.h"

const char *toolkit_name(const struct toolkit_pdu *pdu)
{
    const char *name = NULL;
    if (pdu->kind == TOOLKIT_PROACTIVE_COMMAND || pdu->kind == TOOLKIT_TERMINAL_RESPONSE) {
        name = text_name_of(toolkit_command_names, pdu->details.type);
        return name ? name : "unknown command";
    }
    if (pdu->kind == TOOLKIT_EVENT_DOWNLOAD)
        name = text_name_of(toolkit_event_names, pdu->event);
    if (!name)
        name = text_name_of(toolkit_kind_names, pdu->kind);
    return name ? name : "unknown envelope";
}

static void add_name(struct buf *out, const struct text_name *names, const char *what, uint32_t value)
{
    const char *name = names ? text_name_of(names, value) : NULL;
    if (name)
        buf_add_text(out, name);
    else
        buf_printf(out, "%s %02X", what, value);
}

void toolkit_describe_outcome(struct buf *out, struct toolkit_outcome outcome)
{
    const struct text_name *causes = NULL;
    if (outcome.result == TOOLKIT_RESULT_TERMINAL_UNABLE)
        causes = toolkit_unable_cause_names;
    else if (outcome.result == TOOLKIT_RESULT_BIP_ERROR)
        causes = toolkit_bip_cause_names;
    add_name(out, toolkit_result_names, "result", outcome.result);
    if (outcome.cause) {
        buf_add_text(out, ": ");
        add_name(out, causes, "cause", outcome.cause);
    }
}

/* Each describer gets a value of at least one byte. On false, what it wrote is dropped. */

static bool add_ip(struct buf *out, struct bytes value, bool bracket_ipv6)
{
    struct bytes ip;
    char text[INET6_ADDRSTRLEN];
    if (!toolkit_read_address(value, &ip))
        return false;
    const bool ipv4 = ip.len == sizeof(struct in_addr);
    if (!inet_ntop(ipv4 ? AF_INET : AF_INET6, ip.data, text, sizeof(text)))
        return false;
    buf_printf(out, ipv4 || !bracket_ipv6 ? "%s" : "[%s]", text);
    return true;
}

static bool describe_address(struct buf *out, struct bytes value)
{
    return add_ip(out, value, false);
}

static bool describe_number(struct buf *out, struct bytes value)
{
    buf_printf(out, "%u", value.data[0]);
    return true;
}

static bool describe_buffer_size(struct buf *out, struct bytes value)
{
    if (value.len < 2)
        return false;
    buf_printf(out, "%d", value.data[0] << 8 | value.data[1]);
    return true;
}

static bool describe_data(struct buf *out, struct bytes value)
{
    buf_printf(out, "%zu byte%s", value.len, value.len == 1 ? "" : "s");
    return true;
}

static bool describe_channel_status(struct buf *out, struct bytes value)
{
    struct toolkit_channel_status status;
    if (!toolkit_read_channel_status(value, &status))
        return false;
    const char *state = status.link_up ? "up" : "down";
    if (status.dropped)
        state = "dropped";
    else if (status.listening)
        state = "listening";
    if (status.channel)
        buf_printf(out, "channel %u %s", status.channel, state);
    else
        buf_add_text(out, "no channel");
    return true;
}

static bool add_duration(struct buf *out, struct bytes value, bool (*read)(struct bytes, millis *))
{
    millis duration = 0;
    if (!read(value, &duration))
        return false;
    clock_format_duration(out, duration);
    return true;
}

static bool describe_timer_value(struct buf *out, struct bytes value)
{
    return add_duration(out, value, toolkit_read_timer_value);
}

static bool describe_duration(struct buf *out, struct bytes value)
{
    return add_duration(out, value, toolkit_read_duration);
}

static bool describe_date_time(struct buf *out, struct bytes value)
{
    millis time = 0;
    if (!toolkit_read_date_time(value, &time))
        return false;
    clock_format_time(out, time);
    return true;
}

static bool describe_location(struct buf *out, struct bytes value)
{
    struct toolkit_location location;
    if (!toolkit_read_location(value, &location))
        return false;
    buf_printf(out, "network %s area %" PRIu32 " cell %" PRIu64, plmn_text(location.plmn).text, location.area,
               location.cell);
    return true;
}

static bool describe_events(struct buf *out, struct bytes value)
{
    for (size_t i = 0; i < value.len; i++) {
        buf_add_text(out, i ? ", " : "");
        add_name(out, toolkit_event_names, "event", value.data[i]);
    }
    return true;
}

static bool describe_text(struct buf *out, struct bytes value)
{
    text_escape(out, value);
    return true;
}

static bool describe_access_name(struct buf *out, struct bytes value)
{
    struct buf name = {0};
    const bool sound = toolkit_read_access_name(value, &name);
    text_escape(out, buf_bytes(&name));
    buf_free(&name);
    return sound;
}

static bool describe_imei(struct buf *out, struct bytes value)
{
    return toolkit_read_imei(value, out);
}

/* An object is its label, then either the words of `describe` or the name of its first byte. */
static const struct describer {
    enum toolkit_tag tag;
    const char *label;
    bool (*describe)(struct buf *out, struct bytes value);
    const struct text_name *names;
} describers[] = {
    {TOOLKIT_TAG_DURATION, "", describe_duration, NULL},
    {TOOLKIT_TAG_LOCATION, "", describe_location, NULL},
    {TOOLKIT_TAG_IMEI, "IMEI ", describe_imei, NULL},
    {TOOLKIT_TAG_EVENT_LIST, "", describe_events, NULL},
    {TOOLKIT_TAG_LOCATION_STATUS, "", NULL, toolkit_service_names},
    {TOOLKIT_TAG_TIMER_ID, "timer ", describe_number, NULL},
    {TOOLKIT_TAG_TIMER_VALUE, "", describe_timer_value, NULL},
    {TOOLKIT_TAG_DATE_TIME, "", describe_date_time, NULL},
    {TOOLKIT_TAG_LANGUAGE, "language ", describe_text, NULL},
    {TOOLKIT_TAG_BEARER_DESCRIPTION, "bearer ", NULL, toolkit_bearer_names},
    {TOOLKIT_TAG_CHANNEL_DATA, "", describe_data, NULL},
    {TOOLKIT_TAG_CHANNEL_STATUS, "", describe_channel_status, NULL},
    {TOOLKIT_TAG_BUFFER_SIZE, "buffer ", describe_buffer_size, NULL},
    {TOOLKIT_TAG_OTHER_ADDRESS, "local address ", describe_address, NULL},
    {TOOLKIT_TAG_ACCESS_TECHNOLOGY, "", NULL, toolkit_technology_names},
    {TOOLKIT_TAG_DNS_SERVER, "DNS server ", describe_address, NULL},
    {TOOLKIT_TAG_NETWORK_ACCESS_NAME, "APN ", describe_access_name, NULL},
    {TOOLKIT_TAG_IMEISV, "IMEISV ", describe_imei, NULL},
};

static bool describe_known(struct buf *out, struct toolkit_object object)
{
    for (size_t i = 0; i < ARRAY_LEN(describers) && object.value.len; i++) {
        const struct describer *describer = &describers[i];
        if (describer->tag != object.tag)
            continue;
        buf_add_text(out, describer->label);
        if (describer->describe)
            return describer->describe(out, object.value);
        const char *name = text_name_of(describer->names, object.value.data[0]);
        if (name)
            buf_add_text(out, name);
        return name != NULL;
    }
    return false;
}

/* Other objects are only named: a text string may be a password. */
static void describe_object(struct buf *out, const struct toolkit_pdu *pdu, struct toolkit_object object)
{
    const size_t start = out->len;
    if (object.tag == TOOLKIT_TAG_CHANNEL_DATA_LENGTH && object.value.len) {
        const char *meaning = pdu->details.type == TOOLKIT_SEND_DATA ? "free" : "waiting";
        if (pdu->kind == TOOLKIT_PROACTIVE_COMMAND)
            buf_printf(out, "%u wanted", object.value.data[0]);
        else
            buf_printf(out, "%u%s %s", object.value.data[0], object.value.data[0] == UINT8_MAX ? "+" : "",
                       meaning);
    } else if (object.tag == TOOLKIT_TAG_REFRESH_POLICY && pdu->details.type == TOOLKIT_REFRESH) {
        buf_add_text(out, "enforcement policy");
    } else if (!describe_known(out, object)) {
        out->len = start;
        buf_add_text(out, object.value.len ? "" : "empty ");
        add_name(out, toolkit_tag_names, "tag", object.tag);
    }
}

static void separate(struct buf *out, size_t start)
{
    if (out->len > start)
        buf_add_text(out, ", ");
}

/* Returns false if there is no transport level to describe. */
static bool describe_endpoint(struct buf *out, const struct toolkit_pdu *pdu)
{
    struct toolkit_transport transport;
    if (!toolkit_read_transport(toolkit_find(pdu, TOOLKIT_TAG_TRANSPORT_LEVEL), &transport))
        return false;
    add_name(out, toolkit_protocol_names, "protocol", transport.protocol);
    buf_add_u8(out, ' ');
    const bool addressed = add_ip(out, toolkit_find_destination(pdu), true);
    buf_printf(out, "%s%u", addressed ? ":" : "port ", transport.port);
    return true;
}

static void describe_qualifier(struct buf *out, size_t start, const struct toolkit_pdu *pdu)
{
    static const struct {
        enum toolkit_command type;
        const struct text_name *names;
    } named[] = {
        {TOOLKIT_REFRESH, toolkit_refresh_mode_names},
        {TOOLKIT_TIMER_MANAGEMENT, toolkit_timer_action_names},
        {TOOLKIT_PROVIDE_LOCAL_INFORMATION, toolkit_local_information_names},
    };
    static const struct {
        enum toolkit_command type;
        uint8_t mask, value;
        const char *text;
    } flags[] = {
        {TOOLKIT_OPEN_CHANNEL, TOOLKIT_OPEN_IMMEDIATE | TOOLKIT_OPEN_BACKGROUND, 0, "on demand"},
        {TOOLKIT_OPEN_CHANNEL, TOOLKIT_OPEN_BACKGROUND, TOOLKIT_OPEN_BACKGROUND, "in the background"},
        {TOOLKIT_OPEN_CHANNEL, TOOLKIT_OPEN_DNS_REQUEST, TOOLKIT_OPEN_DNS_REQUEST, "asks for DNS servers"},
        {TOOLKIT_SEND_DATA, TOOLKIT_SEND_IMMEDIATE, 0, "store"},
    };
    for (size_t i = 0; i < ARRAY_LEN(named); i++) {
        if (named[i].type == pdu->details.type) {
            separate(out, start);
            add_name(out, named[i].names, "qualifier", pdu->details.qualifier);
        }
    }
    for (size_t i = 0; i < ARRAY_LEN(flags); i++) {
        if (flags[i].type == pdu->details.type &&
            (pdu->details.qualifier & flags[i].mask) == flags[i].value) {
            separate(out, start);
            buf_add_text(out, flags[i].text);
        }
    }
}

/* What the name or the opening words say already, and what goes without saying. */
static bool is_implied(const struct toolkit_pdu *pdu, struct toolkit_object object, bool endpoint)
{
    switch (object.tag) {
    case TOOLKIT_TAG_COMMAND_DETAILS:
    case TOOLKIT_TAG_DEVICES:
    case TOOLKIT_TAG_RESULT:
        return true;
    case TOOLKIT_TAG_EVENT_LIST:
        return pdu->kind == TOOLKIT_EVENT_DOWNLOAD && text_name_of(toolkit_event_names, pdu->event);
    case TOOLKIT_TAG_ALPHA:
        return object.value.len == 0;
    case TOOLKIT_TAG_BEARER_DESCRIPTION:
        return bytes_equal(object.value, BYTES(TOOLKIT_BEARER_DEFAULT));
    case TOOLKIT_TAG_TRANSPORT_LEVEL:
        return endpoint;
    case TOOLKIT_TAG_OTHER_ADDRESS:
        return object.value.data == toolkit_find_destination(pdu).data;
    default:
        return false;
    }
}

void toolkit_describe(struct buf *out, const struct toolkit_pdu *pdu)
{
    const size_t start = out->len;
    bool endpoint = false;
    if (pdu->kind == TOOLKIT_TERMINAL_RESPONSE) {
        toolkit_describe_outcome(out, pdu->outcome);
    } else if (pdu->kind == TOOLKIT_PROACTIVE_COMMAND) {
        if (toolkit_channel_of(pdu->destination))
            buf_printf(out, "channel %u", toolkit_channel_of(pdu->destination));
        else
            endpoint = describe_endpoint(out, pdu);
        describe_qualifier(out, start, pdu);
    }
    struct tlv_reader reader = pdu->objects;
    struct toolkit_object object;
    while (toolkit_read_object(&reader, &object, NULL)) {
        if (!is_implied(pdu, object, endpoint)) {
            separate(out, start);
            describe_object(out, pdu, object);
        }
    }
}

#include "ipa/ipae/channel.h"

enum {
    CLOSE_ATTEMPTS = 3
};

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static size_t begin(struct ipae_channel *channel, struct buf *out, enum toolkit_command type,
                    uint8_t qualifier)
{
    return ipae_begin_command(channel->terminal, out, type, qualifier,
                              (uint8_t)(TOOLKIT_DEVICE_CHANNEL + channel->id));
}

static void break_off(struct ipae_channel *channel, const char *cause)
{
    channel->state = IPAE_CHANNEL_BROKEN;
    channel->available = 0;
    error_format(&channel->error, "%s", cause);
}

/* For a response that reports success and leaves out what belongs to it. */
static void break_off_blaming(struct ipae_channel *channel, const char *cause)
{
    trace_finding(channel->terminal->trace, PARTY_IPA, PARTY_MODEM, "bad-terminal-response", "%s", cause);
    break_off(channel, cause);
}

/* Opening */

static void put_if_present(struct buf *out, enum toolkit_tag tag, struct bytes value)
{
    if (value.data)
        toolkit_put_object(out, (struct toolkit_object){.tag = tag, .value = value});
}

static bool is_server(const struct ipae_channel *channel)
{
    return channel->protocol == TOOLKIT_TCP_SERVER;
}

static bool put_listen(struct ipae_channel *channel, struct buf *out)
{
    const size_t start =
        ipae_begin_command(channel->terminal, out, TOOLKIT_OPEN_CHANNEL, 0, TOOLKIT_DEVICE_TERMINAL);
    toolkit_put_u16(out, TOOLKIT_TAG_BUFFER_SIZE, IPAE_BUFFER_SIZE);
    toolkit_put_transport(out, (struct toolkit_transport){channel->protocol, channel->peer.port});
    toolkit_end(out, start);
    return true;
}

static bool put_open(struct ipae_channel *channel, struct buf *out)
{
    if (is_server(channel))
        return put_listen(channel, out);
    const uint8_t qualifier = TOOLKIT_OPEN_IMMEDIATE | (channel->protocol ? 0 : TOOLKIT_OPEN_DNS_REQUEST);
    const size_t start =
        ipae_begin_command(channel->terminal, out, TOOLKIT_OPEN_CHANNEL, qualifier, TOOLKIT_DEVICE_TERMINAL);
    const struct connectivity *access = channel->access;
    toolkit_put(out, TOOLKIT_TAG_BEARER_DESCRIPTION,
                access->bearer.data ? access->bearer : BYTES(TOOLKIT_BEARER_DEFAULT));
    toolkit_put_u16(out, TOOLKIT_TAG_BUFFER_SIZE, IPAE_BUFFER_SIZE);
    put_if_present(out, TOOLKIT_TAG_NETWORK_ACCESS_NAME, access->access_name);
    put_if_present(out, TOOLKIT_TAG_TEXT, access->login);
    put_if_present(out, TOOLKIT_TAG_TEXT, access->password);
    if (channel->protocol) {
        toolkit_put_transport(out, (struct toolkit_transport){channel->protocol, channel->peer.port});
        toolkit_put_address(out, TOOLKIT_TAG_OTHER_ADDRESS, net_address_ip(&channel->peer));
    }
    toolkit_end(out, start);
    return true;
}

static void read_dns_servers(struct ipae_dns_servers *servers, const struct toolkit_pdu *pdu)
{
    for (size_t i = 0; servers->count < IPAE_DNS_SERVERS; i++) {
        const struct bytes value = toolkit_find_nth(pdu, TOOLKIT_TAG_DNS_SERVER, i);
        struct bytes ip;
        if (!value.data)
            return;
        if (toolkit_read_address(value, &ip) &&
            net_address_from_ip(ip, DNS_PORT, &servers->addresses[servers->count]))
            servers->count++;
    }
}

static void opened(struct ipae_channel *channel, const struct ipae_reply *reply)
{
    const struct toolkit_pdu *pdu = &reply->pdu;
    if (reply->readable && !reply->performed) {
        channel->no_service = pdu->outcome.result == TOOLKIT_RESULT_TERMINAL_UNABLE;
        break_off(channel, reply->error.text);
        return;
    }
    struct toolkit_channel_status status = {0};
    if (toolkit_read_channel_status(toolkit_find(pdu, TOOLKIT_TAG_CHANNEL_STATUS), &status))
        channel->id = status.channel;
    channel->id_unknown = !channel->id;
    uint16_t size = pdu->outcome.result == TOOLKIT_RESULT_MODIFIED ? 0 : IPAE_BUFFER_SIZE;
    const bool stated = toolkit_find_u16(pdu, TOOLKIT_TAG_BUFFER_SIZE, &size);
    channel->buffer_size = size;
    if (!reply->readable) {
        break_off(channel, reply->error.text);
    } else if (!channel->id) {
        break_off_blaming(channel, "the response to OPEN CHANNEL names no channel");
    } else if (!size) {
        break_off_blaming(channel, stated ? "the response to OPEN CHANNEL gives a buffer of 0 bytes"
                                          : "the response to OPEN CHANNEL gives no buffer size");
    } else {
        channel->state = is_server(channel) ? IPAE_CHANNEL_LISTENING : IPAE_CHANNEL_OPEN;
        read_dns_servers(&channel->dns_servers, pdu);
    }
}

/* Data */

static void take_next_datagram(struct ipae_channel *channel)
{
    const struct bytes queue = buf_bytes(&channel->datagrams);
    const size_t len = (size_t)(queue.data[0] << 8 | queue.data[1]);
    buf_clear(&channel->out);
    buf_add(&channel->out, bytes_slice(queue, 2, len));
    buf_consume(&channel->datagrams, 2 + len);
    channel->sent = 0;
}

/* The terminal stores pieces until its buffer is full or nothing follows, and sends them as one. */
static bool put_send(struct ipae_channel *channel, struct buf *out)
{
    if (channel->sent == channel->out.len && channel->datagrams.len)
        take_next_datagram(channel);
    const struct bytes rest = bytes_from(buf_bytes(&channel->out), channel->sent);
    if (!rest.len || channel->dropped)
        return false;
    const struct bytes piece =
        bytes_slice(rest, 0, least(TOOLKIT_SEND_MAX, channel->buffer_size - channel->stored));
    const bool now = piece.len == rest.len || channel->stored + piece.len == channel->buffer_size;
    const size_t start = begin(channel, out, TOOLKIT_SEND_DATA, now ? TOOLKIT_SEND_IMMEDIATE : 0);
    toolkit_put(out, TOOLKIT_TAG_CHANNEL_DATA, piece);
    toolkit_end(out, start);
    channel->stored = now ? 0 : channel->stored + piece.len;
    channel->sent += piece.len;
    return true;
}

/* 7.5.10.1: the next event comes only once the buffer has been emptied, so reading goes first. */
static bool put_transfer(struct ipae_channel *channel, struct buf *out)
{
    if (!channel->available)
        return put_send(channel, out);
    const size_t start = begin(channel, out, TOOLKIT_RECEIVE_DATA, 0);
    toolkit_put_data_length(out, least(channel->available, TOOLKIT_RECEIVE_MAX));
    toolkit_end(out, start);
    return true;
}

static void notice_drop(struct ipae_channel *channel)
{
    if (channel->state == IPAE_CHANNEL_OPEN && channel->dropped && !channel->available)
        break_off(channel, "the connection was closed");
}

static void received(struct ipae_channel *channel, const struct toolkit_pdu *pdu)
{
    const struct bytes data = toolkit_find(pdu, TOOLKIT_TAG_CHANNEL_DATA);
    uint8_t remaining = 0;
    const bool stated = toolkit_find_u8(pdu, TOOLKIT_TAG_CHANNEL_DATA_LENGTH, &remaining);
    channel->received += data.len;
    if (!stated) {
        break_off_blaming(channel, "the response to RECEIVE DATA does not say how much remains");
    } else if (!data.len && remaining) {
        break_off_blaming(channel,
                          "the response to RECEIVE DATA holds no data, though it says that some remains");
    } else if (channel->received > IPAE_RECEIVE_LIMIT) {
        break_off(channel, "the peer sends more than any answer can hold");
    } else {
        buf_add(&channel->in, data);
        channel->available = remaining;
        notice_drop(channel);
    }
}

static void transferred(struct ipae_channel *channel, const struct ipae_reply *reply)
{
    if (!reply->performed)
        break_off(channel, reply->error.text);
    else if (reply->command == TOOLKIT_RECEIVE_DATA)
        received(channel, &reply->pdu);
}

/* Closing */

/* One that the terminal gave no buffer is of no use. */
static bool goes_on_listening(const struct ipae_channel *channel)
{
    return is_server(channel) && channel->buffer_size;
}

static void listen_again(struct ipae_channel *channel)
{
    const struct ipae_channel former = *channel;
    ipae_channel_open(channel, TOOLKIT_TCP_SERVER, &former.peer);
    channel->state = IPAE_CHANNEL_LISTENING;
    channel->id = former.id;
    channel->buffer_size = former.buffer_size;
}

static bool put_close(struct ipae_channel *channel, struct buf *out)
{
    channel->state = IPAE_CHANNEL_CLOSING;
    channel->close_attempts++;
    toolkit_end(out, begin(channel, out, TOOLKIT_CLOSE_CHANNEL,
                           goes_on_listening(channel) ? TOOLKIT_CLOSE_TO_LISTEN : 0));
    return true;
}

static void closed(struct ipae_channel *channel, const struct ipae_reply *reply)
{
    const struct toolkit_outcome outcome = reply->pdu.outcome;
    const bool gone =
        reply->readable && outcome.result == TOOLKIT_RESULT_BIP_ERROR &&
        (outcome.cause == TOOLKIT_BIP_CHANNEL_CLOSED || outcome.cause == TOOLKIT_BIP_BAD_CHANNEL);
    if (!reply->performed && !gone) {
        if (channel->close_attempts < CLOSE_ATTEMPTS)
            return;
        trace_finding(channel->terminal->trace, PARTY_IPA, PARTY_MODEM, "channel-not-closed",
                      "channel %u is given up after %d attempts: %s", channel->id, CLOSE_ATTEMPTS,
                      reply->error.text);
    }
    channel->state = IPAE_CHANNEL_CLOSED;
    if (reply->performed && goes_on_listening(channel))
        listen_again(channel);
}

static bool put_flush(struct ipae_channel *channel, struct buf *out)
{
    return put_send(channel, out) || put_close(channel, out);
}

static void flushed(struct ipae_channel *channel, const struct ipae_reply *reply)
{
    if (!reply->performed)
        channel->state = IPAE_CHANNEL_CLOSING;
}

static bool put_status_request(struct ipae_channel *channel, struct buf *out)
{
    toolkit_end(out, ipae_begin_command(channel->terminal, out, TOOLKIT_GET_CHANNEL_STATUS, 0,
                                        TOOLKIT_DEVICE_TERMINAL));
    return true;
}

static void located(struct ipae_channel *channel, const struct ipae_reply *reply)
{
    channel->state = IPAE_CHANNEL_CLOSED;
    for (size_t i = 0; reply->performed && i < TOOLKIT_CHANNELS; i++) {
        struct toolkit_channel_status status;
        if (toolkit_read_channel_status(toolkit_find_nth(&reply->pdu, TOOLKIT_TAG_CHANNEL_STATUS, i),
                                        &status) &&
            status.channel && (status.link_up || status.dropped)) {
            channel->id = status.channel;
            channel->state = IPAE_CHANNEL_CLOSING;
            return;
        }
    }
}

static const struct {
    bool (*command)(struct ipae_channel *channel, struct buf *out);
    void (*reply)(struct ipae_channel *channel, const struct ipae_reply *reply);
} states[] = {
    [IPAE_CHANNEL_CLOSED] = {NULL, NULL},
    [IPAE_CHANNEL_OPENING] = {put_open, opened},
    [IPAE_CHANNEL_LISTENING] = {NULL, NULL},
    [IPAE_CHANNEL_OPEN] = {put_transfer, transferred},
    [IPAE_CHANNEL_BROKEN] = {NULL, NULL},
    [IPAE_CHANNEL_FLUSHING] = {put_flush, flushed},
    [IPAE_CHANNEL_LOCATING] = {put_status_request, located},
    [IPAE_CHANNEL_CLOSING] = {put_close, closed},
};

bool ipae_channel_command(struct ipae_channel *channel, struct buf *out)
{
    return states[channel->state].command && states[channel->state].command(channel, out);
}

void ipae_channel_reply(struct ipae_channel *channel, const struct ipae_reply *reply)
{
    if (states[channel->state].reply)
        states[channel->state].reply(channel, reply);
}

bool ipae_channel_event(struct ipae_channel *channel, const struct toolkit_pdu *event, struct error *error)
{
    struct toolkit_channel_status status;
    uint8_t available = 0;
    if (!toolkit_read_channel_status(toolkit_find(event, TOOLKIT_TAG_CHANNEL_STATUS), &status))
        return error_set(error, "the event \"%s\" has no channel status", toolkit_name(event));
    if (event->event == TOOLKIT_EVENT_DATA_AVAILABLE &&
        !toolkit_find_u8(event, TOOLKIT_TAG_CHANNEL_DATA_LENGTH, &available))
        return error_set(error, "the event \"%s\" has no channel data length", toolkit_name(event));
    if (channel && channel->state == IPAE_CHANNEL_LISTENING && status.channel == channel->id &&
        status.link_up)
        channel->state = IPAE_CHANNEL_OPEN;
    if (!channel || channel->state != IPAE_CHANNEL_OPEN || status.channel != channel->id)
        return true;
    if (event->event == TOOLKIT_EVENT_DATA_AVAILABLE) {
        channel->available = available;
    } else if (status.dropped || !status.link_up) {
        channel->dropped = true;
        notice_drop(channel);
    }
    return true;
}

void ipae_channel_release(struct ipae_channel *channel)
{
    buf_free(&channel->out);
    buf_free(&channel->datagrams);
    buf_free(&channel->in);
    *channel = (struct ipae_channel){.terminal = channel->terminal, .access = channel->access};
}

void ipae_channel_ask_dns_servers(struct ipae_channel *channel)
{
    ipae_channel_release(channel);
    channel->state = IPAE_CHANNEL_OPENING;
}

void ipae_channel_open(struct ipae_channel *channel, enum toolkit_protocol protocol,
                       const struct net_address *peer)
{
    ipae_channel_release(channel);
    channel->state = IPAE_CHANNEL_OPENING;
    channel->protocol = (uint8_t)protocol;
    channel->peer = *peer;
}

void ipae_channel_send(struct ipae_channel *channel, struct bytes bytes)
{
    if (channel->state != IPAE_CHANNEL_OPEN || !bytes.len)
        return;
    if (channel->protocol == TOOLKIT_UDP_CLIENT && bytes.len > channel->buffer_size) {
        break_off(channel, "the terminal's buffer is too small for the datagram");
        return;
    }
    channel->received = 0;
    if (channel->protocol == TOOLKIT_UDP_CLIENT) {
        buf_add_u16(&channel->datagrams, (uint16_t)bytes.len);
        buf_add(&channel->datagrams, bytes);
        return;
    }
    buf_consume(&channel->out, channel->sent);
    channel->sent = 0;
    buf_add(&channel->out, bytes);
}

bool ipae_channel_take(struct ipae_channel *channel, struct buf *out)
{
    if (channel->available || !channel->in.len)
        return false;
    buf_add(out, buf_bytes(&channel->in));
    buf_clear(&channel->in);
    return true;
}

void ipae_channel_close(struct ipae_channel *channel)
{
    const bool can_ask = ipae_terminal_can(channel->terminal, TOOLKIT_CAN_GET_CHANNEL_STATUS);
    if (channel->state == IPAE_CHANNEL_OPEN)
        channel->state = IPAE_CHANNEL_FLUSHING;
    else if (channel->state == IPAE_CHANNEL_BROKEN && channel->id)
        channel->state = IPAE_CHANNEL_CLOSING;
    else if (channel->state == IPAE_CHANNEL_BROKEN && channel->id_unknown && can_ask)
        channel->state = IPAE_CHANNEL_LOCATING;
    else if (channel->state == IPAE_CHANNEL_BROKEN || channel->state == IPAE_CHANNEL_OPENING)
        channel->state = IPAE_CHANNEL_CLOSED;
}

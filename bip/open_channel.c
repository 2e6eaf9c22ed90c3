/* OPEN CHANNEL for a packet bearer or the default one, and in UICC server mode (6.4.27, 6.6.27). */
#include "bip/modem.h"

enum {
    BEARER_MAX = 32 /* more than any bearer takes; the rest is not repeated in the response */
};

/* 8.52, TS 31.111 8.52.2 and 8.52.5. */
static const struct {
    enum toolkit_bearer type;
    size_t shortest;
} bearers[] = {
    {TOOLKIT_BEARER_PACKET, 7},
    {TOOLKIT_BEARER_DEFAULT, 1},
    {TOOLKIT_BEARER_E_UTRAN, 2},
};

static bool check_bearer(struct bip_modem *modem, const struct toolkit_pdu *command, struct bytes bearer)
{
    size_t i = 0;
    while (bearer.len && i < ARRAY_LEN(bearers) && bearers[i].type != bearer.data[0])
        i++;
    if (i == ARRAY_LEN(bearers))
        reply_refuse(modem, TOOLKIT_RESULT_BEYOND_CAPABILITIES, 0,
                     "the terminal profile does not offer bearer %02X", bearer.data[0]);
    else if (bearer.len < bearers[i].shortest)
        reply_bad_object(modem, command, TOOLKIT_TAG_BEARER_DESCRIPTION);
    else
        return true;
    return false;
}

/* Repeats any bearer and the buffer size, as a failure must too (6.8). Returns the size granted, or 0. */
static uint16_t agree_on_buffer(struct bip_modem *modem, const struct toolkit_pdu *command,
                                struct bytes bearer)
{
    uint16_t size = 0;
    if (!toolkit_find_u16(command, TOOLKIT_TAG_BUFFER_SIZE, &size)) {
        reply_bad_object(modem, command, TOOLKIT_TAG_BUFFER_SIZE);
        return 0;
    }
    const uint16_t most =
        modem_show(modem, (struct bip_draft){BIP_STEP_BUFFER, .buffer_size = modem->config.buffer_size})
            .buffer_size;
    if (size == 0) {
        reply_refuse(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_BUFFER_UNAVAILABLE,
                     "the buffer size is zero");
    } else if (size > most) {
        size = most;
        reply_set(modem, TOOLKIT_RESULT_MODIFIED, 0);
    }
    if (bearer.data)
        toolkit_put(&modem->reply.objects, TOOLKIT_TAG_BEARER_DESCRIPTION,
                    bytes_slice(bearer, 0, BEARER_MAX));
    toolkit_put_u16(&modem->reply.objects, TOOLKIT_TAG_BUFFER_SIZE, size);
    return size;
}

static bool read_endpoint(struct bip_modem *modem, const struct toolkit_pdu *command, struct bip_route *route)
{
    const struct bytes level = toolkit_find(command, TOOLKIT_TAG_TRANSPORT_LEVEL);
    struct toolkit_transport transport;
    struct bytes ip;
    if (!level.data) {
        /* Exchanging raw IP packets is the card's right, but not something that this modem can do. */
        reply_set(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_TRANSPORT_UNAVAILABLE);
    } else if (!toolkit_read_transport(level, &transport)) {
        reply_bad_object(modem, command, TOOLKIT_TAG_TRANSPORT_LEVEL);
    } else if (transport.protocol != TOOLKIT_TCP_CLIENT && transport.protocol != TOOLKIT_UDP_CLIENT) {
        reply_refuse(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_TRANSPORT_UNAVAILABLE,
                     "the terminal profile does not offer protocol %02X", transport.protocol);
    } else if (!toolkit_read_address(toolkit_find_destination(command), &ip) ||
               !net_address_from_ip(ip, transport.port, &route->dialled)) {
        reply_bad_object(modem, command, TOOLKIT_TAG_OTHER_ADDRESS);
    } else {
        route->protocol = transport.protocol;
        return true;
    }
    return false;
}

/* NULL if all are in use. */
static struct channel *free_channel(struct bip_modem *modem)
{
    for (size_t i = 0; i < modem->config.channels; i++)
        if (!channel_is_allocated(&modem->channels[i]))
            return &modem->channels[i];
    return NULL;
}

static void allocate(struct bip_modem *modem, uint16_t buffer_size, struct bytes apn, struct bip_route *route)
{
    struct error error;
    const enum bip_access access = subscription_check_access(modem, apn, &error);
    struct channel *channel = free_channel(modem);
    if (access == BIP_ACCESS_NO_SERVICE) {
        reply_set(modem, TOOLKIT_RESULT_TERMINAL_UNABLE, TOOLKIT_UNABLE_NO_SERVICE);
    } else if (!channel) {
        reply_set(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_NO_CHANNEL);
    } else if (access == BIP_ACCESS_WRONG_APN) {
        trace_state(modem->config.trace, PARTY_MODEM, "channel-failed", "%s", error.text);
        reply_set(modem, TOOLKIT_RESULT_NETWORK_UNABLE, 0);
    } else {
        channel_open(channel, buffer_size, route);
    }
}

/* It names no bearer, and needs no service until somebody calls. */
static void open_as_server(struct bip_modem *modem, const struct toolkit_pdu *command, uint16_t port)
{
    const uint16_t buffer_size = agree_on_buffer(modem, command, BYTES_NONE);
    struct channel *channel = free_channel(modem);
    bool taken = port == 0;
    for (size_t i = 0; i < TOOLKIT_CHANNELS; i++)
        taken = taken || modem->channels[i].server_port == port;
    if (!buffer_size)
        return;
    if (taken)
        reply_set(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_PORT_UNAVAILABLE);
    else if (!channel)
        reply_set(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_NO_CHANNEL);
    else
        channel_listen(channel, buffer_size, port);
}

static void open_as_client(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    const uint8_t qualifier = command->details.qualifier;
    const struct bytes bearer = toolkit_find(command, TOOLKIT_TAG_BEARER_DESCRIPTION);
    const uint16_t buffer_size =
        check_bearer(modem, command, bearer) ? agree_on_buffer(modem, command, bearer) : 0;
    if (!buffer_size)
        return;
    if ((qualifier & TOOLKIT_OPEN_DNS_REQUEST) && modem->config.no_dns_server_request) {
        reply_refuse(modem, TOOLKIT_RESULT_BEYOND_CAPABILITIES, 0,
                     "the terminal profile does not offer the request for DNS servers");
        return;
    }
    /* A card that needs the DNS servers has no address to dial yet. */
    const bool only_asks = (qualifier & TOOLKIT_OPEN_DNS_REQUEST) && !toolkit_find_destination(command).len;
    struct bip_route route = {0};
    if (!only_asks && !read_endpoint(modem, command, &route))
        return;
    if (!only_asks &&
        (qualifier & (TOOLKIT_OPEN_IMMEDIATE | TOOLKIT_OPEN_BACKGROUND)) != TOOLKIT_OPEN_IMMEDIATE) {
        /* On demand or in the background. No profile bit rules these out, so the card is not at fault. */
        reply_set(modem, TOOLKIT_RESULT_BEYOND_CAPABILITIES, 0);
        return;
    }
    const struct bytes coded_name = toolkit_find(command, TOOLKIT_TAG_NETWORK_ACCESS_NAME);
    struct buf name = {0};
    if (coded_name.data && !toolkit_read_access_name(coded_name, &name)) {
        reply_bad_object(modem, command, TOOLKIT_TAG_NETWORK_ACCESS_NAME);
        return;
    }
    route.access_name = buf_text(&name);
    allocate(modem, buffer_size, buf_bytes(&name), only_asks ? NULL : &route);
    buf_free(&name);
}

void handle_open_channel(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    struct toolkit_transport transport;
    if (modem->config.tcp_server &&
        toolkit_read_transport(toolkit_find(command, TOOLKIT_TAG_TRANSPORT_LEVEL), &transport) &&
        transport.protocol == TOOLKIT_TCP_SERVER)
        open_as_server(modem, command, transport.port);
    else
        open_as_client(modem, command);
}

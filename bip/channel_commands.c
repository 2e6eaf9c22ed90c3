/* CLOSE CHANNEL, RECEIVE DATA, SEND DATA and GET CHANNEL STATUS (6.4.28 to 6.4.31). */
#include "bip/modem.h"

/* The channel that a command is sent to; NULL if the command has been refused. */
static struct channel *addressed(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    const uint8_t id = toolkit_channel_of(command->destination);
    struct channel *channel = id ? &modem->channels[id - 1] : NULL;
    if (!channel)
        reply_refuse(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_BAD_CHANNEL, "device %02X is no channel",
                     command->destination);
    else if (channel->state == CHANNEL_UNUSED)
        reply_refuse(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_BAD_CHANNEL, "channel %u is not open", id);
    else if (channel->state == CHANNEL_CLOSED)
        reply_refuse(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_CHANNEL_CLOSED,
                     "the card has closed channel %u", id);
    else
        return channel;
    return NULL;
}

static bool has_lost_its_link(const struct channel *channel)
{
    return channel->state == CHANNEL_DROPPED || channel->state == CHANNEL_LISTENING;
}

void handle_close_channel(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    struct channel *channel = addressed(modem, command);
    if (channel && channel->server_port && command->details.qualifier & TOOLKIT_CLOSE_TO_LISTEN)
        channel_listen_again(channel);
    else if (channel)
        channel_close(channel);
}

void handle_receive_data(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    uint8_t wanted = 0;
    if (!toolkit_find_u8(command, TOOLKIT_TAG_CHANNEL_DATA_LENGTH, &wanted)) {
        reply_bad_object(modem, command, TOOLKIT_TAG_CHANNEL_DATA_LENGTH);
        return;
    }
    struct channel *channel = addressed(modem, command);
    if (!channel)
        return;
    const struct bytes readable = channel_readable(channel);
    if (!readable.len && has_lost_its_link(channel)) {
        reply_set(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_CHANNEL_CLOSED);
        return;
    }
    if (wanted > TOOLKIT_RECEIVE_MAX)
        wanted = TOOLKIT_RECEIVE_MAX;
    const struct bytes data = bytes_slice(readable, 0, wanted);
    if (data.len < wanted)
        reply_set(modem, TOOLKIT_RESULT_INFORMATION_MISSING, 0);
    toolkit_put(&modem->reply.objects, TOOLKIT_TAG_CHANNEL_DATA, data);
    toolkit_put_data_length(&modem->reply.objects, readable.len - data.len);
    channel_consume(channel, data.len);
}

void handle_send_data(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    const struct bytes data = toolkit_find(command, TOOLKIT_TAG_CHANNEL_DATA);
    if (!data.data) {
        reply_bad_object(modem, command, TOOLKIT_TAG_CHANNEL_DATA);
        return;
    }
    struct channel *channel = addressed(modem, command);
    if (!channel)
        return;
    const size_t space = channel->buffer_size - channel->stored.len;
    if (has_lost_its_link(channel)) {
        reply_set(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_CHANNEL_CLOSED);
    } else if (!channel->tcp && !channel->udp) {
        reply_set(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_TRANSPORT_UNAVAILABLE);
    } else if (data.len > space) {
        reply_refuse(modem, TOOLKIT_RESULT_BIP_ERROR, TOOLKIT_BIP_BUFFER_UNAVAILABLE,
                     "%zu bytes do not fit the %zu free in the transmit buffer", data.len, space);
    } else {
        buf_add(&channel->stored, data);
        if (command->details.qualifier & TOOLKIT_SEND_IMMEDIATE)
            channel_flush(channel);
        else
            toolkit_put_data_length(&modem->reply.objects, space - data.len);
    }
}

void handle_get_channel_status(struct bip_modem *modem, const struct toolkit_pdu *command)
{
    (void)command;
    struct buf *out = &modem->reply.objects;
    for (size_t i = 0; i < TOOLKIT_CHANNELS; i++)
        if (channel_is_allocated(&modem->channels[i]))
            toolkit_put_channel_status(out, channel_status(&modem->channels[i]), true);
    if (!out->len)
        toolkit_put_channel_status(out, (struct toolkit_channel_status){0}, true);
}

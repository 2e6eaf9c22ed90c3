/* Each message, in either direction, is a length of two bytes and then that many. One of a single byte
 * controls the card, and only the request for the ATR is answered; any other is a command APDU. */
#include "lab/reader/vpcd_protocol.h"

#include "core/wire/wire.h"

enum control {
    CONTROL_POWER_OFF = 0,
    CONTROL_POWER_ON = 1,
    CONTROL_RESET = 2,
    CONTROL_GET_ATR = 4,
};

enum {
    LENGTH_LEN = 2
};

bool vpcd_card_reset(struct vpcd_card *card, struct error *error)
{
    buf_clear(&card->atr);
    return card->link.reset(card->link.card, &card->atr) ||
           error_set(error, "the card does not answer a reset");
}

static void answer(struct vpcd_card *card, struct bytes message)
{
    buf_add_u16(&card->output, (uint16_t)message.len);
    buf_add(&card->output, message);
}

static bool obey(struct vpcd_card *card, uint8_t control, struct error *error)
{
    card->controls++;
    switch (control) {
    case CONTROL_POWER_OFF:
        card->link.power_off(card->link.card);
        return true;
    case CONTROL_POWER_ON:
    case CONTROL_RESET:
        card->powered_up = true;
        return vpcd_card_reset(card, error);
    case CONTROL_GET_ATR:
        answer(card, buf_bytes(&card->atr));
        return true;
    default:
        return error_set(error, "the peer sent control byte %02X, which vpcd does not have", control);
    }
}

/* The protocol cannot say that a card is mute, and vpcd would wait for ever. */
static void pass_command(struct vpcd_card *card, struct bytes command)
{
    struct buf response = {0};
    if (!card->link.transmit(card->link.card, command, &response)) {
        if (card->say)
            card->say("a command came while the card has no power, and is answered with 6F00");
        buf_add_u16(&response, SW_TECHNICAL_PROBLEM);
    }
    answer(card, buf_bytes(&response));
    buf_free(&response);
}

bool vpcd_card_feed(struct vpcd_card *card, struct bytes received, struct error *error)
{
    buf_add(&card->input, received);
    while (card->input.len >= LENGTH_LEN) {
        const size_t len = (size_t)card->input.data[0] << 8 | card->input.data[1];
        const struct bytes message = bytes_slice(buf_bytes(&card->input), LENGTH_LEN, len);
        if (message.len < len)
            break;
        if (len != 1)
            pass_command(card, message);
        else if (!obey(card, message.data[0], error))
            return false;
        buf_consume(&card->input, LENGTH_LEN + len);
    }
    return true;
}

void vpcd_card_free(struct vpcd_card *card)
{
    buf_free(&card->atr);
    buf_free(&card->input);
    buf_free(&card->output);
}

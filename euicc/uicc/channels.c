/* Logical channels and MANAGE CHANNEL (TS 102 221 8.7, 11.1.17). */
#include "euicc/card.h"

enum {
    P1_OPEN = 0x00,
    P1_CLOSE = 0x80,
};

/* SGP.22 3.4.3 */
static const struct uicc_file bare_mf = {
    .id = UICC_MF, .structure = UICC_DF, .life_cycle = UICC_ACTIVATED, .keys = {(const uint8_t *)"\x01", 1}};
static const struct uicc_image bare_image = {.files = &bare_mf, .count = 1};
static const struct uicc_tree bare_tree = {.image = &bare_image};

const struct uicc_tree *uicc_current_tree(const struct euicc *card)
{
    const struct nvm_profile *profile = nvm_enabled_profile(&card->nvm);
    return profile ? &profile->files : &bare_tree;
}

static struct uicc_selection at_mf(const struct euicc *card)
{
    return (struct uicc_selection){.df = uicc_current_tree(card)->image->files};
}

void uicc_drop_request(struct uicc_channel *channel)
{
    buf_free(&channel->request);
    channel->next_block = 0;
}

static void close_channel(struct uicc_channel *channel)
{
    uicc_drop_request(channel);
    *channel = (struct uicc_channel){0};
}

void uicc_start(struct euicc *card)
{
    card->ram.uicc.channels[0] = (struct uicc_channel){.open = true, .selection = at_mf(card)};
}

void uicc_stop(struct uicc *uicc)
{
    for (size_t i = 0; i < APDU_CHANNELS; i++)
        close_channel(&uicc->channels[i]);
    buf_free(&uicc->response);
}

void uicc_leave_profile(struct euicc *card)
{
    card->ram.switched = true;
    card->ram.uicc.verified = (struct uicc_verified){0};
    for (size_t i = 0; i < APDU_CHANNELS; i++) {
        struct uicc_channel *channel = &card->ram.uicc.channels[i];
        if (channel->selection.isdr)
            channel->selection.df = at_mf(card).df;
        else if (i == 0)
            channel->selection = at_mf(card);
        else
            close_channel(channel);
    }
}

/* Opened from the basic channel it starts at the MF; from another, where that one is. */
static void open_channel(const struct uicc_exchange *exchange, struct uicc_channel *channel)
{
    const bool from_basic = apdu_channel(exchange->apdu.cla) == 0;
    *channel = (struct uicc_channel){
        .open = true, .selection = from_basic ? at_mf(exchange->card) : exchange->channel->selection};
    channel->selection.ef = NULL;
    channel->selection.record = 0;
}

static uint16_t open_any(struct uicc_exchange *exchange)
{
    struct uicc_channel *channels = exchange->card->ram.uicc.channels;
    uint8_t number = 1;
    while (number < APDU_CHANNELS && channels[number].open)
        number++;
    if (number == APDU_CHANNELS)
        return SW_FUNCTION_NOT_SUPPORTED;
    buf_add_u8(&exchange->data, number);
    const uint16_t sw = uicc_check_le(exchange);
    if (sw == SW_OK)
        open_channel(exchange, &channels[number]);
    return sw;
}

uint16_t uicc_manage_channel(struct uicc_exchange *exchange)
{
    const struct apdu *apdu = &exchange->apdu;
    if (apdu->p1 == P1_OPEN && apdu->p2 == 0)
        return open_any(exchange);
    /* ISO 7816-4: without a number, a channel closes itself. */
    const uint8_t number = apdu->p2 ? apdu->p2 : apdu_channel(apdu->cla);
    if ((apdu->p1 != P1_OPEN && apdu->p1 != P1_CLOSE) || number == 0 || number >= APDU_CHANNELS)
        return SW_INCORRECT_P1_P2;
    struct uicc_channel *channel = &exchange->card->ram.uicc.channels[number];
    if (apdu->p1 == P1_OPEN) {
        if (channel->open)
            return SW_INCORRECT_P1_P2;
        open_channel(exchange, channel);
    } else {
        if (!channel->open)
            return SW_CHANNEL_NOT_SUPPORTED;
        close_channel(channel);
    }
    return SW_OK;
}

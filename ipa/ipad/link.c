#include "ipa/ipad/link.h"

enum {
    P1_OPEN_CHANNEL = 0x00,
    P1_CLOSE_CHANNEL = 0x80,
    P1_SELECT_BY_NAME = 0x04,
    P1_MORE_BLOCKS = 0x11,
    P1_LAST_BLOCK = 0x91,
};

/* Appends the data, unless `data` is NULL. Returns the status word, with 9000 for 91xx; or 0 with the fault.
 */
static uint16_t exchange(struct ipad_link *link, struct apdu apdu, struct buf *data)
{
    struct buf command = {0};
    struct buf received = {0};
    struct apdu_response response = {0};
    struct error error = {"it gives no reason"};
    apdu_build(&command, &apdu);
    if (!link->device->transmit(link->device->context, buf_bytes(&command), &received, &error))
        error_format(&link->fault,
                     "the modem does not carry %s to the card (some refuse while no profile is enabled): %s",
                     apdu_instruction_name(apdu.ins), error.text);
    else if (!apdu_split_response(buf_bytes(&received), &response, &error) || !response.sw)
        error_format(&link->fault, "the response to %s has no status word", apdu_instruction_name(apdu.ins));
    else if (data)
        buf_add(data, response.data);
    buf_free(&command);
    buf_free(&received);
    return apdu_sw_ok(response.sw) ? SW_OK : response.sw;
}

/* 6985 is passed on, since TERMINAL CAPABILITY may cure it. Any other refusal is a fault. */
static uint16_t require(struct ipad_link *link, uint16_t sw, const char *what)
{
    if (!sw || sw == SW_OK || sw == SW_CONDITIONS_NOT_SATISFIED)
        return sw;
    error_format(&link->fault, "the card answered %s with status %04X: %s", what, sw, apdu_sw_name(sw));
    return 0;
}

static uint16_t open_channel(struct ipad_link *link)
{
    struct buf number = {0};
    const struct apdu apdu = {.cla = CLA_ISO, .ins = INS_MANAGE_CHANNEL, .p1 = P1_OPEN_CHANNEL, .le = 1};
    uint16_t sw = require(link, exchange(link, apdu, &number), "MANAGE CHANNEL");
    if (sw == SW_OK && number.len == 1 && number.data[0] > 0 && number.data[0] < APDU_CHANNELS) {
        link->channel = number.data[0];
    } else if (sw == SW_OK) {
        error_format(&link->fault, "the answer to MANAGE CHANNEL names no channel from 1 to %d",
                     APDU_CHANNELS - 1);
        sw = 0;
    }
    buf_free(&number);
    return sw;
}

static uint16_t select_isdr(struct ipad_link *link)
{
    const struct apdu apdu = {.cla = apdu_class_on_channel(CLA_ISO, link->channel),
                              .ins = INS_SELECT,
                              .p1 = P1_SELECT_BY_NAME,
                              .data = link->device->isdr_aid,
                              .le = APDU_SHORT_LE_MAX};
    const uint16_t sw = require(link, exchange(link, apdu, NULL), "the selection of the ISD-R");
    link->selected = sw == SW_OK;
    return sw;
}

static uint16_t store_data(struct ipad_link *link, struct bytes request, struct buf *response)
{
    uint16_t sw = SW_OK;
    for (size_t block = 0; sw == SW_OK && request.len; block++) {
        const bool last = request.len <= APDU_SHORT_DATA_MAX;
        const struct apdu apdu = {.cla = apdu_class_on_channel(CLA_PROPRIETARY, link->channel),
                                  .ins = INS_STORE_DATA,
                                  .p1 = last ? P1_LAST_BLOCK : P1_MORE_BLOCKS,
                                  .p2 = (uint8_t)block,
                                  .data = bytes_slice(request, 0, APDU_SHORT_DATA_MAX),
                                  .le = last ? APDU_SHORT_LE_MAX : 0};
        sw = exchange(link, apdu, last ? response : NULL);
        request = bytes_from(request, APDU_SHORT_DATA_MAX);
    }
    return sw;
}

static uint16_t attempt(struct ipad_link *link, struct bytes request, struct buf *response)
{
    uint16_t sw = link->channel ? SW_OK : open_channel(link);
    if (sw == SW_OK && !link->selected)
        sw = select_isdr(link);
    return sw == SW_OK ? store_data(link, request, response) : sw;
}

/* SGP.32 3.8. Some cards take it only once a logical channel is open, and some only on that channel. */
static bool declare_ipad(struct ipad_link *link)
{
    struct apdu apdu = {
        .cla = CLA_PROPRIETARY,
        .ins = INS_TERMINAL_CAPABILITY,
        .data = BYTES(CAPABILITY_TEMPLATE, 3, CAPABILITY_SGP32, 1, CAPABILITY_SGP32_IPAD),
    };
    uint16_t sw = exchange(link, apdu, NULL);
    if (sw && sw != SW_OK && link->channel) {
        apdu.cla = apdu_class_on_channel(CLA_PROPRIETARY, link->channel);
        sw = exchange(link, apdu, NULL);
    }
    if (sw)
        trace_state(link->trace, PARTY_IPA, "capability-sent",
                    "after status 6985 the IPAd has declared itself, and got %04X", sw);
    return sw == SW_OK;
}

static uint16_t es10(void *self, struct bytes request, struct buf *response)
{
    struct ipad_link *link = self;
    /* What a card with too little room answers. Nothing has run, and the link is sound. */
    if (request.len > IPA_REQUEST_LIMIT)
        return SW_NO_SPACE;
    const size_t start = response->len;
    uint16_t sw = attempt(link, request, response);
    if (sw == SW_CONDITIONS_NOT_SATISFIED && declare_ipad(link)) {
        response->len = start;
        link->selected = false;
        sw = attempt(link, request, response);
    }
    link->refused = sw == SW_CONDITIONS_NOT_SATISFIED;
    link->reached = link->reached || sw == SW_OK;
    return sw;
}

struct ipa_card ipad_link_card(struct ipad_link *link)
{
    return (struct ipa_card){.card = link, .es10 = es10, .fault = &link->fault};
}

void ipad_link_forget(struct ipad_link *link)
{
    link->channel = 0;
    link->selected = link->refused = link->reached = false;
    link->fault.text[0] = '\0';
}

void ipad_link_close(struct ipad_link *link)
{
    if (link->channel)
        exchange(link,
                 (struct apdu){
                     .cla = CLA_ISO, .ins = INS_MANAGE_CHANNEL, .p1 = P1_CLOSE_CHANNEL, .p2 = link->channel},
                 NULL);
    ipad_link_forget(link);
}

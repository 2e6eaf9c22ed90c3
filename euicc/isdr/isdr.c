/* Selecting the ISD-R (SGP.22 5.7.1, SGP.32 3.8) and the STORE DATA that carries ES10 (SGP.22 5.7.2). */
#include "euicc/isdr/isdr.h"

#include "euicc/isdr/es10.h"
#include "euicc/toolkit/refresh.h"

enum {
    /* GlobalPlatform 11.9.3.1 */
    TAG_FCI = 0x6F,
    TAG_PROPRIETARY = 0xA5,
    TAG_MAX_COMMAND_DATA = 0x9F65,

    P1_MORE_BLOCKS = 0x11,
    P1_LAST_BLOCK = 0x91,
};

bool isdr_put_fci(struct buf *out, const struct euicc *card)
{
    const struct sgp22_isdr_proprietary_application_template consumer = {.svn = ISDR_SVN};
    const struct sgp32_isdr_proprietary_application_template_io_t iot = {
        .euicc_configuration =
            (card->ipae.start ? SGP32_EUICC_CONFIGURATION_IPAE_SUPPORTED : 0) |
            (nvm_enabled_profile(&card->nvm) ? SGP32_EUICC_CONFIGURATION_ENABLED_PROFILE : 0),
    };
    const size_t start = out->len;
    tlv_put(out, UICC_TAG_DF_NAME, card->identity.isdr_aid);
    const size_t proprietary = out->len;
    tlv_put(out, TAG_MAX_COMMAND_DATA, BYTES(APDU_SHORT_DATA_MAX));
    tlv_wrap(out, proprietary, TAG_PROPRIETARY);
    const bool ok = DER_APPEND(sgp22_isdr_proprietary_application_template, &consumer, out, NULL) &&
                    (card->identity.traits.consumer ||
                     DER_APPEND(sgp32_isdr_proprietary_application_template_io_t, &iot, out, NULL));
    tlv_wrap(out, start, TAG_FCI);
    return ok;
}

/* NULL if it is open. */
static const char *why_es10_is_closed(const struct euicc *card)
{
    const struct euicc_traits *traits = &card->identity.traits;
    if (card->ram.ipae_active)
        return "the IPAe is active";
    if (!card->ram.ipad_declared && !traits->consumer)
        return "no TERMINAL CAPABILITY has declared an IPAd since the reset";
    if (traits->reset_after_switch && (card->ram.switched || cat_refresh_pending(card)))
        return "this card needs a reset after a profile switch";
    return NULL;
}

static uint16_t check_access(const struct uicc_exchange *exchange, struct error *error)
{
    if (!exchange->channel->selection.isdr) {
        error_format(error, "the ISD-R is not selected on channel %u", apdu_channel(exchange->apdu.cla));
        return SW_UNKNOWN_INSTRUCTION;
    }
    const char *reason = why_es10_is_closed(exchange->card);
    if (!reason)
        return SW_OK;
    error_format(error, "%s", reason);
    return SW_CONDITIONS_NOT_SATISFIED;
}

static uint16_t add_block(const struct euicc *card, struct uicc_channel *channel, const struct apdu *apdu,
                          struct error *error)
{
    if (apdu->p1 != P1_MORE_BLOCKS && apdu->p1 != P1_LAST_BLOCK) {
        error_format(error, "P1 is %02X, but it must be 11, or 91 for the last block", apdu->p1);
        return SW_INCORRECT_P1_P2;
    }
    if (apdu->p2 == 0)
        uicc_drop_request(channel);
    if (apdu->p2 != channel->next_block) {
        error_format(error, "block %u where block %u belongs", apdu->p2, channel->next_block);
        return SW_INCORRECT_P1_P2;
    }
    buf_add(&channel->request, apdu->data);
    channel->next_block++;
    return isdr_check_length(card, buf_bytes(&channel->request), error);
}

uint16_t isdr_store_data(struct uicc_exchange *exchange)
{
    struct uicc_channel *channel = exchange->channel;
    struct error error;
    uint16_t sw = check_access(exchange, &error);
    if (sw == SW_OK)
        sw = add_block(exchange->card, channel, &exchange->apdu, &error);
    if (sw == SW_OK && exchange->apdu.p1 == P1_MORE_BLOCKS)
        return SW_OK;
    if (sw == SW_OK)
        sw = isdr_es10(exchange->card, ISDR_DEVICE, buf_bytes(&channel->request), &exchange->data);
    else
        isdr_report_refusal(exchange->card, sw, &error);
    uicc_drop_request(channel);
    return sw;
}

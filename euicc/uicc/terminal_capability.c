/* TERMINAL CAPABILITY (TS 102 221 11.1.19), by which a device declares its IPAd (SGP.32 3.8). */
#include "euicc/card.h"

enum {
    SGP22_LPAD_PARTS = 0x07 /* user interface, download and discovery in the device */
};

static bool read_template(struct bytes data, struct bytes *objects, struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(data);
    struct tlv tlv;
    if (!tlv_read(&reader, &tlv, error))
        return false;
    if (tlv.tag != CAPABILITY_TEMPLATE)
        return error_set(error, "offset 0: tag %02X where %02X belongs", tlv.tag, CAPABILITY_TEMPLATE);
    if (reader.rest.len)
        return error_set(error, "offset %zu: more bytes after the template", tlv_offset(&reader));
    *objects = tlv.value;
    for (struct tlv_reader inside = tlv_reader_inside(&reader, &tlv); inside.rest.len;)
        if (!tlv_read(&inside, &tlv, error))
            return false;
    return true;
}

static bool sets_any(struct bytes objects, enum apdu_capability tag, uint8_t bits)
{
    const struct bytes value = tlv_find(objects, tag);
    return value.len && (value.data[0] & bits);
}

static bool has_logical_channel(const struct uicc *uicc)
{
    for (size_t i = 1; i < APDU_CHANNELS; i++)
        if (uicc->channels[i].open)
            return true;
    return false;
}

uint16_t uicc_terminal_capability(struct uicc_exchange *exchange)
{
    struct euicc *card = exchange->card;
    struct bytes objects = BYTES_NONE;
    struct error error;
    if (!read_template(exchange->apdu.data, &objects, &error)) {
        trace_finding(card->trace, PARTY_EUICC, PARTY_MODEM, "malformed-terminal-capability", "%s",
                      error.text);
        return SW_WRONG_DATA;
    }
    if (card->identity.traits.capability_needs_channel && !has_logical_channel(&card->ram.uicc)) {
        trace_state(card->trace, PARTY_EUICC, "capability-too-early",
                    "this card takes TERMINAL CAPABILITY only while a logical channel is open");
        return SW_CONDITIONS_NOT_SATISFIED;
    }
    /* Its ES10 is always open. */
    if (card->identity.traits.consumer)
        return SW_OK;
    /* A device that knows tag 84 has said all there is to say about an IPAd. */
    const bool as_sgp22 =
        !tlv_find(objects, CAPABILITY_SGP32).data && sets_any(objects, CAPABILITY_SGP22, SGP22_LPAD_PARTS);
    /* The modem and the IPAd may each send the command, so a declaration holds until the next reset. */
    if (card->ram.ipad_declared || !(as_sgp22 || sets_any(objects, CAPABILITY_SGP32, CAPABILITY_SGP32_IPAD)))
        return SW_OK;
    if (card->ram.ipae_active) {
        trace_finding(card->trace, PARTY_EUICC, PARTY_IPA, "ipad-declared-late",
                      "the IPAe is already active; after a reset, declare the IPAd before TERMINAL PROFILE");
        return SW_OK;
    }
    if (as_sgp22 &&
        !trace_tolerate(card->trace, PARTY_EUICC, PARTY_IPA, "ipad-declared-as-lpad", NULL,
                        "TERMINAL CAPABILITY has tag 83 of SGP.22, but an IPAd declares itself with tag 84"))
        return SW_WRONG_DATA;
    card->ram.ipad_declared = true;
    trace_state(card->trace, PARTY_EUICC, "ipad-declared", "ES10 is open to the device");
    return SW_OK;
}

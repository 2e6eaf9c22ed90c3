/* What a card gets wrong below ES10. These strike at its contacts. */
#include "lab/fault/card_seam.h"

enum {
    BY_SFI = 0x80, /* in P1 of READ BINARY */
    SFI_AD = 0x03,
    SFI_EPSLOCI = 0x1E,
};

/* The status word with which the card turns the command away, or 0. */
static uint16_t refusal(const struct lab_card *card, struct bytes command)
{
    const uint8_t ins = command.data[1];
    const bool asks_for_256 = command.len == APDU_HEADER_LEN + 1 && command.data[APDU_HEADER_LEN] == 0;
    /* Asked for nothing, it gives nothing, and announces the same again. */
    if (ins == INS_GET_RESPONSE && asks_for_256 &&
        faults_strike(&card->faults, "euicc-misreads-length-00", NULL))
        return SW_DATA_READY;
    if (ins == INS_TERMINAL_CAPABILITY && !euicc_status(card->euicc).logical_channel_open &&
        faults_strike(&card->faults, "euicc-capability-needs-channel", NULL))
        return SW_CONDITIONS_NOT_SATISFIED;
    return 0;
}

static void misread(const struct faults *faults, struct buf *command)
{
    uint8_t *p1 = &command->data[2];
    if (command->data[1] == INS_READ_BINARY && (*p1 == (BY_SFI | SFI_AD) || *p1 == (BY_SFI | SFI_EPSLOCI)) &&
        faults_strike(faults, "euicc-wrong-sfi", NULL))
        *p1 ^= SFI_AD ^ SFI_EPSLOCI;
}

/* In place, since 91xx has announced the length: a bearer without parameters is said to be one that has
 * them, and any other is given a type that does not exist. */
static void spoil_bearer(const struct faults *faults, struct buf *response, size_t start)
{
    struct apdu_response fetched;
    struct toolkit_pdu pdu;
    if (!apdu_split_response(bytes_from(buf_bytes(response), start), &fetched, NULL) ||
        !toolkit_parse(fetched.data, &pdu, NULL) || pdu.details.type != TOOLKIT_OPEN_CHANNEL)
        return;
    const struct bytes bearer = toolkit_find(&pdu, TOOLKIT_TAG_BEARER_DESCRIPTION);
    if (bearer.len && faults_strike(faults, "euicc-malformed-bearer", NULL))
        response->data[bearer.data - response->data] = bearer.len == 1 ? TOOLKIT_BEARER_PACKET : 0x00;
}

static void assume_ipad(const struct card_link *link)
{
    struct buf ignored = {0};
    link->transmit(link->card,
                   BYTES(CLA_PROPRIETARY, INS_TERMINAL_CAPABILITY, 0, 0, 5, CAPABILITY_TEMPLATE, 3,
                         CAPABILITY_SGP32, 1, CAPABILITY_SGP32_IPAD),
                   &ignored);
    buf_free(&ignored);
}

static bool answer(struct lab_card *card, struct bytes command, struct buf *response)
{
    const struct card_link link = euicc_link(card->euicc);
    if (faults_strike(&card->faults, "card-silent", NULL)) {
        link.power_off(link.card);
        return false;
    }
    const uint16_t sw = refusal(card, command);
    if (sw) {
        buf_add_u16(response, sw);
        return true;
    }
    if (command.data[1] == INS_SELECT && faults_strike(&card->faults, "euicc-assumes-ipad", NULL))
        assume_ipad(&link);
    const size_t start = response->len;
    struct buf read = {0};
    buf_add(&read, command);
    misread(&card->faults, &read);
    const bool answered = link.transmit(link.card, buf_bytes(&read), response);
    buf_free(&read);
    if (answered && command.data[1] == INS_FETCH)
        spoil_bearer(&card->faults, response, start);
    return answered;
}

static bool transmit(void *context, struct bytes command, struct buf *response)
{
    struct lab_card *card = context;
    if (!card->faults.settings || command.len < APDU_HEADER_LEN) {
        const struct card_link link = euicc_link(card->euicc);
        return link.transmit(link.card, command, response);
    }
    interruptions_at_apdu(&card->faults, command.data[1], false);
    if (card->power_cut || !answer(card, command, response))
        return false;
    interruptions_at_apdu(&card->faults, command.data[1], true);
    return true;
}

static bool reset(void *context, struct buf *atr)
{
    const struct lab_card *card = context;
    const struct card_link link = euicc_link(card->euicc);
    return link.reset(link.card, atr);
}

static void power_off(void *context)
{
    const struct lab_card *card = context;
    const struct card_link link = euicc_link(card->euicc);
    link.power_off(link.card);
}

struct card_link seam_card_link(struct lab_card *card)
{
    return (struct card_link){card, reset, transmit, power_off};
}

const struct fault_kind fault_card_kinds[] = {
    {"card-silent", SEAM_CARD, .summary = "The card answers no APDU from this one until it is reset"},
    {"euicc-misreads-length-00", SEAM_CARD,
     .summary = "The card takes Le 00 in GET RESPONSE for no bytes, where it stands for 256"},
    {"euicc-capability-needs-channel", SEAM_CARD,
     .summary = "The card refuses TERMINAL CAPABILITY while only the basic channel is open"},
    {"euicc-assumes-ipad", SEAM_CARD, .summary = "A SELECT opens ES10, although no IPAd has been declared"},
    {"euicc-malformed-bearer", SEAM_CARD,
     .summary = "OPEN CHANNEL has a bearer description whose type does not fit its parameters"},
    {"euicc-wrong-sfi", SEAM_CARD,
     .summary = "The short file identifiers of EF.AD and EF.EPSLOCI have changed places"},
    {0},
};

/* Starting a card (TS 102 221 14.5.1, TS 31.102 5.1.1). A card with no enabled profile has none of the files,
 * so no refusal ends the start-up. */
#include <string.h>

#include "bip/modem.h"

enum {
    FILE_MF = 0x3F00,
    FILE_ICCID = 0x2FE2,
    FILE_DIR = 0x2F00,
    FILE_IMSI = 0x6F07,
    FILE_AD = 0x6FAD,

    SELECT_BY_NAME = 0x04,
    RETURN_FCP = 0x04,
    RETURN_NOTHING = 0x0C,
    RECORD_ABSOLUTE = 0x04,
    STATUS_INITIALISED = 0x01,
    STATUS_ENDING = 0x02,

    TAG_FCP = 0x62,
    TAG_DESCRIPTOR = 0x82,
    TAG_APPLICATION = 0x61,
    TAG_AID = 0x4F,

    AID_MAX = 16,
    AD_LEN = 4, /* as far as the length of the MNC */
    MAX_RECORDS = 254,
};

static const uint8_t usim_prefix[] = {0xA0, 0x00, 0x00, 0x00, 0x87, 0x10, 0x02};

/* The data, until the next exchange; absent if the card refuses or is lost. */
static struct bytes ask(struct bip_modem *modem, struct apdu apdu)
{
    struct apdu_response response;
    if (!driver_exchange(&modem->driver, &apdu, &response))
        return BYTES_NONE;
    return apdu_sw_ok(response.sw) || response.sw == SW_END_OF_FILE ? response.data : BYTES_NONE;
}

static struct bytes select_file(struct bip_modem *modem, uint16_t id, uint8_t wanted)
{
    return ask(modem, (struct apdu){.ins = INS_SELECT,
                                    .p2 = wanted,
                                    .data = BYTES((uint8_t)(id >> 8), (uint8_t)id),
                                    .le = wanted == RETURN_FCP ? APDU_SHORT_LE_MAX : 0});
}

static struct bytes read_file(struct bip_modem *modem, uint16_t id, size_t len)
{
    if (!select_file(modem, id, RETURN_NOTHING).data)
        return BYTES_NONE;
    return bytes_slice(ask(modem, (struct apdu){.ins = INS_READ_BINARY, .le = len}), 0, len);
}

static void send_status(struct bip_modem *modem, uint8_t indication)
{
    if (modem->identity.usim_selected)
        ask(modem,
            (struct apdu){.cla = CLA_PROPRIETARY, .ins = INS_STATUS, .p1 = indication, .p2 = RETURN_NOTHING});
}

static void read_iccid(struct bip_modem *modem, struct identity *identity)
{
    select_file(modem, FILE_MF, RETURN_FCP);
    const struct bytes iccid = read_file(modem, FILE_ICCID, ICCID_LEN);
    if (iccid.len == ICCID_LEN)
        identity->iccid = iccid_text(iccid);
}

/* Sends a command that the modem can live without, and says so if the card refuses it. */
static void offer(struct bip_modem *modem, enum apdu_instruction ins, struct buf *data, const char *refusal)
{
    (void)modem_show(modem, (struct bip_draft){BIP_STEP_INTRODUCTION, (uint8_t)ins, .data = data});
    struct apdu_response response;
    const struct apdu apdu = {.cla = CLA_PROPRIETARY, .ins = (uint8_t)ins, .data = buf_bytes(data)};
    if (driver_exchange(&modem->driver, &apdu, &response) && !apdu_sw_ok(response.sw))
        trace_state(modem->config.trace, PARTY_MODEM, refusal, "%s was answered with %04X (%s)",
                    apdu_instruction_name(apdu.ins), response.sw, apdu_sw_name(response.sw));
}

static void introduce_terminal(struct bip_modem *modem)
{
    struct buf data = {0};
    /* 1.8 V, 60 mA, clock not stated. */
    tlv_put(&data, CAPABILITY_POWER_SUPPLY, BYTES(0x04, 0x3C, 0xFF));
    tlv_put(&data, CAPABILITY_EXTENDED_CHANNELS, BYTES_EMPTY);
    if (modem->config.ipad && !modem->config.no_ipa_capability)
        tlv_put(&data, CAPABILITY_SGP32, BYTES(CAPABILITY_SGP32_IPAD));
    tlv_wrap(&data, 0, CAPABILITY_TEMPLATE);
    offer(modem, INS_TERMINAL_CAPABILITY, &data, "capability-refused");

    buf_clear(&data);
    terminal_put_profile(modem, &data);
    offer(modem, INS_TERMINAL_PROFILE, &data, "toolkit-refused");
    buf_free(&data);
}

/* The first USIM that EF.DIR lists (TS 102 221 13.1). Returns the length of its AID, or 0. */
static size_t find_usim(struct bip_modem *modem, uint8_t aid[AID_MAX])
{
    const struct bytes fcp = select_file(modem, FILE_DIR, RETURN_FCP);
    if (!fcp.data)
        return 0;
    /* Without a descriptor, 6Cxx tells the length and a refusal the count. */
    const struct bytes descriptor = tlv_find(tlv_find(fcp, TAG_FCP), TAG_DESCRIPTOR);
    const size_t len = descriptor.len >= 5 ? descriptor.data[3] : APDU_SHORT_LE_MAX;
    const size_t count = descriptor.len >= 5 ? descriptor.data[4] : MAX_RECORDS;
    for (size_t number = 1; number <= count; number++) {
        const struct bytes record = ask(
            modem,
            (struct apdu){.ins = INS_READ_RECORD, .p1 = (uint8_t)number, .p2 = RECORD_ABSOLUTE, .le = len});
        if (!record.data)
            break;
        const struct bytes found = tlv_find(tlv_find(record, TAG_APPLICATION), TAG_AID);
        if (found.data && found.len <= AID_MAX && bytes_starts_with(found, BYTES_OF(usim_prefix))) {
            memcpy(aid, found.data, found.len);
            return found.len;
        }
    }
    return 0;
}

static void read_usim(struct bip_modem *modem, struct identity *identity)
{
    uint8_t aid[AID_MAX];
    const struct bytes name = {aid, find_usim(modem, aid)};
    if (!name.len ||
        !ask(modem,
             (struct apdu){.ins = INS_SELECT, .p1 = SELECT_BY_NAME, .p2 = RETURN_NOTHING, .data = name})
             .data)
        return;
    identity->usim_selected = true;
    const struct identifier_text imsi = imsi_text(read_file(modem, FILE_IMSI, IMSI_LEN));
    const struct bytes ad = read_file(modem, FILE_AD, AD_LEN);
    const size_t mnc_len = ad.len == AD_LEN && (ad.data[AD_LEN - 1] & 0x0F) == 3 ? 3 : 2;
    struct identifier_text network = imsi;
    network.text[3 + mnc_len] = '\0';
    if (plmn_parse(network.text, identity->home_network, NULL))
        identity->imsi = imsi;
}

static void report(const struct bip_modem *modem, const char *name)
{
    const char *iccid = modem->identity.iccid.text;
    const char *imsi = modem->identity.imsi.text;
    trace_state(modem->config.trace, PARTY_MODEM, name, "%s%s, %s%s", *iccid ? "ICCID " : "no ICCID", iccid,
                *imsi ? "IMSI " : "no IMSI", imsi);
}

static void start(struct bip_modem *modem)
{
    struct identity identity = {0};
    read_iccid(modem, &identity);
    introduce_terminal(modem);
    read_usim(modem, &identity);
    if (modem->state != BIP_RUNNING)
        return;
    modem->identity = identity;
    send_status(modem, STATUS_INITIALISED);
    if (modem->state != BIP_RUNNING)
        return;
    report(modem, "card-started");
    modem->tell_started = true;
    radio_update(modem);
    polling_restart(modem);
    modem_wake(modem);
}

void startup_with_reset(struct bip_modem *modem)
{
    if (driver_reset(&modem->driver))
        start(modem);
}

void startup_without_reset(struct bip_modem *modem)
{
    modem_forget_session(modem);
    start(modem);
}

void startup_restart(struct bip_modem *modem)
{
    startup_end_application(modem);
    if (modem->state != BIP_RUNNING)
        return;
    if (!modem_show(modem, (struct bip_draft){.step = BIP_STEP_RESET}).omitted)
        startup_with_reset(modem);
    else if (modem->reply.state == REPLY_READY)
        modem->reply.after = startup_without_reset;
    else
        startup_without_reset(modem);
}

void startup_read_again(struct bip_modem *modem, bool initialise)
{
    struct identity identity = {0};
    read_iccid(modem, &identity);
    read_usim(modem, &identity);
    if (modem->state != BIP_RUNNING)
        return;
    const bool changed = strcmp(identity.imsi.text, modem->identity.imsi.text) != 0;
    modem->identity = identity;
    report(modem, "card-refreshed");
    if (changed)
        radio_detach(modem, "the IMSI has changed");
    radio_update(modem);
    if (initialise)
        send_status(modem, STATUS_INITIALISED);
}

void startup_end_application(struct bip_modem *modem)
{
    send_status(modem, STATUS_ENDING);
}

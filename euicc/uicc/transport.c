/* The table of commands, and how T=0 carries them (TS 102 221 7.3.1, 10.1). */
#include "euicc/card.h"
#include "euicc/isdr/isdr.h"

enum command_class {
    ISO,         /* 0X, 4X */
    PROPRIETARY, /* 8X, CX */
    TOOLKIT,     /* 80 */
    EITHER,
};

enum command_case {
    OUT,          /* cases 1 and 2: P3 is Le, and the data comes at once */
    IN,           /* cases 3 and 4: P3 is Lc, and any data comes by GET RESPONSE */
    IN_OR_NOTHING /* the same, but Lc may be zero */
};

struct command {
    enum apdu_instruction ins;
    enum command_class class;
    enum command_case data;
    bool no_parameters; /* P1 and P2 are 00 */
    uint16_t (*run)(struct uicc_exchange *exchange);
};

static uint16_t get_response(struct uicc_exchange *exchange);

static const struct command commands[] = {
    {INS_SELECT, ISO, IN_OR_NOTHING, false, uicc_select},
    {INS_STATUS, PROPRIETARY, OUT, false, uicc_status},
    {INS_READ_BINARY, ISO, OUT, false, uicc_read_binary},
    {INS_READ_RECORD, ISO, OUT, false, uicc_read_record},
    {INS_VERIFY_PIN, ISO, IN_OR_NOTHING, false, uicc_verify_pin},
    {INS_UNBLOCK_PIN, ISO, IN_OR_NOTHING, false, uicc_unblock_pin},
    {INS_MANAGE_CHANNEL, ISO, OUT, false, uicc_manage_channel},
    {INS_TERMINAL_CAPABILITY, PROPRIETARY, IN, true, uicc_terminal_capability},
    /* The class is 0X, but LPAs keep that of the STORE DATA before it. */
    {INS_GET_RESPONSE, EITHER, OUT, true, get_response},
    {INS_TERMINAL_PROFILE, TOOLKIT, IN, true, cat_terminal_profile},
    {INS_FETCH, TOOLKIT, OUT, true, cat_fetch},
    {INS_TERMINAL_RESPONSE, TOOLKIT, IN, true, cat_terminal_response},
    {INS_ENVELOPE, TOOLKIT, IN, true, cat_envelope},
    {INS_STORE_DATA, PROPRIETARY, IN, false, isdr_store_data},
};

static const struct command *find_command(uint8_t ins)
{
    for (size_t i = 0; i < ARRAY_LEN(commands); i++)
        if (commands[i].ins == ins)
            return &commands[i];
    return NULL;
}

static bool class_fits(enum command_class class, uint8_t cla)
{
    if (class == TOOLKIT)
        return cla == CLA_PROPRIETARY;
    return class == EITHER || (class == PROPRIETARY) == ((cla & CLA_PROPRIETARY) != 0);
}

static bool data_fits(enum command_case data, size_t len)
{
    return len ? data != OUT && len <= APDU_SHORT_DATA_MAX : data != IN;
}

uint16_t uicc_check_le(const struct uicc_exchange *exchange)
{
    const size_t len = exchange->data.len;
    const size_t le = exchange->apdu.le;
    /* An extended Le does not come from a T=0 layer that would act on 6Cxx, so it is only a limit. */
    const bool fits = len == le || (exchange->apdu.extended && len < le);
    return fits ? SW_OK : apdu_sw_with_len(SW_WRONG_LE, len);
}

/* 12.1.1 */
static uint16_t get_response(struct uicc_exchange *exchange)
{
    struct uicc *uicc = &exchange->card->ram.uicc;
    if (uicc->response.len == 0)
        return SW_TECHNICAL_PROBLEM;
    buf_add(&exchange->data, bytes_slice(buf_bytes(&uicc->response), 0, exchange->apdu.le));
    const uint16_t sw = uicc_check_le(exchange);
    if (sw == SW_OK)
        buf_consume(&uicc->response, exchange->data.len);
    return sw;
}

/* Leaves in `exchange->data` only what goes with this response. */
static void hold_back(struct uicc_exchange *exchange)
{
    struct uicc *uicc = &exchange->card->ram.uicc;
    const size_t at_once = exchange->apdu.extended ? exchange->apdu.le : 0;
    if (exchange->data.len <= at_once)
        return;
    buf_add(&uicc->response, bytes_from(buf_bytes(&exchange->data), at_once));
    uicc->response_channel = apdu_channel(exchange->apdu.cla);
    exchange->data.len = at_once;
}

static uint16_t execute(struct uicc_exchange *exchange, bool lengths_hold)
{
    const struct apdu *apdu = &exchange->apdu;
    const struct command *command = find_command(apdu->ins);
    if (!apdu_class_is_uicc(apdu->cla))
        return SW_UNKNOWN_CLASS;
    if (!exchange->channel->open)
        return SW_CHANNEL_NOT_SUPPORTED;
    if (apdu_class_is_secured(apdu->cla))
        return SW_SECURE_MESSAGING_NOT_SUPPORTED;
    if (!command)
        return SW_UNKNOWN_INSTRUCTION;
    if (!class_fits(command->class, apdu->cla))
        return SW_UNKNOWN_CLASS;
    if (command->no_parameters && (apdu->p1 || apdu->p2))
        return SW_INCORRECT_P1_P2;
    if (!lengths_hold || !data_fits(command->data, apdu->data.len))
        return SW_WRONG_LENGTH;

    const uint16_t sw = command->run(exchange);
    /* 7.3.1.1.4: after a warning the data can be had by GET RESPONSE, though no 61xx says so. */
    if (sw != SW_OK && !apdu_sw_is_warning(sw))
        buf_clear(&exchange->data);
    else if (command->data != OUT)
        hold_back(exchange);
    return sw;
}

/* 9000 gives way to 61xx, or else to 91xx. */
static uint16_t announce(struct euicc *card)
{
    struct buf *waiting = &card->ram.uicc.response;
    if (waiting->len)
        return apdu_sw_with_len(SW_DATA_READY, waiting->len);
    buf_free(waiting);
    return cat_announce(card);
}

void uicc_transmit(struct euicc *card, struct bytes command, struct buf *response)
{
    struct uicc *uicc = &card->ram.uicc;
    struct uicc_exchange exchange = {.card = card};
    struct apdu *apdu = &exchange.apdu;
    struct error error;
    const bool lengths_hold = apdu_parse(command, apdu, &error);
    if (!lengths_hold)
        trace_finding(card->trace, PARTY_EUICC, PARTY_MODEM, "malformed-apdu", "%s", error.text);
    /* T=0 completes a bare header with P3 = 00. */
    if (command.len == APDU_HEADER_LEN)
        apdu->le = APDU_SHORT_LE_MAX;
    exchange.channel = &uicc->channels[apdu_channel(apdu->cla)];
    if (apdu->ins != INS_GET_RESPONSE || apdu_channel(apdu->cla) != uicc->response_channel)
        buf_free(&uicc->response);

    const uint16_t sw = command.len < APDU_HEADER_LEN ? SW_WRONG_LENGTH : execute(&exchange, lengths_hold);
    buf_add(response, buf_bytes(&exchange.data));
    buf_free(&exchange.data);
    buf_add_u16(response, sw == SW_OK ? announce(card) : sw);
}

/* T=0 gives a command of case 1 a P3 of 00, and drops the Le of case 4 (ISO 7816-3 12.2). T=1 carries APDUs
 * unchanged, and only the instruction tells which case was meant (TS 102 221 11.1, SGP.22 5.7.2). */
#include "lab/reader/t1.h"

enum {
    P2_RESPONSE_BITS = 0x0C, /* of SELECT and STATUS; both set asks for no data */
    P1_CLOSE_CHANNEL = 0x80,
    P1_LAST_BLOCK = 0x80,
    TS_DIRECT = 0x3B,
    TS_INVERSE = 0x3F,
};

static bool expects_data(const struct apdu *apdu)
{
    switch (apdu->ins) {
    case INS_SELECT:
    case INS_STATUS:
        return (apdu->p2 & P2_RESPONSE_BITS) != P2_RESPONSE_BITS;
    case INS_MANAGE_CHANNEL:
        return apdu->p1 != P1_CLOSE_CHANNEL && apdu->p2 == 0;
    case INS_STORE_DATA:
        return apdu->p1 & P1_LAST_BLOCK;
    case INS_ENVELOPE:
    case INS_AUTHENTICATE:
        return true;
    default:
        return apdu->le != 0;
    }
}

void t1_restore_apdu(struct buf *apdu, struct bytes command)
{
    struct apdu parsed;
    if (!apdu_parse(command, &parsed, NULL) || parsed.extended) {
        buf_add(apdu, command);
        return;
    }
    if (!expects_data(&parsed))
        parsed.le = 0;
    else if (!parsed.le)
        parsed.le = APDU_SHORT_LE_MAX;
    apdu_build(apdu, &parsed);
}

void t1_present_atr(struct buf *presented, struct bytes atr)
{
    struct atr parsed;
    if (!atr_parse(atr, &parsed, NULL) || atr_offers(&parsed, 0)) {
        buf_add(presented, atr);
        return;
    }
    buf_add_u8(presented, parsed.inverse_convention ? TS_INVERSE : TS_DIRECT);
    buf_add_u8(presented, (uint8_t)parsed.historical.len);
    buf_add(presented, parsed.historical);
}

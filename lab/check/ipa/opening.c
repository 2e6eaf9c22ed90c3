/* How an IPAd opens its way to ES10 (SGP.32 3.8). */
#include <string.h>

#include "lab/check/ipa/cases.h"

static bool declares_ipad(const struct apdu *apdu)
{
    const struct bytes value = tlv_find(tlv_find(apdu->data, CAPABILITY_TEMPLATE), CAPABILITY_SGP32);
    return value.len && value.data[0] & CAPABILITY_SGP32_IPAD;
}

/* A selection may name the first part of the AID. */
static bool selects_isdr(const struct apdu *apdu)
{
    return apdu->ins == INS_SELECT && apdu->data.len > 2 && bytes_starts_with(STAND_ISDR_AID, apdu->data);
}

uint8_t stand_expect_opening(struct check *check, size_t mark)
{
    bool declared = stand_of(check)->target->declares;
    struct bytes declaration = BYTES_NONE;
    int channel = -1;
    const struct arrival *served = stand_find(check, mark, AT_CARD, NULL);
    for (const struct arrival *arrival = stand_find(check, mark, AT_CONTACTS, NULL);
         arrival && arrival != served; arrival = arrival->next) {
        struct apdu apdu;
        if (arrival->at != AT_CONTACTS || strcmp(arrival->function, "ATR") == 0 ||
            !apdu_parse(arrival->request, &apdu, NULL))
            continue;
        if (apdu.ins == INS_TERMINAL_CAPABILITY) {
            declaration = arrival->request;
            declared = declared || declares_ipad(&apdu);
        }
        if (declared && selects_isdr(&apdu))
            channel = apdu_channel(apdu.cla);
    }
    check_show(check, NULL, BYTES_NONE);
    CHECK_THAT(check, declared, "TERMINAL CAPABILITY",
               "one that declares an IPAd, as 80AA000005A903840101 does", "%s",
               declaration.data ? text_hex(check_arena(check), declaration)
                                : "none came (see --ipa-declared)");
    CHECK_THAT(check, channel >= 0, "SELECT of the ISD-R after the declaration", "one", "none came");
    if (stand_of(check)->target->declares)
        check_note(check, "the lab has sent TERMINAL CAPABILITY, so that is not checked");
    return (uint8_t)channel;
}

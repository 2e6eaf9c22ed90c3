/* What the tests see of the card. */
#include <inttypes.h>
#include <string.h>

#include "tests/euicc/terminal.h"

const char *snapshot(void)
{
    const struct euicc_status status = euicc_status(bench.card);
    struct euicc_eim_status eim = {.counter = -1};
    const bool associated = euicc_eim_status(bench.card, EIM_ID, &eim);
    const char *list = es10("BF2D00");
    REQUIRE(apdu_sw_ok(bench.sw));
    return text("%s %s %s %s %s %d %d %d %d %d %" PRId64, list, es10("BF5500"), es10("BF3C00"),
                es10("BF2B00"), es10("BF2B04A0028200"), status.change_pending, status.rollback_granted,
                status.fallback_active, status.immediate_enable, associated, eim.counter);
}

const char *enabled_iccid(void)
{
    return text("%s", euicc_status(bench.card).enabled_iccid.text);
}

bool logged(const char *part)
{
    return strstr(buf_text(&bench.log), part) != NULL;
}

static int letter_of(struct identifier_text iccid)
{
    return 'A' + iccid.text[strlen(ICCID_A) - 2] - '1';
}

const char *profiles(void)
{
    const char *list = "";
    for (size_t i = 0; i < euicc_status(bench.card).profile_count; i++) {
        const struct euicc_profile_status profile = euicc_profile_status(bench.card, i);
        list = text("%s%s%c%s", list, i ? " " : "", letter_of(profile.iccid), profile.enabled ? "*" : "");
    }
    return list;
}

const char *notifications(void)
{
    static const struct text_name events[] = {
        {0x80, "install"}, {0x40, "enable"}, {0x20, "disable"}, {0x10, "delete"}, {0, NULL}};
    const char *list = "";
    struct tlv_reader reader = tlv_reader_of(hex(inside(es10("BF2800"), "BF28 A0")));
    for (struct tlv item; reader.rest.len;) {
        REQUIRE(tlv_read(&reader, &item, NULL));
        const uint8_t event = tlv_find(item.value, 0x81).data[1];
        list = text("%s%s%d %s %c", list, *list ? ", " : "", tlv_find(item.value, 0x80).data[0],
                    text_name_of(events, event), letter_of(iccid_text(tlv_find(item.value, 0x5A))));
    }
    return list;
}

/* The terminal's side of a proactive session (TS 102 223). It opens no channel, whatever the card asks. */
#include "lab/check/euicc/slot.h"

enum {
    TAG_PROACTIVE_COMMAND = 0xD0,
    TAG_DETAILS = 0x01,
    TAG_DEVICES = 0x02,
    TAG_RESULT = 0x03,
    COMPREHENSION = 0x80,
    DETAILS_LEN = 3,
    REFRESH = 0x01,
    MODE_UICC_RESET = 0x04,
    BEYOND_CAPABILITIES = 0x30,
    MAX_COMMANDS = 32,
};

void slot_send_terminal_profile(struct check *check)
{
    /* REFRESH with its mode 09, polling, timers, local information, events, and BIP over TCP and UDP. */
    static const uint8_t profile[34] = {
        0x31, 0x01, 0xE8,        0x40,        0x11,        0x1C,        0x00,
        0x03, 0x80, [11] = 0x1F, [12] = 0xE2, [16] = 0x43, [33] = 0x20, [32] = 0x01};
    slot_exchange(
        check, (struct apdu){.cla = CLA_PROPRIETARY, .ins = INS_TERMINAL_PROFILE, .data = BYTES_OF(profile)});
}

void slot_send_status(struct check *check)
{
    slot_exchange(check, (struct apdu){.cla = CLA_PROPRIETARY, .ins = INS_STATUS, .p2 = 0x0C});
}

struct bytes slot_object(struct bytes objects, uint8_t tag)
{
    const struct bytes value = tlv_find(objects, tag | COMPREHENSION);
    return value.data ? value : tlv_find(objects, tag);
}

struct slot_command slot_fetch(struct check *check)
{
    struct card_bench *bench = card_bench_of(check);
    const size_t len = bench->announced;
    if (!len)
        return (struct slot_command){0};
    bench->announced = 0;
    const struct apdu_response answer =
        slot_exchange(check, (struct apdu){.cla = CLA_PROPRIETARY, .ins = INS_FETCH, .le = len});
    const struct bytes objects = tlv_find(answer.data, TAG_PROACTIVE_COMMAND);
    const struct bytes details = slot_object(objects, TAG_DETAILS);
    CHECK_THAT(check, details.len == DETAILS_LEN, "the answer to FETCH", "a proactive command", "%s%04X",
               text_hex(check_arena(check), answer.data), answer.sw);
    return (struct slot_command){objects, details, details.data[1], details.data[2]};
}

void slot_respond(struct check *check, struct slot_command command, struct bytes result, struct bytes further)
{
    struct buf buf = {0};
    tlv_put(&buf, TAG_DETAILS | COMPREHENSION, command.details);
    tlv_put(&buf, TAG_DEVICES | COMPREHENSION, BYTES(0x82, 0x81));
    tlv_put(&buf, TAG_RESULT | COMPREHENSION, result);
    buf_add(&buf, further);
    const struct bytes data = arena_copy(check_arena(check), buf_bytes(&buf));
    buf_free(&buf);
    slot_exchange(check, (struct apdu){.cla = CLA_PROPRIETARY, .ins = INS_TERMINAL_RESPONSE, .data = data});
}

struct slot_command slot_await_refresh(struct check *check)
{
    if (!card_bench_of(check)->announced)
        slot_send_status(check);
    for (size_t i = 0; i < MAX_COMMANDS; i++) {
        const struct slot_command command = slot_fetch(check);
        if (!command.objects.data || command.type == REFRESH)
            return command;
        slot_respond(check, command, BYTES(BEYOND_CAPABILITIES), BYTES_NONE);
    }
    return (struct slot_command){0};
}

void slot_complete(struct check *check, struct slot_command refresh)
{
    /* A reset is the answer to its own mode. After the others a card may have closed the channel, or ES10. */
    if (refresh.objects.data && refresh.qualifier != MODE_UICC_RESET) {
        slot_respond(check, refresh, BYTES(0), BYTES_NONE);
        if (!apdu_sw_ok(slot_select(check))) {
            slot_open_channel(check);
            slot_select(check);
        }
        if (slot_is_open(check))
            return;
    }
    slot_restart(check);
}

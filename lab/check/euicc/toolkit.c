/* The terminal's side of a proactive session (TS 102 223). It opens no channel, whatever the card asks. */
#include "lab/check/euicc/slot.h"

enum {
    P2_NO_DATA = 0x0C,
    MAX_COMMANDS = 32,
};

void slot_send_toolkit(struct check *check, enum apdu_instruction ins, struct buf *data)
{
    const struct bytes copy = arena_copy(check_arena(check), buf_bytes(data));
    buf_free(data);
    slot_exchange(check, (struct apdu){.cla = CLA_PROPRIETARY, .ins = (uint8_t)ins, .data = copy});
}

void slot_send_terminal_profile(struct check *check)
{
    static const enum toolkit_facility facilities[] = {
        TOOLKIT_CAN_PROFILE_DOWNLOAD,
        TOOLKIT_CAN_TIMER_EXPIRATION,
        TOOLKIT_CAN_COMMAND_RESULT,
        TOOLKIT_CAN_MORE_TIME,
        TOOLKIT_CAN_POLL_INTERVAL,
        TOOLKIT_CAN_POLLING_OFF,
        TOOLKIT_CAN_REFRESH,
        TOOLKIT_CAN_REFRESH_PROFILE_STATE,
        TOOLKIT_CAN_LOCAL_INFORMATION,
        TOOLKIT_CAN_SET_UP_EVENT_LIST,
        TOOLKIT_CAN_EVENT_LOCATION_STATUS,
        TOOLKIT_CAN_EVENT_DATA_AVAILABLE,
        TOOLKIT_CAN_EVENT_CHANNEL_STATUS,
        TOOLKIT_CAN_TIMER_START_STOP,
        TOOLKIT_CAN_OPEN_CHANNEL,
        TOOLKIT_CAN_CLOSE_CHANNEL,
        TOOLKIT_CAN_RECEIVE_DATA,
        TOOLKIT_CAN_SEND_DATA,
        TOOLKIT_CAN_GET_CHANNEL_STATUS,
        TOOLKIT_CAN_BEARER_GPRS,
        TOOLKIT_CAN_BEARER_E_UTRAN,
        TOOLKIT_CAN_TCP_CLIENT,
        TOOLKIT_CAN_UDP_CLIENT,
        TOOLKIT_CAN_DNS_SERVER_REQUEST,
        TOOLKIT_HAS_NO_DISPLAY,
        TOOLKIT_HAS_NO_KEYPAD,
    };
    struct buf profile = {0};
    for (size_t i = 0; i < ARRAY_LEN(facilities); i++)
        toolkit_profile_set(&profile, facilities[i]);
    toolkit_profile_set_channels(&profile, TOOLKIT_CHANNELS);
    slot_send_toolkit(check, INS_TERMINAL_PROFILE, &profile);
}

void slot_send_status(struct check *check)
{
    slot_exchange(check, (struct apdu){.cla = CLA_PROPRIETARY, .ins = INS_STATUS, .p2 = P2_NO_DATA});
}

const struct toolkit_pdu *slot_fetch(struct check *check)
{
    struct card_bench *bench = card_bench_of(check);
    const size_t len = bench->announced;
    if (!len)
        return NULL;
    bench->announced = 0;
    const struct apdu_response answer =
        slot_exchange(check, (struct apdu){.cla = CLA_PROPRIETARY, .ins = INS_FETCH, .le = len});
    struct toolkit_pdu *command = ARENA_NEW(check_arena(check), struct toolkit_pdu);
    CHECK_THAT(check, toolkit_parse(answer.data, command, NULL) && command->kind == TOOLKIT_PROACTIVE_COMMAND,
               "the answer to FETCH", "a proactive command", "%s%04X",
               text_hex(check_arena(check), answer.data), answer.sw);
    return command;
}

void slot_respond(struct check *check, const struct toolkit_pdu *command, enum toolkit_result result)
{
    struct buf response = {0};
    toolkit_begin_response(&response, command->details, (struct toolkit_outcome){.result = (uint8_t)result});
    slot_send_toolkit(check, INS_TERMINAL_RESPONSE, &response);
}

const struct toolkit_pdu *slot_await_refresh(struct check *check)
{
    if (!card_bench_of(check)->announced)
        slot_send_status(check);
    for (size_t i = 0; i < MAX_COMMANDS; i++) {
        const struct toolkit_pdu *command = slot_fetch(check);
        if (!command || command->details.type == TOOLKIT_REFRESH)
            return command;
        slot_respond(check, command, TOOLKIT_RESULT_BEYOND_CAPABILITIES);
    }
    return NULL;
}

void slot_complete(struct check *check, const struct toolkit_pdu *refresh)
{
    /* A reset is the answer to its own mode. After the others a card may have closed the channel, or ES10. */
    if (refresh && refresh->details.qualifier != TOOLKIT_REFRESH_UICC_RESET) {
        slot_respond(check, refresh, TOOLKIT_RESULT_OK);
        if (!apdu_sw_ok(slot_select(check))) {
            slot_open_channel(check);
            slot_select(check);
        }
        if (slot_is_open(check))
            return;
    }
    slot_restart(check);
}

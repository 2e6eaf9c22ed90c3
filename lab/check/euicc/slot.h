/* The terminal: resets, ES10 over APDUs, and as much toolkit as a profile switch needs. */
#pragma once

#include "lab/check/euicc/bench.h"

enum slot_function {
    CALL_GET_EID,
    CALL_INFO,
    CALL_PROFILES,
    CALL_RAT,
    CALL_ADDRESSES,
    CALL_RETRIEVE,
    CALL_LIST_NOTIFICATIONS,
    CALL_CERTS,
    CALL_EIMS,
    /* These may change the card. */
    CALL_REMOVE,
    CALL_PACKAGE,
    CALL_ADD_INITIAL_EIM,
    CALL_ROLLBACK,
    CALL_FALLBACK,
    CALL_RETURN,
    CALL_EMERGENCY,
    CALL_END_EMERGENCY,
    CALL_CONFIGURE_IMMEDIATE,
    CALL_IMMEDIATE_ENABLE,
    CALL_MEMORY_RESET,
    CALL_CONNECTIVITY,
    CALL_SET_ADDRESS,
    CALL_ACTIVATE_IPAE,
    CALL_CHALLENGE,
    CALL_AUTHENTICATE,
    CALL_PREPARE,
    CALL_LOAD_PROFILE,
};

enum {
    SLOT_BLOCK_LEN = 255
};

/* One T=0 exchange, and the same with 61xx and 6Cxx followed. */
struct apdu_response slot_transmit(struct check *check, struct apdu command);
struct apdu_response slot_exchange(struct check *check, struct apdu command);
struct apdu slot_block(struct check *check, struct bytes data, uint8_t number, bool last);

/* Cuts the power and resets. */
void slot_reset(struct check *check);
void slot_open_channel(struct check *check);
/* Returns the status word. */
uint16_t slot_select(struct check *check);
void slot_send_terminal_profile(struct check *check);
/* All of a device's start: ES10 is open afterwards. */
void slot_restart(struct check *check);

/* Whatever the status word. */
struct apdu_response slot_try(struct check *check, enum slot_function function, struct bytes request);
/* These expect a response of the function's type. */
json_t *slot_call_bytes(struct check *check, enum slot_function function, struct bytes request,
                        struct bytes *response);
PRINTF_LIKE(3, 4)
json_t *slot_call(struct check *check, enum slot_function function, const char *request, ...);
/* Whether GetEID is answered. */
bool slot_is_open(struct check *check);
/* Calls a function that takes refreshFlag, without it. Expects that code, and restarts after a switch. */
json_t *slot_switch(struct check *check, enum slot_function function, const char *code);
void slot_prepare_switch(struct check *check, enum slot_function function);

/* Frees `data`. */
void slot_send_toolkit(struct check *check, enum apdu_instruction ins, struct buf *data);
void slot_send_status(struct check *check);
/* NULL if the card has announced no command. */
const struct toolkit_pdu *slot_fetch(struct check *check);
void slot_respond(struct check *check, const struct toolkit_pdu *command, enum toolkit_result result);
/* Declines other commands until REFRESH has been fetched. NULL if none comes. */
const struct toolkit_pdu *slot_await_refresh(struct check *check);
/* Does what that REFRESH asks, or resets for NULL. ES10 is open afterwards. */
void slot_complete(struct check *check, const struct toolkit_pdu *refresh);

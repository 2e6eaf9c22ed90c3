/* Command and response APDUs (ISO 7816-4, TS 102 221 clause 10). Parsed values point into their input. */
#pragma once

#include "core/base/base.h"

enum {
    APDU_HEADER_LEN = 4,
    APDU_SHORT_DATA_MAX = 255,
    APDU_SHORT_LE_MAX = 256,
    APDU_EXTENDED_DATA_MAX = 65535,
    APDU_EXTENDED_LE_MAX = 65536,
    APDU_CHANNELS = 20,
};

/* Classes on the basic channel. */
enum apdu_class {
    CLA_ISO = 0x00,
    CLA_PROPRIETARY = 0x80, /* STATUS, the toolkit, GlobalPlatform */
    CLA_GSM = 0xA0,
};

enum apdu_instruction {
    INS_DEACTIVATE_FILE = 0x04,
    INS_TERMINAL_PROFILE = 0x10,
    INS_FETCH = 0x12,
    INS_TERMINAL_RESPONSE = 0x14,
    INS_VERIFY_PIN = 0x20,
    INS_CHANGE_PIN = 0x24,
    INS_DISABLE_PIN = 0x26,
    INS_ENABLE_PIN = 0x28,
    INS_UNBLOCK_PIN = 0x2C,
    INS_INCREASE = 0x32,
    INS_ACTIVATE_FILE = 0x44,
    INS_INITIALIZE_UPDATE = 0x50,
    INS_MANAGE_CHANNEL = 0x70,
    INS_SUSPEND_UICC = 0x76,
    INS_GET_IDENTITY = 0x78,
    INS_EXTERNAL_AUTHENTICATE = 0x82,
    INS_GET_CHALLENGE = 0x84,
    INS_AUTHENTICATE = 0x88,
    INS_AUTHENTICATE_CHAINED = 0x89,
    INS_SEARCH_RECORD = 0xA2,
    INS_SELECT = 0xA4,
    INS_TERMINAL_CAPABILITY = 0xAA,
    INS_READ_BINARY = 0xB0,
    INS_READ_RECORD = 0xB2,
    INS_GET_RESPONSE = 0xC0,
    INS_ENVELOPE = 0xC2,
    INS_GET_DATA = 0xCA,
    INS_RETRIEVE_DATA = 0xCB,
    INS_RESIZE_FILE = 0xD4,
    INS_UPDATE_BINARY = 0xD6,
    INS_PUT_KEY = 0xD8,
    INS_SET_DATA = 0xDB,
    INS_UPDATE_RECORD = 0xDC,
    INS_CREATE_FILE = 0xE0,
    INS_STORE_DATA = 0xE2,
    INS_DELETE_FILE = 0xE4,
    INS_TERMINATE_DF = 0xE6,
    INS_TERMINATE_EF = 0xE8,
    INS_SET_STATUS = 0xF0,
    INS_STATUS = 0xF2,
    INS_TERMINATE_CARD = 0xFE,
};

/* Those marked xx carry a count in their second byte: see apdu_sw_is, apdu_sw_with_len and apdu_sw_len. */
enum apdu_status_word {
    SW_OK = 0x9000,
    SW_PROACTIVE_PENDING = 0x9100, /* xx */
    SW_TOOLKIT_BUSY = 0x9300,
    SW_MAXIMUM_REACHED = 0x9850,
    SW_WRONG_MAC = 0x9862,
    SW_CONTEXT_NOT_SUPPORTED = 0x9864,
    SW_GSM_DATA_READY = 0x9F00, /* xx */
    SW_DATA_READY = 0x6100,     /* xx */
    SW_WARNING = 0x6200,
    SW_END_OF_FILE = 0x6282,
    SW_FILE_DEACTIVATED = 0x6283,
    SW_FILE_TERMINATED = 0x6285,
    SW_WARNING_STATE_CHANGED = 0x6300,
    SW_MORE_DATA = 0x6310,
    SW_WRONG_PIN = 0x63C0, /* plus the tries left */
    SW_MEMORY_FAILURE = 0x6581,
    SW_WRONG_LENGTH = 0x6700,
    SW_CHANNEL_NOT_SUPPORTED = 0x6881,
    SW_SECURE_MESSAGING_NOT_SUPPORTED = 0x6882,
    SW_WRONG_FILE_STRUCTURE = 0x6981,
    SW_SECURITY_NOT_SATISFIED = 0x6982,
    SW_PIN_BLOCKED = 0x6983,
    SW_DATA_INVALIDATED = 0x6984,
    SW_CONDITIONS_NOT_SATISFIED = 0x6985,
    SW_NO_EF_SELECTED = 0x6986,
    SW_WRONG_DATA = 0x6A80,
    SW_FUNCTION_NOT_SUPPORTED = 0x6A81,
    SW_FILE_NOT_FOUND = 0x6A82,
    SW_RECORD_NOT_FOUND = 0x6A83,
    SW_NO_SPACE = 0x6A84,
    SW_INCORRECT_P1_P2 = 0x6A86,
    SW_LC_INCONSISTENT = 0x6A87,
    SW_DATA_NOT_FOUND = 0x6A88,
    SW_FILE_EXISTS = 0x6A89,
    SW_AID_EXISTS = 0x6A8A,
    SW_WRONG_P1_P2 = 0x6B00,
    SW_WRONG_LE = 0x6C00, /* xx */
    SW_UNKNOWN_INSTRUCTION = 0x6D00,
    SW_UNKNOWN_CLASS = 0x6E00,
    SW_TECHNICAL_PROBLEM = 0x6F00,
};

/* The data of TERMINAL CAPABILITY: BER-TLVs in a template (TS 102 221 11.1.19). */
enum apdu_capability {
    CAPABILITY_TEMPLATE = 0xA9,
    CAPABILITY_POWER_SUPPLY = 0x80,
    CAPABILITY_EXTENDED_CHANNELS = 0x81,
    CAPABILITY_INTERFACES = 0x82,
    CAPABILITY_SGP22 = 0x83,
    CAPABILITY_SGP32 = 0x84,
    CAPABILITY_SGP32_IPAD = 0x01, /* a bit of the value */
};

struct apdu {
    uint8_t cla, ins, p1, p2;
    struct bytes data; /* absent without Lc */
    /* 0 without Le; a coded zero is 256 or 65536. T=0 writes case 1 with P3 = 00, which reads as 256 here,
     * and drops the Le of case 4, so a card must not insist on either. */
    size_t le;
    bool extended;
};

/* Cases 1 to 4, short and extended. When only the lengths are wrong, the header is still filled in. */
MUST_CHECK bool apdu_parse(struct bytes command, struct apdu *apdu, struct error *error);
/* Extended if it says so or the lengths need it. They must be within the extended limits. */
void apdu_build(struct buf *out, const struct apdu *apdu);
/* As T=0 carries it: always a P3, and no Le after data. What needs extended lengths is written as above. */
void apdu_build_t0(struct buf *out, const struct apdu *apdu);

/* 0X, 4X, 6X, 8X, CX and EX: the classes of TS 102 221 10.1.1. Others have no channel or secure messaging. */
bool apdu_class_is_uicc(uint8_t cla);
/* 0 to 19. */
uint8_t apdu_channel(uint8_t cla);
/* The same class on another channel. */
uint8_t apdu_class_on_channel(uint8_t cla, uint8_t channel);
bool apdu_class_is_secured(uint8_t cla);

struct apdu_response {
    struct bytes data;
    uint16_t sw;
};

MUST_CHECK bool apdu_split_response(struct bytes bytes, struct apdu_response *response, struct error *error);

/* Compares the first bytes only: apdu_sw_is(sw, SW_DATA_READY). */
bool apdu_sw_is(uint16_t sw, enum apdu_status_word family);
/* 256 or more is written as 00. */
uint16_t apdu_sw_with_len(enum apdu_status_word family, size_t len);
/* 00 reads as 256. */
size_t apdu_sw_len(uint16_t sw);
/* 9000 or 91xx. */
bool apdu_sw_ok(uint16_t sw);
/* 62xx or 63xx. */
bool apdu_sw_is_warning(uint16_t sw);

extern const struct text_name apdu_instruction_names[];
NEVER_NULL const char *apdu_instruction_name(uint8_t ins);
NEVER_NULL const char *apdu_sw_name(uint16_t sw);

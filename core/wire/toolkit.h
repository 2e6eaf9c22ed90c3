/* Toolkit PDUs (TS 102 223): proactive commands, terminal responses and envelopes, without the APDU
 * around them. Parsed values point into their input.
 *
 *     size_t start = toolkit_begin_command(out, (struct toolkit_details){1, TOOLKIT_RECEIVE_DATA, 0},
 *                                          TOOLKIT_DEVICE_CHANNEL + id);
 *     toolkit_put_u8(out, TOOLKIT_TAG_CHANNEL_DATA_LENGTH, TOOLKIT_RECEIVE_MAX);
 *     toolkit_end(out, start);
 */
#pragma once

#include "core/wire/tlv.h"
#include "core/wire/toolkit_codes.h"

enum {
    TOOLKIT_PDU_MAX = 255,
    TOOLKIT_SEND_MAX = 240,    /* the channel data that fits one SEND DATA */
    TOOLKIT_RECEIVE_MAX = 237, /* and one answer to RECEIVE DATA */
    TOOLKIT_CHANNELS = 7,      /* channels and timers count from 1 */
    TOOLKIT_TIMERS = 8,
};

/* COMPREHENSION-TLV (TS 101 220 7.1.1). */
struct toolkit_object {
    uint32_t tag;  /* without the flag; a three-byte tag is 0x7F0000 plus its 15 bits */
    bool required; /* the comprehension flag */
    struct bytes value;
};

/* On failure the reader stays where it was. Loop while `reader.rest.len`. */
MUST_CHECK bool toolkit_read_object(struct tlv_reader *reader, struct toolkit_object *object,
                                    struct error *error);
void toolkit_put_object(struct buf *out, struct toolkit_object object);

/* These set the comprehension flag, except on the tags that TS 102 384 writes without it: OPEN CHANNEL's
 * parameters and the refresh policy. */
void toolkit_put(struct buf *out, enum toolkit_tag tag, struct bytes value);
void toolkit_put_u8(struct buf *out, enum toolkit_tag tag, uint8_t value);
void toolkit_put_u16(struct buf *out, enum toolkit_tag tag, uint16_t value);

struct toolkit_details {
    uint8_t number; /* 1 to 254 */
    uint8_t type;   /* enum toolkit_command */
    uint8_t qualifier;
};

struct toolkit_outcome {
    uint8_t result; /* enum toolkit_result */
    uint8_t cause;  /* 0 if there is none */
};

struct toolkit_pdu {
    enum toolkit_kind kind;
    struct tlv_reader objects;      /* all of them, those below too; copy it to walk them */
    uint8_t source, destination;    /* enum toolkit_device */
    struct toolkit_details details; /* commands and responses */
    struct toolkit_outcome outcome; /* responses */
    uint8_t event;                  /* event downloads: enum toolkit_event */
    /* After a failed parse: the result with which a terminal refuses such a command (6.10). */
    enum toolkit_result refusal;
};

/* Tells the kind by the first byte. Checks every length, and that the objects named above are there.
 * On failure `pdu` holds what came before the damage, so that a terminal can still answer. */
MUST_CHECK bool toolkit_parse(struct bytes bytes, struct toolkit_pdu *pdu, struct error *error);

/* The value of the first object with that tag, or absent. */
struct bytes toolkit_find(const struct toolkit_pdu *pdu, enum toolkit_tag tag);
/* The same for a tag that repeats; `index` counts from 0. */
struct bytes toolkit_find_nth(const struct toolkit_pdu *pdu, enum toolkit_tag tag, size_t index);
/* OPEN CHANNEL's destination: the other address after the transport level. One before it is local. */
struct bytes toolkit_find_destination(const struct toolkit_pdu *pdu);
/* False if the object is missing or too short. Bytes beyond those expected are ignored (6.10.8). */
MUST_CHECK bool toolkit_find_u8(const struct toolkit_pdu *pdu, enum toolkit_tag tag, uint8_t *value);
MUST_CHECK bool toolkit_find_u16(const struct toolkit_pdu *pdu, enum toolkit_tag tag, uint16_t *value);

/* Results 00 to 0F. */
bool toolkit_performed(struct toolkit_outcome outcome);
/* 1 to 7, or 0 if the device is no channel. */
uint8_t toolkit_channel_of(uint8_t device);

/* Each appends the opening objects and returns where the PDU starts. Add the others, then toolkit_end. */
size_t toolkit_begin_command(struct buf *out, struct toolkit_details details, uint8_t destination);
size_t toolkit_begin_event(struct buf *out, enum toolkit_event event, enum toolkit_device source);
size_t toolkit_begin_envelope(struct buf *out, enum toolkit_kind kind, enum toolkit_device source);
void toolkit_end(struct buf *out, size_t start);
/* A response has no outer tag, and so no end. The cause is written for the results that must have one. */
void toolkit_begin_response(struct buf *out, struct toolkit_details details, struct toolkit_outcome outcome);

/* "OPEN CHANNEL" for that command and its response, "Data available", "TIMER EXPIRATION". */
NEVER_NULL const char *toolkit_name(const struct toolkit_pdu *pdu);
/* The rest in one line, which may be empty: "TCP 192.0.2.10:443, buffer 1400". */
void toolkit_describe(struct buf *out, const struct toolkit_pdu *pdu);
/* "BIP error: no channel available". */
void toolkit_describe_outcome(struct buf *out, struct toolkit_outcome outcome);

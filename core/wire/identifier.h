/* EID, ICCID and IMSI, between the printed form and the bytes on the wire.
 * The parsers skip spaces and hyphens between digits. */
#pragma once

#include "core/base/base.h"

enum {
    EID_LEN = 16,
    ICCID_LEN = 10,
    IMSI_LEN = 9
};

/* Returned by value, so that eid_text(eid).text can go straight into a printf. */
struct identifier_text {
    char text[2 * EID_LEN + 1];
};

/* 32 digits. Wrong check digits are no error: test EIDs often have them. */
MUST_CHECK bool eid_parse(const char *text, uint8_t eid[EID_LEN], struct error *error);
struct identifier_text eid_text(struct bytes eid);
/* 16 bytes of decimal digits. */
bool eid_is_well_formed(struct bytes eid);
bool eid_check_digits_hold(struct bytes eid);
void eid_set_check_digits(uint8_t eid[EID_LEN]);

/* 18 to 20 digits, to the swapped, F-filled form of tag 5A and EF.ICCID. A final F is accepted. */
MUST_CHECK bool iccid_parse(const char *text, uint8_t iccid[ICCID_LEN], struct error *error);
struct identifier_text iccid_text(struct bytes iccid);

/* 6 to 15 digits, to the content of EF.IMSI (TS 31.102 4.2.2). */
MUST_CHECK bool imsi_parse(const char *text, uint8_t imsi[IMSI_LEN], struct error *error);
/* Empty if the file holds none. */
struct identifier_text imsi_text(struct bytes imsi);

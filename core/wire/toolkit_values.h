/* The values inside toolkit objects (TS 102 223 clause 8). A `put` appends the whole object. A `read` takes
 * what toolkit_find returned, and is false, with nothing changed, if that is absent or malformed. */
#pragma once

#include "core/wire/toolkit.h"

#define TOOLKIT_TIMER_MAX HOURS(24)

/* 8.38. Whole seconds, rounded down and kept within 0 to 24 hours. */
void toolkit_put_timer_value(struct buf *out, millis duration);
MUST_CHECK bool toolkit_read_timer_value(struct bytes value, millis *duration);

/* 8.8. The nearest that can be coded, from 100 ms to 255 minutes. */
void toolkit_put_duration(struct buf *out, millis duration);
MUST_CHECK bool toolkit_read_duration(struct bytes value, millis *duration);

/* 8.58. `ip` is 4 or 16 bytes; `tag` is that of the other address or of the DNS server. */
void toolkit_put_address(struct buf *out, enum toolkit_tag tag, struct bytes ip);
MUST_CHECK bool toolkit_read_address(struct bytes value, struct bytes *ip);

/* 8.59 */
struct toolkit_transport {
    uint8_t protocol; /* enum toolkit_protocol */
    uint16_t port;
};
void toolkit_put_transport(struct buf *out, struct toolkit_transport transport);
MUST_CHECK bool toolkit_read_transport(struct bytes value, struct toolkit_transport *transport);

/* 8.56 */
struct toolkit_channel_status {
    uint8_t channel; /* 0 for none */
    bool link_up;
    bool dropped;
    bool listening; /* server mode */
};
/* TS 102 384 sets the comprehension flag everywhere but in the answer to OPEN CHANNEL. */
void toolkit_put_channel_status(struct buf *out, struct toolkit_channel_status status, bool required);
MUST_CHECK bool toolkit_read_channel_status(struct bytes value, struct toolkit_channel_status *status);

/* 8.54. FF stands for 255 or more. */
void toolkit_put_data_length(struct buf *out, size_t len);

/* 8.70, TS 23.003 9.1: dotted labels of letters, digits and hyphens, 100 bytes at most when coded. */
MUST_CHECK bool toolkit_put_access_name(struct buf *out, const char *name, struct error *error);
/* Appends the dotted form. It checks the lengths only, so escape the text before showing it. */
MUST_CHECK bool toolkit_read_access_name(struct bytes value, struct buf *name);

/* 8.39. Written as UTC. On reading, the year is from 2000 to 2099 and an unknown zone is taken as UTC. */
void toolkit_put_date_time(struct buf *out, millis time);
MUST_CHECK bool toolkit_read_date_time(struct bytes value, millis *time);

enum {
    PLMN_LEN = 3
};
struct plmn_text {
    char text[2 * PLMN_LEN + 1];
};
/* MCC and MNC, five or six digits together, to the coding of TS 24.008 10.5.1.3. */
MUST_CHECK bool plmn_parse(const char *digits, uint8_t plmn[PLMN_LEN], struct error *error);
struct plmn_text plmn_text(const uint8_t plmn[PLMN_LEN]);

/* TS 31.111 8.19. Written for E-UTRAN, whose cell has 28 bits. The length tells the GSM and NG-RAN forms on
 * reading; UTRAN's has that of E-UTRAN, and reads as such. */
struct toolkit_location {
    uint8_t plmn[PLMN_LEN];
    uint32_t area;
    uint64_t cell;
};
void toolkit_put_location(struct buf *out, const struct toolkit_location *location);
MUST_CHECK bool toolkit_read_location(struct bytes value, struct toolkit_location *location);

/* 8.20, 8.74. `imeisv` is 16 digits; the IMEI is its first 14 and a spare zero (TS 23.003 6.2.1). */
void toolkit_put_imei(struct buf *out, const char *imeisv);
void toolkit_put_imeisv(struct buf *out, const char *imeisv);
/* Appends the digits of either. */
MUST_CHECK bool toolkit_read_imei(struct bytes value, struct buf *digits);

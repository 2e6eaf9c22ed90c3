#include "core/wire/toolkit_values.h"

#include <assert.h>
#include <string.h>
#include <time.h>

#define DIGITS "0123456789"

/* Two digits with the tens in the low half (TS 23.040 9.2.3.11). */
static uint8_t swapped_bcd(int64_t number)
{
    return (uint8_t)((number % 10) << 4 | (number / 10 % 10));
}

static bool read_swapped_bcd(struct bytes value, int *numbers, size_t count)
{
    if (value.len < count)
        return false;
    for (size_t i = 0; i < count; i++) {
        const int tens = value.data[i] & 0x0F;
        const int units = value.data[i] >> 4;
        if (tens > 9 || units > 9)
            return false;
        numbers[i] = 10 * tens + units;
    }
    return true;
}

static int64_t clamp(int64_t value, int64_t low, int64_t high)
{
    if (value < low)
        return low;
    return value > high ? high : value;
}

void toolkit_put_timer_value(struct buf *out, millis duration)
{
    const int64_t seconds = clamp(duration, 0, TOOLKIT_TIMER_MAX) / SECONDS(1);
    toolkit_put(
        out, TOOLKIT_TAG_TIMER_VALUE,
        BYTES(swapped_bcd(seconds / 3600), swapped_bcd(seconds / 60 % 60), swapped_bcd(seconds % 60)));
}

bool toolkit_read_timer_value(struct bytes value, millis *duration)
{
    int parts[3];
    if (!read_swapped_bcd(value, parts, ARRAY_LEN(parts)) || parts[1] > 59 || parts[2] > 59)
        return false;
    const millis total = HOURS(parts[0]) + MINUTES(parts[1]) + SECONDS(parts[2]);
    if (total > TOOLKIT_TIMER_MAX)
        return false;
    *duration = total;
    return true;
}

enum {
    UNIT_MINUTES,
    UNIT_SECONDS,
    UNIT_TENTHS
};
static const millis units[] = {[UNIT_MINUTES] = MINUTES(1), [UNIT_SECONDS] = SECONDS(1), [UNIT_TENTHS] = 100};

void toolkit_put_duration(struct buf *out, millis duration)
{
    duration = clamp(duration, units[UNIT_TENTHS], UINT8_MAX * units[UNIT_MINUTES]);
    uint8_t unit = UNIT_MINUTES;
    if (duration <= UINT8_MAX * units[UNIT_TENTHS] && duration % units[UNIT_SECONDS])
        unit = UNIT_TENTHS;
    else if (duration <= UINT8_MAX * units[UNIT_SECONDS])
        unit = UNIT_SECONDS;
    toolkit_put(out, TOOLKIT_TAG_DURATION,
                BYTES(unit, (uint8_t)((duration + units[unit] / 2) / units[unit])));
}

bool toolkit_read_duration(struct bytes value, millis *duration)
{
    if (value.len < 2 || value.data[0] >= ARRAY_LEN(units) || value.data[1] == 0)
        return false;
    *duration = units[value.data[0]] * value.data[1];
    return true;
}

enum {
    ADDRESS_IPV4 = 0x21,
    ADDRESS_IPV6 = 0x57,
    IPV4_LEN = 4,
    IPV6_LEN = 16,
};

void toolkit_put_address(struct buf *out, enum toolkit_tag tag, struct bytes ip)
{
    assert(ip.len == IPV4_LEN || ip.len == IPV6_LEN);
    uint8_t value[1 + IPV6_LEN] = {ip.len == IPV4_LEN ? ADDRESS_IPV4 : ADDRESS_IPV6};
    memcpy(value + 1, ip.data, ip.len);
    toolkit_put(out, tag, (struct bytes){value, 1 + ip.len});
}

bool toolkit_read_address(struct bytes value, struct bytes *ip)
{
    if (!(value.len == 1 + IPV4_LEN && value.data[0] == ADDRESS_IPV4) &&
        !(value.len == 1 + IPV6_LEN && value.data[0] == ADDRESS_IPV6))
        return false;
    *ip = bytes_from(value, 1);
    return true;
}

void toolkit_put_transport(struct buf *out, struct toolkit_transport transport)
{
    toolkit_put(out, TOOLKIT_TAG_TRANSPORT_LEVEL,
                BYTES(transport.protocol, (uint8_t)(transport.port >> 8), (uint8_t)transport.port));
}

bool toolkit_read_transport(struct bytes value, struct toolkit_transport *transport)
{
    if (value.len < 3)
        return false;
    *transport = (struct toolkit_transport){value.data[0], (uint16_t)(value.data[1] << 8 | value.data[2])};
    return true;
}

enum {
    STATUS_CHANNEL = 0x07,
    STATUS_LISTENING = 0x40,
    STATUS_LINK_UP = 0x80,
    STATUS_DROPPED = 0x05,
};

void toolkit_put_channel_status(struct buf *out, struct toolkit_channel_status status, bool required)
{
    const int state = (status.link_up ? STATUS_LINK_UP : 0) | (status.listening ? STATUS_LISTENING : 0);
    const uint8_t value[] = {(uint8_t)(state | status.channel), status.dropped ? STATUS_DROPPED : 0};
    toolkit_put_object(out, (struct toolkit_object){TOOLKIT_TAG_CHANNEL_STATUS, required, BYTES_OF(value)});
}

bool toolkit_read_channel_status(struct bytes value, struct toolkit_channel_status *status)
{
    if (value.len < 2)
        return false;
    *status = (struct toolkit_channel_status){
        .channel = value.data[0] & STATUS_CHANNEL,
        .link_up = value.data[0] & STATUS_LINK_UP,
        .dropped = value.data[1] == STATUS_DROPPED,
        .listening = value.data[0] & STATUS_LISTENING,
    };
    return true;
}

void toolkit_put_data_length(struct buf *out, size_t len)
{
    toolkit_put_u8(out, TOOLKIT_TAG_CHANNEL_DATA_LENGTH, len < UINT8_MAX ? (uint8_t)len : UINT8_MAX);
}

enum {
    ACCESS_NAME_MAX = 100,
    LABEL_MAX = 63
};

bool toolkit_put_access_name(struct buf *out, const char *name, struct error *error)
{
    uint8_t value[ACCESS_NAME_MAX];
    const size_t len = strlen(name);
    if (len >= sizeof(value))
        return error_set(error, "an access point name has at most %d characters, not %zu",
                         ACCESS_NAME_MAX - 1, len);
    for (size_t at = 0; at <= len;) {
        const size_t label =
            strspn(name + at, DIGITS "-abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ");
        if (at + label < len && name[at + label] != '.')
            return error_set(error,
                             "offset %zu: an access point name holds only letters, digits, hyphens and dots",
                             at + label);
        if (label == 0 || label > LABEL_MAX)
            return error_set(error, "offset %zu: a label of an access point name has 1 to %d characters", at,
                             LABEL_MAX);
        value[at] = (uint8_t)label;
        memcpy(value + at + 1, name + at, label);
        at += label + 1;
    }
    toolkit_put(out, TOOLKIT_TAG_NETWORK_ACCESS_NAME, (struct bytes){value, len + 1});
    return true;
}

bool toolkit_read_access_name(struct bytes value, struct buf *name)
{
    if (!value.data || value.len > ACCESS_NAME_MAX)
        return false;
    for (size_t at = 0; at < value.len; at += 1U + value.data[at])
        if (value.data[at] == 0 || value.data[at] > LABEL_MAX || value.data[at] >= value.len - at)
            return false;
    for (size_t at = 0; at < value.len; at += 1U + value.data[at]) {
        if (at)
            buf_add_u8(name, '.');
        buf_add(name, bytes_slice(value, at + 1, value.data[at]));
    }
    return true;
}

void toolkit_put_date_time(struct buf *out, millis time)
{
    const time_t seconds = (time_t)(time / SECONDS(1));
    struct tm utc = {0};
    gmtime_r(&seconds, &utc);
    toolkit_put(out, TOOLKIT_TAG_DATE_TIME,
                BYTES(swapped_bcd(utc.tm_year % 100), swapped_bcd(utc.tm_mon + 1), swapped_bcd(utc.tm_mday),
                      swapped_bcd(utc.tm_hour), swapped_bcd(utc.tm_min), swapped_bcd(utc.tm_sec), 0));
}

/* Quarters of an hour ahead of UTC; b4 is the sign. */
static bool read_zone(uint8_t coded, millis *offset)
{
    int quarters = 0;
    if (coded != 0xFF && !read_swapped_bcd(BYTES(coded & 0xF7), &quarters, 1))
        return false;
    *offset = MINUTES(15) * (coded & 0x08 ? -quarters : quarters);
    return true;
}

bool toolkit_read_date_time(struct bytes value, millis *time)
{
    int parts[6];
    millis offset = 0;
    if (value.len < 7 || !read_swapped_bcd(value, parts, ARRAY_LEN(parts)) ||
        !read_zone(value.data[6], &offset))
        return false;
    struct tm local = {.tm_year = 100 + parts[0],
                       .tm_mon = parts[1] - 1,
                       .tm_mday = parts[2],
                       .tm_hour = parts[3],
                       .tm_min = parts[4],
                       .tm_sec = parts[5]};
    const time_t seconds = timegm(&local);
    /* timegm carries whatever is out of range into the next field. */
    if (local.tm_mon != parts[1] - 1 || local.tm_mday != parts[2] || local.tm_hour != parts[3] ||
        local.tm_min != parts[4])
        return false;
    *time = SECONDS(seconds) - offset;
    return true;
}

static uint8_t digit_pair(char low, char high)
{
    return (uint8_t)((high ? high - '0' : 0x0F) << 4 | (low - '0'));
}

bool plmn_parse(const char *digits, uint8_t plmn[PLMN_LEN], struct error *error)
{
    const size_t len = strspn(digits, DIGITS);
    if (digits[len] || len < 5 || len > 6)
        return error_set(error, "a network is five or six digits: the country's three, then the operator's");
    plmn[0] = digit_pair(digits[0], digits[1]);
    plmn[1] = digit_pair(digits[2], digits[5]);
    plmn[2] = digit_pair(digits[3], digits[4]);
    return true;
}

static char nibble_text(int nibble)
{
    return (DIGITS "ABCDEF")[nibble & 0x0F];
}

struct plmn_text plmn_text(const uint8_t plmn[PLMN_LEN])
{
    struct plmn_text out = {{nibble_text(plmn[0]), nibble_text(plmn[0] >> 4), nibble_text(plmn[1]),
                             nibble_text(plmn[2]), nibble_text(plmn[2] >> 4)}};
    if (plmn[1] >> 4 != 0x0F)
        out.text[5] = nibble_text(plmn[1] >> 4);
    return out;
}

void toolkit_put_location(struct buf *out, const struct toolkit_location *location)
{
    const uint8_t *plmn = location->plmn;
    const uint64_t cell = location->cell << 4 | 0x0F;
    toolkit_put(out, TOOLKIT_TAG_LOCATION,
                BYTES(plmn[0], plmn[1], plmn[2], (uint8_t)(location->area >> 8), (uint8_t)location->area,
                      (uint8_t)(cell >> 24), (uint8_t)(cell >> 16), (uint8_t)(cell >> 8), (uint8_t)cell));
}

static uint64_t big_endian(struct bytes bytes)
{
    uint64_t number = 0;
    for (size_t i = 0; i < bytes.len; i++)
        number = number << 8 | bytes.data[i];
    return number;
}

bool toolkit_read_location(struct bytes value, struct toolkit_location *location)
{
    enum {
        GSM_LEN = 7,
        E_UTRAN_LEN = 9,
        NG_RAN_LEN = 11
    };
    if (value.len != GSM_LEN && value.len != E_UTRAN_LEN && value.len != NG_RAN_LEN)
        return false;
    const size_t area_len = value.len == NG_RAN_LEN ? 3 : 2;
    memcpy(location->plmn, value.data, PLMN_LEN);
    location->area = (uint32_t)big_endian(bytes_slice(value, PLMN_LEN, area_len));
    location->cell = big_endian(bytes_from(value, PLMN_LEN + area_len)) >> (value.len == GSM_LEN ? 0 : 4);
    return true;
}

/* TS 24.008 10.5.1.4: the low half of the first byte is the type, with b4 set for an odd count. */
enum {
    IDENTITY_IMEI = 0x0A,
    IDENTITY_IMEISV = 0x03,
    IMEI_DIGITS = 15,
    IMEISV_DIGITS = 16,
};

static void put_identity(struct buf *out, enum toolkit_tag tag, uint8_t type, const char *digits)
{
    uint8_t value[1 + IMEISV_DIGITS / 2] = {(uint8_t)((digits[0] - '0') << 4 | type)};
    const size_t len = 1 + strlen(digits) / 2;
    for (size_t i = 1; i < len; i++)
        value[i] = digit_pair(digits[2 * i - 1], digits[2 * i]);
    toolkit_put(out, tag, (struct bytes){value, len});
}

void toolkit_put_imei(struct buf *out, const char *imeisv)
{
    assert(strlen(imeisv) == IMEISV_DIGITS);
    char imei[IMEI_DIGITS + 1] = {[IMEI_DIGITS - 1] = '0'};
    memcpy(imei, imeisv, IMEI_DIGITS - 1);
    put_identity(out, TOOLKIT_TAG_IMEI, IDENTITY_IMEI, imei);
}

void toolkit_put_imeisv(struct buf *out, const char *imeisv)
{
    assert(strlen(imeisv) == IMEISV_DIGITS);
    put_identity(out, TOOLKIT_TAG_IMEISV, IDENTITY_IMEISV, imeisv);
}

bool toolkit_read_imei(struct bytes value, struct buf *digits)
{
    const int type = value.len ? value.data[0] & 0x0F : 0;
    const size_t count = type == IDENTITY_IMEI ? IMEI_DIGITS : IMEISV_DIGITS;
    if ((type != IDENTITY_IMEI && type != IDENTITY_IMEISV) || value.len <= count / 2)
        return false;
    char text[IMEISV_DIGITS + 1] = "";
    for (size_t i = 1; i <= count; i++)
        text[i - 1] = nibble_text(value.data[i / 2] >> (i % 2 ? 4 : 0));
    if (strspn(text, DIGITS) != count)
        return false;
    buf_add_text(digits, text);
    return true;
}

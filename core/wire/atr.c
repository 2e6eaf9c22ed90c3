#include "core/wire/atr.h"

enum {
    TS_DIRECT = 0x3B,
    TS_INVERSE = 0x3F,
    HAS_TA = 0x10,
    HAS_TB = 0x20,
    HAS_TD = 0x80,
    GLOBAL_PROTOCOL = 15,
    DEFAULT_RATE = 0x11,
    TB_EUICC = 0x82,
};

/* Moves `at` from T0 to the first historical byte. Each TD announces the next group, as T0 does the first. */
static bool parse_interface_bytes(struct bytes in, size_t *at, struct atr *atr, struct error *error)
{
    bool seen_global = false;
    for (unsigned group = 1;; group++) {
        const uint8_t format = in.data[(*at)++];
        const unsigned protocol = format & 0x0FU;
        const size_t count = (size_t)__builtin_popcount(format & 0xF0U);
        if (count > in.len - *at)
            return error_set(error, "offset %zu: the ATR ends inside its interface bytes", in.len);
        const uint8_t ta = format & HAS_TA ? in.data[*at] : 0;
        const uint8_t tb = format & HAS_TB ? in.data[*at + (format & HAS_TA ? 1 : 0)] : 0;
        if (group == 1 && (format & HAS_TA))
            atr->rate = ta;
        if (group > 1)
            atr->protocols |= (uint16_t)(1U << protocol);
        if (group > 2 && protocol == GLOBAL_PROTOCOL && !seen_global) {
            seen_global = true;
            atr->voltage_classes = ta & 0x3F;
            atr->euicc = (tb & TB_EUICC) == TB_EUICC;
        }
        *at += count;
        if (!(format & HAS_TD))
            return true;
        --*at;
    }
}

static bool check_tck(struct bytes in, size_t at, struct error *error)
{
    if (at == in.len)
        return error_set(error, "offset %zu: the ATR ends before its check byte", at);
    uint8_t sum = 0;
    for (size_t i = 1; i < at; i++)
        sum ^= in.data[i];
    if (sum != in.data[at])
        return error_set(error, "offset %zu: the ATR's check byte is %02X, not %02X", at, in.data[at], sum);
    return true;
}

bool atr_parse(struct bytes bytes, struct atr *atr, struct error *error)
{
    if (bytes.len < 2)
        return error_set(error, "offset %zu: the ATR ends before its format byte", bytes.len);
    if (bytes.len > ATR_MAX_LEN)
        return error_set(error, "offset %d: an ATR has at most %d bytes, not %zu", ATR_MAX_LEN, ATR_MAX_LEN,
                         bytes.len);
    if (bytes.data[0] != TS_DIRECT && bytes.data[0] != TS_INVERSE)
        return error_set(error, "offset 0: an ATR starts with 3B or 3F, not %02X", bytes.data[0]);
    struct atr read = {.inverse_convention = bytes.data[0] == TS_INVERSE, .rate = DEFAULT_RATE};
    size_t at = 1;
    if (!parse_interface_bytes(bytes, &at, &read, error))
        return false;
    const size_t historical_len = bytes.data[1] & 0x0FU;
    if (historical_len > bytes.len - at)
        return error_set(error, "offset %zu: the ATR announces %zu historical bytes, but only %zu follow", at,
                         historical_len, bytes.len - at);
    read.historical = bytes_slice(bytes, at, historical_len);
    at += historical_len;
    /* 8.2.5: there is a check byte unless T=0 alone is indicated. */
    if (read.protocols > 1 && !check_tck(bytes, at++, error))
        return false;
    if (at < bytes.len)
        return error_set(error, "offset %zu: %zu bytes follow the end of the ATR", at, bytes.len - at);
    read.protocols &= (uint16_t) ~(1U << GLOBAL_PROTOCOL);
    if (!read.protocols)
        read.protocols = 1;
    *atr = read;
    return true;
}

bool atr_offers(const struct atr *atr, unsigned protocol)
{
    return protocol < GLOBAL_PROTOCOL && (atr->protocols & (1U << protocol));
}

void atr_describe(struct buf *out, const struct atr *atr)
{
    const size_t start = out->len;
    for (unsigned protocol = 0; protocol < GLOBAL_PROTOCOL; protocol++)
        if (atr_offers(atr, protocol))
            buf_printf(out, "%sT=%u", out->len > start ? ", " : "", protocol);
    if (atr->euicc)
        buf_add_text(out, ", eUICC");
    if (atr->historical.len) {
        buf_add_text(out, ", historical bytes ");
        buf_add_hex(out, atr->historical);
    }
}

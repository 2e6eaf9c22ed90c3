#include "core/wire/apdu.h"

#include <assert.h>

static size_t read_length(const uint8_t *at, size_t width)
{
    return width == 1 ? at[0] : (size_t)at[0] << 8 | at[1];
}

static size_t read_le(const uint8_t *at, size_t width)
{
    const size_t le = read_length(at, width);
    return le ? le : (size_t)1 << (8 * width);
}

/* ISO 7816-3 12.1.3. `at` is the offset of the first length, each length taking `width` bytes. */
static bool parse_body(struct bytes command, size_t at, size_t width, struct apdu *apdu, struct error *error)
{
    if (command.len < at + width)
        return error_set(error, "offset %zu: the command ends inside an extended length", at);
    if (command.len == at + width) {
        apdu->le = read_le(command.data + at, width);
        return true;
    }
    const size_t lc = read_length(command.data + at, width);
    const struct bytes rest = bytes_from(command, at + width);
    if (lc == 0)
        return error_set(error, "offset %zu: Lc is zero, but %zu bytes follow", at, rest.len);
    if (lc > rest.len)
        return error_set(error, "offset %zu: Lc announces %zu bytes, but only %zu follow", at, lc, rest.len);
    if (rest.len != lc && rest.len != lc + width)
        return error_set(error, "offset %zu: %zu bytes follow the data, where Le would take %zu",
                         at + width + lc, rest.len - lc, width);
    apdu->data = bytes_slice(rest, 0, lc);
    apdu->le = rest.len == lc ? 0 : read_le(rest.data + lc, width);
    return true;
}

bool apdu_parse(struct bytes command, struct apdu *apdu, struct error *error)
{
    *apdu = (struct apdu){0};
    if (command.len < APDU_HEADER_LEN)
        return error_set(error, "offset %zu: the command ends inside its four-byte header", command.len);
    const uint8_t *in = command.data;
    *apdu = (struct apdu){.cla = in[0], .ins = in[1], .p1 = in[2], .p2 = in[3]};
    if (command.len == APDU_HEADER_LEN)
        return true;
    apdu->extended = command.len > APDU_HEADER_LEN + 1 && in[APDU_HEADER_LEN] == 0;
    return apdu->extended ? parse_body(command, APDU_HEADER_LEN + 1, 2, apdu, error)
                          : parse_body(command, APDU_HEADER_LEN, 1, apdu, error);
}

static void put_length(struct buf *out, size_t len, bool extended)
{
    if (extended)
        buf_add_u8(out, (uint8_t)(len >> 8));
    buf_add_u8(out, (uint8_t)len);
}

void apdu_build(struct buf *out, const struct apdu *apdu)
{
    assert(apdu->data.len <= APDU_EXTENDED_DATA_MAX && apdu->le <= APDU_EXTENDED_LE_MAX);
    const bool extended =
        apdu->extended || apdu->data.len > APDU_SHORT_DATA_MAX || apdu->le > APDU_SHORT_LE_MAX;
    buf_add(out, BYTES(apdu->cla, apdu->ins, apdu->p1, apdu->p2));
    if (extended && (apdu->data.len || apdu->le))
        buf_add_u8(out, 0);
    if (apdu->data.len) {
        put_length(out, apdu->data.len, extended);
        buf_add(out, apdu->data);
    }
    if (apdu->le)
        put_length(out, apdu->le, extended);
}

void apdu_build_t0(struct buf *out, const struct apdu *apdu)
{
    struct apdu mapped = *apdu;
    if (!apdu->extended && apdu->data.len <= APDU_SHORT_DATA_MAX && apdu->le <= APDU_SHORT_LE_MAX) {
        if (apdu->data.len)
            mapped.le = 0;
        else if (!apdu->le)
            mapped.le = APDU_SHORT_LE_MAX;
    }
    apdu_build(out, &mapped);
}

enum {
    CLA_FURTHER = 0x40, /* channels 4 to 19 */
    CLA_FURTHER_SECURED = 0x20,
    CLA_CHAINED = 0x10,
    CLA_FIRST_SECURED = 0x0C,
    FIRST_FURTHER_CHANNEL = 4,
};

bool apdu_class_is_uicc(uint8_t cla)
{
    return !(cla & CLA_CHAINED) && ((cla & CLA_FURTHER) || !(cla & CLA_FURTHER_SECURED));
}

uint8_t apdu_channel(uint8_t cla)
{
    if (!apdu_class_is_uicc(cla))
        return 0;
    return (uint8_t)(cla & CLA_FURTHER ? FIRST_FURTHER_CHANNEL + (cla & 0x0F) : cla & 0x03);
}

bool apdu_class_is_secured(uint8_t cla)
{
    return apdu_class_is_uicc(cla) && (cla & (cla & CLA_FURTHER ? CLA_FURTHER_SECURED : CLA_FIRST_SECURED));
}

uint8_t apdu_class_on_channel(uint8_t cla, uint8_t channel)
{
    assert(channel < APDU_CHANNELS);
    if (!apdu_class_is_uicc(cla))
        return cla;
    const int kind = cla & CLA_PROPRIETARY;
    const bool secured = apdu_class_is_secured(cla);
    if (channel >= FIRST_FURTHER_CHANNEL)
        return (uint8_t)(kind | CLA_FURTHER | (secured ? CLA_FURTHER_SECURED : 0) |
                         (channel - FIRST_FURTHER_CHANNEL));
    if (!(cla & CLA_FURTHER))
        return (uint8_t)(kind | (cla & CLA_FIRST_SECURED) | channel);
    /* The one bit of the further classes means 04 to GlobalPlatform and 08 to ISO 7816-4. */
    const int security = kind ? 0x04 : 0x08;
    return (uint8_t)(kind | (secured ? security : 0) | channel);
}

bool apdu_split_response(struct bytes bytes, struct apdu_response *response, struct error *error)
{
    if (bytes.len < 2)
        return error_set(error, "offset %zu: the response ends before its status word is complete",
                         bytes.len);
    response->data = bytes_slice(bytes, 0, bytes.len - 2);
    response->sw = (uint16_t)read_length(bytes.data + bytes.len - 2, 2);
    return true;
}

bool apdu_sw_is(uint16_t sw, enum apdu_status_word family)
{
    return (sw & 0xFF00U) == (family & 0xFF00U);
}

uint16_t apdu_sw_with_len(enum apdu_status_word family, size_t len)
{
    return (uint16_t)(family | (len < APDU_SHORT_LE_MAX ? len : 0));
}

size_t apdu_sw_len(uint16_t sw)
{
    return sw & 0xFFU ? sw & 0xFFU : APDU_SHORT_LE_MAX;
}

bool apdu_sw_ok(uint16_t sw)
{
    return sw == SW_OK || apdu_sw_is(sw, SW_PROACTIVE_PENDING);
}

bool apdu_sw_is_warning(uint16_t sw)
{
    return apdu_sw_is(sw, SW_WARNING) || apdu_sw_is(sw, SW_WARNING_STATE_CHANGED);
}

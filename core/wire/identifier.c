#include "core/wire/identifier.h"

#include <ctype.h>
#include <string.h>

enum {
    FILLER = 0x0F,
    MAX_DIGITS = 2 * EID_LEN
};

struct form {
    const char *name;
    size_t fewest;
    size_t most;
    bool filler_allowed;
};

/* Fills `digits` with their values, then filler. Returns how many there are, or 0. */
static size_t read_digits(const char *text, struct form form, uint8_t digits[MAX_DIGITS], struct error *error)
{
    size_t count = 0;
    memset(digits, FILLER, MAX_DIGITS);
    for (const char *at = text; *at; at++) {
        if (*at == ' ' || *at == '-')
            continue;
        if (form.filler_allowed && at[strspn(at, "Ff ")] == 0)
            break;
        if (!isdigit((uint8_t)*at))
            return error_set(error, "\"%s\" is not an %s: character %td is not a digit", text, form.name,
                             at - text + 1);
        if (count < MAX_DIGITS)
            digits[count] = (uint8_t)(*at - '0');
        count++;
    }
    if (count >= form.fewest && count <= form.most)
        return count;
    if (form.fewest == form.most)
        return error_set(error, "\"%s\" has %zu digits; an %s has %zu", text, count, form.name, form.most);
    return error_set(error, "\"%s\" has %zu digits; an %s has %zu to %zu", text, count, form.name,
                     form.fewest, form.most);
}

static struct identifier_text print_digits(struct bytes bytes, bool swapped)
{
    struct identifier_text out = {{0}};
    size_t count = 0;
    for (; count < 2 * bytes.len && count < MAX_DIGITS; count++) {
        const bool high = (count % 2 == 0) != swapped;
        out.text[count] =
            "0123456789ABCDEF"[high ? bytes.data[count / 2] >> 4 : bytes.data[count / 2] & 0x0F];
    }
    while (swapped && count > 0 && out.text[count - 1] == 'F')
        out.text[--count] = 0;
    return out;
}

bool eid_parse(const char *text, uint8_t eid[EID_LEN], struct error *error)
{
    uint8_t digits[MAX_DIGITS];
    if (!read_digits(text, (struct form){"EID", 32, 32, false}, digits, error))
        return false;
    for (size_t i = 0; i < EID_LEN; i++)
        eid[i] = (uint8_t)(digits[2 * i] << 4 | digits[2 * i + 1]);
    return true;
}

struct identifier_text eid_text(struct bytes eid)
{
    return print_digits(eid, false);
}

bool eid_is_well_formed(struct bytes eid)
{
    for (size_t i = 0; i < eid.len; i++)
        if (eid.data[i] >> 4 > 9 || (eid.data[i] & 0x0F) > 9)
            return false;
    return eid.len == EID_LEN;
}

static unsigned modulo_97(struct bytes eid)
{
    unsigned rest = 0;
    for (size_t i = 0; i < eid.len; i++)
        rest = (rest * 100 + (eid.data[i] >> 4U) * 10U + (eid.data[i] & 0x0FU)) % 97;
    return rest;
}

bool eid_check_digits_hold(struct bytes eid)
{
    return eid_is_well_formed(eid) && modulo_97(eid) == 1;
}

void eid_set_check_digits(uint8_t eid[EID_LEN])
{
    eid[EID_LEN - 1] = 0;
    const unsigned check = 98 - modulo_97((struct bytes){eid, EID_LEN});
    eid[EID_LEN - 1] = (uint8_t)(check / 10 << 4 | check % 10);
}

bool iccid_parse(const char *text, uint8_t iccid[ICCID_LEN], struct error *error)
{
    uint8_t digits[MAX_DIGITS];
    if (!read_digits(text, (struct form){"ICCID", 18, 20, true}, digits, error))
        return false;
    for (size_t i = 0; i < ICCID_LEN; i++)
        iccid[i] = (uint8_t)(digits[2 * i + 1] << 4 | digits[2 * i]);
    return true;
}

struct identifier_text iccid_text(struct bytes iccid)
{
    return print_digits(iccid, true);
}

bool imsi_parse(const char *text, uint8_t imsi[IMSI_LEN], struct error *error)
{
    uint8_t digits[MAX_DIGITS];
    const size_t count = read_digits(text, (struct form){"IMSI", 6, 15, false}, digits, error);
    if (!count)
        return false;
    imsi[0] = (uint8_t)(count / 2 + 1);
    /* The first digit shares its byte with the identity type and the odd-length flag. */
    imsi[1] = (uint8_t)(digits[0] << 4 | (count % 2 ? 0x09 : 0x01));
    for (size_t i = 2; i < IMSI_LEN; i++)
        imsi[i] = (uint8_t)(digits[2 * i - 2] << 4 | digits[2 * i - 3]);
    return true;
}

struct identifier_text imsi_text(struct bytes imsi)
{
    if (imsi.len < 2 || imsi.data[0] == 0 || imsi.data[0] >= IMSI_LEN)
        return (struct identifier_text){{0}};
    struct identifier_text out = print_digits(bytes_slice(imsi, 1, imsi.data[0]), true);
    memmove(out.text, out.text + 1, sizeof(out.text) - 1);
    return out;
}

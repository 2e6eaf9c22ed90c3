/* Hex as people have it: in any spacing, as an array in source code, or as a dump with offsets. */
#include <ctype.h>
#include <string.h>

#include "lab/decode/decoder.h"

#define SEPARATORS " \t\f\v,:;-{}[]()\"'"

enum {
    MIN_OFFSET_DIGITS = 4,
    MAX_OFFSET_DIGITS = 16,
    WORD_DUMP_OFFSET_DIGITS = 7, /* of hexdump and od, whose words are little-endian */
    OD_HEX_OFFSET_DIGITS = 6,
    XXD_OFFSET_DIGITS = 8,
    XXD_WORD_DIGITS = 8, /* of xxd -e */
    OD_RADIX = 8,
    HALF_ROW = 8,
    MAX_DUMP = 16 << 20,
};

static uint8_t digit_value(uint8_t digit)
{
    return (uint8_t)(isdigit(digit) ? digit - '0' : tolower(digit) - 'a' + 10);
}

static uint8_t byte_at(const uint8_t *digits)
{
    return (uint8_t)(digit_value(digits[0]) << 4 | digit_value(digits[1]));
}

static size_t count_digits(struct bytes text)
{
    size_t count = 0;
    while (count < text.len && isxdigit(text.data[count]))
        count++;
    return count;
}

static size_t count_blanks(struct bytes text)
{
    size_t count = 0;
    while (count < text.len && isblank(text.data[count]))
        count++;
    return count;
}

static bool has_prefix(struct bytes text)
{
    return text.len > 2 && (text.data[0] == '0' || text.data[0] == '\\') && tolower(text.data[1]) == 'x';
}

static size_t separator_len(struct bytes text)
{
    if (bytes_starts_with(text, BYTES(0xC2, 0xA0))) /* the no-break space of web pages */
        return 2;
    return text.data[0] && strchr(SEPARATORS, text.data[0]);
}

/* Digits pair up across any separator, since a terminal wraps a line wherever it likes. */
static bool gather_digits(struct bytes line, size_t number, struct buf *digits, struct error *error)
{
    for (size_t at = 0; at < line.len;) {
        const struct bytes rest = bytes_from(line, at);
        const size_t prefix = has_prefix(rest) ? 2 : 0;
        const size_t count = count_digits(bytes_from(rest, prefix));
        if (!count && !separator_len(rest))
            return isgraph(rest.data[0])
                       ? error_set(error, "line %zu, column %zu: \"%c\" is not a hex digit", number, at + 1,
                                   rest.data[0])
                       : error_set(error, "line %zu, column %zu: byte %02X is not a hex digit", number,
                                   at + 1, rest.data[0]);
        if (prefix && digits->len % 2)
            return error_set(error, "line %zu, column %zu: half a byte comes before this", number, at + 1);
        /* In 0x010x02 the last zero belongs to the next prefix. */
        const size_t own = count > 1 && has_prefix(bytes_from(rest, prefix + count - 1)) ? count - 1 : count;
        if (prefix && own == 1)
            buf_add_u8(digits, '0');
        buf_add(digits, bytes_slice(rest, prefix, own));
        at += count ? prefix + own : separator_len(rest);
    }
    return true;
}

static bool read_plain(struct bytes text, struct buf *out, struct error *error)
{
    struct buf digits = {0};
    size_t odd_since = 0;
    bool ok = true;
    for (size_t number = 1; ok && text.len; number++) {
        ok = gather_digits(take_line(&text), number, &digits, error);
        if (digits.len % 2 == 0 || !odd_since)
            odd_since = digits.len % 2 ? number : 0;
    }
    if (ok && odd_since)
        ok = error_set(error, "line %zu: an odd number of hex digits (%zu in all)", odd_since, digits.len);
    for (size_t i = 0; ok && i < digits.len; i += 2)
        buf_add_u8(out, byte_at(&digits.data[i]));
    buf_free(&digits);
    return ok;
}

struct row {
    struct bytes offset; /* its digits */
    bool colon;
    size_t gap;
    struct bytes rest;
};

static bool split_row(struct bytes line, struct row *row)
{
    line = bytes_from(line, count_blanks(line));
    line = bytes_from(line, has_prefix(line) ? 2 : 0);
    row->offset = bytes_slice(line, 0, count_digits(line));
    line = bytes_from(line, row->offset.len);
    row->colon = bytes_starts_with(line, bytes_of_text(":"));
    line = bytes_from(line, row->colon);
    row->gap = bytes_starts_with(line, bytes_of_text(" - ")) ? 3 : count_blanks(line);
    row->rest = bytes_from(line, row->gap);
    return row->offset.len >= MIN_OFFSET_DIGITS && row->offset.len <= MAX_OFFSET_DIGITS &&
           (row->gap || !line.len);
}

static uint64_t offset_of(const struct row *row, unsigned radix)
{
    uint64_t offset = 0;
    for (size_t i = 0; i < row->offset.len; i++)
        offset = offset * radix + digit_value(row->offset.data[i]);
    return offset;
}

static bool is_word(size_t digits)
{
    return digits == 4 || digits == 8 || digits == 16 || digits == 32;
}

/* The column of characters begins after a wider gap; the one in the middle of a row is not that. */
static void read_row(const struct row *row, bool little_endian, struct buf *out)
{
    struct bytes rest = row->rest;
    for (size_t groups = 1; rest.len; groups++) {
        const size_t count = count_digits(rest);
        const struct bytes after = bytes_from(rest, count);
        const size_t gap = bytes_starts_with(after, bytes_of_text("-")) ? 1 : count_blanks(after);
        if (!count || count % 2 || (after.len && !gap))
            return;
        const bool swapped = little_endian && is_word(count);
        for (size_t i = 0; i < count; i += 2)
            buf_add_u8(out, byte_at(&rest.data[swapped ? count - 2 - i : i]));
        if (gap > (count == 2 && groups == HALF_ROW ? 2U : 1U))
            return;
        rest = bytes_from(after, gap);
    }
}

static bool characters_agree(const struct row *row, bool little_endian)
{
    struct buf shown = {0};
    buf_add_text(&shown, "  "); /* the gap before them */
    read_row(row, little_endian, &shown);
    for (size_t i = 0; i < shown.len; i++)
        shown.data[i] = isprint(shown.data[i]) ? shown.data[i] : '.';
    while (shown.len && shown.data[shown.len - 1] == ' ')
        shown.len--;
    const bool agree = shown.len && memmem(row->rest.data, row->rest.len, shown.data, shown.len);
    buf_free(&shown);
    return agree;
}

/* Only the column of characters tells xxd -e from xxd -g4. */
static bool check_xxd_order(struct bytes text, struct error *error)
{
    size_t in_doubt = 0;
    for (size_t number = 1; text.len; number++) {
        struct row row;
        if (!split_row(take_line(&text), &row) || !row.colon || !count_digits(row.rest))
            continue;
        const bool forwards = characters_agree(&row, false);
        if (forwards != characters_agree(&row, true))
            return forwards ||
                   error_set(error, "line %zu: the words are little-endian, as of xxd -e; use plain xxd",
                             number);
        const size_t digits = count_digits(row.rest);
        /* It pads a short word on the left. */
        const bool like_words = (digits >= XXD_WORD_DIGITS && is_word(digits)) || (row.gap > 2 && digits > 2);
        if (!in_doubt && like_words && row.offset.len == XXD_OFFSET_DIGITS)
            in_doubt = number;
    }
    return !in_doubt ||
           error_set(error, "line %zu: the words may be little-endian, as of xxd -e; use plain xxd",
                     in_doubt);
}

struct dump {
    struct buf bytes;
    unsigned radix;
    uint64_t start;
    size_t row_len;  /* of the last row */
    size_t word_len; /* of that row's first group */
    bool repeats;    /* a "*" stands for more of that row */
};

static bool add_row(struct dump *dump, const struct row *row, size_t number, struct error *error)
{
    struct buf *bytes = &dump->bytes;
    if (dump->radix == OD_RADIX && row->offset.len != WORD_DUMP_OFFSET_DIGITS)
        return error_set(error, "line %zu: this is no offset of od", number);
    if (!bytes->len)
        dump->start = offset_of(row, dump->radix);
    const uint64_t offset = offset_of(row, dump->radix) - dump->start;
    while (dump->repeats && dump->row_len && offset <= MAX_DUMP && bytes->len + dump->row_len <= offset) {
        uint8_t *copy = buf_extend(bytes, dump->row_len);
        memcpy(copy, copy - dump->row_len, dump->row_len);
    }
    dump->repeats = false;
    const size_t word_len = dump->word_len > 2 ? dump->word_len : 2;
    if (!row->rest.len && offset < bytes->len && bytes->len - offset < word_len)
        while (bytes->len > offset && bytes->data[bytes->len - 1] == 0)
            bytes->len--; /* it only filled the last word */
    if (offset != bytes->len)
        return error_set(error, "line %zu: the dump goes on at offset %.*s, but %zu bytes came before",
                         number, (int)row->offset.len, (const char *)row->offset.data, bytes->len);
    const bool of_od = row->offset.len == WORD_DUMP_OFFSET_DIGITS || row->offset.len == OD_HEX_OFFSET_DIGITS;
    read_row(row, of_od && !row->colon, bytes);
    dump->word_len = count_digits(row->rest) / 2;
    dump->row_len = bytes->len - (size_t)offset;
    return dump->row_len || !row->rest.len || error_set(error, "line %zu: no hex follows the offset", number);
}

static bool read_dump(struct bytes text, unsigned radix, struct buf *out, struct error *error)
{
    struct dump dump = {.radix = radix};
    bool ok = true;
    size_t number = 0;
    while (ok && text.len) {
        struct bytes line = take_line(&text);
        struct row row;
        number++;
        line = bytes_from(line, count_blanks(line));
        if (split_row(line, &row))
            ok = add_row(&dump, &row, number, error);
        else if (bytes_starts_with(line, bytes_of_text("*")))
            dump.repeats = true;
        else if (line.len)
            ok = error_set(error, "line %zu: a row of a dump starts with its offset", number);
    }
    if (ok && dump.repeats)
        ok = error_set(error, "line %zu: no offset says how often the row repeats", number);
    if (ok)
        buf_add(out, buf_bytes(&dump.bytes));
    buf_free(&dump.bytes);
    return ok;
}

/* No message starts with two zero bytes. */
static bool is_dump(struct bytes text)
{
    while (text.len && isspace(text.data[0]))
        text = bytes_from(text, 1);
    struct row row;
    return split_row(take_line(&text), &row) && count_digits(row.rest) &&
           (row.colon || offset_of(&row, 16) == 0);
}

bool hex_read(struct bytes text, struct buf *out, struct error *error)
{
    if (!is_dump(text))
        return read_plain(text, out, error);
    return check_xxd_order(text, error) &&
           (read_dump(text, 16, out, error) || read_dump(text, OD_RADIX, out, NULL));
}

bool hex_is_likely(struct bytes text)
{
    size_t digits = 0;
    size_t others = 0;
    for (size_t i = 0; i < text.len; i++) {
        if (isxdigit(text.data[i]))
            digits++;
        else if (!isspace(text.data[i]) && tolower(text.data[i]) != 'x')
            others += !separator_len(bytes_from(text, i));
    }
    return is_dump(text) || digits > 4 * others;
}

#include "core/base/text.h"

#include <ctype.h>
#include <string.h>

/* The length of the character at the start of `text`, or 0 if it is not UTF-8. */
static size_t read_utf8(struct bytes text, uint32_t *code)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t first = text.data[0];
    *code = first;
    if (first < 0x80)
        return 1;
    const size_t len = first >= 0xF8 ? 0 : first >= 0xF0 ? 4 : first >= 0xE0 ? 3 : first >= 0xC0 ? 2 : 0;
    if (len == 0 || len > text.len)
        return 0;
    *code = first & (0x7FU >> len);
    for (size_t i = 1; i < len; i++) {
        if ((text.data[i] & 0xC0) != 0x80)
            return 0;
        *code = *code << 6 | (text.data[i] & 0x3FU);
    }
    const bool surrogate = *code >= 0xD800 && *code <= 0xDFFF;
    return *code < smallest[len] || *code > 0x10FFFF || surrogate ? 0 : len;
}

static void add_utf8(struct buf *out, uint32_t code)
{
    static const uint8_t lead[] = {0x00, 0xC0, 0xE0, 0xF0};
    const unsigned more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    buf_add_u8(out, (uint8_t)(lead[more] | code >> (6 * more)));
    for (unsigned i = more; i > 0; i--)
        buf_add_u8(out, (uint8_t)(0x80 | (code >> (6 * (i - 1)) & 0x3F)));
}

bool text_count_utf8(struct bytes text, size_t *count)
{
    *count = 0;
    for (size_t at = 0; at < text.len; ++*count) {
        uint32_t code = 0;
        const size_t len = read_utf8(bytes_from(text, at), &code);
        if (len == 0) {
            *count = at;
            return false;
        }
        at += len;
    }
    return true;
}

struct bytes text_truncate(struct bytes text, size_t limit)
{
    if (text.len <= limit)
        return text;
    while (limit > 0 && (text.data[limit] & 0xC0) == 0x80)
        limit--;
    return bytes_slice(text, 0, limit);
}

static bool steers_display(uint32_t code)
{
    return code < 0x20 || (code >= 0x7F && code <= 0x9F) || (code >= 0x2028 && code <= 0x202E) ||
           (code >= 0x2066 && code <= 0x2069) || code == 0xFFFE || code == 0xFFFF;
}

void text_escape(struct buf *out, struct bytes text)
{
    while (text.len) {
        uint32_t code = 0;
        size_t len = read_utf8(text, &code);
        if (len == 0 || steers_display(code)) {
            buf_printf(out, "\\x%02X", text.data[0]);
            len = 1;
        } else {
            buf_add(out, bytes_slice(text, 0, len));
        }
        text = bytes_from(text, len);
    }
}

static bool parse_hex(struct bytes text, struct buf *out, struct error *error)
{
    int high = -1;
    for (size_t i = 0; i < text.len; i++) {
        const uint8_t c = text.data[i];
        if (isspace(c) || c == ':')
            continue;
        if (!isxdigit(c) && isgraph(c))
            return error_set(error, "'%c' at character %zu is not a hex digit", c, i + 1);
        if (!isxdigit(c))
            return error_set(error, "byte %02X at character %zu is not a hex digit", c, i + 1);
        const int digit = isdigit(c) ? c - '0' : toupper(c) - 'A' + 10;
        if (high >= 0)
            buf_add_u8(out, (uint8_t)(high << 4 | digit));
        high = high < 0 ? digit : -1;
    }
    return high < 0 || error_set(error, "an odd number of hex digits: the last byte is cut short");
}

bool text_parse_hex(struct bytes text, struct buf *out, struct error *error)
{
    const size_t before = out->len;
    if (parse_hex(text, out, error))
        return true;
    out->len = before;
    return false;
}

struct bytes text_hex_to_bytes(struct arena *arena, struct bytes text, struct error *error)
{
    struct buf buf = {0};
    const struct bytes bytes = parse_hex(text, &buf, error) ? arena_copy(arena, buf_bytes(&buf)) : BYTES_NONE;
    buf_free(&buf);
    return bytes;
}

const char *text_hex(struct arena *arena, struct bytes bytes)
{
    struct buf buf = {0};
    buf_add_hex(&buf, bytes);
    const char *text = arena_text(arena, buf_bytes(&buf));
    buf_free(&buf);
    return text;
}

static uint32_t utf16_unit(struct bytes raw, size_t at, bool big_endian)
{
    return (uint32_t)raw.data[at + !big_endian] << 8 | raw.data[at + big_endian];
}

static bool decode_utf16(struct bytes raw, bool big_endian, struct buf *out, struct error *error)
{
    if (raw.len % 2)
        return error_set(error, "UTF-16 text ends inside a character, at offset %zu", raw.len - 1);
    for (size_t at = 0; at < raw.len; at += 2) {
        uint32_t code = utf16_unit(raw, at, big_endian);
        if (code >= 0xD800 && code <= 0xDFFF) {
            const uint32_t low = at + 2 < raw.len ? utf16_unit(raw, at + 2, big_endian) : 0;
            if (code > 0xDBFF || low < 0xDC00 || low > 0xDFFF)
                return error_set(error, "UTF-16 text has half a character at offset %zu", at);
            code = 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00);
            at += 2;
        }
        if (code != 0xFEFF || at > 0)
            add_utf8(out, code);
    }
    return true;
}

bool text_decode(struct bytes raw, struct buf *out, struct error *error)
{
    /* Without a mark, UTF-16 shows by the zero half of its first, ASCII, character. */
    const bool half_zero = raw.len >= 2 && (raw.data[0] == 0) != (raw.data[1] == 0);
    if (half_zero || bytes_starts_with(raw, BYTES(0xFF, 0xFE)) || bytes_starts_with(raw, BYTES(0xFE, 0xFF)))
        return decode_utf16(raw, raw.data[0] == 0 || (!half_zero && raw.data[0] == 0xFE), out, error);
    if (bytes_starts_with(raw, BYTES(0xEF, 0xBB, 0xBF)))
        raw = bytes_from(raw, 3);
    size_t bad = 0;
    if (!text_count_utf8(raw, &bad)) {
        size_t line = 1;
        for (size_t i = 0; i < bad; i++)
            line += raw.data[i] == '\n';
        return error_set(error, "line %zu: byte %02X is not UTF-8; save the file as UTF-8", line,
                         raw.data[bad]);
    }
    buf_add(out, raw);
    return true;
}

enum {
    LONGEST_WORD = 64
};

/* Edits between two words, ignoring case; swapping two neighbours is one. */
static size_t edit_distance(const char *a, size_t a_len, const char *b, size_t b_len)
{
    uint8_t d[LONGEST_WORD + 1][LONGEST_WORD + 1] = {{0}};
    for (size_t i = 0; i <= a_len; i++) {
        for (size_t j = 0; j <= b_len; j++) {
            if (i == 0 || j == 0) {
                d[i][j] = (uint8_t)(i + j);
                continue;
            }
            int best = d[i - 1][j - 1] + (tolower((uint8_t)a[i - 1]) != tolower((uint8_t)b[j - 1]));
            if (d[i - 1][j] + 1 < best)
                best = d[i - 1][j] + 1;
            if (d[i][j - 1] + 1 < best)
                best = d[i][j - 1] + 1;
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1] && d[i - 2][j - 2] + 1 < best)
                best = d[i - 2][j - 2] + 1;
            d[i][j] = (uint8_t)best;
        }
    }
    return d[a_len][b_len];
}

void text_suggest(struct text_suggestion *suggestion, const char *candidate)
{
    const size_t word_len = strlen(suggestion->word);
    const size_t candidate_len = strlen(candidate);
    if (word_len > LONGEST_WORD || candidate_len > LONGEST_WORD)
        return;
    const size_t distance = edit_distance(suggestion->word, word_len, candidate, candidate_len);
    const bool abbreviates = word_len >= 4 && strcasestr(candidate, suggestion->word);
    if (distance > 1 + word_len / 4 && !abbreviates)
        return;
    if (!suggestion->best || distance < suggestion->distance) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}

const char *text_name_of(const struct text_name *names, int64_t value)
{
    for (; names && names->name; names++)
        if (names->value == value)
            return names->name;
    return NULL;
}

bool text_value_of(const struct text_name *names, const char *name, int64_t *value)
{
    for (; names && names->name; names++) {
        if (strcmp(names->name, name) == 0) {
            *value = names->value;
            return true;
        }
    }
    return false;
}

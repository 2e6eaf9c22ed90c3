/* Base64 in either alphabet, alone or in PEM blocks. */
#include <ctype.h>
#include <string.h>

#include "lab/decode/decoder.h"

#define ALPHABET "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
#define PEM_DASHES "-----"

static int sextet_of(uint8_t character)
{
    if (character == '-' || character == '_')
        return character == '-' ? 62 : 63;
    const char *found = character ? strchr(ALPHABET, character) : NULL;
    return found ? (int)(found - &ALPHABET[0]) : -1;
}

bool base64_read(struct bytes text, size_t first_line, struct buf *out, struct error *error)
{
    uint32_t bits = 0;
    size_t count = 0;
    size_t number = first_line - 1;
    bool padded = false;
    while (text.len) {
        const struct bytes line = take_line(&text);
        number++;
        for (size_t i = 0; i < line.len; i++) {
            const uint8_t character = line.data[i];
            padded = padded || character == '=';
            /* A string copied out of JSON has its quotes, and may have "\/". */
            if (isspace(character) || character == '=' || character == '"' ||
                bytes_starts_with(bytes_from(line, i), bytes_of_text("\\/")))
                continue;
            const int sextet = sextet_of(character);
            if (sextet < 0 || padded)
                return error_set(error, "line %zu, column %zu: %s", number, i + 1,
                                 sextet < 0 ? "not a character of base64"
                                            : "base64 goes on after its padding");
            bits = bits << 6 | (uint32_t)sextet;
            if (count++ % 4)
                buf_add_u8(out, (uint8_t)(bits >> (2 * ((4 - count % 4) % 4))));
        }
    }
    return count % 4 != 1 || error_set(error, "line %zu: the base64 ends inside a byte", number);
}

static size_t line_at(struct bytes text, const uint8_t *where)
{
    size_t number = 0;
    for (; text.len && text.data <= where; number++)
        (void)take_line(&text);
    return number;
}

bool pem_read(struct bytes text, size_t *offset, struct bytes *label, struct buf *out, struct error *error)
{
    const struct bytes begun = text_after(bytes_from(text, *offset), PEM_DASHES "BEGIN ");
    *label = BYTES_NONE;
    if (!begun.data)
        return true;
    const size_t line = line_at(text, begun.data - 1);
    const struct bytes body = text_after(begun, PEM_DASHES);
    const struct bytes ended = text_after(body, PEM_DASHES "END ");
    if (!ended.data)
        return error_set(error, "line %zu: the PEM block has no end", line);
    *label = bytes_slice(begun, 0, begun.len - body.len - strlen(PEM_DASHES));
    *offset = text.len - ended.len;
    if (text_after(*label, "PRIVATE").data)
        return error_set(error, "line %zu: this is a private key, which is not read", line);
    return base64_read(bytes_slice(body, 0, body.len - ended.len - strlen(PEM_DASHES "END ")), line, out,
                       error);
}

#include "core/net/coap.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum {
    VERSION = 1,
    PAYLOAD_MARKER = 0xFF,
    /* RFC 7252 3.1: a delta or length from these on takes one or two more bytes. */
    ONE_BYTE = 13,
    TWO_BYTES = 269,
    SPARE_OPTIONS = 8,
    LONGEST_SEGMENT = 255,
    LONGEST_BLOCK_OPTION = 3,
    RESERVED_SIZE_EXPONENT = 7,
};

/* Reading */

bool coap_read_header(struct bytes bytes, struct coap_message *message)
{
    if (bytes.len < COAP_HEADER_LEN || bytes.data[0] >> 6 != VERSION)
        return false;
    *message = (struct coap_message){.type = (enum coap_type)(bytes.data[0] >> 4 & 3),
                                     .code = bytes.data[1],
                                     .id = (uint16_t)(bytes.data[2] << 8 | bytes.data[3]),
                                     .token = BYTES_EMPTY,
                                     .payload = BYTES_EMPTY};
    return true;
}

static bool read_extended(uint8_t nibble, struct bytes *rest, size_t *value)
{
    const size_t extra = nibble < ONE_BYTE ? 0 : nibble - ONE_BYTE + 1U;
    if (extra > 2 || rest->len < extra)
        return false;
    if (extra == 2)
        *value = TWO_BYTES + (size_t)(rest->data[0] << 8 | rest->data[1]);
    else
        *value = extra ? ONE_BYTE + (size_t)rest->data[0] : nibble;
    *rest = bytes_from(*rest, extra);
    return true;
}

static const char *read_option(struct bytes *rest, struct coap_message *message)
{
    const uint8_t first = rest->data[0];
    const size_t count = message->option_count;
    size_t number = 0;
    size_t len = 0;
    *rest = bytes_from(*rest, 1);
    if (!read_extended(first >> 4, rest, &number) || !read_extended(first & 0x0F, rest, &len))
        return "an option's header is cut short or has the reserved value 15";
    number += count ? message->options[count - 1].number : 0;
    if (number > UINT16_MAX)
        return "an option's number is above 65535";
    if (len > rest->len)
        return "an option is longer than the message";
    if (count == COAP_MAX_OPTIONS)
        return "there are more than 32 options";
    message->options[message->option_count++] =
        (struct coap_option){(uint16_t)number, bytes_slice(*rest, 0, len)};
    *rest = bytes_from(*rest, len);
    return NULL;
}

bool coap_read(struct bytes bytes, struct coap_message *message, struct error *error)
{
    if (!coap_read_header(bytes, message))
        return error_set(error, "offset 0: this is no header of CoAP version 1");
    const size_t token_len = bytes.data[0] & 0x0F;
    if (token_len > COAP_TOKEN_MAX || COAP_HEADER_LEN + token_len > bytes.len)
        return error_set(error, "offset 0: there can be no token of %zu bytes", token_len);
    if (message->code == COAP_EMPTY && bytes.len > COAP_HEADER_LEN)
        return error_set(error, "offset %d: an empty message ends after its header", COAP_HEADER_LEN);
    message->token = bytes_slice(bytes, COAP_HEADER_LEN, token_len);
    struct bytes rest = bytes_from(bytes, COAP_HEADER_LEN + token_len);
    while (rest.len && rest.data[0] != PAYLOAD_MARKER) {
        const size_t offset = bytes.len - rest.len;
        const char *fault = read_option(&rest, message);
        if (fault)
            return error_set(error, "offset %zu: %s", offset, fault);
    }
    if (rest.len == 1)
        return error_set(error, "offset %zu: no payload follows its marker", bytes.len - 1);
    message->payload = bytes_from(rest, 1);
    return true;
}

/* Writing */

static uint8_t nibble_of(size_t value)
{
    if (value < ONE_BYTE)
        return (uint8_t)value;
    return value < TWO_BYTES ? ONE_BYTE : ONE_BYTE + 1;
}

static void write_extended(struct buf *out, size_t value)
{
    if (value >= TWO_BYTES)
        buf_add_u16(out, (uint16_t)(value - TWO_BYTES));
    else if (value >= ONE_BYTE)
        buf_add_u8(out, (uint8_t)(value - ONE_BYTE));
}

void coap_write(struct buf *out, const struct coap_message *message)
{
    buf_add_u8(out, (uint8_t)(VERSION << 6 | message->type << 4 | message->token.len));
    buf_add_u8(out, message->code);
    buf_add_u16(out, message->id);
    buf_add(out, message->token);
    for (size_t i = 0; i < message->option_count; i++) {
        const struct coap_option *option = &message->options[i];
        const size_t delta = (size_t)option->number - (i ? option[-1].number : 0U);
        buf_add_u8(out, (uint8_t)(nibble_of(delta) << 4 | nibble_of(option->value.len)));
        write_extended(out, delta);
        write_extended(out, option->value.len);
        buf_add(out, option->value);
    }
    if (message->payload.len) {
        buf_add_u8(out, PAYLOAD_MARKER);
        buf_add(out, message->payload);
    }
}

/* Options */

void coap_add(struct coap_message *message, uint16_t number, struct bytes value)
{
    if (message->option_count == COAP_MAX_OPTIONS)
        abort();
    size_t at = message->option_count++;
    for (; at && message->options[at - 1].number > number; at--)
        message->options[at] = message->options[at - 1];
    message->options[at] = (struct coap_option){number, value.data ? value : BYTES_EMPTY};
}

void coap_add_uint(struct coap_message *message, struct arena *arena, uint16_t number, uint32_t value)
{
    struct bytes digits =
        BYTES((uint8_t)(value >> 24), (uint8_t)(value >> 16), (uint8_t)(value >> 8), (uint8_t)value);
    while (digits.len && !digits.data[0])
        digits = bytes_from(digits, 1);
    coap_add(message, number, arena_copy(arena, digits));
}

struct bytes coap_find(const struct coap_message *message, uint16_t number)
{
    for (size_t i = 0; i < message->option_count; i++)
        if (message->options[i].number == number)
            return message->options[i].value;
    return BYTES_NONE;
}

bool coap_find_uint(const struct coap_message *message, uint16_t number, uint32_t *value)
{
    const struct bytes digits = coap_find(message, number);
    if (!digits.data || digits.len > sizeof(*value))
        return false;
    *value = 0;
    for (size_t i = 0; i < digits.len; i++)
        *value = *value << 8 | digits.data[i];
    return true;
}

/* RFC 7252 5.4.3 and 5.4.5: one of the wrong length, or once too often, counts as unknown. */
static bool is_well_formed(const struct coap_message *message, size_t at)
{
    const struct coap_option *option = &message->options[at];
    const bool single = !at || option[-1].number != option->number;
    switch (option->number) {
    case COAP_URI_HOST:
        return single && option->value.len && option->value.len <= LONGEST_SEGMENT;
    case COAP_URI_PORT:
    case COAP_ACCEPT:
        return single && option->value.len <= sizeof(uint16_t);
    case COAP_BLOCK1:
    case COAP_BLOCK2:
        return single && option->value.len <= LONGEST_BLOCK_OPTION;
    default:
        return option->value.len <= LONGEST_SEGMENT;
    }
}

uint16_t coap_unknown_critical(const struct coap_message *message, const uint16_t *known)
{
    for (size_t i = 0; i < message->option_count; i++) {
        const uint16_t number = message->options[i].number;
        const uint16_t *match = known;
        while (*match && *match != number)
            match++;
        if (number & 1 && (!*match || !is_well_formed(message, i)))
            return number;
    }
    return 0;
}

/* Paths */

static bool decode_segment(struct arena *arena, const char *text, size_t len, struct bytes *segment)
{
    uint8_t *decoded = ARENA_ARRAY(arena, uint8_t, len + 1);
    *segment = (struct bytes){decoded, 0};
    for (size_t i = 0; i < len; i++) {
        uint8_t byte = (uint8_t)text[i];
        if (byte == '%') {
            if (len - i < 3 || !isxdigit((uint8_t)text[i + 1]) || !isxdigit((uint8_t)text[i + 2]))
                return false;
            byte = (uint8_t)strtoul((const char[]){text[i + 1], text[i + 2], '\0'}, NULL, 16);
            i += 2;
        }
        decoded[segment->len++] = byte;
    }
    return true;
}

bool coap_add_target(struct coap_message *message, struct arena *arena, const char *target,
                     struct error *error)
{
    /* A lone slash is no segment. */
    const char *at = target[0] == '/' && strcspn(target, "?") == 1 ? target + 1 : target;
    for (bool query = false; *at;) {
        query = query || *at == '?';
        at++;
        const size_t len = strcspn(at, query ? "&" : "/?");
        struct bytes segment;
        if (!decode_segment(arena, at, len, &segment) || segment.len > LONGEST_SEGMENT)
            return error_set(error, "offset %td: a segment has a stray %% or more than %d bytes", at - target,
                             LONGEST_SEGMENT);
        if (message->option_count + SPARE_OPTIONS >= COAP_MAX_OPTIONS)
            return error_set(error, "offset %td: there are too many segments for CoAP", at - target);
        coap_add(message, query ? COAP_URI_QUERY : COAP_URI_PATH, segment);
        at += len;
    }
    return true;
}

void coap_write_path(struct buf *out, const struct coap_message *message)
{
    if (!coap_find(message, COAP_URI_PATH).data)
        buf_add_u8(out, '/');
    for (size_t i = 0; i < message->option_count; i++) {
        const struct bytes segment = message->options[i].value;
        if (message->options[i].number != COAP_URI_PATH)
            continue;
        buf_add_u8(out, '/');
        for (size_t j = 0; j < segment.len; j++) {
            const uint8_t byte = segment.data[j];
            const bool plain = byte < 0x80 && (isalnum(byte) || (byte && strchr("-._~!$&'()*+,;=:@", byte)));
            buf_printf(out, plain ? "%c" : "%%%02X", byte);
        }
    }
}

/* Blocks */

bool coap_read_block(const struct coap_message *message, uint16_t number, struct coap_block *block,
                     struct error *error)
{
    const struct bytes option = coap_find(message, number);
    uint32_t value = 0;
    *block = (struct coap_block){0};
    if (!option.data)
        return true;
    if (option.len > LONGEST_BLOCK_OPTION || !coap_find_uint(message, number, &value) ||
        (value & 7) == RESERVED_SIZE_EXPONENT)
        return error_set(error, "option Block%d is longer than 3 bytes, or has the reserved size 7",
                         number == COAP_BLOCK1 ? 1 : 2);
    *block =
        (struct coap_block){true, value >> 4, (value & 8) != 0, (uint16_t)(COAP_BLOCK_MIN << (value & 7))};
    return true;
}

void coap_add_block(struct coap_message *message, struct arena *arena, uint16_t number,
                    struct coap_block block)
{
    uint32_t exponent = 0;
    while (COAP_BLOCK_MIN << exponent < block.size)
        exponent++;
    coap_add_uint(message, arena, number, block.number << 4 | (block.more ? 8U : 0U) | exponent);
}

size_t coap_block_offset(struct coap_block block)
{
    return (size_t)block.number * block.size;
}

uint16_t coap_block_size(size_t room)
{
    uint16_t size = COAP_BLOCK_MAX;
    while (size > COAP_BLOCK_MIN && size > room)
        size /= 2;
    return size;
}

/* For people */

void coap_write_code(struct buf *out, uint8_t code)
{
    static const struct text_name names[] = {
        {COAP_EMPTY, "empty"},
        {1, "GET"},
        {COAP_POST, "POST"},
        {3, "PUT"},
        {4, "DELETE"},
        {COAP_CODE(2, 1), "Created"},
        {COAP_CHANGED, "Changed"},
        {COAP_CONTENT, "Content"},
        {COAP_CONTINUE, "Continue"},
        {COAP_BAD_REQUEST, "Bad Request"},
        {COAP_UNAUTHORIZED, "Unauthorized"},
        {COAP_BAD_OPTION, "Bad Option"},
        {COAP_CODE(4, 3), "Forbidden"},
        {COAP_NOT_FOUND, "Not Found"},
        {COAP_METHOD_NOT_ALLOWED, "Method Not Allowed"},
        {COAP_NOT_ACCEPTABLE, "Not Acceptable"},
        {COAP_INCOMPLETE, "Request Entity Incomplete"},
        {COAP_TOO_LARGE, "Request Entity Too Large"},
        {COAP_UNSUPPORTED_FORMAT, "Unsupported Content-Format"},
        {COAP_CODE(4, 22), "Unprocessable Entity"},
        {COAP_SERVER_ERROR, "Internal Server Error"},
        {COAP_CODE(5, 1), "Not Implemented"},
        {COAP_CODE(5, 3), "Service Unavailable"},
        {COAP_PROXYING_NOT_SUPPORTED, "Proxying Not Supported"},
        {0, NULL},
    };
    const char *name = text_name_of(names, code);
    if (COAP_CLASS(code) || !name)
        buf_printf(out, "%d.%02d%s", COAP_CLASS(code), code & 0x1F, name ? " " : "");
    buf_add_text(out, name ? name : "");
}

void coap_describe(struct buf *out, const struct coap_message *message)
{
    static const char *const types[] = {"CON", "NON", "ACK", "RST"};
    buf_printf(out, "%s ", types[message->type]);
    coap_write_code(out, message->code);
    buf_printf(out, ", id %u", message->id);
    for (int which = 1; which <= 2; which++) {
        struct coap_block block;
        if (coap_read_block(message, which == 1 ? COAP_BLOCK1 : COAP_BLOCK2, &block, NULL) && block.present)
            buf_printf(out, ", Block%d %u%s/%u", which, block.number, block.more ? "+" : "", block.size);
    }
    if (message->payload.len)
        buf_printf(out, ", %zu bytes", message->payload.len);
}

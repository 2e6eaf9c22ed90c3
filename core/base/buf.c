#include "core/base/buf.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void buf_free(struct buf *buf)
{
    free(buf->data);
    *buf = (struct buf){0};
}

void buf_clear(struct buf *buf)
{
    buf->len = 0;
}

uint8_t *buf_extend(struct buf *buf, size_t len)
{
    if (len > SIZE_MAX / 4 - buf->len)
        mem_exhausted();
    /* One spare byte always, for buf_text's terminator. */
    const size_t needed = buf->len + len + 1;
    if (!buf->data || needed > buf->capacity) {
        const size_t doubled = buf->capacity ? 2 * buf->capacity : 64;
        buf->capacity = needed > doubled ? needed : doubled;
        buf->data = mem_resize(buf->data, buf->capacity, 1);
    }
    uint8_t *added = buf->data + buf->len;
    buf->len += len;
    return added;
}

void buf_add(struct buf *buf, struct bytes bytes)
{
    if (bytes.len)
        memcpy(buf_extend(buf, bytes.len), bytes.data, bytes.len);
}

void buf_insert(struct buf *buf, size_t offset, struct bytes bytes)
{
    if (bytes.len == 0)
        return;
    if (offset > buf->len)
        offset = buf->len;
    const size_t moved = buf->len - offset;
    uint8_t *gap = buf_extend(buf, bytes.len) - moved;
    memmove(gap + bytes.len, gap, moved);
    memcpy(gap, bytes.data, bytes.len);
}

void buf_add_u8(struct buf *buf, uint8_t value)
{
    *buf_extend(buf, 1) = value;
}

void buf_add_u16(struct buf *buf, uint16_t value)
{
    buf_add(buf, BYTES((uint8_t)(value >> 8), (uint8_t)value));
}

void buf_add_text(struct buf *buf, const char *text)
{
    buf_add(buf, bytes_of_text(text));
}

void buf_add_hex(struct buf *buf, struct bytes bytes)
{
    static const uint8_t digits[] = "0123456789ABCDEF";
    uint8_t *out = buf_extend(buf, 2 * bytes.len);
    for (size_t i = 0; i < bytes.len; i++) {
        out[2 * i] = digits[bytes.data[i] >> 4];
        out[2 * i + 1] = digits[bytes.data[i] & 0x0F];
    }
}

void buf_vprintf(struct buf *buf, const char *format, va_list args)
{
    va_list again;
    va_copy(again, args);
    const int len = vsnprintf(NULL, 0, format, args);
    if (len > 0)
        (void)vsnprintf((char *)buf_extend(buf, (size_t)len), (size_t)len + 1, format, again);
    va_end(again);
}

void buf_printf(struct buf *buf, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    buf_vprintf(buf, format, args);
    va_end(args);
}

void buf_consume(struct buf *buf, size_t len)
{
    if (len >= buf->len) {
        buf->len = 0;
        return;
    }
    buf->len -= len;
    memmove(buf->data, buf->data + len, buf->len);
}

struct bytes buf_bytes(const struct buf *buf)
{
    return buf->data ? (struct bytes){buf->data, buf->len} : BYTES_EMPTY;
}

const char *buf_text(struct buf *buf)
{
    *buf_extend(buf, 0) = 0;
    return (const char *)buf->data;
}

/* A growing byte buffer, for text too. It starts as {0} and owns its memory until buf_free. */
#pragma once

#include <stdarg.h>

#include "core/base/bytes.h"
#include "core/base/mem.h"

struct buf {
    uint8_t *data;
    size_t len;
    size_t capacity;
};

void buf_free(struct buf *buf);
/* Empties it and keeps the memory. */
void buf_clear(struct buf *buf);
/* Adds `len` bytes for the caller to fill. */
NEVER_NULL uint8_t *buf_extend(struct buf *buf, size_t len);
/* `bytes` must not point into `buf`. */
void buf_add(struct buf *buf, struct bytes bytes);
void buf_insert(struct buf *buf, size_t offset, struct bytes bytes);
void buf_add_u8(struct buf *buf, uint8_t value);
/* Big-endian. */
void buf_add_u16(struct buf *buf, uint16_t value);
void buf_add_text(struct buf *buf, const char *text);
/* Upper case. */
void buf_add_hex(struct buf *buf, struct bytes bytes);
PRINTF_LIKE(2, 3) void buf_printf(struct buf *buf, const char *format, ...);
PRINTF_LIKE(2, 0) void buf_vprintf(struct buf *buf, const char *format, va_list args);
/* Drops the first `len` bytes. */
void buf_consume(struct buf *buf, size_t len);

/* Both last until the buffer changes; neither is ever absent. */
struct bytes buf_bytes(const struct buf *buf);
NEVER_NULL const char *buf_text(struct buf *buf);

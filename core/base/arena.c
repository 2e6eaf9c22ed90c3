#include "core/base/arena.h"

#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/buf.h"

/* Under AddressSanitizer each allocation is a block of its own, so that an overrun is seen. */
#ifdef __SANITIZE_ADDRESS__
enum {
    BLOCK_SIZE = 0
};
#else
enum {
    BLOCK_SIZE = 4000
};
#endif

struct arena_block {
    struct arena_block *next;
    size_t used;
    size_t capacity;
    alignas(max_align_t) uint8_t data[];
};

static struct arena_block *add_block(struct arena *arena, size_t size)
{
    const bool oversized = size > BLOCK_SIZE / 2;
    const size_t capacity = oversized ? size : BLOCK_SIZE;
    struct arena_block *block = mem_resize(NULL, 1, sizeof(*block) + capacity);
    /* An oversized block is full at once: it goes behind the one being filled. */
    struct arena_block **link = oversized && arena->blocks ? &arena->blocks->next : &arena->blocks;
    block->next = *link;
    block->used = 0;
    block->capacity = capacity;
    *link = block;
    return block;
}

void *arena_alloc(struct arena *arena, size_t count, size_t size)
{
    size_t total = 0;
    if (__builtin_mul_overflow(count, size, &total) || total > SIZE_MAX / 2)
        mem_exhausted();
    struct arena_block *block = arena->blocks;
    if (!block || block->used + total > block->capacity)
        block = add_block(arena, total);
    void *memory = block->data + block->used;
    block->used += (total + alignof(max_align_t) - 1) & ~(alignof(max_align_t) - 1);
    return memset(memory, 0, total);
}

void *arena_dup(struct arena *arena, const void *value, size_t size)
{
    return memcpy(arena_alloc(arena, 1, size), value, size);
}

struct bytes arena_copy(struct arena *arena, struct bytes bytes)
{
    return bytes.data ? (struct bytes){arena_dup(arena, bytes.data, bytes.len), bytes.len} : BYTES_NONE;
}

char *arena_text(struct arena *arena, struct bytes bytes)
{
    char *text = arena_alloc(arena, bytes.len + 1, 1);
    if (bytes.len)
        memcpy(text, bytes.data, bytes.len);
    return text;
}

char *arena_printf(struct arena *arena, const char *format, ...)
{
    struct buf buf = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&buf, format, args);
    va_end(args);
    char *text = arena_text(arena, buf_bytes(&buf));
    buf_free(&buf);
    return text;
}

void arena_free(struct arena *arena)
{
    while (arena->blocks) {
        struct arena_block *next = arena->blocks->next;
        free(arena->blocks);
        arena->blocks = next;
    }
}

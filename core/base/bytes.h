/* A view of bytes that somebody else owns. `data == NULL` means absent, which differs from empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct bytes {
    const uint8_t *data;
    size_t len;
};

#define BYTES_NONE ((struct bytes){NULL, 0})
#define BYTES_EMPTY ((struct bytes){(const uint8_t *)"", 0})
/* The whole of an array. */
#define BYTES_OF(array) ((struct bytes){(array), sizeof(array)})
/* BYTES(0x3F, 0x00): lives until the end of the enclosing block. */
#define BYTES(...) ((struct bytes){(const uint8_t[]){__VA_ARGS__}, sizeof((const uint8_t[]){__VA_ARGS__})})

/* Without the terminator; absent for NULL. */
struct bytes bytes_of_text(const char *text);
/* Both are cut to what there is. */
struct bytes bytes_slice(struct bytes bytes, size_t offset, size_t len);
struct bytes bytes_from(struct bytes bytes, size_t offset);

/* These compare content only: absent equals empty. */
bool bytes_equal(struct bytes a, struct bytes b);
bool bytes_starts_with(struct bytes bytes, struct bytes prefix);

/* A copy on the heap, for bytes that outlive their message. Absent stays absent. */
struct bytes bytes_clone(struct bytes bytes);
/* Frees what bytes_clone returned and leaves it absent. */
void bytes_free(struct bytes *owned);
/* Replaces one clone by another; `bytes` may point into the old one. */
void bytes_assign(struct bytes *owned, struct bytes bytes);

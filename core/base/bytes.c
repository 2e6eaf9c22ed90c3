#include "core/base/bytes.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

struct bytes bytes_of_text(const char *text)
{
    return text ? (struct bytes){(const uint8_t *)text, strlen(text)} : BYTES_NONE;
}

struct bytes bytes_from(struct bytes bytes, size_t offset)
{
    if (!bytes.data)
        return BYTES_NONE;
    if (offset > bytes.len)
        offset = bytes.len;
    return (struct bytes){bytes.data + offset, bytes.len - offset};
}

struct bytes bytes_slice(struct bytes bytes, size_t offset, size_t len)
{
    struct bytes rest = bytes_from(bytes, offset);
    if (rest.len > len)
        rest.len = len;
    return rest;
}

bool bytes_starts_with(struct bytes bytes, struct bytes prefix)
{
    if (prefix.len == 0)
        return true;
    return bytes.len >= prefix.len && memcmp(bytes.data, prefix.data, prefix.len) == 0;
}

bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.len == b.len && bytes_starts_with(a, b);
}

struct bytes bytes_clone(struct bytes bytes)
{
    if (!bytes.data)
        return BYTES_NONE;
    uint8_t *copy = mem_resize(NULL, bytes.len, 1);
    memcpy(copy, bytes.data, bytes.len);
    return (struct bytes){copy, bytes.len};
}

void bytes_free(struct bytes *owned)
{
    free((void *)owned->data);
    *owned = BYTES_NONE;
}

void bytes_assign(struct bytes *owned, struct bytes bytes)
{
    const struct bytes copy = bytes_clone(bytes);
    bytes_free(owned);
    *owned = copy;
}

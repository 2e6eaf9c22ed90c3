#include "core/wire/signed_data.h"

#include "core/wire/der_types.h"

struct bytes sgp32_signed_data(struct arena *arena, struct bytes signed_object, int64_t association_token)
{
    struct buf data = {0};
    buf_add(&data, signed_object);
    const bool ok = der_append(&sgp32_association_token_type, &association_token, &data, NULL);
    const struct bytes bytes = ok ? arena_copy(arena, buf_bytes(&data)) : BYTES_NONE;
    buf_free(&data);
    return bytes;
}

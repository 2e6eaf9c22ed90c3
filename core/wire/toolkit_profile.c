#include "core/wire/toolkit_profile.h"

enum {
    CHANNELS_BYTE = 13,
    CHANNELS_SHIFT = 5
};

static uint8_t read_byte(struct bytes profile, size_t number)
{
    return number <= profile.len ? profile.data[number - 1] : 0;
}

static uint8_t *reach_byte(struct buf *profile, size_t number)
{
    while (profile->len < number)
        buf_add_u8(profile, 0);
    return &profile->data[number - 1];
}

bool toolkit_profile_has(struct bytes profile, enum toolkit_facility facility)
{
    return read_byte(profile, facility >> 8) & (uint8_t)facility;
}

uint8_t toolkit_profile_channels(struct bytes profile)
{
    return read_byte(profile, CHANNELS_BYTE) >> CHANNELS_SHIFT;
}

void toolkit_profile_set(struct buf *profile, enum toolkit_facility facility)
{
    *reach_byte(profile, facility >> 8) |= (uint8_t)facility;
}

void toolkit_profile_set_channels(struct buf *profile, uint8_t count)
{
    uint8_t *byte = reach_byte(profile, CHANNELS_BYTE);
    *byte = (uint8_t)((*byte & ((1U << CHANNELS_SHIFT) - 1)) | (unsigned)count << CHANNELS_SHIFT);
}

/* The file control parameters (TS 102 221 11.1.1.3 and 11.1.1.4). */
#include "core/wire/wire.h"
#include "euicc/uicc/pins.h"

enum {
    TAG_FCP = 0x62,
    TAG_SIZE = 0x80,
    TAG_DESCRIPTOR = 0x82,
    TAG_ID = 0x83,
    TAG_SFI = 0x88,
    TAG_LIFE_CYCLE = 0x8A,
    TAG_REFERENCED_RULE = 0x8B,
    TAG_COMPACT_RULE = 0x8C,
    TAG_PROPRIETARY = 0xA5,
    TAG_PIN_STATUS = 0xC6,

    TAG_AVAILABLE = 0x83,
    TAG_FILE_DETAILS = 0x84,
    TAG_RESERVED_SIZE = 0x85,
    TAG_ENABLED_KEYS = 0x90,
    TAG_KEY_REFERENCE = 0x83,

    SHAREABLE = 0x40,
    INTERNAL_EF = 0x08,
    DATA_CODING = 0x21,
    DER_ONLY = 0x01,
};

static const uint8_t descriptors[] = {
    [UICC_DF] = 0x38,           [UICC_ADF] = 0x38,    [UICC_TRANSPARENT] = 0x01,
    [UICC_LINEAR_FIXED] = 0x02, [UICC_CYCLIC] = 0x06, [UICC_BER_TLV] = 0x39,
};

/* The clock may stop, any voltage will do, and the terminal is to send TERMINAL CAPABILITY. */
static const uint8_t card_characteristics[] = {0x80, 0x01, 0x71, 0x87, 0x01, 0x01};

bool uicc_read_descriptor(uint8_t descriptor, struct uicc_file *file)
{
    const int kind = descriptor & ~SHAREABLE;
    for (size_t i = 0; i < ARRAY_LEN(descriptors); i++) {
        if (kind == descriptors[i] || kind == (descriptors[i] | INTERNAL_EF)) {
            file->structure = (enum uicc_structure)i;
            file->unshareable = !(descriptor & SHAREABLE);
            return true;
        }
    }
    return false;
}

static void put_u16(struct buf *out, uint32_t tag, size_t value)
{
    tlv_put(out, tag, BYTES((uint8_t)(value >> 8), (uint8_t)value));
}

static void put_descriptor(struct buf *out, const struct uicc_file *file)
{
    const uint8_t descriptor = (uint8_t)(descriptors[file->structure] | (file->unshareable ? 0 : SHAREABLE));
    if (uicc_has_records(file))
        tlv_put(out, TAG_DESCRIPTOR,
                BYTES(descriptor, DATA_CODING, 0, file->record_len,
                      (uint8_t)(file->body.len / file->record_len)));
    else
        tlv_put(out, TAG_DESCRIPTOR, BYTES(descriptor, DATA_CODING));
}

static void put_rule(struct buf *out, const struct uicc_file *file)
{
    if (file->arr_id)
        tlv_put(out, TAG_REFERENCED_RULE,
                BYTES((uint8_t)(file->arr_id >> 8), (uint8_t)file->arr_id, file->arr_record));
    else
        tlv_put(out, TAG_COMPACT_RULE, BYTES(0x00));
}

/* 9.5.2: a bit for each key that is listed, set if it is enabled. */
static void put_pin_status(struct buf *out, const struct uicc_tree *tree, const struct uicc_file *df)
{
    const size_t start = out->len;
    uint8_t enabled[UICC_MAX_LISTED_KEYS / 8] = {0};
    for (size_t i = 0; i < df->keys.len; i++) {
        const struct uicc_pin *pin = uicc_find_pin(tree, df, df->keys.data[i]);
        if (pin && (pin->attributes & UICC_PIN_ENABLED))
            enabled[i / 8] |= (uint8_t)(0x80 >> i % 8);
    }
    tlv_put(out, TAG_ENABLED_KEYS, (struct bytes){enabled, df->keys.len ? (df->keys.len + 7) / 8 : 1});
    for (size_t i = 0; i < df->keys.len; i++)
        tlv_put(out, TAG_KEY_REFERENCE, bytes_slice(df->keys, i, 1));
    tlv_wrap(out, start, TAG_PIN_STATUS);
}

static void put_room(struct buf *out, size_t reserved, size_t used)
{
    const size_t start = out->len;
    put_u16(out, TAG_AVAILABLE, reserved - used);
    tlv_put(out, TAG_FILE_DETAILS, BYTES(DER_ONLY));
    put_u16(out, TAG_RESERVED_SIZE, reserved);
    tlv_wrap(out, start, TAG_PROPRIETARY);
}

void uicc_put_fcp(struct buf *out, const struct uicc_tree *tree, const struct uicc_file *file)
{
    const size_t start = out->len;
    const bool ber_tlv = file->structure == UICC_BER_TLV;
    const size_t size = ber_tlv ? uicc_objects(uicc_content(tree, file)).len : file->body.len;
    put_descriptor(out, file);
    if (file->structure == UICC_ADF)
        tlv_put(out, UICC_TAG_DF_NAME, file->body);
    else
        put_u16(out, TAG_ID, file->id);
    if (!file->parent)
        tlv_put(out, TAG_PROPRIETARY, BYTES_OF(card_characteristics));
    if (ber_tlv)
        put_room(out, file->body.len, size);
    tlv_put(out, TAG_LIFE_CYCLE, BYTES(file->life_cycle));
    put_rule(out, file);
    if (uicc_is_directory(file)) {
        put_pin_status(out, tree, file);
    } else {
        put_u16(out, TAG_SIZE, size);
        /* Without this object the SFI would follow from the identifier. */
        tlv_put(out, TAG_SFI, file->sfi ? BYTES((uint8_t)(file->sfi << 3)) : BYTES_EMPTY);
    }
    tlv_wrap(out, start, TAG_FCP);
}

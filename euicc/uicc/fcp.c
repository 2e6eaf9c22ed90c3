/* The file control parameters (TS 102 221 11.1.1.3 and 11.1.1.4). */
#include "core/wire/wire.h"
#include "euicc/uicc/files.h"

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

    SHAREABLE_DF = 0x78,
    SHAREABLE_TRANSPARENT = 0x41,
    SHAREABLE_LINEAR_FIXED = 0x42,
    DATA_CODING = 0x21,
    ACTIVATED = 0x05,
};

/* The clock may stop, any voltage will do, and the terminal is to send TERMINAL CAPABILITY. */
static const uint8_t card_characteristics[] = {0x80, 0x01, 0x71, 0x87, 0x01, 0x01};
/* PIN 1 is disabled. */
static const uint8_t pin_status[] = {0x90, 0x01, 0x00, 0x83, 0x01, 0x01};

static void put_u16(struct buf *out, uint32_t tag, size_t value)
{
    tlv_put(out, tag, BYTES((uint8_t)(value >> 8), (uint8_t)value));
}

static void put_descriptor(struct buf *out, const struct uicc_file *file)
{
    if (file->structure == UICC_LINEAR_FIXED)
        tlv_put(out, TAG_DESCRIPTOR,
                BYTES(SHAREABLE_LINEAR_FIXED, DATA_CODING, 0, file->record_len,
                      (uint8_t)(file->body.len / file->record_len)));
    else
        tlv_put(out, TAG_DESCRIPTOR,
                BYTES(uicc_is_directory(file) ? SHAREABLE_DF : SHAREABLE_TRANSPARENT, DATA_CODING));
}

static void put_rule(struct buf *out, const struct uicc_file *file)
{
    if (file->arr_id)
        tlv_put(out, TAG_REFERENCED_RULE,
                BYTES((uint8_t)(file->arr_id >> 8), (uint8_t)file->arr_id, file->arr_record));
    else
        tlv_put(out, TAG_COMPACT_RULE, BYTES(0x00));
}

void uicc_put_fcp(struct buf *out, const struct uicc_file *file)
{
    const size_t start = out->len;
    put_descriptor(out, file);
    if (file->structure == UICC_ADF)
        tlv_put(out, UICC_TAG_DF_NAME, file->body);
    else
        put_u16(out, TAG_ID, file->id);
    if (!file->parent)
        tlv_put(out, TAG_PROPRIETARY, BYTES_OF(card_characteristics));
    tlv_put(out, TAG_LIFE_CYCLE, BYTES(ACTIVATED));
    put_rule(out, file);
    if (uicc_is_directory(file)) {
        tlv_put(out, TAG_PIN_STATUS, BYTES_OF(pin_status));
    } else {
        put_u16(out, TAG_SIZE, file->body.len);
        /* Without this object the SFI would follow from the identifier. */
        tlv_put(out, TAG_SFI, file->sfi ? BYTES((uint8_t)(file->sfi << 3)) : BYTES_EMPTY);
    }
    tlv_wrap(out, start, TAG_FCP);
}

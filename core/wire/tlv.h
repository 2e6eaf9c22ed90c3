/* BER-TLV with definite lengths, as ISO 7816 and DER use it. A tag is its bytes as a number: 0xBF51. */
#pragma once

#include "core/base/base.h"

struct tlv {
    uint32_t tag;
    struct bytes value;
    struct bytes whole; /* tag, length and value as they came */
};

/* `origin` is where offsets in errors count from. */
struct tlv_reader {
    const uint8_t *origin;
    struct bytes rest;
};

struct tlv_reader tlv_reader_of(struct bytes input);
/* Reads inside `tlv`, with offsets still counting from the start of the outer input. */
struct tlv_reader tlv_reader_inside(const struct tlv_reader *outer, const struct tlv *tlv);
size_t tlv_offset(const struct tlv_reader *reader);

/* On failure these leave the reader where it was. Loop while `reader.rest.len`. */
MUST_CHECK bool tlv_read(struct tlv_reader *reader, struct tlv *tlv, struct error *error);
/* A tag alone, as in a tag list. */
MUST_CHECK bool tlv_read_tag(struct tlv_reader *reader, uint32_t *tag, struct error *error);
/* Tag and length alone; the value need not have arrived. */
MUST_CHECK bool tlv_read_header(struct tlv_reader *reader, uint32_t *tag, size_t *len, struct error *error);

/* The value of the first object with that tag; absent if there is none before the end or any damage. */
struct bytes tlv_find(struct bytes objects, uint32_t tag);
bool tlv_is_constructed(uint32_t tag);
/* The length of the shortest header. */
size_t tlv_header_len(uint32_t tag, size_t len);

void tlv_put_tag(struct buf *out, uint32_t tag);
void tlv_put(struct buf *out, uint32_t tag, struct bytes value);
/* Makes everything from offset `start` on the value of one object. */
void tlv_wrap(struct buf *out, size_t start, uint32_t tag);

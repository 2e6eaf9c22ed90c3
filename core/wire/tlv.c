#include "core/wire/tlv.h"

enum {
    MAX_TAG_BYTES = 4,
    MAX_LENGTH_BYTES = 4,
    MAX_HEADER = MAX_TAG_BYTES + 1 + sizeof(size_t)
};

struct tlv_reader tlv_reader_of(struct bytes input)
{
    return (struct tlv_reader){input.data, input};
}

struct tlv_reader tlv_reader_inside(const struct tlv_reader *outer, const struct tlv *tlv)
{
    return (struct tlv_reader){outer->origin, tlv->value};
}

size_t tlv_offset(const struct tlv_reader *reader)
{
    return reader->origin ? (size_t)(reader->rest.data - reader->origin) : 0;
}

bool tlv_read_tag(struct tlv_reader *reader, uint32_t *tag, struct error *error)
{
    const struct bytes in = reader->rest;
    if (in.len == 0)
        return error_set(error, "offset %zu: the input ends where a tag should be", tlv_offset(reader));
    size_t used = 1;
    *tag = in.data[0];
    for (bool more = (*tag & 0x1F) == 0x1F; more; used++) {
        if (used == in.len)
            return error_set(error, "offset %zu: the input ends inside a tag", tlv_offset(reader));
        if (used == MAX_TAG_BYTES)
            return error_set(error, "offset %zu: a tag longer than %d bytes", tlv_offset(reader),
                             MAX_TAG_BYTES);
        *tag = *tag << 8 | in.data[used];
        more = in.data[used] & 0x80;
    }
    reader->rest = bytes_from(in, used);
    return true;
}

bool tlv_read_header(struct tlv_reader *reader, uint32_t *tag, size_t *len, struct error *error)
{
    struct tlv_reader ahead = *reader;
    if (!tlv_read_tag(&ahead, tag, error))
        return false;
    const struct bytes in = ahead.rest;
    const size_t at = tlv_offset(&ahead);
    if (in.len == 0)
        return error_set(error, "offset %zu: the input ends before the length of tag %02X", at, *tag);
    if (in.data[0] == 0x80)
        return error_set(error, "offset %zu: tag %02X has an indefinite length, which DER forbids", at, *tag);
    const size_t extra = in.data[0] > 0x80 ? in.data[0] & 0x7FU : 0;
    if (extra > MAX_LENGTH_BYTES)
        return error_set(error, "offset %zu: the length of tag %02X takes %zu bytes; the limit is %d", at,
                         *tag, extra, MAX_LENGTH_BYTES);
    if (extra >= in.len)
        return error_set(error, "offset %zu: the input ends inside the length of tag %02X", at, *tag);
    *len = extra ? 0 : in.data[0];
    for (size_t i = 1; i <= extra; i++)
        *len = *len << 8 | in.data[i];
    reader->rest = bytes_from(in, 1 + extra);
    return true;
}

bool tlv_read(struct tlv_reader *reader, struct tlv *tlv, struct error *error)
{
    struct tlv_reader ahead = *reader;
    size_t len = 0;
    if (!tlv_read_header(&ahead, &tlv->tag, &len, error))
        return false;
    if (len > ahead.rest.len)
        return error_set(error, "offset %zu: tag %02X announces %zu bytes, but only %zu follow",
                         tlv_offset(reader), tlv->tag, len, ahead.rest.len);
    tlv->value = (struct bytes){ahead.rest.data, len};
    tlv->whole = (struct bytes){reader->rest.data, reader->rest.len - ahead.rest.len + len};
    reader->rest = bytes_from(ahead.rest, len);
    return true;
}

struct bytes tlv_find(struct bytes objects, uint32_t tag)
{
    struct tlv_reader reader = tlv_reader_of(objects);
    struct tlv tlv;
    while (tlv_read(&reader, &tlv, NULL))
        if (tlv.tag == tag)
            return tlv.value;
    return BYTES_NONE;
}

bool tlv_is_constructed(uint32_t tag)
{
    while (tag > 0xFF)
        tag >>= 8;
    return tag & 0x20;
}

/* Big-endian, in as few bytes as it takes. */
static size_t write_number(uint8_t *out, uint64_t number)
{
    size_t count = 1;
    while (count < sizeof(number) && number >> (8 * count))
        count++;
    for (size_t i = 0; i < count; i++)
        out[i] = (uint8_t)(number >> (8 * (count - 1 - i)));
    return count;
}

static struct bytes write_header(uint8_t out[MAX_HEADER], uint32_t tag, size_t len)
{
    const size_t at = write_number(out, tag);
    const size_t extra = len < 0x80 ? 0 : write_number(out + at + 1, len);
    out[at] = (uint8_t)(extra ? 0x80 | extra : len);
    return (struct bytes){out, at + 1 + extra};
}

size_t tlv_header_len(uint32_t tag, size_t len)
{
    uint8_t header[MAX_HEADER];
    return write_header(header, tag, len).len;
}

void tlv_put_tag(struct buf *out, uint32_t tag)
{
    uint8_t bytes[MAX_TAG_BYTES];
    buf_add(out, (struct bytes){bytes, write_number(bytes, tag)});
}

void tlv_put(struct buf *out, uint32_t tag, struct bytes value)
{
    uint8_t header[MAX_HEADER];
    buf_add(out, write_header(header, tag, value.len));
    buf_add(out, value);
}

void tlv_wrap(struct buf *out, size_t start, uint32_t tag)
{
    uint8_t header[MAX_HEADER];
    buf_insert(out, start, write_header(header, tag, out->len - start));
}

/* The content of a new EF: a pattern (TS 102 222 6.3.2.2.2), and over it what the package writes. */
#include <string.h>

#include "euicc/saip/interpreter.h"

struct pattern {
    struct bytes head;
    uint8_t run; /* between head and tail */
    struct bytes tail;
    bool repeats; /* the head, and there is nothing else */
};

static struct pattern running_on(struct bytes head, struct bytes tail)
{
    return (struct pattern){.head = head, .run = head.data[head.len - 1], .tail = tail};
}

static struct pattern parse_pattern(struct arena *arena, const char *text)
{
    if (!text)
        return (struct pattern){.run = 0xFF};
    const size_t digits = strcspn(text, ".*");
    const struct bytes head = text_hex_to_bytes(arena, (struct bytes){(const uint8_t *)text, digits}, NULL);
    if (text[digits] == '.')
        return running_on(head, text_hex_to_bytes(arena, bytes_of_text(text + digits + 2), NULL));
    return (struct pattern){.head = head, .run = 0xFF, .repeats = text[digits] == '*'};
}

static void apply(const struct pattern *pattern, uint8_t *out, size_t len)
{
    for (size_t i = 0; i < len; i++) {
        if (pattern->head.len && (i < pattern->head.len || pattern->repeats))
            out[i] = pattern->head.data[i % pattern->head.len];
        else if (len - i <= pattern->tail.len)
            out[i] = pattern->tail.data[pattern->tail.len - (len - i)];
        else
            out[i] = pattern->run;
    }
}

/* A pattern starts anew in each record. */
static bool lay_pattern(struct arena *scratch, const struct saip_file_order *order,
                        const struct uicc_file *file, uint8_t *body, struct error *error)
{
    static const struct saip_proprietary_info no_info;
    const struct saip_proprietary_info *info =
        order->fcp && order->fcp->proprietary_ef_info ? order->fcp->proprietary_ef_info : &no_info;
    const bool own = info->fill_pattern.data || info->repeat_pattern.data;
    const bool ber_tlv = file->structure == UICC_BER_TLV;
    struct pattern pattern = parse_pattern(scratch, order->row && !ber_tlv ? order->row->content : NULL);
    if (info->fill_pattern.data && info->repeat_pattern.data)
        return error_set(error, "it has both a fillPattern and a repeatPattern");
    if (own && !ber_tlv)
        pattern = info->fill_pattern.data ? running_on(info->fill_pattern, BYTES_NONE)
                                          : (struct pattern){.head = info->repeat_pattern, .repeats = true};
    const size_t unit = file->record_len ? file->record_len : file->body.len;
    for (size_t at = 0; at < file->body.len; at += unit)
        apply(&pattern, body + at, unit);
    /* A default of the IoT template, for as long as the profile leaves the content to it. */
    const struct bytes content = bytes_slice(order->content, 0, file->body.len);
    if (content.len && !own && !order->fill_count)
        memcpy(body, content.data, content.len);
    return true;
}

size_t saip_extent(const struct saip_file_order *order)
{
    size_t extent = 0;
    for (size_t i = 0; i < order->fill_count; i++)
        extent += (size_t)order->fills[i].fill_file_offset.value + order->fills[i].fill_file_content.len;
    return extent;
}

static bool check_objects(struct bytes objects, struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(uicc_objects(objects));
    struct map tags = {0};
    struct tlv object = {0};
    bool unique = true;
    if (reader.rest.len != objects.len)
        return error_set(error, "its content is no BER-TLV object from byte %zu on", reader.rest.len);
    while (unique && tlv_read(&reader, &object, NULL)) {
        const struct bytes tag = {(const uint8_t *)&object.tag, sizeof(object.tag)};
        unique = !map_get(&tags, tag);
        map_put(&tags, tag, &object);
    }
    map_free(&tags, NULL);
    return unique || error_set(error, "it has two objects with tag %02X", (unsigned)object.tag);
}

bool saip_fill(struct saip_installer *installer, const struct saip_file_order *order,
               const struct uicc_file *file, uint8_t *body, struct error *error)
{
    if (!lay_pattern(&installer->scratch, order, file, body, error))
        return false;
    const size_t covered =
        (size_t)hook_number(installer->hook, PARTY_EUICC, HOOK_PATTERN_LEN, (int64_t)file->body.len);
    if (covered < file->body.len)
        memset(body + covered, 0xFF, file->body.len - covered);
    size_t cursor = 0;
    for (size_t i = 0; i < order->fill_count; i++) {
        const struct bytes content = order->fills[i].fill_file_content;
        if (order->fills[i].fill_file_offset.value && file->structure == UICC_BER_TLV)
            return error_set(error, "a BER-TLV file takes no fillFileOffset");
        cursor += (size_t)order->fills[i].fill_file_offset.value;
        if (cursor + content.len > file->body.len)
            return error_set(error, "its content reaches to byte %zu, but it has %zu", cursor + content.len,
                             file->body.len);
        if (content.len)
            memcpy(body + cursor, content.data, content.len);
        cursor += content.len;
    }
    return file->structure != UICC_BER_TLV || check_objects((struct bytes){body, cursor}, error);
}

#include "core/wire/toolkit.h"

enum {
    REQUIRED = 0x80,
    THREE_BYTE_TAG = 0x7F,
    THREE_BYTE_REQUIRED = 0x8000,
    MAX_LENGTH_BYTES = 3,
    LAST_OUTER_TAG = 0xE4, /* TS 101 220 7.2 assigns D0 to E4 */
};

static bool read_tag(struct tlv_reader *reader, struct toolkit_object *object, struct error *error)
{
    const struct bytes in = reader->rest;
    const size_t len = in.len && in.data[0] == THREE_BYTE_TAG ? 3 : 1;
    if (in.len < len)
        return error_set(error, "offset %zu: the input ends before a tag is complete", tlv_offset(reader));
    if (in.data[0] == 0x00 || in.data[0] == 0x80 || in.data[0] == 0xFF)
        return error_set(error, "offset %zu: %02X is not a tag", tlv_offset(reader), in.data[0]);
    const uint32_t flag = len == 1 ? REQUIRED : THREE_BYTE_REQUIRED;
    uint32_t tag = 0;
    for (size_t i = 0; i < len; i++)
        tag = tag << 8 | in.data[i];
    object->tag = tag & ~flag;
    object->required = tag & flag;
    reader->rest = bytes_from(in, len);
    return true;
}

/* Reads a length, and the value that it announces. */
static bool read_value(struct tlv_reader *reader, uint32_t tag, struct bytes *value, struct error *error)
{
    const struct bytes in = reader->rest;
    const size_t at = tlv_offset(reader);
    const size_t extra = in.len && in.data[0] > 0x80 ? in.data[0] & 0x7FU : 0;
    if (in.len && (in.data[0] == 0x80 || extra > MAX_LENGTH_BYTES))
        return error_set(error, "offset %zu: %02X cannot start the length of tag %02X", at, in.data[0], tag);
    if (in.len <= extra)
        return error_set(error, "offset %zu: the input ends before the length of tag %02X is complete", at,
                         tag);
    size_t len = extra ? 0 : in.data[0];
    for (size_t i = 1; i <= extra; i++)
        len = len << 8 | in.data[i];
    *value = bytes_slice(in, 1 + extra, len);
    reader->rest = bytes_from(in, 1 + extra + len);
    if (value->len < len)
        return error_set(error, "offset %zu: tag %02X announces %zu bytes, but only %zu follow", at, tag, len,
                         value->len);
    return true;
}

bool toolkit_read_object(struct tlv_reader *reader, struct toolkit_object *object, struct error *error)
{
    struct tlv_reader ahead = *reader;
    if (!read_tag(&ahead, object, error) || !read_value(&ahead, object->tag, &object->value, error))
        return false;
    *reader = ahead;
    return true;
}

void toolkit_put_object(struct buf *out, struct toolkit_object object)
{
    const uint32_t flag = object.tag > 0xFF ? THREE_BYTE_REQUIRED : REQUIRED;
    tlv_put(out, object.tag | (object.required ? flag : 0), object.value);
}

static bool usually_required(enum toolkit_tag tag)
{
    switch (tag) {
    case TOOLKIT_TAG_BEARER_DESCRIPTION:
    case TOOLKIT_TAG_BUFFER_SIZE:
    case TOOLKIT_TAG_NETWORK_ACCESS_NAME:
    case TOOLKIT_TAG_TRANSPORT_LEVEL:
    case TOOLKIT_TAG_OTHER_ADDRESS:
    case TOOLKIT_TAG_DNS_SERVER:
    case TOOLKIT_TAG_REFRESH_POLICY:
        return false;
    default:
        return true;
    }
}

void toolkit_put(struct buf *out, enum toolkit_tag tag, struct bytes value)
{
    toolkit_put_object(out, (struct toolkit_object){tag, usually_required(tag), value});
}

void toolkit_put_u8(struct buf *out, enum toolkit_tag tag, uint8_t value)
{
    toolkit_put(out, tag, BYTES(value));
}

void toolkit_put_u16(struct buf *out, enum toolkit_tag tag, uint16_t value)
{
    toolkit_put(out, tag, BYTES((uint8_t)(value >> 8), (uint8_t)value));
}

/* Moves the reader past the next object with that tag. */
static struct bytes find_next(struct tlv_reader *reader, enum toolkit_tag tag)
{
    struct toolkit_object object;
    while (toolkit_read_object(reader, &object, NULL))
        if (object.tag == tag)
            return object.value;
    return BYTES_NONE;
}

struct bytes toolkit_find_nth(const struct toolkit_pdu *pdu, enum toolkit_tag tag, size_t index)
{
    struct tlv_reader reader = pdu->objects;
    struct bytes value = find_next(&reader, tag);
    for (size_t i = 0; i < index && value.data; i++)
        value = find_next(&reader, tag);
    return value;
}

struct bytes toolkit_find(const struct toolkit_pdu *pdu, enum toolkit_tag tag)
{
    return toolkit_find_nth(pdu, tag, 0);
}

struct bytes toolkit_find_destination(const struct toolkit_pdu *pdu)
{
    struct tlv_reader reader = pdu->objects;
    find_next(&reader, TOOLKIT_TAG_TRANSPORT_LEVEL);
    return find_next(&reader, TOOLKIT_TAG_OTHER_ADDRESS);
}

bool toolkit_find_u8(const struct toolkit_pdu *pdu, enum toolkit_tag tag, uint8_t *value)
{
    const struct bytes found = toolkit_find(pdu, tag);
    if (found.len < 1)
        return false;
    *value = found.data[0];
    return true;
}

bool toolkit_find_u16(const struct toolkit_pdu *pdu, enum toolkit_tag tag, uint16_t *value)
{
    const struct bytes found = toolkit_find(pdu, tag);
    if (found.len < 2)
        return false;
    *value = (uint16_t)(found.data[0] << 8 | found.data[1]);
    return true;
}

/* Leaves `objects` on as much of the content as there is. */
static bool open_outer(struct bytes bytes, struct toolkit_pdu *pdu, struct error *error)
{
    if (bytes.len == 0)
        return error_set(error, "offset 0: the toolkit PDU is empty");
    if (bytes.data[0] < TOOLKIT_PROACTIVE_COMMAND || bytes.data[0] > LAST_OUTER_TAG)
        return true;
    pdu->kind = bytes.data[0];
    struct tlv_reader outer = {bytes.data, bytes_from(bytes, 1)};
    pdu->objects.rest = BYTES_NONE;
    if (!read_value(&outer, pdu->kind, &pdu->objects.rest, error))
        return false;
    if (outer.rest.len)
        return error_set(error, "offset %zu: %zu bytes follow the end of the toolkit PDU", tlv_offset(&outer),
                         outer.rest.len);
    return true;
}

static bool check_objects(struct tlv_reader reader, struct error *error)
{
    struct toolkit_object object;
    while (reader.rest.len)
        if (!toolkit_read_object(&reader, &object, error))
            return false;
    return true;
}

static void read_opening_objects(struct toolkit_pdu *pdu)
{
    const struct bytes details = toolkit_find(pdu, TOOLKIT_TAG_COMMAND_DETAILS);
    if (details.len >= 3)
        pdu->details = (struct toolkit_details){details.data[0], details.data[1], details.data[2]};
    const struct bytes devices = toolkit_find(pdu, TOOLKIT_TAG_DEVICES);
    if (devices.len >= 2) {
        pdu->source = devices.data[0];
        pdu->destination = devices.data[1];
    }
    if (pdu->kind == TOOLKIT_TERMINAL_RESPONSE) {
        const struct bytes result = toolkit_find(pdu, TOOLKIT_TAG_RESULT);
        if (result.len)
            pdu->outcome = (struct toolkit_outcome){result.data[0], result.len > 1 ? result.data[1] : 0};
    } else if (pdu->kind == TOOLKIT_EVENT_DOWNLOAD) {
        const struct bytes events = toolkit_find(pdu, TOOLKIT_TAG_EVENT_LIST);
        pdu->event = events.len ? events.data[0] : 0;
    }
}

static bool require(struct toolkit_pdu *pdu, enum toolkit_tag tag, size_t len, struct error *error)
{
    const struct bytes value = toolkit_find(pdu, tag);
    if (!value.data) {
        pdu->refusal = TOOLKIT_RESULT_VALUES_MISSING;
        return error_set(error, "offset %zu: the toolkit PDU ends without its %s",
                         tlv_offset(&pdu->objects) + pdu->objects.rest.len,
                         text_name_of(toolkit_tag_names, tag));
    }
    if (value.len < len)
        return error_set(error, "offset %zu: %s of %zu bytes, where %zu are needed",
                         (size_t)(value.data - pdu->objects.origin), text_name_of(toolkit_tag_names, tag),
                         value.len, len);
    return true;
}

bool toolkit_parse(struct bytes bytes, struct toolkit_pdu *pdu, struct error *error)
{
    *pdu =
        (struct toolkit_pdu){.objects = tlv_reader_of(bytes), .refusal = TOOLKIT_RESULT_DATA_NOT_UNDERSTOOD};
    const bool sound = open_outer(bytes, pdu, error) && check_objects(pdu->objects, error);
    read_opening_objects(pdu);
    if (!sound)
        return false;
    const bool response = pdu->kind == TOOLKIT_TERMINAL_RESPONSE;
    if ((response || pdu->kind == TOOLKIT_PROACTIVE_COMMAND) &&
        !require(pdu, TOOLKIT_TAG_COMMAND_DETAILS, 3, error))
        return false;
    if (pdu->kind == TOOLKIT_EVENT_DOWNLOAD && !require(pdu, TOOLKIT_TAG_EVENT_LIST, 1, error))
        return false;
    if (!require(pdu, TOOLKIT_TAG_DEVICES, 2, error) ||
        (response && !require(pdu, TOOLKIT_TAG_RESULT, 1, error)))
        return false;
    pdu->refusal = TOOLKIT_RESULT_OK;
    return true;
}

bool toolkit_performed(struct toolkit_outcome outcome)
{
    return outcome.result < TOOLKIT_RESULT_USER_ENDED;
}

uint8_t toolkit_channel_of(uint8_t device)
{
    const int channel = device - TOOLKIT_DEVICE_CHANNEL;
    return channel >= 1 && channel <= TOOLKIT_CHANNELS ? (uint8_t)channel : 0;
}

static void put_details(struct buf *out, struct toolkit_details details)
{
    toolkit_put(out, TOOLKIT_TAG_COMMAND_DETAILS, BYTES(details.number, details.type, details.qualifier));
}

/* The outer tag waits at the start until toolkit_end knows the length. */
static size_t begin(struct buf *out, enum toolkit_kind kind)
{
    buf_add_u8(out, (uint8_t)kind);
    return out->len - 1;
}

size_t toolkit_begin_command(struct buf *out, struct toolkit_details details, uint8_t destination)
{
    const size_t start = begin(out, TOOLKIT_PROACTIVE_COMMAND);
    put_details(out, details);
    toolkit_put(out, TOOLKIT_TAG_DEVICES, BYTES(TOOLKIT_DEVICE_UICC, destination));
    return start;
}

size_t toolkit_begin_event(struct buf *out, enum toolkit_event event, enum toolkit_device source)
{
    const size_t start = begin(out, TOOLKIT_EVENT_DOWNLOAD);
    toolkit_put_u8(out, TOOLKIT_TAG_EVENT_LIST, (uint8_t)event);
    toolkit_put(out, TOOLKIT_TAG_DEVICES, BYTES((uint8_t)source, TOOLKIT_DEVICE_UICC));
    return start;
}

size_t toolkit_begin_envelope(struct buf *out, enum toolkit_kind kind, enum toolkit_device source)
{
    const size_t start = begin(out, kind);
    toolkit_put(out, TOOLKIT_TAG_DEVICES, BYTES((uint8_t)source, TOOLKIT_DEVICE_UICC));
    return start;
}

void toolkit_end(struct buf *out, size_t start)
{
    const size_t len = out->len - start - 1;
    if (len < 0x80)
        buf_insert(out, start + 1, BYTES((uint8_t)len));
    else if (len <= 0xFF)
        buf_insert(out, start + 1, BYTES(0x81, (uint8_t)len));
    else
        buf_insert(out, start + 1, BYTES(0x82, (uint8_t)(len >> 8), (uint8_t)len));
}

/* 8.12 */
static bool needs_cause(uint8_t result)
{
    switch (result) {
    case TOOLKIT_RESULT_TERMINAL_UNABLE:
    case TOOLKIT_RESULT_NETWORK_UNABLE:
    case TOOLKIT_RESULT_BROWSER_ERROR:
    case TOOLKIT_RESULT_MULTIPLE_CARD_ERROR:
    case TOOLKIT_RESULT_CALL_CONTROL_PERMANENT:
    case TOOLKIT_RESULT_BIP_ERROR:
    case TOOLKIT_RESULT_FRAMES_ERROR:
    case TOOLKIT_RESULT_MMS_ERROR:
        return true;
    default:
        return false;
    }
}

void toolkit_begin_response(struct buf *out, struct toolkit_details details, struct toolkit_outcome outcome)
{
    put_details(out, details);
    toolkit_put(out, TOOLKIT_TAG_DEVICES, BYTES(TOOLKIT_DEVICE_TERMINAL, TOOLKIT_DEVICE_UICC));
    if (outcome.cause || needs_cause(outcome.result))
        toolkit_put(out, TOOLKIT_TAG_RESULT, BYTES(outcome.result, outcome.cause));
    else
        toolkit_put_u8(out, TOOLKIT_TAG_RESULT, outcome.result);
}

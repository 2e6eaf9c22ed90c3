/* The APDUs in a pcap or pcapng file. Packets are numbered as Wireshark numbers them. */
#include <string.h>

#include "lab/decode/decoder.h"

#define PCAP_MICROSECONDS UINT32_C(0xA1B2C3D4)
#define PCAP_NANOSECONDS UINT32_C(0xA1B23C4D)
#define BYTE_ORDER_MAGIC UINT32_C(0x1A2B3C4D)

enum {
    PCAP_HEADER_LEN = 24,
    PCAP_RECORD_LEN = 16,
    BLOCK_SECTION = 0x0A0D0D0A,
    BLOCK_INTERFACE = 1,
    BLOCK_SIMPLE_PACKET = 3,
    BLOCK_ENHANCED_PACKET = 6,
    BLOCK_OVERHEAD = 12,
    ENHANCED_HEADER_LEN = 20,
    GSMTAP_APDU = 0,
    GSMTAP_ATR = 1,
    T0_HEADER_LEN = 5,
    SW_LEN = 2,
    MAX_CARDS = 4096,
};

/* A card is known by the interface and the addresses that its packets have. */
struct source {
    uint32_t interface;
    struct bytes addresses;
};

struct capture {
    struct decoder *decoder;
    bool big_endian;
    size_t packets;
    struct buf links;   /* of the section's interfaces, two bytes each */
    struct buf sources; /* struct source */
    uint32_t strange_link;
};

/* 0 past the end. */
static uint32_t number_at(const struct capture *capture, struct bytes bytes, size_t offset, size_t len)
{
    uint32_t number = 0;
    for (size_t i = 0; offset + len <= bytes.len && i < len; i++)
        number = number << 8 | bytes.data[offset + (capture->big_endian ? i : len - 1 - i)];
    return number;
}

static bool find_pcap_order(struct capture *capture, struct bytes input)
{
    capture->big_endian = bytes_starts_with(input, BYTES(0xA1));
    const uint32_t magic = number_at(capture, input, 0, 4);
    return magic == PCAP_MICROSECONDS || magic == PCAP_NANOSECONDS;
}

static bool find_section_order(struct capture *capture, struct bytes block)
{
    capture->big_endian = bytes_starts_with(bytes_from(block, 8), BYTES(0x1A));
    return number_at(capture, block, 0, 4) == BLOCK_SECTION &&
           number_at(capture, block, 8, 4) == BYTE_ORDER_MAGIC;
}

bool capture_fits(struct bytes input)
{
    struct capture capture = {0};
    return find_pcap_order(&capture, input) || find_section_order(&capture, input);
}

static bool data_comes_from_card(uint8_t ins)
{
    static const uint8_t instructions[] = {INS_READ_BINARY,  INS_READ_RECORD,   INS_GET_RESPONSE,
                                           INS_GET_DATA,     INS_STATUS,        INS_FETCH,
                                           INS_GET_IDENTITY, INS_GET_CHALLENGE, INS_MANAGE_CHANNEL};
    return memchr(instructions, ins, sizeof instructions);
}

/* A record is the header, the data of whichever direction, and the status. One made above T=0 has both. */
static void take_exchange(struct decoder *decoder, const struct place *place, struct bytes record)
{
    if (record.len < APDU_HEADER_LEN + SW_LEN) {
        entry_damage(decoder, place, "too short for a command and its status");
        return;
    }
    const uint8_t *end = record.data + record.len;
    const size_t p3 = record.len > APDU_HEADER_LEN + SW_LEN ? record.data[APDU_HEADER_LEN] : 0;
    struct apdu command = {
        .cla = record.data[0], .ins = record.data[1], .p1 = record.data[2], .p2 = record.data[3]};
    struct apdu_response response = {bytes_from(bytes_slice(record, 0, record.len - SW_LEN), T0_HEADER_LEN),
                                     (uint16_t)(end[-2] << 8 | end[-1])};
    if (data_comes_from_card(command.ins)) {
        command.le = p3 ? p3 : APDU_SHORT_LE_MAX;
    } else if (response.data.len) {
        const size_t extra = p3 == 0 && response.data.len > 2 ? 2 : 0;
        const size_t len = extra ? (size_t)response.data.data[0] << 8 | response.data.data[1] : p3;
        if (extra + len > response.data.len) {
            entry_damage(decoder, place, "the command has less data than its header says");
            return;
        }
        command.data = bytes_slice(response.data, extra, len);
        response.data = bytes_from(response.data, extra + len);
    }
    chains_exchange(decoder, *place, &command, &response);
}

static size_t card_of(struct capture *capture, struct source source)
{
    const size_t count = capture->sources.len / sizeof source;
    for (size_t i = 0; i < count; i++) {
        struct source known;
        memcpy(&known, capture->sources.data + i * sizeof known, sizeof known);
        if (known.interface == source.interface && bytes_equal(known.addresses, source.addresses))
            return i;
    }
    if (count < MAX_CARDS)
        memcpy(buf_extend(&capture->sources, sizeof source), &source, sizeof source);
    return count;
}

static void take_packet(struct capture *capture, uint32_t interface, uint32_t link, struct bytes packet)
{
    struct place place = {.number = ++capture->packets};
    struct gsmtap gsmtap;
    if (!packet_link_is_known(link))
        capture->strange_link = link;
    if (!packet_find_gsmtap(link, packet, &gsmtap))
        return;
    place.card = card_of(capture, (struct source){interface, gsmtap.addresses});
    if (place.card == MAX_CARDS) {
        entry_damage(capture->decoder, &place, "the capture has too many cards");
    } else if (gsmtap.cut) {
        entry_damage(capture->decoder, &place, "only the start of the packet was captured");
    } else if (gsmtap.subtype == GSMTAP_APDU) {
        take_exchange(capture->decoder, &place, gsmtap.payload);
    } else if (gsmtap.subtype == GSMTAP_ATR) {
        chains_end(capture->decoder, &place, "the card is reset");
        pdu_add_atr(capture->decoder, &place, gsmtap.payload);
    }
}

static bool read_pcap(struct capture *capture, struct bytes input, struct error *error)
{
    if (input.len < PCAP_HEADER_LEN)
        return error_set(error, "offset 0: the file ends inside its header");
    const uint32_t link = number_at(capture, input, 20, 4) & UINT16_MAX;
    for (size_t at = PCAP_HEADER_LEN; at < input.len;) {
        const size_t len = number_at(capture, input, at + 8, 4);
        if (input.len - at < PCAP_RECORD_LEN || len > input.len - at - PCAP_RECORD_LEN)
            return error_set(error, "offset %zu: the file ends inside the packet", at);
        take_packet(capture, 0, link, bytes_slice(input, at + PCAP_RECORD_LEN, len));
        at += PCAP_RECORD_LEN + len;
    }
    return true;
}

static bool take_block(struct capture *capture, uint32_t type, struct bytes body, struct error *error)
{
    if (type == BLOCK_INTERFACE)
        buf_add_u16(&capture->links, (uint16_t)number_at(capture, body, 0, 2));
    if (type != BLOCK_ENHANCED_PACKET && type != BLOCK_SIMPLE_PACKET)
        return true;
    const bool enhanced = type == BLOCK_ENHANCED_PACKET;
    const uint32_t interface = enhanced ? number_at(capture, body, 0, 4) : 0;
    const size_t header_len = enhanced ? ENHANCED_HEADER_LEN : 4;
    const size_t len = number_at(capture, body, enhanced ? 12 : 0, 4);
    if (interface >= capture->links.len / 2)
        return error_set(error, "the packet's interface %u is not described", interface);
    if (body.len < header_len || (enhanced && len > body.len - header_len))
        return error_set(error, "the packet is longer than its block");
    const uint8_t *link = capture->links.data + 2 * (size_t)interface;
    take_packet(capture, interface, (uint32_t)link[0] << 8 | link[1], bytes_slice(body, header_len, len));
    return true;
}

static bool read_pcapng(struct capture *capture, struct bytes input, struct error *error)
{
    for (size_t at = 0; at < input.len;) {
        const struct bytes rest = bytes_from(input, at);
        if (at == 0 || number_at(capture, rest, 0, 4) == BLOCK_SECTION) {
            if (!find_section_order(capture, rest))
                return error_set(error, "offset %zu: no header of pcap or pcapng", at);
            buf_clear(&capture->links);
        }
        const size_t len = number_at(capture, rest, 4, 4);
        if (rest.len < BLOCK_OVERHEAD || len > rest.len)
            return error_set(error, "offset %zu: the file ends inside a block", at);
        if (len < BLOCK_OVERHEAD || len % 4 || number_at(capture, rest, len - 4, 4) != len)
            return error_set(error, "offset %zu: the length of the block is wrong", at);
        if (!take_block(capture, number_at(capture, rest, 0, 4), bytes_slice(rest, 8, len - BLOCK_OVERHEAD),
                        error))
            return error_wrap(error, "offset %zu", at);
        at += len;
    }
    return true;
}

void capture_read(struct decoder *decoder, struct bytes input)
{
    struct capture capture = {.decoder = decoder};
    struct error error;
    const bool ok = find_pcap_order(&capture, input) ? read_pcap(&capture, input, &error)
                                                     : read_pcapng(&capture, input, &error);
    chains_end(decoder, NULL, "the capture ends");
    if (!ok)
        entry_damage(decoder, &(struct place){.number = capture.packets + 1}, error.text);
    if (capture.strange_link)
        decoder_note(decoder, "packets of link type %u are passed over", capture.strange_link);
    buf_free(&capture.links);
    buf_free(&capture.sources);
}

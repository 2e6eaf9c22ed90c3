#include "lab/report/pcap.h"

#include "core/wire/wire.h"
#include "lab/report/packet.h"

enum {
    BLOCK_INTERFACE = 1,
    BLOCK_PACKET = 6,
    BLOCK_SECRETS = 10,
    BLOCK_SECTION = 0x0A0D0D0A,
    BYTE_ORDER_MAGIC = 0x1A2B3C4D,
    SECRETS_TLS = 0x544C534B,
    OPTION_COMMENT = 1,
    OPTION_APPLICATION = 4,
    LINK_RAW_IP = 101,

    GSMTAP_PORT = 4729,
    GSMTAP_SIM = 4,
    GSMTAP_APDU = 0,
    GSMTAP_ATR = 1,

    /* Wireshark has no dissector on any of these. */
    FIRST_PORT = 61000,
    PORT_COUNT = 4500,
    LONGEST_TITLE = 1024,
    HELD_SIZE = 256 * 1024,
    SECRETS_REMEMBERED = 1024,
};

/* Blocks, little-endian */

static void add_u32(struct buf *out, uint32_t value)
{
    buf_add(out,
            BYTES((uint8_t)value, (uint8_t)(value >> 8), (uint8_t)(value >> 16), (uint8_t)(value >> 24)));
}

static void add_padded(struct buf *out, struct bytes bytes)
{
    buf_add(out, bytes);
    buf_add(out, bytes_slice(BYTES(0, 0, 0), 0, -bytes.len % 4));
}

static void add_only_option(struct buf *out, uint16_t code, struct bytes value)
{
    add_u32(out, code | (uint32_t)value.len << 16);
    add_padded(out, value);
    add_u32(out, 0);
}

static size_t begin_block(struct buf *out, uint32_t type)
{
    add_u32(out, type);
    add_u32(out, 0);
    return out->len - 8;
}

static void end_block(struct buf *out, size_t start)
{
    add_u32(out, (uint32_t)(out->len + 4 - start));
    for (size_t i = 0; i < 4; i++)
        out->data[start + 4 + i] = out->data[out->len - 4 + i];
}

/* `out`, with the file's header written. */
static struct buf *output(struct pcap *pcap)
{
    struct buf *out = &pcap->out;
    if (pcap->has_header)
        return out;
    pcap->has_header = true;
    size_t start = begin_block(out, BLOCK_SECTION);
    add_u32(out, BYTE_ORDER_MAGIC);
    add_u32(out, 1);          /* version 1.0 */
    add_u32(out, UINT32_MAX); /* of unknown length */
    add_u32(out, UINT32_MAX);
    add_only_option(out, OPTION_APPLICATION, bytes_of_text("eimlab"));
    end_block(out, start);
    start = begin_block(out, BLOCK_INTERFACE);
    add_u32(out, LINK_RAW_IP);
    add_u32(out, 0); /* packets are not cut */
    end_block(out, start);
    return out;
}

static void release_older(struct pcap *pcap)
{
    struct buf older = pcap->held[0];
    buf_add(output(pcap), buf_bytes(&older));
    buf_clear(&older);
    pcap->held[0] = pcap->held[1];
    pcap->held[1] = older;
}

void pcap_flush(struct pcap *pcap)
{
    release_older(pcap);
    release_older(pcap);
}

/* Empties `pcap->packet` into a block. */
static void hold_packet(struct pcap *pcap, millis time)
{
    struct buf *out = &pcap->held[1];
    pcap->last_time = time + pcap->time_shift;
    const uint64_t microseconds = (uint64_t)pcap->last_time * 1000;
    const size_t start = begin_block(out, BLOCK_PACKET);
    add_u32(out, 0);
    add_u32(out, (uint32_t)(microseconds >> 32));
    add_u32(out, (uint32_t)microseconds);
    add_u32(out, (uint32_t)pcap->packet.len);
    add_u32(out, (uint32_t)pcap->packet.len);
    add_padded(out, buf_bytes(&pcap->packet));
    if (pcap->title.len)
        add_only_option(out, OPTION_COMMENT, bytes_slice(buf_bytes(&pcap->title), 0, LONGEST_TITLE));
    end_block(out, start);
    buf_clear(&pcap->packet);
    buf_clear(&pcap->title);
    if (out->len >= HELD_SIZE)
        release_older(pcap);
}

bool pcap_has_secret(const struct pcap *pcap, struct bytes line)
{
    return map_get(&pcap->secrets, line) != NULL;
}

static void add_secret(struct pcap *pcap, struct bytes line)
{
    if (pcap_has_secret(pcap, line))
        return;
    if (pcap->secrets.count == SECRETS_REMEMBERED)
        map_free(&pcap->secrets, NULL);
    map_put(&pcap->secrets, line, pcap);
    struct buf *out = output(pcap);
    const size_t start = begin_block(out, BLOCK_SECRETS);
    add_u32(out, SECRETS_TLS);
    add_u32(out, (uint32_t)line.len + 1);
    buf_add(&pcap->packet, line);
    buf_add_u8(&pcap->packet, '\n');
    add_padded(out, buf_bytes(&pcap->packet));
    buf_clear(&pcap->packet);
    end_block(out, start);
}

/* APDUs */

static void add_gsmtap(struct pcap *pcap, millis time, uint8_t subtype, struct bytes command,
                       struct bytes response)
{
    const uint8_t header[16] = {2, sizeof(header) / 4, GSMTAP_SIM, [12] = subtype};
    const struct net_address address = net_loopback(GSMTAP_PORT);
    struct buf record = {0};
    buf_add(&record, BYTES_OF(header));
    buf_add(&record, command);
    buf_add(&record, response);
    packet_add_udp(&pcap->packet, &address, &address, buf_bytes(&record));
    buf_free(&record);
    hold_packet(pcap, time);
}

/* A record has data of one direction only. What came through a reader with both is shown as T=0 would have
 * carried it. */
static void add_exchange(struct pcap *pcap, millis time, struct bytes response)
{
    struct apdu apdu;
    if (!apdu_parse(buf_bytes(&pcap->command), &apdu, NULL)) {
        add_gsmtap(pcap, time, GSMTAP_APDU, buf_bytes(&pcap->command), response);
        return;
    }
    struct buf command = {0};
    apdu_build_t0(&command, &apdu);
    if (apdu.data.len && response.len > 2 && response.len - 2 <= APDU_SHORT_LE_MAX) {
        const uint8_t len = (uint8_t)(response.len - 2);
        const uint8_t cla = apdu_class_on_channel(CLA_ISO, apdu_channel(apdu.cla));
        add_gsmtap(pcap, time, GSMTAP_APDU, buf_bytes(&command), BYTES(SW_DATA_READY >> 8, len));
        add_gsmtap(pcap, time, GSMTAP_APDU, BYTES(cla, INS_GET_RESPONSE, 0, 0, len), response);
    } else {
        add_gsmtap(pcap, time, GSMTAP_APDU, buf_bytes(&command), response);
    }
    buf_free(&command);
}

static void add_apdu(struct pcap *pcap, const struct trace_event *event)
{
    if (event->from == PARTY_EUICC && bytes_equal(bytes_of_text(event->name), bytes_of_text("ATR")))
        add_gsmtap(pcap, event->time, GSMTAP_ATR, event->bytes, BYTES_NONE);
    else if (event->from == PARTY_EUICC && pcap->command.len)
        add_exchange(pcap, event->time, event->bytes);
    buf_clear(&pcap->command);
    if (event->from != PARTY_EUICC)
        buf_add(&pcap->command, event->bytes);
}

/* The network */

/* When the ports are used up, the next address but one takes over. */
static void give_port(struct net_address *address, uint32_t flow)
{
    if (address->port)
        return;
    address->port = (uint16_t)(FIRST_PORT + flow % PORT_COUNT);
    address->ip[address->ip_len - 1] += (uint8_t)(flow / PORT_COUNT % 127 * 2);
}

static void add_segments(struct pcap *pcap, millis time, const struct tap_record *record, struct bytes rest)
{
    /* Wireshark tells two connections between the same ports apart by their first sequence numbers. */
    const uint32_t first = record->flow * 0x9E3779B1U;
    struct packet_tcp tcp = {first + record->sequence, first + record->acknowledged, 0};
    do {
        const struct bytes piece = bytes_slice(rest, 0, PACKET_SEGMENT_SIZE);
        rest = bytes_from(rest, piece.len);
        tcp.flags = rest.len ? TAP_ACK : record->flags;
        packet_add_tcp(&pcap->packet, &record->from, &record->to, tcp, piece);
        hold_packet(pcap, time);
        tcp.sequence += (uint32_t)piece.len;
    } while (rest.len);
}

static void add_traffic(struct pcap *pcap, millis time, struct tap_record record, struct bytes payload)
{
    record.flow += pcap->first_flow;
    if (record.flow >= pcap->flows)
        pcap->flows = record.flow + 1;
    give_port(&record.from, record.flow);
    give_port(&record.to, record.flow);
    if (record.kind == TAP_SEGMENT) {
        add_segments(pcap, time, &record, payload);
    } else {
        packet_add_udp(&pcap->packet, &record.from, &record.to, payload);
        hold_packet(pcap, time);
    }
}

bool pcap_needs(const struct trace_event *event)
{
    struct tap_record record;
    struct bytes payload;
    return event->layer == TRACE_APDU || (tap_read(event, &record, &payload) && record.kind != TAP_IDLE);
}

void pcap_add(struct pcap *pcap, const struct trace_event *event)
{
    struct tap_record record;
    struct bytes payload;
    if (event->layer == TRACE_APDU)
        add_apdu(pcap, event);
    else if (!tap_read(event, &record, &payload))
        return;
    else if (record.kind == TAP_IDLE)
        pcap_flush(pcap);
    else if (record.kind == TAP_SECRET)
        add_secret(pcap, payload);
    else
        add_traffic(pcap, event->time, record, payload);
}

void pcap_begin_lab(struct pcap *pcap, millis now, const char *title)
{
    /* Labs with one seed draw the same randoms, so no secret may overtake the packets of another. */
    pcap_flush(pcap);
    map_free(&pcap->secrets, NULL);
    pcap->first_flow = pcap->flows;
    pcap->time_shift = now < pcap->last_time ? pcap->last_time + SECONDS(1) - now : 0;
    buf_clear(&pcap->command);
    buf_clear(&pcap->title);
    text_escape(&pcap->title, bytes_of_text(title));
}

void pcap_free(struct pcap *pcap)
{
    buf_free(&pcap->out);
    buf_free(&pcap->held[0]);
    buf_free(&pcap->held[1]);
    buf_free(&pcap->command);
    buf_free(&pcap->packet);
    buf_free(&pcap->title);
    map_free(&pcap->secrets, NULL);
}

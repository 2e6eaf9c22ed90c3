#include "lab/report/packet.h"

enum {
    PROTOCOL_TCP = 6,
    PROTOCOL_UDP = 17,
    HOP_LIMIT = 64,
    IPV4_HEADER_LEN = 20,
    IPV4_CHECKSUM_AT = 10,
    TCP_HEADER_LEN = 20,
    TCP_CHECKSUM_AT = 16,
    UDP_HEADER_LEN = 8,
    UDP_CHECKSUM_AT = 6,
};

/* RFC 1071. */
static uint32_t add_up(uint32_t sum, struct bytes bytes)
{
    for (size_t i = 0; i < bytes.len; i++)
        sum += i % 2 ? bytes.data[i] : (uint32_t)bytes.data[i] << 8;
    while (sum >> 16)
        sum = (sum & 0xFFFF) + (sum >> 16);
    return sum;
}

static void set_u16(uint8_t *at, uint16_t value)
{
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

static void add_u32(struct buf *out, uint32_t value)
{
    buf_add_u16(out, (uint16_t)(value >> 16));
    buf_add_u16(out, (uint16_t)value);
}

/* The IP header and the ports. Returns where the ports start. */
static size_t begin(struct buf *out, const struct net_address *from, const struct net_address *to,
                    uint8_t protocol, size_t len)
{
    const size_t start = out->len;
    const bool v6 = to->ip_len == 16;
    if (v6) {
        buf_add(out, BYTES(0x60, 0, 0, 0));
        buf_add_u16(out, (uint16_t)len);
        buf_add(out, BYTES(protocol, HOP_LIMIT));
    } else {
        buf_add(out, BYTES(0x45, 0));
        buf_add_u16(out, (uint16_t)(IPV4_HEADER_LEN + len));
        buf_add(out, BYTES(0, 0, 0x40, 0, HOP_LIMIT, protocol, 0, 0));
    }
    buf_add(out, net_address_ip(from));
    buf_add(out, net_address_ip(to));
    if (!v6)
        set_u16(out->data + start + IPV4_CHECKSUM_AT,
                (uint16_t)~add_up(0, bytes_from(buf_bytes(out), start)));
    const size_t ports = out->len;
    buf_add_u16(out, from->port);
    buf_add_u16(out, to->port);
    return ports;
}

/* Over the pseudo-header, whose addresses lie just before the ports, and all that follows. */
static uint16_t checksum(const struct buf *out, size_t ports, size_t ip_len, uint8_t protocol)
{
    const uint32_t rest = protocol + (uint32_t)(out->len - ports);
    return (uint16_t)~add_up(rest, bytes_from(buf_bytes(out), ports - 2 * ip_len));
}

void packet_add_tcp(struct buf *out, const struct net_address *from, const struct net_address *to,
                    struct packet_tcp tcp, struct bytes payload)
{
    /* The segment size; and a window of 8 MiB (RFC 7323 2), so that no long message seems to fill it. */
    static const uint8_t offer[] = {2, 4, PACKET_SEGMENT_SIZE >> 8, PACKET_SEGMENT_SIZE & 0xFF, 1, 3, 3, 7};
    const struct bytes options = tcp.flags & TAP_SYN ? BYTES_OF(offer) : BYTES_NONE;
    const size_t header_len = TCP_HEADER_LEN + options.len;
    const size_t ports = begin(out, from, to, PROTOCOL_TCP, header_len + payload.len);
    add_u32(out, tcp.sequence);
    add_u32(out, tcp.flags & TAP_ACK ? tcp.acknowledged : 0);
    buf_add(out, BYTES((uint8_t)(header_len / 4 << 4), tcp.flags, 0xFF, 0xFF, 0, 0, 0, 0));
    buf_add(out, options);
    buf_add(out, payload);
    set_u16(out->data + ports + TCP_CHECKSUM_AT, checksum(out, ports, to->ip_len, PROTOCOL_TCP));
}

void packet_add_udp(struct buf *out, const struct net_address *from, const struct net_address *to,
                    struct bytes payload)
{
    payload = bytes_slice(payload, 0, PACKET_UDP_MAX);
    const size_t ports = begin(out, from, to, PROTOCOL_UDP, UDP_HEADER_LEN + payload.len);
    buf_add_u16(out, (uint16_t)(UDP_HEADER_LEN + payload.len));
    buf_add_u16(out, 0);
    buf_add(out, payload);
    /* RFC 768: 0 would mean that there is none. */
    const uint16_t sum = checksum(out, ports, to->ip_len, PROTOCOL_UDP);
    set_u16(out->data + ports + UDP_CHECKSUM_AT, sum ? sum : UINT16_MAX);
}

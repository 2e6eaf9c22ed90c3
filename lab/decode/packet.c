/* From a captured frame down to GSMTAP. */
#include "lab/decode/decoder.h"

/* As in the link-layer header types of tcpdump. */
enum link {
    LINK_NULL = 0,
    LINK_ETHERNET = 1,
    LINK_RAW = 101,
    LINK_LOOP = 108,
    LINK_LINUX_SLL = 113,
    LINK_IPV4 = 228,
    LINK_IPV6 = 229,
    LINK_LINUX_SLL2 = 276,
};

enum {
    NO_ETHERTYPE = -1,
    ETHERTYPE_IPV4 = 0x0800,
    ETHERTYPE_IPV6 = 0x86DD,
    ETHERTYPE_VLAN = 0x8100,
    ETHERTYPE_OUTER_VLAN = 0x88A8,
    IPV4_HEADER_LEN = 20,
    IPV4_FRAGMENT_OFFSET = 0x1FFF,
    IPV6_HEADER_LEN = 40,
    PROTOCOL_UDP = 17,
    UDP_HEADER_LEN = 8,
    GSMTAP_PORT = 4729,
    GSMTAP_VERSION = 2,
    GSMTAP_TYPE_SIM = 4,
    GSMTAP_HEADER_LEN = 16,
};

static const struct framing {
    enum link link;
    unsigned header_len;
    int ethertype_at;
} framings[] = {
    {LINK_NULL, 4, NO_ETHERTYPE}, {LINK_ETHERNET, 14, 12},  {LINK_RAW, 0, NO_ETHERTYPE},
    {LINK_LOOP, 4, NO_ETHERTYPE}, {LINK_LINUX_SLL, 16, 14}, {LINK_IPV4, 0, NO_ETHERTYPE},
    {LINK_IPV6, 0, NO_ETHERTYPE}, {LINK_LINUX_SLL2, 20, 0},
};

static const struct framing *framing_of(uint32_t link)
{
    for (size_t i = 0; i < ARRAY_LEN(framings); i++)
        if (framings[i].link == link)
            return &framings[i];
    return NULL;
}

bool packet_link_is_known(uint32_t link)
{
    return framing_of(link);
}

/* 0 past the end. */
static unsigned u16_at(struct bytes bytes, size_t offset)
{
    return offset + 2 <= bytes.len ? (unsigned)bytes.data[offset] << 8 | bytes.data[offset + 1] : 0;
}

static struct bytes find_ip(const struct framing *framing, struct bytes frame)
{
    struct bytes rest = bytes_from(frame, framing->header_len);
    if (framing->ethertype_at == NO_ETHERTYPE)
        return rest;
    unsigned type = u16_at(frame, (size_t)framing->ethertype_at);
    for (; type == ETHERTYPE_VLAN || type == ETHERTYPE_OUTER_VLAN; rest = bytes_from(rest, 4))
        type = u16_at(rest, 2);
    return type == ETHERTYPE_IPV4 || type == ETHERTYPE_IPV6 ? rest : BYTES_NONE;
}

static struct bytes find_udp(struct bytes ip, struct bytes *addresses)
{
    if (ip.len >= IPV6_HEADER_LEN && ip.data[0] >> 4 == 6 && ip.data[6] == PROTOCOL_UDP) {
        *addresses = bytes_slice(ip, 8, 32);
        return bytes_from(ip, IPV6_HEADER_LEN);
    }
    if (ip.len < IPV4_HEADER_LEN || ip.data[0] >> 4 != 4 || ip.data[9] != PROTOCOL_UDP ||
        u16_at(ip, 6) & IPV4_FRAGMENT_OFFSET)
        return BYTES_NONE;
    *addresses = bytes_slice(ip, 12, 8);
    return bytes_from(ip, (size_t)(ip.data[0] & 0x0F) * 4);
}

bool packet_find_gsmtap(uint32_t link, struct bytes packet, struct gsmtap *gsmtap)
{
    const struct framing *framing = framing_of(link);
    const struct bytes udp = framing ? find_udp(find_ip(framing, packet), &gsmtap->addresses) : BYTES_NONE;
    if (u16_at(udp, 0) != GSMTAP_PORT && u16_at(udp, 2) != GSMTAP_PORT)
        return false;
    const size_t len = u16_at(udp, 4);
    const struct bytes data = bytes_from(bytes_slice(udp, 0, len), UDP_HEADER_LEN);
    if (data.len < GSMTAP_HEADER_LEN || data.data[0] != GSMTAP_VERSION || data.data[2] != GSMTAP_TYPE_SIM)
        return false;
    gsmtap->subtype = data.data[12];
    gsmtap->payload = bytes_from(data, (size_t)data.data[1] * 4);
    gsmtap->cut = len > udp.len;
    return true;
}

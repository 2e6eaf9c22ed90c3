/* IP packets, with their checksums. */
#pragma once

#include "core/net/net.h"

/* The most that a datagram carries over either version of IP. */
#define PACKET_UDP_MAX ((size_t)65507)
#define PACKET_SEGMENT_SIZE 1440

struct packet_tcp {
    uint32_t sequence;
    uint32_t acknowledged;
    uint8_t flags;
};

/* The two addresses are of one version, and the payload is at most PACKET_SEGMENT_SIZE. */
void packet_add_tcp(struct buf *out, const struct net_address *from, const struct net_address *to,
                    struct packet_tcp tcp, struct bytes payload);
/* A longer payload is cut. */
void packet_add_udp(struct buf *out, const struct net_address *from, const struct net_address *to,
                    struct bytes payload);

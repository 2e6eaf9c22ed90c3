/* Where the network can go wrong: a judge on the loop is asked about all that its sockets write and read. */
#pragma once

#include "core/net/address.h"
#include "core/net/loop.h"

/* One datagram, or one write to or read from a TCP connection. */
struct net_passage {
    bool stream;
    bool inward; /* to this socket's user */
    const struct net_address *local;
    const struct net_address *peer;
    struct bytes bytes;
};

/* What follows on a connection. */
enum net_sequel {
    NET_GOES_ON,
    NET_FALLS_SILENT, /* in this direction */
    NET_CLOSES,
    NET_RESETS,
};

enum {
    NET_RETORT_MAX = 16
};
#define NET_HOLD_LIMIT SECONDS(10)

/* {0} lets it pass. */
struct net_fate {
    size_t lost; /* bytes from its end; a datagram with none left does not arrive */
    bool repeat;
    bool hold; /* a datagram, until the next one has passed, or for NET_HOLD_LIMIT */
    millis delay;
    size_t piece; /* it goes in pieces of this size, `gap` apart */
    millis gap;
    enum net_sequel sequel;
    /* It is lost whole, and its sender gets this back. A sequel then comes after that. */
    uint8_t retort[NET_RETORT_MAX];
    size_t retort_len;
};

/* Changes a fate that starts as {0}; false if it has not. It must not call a socket. */
typedef bool net_judge(void *context, const struct net_passage *passage, struct net_fate *fate);
/* NULL for none. */
void loop_set_judge(struct loop *loop, net_judge *judge, void *context);

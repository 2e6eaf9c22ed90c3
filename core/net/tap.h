/* What a capture needs of the network, as events on the trace: the traffic of a loop's sockets, and the
 * secrets of TLS. Each event stands alone, so a copy of any run of them makes sense.
 *
 * A connection is told once, as its user sees it: by the socket that called if that is the loop's, else by
 * the one that was called. */
#pragma once

#include "core/net/address.h"
#include "core/net/loop.h"
#include "core/net/tls.h"

/* It lies outside TRACE_ALL and has no name: it repeats what other layers tell, and holds secrets. */
#define TRACE_WIRE TRACE_LAYER_COUNT

enum tap_kind {
    TAP_SEGMENT,  /* of TCP, of any length */
    TAP_DATAGRAM, /* of UDP */
    TAP_SECRET,   /* a line of a key log, without its newline */
    TAP_IDLE,     /* the loop is about to wait, so all that has arrived has given up its secrets */
};

/* RFC 9293 3.1. */
enum {
    TAP_FIN = 0x01,
    TAP_SYN = 0x02,
    TAP_RST = 0x04,
    TAP_PSH = 0x08,
    TAP_ACK = 0x10,
};

struct tap_record {
    enum tap_kind kind;
    /* An end that the loop opened has a stand-in address, and port 0 in place of its chance port. */
    struct net_address from;
    struct net_address to;
    uint32_t flow; /* counts a loop's connections */
    /* For TCP. The two numbers count from each end's SYN. */
    uint32_t sequence;
    uint32_t acknowledged;
    uint8_t flags;
};

/* Of an event of TRACE_WIRE. False if it is none. `payload` points into the event's bytes. */
MUST_CHECK bool tap_read(const struct trace_event *event, struct tap_record *record, struct bytes *payload);

/* Before the loop has sockets. The trace outlives the loop. HTTPS servers on it then log their secrets. */
void tap_attach(struct loop *loop, const struct trace *trace);
/* For the connections that these make from now on, which must end before the loop's trace does. */
void tap_tls_client(const struct loop *loop, struct tls_client *client);
void tap_tls_server(const struct loop *loop, struct tls_server *server);
/* Nothing is told of the connections to that TCP listener. A loop has room for one. */
void tap_exclude(struct loop *loop, const struct net_address *listener);

enum tap_caller {
    TAP_DEVICE = 1, /* at 198.51.100.1 or 2001:db8:1::1 */
    TAP_SERVER = 2, /* at .2 or ::2, as is whoever does not say */
};
/* The next calls to `real` are that caller's, who knows it as `dialled`. */
void tap_note_route(struct loop *loop, const struct net_address *real, const struct net_address *dialled,
                    enum tap_caller caller);

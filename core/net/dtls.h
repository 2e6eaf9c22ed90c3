/* DTLS 1.2 (RFC 6347), without I/O or timers. A connection is a `struct tls` with the same anchors, suites
 * and sessions, on which these calls take the place of tls_feed and tls_take. Each tls_write is one record.
 */
#pragma once

#include "core/net/address.h"
#include "core/net/tls.h"

enum {
    /* What every IPv6 path carries (RFC 8200 5), less the IP and UDP headers. */
    DTLS_DATAGRAM_MAX = 1232,
    DTLS_DATAGRAM_MIN = 256,
    DTLS_REPETITIONS = 4, /* of one flight */
};

/* Sends datagrams of at most `datagram_size` bytes. `versions` is ignored. */
MUST_CHECK struct tls *dtls_connect(struct tls_client *client, const struct tls_options *options,
                                    size_t datagram_size, struct error *error);

/* Takes a datagram from an address that has no connection, or starts afresh in place of `earlier`. It returns
 * one for a ClientHello with the right cookie, and keeps no state for anything else; it may append a
 * HelloVerifyRequest to send back. */
struct tls *dtls_listen(struct tls_server *server, struct bytes datagram, const struct net_address *from,
                        const struct tls *earlier, struct buf *reply);
/* Where a ClientHello has its random; shorter if the datagram is. */
struct bytes dtls_hello_random(struct bytes datagram);
/* Whether the client starts afresh: it is a ClientHello, and not a copy of the one that made `tls`. */
bool dtls_starts_afresh(const struct tls *tls, struct bytes datagram);

/* What is damaged, stale or a copy is dropped in silence. */
void dtls_feed(struct tls *tls, struct bytes datagram);
/* Appends the next record that has come. Call it until it says no, and then look at tls_state. */
bool dtls_read(struct tls *tls, struct buf *record);
/* Why the state is TLS_FAILED. */
NEVER_NULL const char *dtls_failure(const struct tls *tls);
/* Appends the next datagram to send, if there is one. */
bool dtls_take(struct tls *tls, struct buf *datagram);
/* The most that one record can hold, once established. */
size_t dtls_room(const struct tls *tls);

/* Counts the handshake's flights that have awaited an answer; 0 once none does. */
unsigned dtls_flight(const struct tls *tls);
/* Queues the latest flight again. False after DTLS_REPETITIONS. */
bool dtls_repeat_flight(struct tls *tls);

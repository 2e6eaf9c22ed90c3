/* CoAP's message layer (RFC 7252 4) over one DTLS connection, for either side and without I/O. It repeats
 * what gets no answer, the handshake's flights too, and hands on each message once. After every call, take
 * the datagrams that it has to send and ask when it is due. */
#pragma once

#include "core/net/coap.h"
#include "core/net/dtls.h"

/* RFC 7252 4.8 */
#define COAP_ACK_TIMEOUT SECONDS(2)
#define COAP_EXCHANGE_LIFETIME SECONDS(247)

/* The callbacks may not call the link. */
struct coap_link_options {
    millis ack_timeout; /* before the first repetition; 0 for COAP_ACK_TIMEOUT */
    struct rng rng;     /* for jitter and the first message id */
    /* Optional: each message that is sent or comes, copies too. */
    void (*observe)(void *context, bool outward, struct bytes message);
    /* Optional: a flight of the handshake goes out, for the first time or again. */
    void (*flight)(void *context, bool repeated);
    /* Optional: what came is no CoAP message, and has been rejected. */
    void (*malformed)(void *context, const struct error *why);
    void *context;
};

/* Takes over the connection. */
NEVER_NULL struct coap_link *coap_link_new(struct tls *dtls, const struct coap_link_options *options,
                                           millis now);
/* Accepts NULL. */
void coap_link_free(struct coap_link *link);
NEVER_NULL struct tls *coap_link_dtls(const struct coap_link *link);
/* NULL while it is good. */
const char *coap_link_ended(const struct coap_link *link);
/* When it was made, or last got a record that only the peer can have sent. */
millis coap_link_heard(const struct coap_link *link);

void coap_link_feed(struct coap_link *link, struct bytes datagram, millis now);
/* The next message that is news, which lasts until the next call of this. Call it until it says no. An ACK
 * or RST is for the message that was last sent. A CON has to be answered with one of the two. */
bool coap_link_receive(struct coap_link *link, struct coap_message *message, millis now);

/* Once established, and at most dtls_room bytes. A CON or NON gets its id here, and takes the place of a CON
 * that is still unanswered. */
void coap_link_send(struct coap_link *link, struct coap_message *message, millis now);
/* An empty ACK or RST. */
void coap_link_send_empty(struct coap_link *link, enum coap_type type, uint16_t id, millis now);
/* Stops repeating the CON that was last sent. */
void coap_link_settle(struct coap_link *link);

/* When coap_link_expire has something to do, or CLOCK_NEVER. It may be called at any time. */
millis coap_link_due(const struct coap_link *link);
void coap_link_expire(struct coap_link *link, millis now);

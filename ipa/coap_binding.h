/* ESipa over CoAP and DTLS (SGP.32 6.2), on one connection and without I/O. Either IPA's carrier moves its
 * datagrams and keeps its time. */
#pragma once

#include "ipa/connection.h"

/* Only an eIM is ever called that way. */
bool ipa_uses_coap(const struct ipa *ipa, const struct ipa_server *server);
/* The one to dial, whichever the transport. */
uint16_t ipa_port(const struct ipa *ipa, const struct ipa_server *server);

/* Begins the handshake, after which it sends the cycle's call. `datagram_size` is the most that the carrier
 * can send or receive in one. */
MUST_CHECK struct ipa_coap *ipa_coap_open(struct ipa *ipa, bool omit_sni, size_t datagram_size, millis now,
                                          struct error *error);
/* Accepts NULL. */
void ipa_coap_free(struct ipa_coap *coap);
/* The cycle's next call goes on the same connection. */
void ipa_coap_reuse(struct ipa_coap *coap);
/* Queues close_notify. */
void ipa_coap_shut_down(struct ipa_coap *coap);

struct ipa_coap_step {
    enum {
        IPA_COAP_WAITING,
        IPA_COAP_ANSWERED, /* and the cycle has been told */
        IPA_COAP_FAILED,   /* these three end the connection */
        IPA_COAP_STALE,    /* the server had closed it; make the call again */
        IPA_COAP_OMIT_SNI, /* likewise, without a server name */
    } outcome;
    bool progressed; /* a further block has gone or come */
    enum ipa_stage stage;
    struct error cause;
};

/* Takes a datagram, unless it is absent, and does what is due. Send what it has queued afterwards. */
struct ipa_coap_step ipa_coap_advance(struct ipa_coap *coap, struct bytes datagram, millis now);
bool ipa_coap_take(struct ipa_coap *coap, struct buf *datagram);
/* When to advance it if nothing comes, or CLOCK_NEVER. */
millis ipa_coap_due(const struct ipa_coap *coap);

#pragma once

#include "ipa/coap_binding.h"
#include "ipa/ipae/carrier.h"

enum carrier_state {
    BETWEEN_CALLS,
    PAUSING, /* on the watchdog's timer */
    ADDRESSING,
    RESOLVING,
    CONNECTING,
    OPENING,
    HANDSHAKING,
    AWAITING_REPLY,
    HANGING_UP,
    DONE,
};

struct ipae_carrier {
    struct ipae_carrier_setup setup;
    enum carrier_state state;
    struct arena arena;
    struct connectivity access;
    struct ipae_channel channel;
    struct ipae_lookup lookup;

    const struct ipa_server *server;
    struct net_address address;
    bool omit_sni;
    bool reused; /* the connection has carried an earlier call */

    struct tls *tls;
    struct http_reader *reader;
    struct buf plaintext; /* of the reply so far */
    size_t received;      /* by the channel, when the watchdog was last started */

    struct ipa_coap *coap;
};

/* All but the last return the next state. */
struct ipae_transport {
    enum toolkit_protocol protocol;
    enum carrier_state (*greet)(struct ipae_carrier *carrier); /* once the channel is open */
    enum carrier_state (*await_handshake)(struct ipae_carrier *carrier);
    enum carrier_state (*post)(struct ipae_carrier *carrier);
    enum carrier_state (*await_reply)(struct ipae_carrier *carrier);
    /* Ends its connection, if there is one, with close_notify or the alert that is due. */
    void (*hang_up)(struct ipae_carrier *carrier);
};

extern const struct ipae_transport ipae_https;
extern const struct ipae_transport ipae_coaps;

void ipae_disconnect(struct ipae_carrier *carrier);
/* These two fail the call and disconnect; after the first, trying again will not help. */
enum carrier_state ipae_fail(struct ipae_carrier *carrier, const char *cause);
enum carrier_state ipae_fail_in(struct ipae_carrier *carrier, enum ipa_stage stage, const char *cause);
void ipae_start_watchdog(struct ipae_carrier *carrier, millis duration);

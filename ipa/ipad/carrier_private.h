#pragma once

#include "ipa/coap_binding.h"
#include "ipa/ipad/carrier.h"

enum carrier_progress {
    BETWEEN_CALLS,
    PAUSING, /* on the watchdog's timer */
    PAUSED,
    UNDER_WAY,
    TO_REPEAT, /* on a new connection, with the watchdog running on */
    CUT_OFF,
};

struct ipad_carrier {
    struct ipa *ipa;
    struct dns_resolver *resolver;
    void (*advance)(void *context);
    void *context;
    struct arena arena;
    struct ipa_access access;
    struct timer watchdog;

    const struct ipa_server *server;
    bool omit_sni;
    enum carrier_progress progress;
    enum ipa_stage stage;
    size_t received; /* since the watchdog was last started */
    struct net_address dialled;
    struct dns_lookup *lookup;

    struct http_client *client;
    struct http_dial *dial; /* while its route is sought */

    struct udp_socket *udp;
    struct ipa_coap *coap;
    struct timer coap_step;
};

struct ipad_transport {
    /* Starts the cycle's call, on the connection if there is one. What becomes of it is told from the loop.
     */
    bool (*send)(struct ipad_carrier *carrier, struct error *error);
    /* Answers ipad_find_route, at once or after a look-up. `to` is NULL if there is none. */
    void (*routed)(struct ipad_carrier *carrier, const struct net_address *to, const char *why_not);
    /* Ends its connection, if there is one. */
    void (*hang_up)(struct ipad_carrier *carrier, bool in_good_order);
};

extern const struct ipad_transport ipad_https;
extern const struct ipad_transport ipad_coaps;

void ipad_find_route(struct ipad_carrier *carrier);
void ipad_cancel_route(struct ipad_carrier *carrier);
void ipad_start_watchdog(struct ipad_carrier *carrier);
void ipad_end_call(struct ipad_carrier *carrier);
/* Ends the call, and tells the cycle. */
void ipad_fail_in(struct ipad_carrier *carrier, enum ipa_stage stage, const char *cause);
void ipad_trace_traffic(const struct ipad_carrier *carrier, bool outward, const char *protocol,
                        struct bytes bytes);

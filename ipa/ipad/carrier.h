/* Carries a cycle's calls over HTTPS or CoAP on the device's own sockets (SGP.32 2.6.3, 6.1, 6.2). */
#pragma once

#include "ipa/agent.h"

/* What it points to must outlive the carrier. */
struct ipad_carrier_setup {
    struct ipa *ipa;               /* with its cycle */
    struct dns_resolver *resolver; /* NULL if `route` takes names */
    /* From the loop, when a call has ended or has to be repeated. It may free the carrier. */
    void (*advance)(void *context);
    void *context;
};

NEVER_NULL struct ipad_carrier *ipad_carrier_new(const struct ipad_carrier_setup *setup);
/* At any point. Without `in_good_order` the server gets no close_notify. Accepts NULL. */
void ipad_carrier_free(struct ipad_carrier *carrier, bool in_good_order);

/* Sends the cycle's call, unless one is under way. True once the cycle is over. */
bool ipad_carrier_advance(struct ipad_carrier *carrier);
/* The bearer has gone: the connection ends, and a call that is under way fails with the next advance. */
void ipad_carrier_lose_service(struct ipad_carrier *carrier);

/* Carries a cycle's calls over HTTPS or CoAP (SGP.32 2.6.3, 6.1, 6.2), all inside the card and on one
 * connection for as long as the server keeps it and the calls go there. */
#pragma once

#include "ipa/agent.h"
#include "ipa/ipae/lookup.h"

/* What it points to must outlive the client. */
struct ipae_carrier_setup {
    struct ipa *ipa; /* with its cycle */
    struct ipae_terminal *terminal;
    struct ipae_timers *timers;
    struct ipae_resolver *resolver;
};

NEVER_NULL struct ipae_carrier *ipae_carrier_new(const struct ipae_carrier_setup *setup);
/* At any point. Accepts NULL. */
void ipae_carrier_free(struct ipae_carrier *carrier);

/* Goes as far as it can without the terminal. True once the cycle is over and the channel closed. */
bool ipae_carrier_advance(struct ipae_carrier *carrier);
/* It has the commands to send, and takes their responses and its events. */
NEVER_NULL struct ipae_channel *ipae_carrier_channel(struct ipae_carrier *carrier);

/* Carries a cycle's calls over HTTPS (SGP.32 2.6.3, 6.1), all inside the card and on one connection for
 * as long as the server keeps it and the calls go there. */
#pragma once

#include "ipa/agent.h"
#include "ipa/ipae/lookup.h"

/* What it points to must outlive the client. */
struct ipae_https_setup {
    struct ipa *ipa; /* with its cycle */
    struct ipae_terminal *terminal;
    struct ipae_timers *timers;
    struct ipae_resolver *resolver;
};

NEVER_NULL struct ipae_https *ipae_https_new(const struct ipae_https_setup *setup);
/* At any point. Accepts NULL. */
void ipae_https_free(struct ipae_https *https);

/* Goes as far as it can without the terminal. True once the cycle is over and the channel closed. */
bool ipae_https_advance(struct ipae_https *https);
/* It has the commands to send, and takes their responses and its events. */
NEVER_NULL struct ipae_channel *ipae_https_channel(struct ipae_https *https);

/* Hosts that the user has named. */
#pragma once

#include "core/net/net.h"

/* `host` is a name or an IP address, which may be in brackets. It blocks, and prefers IPv4. */
MUST_CHECK bool reader_look_up(const char *host, const char *port, struct net_address *address,
                               struct error *error);

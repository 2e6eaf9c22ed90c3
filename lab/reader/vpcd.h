/* A card in vsmartcard's virtual reader. The card is the TCP client of the reader's driver, vpcd. */
#pragma once

#include "core/net/net.h"

struct vpcd_config {
    struct net_address address;
    struct card_link card;
    struct clock *clock; /* the card's; it is set to the real time before each message */
    /* What somebody who watches should know. */
    void (*say)(const char *text);
};

/* Blocks until SIGINT or SIGTERM comes, or vpcd closes the connection between two messages. Those signals
 * stay blocked afterwards, so that a second one cannot cut the caller's cleaning up short. */
MUST_CHECK bool vpcd_serve(const struct vpcd_config *config, struct error *error);

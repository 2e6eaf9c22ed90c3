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

/* The same on a loop, for a program that has more to do. The link outlives the plug. */
MUST_CHECK struct vpcd_plug *vpcd_plug_in(struct loop *loop, const struct net_address *address,
                                          struct card_link card, struct error *error);
/* Whether the reader has got far enough for programs to find the card. */
bool vpcd_plug_noticed(const struct vpcd_plug *plug);
/* False once the connection has failed or ended. */
MUST_CHECK bool vpcd_plug_holds(const struct vpcd_plug *plug, struct error *error);
/* Accepts NULL. */
void vpcd_unplug(struct vpcd_plug *plug);

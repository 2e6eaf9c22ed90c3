/* The card's side of vpcd's protocol, without I/O. */
#pragma once

#include "core/base/base.h"

/* It starts as {0} with the first two members set. */
struct vpcd_card {
    struct card_link link;
    void (*say)(const char *text); /* optional */

    /* vpcd asks for it all the time, also without power, to see whether the card is still there. */
    struct buf atr;
    struct buf input;
    struct buf output; /* the caller's to send */
    size_t controls;   /* how many control messages have come */
    bool powered_up;   /* by vpcd, ever */
};

/* Comes first, since the ATR has to be known. */
MUST_CHECK bool vpcd_card_reset(struct vpcd_card *card, struct error *error);
/* Takes bytes from vpcd, split anyhow. */
MUST_CHECK bool vpcd_card_feed(struct vpcd_card *card, struct bytes received, struct error *error);
void vpcd_card_free(struct vpcd_card *card);

/* A card in a slot, as a terminal sees it. A simulated card and a reader are interchangeable behind this. */
#pragma once

#include "core/base/buf.h"

/* The calls that return false do so when no card answers: it was removed, or has no power. */
struct card_link {
    void *card;
    /* Powers the card up or resets it, and appends its ATR. */
    bool (*reset)(void *card, struct buf *atr);
    /* One T=0 exchange: appends the response data and the status word. 61xx and 6Cxx are the caller's. */
    bool (*transmit)(void *card, struct bytes command, struct buf *response);
    void (*power_off)(void *card);
};

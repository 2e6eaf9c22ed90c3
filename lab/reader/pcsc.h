/* A physical card, through pcsc-lite. Every call blocks until reader and card have answered. */
#pragma once

#include "core/base/base.h"

struct pcsc_card;

/* Takes the card for this process alone. `reader` is a reader's name, its index, or a part of its name that
 * no other has. In a build without pcsc-lite it fails, and says so. */
MUST_CHECK struct pcsc_card *pcsc_open(const char *reader, struct error *error);
/* Accepts NULL. */
void pcsc_close(struct pcsc_card *card);

/* It behaves as T=0 also if the card speaks only T=1, and lasts as long as `card`. */
struct card_link pcsc_link(struct pcsc_card *card);
/* The reader's name, the protocol and the card's own ATR. */
NEVER_NULL const char *pcsc_describe(struct pcsc_card *card);
/* False, with the reason, once the card is gone or a call of the link has failed. It sends no APDU. */
MUST_CHECK bool pcsc_check(struct pcsc_card *card, struct error *error);

/* Where faults act on APDUs. */
#pragma once

#include "lab/world/card.h"

/* The link to whichever eUICC the card has at the time, with its faults. It lasts as long as `card`. */
struct card_link seam_card_link(struct lab_card *card);

/* For card_kinds.c: a command is about to reach the card, or the card has acted on it. */
void interruptions_at_apdu(struct faults *faults, uint8_t ins, bool acted);

/* A card link speaks T=0. These let a card that has only T=1 stand behind one. */
#pragma once

#include "core/wire/wire.h"

/* Appends the APDU that a T=0 command stands for. */
void t1_restore_apdu(struct buf *apdu, struct bytes command);
/* Appends an ATR that offers T=0 and has the historical bytes of `atr`; or `atr` itself if it is unsound. */
void t1_present_atr(struct buf *presented, struct bytes atr);

/* The REFRESH that completes a profile switch (SGP.32 3.4.1, TS 102 223 6.4.7). */
#pragma once

#include "euicc/card.h"

bool cat_refresh_pending(const struct euicc *card);
/* The terminal has to hear of a change that is already made. */
void cat_owe_refresh(struct euicc *card);
/* Appends the command if it is time for it. */
bool cat_next_refresh(const struct euicc *card, struct buf *command);
/* Returns the status word. */
uint16_t cat_refresh_answered(struct euicc *card, const struct toolkit_pdu *response);
/* The terminal fetched it, then started over without an answer or a reset. */
void cat_refresh_abandoned(struct euicc *card);

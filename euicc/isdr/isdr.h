/* The ISD-R, as the rest of the card sees it. */
#pragma once

#include "euicc/card.h"

/* What its selection answers. */
MUST_CHECK bool isdr_put_fci(struct buf *out, const struct euicc *card);
uint16_t isdr_store_data(struct uicc_exchange *exchange);
/* One whole ES10 call. Appends the response if the status word is 9000; any other changes nothing. */
uint16_t isdr_es10(struct euicc *card, struct bytes request, struct buf *response);
/* Enables, disables and deletes the profiles that packages have marked. Channels may still point to the
 * files of the former profile afterwards. */
void isdr_complete_changes(struct euicc *card);

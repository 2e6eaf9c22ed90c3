/* The ISD-R, as the rest of the card sees it. */
#pragma once

#include "euicc/card.h"

/* What its selection answers. */
MUST_CHECK bool isdr_put_fci(struct buf *out, const struct euicc *card);
uint16_t isdr_store_data(struct uicc_exchange *exchange);
/* Ends any download, and frees what the ISD-R has in the RAM. */
void isdr_stop(struct euicc *card);

enum isdr_caller {
    ISDR_DEVICE,
    ISDR_APPLET,
};

/* One whole ES10 call. Appends the response if the status word is 9000; any other changes nothing
 * that is stored. */
uint16_t isdr_es10(struct euicc *card, enum isdr_caller caller, struct bytes request, struct buf *response);

/* These return a status word; with any but 9000 the marks stay. */
/* Enables, disables and deletes the profiles that are marked. Channels may still point to the files of the
 * former profile afterwards. */
uint16_t isdr_complete_changes(struct euicc *card);
/* For a switch that no package has promised. */
uint16_t isdr_cancel_switch(struct euicc *card);

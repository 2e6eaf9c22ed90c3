/* The card as a terminal sees it (TS 102 221): T=0, logical channels and the commands on files. */
#pragma once

#include "euicc/euicc.h"
#include "euicc/uicc/pins.h"

/* Where a channel stands (8.7). The files are those of uicc_current_tree. */
struct uicc_selection {
    const struct uicc_file *df;
    const struct uicc_file *ef;  /* NULL for none */
    const struct uicc_file *adf; /* the application; it stays while the MF is current */
    uint8_t record;              /* 0 for none */
    bool isdr;                   /* then `df` is the MF, and there is no EF or ADF */
};

struct uicc_channel {
    bool open;
    uint16_t next_block; /* of a chain of STORE DATA */
    struct buf request;  /* the blocks so far */
    struct uicc_selection selection;
};

struct uicc {
    struct uicc_channel channels[APDU_CHANNELS];
    struct buf response; /* what awaits GET RESPONSE */
    uint8_t response_channel;
    struct uicc_verified verified;
};

/* One command, on a channel that is open. */
struct uicc_exchange {
    struct euicc *card;
    struct uicc_channel *channel;
    struct apdu apdu;
    struct buf data; /* of the response */
};

/* Opens the basic channel. */
void uicc_start(struct euicc *card);
void uicc_stop(struct uicc *uicc);
/* After a profile switch without a reset: only the channels to the ISD-R, and the basic one, stay open. */
void uicc_leave_profile(struct euicc *card);

/* The files of the enabled profile, or a bare MF. */
const struct uicc_tree *uicc_current_tree(const struct euicc *card);

void uicc_transmit(struct euicc *card, struct bytes command, struct buf *response);

/* For a command that only returns data: 6Cxx unless Le fits `exchange->data`. The terminal then repeats
 * the command, so a handler asks this before it changes anything. */
MUST_CHECK uint16_t uicc_check_le(const struct uicc_exchange *exchange);
/* Forgets the blocks of STORE DATA that have come so far. */
void uicc_drop_request(struct uicc_channel *channel);
/* The end of an application's session is also that of the PINs that were presented to it alone. */
void uicc_forget_local_pins(struct euicc *card, const struct uicc_file *adf);

/* The commands. Each returns the status word. */
uint16_t uicc_manage_channel(struct uicc_exchange *exchange);
uint16_t uicc_select(struct uicc_exchange *exchange);
uint16_t uicc_status(struct uicc_exchange *exchange);
uint16_t uicc_read_binary(struct uicc_exchange *exchange);
uint16_t uicc_read_record(struct uicc_exchange *exchange);
uint16_t uicc_verify_pin(struct uicc_exchange *exchange);
uint16_t uicc_unblock_pin(struct uicc_exchange *exchange);
uint16_t uicc_terminal_capability(struct uicc_exchange *exchange);

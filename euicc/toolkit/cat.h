/* The card application toolkit (TS 102 221 7.4, TS 102 223): one proactive command at a time, which is the
 * applet's or the card's own REFRESH. */
#pragma once

#include "euicc/uicc/uicc.h"

enum cat_state {
    CAT_IDLE,
    CAT_ANNOUNCED, /* 91xx until FETCH */
    CAT_FETCHED,   /* until TERMINAL RESPONSE */
};

struct cat_refresh {
    bool profile_state_mode; /* the terminal has mode 09 and has not failed at it */
    bool owed;               /* the enabled profile has gone without a mark, by a memory reset */
    bool refused_before;
    bool awaits_status; /* it was refused, and is not sent again before a STATUS */
};

struct cat {
    bool terminal_known;           /* TERMINAL PROFILE has come since the reset */
    struct bytes terminal_profile; /* owned; kept on a card with an applet, which may start later */
    bool applet_running;
    enum cat_state state;
    bool own_command; /* it is the card's REFRESH */
    struct buf command;
    struct cat_refresh refresh;
};

struct applet_host cat_applet_host(struct euicc *card);

/* The status word of a command that succeeded: 9000, or 91xx if there is a proactive command to fetch. */
uint16_t cat_announce(struct euicc *card);
/* The terminal sent STATUS. */
void cat_status(struct euicc *card);
/* Stops the applet and forgets the proactive command. */
void cat_end_session(struct euicc *card);
/* The same, before the RAM is lost. */
void cat_stop(struct euicc *card);
/* Starts the applet, or starts it afresh, if the IPAe is the active IPA and the terminal is known. */
void cat_start_applet(struct euicc *card);
/* Makes the IPAe the active IPA until the next reset. */
void cat_activate_ipae(struct euicc *card);

uint16_t cat_terminal_profile(struct uicc_exchange *exchange);
uint16_t cat_fetch(struct uicc_exchange *exchange);
uint16_t cat_terminal_response(struct uicc_exchange *exchange);
uint16_t cat_envelope(struct uicc_exchange *exchange);

/* How a card hosts a toolkit application (the IPAe) without either knowing the other's code.
 * The card calls the applet only while it handles an APDU or a reset. */
#pragma once

#include "core/base/buf.h"

/* What the card offers its applet. */
struct applet_host {
    void *card;
    /* One whole ES10 call from inside the card: appends the response and returns the status word. */
    uint16_t (*es10)(void *card, struct bytes request, struct buf *response);
    /* A profile switch awaits REFRESH. The card sends it once the applet has no command left, so the
     * applet closes its channels and falls silent; `stop` and `start` follow. */
    bool (*refresh_pending)(const void *card);
};

/* Toolkit PDUs are whole: a command starts with D0, an envelope with its own tag. */
struct applet {
    void *self;
    /* After TERMINAL PROFILE. `host` stays valid until `stop`. */
    void (*start)(void *self, const struct applet_host *host, struct bytes terminal_profile);
    /* Reset, power loss or REFRESH: timers, channels and any outstanding command are gone. */
    void (*stop)(void *self);
    /* Asked whenever no command is outstanding. Appends the next proactive command, or returns false. */
    bool (*next_command)(void *self, struct buf *command);
    /* The answer to the command that `next_command` gave last. */
    void (*terminal_response)(void *self, struct bytes response);
    /* Comes only while no command is outstanding; otherwise the card answers 9300. */
    void (*envelope)(void *self, struct bytes envelope);
    /* The terminal sent STATUS. */
    void (*status)(void *self);
};

/* The IPAe's deadlines, kept by the terminal's timers (TS 102 223 6.4.21, 7.4). One that is more than a day
 * away takes several. Where the terminal has no timers, or loses one, its STATUS commands stand in. */
#pragma once

#include "ipa/ipae/terminal.h"

/* The terminal's timer is one more. */
enum ipae_timer {
    IPAE_POLL_TIMER,
    IPAE_WATCHDOG_TIMER,
    IPAE_DATAGRAM_TIMER, /* for sending one again, in DNS or CoAP */
    IPAE_TIMER_COUNT,
};

struct ipae_deadline {
    enum {
        IPAE_DEADLINE_OFF,
        IPAE_DEADLINE_SET,
        IPAE_DEADLINE_EXPIRED,
    } state;
    millis due;
    bool changed; /* the terminal has yet to be told */
    bool running; /* in the terminal, until `rings` */
    millis rings;
};

/* Starts as {.clock = ...}. */
struct ipae_timers {
    const struct clock *clock;
    millis lead; /* how far the terminal's timers have run ahead of the clock */
    struct ipae_deadline deadlines[IPAE_TIMER_COUNT];
    enum ipae_timer asked;
};

/* The clock's time; or later, since a card believes the terminal when it says that a timer has run out. */
millis ipae_now(const struct ipae_timers *timers);

void ipae_timer_set(struct ipae_timers *timers, enum ipae_timer timer, millis due);
void ipae_timer_cancel(struct ipae_timers *timers, enum ipae_timer timer);
/* Until it is set again or cancelled. */
bool ipae_timer_expired(const struct ipae_timers *timers, enum ipae_timer timer);
/* The terminal has dropped them all. */
void ipae_timers_forget(struct ipae_timers *timers);

bool ipae_timers_command(struct ipae_timers *timers, struct ipae_terminal *terminal, struct buf *out);
void ipae_timers_reply(struct ipae_timers *timers, const struct ipae_reply *reply, const struct trace *trace);
MUST_CHECK bool ipae_timers_envelope(struct ipae_timers *timers, const struct toolkit_pdu *envelope,
                                     struct error *error);
void ipae_timers_status(struct ipae_timers *timers);

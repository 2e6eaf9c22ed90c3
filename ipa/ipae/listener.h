/* The connections that eIMs open to an IPAe: a second BIP channel, in UICC server mode (TS 102 223 6.4.27).
 */
#pragma once

#include "ipa/answering.h"
#include "ipa/ipae/channel.h"
#include "ipa/ipae/timers.h"

/* Starts with `ipa`, `timers` and the channel's terminal set. */
struct ipae_listener {
    struct ipa *ipa;
    struct ipae_timers *timers;
    struct ipae_channel channel;
    struct ipa_answering *answering;
    bool tried; /* to open the channel, in this session */
};

/* At any time: opens the channel, and has it listen again once a caller has left. */
void ipae_listener_tend(struct ipae_listener *listener);
/* Both are for between polls, and return whether a connection is being answered. The first serves what has
 * come, and the second turns to a new one. */
bool ipae_listener_advance(struct ipae_listener *listener);
bool ipae_listener_accept(struct ipae_listener *listener);
/* The session has ended, and the channel with it. */
void ipae_listener_forget(struct ipae_listener *listener);

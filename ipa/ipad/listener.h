/* The connections that eIMs open to an IPAd, one at a time. Sockets and the watchdog only note what has
 * happened, and wake the IPA. */
#pragma once

#include "ipa/answering.h"

struct ipad_listener {
    struct ipa *ipa;
    struct tcp_socket *waiting; /* paused */
    struct tcp_socket *tcp;     /* this and the rest go together */
    struct ipa_answering *answering;
    struct buf received;
    struct timer watchdog;
    bool ended;
};

void ipad_listener_init(struct ipad_listener *listener, struct ipa *ipa);
/* Takes the socket over, unless another waits already. */
MUST_CHECK bool ipad_listener_offer(struct ipad_listener *listener, struct tcp_socket *tcp);
/* Both are for between polls, and return whether a connection is being answered. The first serves what has
 * come, and the second turns to the one that waits. */
bool ipad_listener_advance(struct ipad_listener *listener);
bool ipad_listener_accept(struct ipad_listener *listener);
/* Ends both with RST, as for a lost bearer. */
void ipad_listener_abort(struct ipad_listener *listener);

/* One connection that an eIM has opened (SGP.32 3.1.1.2): TLS in either role, then TransferEimPackage over
 * HTTP in either binding. It does no I/O, so both IPAs share it. It runs between polls, and they wait for it.
 */
#pragma once

#include "ipa/agent.h"

/* Whether a connection may be answered now. One that comes at another time waits. */
bool ipa_can_answer(const struct ipa *ipa);

/* Reads the card, and appends what is to be sent. NULL, with a word in the trace, if no eIM may call. */
struct ipa_answering *ipa_answering_new(struct ipa *ipa, struct buf *out);
/* Appends close_notify to `out`, unless that is NULL. Accepts NULL. */
void ipa_answering_free(struct ipa_answering *answering, struct buf *out);

enum ipa_answering_state {
    IPA_ANSWERING_WAITS,
    IPA_ANSWERING_SERVED, /* a call, so the watchdog starts again */
    IPA_ANSWERING_OVER,   /* send what there is, and close */
};

/* Takes what has arrived, and appends what is to be sent. `imei` is as in struct ipa_device. */
enum ipa_answering_state ipa_answering_feed(struct ipa_answering *answering, struct bytes received,
                                            millis now, const char *imei, struct buf *out);
/* The watchdog has run out. */
void ipa_answering_time_out(const struct ipa_answering *answering);

/* TransferEimPackage (SGP.32 5.14.4), as bytes in and bytes out. A call reads the card afresh and leaves
 * nothing open, so the card may do anything between two. */
#pragma once

#include "ipa/cycle.h"

extern const struct ipa_function ipa_transfer_eim_package;

struct ipa_injected {
    enum ipa_injection_outcome {
        IPA_INJECTION_ANSWERED,
        IPA_INJECTION_MALFORMED,   /* it is no such call */
        IPA_INJECTION_FORBIDDEN,   /* the caller is no longer that eIM */
        IPA_INJECTION_UNAVAILABLE, /* it has not run, and may later */
        IPA_INJECTION_IN_DOUBT,    /* the card has failed, and it may have run */
    } outcome;
    struct bytes response;
    const char *reason; /* unless it is answered */
    bool switching;     /* let the card REFRESH once the response has left */
    bool needs_poll;    /* a download is to start, or notifications are to be posted */
};

/* `caller` has been authenticated; only its id and server count. What is returned lives in the arena. */
struct ipa_injected ipa_inject(const struct ipa_setup *setup, const struct ipa_eim *caller,
                               struct bytes request, struct arena *arena);

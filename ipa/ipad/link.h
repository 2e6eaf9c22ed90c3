/* ES10 over APDUs (SGP.22 5.7.1, 5.7.2): a logical channel to the ISD-R, opened by the first call. */
#pragma once

#include "ipa/es10.h"
#include "ipa/ipa.h"

/* Starts with the first two set. */
struct ipad_link {
    const struct ipa_in_device *device;
    const struct trace *trace;
    uint8_t channel; /* 0 while there is none */
    bool selected;
    bool refused;       /* the last call got 6985, even after TERMINAL CAPABILITY */
    bool reached;       /* some call has got through */
    struct error fault; /* as in struct ipa_card */
};

struct ipa_card ipad_link_card(struct ipad_link *link);
/* Closes the channel, if there is one, and clears all the rest. */
void ipad_link_close(struct ipad_link *link);
/* The same without a word to the card, which has lost power. */
void ipad_link_forget(struct ipad_link *link);

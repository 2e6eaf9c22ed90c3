/* What a simulated device can lose without warning: its power and its bearer. device.h has the calls. */
#pragma once

#include "core/base/base.h"

struct device;

struct supply {
    /* Optional. Called before the card sees each command, and again once it has acted on it but before the
     * modem reads the answer. It may cut the power. */
    void (*at_apdu)(void *context, struct bytes command, bool acted);
    void *context;

    struct timer power_goes;
    struct timer power_returns;
    struct timer bearer_goes;
    millis power_outage;
    millis bearer_outage;
};

/* Returns the link to whichever card the device has, which is silent during a cut. */
struct card_link supply_start(struct device *device);
/* It may never have been started. */
void supply_stop(struct supply *supply);

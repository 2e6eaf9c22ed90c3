/* A simulated device: a card in a modem, with an IPA in one or the other. */
#pragma once

#include "bip/bip.h"
#include "lab/world/card.h"
#include "lab/world/doorway.h"
#include "lab/world/network.h"
#include "lab/world/supply.h"

/* What devices share. All of it outlives them. */
struct device_factory {
    struct lab_card_factory cards;
    struct loop *loop;
    const struct network *network;
};

/* It must not move once made. */
struct device {
    struct lab_card card;
    struct bip_modem *modem;
    struct doorway doorway;
    const struct network *network;
    /* Not around a physical card. */
    struct supply supply;
    struct device_factory factory;
    json_t *description;
};

/* The arguments are as for lab_card_make. It starts switched off. Call device_free whether or not it
 * succeeded. */
MUST_CHECK bool device_make(struct device *device, const struct device_factory *factory,
                            const json_t *description, struct bytes eim_configuration, struct error *error);
/* The same around a physical card, of which `card` then holds only the IPAd, if there is one. Without one,
 * device_power_off, device_poll and device_call are not for it. The link outlives the device. */
MUST_CHECK bool device_attach(struct device *device, const struct device_factory *factory,
                              const json_t *description, struct card_link link, struct error *error);
void device_free(struct device *device);

void device_power_on(struct device *device);
void device_power_off(struct device *device);
/* These two may be called at any moment, also from a trace reader or in the middle of an APDU; not for a
 * physical card. The device comes back by itself after `duration`.
 * A cut silences the card at once. Card and IPA keep only what they had stored by then. */
void device_cut_power(struct device *device, millis duration);
/* Service and every connection go, as soon as the caller has returned. */
void device_lose_bearer(struct device *device, millis duration);
/* For supply.c: lab_card_revive, with what the device was made from. */
MUST_CHECK bool device_revive(struct device *device, struct error *error);
/* Polls now, whichever IPA it has. */
void device_poll(struct device *device);
/* As ipa_local_call, and likewise without waiting for the card's next APDU. */
MUST_CHECK bool device_call(struct device *device, struct bytes request, ipa_local_done *done, void *context,
                            struct error *error);

/* Everything on the network side, on one loop in virtual time: the resolver and the eIM on loopback.
 * Devices see them at fixed addresses from the documentation range, so a trace shows no chance port. */
#pragma once

#include "bip/bip.h"
#include "lab/world/card.h"
#include "lab/world/faults.h"

#define WORLD_DEFAULT_DNS_TTL MINUTES(5)

/* It must not move once made. */
struct world {
    struct clock clock;
    millis start;
    struct trace trace;
    struct lab_keys keys;
    struct loop *loop;
    struct dns_server *dns;
    struct eim *eim;
    struct eim_http esipa;
    struct tls_server *tls_server;
    struct http_server *http_server;
    struct tls_client *tls_client;
    struct faults faults;
};

/* Readers can subscribe to the trace between these two. Call world_free whether or not it started. */
void world_init(struct world *world, const struct lab_settings *settings);
MUST_CHECK bool world_start(struct world *world, const struct lab_settings *settings, millis dns_ttl,
                            struct error *error);
/* Free its devices first. */
void world_free(struct world *world);

/* Lets time pass; 0 finishes what is under way. */
MUST_CHECK bool world_run(struct world *world, millis duration, struct error *error);

/* A card in a modem, known to the eIM. It starts switched off. */
struct device {
    struct lab_card card;
    struct bip_modem *modem;
};

/* `description` is as for lab_card_make. Call device_free whether or not it succeeded. */
MUST_CHECK bool device_make(struct device *device, struct world *world, const json_t *description,
                            struct error *error);
void device_free(struct device *device);

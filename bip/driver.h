/* The terminal's side of T=0 (TS 102 221 7.3.1): whole APDUs over a card link. */
#pragma once

#include "bip/draft.h"

enum {
    /* For one APDU, which bounds a response at 256 KiB. */
    DRIVER_MAX_EXCHANGES = 1024
};

/* All are called from inside the driver's calls, and must not make one. */
struct driver_events {
    /* The card has answered a reset, and so has forgotten its session. */
    void (*reset)(void *context);
    /* No card answers. Exchanges fail from now until a reset succeeds. */
    void (*removed)(void *context);
    /* The card broke the protocol. The same holds, and its power is off. */
    void (*failed)(void *context, const struct error *why);
};

/* Starts with the first four members set. */
struct driver {
    struct card_link link;
    const struct trace *trace;
    const struct driver_events *events;
    void *context;

    struct bip_hook hook;
    bool active;
    size_t proactive_len; /* of the command that 91xx announced and nobody has fetched; or 0 */
    struct buf command, reply, data;
};

MUST_CHECK bool driver_reset(struct driver *driver);
void driver_power_off(struct driver *driver);
/* Gives up on the card, with a finding of that name. */
void driver_fail(struct driver *driver, const char *finding, const struct error *why);
void driver_free(struct driver *driver);

/* The response lasts until the next call. 9300 is the caller's to retry. */
MUST_CHECK bool driver_exchange(struct driver *driver, const struct apdu *apdu,
                                struct apdu_response *response);
/* The same for bytes with at least a header, which go out unchanged if they are no well-formed command. */
MUST_CHECK bool driver_exchange_bytes(struct driver *driver, struct bytes command,
                                      struct apdu_response *response);

/* A power cut, a lost bearer or an eIM's restart, at a numbered point of a run. docs/sweep.md is the manual.
 */
#pragma once

#include "lab/world/world.h"

enum interruption_kind {
    INTERRUPT_POWER_CUT,
    INTERRUPT_BEARER_LOSS,
    INTERRUPT_EIM_RESTART,
    INTERRUPT_KIND_COUNT,
};

enum interruption_point {
    POINT_APDU,
    POINT_ES10,
    POINT_EXCHANGE, /* a request to one of the lab's servers */
    POINT_PACKET,   /* a read or a write on the device's sockets */
    POINT_COUNT,
};

/* As scenarios write them. */
extern const struct text_name interruption_kind_names[];
extern const struct text_name interruption_point_names[];

/* Stands between a server and whatever intercepted its requests before. */
struct interruption_tap {
    struct interruptions *all;
    struct world_site *site;
    struct eim_http esipa;
    struct smdp_http es9;
    struct timer restart;
};

/* It must not move once started. */
struct interruptions {
    struct world *world;
    struct device *device;
    struct trace_reader reader;
    struct interruption_tap taps[WORLD_MAX_EIMS + SMDP_ROLE_COUNT];
    struct interruption *waiting; /* a list, in the world's arena */
    uint64_t passed[POINT_COUNT];
    bool eim_calls;  /* the latest ES9+ request is an eIM's */
    json_t *strikes; /* an array of texts */
};

/* Once world and device are made, before the device is switched on. */
void interruptions_start(struct interruptions *all, struct world *world, struct device *device);
/* A checked one. Its point is counted from now; without one it strikes at once. */
void interruptions_add(struct interruptions *all, const json_t *json);
/* Reports those that never struck. */
void interruptions_finish(struct interruptions *all);
/* It may be {0}. */
void interruptions_free(struct interruptions *all);

/* What the schema cannot say of one. It holds for any other step. */
MUST_CHECK bool interruption_check(const json_t *json, bool outside_eim, struct error *error);

/* A lab for one scenario: a loop, a network, and the servers on it, the lab's own or an eIM from outside. */
#pragma once

#include "lab/fault/fault.h"
#include "lab/world/device.h"
#include "lab/world/outside.h"

enum {
    WORLD_MAX_EIMS = 8
};

struct world_settings {
    struct lab_settings lab;
    const struct outside_eim *outside; /* NULL for the lab's own eIMs */
    const char *ipa;                   /* for devices that do not say; NULL for "ipae" */
    bool skip_idle_time;               /* with an outside eIM, time is otherwise real */
    bool strict;                       /* for scenarios that do not say */
    struct capture *capture;           /* for the scenarios that are run; or NULL */
};

/* An HTTPS server of the lab. */
struct world_site {
    const char *host;
    struct eim *eim; /* if it is an eIM; NULL also for one from outside, which has only `host` and `faults` */
    struct eim_http esipa;
    struct smdp_http es9;
    struct tls_server *tls_server;
    struct http_server *http_server;
    struct eim_coap coap;
    struct coap_server *coap_server;
    struct faults faults;
    const json_t *description; /* of an eIM, or NULL */
    bool injects;
    uint64_t restarts;
};

/* It must not move once made. */
struct world {
    const struct world_settings *settings;
    struct arena arena;
    struct clock clock;
    millis start;
    struct trace trace;
    struct lab_keys keys;
    struct loop *loop;
    struct network *network;
    struct tls_client *tls_client;
    struct world_site sites[WORLD_MAX_EIMS + SMDP_ROLE_COUNT]; /* the eIMs first */
    size_t site_count;
    struct smdp *smdp; /* NULL with an outside eIM */
};

/* Readers can subscribe to the trace between these two. `settings` and `description`, which has the
 * "network", "eims" and "device" of a scenario or is NULL, outlive the world. Call world_free whether or not
 * it started. */
void world_init(struct world *world, const struct world_settings *settings);
MUST_CHECK bool world_start(struct world *world, const json_t *description, struct error *error);
/* Free its devices first. */
void world_free(struct world *world);

/* The first eIM for NULL; NULL if there is no such host. */
struct world_site *world_find_site(struct world *world, const char *id);
/* Its EimConfigurationData. An outside eIM's is as it was given. */
struct bytes world_eim_configuration(const struct world *world, const struct world_site *eim,
                                     struct arena *arena, int64_t counter, bool request_token);
struct device_factory world_device_factory(struct world *world);

/* Kills one of the lab's own eIMs and starts it again at once, with only what it had committed. `eim->eim` is
 * then another. Not from a callback of that eIM or its servers; a timer will do. */
MUST_CHECK bool world_restart_eim(struct world *world, struct world_site *eim, struct error *error);

/* Lets time pass; 0 finishes what is under way. */
MUST_CHECK bool world_run(struct world *world, millis duration, struct error *error);

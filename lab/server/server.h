/* `eimlab serve`: the eIM behind ESipa, the SM-DP+ and SM-DS, the operator API and any simulated devices, on
 * one loop in wall time. docs/server.md describes it. */
#pragma once

#include "lab/api/api.h"
#include "lab/server/credentials.h"
#include "lab/server/downloads.h"
#include "lab/server/watch.h"

/* It must not move once started. */
struct server {
    const struct server_settings *settings;
    struct arena arena;
    struct clock clock;
    struct trace trace;
    struct trace_reader log;
    struct server_watch watch;
    struct loop *loop;
    struct store_folder *state;
    int announcement; /* see server_folder_announce */
    struct server_credentials credentials;
    struct eim *eim;
    struct eim_http esipa;
    struct http_server *esipa_server;
    struct eim_coap coap;
    struct coap_server *coap_server; /* NULL if it is switched off */
    struct server_downloads downloads;
    struct api api;
    struct http_server *api_server;
    struct server_devices *devices;
    struct faults
        fault_places[1 + SMDP_ROLE_COUNT]; /* the eIM's, then the SM-DP+'s and SM-DS's if they run */
    size_t fault_place_count;

    /* Where clients on this machine find them. */
    const char *coap_url;
    const char *esipa_url;
    const char *api_url;
    /* What cards dial: the host alone, and as in their eimFqdn. */
    const char *public_host;
    const char *public_address;
};

/* Once it returns, every port takes connections. Call server_free whether or not it succeeded. */
MUST_CHECK bool server_start(struct server *server, const struct server_settings *settings,
                             struct error *error);
/* Until SIGINT or SIGTERM. */
MUST_CHECK bool server_run(struct server *server, struct error *error);
void server_free(struct server *server);

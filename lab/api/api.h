/* The operator API over HTTP. docs/api.md describes it, and schemas/openapi.json specifies it. */
#pragma once

#include "eim/eim.h"
#include "lab/console/journal.h"
#include "lab/console/leap.h"
#include "lab/fault/fault.h"
#include "smdp/smdp.h"

enum {
    API_MAX_BODY = 8 << 20,
    API_MAX_JSON = 256 << 10,
    API_MAX_CONNECTIONS = 256,
    API_STATUS_COUNT = 600,
};

/* Lives inside its owner, for as long as the server does, and so does all that it points to. */
struct api {
    struct eim *eim;
    struct smdp *smdp;                            /* NULL if there is none */
    struct smdp_addresses sites[SMDP_ROLE_COUNT]; /* without an address for one that is switched off */
    const char *token;
    struct net_address address; /* where it listens */
    struct certs_names hosts;   /* the names that it answers to, besides "localhost" */
    millis started;
    struct journal *journal;
    struct leap *leap;
    /* Optional. `path` is NULL if the request reached no route, or failed with the token in its path. */
    void (*answered)(void *context, const char *method, const char *path, uint16_t status);
    /* Optional: the servers, or with an EID that simulated device. False if there is none. */
    bool (*find_targets)(void *context, struct bytes eid, struct fault_targets *targets);
    /* NULL unless it is simulated. */
    struct device *(*find_device)(void *context, struct bytes eid);
    /* False where advancing the clock would do harm. */
    bool (*may_leap)(void *context, struct error *why);
    void *context;

    uint64_t responses[API_STATUS_COUNT]; /* by status */
};

/* For http_server_new. */
struct http_server_options api_server_options(struct api *api);

/* Setting faults. A fault is one JSON object, {"fault": NAME, ...}; docs/faults.md describes them all. */
#pragma once

#include "lab/fault/place.h"

struct world;
struct lab_card;

/* Whatever exists; the rest is NULL. */
struct fault_targets {
    struct world *world;
    struct device *device;
    struct lab_card *card; /* one without a device */
    /* In place of a world: servers, the eIM first. */
    struct faults *servers;
    size_t server_count;
};

/* `json` is a fault or an array of them. Each is added to those in force; on failure none is. The targets'
 * owners release them. */
MUST_CHECK bool fault_apply(const struct fault_targets *targets, const json_t *json, struct error *error);
/* Ends every setting of that name, or of any for NULL; with `at`, only at that server. Returns how many. */
size_t fault_clear(const struct fault_targets *targets, const char *name, const char *at);
/* Those in force, as they were given and with "strikes". The caller owns the reference. */
NEVER_NULL json_t *fault_list(const struct fault_targets *targets);
/* A further key that "sign" may use. The lab's own it knows. */
void fault_add_key(const struct fault_targets *targets, const struct certs_key *key);

/* All that the card has ever stored during a run, read from its memory as each change takes effect. The
 * invariants hold the servers' records against it. */
#pragma once

#include "lab/world/device.h"

/* It must not move once started. */
struct ledger {
    struct trace_reader reader;
    const struct device *device;
    json_t *first_profiles; /* an object, by ICCID */
    /* Of each package that ran: EuiccPackageResultDataSigned. A rollback's takes the place of the first. */
    json_t *results;
    /* NotificationMetadata; that of an installation result has "installed", true or false. */
    json_t *notifications;
    struct error restore_failure; /* the first, or "" */
};

void ledger_start(struct ledger *ledger, const struct device *device, struct trace *trace);
/* It may be {0}. */
void ledger_free(struct ledger *ledger);

/* Whether both objects have that member, with the same value. */
bool ledger_same(const json_t *a, const json_t *b, const char *key);
/* The first item of the array that is the same as `like` in that member; or NULL. */
const json_t *ledger_find(const json_t *array, const json_t *like, const char *key);

/* What must be true once a run has settled, whatever interrupted it. docs/sweep.md says what each demands. */
#pragma once

#include "lab/scenario/run.h"

/* `name` is that of one, or "all". A violation is the run's mismatch, whose path is the invariant's name. */
MUST_CHECK bool invariants_hold(struct run *run, const char *name);

/* For the files that judge: */

struct evidence_of_eim {
    const char *id;
    json_t *device; /* NULL if it does not know the device */
    json_t *operations;
};

/* The parties' records, now. The last three are arrays. */
struct evidence {
    struct run *run;
    const struct ledger *ledger;
    const struct euicc *card;
    struct euicc_status status;
    struct evidence_of_eim eims[WORLD_MAX_EIMS];
    size_t eim_count;
    json_t *orders;
    json_t *received; /* notifications, by the SM-DP+ */
};

/* Records a violation, and returns false. */
PRINTF_LIKE(3, 4) bool violation(struct evidence *evidence, const char *expected, const char *actual, ...);
/* Whether an installation result says that this profile was installed. */
bool evidence_installed(const struct evidence *evidence, const char *iccid);

bool invariant_card_whole(struct evidence *evidence);
bool invariant_card_restores(struct evidence *evidence);
bool invariant_agreement(struct evidence *evidence);

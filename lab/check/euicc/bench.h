/* The card under test, and what one case knows about it. */
#pragma once

#include "lab/check/check.h"
#include "lab/check/child.h"
#include "lab/reader/pcsc.h"
#include "lab/world/card.h"

/* A case's `needs`: how the lab's own card differs from the usual one. An outside card is as it is. */
enum card_need {
    CARD_BOTH_CURVES = 1 << 0,
    CARD_NO_FALLBACK = 1 << 1,
    CARD_SMALL_STORE = 1 << 2,
    CARD_PPR1 = 1 << 3, /* on the enabled profile */
    CARD_PPR2 = 1 << 4,
    CARD_EVERY_CLASS = 1 << 5,
    CARD_FALLBACK = 1 << 6, /* two profiles that allow it */
    CARD_EMERGENCY = 1 << 7,
};

/* It lasts for the run. */
struct card_target {
    struct lab_keys keys;
    struct tls_client *tls;
    struct pcsc_card *reader;
    const char *command;
    struct child child;
    struct error trouble; /* why the command's card did not answer */
    struct bytes isdr_aid;
    bool fresh;      /* each case gets a new card */
    bool disposable; /* and so even a case that only reads may prepare it */
    bool expendable; /* harm that cannot be undone is allowed */

    /* An eIM that the card may have already. */
    const char *eim_id;
    struct certs_key eim_key;
    int64_t eim_counter;
    bool eim_counter_moved;
};

struct card_bench {
    struct card_target *target;
    struct clock clock;
    struct trace trace;
    struct lab_card own;
    struct card_link link;
    bool may_change;
    bool changed;

    uint8_t channel;
    size_t announced; /* the length of the proactive command that waits, or 0 */
    struct bytes fci;

    /* As the case found the card. */
    struct bytes eid;
    const json_t *info; /* EUICCInfo2 */
    const json_t *profiles;
    const json_t *pending; /* sequence numbers */
    struct bytes default_smdp;

    struct signer *eim; /* see signer_main */
    json_t *taken;      /* ICCIDs that have a part in the case */
    json_t *downloaded; /* ICCIDs */
    bool immediate_enable_set;
    bool fallback_tried;
};

static inline struct card_bench *card_bench_of(const struct check *check)
{
    return check_bench(check);
}

static inline bool card_is_outside(const struct card_target *target)
{
    return target->reader || target->command;
}

/* Skips the case unless the user has allowed lasting harm. `harm` follows "it". */
void card_require_expendable(struct check *check, const char *harm);

/* Each fills in the bench's link. */
void card_make_own(struct check *check, const json_t *faults);
void card_launch_command(struct check *check);
/* Puts back what the survey found, as far as that can be done. */
void card_undo(struct check *check);

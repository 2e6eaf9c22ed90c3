/* The results and notifications on the card (SGP.32 3.7), and how far each has got in this cycle.
 * An item is offered once by each route, so an eIM that never takes it cannot hold the cycle up. */
#pragma once

#include "ipa/association.h"

/* The notifications that travel with one result; the others follow one by one. */
#define IPA_BUNDLE_LIMIT 8192

enum ipa_item_state {
    IPA_ITEM_WAITING,
    IPA_ITEM_BUNDLED, /* a notification that went with a result; it may still go alone */
    IPA_ITEM_OFFERED, /* it stays on the card until a later cycle, unless it is acknowledged */
    IPA_ITEM_DELIVERED,
};

struct ipa_item {
    int64_t seq_number;
    enum ipa_item_state state;
    const struct sgp32_euicc_package_result *result; /* one of the two */
    const struct sgp32_pending_notification *notification;
    struct bytes receiver;
    struct ipa_item *next; /* by rising number */
};

/* Starts with the first three set. Everything in it lives in the arena. */
struct ipa_outbox {
    const struct ipa_card *card;
    const struct trace *trace;
    struct arena *arena;
    struct ipa_item *items;
};

/* These add what is new on the card. A card that cannot list it is traced, and does not stop the poll. */
void ipa_outbox_read_results(struct ipa_outbox *outbox, const struct ipa_eim *eim);
void ipa_outbox_read_notifications(struct ipa_outbox *outbox);

/* These mark what they return as offered; NULL when nothing is left. A notification waits for the earlier
 * ones to the same receiver (SGP.22 3.5). */
struct ipa_item *ipa_outbox_take_result(struct ipa_outbox *outbox);
struct ipa_item *ipa_outbox_take_notification(struct ipa_outbox *outbox);
const struct sgp32_pending_notification_list *ipa_outbox_take_bundle(struct ipa_outbox *outbox,
                                                                     struct arena *arena);

/* Takes the item with that number off the card. False if the card holds none. */
bool ipa_outbox_remove(struct ipa_outbox *outbox, int64_t seq_number);

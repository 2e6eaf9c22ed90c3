/* The results and notifications on the card (SGP.32 3.7), and how far each has got in this cycle.
 * An item is offered to an eIM once by each route, so one that never takes it cannot hold the cycle up. */
#pragma once

#include "ipa/es10.h"

/* The notifications that travel with one result; the others follow one by one. */
#define IPA_BUNDLE_LIMIT 8192

enum ipa_item_state {
    IPA_ITEM_WAITING,
    IPA_ITEM_BUNDLED, /* a notification that went with a result; it may still go alone */
    IPA_ITEM_OFFERED, /* it stays on the card, unless it is acknowledged */
    IPA_ITEM_DELIVERED,
};

struct ipa_item {
    int64_t seq_number;
    enum ipa_item_state state;
    const struct sgp32_euicc_package_result *result; /* one of the two */
    const struct sgp32_pending_notification *notification;
    struct bytes receiver; /* a result's eimId, or a notification's address */
    bool unlisted;         /* the card is not known to hold it */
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
bool ipa_outbox_read_results(struct ipa_outbox *outbox);
void ipa_outbox_read_notifications(struct ipa_outbox *outbox);
/* Copies a result that the card has just given, unless it is an error or is there already. */
void ipa_outbox_add_result(struct ipa_outbox *outbox, struct bytes result, enum ipa_item_state state);
/* The same for an installation result, which is waiting. Returns its receiver. */
struct bytes ipa_outbox_add_installation(struct ipa_outbox *outbox,
                                         const struct sgp32_profile_installation_result *result);

/* For the next eIM: all that is not delivered waits again. */
void ipa_outbox_rewind(struct ipa_outbox *outbox);
void ipa_outbox_rewind_notifications(struct ipa_outbox *outbox);
/* The first result of that eIM that is not delivered, or NULL. */
struct ipa_item *ipa_outbox_find_result(const struct ipa_outbox *outbox, struct bytes eim_id);
struct ipa_item *ipa_outbox_find_number(const struct ipa_outbox *outbox, int64_t seq_number);

/* These mark what they return as offered; NULL when nothing is left. A notification waits for the earlier
 * ones to the same receiver (SGP.22 3.5). */
struct ipa_item *ipa_outbox_take_result(struct ipa_outbox *outbox, struct bytes eim_id);
/* `receiver` is absent for any. */
struct ipa_item *ipa_outbox_take_notification(struct ipa_outbox *outbox, struct bytes receiver);
const struct sgp32_pending_notification_list *ipa_outbox_take_bundle(struct ipa_outbox *outbox,
                                                                     struct arena *arena);

/* Takes the item with that number off the card. False if the number is news to the IPA and the card. */
bool ipa_outbox_remove(struct ipa_outbox *outbox, int64_t seq_number);

/* Simulated cards in the state folder: cards.sqlite, with a row for each EID. */
#pragma once

#include "core/base/base.h"

/* The folder outlives it. */
MUST_CHECK struct card_store *card_store_open(struct store_folder *folder, struct error *error);
/* Accepts NULL. */
void card_store_close(struct card_store *store);
/* The path, for errors. */
const char *card_store_name(const struct card_store *store);

/* Both live in the arena, and are absent if no such card is stored. */
struct stored_card {
    struct bytes card;
    struct bytes ipa;
};
MUST_CHECK bool card_store_load(struct card_store *store, struct bytes eid, struct arena *arena,
                                struct stored_card *stored, struct error *error);
/* The EID that was stored first; absent if there is none. */
MUST_CHECK bool card_store_first(struct card_store *store, struct arena *arena, struct bytes *eid,
                                 struct error *error);

/* On the disk when they return. The card comes before its IPA. */
MUST_CHECK bool card_store_save_card(struct card_store *store, struct bytes eid, struct bytes image,
                                     struct error *error);
MUST_CHECK bool card_store_save_ipa(struct card_store *store, struct bytes eid, struct bytes memory,
                                    struct error *error);

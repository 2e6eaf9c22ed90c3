#include "lab/world/card_store.h"

#include <stdlib.h>

static const char *const migrations[] = {
    "CREATE TABLE cards (id INTEGER PRIMARY KEY, eid BLOB NOT NULL UNIQUE, card BLOB NOT NULL, ipa BLOB)",
};

static const struct store_format format = {
    .file = "cards.sqlite",
    .application_id = 0x656C4344, /* "elCD" */
    .migrations = migrations,
    .version = ARRAY_LEN(migrations),
};

struct card_store {
    struct store *store;
};

struct card_store *card_store_open(struct store_folder *folder, struct error *error)
{
    struct store *store = store_open(folder, &format, error);
    if (!store)
        return NULL;
    struct card_store *cards = mem_alloc(1, sizeof(*cards));
    cards->store = store;
    return cards;
}

void card_store_close(struct card_store *store)
{
    if (store)
        store_close(store->store);
    free(store);
}

const char *card_store_name(const struct card_store *store)
{
    return store_name(store->store);
}

struct reading {
    struct arena *arena;
    struct bytes *first;
    struct bytes *second; /* NULL for a row with one column */
};

static void read_row(void *context, const struct store_row *row)
{
    const struct reading *reading = context;
    *reading->first = arena_copy(reading->arena, store_bytes(row, 0));
    if (reading->second)
        *reading->second = arena_copy(reading->arena, store_bytes(row, 1));
}

bool card_store_load(struct card_store *store, struct bytes eid, struct arena *arena,
                     struct stored_card *stored, struct error *error)
{
    *stored = (struct stored_card){BYTES_NONE, BYTES_NONE};
    store_read(store->store, "SELECT card, ipa FROM cards WHERE eid = ?1", STORE_VALUES(STORE_BLOB(eid)),
               read_row, &(struct reading){arena, &stored->card, &stored->ipa});
    return store_commit(store->store, error);
}

bool card_store_first(struct card_store *store, struct arena *arena, struct bytes *eid, struct error *error)
{
    *eid = BYTES_NONE;
    store_read(store->store, "SELECT eid FROM cards ORDER BY id LIMIT 1", STORE_NO_VALUES, read_row,
               &(struct reading){arena, eid, NULL});
    return store_commit(store->store, error);
}

bool card_store_save_card(struct card_store *store, struct bytes eid, struct bytes image, struct error *error)
{
    store_write(store->store,
                "INSERT INTO cards (eid, card) VALUES (?1, ?2) ON CONFLICT (eid) DO UPDATE SET card = ?2",
                STORE_VALUES(STORE_BLOB(eid), STORE_BLOB(image)));
    return store_commit(store->store, error);
}

bool card_store_save_ipa(struct card_store *store, struct bytes eid, struct bytes memory, struct error *error)
{
    store_write(store->store, "UPDATE cards SET ipa = ?2 WHERE eid = ?1",
                STORE_VALUES(STORE_BLOB(eid), STORE_BLOB(memory)));
    return store_commit(store->store, error);
}

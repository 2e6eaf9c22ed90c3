/* eim.sqlite: its tables, and whose it is. The columns are in the order of the tables in device.c,
 * operation.c, session.c and forwarding.c. States 0 and 1 are those of an operation that is not over, and
 * state 0 is that of a pending notification. */
#include "eim/records.h"

/* A format is one script, and this one is longer than the 4095 characters that ISO C promises. */
#pragma GCC diagnostic ignored "-Woverlength-strings"

static const char *const migrations[] = {
    "CREATE TABLE identity (eim_id TEXT NOT NULL, public_key BLOB NOT NULL, probe BLOB);"

    "CREATE TABLE devices ("
    " id INTEGER PRIMARY KEY, eid BLOB NOT NULL UNIQUE, registered_at INTEGER, ended TEXT, counter INTEGER,"
    " token INTEGER, token_confirmed INTEGER, seq_number INTEGER, ci_key_id BLOB, key BLOB,"
    " next_ci_key_id BLOB, next_key BLOB, ipa_capabilities BLOB, profiles BLOB,"
    " polls INTEGER, last_poll INTEGER, state_change_cause INTEGER, r_plmn INTEGER,"
    " first_ci INTEGER DEFAULT 0, euicc_certificate BLOB, eum_certificate BLOB, download_data BLOB,"
    " download_data_state INTEGER DEFAULT 0);"

    "CREATE TABLE operations ("
    " id INTEGER PRIMARY KEY AUTOINCREMENT, eid BLOB NOT NULL, order_kind INTEGER, order_der BLOB,"
    " confirmation_code TEXT, forced INTEGER, own INTEGER, queued_at INTEGER, expires_at INTEGER,"
    " state INTEGER NOT NULL, sent BLOB, transaction_id BLOB, token INTEGER, attempts INTEGER,"
    " deliveries INTEGER, altered INTEGER, may_have_run INTEGER, executed INTEGER,"
    " query INTEGER, query_id BLOB, query_deliveries INTEGER, stored_results INTEGER,"
    " token_tried INTEGER, recounting INTEGER, replays INTEGER, held_until INTEGER,"
    " session_id INTEGER, times_out_at INTEGER, ends_at INTEGER, ended_by_relay INTEGER,"
    " answer BLOB, reason TEXT, finished_at INTEGER, unverified BLOB, untried_cis BLOB,"
    " survey_id INTEGER DEFAULT 0, card_address BLOB);"
    "CREATE INDEX operations_by_device ON operations (eid);"
    "CREATE INDEX operations_by_state ON operations (state);"
    "CREATE INDEX queues ON operations (eid) WHERE state <= 1;"
    "CREATE INDEX expiries ON operations (ends_at) WHERE state <= 1 AND ends_at IS NOT NULL;"
    "CREATE INDEX requests ON operations (transaction_id) WHERE transaction_id IS NOT NULL;"
    "CREATE INDEX queries ON operations (query_id) WHERE query_id IS NOT NULL;"

    "CREATE TABLE sessions ("
    " id INTEGER PRIMARY KEY AUTOINCREMENT, eid BLOB NOT NULL, operation_id INTEGER NOT NULL, address BLOB,"
    " with_smds INTEGER, oid BLOB, transaction_id BLOB, stage INTEGER, key BLOB, refusal TEXT,"
    " request BLOB, response BLOB, matching_id BLOB, initiated BLOB, authenticated BLOB,"
    " cancel_reason INTEGER, status_subject TEXT, status_reason TEXT, status_message TEXT);"
    "CREATE INDEX sessions_by_operation ON sessions (operation_id);"
    "CREATE INDEX transactions ON sessions (transaction_id) WHERE transaction_id IS NOT NULL;"

    "CREATE TABLE notifications ("
    " id INTEGER PRIMARY KEY AUTOINCREMENT, eid BLOB NOT NULL, received_at INTEGER,"
    " signed_data BLOB NOT NULL, pending BLOB NOT NULL, receiver BLOB NOT NULL, seq_number INTEGER,"
    " state INTEGER NOT NULL, due_at INTEGER, attempts INTEGER, reason TEXT, finished_at INTEGER,"
    " UNIQUE (eid, signed_data));"
    "CREATE INDEX lines ON notifications (eid, receiver, seq_number) WHERE state = 0;"
    "CREATE INDEX dues ON notifications (receiver, due_at) WHERE due_at IS NOT NULL;"
    "CREATE INDEX notifications_by_device ON notifications (eid);"

    "CREATE TABLE injections (eid BLOB PRIMARY KEY, address TEXT NOT NULL, binding INTEGER, path TEXT,"
    " tls_role INTEGER, anchor BLOB, server_name TEXT);"

    /* Counting rows would take as long as the history. Items 0 to 4 are the operations in that state, and
     * 100 to 102 the notifications in that state less 100. */
    "CREATE TABLE totals (item PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID;"
    "INSERT INTO totals (item) VALUES (0), (1), (2), (3), (4), (100), (101), (102), ('devices');"
    "CREATE TRIGGER device_added AFTER INSERT ON devices BEGIN"
    " UPDATE totals SET n = n + 1 WHERE item = 'devices'; END;"
    "CREATE TRIGGER device_removed AFTER DELETE ON devices BEGIN"
    " UPDATE totals SET n = n - 1 WHERE item = 'devices'; END;"
    "CREATE TRIGGER notification_added AFTER INSERT ON notifications BEGIN"
    " UPDATE totals SET n = n + 1 WHERE item = 100 + new.state; END;"
    "CREATE TRIGGER notification_removed AFTER DELETE ON notifications BEGIN"
    " UPDATE totals SET n = n - 1 WHERE item = 100 + old.state; END;"
    "CREATE TRIGGER notification_moved AFTER UPDATE OF state ON notifications BEGIN"
    " UPDATE totals SET n = n - 1 WHERE item = 100 + old.state;"
    " UPDATE totals SET n = n + 1 WHERE item = 100 + new.state; END;"
    "CREATE TRIGGER operation_added AFTER INSERT ON operations BEGIN"
    " UPDATE totals SET n = n + 1 WHERE item = +new.state; END;"
    "CREATE TRIGGER operation_removed AFTER DELETE ON operations BEGIN"
    " UPDATE totals SET n = n - 1 WHERE item = +old.state; END;"
    "CREATE TRIGGER operation_moved AFTER UPDATE OF state ON operations BEGIN"
    " UPDATE totals SET n = n - 1 WHERE item = +old.state;"
    " UPDATE totals SET n = n + 1 WHERE item = +new.state; END;",
};

static const struct store_format format = {
    .file = "eim.sqlite",
    .application_id = 0x65494D6C, /* "eIMl" */
    .migrations = migrations,
    .version = ARRAY_LEN(migrations),
};

struct owner {
    struct arena arena;
    struct bytes id;
    struct bytes key;
};

static void read_owner(void *context, const struct store_row *row)
{
    struct owner *owner = context;
    owner->id = arena_copy(&owner->arena, store_bytes(row, 0));
    owner->key = arena_copy(&owner->arena, store_bytes(row, 1));
}

/* Cards know the eIM by both, so its counters and queues mean nothing under others. */
static bool claim(struct store *store, struct owner *owner, struct bytes id, struct bytes key,
                  struct error *error)
{
    const char *name = arena_text(&owner->arena, id);
    if (!store_read(store, "SELECT eim_id, public_key FROM identity", STORE_NO_VALUES, read_owner, owner)) {
        store_write(store, "INSERT INTO identity (eim_id, public_key) VALUES (?1, ?2)",
                    STORE_VALUES(STORE_TEXT(name), STORE_BLOB(key)));
        return store_commit(store, error);
    }
    if (!bytes_equal(owner->id, id))
        return error_set(
            error, "%s: it is the state of the eIM \"%s\", not of \"%s\"; use that id or another folder",
            store_name(store), arena_text(&owner->arena, owner->id), name);
    if (!bytes_equal(owner->key, key))
        return error_set(error,
                         "%s: it is the state of an eIM with another signing key, which its cards expect; "
                         "use that key or another folder",
                         store_name(store));
    return store_commit(store, error);
}

struct store *eim_open_store(const struct eim_config *config, struct bytes id,
                             const struct certs_public_key *key, struct error *error)
{
    struct store *store = config->saved.data ? store_open_copy(config->saved, &format, error)
                                             : store_open(config->state, &format, error);
    struct owner owner = {0};
    if (store && !claim(store, &owner, id, certs_public_key_spki(&owner.arena, key), error)) {
        store_close(store);
        store = NULL;
    }
    arena_free(&owner.arena);
    return store;
}

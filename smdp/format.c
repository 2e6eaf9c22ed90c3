/* smdp.sqlite: its tables, and the records that their rows are read into. */
#include <string.h>

#include "smdp/records.h"

#define COUNTED(table)                                                                                       \
    "INSERT INTO totals (item) VALUES ('" table "');"                                                        \
    "CREATE TRIGGER " table "_added AFTER INSERT ON " table " BEGIN"                                         \
    " UPDATE totals SET n = n + 1 WHERE item = '" table "'; END;"                                            \
    "CREATE TRIGGER " table "_removed AFTER DELETE ON " table " BEGIN"                                       \
    " UPDATE totals SET n = n - 1 WHERE item = '" table "'; END;"

/* clang-format off */
static const char *const migrations[] = {
    "CREATE TABLE profiles ("
    " id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, added_at INTEGER, package BLOB);"

    "CREATE TABLE orders ("
    " id INTEGER PRIMARY KEY AUTOINCREMENT, state INTEGER, reason TEXT, profile TEXT, matching_id TEXT,"
    " eid BLOB, iccid BLOB, imsi BLOB, k BLOB, opc BLOB, metadata BLOB, flags INTEGER, code_hash BLOB,"
    " attempts INTEGER, max_attempts INTEGER, wrong_codes INTEGER, max_wrong_codes INTEGER,"
    " created_at INTEGER, expires_at INTEGER, downloaded_at INTEGER, finished_at INTEGER,"
    " transaction_id BLOB, euicc_otpk BLOB, secrets BLOB, result BLOB, profile_state INTEGER,"
    " seq_number INTEGER);"
    "CREATE INDEX orders_by_state ON orders (state);"
    "CREATE INDEX orders_by_matching_id ON orders (matching_id);"
    "CREATE INDEX orders_by_eid ON orders (eid);"
    "CREATE INDEX orders_by_iccid ON orders (iccid);"
    "CREATE INDEX orders_by_imsi ON orders (imsi);"
    "CREATE INDEX expiries ON orders (expires_at) WHERE state <= 2 AND expires_at > 0;"

    "CREATE TABLE sessions ("
    " id INTEGER PRIMARY KEY, transaction_id BLOB UNIQUE, role INTEGER, stage INTEGER, expires_at INTEGER,"
    " address TEXT, challenge BLOB, server_ci BLOB, euicc_ci BLOB, oid BLOB, eid BLOB, euicc_key BLOB,"
    " proof BLOB, order_id INTEGER, answer BLOB, other_key BLOB, refused BLOB);"
    "CREATE INDEX sessions_by_age ON sessions (expires_at);"
    "CREATE INDEX sessions_by_worth ON sessions (order_id > 0, expires_at);"

    "CREATE TABLE bindings ("
    " id INTEGER PRIMARY KEY, transaction_id BLOB UNIQUE, order_id INTEGER, euicc_key BLOB, oid BLOB);"

    "CREATE TABLE events ("
    " id INTEGER PRIMARY KEY AUTOINCREMENT, eid BLOB, event_id TEXT, address TEXT, registered_at INTEGER,"
    " order_id INTEGER, UNIQUE (eid, event_id));"
    "CREATE INDEX events_by_order ON events (order_id);"

    "CREATE TABLE notifications ("
    " id INTEGER PRIMARY KEY AUTOINCREMENT, eid BLOB, received_at INTEGER, signed_data BLOB,"
    " order_id INTEGER, UNIQUE (eid, signed_data));"
    "CREATE INDEX notifications_by_eid ON notifications (eid);"

    "CREATE TABLE probe (data BLOB); INSERT INTO probe VALUES (NULL);"

    /* Counting rows would take as long as the history. Items 0 to 6 are the orders in that state. */
    "CREATE TABLE totals (item PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID;"
    "INSERT INTO totals (item) VALUES (0), (1), (2), (3), (4), (5), (6);"
    "CREATE TRIGGER order_added AFTER INSERT ON orders BEGIN"
    " UPDATE totals SET n = n + 1 WHERE item = +new.state; END;"
    "CREATE TRIGGER order_moved AFTER UPDATE OF state ON orders WHEN old.state != new.state BEGIN"
    " UPDATE totals SET n = n - 1 WHERE item = +old.state;"
    " UPDATE totals SET n = n + 1 WHERE item = +new.state; END;"
    COUNTED("profiles") COUNTED("sessions") COUNTED("events") COUNTED("notifications"),
};

#define KIND(member) _Generic((member),                                                                      \
    int64_t: STORE_KIND_INT, struct bytes: STORE_KIND_BLOB, const char *: STORE_KIND_TEXT)
#define COLUMN(member, required) {#member, offsetof(RECORD, member), KIND(((RECORD *)0)->member), (required)}
#define MUST(member) COLUMN(member, true)
#define MAY(member) COLUMN(member, false)
#define TABLE(name, ...)                                                                                     \
    static const struct smdp_column name##_columns[] = {MUST(id), __VA_ARGS__};                              \
    const struct smdp_table smdp_##name = {#name, sizeof(RECORD), name##_columns, ARRAY_LEN(name##_columns)}
/* clang-format on */

#define RECORD struct smdp_profile
TABLE(profiles, MUST(name), MUST(added_at), MUST(package));
#undef RECORD

#define RECORD struct smdp_order_record
TABLE(orders, MUST(state), MAY(reason), MUST(profile), MAY(matching_id), MAY(eid), MUST(iccid), MAY(imsi),
      MAY(k), MAY(opc), MUST(metadata), MUST(flags), MAY(code_hash), MUST(attempts), MUST(max_attempts),
      MUST(wrong_codes), MUST(max_wrong_codes), MUST(created_at), MUST(expires_at), MUST(downloaded_at),
      MUST(finished_at), MAY(transaction_id), MAY(euicc_otpk), MAY(secrets), MAY(result), MUST(profile_state),
      MUST(seq_number));
#undef RECORD

#define RECORD struct smdp_session
TABLE(sessions, MUST(transaction_id), MUST(role), MUST(stage), MUST(expires_at), MUST(address),
      MUST(challenge), MUST(server_ci), MUST(euicc_ci), MAY(oid), MAY(eid), MAY(euicc_key), MAY(proof),
      MUST(order_id), MAY(answer), MAY(other_key), MAY(refused));
#undef RECORD

#define RECORD struct smdp_binding
TABLE(bindings, MUST(transaction_id), MUST(order_id), MUST(euicc_key), MAY(oid));
#undef RECORD

#define RECORD struct smdp_event_record
TABLE(events, MUST(eid), MUST(event_id), MUST(address), MUST(registered_at), MUST(order_id));
#undef RECORD

#define RECORD struct smdp_notification
TABLE(notifications, MUST(eid), MUST(received_at), MUST(signed_data), MUST(order_id));
#undef RECORD

struct store *smdp_open_store(const struct store_folder *folder, struct error *error)
{
    static const struct store_format format = {
        .file = "smdp.sqlite",
        .application_id = 0x656C4450, /* "elDP" */
        .migrations = migrations,
        .version = ARRAY_LEN(migrations),
    };
    return store_open(folder, &format, error);
}

struct bytes smdp_pack_key(struct arena *arena, enum certs_curve curve, struct bytes value)
{
    uint8_t *packed = arena_alloc(arena, value.len + 1, 1);
    packed[0] = (uint8_t)curve;
    memcpy(packed + 1, value.data, value.len);
    return (struct bytes){packed, value.len + 1};
}

/* The records of sessions with an SM-DP+ or SM-DS. */
#include <inttypes.h>

#include "eim/download.h"

#define COLUMN(member) EIM_COLUMN(eim_session, member)

static const struct eim_column columns[] = {
    EIM_COLUMN_AT(eim_session, "id", row.id, false),
    COLUMN(eid),
    COLUMN(operation_id),
    COLUMN(address),
    COLUMN(with_smds),
    COLUMN(oid),
    COLUMN(transaction_id),
    COLUMN(stage),
    COLUMN(key),
    COLUMN(refusal),
    COLUMN(request),
    COLUMN(response),
    COLUMN(matching_id),
    COLUMN(initiated),
    COLUMN(authenticated),
    COLUMN(cancel_reason),
    EIM_COLUMN_AT(eim_session, "status_subject", status.subject, false),
    EIM_COLUMN_AT(eim_session, "status_reason", status.reason, false),
    EIM_COLUMN_AT(eim_session, "status_message", status.message, false),
};

static const struct eim_table table = {"sessions", sizeof(struct eim_session), columns, ARRAY_LEN(columns)};

static struct eim_session *find(struct eim_exchange *exchange, const char *sql, struct store_values values)
{
    struct eim_session *session = eim_row_select(exchange->store, exchange->arena, &table, sql, values);
    if (!session || (eid_is_well_formed(session->eid) && session->stage <= EIM_SESSION_CLOSED &&
                     eim_is_key_or_absent(session->key)))
        return session;
    store_damaged(exchange->store, "session %" PRId64, session->row.id);
    return NULL;
}

struct eim_session *eim_session_by_id(struct eim_exchange *exchange, int64_t id)
{
    return find(exchange, "SELECT * FROM sessions WHERE id = ?1", STORE_VALUES(STORE_INT(id)));
}

struct eim_session *eim_session_latest(struct eim_exchange *exchange, int64_t operation_id)
{
    return find(exchange,
                "SELECT * FROM sessions INDEXED BY sessions_by_operation WHERE operation_id = ?1"
                " ORDER BY id DESC LIMIT 1",
                STORE_VALUES(STORE_INT(operation_id)));
}

struct eim_session *eim_session_of(struct eim_exchange *exchange, struct bytes transaction_id)
{
    return find(exchange,
                "SELECT * FROM sessions INDEXED BY transactions WHERE transaction_id = ?1"
                " AND (?2 IS NULL OR eid = ?2) ORDER BY id DESC LIMIT 1",
                STORE_VALUES(STORE_BLOB(transaction_id),
                             STORE_BLOB(exchange->device ? exchange->device->eid : BYTES_NONE)));
}

void eim_session_save(struct eim_exchange *exchange, struct eim_session *session)
{
    eim_row_save(exchange->store, exchange->arena, &table, &session->row);
}

/* Statements and transactions. */
#include <stdarg.h>
#include <string.h>

#include "core/base/buf.h"
#include "core/base/store_private.h"

struct store_row {
    sqlite3_stmt *statement;
};

/* SQLite passes the errno on for a statement but not for a commit, so then the log's file is asked. */
static int system_cause(sqlite3 *db)
{
    int cause = sqlite3_system_errno(db);
    sqlite3_file *log = NULL;
    if (!cause && sqlite3_errcode(db) == SQLITE_IOERR &&
        sqlite3_file_control(db, "main", SQLITE_FCNTL_JOURNAL_POINTER, &log) == SQLITE_OK && log &&
        log->pMethods)
        log->pMethods->xFileControl(log, SQLITE_FCNTL_LAST_ERRNO, &cause);
    return cause;
}

static void describe_failure(sqlite3 *db, struct error *error)
{
    const int cause = system_cause(db);
    switch (sqlite3_errcode(db)) {
    case SQLITE_NOMEM:
        mem_exhausted();
    case SQLITE_FULL:
        error_format(error, "the disk is full");
        break;
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        error_format(error, "the file is damaged (%s)", sqlite3_errmsg(db));
        break;
    case SQLITE_BUSY:
        error_format(error, "another program has it open");
        break;
    case SQLITE_READONLY:
        error_format(error, "it cannot be written to");
        break;
    case SQLITE_IOERR:
    case SQLITE_CANTOPEN:
        error_format(error, "%s%s%s", sqlite3_errmsg(db), cause ? ": " : "", cause ? strerror(cause) : "");
        break;
    default:
        error_format(error, "%s", sqlite3_errmsg(db));
    }
}

void store_note_failure(struct store *store)
{
    if (!store->failed)
        describe_failure(store->db, &store->failure);
    store->failed = true;
}

void store_damaged(struct store *store, const char *format, ...)
{
    if (store->failed)
        return;
    struct buf detail = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&detail, format, args);
    va_end(args);
    error_format(&store->failure, "the file is damaged (%s)", buf_text(&detail));
    store->failed = true;
    buf_free(&detail);
}

static int bind_value(sqlite3_stmt *statement, int index, const struct store_value *value)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): SQLite's way to ask for a copy */
    const sqlite3_destructor_type copy = SQLITE_TRANSIENT;
    if (value->kind == STORE_KIND_INT)
        return sqlite3_bind_int64(statement, index, value->number);
    if (!value->bytes.data)
        return sqlite3_bind_null(statement, index);
    if (value->kind == STORE_KIND_BLOB)
        return sqlite3_bind_blob64(statement, index, value->bytes.data, value->bytes.len, copy);
    return sqlite3_bind_text64(statement, index, (const char *)value->bytes.data, value->bytes.len, copy,
                               SQLITE_UTF8);
}

static sqlite3_stmt *prepare(struct store *store, const char *sql)
{
    sqlite3_stmt *statement = map_get(&store->statements, bytes_of_text(sql));
    if (!statement &&
        sqlite3_prepare_v3(store->db, sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, NULL) == SQLITE_OK)
        map_put(&store->statements, bytes_of_text(sql), statement);
    return statement;
}

size_t store_read(struct store *store, const char *sql, struct store_values values,
                  void (*read)(void *context, const struct store_row *row), void *context)
{
    if (store->failed)
        return 0;
    const struct store_row row = {prepare(store, sql)};
    int status = row.statement ? SQLITE_OK : SQLITE_ERROR;
    for (size_t i = 0; status == SQLITE_OK && i < values.count; i++)
        status = bind_value(row.statement, (int)i + 1, &values.items[i]);
    size_t count = 0;
    while ((status == SQLITE_OK || status == SQLITE_ROW) && !store->failed) {
        status = sqlite3_step(row.statement);
        count += status == SQLITE_ROW;
        if (status == SQLITE_ROW && read)
            read(context, &row);
    }
    if (status != SQLITE_DONE)
        store_note_failure(store);
    if (row.statement) {
        sqlite3_reset(row.statement);
        sqlite3_clear_bindings(row.statement);
    }
    return count;
}

static void run(struct store *store, const char *sql, struct store_values values)
{
    store_read(store, sql, values, NULL, NULL);
}

uint64_t store_write(struct store *store, const char *sql, struct store_values values)
{
    if (!store_changed(store))
        run(store, "BEGIN IMMEDIATE", STORE_NO_VALUES);
    run(store, sql, values);
    return store->failed ? 0 : (uint64_t)sqlite3_changes(store->db);
}

int64_t store_inserted_id(const struct store *store)
{
    return store->failed ? 0 : sqlite3_last_insert_rowid(store->db);
}

static void read_int(void *number, const struct store_row *row)
{
    if (!store_is_null(row, 0))
        *(int64_t *)number = store_int(row, 0);
}

int64_t store_read_int(struct store *store, const char *sql, struct store_values values, int64_t fallback)
{
    int64_t number = fallback;
    store_read(store, sql, values, read_int, &number);
    return store->failed ? fallback : number;
}

bool store_is_null(const struct store_row *row, int column)
{
    return sqlite3_column_type(row->statement, column) == SQLITE_NULL;
}

int64_t store_int(const struct store_row *row, int column)
{
    return sqlite3_column_int64(row->statement, column);
}

struct bytes store_bytes(const struct store_row *row, int column)
{
    if (store_is_null(row, column))
        return BYTES_NONE;
    const uint8_t *data = sqlite3_column_blob(row->statement, column);
    return data ? (struct bytes){data, (size_t)sqlite3_column_bytes(row->statement, column)} : BYTES_EMPTY;
}

const char *store_name(const struct store *store)
{
    return store->name;
}

bool store_failed(const struct store *store)
{
    return store->failed;
}

bool store_changed(const struct store *store)
{
    return !sqlite3_get_autocommit(store->db);
}

/* After some failures SQLite has rolled back by itself. Should this fail, nothing may join what is left of
 * the transaction, so the store stays failed and the next commit tries again. */
void store_roll_back(struct store *store)
{
    store->failed = false;
    if (store_changed(store))
        run(store, "ROLLBACK", STORE_NO_VALUES);
}

bool store_commit(struct store *store, struct error *error)
{
    if (store_changed(store))
        run(store, "COMMIT", STORE_NO_VALUES);
    if (!store->failed)
        return true;
    error_format(error, "%s: %s", store->name, store->failure.text);
    store_roll_back(store);
    return false;
}

/* Stored state: a folder that one process holds, with SQLite databases in it. docs/state.md has the rules.
 *
 * A transaction begins by itself with the first write. Statements return no errors: the first failure is
 * remembered, makes every later statement do nothing, and is reported by store_commit. So code that reads or
 * writes ends with store_commit, and believes nothing until that has returned true. */
#pragma once

#include "core/base/buf.h"
#include "core/base/error.h"

struct store_folder;

/* Creates the folder if it is missing, and locks it until it is closed or the process ends. */
MUST_CHECK struct store_folder *store_folder_open(const char *path, struct error *error);
/* After its stores. Accepts NULL. */
void store_folder_close(struct store_folder *folder);

struct store_format {
    const char *file; /* "eim.sqlite" */
    int32_t application_id;
    /* SQL scripts. The one at index n turns version n into n + 1, and version 0 is the empty database.
     * A script that has been released never changes. */
    const char *const *migrations;
    size_t version; /* the number of scripts */
};

struct store;

/* Creates the database or brings it up to date, whole or not at all. One that is newer, foreign or damaged is
 * refused and left as it is. With no folder the database is in memory. */
MUST_CHECK struct store *store_open(const struct store_folder *folder, const struct store_format *format,
                                    struct error *error);
/* Drops what is not committed, and appends the database: what a process that is killed now leaves behind. */
void store_copy_out(struct store *store, struct buf *image);
/* A database in memory, from such a copy by this program. */
MUST_CHECK struct store *store_open_copy(struct bytes image, const struct store_format *format,
                                         struct error *error);
/* Drops what is not committed. Accepts NULL. */
void store_close(struct store *store);
/* The path, for errors. */
const char *store_name(const struct store *store);

/* Parameters, bound to ?1, ?2 and so on. They are copied. */

struct store_value {
    enum store_kind {
        STORE_KIND_NULL,
        STORE_KIND_INT,
        STORE_KIND_BLOB,
        STORE_KIND_TEXT,
    } kind;
    int64_t number;
    struct bytes bytes;
};

struct store_values {
    const struct store_value *items;
    size_t count;
};

#define STORE_NULL ((struct store_value){.kind = STORE_KIND_NULL})
#define STORE_INT(value) ((struct store_value){.kind = STORE_KIND_INT, .number = (int64_t)(value)})
/* Absent bytes and a NULL text are stored as NULL. */
#define STORE_BLOB(value) ((struct store_value){.kind = STORE_KIND_BLOB, .bytes = (value)})
#define STORE_TEXT(value) ((struct store_value){.kind = STORE_KIND_TEXT, .bytes = bytes_of_text(value)})
#define STORE_VALUES(...)                                                                                    \
    ((struct store_values){(const struct store_value[]){__VA_ARGS__},                                        \
                           sizeof((const struct store_value[]){__VA_ARGS__}) / sizeof(struct store_value)})
#define STORE_NO_VALUES ((struct store_values){NULL, 0})

/* Statements. `sql` is one statement, prepared once and kept, so data goes in parameters. */

/* INSERT, UPDATE or DELETE. Returns the number of rows changed. */
uint64_t store_write(struct store *store, const char *sql, struct store_values values);
/* The rowid of the row that the last store_write inserted; 0 after a failure. */
int64_t store_inserted_id(const struct store *store);

struct store_row;

/* Calls `read` for each row. It may run other statements, but not this one. Returns the number of rows. */
size_t store_read(struct store *store, const char *sql, struct store_values values,
                  void (*read)(void *context, const struct store_row *row), void *context);
/* The first column of the only row; `fallback` for NULL, no row or a failure. */
int64_t store_read_int(struct store *store, const char *sql, struct store_values values, int64_t fallback);

/* Columns count from 0. */
bool store_is_null(const struct store_row *row, int column);
int64_t store_int(const struct store_row *row, int column);
/* Of a BLOB or TEXT; absent for NULL. They last until `read` returns. */
struct bytes store_bytes(const struct store_row *row, int column);

/* Transactions */

/* For a row that makes no sense to its reader: fails the transaction, calling the file damaged. */
PRINTF_LIKE(2, 3) void store_damaged(struct store *store, const char *format, ...);
/* Whether the transaction has failed already. */
bool store_failed(const struct store *store);
/* Whether it has written anything. */
bool store_changed(const struct store *store);
/* True once all that was written is on the disk; with nothing written it costs nothing. Otherwise all of it
 * is undone, and the error names the file and the cause. The store can be used again either way. */
MUST_CHECK bool store_commit(struct store *store, struct error *error);
void store_roll_back(struct store *store);

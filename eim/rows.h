/* Records as rows. A table lists the members that are its columns, in the order that `SELECT *` gives. */
#pragma once

#include "core/wire/wire.h"

struct eim_column {
    const char *name;
    size_t offset;
    enum eim_column_kind {
        EIM_COLUMN_INT,
        EIM_COLUMN_UNSIGNED, /* enumerations too */
        EIM_COLUMN_BOOL,
        EIM_COLUMN_OPTIONAL,
        EIM_COLUMN_BYTES,
        EIM_COLUMN_TEXT,
    } kind;
    bool lazy; /* not worth a write of its own, and written with every other */
};

/* clang-format off */
#define EIM_COLUMN_KIND(member) _Generic((member),                                                           \
    int64_t: EIM_COLUMN_INT, unsigned: EIM_COLUMN_UNSIGNED, bool: EIM_COLUMN_BOOL,                           \
    struct der_int: EIM_COLUMN_OPTIONAL, struct bytes: EIM_COLUMN_BYTES, const char *: EIM_COLUMN_TEXT)
#define EIM_COLUMN_AT(record, name, member, lazy)                                                            \
    {(name), offsetof(struct record, member), EIM_COLUMN_KIND(((struct record *)0)->member), (lazy)}
/* clang-format on */
#define EIM_COLUMN(record, member) EIM_COLUMN_AT(record, #member, member, false)

struct eim_table {
    const char *name;
    size_t record_size;
    const struct eim_column *columns; /* the first is `id`, the rowid */
    size_t column_count;
};

/* How every record starts. Records live in an arena, and their bytes are replaced, never changed in place. */
struct eim_row {
    void *stored; /* the record as the store has it; NULL for a new one */
    int64_t id;
};

NEVER_NULL void *eim_row_read(struct arena *arena, const struct eim_table *table,
                              const struct store_row *row);
/* The row that `sql` selects, or NULL. */
void *eim_row_select(struct store *store, struct arena *arena, const struct eim_table *table, const char *sql,
                     struct store_values values);
/* Inserts a new record and gives it its id, or writes the columns that have changed. */
void eim_row_save(struct store *store, struct arena *arena, const struct eim_table *table,
                  struct eim_row *record);

#include "eim/rows.h"

#include <string.h>

static void read_column(struct arena *arena, const struct store_row *row, int index,
                        enum eim_column_kind kind, void *member)
{
    switch (kind) {
    case EIM_COLUMN_INT:
        *(int64_t *)member = store_int(row, index);
        break;
    case EIM_COLUMN_UNSIGNED:
        *(unsigned *)member = (unsigned)store_int(row, index);
        break;
    case EIM_COLUMN_BOOL:
        *(bool *)member = store_int(row, index) != 0;
        break;
    case EIM_COLUMN_OPTIONAL:
        if (!store_is_null(row, index))
            *(struct der_int *)member = DER_INT(store_int(row, index));
        break;
    case EIM_COLUMN_BYTES:
        *(struct bytes *)member = arena_copy(arena, store_bytes(row, index));
        break;
    case EIM_COLUMN_TEXT:
        if (!store_is_null(row, index))
            *(const char **)member = arena_text(arena, store_bytes(row, index));
        break;
    }
}

void *eim_row_read(struct arena *arena, const struct eim_table *table, const struct store_row *row)
{
    struct eim_row *record = arena_alloc(arena, 1, table->record_size);
    for (size_t i = 0; i < table->column_count; i++)
        read_column(arena, row, (int)i, table->columns[i].kind, (char *)record + table->columns[i].offset);
    record->stored = arena_dup(arena, record, table->record_size);
    return record;
}

struct selection {
    struct arena *arena;
    const struct eim_table *table;
    void *record;
};

static void read_selected(void *context, const struct store_row *row)
{
    struct selection *selection = context;
    selection->record = eim_row_read(selection->arena, selection->table, row);
}

void *eim_row_select(struct store *store, struct arena *arena, const struct eim_table *table, const char *sql,
                     struct store_values values)
{
    struct selection selection = {arena, table, NULL};
    store_read(store, sql, values, read_selected, &selection);
    return selection.record;
}

static struct store_value value_of(const struct eim_column *column, const void *record)
{
    const void *member = (const char *)record + column->offset;
    const struct der_int *optional = member;
    switch (column->kind) {
    case EIM_COLUMN_INT:
        return STORE_INT(*(const int64_t *)member);
    case EIM_COLUMN_UNSIGNED:
        return STORE_INT(*(const unsigned *)member);
    case EIM_COLUMN_BOOL:
        return STORE_INT(*(const bool *)member);
    case EIM_COLUMN_OPTIONAL:
        return optional->present ? STORE_INT(optional->value) : STORE_NULL;
    case EIM_COLUMN_BYTES:
        return STORE_BLOB(*(const struct bytes *)member);
    case EIM_COLUMN_TEXT:
        break;
    }
    return STORE_TEXT(*(const char *const *)member);
}

static bool has_changed(const struct eim_column *column, const struct eim_row *record)
{
    const struct store_value now = value_of(column, record);
    const struct store_value before = value_of(column, record->stored);
    return now.kind != before.kind || now.number != before.number || !now.bytes.data != !before.bytes.data ||
           !bytes_equal(now.bytes, before.bytes);
}

static void insert(struct store *store, const struct eim_table *table, struct eim_row *record,
                   struct store_value *values, struct buf *sql)
{
    buf_printf(sql, "INSERT INTO %s VALUES (NULL", table->name);
    for (size_t i = 1; i < table->column_count; i++) {
        buf_add_text(sql, ", ?");
        values[i - 1] = value_of(&table->columns[i], record);
    }
    buf_add_text(sql, ")");
    store_write(store, buf_text(sql), (struct store_values){values, table->column_count - 1});
    record->id = store_inserted_id(store);
}

/* Naming a column rewrites its indexes, so those that are as they were are left out. */
static void update(struct store *store, const struct eim_table *table, const struct eim_row *record,
                   struct store_value *values, struct buf *sql)
{
    size_t count = 0;
    bool needed = false;
    buf_printf(sql, "UPDATE %s SET ", table->name);
    for (size_t i = 1; i < table->column_count; i++) {
        const struct eim_column *column = &table->columns[i];
        if (!column->lazy && !has_changed(column, record))
            continue;
        needed = needed || !column->lazy;
        buf_add_text(sql, count ? ", " : "");
        buf_add_text(sql, column->name);
        buf_add_text(sql, " = ?");
        values[count++] = value_of(column, record);
    }
    buf_add_text(sql, " WHERE id = ?");
    values[count++] = STORE_INT(record->id);
    if (needed)
        store_write(store, buf_text(sql), (struct store_values){values, count});
}

void eim_row_save(struct store *store, struct arena *arena, const struct eim_table *table,
                  struct eim_row *record)
{
    struct store_value *values = ARENA_ARRAY(arena, struct store_value, table->column_count);
    struct buf sql = {0};
    if (record->stored)
        update(store, table, record, values, &sql);
    else
        insert(store, table, record, values, &sql);
    buf_free(&sql);
    record->stored = arena_dup(arena, record, table->record_size);
}

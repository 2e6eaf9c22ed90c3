/* Records to rows and back, by the tables of format.c. */
#include <string.h>

#include "smdp/task.h"

struct selection {
    struct smdp_task *task;
    const struct smdp_table *table;
    struct buf records; /* pointers */
};

static void read_record(void *context, const struct store_row *row)
{
    struct selection *selection = context;
    struct arena *arena = selection->task->arena;
    const struct smdp_table *table = selection->table;
    uint8_t *record = arena_alloc(arena, 1, table->record_size);
    for (int i = 0; i < (int)table->column_count; i++) {
        const struct smdp_column *column = &table->columns[i];
        void *member = record + column->offset;
        if (store_is_null(row, i)) {
            if (!column->required)
                continue;
            store_damaged(selection->task->store, "a row of %s has no %s", table->name, column->name);
            return;
        }
        if (column->kind == STORE_KIND_INT)
            *(int64_t *)member = store_int(row, i);
        else if (column->kind == STORE_KIND_TEXT)
            *(const char **)member = arena_text(arena, store_bytes(row, i));
        else
            *(struct bytes *)member = arena_copy(arena, store_bytes(row, i));
    }
    memcpy(buf_extend(&selection->records, sizeof(record)), &record, sizeof(record));
}

struct smdp_rows smdp_select(struct smdp_task *task, const struct smdp_table *table, const char *clause,
                             struct store_values values)
{
    struct selection selection = {.task = task, .table = table};
    store_read(task->store, arena_printf(task->arena, "SELECT * FROM %s %s", table->name, clause), values,
               read_record, &selection);
    const struct bytes pointers = buf_bytes(&selection.records);
    const struct smdp_rows rows = {arena_dup(task->arena, pointers.data, pointers.len),
                                   pointers.len / sizeof(void *)};
    buf_free(&selection.records);
    return rows;
}

void *smdp_find(struct smdp_task *task, const struct smdp_table *table, const char *clause,
                struct store_values values)
{
    const struct smdp_rows rows =
        smdp_select(task, table, arena_printf(task->arena, "%s LIMIT 1", clause), values);
    return rows.count ? rows.items[0] : NULL;
}

void smdp_save(struct smdp_task *task, const struct smdp_table *table, void *record)
{
    int64_t *id = record;
    struct store_value *values = ARENA_ARRAY(task->arena, struct store_value, table->column_count);
    struct buf names = {0};
    struct buf places = {0};
    for (size_t i = 1; i < table->column_count; i++) {
        const struct smdp_column *column = &table->columns[i];
        const void *member = (const uint8_t *)record + column->offset;
        if (column->kind == STORE_KIND_INT)
            values[i] = STORE_INT(*(const int64_t *)member);
        else if (column->kind == STORE_KIND_TEXT)
            values[i] = STORE_TEXT(*(const char *const *)member);
        else
            values[i] = STORE_BLOB(*(const struct bytes *)member);
        buf_printf(&names, "%s%s", i > 1 ? "," : "", column->name);
        buf_printf(&places, "%s?%zu", i > 1 ? "," : "", i + 1);
    }
    values[0] = *id ? STORE_INT(*id) : STORE_NULL;
    const char *sql = *id ? arena_printf(task->arena, "UPDATE %s SET (%s) = (%s) WHERE id = ?1", table->name,
                                         buf_text(&names), buf_text(&places))
                          : arena_printf(task->arena, "INSERT INTO %s (id,%s) VALUES (?1,%s)", table->name,
                                         buf_text(&names), buf_text(&places));
    store_write(task->store, sql, (struct store_values){values, table->column_count});
    if (!*id)
        *id = store_inserted_id(task->store);
    buf_free(&names);
    buf_free(&places);
}

uint64_t smdp_total(struct smdp_task *task, struct store_value item)
{
    return (uint64_t)store_read_int(task->store, "SELECT n FROM totals WHERE item = ?1", STORE_VALUES(item),
                                    0);
}

const void *smdp_decode_stored(struct smdp_task *task, const struct der_type *type, struct bytes der)
{
    struct der_report report = {0};
    const void *value = der_decode(type, task->arena, der, &report);
    if (!value)
        store_damaged(task->store, "%s", report.error.text);
    return value;
}

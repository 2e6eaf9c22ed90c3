/* The life of one call. */
#include "smdp/task.h"

struct smdp_held_event {
    struct smdp_held_event *next;
    struct trace_event event;
};

enum party smdp_party(enum smdp_role role)
{
    return role == SMDP_ROLE_DS ? PARTY_SMDS : PARTY_SMDP;
}

void smdp_task_init(struct smdp_task *task, struct smdp *smdp, struct arena *arena)
{
    *task = (struct smdp_task){.smdp = smdp,
                               .store = smdp->store,
                               .arena = arena ? arena : &task->own_memory,
                               .now = smdp->config.clock->now,
                               .events_end = &task->events};
}

/* In a transaction of its own, so that a full disk stops no reading. What it fails to end is ended later. */
static void expire(struct smdp *smdp)
{
    struct smdp_task task;
    smdp_task_init(&task, smdp, NULL);
    const struct store_values now = STORE_VALUES(STORE_INT(task.now));
    const struct smdp_rows due = smdp_select(
        &task, &smdp_orders,
        "INDEXED BY expiries WHERE " SMDP_SQL_OPEN " AND expires_at > 0 AND expires_at <= ?1", now);
    for (size_t i = 0; i < due.count; i++)
        smdp_finish_order(&task, due.items[i], SMDP_EXPIRED, "its time ran out");
    if (store_read_int(task.store, "SELECT 1 FROM sessions WHERE expires_at <= ?1 LIMIT 1", now, 0))
        store_write(task.store, "DELETE FROM sessions WHERE expires_at <= ?1", now);
    smdp_conclude_with(&task, NULL, NULL);
}

void smdp_begin(struct smdp_task *task, struct smdp *smdp, struct arena *arena)
{
    expire(smdp);
    smdp_task_init(task, smdp, arena);
}

PRINTF_LIKE(2, 0) static const char *print(struct arena *arena, const char *format, va_list args)
{
    struct buf text = {0};
    buf_vprintf(&text, format, args);
    const char *copy = arena_text(arena, buf_bytes(&text));
    buf_free(&text);
    return copy;
}

void smdp_note(struct smdp_task *task, enum trace_layer layer, enum party party, const char *name,
               const char *format, ...)
{
    va_list args;
    va_start(args, format);
    *task->events_end = ARENA_VALUE(task->arena, struct smdp_held_event,
                                    .event = {.from = layer == TRACE_FINDING ? smdp_party(task->role) : party,
                                              .to = party,
                                              .layer = layer,
                                              .name = name,
                                              .text = print(task->arena, format, args),
                                              .eid = task->subject});
    va_end(args);
    task->events_end = &(*task->events_end)->next;
}

void smdp_refuse(struct smdp_task *task, enum smdp_failure_kind kind, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    error_format(&task->failure.error, "%s", print(task->arena, format, args));
    va_end(args);
    task->failure.kind = kind;
    task->refused = true;
}

static void commit(struct smdp_task *task)
{
    struct smdp *smdp = task->smdp;
    const bool writes = store_changed(task->store);
    if (!store_commit(task->store, &task->failure.error)) {
        task->refused = true;
        task->failure.kind = SMDP_STORAGE;
        smdp->counts.commits_failed++;
        smdp->store_in_doubt = true;
        trace_state(smdp->config.trace, smdp_party(task->role), "commit-failed", "%s",
                    task->failure.error.text);
        return;
    }
    smdp->counts.commits += writes;
    smdp->store_in_doubt &= !writes;
    for (const struct smdp_held_event *held = task->events; held; held = held->next) {
        smdp->counts.findings += held->event.layer == TRACE_FINDING;
        trace_emit(smdp->config.trace, held->event);
    }
}

bool smdp_conclude(struct smdp_task *task, struct smdp_failure *failure)
{
    /* What looks like a refusal may be a read that failed. */
    if (!task->refused || store_failed(task->store))
        commit(task);
    else
        store_roll_back(task->store);
    arena_free(&task->own_memory);
    if (task->refused && failure)
        *failure = task->failure;
    return !task->refused;
}

json_t *smdp_conclude_with(struct smdp_task *task, json_t *json, struct smdp_failure *failure)
{
    const bool held = smdp_conclude(task, failure);
    if (!held)
        json_decref(json);
    return held ? json : NULL;
}

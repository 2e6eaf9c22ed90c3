/* The life of an order (SGP.22 3.1.1, 3.1.6). */
#include <inttypes.h>
#include <openssl/sha.h>

#include "smdp/task.h"

const struct text_name smdp_order_state_names[] = {
    {SMDP_AVAILABLE, "available"},   {SMDP_RELEASED, "released"},
    {SMDP_DOWNLOADED, "downloaded"}, {SMDP_INSTALLED, "installed"},
    {SMDP_ERROR, "error"},           {SMDP_CANCELLED, "cancelled"},
    {SMDP_EXPIRED, "expired"},       {0, NULL},
};

struct smdp_order_record *smdp_find_order(struct smdp_task *task, int64_t id)
{
    return smdp_find(task, &smdp_orders, "WHERE id = ?1", STORE_VALUES(STORE_INT(id)));
}

struct smdp_order_record *smdp_require_order(struct smdp_task *task, uint64_t id)
{
    struct smdp_order_record *order = smdp_find_order(task, (int64_t)id);
    if (!order)
        smdp_refuse(task, SMDP_NOT_FOUND, "there is no order %" PRIu64, id);
    return order;
}

const char *smdp_state_name(const struct smdp_order_record *order)
{
    const char *name = text_name_of(smdp_order_state_names, order->state);
    return name ? name : "unknown";
}

bool smdp_order_is_open(const struct smdp_order_record *order)
{
    return order->state <= SMDP_DOWNLOADED;
}

void smdp_finish_order(struct smdp_task *task, struct smdp_order_record *order, enum smdp_order_state state,
                       const char *reason)
{
    order->state = state;
    order->reason = reason;
    order->finished_at = task->now;
    order->euicc_otpk = order->secrets = BYTES_NONE;
    smdp_save(task, &smdp_orders, order);
    task->subject = order->eid;
    if (state == SMDP_INSTALLED)
        SMDP_STATE(task, "order-installed", "order %" PRId64 ": ICCID %s on EID %s", order->id,
                   iccid_text(order->iccid).text, eid_text(order->eid).text);
    else if (state == SMDP_ERROR)
        SMDP_STATE(task, "order-failed", "order %" PRId64 ": %s", order->id, reason);
    else if (state == SMDP_CANCELLED)
        SMDP_STATE(task, "order-cancelled", "order %" PRId64, order->id);
    else
        SMDP_STATE(task, "order-expired", "order %" PRId64, order->id);
    smdp_remove_events_of(task, order);
}

void smdp_postpone_order(struct smdp_task *task, struct smdp_order_record *order, const char *reason)
{
    order->reason = reason;
    smdp_save(task, &smdp_orders, order);
    task->subject = order->eid;
    SMDP_STATE(task, "order-postponed", "order %" PRId64 ": %s", order->id, reason);
}

const char *smdp_order_code(struct smdp_task *task, const struct smdp_order_record *order,
                            struct error *error)
{
    const struct activation_code code = {.address = task->smdp->config.dp.address,
                                         .matching_id = order->matching_id,
                                         .confirmation_required = order->code_hash.data != NULL};
    return activation_code_format(task->arena, &code, error);
}

static bool is_taken(struct smdp_task *task, const char *matching_id)
{
    return smdp_find(task, &smdp_orders,
                     "INDEXED BY orders_by_matching_id WHERE matching_id = ?1 AND " SMDP_SQL_OPEN,
                     STORE_VALUES(STORE_TEXT(matching_id))) != NULL;
}

/* 100 bits, without the characters that people confuse. */
static const char *new_matching_id(struct smdp_task *task)
{
    static const char alphabet[] = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
    char *id = arena_printf(task->arena, "XXXXX-XXXXX-XXXXX-XXXXX");
    do {
        for (char *c = id; *c; c++)
            if (*c != '-')
                *c = alphabet[rng_below(&task->smdp->config.rng, sizeof(alphabet) - 1)];
    } while (is_taken(task, id));
    return id;
}

static int64_t flag_if(struct der_bool given, bool otherwise, enum smdp_order_flag flag)
{
    return (given.present ? given.value : otherwise) ? flag : 0;
}

static struct smdp_order_record new_record(struct smdp_task *task, const struct smdp_order *order)
{
    struct smdp_order_record record = {
        .state = SMDP_AVAILABLE,
        .profile = order->profile ? order->profile : SMDP_BUILT_IN_PROFILE,
        .matching_id = order->matching_id ? order->matching_id : new_matching_id(task),
        .eid = order->eid,
        .flags =
            flag_if(order->personalise, true, SMDP_PERSONALISED) |
            flag_if(order->replace_session_keys, task->smdp->config.replace_session_keys, SMDP_REPLACE_KEYS) |
            flag_if(order->rebinding, true, SMDP_REBINDING) |
            flag_if(order->check_eligibility, true, SMDP_CHECK_ELIGIBILITY) |
            (order->smds ? SMDP_REGISTER_EVENT : 0) |
            (order->metadata.notification_configuration_info ? 0 : SMDP_OWN_RECEIVER),
        .max_attempts = order->max_attempts ? order->max_attempts : SMDP_DEFAULT_ATTEMPTS,
        .max_wrong_codes = order->max_confirmation_attempts ? order->max_confirmation_attempts
                                                            : SMDP_DEFAULT_CONFIRMATION_ATTEMPTS,
        .created_at = task->now,
        .expires_at = order->expires_in ? task->now + order->expires_in : 0,
        .seq_number = -1,
    };
    if (!record.matching_id[0])
        record.matching_id = NULL;
    if (order->confirmation_code) {
        const struct bytes code = bytes_of_text(order->confirmation_code);
        uint8_t *hash = arena_alloc(task->arena, SHA256_DIGEST_LENGTH, 1);
        record.code_hash =
            (struct bytes){mem_required(SHA256(code.data, code.len, hash)), SHA256_DIGEST_LENGTH};
    }
    return record;
}

static bool release(struct smdp_task *task, struct smdp_order_record *order)
{
    struct smdp_event_record event = {.eid = order->eid,
                                      .event_id = order->matching_id,
                                      .address = task->smdp->config.dp.address,
                                      .order_id = order->id};
    order->state = SMDP_RELEASED;
    smdp_save(task, &smdp_orders, order);
    return !(order->flags & SMDP_REGISTER_EVENT) || smdp_add_event(task, &event);
}

static bool place(struct smdp_task *task, const struct smdp_order *order, struct smdp_order_record *record)
{
    struct error error;
    if (!smdp_order_check(order, &error))
        return SMDP_REFUSE(task, SMDP_INVALID, "%s", error.text);
    if (order->smds && !task->smdp->config.ds.address)
        return SMDP_REFUSE(task, SMDP_CONFLICT, "this server has no SM-DS");
    if (order->matching_id && is_taken(task, order->matching_id))
        return SMDP_REFUSE(task, SMDP_CONFLICT, "an open order has that matching ID");
    *record = new_record(task, order);
    if (!smdp_order_code(task, record, &error))
        return SMDP_REFUSE(task, SMDP_INVALID, "%s", error.text);
    if (!smdp_assign_subscriber(task, order, record))
        return false;
    smdp_save(task, &smdp_orders, record);
    task->subject = record->eid;
    SMDP_STATE(task, "order-created", "order %" PRId64 ": profile %s as ICCID %s%s%s", record->id,
               record->profile, iccid_text(record->iccid).text, record->eid.data ? " for EID " : "",
               eid_text(record->eid).text);
    return (order->released.present && !order->released.value) || release(task, record);
}

uint64_t smdp_place_order(struct smdp *smdp, const struct smdp_order *order, struct smdp_failure *failure)
{
    struct smdp_task task;
    struct smdp_order_record record = {0};
    smdp_begin(&task, smdp, NULL);
    const bool placed = place(&task, order, &record);
    return smdp_conclude(&task, failure) && placed ? (uint64_t)record.id : 0;
}

static bool require_open(struct smdp_task *task, const struct smdp_order_record *order)
{
    return smdp_order_is_open(order) ||
           SMDP_REFUSE(task, SMDP_CONFLICT, "order %" PRId64 " is over: its state is %s", order->id,
                       smdp_state_name(order));
}

bool smdp_release_order(struct smdp *smdp, uint64_t id, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    struct smdp_order_record *order = smdp_require_order(&task, id);
    if (order && require_open(&task, order) && order->state == SMDP_AVAILABLE) {
        SMDP_STATE(&task, "order-released", "order %" PRId64, order->id);
        release(&task, order);
    }
    return smdp_conclude(&task, failure);
}

bool smdp_cancel_order(struct smdp *smdp, uint64_t id, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    struct smdp_order_record *order = smdp_require_order(&task, id);
    if (order && order->state != SMDP_CANCELLED && require_open(&task, order))
        smdp_finish_order(&task, order, SMDP_CANCELLED,
                          order->state == SMDP_DOWNLOADED
                              ? "the operator cancelled it; the package that went out may still be installed"
                              : "the operator cancelled it");
    return smdp_conclude(&task, failure);
}

const char *smdp_activation_code(struct smdp *smdp, struct arena *arena, uint64_t id,
                                 struct smdp_failure *failure)
{
    struct smdp_task task;
    struct error error;
    smdp_begin(&task, smdp, arena);
    const struct smdp_order_record *order = smdp_require_order(&task, id);
    const char *code = order ? smdp_order_code(&task, order, &error) : NULL;
    if (order && !code)
        smdp_refuse(&task, SMDP_CONFLICT, "%s", error.text);
    return smdp_conclude(&task, failure) ? code : NULL;
}

/* Operation records: their rows, and how they end. */
#include <inttypes.h>

#include "eim/download.h"

const struct text_name eim_operation_state_names[] = {
    {EIM_QUEUED, "queued"}, {EIM_DELIVERED, "delivered"}, {EIM_SUCCEEDED, "succeeded"},
    {EIM_FAILED, "failed"}, {EIM_CANCELLED, "cancelled"}, {0, NULL},
};

#define COLUMN(member) EIM_COLUMN(eim_operation, member)

static const struct eim_column columns[] = {
    EIM_COLUMN_AT(eim_operation, "id", row.id, false),
    COLUMN(eid),
    EIM_COLUMN_AT(eim_operation, "order_kind", order.kind, false),
    EIM_COLUMN_AT(eim_operation, "order_der", order.der, false),
    EIM_COLUMN_AT(eim_operation, "confirmation_code", order.confirmation_code, false),
    COLUMN(forced),
    COLUMN(own),
    COLUMN(queued_at),
    COLUMN(expires_at),
    COLUMN(state),
    COLUMN(sent),
    COLUMN(transaction_id),
    COLUMN(token),
    COLUMN(attempts),
    COLUMN(deliveries),
    COLUMN(altered),
    COLUMN(may_have_run),
    COLUMN(executed),
    COLUMN(query),
    COLUMN(query_id),
    COLUMN(query_deliveries),
    COLUMN(stored_results),
    COLUMN(token_tried),
    COLUMN(recounting),
    COLUMN(replays),
    COLUMN(held_until),
    COLUMN(session_id),
    COLUMN(times_out_at),
    COLUMN(ends_at),
    COLUMN(ended_by_relay),
    COLUMN(answer),
    COLUMN(reason),
    COLUMN(finished_at),
    COLUMN(unverified),
    COLUMN(untried_cis),
    COLUMN(survey_id),
    COLUMN(card_address),
};

static const struct eim_table table = {"operations", sizeof(struct eim_operation), columns,
                                       ARRAY_LEN(columns)};

static bool fits_its_order(const eim_request *request, enum eim_order_kind kind)
{
    return request && (kind == EIM_ORDER_PACKAGE        ? request->euicc_package_request != NULL
                       : kind == EIM_ORDER_DATA_REQUEST ? request->ipa_euicc_data_request != NULL
                                                        : request->profile_download_trigger_request != NULL);
}

/* SQLite has no checksums, so what the procedures rely on is checked here. */
static bool is_sound(const struct eim_operation *operation)
{
    return eid_is_well_formed(operation->eid) && operation->order.kind <= EIM_ORDER_DOWNLOAD_TRIGGER &&
           operation->state < EIM_STATE_COUNT && operation->query <= EIM_QUERY_DOWNLOAD_DATA &&
           (operation->sent.data ? fits_its_order(operation->request, operation->order.kind)
                                 : operation->state != EIM_DELIVERED) &&
           (!operation->recounting || eim_operation_package(operation));
}

struct eim_operation *eim_operation_read(struct eim_exchange *exchange, const struct store_row *row)
{
    struct eim_operation *operation = eim_row_read(exchange->arena, &table, row);
    if (operation->sent.data)
        operation->request =
            EIM_DECODE(sgp32_get_eim_package_response, exchange->arena, operation->sent, NULL);
    if (is_sound(operation))
        return operation;
    store_damaged(exchange->store, "operation %" PRId64, operation->row.id);
    return NULL;
}

struct search {
    struct eim_exchange *exchange;
    struct eim_operation *found;
};

static void read_found(void *context, const struct store_row *row)
{
    struct search *search = context;
    search->found = eim_operation_read(search->exchange, row);
}

struct eim_operation *eim_operation_select(struct eim_exchange *exchange, const char *sql,
                                           struct store_values values)
{
    struct search search = {exchange, NULL};
    store_read(exchange->store, sql, values, read_found, &search);
    return search.found;
}

struct eim_operation *eim_operation_by_id(struct eim_exchange *exchange, int64_t id)
{
    return eim_operation_select(exchange, "SELECT * FROM operations WHERE id = ?1",
                                STORE_VALUES(STORE_INT(id)));
}

static struct eim_operation *next_in_queue(struct eim_exchange *exchange, int64_t after)
{
    return eim_operation_select(exchange,
                                "SELECT * FROM operations INDEXED BY queues WHERE eid = ?1 AND state <= 1 "
                                "AND id > ?2 ORDER BY id LIMIT 1",
                                STORE_VALUES(STORE_BLOB(exchange->device->eid), STORE_INT(after)));
}

struct eim_operation *eim_operation_first(struct eim_exchange *exchange)
{
    struct eim_operation *first = next_in_queue(exchange, 0);
    struct eim_operation *survey =
        first && first->survey_id ? eim_operation_by_id(exchange, first->survey_id) : NULL;
    if (survey && !eim_operation_is_over(survey))
        return survey;
    if (!first || !eim_operation_awaits_certificates(first) || first->query_deliveries < EIM_MAX_DELIVERIES)
        return first;
    struct eim_operation *keyless = eim_operation_select(
        exchange,
        "SELECT * FROM operations INDEXED BY queues WHERE eid = ?1 AND state <= 1 "
        "AND order_kind = ?2 AND NOT own ORDER BY id LIMIT 1",
        STORE_VALUES(STORE_BLOB(exchange->device->eid), STORE_INT(EIM_ORDER_DATA_REQUEST)));
    return keyless ? keyless : first;
}

struct eim_operation *eim_operation_in_flight(struct eim_exchange *exchange)
{
    struct eim_operation *first = eim_operation_first(exchange);
    return first && first->state == EIM_DELIVERED ? first : NULL;
}

struct eim_operation *eim_operation_sent_as(struct eim_exchange *exchange, struct bytes transaction_id)
{
    struct eim_operation *in_flight = eim_operation_in_flight(exchange);
    if (!transaction_id.data || (in_flight && bytes_equal(in_flight->transaction_id, transaction_id)))
        return in_flight;
    return eim_operation_select(exchange,
                                "SELECT * FROM operations INDEXED BY requests"
                                " WHERE transaction_id = ?1 AND eid = ?2 ORDER BY id DESC LIMIT 1",
                                STORE_VALUES(STORE_BLOB(transaction_id), STORE_BLOB(exchange->device->eid)));
}

bool eim_operation_is_over(const struct eim_operation *operation)
{
    return operation->state != EIM_QUEUED && operation->state != EIM_DELIVERED;
}

bool eim_operation_awaits_answer(const struct eim_operation *operation)
{
    return operation->request && !operation->answer.data;
}

bool eim_operation_needs_key(const struct eim_operation *operation)
{
    return operation->order.kind != EIM_ORDER_DATA_REQUEST || operation->own;
}

bool eim_operation_awaits_certificates(const struct eim_operation *operation)
{
    return operation->query == EIM_QUERY_CERTIFICATES || operation->query == EIM_QUERY_NEXT_CERTIFICATES;
}

const struct sgp32_euicc_package_signed *eim_operation_package(const struct eim_operation *operation)
{
    if (!operation || !operation->request || !operation->request->euicc_package_request)
        return NULL;
    return operation->request->euicc_package_request->euicc_package_signed;
}

bool eim_operation_may_have_run(const struct eim_operation *operation)
{
    return operation->may_have_run || operation->deliveries > 1;
}

void eim_operation_save(struct eim_exchange *exchange, struct eim_operation *operation)
{
    const struct der_int timeout = operation->times_out_at;
    const struct der_int expiry = operation->expires_at;
    operation->ends_at =
        timeout.present && (!expiry.present || timeout.value < expiry.value) ? timeout : expiry;
    if (operation->ends_at.present && !eim_operation_is_over(operation) &&
        operation->ends_at.value < exchange->eim->next_expiry)
        exchange->eim->next_expiry = operation->ends_at.value;
    eim_row_save(exchange->store, exchange->arena, &table, &operation->row);
}

/* "#3 enable 8999900000000000022", then the detail if there is one. */
void eim_trace_operation(struct eim_exchange *exchange, const char *name,
                         const struct eim_operation *operation, const char *detail)
{
    if (!trace_wants(exchange->eim->trace, TRACE_STATE))
        return;
    struct buf order = {0};
    exchange->subject = operation->eid;
    eim_order_describe(&order, &operation->order);
    EIM_STATE(exchange, name, "#%" PRId64 " %s%s%s", operation->row.id, buf_text(&order), detail ? ": " : "",
              detail ? detail : "");
    buf_free(&order);
}

void eim_operation_doubt(struct eim_exchange *exchange, struct eim_operation *operation, const char *trouble)
{
    if (!operation || !operation->request || eim_operation_is_over(operation))
        return;
    operation->reason = trouble;
    operation->may_have_run = true;
    eim_operation_save(exchange, operation);
}

void eim_operation_end_query(struct eim_operation *operation)
{
    operation->query = EIM_NO_QUERY;
    operation->query_id = BYTES_NONE;
    operation->query_deliveries = 0;
}

void eim_operation_end(struct eim_exchange *exchange, struct eim_operation *operation,
                       enum eim_operation_state state, const char *reason, millis time)
{
    static const char *const events[] = {[EIM_SUCCEEDED] = "operation-succeeded",
                                         [EIM_FAILED] = "operation-failed",
                                         [EIM_CANCELLED] = "operation-cancelled"};
    operation->state = state;
    operation->reason = reason;
    operation->finished_at = time;
    operation->order.confirmation_code = NULL;
    operation->unverified = operation->untried_cis = BYTES_NONE;
    /* A bound package is neither kept nor handed out once its operation is over. */
    if (operation->times_out_at.present)
        store_write(
            exchange->store,
            "UPDATE sessions SET request = NULL, response = NULL WHERE operation_id = ?1 AND stage <> ?2",
            STORE_VALUES(STORE_INT(operation->row.id), STORE_INT(EIM_SESSION_CLOSED)));
    eim_operation_end_query(operation);
    eim_operation_save(exchange, operation);
    eim_trace_operation(exchange, events[state], operation, reason);
}

void eim_operation_finish(struct eim_exchange *exchange, struct eim_operation *operation, struct bytes answer,
                          const char *failure)
{
    operation->answer = answer;
    eim_operation_end(exchange, operation, failure ? EIM_FAILED : EIM_SUCCEEDED, failure,
                      exchange->eim->clock->now);
}

void eim_operation_refuse(struct eim_exchange *exchange, struct eim_operation *operation, struct bytes answer,
                          const char *reason)
{
    if (operation->order.kind != EIM_ORDER_DATA_REQUEST && eim_operation_may_have_run(operation))
        reason = arena_printf(exchange->arena, "%s; an earlier copy may have run", reason);
    operation->answer = answer;
    eim_operation_end(exchange, operation, operation->state == EIM_CANCELLED ? EIM_CANCELLED : EIM_FAILED,
                      reason, exchange->eim->clock->now);
}

static void fail_queue(struct eim_exchange *exchange, bool data_requests_too, const char *reason)
{
    for (struct eim_operation *operation = next_in_queue(exchange, 0); operation;
         operation = next_in_queue(exchange, operation->row.id))
        if (data_requests_too || eim_operation_needs_key(operation))
            eim_operation_finish(exchange, operation, BYTES_NONE,
                                 operation->state == EIM_DELIVERED
                                     ? arena_printf(exchange->arena, "%s; it may have run", reason)
                                     : reason);
}

void eim_operations_fail_without_key(struct eim_exchange *exchange, const char *cause)
{
    fail_queue(exchange, false,
               arena_printf(exchange->arena, "the card's certificates could not be validated: %s", cause));
}

void eim_operations_fail_unassociated(struct eim_exchange *exchange)
{
    fail_queue(exchange, true,
               arena_printf(exchange->arena, "the association has ended: %s", exchange->device->ended));
}

/* How operations enter a queue, and leave it unanswered: by cancelling and by expiry. */
#include <inttypes.h>

#include "eim/injection_private.h"

enum {
    EXPIRIES_PER_COMMIT = 1000
};

#define MAX_LIFETIME DAYS(36525)
#define EXPIRING "FROM operations INDEXED BY expiries WHERE state <= 1 AND ends_at IS NOT NULL"
#define MAY_STILL_RUN                                                                                        \
    "it had been delivered, so it may have run or may still run; a late result corrects this"

static int64_t enqueue(struct eim_exchange *exchange, struct eim_operation operation, const char *why)
{
    operation.eid = exchange->device->eid;
    operation.queued_at = exchange->eim->clock->now;
    eim_operation_save(exchange, &operation);
    eim_trace_operation(exchange, "operation-queued", &operation, why);
    return operation.row.id;
}

static bool admit(struct eim_exchange *exchange, const struct eim_order *order,
                  struct eim_queue_options options)
{
    struct error error;
    if (options.force ? !eim_order_decode(exchange->arena, order, &error) : !eim_order_check(order, &error))
        eim_refuse(exchange, EIM_INVALID, "%s", error.text);
    else if (options.expires_in < 0 || options.expires_in > MAX_LIFETIME)
        eim_refuse(exchange, EIM_INVALID, "an operation expires in the future, and within 100 years");
    else if (exchange->device->ended)
        eim_refuse(
            exchange, EIM_CONFLICT,
            "the association with EID %s has ended: %s; register the device again once the card has this eIM",
            eid_text(exchange->device->eid).text, exchange->device->ended);
    return !exchange->refused;
}

uint64_t eim_queue(struct eim *eim, struct bytes eid, const struct eim_order *order,
                   struct eim_queue_options options, struct eim_failure *failure)
{
    struct eim_exchange exchange;
    int64_t id = 0;
    eim_begin(&exchange, eim);
    if (eim_require_device(&exchange, eid) && admit(&exchange, order, options)) {
        const struct der_int expires_at = {eim->clock->now + options.expires_in, options.expires_in > 0};
        const struct eim_order sendable =
            options.force ? *order : eim_order_strip_prefix(exchange.arena, order);
        id = enqueue(
            &exchange,
            (struct eim_operation){.order = sendable, .forced = options.force, .expires_at = expires_at},
            NULL);
    }
    if (id)
        eim_injector_wake(eim, eid);
    return eim_conclude(&exchange, failure) ? (uint64_t)id : 0;
}

/* One that has been sent may have listed the profiles before the change, so it does not count. */
void eim_queue_refresh(struct eim_exchange *exchange)
{
    if (exchange->eim->ignore_state_changes || exchange->device->ended ||
        store_read_int(exchange->store,
                       "SELECT 1 FROM operations INDEXED BY queues"
                       " WHERE eid = ?1 AND state <= 1 AND +state = 0 AND own AND order_kind = ?2 LIMIT 1",
                       STORE_VALUES(STORE_BLOB(exchange->device->eid), STORE_INT(EIM_ORDER_PACKAGE)), 0))
        return;
    const struct sgp32_psmo list = {.list_profile_info =
                                        ARENA_NEW(exchange->arena, struct sgp22_profile_info_list_request)};
    const struct sgp32_euicc_package package = {
        .psmo_list = &(struct sgp32_euicc_package_psmo_list){.count = 1, .items = &list}};
    const struct eim_order order = {.kind = EIM_ORDER_PACKAGE,
                                    .der = DER_ENCODE(sgp32_euicc_package, exchange->arena, &package, NULL)};
    enqueue(exchange, (struct eim_operation){.order = order, .own = true},
            "the eIM's view of the card is stale");
}

struct eim_operation *eim_queue_survey(struct eim_exchange *exchange, struct eim_operation *download)
{
    const struct sgp32_psmo commands[] = {
        {.get_rat = ARENA_NEW(exchange->arena, struct sgp32_psmo_get_rat)},
        {.list_profile_info = ARENA_NEW(exchange->arena, struct sgp22_profile_info_list_request)},
    };
    const struct sgp32_euicc_package package = {.psmo_list = &(struct sgp32_euicc_package_psmo_list){
                                                    .count = ARRAY_LEN(commands), .items = commands}};
    const struct eim_order order = {.kind = EIM_ORDER_PACKAGE,
                                    .der = DER_ENCODE(sgp32_euicc_package, exchange->arena, &package, NULL)};
    download->survey_id =
        enqueue(exchange, (struct eim_operation){.order = order, .own = true},
                arena_printf(exchange->arena, "to verify the metadata of #%" PRId64, download->row.id));
    eim_operation_end_query(download);
    eim_operation_save(exchange, download);
    return eim_operation_by_id(exchange, download->survey_id);
}

void eim_queue_certificates(struct eim_exchange *exchange)
{
    if (exchange->device->ended ||
        store_read_int(exchange->store,
                       "SELECT 1 FROM operations INDEXED BY queues"
                       " WHERE eid = ?1 AND state <= 1 AND (own OR order_kind <> ?2) LIMIT 1",
                       STORE_VALUES(STORE_BLOB(exchange->device->eid), STORE_INT(EIM_ORDER_DATA_REQUEST)), 0))
        return;
    const struct sgp32_ipa_euicc_data_request request = {
        .tag_list = der_write_tag_list(&sgp32_ipa_euicc_data_type, exchange->arena,
                                       DER_MEMBER(sgp32_ipa_euicc_data, eum_certificate) |
                                           DER_MEMBER(sgp32_ipa_euicc_data, euicc_certificate))};
    const struct eim_order order = {
        .kind = EIM_ORDER_DATA_REQUEST,
        .der = DER_ENCODE(sgp32_ipa_euicc_data_request, exchange->arena, &request, NULL)};
    enqueue(exchange, (struct eim_operation){.order = order, .own = true},
            "what the card has signed cannot be verified without its key");
}

void eim_queue_event(struct eim_exchange *exchange, const struct eim_operation *discovery,
                     const struct sgp32_profile_download_trigger_request *trigger)
{
    struct eim_order order = discovery->order;
    order.der = DER_ENCODE(sgp32_profile_download_trigger_request, exchange->arena, trigger, NULL);
    if (!store_read_int(
            exchange->store,
            "SELECT 1 FROM operations INDEXED BY queues WHERE eid = ?1 AND state <= 1 AND order_der = ?2",
            STORE_VALUES(STORE_BLOB(discovery->eid), STORE_BLOB(order.der)), 0))
        enqueue(exchange,
                (struct eim_operation){.order = order, .own = true, .expires_at = discovery->expires_at},
                arena_printf(exchange->arena, "a further event that #%" PRId64 " found", discovery->row.id));
}

/* A refusal does not make a signed package void, so only one that never left is certain not to run. */
static const char *describe_end(struct arena *arena, const struct eim_operation *operation, const char *verb)
{
    if (!operation->request)
        return arena_printf(arena, "%s before it was delivered%s%s", verb, operation->reason ? "; " : "",
                            operation->reason ? operation->reason : "");
    if (!operation->reason)
        return arena_printf(arena, "%s, but " MAY_STILL_RUN, verb);
    return arena_printf(arena, "%s, but " MAY_STILL_RUN "; %s", verb, operation->reason);
}

bool eim_cancel(struct eim *eim, uint64_t id, struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    struct eim_operation *operation = eim_require_operation(&exchange, id);
    if (operation && !eim_operation_is_over(operation))
        eim_operation_end(&exchange, operation, EIM_CANCELLED,
                          describe_end(exchange.arena, operation, "cancelled"), eim->clock->now);
    else if (operation && operation->state != EIM_CANCELLED)
        eim_refuse(&exchange, EIM_CONFLICT, "operation %" PRIu64 " has %s already", id,
                   text_name_of(eim_operation_state_names, operation->state));
    if (operation)
        eim_injector_wake(eim, operation->eid);
    return eim_conclude(&exchange, failure);
}

bool eim_operation_expire(struct eim_exchange *exchange, struct eim_operation *operation)
{
    const struct der_int end = operation->ends_at;
    if (!end.present || end.value > exchange->eim->clock->now)
        return false;
    const bool expired = operation->expires_at.present && operation->expires_at.value == end.value;
    eim_operation_end(
        exchange, operation, EIM_FAILED,
        describe_end(exchange->arena, operation, expired ? "expired" : "the download timed out"), end.value);
    return true;
}

/* Returns when the next one is due. */
static millis expire_some(struct eim_exchange *exchange)
{
    for (size_t i = 0;; i++) {
        struct eim_operation *operation =
            eim_operation_select(exchange, "SELECT * " EXPIRING " ORDER BY ends_at LIMIT 1", STORE_NO_VALUES);
        if (!operation)
            return CLOCK_NEVER;
        if (i == EXPIRIES_PER_COMMIT || !eim_operation_expire(exchange, operation))
            return operation->ends_at.value;
    }
}

/* Every call starts with this, so nobody can see an operation outlive its time, and no timer is needed. */
void eim_expire_due(struct eim *eim)
{
    for (bool stored = true; stored && eim->next_expiry <= eim->clock->now;) {
        struct eim_exchange exchange;
        eim_exchange_init(&exchange, eim);
        const millis next = expire_some(&exchange);
        stored = eim_commit(&exchange, NULL);
        if (stored)
            eim->next_expiry = next;
        eim_end(&exchange);
    }
}

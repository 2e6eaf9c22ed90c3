/* ESipa requests that wait for a server: at most one for each operation. They are only in memory. After a
 * restart the IPA repeats its request, and the server is called again. */
#include <stdlib.h>

#include "eim/download.h"

struct waiting {
    struct eim *eim;
    enum eim_function id;
    const struct eim_relayed *function;
    int64_t operation_id;
    int64_t session_id;
    struct bytes eid;
    struct bytes request;
    void *started;
    struct eim_waiter *waiters;
};

static struct bytes key_of(const int64_t *operation_id)
{
    return (struct bytes){(const uint8_t *)operation_id, sizeof(*operation_id)};
}

bool eim_waits_for_server(const struct eim *eim, int64_t operation_id)
{
    return map_get(&eim->waiting, key_of(&operation_id)) != NULL;
}

void eim_stop_waiting(struct eim_waiter *waiter)
{
    if (!waiter->link)
        return;
    *waiter->link = waiter->next;
    if (waiter->next)
        waiter->next->link = waiter->link;
    waiter->link = NULL;
}

static void join(struct waiting *waiting, struct eim_waiter *waiter)
{
    waiter->next = waiting->waiters;
    waiter->link = &waiting->waiters;
    if (waiter->next)
        waiter->next->link = &waiter->next;
    waiting->waiters = waiter;
}

void eim_tell_server_status(struct eim_waiter *waiter, const struct es9_status *status)
{
    if (!waiter || !waiter->arena || !status->subject || !status->reason)
        return;
    struct arena *arena = waiter->arena;
    waiter->server_status = (struct es9_status){
        ES9_OTHER_FAILURE, arena_text(arena, bytes_of_text(status->subject)),
        arena_text(arena, bytes_of_text(status->reason)), arena_text(arena, bytes_of_text(status->message))};
}

/* Frees it. `response` is absent if the store failed. */
static void end(struct waiting *waiting, struct bytes response, const struct error *error)
{
    struct arena arena = {0};
    response = hook_response(&waiting->eim->hook, PARTY_EIM, TRACE_ESIPA, &arena, waiting->request, response);
    while (waiting->waiters) {
        struct eim_waiter *waiter = waiting->waiters;
        eim_stop_waiting(waiter);
        if (response.data)
            eim_trace_esipa(waiting->eim, waiting->eid, PARTY_EIM, waiting->id, response,
                            waiting->function->response);
        waiter->finished(waiter->context, response.data ? EIM_ANSWERED : EIM_NOT_STORED, response, error);
    }
    arena_free(&arena);
    bytes_free(&waiting->eid);
    bytes_free(&waiting->request);
    free(waiting);
}

static void give_up(void *value)
{
    struct waiting *waiting = value;
    struct arena arena = {0};
    const struct eim_relayed *function = waiting->function;
    waiting->eim->servers.abandon(waiting->started);
    end(waiting, der_encode(function->response, &arena, function->error(&arena, EIM_UNDEFINED_ERROR), NULL),
        NULL);
    arena_free(&arena);
}

static void answered(void *context, const struct eim_server_answer *answer)
{
    struct waiting *waiting = context;
    struct eim_exchange exchange;
    map_remove(&waiting->eim->waiting, key_of(&waiting->operation_id));
    eim_begin(&exchange, waiting->eim);
    exchange.request = waiting->request;
    struct eim_step step = {.exchange = &exchange,
                            .function = waiting->function,
                            .operation = eim_operation_by_id(&exchange, waiting->operation_id),
                            .session = eim_session_by_id(&exchange, waiting->session_id)};
    exchange.device = step.session ? eim_device_find(&exchange, step.session->eid) : NULL;
    const void *response = step.operation && exchange.device
                               ? eim_step_finish(&step, answer)
                               : eim_step_reject(&step, EIM_UNDEFINED_ERROR, "the device has been removed");
    struct error error;
    const struct bytes encoded = der_encode(step.function->response, exchange.arena, response, &error);
    for (struct eim_waiter *waiter = waiting->waiters; waiter; waiter = waiter->next)
        eim_tell_server_status(waiter, &exchange.server_status);
    end(waiting, eim_commit(&exchange, &error) ? encoded : BYTES_NONE, &error);
    eim_end(&exchange);
}

void eim_wait_for_server(struct eim_exchange *exchange, enum eim_function function, struct eim_waiter *waiter)
{
    struct eim *eim = exchange->eim;
    const struct eim_outgoing *outgoing = exchange->outgoing;
    struct waiting *waiting = map_get(&eim->waiting, key_of(&outgoing->operation_id));
    if (!waiting || waiting->session_id != outgoing->session_id ||
        !bytes_equal(waiting->request, exchange->request)) {
        if (waiting)
            give_up(waiting);
        waiting = mem_alloc(1, sizeof(*waiting));
        *waiting = (struct waiting){.eim = eim,
                                    .id = function,
                                    .function = outgoing->function,
                                    .operation_id = outgoing->operation_id,
                                    .session_id = outgoing->session_id,
                                    .eid = bytes_clone(eim_exchange_eid(exchange)),
                                    .request = bytes_clone(exchange->request)};
        struct eim_server_call call = outgoing->call;
        call.eid = waiting->eid;
        call.answered = answered;
        call.context = waiting;
        waiting->started = eim->servers.start(eim->servers.context, &call);
        map_put(&eim->waiting, key_of(&outgoing->operation_id), waiting);
    }
    if (waiter)
        join(waiting, waiter);
}

void eim_waiting_close(struct eim *eim)
{
    eim->hook = (struct hook){0};
    map_free(&eim->waiting, give_up);
}

/* Operation records and each device's queue of them. */
#include <inttypes.h>
#include <stdlib.h>

#include "eim/messages.h"
#include "eim/records.h"

const struct text_name eim_operation_state_names[] = {
    {EIM_QUEUED, "queued"}, {EIM_DELIVERED, "delivered"}, {EIM_SUCCEEDED, "succeeded"},
    {EIM_FAILED, "failed"}, {EIM_CANCELLED, "cancelled"}, {0, NULL},
};

/* "#3 enable 8999900000000000022", then the detail if there is one. */
static void trace_operation(const struct eim *eim, const struct eim_operation *operation, const char *name,
                            const char *detail)
{
    if (!trace_wants(eim->trace, TRACE_STATE))
        return;
    struct buf order = {0};
    eim_order_describe(&order, &operation->order);
    trace_state(eim->trace, PARTY_EIM, name, "#%" PRIu64 " %s%s%s", operation->id, buf_text(&order),
                detail ? ": " : "", detail ? detail : "");
    buf_free(&order);
}

static bool admit(const struct eim_order *order, bool force, struct error *error)
{
    if (!force)
        return eim_order_check(order, error);
    struct arena arena = {0};
    const bool readable = eim_order_decode(&arena, order, error) != NULL;
    arena_free(&arena);
    return readable;
}

uint64_t eim_queue(struct eim *eim, struct bytes eid, const struct eim_order *order,
                   struct eim_queue_options options, struct eim_failure *failure)
{
    struct eim_device *device = map_get(&eim->devices, eid);
    struct error *error = failure ? &failure->error : NULL;
    if (failure)
        failure->kind = device ? EIM_INVALID : EIM_NOT_FOUND;
    if (!device) {
        error_format(error, "EID %s is not registered", eid_text(eid).text);
        return 0;
    }
    if (!admit(order, options.force, error))
        return 0;
    if (eim->operation_count == eim->operation_capacity) {
        eim->operation_capacity = 2 * eim->operation_capacity + 16;
        eim->operations = mem_resize(eim->operations, eim->operation_capacity, sizeof(void *));
    }
    struct eim_operation *operation = mem_alloc(1, sizeof(*operation));
    eim->operations[eim->operation_count++] = operation;
    *operation = (struct eim_operation){
        .id = eim->operation_count,
        .device = device,
        .order = {order->kind, bytes_clone(order->der)},
        .state = EIM_QUEUED,
        .queued_at = eim->clock->now,
    };
    *(device->first ? &device->last->next : &device->first) = operation;
    device->last = operation;
    trace_operation(eim, operation, "operation-queued", NULL);
    return operation->id;
}

void eim_operation_free(struct eim_operation *operation)
{
    bytes_free(&operation->order.der);
    bytes_free(&operation->sent);
    bytes_free(&operation->answer);
    free(operation->reason);
    free(operation);
}

struct eim_operation *eim_operation_in_flight(const struct eim_device *device)
{
    return device->first && device->first->state == EIM_DELIVERED ? device->first : NULL;
}

bool eim_operation_needs_key(const struct eim_operation *operation)
{
    return operation->order.kind != EIM_ORDER_DATA_REQUEST;
}

void eim_operation_deliver(const struct eim *eim, struct eim_operation *operation, struct bytes response)
{
    operation->state = EIM_DELIVERED;
    operation->sent = bytes_clone(response);
    operation->deliveries = 1;
    eim_device_end_query(operation->device);
    trace_operation(eim, operation, "operation-delivered", NULL);
}

void eim_operation_deliver_again(const struct eim *eim, struct eim_operation *operation)
{
    operation->deliveries++;
    eim_device_end_query(operation->device);
    trace_operation(eim, operation, "operation-resent", "no answer yet, so the same bytes again");
}

void eim_operation_note_trouble(struct eim_operation *operation, const char *trouble)
{
    char *copy = trouble ? mem_strdup(trouble) : NULL;
    free(operation->reason);
    operation->reason = copy;
}

void eim_operation_note_stored_results(struct eim_operation *operation, bool result_missing)
{
    operation->result_missing = result_missing;
}

void eim_operation_note_executed(struct eim_operation *operation)
{
    operation->executed = true;
}

bool eim_operation_is_over(const struct eim_operation *operation)
{
    return operation->state != EIM_QUEUED && operation->state != EIM_DELIVERED;
}

/* One that ends in the middle of the queue stays linked until it reaches the front. */
static void advance_queue(struct eim_device *device)
{
    while (device->first && eim_operation_is_over(device->first)) {
        device->first = device->first->next;
        eim_device_end_query(device);
    }
}

void eim_operation_finish(const struct eim *eim, struct eim_operation *operation, struct bytes answer,
                          const char *failure)
{
    if (operation->state == EIM_DELIVERED && operation->order.kind == EIM_ORDER_PACKAGE)
        operation->device->last_package = operation;
    operation->state = failure ? EIM_FAILED : EIM_SUCCEEDED;
    operation->finished_at = eim->clock->now;
    bytes_assign(&operation->answer, answer);
    eim_operation_note_trouble(operation, failure);
    advance_queue(operation->device);
    trace_operation(eim, operation, failure ? "operation-failed" : "operation-succeeded", operation->reason);
}

void eim_operations_fail_without_key(const struct eim *eim, struct eim_device *device, const char *cause)
{
    struct buf reason = {0};
    buf_printf(&reason, "the card's certificates could not be validated: %s", cause);
    trace_state(eim->trace, PARTY_EIM, "certificates-refused", "%s", cause);
    for (struct eim_operation *operation = device->first; operation; operation = operation->next)
        if (!eim_operation_is_over(operation) && eim_operation_needs_key(operation))
            eim_operation_finish(eim, operation, BYTES_NONE, buf_text(&reason));
    buf_free(&reason);
}

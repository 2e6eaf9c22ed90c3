#include "lab/fault/habits.h"

#include <string.h>

void habits_adjust(void *context, struct hook_value *value)
{
    struct faults *faults = context;
    for (struct fault_setting *setting = faults->settings; setting; setting = setting->next) {
        const struct fault_habit *habit = setting->kind->habit;
        if (!habit || habit->rewrite || habit->by != value->by || habit->matter != value->matter)
            continue;
        struct hook_value wrong = *value;
        if (habit->adjust)
            habit->adjust(faults, setting, &wrong);
        else
            wrong.number = habit->number;
        if ((wrong.number != value->number || !bytes_equal(wrong.bytes, value->bytes)) &&
            faults_offer(faults, setting))
            *value = wrong;
    }
}

bool habit_is_request(const struct habit_message *passing, const char *function)
{
    return !passing->call->response.data && strcmp(passing->function->name, function) == 0;
}

bool habit_is_response(const struct habit_message *passing, const char *function)
{
    return passing->call->response.data && strcmp(passing->function->name, function) == 0;
}

bool habit_sends(const struct habit_message *passing)
{
    const struct hook_call *call = passing->call;
    const bool injected = strcmp(passing->function->name, "TransferEimPackage") == 0;
    const bool calls =
        call->by == PARTY_IPA ? !injected : call->by == PARTY_EIM && (injected || call->layer == TRACE_ES9);
    return calls == !call->response.data;
}

struct tree *habit_next(const struct habit_message *passing, const char *name, const struct tree *after)
{
    struct tree *node = tree_walk(passing->message, after ? after : passing->message);
    while (node && !(node->field && node->field->name && strcmp(node->field->name, name) == 0))
        node = tree_walk(passing->message, node);
    return node;
}

void habit_retag(const struct habit_message *passing, struct tree *node, uint32_t tag)
{
    node->tag = tag;
    tree_set_content(passing->arena, node, tree_content(passing->arena, node));
}

struct bytes habit_swap_digits(struct arena *arena, struct bytes iccid)
{
    uint8_t *swapped = ARENA_ARRAY(arena, uint8_t, iccid.len);
    for (size_t i = 0; i < iccid.len; i++)
        swapped[i] = (uint8_t)(iccid.data[i] << 4 | iccid.data[i] >> 4);
    return (struct bytes){swapped, iccid.len};
}

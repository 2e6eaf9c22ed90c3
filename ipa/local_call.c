/* ES10 requests of the device's application, and what the IPA has to know of their effects. */
#include <stdlib.h>

#include "ipa/agent.h"
#include "ipa/rollback.h"

enum effect {
    NO_EFFECT,
    CHANGES_STATE,
    MAY_SWITCH_PROFILE,
};

static enum effect ordered_switch(struct ipa *ipa, const struct der_type *type, const void *response,
                                  int64_t cause)
{
    /* All these functions have 0 for ok, and all take a rollback's grant away. */
    if (ipa_result_code(type, response) != 0)
        return NO_EFFECT;
    ipa_rollback_disarm(&ipa->memory);
    ipa_note_cause(&ipa->memory, cause);
    return MAY_SWITCH_PROFILE;
}

static enum effect after_emergency(struct ipa *ipa, const struct der_type *type, const void *response)
{
    return ordered_switch(ipa, type, response, SGP32_STATE_CHANGE_CAUSE_EMERGENCY_PROFILE);
}

/* An application that falls back or returns has taken that matter over. */
static enum effect after_fallback(struct ipa *ipa, const struct der_type *type, const void *response)
{
    const enum effect effect = ordered_switch(ipa, type, response, SGP32_STATE_CHANGE_CAUSE_FALLBACK);
    if (effect != NO_EFFECT)
        ipa->memory.fallback.state = IPA_FALLBACK_NONE;
    return effect;
}

static enum effect after_immediate_enable(struct ipa *ipa, const struct der_type *type, const void *response)
{
    return ordered_switch(ipa, type, response, SGP32_STATE_CHANGE_CAUSE_IMMEDIATE_ENABLE_PROFILE);
}

/* resetResult speaks of profiles only: with nothingToDelete the other options have still worked. */
static enum effect after_memory_reset(struct ipa *ipa, const struct der_type *type, const void *response)
{
    const int64_t code = ipa_result_code(type, response);
    if (code != SGP32_RESET_RESULT_OK && code != SGP32_RESET_RESULT_NOTHING_TO_DELETE)
        return NO_EFFECT;
    ipa_note_cause(&ipa->memory, SGP32_STATE_CHANGE_CAUSE_RESET);
    return code == SGP32_RESET_RESULT_OK ? MAY_SWITCH_PROFILE : CHANGES_STATE;
}

static enum effect after_rollback(struct ipa *ipa, const struct der_type *type, const void *response)
{
    if (ipa_result_code(type, response) != SGP32_CMD_RESULT_OK)
        return NO_EFFECT;
    ipa_rollback_ordered(&ipa->memory, response);
    return MAY_SWITCH_PROFILE;
}

static enum effect after_package(struct ipa *ipa, const struct der_type *type, const void *response)
{
    (void)type;
    const struct sgp32_euicc_package_result_data_signed *data = ipa_signed_part(response);
    const struct ipa_effects effects = ipa_effects_of(response);
    if (!data)
        return NO_EFFECT;
    ipa_rollback_disarm(&ipa->memory);
    if (effects.changed)
        ipa_note_other_eim(&ipa->memory, data->eim_id);
    return effects.switched ? MAY_SWITCH_PROFILE : CHANGES_STATE;
}

static enum effect after_first_eim(struct ipa *ipa, const struct der_type *type, const void *response)
{
    (void)ipa;
    (void)type;
    const struct sgp32_add_initial_eim_response *answer = response;
    return answer->add_initial_eim_ok ? CHANGES_STATE : NO_EFFECT;
}

/* SGP.32 3.8: the card's IPAe takes over, and closes ES10 to the device. */
static enum effect after_activation(struct ipa *ipa, const struct der_type *type, const void *response)
{
    if (ipa->config.kind != IPA_IN_DEVICE ||
        ipa_result_code(type, response) != SGP32_IPAE_ACTIVATION_RESULT_OK)
        return NO_EFFECT;
    trace_state(ipa->config.trace, PARTY_IPA, "ipa-yielded",
                "the card's IPAe is active until the next reset");
    ipa->yielded = true;
    ipa->mode = IPA_PASSIVE;
    return CHANGES_STATE;
}

static const struct {
    const struct der_type *response;
    enum effect (*after)(struct ipa *ipa, const struct der_type *type, const void *response);
} functions[] = {
    {&sgp32_enable_emergency_profile_response_type, after_emergency},
    {&sgp32_disable_emergency_profile_response_type, after_emergency},
    {&sgp32_execute_fallback_mechanism_response_type, after_fallback},
    {&sgp32_return_from_fallback_response_type, after_fallback},
    {&sgp32_immediate_enable_response_type, after_immediate_enable},
    {&sgp32_euicc_memory_reset_response_type, after_memory_reset},
    {&sgp32_profile_rollback_response_type, after_rollback},
    {&sgp32_euicc_package_result_type, after_package},
    {&sgp32_add_initial_eim_response_type, after_first_eim},
    {&sgp32_ipae_activation_response_type, after_activation},
};

static enum effect study(struct ipa *ipa, struct bytes response)
{
    struct arena arena = {0};
    enum effect effect = NO_EFFECT;
    for (size_t i = 0; i < ARRAY_LEN(functions); i++) {
        struct der_report report = {.keep_damaged_items = true};
        const void *value = der_decode(functions[i].response, &arena, response, &report);
        if (value)
            effect = functions[i].after(ipa, functions[i].response, value);
    }
    arena_free(&arena);
    return effect;
}

static void run(struct ipa *ipa, const struct ipa_local_call *call, millis now)
{
    struct buf response = {0};
    const uint16_t sw = ipa_card_call(&ipa->card, call->request, &response);
    if (!sw && ipa_card_fault(&ipa->card))
        trace_state(ipa->config.trace, PARTY_IPA, "card-failed", "%s", ipa_card_fault(&ipa->card));
    const enum effect effect = sw == SW_OK ? study(ipa, buf_bytes(&response)) : NO_EFFECT;
    if (effect != NO_EFFECT && ipa->cycle)
        ipa_cycle_abort(ipa->cycle, "a local call has changed the card");
    if (effect == MAY_SWITCH_PROFILE)
        ipa_expect_restart(ipa, now);
    else if (effect == CHANGES_STATE)
        ipa->wake_up = "after a local call";
    ipa_memory_commit(&ipa->memory);
    call->done(call->context, sw, buf_bytes(&response));
    buf_free(&response);
}

static struct ipa_local_call *take(struct ipa *ipa)
{
    struct ipa_local_call *call = ipa->local_calls;
    ipa->local_calls = call->next;
    return call;
}

static void free_call(struct ipa_local_call *call)
{
    bytes_free(&call->request);
    free(call);
}

void ipa_run_local_calls(struct ipa *ipa, millis now)
{
    /* A passive IPA's terminal may be unable to REFRESH, so the restart may never come. */
    while (ipa->local_calls && (ipa->mode == IPA_PASSIVE || !ipa_awaits_restart(ipa))) {
        struct ipa_local_call *call = take(ipa);
        run(ipa, call, now);
        free_call(call);
    }
}

void ipa_drop_local_calls(struct ipa *ipa)
{
    while (ipa->local_calls)
        free_call(take(ipa));
}

bool ipa_local_call(struct ipa *ipa, struct bytes request, ipa_local_done *done, void *context,
                    struct error *error)
{
    if (!request.len || request.len > IPA_REQUEST_LIMIT)
        return error_set(error, "an ES10 request has 1 to %d bytes, not %zu", IPA_REQUEST_LIMIT, request.len);
    struct ipa_local_call **link = &ipa->local_calls;
    size_t waiting = 0;
    for (; *link; link = &(*link)->next)
        waiting++;
    if (waiting >= IPA_LOCAL_CALLS)
        return error_set(error, "%d local calls are waiting for the card already", IPA_LOCAL_CALLS);
    *link = mem_alloc(1, sizeof(**link));
    **link = (struct ipa_local_call){.request = bytes_clone(request), .done = done, .context = context};
    if (ipa->wake)
        ipa->wake(ipa);
    return true;
}

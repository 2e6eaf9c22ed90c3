#include "ipa/fallback.h"

/* The two functions share their codes for ok and catBusy. */
static enum ipa_order judge(const struct ipa_card *card, const struct trace *trace,
                            const struct der_type *type, const void *response, struct error *error)
{
    const int64_t code =
        response ? ipa_result_code(type, response) : SGP32_RETURN_FROM_FALLBACK_RESULT_UNDEFINED_ERROR;
    if (code == SGP32_RETURN_FROM_FALLBACK_RESULT_OK)
        return IPA_ORDER_SWITCHING;
    if (response)
        ipa_describe_refusal(type, response, error);
    trace_state(trace, PARTY_IPA, "fallback-failed", "%s", error->text);
    return code == SGP32_RETURN_FROM_FALLBACK_RESULT_CAT_BUSY || ipa_card_fault(card) ? IPA_ORDER_LATER
                                                                                      : IPA_ORDER_DROPPED;
}

static enum ipa_order order_fallback(const struct ipa_card *card, const struct trace *trace,
                                     struct arena *arena)
{
    struct ipa_profiles profiles;
    struct error error;
    if (!ipa_read_profiles(card, arena, &profiles, &error))
        return ipa_card_fault(card) ? IPA_ORDER_LATER : IPA_ORDER_DROPPED;
    if (!profiles.has_fallback || profiles.fallback_enabled || profiles.emergency_enabled ||
        !profiles.enabled.data)
        return IPA_ORDER_DROPPED;
    const struct sgp32_execute_fallback_mechanism_request request = {.refresh_flag = true};
    const void *response = IPA_ES10(card, arena, sgp32_execute_fallback_mechanism_request, &request,
                                    sgp32_execute_fallback_mechanism_response, &error);
    const enum ipa_order outcome =
        judge(card, trace, &sgp32_execute_fallback_mechanism_response_type, response, &error);
    if (outcome == IPA_ORDER_SWITCHING)
        trace_state(trace, PARTY_IPA, "fallback-ordered", "%s has been without service for too long",
                    iccid_text(profiles.enabled).text);
    return outcome;
}

enum ipa_order ipa_fall_back(struct ipa_memory *memory, const struct ipa_card *card,
                             const struct trace *trace, millis return_due)
{
    struct arena arena = {0};
    const enum ipa_order outcome = order_fallback(card, trace, &arena);
    arena_free(&arena);
    if (outcome == IPA_ORDER_SWITCHING) {
        memory->fallback.state = IPA_FALLBACK_ACTIVE;
        memory->fallback.return_due = return_due;
        ipa_note_cause(memory, SGP32_STATE_CHANGE_CAUSE_FALLBACK);
    }
    return outcome;
}

static enum ipa_order order_return(const struct ipa_card *card, const struct trace *trace,
                                   struct arena *arena)
{
    struct ipa_profiles profiles;
    struct error error;
    if (!ipa_read_profiles(card, arena, &profiles, &error) || profiles.emergency_enabled)
        return IPA_ORDER_LATER;
    if (!profiles.fallback_enabled)
        return IPA_ORDER_DROPPED;
    const struct sgp32_return_from_fallback_request request = {.refresh_flag = true};
    const void *response = IPA_ES10(card, arena, sgp32_return_from_fallback_request, &request,
                                    sgp32_return_from_fallback_response, &error);
    return judge(card, trace, &sgp32_return_from_fallback_response_type, response, &error);
}

enum ipa_order ipa_return_from_fallback(struct ipa_memory *memory, const struct ipa_card *card,
                                        const struct trace *trace, millis now)
{
    struct arena arena = {0};
    const enum ipa_order outcome = order_return(card, trace, &arena);
    arena_free(&arena);
    struct ipa_fallback *fallback = &memory->fallback;
    const bool early = now < fallback->return_due;
    if (outcome == IPA_ORDER_LATER)
        fallback->outage = (struct ipa_stopwatch){0};
    if (outcome != IPA_ORDER_LATER || !early)
        fallback->return_due = now + IPA_RETURN_RECHECK;
    if (outcome == IPA_ORDER_DROPPED)
        fallback->state = IPA_FALLBACK_NONE;
    if (outcome == IPA_ORDER_SWITCHING) {
        trace_state(trace, PARTY_IPA, "return-ordered", "%s",
                    early ? "the fallback profile has been without service for too long"
                          : "the time on the fallback profile is up");
        if (fallback->state == IPA_FALLBACK_ACTIVE && fallback->outage.running &&
            fallback->vain_rounds < IPA_VAIN_ROUNDS)
            fallback->vain_rounds++;
        fallback->state = IPA_FALLBACK_RETURNING;
        ipa_note_cause(memory, SGP32_STATE_CHANGE_CAUSE_FALLBACK);
    }
    return outcome;
}

#include "ipa/rollback.h"

static void forget(struct ipa_rollback *rollback)
{
    bytes_free(&rollback->eim_id);
    bytes_free(&rollback->iccid);
    bytes_free(&rollback->result);
    *rollback = (struct ipa_rollback){0};
}

void ipa_rollback_arm(struct ipa_memory *memory, const struct sgp32_euicc_package_signed *package)
{
    const struct sgp32_euicc_package_psmo_list *list = package->euicc_package->psmo_list;
    for (size_t i = 0; list && i < list->count; i++) {
        const struct sgp32_psmo_enable *enable = list->items[i].enable;
        if (!enable)
            continue;
        if (enable->rollback_flag) {
            forget(&memory->rollback);
            memory->rollback = (struct ipa_rollback){.state = IPA_ROLLBACK_ARMED,
                                                     .eim_id = bytes_clone(package->eim_id),
                                                     .counter = package->counter_value,
                                                     .iccid = bytes_clone(enable->iccid)};
        }
        /* Only the first enable of a package can succeed. */
        return;
    }
}

void ipa_rollback_disarm(struct ipa_memory *memory)
{
    if (memory->rollback.state == IPA_ROLLBACK_ARMED)
        forget(&memory->rollback);
}

bool ipa_rollback_is_for(const struct ipa_memory *memory, struct bytes eim_id)
{
    return memory->rollback.state != IPA_ROLLBACK_NONE && bytes_equal(memory->rollback.eim_id, eim_id);
}

static bool answers_the_package(const struct ipa_memory *memory,
                                const struct sgp32_euicc_package_result_data_signed *result)
{
    return result && ipa_rollback_is_for(memory, result->eim_id) &&
           result->counter_value == memory->rollback.counter;
}

void ipa_rollback_delivered(struct ipa_memory *memory,
                            const struct sgp32_euicc_package_result_data_signed *result)
{
    if (!answers_the_package(memory, result))
        return;
    if (memory->rollback.state == IPA_ROLLBACK_ARMED)
        memory->fallback.state = IPA_FALLBACK_NONE;
    forget(&memory->rollback);
}

static bool reports_rollback(const struct sgp32_euicc_package_result_data_signed *result)
{
    for (size_t i = 0; i < result->euicc_result->count; i++)
        if (result->euicc_result->items[i].rollback_result.present)
            return true;
    return false;
}

/* The stored result of the enable, or NULL. */
static const struct ipa_item *find_first_result(const struct ipa_memory *memory,
                                                const struct ipa_outbox *outbox)
{
    for (const struct ipa_item *item = outbox->items; item; item = item->next) {
        const struct sgp32_euicc_package_result_data_signed *data = ipa_signed_part(item->result);
        if (answers_the_package(memory, data) && ipa_effects_of(item->result).enabled &&
            !reports_rollback(data))
            return item;
    }
    return NULL;
}

/* A terminal that refuses the REFRESH cancels the rollback. */
static bool was_cancelled(const struct ipa_rollback *rollback, const struct ipa_outbox *outbox)
{
    struct ipa_profiles profiles;
    return rollback->iccid.data && ipa_read_profiles(outbox->card, outbox->arena, &profiles, NULL) &&
           bytes_equal(profiles.enabled, rollback->iccid);
}

void ipa_rollback_review(struct ipa_memory *memory, struct ipa_outbox *outbox, bool results_known)
{
    struct ipa_rollback *rollback = &memory->rollback;
    const struct ipa_item *first = find_first_result(memory, outbox);
    if (rollback->state == IPA_ROLLBACK_ORDERED && was_cancelled(rollback, outbox)) {
        bytes_free(&rollback->result);
        rollback->state = IPA_ROLLBACK_ARMED;
    }
    if (results_known && !first)
        ipa_rollback_disarm(memory);
    if (rollback->state != IPA_ROLLBACK_ORDERED)
        return;
    if (first)
        ipa_outbox_remove(outbox, first->seq_number);
    ipa_outbox_add_result(outbox, rollback->result, IPA_ITEM_WAITING);
}

void ipa_rollback_ordered(struct ipa_memory *memory, const struct sgp32_profile_rollback_response *response)
{
    struct ipa_rollback *rollback = &memory->rollback;
    const struct sgp32_euicc_package_result_data_signed *data =
        ipa_signed_part(response->euicc_package_result);
    if (!data) {
        forget(rollback);
        return;
    }
    rollback->state = IPA_ROLLBACK_ORDERED;
    bytes_assign(&rollback->eim_id, data->eim_id);
    rollback->counter = data->counter_value;
    bytes_assign(&rollback->result, response->euicc_package_result->der.tlv);
    ipa_note_other_eim(memory, data->eim_id);
    /* What failed was another result, on another profile. */
    struct ipa_contact *contact = ipa_find_contact(memory, data->eim_id);
    if (contact)
        contact->failed_deliveries = 0;
}

static enum ipa_order order(struct ipa_memory *memory, struct ipa_outbox *outbox, struct error *error)
{
    if (!ipa_outbox_read_results(outbox)) {
        error_format(error, "the card does not list its results");
        return ipa_card_fault(outbox->card) ? IPA_ORDER_LATER : IPA_ORDER_DROPPED;
    }
    /* If power went before the package ran, the card may still hold the grant of an earlier one. */
    if (!find_first_result(memory, outbox)) {
        error_format(error, "the card holds no result of the enable");
        return IPA_ORDER_DROPPED;
    }
    const struct sgp32_profile_rollback_request request = {.refresh_flag = true};
    const struct sgp32_profile_rollback_response *response =
        IPA_ES10(outbox->card, outbox->arena, sgp32_profile_rollback_request, &request,
                 sgp32_profile_rollback_response, error);
    if (!response)
        return ipa_card_fault(outbox->card) ? IPA_ORDER_LATER : IPA_ORDER_DROPPED;
    if (response->cmd_result != SGP32_CMD_RESULT_OK) {
        ipa_describe_refusal(&sgp32_profile_rollback_response_type, response, error);
        return response->cmd_result == SGP32_CMD_RESULT_CAT_BUSY ? IPA_ORDER_LATER : IPA_ORDER_DROPPED;
    }
    trace_state(outbox->trace, PARTY_IPA, "rollback-ordered",
                "the result of enabling %s has not reached the eIM in time",
                iccid_text(memory->rollback.iccid).text);
    if (!ipa_signed_part(response->euicc_package_result))
        trace_finding(outbox->trace, PARTY_IPA, PARTY_EUICC, "rollback-result-missing",
                      "ProfileRollback is answered ok, with no signed eUICCPackageResult");
    ipa_rollback_ordered(memory, response);
    return IPA_ORDER_SWITCHING;
}

enum ipa_order ipa_roll_back(struct ipa_memory *memory, const struct ipa_card *card,
                             const struct trace *trace)
{
    struct arena arena = {0};
    struct ipa_outbox outbox = {.card = card, .trace = trace, .arena = &arena};
    struct error error;
    const enum ipa_order outcome = order(memory, &outbox, &error);
    arena_free(&arena);
    if (outcome != IPA_ORDER_SWITCHING)
        trace_state(trace, PARTY_IPA, "rollback-failed", "%s", error.text);
    if (outcome == IPA_ORDER_DROPPED)
        ipa_rollback_disarm(memory);
    return outcome;
}

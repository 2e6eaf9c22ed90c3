/* Fetching and running packages: GetEimPackage (SGP.32 5.14.5). */
#include "ipa/cycle_private.h"
#include "ipa/rollback.h"

static const struct ipa_function get_eim_package = {
    "GetEimPackage",
    &sgp32_get_eim_package_request_type,
    &sgp32_get_eim_package_response_type,
};

/* A request has room for one. */
static struct der_int first_cause(uint8_t causes)
{
    for (int64_t cause = 0; causes >> cause; cause++)
        if (causes & 1U << cause)
            return DER_INT(cause);
    return (struct der_int){0};
}

enum cycle_state cycle_fetch_package(struct ipa_cycle *cycle)
{
    const struct ipa_memory *memory = cycle->setup.memory;
    const struct ipa_contact *contact = cycle->call.eim->contact;
    arena_free(&cycle->message);
    if (cycle->call.eim->only_injects)
        return cycle_end_visit(cycle, IPA_FINISHED, "the eIM only injects");
    if (contact->packages >= IPA_PACKAGES_PER_CYCLE)
        return cycle_end_visit(
            cycle, IPA_FINISHED,
            arena_printf(&cycle->message, "%d packages are the most for one poll", IPA_PACKAGES_PER_CYCLE));
    const struct der_int cause = first_cause(contact->causes);
    cycle->visit.cause_sent = (uint8_t)(cause.present ? 1U << cause.value : 0);
    const struct sgp32_get_eim_package_request request = {
        .eid_value = cycle->eid,
        .notify_state_change = cause.present,
        .state_change_cause = cause,
        .r_plmn = memory->plmn_known ? BYTES_OF(memory->plmn) : BYTES_NONE,
    };
    return cycle_make_call(cycle, &get_eim_package, &request);
}

enum cycle_state cycle_fetch_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause)
{
    (void)failure;
    return cycle_end_visit(cycle, IPA_FAILED, cause);
}

/* What the IPA would need after a power cut is saved before the card acts. */
static void prepare(struct ipa_cycle *cycle, const struct sgp32_euicc_package_signed *package)
{
    if (package->euicc_package->eco_list)
        cycle_keep_addresses(cycle);
    if (cycle->setup.may_roll_back)
        ipa_rollback_arm(cycle->setup.memory, package);
    ipa_memory_commit(cycle->setup.memory);
}

enum cycle_state cycle_run_euicc_package(struct ipa_cycle *cycle, const struct ipa_job *job,
                                         const struct sgp32_euicc_package_request *request)
{
    const struct sgp32_euicc_package_signed *package = request->euicc_package_signed;
    const struct ipa_card *card = job->card;
    struct ipa_memory *memory = cycle->setup.memory;
    prepare(cycle, package);
    cycle->result = ipa_load_euicc_package(job, request);
    const struct sgp32_euicc_package_result *result = cycle->result->euicc_package_result;
    const struct ipa_effects effects = ipa_effects_of(result);
    if (effects.changed || ipa_card_fault(card))
        ipa_note_other_eim(memory, package->eim_id);
    /* The package may have run, so no error is reported: the next poll finds its result, if there is one. */
    if (ipa_card_fault(card))
        return cycle_end(cycle, IPA_FAILED, ipa_card_fault(card));
    if (!effects.enabled)
        ipa_rollback_disarm(memory);
    /* A rollback may yet lead back to the fallback profile. */
    if (effects.switched && memory->rollback.state != IPA_ROLLBACK_ARMED)
        memory->fallback.state = IPA_FALLBACK_NONE;
    if (card->refresh_pending ? card->refresh_pending(card->card) : effects.switched)
        return cycle_end_visit(cycle, IPA_SWITCHING, "the card is switching profile");
    if (!ipa_signed_part(result))
        return CYCLE_SENDING_NEW_RESULT;

    ipa_outbox_add_result(&cycle->outbox, result->der.tlv, IPA_ITEM_OFFERED);
    ipa_outbox_read_notifications(&cycle->outbox);
    struct error error;
    if (package->euicc_package->eco_list &&
        !ipa_read_eims(card, memory, job->device->protocols, &cycle->arena, &cycle->eims, &error))
        trace_state(job->trace, PARTY_IPA, "card-failed", "%s", error.text);
    return CYCLE_SENDING_NEW_RESULT;
}

static enum cycle_state nothing_more(struct ipa_cycle *cycle)
{
    struct ipa_contact *contact = cycle->call.eim->contact;
    contact->causes &= (uint8_t)~cycle->visit.cause_sent;
    return contact->causes ? CYCLE_FETCHING_PACKAGE
                           : cycle_end_visit(cycle, IPA_FINISHED, "the eIM has nothing more");
}

enum cycle_state cycle_package_answered(struct ipa_cycle *cycle, struct bytes response)
{
    struct error error = {"it holds no package"};
    const struct sgp32_get_eim_package_response *answer =
        cycle_decode(cycle, get_eim_package.response, response, &error);
    if (answer && answer->eim_package_error.value == SGP32_EIM_PACKAGE_ERROR_NO_EIM_PACKAGE_AVAILABLE)
        return nothing_more(cycle);
    if (answer && answer->eim_package_error.present)
        return cycle_end_visit(cycle, IPA_FAILED,
                               cycle_describe_code(cycle, get_eim_package.response, answer));

    const struct ipa_job job = cycle_job(cycle, cycle->call.eim, &cycle->message);
    struct ipa_contact *contact = cycle->call.eim->contact;
    contact->packages++;
    if (answer)
        contact->causes &= (uint8_t)~cycle->visit.cause_sent;
    if (answer && answer->euicc_package_request)
        return cycle_run_euicc_package(cycle, &job, answer->euicc_package_request);
    if (answer && answer->profile_download_trigger_request)
        return cycle_run_trigger(cycle, answer->profile_download_trigger_request);
    if (answer && answer->ipa_euicc_data_request)
        cycle->result = ipa_euicc_data(&job, answer->ipa_euicc_data_request);
    else
        cycle->result = ipa_reject_package(&job, get_eim_package.response, response, error.text);
    if (ipa_card_fault(job.card))
        return cycle_end(cycle, IPA_FAILED, ipa_card_fault(job.card));
    if (!cycle->result)
        return cycle_end_visit(
            cycle, IPA_FAILED,
            arena_printf(&cycle->message, "the eIM's answer is unreadable: %s", error.text));
    return CYCLE_SENDING_NEW_RESULT;
}

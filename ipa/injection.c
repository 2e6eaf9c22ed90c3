#include "ipa/injection.h"

#include "ipa/cycle_private.h"
#include "ipa/download/report.h"
#include "ipa/rollback.h"

typedef struct sgp32_transfer_eim_package_request transfer_request;
typedef struct sgp32_transfer_eim_package_response transfer_response;

const struct ipa_function ipa_transfer_eim_package = {
    "TransferEimPackage",
    &sgp32_transfer_eim_package_request_type,
    &sgp32_transfer_eim_package_response_type,
};

static struct ipa_injected refuse(enum ipa_injection_outcome outcome, const char *reason)
{
    return (struct ipa_injected){.outcome = outcome, .reason = reason};
}

static struct ipa_injected answer(struct ipa_cycle *cycle, transfer_response response)
{
    struct error error;
    const struct bytes encoded =
        DER_ENCODE(sgp32_transfer_eim_package_response, &cycle->message, &response, &error);
    return encoded.data ? (struct ipa_injected){.response = encoded}
                        : refuse(IPA_INJECTION_IN_DOUBT, arena_printf(&cycle->message, "%s", error.text));
}

/* With the cycle's result. An error has no room for its eimTransactionId. */
static struct ipa_injected answer_with_result(struct ipa_cycle *cycle,
                                              const struct sgp32_pending_notification_list *notifications)
{
    const struct sgp32_eim_package_result *result = cycle->result;
    const struct sgp32_eim_package_result_response_error *error = result->eim_package_result_response_error;
    const struct sgp32_transfer_eim_package_response_epr_and_notifications both = {
        .euicc_package_result = result->euicc_package_result, .notification_list = notifications};
    if (notifications)
        return answer(cycle, (transfer_response){.epr_and_notifications = &both});
    return answer(cycle,
                  (transfer_response){
                      .euicc_package_result = result->euicc_package_result,
                      .ipa_euicc_data_response = result->ipa_euicc_data_response,
                      .eim_package_error = {error ? error->eim_package_result_error_code : 0, error != NULL},
                  });
}

/* The result of a switch leaves over the old profile, which proves nothing of the new one. So a rollback
 * stays armed until the eIM acknowledges that result, after the restart. */
static struct ipa_injected run_package(struct ipa_cycle *cycle, const struct ipa_job *job,
                                       const struct sgp32_euicc_package_request *request)
{
    const struct ipa_item *newest = cycle->outbox.items;
    while (newest && newest->next)
        newest = newest->next;
    const int64_t known = newest ? newest->seq_number : INT64_MIN;
    (void)cycle_run_euicc_package(cycle, job, request);
    if (cycle->outcome == IPA_FAILED)
        return refuse(IPA_INJECTION_IN_DOUBT, cycle->reason.text);
    const bool switching = cycle->outcome == IPA_SWITCHING;
    struct ipa_injected injected = answer_with_result(cycle, switching ? NULL : cycle_bundle(cycle));
    injected.switching = switching;
    for (const struct ipa_item *item = cycle->outbox.items; item; item = item->next)
        if (item->notification && item->seq_number > known && item->state == IPA_ITEM_WAITING)
            injected.needs_poll = true;
    return injected;
}

/* A number that is gone already is no fault: a poll may have crossed this call, or its answer was lost. */
static void acknowledge(struct ipa_cycle *cycle, int64_t number)
{
    struct ipa_memory *memory = cycle->setup.memory;
    const struct ipa_item *item = ipa_outbox_find_number(&cycle->outbox, number);
    if (!item)
        return;
    /* A rollback's result may bear the number of the enable's, which is the one that the eIM has seen. */
    if (item->result && memory->rollback.state == IPA_ROLLBACK_ORDERED &&
        ipa_rollback_is_for(memory, item->receiver))
        return;
    if (!cycle_remove_acknowledged(cycle, number))
        return;
    if (item->result)
        ipa_rollback_delivered(memory, ipa_signed_part(item->result));
    else
        ipa_note_notification_taken(cycle->call.eim->contact, item->notification);
}

static struct ipa_injected take_acknowledgements(struct ipa_cycle *cycle,
                                                 const struct sgp32_eim_acknowledgements *numbers)
{
    if (numbers->count > IPA_ACKNOWLEDGEMENT_LIMIT)
        return answer(cycle, (transfer_response){.eim_package_error = DER_INT(
                                                     SGP32_EIM_PACKAGE_RESULT_ERROR_CODE_UNDEFINED_ERROR)});
    cycle->result = ARENA_NEW(&cycle->message, struct sgp32_eim_package_result);
    for (size_t i = 0; i < numbers->count; i++)
        acknowledge(cycle, numbers->items[i]);
    return answer(cycle, (transfer_response){.eim_package_received = true});
}

/* It is saved as a download that was cut short, so that a poll runs it, after a power cut too. */
static struct ipa_injected take_trigger(struct ipa_cycle *cycle, const struct ipa_job *job,
                                        const struct sgp32_profile_download_trigger_request *trigger)
{
    const struct ipa_contact *contact = job->eim->contact;
    /* There is room for one outcome. It gives way only where it would in a poll. */
    if (contact->download.owed.data && !bytes_equal(contact->download.trigger, trigger->der.tlv) &&
        contact->failed_deliveries < IPA_PATIENCE)
        return (struct ipa_injected){.outcome = IPA_INJECTION_UNAVAILABLE,
                                     .reason = "the outcome of an earlier download has yet to be reported",
                                     .needs_poll = true};
    if (!ipa_answer_repetition(job, trigger)) {
        ipa_note_download_begun(job, trigger->eim_transaction_id);
        job->eim->contact->download.unbegun = true;
    }
    struct ipa_injected injected = answer(cycle, (transfer_response){.eim_package_received = true});
    injected.needs_poll = true;
    return injected;
}

static struct ipa_injected serve(struct ipa_cycle *cycle, struct bytes bytes)
{
    const struct ipa_job job = cycle_job(cycle, cycle->call.eim, &cycle->message);
    struct error error = {"it holds no package"};
    const transfer_request *request = cycle_decode(cycle, ipa_transfer_eim_package.request, bytes, &error);
    if (request && request->eim_acknowledgements)
        return take_acknowledgements(cycle, request->eim_acknowledgements);
    if (cycle->visit.at_former_address)
        return refuse(IPA_INJECTION_FORBIDDEN, "the card no longer has this eIM as it was authenticated");
    if (request && request->euicc_package_request)
        return run_package(cycle, &job, request->euicc_package_request);
    if (request && request->profile_download_trigger_request)
        return take_trigger(cycle, &job, request->profile_download_trigger_request);
    cycle->result = request && request->ipa_euicc_data_request
                        ? ipa_euicc_data(&job, request->ipa_euicc_data_request)
                        : ipa_reject_package(&job, ipa_transfer_eim_package.request, bytes, error.text);
    if (!cycle->result)
        return refuse(IPA_INJECTION_MALFORMED, arena_printf(&cycle->message, "%s", error.text));
    return answer_with_result(cycle, NULL);
}

/* An eIM that has just moved or deleted itself may still acknowledge the result of that. */
static struct ipa_injected admit_and_serve(struct ipa_cycle *cycle, const struct ipa_eim *caller,
                                           struct bytes request)
{
    const struct ipa_memory *memory = cycle->setup.memory;
    const struct bytes id = caller->configuration->eim_id;
    if (cycle_read_card(cycle) == CYCLE_ENDED)
        return refuse(IPA_INJECTION_UNAVAILABLE, cycle->reason.text);
    if (memory->rollback.state == IPA_ROLLBACK_ARMED && !ipa_rollback_is_for(memory, id))
        return refuse(IPA_INJECTION_UNAVAILABLE, "another eIM has yet to confirm a profile switch");
    struct ipa_contact *contact = ipa_find_contact(memory, id);
    const struct ipa_eim *eim = contact ? ipa_find_eim(cycle->eims, contact) : NULL;
    const bool former = !eim || !eim->may_inject || !ipa_same_server(&eim->server, &caller->server);
    if (former)
        eim = contact ? ipa_former_eim(&cycle->arena, contact, cycle->setup.device.protocols) : NULL;
    if (!eim)
        return refuse(IPA_INJECTION_FORBIDDEN, "the eIM is no longer associated");
    cycle->call.eim = eim;
    cycle->visit = (struct cycle_visit){.at_former_address = former, .patient = true};
    cycle_withhold_direct_results(cycle);
    const struct ipa_injected injected = serve(cycle, request);
    const char *fault = ipa_card_fault(&cycle->setup.card);
    return fault ? refuse(IPA_INJECTION_IN_DOUBT, fault) : injected;
}

struct ipa_injected ipa_inject(const struct ipa_setup *setup, const struct ipa_eim *caller,
                               struct bytes request, struct arena *arena)
{
    struct ipa_cycle *cycle = cycle_new(setup);
    struct ipa_injected injected = admit_and_serve(cycle, caller, request);
    injected.response = arena_copy(arena, injected.response);
    injected.reason = injected.reason ? arena_printf(arena, "%s", injected.reason) : NULL;
    ipa_memory_commit(setup->memory);
    ipa_cycle_free(cycle);
    return injected;
}

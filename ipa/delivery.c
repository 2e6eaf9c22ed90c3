/* Results and notifications on their way to the eIM: ProvideEimPackageResult (SGP.32 5.14.6) and
 * HandleNotification (5.14.7). */
#include <inttypes.h>

#include "ipa/capabilities.h"
#include "ipa/cycle_private.h"
#include "ipa/download/report.h"
#include "ipa/rollback.h"

static const struct ipa_function provide_eim_package_result = {
    "ProvideEimPackageResult",
    &sgp32_provide_eim_package_result_type,
    &sgp32_provide_eim_package_result_response_type,
};
static const struct ipa_function handle_notification = {
    "HandleNotification",
    &sgp32_handle_notification_esipa_type,
    NULL,
};

static bool forwards_notifications(const struct ipa_cycle *cycle)
{
    return ipa_is_indirect(&cycle->setup.device, cycle->call.eim);
}

static const struct sgp32_pending_notification *
form_of(struct ipa_cycle *cycle, const struct sgp32_pending_notification *notification, struct bytes eid)
{
    const struct ipa_job job = cycle_job(cycle, cycle->call.eim, &cycle->message);
    const struct ipa_session *session = cycle->download.session;
    return ipa_notification_form(&job, session && session->job.eim == job.eim ? &session->known : NULL,
                                 notification, eid);
}

static const struct sgp32_pending_notification_list *take_bundle(struct ipa_cycle *cycle)
{
    const struct sgp32_pending_notification_list *full =
        ipa_outbox_take_bundle(&cycle->outbox, &cycle->message);
    if (!full)
        return NULL;
    struct sgp32_pending_notification *items =
        ARENA_ARRAY(&cycle->message, struct sgp32_pending_notification, full->count);
    for (size_t i = 0; i < full->count; i++)
        items[i] = *form_of(cycle, &full->items[i], BYTES_NONE);
    return ARENA_VALUE(&cycle->message, struct sgp32_pending_notification_list, .count = full->count,
                       .items = items);
}

/* Results */

static const struct sgp32_euicc_package_result_data_signed *stored_part(const struct ipa_cycle *cycle)
{
    return ipa_signed_part(cycle->result->euicc_package_result);
}

const struct sgp32_pending_notification_list *cycle_bundle(struct ipa_cycle *cycle)
{
    return stored_part(cycle) && cycle->visit.patient && !cycle->visit.at_former_address &&
                   forwards_notifications(cycle)
               ? take_bundle(cycle)
               : NULL;
}

enum cycle_state cycle_send_result(struct ipa_cycle *cycle)
{
    const struct sgp32_eim_package_result_epr_and_notifications both = {
        .euicc_package_result = cycle->result->euicc_package_result,
        .notification_list = cycle_bundle(cycle),
    };
    const struct sgp32_eim_package_result bundled = {.epr_and_notifications = &both};
    const struct sgp32_provide_eim_package_result request = {
        .eid_value = cycle->eid,
        .eim_package_result = both.notification_list ? &bundled : cycle->result,
    };
    return cycle_make_call(cycle, &provide_eim_package_result, &request);
}

enum cycle_state cycle_send_stored_result(struct ipa_cycle *cycle)
{
    cycle->item = ipa_outbox_take_result(&cycle->outbox, cycle->call.eim->contact->id);
    if (!cycle->item && cycle->visit.at_former_address)
        return cycle_end_visit(cycle, IPA_FINISHED, "the eIM's results have gone to its former address");
    if (!cycle->item)
        return CYCLE_SENDING_NOTIFICATION;
    arena_free(&cycle->message);
    cycle->result = ARENA_VALUE(&cycle->message, struct sgp32_eim_package_result,
                                .euicc_package_result = cycle->item->result);
    return cycle_send_result(cycle);
}

/* After a power cut the IPA sends its saved copy of an installation result, which the card may have let go.
 */
static bool is_reported_installation(const struct ipa_cycle *cycle, int64_t number)
{
    const struct sgp32_profile_download_trigger_result *sent =
        cycle->result ? cycle->result->profile_download_trigger_result : NULL;
    const struct sgp32_profile_installation_result *installation =
        sent ? sent->profile_download_trigger_result_data->profile_installation_result : NULL;
    return installation &&
           installation->profile_installation_result_data->notification_metadata->seq_number == number;
}

/* NULL if the item is removed; else what is wrong with its number. */
static const char *remove_item(struct ipa_cycle *cycle, int64_t number)
{
    const struct sgp32_euicc_package_result_data_signed *sent = stored_part(cycle);
    const struct ipa_item *item = ipa_outbox_find_number(&cycle->outbox, number);
    const bool is_own_result =
        (sent && sent->seq_number == number) ||
        (item && item->result && bytes_equal(item->receiver, cycle->call.eim->contact->id));
    if (!is_own_result && item && item->result)
        return "is another eIM's result";
    if (!is_own_result && cycle->visit.at_former_address)
        return "its former address was not sent";
    return ipa_outbox_remove(&cycle->outbox, number) || is_reported_installation(cycle, number)
               ? NULL
               : "the card does not hold";
}

bool cycle_remove_acknowledged(struct ipa_cycle *cycle, int64_t number)
{
    const char *objection = remove_item(cycle, number);
    if (objection)
        trace_finding(cycle->setup.trace, PARTY_IPA, PARTY_EIM, "unknown-acknowledgement",
                      "the eIM acknowledges number %" PRId64 ", which %s", number, objection);
    return !objection;
}

static void remove_acknowledged(struct ipa_cycle *cycle, const struct sgp32_eim_acknowledgements *numbers)
{
    const struct sgp32_euicc_package_result_data_signed *stored = stored_part(cycle);
    bool kept = stored != NULL;
    for (size_t i = 0; numbers && i < numbers->count; i++) {
        kept = kept && numbers->items[i] != stored->seq_number;
        (void)cycle_remove_acknowledged(cycle, numbers->items[i]);
    }
    if (kept)
        trace_state(cycle->setup.trace, PARTY_IPA, "item-kept",
                    "result %" PRId64 " stays on the card: the eIM did not acknowledge it",
                    stored->seq_number);
    if (stored)
        ipa_rollback_delivered(cycle->setup.memory, stored);
}

/* NULL if the eIM took the result; else the cause. */
static const char *read_acknowledgements(struct ipa_cycle *cycle, struct bytes response)
{
    const struct der_type *type = provide_eim_package_result.response;
    const char *empty_as_in_v1_0 = sgp32_v1_0_form(type, response);
    struct error error;
    if (empty_as_in_v1_0) {
        if (!trace_tolerate(cycle->setup.trace, PARTY_IPA, PARTY_EIM, "v1.0-response", &error, "%s",
                            empty_as_in_v1_0))
            return arena_printf(&cycle->message, "%s", error.text);
        remove_acknowledged(cycle, NULL);
        return NULL;
    }
    const struct sgp32_provide_eim_package_result_response *answer =
        cycle_decode(cycle, type, response, &error);
    if (!answer)
        return arena_printf(&cycle->message, "the eIM's answer is unreadable: %s", error.text);
    if (!answer->eim_acknowledgements && !answer->empty_response)
        return cycle_describe_code(cycle, type, answer);
    if (answer->eim_acknowledgements && answer->eim_acknowledgements->count > IPA_ACKNOWLEDGEMENT_LIMIT)
        return "the eIM acknowledges more numbers than it can have been sent";
    remove_acknowledged(cycle, answer->eim_acknowledgements);
    return NULL;
}

enum cycle_state cycle_stored_item_failed(struct ipa_cycle *cycle, enum ipa_failure failure,
                                          const char *cause)
{
    const bool overtaking_is_harmless = cycle->item->notification && failure == IPA_REFUSED;
    if (cycle->sent && !overtaking_is_harmless)
        cycle->visit.delivery_failed = true;
    if (!cycle->sent || (cycle->visit.patient && !overtaking_is_harmless))
        return cycle_end_visit(cycle, IPA_FAILED, cause);
    trace_state(cycle->setup.trace, PARTY_IPA, "item-kept", "%s %" PRId64 " stays on the card: %s",
                cycle->item->result ? "result" : "notification", cycle->item->seq_number, cause);
    return cycle->state;
}

enum cycle_state cycle_stored_result_answered(struct ipa_cycle *cycle, struct bytes response)
{
    const char *cause = read_acknowledgements(cycle, response);
    return cause ? cycle_stored_item_failed(cycle, IPA_REFUSED, cause) : CYCLE_SENDING_STORED_RESULT;
}

enum cycle_state cycle_new_result_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause)
{
    (void)failure;
    if (cycle->sent && stored_part(cycle))
        cycle->visit.delivery_failed = true;
    return cycle_end_visit(cycle, IPA_FAILED, cause);
}

enum cycle_state cycle_new_result_answered(struct ipa_cycle *cycle, struct bytes response)
{
    const char *cause = read_acknowledgements(cycle, response);
    return cause ? cycle_new_result_failed(cycle, IPA_REFUSED, cause) : cycle_continue_visit(cycle);
}

/* Notifications */

enum cycle_state cycle_send_notification(struct ipa_cycle *cycle)
{
    cycle->item =
        forwards_notifications(cycle) ? ipa_outbox_take_notification(&cycle->outbox, BYTES_NONE) : NULL;
    if (!cycle->item)
        return CYCLE_SENDING_DOWNLOAD_RESULT;
    arena_free(&cycle->message);
    const struct sgp32_handle_notification_esipa request = {
        .pending_notification = form_of(cycle, cycle->item->notification, cycle->eid)};
    return cycle_make_call(cycle, &handle_notification, &request);
}

enum cycle_state cycle_notification_answered(struct ipa_cycle *cycle, struct bytes response)
{
    (void)response;
    ipa_note_notification_taken(cycle->call.eim->contact, cycle->item->notification);
    ipa_outbox_remove(&cycle->outbox, cycle->item->seq_number);
    return CYCLE_SENDING_NOTIFICATION;
}

/* The results of download triggers */

enum cycle_state cycle_send_download_result(struct ipa_cycle *cycle)
{
    struct bytes *owed = &cycle->call.eim->contact->download.owed;
    if (cycle->call.eim->contact->download.running)
        return cycle_restart_download(cycle);
    if (!owed->data)
        return CYCLE_CONTINUING_DOWNLOAD;
    arena_free(&cycle->message);
    cycle->result =
        DER_DECODE(sgp32_eim_package_result, &cycle->message, arena_copy(&cycle->message, *owed), NULL);
    if (cycle->result)
        return cycle_send_result(cycle);
    trace_state(cycle->setup.trace, PARTY_IPA, "result-dropped",
                "the saved result of a download is unreadable");
    bytes_free(owed);
    return CYCLE_CONTINUING_DOWNLOAD;
}

enum cycle_state cycle_download_result_failed(struct ipa_cycle *cycle, enum ipa_failure failure,
                                              const char *cause)
{
    (void)failure;
    cycle->visit.delivery_failed = cycle->visit.delivery_failed || cycle->sent;
    if (!cycle->sent || cycle->visit.patient)
        return cycle_end_visit(cycle, IPA_FAILED, cause);
    trace_state(cycle->setup.trace, PARTY_IPA, "item-kept", "the result of a download waits: %s", cause);
    return CYCLE_CONTINUING_DOWNLOAD;
}

enum cycle_state cycle_download_result_answered(struct ipa_cycle *cycle, struct bytes response)
{
    const char *cause = read_acknowledgements(cycle, response);
    if (cause && cycle->visit.patient)
        return cycle_download_result_failed(cycle, IPA_REFUSED, cause);
    if (cause)
        trace_state(cycle->setup.trace, PARTY_IPA, "result-dropped", "the result of a download: %s", cause);
    bytes_free(&cycle->call.eim->contact->download.owed);
    return CYCLE_CONTINUING_DOWNLOAD;
}

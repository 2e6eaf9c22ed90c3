#include "ipa/download/report.h"

enum {
    ERROR_RESPONSE_LIMIT = 256
};

static struct ipa_download_record *record_of(const struct ipa_job *job)
{
    return &job->eim->contact->download;
}

void ipa_owe_result(const struct ipa_job *job, const struct sgp32_eim_package_result *result)
{
    struct ipa_download_record *record = record_of(job);
    /* All its parts have been decoded, so they fit the schema. */
    bytes_assign(&record->owed, DER_ENCODE(sgp32_eim_package_result, job->arena, result, NULL));
    bytes_free(&record->transaction_id);
    record->running = false;
}

static void
owe_outcome(const struct ipa_job *job, struct bytes id,
            struct sgp32_profile_download_trigger_result_profile_download_trigger_result_data outcome)
{
    const struct sgp32_profile_download_trigger_result result = {
        .eim_transaction_id = id, .profile_download_trigger_result_data = &outcome};
    ipa_owe_result(job, &(struct sgp32_eim_package_result){.profile_download_trigger_result = &result});
}

void ipa_owe_error(const struct ipa_job *job, struct bytes id, int64_t reason, struct bytes response)
{
    const struct
        sgp32_profile_download_trigger_result_profile_download_trigger_result_data_profile_download_error
            error = {
                .profile_download_error_reason = reason,
                .error_response = response.len <= ERROR_RESPONSE_LIMIT ? response : BYTES_NONE,
            };
    owe_outcome(job, id,
                (struct sgp32_profile_download_trigger_result_profile_download_trigger_result_data){
                    .profile_download_error = &error});
}

void ipa_note_download_begun(const struct ipa_job *job, struct bytes id)
{
    ipa_owe_error(job, id, SGP32_PROFILE_DOWNLOAD_ERROR_REASON_UNDEFINED_ERROR, BYTES_NONE);
    record_of(job)->running = true;
}

static void count_failure(const struct ipa_job *job, struct ipa_memory *memory, const char *cause)
{
    memory->downloads_failed++;
    trace_state(job->trace, PARTY_IPA, "download-failed", "%s", cause);
}

void ipa_report_failure(const struct ipa_job *job, struct ipa_memory *memory, struct bytes id,
                        const char *cause, struct bytes response)
{
    ipa_owe_error(job, id, SGP32_PROFILE_DOWNLOAD_ERROR_REASON_UNDEFINED_ERROR, response);
    count_failure(job, memory, cause);
}

bool ipa_report_installation(const struct ipa_job *job, struct ipa_memory *memory, struct bytes id,
                             const struct sgp32_profile_installation_result *result)
{
    struct ipa_download_record *record = record_of(job);
    const struct sgp22_profile_installation_result_data *data = result->profile_installation_result_data;
    const struct sgp22_error_result *error = data->final_result->error_result;
    owe_outcome(job, id,
                (struct sgp32_profile_download_trigger_result_profile_download_trigger_result_data){
                    .profile_installation_result = result});
    bytes_assign(&record->transaction_id, data->transaction_id);
    if (!data->final_result->success_result) {
        count_failure(
            job, memory,
            error ? arena_printf(job->arena, "the card refused the package at %s: %s",
                                 ipa_code_text(job->arena, &sgp22_bpp_command_id_type, error->bpp_command_id),
                                 ipa_code_text(job->arena, &sgp22_error_reason_type, error->error_reason))
                  : "the card's installation result is neither a success nor an error");
        return false;
    }
    const struct bytes iccid = data->notification_metadata->iccid;
    bytes_assign(&record->success, record->owed);
    memory->downloads_finished++;
    trace_state(job->trace, PARTY_IPA, "download-finished", "%s is installed",
                iccid.data ? iccid_text(iccid).text : "the profile");
    return true;
}

/* NULL if the saved bytes are something else. */
static const struct sgp32_profile_download_trigger_result *trigger_result_in(struct arena *arena,
                                                                             struct bytes saved)
{
    return DER_DECODE(sgp32_profile_download_trigger_result, arena, arena_copy(arena, saved), NULL);
}

bool ipa_is_result_of(const struct ipa_download_record *record,
                      const struct sgp32_pending_notification *notification)
{
    const struct sgp32_profile_installation_result *result =
        notification ? notification->profile_installation_result : NULL;
    return result &&
           bytes_equal(result->profile_installation_result_data->transaction_id, record->transaction_id);
}

void ipa_report_interruption(const struct ipa_job *job, struct ipa_memory *memory,
                             const struct ipa_outbox *outbox)
{
    const struct ipa_download_record *record = record_of(job);
    if (!record->running)
        return;
    const struct sgp32_profile_download_trigger_result *owed = trigger_result_in(job->arena, record->owed);
    const struct bytes id = owed ? owed->eim_transaction_id : BYTES_NONE;
    const struct ipa_item *item = outbox->items;
    while (item && !ipa_is_result_of(record, item->notification))
        item = item->next;
    if (item)
        ipa_report_installation(job, memory, id, item->notification->profile_installation_result);
    else if (record->restarts >= IPA_RESTARTS)
        ipa_report_failure(job, memory, id, "the download was cut short before the card had given a result",
                           BYTES_NONE);
}

void ipa_note_notification_taken(struct ipa_contact *contact, const struct sgp32_pending_notification *taken)
{
    if (ipa_is_result_of(&contact->download, taken))
        bytes_free(&contact->download.owed);
}

/* Without an id, the same words may well ask for another profile, unless they hold a matching ID. */
static bool names_one_download(const struct ipa_job *job,
                               const struct sgp32_profile_download_trigger_request *trigger)
{
    const struct sgp32_profile_download_data *data = trigger->profile_download_data;
    struct activation_code code;
    return trigger->eim_transaction_id.data ||
           (data && data->activation_code.data &&
            activation_code_parse(job->arena, data->activation_code, &code, NULL) && code.matching_id[0]);
}

static bool is_still_installed(const struct ipa_job *job, struct bytes success)
{
    const struct sgp32_profile_download_trigger_result *result = trigger_result_in(job->arena, success);
    const struct sgp32_profile_installation_result *installation =
        result ? result->profile_download_trigger_result_data->profile_installation_result : NULL;
    if (!installation)
        return false;
    const struct bytes iccid = installation->profile_installation_result_data->notification_metadata->iccid;
    return !iccid.data || ipa_holds_profile(job->card, job->arena, iccid);
}

bool ipa_answer_repetition(const struct ipa_job *job,
                           const struct sgp32_profile_download_trigger_request *trigger)
{
    struct ipa_download_record *record = record_of(job);
    if (!bytes_equal(record->trigger, trigger->der.tlv) || !names_one_download(job, trigger) ||
        !is_still_installed(job, record->success)) {
        bytes_assign(&record->trigger, trigger->der.tlv);
        bytes_free(&record->success);
        record->restarts = 0;
        return false;
    }
    trace_state(job->trace, PARTY_IPA, "trigger-repeated",
                "its profile is installed already, and the result goes again");
    bytes_assign(&record->owed, record->success);
    return true;
}

/* ProfileDownloadTriggerRequest (SGP.32 2.11.1.3): the sessions that follow from one, and ImmediateEnable
 * (5.9.15) after each that has installed a profile. */
#include "ipa/cycle_private.h"
#include "ipa/download/report.h"
#include "ipa/rollback.h"

enum reading {
    SOURCE_FOUND,
    SOURCE_MALFORMED,
    SOURCE_MISSING,
};

static enum reading read_activation_code(const struct ipa_job *job, struct bytes text,
                                         struct ipa_source *source, struct error *error)
{
    struct activation_code code;
    if (!activation_code_parse(job->arena, text, &code, error))
        return SOURCE_MALFORMED;
    const char *const deviations[] = {
        code.prefixed ? "the prefix " ACTIVATION_CODE_PREFIX " belongs in a QR code, not in a trigger" : NULL,
        code.deviation};
    for (size_t i = 0; i < ARRAY_LEN(deviations); i++)
        if (deviations[i] && !trace_tolerate(job->trace, PARTY_IPA, PARTY_EIM, "irregular-activation-code",
                                             error, "%s", deviations[i]))
            return SOURCE_MALFORMED;
    source->address = bytes_of_text(code.address);
    source->matching_id = bytes_of_text(code.matching_id);
    source->oid = code.oid;
    return SOURCE_FOUND;
}

static enum reading read_source(const struct ipa_job *job,
                                const struct sgp32_profile_download_trigger_request *trigger,
                                struct ipa_source *source, struct error *error)
{
    const struct sgp32_profile_download_data *data = trigger->profile_download_data;
    source->known_to_eim = !data || data->activation_code.data;
    if (!data && ipa_features(job) & SGP32_IPA_FEATURES_EIM_DOWNLOAD_DATA_HANDLING)
        return SOURCE_FOUND;
    if (!data || data->der.unknown.data) {
        error_format(error,
                     "the trigger names no source, and this IPA does not offer eimDownloadDataHandling");
        return SOURCE_MALFORMED;
    }
    if (data->activation_code.data)
        return read_activation_code(job, data->activation_code, source, error);
    source->is_smds = data->contact_smds != NULL;
    source->address = data->contact_smds ? data->contact_smds->smds_address : BYTES_NONE;
    if (source->address.len)
        return SOURCE_FOUND;
    const struct sgp22_euicc_configured_addresses_request request = {0};
    const struct sgp22_euicc_configured_addresses_response *addresses =
        IPA_ES10(job->card, job->arena, sgp22_euicc_configured_addresses_request, &request,
                 sgp22_euicc_configured_addresses_response, error);
    if (addresses) {
        source->address = source->is_smds ? addresses->root_ds_address : addresses->default_dp_address;
        error_format(error, "the card has no %s address", source->is_smds ? "root SM-DS" : "default SM-DP+");
    }
    return source->address.len ? SOURCE_FOUND : SOURCE_MISSING;
}

/* False if the trigger has brought as many as it may. */
static bool add_source(struct cycle_download *download, struct ipa_source source)
{
    struct arena *arena = &download->arena;
    if (!download->sources)
        download->sources = ARENA_ARRAY(arena, struct ipa_source, IPA_SESSIONS_PER_TRIGGER);
    if (download->source_count == IPA_SESSIONS_PER_TRIGGER)
        return false;
    source.address = arena_copy(arena, source.address);
    source.matching_id = arena_copy(arena, source.matching_id);
    source.oid = arena_copy(arena, source.oid);
    source.eim_transaction_id = arena_copy(arena, source.eim_transaction_id);
    download->sources[download->source_count++] = source;
    return true;
}

/* Queues its source, or leaves the result that says why not. `id` is for a trigger that has none. */
static void follow(struct ipa_cycle *cycle, const struct sgp32_profile_download_trigger_request *trigger,
                   struct bytes id)
{
    const struct ipa_job job = cycle_job(cycle, cycle->call.eim, &cycle->message);
    struct ipa_source source = {.eim_transaction_id =
                                    trigger->eim_transaction_id.data ? trigger->eim_transaction_id : id};
    struct error error;
    const enum reading reading = read_source(&job, trigger, &source, &error);
    if (reading == SOURCE_MALFORMED) {
        trace_finding(job.trace, PARTY_IPA, PARTY_EIM, "invalid-package", "%s", error.text);
        ipa_owe_result(&job, ipa_package_error(job.arena, source.eim_transaction_id,
                                               SGP32_EIM_PACKAGE_RESULT_ERROR_CODE_INVALID_PACKAGE_FORMAT));
    } else if (reading == SOURCE_MISSING) {
        ipa_report_failure(&job, cycle->setup.memory, source.eim_transaction_id, error.text, BYTES_NONE);
    } else if (!add_source(&cycle->download, source)) {
        ipa_report_failure(&job, cycle->setup.memory, source.eim_transaction_id,
                           "one SM-DS leads to another too often", BYTES_NONE);
    }
}

void cycle_drop_download(struct ipa_cycle *cycle)
{
    arena_free(&cycle->download.arena);
    arena_free(&cycle->download.session_arena);
    cycle->download = (struct cycle_download){0};
}

static enum cycle_state run(struct ipa_cycle *cycle,
                            const struct sgp32_profile_download_trigger_request *trigger, bool is_new)
{
    const struct ipa_job job = cycle_job(cycle, cycle->call.eim, &cycle->message);
    cycle_drop_download(cycle);
    if (ipa_in_emergency(job.card, job.arena)) {
        trace_state(job.trace, PARTY_IPA, "download-refused", "the emergency profile is enabled");
        ipa_owe_error(&job, trigger->eim_transaction_id, SGP32_PROFILE_DOWNLOAD_ERROR_REASON_ECALL_ACTIVE,
                      BYTES_NONE);
    } else if (!is_new || !ipa_answer_repetition(&job, trigger)) {
        follow(cycle, trigger, BYTES_NONE);
    }
    return cycle->download.source_count ? CYCLE_CONTINUING_DOWNLOAD : CYCLE_SENDING_DOWNLOAD_RESULT;
}

enum cycle_state cycle_run_trigger(struct ipa_cycle *cycle,
                                   const struct sgp32_profile_download_trigger_request *trigger)
{
    return run(cycle, trigger, true);
}

/* An eIM need not send a trigger twice, so the saved one serves. */
enum cycle_state cycle_restart_download(struct ipa_cycle *cycle)
{
    struct ipa_download_record *record = &cycle->call.eim->contact->download;
    const struct sgp32_profile_download_trigger_request *trigger =
        DER_DECODE(sgp32_profile_download_trigger_request, &cycle->message,
                   arena_copy(&cycle->message, record->trigger), NULL);
    record->running = false;
    if (!trigger || record->restarts >= IPA_RESTARTS)
        return CYCLE_SENDING_DOWNLOAD_RESULT;
    if (!record->unbegun) {
        record->restarts++;
        trace_state(cycle->setup.trace, PARTY_IPA, "download-retrying", "from the start: it was cut short");
    }
    record->unbegun = false;
    return run(cycle, trigger, false);
}

/* Sessions */

static enum cycle_state begin_session(struct ipa_cycle *cycle, const struct ipa_source *source)
{
    struct cycle_download *download = &cycle->download;
    arena_free(&download->session_arena);
    const struct ipa_job job = cycle_job(cycle, cycle->call.eim, &download->session_arena);
    const bool indirect = ipa_is_indirect(job.device, job.eim);
    trace_state(job.trace, PARTY_IPA, source->is_smds ? "discovery-started" : "download-started",
                "from %s, %s",
                source->address.data ? arena_text(job.arena, source->address) : "a server that the eIM knows",
                indirect ? "through the eIM" : "directly");
    struct error error;
    const struct ipa_server *server =
        indirect ? &job.eim->server
                 : cycle_server(cycle, source->is_smds ? PARTY_SMDS : PARTY_SMDP, source->address, &error);
    download->session =
        ARENA_VALUE(job.arena, struct ipa_session, .job = job, .source = *source, .server = server);
    ipa_note_download_begun(&job, source->eim_transaction_id);
    if (server)
        ipa_session_start(download->session);
    else
        download->session->failure = arena_printf(job.arena, "%s", error.text);
    return CYCLE_DOWNLOADING;
}

static void queue_events(struct ipa_cycle *cycle, const struct ipa_session *session)
{
    const size_t count = session->events->event_entries->count;
    size_t taken = 0;
    for (; taken < count; taken++) {
        const struct sgp22_event_entries *event = &session->events->event_entries->items[taken];
        const struct ipa_source source = {.is_event = true,
                                          .address = event->rsp_server_address,
                                          .matching_id = event->event_id,
                                          .eim_transaction_id = session->source.eim_transaction_id};
        if (!add_source(&cycle->download, source))
            break;
    }
    trace_state(session->job.trace, PARTY_IPA, "events-found", "%zu at the SM-DS, of which %zu are followed",
                count, taken);
}

/* Of an SM-DS that has answered. */
static enum cycle_state conclude_discovery(struct ipa_cycle *cycle, const struct ipa_session *session)
{
    const struct cycle_download *download = &cycle->download;
    const struct bytes id = session->source.eim_transaction_id;
    const size_t before = download->source_count;
    if (session->relayed_event && session->relayed_event->profile_download_trigger) {
        trace_state(session->job.trace, PARTY_IPA, "events-found", "the eIM passes on one from the SM-DS");
        follow(cycle, session->relayed_event->profile_download_trigger, id);
    } else {
        if (session->events)
            queue_events(cycle, session);
        if (download->source_count == before)
            ipa_report_failure(&session->job, cycle->setup.memory, id, "the SM-DS has no event to follow",
                               BYTES_NONE);
    }
    return download->source_count > before ? CYCLE_CONTINUING_DOWNLOAD : CYCLE_SENDING_DOWNLOAD_RESULT;
}

static enum cycle_state conclude(struct ipa_cycle *cycle, const struct ipa_session *session)
{
    const struct ipa_job *job = &session->job;
    const struct bytes id = session->source.eim_transaction_id;
    /* The card may have installed it, and the next poll looks for its result. */
    if (ipa_card_fault(job->card))
        return cycle_end(cycle, IPA_FAILED, ipa_card_fault(job->card));
    if (session->failure) {
        ipa_report_failure(job, cycle->setup.memory, id, session->failure, session->error_response);
        return CYCLE_SENDING_DOWNLOAD_RESULT;
    }
    if (!session->result)
        return conclude_discovery(cycle, session);
    cycle->download.installed = ipa_report_installation(job, cycle->setup.memory, id, session->result);
    ipa_outbox_read_notifications(&cycle->outbox);
    const struct bytes receiver = ipa_outbox_add_installation(&cycle->outbox, session->result);
    return ipa_is_indirect(job->device, job->eim) ? CYCLE_SENDING_NOTIFICATION
                                                  : cycle_begin_posting(cycle, receiver);
}

enum cycle_state cycle_download(struct ipa_cycle *cycle)
{
    const struct ipa_session *session = cycle->download.session;
    if (!session->call.function)
        return conclude(cycle, session);
    bytes_assign(&session->job.eim->contact->download.transaction_id, session->transaction_id);
    cycle->call = session->call;
    cycle->sent = false;
    return CYCLE_DOWNLOADING;
}

enum cycle_state cycle_download_answered(struct ipa_cycle *cycle, struct bytes response)
{
    ipa_session_answer(cycle->download.session, response, cycle->remark);
    return CYCLE_DOWNLOADING;
}

enum cycle_state cycle_download_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause)
{
    ipa_session_fail(cycle->download.session, failure, cycle->sent, cause);
    return CYCLE_DOWNLOADING;
}

/* Afterwards */

/* Only the card knows whether it has granted this. It comes after the reports, since the new profile may
 * have no service. */
bool cycle_enable_immediately(struct ipa_cycle *cycle)
{
    struct ipa_memory *memory = cycle->setup.memory;
    if (!cycle->download.installed)
        return false;
    cycle->download.installed = false;
    const struct sgp32_immediate_enable_request request = {.refresh_flag = true};
    const struct sgp32_immediate_enable_response *response =
        IPA_ES10(&cycle->setup.card, &cycle->message, sgp32_immediate_enable_request, &request,
                 sgp32_immediate_enable_response, NULL);
    if (!response || response->immediate_enable_result != SGP32_IMMEDIATE_ENABLE_RESULT_OK)
        return false;
    ipa_rollback_disarm(memory);
    memory->fallback.state = IPA_FALLBACK_NONE;
    ipa_note_cause(memory, SGP32_STATE_CHANGE_CAUSE_IMMEDIATE_ENABLE_PROFILE);
    return true;
}

enum cycle_state cycle_continue_download(struct ipa_cycle *cycle)
{
    struct cycle_download *download = &cycle->download;
    if (cycle_enable_immediately(cycle))
        return cycle_end_visit(cycle, IPA_SWITCHING, CYCLE_ENABLING);
    if (download->sources_begun < download->source_count)
        return begin_session(cycle, &download->sources[download->sources_begun++]);
    cycle_drop_download(cycle);
    return CYCLE_FETCHING_PACKAGE;
}

/* What an installation result that comes as a notification does to its operation and to the known profiles
 * (SGP.32 3.2.3.2). */
#include "eim/download.h"

const char *eim_installation_failure(struct arena *arena,
                                     const struct sgp22_profile_installation_result_data *data)
{
    const struct sgp22_error_result *failed = data->final_result->error_result;
    if (data->final_result->success_result)
        return NULL;
    return arena_printf(arena, "the card did not install the profile: %s",
                        failed ? EIM_WORDS(arena, sgp22_error_result, failed, error_reason)
                               : "its result is of unknown form");
}

/* An operation keeps it in the form that ends a direct download. */
static struct bytes as_answer(struct arena *arena,
                              const struct sgp32_profile_installation_result *installation)
{
    const struct sgp32_profile_download_trigger_result_profile_download_trigger_result_data data = {
        .profile_installation_result = installation};
    const struct sgp32_profile_download_trigger_result result = {.profile_download_trigger_result_data =
                                                                     &data};
    return DER_ENCODE(sgp32_profile_download_trigger_result, arena, &result, NULL);
}

/* A success counts from any session. A failure does not undo a later try, nor an earlier answer. */
static void settle(struct eim_exchange *exchange, const struct eim_session *session,
                   const struct sgp32_profile_installation_result *installation, const char *failure)
{
    struct eim_operation *operation = eim_operation_by_id(exchange, session->operation_id);
    const struct eim_session *latest = eim_session_latest(exchange, session->operation_id);
    if (!operation || !latest || operation->state == EIM_SUCCEEDED ||
        (failure && (latest->row.id != session->row.id || !eim_operation_awaits_answer(operation))))
        return;
    operation->answer = as_answer(exchange->arena, installation);
    if (failure && operation->ended_by_relay)
        eim_operation_save(exchange, operation);
    else
        eim_operation_end(exchange, operation,
                          !failure                            ? EIM_SUCCEEDED
                          : operation->state == EIM_CANCELLED ? EIM_CANCELLED
                                                              : EIM_FAILED,
                          failure, exchange->eim->clock->now);
}

bool eim_note_installation(struct eim_exchange *exchange, const struct sgp22_notification_metadata *metadata)
{
    const struct der_int newest = exchange->device->seq_number;
    /* Results and notifications share one counter. A package that ran later may have deleted the profile. */
    if (newest.present && newest.value > metadata->seq_number)
        return false;
    if (metadata->iccid.data)
        eim_profiles_install(exchange, metadata->iccid);
    return metadata->iccid.data != NULL;
}

void eim_take_installation_notification(struct eim_exchange *exchange, const struct eim_session *session,
                                        const struct sgp32_profile_installation_result *installation)
{
    const struct sgp22_profile_installation_result_data *data =
        installation->profile_installation_result_data;
    const char *failure = eim_installation_failure(exchange->arena, data);
    if (session)
        settle(exchange, session, installation, failure);
    if (!failure && !eim_note_installation(exchange, data->notification_metadata) && session)
        eim_queue_refresh(exchange);
}

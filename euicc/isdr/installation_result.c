/* The end of a download: the ProfileInstallationResult (SGP.22 2.5.6) and, with it, the profile. */
#include <inttypes.h>

#include "euicc/isdr/es8.h"
#include "euicc/isdr/profiles.h"
#include "euicc/isdr/store.h"
#include "euicc/saip/installer.h"

static struct nvm_profile *add_profile(struct euicc_transaction *transaction,
                                       const struct isdr_session *session)
{
    const struct isdr_load *load = &session->load;
    struct nvm_profile *profile = saip_installer_commit(load->installer, &transaction->draft, load->metadata);
    profile->field_loaded = true;
    profile->credential = (uint8_t)session->credential;
    euicc_blob_assign(&profile->dp_data, load->dp_data);
    euicc_report(transaction, "profile-installed", "%s \"%.*s\" from %.*s",
                 iccid_text(load->metadata->iccid).text, EUICC_TEXT(load->metadata->profile_name),
                 EUICC_TEXT(session->address));
    return profile;
}

static void report_failure(struct euicc_transaction *transaction, const struct isdr_load *load,
                           const struct sgp22_error_result *failure)
{
    struct arena *arena = &transaction->arena;
    euicc_report(transaction, "installation-failed", "%s%s%s(%" PRId64 ") in %s%s: %s",
                 load->metadata ? iccid_text(load->metadata->iccid).text : "", load->metadata ? ": " : "",
                 text_name_of(sgp22_error_reason_type.names, failure->error_reason), failure->error_reason,
                 text_name_of(sgp22_bpp_command_id_type.names, failure->bpp_command_id),
                 load->segment_number ? arena_printf(arena, ", segment %u", load->segment_number) : "",
                 transaction->error.text);
}

static bool sign_and_store(struct isdr_call *call,
                           const struct sgp22_profile_installation_result_data_final_result *outcome)
{
    struct euicc_transaction *transaction = &call->transaction;
    const struct isdr_session *session = call->ram->session;
    const struct sgp22_notification_metadata metadata = {
        .seq_number = isdr_next_seq_number(transaction),
        .profile_management_operation = SGP22_NOTIFICATION_EVENT_NOTIFICATION_INSTALL,
        .notification_address = session->address,
        .iccid = session->load.metadata ? session->load.metadata->iccid : BYTES_NONE,
    };
    const struct sgp22_profile_installation_result_data data = {.transaction_id = session->transaction_id,
                                                                .notification_metadata = &metadata,
                                                                .smdp_oid = session->server.owner,
                                                                .final_result = outcome};
    const struct sgp22_profile_installation_result result = {
        .profile_installation_result_data = &data,
        .euicc_sign_pir =
            euicc_sign(transaction, session->credential,
                       EUICC_ENCODE(transaction, sgp22_profile_installation_result_data, &data)),
    };
    if (!result.euicc_sign_pir.data || ISDR_ANSWER(call, sgp22_profile_installation_result, &result) != SW_OK)
        return false;
    isdr_store(transaction, metadata.seq_number, NVM_NOTIFICATION, call->response);
    euicc_report(transaction, "notification-stored", "number %" PRId64 ": the installation result, for %.*s",
                 metadata.seq_number, EUICC_TEXT(session->address));
    return true;
}

static bool succeed(struct isdr_call *call)
{
    struct euicc_transaction *transaction = &call->transaction;
    const struct isdr_session *session = call->ram->session;
    const struct nvm_profile *profile = add_profile(transaction, session);
    const struct sgp22_success_result success = {
        .aid = isdr_isdp_aid(&transaction->arena, profile),
        .sima_response = saip_installer_response(session->load.installer, &transaction->arena)};
    if (session->immediate_enable_granted)
        call->last_load.granted_isdp = profile->isdp_number;
    return sign_and_store(
               call,
               &(struct sgp22_profile_installation_result_data_final_result){.success_result = &success}) &&
           isdr_notify(transaction, profile, SGP22_NOTIFICATION_EVENT_NOTIFICATION_INSTALL);
}

static bool fail(struct isdr_call *call, int64_t command_id, int64_t reason)
{
    const struct isdr_load *load = &call->ram->session->load;
    struct sgp22_error_result failure = {.bpp_command_id = command_id, .error_reason = reason};
    if (load->installer && saip_installer_status(load->installer) != SAIP_STATUS_OK)
        failure.sima_response = saip_installer_response(load->installer, &call->transaction.arena);
    report_failure(&call->transaction, load, &failure);
    return sign_and_store(
        call, &(struct sgp22_profile_installation_result_data_final_result){.error_result = &failure});
}

uint16_t isdr_conclude_installation(struct isdr_call *call, int64_t command_id, int64_t reason)
{
    call->commit = reason ? fail(call, command_id, reason) : succeed(call);
    isdr_end_session(call->ram);
    isdr_forget_one_time_key(call->ram);
    return call->commit ? SW_OK : SW_TECHNICAL_PROBLEM;
}

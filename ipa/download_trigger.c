/* ProfileDownloadTriggerRequest (SGP.32 2.11.1.3). This IPA downloads no profiles, and tells the eIM so. */
#include <string.h>

#include "ipa/package.h"

/* SGP.22 4.1: format 1, an SM-DP+ address, and a token that may be empty. */
static bool is_activation_code(struct bytes code)
{
    const struct bytes format = bytes_of_text("1$");
    const struct bytes rest = bytes_from(code, format.len);
    return bytes_starts_with(code, format) && rest.len && rest.data[0] != '$' &&
           memchr(rest.data, '$', rest.len);
}

const struct sgp32_eim_package_result *
ipa_download_trigger(const struct ipa_job *job, const struct sgp32_profile_download_trigger_request *request)
{
    const struct sgp32_profile_download_data *data = request->profile_download_data;
    if (data && data->activation_code.data && !is_activation_code(data->activation_code)) {
        trace_finding(job->trace, PARTY_IPA, PARTY_EIM, "invalid-package",
                      "the activation code does not have the form 1$ADDRESS$TOKEN");
        return ipa_package_error(job->arena, request->eim_transaction_id,
                                 SGP32_EIM_PACKAGE_RESULT_ERROR_CODE_INVALID_PACKAGE_FORMAT);
    }
    const bool emergency = ipa_in_emergency(job->card, job->arena);
    trace_state(job->trace, PARTY_IPA, "download-refused", "%s",
                emergency ? "the emergency profile is enabled" : "this IPA does not download profiles");

    struct sgp32_profile_download_trigger_result_profile_download_trigger_result_data *outcome = ARENA_NEW(
        job->arena, struct sgp32_profile_download_trigger_result_profile_download_trigger_result_data);
    outcome->profile_download_error = ARENA_VALUE(
        job->arena,
        struct
        sgp32_profile_download_trigger_result_profile_download_trigger_result_data_profile_download_error,
        .profile_download_error_reason = emergency ? SGP32_PROFILE_DOWNLOAD_ERROR_REASON_ECALL_ACTIVE
                                                   : SGP32_PROFILE_DOWNLOAD_ERROR_REASON_UNDEFINED_ERROR);
    const struct sgp32_profile_download_trigger_result *result = ARENA_VALUE(
        job->arena, struct sgp32_profile_download_trigger_result,
        .eim_transaction_id = request->eim_transaction_id, .profile_download_trigger_result_data = outcome);
    return ARENA_VALUE(job->arena, struct sgp32_eim_package_result,
                       .profile_download_trigger_result = result);
}

/* eUICC Package execution (SGP.32 3.3.1). The card judges the package; the IPA passes both ways what it got.
 */
#include "ipa/package.h"

const struct sgp32_eim_package_result *
ipa_load_euicc_package(const struct ipa_job *job, const struct sgp32_euicc_package_request *request)
{
    struct error error;
    const struct sgp32_euicc_package_result *result = IPA_ES10(
        job->card, job->arena, sgp32_euicc_package_request, request, sgp32_euicc_package_result, &error);
    if (result)
        return ARENA_VALUE(job->arena, struct sgp32_eim_package_result, .euicc_package_result = result);
    trace_state(job->trace, PARTY_IPA, "card-failed", "%s", error.text);
    return ipa_package_error(job->arena, request->euicc_package_signed->eim_transaction_id,
                             SGP32_EIM_PACKAGE_RESULT_ERROR_CODE_UNDEFINED_ERROR);
}

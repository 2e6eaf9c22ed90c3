/* EnableEmergencyProfile (SGP.32 5.9.22) and DisableEmergencyProfile (5.9.23). */
#include "euicc/isdr/es10.h"

#define ENABLE(code) SGP32_ENABLE_EMERGENCY_PROFILE_RESULT_##code
#define DISABLE(code) SGP32_DISABLE_EMERGENCY_PROFILE_RESULT_##code

static int64_t enable(struct isdr_call *call, bool refresh)
{
    struct nvm_profile *target = nvm_emergency_profile(&call->transaction.draft);
    if (isdr_is_busy(call))
        return isdr_decline(call, ENABLE(CAT_BUSY), ISDR_BUSY);
    if (!target)
        return isdr_decline(call, ENABLE(ECALL_NOT_AVAILABLE), "no profile has ecallIndication");
    if (target->enabled)
        return isdr_decline(call, ENABLE(PROFILE_NOT_IN_DISABLED_STATE), "the emergency profile is enabled");
    return isdr_switch(call, target, NVM_BY_EMERGENCY, refresh);
}

uint16_t isdr_enable_emergency_profile(struct isdr_call *call, const void *request)
{
    const struct sgp32_enable_emergency_profile_request *asked = request;
    const struct sgp32_enable_emergency_profile_response response = {.enable_emergency_profile_result =
                                                                         enable(call, asked->refresh_flag)};
    return ISDR_ANSWER(call, sgp32_enable_emergency_profile_response, &response);
}

static int64_t disable(struct isdr_call *call, bool refresh)
{
    const struct nvm *nvm = &call->transaction.draft;
    if (isdr_is_busy(call))
        return isdr_decline(call, DISABLE(CAT_BUSY), ISDR_BUSY);
    if (!nvm_in_emergency(nvm))
        return isdr_decline(call, DISABLE(PROFILE_NOT_IN_ENABLED_STATE), "no emergency profile is enabled");
    return isdr_switch(call, nvm_marked_profile(nvm, NVM_BEFORE_EMERGENCY), NVM_BY_END_OF_EMERGENCY, refresh);
}

uint16_t isdr_disable_emergency_profile(struct isdr_call *call, const void *request)
{
    const struct sgp32_disable_emergency_profile_request *asked = request;
    const struct sgp32_disable_emergency_profile_response response = {.disable_emergency_profile_result =
                                                                          disable(call, asked->refresh_flag)};
    return ISDR_ANSWER(call, sgp32_disable_emergency_profile_response, &response);
}

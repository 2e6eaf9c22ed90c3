/* ExecuteFallbackMechanism (SGP.32 5.9.20) and ReturnFromFallback (5.9.21). */
#include "euicc/isdr/es10.h"

#define EXECUTE(code) SGP32_EXECUTE_FALLBACK_MECHANISM_RESULT_##code
#define RETURN(code) SGP32_RETURN_FROM_FALLBACK_RESULT_##code

static int64_t fall_back(struct isdr_call *call, bool refresh)
{
    const struct nvm *nvm = &call->transaction.draft;
    struct nvm_profile *target = nvm_marked_profile(nvm, NVM_FALLBACK_ATTRIBUTE);
    if (isdr_is_busy(call))
        return isdr_decline(call, EXECUTE(CAT_BUSY), ISDR_BUSY);
    if (nvm_in_emergency(nvm))
        return isdr_decline(call, EXECUTE(ECALL_ACTIVE), "the emergency profile is enabled");
    if (!nvm_enabled_profile(nvm))
        return isdr_decline(call, EXECUTE(COMMAND_ERROR), "no profile is enabled");
    if (!target)
        return isdr_decline(call, EXECUTE(FALLBACK_NOT_AVAILABLE), "no profile has the fallback attribute");
    if (target->enabled)
        return isdr_decline(call, EXECUTE(PROFILE_NOT_IN_DISABLED_STATE), "the fallback profile is enabled");
    return isdr_switch(call, target, NVM_BY_FALLBACK, refresh);
}

uint16_t isdr_execute_fallback_mechanism(struct isdr_call *call, const void *request)
{
    const struct sgp32_execute_fallback_mechanism_request *asked = request;
    const struct sgp32_execute_fallback_mechanism_response response = {
        .execute_fallback_mechanism_result = fall_back(call, asked->refresh_flag)};
    return ISDR_ANSWER(call, sgp32_execute_fallback_mechanism_response, &response);
}

static int64_t come_back(struct isdr_call *call, bool refresh)
{
    const struct nvm *nvm = &call->transaction.draft;
    const struct nvm_profile *fallback = nvm_marked_profile(nvm, NVM_FALLBACK_ATTRIBUTE);
    struct nvm_profile *target = nvm_marked_profile(nvm, NVM_BEFORE_FALLBACK);
    if (isdr_is_busy(call))
        return isdr_decline(call, RETURN(CAT_BUSY), ISDR_BUSY);
    if (!fallback || !fallback->enabled)
        return isdr_decline(call, RETURN(FALLBACK_NOT_AVAILABLE), "the fallback profile is not enabled");
    if (!target)
        return isdr_decline(call, RETURN(COMMAND_ERROR), "there is no profile to return to");
    return isdr_switch(call, target, NVM_BY_RETURN_FROM_FALLBACK, refresh);
}

uint16_t isdr_return_from_fallback(struct isdr_call *call, const void *request)
{
    const struct sgp32_return_from_fallback_request *asked = request;
    const struct sgp32_return_from_fallback_response response = {.return_from_fallback_result =
                                                                     come_back(call, asked->refresh_flag)};
    return ISDR_ANSWER(call, sgp32_return_from_fallback_response, &response);
}

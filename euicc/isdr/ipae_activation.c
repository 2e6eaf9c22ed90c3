/* IpaeActivation (SGP.32 3.8), and LpaeActivation (SGP.22 5.7.1), which has the same tag. */
#include "euicc/isdr/es10.h"

uint16_t isdr_ipae_activation(struct isdr_call *call, const void *request)
{
    const struct sgp32_ipae_activation_request *asked = request;
    struct sgp32_ipae_activation_response response = {.ipae_activation_result =
                                                          SGP32_IPAE_ACTIVATION_RESULT_OK};
    if (!call->transaction.card->ipae.start)
        response.ipae_activation_result =
            isdr_decline(call, SGP32_IPAE_ACTIVATION_RESULT_NOT_SUPPORTED, "the card has no IPAe");
    else if (!(asked->ipae_option & SGP32_IPAE_OPTION_ACTIVATE_IPAE))
        response.ipae_activation_result =
            isdr_decline(call, SGP32_IPAE_ACTIVATION_RESULT_NOT_SUPPORTED, "activateIpae is not set");
    else
        call->afterwards = cat_activate_ipae;
    return ISDR_ANSWER(call, sgp32_ipae_activation_response, &response);
}

uint16_t isdr_lpae_activation(struct isdr_call *call, const void *request)
{
    (void)request;
    const struct sgp22_lpae_activation_response response = {
        .lpae_activation_result =
            isdr_decline(call, SGP22_LPAE_ACTIVATION_RESULT_NOT_SUPPORTED, "the card has no LPAe")};
    return ISDR_ANSWER(call, sgp22_lpae_activation_response, &response);
}

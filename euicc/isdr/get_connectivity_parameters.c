/* GetConnectivityParameters (SGP.32 5.9.24). */
#include "euicc/isdr/es10.h"

uint16_t isdr_get_connectivity_parameters(struct isdr_call *call, const void *request)
{
    (void)request;
    const struct nvm_profile *profile = nvm_enabled_profile(&call->transaction.draft);
    const struct sgp32_connectivity_parameters parameters = {
        .http_params = euicc_blob_bytes(profile ? profile->http_params : NULL)};
    struct sgp32_get_connectivity_parameters_response response = {0};
    if (parameters.http_params.data)
        response.connectivity_parameters = &parameters;
    else
        response.connectivity_parameters_error =
            DER_INT(SGP32_CONNECTIVITY_PARAMETERS_ERROR_PARAMETERS_NOT_AVAILABLE);
    return ISDR_ANSWER(call, sgp32_get_connectivity_parameters_response, &response);
}

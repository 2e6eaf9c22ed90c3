/* GetCerts (SGP.32 5.9.10). */
#include "euicc/isdr/es10.h"

uint16_t isdr_get_certs(struct isdr_call *call, const void *request)
{
    const struct sgp32_get_certs_request *asked = request;
    const struct euicc_identity *identity = &call->transaction.card->identity;
    size_t index = 0;
    if (asked->euicc_ci_pk_id.data && !euicc_find_credential(identity, asked->euicc_ci_pk_id, &index)) {
        const struct sgp32_get_certs_response refusal = {.get_certs_error =
                                                             DER_INT(SGP32_GET_CERTS_ERROR_INVALID_CI_PK_ID)};
        return ISDR_ANSWER(call, sgp32_get_certs_response, &refusal);
    }
    const struct sgp32_get_certs_response_certs certs = {
        .eum_certificate = identity->credentials[index].eum_certificate,
        .euicc_certificate = identity->credentials[index].certificate,
    };
    const struct sgp32_get_certs_response response = {.certs = &certs};
    return ISDR_ANSWER(call, sgp32_get_certs_response, &response);
}

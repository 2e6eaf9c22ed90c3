/* GetEID (SGP.22 5.7.20). */
#include "euicc/isdr/es10.h"

uint16_t isdr_get_eid(struct isdr_call *call, const void *request)
{
    const struct sgp22_get_euicc_data_request *asked = request;
    der_members members = 0;
    size_t strangers = 0;
    if (!der_read_tag_list(&sgp22_get_euicc_data_response_type, asked->tag_list, &members, &strangers) ||
        members != DER_MEMBER(sgp22_get_euicc_data_response, eid_value)) {
        error_format(&call->transaction.error, "the tag list of GetEID does not ask for the EID");
        return SW_WRONG_DATA;
    }
    const struct sgp22_get_euicc_data_response response = {
        .eid_value = BYTES_OF(call->transaction.card->identity.eid)};
    return ISDR_ANSWER(call, sgp22_get_euicc_data_response, &response);
}

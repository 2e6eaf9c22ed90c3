/* GetRAT (SGP.22 5.7.22). */
#include "euicc/isdr/es10.h"

uint16_t isdr_get_rat(struct isdr_call *call, const void *request)
{
    (void)request;
    const struct sgp22_get_rat_response response = {.rat = euicc_read_rat(&call->transaction)};
    return response.rat ? ISDR_ANSWER(call, sgp22_get_rat_response, &response) : SW_TECHNICAL_PROBLEM;
}

/* GetEimConfigurationData (SGP.32 5.9.18). */
#include "euicc/isdr/es10.h"

uint16_t isdr_get_eim_configuration_data(struct isdr_call *call, const void *request)
{
    struct euicc_transaction *transaction = &call->transaction;
    const struct sgp32_get_eim_configuration_data_request *asked = request;
    const struct nvm *nvm = &transaction->draft;
    struct sgp32_eim_configuration_data *items =
        ARENA_ARRAY(&transaction->arena, struct sgp32_eim_configuration_data, nvm->eim_count);
    struct sgp32_get_eim_configuration_data_response_eim_configuration_data_list list = {.items = items};
    for (size_t i = 0; i < nvm->eim_count; i++) {
        const struct nvm_eim *eim = &nvm->eims[i];
        if (asked->search_criteria && !bytes_equal(asked->search_criteria->eim_id, euicc_blob_bytes(eim->id)))
            continue;
        const struct sgp32_eim_configuration_data *configuration =
            EUICC_READ(transaction, sgp32_eim_configuration_data, eim->configuration);
        if (!configuration)
            return SW_TECHNICAL_PROBLEM;
        items[list.count++] = *configuration;
    }
    const struct sgp32_get_eim_configuration_data_response response = {.eim_configuration_data_list = &list};
    return ISDR_ANSWER(call, sgp32_get_eim_configuration_data_response, &response);
}

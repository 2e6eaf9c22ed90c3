/* eIM Configuration Operations (SGP.32 2.11.1.1.2, 3.5.1). */
#include "euicc/isdr/package.h"

enum isdr_outcome isdr_eco_list_eim(struct isdr_package *package, const void *command,
                                    struct sgp32_euicc_result_data *result)
{
    (void)command;
    struct euicc_transaction *transaction = package->transaction;
    struct arena *arena = &transaction->arena;
    const struct nvm *nvm = &transaction->draft;
    struct sgp32_eim_id_info *items = ARENA_ARRAY(arena, struct sgp32_eim_id_info, nvm->eim_count);
    for (size_t i = 0; i < nvm->eim_count; i++) {
        const struct sgp32_eim_configuration_data *eim =
            EUICC_READ(transaction, sgp32_eim_configuration_data, nvm->eims[i].configuration);
        if (!eim)
            return ISDR_FAILED;
        items[i].eim_id = eim->eim_id;
        if (eim->eim_id_type.value != SGP32_EIM_ID_TYPE_EIM_ID_TYPE_PROPRIETARY)
            items[i].eim_id_type = eim->eim_id_type;
    }
    const struct sgp32_list_eim_result_eim_id_list *list =
        ARENA_VALUE(arena, struct sgp32_list_eim_result_eim_id_list, .count = nvm->eim_count, .items = items);
    result->list_eim_result = ARENA_VALUE(arena, struct sgp32_list_eim_result, .eim_id_list = list);
    return ISDR_DONE;
}

/* eIM Configuration Operations (SGP.32 2.11.1.1.2, 3.5.1). */
#include "euicc/isdr/eim_association.h"
#include "euicc/isdr/package.h"

/* The result has only a code, so the trace gives the reason. */
static enum isdr_outcome refuse(struct euicc_transaction *transaction)
{
    euicc_report(transaction, "eim-refused", "%s", transaction->error.text);
    return ISDR_REFUSED;
}

static void set_add_result(struct isdr_package *package, struct sgp32_euicc_result_data *result, int64_t code,
                           int64_t token)
{
    result->add_eim_result =
        ARENA_VALUE(&package->transaction->arena, struct sgp32_add_eim_result,
                    .association_token = {token, token != 0}, .add_eim_result_code = {code, token == 0});
}

enum isdr_outcome isdr_eco_add_eim(struct isdr_package *package, const void *command,
                                   struct sgp32_euicc_result_data *result)
{
    int64_t token = 0;
    const int64_t code = command ? isdr_associate_eim(package->transaction, command, &token)
                                 : SGP32_ADD_EIM_RESULT_CODE_COMMAND_ERROR;
    set_add_result(package, result, code, token);
    return code == SGP32_ADD_EIM_RESULT_CODE_OK ? ISDR_DONE : refuse(package->transaction);
}

enum isdr_outcome isdr_eco_update_eim(struct isdr_package *package, const void *command,
                                      struct sgp32_euicc_result_data *result)
{
    const int64_t code =
        command ? isdr_update_eim(package->transaction, command) : SGP32_UPDATE_EIM_RESULT_COMMAND_ERROR;
    result->update_eim_result = DER_INT(code);
    return code == SGP32_UPDATE_EIM_RESULT_OK ? ISDR_DONE : refuse(package->transaction);
}

enum isdr_outcome isdr_eco_delete_eim(struct isdr_package *package, const void *command,
                                      struct sgp32_euicc_result_data *result)
{
    const struct sgp32_eco_delete_eim *asked = command;
    struct euicc_transaction *transaction = package->transaction;
    if (!asked || asked->eim_id.len == 0) {
        error_format(&transaction->error, "deleteEim has no eimId");
        result->delete_eim_result = DER_INT(SGP32_DELETE_EIM_RESULT_COMMAND_ERROR);
        return refuse(transaction);
    }
    struct nvm_eim *eim = nvm_find_eim(&transaction->draft, asked->eim_id);
    if (!eim) {
        error_format(&transaction->error, "eIM \"%.*s\": it is not associated", EUICC_TEXT(asked->eim_id));
        result->delete_eim_result = DER_INT(SGP32_DELETE_EIM_RESULT_EIM_NOT_FOUND);
        return refuse(transaction);
    }
    isdr_dissociate_eim(transaction, eim);
    result->delete_eim_result = DER_INT(
        transaction->draft.eim_count ? SGP32_DELETE_EIM_RESULT_OK : SGP32_DELETE_EIM_RESULT_LAST_EIM_DELETED);
    return ISDR_DONE;
}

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

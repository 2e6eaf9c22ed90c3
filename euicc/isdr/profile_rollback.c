/* ProfileRollback (SGP.32 5.9.16). */
#include <inttypes.h>

#include "euicc/isdr/es10.h"
#include "euicc/isdr/package.h"
#include "euicc/isdr/store.h"

static uint16_t refuse(struct isdr_call *call, int64_t code, const char *reason)
{
    const struct sgp32_profile_rollback_response response = {.cmd_result = isdr_decline(call, code, reason)};
    return ISDR_ANSWER(call, sgp32_profile_rollback_response, &response);
}

/* The first result once more, with a new number and rollbackResult after its entries. NULL if the card
 * failed. */
static const struct sgp32_euicc_package_result *
make_result(struct euicc_transaction *transaction, const struct nvm_eim *eim,
            const struct sgp32_euicc_package_result_data_signed *first)
{
    struct arena *arena = &transaction->arena;
    const size_t count = first->euicc_result->count;
    struct sgp32_euicc_result_data *entries = ARENA_ARRAY(arena, struct sgp32_euicc_result_data, count + 1);
    for (size_t i = 0; i < count; i++)
        entries[i] = first->euicc_result->items[i];
    entries[count].rollback_result = DER_INT(SGP32_ROLLBACK_PROFILE_RESULT_OK);

    struct sgp32_euicc_package_result_data_signed *data = arena_dup(arena, first, sizeof(*first));
    data->seq_number = isdr_next_seq_number(transaction);
    data->euicc_result = ARENA_VALUE(arena, struct sgp32_euicc_package_result_data_signed_euicc_result,
                                     .count = count + 1, .items = entries);
    return isdr_sign_result(transaction, eim, data);
}

/* The first result is set aside, not dropped, in case the terminal refuses REFRESH. */
static bool replace_result(struct euicc_transaction *transaction, int64_t first_seq_number,
                           const struct sgp32_euicc_package_result *result)
{
    struct nvm *nvm = &transaction->draft;
    const struct bytes message = EUICC_ENCODE(transaction, sgp32_euicc_package_result, result);
    struct nvm_item *first = nvm_find_item(nvm, first_seq_number);
    if (!message.data)
        return false;
    if (first) {
        euicc_blob_release(nvm->superseded.message);
        nvm->superseded = *first;
        euicc_blob_share(first->message);
        nvm_remove_item(nvm, first);
    }
    nvm->rollback_seq_number =
        result->euicc_package_result_signed->euicc_package_result_data_signed->seq_number;
    isdr_store(transaction, nvm->rollback_seq_number, NVM_PACKAGE_RESULT, message);
    euicc_report(transaction, "result-replaced",
                 "number %" PRId64 " by number %" PRId64 ", with rollbackResult", first_seq_number,
                 nvm->rollback_seq_number);
    return true;
}

uint16_t isdr_profile_rollback(struct isdr_call *call, const void *request)
{
    const struct sgp32_profile_rollback_request *asked = request;
    struct euicc_transaction *transaction = &call->transaction;
    const struct nvm *nvm = &transaction->draft;
    struct nvm_profile *target = nvm_marked_profile(nvm, NVM_BEFORE_ENABLE);
    if (isdr_is_busy(call))
        return refuse(call, SGP32_CMD_RESULT_CAT_BUSY, ISDR_BUSY);
    if (!target)
        return refuse(call, SGP32_CMD_RESULT_ROLLBACK_NOT_ALLOWED, "no enable has granted a rollback");
    if (!nvm_enabled_profile(nvm))
        return refuse(call, SGP32_CMD_RESULT_COMMAND_ERROR, "no profile is enabled");

    const struct sgp32_euicc_package_result *stored =
        EUICC_READ(transaction, sgp32_euicc_package_result, nvm->rollback_result);
    if (!stored)
        return SW_TECHNICAL_PROBLEM;
    const struct sgp32_euicc_package_result_data_signed *first =
        stored->euicc_package_result_signed->euicc_package_result_data_signed;
    const struct nvm_eim *eim = nvm_find_eim(nvm, first->eim_id);
    if (!eim)
        return refuse(call, SGP32_CMD_RESULT_ROLLBACK_NOT_ALLOWED, "the eIM that granted it is gone");

    struct sgp32_profile_rollback_response response = {.euicc_package_result =
                                                           make_result(transaction, eim, first)};
    if (!response.euicc_package_result ||
        !replace_result(transaction, first->seq_number, response.euicc_package_result))
        return SW_TECHNICAL_PROBLEM;
    response.cmd_result = isdr_switch(call, target, NVM_BY_ROLLBACK, asked->refresh_flag);
    return ISDR_ANSWER(call, sgp32_profile_rollback_response, &response);
}

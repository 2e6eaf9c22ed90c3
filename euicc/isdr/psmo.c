/* Profile State Management Operations (SGP.32 2.11.1.1.3, 3.4). They only mark profiles. */
#include <string.h>

#include "euicc/isdr/package.h"
#include "euicc/isdr/profiles.h"

/* 0 is "ok" in every one of these results. */
static enum isdr_outcome answer(struct der_int *result, int64_t code)
{
    *result = DER_INT(code);
    return code == 0 ? ISDR_DONE : ISDR_REFUSED;
}

/* The eIM has been told that a profile marked for deletion is gone. */
static struct nvm_profile *find_target(const struct isdr_package *package, struct bytes iccid)
{
    struct nvm_profile *profile = nvm_find_profile(&package->transaction->draft, iccid);
    return profile && !(profile->marks & NVM_TO_DELETE) ? profile : NULL;
}

/* 3.4.1 */
static int64_t enable(struct isdr_package *package, const struct sgp32_psmo_enable *command)
{
    struct nvm *nvm = &package->transaction->draft;
    struct nvm_profile *target = find_target(package, command->iccid);
    struct nvm_profile *current = nvm_enabled_profile(nvm);
    if (package->has_enabled)
        return SGP32_ENABLE_PROFILE_RESULT_UNDEFINED_ERROR;
    if (!target)
        return SGP32_ENABLE_PROFILE_RESULT_ICCID_OR_AID_NOT_FOUND;
    if (package->switch_pending)
        return SGP32_ENABLE_PROFILE_RESULT_CAT_BUSY;
    if (target->enabled)
        return SGP32_ENABLE_PROFILE_RESULT_PROFILE_NOT_IN_DISABLED_STATE;
    if (command->rollback_flag) {
        if (!current || (current->marks & NVM_TO_DELETE))
            return SGP32_ENABLE_PROFILE_RESULT_ROLLBACK_NOT_AVAILABLE;
        nvm->rollback.granted = true;
        memcpy(nvm->rollback.iccid, current->iccid, ICCID_LEN);
    }
    target->marks |= NVM_TO_ENABLE;
    if (current)
        current->marks |= NVM_TO_DISABLE;
    package->has_enabled = true;
    return SGP32_ENABLE_PROFILE_RESULT_OK;
}

/* 3.4.2 */
static int64_t disable(struct isdr_package *package, const struct sgp32_psmo_disable *command)
{
    struct nvm_profile *target = find_target(package, command->iccid);
    if (package->has_enabled || package->has_disabled)
        return SGP32_DISABLE_PROFILE_RESULT_UNDEFINED_ERROR;
    if (!target)
        return SGP32_DISABLE_PROFILE_RESULT_ICCID_OR_AID_NOT_FOUND;
    if (package->switch_pending)
        return SGP32_DISABLE_PROFILE_RESULT_CAT_BUSY;
    if (!target->enabled)
        return SGP32_DISABLE_PROFILE_RESULT_PROFILE_NOT_IN_ENABLED_STATE;
    target->marks |= NVM_TO_DISABLE;
    package->has_disabled = true;
    return SGP32_DISABLE_PROFILE_RESULT_OK;
}

/* 3.4.3 */
static int64_t mark_deleted(const struct isdr_package *package, const struct sgp32_psmo_delete *command)
{
    const struct nvm_rollback *rollback = &package->transaction->draft.rollback;
    struct nvm_profile *target = find_target(package, command->iccid);
    if (!target)
        return SGP32_DELETE_PROFILE_RESULT_ICCID_OR_AID_NOT_FOUND;
    if ((target->enabled && !(target->marks & NVM_TO_DISABLE)) || (target->marks & NVM_TO_ENABLE))
        return SGP32_DELETE_PROFILE_RESULT_PROFILE_NOT_IN_DISABLED_STATE;
    if (rollback->granted && bytes_equal(BYTES_OF(rollback->iccid), command->iccid))
        return SGP32_DELETE_PROFILE_RESULT_ROLLBACK_NOT_AVAILABLE;
    target->marks |= NVM_TO_DELETE;
    return SGP32_DELETE_PROFILE_RESULT_OK;
}

enum isdr_outcome isdr_psmo_enable(struct isdr_package *package, const void *command,
                                   struct sgp32_euicc_result_data *result)
{
    return answer(&result->enable_result, enable(package, command));
}

enum isdr_outcome isdr_psmo_disable(struct isdr_package *package, const void *command,
                                    struct sgp32_euicc_result_data *result)
{
    return answer(&result->disable_result, disable(package, command));
}

enum isdr_outcome isdr_psmo_delete(struct isdr_package *package, const void *command,
                                   struct sgp32_euicc_result_data *result)
{
    return answer(&result->delete_result, mark_deleted(package, command));
}

enum isdr_outcome isdr_psmo_list_profile_info(struct isdr_package *package, const void *command,
                                              struct sgp32_euicc_result_data *result)
{
    struct euicc_transaction *transaction = package->transaction;
    result->list_profile_info_result =
        nvm_marked_profile(&transaction->draft, NVM_ANY_MARK)
            ? isdr_profile_list_error(transaction, SGP32_PROFILE_INFO_LIST_ERROR_PROFILE_CHANGE_ONGOING)
            : isdr_list_profiles(transaction, command);
    if (!result->list_profile_info_result)
        return ISDR_FAILED;
    return result->list_profile_info_result->profile_info_list_ok ? ISDR_DONE : ISDR_REFUSED;
}

/* The card enforces no profile policy rule, so its table authorises none (SGP.22 2.9.2). */
enum isdr_outcome isdr_psmo_get_rat(struct isdr_package *package, const void *command,
                                    struct sgp32_euicc_result_data *result)
{
    (void)command;
    result->get_rat_result = ARENA_NEW(&package->transaction->arena, struct sgp22_rules_authorisation_table);
    return ISDR_DONE;
}

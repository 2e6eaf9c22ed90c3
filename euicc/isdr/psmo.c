/* Profile State Management Operations (SGP.32 2.11.1.1.3, 3.4). The first three only mark profiles. */
#include "euicc/isdr/package.h"
#include "euicc/isdr/profiles.h"
#include "euicc/isdr/settings.h"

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
    if (package->refresh_pending)
        return SGP32_ENABLE_PROFILE_RESULT_CAT_BUSY;
    if (target->enabled)
        return SGP32_ENABLE_PROFILE_RESULT_PROFILE_NOT_IN_DISABLED_STATE;
    if (target->ecall_indication)
        return SGP32_ENABLE_PROFILE_RESULT_UNDEFINED_ERROR;
    if (current && (current->policy_rules & SGP22_PPR_IDS_PPR1))
        return SGP32_ENABLE_PROFILE_RESULT_DISALLOWED_BY_POLICY;
    if (command->rollback_flag) {
        if (!current || (current->marks & NVM_TO_DELETE))
            return SGP32_ENABLE_PROFILE_RESULT_ROLLBACK_NOT_AVAILABLE;
        current->marks |= NVM_BEFORE_ENABLE;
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
    if (package->refresh_pending)
        return SGP32_DISABLE_PROFILE_RESULT_CAT_BUSY;
    if (!target->enabled)
        return SGP32_DISABLE_PROFILE_RESULT_PROFILE_NOT_IN_ENABLED_STATE;
    if (target->policy_rules & SGP22_PPR_IDS_PPR1)
        return SGP32_DISABLE_PROFILE_RESULT_DISALLOWED_BY_POLICY;
    target->marks |= NVM_TO_DISABLE;
    package->has_disabled = true;
    return SGP32_DISABLE_PROFILE_RESULT_OK;
}

/* Only a package's own switch is sure to happen. */
static bool may_stay_enabled(const struct nvm *nvm, const struct nvm_profile *profile)
{
    return (profile->marks & NVM_TO_ENABLE) ||
           (profile->enabled && !((profile->marks & NVM_TO_DISABLE) && nvm->cause == NVM_BY_PACKAGE));
}

/* 3.4.3 */
static int64_t mark_deleted(const struct isdr_package *package, const struct sgp32_psmo_delete *command)
{
    struct nvm_profile *target = find_target(package, command->iccid);
    if (!target)
        return SGP32_DELETE_PROFILE_RESULT_ICCID_OR_AID_NOT_FOUND;
    if (may_stay_enabled(&package->transaction->draft, target))
        return SGP32_DELETE_PROFILE_RESULT_PROFILE_NOT_IN_DISABLED_STATE;
    if (target->policy_rules & SGP22_PPR_IDS_PPR2)
        return SGP32_DELETE_PROFILE_RESULT_DISALLOWED_BY_POLICY;
    if (target->marks & NVM_BEFORE_ENABLE)
        return SGP32_DELETE_PROFILE_RESULT_ROLLBACK_NOT_AVAILABLE;
    if (target->marks & NVM_BEFORE_FALLBACK)
        return SGP32_DELETE_PROFILE_RESULT_RETURN_FALLBACK_PROFILE;
    target->marks |= NVM_TO_DELETE;
    target->marks &= ~(unsigned)NVM_FALLBACK_ATTRIBUTE;
    return SGP32_DELETE_PROFILE_RESULT_OK;
}

static bool is_in_use(const struct nvm_profile *profile)
{
    return profile && (profile->enabled || (profile->marks & NVM_TO_ENABLE));
}

/* 3.4.6 */
static int64_t set_fallback(const struct isdr_package *package,
                            const struct sgp32_psmo_set_fallback_attribute *command)
{
    struct nvm *nvm = &package->transaction->draft;
    struct nvm_profile *target = find_target(package, command->iccid);
    if (!target)
        return SGP32_SET_FALLBACK_ATTRIBUTE_RESULT_ICCID_OR_AID_NOT_FOUND;
    if (target->marks & NVM_FALLBACK_ATTRIBUTE)
        return SGP32_SET_FALLBACK_ATTRIBUTE_RESULT_OK;
    if (!target->fallback_allowed || target->ecall_indication)
        return SGP32_SET_FALLBACK_ATTRIBUTE_RESULT_FALLBACK_NOT_ALLOWED;
    if (is_in_use(nvm_marked_profile(nvm, NVM_FALLBACK_ATTRIBUTE)))
        return SGP32_SET_FALLBACK_ATTRIBUTE_RESULT_FALLBACK_PROFILE_ENABLED;
    nvm_unmark(nvm, NVM_FALLBACK_ATTRIBUTE | NVM_BEFORE_FALLBACK);
    target->marks |= NVM_FALLBACK_ATTRIBUTE;
    euicc_report(package->transaction, "fallback-attribute-set", "%s", iccid_text(command->iccid).text);
    return SGP32_SET_FALLBACK_ATTRIBUTE_RESULT_OK;
}

/* 3.4.7 */
static int64_t unset_fallback(const struct isdr_package *package)
{
    struct nvm *nvm = &package->transaction->draft;
    const struct nvm_profile *holder = nvm_marked_profile(nvm, NVM_FALLBACK_ATTRIBUTE);
    if (!holder)
        return SGP32_UNSET_FALLBACK_ATTRIBUTE_RESULT_NO_FALLBACK_ATTRIBUTE;
    if (is_in_use(holder))
        return SGP32_UNSET_FALLBACK_ATTRIBUTE_RESULT_FALLBACK_PROFILE_ENABLED;
    nvm_unmark(nvm, NVM_FALLBACK_ATTRIBUTE);
    euicc_report(package->transaction, "fallback-attribute-unset", "%s",
                 iccid_text(BYTES_OF(holder->iccid)).text);
    return SGP32_UNSET_FALLBACK_ATTRIBUTE_RESULT_OK;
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
    if (nvm_marked_profile(&transaction->draft, NVM_TO_CHANGE))
        result->list_profile_info_result =
            isdr_profile_list_error(transaction, SGP32_PROFILE_INFO_LIST_ERROR_PROFILE_CHANGE_ONGOING);
    else if (!command)
        result->list_profile_info_result =
            isdr_profile_list_error(transaction, SGP32_PROFILE_INFO_LIST_ERROR_INCORRECT_INPUT_VALUES);
    else
        result->list_profile_info_result = isdr_list_profiles(transaction, command);
    if (!result->list_profile_info_result)
        return ISDR_FAILED;
    return result->list_profile_info_result->profile_info_list_ok ? ISDR_DONE : ISDR_REFUSED;
}

enum isdr_outcome isdr_psmo_get_rat(struct isdr_package *package, const void *command,
                                    struct sgp32_euicc_result_data *result)
{
    (void)command;
    result->get_rat_result = euicc_read_rat(package->transaction);
    return result->get_rat_result ? ISDR_DONE : ISDR_FAILED;
}

/* 3.4.4 */
enum isdr_outcome isdr_psmo_configure_immediate_enable(struct isdr_package *package, const void *command,
                                                       struct sgp32_euicc_result_data *result)
{
    const struct sgp32_psmo_configure_immediate_enable *asked = command;
    return answer(&result->configure_immediate_enable_result,
                  isdr_configure_immediate_enable(package->transaction, asked->immediate_enable_flag,
                                                  asked->default_smdp_oid, asked->default_smdp_address));
}

enum isdr_outcome isdr_psmo_set_fallback_attribute(struct isdr_package *package, const void *command,
                                                   struct sgp32_euicc_result_data *result)
{
    if (package->transaction->card->identity.traits.no_fallback)
        return ISDR_UNSUPPORTED;
    return answer(&result->set_fallback_attribute_result, set_fallback(package, command));
}

enum isdr_outcome isdr_psmo_unset_fallback_attribute(struct isdr_package *package, const void *command,
                                                     struct sgp32_euicc_result_data *result)
{
    (void)command;
    if (package->transaction->card->identity.traits.no_fallback)
        return ISDR_UNSUPPORTED;
    return answer(&result->unset_fallback_attribute_result, unset_fallback(package));
}

enum isdr_outcome isdr_psmo_set_default_dp_address(struct isdr_package *package, const void *command,
                                                   struct sgp32_euicc_result_data *result)
{
    const struct sgp32_set_default_dp_address_request *asked = command;
    const bool ok = isdr_set_default_smdp(package->transaction, asked->default_dp_address);
    result->set_default_dp_address_result = ARENA_VALUE(
        &package->transaction->arena, struct sgp32_set_default_dp_address_response,
        .set_default_dp_address_result = ok ? SGP32_SET_DEFAULT_DP_ADDRESS_RESULT_OK
                                            : SGP32_SET_DEFAULT_DP_ADDRESS_RESULT_UNDEFINED_ERROR);
    return ok ? ISDR_DONE : ISDR_REFUSED;
}

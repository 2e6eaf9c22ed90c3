/* eUICCMemoryReset (SGP.32 5.9.5, and SGP.22 5.7.19, whose three options are the first of SGP.32's). */
#include "euicc/isdr/eim_association.h"
#include "euicc/isdr/es10.h"
#include "euicc/isdr/profiles.h"
#include "euicc/isdr/settings.h"
#include "euicc/toolkit/refresh.h"

#define OPTION(name) SGP32_RESET_OPTIONS_##name
#define CONSUMER_OPTIONS                                                                                     \
    (OPTION(DELETE_OPERATIONAL_PROFILES) | OPTION(DELETE_FIELD_LOADED_TEST_PROFILES) |                       \
     OPTION(RESET_DEFAULT_SMDP_ADDRESS))

static uint64_t option_that_deletes(const struct nvm_profile *profile)
{
    if (profile->profile_class == SGP22_PROFILE_CLASS_TEST)
        return profile->field_loaded ? OPTION(DELETE_FIELD_LOADED_TEST_PROFILES)
                                     : OPTION(DELETE_PRE_LOADED_TEST_PROFILES);
    return profile->profile_class == SGP22_PROFILE_CLASS_PROVISIONING ? OPTION(DELETE_PROVISIONING_PROFILES)
                                                                      : OPTION(DELETE_OPERATIONAL_PROFILES);
}

/* Whatever their state and policy rules. Returns how many. */
static size_t mark_profiles(struct isdr_call *call, uint64_t options)
{
    struct nvm *nvm = &call->transaction.draft;
    size_t count = 0;
    for (size_t i = 0; i < nvm->profile_count; i++) {
        if (!(options & option_that_deletes(&nvm->profiles[i])))
            continue;
        nvm->profiles[i].marks |= NVM_TO_DELETE;
        count++;
        /* Without TERMINAL PROFILE no REFRESH can be announced, and owing one would leave the card busy. */
        if (nvm->profiles[i].enabled && call->transaction.card->ram.cat.terminal_known)
            call->afterwards = cat_owe_refresh;
    }
    return count;
}

/* The options that both standards have. Returns resetResult. */
static int64_t reset_profiles(struct isdr_call *call, uint64_t options)
{
    struct euicc_transaction *transaction = &call->transaction;
    if (isdr_is_busy(call))
        return isdr_decline(call, SGP32_RESET_RESULT_CAT_BUSY, ISDR_BUSY);
    if (nvm_in_emergency(&transaction->draft))
        return isdr_decline(call, SGP32_RESET_RESULT_ECALL_ACTIVE, "the emergency profile is enabled");
    const size_t count = mark_profiles(call, options);
    euicc_report(transaction, "memory-reset", "%zu of %zu profiles go", count,
                 transaction->draft.profile_count);
    call->failed = !isdr_apply_deletions(transaction) ||
                   ((options & OPTION(RESET_DEFAULT_SMDP_ADDRESS)) &&
                    !isdr_set_default_smdp(transaction, transaction->card->identity.initial_smdp_address));
    call->commit = true;
    call->drops_session = true;
    return count ? SGP32_RESET_RESULT_OK : SGP32_RESET_RESULT_NOTHING_TO_DELETE;
}

static int64_t reset_eims(struct euicc_transaction *transaction)
{
    if (transaction->draft.eim_count == 0)
        return SGP32_RESET_EIM_RESULT_NOTHING_TO_DELETE;
    while (transaction->draft.eim_count)
        isdr_dissociate_eim(transaction, transaction->draft.eims);
    return SGP32_RESET_EIM_RESULT_OK;
}

static int64_t reset_immediate_enable(struct euicc_transaction *transaction)
{
    return isdr_configure_immediate_enable(transaction, false, BYTES_EMPTY, BYTES_NONE) ==
                   SGP32_CONFIGURE_IMMEDIATE_ENABLE_RESULT_OK
               ? SGP32_RESET_IMMEDIATE_ENABLE_CONFIG_RESULT_OK
               : SGP32_RESET_IMMEDIATE_ENABLE_CONFIG_RESULT_UNDEFINED_ERROR;
}

uint16_t isdr_euicc_memory_reset(struct isdr_call *call, const void *request)
{
    const struct sgp32_euicc_memory_reset_request *asked = request;
    struct sgp32_euicc_memory_reset_response response = {.reset_result =
                                                             reset_profiles(call, asked->reset_options)};
    if (call->commit && (asked->reset_options & OPTION(RESET_EIM_CONFIG_DATA)))
        response.reset_eim_result = DER_INT(reset_eims(&call->transaction));
    if (call->commit && (asked->reset_options & OPTION(RESET_IMMEDIATE_ENABLE_CONFIG)))
        response.reset_immediate_enable_config_result = DER_INT(reset_immediate_enable(&call->transaction));
    return ISDR_ANSWER(call, sgp32_euicc_memory_reset_response, &response);
}

uint16_t isdr_consumer_memory_reset(struct isdr_call *call, const void *request)
{
    const struct sgp22_euicc_memory_reset_request *asked = request;
    const struct sgp22_euicc_memory_reset_response response = {
        .reset_result = reset_profiles(call, asked->reset_options & CONSUMER_OPTIONS)};
    return ISDR_ANSWER(call, sgp22_euicc_memory_reset_response, &response);
}

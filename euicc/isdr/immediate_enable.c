/* ImmediateEnable (SGP.32 5.9.15) and ConfigureImmediateProfileEnabling (5.9.17). */
#include "euicc/isdr/session.h"
#include "euicc/isdr/settings.h"

int64_t isdr_configure_immediate_enable(struct euicc_transaction *transaction, bool on, struct bytes oid,
                                        struct bytes address)
{
    if (address.data && !isdr_set_default_smdp(transaction, address))
        return address.len > EUICC_MAX_ADDRESS_LEN
                   ? SGP32_CONFIGURE_IMMEDIATE_ENABLE_RESULT_INSUFFICIENT_MEMORY
                   : SGP32_CONFIGURE_IMMEDIATE_ENABLE_RESULT_COMMAND_ERROR;
    if (oid.data)
        euicc_blob_assign(&transaction->draft.immediate_enable_oid, oid);
    transaction->draft.immediate_enable = on;
    euicc_report(transaction, "immediate-enable-set", "%s", on ? "on" : "off");
    return SGP32_CONFIGURE_IMMEDIATE_ENABLE_RESULT_OK;
}

static int64_t configure(struct isdr_call *call,
                         const struct sgp32_configure_immediate_profile_enabling_request *asked)
{
    if (call->transaction.draft.eim_count)
        return isdr_decline(call, SGP32_CONFIG_IMMEDIATE_ENABLE_RESULT_ASSOCIATED_EIM_ALREADY_EXISTS,
                            "the card has an eIM, and only that can change the setting");
    const int64_t code =
        isdr_configure_immediate_enable(&call->transaction, asked->immediate_enable_flag,
                                        asked->default_smdp_oid, asked->default_smdp_address);
    call->commit = code == SGP32_CONFIGURE_IMMEDIATE_ENABLE_RESULT_OK;
    if (call->commit)
        return SGP32_CONFIG_IMMEDIATE_ENABLE_RESULT_OK;
    /* Unlike the PSMO, the function has no commandError. */
    return isdr_decline(call,
                        code == SGP32_CONFIGURE_IMMEDIATE_ENABLE_RESULT_INSUFFICIENT_MEMORY
                            ? SGP32_CONFIG_IMMEDIATE_ENABLE_RESULT_INSUFFICIENT_MEMORY
                            : SGP32_CONFIG_IMMEDIATE_ENABLE_RESULT_UNDEFINED_ERROR,
                        call->transaction.error.text);
}

uint16_t isdr_configure_immediate_profile_enabling(struct isdr_call *call, const void *request)
{
    const struct sgp32_configure_immediate_profile_enabling_response response = {
        .config_immediate_enable_result = configure(call, request)};
    return ISDR_ANSWER(call, sgp32_configure_immediate_profile_enabling_response, &response);
}

bool isdr_grants_immediate_enable(const struct nvm *nvm, struct bytes oid, struct bytes address)
{
    const struct bytes usual = euicc_blob_bytes(nvm->default_smdp_address);
    return nvm->immediate_enable && bytes_equal(euicc_blob_bytes(nvm->immediate_enable_oid), oid) &&
           usual.data && server_address_equal(usual, address);
}

static struct nvm_profile *granted_profile(const struct isdr_call *call)
{
    const struct nvm *nvm = &call->transaction.draft;
    for (size_t i = 0; i < nvm->profile_count; i++)
        if (nvm->profiles[i].isdp_number == call->ram->last_load.granted_isdp)
            return &nvm->profiles[i];
    return NULL;
}

/* NULL if it can be enabled. */
static const char *why_not_available(const struct nvm *nvm, const struct nvm_profile *target)
{
    const struct nvm_profile *current = nvm_enabled_profile(nvm);
    if (!nvm->immediate_enable)
        return "immediate enabling is off";
    if (!target)
        return "no profile was just installed from the address and OID of the default SM-DP+";
    if (target->ecall_indication)
        return "it is the emergency profile";
    if (nvm_in_emergency(nvm))
        return "the emergency profile is enabled";
    return current && (current->policy_rules & SGP22_PPR_IDS_PPR1) ? "the enabled profile has ppr1" : NULL;
}

static int64_t enable(struct isdr_call *call, bool refresh)
{
    if (isdr_is_busy(call)) {
        call->last_load = call->ram->last_load;
        return isdr_decline(call, SGP32_IMMEDIATE_ENABLE_RESULT_CAT_BUSY, ISDR_BUSY);
    }
    if (!call->ram->last_load.present)
        return isdr_decline(call, SGP32_IMMEDIATE_ENABLE_RESULT_NO_SESSION_CONTEXT,
                            "the call before it was not LoadBoundProfilePackage");
    struct nvm_profile *target = granted_profile(call);
    const char *reason = why_not_available(&call->transaction.draft, target);
    return reason ? isdr_decline(call, SGP32_IMMEDIATE_ENABLE_RESULT_IMMEDIATE_ENABLE_NOT_AVAILABLE, reason)
                  : isdr_switch(call, target, NVM_BY_IMMEDIATE_ENABLE, refresh);
}

uint16_t isdr_immediate_enable(struct isdr_call *call, const void *request)
{
    const struct sgp32_immediate_enable_request *asked = request;
    const struct sgp32_immediate_enable_response response = {.immediate_enable_result =
                                                                 enable(call, asked->refresh_flag)};
    return ISDR_ANSWER(call, sgp32_immediate_enable_response, &response);
}

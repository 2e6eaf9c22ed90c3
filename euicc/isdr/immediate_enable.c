/* ImmediateEnable (SGP.32 5.9.15) and ConfigureImmediateProfileEnabling (5.9.17). */
#include "euicc/isdr/es10.h"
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

/* It enables the profile that the call before it has loaded, and the card loads none. */
static int64_t refusal(const struct isdr_call *call)
{
    if (isdr_is_busy(call))
        return isdr_decline(call, SGP32_IMMEDIATE_ENABLE_RESULT_CAT_BUSY, ISDR_BUSY);
    if (!call->transaction.draft.immediate_enable)
        return isdr_decline(call, SGP32_IMMEDIATE_ENABLE_RESULT_IMMEDIATE_ENABLE_NOT_AVAILABLE,
                            "immediate enabling is off");
    return isdr_decline(call, SGP32_IMMEDIATE_ENABLE_RESULT_NO_SESSION_CONTEXT,
                        "the call before it was not LoadBoundProfilePackage");
}

uint16_t isdr_immediate_enable(struct isdr_call *call, const void *request)
{
    (void)request;
    const struct sgp32_immediate_enable_response response = {.immediate_enable_result = refusal(call)};
    return ISDR_ANSWER(call, sgp32_immediate_enable_response, &response);
}

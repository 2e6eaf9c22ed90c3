/* GetEuiccConfiguredAddresses (SGP.22 5.7.3) and SetDefaultDpAddress (SGP.22 5.7.4, SGP.32 5.9.25). */
#include "euicc/isdr/es10.h"
#include "euicc/isdr/settings.h"

uint16_t isdr_get_euicc_configured_addresses(struct isdr_call *call, const void *request)
{
    (void)request;
    const struct bytes root = call->transaction.card->identity.root_smds_address;
    const struct sgp22_euicc_configured_addresses_response response = {
        .default_dp_address = euicc_blob_bytes(call->transaction.draft.default_smdp_address),
        .root_ds_address = root.data ? root : BYTES_EMPTY,
    };
    return ISDR_ANSWER(call, sgp22_euicc_configured_addresses_response, &response);
}

bool isdr_set_default_smdp(struct euicc_transaction *transaction, struct bytes address)
{
    if (!euicc_check_address(address, &transaction->error))
        return false;
    euicc_blob_assign(&transaction->draft.default_smdp_address, address);
    euicc_report(transaction, "default-smdp-set", "\"%s\"", arena_text(&transaction->arena, address));
    return true;
}

/* Both standards have the same codes. */
static int64_t set_address(struct isdr_call *call, struct bytes address)
{
    call->commit = isdr_set_default_smdp(&call->transaction, address);
    return call->commit ? SGP32_SET_DEFAULT_DP_ADDRESS_RESULT_OK
                        : isdr_decline(call, SGP32_SET_DEFAULT_DP_ADDRESS_RESULT_UNDEFINED_ERROR,
                                       call->transaction.error.text);
}

uint16_t isdr_set_default_dp_address(struct isdr_call *call, const void *request)
{
    const struct sgp32_set_default_dp_address_request *asked = request;
    const struct sgp32_set_default_dp_address_response response = {
        .set_default_dp_address_result = set_address(call, asked->default_dp_address)};
    return ISDR_ANSWER(call, sgp32_set_default_dp_address_response, &response);
}

uint16_t isdr_consumer_set_default_dp_address(struct isdr_call *call, const void *request)
{
    const struct sgp22_set_default_dp_address_request *asked = request;
    const struct sgp22_set_default_dp_address_response response = {
        .set_default_dp_address_result = set_address(call, asked->default_dp_address)};
    return ISDR_ANSWER(call, sgp22_set_default_dp_address_response, &response);
}

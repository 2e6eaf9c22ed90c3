/* AddInitialEim (SGP.32 5.9.4). Its error codes are those of addEim. */
#include "euicc/isdr/eim_association.h"
#include "euicc/isdr/es10.h"

/* Without a commit, so that the entries before the refused one are gone too. */
static uint16_t refuse(struct isdr_call *call, int64_t code)
{
    trace_state(call->transaction.card->trace, PARTY_EUICC, "eim-refused", "%s",
                call->transaction.error.text);
    const struct sgp32_add_initial_eim_response response = {.add_initial_eim_error = DER_INT(code)};
    return ISDR_ANSWER(call, sgp32_add_initial_eim_response, &response);
}

uint16_t isdr_add_initial_eim_bad_input(struct isdr_call *call)
{
    return refuse(call, SGP32_ADD_INITIAL_EIM_ERROR_COMMAND_ERROR);
}

uint16_t isdr_add_initial_eim(struct isdr_call *call, const void *request)
{
    struct euicc_transaction *transaction = &call->transaction;
    const struct sgp32_add_initial_eim_request *asked = request;
    const size_t count = asked->eim_configuration_data_list->count;
    if (transaction->draft.eim_count) {
        error_format(&transaction->error, "the card already has an eIM, and only that can add another");
        return refuse(call, SGP32_ADD_INITIAL_EIM_ERROR_ASSOCIATED_EIM_ALREADY_EXISTS);
    }
    if (count == 0) {
        error_format(&transaction->error, "eimConfigurationDataList is empty");
        return refuse(call, SGP32_ADD_INITIAL_EIM_ERROR_COMMAND_ERROR);
    }

    struct sgp32_add_initial_eim_response_add_initial_eim_ok_item *items = ARENA_ARRAY(
        &transaction->arena, struct sgp32_add_initial_eim_response_add_initial_eim_ok_item, count);
    for (size_t i = 0; i < count; i++) {
        const struct sgp32_eim_configuration_data *eim = &asked->eim_configuration_data_list->items[i];
        int64_t token = 0;
        const int64_t code = isdr_associate_eim(transaction, eim, &token);
        if (code != SGP32_ADD_EIM_RESULT_CODE_OK)
            return refuse(call, code);
        items[i].association_token = (struct der_int){token, token != 0};
        items[i].add_ok = token == 0;
    }
    const struct sgp32_add_initial_eim_response_add_initial_eim_ok list = {.count = count, .items = items};
    const struct sgp32_add_initial_eim_response response = {.add_initial_eim_ok = &list};
    call->commit = true;
    return ISDR_ANSWER(call, sgp32_add_initial_eim_response, &response);
}

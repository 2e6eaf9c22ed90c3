/* LoadEuiccPackage (SGP.32 5.9.1): the checks, and the three forms of answer. */
#include <inttypes.h>

#include "euicc/isdr/es10.h"
#include "euicc/isdr/package.h"
#include "euicc/isdr/profiles.h"
#include "euicc/isdr/store.h"

enum {
    ACCEPTED = 0
};

static void report_refusal(const struct isdr_call *call, const struct sgp32_euicc_package_signed *package)
{
    trace_state(call->transaction.card->trace, PARTY_EUICC, "package-refused", "from \"%.*s\": %s",
                EUICC_TEXT(package->eim_id), call->transaction.error.text);
}

/* Absent on failure. */
static struct bytes sign_for(struct euicc_transaction *transaction, const struct nvm_eim *eim,
                             struct bytes object)
{
    if (!object.data)
        return BYTES_NONE;
    return euicc_sign(transaction, eim->credential,
                      sgp32_signed_data(&transaction->arena, object, eim->token));
}

const struct sgp32_euicc_package_result *
isdr_sign_result(struct euicc_transaction *transaction, const struct nvm_eim *eim,
                 const struct sgp32_euicc_package_result_data_signed *data)
{
    const struct bytes signature =
        sign_for(transaction, eim, EUICC_ENCODE(transaction, sgp32_euicc_package_result_data_signed, data));
    if (!signature.data)
        return NULL;
    const struct sgp32_euicc_package_result_signed *result =
        ARENA_VALUE(&transaction->arena, struct sgp32_euicc_package_result_signed,
                    .euicc_package_result_data_signed = data, .euicc_sign_epr = signature);
    return ARENA_VALUE(&transaction->arena, struct sgp32_euicc_package_result,
                       .euicc_package_result_signed = result);
}

static bool is_authentic(struct euicc_transaction *transaction, const struct nvm_eim *eim,
                         const struct sgp32_euicc_package_request *request)
{
    if (!eim)
        return error_set(&transaction->error, "unknown eIM: no such eimId is associated");
    const struct bytes data =
        sgp32_signed_data(&transaction->arena, request->euicc_package_signed->der.tlv, eim->token);
    return euicc_verify(transaction, PARTY_EIM, "eimSignature", &eim->key, CERTS_MESSAGE(data),
                        request->eim_signature) ||
           error_wrap(&transaction->error, "invalid signature, checked with association token %" PRId64,
                      eim->token);
}

/* The token lets an eIM that has lost it sign properly next time. */
static uint16_t refuse_unsigned(struct isdr_call *call, const struct nvm_eim *eim,
                                const struct sgp32_euicc_package_signed *package)
{
    report_refusal(call, package);
    struct sgp32_euicc_package_error_unsigned error = {.eim_id = package->eim_id,
                                                       .eim_transaction_id = package->eim_transaction_id};
    if (eim && eim->token)
        error.association_token = DER_INT(eim->token);
    const struct sgp32_euicc_package_result response = {.euicc_package_error_unsigned = &error};
    return ISDR_ANSWER(call, sgp32_euicc_package_result, &response);
}

/* ACCEPTED, or an EuiccPackageErrorCode. */
static int64_t check_package(struct isdr_call *call, const struct nvm_eim *eim,
                             const struct sgp32_euicc_package_signed *package)
{
    struct euicc_transaction *transaction = &call->transaction;
    const struct euicc_capacity *capacity = &transaction->card->identity.capacity;
    struct error *error = &transaction->error;
    const struct bytes eid = BYTES_OF(transaction->card->identity.eid);
    if (call->request_len > capacity->request_len) {
        error_format(error, "sizeOverflow: it has %zu bytes, but the card has room for %zu",
                     call->request_len, capacity->request_len);
        return SGP32_EUICC_PACKAGE_ERROR_CODE_SIZE_OVERFLOW;
    }
    if (!bytes_equal(package->eid_value, eid)) {
        error_format(error, "invalidEid: it is for %s, but this is %s", eid_text(package->eid_value).text,
                     eid_text(eid).text);
        return SGP32_EUICC_PACKAGE_ERROR_CODE_INVALID_EID;
    }
    if (package->counter_value < 0 || package->counter_value > capacity->counter) {
        error_format(error, "counterValueOutOfRange: counter %" PRId64 " is not within 0 to %" PRId64,
                     package->counter_value, capacity->counter);
        return SGP32_EUICC_PACKAGE_ERROR_CODE_COUNTER_VALUE_OUT_OF_RANGE;
    }
    if (package->counter_value <= eim->counter) {
        error_format(error, "replayError: counter %" PRId64 " is not above the stored %" PRId64,
                     package->counter_value, eim->counter);
        return SGP32_EUICC_PACKAGE_ERROR_CODE_REPLAY_ERROR;
    }
    if (nvm_in_emergency(&transaction->draft)) {
        error_format(error, "ecallActive: the emergency profile is enabled");
        return SGP32_EUICC_PACKAGE_ERROR_CODE_ECALL_ACTIVE;
    }
    return ACCEPTED;
}

static uint16_t refuse_signed(struct isdr_call *call, const struct nvm_eim *eim,
                              const struct sgp32_euicc_package_signed *package, int64_t code)
{
    struct euicc_transaction *transaction = &call->transaction;
    report_refusal(call, package);
    const struct sgp32_euicc_package_error_data_signed data = {
        .eim_id = package->eim_id,
        .counter_value = package->counter_value,
        .eim_transaction_id = package->eim_transaction_id,
        .euicc_package_error_code = code,
    };
    const struct sgp32_euicc_package_error_signed error = {
        .euicc_package_error_data_signed = &data,
        .euicc_sign_epe = sign_for(transaction, eim,
                                   EUICC_ENCODE(transaction, sgp32_euicc_package_error_data_signed, &data)),
    };
    const struct sgp32_euicc_package_result response = {.euicc_package_error_signed = &error};
    return error.euicc_sign_epe.data ? ISDR_ANSWER(call, sgp32_euicc_package_result, &response)
                                     : SW_TECHNICAL_PROBLEM;
}

static void report_execution(struct euicc_transaction *transaction,
                             const struct sgp32_euicc_package_result_data_signed *data)
{
    if (!trace_wants(transaction->card->trace, TRACE_STATE))
        return;
    struct buf results = {0};
    isdr_describe_results(&results, data->euicc_result);
    euicc_report(transaction, "package-executed",
                 "from \"%.*s\", counter %" PRId64 ", result number %" PRId64 ": %s",
                 EUICC_TEXT(data->eim_id), data->counter_value, data->seq_number, buf_text(&results));
    buf_free(&results);
}

/* `sender` is a copy of the eIM's entry, which stays good whatever the commands do to the list of eIMs. */
static uint16_t execute(struct isdr_call *call, struct nvm_eim sender,
                        const struct sgp32_euicc_package_signed *package)
{
    struct euicc_transaction *transaction = &call->transaction;
    struct sgp32_euicc_package_result_data_signed_euicc_result results;
    if (!isdr_run_package(transaction, package, &results))
        return SW_TECHNICAL_PROBLEM;
    const struct sgp32_euicc_package_result_data_signed data = {
        .eim_id = package->eim_id,
        .counter_value = package->counter_value,
        .eim_transaction_id = package->eim_transaction_id,
        .seq_number = isdr_next_seq_number(transaction),
        .euicc_result = &results,
    };
    const struct sgp32_euicc_package_result *response = isdr_sign_result(transaction, &sender, &data);
    if (!response || ISDR_ANSWER(call, sgp32_euicc_package_result, response) != SW_OK)
        return SW_TECHNICAL_PROBLEM;
    report_execution(transaction, &data);
    isdr_store(transaction, data.seq_number, NVM_PACKAGE_RESULT, call->response);
    if (nvm_marked_profile(&transaction->draft, NVM_BEFORE_ENABLE) && !transaction->draft.rollback_result)
        transaction->draft.rollback_result = euicc_blob_new(call->response);

    /* Deleting a disabled profile changes nothing that the terminal sees, so it need not wait. */
    if (!nvm_marked_profile(&transaction->draft, NVM_TO_SWITCH) && !isdr_apply_deletions(transaction))
        return SW_TECHNICAL_PROBLEM;
    call->commit = true;
    return SW_OK;
}

uint16_t isdr_load_euicc_package(struct isdr_call *call, const void *request)
{
    const struct sgp32_euicc_package_request *received = request;
    const struct sgp32_euicc_package_signed *package = received->euicc_package_signed;
    struct nvm_eim *eim = nvm_find_eim(&call->transaction.draft, package->eim_id);
    if (!is_authentic(&call->transaction, eim, received))
        return refuse_unsigned(call, eim, package);
    const int64_t code = check_package(call, eim, package);
    if (code != ACCEPTED)
        return refuse_signed(call, eim, package, code);
    eim->counter = package->counter_value;
    return execute(call, *eim, package);
}

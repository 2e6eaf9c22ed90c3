/* TransferEimPackage (SGP.32 5.14.4). It carries what a poll would be given, and its response is taken as a
 * provided result is, so the rules of recovery.c hold whichever way each message travels. */
#include "eim/injection_private.h"

typedef struct sgp32_transfer_eim_package_request transfer_request;
typedef struct sgp32_transfer_eim_package_response transfer_response;

enum {
    ERROR_WITH_CID_TAG = 0xBF61,
    INTEGER_TAG = 0x02,
};

/* A poll proves that the device can be reached; a silent call does not. So the question for stored results is
 * repeated until it is answered, and uses up no delivery. */
static const eim_request *next_request(struct eim_exchange *exchange, const struct eim_transfer *transfer)
{
    struct eim_operation *first = eim_operation_in_flight(exchange);
    if (!first || !transfer->unanswered || first->row.id != transfer->operation_id ||
        first->query != EIM_QUERY_STORED_RESULTS || first->stored_results != EIM_RESULTS_UNREAD)
        return eim_serve_queue(exchange, false, true);
    first->query_deliveries = 0;
    return eim_send_query(exchange, first, first->query);
}

struct bytes eim_transfer_request(struct eim_exchange *exchange, struct eim_transfer *transfer)
{
    if (transfer->acknowledgements.data) {
        transfer->operation_id = 0;
        return arena_copy(exchange->arena, transfer->acknowledgements);
    }
    const eim_request *next = next_request(exchange, transfer);
    const struct eim_operation *operation = next ? eim_operation_first(exchange) : NULL;
    if (!operation)
        return BYTES_NONE;
    *transfer = (struct eim_transfer){.operation_id = operation->row.id, .unanswered = true};
    const transfer_request request = {
        .euicc_package_request = next->euicc_package_request,
        .ipa_euicc_data_request = next->ipa_euicc_data_request,
        .profile_download_trigger_request = next->profile_download_trigger_request,
    };
    return DER_ENCODE(sgp32_transfer_eim_package_request, exchange->arena, &request, NULL);
}

void eim_transfer_refused(struct eim_exchange *exchange, struct eim_transfer *transfer)
{
    struct eim_operation *operation = eim_operation_by_id(exchange, transfer->operation_id);
    if (!operation || eim_operation_is_over(operation))
        return;
    unsigned *count =
        operation->query == EIM_NO_QUERY ? &operation->deliveries : &operation->query_deliveries;
    *count -= *count > 0;
    eim_operation_save(exchange, operation);
}

/* One implementation writes the code of BF61 as a plain INTEGER. */
static const transfer_response *read_untagged_error(struct eim_exchange *exchange, struct bytes response)
{
    const struct bytes content = tlv_find(response, sgp32_transfer_eim_package_response_type.tag);
    const struct bytes code = tlv_find(tlv_find(content, ERROR_WITH_CID_TAG), INTEGER_TAG);
    if (code.len != 1)
        return NULL;
    EIM_DEVIATION(exchange, PARTY_IPA, "irregular-encoding",
                  "eimPackageErrorWithCid has its code under 02, not 81");
    return ARENA_VALUE(exchange->arena, transfer_response, .eim_package_error = DER_INT(code.data[0]));
}

static const transfer_response *decode(struct eim_exchange *exchange, struct bytes response,
                                       struct error *error)
{
    struct der_report report = {.keep_damaged_items = true};
    const transfer_response *answer = sgp32_decode(&sgp32_transfer_eim_package_response_type, exchange->arena,
                                                   arena_copy(exchange->arena, response), &report);
    for (const struct der_note *note = report.notes; answer && note; note = note->next) {
        EIM_FINDING(exchange, PARTY_IPA, "irregular-encoding", "%s", note->text);
        if (!note->allowed)
            eim_mark_deviation(exchange);
    }
    if (!answer)
        answer = read_untagged_error(exchange, response);
    if (answer && der_chosen(&sgp32_transfer_eim_package_response_type, answer))
        return answer;
    error_format(error, "%s",
                 answer ? "it holds an alternative that the standard does not have" : report.error.text);
    EIM_FINDING(exchange, PARTY_IPA, "malformed-response", "TransferEimPackage: %s", error->text);
    return NULL;
}

/* The error names no request, and is for the one that it answers. It is kept as a poll's would be. */
static void take_error(struct eim_exchange *exchange, const struct eim_operation *operation, int64_t code)
{
    const struct sgp32_eim_package_result_response_error error = {
        .eim_transaction_id =
            operation->query == EIM_NO_QUERY ? operation->transaction_id : operation->query_id,
        .eim_package_result_error_code = code};
    const struct bytes encoded =
        DER_ENCODE(sgp32_eim_package_result, exchange->arena,
                   &(struct sgp32_eim_package_result){.eim_package_result_response_error = &error}, NULL);
    const struct sgp32_eim_package_result *result =
        EIM_DECODE(sgp32_eim_package_result, exchange->arena, encoded, NULL);
    if (result)
        eim_take_ipa_error(exchange, result->eim_package_result_response_error);
}

static bool switches_profile(const struct sgp32_euicc_package_result *result)
{
    const struct sgp32_euicc_package_result_signed *done = result->euicc_package_result_signed;
    for (size_t i = 0; done && i < done->euicc_package_result_data_signed->euicc_result->count; i++) {
        const struct sgp32_euicc_result_data *entry =
            &done->euicc_package_result_data_signed->euicc_result->items[i];
        /* Both have 0 for ok. */
        if ((entry->enable_result.present && !entry->enable_result.value) ||
            (entry->disable_result.present && !entry->disable_result.value))
            return true;
    }
    return false;
}

static enum eim_transfer_outcome take(struct eim_exchange *exchange, const struct eim_operation *operation,
                                      const transfer_response *answer)
{
    const struct sgp32_euicc_package_result *result =
        answer->epr_and_notifications ? answer->epr_and_notifications->euicc_package_result
                                      : answer->euicc_package_result;
    if (result)
        eim_take_package_result(exchange, result);
    if (answer->epr_and_notifications)
        eim_take_notifications(exchange, answer->epr_and_notifications->notification_list);
    if (answer->ipa_euicc_data_response)
        eim_take_data_response(exchange, answer->ipa_euicc_data_response);
    if (operation && answer->eim_package_error.present)
        take_error(exchange, operation, answer->eim_package_error.value);
    if (operation && answer->eim_package_error_with_cid)
        take_error(exchange, operation, answer->eim_package_error_with_cid->eim_package_error);
    if (answer->eim_package_received || answer->eim_package_received_with_cid)
        return EIM_TRANSFER_PENDING;
    return result && switches_profile(result) ? EIM_TRANSFER_SWITCHING : EIM_TRANSFER_DONE;
}

enum eim_transfer_outcome eim_transfer_answered(struct eim_exchange *exchange, struct eim_transfer *transfer,
                                                struct bytes response, struct error *error)
{
    const transfer_response *answer = decode(exchange, response, error);
    if (!answer)
        return EIM_TRANSFER_UNREADABLE;
    transfer->unanswered = false;
    bytes_free(&transfer->acknowledgements);
    if (!transfer->operation_id) {
        if (!answer->eim_package_received && !answer->eim_package_received_with_cid)
            EIM_STATE(exchange, "answer-ignored", "acknowledgements are answered with %s",
                      der_chosen(&sgp32_transfer_eim_package_response_type, answer)->name);
        return EIM_TRANSFER_DONE;
    }
    const enum eim_transfer_outcome outcome =
        take(exchange, eim_operation_by_id(exchange, transfer->operation_id), answer);
    const struct sgp32_eim_acknowledgements numbers = {.count = exchange->acknowledged_count,
                                                       .items = exchange->acknowledged};
    if (numbers.count)
        bytes_assign(&transfer->acknowledgements,
                     DER_ENCODE(sgp32_transfer_eim_package_request, exchange->arena,
                                &(transfer_request){.eim_acknowledgements = &numbers}, NULL));
    return outcome;
}

/* What the IPA answers in its own name: eUICC data (SGP.32 2.11.2.2), the outcome of a download (2.11.2.3),
 * and that it could not use a request. Only the eimTransactionId ties these to what was asked. */
#include "eim/capabilities.h"

#define KIND_BIT(kind) (1U << (kind))
#define ANY_KIND (~0U)

typedef struct
    sgp32_profile_download_trigger_result_profile_download_trigger_result_data_profile_download_error
        download_error;

struct question {
    struct eim_operation *operation; /* NULL if nothing was asked */
    enum eim_query query;            /* unless it is the operation itself that is answered */
};

/* `kinds` are the orders that such an answer fits. One without an identifier is for what was sent last. */
static struct question find_question(struct eim_exchange *exchange, struct bytes transaction_id,
                                     unsigned kinds)
{
    struct eim_operation *operation = eim_operation_first(exchange);
    if (operation && operation->query != EIM_NO_QUERY && kinds & KIND_BIT(EIM_ORDER_DATA_REQUEST) &&
        (!transaction_id.data || bytes_equal(transaction_id, operation->query_id)))
        return (struct question){operation, operation->query};
    operation = eim_operation_sent_as(exchange, transaction_id);
    if (operation && kinds & KIND_BIT(operation->order.kind) && eim_operation_awaits_answer(operation))
        return (struct question){operation, EIM_NO_QUERY};
    return (struct question){0};
}

static void report_match(struct eim_exchange *exchange, struct question question, const char *what,
                         bool id_missing)
{
    if (!question.operation)
        EIM_STATE(exchange, "answer-ignored", "%s answers no request in flight", what);
    else if (id_missing)
        EIM_DEVIATION(exchange, PARTY_IPA, "transaction-id-missing", "%s does not echo the eimTransactionId",
                      what);
}

static struct question match(struct eim_exchange *exchange, const char *what, struct bytes transaction_id,
                             enum eim_order_kind kind)
{
    const struct question question = find_question(exchange, transaction_id, KIND_BIT(kind));
    report_match(exchange, question, what, !transaction_id.data);
    return question;
}

static bool asks_for_results(enum eim_query query)
{
    return query == EIM_QUERY_STORED_RESULTS || query == EIM_QUERY_NOTIFICATIONS;
}

static void note_stored_results(struct eim_exchange *exchange, struct eim_operation *operation,
                                enum eim_stored_results outcome)
{
    operation->stored_results = outcome;
    eim_operation_save(exchange, operation);
}

static void refuse(struct eim_exchange *exchange, struct question question, struct bytes answer,
                   const char *code, bool ecall)
{
    const char *reason = arena_printf(exchange->arena, "the IPA answered %s", code);
    if (!question.operation)
        return;
    if (ecall && !eim_operation_is_over(question.operation)) {
        eim_after_ecall(exchange, question.operation, question.query == EIM_NO_QUERY ? answer : BYTES_NONE,
                        reason);
    } else if (question.query == EIM_QUERY_DOWNLOAD_DATA) {
        eim_end_download_query(exchange, question.operation, NULL);
    } else if (question.query == EIM_QUERY_SIGNER) {
        eim_without_signer(exchange, question.operation, reason);
    } else if (question.operation->ended_by_relay) {
        question.operation->answer = answer;
        eim_operation_save(exchange, question.operation);
    } else if (question.query == EIM_NO_QUERY) {
        eim_operation_refuse(exchange, question.operation, answer, reason);
    } else if (asks_for_results(question.query)) {
        EIM_STATE(exchange, "results-unavailable", "%s", reason);
        note_stored_results(exchange, question.operation, EIM_RESULTS_UNAVAILABLE);
    } else {
        eim_without_certificates(exchange, question.operation, reason);
    }
}

static void take_certificates(struct eim_exchange *exchange, struct eim_operation *operation,
                              const struct sgp32_ipa_euicc_data_response *response)
{
    const struct sgp32_ipa_euicc_data *data = response->ipa_euicc_data;
    struct eim_device *device = exchange->device;
    const bool next = operation->query == EIM_QUERY_NEXT_CERTIFICATES;
    struct bytes ci_key_id = next ? eim_association_missing_ci(exchange, operation) : device->ci_key_id;
    struct error error;
    if (!data->eum_certificate.data || !data->euicc_certificate.data) {
        eim_without_certificates(exchange, operation,
                                 data->euicc_certificate.data ? "the IPA left out the EUM certificate"
                                                              : "the IPA left out the eUICC certificate");
    } else if (!eim_take_certificates(exchange, data->eum_certificate, data->euicc_certificate, &ci_key_id,
                                      next ? &device->next_key : &device->key, &error)) {
        eim_without_certificates(exchange, operation, error.text);
    } else {
        if (!next)
            device->first_ci = !device->ci_key_id.data;
        *(next ? &device->next_ci_key_id : &device->ci_key_id) = ci_key_id;
        eim_operation_end_query(operation);
        if (operation->order.kind == EIM_ORDER_DATA_REQUEST)
            eim_operation_finish(exchange, operation, response->der.tlv, NULL);
        else
            eim_operation_save(exchange, operation);
    }
}

static void take_answer(struct eim_exchange *exchange, struct question question,
                        const struct sgp32_ipa_euicc_data_response *response)
{
    const struct sgp32_ipa_euicc_data *data = response->ipa_euicc_data;
    if (question.query == EIM_NO_QUERY)
        eim_operation_finish(exchange, question.operation, response->der.tlv, NULL);
    else if (question.query == EIM_QUERY_DOWNLOAD_DATA)
        eim_end_download_query(exchange, question.operation, data);
    else if (question.query == EIM_QUERY_SIGNER)
        eim_take_signer(exchange, question.operation, data);
    else if (asks_for_results(question.query))
        note_stored_results(exchange, question.operation, EIM_RESULTS_READ);
    else
        take_certificates(exchange, question.operation, response);
    /* The eIM's own query asks for the token, so there its absence means that the card has none. */
    if (question.query == EIM_QUERY_CERTIFICATES || data->association_token.present)
        eim_hear_token(exchange, data->association_token);
    eim_keep_download_data(exchange, data);
    if (data->ipa_capabilities) {
        const struct sgp32_ipa_capabilities untagged = *data->ipa_capabilities;
        exchange->device->ipa_capabilities =
            DER_ENCODE(sgp32_ipa_capabilities, exchange->arena, &untagged, NULL);
    }
}

/* Results and notifications prove themselves, so they are taken whatever was asked. */
static void take_data(struct eim_exchange *exchange, const struct sgp32_ipa_euicc_data_response *response)
{
    const struct sgp32_ipa_euicc_data *data = response->ipa_euicc_data;
    const struct question question =
        match(exchange, "IpaEuiccData", data->eim_transaction_id, EIM_ORDER_DATA_REQUEST);
    if (question.operation)
        take_answer(exchange, question, response);
    const struct sgp32_euicc_package_result_list *results = data->euicc_package_result_list;
    for (size_t i = 0; results && i < results->count; i++)
        eim_take_package_result(exchange, &results->items[i]);
    if (data->notifications_list)
        eim_take_notifications(exchange, data->notifications_list);
}

void eim_take_data_response(struct eim_exchange *exchange,
                            const struct sgp32_ipa_euicc_data_response *response)
{
    const struct sgp32_ipa_euicc_data_response_error *error = response->ipa_euicc_data_response_error;
    if (response->ipa_euicc_data)
        take_data(exchange, response);
    else if (error)
        refuse(
            exchange,
            match(exchange, "IpaEuiccDataResponseError", error->eim_transaction_id, EIM_ORDER_DATA_REQUEST),
            response->der.tlv,
            EIM_WORDS(exchange->arena, sgp32_ipa_euicc_data_response_error, error, ipa_euicc_data_error_code),
            error->ipa_euicc_data_error_code == SGP32_IPA_EUICC_DATA_ERROR_CODE_ECALL_ACTIVE);
    else
        EIM_STATE(exchange, "answer-ignored", "an IpaEuiccDataResponse of unknown form was discarded");
}

void eim_take_ipa_error(struct eim_exchange *exchange,
                        const struct sgp32_eim_package_result_response_error *error)
{
    const char *code = EIM_WORDS(exchange->arena, sgp32_eim_package_result_response_error, error,
                                 eim_package_result_error_code);
    const struct question question = find_question(exchange, error->eim_transaction_id, ANY_KIND);
    /* An IPA that cannot read a request cannot echo its identifier. */
    report_match(exchange, question, code, false);
    refuse(exchange, question, error->der.tlv, code, false);
}

void eim_take_trigger_result(struct eim_exchange *exchange,
                             const struct sgp32_profile_download_trigger_result *result)
{
    /* After a relayed download the SM-DP+ can have it only from the eIM, in whatever form it comes. */
    const struct sgp32_profile_installation_result *installation =
        result->profile_download_trigger_result_data->profile_installation_result;
    if (installation &&
        eim_session_of(exchange, installation->profile_installation_result_data->transaction_id)) {
        eim_take_notification(
            exchange, &(struct sgp32_pending_notification){.profile_installation_result = installation});
        return;
    }
    struct eim_operation *named = eim_operation_sent_as(exchange, result->eim_transaction_id);
    if (installation && named && named->order.kind == EIM_ORDER_DOWNLOAD_TRIGGER && named->answer.data &&
        !bytes_equal(named->answer, result->der.tlv)) {
        eim_take_direct_installation(exchange, named, result);
        return;
    }
    const struct question question = match(exchange, "ProfileDownloadTriggerResult",
                                           result->eim_transaction_id, EIM_ORDER_DOWNLOAD_TRIGGER);
    if (!question.operation)
        return;
    if (installation) {
        eim_take_direct_installation(exchange, question.operation, result);
        return;
    }
    if (question.operation->unverified.data) {
        EIM_STATE(exchange, "answer-ignored", "a profileDownloadError follows an installation result");
        return;
    }
    const download_error *error = result->profile_download_trigger_result_data->profile_download_error;
    const char *code = EIM_WORDS(
        exchange->arena,
        sgp32_profile_download_trigger_result_profile_download_trigger_result_data_profile_download_error,
        error, profile_download_error_reason);
    refuse(exchange, question, result->der.tlv,
           arena_printf(exchange->arena, "profileDownloadError %s%s", code,
                        eim_download_error_cause(exchange->arena, error->error_response)),
           error->profile_download_error_reason == SGP32_PROFILE_DOWNLOAD_ERROR_REASON_ECALL_ACTIVE);
}

/* ProvideEimPackageResult (SGP.32 5.14.6) and HandleNotification (5.14.7), which can carry the same. */
#include <inttypes.h>

#include "eim/exchange.h"

typedef struct sgp32_provide_eim_package_result_response result_response;

/* A poll with an answer outstanding may mean that the package was lost. Only when the IPA then reports the
 * result on its own is it clear that it polled while holding that. */
static void take_reported(struct eim_exchange *exchange, const struct sgp32_euicc_package_result *result)
{
    struct eim_operation *operation = eim_operation_first(exchange);
    const struct sgp32_euicc_package_signed *package = eim_operation_package(operation);
    const struct sgp32_euicc_package_result_signed *done = result->euicc_package_result_signed;
    const bool overtaken = done && package && operation->state == EIM_DELIVERED &&
                           operation->query == EIM_QUERY_STORED_RESULTS &&
                           operation->stored_results == EIM_RESULTS_UNREAD &&
                           done->euicc_package_result_data_signed->counter_value == package->counter_value;
    const int64_t id = overtaken ? operation->row.id : 0;
    eim_take_package_result(exchange, result);
    if (overtaken && exchange->acknowledged_count)
        EIM_FINDING(exchange, PARTY_IPA, "poll-before-result",
                    "the IPA polled again before it reported the result of #%" PRId64, id);
}

static void take(struct eim_exchange *exchange, const struct sgp32_eim_package_result *result)
{
    if (result->euicc_package_result) {
        take_reported(exchange, result->euicc_package_result);
    } else if (result->epr_and_notifications) {
        take_reported(exchange, result->epr_and_notifications->euicc_package_result);
        eim_take_notifications(exchange, result->epr_and_notifications->notification_list);
    } else if (result->ipa_euicc_data_response) {
        eim_take_data_response(exchange, result->ipa_euicc_data_response);
    } else if (result->profile_download_trigger_result) {
        eim_take_trigger_result(exchange, result->profile_download_trigger_result);
    } else {
        eim_take_ipa_error(exchange, result->eim_package_result_response_error);
    }
}

const void *eim_refuse_result(struct eim_exchange *exchange, enum eim_eid_verdict verdict)
{
    return ARENA_VALUE(exchange->arena, result_response,
                       .provide_eim_package_result_error = DER_INT(verdict));
}

const void *eim_provide_eim_package_result(struct eim_exchange *exchange, const void *request)
{
    const struct sgp32_provide_eim_package_result *provided = request;
    const enum eim_eid_verdict verdict = provided->eid_value.data
                                             ? eim_identify(exchange, provided->eid_value)
                                             : eim_route(exchange, provided->eim_package_result);
    if (verdict != EIM_EID_KNOWN) {
        exchange->untaken = verdict == EIM_EID_MISSING ? "nothing in the result tells its device"
                                                       : "the result is from no registered device";
        return eim_refuse_result(exchange, verdict);
    }
    take(exchange, provided->eim_package_result);

    result_response *response = ARENA_NEW(exchange->arena, result_response);
    if (exchange->acknowledged_count)
        response->eim_acknowledgements =
            ARENA_VALUE(exchange->arena, struct sgp32_eim_acknowledgements,
                        .count = exchange->acknowledged_count, .items = exchange->acknowledged);
    else
        response->empty_response =
            ARENA_NEW(exchange->arena, struct sgp32_provide_eim_package_result_response_empty_response);
    return response;
}

const void *eim_handle_notification(struct eim_exchange *exchange, const void *request)
{
    const struct sgp32_handle_notification_esipa *handed = request;
    if (handed->provide_eim_package_result)
        eim_provide_eim_package_result(exchange, handed->provide_eim_package_result);
    else if (handed->pending_notification)
        eim_take_notification(exchange, handed->pending_notification);
    return NULL;
}

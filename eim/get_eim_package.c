/* GetEimPackage (SGP.32 5.14.5): what a poll is answered with. */
#include <inttypes.h>

#include "eim/exchange.h"

typedef struct sgp32_get_eim_package_response poll_response;

static const poll_response *error_response(struct arena *arena, int64_t code)
{
    return ARENA_VALUE(arena, poll_response, .eim_package_error = DER_INT(code));
}

static const poll_response *send_query(struct eim_exchange *exchange, enum eim_query_kind kind,
                                       der_members wanted)
{
    eim_device_send_query(exchange->eim, exchange->device, kind);
    const struct sgp32_ipa_euicc_data_request *request =
        ARENA_VALUE(exchange->arena, struct sgp32_ipa_euicc_data_request,
                    .tag_list = der_write_tag_list(&sgp32_ipa_euicc_data_type, exchange->arena, wanted),
                    .eim_transaction_id = BYTES_OF(exchange->device->query.transaction_id));
    return ARENA_VALUE(exchange->arena, poll_response, .ipa_euicc_data_request = request);
}

static const poll_response *ask_for_certificates(struct eim_exchange *exchange)
{
    const struct eim_query *query = &exchange->device->query;
    if (query->kind == EIM_QUERY_CERTIFICATES && query->deliveries == EIM_MAX_DELIVERIES) {
        eim_operations_fail_without_key(exchange->eim, exchange->device,
                                        arena_printf(exchange->arena,
                                                     "the IPA answered none of %d requests for them",
                                                     EIM_MAX_DELIVERIES));
        return NULL;
    }
    EIM_STATE(exchange, "certificates-requested", "the card's key is needed to verify its results");
    return send_query(exchange, EIM_QUERY_CERTIFICATES,
                      DER_MEMBER(sgp32_ipa_euicc_data, association_token) |
                          DER_MEMBER(sgp32_ipa_euicc_data, eum_certificate) |
                          DER_MEMBER(sgp32_ipa_euicc_data, euicc_certificate) |
                          DER_MEMBER(sgp32_ipa_euicc_data, ipa_capabilities));
}

static const poll_response *ask_for_stored_results(struct eim_exchange *exchange,
                                                   struct eim_operation *operation)
{
    EIM_STATE(exchange, "results-requested", "#%" PRIu64 " has no answer; the card may hold its result",
              operation->id);
    eim_operation_note_stored_results(operation, false);
    return send_query(exchange, EIM_QUERY_STORED_RESULTS,
                      DER_MEMBER(sgp32_ipa_euicc_data, euicc_package_result_list));
}

static struct bytes new_transaction_id(struct eim_exchange *exchange)
{
    uint8_t *id = ARENA_ARRAY(exchange->arena, uint8_t, EIM_TRANSACTION_ID_LEN);
    rng_fill(&exchange->eim->rng, id, EIM_TRANSACTION_ID_LEN);
    return (struct bytes){id, EIM_TRANSACTION_ID_LEN};
}

static const struct sgp32_euicc_package_request *sign(struct eim_exchange *exchange, uint64_t operation_id,
                                                      const struct sgp32_euicc_package *commands,
                                                      struct error *error)
{
    const struct eim *eim = exchange->eim;
    struct eim_device *device = exchange->device;
    if (device->counter == INT64_MAX) {
        error_format(error, "the device's counter can rise no further");
        return NULL;
    }
    eim_device_raise_counter(device, device->counter + 1);
    struct eim_draft *draft =
        ARENA_VALUE(exchange->arena, struct eim_draft, .arena = exchange->arena, .operation_id = operation_id,
                    .association_token = device->token.value, .key = eim->key);
    draft->package = (struct sgp32_euicc_package_signed){
        .eim_id = eim->identity.eim_id,
        .eid_value = eim_device_eid(device),
        .counter_value = device->counter,
        .eim_transaction_id = new_transaction_id(exchange),
        .euicc_package = commands,
    };
    if (eim->before_signing)
        eim->before_signing(eim->context, draft);
    return eim_sign_package(eim->crypto, exchange->arena, &draft->key, &draft->package,
                            draft->association_token, error);
}

/* The unsigned requests keep an eimTransactionId that the order gives. */
static struct bytes encode_order(struct eim_exchange *exchange, const struct eim_operation *operation,
                                 struct error *error)
{
    const void *order = eim_order_decode(exchange->arena, &operation->order, error);
    struct sgp32_ipa_euicc_data_request data_request;
    struct sgp32_profile_download_trigger_request trigger;
    poll_response response = {0};
    if (!order)
        return BYTES_NONE;
    switch (operation->order.kind) {
    case EIM_ORDER_PACKAGE:
        response.euicc_package_request = sign(exchange, operation->id, order, error);
        if (!response.euicc_package_request)
            return BYTES_NONE;
        break;
    case EIM_ORDER_DATA_REQUEST:
        data_request = *(const struct sgp32_ipa_euicc_data_request *)order;
        if (!data_request.eim_transaction_id.data)
            data_request.eim_transaction_id = new_transaction_id(exchange);
        response.ipa_euicc_data_request = &data_request;
        break;
    case EIM_ORDER_DOWNLOAD_TRIGGER:
        trigger = *(const struct sgp32_profile_download_trigger_request *)order;
        if (!trigger.eim_transaction_id.data)
            trigger.eim_transaction_id = new_transaction_id(exchange);
        response.profile_download_trigger_request = &trigger;
        break;
    }
    return DER_ENCODE(sgp32_get_eim_package_response, exchange->arena, &response, error);
}

/* Answers are matched with the bytes sent, so those have to decode, whatever the hook did. */
static const poll_response *deliver(struct eim_exchange *exchange, struct eim_operation *operation)
{
    struct error error;
    const struct bytes encoded = encode_order(exchange, operation, &error);
    const poll_response *response =
        encoded.data ? EIM_DECODE(sgp32_get_eim_package_response, exchange->arena, encoded, &error) : NULL;
    if (response)
        eim_operation_deliver(exchange->eim, operation, encoded);
    else
        eim_operation_finish(exchange->eim, operation, BYTES_NONE,
                             arena_printf(exchange->arena, "it could not be sent: %s", error.text));
    return response;
}

/* Either the request or its answer was lost. A package is never signed again: the card refuses the same bytes
 * if it has run them, but would run new ones a second time. */
static const poll_response *follow_up(struct eim_exchange *exchange, struct eim_operation *operation)
{
    if (operation->order.kind == EIM_ORDER_PACKAGE && exchange->device->query.kind == EIM_NO_QUERY)
        return ask_for_stored_results(exchange, operation);
    if (operation->deliveries < EIM_MAX_DELIVERIES) {
        eim_operation_deliver_again(exchange->eim, operation);
        return eim_sent(exchange->arena, operation);
    }
    eim_operation_finish(exchange->eim, operation, BYTES_NONE,
                         arena_printf(exchange->arena,
                                      "no usable answer to %d deliveries, so it may or may not have run%s%s",
                                      EIM_MAX_DELIVERIES, operation->reason ? "; " : "",
                                      operation->reason ? operation->reason : ""));
    return NULL;
}

/* NULL if the operation has ended instead. */
static const poll_response *next_step(struct eim_exchange *exchange, struct eim_operation *operation)
{
    if (operation->state == EIM_DELIVERED)
        return follow_up(exchange, operation);
    if (eim_operation_needs_key(operation) && !exchange->device->has_key)
        return ask_for_certificates(exchange);
    return deliver(exchange, operation);
}

static void report_state_change(struct eim_exchange *exchange,
                                const struct sgp32_get_eim_package_request *poll)
{
    if (poll->notify_state_change)
        EIM_STATE(exchange, "state-change-reported", "cause: %s",
                  EIM_WORDS(exchange->arena, sgp32_get_eim_package_request, poll, state_change_cause));
    if (poll->notify_state_change && !poll->state_change_cause.present)
        EIM_FINDING(exchange, PARTY_IPA, "state-change-cause", "notifyStateChange comes without its cause");
    if (!poll->notify_state_change && poll->state_change_cause.present)
        EIM_FINDING(exchange, PARTY_IPA, "state-change-cause",
                    "stateChangeCause comes without notifyStateChange; SGP.32 v1.0 has rPLMN under that tag");
}

const void *eim_refuse_poll(struct eim_exchange *exchange, enum eim_eid_verdict verdict)
{
    return error_response(exchange->arena, verdict);
}

const void *eim_get_eim_package(struct eim_exchange *exchange, const void *request)
{
    const struct sgp32_get_eim_package_request *poll = request;
    const enum eim_eid_verdict verdict = eim_identify(exchange, poll->eid_value);
    if (verdict != EIM_EID_KNOWN)
        return eim_refuse_poll(exchange, verdict);
    eim_device_note_poll(exchange->eim, exchange->device, poll);
    report_state_change(exchange, poll);
    while (exchange->device->first) {
        const poll_response *response = next_step(exchange, exchange->device->first);
        if (response)
            return response;
    }
    return error_response(exchange->arena, SGP32_EIM_PACKAGE_ERROR_NO_EIM_PACKAGE_AVAILABLE);
}

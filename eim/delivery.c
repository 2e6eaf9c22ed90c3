/* What goes out in answer to a poll: orders, signed when they are delivered, and the eIM's own queries. */
#include "eim/capabilities.h"

enum {
    ID_BYTES = 6,
    RANDOM_AT = ID_BYTES + 2,
};

/* The operation's id and progress, then random bytes. So it is new even if a seeded generator starts again
 * after a restart, and the index of identifiers grows at its end. */
static struct bytes new_transaction_id(struct eim_exchange *exchange, const struct eim_operation *operation,
                                       enum eim_query query)
{
    uint8_t *id = ARENA_ARRAY(exchange->arena, uint8_t, EIM_TRANSACTION_ID_LEN);
    for (size_t i = 0; i < ID_BYTES; i++)
        id[i] = (uint8_t)((uint64_t)operation->row.id >> 8 * (ID_BYTES - 1 - i));
    id[ID_BYTES] = (uint8_t)operation->attempts;
    id[ID_BYTES + 1] = (uint8_t)(operation->deliveries << 4 | query);
    rng_fill(&exchange->eim->rng, id + RANDOM_AT, EIM_TRANSACTION_ID_LEN - RANDOM_AT);
    return (struct bytes){id, EIM_TRANSACTION_ID_LEN};
}

const eim_request *eim_send_query(struct eim_exchange *exchange, struct eim_operation *operation,
                                  enum eim_query query)
{
    if (operation->query != query) {
        operation->query = query;
        operation->query_id = new_transaction_id(exchange, operation, query);
        operation->query_deliveries = 0;
    }
    operation->query_deliveries++;
    eim_operation_save(exchange, operation);

    struct sgp32_ipa_euicc_data_request *request = ARENA_VALUE(
        exchange->arena, struct sgp32_ipa_euicc_data_request, .eim_transaction_id = operation->query_id);
    der_members wanted = DER_MEMBER(sgp32_ipa_euicc_data, eum_certificate) |
                         DER_MEMBER(sgp32_ipa_euicc_data, euicc_certificate);
    if (query == EIM_QUERY_STORED_RESULTS) {
        wanted = DER_MEMBER(sgp32_ipa_euicc_data, euicc_package_result_list);
    } else if (query == EIM_QUERY_NOTIFICATIONS) {
        wanted = DER_MEMBER(sgp32_ipa_euicc_data, notifications_list);
    } else if (query == EIM_QUERY_DOWNLOAD_DATA) {
        wanted = DER_MEMBER(sgp32_ipa_euicc_data, ipa_capabilities) |
                 DER_MEMBER(sgp32_ipa_euicc_data, euicc_info1) |
                 DER_MEMBER(sgp32_ipa_euicc_data, euicc_info2) |
                 DER_MEMBER(sgp32_ipa_euicc_data, device_info) | eim_card_address_for(exchange, operation);
    } else if (query == EIM_QUERY_SIGNER) {
        request->euicc_ci_pk_identifier_to_be_used = eim_signer_ci(operation);
        if (!request->euicc_ci_pk_identifier_to_be_used.data)
            wanted = DER_MEMBER(sgp32_ipa_euicc_data, euicc_info1);
    } else if (query == EIM_QUERY_CERTIFICATES) {
        wanted |= DER_MEMBER(sgp32_ipa_euicc_data, association_token) |
                  DER_MEMBER(sgp32_ipa_euicc_data, ipa_capabilities);
        request->euicc_ci_pk_identifier_to_be_used = exchange->device->ci_key_id;
    } else {
        request->euicc_ci_pk_identifier_to_be_used = eim_association_missing_ci(exchange, operation);
    }
    request->tag_list = der_write_tag_list(&sgp32_ipa_euicc_data_type, exchange->arena, wanted);
    return ARENA_VALUE(exchange->arena, eim_request, .ipa_euicc_data_request = request);
}

static bool is_same_draft(const struct eim_draft *a, const struct eim_draft *b)
{
    return a->association_token == b->association_token &&
           certs_public_key_equal(&a->key.public_key, &b->key.public_key) &&
           bytes_equal(a->package.eim_id, b->package.eim_id) &&
           bytes_equal(a->package.eid_value, b->package.eid_value) &&
           a->package.counter_value == b->package.counter_value &&
           bytes_equal(a->package.eim_transaction_id, b->package.eim_transaction_id) &&
           a->package.euicc_package == b->package.euicc_package;
}

static const struct sgp32_euicc_package_request *sign(struct eim_exchange *exchange,
                                                      struct eim_operation *operation,
                                                      const struct sgp32_euicc_package *commands,
                                                      struct error *error)
{
    const struct eim *eim = exchange->eim;
    struct eim_device *device = exchange->device;
    if (device->counter == INT64_MAX) {
        error_format(error, "the device's counter can rise no further");
        return NULL;
    }
    device->counter++;
    operation->attempts++;
    operation->token = device->token.value;
    const struct eim_draft own = {
        .arena = exchange->arena,
        .operation_id = (uint64_t)operation->row.id,
        .package = {.eim_id = eim->identity.eim_id,
                    .eid_value = device->eid,
                    .counter_value = device->counter,
                    .eim_transaction_id = new_transaction_id(exchange, operation, EIM_NO_QUERY),
                    .euicc_package = commands},
        .association_token = device->token.value,
        .key = eim->key,
    };
    struct eim_draft *draft = arena_dup(exchange->arena, &own, sizeof(own));
    if (eim->before_signing)
        eim->before_signing(eim->context, draft);
    operation->altered = !is_same_draft(draft, &own);
    return eim_sign_package(eim->crypto, exchange->arena, &draft->key, &draft->package,
                            draft->association_token, error);
}

/* Answers are matched with the bytes sent, so those have to decode, whatever the hook did. */
static bool set_request(struct eim_exchange *exchange, struct eim_operation *operation,
                        const eim_request *request, struct error *error)
{
    const struct bytes encoded = DER_ENCODE(sgp32_get_eim_package_response, exchange->arena, request, error);
    const eim_request *decoded =
        encoded.data ? EIM_DECODE(sgp32_get_eim_package_response, exchange->arena, encoded, error) : NULL;
    if (!decoded)
        return false;
    operation->sent = encoded;
    operation->request = decoded;
    operation->transaction_id = eim_transaction_id_of(decoded);
    return true;
}

/* Only the card knows its default SM-DP+ and root SM-DS, so the trigger has to say those. */
static bool keeps_download_data(struct eim_exchange *exchange, const struct eim_operation *operation,
                                const struct sgp32_profile_download_data *data)
{
    return !operation->forced && data && data->activation_code.data && exchange->eim->forwarder &&
           eim_ipa_has(exchange, SGP32_IPA_FEATURES_EIM_DOWNLOAD_DATA_HANDLING);
}

/* The unsigned requests keep an eimTransactionId that the order gives. */
static bool make_request(struct eim_exchange *exchange, struct eim_operation *operation, struct error *error)
{
    const void *order = eim_order_decode(exchange->arena, &operation->order, error);
    struct sgp32_ipa_euicc_data_request data_request;
    struct sgp32_profile_download_trigger_request trigger;
    eim_request request = {0};
    if (!order)
        return false;
    switch (operation->order.kind) {
    case EIM_ORDER_PACKAGE:
        request.euicc_package_request = sign(exchange, operation, order, error);
        if (!request.euicc_package_request)
            return false;
        break;
    case EIM_ORDER_DATA_REQUEST:
        data_request = *(const struct sgp32_ipa_euicc_data_request *)order;
        if (!data_request.eim_transaction_id.data)
            data_request.eim_transaction_id = new_transaction_id(exchange, operation, EIM_NO_QUERY);
        request.ipa_euicc_data_request = &data_request;
        break;
    case EIM_ORDER_DOWNLOAD_TRIGGER:
        trigger = *(const struct sgp32_profile_download_trigger_request *)order;
        if (!trigger.eim_transaction_id.data)
            trigger.eim_transaction_id = new_transaction_id(exchange, operation, EIM_NO_QUERY);
        if (keeps_download_data(exchange, operation, trigger.profile_download_data))
            trigger.profile_download_data = NULL;
        request.profile_download_trigger_request = &trigger;
        break;
    }
    return set_request(exchange, operation, &request, error);
}

bool eim_sign_again(struct eim_exchange *exchange, struct eim_operation *operation, int64_t token)
{
    const eim_request request = {
        .euicc_package_request = eim_sign_package(exchange->eim->crypto, exchange->arena, &exchange->eim->key,
                                                  eim_operation_package(operation), token, NULL)};
    if (!request.euicc_package_request || !set_request(exchange, operation, &request, NULL))
        return false;
    operation->token = token;
    operation->attempts++;
    return true;
}

bool eim_replace_trigger(struct eim_exchange *exchange, struct eim_operation *operation,
                         const struct sgp32_profile_download_trigger_request *trigger)
{
    return set_request(exchange, operation, &(eim_request){.profile_download_trigger_request = trigger},
                       NULL);
}

const eim_request *eim_deliver_again(struct eim_exchange *exchange, struct eim_operation *operation)
{
    const bool unanswered = operation->state == EIM_DELIVERED;
    if (!unanswered) {
        operation->state = EIM_DELIVERED;
        operation->deliveries = 0;
        operation->stored_results = EIM_RESULTS_UNREAD;
        operation->answer = BYTES_NONE;
        operation->reason = NULL;
    }
    operation->deliveries++;
    operation->session_id = 0;
    if (operation->times_out_at.present)
        operation->times_out_at.value = exchange->eim->clock->now + exchange->eim->download_timeout;
    eim_operation_end_query(operation);
    eim_operation_save(exchange, operation);
    if (unanswered)
        eim_trace_operation(exchange, "operation-resent", operation,
                            "no answer yet, so the same bytes again");
    else
        eim_trace_operation(exchange, "operation-delivered", operation, NULL);
    return operation->request;
}

const eim_request *eim_deliver(struct eim_exchange *exchange, struct eim_operation *operation)
{
    struct error error;
    if (make_request(exchange, operation, &error))
        return eim_deliver_again(exchange, operation);
    eim_operation_finish(exchange, operation, BYTES_NONE,
                         arena_printf(exchange->arena, "it could not be sent: %s", error.text));
    return NULL;
}

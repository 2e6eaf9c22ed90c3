/* Devices, operations and notifications as JSON, for scenarios and operators. */
#include "eim/views.h"

#include <inttypes.h>

#include "eim/download.h"
#include "eim/forwarding.h"
#include "eim/injection_private.h"

/* jansson fails only for want of memory here: keys are ours and texts are UTF-8. */
void eim_json_put(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) != 0)
        mem_exhausted();
}

void eim_json_append(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) != 0)
        mem_exhausted();
}

#define PUT_DER(object, key, name, value)                                                                    \
    eim_json_put((object), (key), der_to_json(&name##_type, (value), DER_JSON_PRINTED))

/* A reason may quote a peer, or have been cut inside a character. */
static void put_text(json_t *object, const char *key, const char *text)
{
    struct buf escaped = {0};
    text_escape(&escaped, bytes_of_text(text));
    eim_json_put(object, key, json_string(buf_text(&escaped)));
    buf_free(&escaped);
}

static void put_time(json_t *object, const char *key, millis time)
{
    struct buf text = {0};
    clock_format_time(&text, time);
    put_text(object, key, buf_text(&text));
    buf_free(&text);
}

static void put_optional(json_t *object, const char *key, struct der_int number)
{
    if (number.present)
        eim_json_put(object, key, json_integer(number.value));
}

static json_t *profiles_json(const struct eim_device *device)
{
    json_t *array = mem_required(json_array());
    const struct eim_profile *profiles = (const struct eim_profile *)device->profiles.data;
    for (size_t i = 0; i < device->profiles.len / sizeof(*profiles); i++) {
        const uint8_t flags = profiles[i].flags;
        struct sgp32_profile_info info = {.iccid = BYTES_OF(profiles[i].iccid)};
        if (flags & (EIM_PROFILE_ENABLED | EIM_PROFILE_DISABLED))
            info.profile_state = DER_INT(flags & EIM_PROFILE_ENABLED ? SGP22_PROFILE_STATE_ENABLED
                                                                     : SGP22_PROFILE_STATE_DISABLED);
        if (flags & EIM_PROFILE_FALLBACK)
            info.fallback_attribute = DER_BOOL(true);
        eim_json_append(array, der_to_json(&sgp32_profile_info_type, &info, DER_JSON_PRINTED));
    }
    return array;
}

static json_t *forwarding_json(const struct eim_notification *stored)
{
    json_t *json = mem_required(json_object());
    put_text(json, "state", text_name_of(eim_forwarding_state_names, stored->state));
    eim_json_put(json, "attempts", json_integer(stored->attempts));
    if (stored->due_at.present)
        put_time(json, "nextAttemptAt", stored->due_at.value);
    if (stored->state != EIM_FORWARDING_PENDING)
        put_time(json, "finishedAt", stored->finished_at);
    if (stored->reason)
        put_text(json, "reason", stored->reason);
    return json;
}

json_t *eim_notification_row_json(struct eim_exchange *exchange, const struct store_row *row)
{
    const struct eim_notification *stored = eim_notification_read(exchange, row);
    if (!stored)
        return NULL;
    const struct sgp32_pending_notification *notification =
        EIM_DECODE(sgp32_pending_notification, exchange->arena, stored->pending, NULL);
    const struct sgp22_notification_metadata *metadata =
        notification ? eim_notification_metadata(notification) : NULL;
    if (!metadata) {
        store_damaged(exchange->store, "notification %" PRId64, stored->row.id);
        return NULL;
    }
    json_t *json = der_to_json(&sgp22_notification_metadata_type, metadata, DER_JSON_PRINTED);
    eim_json_put(json, "id", json_integer(stored->row.id));
    put_text(json, "eid", eid_text(stored->eid).text);
    put_time(json, "receivedAt", stored->received_at);
    if (exchange->eim->forwarder || stored->attempts)
        eim_json_put(json, "forwarding", forwarding_json(stored));
    return json;
}

static void put_presence(json_t *json, struct arena *arena, const struct eim_presence *presence)
{
    eim_json_put(json, "polls", json_integer(presence->polls));
    if (presence->polls)
        put_time(json, "lastPoll", presence->last_poll);
    if (presence->state_change_cause.present)
        PUT_DER(json, "stateChangeCause", sgp32_state_change_cause, &presence->state_change_cause.value);
    if (presence->r_plmn.present)
        put_text(json, "rPLMN", arena_printf(arena, "%06" PRIX64, (uint64_t)presence->r_plmn.value));
}

static json_t *device_json(struct eim_exchange *exchange, const struct eim_device *device)
{
    struct arena *arena = exchange->arena;
    json_t *json = mem_required(json_object());
    put_text(json, "eid", eid_text(device->eid).text);
    put_time(json, "registeredAt", device->registered_at);
    eim_json_put(json, "associated", json_boolean(!device->ended));
    if (device->ended)
        put_text(json, "reason", device->ended);
    eim_json_put(json, "counter", json_integer(device->counter));
    put_optional(json, "associationToken", device->token);
    put_optional(json, "seqNumber", device->seq_number);
    eim_json_put(json, "certificatesValidated", json_boolean(device->key.data));
    if (device->ci_key_id.data)
        put_text(json, "euiccCiPKId", text_hex(arena, device->ci_key_id));
    eim_json_put(json, "profiles", profiles_json(device));
    const int64_t open = store_read_int(
        exchange->store, "SELECT count(*) FROM operations INDEXED BY queues WHERE state <= 1 AND eid = ?1",
        STORE_VALUES(STORE_BLOB(device->eid)), 0);
    if (open)
        eim_json_put(json, "openOperations", json_integer(open));
    put_presence(json, arena, &device->presence);
    const struct sgp32_ipa_capabilities *capabilities =
        device->ipa_capabilities.data
            ? EIM_DECODE(sgp32_ipa_capabilities, arena, device->ipa_capabilities, NULL)
            : NULL;
    if (capabilities)
        PUT_DER(json, "ipaCapabilities", sgp32_ipa_capabilities, capabilities);
    eim_injection_describe(exchange, device->eid, json);
    return json;
}

json_t *eim_device_row_json(struct eim_exchange *exchange, const struct store_row *row)
{
    const struct eim_device *device = eim_device_read(exchange, row);
    return device ? device_json(exchange, device) : NULL;
}

struct latest {
    struct eim_exchange *exchange;
    json_t *notifications;
};

static void put_first(void *context, const struct store_row *row)
{
    const struct latest *latest = context;
    json_t *item = eim_notification_row_json(latest->exchange, row);
    if (item && json_array_insert_new(latest->notifications, 0, item) != 0)
        mem_exhausted();
}

json_t *eim_device_json(struct eim *eim, struct bytes eid, struct eim_failure *failure)
{
    struct eim_exchange exchange;
    json_t *json = NULL;
    eim_begin(&exchange, eim);
    if (eim_require_device(&exchange, eid)) {
        struct latest latest = {&exchange, mem_required(json_array())};
        store_read(eim->store,
                   "SELECT * FROM notifications INDEXED BY notifications_by_device WHERE eid = ?1 ORDER BY "
                   "id DESC LIMIT ?2",
                   STORE_VALUES(STORE_BLOB(eid), STORE_INT(EIM_DEFAULT_PAGE)), put_first, &latest);
        json = device_json(&exchange, exchange.device);
        eim_json_put(json, "notifications", latest.notifications);
    }
    return eim_conclude_with(&exchange, json, failure);
}

static void put_package_result(json_t *json, const struct sgp32_euicc_package_result *result)
{
    if (result->euicc_package_result_signed)
        PUT_DER(json, "euiccResult", sgp32_euicc_package_result_data_signed_euicc_result,
                result->euicc_package_result_signed->euicc_package_result_data_signed->euicc_result);
    else if (result->euicc_package_error_signed)
        PUT_DER(
            json, "euiccPackageErrorCode", sgp32_euicc_package_error_code,
            &result->euicc_package_error_signed->euicc_package_error_data_signed->euicc_package_error_code);
    else
        PUT_DER(json, "euiccPackageErrorUnsigned", sgp32_euicc_package_error_unsigned,
                result->euicc_package_error_unsigned);
}

static json_t *result_json(const struct sgp32_eim_package_result *answer)
{
    if (answer->profile_download_trigger_result)
        return der_to_json(&sgp32_profile_download_trigger_result_profile_download_trigger_result_data_type,
                           answer->profile_download_trigger_result->profile_download_trigger_result_data,
                           DER_JSON_PRINTED);
    json_t *json = mem_required(json_object());
    const struct sgp32_ipa_euicc_data_response *data = answer->ipa_euicc_data_response;
    if (answer->euicc_package_result)
        put_package_result(json, answer->euicc_package_result);
    else if (data && data->ipa_euicc_data)
        PUT_DER(json, "ipaEuiccData", sgp32_ipa_euicc_data, data->ipa_euicc_data);
    else if (data)
        PUT_DER(json, "ipaEuiccDataErrorCode", sgp32_ipa_euicc_data_error_code,
                &data->ipa_euicc_data_response_error->ipa_euicc_data_error_code);
    else
        PUT_DER(json, "eimPackageResultErrorCode", sgp32_eim_package_result_error_code,
                &answer->eim_package_result_response_error->eim_package_result_error_code);
    return json;
}

/* NULL unless it is of a form that the eIM keeps. */
static const struct sgp32_eim_package_result *decode_answer(struct arena *arena, struct bytes stored)
{
    const struct sgp32_eim_package_result *answer = EIM_DECODE(sgp32_eim_package_result, arena, stored, NULL);
    if (!answer || answer->der.unknown.len || answer->epr_and_notifications ||
        (answer->euicc_package_result && answer->euicc_package_result->der.unknown.len) ||
        (answer->ipa_euicc_data_response && answer->ipa_euicc_data_response->der.unknown.len))
        return NULL;
    return answer;
}

static void put_delivery(json_t *json, struct arena *arena, const struct eim_operation *operation)
{
    const struct sgp32_euicc_package_signed *package = eim_operation_package(operation);
    eim_json_put(json, "deliveries", json_integer(operation->deliveries));
    if (operation->transaction_id.data)
        put_text(json, "eimTransactionId", text_hex(arena, operation->transaction_id));
    if (package) {
        eim_json_put(json, "counterValue", json_integer(package->counter_value));
        eim_json_put(json, "attempts", json_integer(operation->attempts));
    }
}

static void put_session(json_t *json, struct eim_exchange *exchange, const struct eim_operation *operation)
{
    const struct eim_session *session = eim_session_latest(exchange, operation->row.id);
    if (session && session->transaction_id.data)
        put_text(json, "transactionId", text_hex(exchange->arena, session->transaction_id));
    if (session && session->address.len)
        put_text(json, "serverAddress", arena_text(exchange->arena, session->address));
}

static json_t *operation_json(struct eim_exchange *exchange, const struct eim_operation *operation)
{
    if (!operation)
        return NULL;
    const struct sgp32_eim_package_result *answer =
        operation->answer.data ? decode_answer(exchange->arena, operation->answer) : NULL;
    json_t *order = answer || !operation->answer.data ? eim_order_json(&operation->order) : NULL;
    if (!order) {
        store_damaged(exchange->store, "operation %" PRId64, operation->row.id);
        return NULL;
    }
    json_t *json = mem_required(json_object());
    eim_json_put(json, "id", json_integer(operation->row.id));
    put_text(json, "eid", eid_text(operation->eid).text);
    put_text(json, "state", text_name_of(eim_operation_state_names, operation->state));
    put_text(json, "origin", operation->own ? "eim" : "operator");
    eim_json_put(json, "order", order);
    put_time(json, "queuedAt", operation->queued_at);
    if (operation->expires_at.present)
        put_time(json, "expiresAt", operation->expires_at.value);
    if (operation->request)
        put_delivery(json, exchange->arena, operation);
    if (operation->times_out_at.present)
        put_session(json, exchange, operation);
    if (eim_operation_is_over(operation))
        put_time(json, "finishedAt", operation->finished_at);
    if (operation->reason)
        put_text(json, "reason", operation->reason);
    if (answer)
        eim_json_put(json, "result", result_json(answer));
    return json;
}

json_t *eim_operation_row_json(struct eim_exchange *exchange, const struct store_row *row)
{
    return operation_json(exchange, eim_operation_read(exchange, row));
}

json_t *eim_operation_json(struct eim *eim, uint64_t id, struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    return eim_conclude_with(&exchange, operation_json(&exchange, eim_require_operation(&exchange, id)),
                             failure);
}

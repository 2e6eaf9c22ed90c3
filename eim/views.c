/* Devices and operations as JSON, for scenarios and operators. */
#include "eim/exchange.h"

/* jansson fails only for want of memory here: keys are ours and texts are UTF-8. */
static void put(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) != 0)
        mem_exhausted();
}

static void append(json_t *array, json_t *value)
{
    if (json_array_append_new(array, value) != 0)
        mem_exhausted();
}

#define PUT_DER(object, key, name, value)                                                                    \
    put((object), (key), der_to_json(&name##_type, (value), DER_JSON_PRINTED))

/* A reason may quote a peer, or have been cut inside a character. */
static void put_text(json_t *object, const char *key, const char *text)
{
    struct buf escaped = {0};
    text_escape(&escaped, bytes_of_text(text));
    put(object, key, json_string(buf_text(&escaped)));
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
        put(object, key, json_integer(number.value));
}

static json_t *profiles_json(const struct eim_device *device)
{
    json_t *array = mem_required(json_array());
    for (size_t i = 0; i < device->profile_count; i++) {
        const struct sgp32_profile_info info = {.iccid = BYTES_OF(device->profiles[i].iccid),
                                                .profile_state = device->profiles[i].state};
        append(array, der_to_json(&sgp32_profile_info_type, &info, DER_JSON_PRINTED));
    }
    return array;
}

static json_t *notifications_json(const struct eim_device *device)
{
    json_t *array = mem_required(json_array());
    for (const struct eim_notification *item = device->first_notification; item; item = item->next) {
        struct arena arena = {0};
        const struct sgp22_notification_metadata *metadata =
            eim_notification_metadata(EIM_DECODE(sgp32_pending_notification, &arena, item->pending, NULL));
        append(array, der_to_json(&sgp22_notification_metadata_type, metadata, DER_JSON_PRINTED));
        arena_free(&arena);
    }
    return array;
}

json_t *eim_device_json(struct eim *eim, struct bytes eid, struct eim_failure *failure)
{
    if (failure)
        *failure = (struct eim_failure){.kind = EIM_NOT_FOUND, .error = {"no such device"}};
    const struct eim_device *device = map_get(&eim->devices, eid);
    if (!device)
        return NULL;
    json_t *json = mem_required(json_object());
    put_text(json, "eid", eid_text(eid).text);
    put(json, "counter", json_integer(device->counter));
    put_optional(json, "associationToken", device->token);
    put_optional(json, "seqNumber", device->seq_number);
    put(json, "certificatesValidated", json_boolean(device->has_key));
    put(json, "profiles", profiles_json(device));
    put(json, "notifications", notifications_json(device));
    put(json, "polls", json_integer((json_int_t)device->polls));
    if (device->polls)
        put_time(json, "lastPoll", device->last_poll);
    if (device->ipa_features.present) {
        const struct sgp32_ipa_capabilities capabilities = {.ipa_features = device->ipa_features.value,
                                                            .ipa_supported_protocols = device->ipa_protocols};
        PUT_DER(json, "ipaCapabilities", sgp32_ipa_capabilities, &capabilities);
    }
    if (device->state_change_cause.present)
        PUT_DER(json, "stateChangeCause", sgp32_state_change_cause, &device->state_change_cause.value);
    if (device->r_plmn.data) {
        struct arena arena = {0};
        put_text(json, "rPLMN", text_hex(&arena, device->r_plmn));
        arena_free(&arena);
    }
    return json;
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

static void put_delivery(json_t *json, struct arena *arena, const struct eim_operation *operation)
{
    const struct sgp32_get_eim_package_response *sent = eim_sent(arena, operation);
    const struct bytes transaction_id = eim_transaction_id_of(sent);
    put(json, "deliveries", json_integer(operation->deliveries));
    if (transaction_id.data)
        put_text(json, "eimTransactionId", text_hex(arena, transaction_id));
    if (sent->euicc_package_request)
        put(json, "counterValue",
            json_integer(sent->euicc_package_request->euicc_package_signed->counter_value));
}

json_t *eim_operation_json(struct eim *eim, uint64_t id, struct eim_failure *failure)
{
    if (failure)
        *failure = (struct eim_failure){.kind = EIM_NOT_FOUND, .error = {"no such operation"}};
    if (id == 0 || id > eim->operation_count)
        return NULL;
    const struct eim_operation *operation = eim->operations[id - 1];
    struct arena arena = {0};
    json_t *json = mem_required(json_object());
    put(json, "id", json_integer((json_int_t)id));
    put_text(json, "eid", eid_text(eim_device_eid(operation->device)).text);
    put_text(json, "state", text_name_of(eim_operation_state_names, operation->state));
    put_time(json, "queuedAt", operation->queued_at);
    if (operation->sent.data)
        put_delivery(json, &arena, operation);
    if (eim_operation_is_over(operation))
        put_time(json, "finishedAt", operation->finished_at);
    if (operation->state == EIM_FAILED)
        put_text(json, "reason", operation->reason);
    if (operation->answer.data)
        put(json, "result",
            result_json(EIM_DECODE(sgp32_eim_package_result, &arena, operation->answer, NULL)));
    arena_free(&arena);
    return json;
}

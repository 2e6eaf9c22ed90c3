/* An order as people write it. */
#include "smdp/order.h"

#include <string.h>

enum {
    MAX_KEY_LEN = 32,
    MAX_CONFIRMATION_CODE = 255,
};

enum form {
    TEXT,
    FLAG,
    OPTIONAL_FLAG,
    COUNT,
    DURATION,
    EID,
    IMSI,
    HEX
};

static const struct key {
    const char *name;
    enum form form;
    size_t offset;
} keys[] = {
    {"profile", TEXT, offsetof(struct smdp_order, profile)},
    {"matchingId", TEXT, offsetof(struct smdp_order, matching_id)},
    {"eid", EID, offsetof(struct smdp_order, eid)},
    {"confirmationCode", TEXT, offsetof(struct smdp_order, confirmation_code)},
    {"released", OPTIONAL_FLAG, offsetof(struct smdp_order, released)},
    {"smds", FLAG, offsetof(struct smdp_order, smds)},
    {"expiresIn", DURATION, offsetof(struct smdp_order, expires_in)},
    {"maxAttempts", COUNT, offsetof(struct smdp_order, max_attempts)},
    {"maxConfirmationAttempts", COUNT, offsetof(struct smdp_order, max_confirmation_attempts)},
    {"replaceSessionKeys", OPTIONAL_FLAG, offsetof(struct smdp_order, replace_session_keys)},
    {"rebinding", OPTIONAL_FLAG, offsetof(struct smdp_order, rebinding)},
    {"checkEligibility", OPTIONAL_FLAG, offsetof(struct smdp_order, check_eligibility)},
    {"personalise", OPTIONAL_FLAG, offsetof(struct smdp_order, personalise)},
    {"imsi", IMSI, offsetof(struct smdp_order, imsi)},
    {"k", HEX, offsetof(struct smdp_order, k)},
    {"opc", HEX, offsetof(struct smdp_order, opc)},
};

static bool read_text(struct arena *arena, enum form form, const char *text, void *member,
                      struct error *error)
{
    uint8_t *digits = arena_alloc(arena, EID_LEN, 1);
    struct bytes *bytes = member;
    switch (form) {
    case DURATION:
        return clock_parse_duration(text, member, error) &&
               (*(millis *)member > 0 || error_set(error, "expected a time longer than 0"));
    case EID:
        *bytes = (struct bytes){digits, EID_LEN};
        return eid_parse(text, digits, error);
    case IMSI:
        *bytes = (struct bytes){digits, IMSI_LEN};
        return imsi_parse(text, digits, error);
    case HEX:
        *bytes = text_hex_to_bytes(arena, bytes_of_text(text), error);
        return bytes->data != NULL;
    default:
        *(const char **)member = arena_text(arena, bytes_of_text(text));
        return true;
    }
}

static bool read_value(struct arena *arena, enum form form, const json_t *json, void *member,
                       struct error *error)
{
    if (form == COUNT) {
        *(int64_t *)member = json_integer_value(json);
        return (*(int64_t *)member >= 1 && *(int64_t *)member <= SMDP_MAX_ATTEMPTS) ||
               error_set(error, "expected a whole number from 1 to %d", SMDP_MAX_ATTEMPTS);
    }
    if (form == FLAG)
        *(bool *)member = json_is_true(json);
    if (form == OPTIONAL_FLAG)
        *(struct der_bool *)member = DER_BOOL(json_is_true(json));
    if (form == FLAG || form == OPTIONAL_FLAG)
        return json_is_boolean(json) || error_set(error, "expected true or false");
    if (!json_is_string(json) || strlen(json_string_value(json)) != json_string_length(json))
        return error_set(error, "expected text in quotes");
    return read_text(arena, form, json_string_value(json), member, error);
}

/* Members of the metadata are gathered in `metadata`. */
static bool read_member(struct arena *arena, const char *name, const char *key, json_t *json,
                        struct smdp_order *order, json_t *metadata, struct error *error)
{
    const struct der_type *type = &sgp32_store_metadata_request_type;
    struct text_suggestion suggestion = {.word = key};
    for (size_t i = 0; i < ARRAY_LEN(keys); i++) {
        if (strcmp(key, keys[i].name) == 0)
            return read_value(arena, keys[i].form, json, (uint8_t *)order + keys[i].offset, error) ||
                   error_wrap(error, "%s.%s", name, key);
        text_suggest(&suggestion, keys[i].name);
    }
    for (size_t i = 0; i < type->field_count; i++) {
        if (type->fields[i].since_v1_3)
            continue;
        if (strcmp(key, type->fields[i].name) == 0) {
            if (json_object_set(metadata, key, json) != 0)
                mem_exhausted();
            return true;
        }
        text_suggest(&suggestion, type->fields[i].name);
    }
    if (suggestion.best)
        return error_set(error, "%s: unknown key \"%s\"; did you mean \"%s\"?", name, key, suggestion.best);
    return error_set(error, "%s: unknown key \"%s\"; docs/smdp.md lists those of an order", name, key);
}

/* `metadata` starts with stand-ins for the members that the schema requires and an order need not give. */
static bool read_order(struct arena *arena, const json_t *json, const char *name, struct smdp_order *order,
                       json_t *metadata, struct error *error)
{
    const char *key = NULL;
    json_t *member = NULL;
    json_object_foreach ((json_t *)json, key, member)
        if (!read_member(arena, name, key, member, order, metadata, error))
            return false;
    const struct sgp32_store_metadata_request *value =
        der_from_json(&sgp32_store_metadata_request_type, arena, metadata, DER_JSON_PRINTED, name, error);
    if (!value)
        return false;
    order->metadata = *value;
    if (!json_object_get(json, "iccid"))
        order->metadata.iccid = BYTES_NONE;
    if (!json_object_get(json, "serviceProviderName"))
        order->metadata.service_provider_name = BYTES_NONE;
    if (!json_object_get(json, "profileName"))
        order->metadata.profile_name = BYTES_NONE;
    return smdp_order_check(order, error) || error_wrap(error, "%s", name);
}

bool smdp_order_parse(struct arena *arena, const json_t *json, const char *name, struct smdp_order *order,
                      struct error *error)
{
    if (!json_is_object(json))
        return error_set(error, "%s: expected an object", name);
    json_t *metadata = mem_required(
        json_pack("{ssssss}", "iccid", "890000000000000000", "serviceProviderName", "", "profileName", ""));
    struct smdp_order parsed = {0};
    const bool good = read_order(arena, json, name, &parsed, metadata, error);
    json_decref(metadata);
    if (good)
        *order = parsed;
    return good;
}

static bool check_metadata(struct sgp32_store_metadata_request metadata, struct error *error)
{
    static const uint8_t any_iccid[ICCID_LEN];
    metadata.iccid = metadata.iccid.data ? metadata.iccid : BYTES_OF(any_iccid);
    metadata.service_provider_name =
        metadata.service_provider_name.data ? metadata.service_provider_name : BYTES_EMPTY;
    metadata.profile_name = metadata.profile_name.data ? metadata.profile_name : BYTES_EMPTY;
    struct buf der = {0};
    const bool encodes = DER_APPEND(sgp32_store_metadata_request, &metadata, &der, error);
    buf_free(&der);
    if (!encodes)
        return false;
    for (size_t i = 0;
         metadata.notification_configuration_info && i < metadata.notification_configuration_info->count; i++)
        if (!activation_code_is_address(
                metadata.notification_configuration_info->items[i].notification_address))
            return error_set(error, "a notificationAddress is a host name, with or without a port");
    return !metadata.icon.data || metadata.icon_type.present ||
           error_set(error, "an icon needs its iconType");
}

static bool is_key_len(size_t len)
{
    return len == MAX_KEY_LEN / 2 || len == MAX_KEY_LEN;
}

static bool is_attempt_count(int64_t count)
{
    return count >= 0 && count <= SMDP_MAX_ATTEMPTS;
}

bool smdp_order_check(const struct smdp_order *order, struct error *error)
{
    const struct bytes code = bytes_of_text(order->confirmation_code);
    const bool unnamed = order->matching_id && !order->matching_id[0];
    if (!activation_code_is_matching_id(bytes_of_text(order->matching_id)))
        return error_set(error, "a matchingId has only A to Z, 0 to 9 and the hyphen");
    if (order->eid.data && !eid_is_well_formed(order->eid))
        return error_set(error, "an EID has 32 decimal digits");
    if ((unnamed || order->smds) && !order->eid.data)
        return error_set(error, "an order %s needs an eid",
                         unnamed ? "with an empty matchingId" : "for the SM-DS");
    if (unnamed && order->smds)
        return error_set(error, "an order for the SM-DS needs a matchingId, which is its event ID");
    if (code.data && (code.len == 0 || code.len > MAX_CONFIRMATION_CODE))
        return error_set(error, "a confirmationCode has 1 to %d bytes", MAX_CONFIRMATION_CODE);
    if (order->expires_in < 0 || order->expires_in > DAYS(100 * 366))
        return error_set(error, "an order expires within 100 years, or never");
    if (!is_attempt_count(order->max_attempts) || !is_attempt_count(order->max_confirmation_attempts))
        return error_set(error, "an order allows 1 to %d attempts", SMDP_MAX_ATTEMPTS);
    if (order->personalise.present && !order->personalise.value &&
        (order->imsi.data || order->k.data || order->opc.data))
        return error_set(error, "a package that is not personalised keeps its own imsi, k and opc");
    if ((order->k.data && !is_key_len(order->k.len)) || (order->opc.data && !is_key_len(order->opc.len)))
        return error_set(error, "k and opc have 16 bytes; for TUAK, opc has 32 and k may have");
    return check_metadata(order->metadata, error);
}

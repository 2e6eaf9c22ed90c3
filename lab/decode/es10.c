/* The messages of ES10. A request and its response share a tag, so the direction decides between them. */
#include "lab/decode/decoder.h"

struct function {
    const struct der_type
        *types[2][2]; /* by direction: that of SGP.32 or the only one, then that of SGP.22 */
};

/* clang-format off */
#define PAIR(request, response) {{{&request##_type}, {&response##_type}}}
#define SAME(name) PAIR(name##_request, name##_response)
#define EXTENDED(name) \
    {{{&sgp22_##name##_request_type}, {&sgp32_##name##_response_type, &sgp22_##name##_response_type}}}
#define BOTH(name) \
    {{{&sgp32_##name##_request_type, &sgp22_##name##_request_type}, \
      {&sgp32_##name##_response_type, &sgp22_##name##_response_type}}}
/* clang-format on */

static const struct function functions[] = {
    PAIR(sgp22_get_euicc_info1_request, sgp22_euicc_info1),
    {{{&sgp22_get_euicc_info2_request_type}, {&sgp32_euicc_info2_type, &sgp22_euicc_info2_type}}},
    PAIR(sgp22_bound_profile_package, sgp32_profile_installation_result),
    PAIR(sgp32_euicc_package_request, sgp32_euicc_package_result),
    {{{&sgp22_initialise_secure_channel_request_type}}},
    {{{&sgp32_update_metadata_request_type, &sgp22_update_metadata_request_type}}},
    EXTENDED(profile_info_list),
    EXTENDED(prepare_download),
    EXTENDED(authenticate_server),
    EXTENDED(cancel_session),
    BOTH(retrieve_notifications_list),
    BOTH(euicc_memory_reset),
    BOTH(set_default_dp_address),
    SAME(sgp22_get_euicc_challenge),
    SAME(sgp22_list_notification),
    SAME(sgp22_set_nickname),
    SAME(sgp22_notification_sent),
    SAME(sgp22_enable_profile),
    SAME(sgp22_disable_profile),
    SAME(sgp22_delete_profile),
    SAME(sgp22_get_euicc_data),
    SAME(sgp22_get_rat),
    SAME(sgp22_load_crl),
    SAME(sgp22_euicc_configured_addresses),
    SAME(sgp32_ipae_activation),
    SAME(sgp32_add_initial_eim),
    SAME(sgp32_get_certs),
    SAME(sgp32_immediate_enable),
    SAME(sgp32_profile_rollback),
    SAME(sgp32_configure_immediate_profile_enabling),
    SAME(sgp32_get_eim_configuration_data),
    SAME(sgp32_execute_fallback_mechanism),
    SAME(sgp32_return_from_fallback),
    SAME(sgp32_enable_emergency_profile),
    SAME(sgp32_disable_emergency_profile),
    SAME(sgp32_get_connectivity_parameters),
};

const struct der_type *es10_type(struct bytes bytes, enum direction direction, struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(bytes);
    uint32_t tag;
    if (!tlv_read_tag(&reader, &tag, error))
        return NULL;
    error_format(error, "no ES10 %s has the tag %02X", direction == TO_CARD ? "request" : "response", tag);
    const struct der_type *best = NULL;
    size_t fewest = SIZE_MAX;
    for (size_t i = 0; i < 2 * ARRAY_LEN(functions); i++) {
        const struct der_type *type = functions[i / 2].types[direction][i % 2];
        if (!type || type->tag != tag)
            continue;
        struct arena arena = {0};
        struct der_report report = {0};
        if (!sgp32_decode(type, &arena, bytes, &report)) {
            error_format(error, "%s", report.error.text);
        } else if (report.note_count < fewest) {
            best = type;
            fewest = report.note_count;
        }
        arena_free(&arena);
    }
    return best;
}

bool es10_add(struct decoder *decoder, struct bytes bytes, enum direction direction)
{
    struct arena arena = {0};
    struct der_report report = {0};
    const struct der_type *type = es10_type(bytes, direction, &report.error);
    const void *value = type ? sgp32_decode(type, &arena, bytes, &report) : NULL;
    if (value) {
        entry_put(decoder, "data", json_string(text_hex(&arena, bytes)));
        message_add(decoder, type, value, &report);
    } else {
        entry_bytes(decoder, "data", bytes);
        entry_field(decoder, "undecoded", "%s", report.error.text);
    }
    arena_free(&arena);
    return value;
}

#include "lab/world/personalise.h"

#include <string.h>

#include "lab/input/validate.h"

#define DEFAULT_NOTIFICATION_ADDRESS "smdp.lab.test"

static const char *const built_in_iccids[] = {"8999900000000000014", "8999900000000000022"};

/* A member that is written in the standard's own form. Leaves `*value` NULL if it is absent. */
static bool read_asn1(struct arena *arena, const json_t *object, const char *key, const struct der_type *type,
                      const void **value, struct error *error)
{
    const json_t *json = json_object_get(object, key);
    *value = json ? der_from_json(type, arena, json, DER_JSON_PRINTED, key, error) : NULL;
    return !json || *value;
}

static bool read_receivers(struct arena *arena, const json_t *description, struct euicc_profile *profile,
                           struct error *error)
{
    static const struct euicc_notification_receiver every_event = {
        SGP22_NOTIFICATION_EVENT_NOTIFICATION_ENABLE | SGP22_NOTIFICATION_EVENT_NOTIFICATION_DISABLE |
            SGP22_NOTIFICATION_EVENT_NOTIFICATION_DELETE,
        DEFAULT_NOTIFICATION_ADDRESS,
    };
    const void *value = NULL;
    if (!read_asn1(arena, description, "notificationConfigurationInfo",
                   &sgp32_profile_info_notification_configuration_info_type, &value, error))
        return false;
    const struct sgp32_profile_info_notification_configuration_info *list = value;
    profile->receiver_count = list ? list->count : 1;
    struct euicc_notification_receiver *receivers =
        ARENA_ARRAY(arena, struct euicc_notification_receiver, profile->receiver_count);
    for (size_t i = 0; list && i < list->count; i++)
        receivers[i] =
            (struct euicc_notification_receiver){list->items[i].profile_management_operation,
                                                 arena_text(arena, list->items[i].notification_address)};
    profile->receivers = list ? receivers : &every_event;
    return true;
}

static bool read_policy(struct arena *arena, const json_t *description, struct euicc_profile *profile,
                        struct error *error)
{
    const void *owner = NULL;
    const void *rules = NULL;
    if (!read_asn1(arena, description, "profileOwner", &sgp22_operator_id_type, &owner, error) ||
        !read_asn1(arena, description, "profilePolicyRules", &sgp22_ppr_ids_type, &rules, error))
        return false;
    profile->owner = owner;
    profile->policy_rules = rules ? *(const uint64_t *)rules : 0;
    return true;
}

static bool add_profile(struct euicc *card, struct arena *arena, const json_t *description, const char *iccid,
                        bool enabled, struct error *error)
{
    const json_t *connectivity = json_object_get(description, "connectivity");
    const bool is_fallback = validated_boolean(description, "fallbackAttribute", false);
    struct euicc_profile profile = {
        .iccid = iccid,
        .imsi = document_string(description, "imsi"),
        .name = document_string(description, "profileName"),
        .provider = document_string(description, "serviceProviderName"),
        .nickname = document_string(description, "profileNickname"),
        .profile_class = DER_INT(validated_name(description, "profileClass", sgp22_profile_class_type.names,
                                                SGP22_PROFILE_CLASS_OPERATIONAL)),
        .apn = document_string(connectivity, "apn"),
        .login = document_string(connectivity, "login"),
        .password = document_string(connectivity, "password"),
        .field_loaded = validated_boolean(description, "fieldLoaded", false),
        .ecall_indication = validated_boolean(description, "ecallIndication", false),
        .fallback_allowed = validated_boolean(description, "fallbackAllowed", is_fallback),
        .fallback_attribute = is_fallback,
        .enabled = enabled,
    };
    return read_receivers(arena, description, &profile, error) &&
           read_policy(arena, description, &profile, error) && euicc_add_profile(card, &profile, error);
}

/* The first profile is enabled, unless some profile says whether it is. */
static bool add_profiles(struct euicc *card, struct arena *arena, const json_t *profiles, struct error *error)
{
    const size_t count = profiles ? json_array_size(profiles) : ARRAY_LEN(built_in_iccids);
    bool stated = false;
    for (size_t i = 0; i < count; i++)
        stated = stated || json_object_get(json_array_get(profiles, i), "enabled");
    for (size_t i = 0; i < count; i++) {
        const json_t *description = json_array_get(profiles, i);
        const char *iccid = document_string(description, "iccid");
        /* One left out is made up from the profile's place in the list. */
        if (!iccid)
            iccid = i < ARRAY_LEN(built_in_iccids) ? built_in_iccids[i]
                                                   : arena_printf(arena, "89999000000000%04zu0", i + 1);
        if (!add_profile(card, arena, description, iccid,
                         validated_boolean(description, "enabled", i == 0 && !stated), error))
            return error_wrap(error, "profile %zu", i + 1);
    }
    return true;
}

/* One certificate chain for each curve asked for; without any, one under the lab's own CI. */
static bool issue_credentials(struct lab_keys *keys, struct arena *arena, const json_t *description,
                              struct euicc_config *config, struct error *error)
{
    const json_t *curves = json_object_get(json_object_get(description, "card"), "curves");
    const bool trusted = validated_boolean(description, "trustedCi", true);
    const size_t count = curves && trusted ? json_array_size(curves) : 1;
    struct certs_euicc *credentials = ARENA_ARRAY(arena, struct certs_euicc, count);
    struct bytes *cis = ARENA_ARRAY(arena, struct bytes, count + keys->further_ci_count);
    for (size_t i = 0; i < count; i++) {
        struct certs_pki *pki = trusted ? keys->pki : lab_keys_foreign(keys, error);
        int64_t curve = 0;
        if (trusted && curves &&
            text_value_of(certs_curve_names, json_string_value(json_array_get(curves, i)), &curve))
            pki = lab_keys_on_curve(keys, (enum certs_curve)curve, error);
        if (!pki || !certs_pki_issue_euicc(pki, config->eid, arena, &credentials[i], error))
            return false;
        cis[i] = certs_pki_certificate(pki, CERTS_CI);
    }
    config->credentials = credentials;
    config->credential_count = count;
    config->trusted_cis = cis;
    config->trusted_ci_count = count;
    for (size_t i = 0; i < keys->further_ci_count; i++)
        if (!bytes_equal(keys->further_cis[i], cis[0]))
            cis[config->trusted_ci_count++] = keys->further_cis[i];
    return true;
}

static struct euicc_config read_card(struct arena *arena, const json_t *card)
{
    const json_t *capacity = json_object_get(card, "capacity");
    return (struct euicc_config){
        .capacity =
            {
                .profiles = (size_t)validated_integer(capacity, "profiles", 0),
                .eims = (size_t)validated_integer(capacity, "eims", 0),
                .stored = (size_t)validated_integer(capacity, "notifications", 0),
                .request_len = (size_t)validated_integer(capacity, "requestBytes", 0),
                .result_len = (size_t)validated_integer(capacity, "resultBytes", 0),
                .counter = validated_integer(capacity, "counter", 0),
            },
        .traits =
            {
                .consumer = validated_boolean(card, "consumer", false),
                .no_fallback = !validated_boolean(card, "fallbackSupported", true),
                .no_emergency = !validated_boolean(card, "ecallSupported", true),
                .capability_needs_channel = validated_boolean(card, "capabilityNeedsChannel", false),
                .reset_after_switch = validated_boolean(card, "resetAfterSwitch", false),
            },
        .default_smdp_address = document_string(card, "defaultSmdpAddress"),
        .root_smds_address = document_string(card, "rootSmdsAddress"),
        .atr = validated_hex(arena, card, "atr"),
        .isdr_aid = validated_hex(arena, card, "isdrAid"),
    };
}

struct euicc *personalise_card(struct lab_keys *keys, const uint8_t eid[EID_LEN],
                               const struct euicc_fittings *fittings, const json_t *description,
                               struct error *error)
{
    struct arena arena = {0};
    const json_t *traits = json_object_get(description, "card");
    struct euicc_config config = read_card(&arena, traits);
    memcpy(config.eid, eid, EID_LEN);
    config.last_seq_number = validated_integer(description, "seqNumber", 0);
    config.ipae = fittings->ipae;
    config.trace = fittings->trace;
    config.crypto = fittings->crypto;

    const void *rat = NULL;
    struct euicc *card = NULL;
    if (read_asn1(&arena, traits, "rat", &sgp22_rules_authorisation_table_type, &rat, error) &&
        issue_credentials(keys, &arena, description, &config, error)) {
        config.rat = rat;
        card = euicc_new(&config, error);
    }
    if (card && !add_profiles(card, &arena, json_object_get(description, "profiles"), error)) {
        euicc_free(card);
        card = NULL;
    }
    arena_free(&arena);
    return card;
}

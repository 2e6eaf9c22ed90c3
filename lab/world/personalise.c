#include "lab/world/personalise.h"

#include <string.h>

#include "lab/input/package.h"
#include "lab/input/validate.h"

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
        CERTS_SMDP_HOST,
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

/* An ICCID that a description leaves out is made up from the profile's place in the list. */
static bool read_content(struct arena *arena, const json_t *description, size_t place,
                         struct euicc_profile *profile, struct error *error)
{
    static const struct text_name algorithms[] = {{SAIP_ALGORITHM_ID_MILENAGE, "milenage"},
                                                  {SAIP_ALGORITHM_ID_TUAK, "tuak"},
                                                  {SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM, "xor"},
                                                  {0}};
    const json_t *connectivity = json_object_get(description, "connectivity");
    const char *path = document_string(description, "package");
    *profile = (struct euicc_profile){
        .package = validated_hex(arena, description, LOADED_PACKAGE),
        .iccid = document_string(description, "iccid"),
        .imsi = document_string(description, "imsi"),
        .algorithm = validated_name(description, "algorithm", algorithms, 0),
        .k = validated_hex(arena, description, "k"),
        .opc = validated_hex(arena, description, "opc"),
        .apn = document_string(connectivity, "apn"),
        .login = document_string(connectivity, "login"),
        .password = document_string(connectivity, "password"),
        .pin1 = document_string(description, "pin1"),
        .puk1 = document_string(description, "puk1"),
        .pin2 = document_string(description, "pin2"),
        .puk2 = document_string(description, "puk2"),
        .adm1 = document_string(description, "adm1"),
        .pin1_enabled = validated_boolean(description, "pin1Enabled", false),
    };
    if (path && !profile->package.data) {
        profile->package = package_read(arena, path, error);
        return profile->package.data != NULL;
    }
    if (!profile->iccid && !profile->package.data)
        profile->iccid = place < ARRAY_LEN(built_in_iccids)
                             ? built_in_iccids[place]
                             : arena_printf(arena, "89999000000000%04zu0", place + 1);
    return true;
}

static bool read_profile(struct arena *arena, const json_t *description, size_t place,
                         struct euicc_profile *profile, struct error *error)
{
    if (!read_content(arena, description, place, profile, error))
        return false;
    profile->name = document_string(description, "profileName");
    profile->provider = document_string(description, "serviceProviderName");
    profile->nickname = document_string(description, "profileNickname");
    profile->profile_class = DER_INT(validated_name(
        description, "profileClass", sgp22_profile_class_type.names, SGP22_PROFILE_CLASS_OPERATIONAL));
    profile->field_loaded = validated_boolean(description, "fieldLoaded", false);
    profile->ecall_indication = validated_boolean(description, "ecallIndication", false);
    profile->fallback_attribute = validated_boolean(description, "fallbackAttribute", false);
    profile->fallback_allowed =
        validated_boolean(description, "fallbackAllowed", profile->fallback_attribute);
    return read_receivers(arena, description, profile, error) &&
           read_policy(arena, description, profile, error);
}

bool personalise_package(const json_t *description, struct buf *out, struct error *error)
{
    struct arena arena = {0};
    struct euicc_profile profile;
    const bool ok =
        read_profile(&arena, description, 0, &profile, error) && euicc_profile_package(&profile, out, error);
    arena_free(&arena);
    return ok;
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
        struct euicc_profile profile;
        const bool ok = read_profile(arena, description, i, &profile, error);
        profile.enabled = validated_boolean(description, "enabled", i == 0 && !stated);
        if (!ok || !euicc_add_profile(card, &profile, error))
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

/* An empty one means none. */
static const char *read_address(const json_t *card, const char *key, const char *usual)
{
    const char *address = document_string(card, key);
    if (!address)
        return usual;
    return *address ? address : NULL;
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
                .memory = (size_t)validated_integer(capacity, "memoryBytes", 0),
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
        .default_smdp_address = read_address(card, "defaultSmdpAddress", CERTS_SMDP_HOST),
        .root_smds_address = read_address(card, "rootSmdsAddress", CERTS_SMDS_HOST),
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
    config.images = fittings->images;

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

#include "lab/world/card.h"

#include <string.h>

#include "lab/input/validate.h"

#define DEFAULT_NOTIFICATION_ADDRESS "smdp.lab.test"

static const char *const built_in_iccids[] = {"8999900000000000014", "8999900000000000022"};

static bool read_receivers(struct arena *arena, const json_t *description, struct euicc_profile *profile,
                           struct error *error)
{
    static const struct euicc_notification_receiver every_event = {
        SGP22_NOTIFICATION_EVENT_NOTIFICATION_ENABLE | SGP22_NOTIFICATION_EVENT_NOTIFICATION_DISABLE |
            SGP22_NOTIFICATION_EVENT_NOTIFICATION_DELETE,
        DEFAULT_NOTIFICATION_ADDRESS,
    };
    const char *key = "notificationConfigurationInfo";
    const json_t *list = json_object_get(description, key);
    struct euicc_notification_receiver *receivers =
        ARENA_ARRAY(arena, struct euicc_notification_receiver, json_array_size(list));
    for (size_t i = 0; i < json_array_size(list); i++) {
        const struct sgp22_notification_configuration_information *entry =
            der_from_json(&sgp22_notification_configuration_information_type, arena, json_array_get(list, i),
                          DER_JSON_PRINTED, key, error);
        if (!entry)
            return false;
        receivers[i].events = entry->profile_management_operation;
        receivers[i].address = arena_text(arena, entry->notification_address);
    }
    profile->receivers = list ? receivers : &every_event;
    profile->receiver_count = list ? json_array_size(list) : 1;
    return true;
}

static bool add_profile(struct lab_card *card, struct arena *arena, const json_t *description,
                        const char *iccid, bool enabled, struct error *error)
{
    const char *profile_class = document_string(description, "profileClass");
    struct euicc_profile profile = {
        .iccid = iccid,
        .imsi = document_string(description, "imsi"),
        .name = document_string(description, "profileName"),
        .provider = document_string(description, "serviceProviderName"),
        .fallback_allowed = validated_boolean(description, "fallbackAllowed", false),
        .enabled = enabled,
    };
    profile.profile_class.present =
        profile_class &&
        text_value_of(sgp22_profile_class_type.names, profile_class, &profile.profile_class.value);
    return read_receivers(arena, description, &profile, error) &&
           euicc_add_profile(card->euicc, &profile, error);
}

/* The first profile is enabled, unless some profile says whether it is. */
static bool add_profiles(struct lab_card *card, struct arena *arena, const json_t *profiles,
                         struct error *error)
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

static bool associate(struct lab_card *card, struct arena *arena, const struct eim *eim,
                      const json_t *association, struct error *error)
{
    struct eim_registration *registration = &card->registration;
    registration->counter = validated_integer(association, "counter", 0);
    registration->association_token.present = true;
    const struct bytes configuration = eim_configuration_data(eim, arena, registration->counter,
                                                              validated_boolean(association, "token", false));
    return json_is_false(association) ||
           euicc_add_eim(card->euicc, configuration, &registration->association_token.value, error);
}

static bool make_ipae(struct lab_card *card, const struct lab_card_factory *factory,
                      const json_t *description, struct error *error)
{
    const struct ipae_config config = {
        .clock = factory->clock,
        .trace = factory->trace,
        .rng = rng_seeded(factory->keys->seed, eid_text(BYTES_OF(card->eid)).text),
        .tls = factory->tls,
        .poll_interval = validated_duration(description, "pollInterval", 0),
        .first_poll = validated_duration(description, "firstPoll", 0),
    };
    card->ipae = ipae_new(&config, error);
    return card->ipae != NULL;
}

static bool make_euicc(struct lab_card *card, struct arena *arena, const struct lab_card_factory *factory,
                       const json_t *description, struct error *error)
{
    struct lab_keys *keys = factory->keys;
    struct certs_pki *pki =
        validated_boolean(description, "trustedCi", true) ? keys->pki : lab_keys_foreign(keys, error);
    struct certs_euicc credentials;
    if (!pki || !certs_pki_issue_euicc(pki, card->eid, arena, &credentials, error))
        return false;
    card->registration.euicc_certificate = bytes_clone(credentials.certificate);
    card->registration.eum_certificate = bytes_clone(credentials.eum_certificate);

    const struct applet applet = ipae_applet(card->ipae);
    struct euicc_config config = {
        .credentials = &credentials,
        .credential_count = 1,
        .last_seq_number = validated_integer(description, "seqNumber", 0),
        .ipae = &applet,
        .trace = factory->trace,
        .crypto = keys->crypto,
    };
    memcpy(config.eid, card->eid, EID_LEN);
    card->euicc = euicc_new(&config, error);
    return card->euicc != NULL;
}

bool lab_card_make(struct lab_card *card, const struct lab_card_factory *factory, const json_t *description,
                   struct error *error)
{
    *card = (struct lab_card){.registration.eid = {card->eid, EID_LEN}};
    const char *eid = document_string(description, "eid");
    struct arena arena = {0};
    const bool ok = eid_parse(eid ? eid : CERTS_DEFAULT_EID, card->eid, error) &&
                    make_ipae(card, factory, description, error) &&
                    make_euicc(card, &arena, factory, description, error) &&
                    add_profiles(card, &arena, json_object_get(description, "profiles"), error) &&
                    associate(card, &arena, factory->eim, json_object_get(description, "eim"), error);
    arena_free(&arena);
    if (ok && !eid_check_digits_hold(BYTES_OF(card->eid)))
        trace_finding(factory->trace, PARTY_LAB, PARTY_EUICC, "eid-check-digits",
                      "the check digits of EID %s are wrong; it is used all the same", eid);
    return ok;
}

void lab_card_free(struct lab_card *card)
{
    euicc_free(card->euicc);
    ipae_free(card->ipae);
    bytes_free(&card->registration.euicc_certificate);
    bytes_free(&card->registration.eum_certificate);
    *card = (struct lab_card){0};
}

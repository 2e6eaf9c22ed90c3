#include "lab/world/card.h"

#include <string.h>

#include "lab/fault/messages.h"
#include "lab/input/validate.h"
#include "lab/world/personalise.h"

static const struct text_name wake_names[] = {
    {IPA_WAKE_BY_TIMER, "timer"},
    {IPA_WAKE_BY_STATUS, "status"},
    {IPA_WAKE_BY_LOCATION, "location"},
    {0, NULL},
};

static const struct text_name binding_names[] = {
    {IPA_BINDING_ASN1, "asn1"}, {IPA_BINDING_JSON, "json"}, {0, NULL}};

static const struct text_name transport_names[] = {
    {IPA_TRANSPORT_HTTPS, "https"}, {IPA_TRANSPORT_COAPS, "coaps"}, {0, NULL}};

static const struct text_name route_names[] = {
    {IPA_ROUTE_INDIRECT, "indirect"}, {IPA_ROUTE_DIRECT, "direct"}, {0, NULL}};

const struct text_name lab_tls_version_names[] = {{TLS_1_2_ONLY, "1.2"}, {TLS_1_3_ONLY, "1.3"}, {0, NULL}};

uint64_t lab_ipa_capabilities(const json_t *download)
{
    static const struct text_name names[] = {
        {SGP32_IPA_FEATURES_EIM_DOWNLOAD_DATA_HANDLING, "eimDownloadDataHandling"},
        {SGP32_IPA_FEATURES_EIM_CTX_PARAMS1_GENERATION, "eimCtxParams1Generation"},
        {SGP32_IPA_FEATURES_EIM_PROFILE_METADATA_VERIFICATION, "eimProfileMetadataVerification"},
        {SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES, "minimizeEsipaBytes"},
        {0, NULL},
    };
    const json_t *list = json_object_get(download, "capabilities");
    uint64_t capabilities = 0;
    for (size_t i = 0; i < json_array_size(list); i++) {
        int64_t bit = 0;
        if (text_value_of(names, json_string_value(json_array_get(list, i)), &bit))
            capabilities |= (uint64_t)bit;
    }
    return capabilities;
}

bool lab_has_ipad(const json_t *description)
{
    const char *ipa = document_string(description, "ipa");
    return ipa && strcmp(ipa, "ipad") == 0;
}

static enum euicc_write store_card(void *context, struct bytes state, struct error *error)
{
    const struct lab_card *card = context;
    if (card->power_cut)
        return EUICC_POWER_LOST;
    return card_store_save_card(card->store, BYTES_OF(card->eid), state, error) ? EUICC_WRITTEN
                                                                                : EUICC_WRITE_FAILED;
}

static void store_ipa(void *context, struct bytes state)
{
    struct lab_card *card = context;
    struct error error;
    if (card->power_cut)
        return;
    bytes_assign(&card->ipa_memory, state);
    if (card->store && !card_store_save_ipa(card->store, BYTES_OF(card->eid), state, &error))
        trace_state(card->trace, PARTY_IPA, "store-failed", "%s", error.text);
}

/* A duration, or false for never. */
static millis read_delay(const json_t *description, const char *key)
{
    return json_is_false(json_object_get(description, key)) ? CLOCK_NEVER
                                                            : validated_duration(description, key, 0);
}

static struct ipa_coap_config read_coap(const json_t *coap, struct arena *arena)
{
    return (struct ipa_coap_config){
        .port = (uint16_t)validated_integer(coap, "port", 0),
        .block_size = (uint16_t)validated_integer(coap, "blockSize", 0),
        .ack_timeout = validated_duration(coap, "ackTimeout", 0),
        .version = validated_hex(arena, coap, "version"),
    };
}

static bool make_ipa(struct lab_card *card, const struct lab_card_factory *factory, const json_t *description,
                     struct ipa_config config, struct arena *arena, struct error *error)
{
    const json_t *tls = json_object_get(description, "tls");
    config.clock = factory->clock;
    config.trace = factory->trace;
    config.rng = rng_seeded(factory->keys->seed, eid_text(BYTES_OF(card->eid)).text);
    config.poll_interval = validated_duration(description, "pollInterval", 0);
    config.first_poll = validated_duration(description, "firstPoll", 0);
    config.rollback_after = read_delay(description, "rollbackAfter");
    config.fallback_after = read_delay(description, "fallbackAfter");
    config.return_after = read_delay(description, "returnAfter");
    config.access_name = document_string(description, "apn");
    config.binding =
        (enum ipa_binding)validated_name(description, "binding", binding_names, IPA_BINDING_ASN1);
    config.transport =
        (enum ipa_transport)validated_name(description, "transport", transport_names, IPA_TRANSPORT_HTTPS);
    config.coap = read_coap(json_object_get(description, "coap"), arena);
    config.path = document_string(description, "path");
    config.tls = factory->tls;
    config.tls_versions =
        (enum tls_versions)validated_name(tls, "version", lab_tls_version_names, TLS_1_2_AND_1_3);
    config.tls_max_fragment = (uint16_t)validated_integer(tls, "maxFragment", 0);
    config.tls_resumption = validated_boolean(tls, "resumption", false);
    const json_t *download = json_object_get(description, "download");
    config.download.route =
        (enum ipa_download_route)validated_name(download, "route", route_names, IPA_ROUTE_BY_EIM);
    config.download.capabilities = lab_ipa_capabilities(download);
    config.download.ci_certificates = lab_keys_cis(factory->keys, arena, &config.download.ci_count);
    config.download.confirmation_code = document_string(download, "confirmationCode");
    config.download.es9_binding =
        (enum es9_binding)validated_name(download, "es9Binding", es9_binding_names, ES9_JSON);
    config.download.patience = validated_duration(download, "patience", 0);
    config.save = store_ipa;
    config.save_context = card;
    config.card.wake = (enum ipa_wake)validated_name(description, "wake", wake_names, IPA_WAKE_BY_TIMER);
    config.card.status_count = (uint32_t)validated_integer(description, "statusCount", 0);
    config.device.isdr_aid = validated_hex(arena, json_object_get(description, "card"), "isdrAid");
    card->ipa = ipa_new(&config, error);
    return card->ipa != NULL;
}

static bool make_new(struct lab_card *card, const struct lab_card_factory *factory,
                     const struct euicc_fittings *fittings, const json_t *description,
                     struct bytes eim_configuration, struct error *error)
{
    card->euicc = personalise_card(factory->keys, card->eid, fittings, description, error);
    if (!card->euicc)
        return false;
    const bool associate = eim_configuration.data && !json_is_false(json_object_get(description, "eim")) &&
                           !euicc_status(card->euicc).traits.consumer;
    if (associate && !euicc_add_eim(card->euicc, eim_configuration, NULL, error))
        return error_wrap(error, "the card refuses the eIM's configuration");
    if (!card->store)
        return true;
    struct buf state = {0};
    euicc_save(card->euicc, &state);
    const bool saved = store_card(card, buf_bytes(&state), error) == EUICC_WRITTEN;
    buf_free(&state);
    return saved;
}

/* The card's side of its association with that eIM. */
static void describe_for_eim(struct lab_card *card, struct arena *arena, struct bytes eim_configuration)
{
    const struct sgp32_eim_configuration_data *eim =
        DER_DECODE(sgp32_eim_configuration_data, arena, eim_configuration, NULL);
    const struct certs_euicc *credential = euicc_credential(card->euicc, 0);
    for (size_t i = 1; eim && i < euicc_status(card->euicc).credential_count; i++)
        if (bytes_equal(euicc_credential(card->euicc, i)->ci_key_id, eim->euicc_ci_pk_id))
            credential = euicc_credential(card->euicc, i);
    struct euicc_eim_status association = {0};
    const bool associated =
        eim && euicc_eim_status(card->euicc, arena_text(arena, eim->eim_id), &association);
    card->registration = (struct eim_registration){
        .eid = BYTES_OF(card->eid),
        .counter = association.counter,
        .association_token = {association.association_token, associated},
        .eum_certificate = credential->eum_certificate,
        .euicc_certificate = credential->certificate,
    };
}

static struct euicc_fittings fittings_of(const struct lab_card *card, const struct lab_card_factory *factory)
{
    return (struct euicc_fittings){card->ipa ? ipa_applet(card->ipa) : NULL, factory->trace,
                                   factory->keys->crypto, factory->keys->images};
}

static bool make(struct lab_card *card, const struct lab_card_factory *factory, const json_t *description,
                 struct bytes eim_configuration, struct ipa_config ipa, struct arena *arena,
                 struct error *error)
{
    struct stored_card stored = {BYTES_NONE, BYTES_NONE};
    if (card->store && !card_store_load(card->store, BYTES_OF(card->eid), arena, &stored, error))
        return false;
    ipa.saved = stored.ipa;
    card->ipa_memory = bytes_clone(stored.ipa);
    const bool consumer = validated_boolean(json_object_get(description, "card"), "consumer", false);
    if (!consumer && !make_ipa(card, factory, description, ipa, arena, error))
        return false;
    const struct euicc_fittings fittings = fittings_of(card, factory);
    card->restored = stored.card.data != NULL;
    if (card->restored)
        card->euicc = euicc_restore(stored.card, &fittings, error);
    if (card->restored && !card->euicc)
        return error_wrap(error, "%s: card %s", card_store_name(card->store),
                          eid_text(BYTES_OF(card->eid)).text);
    if (!card->restored && !make_new(card, factory, &fittings, description, eim_configuration, error))
        return false;
    if (card->store)
        euicc_set_storage(card->euicc, (struct euicc_storage){store_card, card});
    describe_for_eim(card, arena, eim_configuration);
    return true;
}

struct faults lab_card_faults(const struct lab_card_factory *factory)
{
    return (struct faults){.keys = factory->keys, .clock = factory->clock, .trace = factory->trace};
}

bool lab_card_make(struct lab_card *card, const struct lab_card_factory *factory, const json_t *description,
                   struct bytes eim_configuration, const struct ipa_config *ipa, struct error *error)
{
    *card = (struct lab_card){
        .faults = lab_card_faults(factory), .store = factory->store, .trace = factory->trace};
    const char *eid = document_string(description, "eid");
    struct arena arena = {0};
    const bool ok = eid_parse(eid ? eid : CERTS_DEFAULT_EID, card->eid, error) &&
                    make(card, factory, description, eim_configuration, ipa ? *ipa : (struct ipa_config){0},
                         &arena, error);
    arena_free(&arena);
    if (ok && !eid_check_digits_hold(BYTES_OF(card->eid)))
        trace_finding(factory->trace, PARTY_LAB, PARTY_EUICC, "eid-check-digits",
                      "the check digits of EID %s are wrong; it is used all the same", eid);
    return ok;
}

void lab_card_cut_power(struct lab_card *card)
{
    card->power_cut = true;
    euicc_set_storage(card->euicc, (struct euicc_storage){store_card, card});
}

static void move_registration(struct lab_card *card, const struct euicc *from)
{
    struct eim_registration *registration = &card->registration;
    for (size_t i = 0; i < euicc_status(from).credential_count; i++) {
        if (euicc_credential(from, i)->certificate.data != registration->euicc_certificate.data)
            continue;
        registration->euicc_certificate = euicc_credential(card->euicc, i)->certificate;
        registration->eum_certificate = euicc_credential(card->euicc, i)->eum_certificate;
    }
}

bool lab_card_revive(struct lab_card *card, const struct lab_card_factory *factory, const json_t *description,
                     const struct ipa_config *ipa, struct error *error)
{
    struct euicc *old_card = card->euicc;
    struct ipa *old_ipa = card->ipa;
    struct arena arena = {0};
    struct buf state = {0};
    struct ipa_config config = *ipa;
    config.saved = arena_copy(&arena, card->ipa_memory);
    euicc_save(old_card, &state);
    card->euicc = NULL;
    if (make_ipa(card, factory, description, config, &arena, error)) {
        const struct euicc_fittings fittings = fittings_of(card, factory);
        card->euicc = euicc_restore(buf_bytes(&state), &fittings, error);
    }
    const bool revived = card->euicc != NULL;
    if (revived) {
        move_registration(card, old_card);
        euicc_free(old_card);
        ipa_free(old_ipa);
    } else {
        ipa_free(card->ipa);
        card->euicc = old_card;
        card->ipa = old_ipa;
    }
    card->power_cut = false;
    card->faults.euicc = card->euicc;
    card->faults.ipa = card->ipa;
    (void)messages_connect(&card->faults, NULL);
    euicc_set_storage(card->euicc, (struct euicc_storage){card->store ? store_card : NULL, card});
    buf_free(&state);
    arena_free(&arena);
    return revived;
}

json_t *lab_registration_json(const struct eim_registration *registration)
{
    struct arena arena = {0};
    json_t *json = mem_required(json_pack("{s:s, s:I}", "eid", eid_text(registration->eid).text, "counter",
                                          (json_int_t)registration->counter));
    if (registration->association_token.value)
        document_set(json, "associationToken", json_integer(registration->association_token.value));
    if (registration->euicc_certificate.data) {
        document_set(json, "euiccCertificate",
                     json_string(text_hex(&arena, registration->euicc_certificate)));
        document_set(json, "eumCertificate", json_string(text_hex(&arena, registration->eum_certificate)));
    }
    if (registration->injection)
        document_set(json, "injection", eim_injection_json(registration->injection));
    arena_free(&arena);
    return json;
}

void lab_card_free(struct lab_card *card)
{
    faults_finish(&card->faults);
    euicc_free(card->euicc);
    ipa_free(card->ipa);
    bytes_free(&card->ipa_memory);
    *card = (struct lab_card){0};
}

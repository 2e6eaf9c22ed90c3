/* From a state to a card. The checksum finds damage; the other checks keep what the card takes for granted
 * true of a state that something else has written. */
#include <inttypes.h>
#include <string.h>

#include "euicc/isdr/eim_association.h"
#include "euicc/state.h"
#include "euicc/stored_files.h"

enum {
    SIGNATURE_LEN = sizeof(EUICC_STATE_SIGNATURE) - 1,
    HEADER_LEN = SIGNATURE_LEN + 2,
    ALL_TRAITS = 2 * STORED_TRAITS_RESET_AFTER_SWITCH - 1,
};

struct reading {
    struct bytes state;
    struct arena arena;
    struct error *error;
    struct euicc *card;
};

/* Puts the place of a decoded value in front of the error. */
static bool blame(const struct reading *reading, const struct der_source *value, const char *what)
{
    return error_wrap(reading->error, "offset %td: %s", value->tlv.data - reading->state.data, what);
}

static const void *decode(struct reading *reading, const struct der_type *type, struct bytes bytes)
{
    struct der_report report = {0};
    const void *value = der_decode(type, &reading->arena, bytes, &report);
    if (!value)
        error_format(reading->error, "%s", report.error.text);
    return value;
}
#define DECODE(reading, name, bytes) ((const struct name *)decode(reading, &name##_type, bytes))

static bool check_header(struct bytes state, struct error *error)
{
    if (!bytes_starts_with(bytes_of_text(EUICC_STATE_SIGNATURE), bytes_slice(state, 0, SIGNATURE_LEN)))
        return error_set(error, "offset 0: this is not the state of a card");
    if (state.len < HEADER_LEN)
        return error_set(error, "offset %zu: it is cut short", state.len);
    const unsigned format = (unsigned)state.data[SIGNATURE_LEN] << 8 | state.data[SIGNATURE_LEN + 1];
    if (format > EUICC_STATE_FORMAT)
        return error_set(error, "offset %d: format %u is newer than this program's, which is %d",
                         SIGNATURE_LEN, format, EUICC_STATE_FORMAT);
    return format || error_set(error, "offset %d: there is no format 0", SIGNATURE_LEN);
}

/* Absent on failure. */
static struct bytes find_body(struct bytes state, struct error *error)
{
    struct tlv_reader reader = {state.data, bytes_from(state, HEADER_LEN)};
    struct tlv body;
    uint8_t checksum[EUICC_STATE_CHECKSUM_LEN];
    if (!check_header(state, error) || !tlv_read(&reader, &body, error))
        return BYTES_NONE;
    const size_t end = tlv_offset(&reader);
    euicc_state_checksum(bytes_slice(state, 0, end), checksum);
    if (reader.rest.len != sizeof(checksum))
        error_format(error, "offset %zu: %zu bytes where a checksum of %zu belongs", end, reader.rest.len,
                     sizeof(checksum));
    else if (!bytes_equal(reader.rest, BYTES_OF(checksum)))
        error_format(error, "offset %zu: the checksum does not match, so it or a byte before it is damaged",
                     end);
    else
        return body.whole;
    return BYTES_NONE;
}

/* What is not understood would be lost at the next write, so nothing is skipped. */
static const struct stored_card *read_body(struct reading *reading)
{
    struct der_report report = {0};
    const struct bytes body = find_body(reading->state, reading->error);
    if (!body.data)
        return NULL;
    const struct stored_card *stored = DER_DECODE(stored_card, &reading->arena, body, &report);
    if (stored && !report.notes)
        return stored;
    error_format(reading->error, "counting from offset %d: %s", HEADER_LEN,
                 stored ? report.notes->text : report.error.text);
    return NULL;
}

static bool read_credentials(struct reading *reading, const struct stored_identity_credentials *list,
                             struct euicc_config *config)
{
    struct certs_euicc *credentials = ARENA_ARRAY(&reading->arena, struct certs_euicc, list->count);
    for (size_t i = 0; i < list->count; i++) {
        const struct stored_credential *stored = &list->items[i];
        credentials[i] = (struct certs_euicc){.certificate = stored->certificate,
                                              .eum_certificate = stored->eum_certificate,
                                              .ci_key_id = stored->ci_key_id};
        if (!certs_key_from_scalar((enum certs_curve)stored->curve, stored->scalar, &credentials[i].key,
                                   reading->error))
            return error_wrap(reading->error, "credential %zu", i + 1);
    }
    config->credentials = credentials;
    config->credential_count = list->count;
    return true;
}

static const char *optional_text(struct reading *reading, struct bytes text)
{
    return text.data ? arena_text(&reading->arena, text) : NULL;
}

static bool make_card(struct reading *reading, const struct stored_identity *stored,
                      const struct euicc_fittings *fittings)
{
    const struct stored_capacity *capacity = stored->capacity;
    struct euicc_config config = {
        .trusted_cis = stored->trusted_cis->items,
        .trusted_ci_count = stored->trusted_cis->count,
        .capacity = {.profiles = (size_t)capacity->profiles,
                     .eims = (size_t)capacity->eims,
                     .stored = (size_t)capacity->stored,
                     .request_len = (size_t)capacity->request_len,
                     .result_len = (size_t)capacity->result_len,
                     .counter = capacity->counter,
                     .memory = (size_t)capacity->memory.value},
        .traits = {.consumer = stored->traits & STORED_TRAITS_CONSUMER,
                   .no_fallback = stored->traits & STORED_TRAITS_NO_FALLBACK,
                   .no_emergency = stored->traits & STORED_TRAITS_NO_EMERGENCY,
                   .capability_needs_channel = stored->traits & STORED_TRAITS_CAPABILITY_NEEDS_CHANNEL,
                   .reset_after_switch = stored->traits & STORED_TRAITS_RESET_AFTER_SWITCH},
        .rat = DECODE(reading, sgp22_rules_authorisation_table, stored->rat),
        .default_smdp_address = optional_text(reading, stored->initial_smdp_address),
        .root_smds_address = optional_text(reading, stored->root_smds_address),
        .atr = stored->atr,
        .isdr_aid = stored->isdr_aid,
        .trace = fittings->trace,
        .crypto = fittings->crypto,
        .images = fittings->images,
    };
    /* The caller cannot know the kind of card before it is restored. */
    config.ipae = config.traits.consumer ? NULL : fittings->ipae;
    memcpy(config.eid, stored->eid.data, EID_LEN);
    if (stored->traits > ALL_TRAITS)
        return error_set(reading->error, "it has a trait that this program does not know");
    if (config.rat && read_credentials(reading, stored->credentials, &config))
        reading->card = euicc_new(&config, reading->error);
    return reading->card != NULL;
}

static bool read_profile(struct reading *reading, const struct stored_profile *stored)
{
    struct nvm *nvm = &reading->card->nvm;
    const struct sgp32_store_metadata_request *metadata =
        DECODE(reading, sgp32_store_metadata_request, stored->metadata);
    if (!metadata)
        return false;
    if (nvm->profile_count == reading->card->identity.capacity.profiles)
        return error_set(reading->error, "it is beyond the card's capacity");
    if (nvm_find_profile(nvm, metadata->iccid))
        return error_set(reading->error, "another has its ICCID");
    if (stored->enabled && nvm_enabled_profile(nvm))
        return error_set(reading->error, "another is enabled too");
    if (stored->marks > NVM_ALL_MARKS || nvm_marked_profile(nvm, stored->marks & ~(uint64_t)NVM_TO_DELETE))
        return error_set(reading->error, "it has a mark that is unknown, or that another has");

    struct nvm_profile restored = {.isdp_number = (uint16_t)stored->isdp_number,
                                   .enabled = stored->enabled,
                                   .field_loaded = stored->field_loaded,
                                   .marks = (unsigned)stored->marks};
    if (!euicc_restore_files(&reading->arena, nvm, stored, &restored, reading->error))
        return false;
    nvm_add_profile(nvm, restored);
    struct nvm_profile *profile = &nvm->profiles[nvm->profile_count - 1];
    profile->credential = (uint8_t)stored->credential.value;
    if (profile->credential >= reading->card->identity.credential_count)
        return error_set(reading->error, "the card has no credential %d", profile->credential + 1);
    euicc_blob_assign(&profile->dp_data, stored->dp_data);
    nvm_set_metadata(profile, metadata);
    euicc_blob_assign(&profile->nickname, stored->nickname);
    euicc_blob_assign(&profile->http_params, stored->http_params);
    return true;
}

static bool read_eim(struct reading *reading, const struct stored_eim *stored)
{
    const struct sgp32_eim_configuration_data *shown =
        DECODE(reading, sgp32_eim_configuration_data, stored->configuration);
    return shown && isdr_restore_eim(reading->card, shown, stored->counter, reading->error);
}

static bool check_result(struct reading *reading, struct bytes message)
{
    const struct sgp32_euicc_package_result *result = DECODE(reading, sgp32_euicc_package_result, message);
    return result && (result->euicc_package_result_signed || error_set(reading->error, "it is an error"));
}

static bool check_notification(struct reading *reading, struct bytes message)
{
    const struct sgp32_pending_notification *pending = DECODE(reading, sgp32_pending_notification, message);
    return pending && (pending->other_signed_notification || pending->profile_installation_result ||
                       error_set(reading->error, "the card makes no notification of this kind"));
}

static bool read_item(struct reading *reading, const struct stored_item *stored, struct nvm_item *item)
{
    const struct nvm *nvm = &reading->card->nvm;
    if (stored->seq_number > nvm->last_seq_number || nvm_find_item(nvm, stored->seq_number))
        return error_set(reading->error, "number %" PRId64 " is not yet issued, or is another's",
                         stored->seq_number);
    if (!(stored->kind == NVM_NOTIFICATION ? check_notification : check_result)(reading, stored->message))
        return false;
    *item = (struct nvm_item){stored->seq_number, (enum nvm_item_kind)stored->kind,
                              euicc_blob_new(stored->message)};
    return true;
}

static bool add_item(struct reading *reading, const struct stored_item *stored)
{
    struct nvm_item item;
    if (reading->card->nvm.item_count == reading->card->identity.capacity.stored)
        return error_set(reading->error, "it is beyond the card's capacity");
    if (!read_item(reading, stored, &item))
        return false;
    nvm_add_item(&reading->card->nvm, item);
    return true;
}

static bool read_lists(struct reading *reading, const struct stored_card *stored)
{
    for (size_t i = 0; i < stored->profiles->count; i++)
        if (!read_profile(reading, &stored->profiles->items[i]))
            return blame(reading, &stored->profiles->items[i].der, "a profile");
    for (size_t i = 0; i < stored->eims->count; i++)
        if (!read_eim(reading, &stored->eims->items[i]))
            return blame(reading, &stored->eims->items[i].der, "an eIM");
    for (size_t i = 0; i < stored->items->count; i++)
        if (!add_item(reading, &stored->items->items[i]))
            return blame(reading, &stored->items->items[i].der, "a stored item");
    return true;
}

static bool check_switch(const struct nvm *nvm, struct error *error)
{
    const struct nvm_profile *enabled = nvm_enabled_profile(nvm);
    return !nvm_marked_profile(nvm, NVM_TO_SWITCH) || enabled == nvm_marked_profile(nvm, NVM_TO_DISABLE) ||
           error_set(error, "it does not start from the enabled profile");
}

static bool read_memory(struct reading *reading, const struct stored_card *stored)
{
    struct nvm *nvm = &reading->card->nvm;
    nvm->last_seq_number = stored->last_seq_number;
    nvm->last_token = stored->last_token;
    nvm->cause = (enum nvm_cause)stored->cause;
    nvm->rollback_seq_number = stored->rollback_seq_number.value;
    nvm->immediate_enable = stored->immediate_enable;
    euicc_blob_assign(&nvm->rollback_result, stored->rollback_result);
    euicc_blob_assign(&nvm->default_smdp_address, stored->default_smdp_address);
    euicc_blob_assign(&nvm->immediate_enable_oid, stored->immediate_enable_oid);
    euicc_blob_assign(&nvm->revocations, stored->revocations);
    if (!read_lists(reading, stored))
        return false;
    if (!check_switch(nvm, reading->error))
        return blame(reading, &stored->profiles->der, "the pending switch");
    if (stored->superseded && !read_item(reading, stored->superseded, &nvm->superseded))
        return blame(reading, &stored->superseded->der, "the superseded result");
    if ((nvm->rollback_result || nvm_marked_profile(nvm, NVM_BEFORE_ENABLE)) &&
        !check_result(reading, stored->rollback_result))
        return blame(reading, &stored->der, "rollbackResult");
    if (!euicc_check_address(stored->default_smdp_address, reading->error))
        return blame(reading, &stored->der, "defaultSmdpAddress");
    return !nvm->revocations || DECODE(reading, stored_revocations, stored->revocations) ||
           blame(reading, &stored->der, "revocations");
}

struct euicc *euicc_restore(struct bytes state, const struct euicc_fittings *fittings, struct error *error)
{
    struct reading reading = {.state = state, .error = error};
    const struct stored_card *stored = read_body(&reading);
    const bool ok = stored &&
                    (make_card(&reading, stored->identity, fittings) ||
                     blame(&reading, &stored->identity->der, "the identity")) &&
                    read_memory(&reading, stored);
    arena_free(&reading.arena);
    if (ok)
        return reading.card;
    euicc_free(reading.card);
    error_prefix(error, "the card's state");
    return NULL;
}

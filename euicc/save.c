/* From a card to its state. */
#include <assert.h>

#include <openssl/evp.h>

#include "euicc/state.h"
#include "euicc/stored_files.h"

_Static_assert((int)CERTS_P256 == STORED_CURVE_P256 &&
                   (int)CERTS_BRAINPOOL_P256R1 == STORED_CURVE_BRAINPOOL_P256R1,
               "a curve is stored by its number");

static uint64_t describe_traits(struct euicc_traits traits)
{
    return (traits.consumer ? STORED_TRAITS_CONSUMER : 0) |
           (traits.no_fallback ? STORED_TRAITS_NO_FALLBACK : 0) |
           (traits.no_emergency ? STORED_TRAITS_NO_EMERGENCY : 0) |
           (traits.capability_needs_channel ? STORED_TRAITS_CAPABILITY_NEEDS_CHANNEL : 0) |
           (traits.reset_after_switch ? STORED_TRAITS_RESET_AFTER_SWITCH : 0);
}

static const struct stored_identity *describe_identity(struct arena *arena,
                                                       const struct euicc_identity *identity)
{
    struct stored_credential *credentials =
        ARENA_ARRAY(arena, struct stored_credential, identity->credential_count);
    for (size_t i = 0; i < identity->credential_count; i++) {
        const struct certs_euicc *credential = &identity->credentials[i];
        credentials[i] = (struct stored_credential){.curve = credential->key.public_key.curve,
                                                    .scalar = BYTES_OF(credential->key.scalar),
                                                    .certificate = credential->certificate,
                                                    .eum_certificate = credential->eum_certificate,
                                                    .ci_key_id = credential->ci_key_id};
    }
    const struct euicc_capacity *capacity = &identity->capacity;
    const struct stored_capacity sizes = {.profiles = (int64_t)capacity->profiles,
                                          .eims = (int64_t)capacity->eims,
                                          .stored = (int64_t)capacity->stored,
                                          .request_len = (int64_t)capacity->request_len,
                                          .result_len = (int64_t)capacity->result_len,
                                          .counter = capacity->counter,
                                          .memory = DER_INT((int64_t)capacity->memory)};
    const struct stored_identity stored = {
        .eid = BYTES_OF(identity->eid),
        .credentials = ARENA_VALUE(arena, struct stored_identity_credentials,
                                   .count = identity->credential_count, .items = credentials),
        .trusted_cis = ARENA_VALUE(arena, struct stored_identity_trusted_cis,
                                   .count = identity->trusted_ci_count, .items = identity->trusted_cis),
        .atr = identity->atr,
        .isdr_aid = identity->isdr_aid,
        .capacity = arena_dup(arena, &sizes, sizeof(sizes)),
        .traits = describe_traits(identity->traits),
        .rat = identity->rat,
        .initial_smdp_address = identity->initial_smdp_address,
        .root_smds_address = identity->root_smds_address,
    };
    return arena_dup(arena, &stored, sizeof(stored));
}

static const struct stored_card_profiles *describe_profiles(struct arena *arena, const struct nvm *nvm)
{
    struct stored_profile *items = ARENA_ARRAY(arena, struct stored_profile, nvm->profile_count);
    for (size_t i = 0; i < nvm->profile_count; i++) {
        const struct nvm_profile *profile = &nvm->profiles[i];
        items[i] = (struct stored_profile){.isdp_number = profile->isdp_number,
                                           .enabled = profile->enabled,
                                           .field_loaded = profile->field_loaded,
                                           .marks = profile->marks,
                                           .credential = DER_INT(profile->credential),
                                           .dp_data = euicc_blob_bytes(profile->dp_data),
                                           .metadata = euicc_blob_bytes(profile->metadata),
                                           .nickname = euicc_blob_bytes(profile->nickname),
                                           .http_params = euicc_blob_bytes(profile->http_params)};
        euicc_store_files(arena, profile, &items[i]);
    }
    return ARENA_VALUE(arena, struct stored_card_profiles, .count = nvm->profile_count, .items = items);
}

static const struct stored_card_eims *describe_eims(struct arena *arena, const struct nvm *nvm)
{
    struct stored_eim *items = ARENA_ARRAY(arena, struct stored_eim, nvm->eim_count);
    for (size_t i = 0; i < nvm->eim_count; i++)
        items[i] = (struct stored_eim){.configuration = euicc_blob_bytes(nvm->eims[i].configuration),
                                       .counter = nvm->eims[i].counter};
    return ARENA_VALUE(arena, struct stored_card_eims, .count = nvm->eim_count, .items = items);
}

static struct stored_item describe_item(const struct nvm_item *item)
{
    return (struct stored_item){
        .seq_number = item->seq_number, .kind = item->kind, .message = euicc_blob_bytes(item->message)};
}

static const struct stored_card_items *describe_items(struct arena *arena, const struct nvm *nvm)
{
    struct stored_item *items = ARENA_ARRAY(arena, struct stored_item, nvm->item_count);
    for (size_t i = 0; i < nvm->item_count; i++)
        items[i] = describe_item(&nvm->items[i]);
    return ARENA_VALUE(arena, struct stored_card_items, .count = nvm->item_count, .items = items);
}

void euicc_state_checksum(struct bytes bytes, uint8_t checksum[EUICC_STATE_CHECKSUM_LEN])
{
    if (EVP_Digest(bytes.data, bytes.len, checksum, NULL, EVP_sha256(), NULL) != 1)
        mem_exhausted();
}

void euicc_put_state(struct buf *out, const struct euicc_identity *identity, const struct nvm *nvm)
{
    struct arena arena = {0};
    const struct stored_item superseded = describe_item(&nvm->superseded);
    const struct stored_card card = {
        .identity = describe_identity(&arena, identity),
        .profiles = describe_profiles(&arena, nvm),
        .eims = describe_eims(&arena, nvm),
        .items = describe_items(&arena, nvm),
        .last_seq_number = nvm->last_seq_number,
        .last_token = nvm->last_token,
        .cause = nvm->cause,
        .rollback_result = euicc_blob_bytes(nvm->rollback_result),
        .superseded = superseded.message.data ? &superseded : NULL,
        .default_smdp_address = euicc_blob_bytes(nvm->default_smdp_address),
        .immediate_enable = nvm->immediate_enable,
        .immediate_enable_oid = euicc_blob_bytes(nvm->immediate_enable_oid),
        .revocations = euicc_blob_bytes(nvm->revocations),
        .rollback_seq_number = DER_INT(nvm->rollback_seq_number),
    };
    const size_t start = out->len;
    buf_add_text(out, EUICC_STATE_SIGNATURE);
    buf_add_u16(out, EUICC_STATE_FORMAT);
    /* Every value was held to the schema's bounds on its way into the card. */
    const bool encoded = DER_APPEND(stored_card, &card, out, NULL);
    assert(encoded);
    (void)encoded;
    uint8_t checksum[EUICC_STATE_CHECKSUM_LEN];
    euicc_state_checksum(bytes_from(buf_bytes(out), start), checksum);
    buf_add(out, BYTES_OF(checksum));
    arena_free(&arena);
}

void euicc_save(const struct euicc *card, struct buf *state)
{
    euicc_put_state(state, &card->identity, &card->nvm);
}

#include "euicc/isdr/eim_association.h"

#include <inttypes.h>

#include "euicc/isdr/profiles.h"

enum {
    TOKEN_WANTED = -1
};

/* updateEim has the same numbers for the codes that it shares. */
#define REFUSE(error, code, ...) (error_format(error, __VA_ARGS__), SGP32_ADD_EIM_RESULT_CODE_##code)

static bool read_key(const struct sgp32_eim_configuration_data_eim_public_key_data *data,
                     struct certs_public_key *key, struct error *error)
{
    if (data && data->eim_public_key.data)
        return certs_public_key_from_spki(data->eim_public_key, key, error) ||
               error_wrap(error, "eimPublicKey");
    if (data && data->eim_certificate.data)
        return certs_public_key_from_certificate(data->eim_certificate, key, error) ||
               error_wrap(error, "eimCertificate");
    return error_set(error, "eimPublicKeyData has neither a key nor a certificate");
}

static bool check_complete(const struct sgp32_eim_configuration_data *given, struct certs_public_key *key,
                           struct error *error)
{
    if (!given->counter_value.present)
        return error_set(error, "counterValue is missing");
    if (given->eim_id_type.present && !text_name_of(sgp32_eim_id_type_type.names, given->eim_id_type.value))
        return error_set(error, "there is no eimIdType %" PRId64, given->eim_id_type.value);
    if (given->trusted_public_key_data_tls && given->trusted_public_key_data_tls->der.unknown.data)
        return error_set(error, "trustedPublicKeyDataTls is neither a key nor a certificate");
    return read_key(given->eim_public_key_data, key, error);
}

/* Fills in `eim`, but for its blobs and token, from a configuration that has to be complete. */
static int64_t read_entry(const struct euicc_identity *identity,
                          const struct sgp32_eim_configuration_data *given, struct nvm_eim *eim,
                          struct error *error)
{
    if (!check_complete(given, &eim->key, error))
        return SGP32_ADD_EIM_RESULT_CODE_COMMAND_ERROR;
    if (given->euicc_ci_pk_id.data &&
        !euicc_find_credential(identity, given->euicc_ci_pk_id, &eim->credential)) {
        struct arena arena = {0};
        error_format(error, "the card has no certificate under euiccCiPKId %s",
                     text_hex(&arena, given->euicc_ci_pk_id));
        arena_free(&arena);
        return SGP32_ADD_EIM_RESULT_CODE_CI_PK_UNKNOWN;
    }
    eim->counter = given->counter_value.value;
    if (eim->counter < 0 || eim->counter > identity->capacity.counter)
        return REFUSE(error, COUNTER_VALUE_OUT_OF_RANGE,
                      "counterValue is %" PRId64 ", but it must be 0 to %" PRId64, eim->counter,
                      identity->capacity.counter);
    return SGP32_ADD_EIM_RESULT_CODE_OK;
}

static int64_t check_new(const struct euicc_identity *identity, const struct nvm *nvm,
                         const struct sgp32_eim_configuration_data *given, struct nvm_eim *eim,
                         struct error *error)
{
    if (identity->traits.consumer)
        return REFUSE(error, COMMAND_ERROR, "a consumer card has no eIMs");
    if (nvm_find_eim(nvm, given->eim_id))
        return REFUSE(error, ASSOCIATED_EIM_ALREADY_EXISTS, "it is already associated");
    const int64_t code = read_entry(identity, given, eim, error);
    if (code == SGP32_ADD_EIM_RESULT_CODE_OK && nvm->eim_count >= identity->capacity.eims)
        return REFUSE(error, INSUFFICIENT_MEMORY, "the card is full: it holds %zu eIMs", nvm->eim_count);
    return code;
}

/* What the card will show: strict DER with the defaults, without the counter or what v1.2 lacks. */
static struct bytes encode_shown(struct euicc_transaction *transaction,
                                 const struct sgp32_eim_configuration_data *given, const struct nvm_eim *eim)
{
    /* A copy is encoded afresh; the original would be repeated as it came. */
    const struct sgp32_eim_configuration_data_eim_public_key_data key = *given->eim_public_key_data;
    struct sgp32_eim_configuration_data_trusted_public_key_data_tls anchor;
    struct sgp32_eim_configuration_data shown = *given;
    shown.der = (struct der_source){0};
    shown.eim_public_key_data = &key;
    if (given->trusted_public_key_data_tls) {
        anchor = *given->trusted_public_key_data_tls;
        shown.trusted_public_key_data_tls = &anchor;
    }
    shown.counter_value.present = false;
    shown.e_sipa_proprietary_protocol_information = NULL;
    shown.association_token.value = eim->token;
    shown.euicc_ci_pk_id = transaction->card->identity.credentials[eim->credential].ci_key_id;
    if (!shown.eim_id_type.present)
        shown.eim_id_type = DER_INT(SGP32_EIM_ID_TYPE_EIM_ID_TYPE_PROPRIETARY);
    if (!shown.eim_supported_protocol.present)
        shown.eim_supported_protocol = DER_BITS(SGP32_EIM_SUPPORTED_PROTOCOL_EIM_PROPRIETARY);
    return EUICC_ENCODE(transaction, sgp32_eim_configuration_data, &shown);
}

static int64_t add(struct euicc_transaction *transaction, const struct sgp32_eim_configuration_data *given,
                   struct nvm_eim *eim)
{
    if (given->association_token.present && given->association_token.value != TOKEN_WANTED)
        return REFUSE(&transaction->error, INVALID_ASSOCIATION_TOKEN,
                      "associationToken is %" PRId64 ", but the card chooses it: ask with -1",
                      given->association_token.value);
    if (given->association_token.present)
        eim->token = transaction->draft.last_token + 1;
    const struct bytes shown = encode_shown(transaction, given, eim);
    if (!shown.data)
        return SGP32_ADD_EIM_RESULT_CODE_UNDEFINED_ERROR;
    if (eim->token)
        transaction->draft.last_token = eim->token;
    eim->id = euicc_blob_new(given->eim_id);
    eim->configuration = euicc_blob_new(shown);
    nvm_add_eim(&transaction->draft, *eim);
    if (transaction->card->ram.powered)
        euicc_report(transaction, "eim-added", "\"%.*s\", counter %" PRId64 ", token %" PRId64,
                     EUICC_TEXT(given->eim_id), eim->counter, eim->token);
    return SGP32_ADD_EIM_RESULT_CODE_OK;
}

int64_t isdr_associate_eim(struct euicc_transaction *transaction,
                           const struct sgp32_eim_configuration_data *configuration, int64_t *token)
{
    struct nvm_eim eim = {0};
    int64_t code = check_new(&transaction->card->identity, &transaction->draft, configuration, &eim,
                             &transaction->error);
    if (code == SGP32_ADD_EIM_RESULT_CODE_OK)
        code = add(transaction, configuration, &eim);
    if (code != SGP32_ADD_EIM_RESULT_CODE_OK)
        error_prefix(&transaction->error, "eIM \"%.*s\"", EUICC_TEXT(configuration->eim_id));
    *token = eim.token;
    return code;
}

/* False if the change names nothing but the eIM. */
static bool merge(struct sgp32_eim_configuration_data *merged,
                  const struct sgp32_eim_configuration_data *change)
{
    bool changed = false;
#define TAKE(member, given) (void)((given) && (merged->member = change->member, changed = true))
    TAKE(eim_fqdn, change->eim_fqdn.data);
    TAKE(eim_id_type, change->eim_id_type.present);
    TAKE(counter_value, change->counter_value.present);
    TAKE(eim_public_key_data, change->eim_public_key_data);
    TAKE(trusted_public_key_data_tls, change->trusted_public_key_data_tls);
    TAKE(eim_supported_protocol, change->eim_supported_protocol.present);
    TAKE(euicc_ci_pk_id, change->euicc_ci_pk_id.data);
    TAKE(indirect_profile_download, change->indirect_profile_download);
#undef TAKE
    return changed;
}

static int64_t update(struct euicc_transaction *transaction, struct nvm_eim *eim,
                      const struct sgp32_eim_configuration_data *change)
{
    struct error *error = &transaction->error;
    const struct sgp32_eim_configuration_data *former =
        EUICC_READ(transaction, sgp32_eim_configuration_data, eim->configuration);
    if (!former)
        return SGP32_UPDATE_EIM_RESULT_UNDEFINED_ERROR;
    struct sgp32_eim_configuration_data merged = *former;
    merged.counter_value = DER_INT(eim->counter);
    if (change->association_token.present)
        return REFUSE(error, COMMAND_ERROR, "an association token cannot be changed");
    if (!merge(&merged, change))
        return REFUSE(error, COMMAND_ERROR, "there is nothing to change");

    struct nvm_eim updated = *eim;
    const int64_t code = read_entry(&transaction->card->identity, &merged, &updated, error);
    if (code != SGP32_UPDATE_EIM_RESULT_OK)
        return code;
    /* Under the same key, packages that have run could be replayed. */
    if (updated.counter < eim->counter && certs_public_key_equal(&updated.key, &eim->key))
        return REFUSE(error, COMMAND_ERROR, "the counter goes down from %" PRId64 " only with a new key",
                      eim->counter);
    const struct bytes shown = encode_shown(transaction, &merged, &updated);
    if (!shown.data)
        return SGP32_UPDATE_EIM_RESULT_UNDEFINED_ERROR;
    *eim = updated;
    euicc_blob_assign(&eim->configuration, shown);
    euicc_report(transaction, "eim-updated", "\"%.*s\", counter %" PRId64, EUICC_TEXT(change->eim_id),
                 eim->counter);
    return SGP32_UPDATE_EIM_RESULT_OK;
}

int64_t isdr_update_eim(struct euicc_transaction *transaction,
                        const struct sgp32_eim_configuration_data *change)
{
    struct nvm_eim *eim = nvm_find_eim(&transaction->draft, change->eim_id);
    int64_t code = SGP32_UPDATE_EIM_RESULT_EIM_NOT_FOUND;
    if (eim)
        code = update(transaction, eim, change);
    else
        error_format(&transaction->error, "it is not associated");
    if (code != SGP32_UPDATE_EIM_RESULT_OK)
        error_prefix(&transaction->error, "eIM \"%.*s\"", EUICC_TEXT(change->eim_id));
    return code;
}

void isdr_dissociate_eim(struct euicc_transaction *transaction, struct nvm_eim *eim)
{
    euicc_report(transaction, "eim-deleted", "\"%.*s\"", EUICC_TEXT(euicc_blob_bytes(eim->id)));
    nvm_remove_eim(&transaction->draft, eim);
    isdr_end_rollback_grant(&transaction->draft);
}

bool isdr_restore_eim(struct euicc *card, const struct sgp32_eim_configuration_data *shown, int64_t counter,
                      struct error *error)
{
    struct sgp32_eim_configuration_data whole = *shown;
    struct nvm_eim eim = {.token = shown->association_token.value};
    whole.counter_value = DER_INT(counter);
    if (check_new(&card->identity, &card->nvm, &whole, &eim, error) != SGP32_ADD_EIM_RESULT_CODE_OK)
        return false;
    if (eim.token < 0 || eim.token > card->nvm.last_token)
        return error_set(error, "association token %" PRId64 " was never issued", eim.token);
    eim.id = euicc_blob_new(shown->eim_id);
    eim.configuration = euicc_blob_new(shown->der.tlv);
    nvm_add_eim(&card->nvm, eim);
    return true;
}

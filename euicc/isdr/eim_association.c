#include "euicc/isdr/eim_association.h"

#include <inttypes.h>

enum {
    TOKEN_WANTED = -1
};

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

/* Fills in `eim` as far as it does not depend on the card's memory. */
static int64_t check(struct euicc_transaction *transaction, const struct sgp32_eim_configuration_data *given,
                     struct nvm_eim *eim)
{
    struct error *error = &transaction->error;
    if (!check_complete(given, &eim->key, error))
        return SGP32_ADD_EIM_RESULT_CODE_COMMAND_ERROR;
    if (nvm_find_eim(&transaction->draft, given->eim_id))
        return REFUSE(error, ASSOCIATED_EIM_ALREADY_EXISTS, "it is already associated");
    if (transaction->draft.eim_count == EUICC_MAX_EIMS)
        return REFUSE(error, INSUFFICIENT_MEMORY, "the card is full: it holds %d eIMs", EUICC_MAX_EIMS);
    if (given->euicc_ci_pk_id.data &&
        !euicc_find_credential(&transaction->card->identity, given->euicc_ci_pk_id, &eim->credential))
        return REFUSE(error, CI_PK_UNKNOWN, "the card has no certificate under euiccCiPKId %s",
                      text_hex(&transaction->arena, given->euicc_ci_pk_id));
    if (given->association_token.present && given->association_token.value != TOKEN_WANTED)
        return REFUSE(error, INVALID_ASSOCIATION_TOKEN,
                      "associationToken is %" PRId64 ", but the card chooses it: ask with -1",
                      given->association_token.value);
    eim->counter = given->counter_value.value;
    if (eim->counter < 0 || eim->counter > EUICC_COUNTER_MAX)
        return REFUSE(error, COUNTER_VALUE_OUT_OF_RANGE,
                      "counterValue is %" PRId64 ", but it must be 0 to %" PRId64, eim->counter,
                      EUICC_COUNTER_MAX);
    return SGP32_ADD_EIM_RESULT_CODE_OK;
}

/* What the card will show: strict DER with the defaults, without the counter or unknown members. */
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
    return SGP32_ADD_EIM_RESULT_CODE_OK;
}

int64_t isdr_associate_eim(struct euicc_transaction *transaction,
                           const struct sgp32_eim_configuration_data *configuration, int64_t *token)
{
    struct nvm_eim eim = {0};
    int64_t code = check(transaction, configuration, &eim);
    if (code == SGP32_ADD_EIM_RESULT_CODE_OK)
        code = add(transaction, configuration, &eim);
    if (code != SGP32_ADD_EIM_RESULT_CODE_OK)
        error_prefix(&transaction->error, "eIM \"%.*s\"", EUICC_TEXT(configuration->eim_id));
    *token = eim.token;
    return code;
}

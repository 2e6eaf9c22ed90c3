/* Making a card, and its contacts: power, reset and the exchange of APDUs. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "euicc/card.h"
#include "euicc/isdr/isdr.h"

/* T=0, any voltage, eUICC functions, eight or more logical channels (TS 102 221 6.3). */
static const uint8_t default_atr[] = {0x3B, 0x97, 0x96, 0x80, 0x3F, 0xC7, 0x82, 0x80,
                                      0x31, 0xE0, 0x73, 0xFE, 0x21, 0x1B, 0x1D};
static const uint8_t default_isdr_aid[] = {0xA0, 0x00, 0x00, 0x05, 0x59, 0x10, 0x10, 0xFF,
                                           0xFF, 0xFF, 0xFF, 0x89, 0x00, 0x00, 0x01, 0x00};

static bool find_credential(const struct certs_euicc *credentials, size_t count, struct bytes ci_key_id,
                            size_t *index)
{
    for (*index = 0; *index < count; ++*index)
        if (bytes_equal(credentials[*index].ci_key_id, ci_key_id))
            return true;
    return false;
}

bool euicc_find_credential(const struct euicc_identity *identity, struct bytes ci_key_id, size_t *index)
{
    return find_credential(identity->credentials, identity->credential_count, ci_key_id, index);
}

static bool check_credential(const struct certs_euicc *credentials, size_t index, struct error *error)
{
    const struct certs_euicc *credential = &credentials[index];
    struct certs_public_key key;
    size_t twin = 0;
    if (credential->ci_key_id.len == 0)
        return error_set(error, "the CI key id is missing");
    if (find_credential(credentials, index, credential->ci_key_id, &twin))
        return error_set(error, "its CI key id is that of credential %zu", twin + 1);
    if (!certs_public_key_from_certificate(credential->eum_certificate, &key, error))
        return error_wrap(error, "EUM certificate");
    if (!certs_public_key_from_certificate(credential->certificate, &key, error))
        return error_wrap(error, "eUICC certificate");
    return certs_public_key_equal(&key, &credential->key.public_key) ||
           error_set(error, "the eUICC certificate is not that of the key");
}

static bool check_atr(struct bytes bytes, struct error *error)
{
    struct atr atr;
    if (!atr_parse(bytes, &atr, error))
        return error_wrap(error, "ATR");
    return atr_offers(&atr, 0) || error_set(error, "ATR: it does not offer T=0, which the card speaks");
}

static bool check_start(const char *what, int64_t value, struct error *error)
{
    return (value >= 0 && value <= INT32_MAX) ||
           error_set(error, "the last %s is %" PRId64 ", but it must be 0 to %d", what, value, INT32_MAX);
}

static bool check_config(const struct euicc_config *config, struct error *error)
{
    if (!eid_is_well_formed(BYTES_OF(config->eid)))
        return error_set(error, "the EID %s is not decimal", eid_text(BYTES_OF(config->eid)).text);
    if (config->credential_count < 1 || config->credential_count > EUICC_MAX_CREDENTIALS)
        return error_set(error, "%zu credentials, but a card has 1 to %d", config->credential_count,
                         EUICC_MAX_CREDENTIALS);
    for (size_t i = 0; i < config->credential_count; i++)
        if (!check_credential(config->credentials, i, error))
            return error_wrap(error, "credential %zu", i + 1);
    if (config->atr.data && !check_atr(config->atr, error))
        return false;
    if (config->isdr_aid.data && (config->isdr_aid.len < UICC_AID_MIN || config->isdr_aid.len > UICC_AID_MAX))
        return error_set(error, "the ISD-R AID has %zu bytes, but an AID has %d to %d", config->isdr_aid.len,
                         UICC_AID_MIN, UICC_AID_MAX);
    return check_start("association token", config->last_association_token, error) &&
           check_start("sequence number", config->last_seq_number, error);
}

static struct euicc_identity copy_identity(const struct euicc_config *config)
{
    struct euicc_identity identity = {
        .credentials = mem_alloc(config->credential_count, sizeof(struct certs_euicc)),
        .credential_count = config->credential_count,
        .atr = bytes_clone(config->atr.data ? config->atr : BYTES_OF(default_atr)),
        .isdr_aid = bytes_clone(config->isdr_aid.data ? config->isdr_aid : BYTES_OF(default_isdr_aid)),
    };
    memcpy(identity.eid, config->eid, EID_LEN);
    for (size_t i = 0; i < config->credential_count; i++) {
        const struct certs_euicc *given = &config->credentials[i];
        identity.credentials[i] = (struct certs_euicc){.key = given->key,
                                                       .certificate = bytes_clone(given->certificate),
                                                       .eum_certificate = bytes_clone(given->eum_certificate),
                                                       .ci_key_id = bytes_clone(given->ci_key_id)};
    }
    return identity;
}

static void free_identity(struct euicc_identity *identity)
{
    for (size_t i = 0; i < identity->credential_count; i++) {
        bytes_free(&identity->credentials[i].certificate);
        bytes_free(&identity->credentials[i].eum_certificate);
        bytes_free(&identity->credentials[i].ci_key_id);
    }
    free(identity->credentials);
    bytes_free(&identity->atr);
    bytes_free(&identity->isdr_aid);
}

struct euicc *euicc_new(const struct euicc_config *config, struct error *error)
{
    if (!check_config(config, error))
        return NULL;
    struct euicc *card = mem_alloc(1, sizeof(*card));
    card->identity = copy_identity(config);
    card->nvm.last_token = config->last_association_token;
    card->nvm.last_seq_number = config->last_seq_number;
    if (config->ipae)
        card->ipae = *config->ipae;
    card->host = cat_applet_host(card);
    card->trace = config->trace;
    card->crypto = config->crypto;
    return card;
}

static void power_off(void *self)
{
    struct euicc *card = self;
    cat_end_session(card);
    uicc_stop(&card->ram.uicc);
    card->ram = (struct euicc_ram){0};
}

void euicc_free(struct euicc *card)
{
    if (!card)
        return;
    power_off(card);
    nvm_free(&card->nvm);
    free_identity(&card->identity);
    free(card);
}

static bool reset(void *self, struct buf *atr)
{
    struct euicc *card = self;
    power_off(card);
    isdr_complete_changes(card);
    card->ram.powered = true;
    uicc_start(card);
    buf_add(atr, card->identity.atr);
    return true;
}

static bool transmit(void *self, struct bytes command, struct buf *response)
{
    struct euicc *card = self;
    if (!card->ram.powered)
        return false;
    uicc_transmit(card, command, response);
    return true;
}

struct card_link euicc_link(struct euicc *card)
{
    return (struct card_link){.card = card, .reset = reset, .transmit = transmit, .power_off = power_off};
}

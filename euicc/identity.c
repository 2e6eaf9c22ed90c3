#include "euicc/identity.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "euicc/uicc/files.h"

enum {
    MAX_RAT_LEN = 4096
};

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

bool euicc_check_address(struct bytes address, struct error *error)
{
    if (address.len > EUICC_MAX_ADDRESS_LEN)
        return error_set(error, "the address has %zu bytes; the limit is %d", address.len,
                         EUICC_MAX_ADDRESS_LEN);
    for (size_t i = 0; i < address.len; i++)
        if (address.data[i] <= ' ' || address.data[i] > '~')
            return error_set(error, "offset %zu: an address is ASCII, without blanks or control characters",
                             i);
    return true;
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
    if (config->trusted_ci_count > EUICC_MAX_TRUSTED_CIS)
        return error_set(error, "%zu trusted CIs; the limit is %d", config->trusted_ci_count,
                         EUICC_MAX_TRUSTED_CIS);
    if (!euicc_check_address(bytes_of_text(config->default_smdp_address), error))
        return error_wrap(error, "default SM-DP+");
    return euicc_check_address(bytes_of_text(config->root_smds_address), error) ||
           error_wrap(error, "root SM-DS");
}

static bool set_capacity(struct euicc_capacity *capacity, struct error *error)
{
    const struct {
        size_t *value;
        const char *unit;
        size_t least, usual, most;
    } sizes[] = {
        {&capacity->profiles, "profiles", 1, EUICC_MAX_PROFILES, 255},
        {&capacity->memory, "bytes of memory", 1024, EUICC_MEMORY, EUICC_MOST_MEMORY},
        {&capacity->eims, "eIMs", 1, EUICC_MAX_EIMS, 64},
        {&capacity->stored, "stored items", 1, EUICC_MAX_STORED, 1024},
        {&capacity->request_len, "bytes of a request", 128, EUICC_MAX_REQUEST_LEN, EUICC_LONGEST_REQUEST},
        {&capacity->result_len, "bytes of a result", 64, EUICC_MAX_RESULT_LEN, EUICC_LONGEST_REQUEST},
    };
    for (size_t i = 0; i < ARRAY_LEN(sizes); i++) {
        if (*sizes[i].value == 0)
            *sizes[i].value = sizes[i].usual;
        if (*sizes[i].value < sizes[i].least || *sizes[i].value > sizes[i].most)
            return error_set(error, "capacity: %zu %s, but it must be %zu to %zu", *sizes[i].value,
                             sizes[i].unit, sizes[i].least, sizes[i].most);
    }
    if (capacity->counter == 0)
        capacity->counter = EUICC_COUNTER_MAX;
    return capacity->counter > 0 ||
           error_set(error, "capacity: the highest counter is %" PRId64 ", but it must be positive",
                     capacity->counter);
}

static bool set_rat(struct euicc_identity *identity, const struct sgp22_rules_authorisation_table *rat,
                    struct error *error)
{
    static const struct sgp22_rules_authorisation_table empty;
    struct buf encoded = {0};
    const bool ok = DER_APPEND(sgp22_rules_authorisation_table, rat ? rat : &empty, &encoded, error) &&
                    (encoded.len <= MAX_RAT_LEN ||
                     error_set(error, "it takes %zu bytes; the limit is %d", encoded.len, MAX_RAT_LEN));
    identity->rat = bytes_clone(buf_bytes(&encoded));
    buf_free(&encoded);
    return ok || error_wrap(error, "RAT");
}

/* A CI that is named twice is kept once. */
static bool set_trusted_cis(struct euicc_identity *identity, const struct euicc_config *config,
                            struct error *error)
{
    if (config->trusted_ci_count == 0)
        return true;
    identity->trusted_cis = mem_alloc(config->trusted_ci_count, sizeof(struct bytes));
    identity->trusted_key_ids = mem_alloc(config->trusted_ci_count, sizeof(struct bytes));
    struct certs_trust *trust = certs_trust_new();
    bool ok = true;
    for (size_t i = 0; ok && i < config->trusted_ci_count; i++) {
        const size_t place = identity->trusted_ci_count;
        ok = certs_trust_add(trust, config->trusted_cis[i], error) ||
             error_wrap(error, "trusted CI %zu", i + 1);
        if (certs_trust_count(trust) == place)
            continue;
        identity->trusted_cis[place] = bytes_clone(config->trusted_cis[i]);
        identity->trusted_key_ids[place] = bytes_clone(certs_trust_key_id(trust, place));
        identity->trusted_ci_count++;
    }
    certs_trust_free(trust);
    return ok;
}

static void set_credentials(struct euicc_identity *identity, const struct euicc_config *config)
{
    identity->credentials = mem_alloc(config->credential_count, sizeof(struct certs_euicc));
    identity->credential_count = config->credential_count;
    for (size_t i = 0; i < config->credential_count; i++) {
        const struct certs_euicc *given = &config->credentials[i];
        identity->credentials[i] =
            (struct certs_euicc){.key = given->key,
                                 .certificate = bytes_clone(given->certificate),
                                 .eum_certificate = bytes_clone(given->eum_certificate),
                                 .ci_key_id = bytes_clone(given->ci_key_id)};
    }
}

bool euicc_identity_make(struct euicc_identity *identity, const struct euicc_config *config,
                         struct error *error)
{
    if (!check_config(config, error))
        return false;
    *identity = (struct euicc_identity){
        .atr = bytes_clone(config->atr.data ? config->atr : BYTES_OF(default_atr)),
        .isdr_aid = bytes_clone(config->isdr_aid.data ? config->isdr_aid : BYTES_OF(default_isdr_aid)),
        .capacity = config->capacity,
        .traits = config->traits,
        .initial_smdp_address = bytes_clone(bytes_of_text(config->default_smdp_address)),
        .root_smds_address = bytes_clone(bytes_of_text(config->root_smds_address)),
    };
    memcpy(identity->eid, config->eid, EID_LEN);
    set_credentials(identity, config);
    if (set_capacity(&identity->capacity, error) && set_rat(identity, config->rat, error) &&
        set_trusted_cis(identity, config, error))
        return true;
    euicc_identity_free(identity);
    return false;
}

void euicc_identity_free(struct euicc_identity *identity)
{
    for (size_t i = 0; i < identity->credential_count; i++) {
        bytes_free(&identity->credentials[i].certificate);
        bytes_free(&identity->credentials[i].eum_certificate);
        bytes_free(&identity->credentials[i].ci_key_id);
    }
    for (size_t i = 0; i < identity->trusted_ci_count; i++) {
        bytes_free(&identity->trusted_cis[i]);
        bytes_free(&identity->trusted_key_ids[i]);
    }
    free(identity->credentials);
    free(identity->trusted_cis);
    free(identity->trusted_key_ids);
    bytes_free(&identity->atr);
    bytes_free(&identity->isdr_aid);
    bytes_free(&identity->rat);
    bytes_free(&identity->initial_smdp_address);
    bytes_free(&identity->root_smds_address);
}

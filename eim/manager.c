/* An eIM's identity and lifetime. */
#include "eim/manager.h"

#include <stdlib.h>

#include "eim/download.h"
#include "eim/forwarding.h"
#include "eim/injection_private.h"

#define DEFAULT_DOWNLOAD_TIMEOUT HOURS(24)

enum {
    REQUEST_TOKEN = -1 /* asks the card to choose one (SGP.32 5.9.4) */
};

static bool check_signing_key(const struct eim_config *config, struct error *error)
{
    uint8_t signature[CERTS_SIGNATURE_LEN];
    if (!certs_sign(config->crypto, config->signing_key, CERTS_MESSAGE(BYTES_EMPTY), signature, error))
        return error_wrap(error, "the eIM's signing key");
    if (!config->signing_certificate.data)
        return true;
    struct certs_public_key certified;
    if (!certs_public_key_from_certificate(config->signing_certificate, &certified, error))
        return error_wrap(error, "the eIM's signing certificate");
    return certs_public_key_equal(&certified, &config->signing_key->public_key) ||
           error_set(error, "the eIM's signing certificate is for another key than its signing key");
}

static bool check_config(const struct eim_config *config, struct error *error)
{
    if (!config->id || !config->signing_key || !config->trust || !config->clock)
        return error_set(error, "an eIM needs an id, a signing key, trusted CIs and a clock");
    if (config->fqdn && !config->fqdn[0])
        return error_set(error, "the eIM's FQDN is empty");
    if (config->tls_anchor_certificate.data && config->tls_anchor_key.data)
        return error_set(error, "the eIM's TLS anchor is a certificate or a key, not both");
    return check_signing_key(config, error);
}

static struct sgp32_eim_configuration_data make_identity(struct arena *arena, const struct eim_config *config)
{
    const struct bytes id = arena_copy(arena, bytes_of_text(config->id));
    const bool id_is_host = !config->fqdn || bytes_equal(id, bytes_of_text(config->fqdn));
    struct sgp32_eim_configuration_data identity = {
        .eim_id = id,
        .eim_fqdn = id_is_host ? BYTES_NONE : arena_copy(arena, bytes_of_text(config->fqdn)),
        .eim_id_type = DER_INT(id_is_host ? SGP32_EIM_ID_TYPE_EIM_ID_TYPE_FQDN
                                          : SGP32_EIM_ID_TYPE_EIM_ID_TYPE_PROPRIETARY),
        .eim_public_key_data = ARENA_VALUE(
            arena, struct sgp32_eim_configuration_data_eim_public_key_data,
            .eim_certificate = arena_copy(arena, config->signing_certificate),
            .eim_public_key = config->signing_certificate.data
                                  ? BYTES_NONE
                                  : certs_public_key_spki(arena, &config->signing_key->public_key)),
        .eim_supported_protocol =
            DER_BITS(SGP32_EIM_SUPPORTED_PROTOCOL_EIM_RETRIEVE_HTTPS |
                     (config->offers_coap ? SGP32_EIM_SUPPORTED_PROTOCOL_EIM_RETRIEVE_COAPS : 0)),
        .euicc_ci_pk_id = arena_copy(arena, config->euicc_ci_pk_id),
    };
    if (config->tls_anchor_certificate.data || config->tls_anchor_key.data)
        identity.trusted_public_key_data_tls =
            ARENA_VALUE(arena, struct sgp32_eim_configuration_data_trusted_public_key_data_tls,
                        .trusted_certificate_tls = arena_copy(arena, config->tls_anchor_certificate),
                        .trusted_eim_pk_tls = arena_copy(arena, config->tls_anchor_key));
    return identity;
}

struct eim *eim_new(const struct eim_config *config, struct error *error)
{
    if (!check_config(config, error))
        return NULL;
    struct eim *eim = mem_alloc(1, sizeof(*eim));
    *eim = (struct eim){
        .key = *config->signing_key,
        .rng = config->rng,
        .trace_esipa = config->trace_esipa,
        .ignore_state_changes = config->ignore_state_changes,
        .trust = config->trust,
        .crypto = config->crypto ? config->crypto : certs_context_new(),
        .owns_crypto = !config->crypto,
        .clock = config->clock,
        .trace = config->trace,
        .before_signing = config->before_signing,
        .context = config->context,
        .download_timeout = DEFAULT_DOWNLOAD_TIMEOUT,
        .store_is_file = config->state != NULL,
        .next_expiry = INT64_MIN,
    };
    eim->identity = make_identity(&eim->arena, config);
    if (DER_ENCODE(sgp32_eim_configuration_data, &eim->arena, &eim->identity, error).data)
        eim->store = eim_open_store(config, eim->identity.eim_id, &eim->key.public_key, error);
    if (eim->store)
        return eim;
    eim_free(eim);
    return NULL;
}

void eim_save(struct eim *eim, struct buf *saved)
{
    store_copy_out(eim->store, saved);
}

void eim_attach_servers(struct eim *eim, struct eim_servers servers)
{
    eim->servers = servers;
    eim->forwarder = eim_forwarder_new(eim);
}

void eim_free(struct eim *eim)
{
    if (!eim)
        return;
    eim_injector_free(eim);
    eim_waiting_close(eim);
    eim_forwarder_free(eim->forwarder);
    if (eim->servers.release)
        eim->servers.release(eim->servers.context);
    if (eim->store)
        eim_presences_close(eim);
    store_close(eim->store);
    if (eim->owns_crypto)
        certs_context_free(eim->crypto);
    arena_free(&eim->arena);
    free(eim);
}

struct bytes eim_configuration_data(const struct eim *eim, struct arena *arena, int64_t counter,
                                    bool request_token)
{
    struct sgp32_eim_configuration_data data = eim->identity;
    data.counter_value = DER_INT(counter);
    if (request_token)
        data.association_token = DER_INT(REQUEST_TOKEN);
    return DER_ENCODE(sgp32_eim_configuration_data, arena, &data, NULL);
}

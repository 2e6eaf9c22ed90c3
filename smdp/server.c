/* The server's identities, lifetime and health. */
#include <stdlib.h>

#include "smdp/task.h"

enum {
    PROBE_LEN = 32 * 1024 /* about what one commit writes */
};

struct smdp_credentials smdp_credentials_of(const struct certs_pki *pki)
{
    return (struct smdp_credentials){
        .dp_auth = {certs_pki_certificate(pki, CERTS_DP_AUTH), *certs_pki_key(pki, CERTS_DP_AUTH)},
        .dp_pb = {certs_pki_certificate(pki, CERTS_DP_PB), *certs_pki_key(pki, CERTS_DP_PB)},
        .ds_auth = {certs_pki_certificate(pki, CERTS_DS_AUTH), *certs_pki_key(pki, CERTS_DS_AUTH)},
    };
}

static bool keep_address(struct arena *arena, const char **address, struct error *error)
{
    if (!activation_code_is_address(bytes_of_text(*address)))
        return error_set(error, "\"%s\" is not a host name, with or without a port",
                         *address ? *address : "");
    *address = arena_text(arena, bytes_of_text(*address));
    return true;
}

static bool keep_addresses(struct arena *arena, struct smdp_addresses *addresses, struct error *error)
{
    const char **aliases = ARENA_ARRAY(arena, const char *, addresses->aliases.count);
    for (size_t i = 0; i < addresses->aliases.count; i++) {
        aliases[i] = addresses->aliases.names[i];
        if (!keep_address(arena, &aliases[i], error))
            return false;
    }
    addresses->aliases.names = aliases;
    return keep_address(arena, &addresses->address, error);
}

/* Dates and roles are not checked, so that a lab can run a server that cards must refuse. */
static bool keep_identity(struct arena *arena, struct certs_identity *identity, const char *name,
                          struct error *error)
{
    struct certs_public_key certified;
    if (!certs_public_key_from_certificate(identity->certificate, &certified, error))
        return error_wrap(error, "the %s certificate", name);
    identity->certificate = arena_copy(arena, identity->certificate);
    return certs_public_key_equal(&certified, &identity->key.public_key) ||
           error_set(error, "the %s certificate is for another key", name);
}

static bool keep_signer(struct arena *arena, struct smdp_signer *signer, struct error *error)
{
    const bool is_dp = signer->role == SMDP_ROLE_DP;
    if (!keep_identity(arena, &signer->auth, is_dp ? "DPauth" : "DSauth", error) ||
        (is_dp && !keep_identity(arena, &signer->pb, "DPpb", error)))
        return false;
    signer->ci_key_id = certs_certificate_issuer_key_id(arena, signer->auth.certificate, error);
    return signer->ci_key_id.data != NULL;
}

static bool keep_signers(struct smdp *smdp, const struct smdp_config *config, struct error *error)
{
    struct smdp_signer *signers = ARENA_ARRAY(&smdp->arena, struct smdp_signer, 2 * config->credential_count);
    size_t count = 0;
    for (size_t i = 0; i < config->credential_count; i++) {
        const struct smdp_credentials *given = &config->credentials[i];
        signers[count++] =
            (struct smdp_signer){.role = SMDP_ROLE_DP, .auth = given->dp_auth, .pb = given->dp_pb};
        if (given->ds_auth.certificate.data)
            signers[count++] = (struct smdp_signer){.role = SMDP_ROLE_DS, .auth = given->ds_auth};
    }
    for (size_t i = 0; i < count; i++)
        if (!keep_signer(&smdp->arena, &signers[i], error))
            return false;
    smdp->signers = signers;
    smdp->signer_count = count;
    return true;
}

/* While open orders use a stored one that differs, that one stays. */
static bool add_built_in(struct smdp *smdp, const struct saip_description *given, struct error *error)
{
    struct saip_description description = given ? *given : (struct saip_description){0};
    description.iccid = description.iccid ? description.iccid : "8999901000000000004";
    description.imsi = description.imsi ? description.imsi : "001019000000000";
    /* Blank, as places for an owner's GIDs. */
    static const uint8_t no_gid[] = {0xFF};
    description.gid1 = description.gid1.len ? description.gid1 : BYTES_OF(no_gid);
    description.gid2 = description.gid2.len ? description.gid2 : BYTES_OF(no_gid);
    struct buf package = {0};
    struct smdp_failure failure = {.kind = SMDP_INVALID};
    const bool added = saip_build(&package, &description, &failure.error) &&
                       smdp_add_profile(smdp, SMDP_BUILT_IN_PROFILE, buf_bytes(&package), &failure);
    buf_free(&package);
    return added || failure.kind == SMDP_CONFLICT ||
           error_set(error, "the built-in profile: %s", failure.error.text);
}

static bool start(struct smdp *smdp, const struct smdp_config *config, struct error *error)
{
    struct smdp_config *kept = &smdp->config;
    if (!config->dp.address || !config->credential_count || !config->trust || !config->clock)
        return error_set(error, "an SM-DP+ needs an address, credentials, trusted CIs and a clock");
    *kept = *config;
    kept->credentials = NULL;
    kept->built_in = NULL;
    kept->max_sessions = config->max_sessions ? config->max_sessions : SMDP_DEFAULT_SESSIONS;
    kept->session_time =
        config->session_time > 0 ? config->session_time : MINUTES(SMDP_DEFAULT_SESSION_MINUTES);
    smdp->owns_crypto = !config->crypto;
    if (smdp->owns_crypto)
        kept->crypto = certs_context_new();
    if (!keep_addresses(&smdp->arena, &kept->dp, error))
        return error_wrap(error, "the SM-DP+ address");
    if (config->ds.address && !keep_addresses(&smdp->arena, &kept->ds, error))
        return error_wrap(error, "the SM-DS address");
    if (!keep_signers(smdp, config, error))
        return false;
    smdp->store = smdp_open_store(config->state, error);
    return smdp->store && add_built_in(smdp, config->built_in, error);
}

struct smdp *smdp_new(const struct smdp_config *config, struct error *error)
{
    struct smdp *smdp = mem_alloc(1, sizeof(*smdp));
    if (start(smdp, config, error))
        return smdp;
    smdp_free(smdp);
    return NULL;
}

void smdp_free(struct smdp *smdp)
{
    if (!smdp)
        return;
    store_close(smdp->store);
    if (smdp->owns_crypto)
        certs_context_free(smdp->config.crypto);
    arena_free(&smdp->arena);
    free(smdp);
}

bool smdp_read_metrics(struct smdp *smdp, struct smdp_metrics *metrics, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    *metrics = smdp->counts;
    metrics->profiles = smdp_total(&task, STORE_TEXT(smdp_profiles.name));
    metrics->events = smdp_total(&task, STORE_TEXT(smdp_events.name));
    metrics->notifications = smdp_total(&task, STORE_TEXT(smdp_notifications.name));
    metrics->sessions = smdp_total(&task, STORE_TEXT(smdp_sessions.name));
    for (size_t state = 0; state < SMDP_STATE_COUNT; state++)
        metrics->orders[state] = smdp_total(&task, STORE_INT(state));
    return smdp_conclude(&task, failure);
}

bool smdp_check_health(struct smdp *smdp, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    if (store_read_int(task.store, "SELECT count(*) FROM probe", STORE_NO_VALUES, 0) != 1)
        store_damaged(task.store, "a row that is always there is missing");
    if (smdp->store_in_doubt)
        store_write(task.store, "UPDATE probe SET data = randomblob(?1)", STORE_VALUES(STORE_INT(PROBE_LEN)));
    return smdp_conclude(&task, failure);
}

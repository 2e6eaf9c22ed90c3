#include "lab/server/credentials.h"

#include <string.h>

#include <openssl/rand.h>

#include "lab/server/folder.h"

enum {
    DEFAULT_SEED = 1,
    TOKEN_BYTES = 24,
    LONGEST_TOKEN = 1024,
};

/* The seeded PKI's keys are public, so it serves only the lab's plain cards, which are made under its CI. */
static bool load_pki(struct server_credentials *credentials, const struct server_settings *settings,
                     struct error *error)
{
    struct lab_keys *keys = &credentials->keys;
    const struct lab_settings lab = {.seed = DEFAULT_SEED,
                                     .certs_folder = settings->certs_folder,
                                     .trust_files = settings->trust_files,
                                     .trust_count = settings->trust_count};
    if (!lab_keys_load(keys, &lab, error))
        return false;
    if (settings->certs_folder)
        return true;
    const struct certs_pki_options options = {.validity = SERVER_VALIDITY};
    credentials->default_pki = keys->pki;
    keys->pki = settings->state_folder ? server_folder_pki(settings->state_folder, &options, error)
                                       : certs_pki_new(&options, error);
    return keys->pki && certs_trust_add(keys->trust, certs_pki_certificate(keys->pki, CERTS_CI), error);
}

static bool load_signing(struct server_credentials *credentials, const struct server_settings *settings,
                         struct error *error)
{
    if (settings->signing_certificate_file)
        return certs_identity_load(&credentials->arena, settings->signing_certificate_file,
                                   settings->signing_key_file, &credentials->signing, error);
    if (settings->signing_key_file)
        return certs_key_load(settings->signing_key_file, &credentials->signing.key, error);
    credentials->signing.key = *certs_pki_key(credentials->keys.pki, CERTS_EIM_SIGN);
    return true;
}

static bool load_tls(struct server_credentials *credentials, const struct server_settings *settings,
                     struct certs_names hosts, const struct clock *clock, struct error *error)
{
    const struct server_tls_options options = {
        .arena = &credentials->arena,
        .clock = clock,
        .hosts = hosts,
        .pki = credentials->keys.pki,
        .role = CERTS_EIM_TLS,
        .lab_host = CERTS_EIM_HOST,
        .validity = SERVER_VALIDITY,
        .chain_file = settings->tls_chain_file,
        .key_file = settings->tls_key_file,
        .anchor_file = settings->tls_anchor_file,
        .anchor_is_key = settings->anchor_is_key,
    };
    return server_tls_load(&credentials->tls, &options, error);
}

/* Errors never quote it. */
static bool check_token(const char *token, struct error *error)
{
    size_t len = 0;
    while (token[len] > ' ' && token[len] <= '~')
        len++;
    return (len && len <= LONGEST_TOKEN && !token[len]) ||
           error_set(error, "a token is 1 to %d visible ASCII characters, without spaces", LONGEST_TOKEN);
}

static bool load_token(struct server_credentials *credentials, const struct server_settings *settings,
                       struct error *error)
{
    const char *folder = settings->state_folder;
    const char *kept = NULL;
    if (folder && !server_folder_read_token(folder, &credentials->arena, &kept, error))
        return false;
    uint8_t random[TOKEN_BYTES];
    if (RAND_priv_bytes(random, sizeof(random)) != 1)
        return error_set(error, "no random numbers for a token");
    const char *token = settings->token ? settings->token
                        : kept          ? kept
                                        : text_hex(&credentials->arena, BYTES_OF(random));
    if (!check_token(token, error))
        return token == kept && error_wrap(error, "%s/token", folder);
    credentials->token = token;
    credentials->token_is_kept = kept && strcmp(kept, token) == 0;
    return true;
}

bool server_credentials_load(struct server_credentials *credentials, const struct server_settings *settings,
                             struct certs_names hosts, const struct clock *clock, struct error *error)
{
    return load_pki(credentials, settings, error) && load_signing(credentials, settings, error) &&
           load_tls(credentials, settings, hosts, clock, error) && load_token(credentials, settings, error);
}

void server_credentials_free(struct server_credentials *credentials)
{
    tls_server_free(credentials->tls.server);
    certs_pki_free(credentials->default_pki);
    lab_keys_free(&credentials->keys);
    arena_free(&credentials->arena);
}

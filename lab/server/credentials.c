#include "lab/server/credentials.h"

#include <string.h>

#include <openssl/rand.h>

#include "lab/server/folder.h"

#define BEGIN_CERTIFICATE "-----BEGIN CERTIFICATE-----"

enum {
    DEFAULT_SEED = 1,
    TOKEN_BYTES = 24,
    LONGEST_TOKEN = 1024,
    MAX_CHAIN = 8,
    MAX_CHAIN_FILE = 1 << 20,
    HANDSHAKE_FLIGHTS = 4,
};

/* Fixed, so that a TLS certificate issued again after a restart has the same key; and from before the start
 * of virtual time, so that scenarios accept it. */
static const struct certs_validity validity = {LAB_EPOCH - DAYS(365), LAB_EPOCH + DAYS(36525)};

/* The seeded PKI's keys are public, so it only lends its CI, under which the lab's plain cards are made. */
static bool load_pki(struct lab_keys *keys, const struct server_settings *settings, struct error *error)
{
    const struct lab_settings lab = {.seed = DEFAULT_SEED,
                                     .certs_folder = settings->certs_folder,
                                     .trust_files = settings->trust_files,
                                     .trust_count = settings->trust_count};
    if (!lab_keys_load(keys, &lab, error))
        return false;
    if (settings->certs_folder)
        return true;
    const struct certs_pki_options options = {.validity = validity};
    certs_pki_free(keys->pki);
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

/* One certificate as DER, or any number as PEM. Returns how many, or 0. */
static size_t split_chain(struct arena *arena, struct bytes content, struct bytes chain[MAX_CHAIN],
                          struct error *error)
{
    struct buf decoded = {0};
    const char *text =
        arena_text(arena, text_decode(content, &decoded, NULL) ? buf_bytes(&decoded) : content);
    buf_free(&decoded);
    const char *begin = strstr(text, BEGIN_CERTIFICATE);
    if (!begin) {
        chain[0] = certs_certificate_parse(arena, content, error);
        return chain[0].data != NULL;
    }
    size_t count = 0;
    for (const char *next = NULL; begin; begin = next, count++) {
        if (count == MAX_CHAIN)
            return error_set(error, "more than %d certificates", MAX_CHAIN);
        next = strstr(begin + 1, BEGIN_CERTIFICATE);
        const struct bytes block = {(const uint8_t *)begin, next ? (size_t)(next - begin) : strlen(begin)};
        chain[count] = certs_certificate_parse(arena, block, error);
        if (!chain[count].data)
            return error_wrap(error, "certificate %zu", count + 1);
    }
    return count;
}

static bool load_own_tls(struct server_credentials *credentials, const struct server_settings *settings,
                         struct tls_identity *identity, struct error *error)
{
    struct bytes *chain = ARENA_ARRAY(&credentials->arena, struct bytes, MAX_CHAIN);
    struct certs_key *key = ARENA_NEW(&credentials->arena, struct certs_key);
    struct buf content = {0};
    if (!file_read(settings->tls_chain_file, MAX_CHAIN_FILE, &content, error)) {
        buf_free(&content);
        return false;
    }
    const size_t count = split_chain(&credentials->arena, buf_bytes(&content), chain, error);
    buf_free(&content);
    if (!count)
        return error_wrap(error, "%s", file_label(settings->tls_chain_file));
    *identity = (struct tls_identity){chain[0], key, chain + 1, count - 1};
    credentials->ca = chain[count - 1];
    return certs_key_load(settings->tls_key_file, key, error);
}

/* Shakes hands in memory, as a card would, so that a wrong name, date or anchor shows at the start. */
static bool is_trusted(struct server_credentials *credentials, struct tls_client *client, const char *host,
                       millis now)
{
    const struct tls_options options = {
        .host = host,
        .anchor_key = credentials->anchor_key,
        .anchor_certificate = credentials->anchor_key.data ? BYTES_NONE : credentials->ca,
        .now = now,
    };
    credentials->distrust = (struct error){0};
    struct tls *ends[2] = {tls_connect(client, &options, &credentials->distrust),
                           tls_accept(credentials->tls)};
    struct buf records = {0};
    struct buf plaintext = {0};
    bool ok = ends[0] != NULL;
    for (size_t flight = 0; ok && flight < HANDSHAKE_FLIGHTS; flight++) {
        buf_clear(&records);
        tls_take(ends[flight % 2], &records);
        ok = tls_feed(ends[1 - flight % 2], buf_bytes(&records), &plaintext, &credentials->distrust);
    }
    buf_free(&records);
    buf_free(&plaintext);
    tls_free(ends[0]);
    tls_free(ends[1]);
    return ok;
}

static void pin_key(struct server_credentials *credentials, const struct server_settings *settings,
                    const struct certs_key *key)
{
    if (settings->anchor_is_key)
        credentials->anchor_key = certs_public_key_spki(&credentials->arena, &key->public_key);
}

/* Replaces the PKI's TLS certificate by one that covers `hosts` too. */
static bool widen_tls(struct server_credentials *credentials, const struct server_settings *settings,
                      struct certs_names hosts, struct error *error)
{
    static const char *const usual[] = {CERTS_EIM_HOST, "localhost", "127.0.0.1", "::1"};
    const size_t count = hosts.count + ARRAY_LEN(usual);
    const char **names = ARENA_ARRAY(&credentials->arena, const char *, count);
    for (size_t i = 0; i < count; i++)
        names[i] = i < hosts.count ? hosts.names[i] : usual[i - hosts.count];
    struct certs_identity issued;
    if (!certs_pki_issue_tls(credentials->keys.pki, (struct certs_names){names, count}, validity,
                             &credentials->arena, &issued, error))
        return false;
    pin_key(credentials, settings, &issued.key);
    return tls_server_set_identity(
        credentials->tls, &(struct tls_identity){.certificate = issued.certificate, .key = &issued.key},
        error);
}

static bool fit_tls(struct server_credentials *credentials, const struct server_settings *settings,
                    struct certs_names hosts, millis now, struct error *error)
{
    struct tls_client *client = tls_client_new(error);
    if (!client)
        return false;
    const bool can_issue = !settings->tls_chain_file && certs_pki_key(credentials->keys.pki, CERTS_CI);
    bool covered = true;
    for (size_t i = 0; can_issue && covered && i < hosts.count; i++)
        covered = is_trusted(credentials, client, hosts.names[i], now);
    const bool ok = covered || widen_tls(credentials, settings, hosts, error);
    if (ok && !(can_issue && covered))
        (void)is_trusted(credentials, client, hosts.names[0], now);
    tls_client_free(client);
    return ok;
}

static bool load_tls(struct server_credentials *credentials, const struct server_settings *settings,
                     const struct clock *clock, struct error *error)
{
    const struct certs_pki *pki = credentials->keys.pki;
    struct tls_server_options options = {
        .identity = {.certificate = certs_pki_certificate(pki, CERTS_EIM_TLS),
                     .key = certs_pki_key(pki, CERTS_EIM_TLS)},
        .clock = clock,
    };
    credentials->ca = certs_pki_certificate(pki, CERTS_CI);
    if (settings->tls_chain_file && !load_own_tls(credentials, settings, &options.identity, error))
        return false;
    if (settings->tls_anchor_file)
        credentials->ca = certs_certificate_load(&credentials->arena, settings->tls_anchor_file, error);
    if (!credentials->ca.data)
        return false;
    pin_key(credentials, settings, options.identity.key);
    credentials->tls = tls_server_new(&options, error);
    return credentials->tls != NULL;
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
    return load_pki(&credentials->keys, settings, error) && load_signing(credentials, settings, error) &&
           load_tls(credentials, settings, clock, error) &&
           fit_tls(credentials, settings, hosts, clock->now, error) &&
           load_token(credentials, settings, error);
}

void server_credentials_free(struct server_credentials *credentials)
{
    tls_server_free(credentials->tls);
    lab_keys_free(&credentials->keys);
    arena_free(&credentials->arena);
}

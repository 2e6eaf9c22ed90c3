#include "lab/server/tls.h"

#include <string.h>

#define BEGIN_CERTIFICATE "-----BEGIN CERTIFICATE-----"

enum {
    MAX_CHAIN = 8,
    MAX_CHAIN_FILE = 1 << 20,
    HANDSHAKE_FLIGHTS = 4,
};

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

static bool load_own(struct server_tls *tls, const struct server_tls_options *options,
                     struct tls_identity *identity, struct error *error)
{
    struct bytes *chain = ARENA_ARRAY(options->arena, struct bytes, MAX_CHAIN);
    struct certs_key *key = ARENA_NEW(options->arena, struct certs_key);
    struct buf content = {0};
    if (!file_read(options->chain_file, MAX_CHAIN_FILE, &content, error)) {
        buf_free(&content);
        return false;
    }
    const size_t count = split_chain(options->arena, buf_bytes(&content), chain, error);
    buf_free(&content);
    if (!count)
        return error_wrap(error, "%s", file_label(options->chain_file));
    *identity = (struct tls_identity){chain[0], key, chain + 1, count - 1};
    tls->ca = chain[count - 1];
    return certs_key_load(options->key_file, key, error);
}

/* Shakes hands in memory, as a card would, so that a wrong name, date or anchor shows at the start. */
static bool is_trusted(struct server_tls *tls, struct tls_client *client, const char *host, millis now)
{
    const struct tls_options options = {
        .host = host,
        .anchor_key = tls->anchor_key,
        .anchor_certificate = tls->anchor_key.data ? BYTES_NONE : tls->ca,
        .now = now,
    };
    tls->distrust = (struct error){0};
    struct tls *ends[2] = {tls_connect(client, &options, &tls->distrust), tls_accept(tls->server)};
    struct buf records = {0};
    struct buf plaintext = {0};
    bool ok = ends[0] != NULL;
    for (size_t flight = 0; ok && flight < HANDSHAKE_FLIGHTS; flight++) {
        buf_clear(&records);
        tls_take(ends[flight % 2], &records);
        ok = tls_feed(ends[1 - flight % 2], buf_bytes(&records), &plaintext, &tls->distrust);
    }
    buf_free(&records);
    buf_free(&plaintext);
    tls_free(ends[0]);
    tls_free(ends[1]);
    return ok;
}

static void pin_key(struct server_tls *tls, const struct server_tls_options *options,
                    const struct certs_key *key)
{
    if (options->anchor_is_key)
        tls->anchor_key = certs_public_key_spki(options->arena, &key->public_key);
}

static struct certs_names all_names(const struct server_tls_options *options)
{
    const char *const usual[] = {options->lab_host, "localhost", "127.0.0.1", "::1"};
    const struct certs_names hosts = options->hosts;
    const size_t count = hosts.count + ARRAY_LEN(usual);
    const char **names = ARENA_ARRAY(options->arena, const char *, count);
    for (size_t i = 0; i < count; i++)
        names[i] = i < hosts.count ? hosts.names[i] : usual[i - hosts.count];
    return (struct certs_names){names, count};
}

/* Replaces the PKI's certificate by one that covers the hosts too. */
static bool widen(struct server_tls *tls, const struct server_tls_options *options, struct error *error)
{
    const struct certs_server_request request = {
        .role = options->role, .validity = options->validity, .names = tls->names};
    struct certs_identity *issued = ARENA_NEW(options->arena, struct certs_identity);
    if (!certs_pki_issue_server(options->pki, &request, options->arena, issued, error))
        return false;
    pin_key(tls, options, &issued->key);
    tls->identity = (struct tls_identity){.certificate = issued->certificate, .key = &issued->key};
    return tls_server_set_identity(tls->server, &tls->identity, error);
}

static bool fit(struct server_tls *tls, const struct server_tls_options *options, struct error *error)
{
    struct tls_client *client = tls_client_new(error);
    if (!client)
        return false;
    const bool can_issue = !options->chain_file && certs_pki_key(options->pki, CERTS_CI);
    bool covered = true;
    for (size_t i = 0; can_issue && covered && i < options->hosts.count; i++)
        covered = is_trusted(tls, client, options->hosts.names[i], options->clock->now);
    const bool ok = covered || widen(tls, options, error);
    if (ok && !(can_issue && covered))
        (void)is_trusted(tls, client, options->hosts.names[0], options->clock->now);
    tls_client_free(client);
    return ok;
}

bool server_tls_load(struct server_tls *tls, const struct server_tls_options *options, struct error *error)
{
    struct tls_server_options server = {
        .identity = {.certificate = certs_pki_certificate(options->pki, options->role),
                     .key = certs_pki_key(options->pki, options->role)},
        .clock = options->clock,
    };
    tls->ca = certs_pki_certificate(options->pki, CERTS_CI);
    if (options->chain_file && !load_own(tls, options, &server.identity, error))
        return false;
    if (options->anchor_file)
        tls->ca = certs_certificate_load(options->arena, options->anchor_file, error);
    if (!tls->ca.data)
        return false;
    pin_key(tls, options, server.identity.key);
    tls->identity = server.identity;
    tls->names = all_names(options);
    tls->role = options->role;
    tls->is_users = options->chain_file != NULL;
    tls->server = tls_server_new(&server, error);
    return tls->server && fit(tls, options, error);
}

/* A PKI as a folder of PEM files. */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "certs/pki_internal.h"

static const char *const stems[CERTS_ROLE_COUNT] = {
    [CERTS_CI] = "ci",
    [CERTS_EUM] = "eum",
    [CERTS_EUICC] = "euicc",
    [CERTS_EIM_SIGN] = "eim-sign",
    [CERTS_EIM_TLS] = "eim-tls",
    [CERTS_DP_AUTH] = "smdp-auth",
    [CERTS_DP_PB] = "smdp-pb",
    [CERTS_DP_TLS] = "smdp-tls",
    [CERTS_DS_AUTH] = "smds-auth",
    [CERTS_DS_TLS] = "smds-tls",
};

struct paths {
    const char *certificate[CERTS_ROLE_COUNT];
    const char *key[CERTS_ROLE_COUNT];
};

static struct paths paths_in(struct arena *arena, const char *folder)
{
    const size_t len = strlen(folder);
    const char *slash = len && folder[len - 1] == '/' ? "" : "/";
    struct paths paths;
    for (size_t role = 0; role < CERTS_ROLE_COUNT; role++) {
        paths.certificate[role] = arena_printf(arena, "%s%s%s.pem", folder, slash, stems[role]);
        paths.key[role] = arena_printf(arena, "%s%s%s.key", folder, slash, stems[role]);
    }
    return paths;
}

static bool exists(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0;
}

static bool check_folder(const char *folder, struct error *error)
{
    struct stat status;
    if (stat(folder, &status) != 0)
        return error_set(error, "%s: %s", folder, strerror(errno));
    return S_ISDIR(status.st_mode) || error_set(error, "%s: not a folder", folder);
}

static bool check_absent(const char *path, struct error *error)
{
    return !exists(path) || error_set(error, "%s already exists; nothing was written", path);
}

/* What to take back if a later file fails. */
struct created {
    const char *paths[2 * CERTS_ROLE_COUNT];
    size_t count;
};

/* Claiming the name first keeps two processes from writing over each other. */
static bool create(struct created *created, const char *path, struct buf *content, mode_t mode,
                   struct error *error)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (fd < 0)
        return error_set(error, "%s: %s", path, strerror(errno));
    (void)close(fd);
    created->paths[created->count++] = path;
    return file_write(path, buf_bytes(content), mode, error);
}

static bool write_role(const struct certs_pki *pki, enum certs_role role, const struct paths *paths,
                       struct created *created, struct error *error)
{
    struct buf pem = {0};
    certs_certificate_put_pem(&pem, certs_pki_certificate(pki, role));
    bool ok = create(created, paths->certificate[role], &pem, 0644, error);
    const struct certs_key *key = certs_pki_key(pki, role);
    if (ok && key) {
        buf_clear(&pem);
        certs_key_put_pem(&pem, key);
        ok = create(created, paths->key[role], &pem, 0600, error);
    }
    certs_free_secret(&pem);
    return ok;
}

static bool write_all(const struct certs_pki *pki, const struct paths *paths, struct error *error)
{
    for (size_t role = 0; role < CERTS_ROLE_COUNT; role++)
        if (!check_absent(paths->certificate[role], error) || !check_absent(paths->key[role], error))
            return false;
    struct created created = {0};
    bool ok = true;
    for (enum certs_role role = 0; ok && role < CERTS_ROLE_COUNT; role++)
        ok = write_role(pki, role, paths, &created, error);
    for (size_t i = 0; !ok && i < created.count; i++)
        (void)unlink(created.paths[i]);
    return ok;
}

bool certs_pki_save(const struct certs_pki *pki, const char *folder, struct error *error)
{
    const bool made = mkdir(folder, 0777) == 0;
    if (!made && errno != EEXIST)
        return error_set(error, "%s: %s", folder, strerror(errno));
    struct arena arena = {0};
    const struct paths paths = paths_in(&arena, folder);
    const bool ok = check_folder(folder, error) && write_all(pki, &paths, error);
    if (!ok && made)
        (void)rmdir(folder);
    arena_free(&arena);
    return ok;
}

bool certs_identity_load(struct arena *arena, const char *certificate_path, const char *key_path,
                         struct certs_identity *identity, struct error *error)
{
    struct certs_identity loaded = {.certificate = certs_certificate_load(arena, certificate_path, error)};
    if (!loaded.certificate.data || !certs_key_load(key_path, &loaded.key, error))
        return false;
    if (!certs_identity_check(&loaded, error))
        return error_wrap(error, "%s and %s", file_label(certificate_path), file_label(key_path));
    *identity = loaded;
    return true;
}

static bool read_all(struct certs_pki *pki, const struct paths *paths, struct error *error)
{
    pki->has_ci_key = exists(paths->key[CERTS_CI]);
    for (enum certs_role role = 0; role < CERTS_ROLE_COUNT; role++) {
        struct certs_identity *identity = &pki->identities[role];
        if (role >= CERTS_DP_AUTH && pki->has_ci_key && !exists(paths->certificate[role]) &&
            !exists(paths->key[role]))
            continue;
        if (role == CERTS_CI && !pki->has_ci_key)
            identity->certificate = certs_certificate_load(&pki->arena, paths->certificate[role], error);
        else if (!certs_identity_load(&pki->arena, paths->certificate[role], paths->key[role], identity,
                                      error))
            return false;
        if (!identity->certificate.data)
            return false;
    }
    return true;
}

static bool check_card_chain(struct certs_pki *pki, const struct paths *paths, struct error *error)
{
    struct certs_trust *trust = certs_trust_new();
    bool ok = certs_trust_add(trust, pki->identities[CERTS_CI].certificate, error) ||
              error_wrap(error, "%s", paths->certificate[CERTS_CI]);
    if (ok) {
        struct certs_chain chain;
        const enum certs_verdict verdict =
            certs_chain_validate(trust, pki->identities[CERTS_EUM].certificate,
                                 pki->identities[CERTS_EUICC].certificate, CERTS_ANY_TIME, &chain, error);
        ok = verdict == CERTS_VALID ||
             error_wrap(error, "%s",
                        paths->certificate[verdict == CERTS_EUICC_INVALID ? CERTS_EUICC : CERTS_EUM]);
        if (ok) {
            memcpy(pki->eid, chain.eid, EID_LEN);
            pki->ci_key_id = arena_copy(&pki->arena, chain.ci_key_id);
        }
    }
    certs_trust_free(trust);
    return ok;
}

static bool check_server(const struct certs_pki *pki, const struct certs_parsed *ci, enum certs_role role,
                         struct error *error)
{
    struct certs_parsed server = {0};
    const bool ok = certs_parse(pki->identities[role].certificate, &server, error) &&
                    certs_check_role(server.x509, role, error) && certs_check_issuer(&server, ci, error);
    if (!ok)
        certs_x509_blame(error, role, server.x509);
    X509_free(server.x509);
    return ok;
}

/* The key follows from the CI's, so that it is the same at every start. */
static bool make_missing_server(struct certs_pki *pki, enum certs_role role, struct error *error)
{
    const struct certs_key key = certs_key_derive_from(&pki->ci.key, stems[role]);
    return certs_pki_make_server(pki, role, &key, (struct certs_names){0}, error);
}

static bool complete(struct certs_pki *pki, const struct paths *paths, struct error *error)
{
    if (pki->has_ci_key)
        certs_issuer_init(&pki->ci, &pki->identities[CERTS_CI]);
    certs_issuer_init(&pki->eum, &pki->identities[CERTS_EUM]);
    pki->validity = certs_x509_validity(pki->eum.x509);
    struct certs_parsed ci = {0};
    bool ok = certs_parse(pki->identities[CERTS_CI].certificate, &ci, error);
    for (enum certs_role role = CERTS_EIM_SIGN; ok && role < CERTS_ROLE_COUNT; role++)
        ok = (pki->identities[role].certificate.data ? check_server(pki, &ci, role, error)
                                                     : make_missing_server(pki, role, error)) ||
             error_wrap(error, "%s", paths->certificate[role]);
    X509_free(ci.x509);
    return ok;
}

struct certs_pki *certs_pki_load(const char *folder, struct error *error)
{
    struct certs_pki *pki = mem_alloc(1, sizeof(*pki));
    const struct paths paths = paths_in(&pki->arena, folder);
    if (check_folder(folder, error) && read_all(pki, &paths, error) && check_card_chain(pki, &paths, error) &&
        complete(pki, &paths, error))
        return pki;
    certs_pki_free(pki);
    return NULL;
}

/* The SM-DP+ and SM-DS of the test PKI, and further servers under its CI. */
#include <inttypes.h>
#include <string.h>

#include <openssl/err.h>

#include "certs/pki_internal.h"

static bool is_tls(enum certs_role role)
{
    return certs_profiles[role].issued_purposes != NULL;
}

/* Small TLS stacks look for the host only in the common name. */
static const char *common_name(struct arena *arena, const struct certs_server_request *server)
{
    if (!is_tls(server->role))
        return arena_printf(arena, "test %s", certs_profiles[server->role].label);
    return strlen(server->names.names[0]) <= ub_common_name ? server->names.names[0] : "test server";
}

static bool issue_with(const struct certs_pki *pki, const struct certs_server_request *server,
                       const struct certs_key *key, struct arena *arena, struct certs_identity *identity,
                       struct error *error)
{
    const struct certs_request request = {
        .role = server->role,
        .key = key,
        .validity = server->validity,
        .organization = CERTS_ORGANIZATION,
        .common_name = common_name(arena, server),
        .owner = server->owner,
        .names = server->names,
    };
    const struct bytes certificate = certs_issue(arena, &pki->ci, &request, error);
    if (certificate.data)
        *identity = (struct certs_identity){certificate, *key};
    return certificate.data;
}

static struct certs_names usual_names(struct arena *arena, enum certs_role role, struct certs_names further)
{
    const char *const always[] = {role == CERTS_EIM_TLS  ? CERTS_EIM_HOST
                                  : role == CERTS_DP_TLS ? CERTS_SMDP_HOST
                                                         : CERTS_SMDS_HOST,
                                  "localhost", "127.0.0.1", "::1"};
    const size_t count = ARRAY_LEN(always) + further.count;
    const char **names = ARENA_ARRAY(arena, const char *, count);
    for (size_t i = 0; i < count; i++)
        names[i] = i < ARRAY_LEN(always) ? always[i] : further.names[i - ARRAY_LEN(always)];
    return (struct certs_names){names, count};
}

bool certs_pki_make_server(struct certs_pki *pki, enum certs_role role, const struct certs_key *key,
                           struct certs_names tls_names, struct error *error)
{
    const struct certs_server_request server = {
        .role = role,
        .validity = pki->validity,
        .names = is_tls(role) ? usual_names(&pki->arena, role, tls_names) : (struct certs_names){0},
    };
    return issue_with(pki, &server, key, &pki->arena, &pki->identities[role], error);
}

static bool check_owner(const char *owner, struct error *error)
{
    ASN1_OBJECT *oid = OBJ_txt2obj(owner, 1);
    char again[128] = "";
    const bool ok = oid && OBJ_obj2txt(again, sizeof(again), oid, 1) > 0 && strcmp(again, owner) == 0;
    ASN1_OBJECT_free(oid);
    ERR_clear_error();
    return ok || error_set(error, "\"%.200s\" is not an OID such as " CERTS_SMDP_OID, owner);
}

bool certs_pki_issue_server(const struct certs_pki *pki, const struct certs_server_request *server,
                            struct arena *arena, struct certs_identity *identity, struct error *error)
{
    if (server->role < CERTS_EIM_SIGN || server->role >= CERTS_ROLE_COUNT)
        return error_set(error, "that role is not a server's");
    if (!pki->has_ci_key)
        return error_set(error, "a server's certificate cannot be issued without the CI's key (ci.key)");
    if (is_tls(server->role) && !server->names.count)
        return error_set(error, "a TLS certificate needs a host name or an IP address");
    if (server->owner && !check_owner(server->owner, error))
        return false;
    struct buf label = {0};
    buf_printf(&label, "%" PRId64 " %" PRId64, server->validity.not_before, server->validity.not_after);
    for (size_t i = 0; i < server->names.count; i++)
        buf_printf(&label, " %s", server->names.names[i]);
    if (server->owner)
        buf_printf(&label, "/%s", server->owner);
    const struct certs_key key = certs_key_derive_from(&pki->identities[server->role].key, buf_text(&label));
    buf_free(&label);
    return issue_with(pki, server, &key, arena, identity, error);
}

bool certs_pki_issue_tls(const struct certs_pki *pki, struct certs_names names,
                         struct certs_validity validity, struct arena *arena, struct certs_identity *identity,
                         struct error *error)
{
    const struct certs_server_request server = {.role = CERTS_EIM_TLS, .validity = validity, .names = names};
    return certs_pki_issue_server(pki, &server, arena, identity, error);
}

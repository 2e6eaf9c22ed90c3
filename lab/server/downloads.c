#include "lab/server/downloads.h"

#include <string.h>

#include "lab/fault/seams.h"
#include "lab/server/addresses.h"
#include "lab/server/log.h"

static const struct site_kind {
    const char *title;
    const char *port_option;
    const char *lab_host;
    enum certs_role tls_role;
    enum party party;
} kinds[SMDP_ROLE_COUNT] = {
    [SMDP_ROLE_DP] = {"the SM-DP+", "--smdp-port", CERTS_SMDP_HOST, CERTS_DP_TLS, PARTY_SMDP},
    [SMDP_ROLE_DS] = {"the SM-DS", "--smds-port", CERTS_SMDS_HOST, CERTS_DS_TLS, PARTY_SMDS},
};

/* A port that the user did not choose must not keep the eIM from starting. */
static bool listen_at(struct server *server, enum smdp_role role, struct error *error)
{
    const struct server_site_settings *settings = &server->settings->sites[role];
    struct server_site *site = &server->downloads.sites[role];
    site->binding.role = role;
    struct http_server_options options = smdp_http_server_options(&site->binding);
    options.address = server->settings->esipa_address;
    options.address.port = settings->port;
    options.tls = site->tls.server;
    site->listener = http_server_new(server->loop, &options, error);
    if (!site->listener && !settings->port_is_chosen) {
        server_log(server, "warning: %s takes a free port (see %s): %s", kinds[role].title,
                   kinds[role].port_option, error->text);
        options.address.port = 0;
        site->listener = http_server_new(server->loop, &options, error);
    }
    return site->listener || error_wrap(error, "%s (see %s)", kinds[role].title, kinds[role].port_option);
}

/* Its aliases are the hosts of its certificate at its port, and the lab's name alone. */
static void name_site(struct server *server, enum smdp_role role, const char *local)
{
    const char *const hosts[] = {server->public_host, local, kinds[role].lab_host, "localhost", "127.0.0.1"};
    const char *given = server->settings->sites[role].address;
    struct server_site *site = &server->downloads.sites[role];
    const uint16_t port = http_server_address(site->listener).port;
    const char **aliases = ARENA_ARRAY(&server->arena, const char *, ARRAY_LEN(hosts) + 1);
    for (size_t i = 0; i < ARRAY_LEN(hosts); i++)
        aliases[i] = server_authority(&server->arena, hosts[i], port);
    aliases[ARRAY_LEN(hosts)] = kinds[role].lab_host;
    site->names = (struct smdp_addresses){given ? given : aliases[0], {aliases, ARRAY_LEN(hosts) + 1}};
    site->url = server_url(&server->arena, "https", site->listener);
}

static bool open_site(struct server *server, enum smdp_role role, struct error *error)
{
    const char *given = server->settings->sites[role].address;
    const char *local = server_local_host(&server->arena, &server->settings->esipa_address);
    const char *const hosts[] = {given ? reach_host_of(&server->arena, given) : NULL, server->public_host,
                                 local};
    const size_t first = given ? 0 : 1;
    const size_t end = strcmp(server->public_host, local) == 0 ? 2 : 3;
    const struct server_tls_options options = {
        .arena = &server->arena,
        .clock = &server->clock,
        .hosts = {hosts + first, end - first},
        .pki = server->credentials.keys.pki,
        .role = kinds[role].tls_role,
        .lab_host = kinds[role].lab_host,
        .validity = SERVER_VALIDITY,
    };
    struct server_site *site = &server->downloads.sites[role];
    if (!server_tls_load(&site->tls, &options, error))
        return error_wrap(error, "%s", kinds[role].title);
    if (!listen_at(server, role, error))
        return false;
    name_site(server, role, local);
    if (site->tls.distrust.text[0])
        server_log(server, "warning: those who dial %s at %s will refuse it: %s", kinds[role].title,
                   site->names.address, site->tls.distrust.text);
    return true;
}

static bool start_smdp(struct server *server, struct error *error)
{
    struct server_downloads *downloads = &server->downloads;
    for (enum smdp_role role = 0; role < SMDP_ROLE_COUNT; role++)
        if (!server->settings->sites[role].off && !open_site(server, role, error))
            return false;
    downloads->trace = (struct trace){.clock = &server->clock, .strict = server->settings->strict};
    server_log_trace(server, &downloads->trace, &downloads->log,
                     server->settings->verbosity ? TRACE_BIT(TRACE_ES9) : 0);
    server_watch_trace(server, SERVER_SOURCE_SMDP, &downloads->trace);

    const struct server_credentials *keys = &server->credentials;
    struct smdp_credentials credentials[2] = {smdp_credentials_of(keys->keys.pki)};
    if (keys->default_pki)
        credentials[1] = smdp_credentials_of(keys->default_pki);
    const struct smdp_config config = {
        .dp = downloads->sites[SMDP_ROLE_DP].names,
        .ds = downloads->sites[SMDP_ROLE_DS].names,
        .credentials = credentials,
        .credential_count = keys->default_pki ? 2 : 1,
        .trace_es9 = true,
        .trust = keys->keys.trust,
        .state = server->state,
        .crypto = keys->keys.crypto,
        .clock = &server->clock,
        .trace = &downloads->trace,
        .before_answering = seam_download,
        .context = &server->fault_places[1 + SMDP_ROLE_DP],
    };
    downloads->smdp = smdp_new(&config, error);
    for (enum smdp_role role = 0; role < SMDP_ROLE_COUNT; role++)
        downloads->sites[role].binding.smdp = downloads->smdp;
    return downloads->smdp != NULL;
}

bool server_downloads_join(struct server *server, struct network *network, struct error *error)
{
    bool ok = reach_join(server->settings->reach, network, error);
    for (enum smdp_role role = 0; role < SMDP_ROLE_COUNT; role++) {
        const struct server_site *site = &server->downloads.sites[role];
        for (size_t i = 0; ok && site->listener && i <= site->names.aliases.count; i++) {
            const char *name = i ? site->names.aliases.names[i - 1] : site->names.address;
            const struct net_address real = server_reachable(site->listener);
            ok = network_add_host(network, reach_host_of(&server->arena, name), reach_port_of(name), &real,
                                  kinds[role].party, error);
        }
    }
    return ok;
}

/* The default PKI's CI is no anchor here: anyone can make a server under it. */
static bool start_relay(struct server *server, struct error *error)
{
    struct server_downloads *downloads = &server->downloads;
    downloads->tls = tls_client_new(error);
    downloads->network =
        downloads->tls ? network_new(&(struct network_options){.loop = server->loop}, error) : NULL;
    if (!downloads->network || !server_downloads_join(server, downloads->network, error))
        return false;
    tap_tls_client(server->loop, downloads->tls);
    struct eim_relay_config config = {.loop = server->loop,
                                      .tls = downloads->tls,
                                      .router = network_router(downloads->network),
                                      .binding = server->settings->es9_binding};
    config.anchors = lab_keys_cis(&server->credentials.keys, &server->arena, &config.anchor_count);
    return eim_relay_start(server->eim, &config, error);
}

bool server_downloads_start(struct server *server, struct error *error)
{
    return (server->settings->sites[SMDP_ROLE_DP].off || start_smdp(server, error)) &&
           start_relay(server, error);
}

void server_downloads_free(struct server_downloads *downloads)
{
    for (enum smdp_role role = 0; role < SMDP_ROLE_COUNT; role++) {
        http_server_free(downloads->sites[role].listener);
        tls_server_free(downloads->sites[role].tls.server);
    }
    smdp_free(downloads->smdp);
    network_free(downloads->network);
    tls_client_free(downloads->tls);
}

#include "lab/server/server.h"

#include <string.h>
#include <unistd.h>

#include "lab/fault/seams.h"
#include "lab/report/capture.h"
#include "lab/server/addresses.h"
#include "lab/server/devices.h"
#include "lab/server/faults.h"
#include "lab/server/folder.h"
#include "lab/server/log.h"
#include "lab/server/packages.h"

static bool listen_for_esipa(struct server *server, struct error *error)
{
    struct http_server_options options = eim_http_server_options(&server->esipa);
    options.address = server->settings->esipa_address;
    options.tls = server->credentials.tls.server;
    server->esipa_server = http_server_new(server->loop, &options, error);
    if (!server->esipa_server)
        return error_wrap(error, "ESipa (see --port and --listen)");
    server->esipa_url = server_url(&server->arena, "https", server->esipa_server);

    const uint16_t port = server->settings->public_port ? server->settings->public_port
                                                        : http_server_address(server->esipa_server).port;
    server->public_address = server_authority(&server->arena, server->public_host, port);
    return true;
}

/* With ESipa's port number one eimFqdn serves for both transports. */
static bool listen_for_coap(struct server *server, struct error *error)
{
    const struct server_site_settings *settings = &server->settings->coap;
    if (settings->off)
        return true;
    server->coap = (struct eim_coap){&server->esipa, server->settings->coap_path};
    struct coap_server_options options = eim_coap_server_options(&server->coap);
    options.tls = server->credentials.tls.server;
    options.address = http_server_address(server->esipa_server);
    if (settings->port_is_chosen)
        options.address.port = settings->port;
    else if (options.address.port == SERVER_HTTPS_PORT)
        options.address.port = COAPS_PORT;
    server->coap_server = coap_server_new(server->loop, &options, error);
    if (!server->coap_server && !settings->port_is_chosen) {
        server_log(server, "warning: CoAP takes a free port (see --coap-port): %s", error->text);
        options.address.port = 0;
        server->coap_server = coap_server_new(server->loop, &options, error);
    }
    if (!server->coap_server)
        return error_wrap(error, "CoAP (see --coap-port)");
    const struct net_address address = server_reachable_at(coap_server_address(server->coap_server));
    server->coap_url = arena_printf(&server->arena, "coaps://%s", net_address_format(&address).text);
    return true;
}

static struct device *find_device(void *context, struct bytes eid)
{
    const struct server *server = context;
    return server_device_find(server->devices, eid);
}

static bool listen_for_api(struct server *server, struct error *error)
{
    server->api = (struct api){
        .token = server->credentials.token,
        .address = server->settings->api_address,
        .hosts = server->settings->api_hosts,
        .started = server->clock.now,
        .journal = &server->watch.journal,
        .leap = &server->watch.leap,
        .answered = server_log_answer,
        .find_device = find_device,
        .may_leap = server_may_leap,
        .context = server,
    };
    const struct http_server_options options = api_server_options(&server->api);
    server->api_server = http_server_new(server->loop, &options, error);
    if (!server->api_server)
        return error_wrap(error, "the API (see --api-port and --api-listen)");
    /* Its requests carry the token. */
    const struct net_address address = http_server_address(server->api_server);
    tap_exclude(server->loop, &address);
    server->watch.leap.spared = server->api_server;
    server->api_url = server_url(&server->arena, "http", server->api_server);
    return true;
}

/* After the listeners, because its address holds the port that ESipa got. */
static bool start_eim(struct server *server, struct error *error)
{
    const struct server_credentials *credentials = &server->credentials;
    const struct eim_config config = {
        .id = server->settings->eim_id ? server->settings->eim_id : CERTS_EIM_HOST,
        .fqdn = server->public_address,
        .signing_key = &credentials->signing.key,
        .signing_certificate = credentials->signing.certificate,
        .tls_anchor_certificate = credentials->tls.anchor_key.data ? BYTES_NONE : credentials->tls.ca,
        .tls_anchor_key = credentials->tls.anchor_key,
        .offers_coap = server->coap_server != NULL,
        .trace_esipa = true,
        .trust = credentials->keys.trust,
        .state = server->state,
        .crypto = credentials->keys.crypto,
        .clock = &server->clock,
        .trace = &server->trace,
        .before_signing = seam_signing,
        .context = &server->fault_places[0],
    };
    server->eim = eim_new(&config, error);
    server->esipa.eim = server->eim;
    server->api.eim = server->eim;
    return server->eim != NULL;
}

static bool start_downloads(struct server *server, struct error *error)
{
    const char *folder = server->settings->profiles_folder;
    if (!server_downloads_start(server, error))
        return false;
    server->api.smdp = server->downloads.smdp;
    for (enum smdp_role role = 0; role < SMDP_ROLE_COUNT; role++)
        server->api.sites[role] = server->downloads.sites[role].names;
    return !folder || server_offer_packages(server, folder, error);
}

/* It shares the relay's TLS client. */
static bool start_injector(struct server *server, struct error *error)
{
    const struct eim_injector_config config = {.loop = server->loop,
                                               .identity = server->credentials.tls.server,
                                               .tls = server->downloads.tls,
                                               .lose = seam_injection,
                                               .turn_away = seam_injection_status,
                                               .context = &server->fault_places[0]};
    return eim_injector_start(server->eim, &config, error);
}

static void warn(const struct server *server)
{
    const struct server_settings *settings = server->settings;
    if (!net_address_is_loopback(&settings->api_address))
        server_log(server, "warning: the API is open to other machines, and its token travels in plain HTTP; "
                           "put a tunnel or a TLS proxy in front");
    if (server_is_wildcard(&settings->esipa_address) && !settings->public_host)
        server_log(server, "warning: cards are told to dial %s; give --public-name for other machines",
                   server->public_address);
    if (!net_address_is_loopback(&settings->esipa_address) && !settings->certs_folder)
        server_log(server, "warning: the lab's default CI is trusted, and its key is public; with --certs "
                           "it is not");
    if (server->credentials.tls.distrust.text[0])
        server_log(server, "warning: cards that dial %s will refuse it: %s", server->public_address,
                   server->credentials.tls.distrust.text);
}

/* Last, so that a start that fails does not replace the token. */
static bool announce(struct server *server, struct error *error)
{
    const char *folder = server->settings->state_folder;
    if (!server->credentials.token_is_kept &&
        !server_folder_write_token(folder, server->credentials.token, error))
        return false;
    server->announcement = server_folder_announce(folder, server->api_url, error);
    return server->announcement >= 0;
}

bool server_start(struct server *server, const struct server_settings *settings, struct error *error)
{
    *server = (struct server){.settings = settings,
                              .clock.now = clock_wall_time(),
                              .trace = {.clock = &server->clock, .strict = settings->strict},
                              .announcement = -1};
    server_log_trace(server, &server->trace, &server->log,
                     (settings->verbosity ? TRACE_BIT(TRACE_ESIPA) : 0) |
                         (settings->verbosity >= 2 ? TRACE_BIT(TRACE_ES9) : 0));
    server_watch_start(server);
    server->loop = loop_new(&server->clock, LOOP_WALL_TIME, error);
    if (!server->loop || !loop_catch_signals(server->loop, error))
        return false;
    tap_attach(server->loop, &server->trace);
    if (settings->state_folder) {
        server->state = store_folder_open(settings->state_folder, error);
        if (!server->state)
            return false;
    }
    const char *local = server_local_host(&server->arena, &settings->esipa_address);
    server->public_host = settings->public_host ? settings->public_host : local;
    const char *const hosts[] = {server->public_host, local};
    const struct certs_names names = {hosts, strcmp(hosts[0], local) == 0 ? 1 : 2};
    if (!server_credentials_load(&server->credentials, settings, names, &server->clock, error) ||
        !listen_for_esipa(server, error) || !listen_for_coap(server, error) ||
        !listen_for_api(server, error) || !start_eim(server, error) || !start_downloads(server, error) ||
        !start_injector(server, error))
        return false;
    warn(server);
    /* Not before the ports are had: a second start by mistake must not empty the file of the first. */
    capture_begin(settings->capture, &server->trace, &server->arena, NULL);
    if (settings->device_count) {
        const struct net_address esipa = settings->devices_use_coap
                                             ? server_reachable_at(coap_server_address(server->coap_server))
                                             : server_reachable(server->esipa_server);
        server->devices = server_devices_new(server, &esipa, error);
        if (!server->devices)
            return false;
    }
    return server_faults_start(server, error) && (!server->state || announce(server, error));
}

bool server_run(struct server *server, struct error *error)
{
    return loop_run(server->loop, CLOCK_NEVER, error) != LOOP_FAILED;
}

void server_free(struct server *server)
{
    if (server->announcement >= 0)
        (void)close(server->announcement);
    server_faults_finish(server);
    server_devices_free(server->devices);
    http_server_free(server->api_server);
    http_server_free(server->esipa_server);
    coap_server_free(server->coap_server);
    eim_free(server->eim);
    server_downloads_free(&server->downloads);
    loop_free(server->loop);
    server_credentials_free(&server->credentials);
    store_folder_close(server->state);
    server_watch_free(&server->watch);
    clock_free(&server->clock);
    arena_free(&server->arena);
}

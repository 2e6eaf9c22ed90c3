/* eimlab serve */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "lab/cli/capture_option.h"
#include "lab/cli/commands.h"
#include "lab/cli/fault_option.h"
#include "lab/cli/serve_greeting.h"
#include "lab/cli/settings.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-."

enum {
    DEFAULT_ESIPA_PORT = 8443,
    DEFAULT_API_PORT = 8432,
    FIRST_USER_PORT = 1024,
    MAX_DEVICES = 10000,
    DEFAULT_TRACE_MIB = 32,
    MAX_TRACE_MIB = 1024,
    LONGEST_NAME = 253, /* RFC 1035 2.3.4 */
};

static bool read_address(const struct cli_arguments *arguments, const char *address_option,
                         const char *port_option, uint64_t port, struct net_address *address,
                         struct error *error)
{
    const char *text = cli_value(arguments, address_option);
    if (!cli_number(arguments, port_option, UINT16_MAX, &port, error))
        return false;
    *address = net_loopback((uint16_t)port);
    if (text && strcmp(text, "localhost") != 0 && !net_address_parse(text, (uint16_t)port, address, error))
        return error_wrap(error, "%s", address_option);
    return address->port == port || !cli_count(arguments, port_option) ||
           error_set(error, "%s and %s name different ports", address_option, port_option);
}

static bool is_name(const char *text)
{
    const size_t len = strspn(text, NAME_CHARACTERS);
    return len && len <= LONGEST_NAME && !text[len];
}

static bool read_public_name(const struct cli_arguments *arguments, struct server_settings *settings,
                             struct error *error)
{
    const char *text = cli_value(arguments, "--public-name");
    uint64_t port = 0;
    struct net_address address;
    if (!cli_number(arguments, "--public-port", UINT16_MAX, &port, error))
        return false;
    settings->public_port = (uint16_t)port;
    if (text && net_address_parse(text, 0, &address, NULL) && !address.port)
        text = arena_printf(arguments->arena, "%s", net_address_format(&address).text);
    else if (text && !is_name(text))
        return error_set(error,
                         "--public-name takes a host name or an IP address, not \"%s\"; the port goes in "
                         "--public-port",
                         text);
    settings->public_host = text;
    return true;
}

static bool read_api_hosts(const struct cli_arguments *arguments, struct certs_names *hosts,
                           struct error *error)
{
    const size_t count = cli_count(arguments, "--api-host");
    const char **names = ARENA_ARRAY(arguments->arena, const char *, count);
    for (size_t i = 0; i < count; i++) {
        names[i] = cli_value_at(arguments, "--api-host", i);
        if (!is_name(names[i]))
            return error_set(error, "--api-host takes a host name without a port, not \"%s\"", names[i]);
    }
    *hosts = (struct certs_names){names, count};
    return true;
}

static bool read_devices(const struct cli_arguments *arguments, struct server_settings *settings,
                         struct error *error)
{
    const char *interval = cli_value(arguments, "--poll-interval");
    uint64_t count = 0;
    if (!cli_number(arguments, "--devices", MAX_DEVICES, &count, error))
        return false;
    settings->device_count = (size_t)count;
    settings->injected = cli_count(arguments, "--inject") > 0;
    if (settings->injected && !count)
        return error_set(error, "--inject goes with --devices; for others, use \"eimlab devices inject\"");
    /* So that many devices together stay at about 50 polls a second. */
    settings->poll_interval = SECONDS(3 + count / 50);
    if (interval && !clock_parse_duration(interval, &settings->poll_interval, error))
        return error_wrap(error, "--poll-interval");
    return settings->poll_interval >= SECONDS(1) || error_set(error, "--poll-interval must be at least 1s");
}

/* The ports follow ESipa's, so that a server that is given another takes its SM-DP+ and SM-DS along. */
static bool read_site(const struct cli_arguments *arguments, enum smdp_role role,
                      struct server_settings *settings, struct error *error)
{
    static const struct {
        const char *off;
        const char *port;
        const char *address;
    } names[] = {[SMDP_ROLE_DP] = {"--no-smdp", "--smdp-port", "--smdp-address"},
                 [SMDP_ROLE_DS] = {"--no-smds", "--smds-port", "--smds-address"}};
    const uint64_t esipa = settings->esipa_address.port;
    const bool can_follow = esipa >= FIRST_USER_PORT && esipa + SMDP_ROLE_COUNT <= UINT16_MAX;
    uint64_t port = esipa ? (can_follow ? esipa : DEFAULT_ESIPA_PORT) + 1 + role : 0;
    if (!cli_number(arguments, names[role].port, UINT16_MAX, &port, error))
        return false;
    struct server_site_settings *site = &settings->sites[role];
    *site = (struct server_site_settings){
        .off = cli_count(arguments, "--no-smdp") || cli_count(arguments, names[role].off),
        .port = (uint16_t)port,
        .port_is_chosen = cli_count(arguments, names[role].port) > 0,
        .address = cli_value(arguments, names[role].address),
    };
    if (site->off && (site->port_is_chosen || site->address))
        return error_set(error, "%s is for a server that is switched off",
                         site->address ? names[role].address : names[role].port);
    return !site->address || reach_port_of(site->address) ||
           error_set(error, "%s takes HOST or HOST:PORT, not \"%s\"", names[role].address, site->address);
}

static bool read_downloads(const struct cli_arguments *arguments, struct server_settings *settings,
                           struct error *error)
{
    if (!read_site(arguments, SMDP_ROLE_DP, settings, error) ||
        !read_site(arguments, SMDP_ROLE_DS, settings, error))
        return false;
    settings->profiles_folder = cli_value(arguments, "--profiles");
    settings->direct_downloads = cli_count(arguments, "--direct") > 0;
    if (settings->profiles_folder && settings->sites[SMDP_ROLE_DP].off)
        return error_set(error, "--profiles is for a server that is switched off");
    if (settings->direct_downloads && !settings->device_count)
        return error_set(error,
                         "--direct goes with --devices; for other cards, use \"eimlab eim export --direct\"");
    return cli_es9_binding(arguments, &settings->es9_binding, error) &&
           reach_parse(arguments->arena, cli_values(arguments, "--reach"), cli_count(arguments, "--reach"),
                       &settings->reach, error);
}

static bool read_coap(const struct cli_arguments *arguments, struct server_settings *settings,
                      struct error *error)
{
    uint64_t port = 0;
    if (!cli_number(arguments, "--coap-port", UINT16_MAX, &port, error))
        return false;
    const char *path = settings->coap_path = cli_value(arguments, "--coap-path");
    settings->coap = (struct server_site_settings){.off = cli_count(arguments, "--no-coap") > 0,
                                                   .port = (uint16_t)port,
                                                   .port_is_chosen = cli_count(arguments, "--coap-port") > 0};
    if (settings->coap.off && (path || settings->coap.port_is_chosen))
        return error_set(error, "%s is for a server that is switched off",
                         path ? "--coap-path" : "--coap-port");
    settings->devices_use_coap = cli_count(arguments, "--coap") > 0;
    if (settings->devices_use_coap && settings->coap.off)
        return error_set(error, "give --coap or --no-coap, not both");
    if (settings->devices_use_coap && !settings->device_count)
        return error_set(error, "--coap goes with --devices; others are served over CoAP without it");
    return !path || path[0] == '/' || error_set(error, "--coap-path must start with /");
}

static bool check_pairs(const struct server_settings *settings, struct error *error)
{
    if (!settings->tls_chain_file != !settings->tls_key_file)
        return error_set(error, "--tls-cert and --tls-key go together");
    if (settings->signing_certificate_file && !settings->signing_key_file)
        return error_set(error, "--signing-cert needs --signing-key");
    return !(settings->tls_anchor_file && settings->anchor_is_key) ||
           error_set(error, "give --tls-anchor or --tls-anchor-key, not both");
}

static void write_log(const char *line)
{
    (void)fprintf(stderr, "%s\n", line);
}

static bool read_settings(const struct cli_arguments *arguments, struct server_settings *settings,
                          struct error *error)
{
    struct lab_settings lab;
    uint64_t trace_mib = DEFAULT_TRACE_MIB;
    if (!cli_lab_settings(arguments, &lab, error) ||
        !cli_number(arguments, "--trace-memory", MAX_TRACE_MIB, &trace_mib, error))
        return false;
    const char *token = cli_value(arguments, "--token");
    const char *inherited = getenv("EIMLAB_TOKEN");
    *settings = (struct server_settings){
        .eim_id = cli_value(arguments, "--eim-id"),
        .token = !token && inherited && *inherited ? inherited : token,
        .state_folder = cli_value(arguments, "--state"),
        .certs_folder = lab.certs_folder,
        .trust_files = lab.trust_files,
        .trust_count = lab.trust_count,
        .tls_chain_file = cli_value(arguments, "--tls-cert"),
        .tls_key_file = cli_value(arguments, "--tls-key"),
        .tls_anchor_file = cli_value(arguments, "--tls-anchor"),
        .anchor_is_key = cli_count(arguments, "--tls-anchor-key") > 0,
        .signing_key_file = cli_value(arguments, "--signing-key"),
        .signing_certificate_file = cli_value(arguments, "--signing-cert"),
        .strict = cli_count(arguments, "--strict") > 0,
        .trace_memory = (size_t)trace_mib << 20,
        .verbosity = cli_verbosity(arguments),
        .log = write_log,
        .capture = arguments->capture,
    };
    return read_address(arguments, "--listen", "--port", DEFAULT_ESIPA_PORT, &settings->esipa_address,
                        error) &&
           read_address(arguments, "--api-listen", "--api-port", DEFAULT_API_PORT, &settings->api_address,
                        error) &&
           read_public_name(arguments, settings, error) &&
           read_api_hosts(arguments, &settings->api_hosts, error) &&
           read_devices(arguments, settings, error) && check_pairs(settings, error) &&
           read_coap(arguments, settings, error) && read_downloads(arguments, settings, error);
}

/* A closed pipe and a full file are errors to report, and each connection takes three descriptors. */
static void prepare_process(void)
{
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        (void)setrlimit(RLIMIT_NOFILE, &files);
    }
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct server_settings settings;
    struct error error;
    json_t *faults = read_settings(arguments, &settings, &error) ? cli_read_faults(arguments, &error) : NULL;
    if (!faults)
        return cli_fail(EXIT_BAD_USAGE, &error);
    settings.faults = faults;
    prepare_process();
    struct server server;
    enum exit_status status = EXIT_BAD_USAGE;
    if (server_start(&server, &settings, &error)) {
        struct buf text = {0};
        (cli_count(arguments, "--json") ? serve_add_ready_line : serve_add_welcome)(&text, &server);
        cli_print(&text);
        buf_free(&text);
        status = server_run(&server, &error) ? EXIT_HELD : EXIT_FAILED;
    }
    server_free(&server);
    json_decref(faults);
    return status == EXIT_HELD ? status : cli_fail(status, &error);
}

static const struct cli_option options[] = {
    {"--port", "N", "for ESipa over HTTPS (default 8443); 0 picks a free one", false},
    {"--api-port", "N", "for the operator API and the console (default 8432); 0 picks a free one", false},
    {"--devices", "N", "run and register this many simulated devices (default 0)", false},
    {"--poll-interval", "TIME", "how often they poll (default 3s, and 1s more per 50 devices)", false},
    {"--direct", NULL, "they call the SM-DP+ themselves, not through the eIM", false},
    {"--coap", NULL, "they poll over CoAP and DTLS, not HTTPS", false},
    {"--inject", NULL, "the eIM calls them as soon as something is queued", false},
    {"--strict", NULL, "refuse a peer's deviations from the standard, instead of only reporting them", false},
    {"--state", "DIR", "keep keys, token, devices, operations and orders there", false},
    {"--json", NULL, "when ready, print one line of JSON: esipa, api, token, ca, smdp, smds, coap, console",
     false},
    {"--trace-memory", "MIB", "how much of the trace is kept for the console (default 32)", false},
    {"-v", NULL, "log ESipa and ES9+ messages too; -vv also API calls and the simulated devices", true},
    {"-vv", NULL, "the same as -v -v", false},
    {"--listen", "ADDRESS", "the IPv4 or IPv6 address for ESipa, SM-DP+ and SM-DS (default 127.0.0.1)",
     false},
    {"--api-listen", "ADDRESS", "the same for the API", false},
    {"--api-host", "NAME", "a host name that the API answers to, besides localhost", true},
    {"--token", "TOKEN", "the API's token (default: $EIMLAB_TOKEN, the stored one, or a new one)", false},
    {"--eim-id", "ID", "the eimId (default " CERTS_EIM_HOST ")", false},
    {"--public-name", "HOST", "the name or address that cards dial (default: that of --listen)", false},
    {"--public-port", "N", "the port that cards dial (default: that of ESipa)", false},
    {"--coap-port", "N", "for ESipa over CoAP and DTLS, on UDP (default: the same number as --port)", false},
    {"--coap-path", "PATH", "where it is served (default " EIM_HTTP_PATH ")", false},
    {"--no-coap", NULL, "serve ESipa over HTTPS only", false},
    {"--profiles", "DIR", "offer each profile package in that folder (DER or hex)", false},
    {"--reach", "HOST[:PORT]",
     "another SM-DP+ or SM-DS that may be called; add =ADDRESS:PORT if it is elsewhere", true},
    {"--es9-binding", "NAME", "json (the default) or asn1, for calls to an SM-DP+ or SM-DS; ours serve both",
     false},
    {"--smdp-port", "N", "for the SM-DP+ over HTTPS (default: ESipa's + 1, or a free one)", false},
    {"--smds-port", "N", "for the SM-DS over HTTPS (default: ESipa's + 2, or a free one)", false},
    {"--smdp-address", "HOST[:PORT]", "what activation codes name (default: the public name and its port)",
     false},
    {"--smds-address", "HOST[:PORT]", "the same for the SM-DS", false},
    {"--no-smdp", NULL, "run neither SM-DP+ nor SM-DS", false},
    {"--no-smds", NULL, "run no SM-DS", false},
    {"--certs", "DIR", "use the PKI that \"eimlab certs init\" made there, not a random one", false},
    {"--trust", "CERT", "a further CI whose cards and servers are accepted", true},
    {"--tls-cert", "FILE", "your own TLS certificate, followed by its issuers", false},
    {"--tls-key", "KEY", "its private key, on P-256 or brainpoolP256r1", false},
    {"--tls-anchor", "CERT", "what cards hold it against (default: the last of --tls-cert, or the CI)",
     false},
    {"--tls-anchor-key", NULL, "give cards the TLS server's public key as their anchor instead", false},
    {"--signing-key", "KEY", "your own key for signing packages", false},
    {"--signing-cert", "CERT", "its certificate, which cards then get in place of the bare key", false},
    {0},
};

const struct cli_command cli_serve = {
    .name = "serve",
    .operands = "",
    .summary = "Run the eIM, SM-DP+ and SM-DS as a server, with the operator API and a web console",
    .example = "eimlab serve --state lab --devices 3",
    .options = (const struct cli_option *const[]){options, cli_capture_options, cli_fault_options, NULL},
    .run = run,
};

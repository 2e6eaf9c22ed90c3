/* eimlab serve */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#include "lab/cli/commands.h"
#include "lab/cli/settings.h"
#include "lab/input/document.h"
#include "lab/server/devices.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-."

enum {
    DEFAULT_ESIPA_PORT = 8443,
    DEFAULT_API_PORT = 8432,
    MAX_DEVICES = 10000,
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
    /* So that many devices together stay at about 50 polls a second. */
    settings->poll_interval = SECONDS(3 + count / 50);
    if (interval && !clock_parse_duration(interval, &settings->poll_interval, error))
        return error_wrap(error, "--poll-interval");
    return settings->poll_interval >= SECONDS(1) || error_set(error, "--poll-interval must be at least 1s");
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
    if (!cli_lab_settings(arguments, &lab, error))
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
        .verbosity = cli_verbosity(arguments),
        .log = write_log,
    };
    return read_address(arguments, "--listen", "--port", DEFAULT_ESIPA_PORT, &settings->esipa_address,
                        error) &&
           read_address(arguments, "--api-listen", "--api-port", DEFAULT_API_PORT, &settings->api_address,
                        error) &&
           read_public_name(arguments, settings, error) &&
           read_api_hosts(arguments, &settings->api_hosts, error) &&
           read_devices(arguments, settings, error) && check_pairs(settings, error);
}

static void add_ready_line(struct buf *out, const struct server *server)
{
    struct buf ca = {0};
    certs_certificate_put_pem(&ca, server->credentials.ca);
    json_t *line =
        mem_required(json_pack("{s:s, s:s, s:s, s:s}", "esipa", server->esipa_url, "api", server->api_url,
                               "token", server->credentials.token, "ca", buf_text(&ca)));
    document_write(out, line, 0);
    buf_add_u8(out, '\n');
    json_decref(line);
    buf_free(&ca);
}

static void add_shell_word(struct buf *out, const char *word)
{
    const bool plain = !word[strspn(word, NAME_CHARACTERS "/_:")];
    struct buf safe = {0};
    text_escape(&safe, bytes_of_text(word));
    buf_add_text(out, plain ? "" : "'");
    for (size_t i = 0; i < safe.len; i++) {
        buf_add_u8(out, safe.data[i]);
        buf_add_text(out, safe.data[i] == '\'' ? "\\''" : "");
    }
    buf_add_text(out, plain ? "" : "'");
    buf_free(&safe);
}

static void add_option(struct buf *out, const char *name, const char *value)
{
    if (!value)
        return;
    buf_printf(out, " %s ", name);
    add_shell_word(out, value);
}

/* The token is shown only if the user has no other way to learn it. */
static void add_welcome(struct buf *out, const struct server *server)
{
    const struct server_settings *settings = server->settings;
    struct buf state = {0};
    struct buf certs = {0};
    add_option(&state, "--state", settings->state_folder);
    add_option(&certs, "--certs", settings->certs_folder);
    const char *where = buf_text(&state);
    buf_printf(out, "The eIM is running; Ctrl-C stops it.\n  ESipa  %s (cards dial %s)\n  API    %s\n",
               server->esipa_url, server->public_address, server->api_url);
    buf_add_text(out, *where ? "" : "Nothing is stored; --state DIR keeps keys, devices and operations.\n");
    buf_add_text(out, "\nIn another terminal:\n");
    if (!*where) {
        buf_add_text(out, "  export EIMLAB_API=");
        add_shell_word(out, server->api_url);
        buf_printf(out, " EIMLAB_TOKEN=%s\n", settings->token ? "your-token" : server->credentials.token);
    }
    if (settings->device_count)
        buf_printf(out,
                   "  eimlab devices list%s\n"
                   "  eimlab profiles enable %s 8999900000000000022 --wait%s\n",
                   where, server_device_eid(0).text, where);
    else
        buf_printf(out,
                   "  eimlab eim export%s > eim.hex\n"
                   "  eimlab devices add " CERTS_DEFAULT_EID "%s\n"
                   "  eimlab profiles enable " CERTS_DEFAULT_EID " 8999900000000000022%s\n"
                   "  eimlab device --eim %s --eim-config eim.hex --polls 1%s\n",
                   where, where, where, server->esipa_url, buf_text(&certs));
    buf_free(&state);
    buf_free(&certs);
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
    if (!read_settings(arguments, &settings, &error))
        return cli_fail(EXIT_BAD_USAGE, &error);
    prepare_process();
    struct server server;
    enum exit_status status = EXIT_BAD_USAGE;
    if (server_start(&server, &settings, &error)) {
        struct buf text = {0};
        (cli_count(arguments, "--json") ? add_ready_line : add_welcome)(&text, &server);
        cli_print(&text);
        buf_free(&text);
        status = server_run(&server, &error) ? EXIT_HELD : EXIT_FAILED;
    }
    server_free(&server);
    return status == EXIT_HELD ? status : cli_fail(status, &error);
}

static const struct cli_option options[] = {
    {"--port", "N", "for ESipa over HTTPS (default 8443); 0 picks a free one", false},
    {"--api-port", "N", "for the operator API over HTTP (default 8432); 0 picks a free one", false},
    {"--devices", "N", "run and register this many simulated devices (default 0)", false},
    {"--poll-interval", "TIME", "how often they poll (default 3s, and 1s more per 50 devices)", false},
    {"--state", "DIR", "keep keys, token, devices and operations there", false},
    {"--json", NULL, "when ready, print one line of JSON: esipa, api, token, ca", false},
    {"-v", NULL, "log ESipa messages too; -vv also API calls and the simulated devices", true},
    {"-vv", NULL, "the same as -v -v", false},
    {"--listen", "ADDRESS", "the IPv4 or IPv6 address for ESipa (default 127.0.0.1)", false},
    {"--api-listen", "ADDRESS", "the same for the API", false},
    {"--api-host", "NAME", "a host name that the API answers to, besides localhost", true},
    {"--token", "TOKEN", "the API's token (default: $EIMLAB_TOKEN, the stored one, or a new one)", false},
    {"--eim-id", "ID", "the eimId (default " CERTS_EIM_HOST ")", false},
    {"--public-name", "HOST", "the name or address that cards dial (default: that of --listen)", false},
    {"--public-port", "N", "the port that cards dial (default: that of ESipa)", false},
    {"--certs", "DIR", "use the PKI that \"eimlab certs init\" made there, not a random one", false},
    {"--trust", "CERT", "a further CI whose cards are accepted", true},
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
    .summary = "Run the eIM as a server, with its operator API",
    .example = "eimlab serve --state lab --devices 3",
    .options = (const struct cli_option *const[]){options, NULL},
    .run = run,
};

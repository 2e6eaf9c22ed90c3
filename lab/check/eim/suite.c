/* eimlab check eim: its options, and each case's bench. docs/check-eim.md is the manual. */
#include <stdlib.h>
#include <string.h>

#include "lab/check/eim/cases.h"
#include "lab/fault/fault.h"
#include "lab/operator/client.h"

const struct cli_option check_eim_options[] = {
    {"--eim", "URL", "the eIM to check, at https://HOST[:PORT]; a path replaces /gsma/rsp2/asn1", false},
    {"--eim-ca", "CERT", "its TLS certificate, or that of its CA", false},
    {"--eim-config", "FILE", "its EimConfigurationData, for the cases in which a card runs a package", false},
    {"--eim-cert", "CERT", "or the certificate of its signing key", false},
    {"--eim-id", "ID", "its eimId; with --eim-cert the default is the URL's host", false},
    {"--eim-coap-port", "PORT", "where it serves CoAP over DTLS, if it does", false},
    {"--eim-patience", "TIME", "how long it and the adapter are given for each step (default 10s)", false},
    {"--adapter", "ADAPTER",
     "how it is given orders: eimlab, onomondo-eim, openiotrsp, a FILE.json of templates, or a command",
     false},
    {"--api", "URL", "its operator API, for the adapter; alone, it means --adapter eimlab", false},
    {"--token", "TOKEN", "for that API (default: EIMLAB_TOKEN)", false},
    {"--prompt", NULL, "ask on the terminal, in place of an adapter", false},
    {"--smdp-listen", "ADDRESS",
     "IP address and first of three ports for the servers that it calls (default 127.0.0.1, any)", false},
    {"--smdp-host", "HOST", "the name by which it finds those (default localhost)", false},
    {0},
};

/* The target */

static bool choose_adapter(struct eim_target *target, const struct cli_arguments *arguments,
                           struct outside_options *options, struct error *error)
{
    struct adapter *adapter = &target->adapter;
    const char *name = cli_value(arguments, "--adapter");
    *adapter = (struct adapter){
        .patience = target->patience,
        .api = cli_value(arguments, "--api"),
        .token = cli_count(arguments, "--token") ? cli_value(arguments, "--token") : getenv("EIMLAB_TOKEN"),
        .is_person = cli_count(arguments, "--prompt") > 0,
    };
    const bool names_api = adapter->api || cli_count(arguments, "--token");
    if (adapter->is_person) {
        adapter->ask = adapter_ask_person;
        return !(name || names_api) ||
               error_set(error, "--prompt takes the place of --adapter, --api and --token");
    }
    if (!name && !names_api)
        return true;
    name = name ? name : "eimlab";
    if (!adapter_names_templates(name)) {
        adapter->ask = adapter_ask_command;
        adapter->command = name;
        return true;
    }
    if (!adapter->api)
        return error_set(error, "the adapter %s needs --api URL, where its requests go", name);
    if (strcasecmp(name, "eimlab") == 0) {
        options->api_url = adapter->api;
        options->api_token = adapter->token;
    }
    adapter->ask = adapter_ask_http;
    return operator_check_url(adapter->api, error) && adapter_load_templates(adapter, name, error);
}

static bool read_settings(struct eim_target *target, const struct cli_arguments *arguments,
                          struct error *error)
{
    const char *patience = cli_value(arguments, "--eim-patience");
    const char *listen = cli_value(arguments, "--smdp-listen");
    const char *host = cli_value(arguments, "--smdp-host");
    uint64_t coap_port = 0;
    if (patience && !clock_parse_duration(patience, &target->patience, error))
        return error_wrap(error, "--eim-patience");
    if (target->patience <= 0)
        return error_set(error, "--eim-patience must be more than nothing");
    if (listen && !net_address_parse(listen, 0, &target->listen, error))
        return error_wrap(error, "--smdp-listen");
    if (target->listen.port > UINT16_MAX + 1 - RSP_PLACE_COUNT)
        return error_set(error, "--smdp-listen needs two more ports after %u", target->listen.port);
    if (host &&
        (!*host || host[strspn(host, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-")]))
        return error_set(error, "--smdp-host takes a host name or an IPv4 address, without a port");
    target->server_host = host ? host : "localhost";
    const bool ok = cli_number(arguments, "--eim-coap-port", UINT16_MAX, &coap_port, error);
    target->coap_port = (uint16_t)coap_port;
    return ok;
}

static bool open_outside(struct eim_target *target, const struct cli_arguments *arguments,
                         struct error *error)
{
    struct outside_options options = {
        .url = cli_value(arguments, "--eim"),
        .configuration_file = cli_value(arguments, "--eim-config"),
        .signing_file = cli_value(arguments, "--eim-cert"),
        .id = cli_value(arguments, "--eim-id"),
        .anchor_file = cli_value(arguments, "--eim-ca"),
    };
    if (!read_settings(target, arguments, error) || !choose_adapter(target, arguments, &options, error))
        return false;
    target->key_known = options.configuration_file || options.signing_file || options.api_url;
    if (!target->key_known && !options.anchor_file)
        return error_set(error, "--eim needs the eIM's TLS anchor: give --eim-ca, --eim-config or --api");
    /* It only fills the configuration's place: no card is given it. */
    if (!target->key_known)
        options.signing_file = options.anchor_file;
    target->settings.outside = &target->outside;
    return outside_eim_load(&target->outside, &options, error) &&
           (!target->outside.coap ||
            error_set(error, "--eim takes the https:// address; name CoAP with --eim-coap-port"));
}

static bool open_own(struct eim_target *target, const struct cli_arguments *arguments, struct error *error)
{
    for (const struct cli_option *option = check_eim_options; option->name; option++)
        if (cli_count(arguments, option->name))
            return error_set(error, "%s goes with --eim URL", option->name);
    target->adapter.ask = adapter_ask_own;
    target->key_known = true;
    target->server_host = "servers.lab.test";
    return certs_random_install(target->settings.lab.seed, error);
}

static void close_target(void *context)
{
    struct eim_target *target = context;
    document_free(&target->adapter.templates);
    outside_eim_free(&target->outside);
    free(target);
}

static void *open_target(const struct cli_arguments *arguments, const struct lab_settings *lab, bool *outside,
                         bool *guarded, struct error *error)
{
    struct eim_target *target = mem_alloc(1, sizeof(*target));
    *target = (struct eim_target){.settings.lab = *lab, .listen = net_loopback(0), .patience = SECONDS(10)};
    *outside = cli_count(arguments, "--eim") > 0;
    *guarded = false;
    if (*outside ? open_outside(target, arguments, error) : open_own(target, arguments, error))
        return target;
    close_target(target);
    return NULL;
}

/* The bench */

static void find_eim(struct check *check, struct eim_bench *bench)
{
    enum {
        HTTPS_PORT = 443
    };
    const struct outside_eim *outside = bench->target->settings.outside;
    const struct world_site *site = &bench->world.sites[0];
    struct arena *arena = check_arena(check);
    bench->address = outside ? outside->address : http_server_address(site->http_server);
    bench->host = outside ? outside->url_host : site->host;
    bench->path = outside && outside->path ? outside->path : EIM_HTTP_PATH;
    bench->authority = strchr(bench->host, ':') ? arena_printf(arena, "[%s]", bench->host) : bench->host;
    if (outside && bench->address.port != HTTPS_PORT)
        bench->authority = arena_printf(arena, "%s:%u", bench->authority, bench->address.port);
    bench->configuration = check_decode(check, "the eIM's configuration", &sgp32_eim_configuration_data_type,
                                        world_eim_configuration(&bench->world, site, arena, 0, true));
    check_show(check, NULL, BYTES_NONE);
}

static void set_up(void *context, struct check *check, const json_t *faults)
{
    struct eim_target *target = context;
    const struct check_case *test = check_case_of(check);
    struct eim_bench *bench =
        ARENA_VALUE(check_arena(check), struct eim_bench, .check = check, .target = target);
    struct error error;
    world_init(&bench->world, &target->settings);
    check_set_bench(check, bench);
    check_watch(check, &bench->world.trace);
    if (test->needs & NEEDS_ORDERS && !target->adapter.ask)
        check_skip(check, "it needs an order: give --adapter, --api or --prompt");
    if (test->needs & NEEDS_ORDERS && !target->key_known)
        check_skip(check, "its card must know the eIM's signing key: give --eim-config or --eim-cert");
    /* An outside eIM remembers the EIDs of earlier runs. */
    if (!target->settings.outside)
        bench->rng = rng_seeded(target->settings.lab.seed, test->id);
    target->adapter.world = &bench->world;
    if (!world_start(&bench->world, check_json(check, "{'device': {'injection': {}}}"), &error))
        check_abort(check, "%s", error.text);
    find_eim(check, bench);
    rsp_start(check);
    if (test->needs)
        desk_new_device(check, CHIP_TOKEN_AS_CONFIGURED);
    else
        chip_make(check, CHIP_TOKEN_AS_CONFIGURED);
    if (!fault_apply(&(struct fault_targets){.world = &bench->world}, faults, &error))
        check_abort(check, "%s", error.text);
}

static void tear_down(struct check *check)
{
    struct eim_bench *bench = eim_bench_of(check);
    line_close(&bench->line);
    for (size_t i = 0; i < bench->injection_count; i++)
        line_close(&bench->injections[i]);
    coap_line_close(&bench->coap);
    tcp_listener_close(bench->door);
    rsp_stop(&bench->rsp);
    euicc_free(bench->chip.card);
    world_free(&bench->world);
}

const struct check_suite check_eim_suite = {
    .name = "eim",
    .tables = (const struct check_case *const[]){eim_order_cases, eim_package_cases, eim_result_cases,
                                                 eim_download_cases, eim_binding_cases, NULL},
    .options = check_eim_options,
    .open = open_target,
    .set_up = set_up,
    .tear_down = tear_down,
    .close = close_target,
};

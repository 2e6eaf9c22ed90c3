/* eimlab check ipa: its options, and the stand of each case. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lab/check/ipa/stand.h"
#include "lab/cli/output.h"

enum {
    VPCD_PORT = 35963
};

const struct cli_option check_ipa_options[] = {
    {"--ipa", "KIND", "which of the lab's own IPAs: ipad (the default) or ipae", false},
    {"--vpcd", "HOST:PORT", "check an outside IPAd, to which the card is shown in this virtual reader",
     false},
    {"--trigger", "COMMAND", "makes that IPA poll; without one its own polls are awaited", false},
    {"--listen", "ADDRESS", "where the lab's servers listen for it (default 127.0.0.1)", false},
    {"--port", "N", "the first of their four ports (default: free ones)", false},
    {"--ipa-host", "HOST", "what it dials to reach them (default: localhost, or that address)", false},
    {"--ipa-declared", NULL, "its modem would send TERMINAL CAPABILITY, so the lab does", false},
    {"--ipa-patience", "TIME", "the longest wait for its next step (default 10s)", false},
    {"--ipa-quiet", "TIME", "the silence that shows it to have finished (default 1s)", false},
    {"--ipa-rollback-wait", "TIME", "the longest that it may take to roll back (default: the patience)",
     false},
    {"--ipa-switch", "COMMAND", "makes it enable the fallback or emergency profile, as EIMLAB_SWITCH says",
     false},
    {"--ipa-inject", "ADDRESS:PORT", "where it takes the eIM's calls", false},
    {"--ipa-inject-ca", "CERT", "its certificate or CA, if it is the TLS server in those", false},
    {0},
};

/* Options */

static bool read_duration(const struct cli_arguments *arguments, const char *name, millis *duration,
                          struct error *error)
{
    const char *text = cli_value(arguments, name);
    if (text && !clock_parse_duration(text, duration, error))
        return error_wrap(error, "%s", name);
    return (*duration > 0 && *duration <= DAYS(1)) || error_set(error, "%s must be from 1ms to 24h", name);
}

static bool read_waits(struct stand_target *target, const struct cli_arguments *arguments,
                       struct error *error)
{
    target->patience = SECONDS(10);
    target->quiet = SECONDS(1);
    if (!read_duration(arguments, "--ipa-patience", &target->patience, error))
        return false;
    target->rollback_wait = target->patience;
    return read_duration(arguments, "--ipa-quiet", &target->quiet, error) &&
           read_duration(arguments, "--ipa-rollback-wait", &target->rollback_wait, error) &&
           (target->quiet <= target->patience ||
            error_set(error, "--ipa-quiet is longer than --ipa-patience"));
}

static bool read_listener(struct stand_target *target, const struct cli_arguments *arguments,
                          struct error *error)
{
    static const uint8_t everywhere[sizeof(target->listen.ip)];
    const char *listen = cli_value(arguments, "--listen");
    uint64_t port = 0;
    if (listen && !net_address_parse(listen, 0, &target->listen, error))
        return error_wrap(error, "--listen");
    if (target->listen.port)
        return error_set(error, "--listen takes an address alone; give the port with --port");
    if (!cli_number(arguments, "--port", UINT16_MAX + 1 - STAND_SERVER_COUNT, &port, error))
        return false;
    for (size_t i = 0; port && i < STAND_SERVER_COUNT; i++)
        target->ports[i] = (uint16_t)(port + i);
    target->host = cli_value(arguments, "--ipa-host");
    if (!target->host && memcmp(target->listen.ip, everywhere, target->listen.ip_len) == 0)
        return error_set(error, "--listen %s needs --ipa-host, the name or address that the IPA dials",
                         listen);
    if (!target->host)
        target->host = listen ? arena_printf(&target->arena, "%s", net_address_format(&target->listen).text)
                              : "localhost";
    const size_t plain =
        strspn(target->host, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-");
    struct net_address ip;
    return (plain && !target->host[plain]) ||
           (target->host[0] != '[' && net_address_parse(target->host, 0, &ip, NULL) && !ip.port) ||
           error_set(error, "--ipa-host takes a host name or an IP address, not \"%s\"", target->host);
}

static bool read_peers(struct stand_target *target, const struct cli_arguments *arguments,
                       struct error *error)
{
    const char *vpcd = cli_value(arguments, "--vpcd");
    const char *injection = cli_value(arguments, "--ipa-inject");
    const char *anchor = cli_value(arguments, "--ipa-inject-ca");
    if (!net_address_parse(vpcd, VPCD_PORT, &target->vpcd, NULL)) {
        if (!reach_port_of(vpcd) || !strchr(vpcd, ':'))
            return error_set(error, "--vpcd takes HOST:PORT, not \"%s\"", vpcd);
        if (!reach_look_up(reach_host_of(&target->arena, vpcd), reach_port_of(vpcd), &target->vpcd, error))
            return error_wrap(error, "--vpcd");
    }
    if (injection && !net_address_parse(injection, 0, &target->injection, error))
        return error_wrap(error, "--ipa-inject");
    if (injection && !target->injection.port)
        return error_set(error, "--ipa-inject needs a port");
    target->injection_anchor = anchor ? certs_certificate_load(&target->arena, anchor, error) : BYTES_NONE;
    return !anchor || target->injection_anchor.data;
}

static bool write_ca_file(struct stand_target *target, struct error *error)
{
    const char *temporary = getenv("TMPDIR");
    char *folder =
        arena_printf(&target->arena, "%s/eimlab-XXXXXX", temporary && *temporary ? temporary : "/tmp");
    target->folder = mkdtemp(folder);
    if (!target->folder)
        return error_set(error, "cannot make %s: %s", folder, strerror(errno));
    target->ca_file = arena_printf(&target->arena, "%s/ci.pem", folder);
    struct buf pem = {0};
    certs_certificate_put_pem(&pem, certs_pki_certificate(target->keys.pki, CERTS_CI));
    const bool written = file_write(target->ca_file, buf_bytes(&pem), 0644, error);
    buf_free(&pem);
    if (written && !target->trigger)
        cli_diagnose("note", "waiting for the IPA's own polls; the servers' CA is in %s", target->ca_file);
    return written;
}

static bool aim_outside(struct stand_target *target, const struct cli_arguments *arguments,
                        struct error *error)
{
    if (cli_count(arguments, "--ipa"))
        return error_set(error, "--ipa chooses one of the lab's own IPAs, and does not go with --vpcd");
    target->trigger = cli_value(arguments, "--trigger");
    target->switcher = cli_value(arguments, "--ipa-switch");
    target->declares = cli_count(arguments, "--ipa-declared") > 0;
    return read_waits(target, arguments, error) && read_listener(target, arguments, error) &&
           read_peers(target, arguments, error) && write_ca_file(target, error);
}

/* The silence is shorter than its first back-off, and the wait for a rollback longer than its own. */
static bool aim_at_own(struct stand_target *target, const struct cli_arguments *arguments,
                       struct error *error)
{
    const char *kind = cli_value(arguments, "--ipa");
    for (const struct cli_option *option = check_ipa_options; option->name; option++)
        if (strcmp(option->name, "--ipa") != 0 && cli_count(arguments, option->name))
            return error_set(error, "%s is for an outside IPA, and needs --vpcd", option->name);
    if (kind && strcmp(kind, "ipad") != 0 && strcmp(kind, "ipae") != 0)
        return error_set(error, "--ipa takes ipae or ipad, not \"%s\"", kind);
    target->in_card = kind && strcmp(kind, "ipae") == 0;
    target->patience = SECONDS(20);
    target->quiet = SECONDS(15);
    target->rollback_wait = MINUTES(5);
    return true;
}

static void close_target(void *context)
{
    struct stand_target *target = context;
    if (target->folder) {
        (void)unlink(target->ca_file);
        (void)rmdir(target->folder);
    }
    tls_client_free(target->tls);
    lab_keys_free(&target->keys);
    arena_free(&target->arena);
    free(target);
}

static void *open_target(const struct cli_arguments *arguments, const struct lab_settings *lab, bool *outside,
                         bool *guarded, struct error *error)
{
    struct stand_target *target = mem_alloc(1, sizeof(*target));
    *outside = target->outside = cli_count(arguments, "--vpcd") > 0;
    *guarded = false;
    target->listen = net_loopback(0);
    target->start = target->outside || lab->certs_folder ? clock_wall_time() / 1000 * 1000 : LAB_EPOCH;
    if (lab_keys_load(&target->keys, lab, error) &&
        (target->outside ? aim_outside : aim_at_own)(target, arguments, error))
        target->tls = tls_client_new(error);
    if (target->tls)
        return target;
    close_target(target);
    return NULL;
}

/* Cases */

static void set_up(void *context, struct check *check, const json_t *faults)
{
    struct stand_target *target = context;
    struct stand *stand =
        ARENA_VALUE(check_arena(check), struct stand, .check = check, .target = target,
                    .arena = check_arena(check), .faults = json_array_size(faults) ? faults : NULL,
                    .clock.now = target->outside ? clock_wall_time() : target->start);
    stand->trace.clock = &stand->clock;
    /* An IPA that outlives a case never sees an identifier twice. */
    stand->rng = rng_seeded((uint64_t)stand->clock.now, check_case_of(check)->id);
    check_set_bench(check, stand);
    check_watch(check, &stand->trace);
    stand_start_record(stand);
    if (!target->outside)
        certs_random_reseed(target->keys.seed);
    struct error error;
    stand->loop = loop_new(&stand->clock, target->outside ? LOOP_WALL_TIME : LOOP_VIRTUAL_TIME, &error);
    STAND_MUST(check, stand->loop, error);
    tap_attach(stand->loop, &stand->trace);
    tap_tls_client(stand->loop, target->tls);
    stand->network =
        network_new(&(struct network_options){stand->loop, NETWORK_DEFAULT_DNS_TTL, false}, &error);
    STAND_MUST(check, stand->network, error);
    stand_open_servers(stand);
    stand_require(check, check_case_of(check)->needs);
    stand_new_card(check, (struct stand_card){0});
}

static void tear_down(struct check *check)
{
    struct stand *stand = stand_of(check);
    stand_remove_card(stand);
    stand_stop_alerts(stand);
    stand_close_servers(stand);
    network_free(stand->network);
    loop_free(stand->loop);
    for (enum stand_place place = 0; place < STAND_SERVER_COUNT; place++)
        tls_server_free(stand->sites[place].tls);
    clock_free(&stand->clock);
}

const struct check_suite check_ipa_suite = {
    .name = "ipa",
    .tables = (const struct check_case *const[]){ipa_session_cases, ipa_package_cases, ipa_bad_input_cases,
                                                 ipa_data_cases, ipa_download_cases, ipa_report_cases,
                                                 ipa_injection_cases, ipa_transport_cases, NULL},
    .options = check_ipa_options,
    .open = open_target,
    .set_up = set_up,
    .tear_down = tear_down,
    .close = close_target,
};

#include "lab/cli/settings.h"

#include <stdlib.h>
#include <string.h>

#include "lab/cli/output.h"

const struct cli_option cli_lab_options[] = {
    {"--seed", "N", "the same seed gives the same keys, identifiers and events (default 1)", false},
    {"--certs", "DIR", "use the PKI that \"eimlab certs init\" made there, not one from the seed", false},
    {"--trust", "CERT", "a further CI to trust", true},
    {0},
};

bool cli_lab_settings(const struct cli_arguments *arguments, struct lab_settings *settings,
                      struct error *error)
{
    const size_t trust_count = cli_count(arguments, "--trust");
    const char *const *trust_files = cli_values(arguments, "--trust");
    *settings = (struct lab_settings){1, cli_value(arguments, "--certs"), trust_files, trust_count};
    return cli_number(arguments, "--seed", INT64_MAX, &settings->seed, error);
}

const struct cli_option cli_ipa_options[] = {
    {"--ipa", "KIND", "ipae (in the card; the default) or ipad (in the device), unless the description says",
     false},
    {"--strict", NULL, "refuse a peer's deviations from the standard, instead of only reporting them", false},
    {0},
};

const struct cli_option cli_outside_options[] = {
    {"--eim", "URL",
     "the eIM to poll, at https://HOST[:PORT] or coaps://HOST[:PORT]; a path replaces /gsma/rsp2/asn1",
     false},
    {"--eim-config", "FILE", "its EimConfigurationData, as hex, DER or JSON", false},
    {"--eim-cert", "CERT", "or the certificate of its signing key", false},
    {"--eim-id", "ID", "its eimId; with --eim-cert the default is the URL's host", false},
    {"--eim-ca", "CERT", "its TLS certificate or CA, if the configuration has none or it is not --eim-cert",
     false},
    {"--reach", "HOST[:PORT]",
     "an SM-DP+ or SM-DS that the device may call; add =ADDRESS:PORT if it is elsewhere", true},
    {"--api", "URL", "if it is \"eimlab serve\": its operator API, to fetch the configuration and register",
     false},
    {"--token", "TOKEN", "for that API (default: EIMLAB_TOKEN)", false},
    {0},
};

bool cli_world_settings(const struct cli_arguments *arguments, struct world_settings *settings,
                        struct outside_eim *outside, struct error *error)
{
    *settings = (struct world_settings){.ipa = cli_value(arguments, "--ipa"),
                                        .skip_idle_time = cli_count(arguments, "--skip-idle"),
                                        .capture = arguments->capture,
                                        .strict = cli_count(arguments, "--strict")};
    if (settings->ipa && strcmp(settings->ipa, "ipae") != 0 && strcmp(settings->ipa, "ipad") != 0)
        return error_set(error, "--ipa takes ipae or ipad, not \"%s\"", settings->ipa);
    if (!cli_lab_settings(arguments, &settings->lab, error))
        return false;
    const size_t further_count = cli_count(arguments, "--reach");
    const struct outside_options options = {
        .further_servers = cli_values(arguments, "--reach"),
        .further_count = further_count,
        .url = cli_value(arguments, "--eim"),
        .configuration_file = cli_value(arguments, "--eim-config"),
        .signing_file = cli_value(arguments, "--eim-cert"),
        .id = cli_value(arguments, "--eim-id"),
        .anchor_file = cli_value(arguments, "--eim-ca"),
        .api_url = cli_value(arguments, "--api"),
        .api_token =
            cli_count(arguments, "--token") ? cli_value(arguments, "--token") : getenv("EIMLAB_TOKEN"),
    };
    for (const struct cli_option *option = cli_outside_options; !options.url && option->name; option++)
        if (cli_count(arguments, option->name))
            return error_set(error, "%s goes with --eim URL", option->name);
    settings->outside = options.url ? outside : NULL;
    /* TLS secrets that anyone could work out are for the lab's own loopback only. */
    return options.url ? outside_eim_load(outside, &options, error)
                       : certs_random_install(settings->lab.seed, error);
}

bool cli_es9_binding(const struct cli_arguments *arguments, enum es9_binding *binding, struct error *error)
{
    const char *name = cli_value(arguments, "--es9-binding");
    int64_t value = ES9_JSON;
    if (name && !text_value_of(es9_binding_names, name, &value))
        return error_set(error, "--es9-binding takes json or asn1, not \"%s\"", name);
    *binding = (enum es9_binding)value;
    return true;
}

size_t cli_verbosity(const struct cli_arguments *arguments)
{
    return cli_count(arguments, "-v") + 2 * cli_count(arguments, "-vv") + 3 * cli_count(arguments, "-vvv");
}

struct scenario_viewer cli_viewer(size_t detail)
{
    return (struct scenario_viewer){
        .ladder = {.detail = detail < LADDER_APDUS ? (enum ladder_detail)detail : LADDER_APDUS,
                   .colour = cli_colour()},
        .print = cli_print,
    };
}

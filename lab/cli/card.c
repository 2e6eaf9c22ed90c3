/* eimlab card */
#include <string.h>

#include "lab/cli/card_options.h"
#include "lab/cli/card_stdio.h"
#include "lab/cli/commands.h"
#include "lab/cli/fault_option.h"
#include "lab/cli/settings.h"
#include "lab/fault/card_seam.h"
#include "lab/input/validate.h"
#include "lab/reader/vpcd.h"
#include "lab/world/reach.h"

static void report_event(void *context, const struct trace_event *event)
{
    (void)context;
    struct buf text = {0};
    ladder_describe(&text, event);
    cli_diagnose(event->layer == TRACE_FINDING ? "warning" : "card", "%s", buf_text(&text));
    buf_free(&text);
}

/* Of the lab's own eIM; absent on failure. */
static struct bytes lab_eim_configuration(struct arena *arena, const struct lab_keys *keys,
                                          const struct clock *clock, const json_t *association,
                                          struct error *error)
{
    const struct eim_config config = lab_keys_eim_config(keys, clock, NULL);
    struct eim *eim = eim_new(&config, error);
    const struct bytes configuration =
        eim ? eim_configuration_data(eim, arena, validated_integer(association, "counter", 0),
                                     validated_boolean(association, "token", false))
            : BYTES_NONE;
    eim_free(eim);
    return configuration;
}

static void say(const char *text)
{
    cli_diagnose("card", "%s", text);
}

/* `vpcd` is NULL for standard input and output. */
static enum exit_status serve(struct card_link link, struct clock *clock, const struct net_address *vpcd)
{
    if (!vpcd)
        return cli_card_serve_stdio(&link, clock);
    struct error error;
    const struct vpcd_config config = {.address = *vpcd, .card = link, .clock = clock, .say = say};
    return vpcd_serve(&config, &error) ? EXIT_HELD : cli_fail(EXIT_FAILED, &error);
}

static enum exit_status run_card(const struct cli_arguments *arguments, struct lab_keys *keys,
                                 const struct cli_card_setup *setup, const struct net_address *vpcd)
{
    struct clock clock = {.now = clock_wall_time()};
    struct trace trace = {.clock = &clock};
    const uint32_t chatty = cli_count(arguments, "-v") ? TRACE_BIT(TRACE_ES10) | TRACE_BIT(TRACE_STATE) : 0;
    struct trace_reader reader = {.layers = TRACE_BIT(TRACE_FINDING) | chatty, .read = report_event};
    trace_subscribe(&trace, &reader);

    struct error error;
    const struct bytes eim = lab_eim_configuration(arguments->arena, keys, &clock,
                                                   json_object_get(setup->description, "eim"), &error);
    const struct lab_card_factory factory = {keys, &clock, &trace, eim.data ? tls_client_new(&error) : NULL,
                                             setup->store};
    struct lab_card card = {0};
    enum exit_status status = EXIT_BAD_USAGE;
    if (factory.tls && lab_card_make(&card, &factory, setup->description, eim, NULL, &error) &&
        cli_apply_faults(arguments, &(struct fault_targets){.card = &card}, &error)) {
        cli_card_warn_if_restored(arguments, &card);
        status = serve(seam_card_link(&card), &clock, vpcd);
    } else {
        cli_fail(status, &error);
    }
    lab_card_free(&card);
    tls_client_free(factory.tls);
    clock_free(&clock);
    return status;
}

static void apply_flags(const struct cli_arguments *arguments, json_t *description)
{
    if (cli_count(arguments, "--no-eim"))
        document_set(description, "eim", json_false());
    if (cli_count(arguments, "--consumer") && !json_object_get(description, "card"))
        document_set(description, "card", json_object());
    if (cli_count(arguments, "--consumer"))
        document_set(json_object_get(description, "card"), "consumer", json_true());
}

static bool locate(struct arena *arena, const char *text, struct net_address *address, struct error *error)
{
    const char *host = reach_host_of(arena, text);
    const char *last_colon = strrchr(text, ':');
    if (!*host || !last_colon || strchr(last_colon, ']') || !reach_port_of(text))
        return error_set(error, "\"%s\" is not HOST:PORT, such as localhost:35963", text);
    return reach_look_up(host, reach_port_of(text), address, error);
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct lab_settings settings;
    struct lab_keys keys = {0};
    struct cli_card_setup setup = {0};
    struct error error;
    const char *vpcd = cli_value(arguments, "--vpcd");
    struct net_address address;
    const bool ready =
        (cli_count(arguments, "--stdio") + cli_count(arguments, "--vpcd") == 1 ||
         error_set(&error, "say where the card is to be: either --stdio or --vpcd HOST:PORT")) &&
        (!vpcd || locate(arguments->arena, vpcd, &address, &error) || error_wrap(&error, "--vpcd")) &&
        cli_lab_settings(arguments, &settings, &error) && lab_keys_load(&keys, &settings, &error) &&
        cli_card_open(&setup, arguments, &error);
    if (ready)
        apply_flags(arguments, setup.description);
    const enum exit_status status =
        ready ? run_card(arguments, &keys, &setup, vpcd ? &address : NULL) : cli_fail(EXIT_BAD_USAGE, &error);
    cli_card_close(&setup);
    lab_keys_free(&keys);
    return status;
}

static const struct cli_option options[] = {
    {"--stdio", NULL,
     "a hex command per line in, hex data and status word per line out; \"reset\" answers the ATR", false},
    {"--vpcd", "HOST:PORT", "or in vsmartcard's virtual PC/SC reader, usually at localhost:35963", false},
    {"--no-eim", NULL, "associate no eIM yet, so that AddInitialEim is open", false},
    {"--consumer", NULL, "an SGP.22 card, with ES10c and no eIM", false},
    {"-v", NULL, "say on standard error what the card does, and why it refuses", false},
    {0},
};

const struct cli_command cli_card = {
    .name = "card",
    .operands = "",
    .summary = "Run one card alone, speaking T=0",
    .example = "printf 'reset\\n00A4000C022FE2\\n00B000000A\\n' | eimlab card --stdio",
    .options = (const struct cli_option *const[]){options, cli_card_options, cli_fault_options,
                                                  cli_lab_options, NULL},
    .run = run,
};

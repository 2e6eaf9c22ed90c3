/* eimlab device */
#include <string.h>

#include "lab/cli/capture_option.h"
#include "lab/cli/card_options.h"
#include "lab/cli/commands.h"
#include "lab/cli/device_reader.h"
#include "lab/cli/fault_option.h"
#include "lab/cli/settings.h"
#include "lab/input/validate.h"

/* Quicker than a real device, since somebody is watching. */
#define DEFAULT_FIRST_POLL "3s"
#define DEFAULT_POLL_INTERVAL "10s"

enum {
    HTTP_CONFLICT = 409
};

struct session {
    struct world world;
    struct device device;
    struct cli_reader physical;
    struct ladder ladder;
    bool has_heading;
    struct trace_reader reader;
    uint64_t polls_wanted; /* 0 for no end */
    uint64_t polls;
    bool last_poll_failed;
};

/* A poll that ends in a profile switch goes on after the restart, so the two count as one. */
static void count_polls(struct session *session, const struct trace_event *event)
{
    const bool failed = strcmp(event->name, "poll-failed") == 0;
    if (event->layer != TRACE_STATE || (!failed && strcmp(event->name, "poll-finished") != 0))
        return;
    session->last_poll_failed = failed;
    const struct euicc *card = session->device.card.euicc;
    if (!failed && (card ? euicc_status(card).change_pending : !!strstr(event->text, "follows the restart")))
        return;
    if (++session->polls == session->polls_wanted)
        loop_stop(session->world.loop);
}

static void read_event(void *context, const struct trace_event *event)
{
    struct session *session = context;
    count_polls(session, event);
    if (!ladder_shows(session->ladder.detail, event))
        return;
    struct buf text = {0};
    if (!session->has_heading)
        ladder_add_heading(&text, &session->ladder);
    session->has_heading = true;
    ladder_add_event(&text, &session->ladder, event);
    cli_print_progress(&text);
    buf_free(&text);
}

static bool describe_es9(const struct cli_arguments *arguments, json_t *description, struct error *error)
{
    enum es9_binding binding = ES9_JSON;
    if (!cli_count(arguments, "--es9-binding"))
        return true;
    if (!cli_es9_binding(arguments, &binding, error))
        return false;
    if (!json_object_get(description, "download"))
        document_set(description, "download", json_object());
    document_set(json_object_get(description, "download"), "es9Binding",
                 json_string(text_name_of(es9_binding_names, binding)));
    return true;
}

static bool describe_injection(const struct cli_arguments *arguments, json_t *description,
                               struct error *error)
{
    const char *at = cli_value(arguments, "--inject");
    const char *server = cli_value(arguments, "--inject-tls-server");
    struct net_address address;
    int64_t role = 0;
    if (at && !json_object_get(description, "injection"))
        document_set(description, "injection", json_object());
    json_t *injection = json_object_get(description, "injection");
    if (injection && cli_count(arguments, "--reader"))
        return error_set(error, "--inject does not go with --reader");
    if (at && strcmp(at, "0") == 0)
        at = "127.0.0.1";
    else if (at && !at[strspn(at, "0123456789")])
        at = arena_printf(arguments->arena, "127.0.0.1:%s", at);
    if (at && !net_address_parse(at, 0, &address, error))
        return error_wrap(error, "--inject");
    if (server && (!injection || !text_value_of(eim_tls_server_names, server, &role)))
        return error_set(error, "--inject-tls-server takes eim or ipa, and goes with --inject");
    if (at)
        document_set(injection, "listen", json_string(at));
    if (server)
        document_set(injection, "tlsServer", json_string(server));
    return true;
}

static bool describe(const struct cli_arguments *arguments, const struct world_settings *settings,
                     json_t *description, struct error *error)
{
    const char *interval = cli_value(arguments, "--poll-interval");
    millis duration = 0;
    if (interval && !clock_parse_duration(interval, &duration, error))
        return error_wrap(error, "--poll-interval");
    if (interval && duration < SECONDS(1))
        return error_set(error, "--poll-interval must be at least 1s");
    if (interval || !json_object_get(description, "pollInterval"))
        document_set(description, "pollInterval", json_string(interval ? interval : DEFAULT_POLL_INTERVAL));
    if (!json_object_get(description, "firstPoll"))
        document_set(description, "firstPoll", json_string(DEFAULT_FIRST_POLL));
    if (settings->ipa && !json_object_get(description, "ipa"))
        document_set(description, "ipa", json_string(settings->ipa));
    /* A stored card goes on counting by itself. */
    if (cli_count(arguments, "--state") && !json_object_get(description, "seqNumber"))
        document_set(description, "seqNumber", json_integer(0));
    outside_eim_describe(settings->outside, description, false);
    if (!describe_injection(arguments, description, error))
        return false;
    return describe_es9(arguments, description, error);
}

/* A device that is registered already may now listen elsewhere. */
static bool update_injection(struct operator_client *api, const json_t *identity, struct error *error)
{
    struct arena arena = {0};
    struct operator_reply reply = {0};
    const struct operator_request request = {
        .method = "PUT",
        .path = arena_printf(&arena, "/api/v1/devices/%s/injection", document_string(identity, "eid")),
        .json = json_object_get(identity, "injection")};
    const bool ok = !request.json || operator_call(api, &request, &reply, error);
    json_decref(reply.json);
    arena_free(&arena);
    return ok;
}

/* Prints what the eIM's operator needs, and passes it on if there is an API. */
static bool introduce(const struct session *session, struct operator_client *api, struct error *error)
{
    json_t *identity = session->physical.card ? json_incref(session->physical.identity)
                                              : lab_registration_json(&session->device.card.registration);
    if (!identity)
        return true;
    struct buf line = {0};
    document_write(&line, identity, 0);
    buf_add_u8(&line, '\n');
    cli_print(&line);
    buf_free(&line);
    struct operator_reply reply = {0};
    const struct operator_request request = {.method = "POST", .path = "/api/v1/devices", .json = identity};
    const bool ok = !api || operator_call(api, &request, &reply, error) ||
                    (reply.status == HTTP_CONFLICT && update_injection(api, identity, error));
    json_decref(reply.json);
    json_decref(identity);
    return ok || error_wrap(error, "registering the device");
}

static enum exit_status operate(struct session *session, millis duration)
{
    struct error error;
    if (!loop_catch_signals(session->world.loop, &error))
        return cli_fail(EXIT_FAILED, &error);
    device_power_on(&session->device);
    if (!world_run(&session->world, duration, &error))
        return cli_fail(EXIT_FAILED, &error);
    if (session->physical.lost)
        return cli_fail(EXIT_FAILED, &session->physical.reason);
    /* The polls of a physical card's own IPAe cannot be seen. */
    if (!session->device.card.ipa)
        return EXIT_HELD;
    const bool had_an_end = session->polls_wanted || duration != CLOCK_NEVER;
    if (!had_an_end || (session->polls && !session->last_poll_failed))
        return EXIT_HELD;
    cli_diagnose("error", "%s", session->polls ? "the last poll failed" : "no poll was completed");
    return EXIT_FAILED;
}

static enum exit_status run_device(const struct cli_arguments *arguments,
                                   const struct world_settings *settings, const struct cli_card_setup *setup)
{
    struct session *session = ARENA_NEW(arguments->arena, struct session);
    struct error error;
    const char *lifetime = cli_value(arguments, "--for");
    millis duration = CLOCK_NEVER;
    if (!cli_number(arguments, "--polls", UINT64_MAX, &session->polls_wanted, &error) ||
        (lifetime && !clock_parse_duration(lifetime, &duration, &error)))
        return cli_fail(EXIT_BAD_USAGE, &error);

    world_init(&session->world, settings);
    session->ladder = (struct ladder){.detail = cli_viewer(cli_verbosity(arguments)).ladder.detail,
                                      .start = session->world.start};
    session->reader = (struct trace_reader){
        .layers = ladder_layers(session->ladder.detail), .read = read_event, .context = session};
    trace_subscribe(&session->world.trace, &session->reader);
    capture_begin(arguments->capture, &session->world.trace, arguments->arena, NULL);
    bool ready = world_start(&session->world, NULL, &error);
    struct device_factory factory = world_device_factory(&session->world);
    factory.cards.store = setup->store;
    const bool physical = cli_count(arguments, "--reader");
    if (ready && physical)
        ready = cli_reader_open(&session->physical, arguments, &session->world, setup->description,
                                &session->device, &error);
    else if (ready)
        ready = device_make(&session->device, &factory, setup->description, settings->outside->configuration,
                            &error);
    if (ready && !physical)
        cli_card_warn_if_restored(arguments, &session->device.card);
    enum exit_status status = EXIT_HELD;
    const struct fault_targets targets = {.world = &session->world, .device = &session->device};
    if (ready && !cli_apply_faults(arguments, &targets, &error))
        status = cli_fail(EXIT_BAD_USAGE, &error);
    else if (!ready || !introduce(session, settings->outside->api, &error))
        status = cli_fail(ready || session->physical.card ? EXIT_FAILED : EXIT_BAD_USAGE, &error);
    else if (!cli_count(arguments, "--identity"))
        status = operate(session, duration);
    if (ready)
        (void)fault_clear(&targets, NULL, NULL);
    session->world.trace = (struct trace){0};
    device_free(&session->device);
    cli_reader_close(&session->physical);
    world_free(&session->world);
    return status;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct world_settings settings;
    struct outside_eim outside = {0};
    struct cli_card_setup setup = {0};
    struct error error;
    const bool physical = cli_count(arguments, "--reader");
    const bool ready =
        (cli_count(arguments, "--eim") || error_set(&error, "say which eIM to poll: --eim URL")) &&
        cli_reader_check_options(arguments, &error) &&
        (physical ? cli_reader_settings : cli_world_settings)(arguments, &settings, &outside, &error) &&
        cli_card_open(&setup, arguments, &error) &&
        (!physical || cli_reader_check(arguments, setup.description, &error)) &&
        describe(arguments, &settings, setup.description, &error);
    const enum exit_status status =
        ready ? run_device(arguments, &settings, &setup) : cli_fail(EXIT_BAD_USAGE, &error);
    cli_card_close(&setup);
    outside_eim_free(&outside);
    return status;
}

static const struct cli_option options[] = {
    {"--identity", NULL, "only print the EID and certificates to register at the eIM", false},
    {"--poll-interval", "TIME", "between polls (default " DEFAULT_POLL_INTERVAL ")", false},
    {"--es9-binding", "NAME", "json (the default) or asn1, for its own calls to an SM-DP+ or SM-DS", false},
    {"--inject", "[ADDRESS:]PORT", "take the eIM's calls there (default address 127.0.0.1; port 0 picks one)",
     false},
    {"--inject-tls-server", "WHO", "eim (the default) or ipa, to which the eIM shows a client certificate",
     false},
    {"--polls", "N", "stop after N polls; exit 1 if the last failed (default: run until Ctrl-C)", false},
    {"--for", "TIME", "stop after that long, likewise", false},
    {"-v", NULL, "add the decoded fields, and HTTP, to the ladder on standard error", true},
    {"-vv", NULL, "add every toolkit command, packet and APDU too", false},
    {0},
};

const struct cli_command cli_device = {
    .name = "device",
    .operands = "",
    .summary = "Attach one device, with a simulated or a physical card, to any eIM",
    .example = "eimlab device --eim https://127.0.0.1:8443 --eim-config eim.hex --state card",
    .options = (const struct cli_option *const[]){cli_outside_options, options, cli_ipa_options,
                                                  cli_reader_options, cli_card_options, cli_fault_options,
                                                  cli_capture_options, cli_lab_options, NULL},
    .run = run,
};

/* eimlab demo */
#include "lab/cli/capture_option.h"
#include "lab/cli/commands.h"
#include "lab/cli/settings.h"
#include "lab/embedded.h"

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct scenario_viewer viewer = cli_viewer(cli_verbosity(arguments));
    struct document story = {0};
    struct world_settings settings;
    struct outcome outcome;
    struct error error;
    const bool ran = cli_world_settings(arguments, &settings, NULL, &error) &&
                     document_parse(&story, "the demo", embedded_demo, &error) &&
                     scenario_check(&story, &settings, &error) &&
                     scenario_run(&story, &settings, &viewer, &outcome, &error);
    document_free(&story);
    if (!ran)
        return cli_fail(EXIT_BAD_USAGE, &error);

    struct buf text = {0};
    buf_add_u8(&text, '\n');
    report_add_outcome(&text, &outcome, viewer.ladder.colour);
    if (viewer.ladder.detail == LADDER_STORY)
        buf_add_text(
            &text,
            "Add -v for the decoded fields, -vv for the APDUs. \"eimlab run\" plays your own scenarios.\n");
    cli_print(&text);
    buf_free(&text);
    const enum exit_status status = outcome.failure ? EXIT_FAILED : EXIT_HELD;
    outcome_free(&outcome);
    return status;
}

static const struct cli_option options[] = {
    {"-v", NULL, "add the decoded fields, and HTTP", true},
    {"-vv", NULL, "add every toolkit command, packet and APDU too", false},
    {0},
};

const struct cli_command cli_demo = {
    .name = "demo",
    .operands = "",
    .summary = "Play a profile download and switch, and print it as a message ladder",
    .example = "eimlab demo -v",
    .options = (const struct cli_option *const[]){options, cli_capture_options, cli_ipa_options,
                                                  cli_lab_options, NULL},
    .run = run,
};

/* eimlab profile */
#include "lab/cli/commands.h"
#include "lab/cli/profile_show.h"
#include "lab/input/package.h"
#include "lab/world/personalise.h"

static bool read_package(const char *path, struct buf *package, struct error *error)
{
    json_t *description = package_read_profile(path, error);
    const bool ok = description && (personalise_package(description, package, error) ||
                                    error_wrap(error, "%s", file_label(path)));
    json_decref(description);
    return ok;
}

static enum exit_status show(const struct cli_arguments *arguments, struct bytes package, size_t memory)
{
    const struct profile_view view = {.package = package,
                                      .report = euicc_examine_package(arguments->arena, package, memory),
                                      .secrets = cli_count(arguments, "--secrets"),
                                      .content = cli_count(arguments, "--content")};
    json_t *json = profile_json(arguments->arena, &view);
    struct buf text = {0};
    if (cli_count(arguments, "--json")) {
        cli_print_json(json);
    } else {
        profile_text(&text, json);
        cli_print(&text);
    }
    buf_free(&text);
    json_decref(json);
    return view.report.status == SAIP_STATUS_OK ? EXIT_HELD : EXIT_FAILED;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    const char *target = cli_value(arguments, "--write");
    struct buf package = {0};
    struct error error;
    uint64_t memory = EUICC_MEMORY;
    /* A package holds keys, so only its owner may read it. */
    const bool ok = cli_number(arguments, "--memory", EUICC_MOST_MEMORY, &memory, &error) &&
                    read_package(cli_value(arguments, NULL), &package, &error) &&
                    (!target || file_write(target, buf_bytes(&package), 0600, &error));
    const enum exit_status status =
        ok ? show(arguments, buf_bytes(&package), (size_t)memory) : cli_fail(EXIT_BAD_USAGE, &error);
    buf_free(&package);
    return status;
}

static const struct cli_option options[] = {
    {"--json", NULL, "print it as JSON", false},
    {"--secrets", NULL, "show the values of PINs and keys", false},
    {"--content", NULL, "show what the files hold", false},
    {"--memory", "BYTES", "the card's free memory (default 4194304)", false},
    {"--write", "FILE", "also write the package there, in DER", false},
    {0},
};

const struct cli_command cli_profile = {
    .name = "profile",
    .operands = "FILE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Show what a profile package or description holds, and whether it installs",
    .example = "echo '{\"iccid\": \"8999900000000000014\"}' | eimlab profile - --write profile.der",
    .options = (const struct cli_option *const[]){options, NULL},
    .run = run,
};

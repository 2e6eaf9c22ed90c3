#include "lab/cli/settings.h"

#include "lab/cli/output.h"

const struct cli_option cli_lab_options[] = {
    {"--seed", "N", "the same seed gives the same keys, identifiers and events (default 1)", false},
    {"--certs", "DIR", "use the PKI that \"eimlab certs init\" made there, not one from the seed", false},
    {"--trust", "CERT", "a further CI for the eIM to trust", true},
    {0},
};

bool cli_lab_settings(const struct cli_arguments *arguments, struct lab_settings *settings,
                      struct error *error)
{
    const size_t trust_count = cli_count(arguments, "--trust");
    const char **trust_files = ARENA_ARRAY(arguments->arena, const char *, trust_count);
    for (size_t i = 0; i < trust_count; i++)
        trust_files[i] = cli_value_at(arguments, "--trust", i);
    *settings = (struct lab_settings){1, cli_value(arguments, "--certs"), trust_files, trust_count};
    return cli_number(arguments, "--seed", INT64_MAX, &settings->seed, error);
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

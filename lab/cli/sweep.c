/* eimlab sweep */
#include "lab/sweep/sweep.h"

#include <unistd.h>

#include "lab/cli/commands.h"
#include "lab/cli/html_option.h"
#include "lab/cli/settings.h"

enum {
    MOST_JOBS = 256,
    MOST_RANDOM = 1000000,
    DEFAULT_STOP_AFTER = 20,
    PROGRESS_LINES = 10, /* of one sweep, where they cannot replace each other */
};

static void show_progress(const char *name, size_t done, size_t planned, size_t violations)
{
    const bool terminal = isatty(STDERR_FILENO);
    if (!terminal && done * PROGRESS_LINES / planned == (done - 1) * PROGRESS_LINES / planned)
        return;
    struct buf text = {0};
    text_escape(&text, bytes_of_text(name));
    buf_printf(&text, ": %zu of %zu runs, %zu violation%s%s", done, planned, violations,
               violations == 1 ? "" : "s", terminal ? "\033[K\r" : "\n");
    cli_print_progress(&text);
    buf_free(&text);
}

/* A bit for each that is named; all if none is. */
static bool read_set(const struct cli_arguments *arguments, const char *option, const struct text_name *names,
                     uint32_t *set, struct error *error)
{
    *set = cli_count(arguments, option) ? 0 : UINT32_MAX;
    for (size_t i = 0; i < cli_count(arguments, option); i++) {
        const char *name = cli_value_at(arguments, option, i);
        int64_t value = 0;
        if (text_value_of(names, name, &value)) {
            *set |= 1U << value;
            continue;
        }
        const char *known = names->name;
        for (const struct text_name *other = names + 1; other->name; other++)
            known =
                arena_printf(arguments->arena, "%s%s%s", known, other[1].name ? ", " : " or ", other->name);
        return error_set(error, "%s takes %s, not \"%s\"", option, known, name);
    }
    return true;
}

/* Leaves `text` alone if the option was not given. */
static bool read_duration(const struct cli_arguments *arguments, const char *option, const char **text,
                          struct error *error)
{
    millis duration = 0;
    if (!cli_count(arguments, option))
        return true;
    *text = cli_value(arguments, option);
    return clock_parse_duration(*text, &duration, error) || error_wrap(error, "%s", option);
}

static bool read_count(const struct cli_arguments *arguments, const char *option, uint64_t most,
                       uint64_t *count, struct error *error)
{
    return cli_number(arguments, option, most, count, error) &&
           (*count > 0 || error_set(error, "%s takes a number from 1", option));
}

static bool read_options(const struct cli_arguments *arguments, struct sweep_options *options,
                         struct error *error)
{
    const long cores = sysconf(_SC_NPROCESSORS_ONLN);
    uint64_t jobs = cores < 1 ? 1 : (uint64_t)(cores < MOST_JOBS ? cores : MOST_JOBS);
    uint64_t stop_after = DEFAULT_STOP_AFTER;
    const bool ok = read_set(arguments, "--kind", interruption_kind_names, &options->kinds, error) &&
                    read_set(arguments, "--point", interruption_point_names, &options->points, error) &&
                    cli_number(arguments, "--every", UINT32_MAX, &options->every, error) &&
                    cli_number(arguments, "--random", MOST_RANDOM, &options->random, error) &&
                    read_duration(arguments, "--outage", &options->outage, error) &&
                    read_duration(arguments, "--settle", &options->settle, error) &&
                    read_count(arguments, "--jobs", MOST_JOBS, &jobs, error) &&
                    read_count(arguments, "--stop-after", UINT32_MAX, &stop_after, error);
    options->jobs = (size_t)jobs;
    options->stop_after = (size_t)stop_after;
    if (cli_count(arguments, "--save"))
        options->folder = cli_value(arguments, "--save");
    return ok;
}

static bool write_html(const struct cli_arguments *arguments, const struct document *scenarios,
                       const struct sweep_options *options, const json_t *reports)
{
    struct html_report *html = cli_html_open(arguments);
    for (size_t i = 0; html && i < json_array_size(reports); i++)
        sweep_report_add_html(html, &scenarios[i], options, json_array_get(reports, i));
    return cli_html_close(arguments, html, true);
}

static enum exit_status sweep_all(const struct cli_arguments *arguments, const struct document *scenarios,
                                  const struct sweep_options *options)
{
    json_t *reports = mem_required(json_array());
    struct buf text = {0};
    struct error error;
    enum exit_status status = EXIT_HELD;
    for (size_t i = 0; i < cli_count(arguments, NULL) && status != EXIT_BAD_USAGE; i++) {
        const bool made = sweep_run(&scenarios[i], options, reports, &error);
        const json_t *report = json_array_get(reports, i);
        buf_add_text(&text, isatty(STDERR_FILENO) ? "\033[K" : "");
        cli_print_progress(&text);
        if (!cli_report_takes_output(arguments) && (made || !sweep_is_clean(report)))
            sweep_report_add_text(&text, report, cli_colour());
        cli_print(&text);
        if (!made)
            status = cli_fail(EXIT_BAD_USAGE, &error);
        else if (!sweep_is_clean(report))
            status = EXIT_FAILED;
    }
    if (status != EXIT_BAD_USAGE) {
        sweep_report_add_junit(&text, reports);
        bool written = cli_write_report(arguments, "--junit", &text);
        written = write_html(arguments, scenarios, options, reports) && written;
        sweep_report_add_json(&text, reports);
        status = cli_write_report(arguments, "--json", &text) && written ? status : EXIT_BAD_USAGE;
    }
    buf_free(&text);
    json_decref(reports);
    return status;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct world_settings settings;
    struct sweep_options options = {.settings = &settings,
                                    .every = 1,
                                    .settle = "26h",
                                    .folder = "violations",
                                    .progress = show_progress};
    struct error error;
    if (!cli_world_settings(arguments, &settings, NULL, &error) || !read_options(arguments, &options, &error))
        return cli_fail(EXIT_BAD_USAGE, &error);
    const size_t count = cli_count(arguments, NULL);
    struct document *scenarios = ARENA_ARRAY(arguments->arena, struct document, count);
    enum exit_status status = EXIT_HELD;
    for (size_t i = 0; i < count; i++)
        if (!document_load(&scenarios[i], cli_value_at(arguments, NULL, i), &error) ||
            !scenario_check(&scenarios[i], &settings, &error) ||
            !scenario_can_start(&scenarios[i], &settings, &error))
            status = cli_fail(EXIT_BAD_USAGE, &error);
    if (status == EXIT_HELD)
        status = sweep_all(arguments, scenarios, &options);
    for (size_t i = 0; i < count; i++)
        document_free(&scenarios[i]);
    return status;
}

static const struct cli_option options[] = {
    {"--kind", "KIND", "only power-cut, bearer-loss or eim-restart", true},
    {"--point", "POINT", "only at each apdu, es10, exchange or packet", true},
    {"--every", "K", "take every Kth point (default 1); 0 takes none, for --random alone", false},
    {"--random", "N", "also N runs with two to four interruptions each, drawn from the seed", false},
    {"--outage", "DURATION", "how long power or bearer stay away (default 5s; with --random, 1s to 20m)",
     false},
    {"--settle", "DURATION", "how long the parties have to recover (default 26h)", false},
    {"--jobs", "N", "runs at a time (default: one for each processor)", false},
    {"--stop-after", "N", "end a sweep at so many violations (default 20)", false},
    {"--save", "DIR", "where the scenarios that repeat violations go (default: violations)", false},
    {"--junit", "FILE", "write a JUnit XML report; - for standard output", false},
    {"--json", "FILE", "write a JSON report; - for standard output", false},
    {"--html", "FILE", "write a report with diagrams, as one HTML file; - for standard output", false},
    {0},
};

const struct cli_command cli_sweep = {
    .name = "sweep",
    .operands = "SCENARIO...",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .summary = "Run a scenario again with an interruption at each point",
    .example = "eimlab sweep scenarios/sweep/switch.json --every 5 --random 20",
    .options = (const struct cli_option *const[]){options, cli_ipa_options, cli_lab_options, NULL},
    .run = run,
};

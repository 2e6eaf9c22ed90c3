/* eimlab run */
#include <errno.h>
#include <fts.h>
#include <stdlib.h>
#include <string.h>

#include "lab/cli/capture_option.h"
#include "lab/cli/commands.h"
#include "lab/cli/html_option.h"
#include "lab/cli/settings.h"
#include "lab/scenario/matrix.h"

struct entry {
    struct document scenario;
    const char *variant; /* NULL without --matrix */
    bool first;          /* of its file */
};

struct suite {
    const struct cli_arguments *arguments;
    const struct world_settings *settings;
    struct entry *entries;
    size_t count;
    size_t unreadable;
};

static void add_run(struct suite *suite, struct entry entry)
{
    suite->entries = mem_resize(suite->entries, suite->count + 1, sizeof(entry));
    suite->entries[suite->count++] = entry;
}

static void add_variants(struct suite *suite, const struct document *scenario)
{
    const size_t before = suite->count;
    struct buf label = {0};
    for (size_t i = 0; i < matrix_size(); i++) {
        struct document variant;
        buf_clear(&label);
        if (matrix_variant(scenario, i, &variant, &label))
            add_run(suite, (struct entry){variant, arena_text(suite->arguments->arena, buf_bytes(&label)),
                                          suite->count == before});
    }
    buf_free(&label);
}

/* A file that cannot be used is reported and counted, so that one run shows every mistake. */
static void add_file(struct suite *suite, const char *path)
{
    struct document scenario = {0};
    struct error error;
    if (!document_load(&scenario, path, &error) || !scenario_check(&scenario, suite->settings, &error)) {
        cli_diagnose("error", "%s", error.text);
        suite->unreadable++;
    } else if (cli_count(suite->arguments, "--matrix")) {
        add_variants(suite, &scenario);
    } else {
        add_run(suite, (struct entry){.scenario = scenario});
        return;
    }
    document_free(&scenario);
}

static int by_name(const FTSENT **a, const FTSENT **b)
{
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

static void add_entry(struct suite *suite, FTS *tree, FTSENT *entry)
{
    const char *extension = strrchr(entry->fts_name, '.');
    if (entry->fts_level > 0 && entry->fts_name[0] == '.') {
        (void)fts_set(tree, entry, FTS_SKIP);
    } else if (entry->fts_info == FTS_DNR || entry->fts_info == FTS_ERR) {
        cli_diagnose("error", "%s: %s", entry->fts_path, strerror(entry->fts_errno));
        suite->unreadable++;
    } else if (entry->fts_info != FTS_D && entry->fts_info != FTS_DP && entry->fts_info != FTS_DC &&
               (entry->fts_level == 0 || (extension && strcasecmp(extension, ".json") == 0))) {
        add_file(suite, entry->fts_path);
    }
}

/* A file, or every .json file in a folder and below it, by name. */
static void add_path(struct suite *suite, const char *path)
{
    const size_t before = suite->count + suite->unreadable;
    FTS *tree = fts_open((char *const[]){(char *)path, NULL}, FTS_LOGICAL | FTS_NOCHDIR, by_name);
    const char *cause = tree ? "no .json file in this folder" : strerror(errno);
    for (FTSENT *entry = tree ? fts_read(tree) : NULL; entry; entry = fts_read(tree))
        add_entry(suite, tree, entry);
    if (tree)
        (void)fts_close(tree);
    if (suite->count + suite->unreadable == before) {
        cli_diagnose("error", "%s: %s", path, cause);
        suite->unreadable++;
    }
}

static bool write_reports(const struct cli_arguments *arguments, const struct outcome *outcomes, size_t count)
{
    struct buf text = {0};
    report_add_junit(&text, outcomes, count);
    bool written = cli_write_report(arguments, "--junit", &text);
    report_add_json(&text, outcomes, count);
    written = cli_write_report(arguments, "--json", &text) && written;
    buf_free(&text);
    return written;
}

static enum exit_status play(const struct cli_arguments *arguments, const struct suite *suite,
                             const struct world_settings *settings, struct outcome *outcomes)
{
    const bool quiet = cli_report_takes_output(arguments);
    const size_t verbosity = quiet ? 0 : cli_verbosity(arguments);
    struct scenario_viewer viewer = cli_viewer(verbosity ? verbosity - 1 : 0);
    struct html_report *html = cli_html_open(arguments);
    viewer.print = verbosity ? viewer.print : NULL;
    viewer.recording = html ? &html->recording : NULL;
    struct buf text = {0};
    struct error error;
    size_t done = 0;
    for (; done < suite->count; done++) {
        const struct entry *entry = &suite->entries[done];
        if (!scenario_run(&entry->scenario, settings, &viewer, &outcomes[done], &error))
            break;
        outcomes[done].variant = entry->variant;
        if (html)
            html_report_add(html, html_case_of_outcome(&outcomes[done]));
        if (!quiet && entry->variant)
            report_add_row(&text, &outcomes[done], entry->first, cli_colour());
        else if (!quiet)
            report_add_outcome(&text, &outcomes[done], cli_colour());
        cli_print(&text);
    }
    const size_t failed = report_count_failures(outcomes, done);
    if (done == suite->count && !quiet)
        buf_printf(&text, "\n%zu passed, %zu failed\n", done - failed, failed);
    cli_print(&text);
    buf_free(&text);
    const bool html_written = cli_html_close(arguments, html, done == suite->count);
    if (done < suite->count)
        return cli_fail(EXIT_BAD_USAGE, &error);
    if (!write_reports(arguments, outcomes, done) || !html_written)
        return EXIT_BAD_USAGE;
    return failed ? EXIT_FAILED : EXIT_HELD;
}

static enum exit_status run_all(const struct cli_arguments *arguments, const struct world_settings *settings)
{
    struct suite suite = {.arguments = arguments, .settings = settings};
    struct error error;
    for (size_t i = 0; i < cli_count(arguments, NULL); i++)
        add_path(&suite, cli_value_at(arguments, NULL, i));
    for (size_t i = 0; i < suite.count && !suite.unreadable; i++) {
        if (!scenario_can_start(&suite.entries[i].scenario, settings, &error)) {
            cli_diagnose("error", "%s", error.text);
            suite.unreadable++;
        }
    }
    struct outcome *outcomes = ARENA_ARRAY(arguments->arena, struct outcome, suite.count);
    const enum exit_status status =
        suite.unreadable ? EXIT_BAD_USAGE : play(arguments, &suite, settings, outcomes);
    for (size_t i = 0; i < suite.count; i++) {
        document_free(&suite.entries[i].scenario);
        outcome_free(&outcomes[i]);
    }
    free(suite.entries);
    return status;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct world_settings settings;
    struct outside_eim outside = {0};
    struct error error;
    if (cli_count(arguments, "--matrix") && cli_count(arguments, "--ipa")) {
        cli_diagnose("error", "--matrix runs both IPAs, so it does not go with --ipa");
        return EXIT_BAD_USAGE;
    }
    const enum exit_status status = cli_world_settings(arguments, &settings, &outside, &error)
                                        ? run_all(arguments, &settings)
                                        : cli_fail(EXIT_BAD_USAGE, &error);
    outside_eim_free(&outside);
    return status;
}

static const struct cli_option options[] = {
    {"--junit", "FILE", "write a JUnit XML report; - for standard output", false},
    {"--json", "FILE", "write a JSON report; - for standard output", false},
    {"--html", "FILE", "write a report with diagrams, as one HTML file; - for standard output", false},
    {"--matrix", NULL, "run each under every IPA, transport, binding and curve, and show what each costs",
     false},
    {"--skip-idle", NULL, "with --eim, jump over idle time instead of waiting it out", false},
    {"-v", NULL, "print each scenario's message ladder", true},
    {"-vv", NULL, "add the decoded fields, and HTTP", false},
    {"-vvv", NULL, "add every toolkit command, packet and APDU too", false},
    {0},
};

const struct cli_command cli_run = {
    .name = "run",
    .operands = "PATH...",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .summary = "Run scenario files, or all those in a folder",
    .example = "eimlab run scenarios --junit report.xml",
    .options = (const struct cli_option *const[]){options, cli_capture_options, cli_ipa_options,
                                                  cli_lab_options, cli_outside_options, NULL},
    .run = run,
};

/* eimlab check */
#include <string.h>

#include "lab/check/selection.h"
#include "lab/check/self_test.h"
#include "lab/cli/capture_option.h"
#include "lab/cli/commands.h"
#include "lab/cli/html_option.h"
#include "lab/cli/settings.h"

static const struct cli_option options[] = {
    {"--list", NULL, "show the cases instead of running them; with --json, as an array", false},
    {"--case", "IDS", "only these: U011, or U001-U021,I003", true},
    {"--except", "IDS", "not these", true},
    {"--match", "TEXT", "only those with this in their title or requirement", false},
    {"--known-failures", "FILE", "ids, one to a line, whose failure does not fail the run", false},
    {"--junit", "FILE", "write a JUnit XML report; - for standard output", false},
    {"--json", "[FILE]", "write a JSON report; to standard output without a FILE", false},
    {"--html", "FILE", "write a report with diagrams, as one HTML file; - for standard output", false},
    {"--self-test", NULL, "show that each case catches the misbehaviour that it names", false},
    {"--misbehave", NULL, "run each case against that misbehaviour, and report as usual", false},
    {"-v", NULL, "print each case's message ladder", true},
    {"-vv", NULL, "add the decoded fields, and HTTP", false},
    {"-vvv", NULL, "add every toolkit command, packet and APDU too", false},
    {0},
};

static const struct cli_option guard_options[] = {
    {"--allow-changes", NULL, "euicc: run the cases that change a card in a reader or behind a command",
     false},
    {0},
};

struct session {
    const struct cli_arguments *arguments;
    struct lab_settings lab;
    struct check_selection selection;
    struct check_result *results;
    struct html_report *html; /* or NULL */
    size_t done;
    bool quiet;
};

static bool is_in(const struct cli_option *option, const struct cli_option *table)
{
    while (table->name && table != option)
        table++;
    return table->name != NULL;
}

static enum exit_status list(const struct session *session)
{
    json_t *array = mem_required(json_array());
    struct buf text = {0};
    for (size_t i = 0; i < session->selection.count; i++) {
        const struct check_choice *choice = &session->selection.choices[i];
        const struct check_case *test = choice->test;
        document_append(array, check_case_to_json(choice->suite->name, test));
        buf_printf(&text, "%s  %s (%s%s)\n", test->id, test->title, test->clause,
                   test->stage == CHECK_WEAK ? "; weakly established" : "");
    }
    bool written = true;
    if (cli_count(session->arguments, "--json")) {
        buf_clear(&text);
        document_write(&text, array, JSON_INDENT(2));
        buf_add_u8(&text, '\n');
        written = cli_write_report(session->arguments, "--json", &text);
    }
    cli_print(&text);
    buf_free(&text);
    json_decref(array);
    return written ? EXIT_HELD : EXIT_BAD_USAGE;
}

/* With the options that say who is checked and how. A token stays out of reports. */
static const char *repeat_command(const struct cli_arguments *arguments, struct check_result *result)
{
    struct buf text = {0};
    buf_printf(&text, "eimlab check %s --case %s", result->suite, result->test->id);
    for (const struct cli_given *given = arguments->given; given < arguments->given + arguments->count;
         given++) {
        const struct cli_option *option = given->option;
        if (!option || is_in(option, cli_capture_options) ||
            (is_in(option, options) && strcmp(option->name, "--misbehave") != 0))
            continue;
        buf_printf(&text, " %s%s", option->name, option->value ? " " : "");
        if (strcmp(option->name, "--token") == 0)
            buf_add_text(&text, "\"$EIMLAB_TOKEN\"");
        else if (option->value)
            cli_add_shell_word(&text, given->value);
    }
    const char *command = arena_text(&result->arena, buf_bytes(&text));
    buf_free(&text);
    return command;
}

static void announce_changes(const struct check_choice *choices, size_t count)
{
    struct buf text = {0};
    for (size_t i = 0; i < count; i++)
        if (choices[i].test->touches)
            buf_printf(&text, "%s  %s  %s\n", text.len ? "" : "These cases will change the card:\n",
                       choices[i].test->id, choices[i].test->touches);
    cli_print_progress(&text);
    buf_free(&text);
}

static void run_case(struct session *session, struct check_run run, bool held_back)
{
    const struct cli_arguments *arguments = session->arguments;
    const struct check_choice *choice = &session->selection.choices[session->done];
    struct check_result *result = &session->results[session->done++];
    const size_t verbosity = session->quiet ? 0 : cli_verbosity(arguments);
    struct scenario_viewer viewer = cli_viewer(verbosity ? verbosity - 1 : 0);
    json_t *faults = cli_count(arguments, "--misbehave") ? check_case_faults(choice->test) : NULL;
    run.test = choice->test;
    run.faults = faults;
    run.viewer = &viewer;
    viewer.print = verbosity ? viewer.print : NULL;
    viewer.recording = session->html ? &session->html->recording : NULL;
    if (held_back && run.test->touches) {
        *result = (struct check_result){.suite = run.suite->name,
                                        .test = run.test,
                                        .verdict = CHECK_SKIPPED,
                                        .notes = mem_required(json_array())};
        result->reason = arena_printf(&result->arena, "it needs --allow-changes: %s", run.test->touches);
    } else {
        check_run_case(&run, result);
    }
    json_t *html_case = session->html ? html_report_add(session->html, check_html_case(result)) : NULL;
    viewer.recording = NULL;
    if (cli_count(arguments, "--self-test"))
        check_prove(&run, result);
    json_decref(faults);
    result->known = choice->known;
    result->repeat = repeat_command(arguments, result);
    if (html_case)
        check_html_complete(html_case, result);
    struct buf text = {0};
    if (!session->quiet)
        check_report_add_result(&text, result, cli_colour());
    cli_print(&text);
    buf_free(&text);
}

/* The suite of the next case. */
static bool run_suite(struct session *session, struct error *error)
{
    const struct cli_arguments *arguments = session->arguments;
    const struct check_choice *choices = &session->selection.choices[session->done];
    size_t count = 0;
    while (session->done + count < session->selection.count && choices[count].suite == choices->suite)
        count++;
    bool outside = false;
    bool guarded = false;
    const struct check_run run = {
        .suite = choices->suite,
        .capture = arguments->capture,
        .target = choices->suite->open(arguments, &session->lab, &outside, &guarded, error)};
    if (!run.target)
        return false;
    const bool allowed = cli_count(arguments, "--allow-changes") > 0;
    const bool ok =
        !outside || !(cli_count(arguments, "--self-test") || cli_count(arguments, "--misbehave")) ||
        error_set(error,
                  "only the lab's own parties misbehave on request, as --self-test and --misbehave need");
    if (ok && guarded && allowed)
        announce_changes(choices, count);
    for (size_t i = 0; ok && i < count; i++)
        run_case(session, run, guarded && !allowed);
    run.suite->close(run.target);
    return ok;
}

/* An option that names a party would otherwise be dropped in silence, and the lab's own checked instead. */
static bool check_options(const struct session *session, struct error *error)
{
    const struct cli_arguments *arguments = session->arguments;
    const struct check_selection *selection = &session->selection;
    const struct check_suite *only =
        selection->choices[0].suite == selection->choices[selection->count - 1].suite
            ? selection->choices[0].suite
            : NULL;
    for (const struct check_suite *const *suite = check_suites; *suite; suite++)
        for (const struct cli_option *option = (*suite)->options; option->name; option++)
            if (cli_count(arguments, option->name) && *suite != only)
                return error_set(error, "%s goes with \"eimlab check %s\"", option->name, (*suite)->name);
    return !(cli_count(arguments, "--self-test") && cli_count(arguments, "--misbehave")) ||
           error_set(error, "give --self-test or --misbehave, not both");
}

static enum exit_status conclude(const struct session *session)
{
    struct buf text = {0};
    if (!session->quiet)
        check_report_add_totals(&text, session->results, session->done);
    cli_print(&text);
    check_report_add_junit(&text, session->results, session->done);
    bool written = cli_write_report(session->arguments, "--junit", &text);
    check_report_add_json(&text, session->results, session->done);
    written = cli_write_report(session->arguments, "--json", &text) && written;
    buf_free(&text);
    const struct check_totals totals = check_count(session->results, session->done);
    const bool none_ran = totals.verdicts[CHECK_SKIPPED] == session->done;
    if (none_ran)
        cli_diagnose("error", "every case was skipped, so nothing has been checked");
    if (!written)
        return EXIT_BAD_USAGE;
    return totals.bad || none_ran ? EXIT_FAILED : EXIT_HELD;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct session session = {.arguments = arguments, .quiet = cli_report_takes_output(arguments)};
    struct error error;
    if (!check_select(arguments, &session.selection, &error) || !check_options(&session, &error) ||
        !cli_lab_settings(arguments, &session.lab, &error))
        return cli_fail(EXIT_BAD_USAGE, &error);
    if (cli_count(arguments, "--list"))
        return list(&session);
    session.results = ARENA_ARRAY(arguments->arena, struct check_result, session.selection.count);
    session.html = cli_html_open(arguments);
    /* Several suites check only the lab's own parties. The eIM's is seeded, which must come before any draw.
     */
    const struct check_choice *choices = session.selection.choices;
    bool ok = choices[0].suite == choices[session.selection.count - 1].suite ||
              certs_random_install(session.lab.seed, &error);
    while (ok && session.done < session.selection.count)
        ok = run_suite(&session, &error);
    enum exit_status status = ok ? conclude(&session) : cli_fail(EXIT_BAD_USAGE, &error);
    if (!cli_html_close(arguments, session.html, ok))
        status = EXIT_BAD_USAGE;
    for (size_t i = 0; i < session.done; i++)
        check_result_free(&session.results[i]);
    return status;
}

const struct cli_command cli_check = {
    .name = "check",
    .operands = "[euicc|ipa|eim]...",
    .max_operands = 3,
    .summary = "Run the conformance suites, on the lab's own parties or on yours",
    .example = "eimlab check eim --eim https://eim.example --eim-ca ca.pem --junit eim.xml",
    .options =
        (const struct cli_option *const[]){options, cli_capture_options, cli_lab_options, check_euicc_options,
                                           guard_options, check_ipa_options, check_eim_options, NULL},
    .run = run,
};

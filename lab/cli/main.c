#include <stdio.h>
#include <string.h>

#include "lab/cli/capture_option.h"
#include "lab/cli/commands.h"

static const struct cli_command *const commands[] = {
    &cli_demo,
    &cli_run,
    &cli_check,
    &cli_sweep,
    &cli_faults,
    &cli_decode,
    &cli_encode,
    &cli_profile,
    &cli_device,
    &cli_card,
    &cli_certs_init,
    &cli_serve,
    &cli_eim_export,
    &cli_devices_add,
    &cli_devices_import,
    &cli_devices_list,
    &cli_devices_show,
    &cli_devices_inject,
    &cli_devices_remove,
    &cli_profiles_list,
    &cli_profiles_download,
    &cli_profiles_enable,
    &cli_profiles_disable,
    &cli_profiles_delete,
    &cli_operations_queue,
    &cli_operations_list,
    &cli_operations_show,
    &cli_operations_cancel,
    &cli_notifications_list,
    &cli_packages_add,
    &cli_packages_list,
    &cli_packages_remove,
    &cli_orders_add,
    &cli_orders_list,
    &cli_orders_show,
    &cli_orders_release,
    &cli_orders_cancel,
};

static void add_overview(struct buf *out)
{
    buf_add_text(out, "usage: eimlab COMMAND [OPTION...]\n\n"
                      "An end-to-end test lab for GSMA SGP.32 (eSIM for IoT).\n\n");
    for (size_t i = 0; i < ARRAY_LEN(commands); i++)
        buf_printf(out, "  %-20s%s\n", commands[i]->name, commands[i]->summary);
    buf_add_text(out,
                 "\n\"eimlab COMMAND --help\" shows a command's options; \"eimlab --version\" the version.\n"
                 "Exit status: 0 all held, 1 something failed, 2 bad usage or unreadable input.\n\n"
                 "Example:\n  eimlab demo -v\n");
}

static bool asks_for_help(char *const *words, size_t count)
{
    for (size_t i = 0; i < count && strcmp(words[i], "--") != 0; i++)
        if (strcmp(words[i], "--help") == 0 || strcmp(words[i], "-h") == 0)
            return true;
    return false;
}

static bool first_word_is(const struct cli_command *command, const char *word)
{
    const size_t len = strcspn(command->name, " ");
    return strlen(word) == len && strncmp(command->name, word, len) == 0;
}

/* How many of `words` spell the command's name; 0 if they do not. */
static size_t name_length(const struct cli_command *command, char *const *words, size_t count)
{
    const char *space = strchr(command->name, ' ');
    if (!first_word_is(command, words[0]))
        return 0;
    return !space ? 1 : count > 1 && strcmp(space + 1, words[1]) == 0 ? 2 : 0;
}

static enum exit_status run_command(const struct cli_command *command, char *const *words, size_t count,
                                    struct buf *out)
{
    if (asks_for_help(words, count)) {
        cli_help(out, command);
        return EXIT_HELD;
    }
    struct arena arena = {0};
    struct cli_arguments arguments = {.command = command, .arena = &arena};
    struct error error;
    enum exit_status status = EXIT_BAD_USAGE;
    if (cli_parse(&arguments, words, count, &error))
        status = cli_run_capturing(&arguments);
    else
        cli_diagnose("error", "%s (see \"eimlab %s --help\")", error.text, command->name);
    arena_free(&arena);
    return status;
}

/* The first word may still start the names of some commands, as "certs" does. */
static enum exit_status no_such_command(char *const *words, size_t count, struct buf *out)
{
    struct text_suggestion suggestion = {.word = words[0]};
    struct buf group = {0};
    for (size_t i = 0; i < ARRAY_LEN(commands); i++) {
        text_suggest(&suggestion, commands[i]->name);
        if (!first_word_is(commands[i], words[0]))
            continue;
        buf_printf(&group, "%s\"%s\"", group.len ? ", " : "", commands[i]->name);
        if (asks_for_help(words, count)) {
            buf_add_text(out, out->len ? "\n" : "");
            cli_help(out, commands[i]);
        }
    }
    if (group.len && !out->len)
        cli_diagnose("error", "expected %s", buf_text(&group));
    else if (!group.len && suggestion.best)
        cli_diagnose("error", "unknown command \"%s\"; did you mean \"%s\"?", words[0], suggestion.best);
    else if (!group.len)
        cli_diagnose("error", "unknown command \"%s\" (see \"eimlab --help\")", words[0]);
    buf_free(&group);
    return out->len ? EXIT_HELD : EXIT_BAD_USAGE;
}

static enum exit_status dispatch(char *const *words, size_t count, struct buf *out)
{
    if (count == 0) {
        add_overview(out);
        (void)fputs(buf_text(out), stderr);
        buf_clear(out);
        return EXIT_BAD_USAGE;
    }
    if (asks_for_help(words, 1) || strcmp(words[0], "help") == 0) {
        add_overview(out);
        return EXIT_HELD;
    }
    if (strcmp(words[0], "--version") == 0) {
        buf_add_text(out, "eimlab " EIMLAB_VERSION "\n");
        return EXIT_HELD;
    }
    for (size_t i = 0; i < ARRAY_LEN(commands); i++) {
        const size_t used = name_length(commands[i], words, count);
        if (used)
            return run_command(commands[i], words + used, count - used, out);
    }
    return no_such_command(words, count, out);
}

int main(int argc, char **argv)
{
    struct buf out = {0};
    enum exit_status status = dispatch(argv + 1, argc > 1 ? (size_t)argc - 1 : 0, &out);
    cli_print(&out);
    buf_free(&out);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        cli_diagnose("error", "standard output could not be written");
        status = status == EXIT_HELD ? EXIT_FAILED : status;
    }
    return (int)status;
}

#include "lab/cli/capture_option.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "lab/cli/output.h"

const struct cli_option cli_capture_options[] = {
    {"--pcap", "FILE", "write APDUs, packets and TLS secrets as pcapng, for Wireshark", false},
    {"--keylog", "FILE", "write the TLS secrets; $SSLKEYLOGFILE is added to as well", false},
    {0},
};

static bool can_capture(const struct cli_command *command)
{
    const struct cli_option *const *table = command->options;
    while (table && *table && *table != cli_capture_options)
        table++;
    return table && *table;
}

/* libcurl would log the secrets of the operator API's connections there, and with them give away the token.
 */
static const char *take_shared_key_log(struct arena *arena)
{
    const char *value = getenv("SSLKEYLOGFILE");
    const char *path = value && *value ? arena_text(arena, bytes_of_text(value)) : NULL;
    (void)unsetenv("SSLKEYLOGFILE");
    return path;
}

static void show_failure(const struct error *error)
{
    cli_diagnose("error", "%s", error->text);
}

enum exit_status cli_run_capturing(struct cli_arguments *arguments)
{
    const char *shared_key_log = take_shared_key_log(arguments->arena);
    if (!can_capture(arguments->command))
        return arguments->command->run(arguments);
    const struct capture_options options = {cli_value(arguments, "--pcap"), cli_value(arguments, "--keylog"),
                                            shared_key_log, show_failure};
    if (!options.pcap && !options.key_log && !shared_key_log)
        return arguments->command->run(arguments);
    for (const struct cli_option *option = cli_capture_options; option->name; option++) {
        const char *path = cli_value(arguments, option->name);
        if (path && strcmp(path, "-") == 0) {
            cli_diagnose("error", "%s takes a file or a named pipe, not standard output", option->name);
            return EXIT_BAD_USAGE;
        }
    }
    struct error error;
    arguments->capture = capture_open(&options, &error);
    if (!arguments->capture)
        return cli_fail(EXIT_BAD_USAGE, &error);
    /* A reader that leaves its pipe, or a file at its limit, is an error to report. */
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
    const enum exit_status status = arguments->command->run(arguments);
    return capture_close(arguments->capture) ? status : EXIT_BAD_USAGE;
}

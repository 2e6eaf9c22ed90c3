/* eimlab decode */
#include <string.h>
#include <unistd.h>

#include "lab/cli/commands.h"
#include "lab/decode/decode.h"

enum {
    INPUT_LIMIT = 64 << 20
};

static void show_note(const char *text)
{
    cli_diagnose("note", "%s", text);
}

static bool read_form(const char *name, enum decode_form *form, struct error *error)
{
    int64_t value = FORM_ANY;
    if (!name || text_value_of(decode_form_names, name, &value)) {
        *form = (enum decode_form)value;
        return true;
    }
    struct buf names = {0};
    for (const struct text_name *known = decode_form_names; known->name; known++)
        buf_printf(&names, "%s%s", names.len ? ", " : "", known->name);
    error_format(error, "--as: no form \"%.40s\"; there are %s", name, buf_text(&names));
    buf_free(&names);
    return false;
}

static bool read_options(const struct cli_arguments *arguments, struct decode_options *options,
                         struct error *error)
{
    const char *type = cli_value(arguments, "--type");
    uint64_t token = 0;
    if (!cli_number(arguments, "--token", INT64_MAX, &token, error))
        return false;
    *options = (struct decode_options){
        .type = type ? der_find_type(type, error) : NULL,
        .json = cli_count(arguments, "--json"),
        .verbose = cli_count(arguments, "-v"),
        .verify = cli_count(arguments, "--verify") || cli_count(arguments, "--cert") ||
                  cli_count(arguments, "--token"),
        .certificates = cli_values(arguments, "--cert"),
        .certificate_count = cli_count(arguments, "--cert"),
        .token = {(int64_t)token, cli_count(arguments, "--token")},
        .note = show_note,
    };
    return (!type || options->type) && read_form(cli_value(arguments, "--as"), &options->form, error);
}

/* Hex may arrive as several words, when it was pasted without quotes. */
static bool decode(const struct cli_arguments *arguments, struct buf *input, struct decode_result *result,
                   struct error *error)
{
    struct decode_options options;
    const char *first = cli_value(arguments, NULL);
    const size_t words = cli_count(arguments, NULL);
    if (!read_options(arguments, &options, error))
        return false;
    if (!first || (words == 1 && (strcmp(first, "-") == 0 || access(first, F_OK) == 0)))
        return file_read(first ? first : "-", INPUT_LIMIT, input, error) &&
               decode_input(buf_bytes(input), &options, result, error);
    for (size_t i = 0; i < words; i++)
        buf_printf(input, "%s ", cli_value_at(arguments, NULL, i));
    if (decode_input(buf_bytes(input), &options, result, error))
        return true;
    if (result->unrecognised)
        error_prefix(error, "\"%.40s%s\" is neither a file nor hex", first, strlen(first) > 40 ? "..." : "");
    return false;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct buf input = {0};
    struct decode_result result = {0};
    struct error error;
    const bool list = cli_count(arguments, "--list");
    for (const struct der_type *const *type = der_types; list && *type; type++)
        buf_printf(&result.text, "%s:%s\n", (*type)->module, (*type)->name);
    const bool ok = list || decode(arguments, &input, &result, &error);
    const enum exit_status status = result.bad_signatures ? EXIT_FAILED : EXIT_HELD;
    cli_print(&result.text);
    if (result.json)
        cli_print_json(result.json);
    buf_free(&input);
    decode_result_free(&result);
    return ok ? status : cli_fail(EXIT_BAD_USAGE, &error);
}

static const struct cli_option options[] = {
    {"--type", "MODULE:TYPE", "what the message is; guessed if left out. Modules: sgp32, sgp22, saip", false},
    {"--as", "FORM",
     "the form of the input, if the guess is wrong: binary, hex, base64, pem, der, certificate, apdu, "
     "response, "
     "toolkit, atr, activation-code, es9, esipa, lpac, at, transcript or capture",
     false},
    {"--json", NULL, "print JSON; of a message, just the value", false},
    {"--cert", "FILE", "check signatures with this certificate or public key", true},
    {"--token", "N", "the association token that packages and results are signed with", false},
    {"--verify", NULL, "check a single message with the certificates in it, as logs always are", false},
    {"-v", NULL, "in a log or capture, show every APDU and cut no value short", false},
    {"--list", NULL, "list the types", false},
    {0},
};

const struct cli_command cli_decode = {
    .name = "decode",
    .operands = "[HEX|FILE]",
    .max_operands = SIZE_MAX,
    .summary = "Explain a message, APDU, activation code, log or capture",
    .example = "eimlab decode BF4F03020101",
    .options = (const struct cli_option *const[]){options, NULL},
    .run = run,
};

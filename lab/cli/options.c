#include "lab/cli/options.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const struct cli_option *find_option(const struct cli_command *command, const char *name,
                                            struct error *error)
{
    struct text_suggestion suggestion = {.word = name};
    for (const struct cli_option *const *table = command->options; *table; table++) {
        for (const struct cli_option *option = *table; option->name; option++) {
            if (strcmp(option->name, name) == 0)
                return option;
            text_suggest(&suggestion, option->name);
        }
    }
    if (suggestion.best)
        error_format(error, "unknown option %s; did you mean %s?", name, suggestion.best);
    else
        error_format(error, "unknown option %s", name);
    return NULL;
}

/* Takes "--name", "--name VALUE" or "--name=VALUE". Returns the number of words used; 0 on failure. */
static size_t parse_option(struct cli_arguments *arguments, char *const *words, size_t count,
                           struct error *error)
{
    const size_t name_len = strcspn(words[0], "=");
    const char *name = arena_text(arguments->arena, bytes_slice(bytes_of_text(words[0]), 0, name_len));
    const char *attached = words[0][name_len] ? words[0] + name_len + 1 : NULL;
    const struct cli_option *option = find_option(arguments->command, name, error);
    if (!option)
        return 0;
    if (!option->repeatable && cli_count(arguments, name))
        return error_set(error, "%s is given twice", name);
    if (!option->value && attached)
        return error_set(error, "%s takes no value", name);
    const bool none_follows = count < 2 || strncmp(words[1], "--", 2) == 0;
    if (option->value && option->value[0] == '[' && !attached && none_follows)
        attached = "-";
    const bool takes_next = option->value && !attached;
    if (takes_next && none_follows)
        return error_set(error, "%s needs a value: %s %s", name, name, option->value);
    arguments->given[arguments->count++] = (struct cli_given){option, takes_next ? words[1]
                                                                      : attached ? attached
                                                                                 : ""};
    return takes_next ? 2 : 1;
}

bool cli_parse(struct cli_arguments *arguments, char *const *words, size_t count, struct error *error)
{
    const struct cli_command *command = arguments->command;
    arguments->given = ARENA_ARRAY(arguments->arena, struct cli_given, count);
    bool only_operands = false;
    for (size_t i = 0, used = 1; i < count; i += used) {
        used = 1;
        if (only_operands || words[i][0] != '-' || words[i][1] == 0)
            arguments->given[arguments->count++] = (struct cli_given){NULL, words[i]};
        else if (strcmp(words[i], "--") == 0)
            only_operands = true;
        else
            used = parse_option(arguments, words + i, count - i, error);
        if (used == 0)
            return false;
    }
    const size_t operands = cli_count(arguments, NULL);
    if (operands < command->min_operands)
        return error_set(error, "%s is missing", command->operands);
    return operands <= command->max_operands ||
           error_set(error, "unexpected argument \"%s\"",
                     cli_value_at(arguments, NULL, command->max_operands));
}

void cli_help(struct buf *out, const struct cli_command *command)
{
    enum {
        HELP_COLUMN = 26
    };
    buf_printf(out, "usage: eimlab %s [OPTION...]%s%s\n\n%s.\n\n", command->name,
               *command->operands ? " " : "", command->operands, command->summary);
    for (const struct cli_option *const *table = command->options; *table; table++) {
        for (const struct cli_option *option = *table; option->name; option++) {
            const size_t start = out->len;
            buf_printf(out, "  %s %s", option->name, option->value ? option->value : "");
            const size_t width = out->len - start;
            buf_printf(out, "%*s%s%s\n", width < HELP_COLUMN ? (int)(HELP_COLUMN - width) : 1, "",
                       option->help, option->repeatable && option->value ? " (repeatable)" : "");
        }
    }
    buf_printf(out, "\nExample:\n  %s\n", command->example);
}

static bool is_named(const struct cli_given *given, const char *name)
{
    return name ? given->option && strcmp(given->option->name, name) == 0 : !given->option;
}

size_t cli_count(const struct cli_arguments *arguments, const char *name)
{
    size_t count = 0;
    for (size_t i = 0; i < arguments->count; i++)
        count += is_named(&arguments->given[i], name);
    return count;
}

const char *cli_value_at(const struct cli_arguments *arguments, const char *name, size_t index)
{
    for (size_t i = 0; i < arguments->count; i++)
        if (is_named(&arguments->given[i], name) && index-- == 0)
            return arguments->given[i].value;
    return NULL;
}

const char *cli_value(const struct cli_arguments *arguments, const char *name)
{
    return cli_value_at(arguments, name, 0);
}

const char *const *cli_values(const struct cli_arguments *arguments, const char *name)
{
    const size_t count = cli_count(arguments, name);
    const char **values = ARENA_ARRAY(arguments->arena, const char *, count);
    for (size_t i = 0; i < count; i++)
        values[i] = cli_value_at(arguments, name, i);
    return values;
}

bool cli_number(const struct cli_arguments *arguments, const char *name, uint64_t max, uint64_t *number,
                struct error *error)
{
    const char *text = cli_value(arguments, name);
    if (!text)
        return true;
    char *end = NULL;
    errno = 0;
    const unsigned long long value = strtoull(text, &end, 10);
    if (!isdigit((uint8_t)text[0]) || *end || errno || value > max)
        return error_set(error, "%s takes a whole number from 0 to %" PRIu64 ", not \"%s\"", name, max, text);
    *number = value;
    return true;
}

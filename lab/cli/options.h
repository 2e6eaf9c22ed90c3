/* Command lines, described as data: parsing and --help both follow from it. */
#pragma once

#include "core/base/base.h"

enum exit_status {
    EXIT_HELD = 0,
    EXIT_FAILED = 1,
    EXIT_BAD_USAGE = 2
};

struct cli_option {
    const char *name;  /* with its dashes; NULL ends a table */
    const char *value; /* what help calls its value; NULL for a flag. In brackets it defaults to "-" */
    const char *help;
    bool repeatable;
};

struct cli_given {
    const struct cli_option *option; /* NULL for an operand */
    const char *value;
};

/* Points into argv and the arena. */
struct cli_arguments {
    const struct cli_command *command;
    struct arena *arena; /* for the command's own use too */
    struct cli_given *given;
    size_t count;
    struct capture *capture; /* NULL unless one is asked for: see capture_option.h */
};

struct cli_command {
    const char *name;     /* one word, or two */
    const char *operands; /* as help shows them */
    size_t min_operands;
    size_t max_operands;
    const char *summary;
    const char *example;
    const struct cli_option *const *options; /* tables, ended by NULL, so that commands can share some */
    enum exit_status (*run)(const struct cli_arguments *arguments);
};

/* `words` are those after the command's name. */
MUST_CHECK bool cli_parse(struct cli_arguments *arguments, char *const *words, size_t count,
                          struct error *error);
void cli_help(struct buf *out, const struct cli_command *command);

/* With `name` NULL these two look at the operands. */
size_t cli_count(const struct cli_arguments *arguments, const char *name);
/* NULL past the last. */
const char *cli_value_at(const struct cli_arguments *arguments, const char *name, size_t index);
const char *cli_value(const struct cli_arguments *arguments, const char *name);
/* All of them, in the arena. */
const char *const *cli_values(const struct cli_arguments *arguments, const char *name);
/* Leaves `number` alone if the option was not given. */
MUST_CHECK bool cli_number(const struct cli_arguments *arguments, const char *name, uint64_t max,
                           uint64_t *number, struct error *error);

/* eimlab faults */
#include <string.h>

#include "lab/cli/commands.h"
#include "lab/fault/describe.h"

static void add_parameter(struct buf *out, const json_t *parameter)
{
    const json_t *choices = json_object_get(parameter, "choices");
    const json_t *fallback = json_object_get(parameter, "default");
    buf_printf(out, "  %-12s %-9s %s", document_string(parameter, "name"), document_string(parameter, "type"),
               document_string(parameter, "summary"));
    for (size_t i = 0; i < json_array_size(choices); i++)
        buf_printf(out, "%s%s", i ? ", " : ": ", json_string_value(json_array_get(choices, i)));
    if (fallback) {
        buf_add_text(out, " (default ");
        document_write(out, fallback, JSON_ENCODE_ANY);
        buf_add_u8(out, ')');
    }
    buf_add_text(out, json_is_true(json_object_get(parameter, "required")) ? " (required)\n" : "\n");
}

static void add_page(struct buf *out, const json_t *fault)
{
    const json_t *parameters = json_object_get(fault, "parameters");
    const json_t *parts = json_object_get(fault, "madeOf");
    buf_printf(out, "%s (%s)\n%s.\n", document_string(fault, "name"), document_string(fault, "where"),
               document_string(fault, "summary"));
    for (size_t i = 0; i < json_array_size(parameters); i++) {
        buf_add_text(out, i ? "" : "\nParameters:\n");
        add_parameter(out, json_array_get(parameters, i));
    }
    for (size_t i = 0; i < json_array_size(parts); i++) {
        buf_add_text(out, i ? "  " : "\nMade of:\n  ");
        document_write(out, json_array_get(parts, i), 0);
        buf_add_u8(out, '\n');
    }
}

static void add_list(struct buf *out, const json_t *faults)
{
    size_t width = 0;
    for (size_t i = 0; i < json_array_size(faults); i++) {
        const size_t len = strlen(document_string(json_array_get(faults, i), "name"));
        width = len > width ? len : width;
    }
    buf_printf(out, "%-*s  %-7s  EFFECT\n", (int)width, "FAULT", "WHERE");
    for (size_t i = 0; i < json_array_size(faults); i++) {
        const json_t *fault = json_array_get(faults, i);
        buf_printf(out, "%-*s  %-7s  %s\n", (int)width, document_string(fault, "name"),
                   document_string(fault, "where"), document_string(fault, "summary"));
    }
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct error error;
    const char *name = cli_value(arguments, NULL);
    const struct fault_kind *kind = name ? fault_find(name, &error) : NULL;
    if (name && !kind)
        return cli_fail(EXIT_BAD_USAGE, &error);
    json_t *json = kind ? fault_describe(kind) : fault_describe_all();
    struct buf out = {0};
    if (cli_count(arguments, "--json")) {
        document_write(&out, json, JSON_INDENT(2));
        buf_add_u8(&out, '\n');
    } else {
        (kind ? add_page : add_list)(&out, json);
    }
    cli_print(&out);
    buf_free(&out);
    json_decref(json);
    return EXIT_HELD;
}

static const struct cli_option options[] = {
    {"--json", NULL, "print it as JSON", false},
    {0},
};

const struct cli_command cli_faults = {
    .name = "faults",
    .operands = "[NAME]",
    .max_operands = 1,
    .summary = "List the faults that can be set, or show one with its parameters",
    .example = "eimlab faults edit-message",
    .options = (const struct cli_option *const[]){options, NULL},
    .run = run,
};

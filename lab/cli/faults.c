/* eimlab faults */
#include <string.h>

#include "lab/cli/commands.h"
#include "lab/fault/catalogue.h"

static const char *const value_names[] = {
    [FAULT_NUMBER] = "number",     [FAULT_TEXT] = "text", [FAULT_FLAG] = "flag",
    [FAULT_DURATION] = "duration", [FAULT_HEX] = "hex",   [FAULT_OBJECT] = "object",
    [FAULT_ARRAY] = "array",       [FAULT_ANY] = "value",
};

static json_t *describe_parameter(const struct fault_parameter *parameter)
{
    json_t *json = mem_required(
        json_pack("{s:s, s:s, s:s, s:b}", "name", parameter->name, "type", value_names[parameter->value],
                  "summary", parameter->summary ? parameter->summary : "", "required", parameter->required));
    if (parameter->fallback)
        document_set(json, "default", fault_parse_quoted(parameter->fallback));
    if (parameter->value == FAULT_NUMBER) {
        document_set(json, "minimum", json_integer(parameter->min));
        document_set(json, "maximum", json_integer(parameter->max));
    }
    if (parameter->choices)
        document_set(json, "choices", json_array());
    for (const char *const *choice = parameter->choices; choice && *choice; choice++)
        document_append(json_object_get(json, "choices"), json_string(*choice));
    return json;
}

static json_t *describe(const struct fault_kind *kind)
{
    json_t *parameters = mem_required(json_array());
    for (const struct fault_parameter *own = kind->parameters; own && own->name; own++)
        document_append(parameters, describe_parameter(own));
    for (const struct fault_parameter *common = fault_common_parameters; common->name; common++)
        if (fault_takes(kind, common))
            document_append(parameters, describe_parameter(common));
    json_t *json = mem_required(json_pack("{s:s, s:s, s:s, s:o}", "name", kind->name, "where",
                                          text_name_of(fault_seam_names, kind->seam), "summary",
                                          kind->summary, "parameters", parameters));
    if (kind->made_of)
        document_set(json, "madeOf", fault_parse_quoted(kind->made_of));
    return json;
}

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

/* By where they act. */
static json_t *describe_all(void)
{
    json_t *all = mem_required(json_array());
    const struct fault_kind *kind = NULL;
    for (const struct text_name *seam = fault_seam_names; seam->name; seam++)
        for (size_t i = 0; (kind = fault_kind_at(i)); i++)
            if (kind->seam == seam->value)
                document_append(all, describe(kind));
    return all;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct error error;
    const char *name = cli_value(arguments, NULL);
    const struct fault_kind *kind = name ? fault_find(name, &error) : NULL;
    if (name && !kind)
        return cli_fail(EXIT_BAD_USAGE, &error);
    json_t *json = kind ? describe(kind) : describe_all();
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

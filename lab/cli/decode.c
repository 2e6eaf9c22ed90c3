/* eimlab decode */
#include <ctype.h>
#include <string.h>
#include <unistd.h>

#include "core/wire/wire.h"
#include "lab/cli/commands.h"

enum {
    MAX_INPUT = 16 << 20,
    MAX_GUESSES = 6
};

/* Any DER value has a control byte or one that is not UTF-8 early on; pasted text has neither. */
static bool is_text(struct bytes content, struct buf *text)
{
    if (!text_decode(content, text, NULL))
        return false;
    for (size_t i = 0; i < text->len; i++)
        if (iscntrl(text->data[i]) && !isspace(text->data[i]))
            return false;
    return true;
}

static bool read_file(const char *path, struct buf *input, struct error *error)
{
    struct buf content = {0};
    struct buf text = {0};
    bool ok = file_read(path, MAX_INPUT, &content, error);
    if (ok && is_text(buf_bytes(&content), &text))
        ok = text_parse_hex(buf_bytes(&text), input, error) || error_wrap(error, "%s", file_label(path));
    else
        buf_add(input, buf_bytes(&content));
    buf_free(&content);
    buf_free(&text);
    return ok;
}

/* Hex may arrive as several words, when it was pasted without quotes. */
static bool read_input(const struct cli_arguments *arguments, struct buf *input, struct error *error)
{
    const char *first = cli_value(arguments, NULL);
    const size_t words = cli_count(arguments, NULL);
    if (!first || (words == 1 && (strcmp(first, "-") == 0 || access(first, F_OK) == 0)))
        return read_file(first ? first : "-", input, error);
    struct buf text = {0};
    for (size_t i = 0; i < words; i++)
        buf_printf(&text, "%s ", cli_value_at(arguments, NULL, i));
    const bool ok = text_parse_hex(buf_bytes(&text), input, error);
    buf_free(&text);
    return ok ||
           error_wrap(error, "\"%.40s%s\" is neither a file nor hex", first, strlen(first) > 40 ? "..." : "");
}

/* A profile package is its elements back to back; anything else is one value. */
static struct bytes first_value(const struct der_type *type, struct bytes input)
{
    struct tlv_reader reader = tlv_reader_of(input);
    struct tlv tlv;
    return type == &saip_profile_element_type && tlv_read(&reader, &tlv, NULL) ? tlv.whole : input;
}

static const struct der_type *guess_type(struct bytes input, bool announce, struct error *error)
{
    const struct der_type *types[MAX_GUESSES];
    types[0] = sgp32_v1_0_type(input);
    const size_t count = types[0] ? 1 : der_guess(input, types, ARRAY_LEN(types), error);
    const struct der_type *element = NULL;
    if (count == 0 && der_guess(first_value(&saip_profile_element_type, input), &element, 1, NULL) &&
        element == &saip_profile_element_type)
        return element;
    if (count == 0)
        return NULL;
    if (announce)
        cli_diagnose("note", "read as %s:%s", types[0]->module, types[0]->name);
    for (size_t i = 1; i < count; i++)
        if (strcmp(types[i]->name, types[0]->name) != 0)
            cli_diagnose("note", "it also fits --type %s:%s", types[i]->module, types[i]->name);
    return types[0];
}

/* Adds each value to `values` and `text`, so that nothing is printed unless all of the input decodes. */
static bool decode_all(const struct der_type *type, struct bytes input, json_t *values, struct buf *text,
                       struct error *error)
{
    bool ok = true;
    for (size_t at = 0, index = 1; ok && at < input.len; index++) {
        const struct bytes piece = first_value(type, bytes_from(input, at));
        struct arena arena = {0};
        struct der_report report = {0};
        const void *value = sgp32_decode(type, &arena, piece, &report);
        const char *place =
            at ? arena_printf(&arena, "element %zu, counting from offset %zu: ", index, at) : "";
        for (const struct der_note *note = report.notes; value && note; note = note->next)
            cli_diagnose("note", "%s%s", place, note->text);
        if (!value)
            ok = error_set(error, "%s%s", place, report.error.text);
        else if (!values)
            der_dump(text, type, value, (struct der_dump_options){0});
        else if (json_array_append_new(values, der_to_json(type, value, DER_JSON_WIRE)) != 0)
            mem_exhausted();
        at += piece.len;
        arena_free(&arena);
    }
    return ok;
}

static bool decode(const struct cli_arguments *arguments, struct buf *input, struct buf *text,
                   struct error *error)
{
    const char *name = cli_value(arguments, "--type");
    const bool as_json = cli_count(arguments, "--json");
    const struct der_type *type = name ? der_find_type(name, error) : NULL;
    if ((name && !type) || !read_input(arguments, input, error))
        return false;
    if (input->len == 0)
        return error_set(error, "offset 0: the input is empty");
    if (!type)
        type = guess_type(buf_bytes(input), as_json, error);
    json_t *values = as_json ? mem_required(json_array()) : NULL;
    const bool ok = type && decode_all(type, buf_bytes(input), values, text, error);
    if (ok && values)
        cli_print_json(json_array_size(values) == 1 ? json_array_get(values, 0) : values);
    json_decref(values);
    return ok;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct buf input = {0};
    struct buf text = {0};
    struct error error;
    const bool list = cli_count(arguments, "--list");
    for (const struct der_type *const *type = der_types; list && *type; type++)
        buf_printf(&text, "%s:%s\n", (*type)->module, (*type)->name);
    const bool ok = list || decode(arguments, &input, &text, &error);
    if (ok)
        cli_print(&text);
    buf_free(&input);
    buf_free(&text);
    return ok ? EXIT_HELD : cli_fail(EXIT_BAD_USAGE, &error);
}

static const struct cli_option options[] = {
    {"--type", "MODULE:TYPE", "what the message is; guessed if left out. Modules: sgp32, sgp22, saip", false},
    {"--json", NULL, "print just the value, as JSON", false},
    {"--list", NULL, "list the types", false},
    {0},
};

const struct cli_command cli_decode = {
    .name = "decode",
    .operands = "[HEX|FILE]",
    .max_operands = SIZE_MAX,
    .summary = "Explain a message given as hex, in a file or on standard input",
    .example = "eimlab decode BF4F03020101",
    .options = (const struct cli_option *const[]){options, NULL},
    .run = run,
};

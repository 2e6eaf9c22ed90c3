#include "lab/cli/fault_option.h"

#include <string.h>

const struct cli_option cli_fault_options[] = {
    {"--fault", "SPEC", "NAME, NAME:KEY=VALUE,..., a JSON object, or @FILE; see \"eimlab faults\"", true},
    {0},
};

/* Up to a comma that is outside brackets and quotes. */
static size_t value_length(const char *text)
{
    size_t len = 0;
    bool quoted = false;
    for (long depth = 0; text[len] && (text[len] != ',' || depth > 0 || quoted); len++) {
        if (quoted && text[len] == '\\' && text[len + 1])
            len++;
        else if (text[len] == '"')
            quoted = !quoted;
        else if (!quoted)
            depth += (strchr("[{", text[len]) != NULL) - (strchr("]}", text[len]) != NULL);
    }
    return len;
}

/* What is no JSON is text, and so is whatever a parameter for text is given: sw=9000 is no number. */
static json_t *read_value(const struct fault_kind *kind, const char *key, const char *text)
{
    bool is_text = strcmp(key, "at") == 0;
    for (const struct fault_parameter *parameter = kind->parameters; parameter && parameter->name;
         parameter++)
        if (strcmp(parameter->name, key) == 0)
            is_text = parameter->value == FAULT_TEXT || parameter->value == FAULT_HEX ||
                      parameter->value == FAULT_DURATION;
    json_t *value =
        is_text && *text != '"' ? NULL : json_loads(text, JSON_DECODE_ANY | JSON_REJECT_DUPLICATES, NULL);
    return value ? value : document_text(text);
}

static bool read_pairs(struct arena *arena, const char *spec, json_t *fault, struct error *error)
{
    const char *name = arena_printf(arena, "%.*s", (int)strcspn(spec, ":"), spec);
    const struct fault_kind *kind = fault_find(name, error);
    if (!kind)
        return false;
    document_set(fault, "fault", json_string(kind->name));
    for (const char *rest = spec + strlen(name); *rest++;) {
        const size_t key_len = strcspn(rest, "=,");
        if (!key_len || rest[key_len] != '=')
            return error_set(error, "%s: expected KEY=VALUE at \"%s\"", name, rest);
        const char *key = arena_printf(arena, "%.*s", (int)key_len, rest);
        rest += key_len + 1;
        const size_t len = value_length(rest);
        if (json_object_get(fault, key))
            return error_set(error, "%s: \"%s\" is given twice", name, key);
        document_set(fault, key, read_value(kind, key, arena_printf(arena, "%.*s", (int)len, rest)));
        rest += len;
    }
    return true;
}

static bool take(json_t *faults, json_t *fault, struct error *error)
{
    json_t *plain = fault_expand(fault, error);
    if (plain)
        document_append(faults, json_incref(fault));
    json_decref(plain);
    return plain != NULL;
}

static bool read_document(const char *spec, json_t *faults, struct error *error)
{
    struct document document = {0};
    const bool is_file = *spec == '@';
    bool ok = is_file ? document_load(&document, spec + 1, error)
                      : document_parse(&document, "the JSON", bytes_of_text(spec), error);
    const bool is_list = json_is_array(document.root);
    for (size_t i = 0; ok && i < (is_list ? json_array_size(document.root) : 1); i++) {
        ok = take(faults, is_list ? json_array_get(document.root, i) : document.root, error);
        if (!ok && is_file)
            document_locate(&document, is_list ? &(struct document_path){NULL, NULL, i} : NULL, error);
    }
    document_free(&document);
    return ok;
}

static bool read_spec(struct arena *arena, const char *spec, json_t *faults, struct error *error)
{
    spec += strspn(spec, " \t\r\n");
    if (*spec && strchr("@{[", *spec))
        return read_document(spec, faults, error);
    size_t count = 0;
    if (!text_count_utf8(bytes_of_text(spec), &count))
        return error_set(error, "offset %zu: this is not UTF-8", count);
    json_t *fault = mem_required(json_object());
    const bool ok = read_pairs(arena, spec, fault, error) && take(faults, fault, error);
    json_decref(fault);
    return ok;
}

json_t *cli_read_faults(const struct cli_arguments *arguments, struct error *error)
{
    json_t *faults = mem_required(json_array());
    for (size_t i = 0; i < cli_count(arguments, "--fault"); i++) {
        if (!read_spec(arguments->arena, cli_value_at(arguments, "--fault", i), faults, error)) {
            error_prefix(error, "--fault");
            json_decref(faults);
            return NULL;
        }
    }
    return faults;
}

bool cli_apply_faults(const struct cli_arguments *arguments, const struct fault_targets *targets,
                      struct error *error)
{
    json_t *faults = cli_read_faults(arguments, error);
    const bool ok = faults && (fault_apply(targets, faults, error) || error_wrap(error, "--fault"));
    json_decref(faults);
    return ok;
}

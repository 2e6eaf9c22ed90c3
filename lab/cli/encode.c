/* eimlab encode */
#include "core/wire/wire.h"
#include "lab/cli/commands.h"
#include "lab/input/document.h"

static bool encode_value(const struct der_type *type, struct arena *arena, const json_t *json,
                         struct buf *der, struct error *error)
{
    const void *value = der_from_json(type, arena, json, DER_JSON_WIRE, type->name, error);
    return value && der_append(type, value, der, error);
}

/* An array of profile elements makes a package, as `decode` prints one. */
static bool encode_all(const struct der_type *type, struct arena *arena, const json_t *json, struct buf *der,
                       struct error *error)
{
    if (type != &saip_profile_element_type || json_array_size(json) == 0)
        return encode_value(type, arena, json, der, error);
    for (size_t i = 0; i < json_array_size(json); i++)
        if (!encode_value(type, arena, json_array_get(json, i), der, error))
            return error_wrap(error, "element %zu", i + 1);
    return true;
}

static bool encode(const struct cli_arguments *arguments, struct buf *der, struct error *error)
{
    const char *name = cli_value(arguments, "--type");
    const char *path = cli_count(arguments, NULL) ? cli_value(arguments, NULL) : "-";
    if (!name)
        return error_set(error, "--type MODULE:TYPE is missing; \"eimlab decode --list\" names the types");
    const struct der_type *type = der_find_type(name, error);
    struct document document = {.allow_nul = true};
    const bool ok = type && document_load(&document, path, error) &&
                    (encode_all(type, arguments->arena, document.root, der, error) ||
                     error_wrap(error, "%s", file_label(path)));
    document_free(&document);
    return ok;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct buf der = {0};
    struct buf text = {0};
    struct error error;
    const bool ok = encode(arguments, &der, &error);
    if (ok) {
        buf_add_hex(&text, buf_bytes(&der));
        buf_add_u8(&text, '\n');
        cli_print(&text);
    }
    buf_free(&der);
    buf_free(&text);
    return ok ? EXIT_HELD : cli_fail(EXIT_BAD_USAGE, &error);
}

static const struct cli_option options[] = {
    {"--type", "MODULE:TYPE", "what to make; required. Modules: sgp32, sgp22, saip", false},
    {0},
};

const struct cli_command cli_encode = {
    .name = "encode",
    .operands = "[FILE]",
    .max_operands = 1,
    .summary = "Turn a value in JSON, as \"decode --json\" prints it, into hex",
    .example = "echo '{\"seqNumber\": 128}' | eimlab encode --type sgp22:NotificationSentRequest",
    .options = (const struct cli_option *const[]){options, NULL},
    .run = run,
};

/* eimlab packages add, list and remove */
#include <string.h>

#include "lab/cli/remote.h"
#include "lab/input/package.h"

static const struct remote_column columns[] = {
    {"NAME", "name", NULL},           {"SAIP", "version", NULL},     {"BYTES", "size", NULL},
    {"ALGORITHM", "algorithm", NULL}, {"TYPE", "profileType", NULL}, {0},
};

/* NULL unless the name can stand in a path as it is. */
static const char *path_of(struct remote *remote, const char *name)
{
    if (package_is_name(name))
        return arena_printf(remote->arena, "/api/v1/smdp/profiles/%s", name);
    error_format(&remote->error,
                 "a package's name has letters, digits, '.', '_' and '-', and starts with a letter or digit; "
                 "\"%s\" is not one",
                 name);
    return NULL;
}

static bool add_package(struct remote *remote)
{
    const char *file = cli_value(remote->arguments, NULL);
    const char *name = cli_value(remote->arguments, "--name");
    if (!name && strcmp(file, "-") == 0)
        return error_set(&remote->error, "a package from standard input needs --name");
    const char *path = path_of(remote, name ? name : package_name(remote->arena, file));
    const struct bytes package =
        path ? package_load_or_build(remote->arena, file, &remote->error) : BYTES_NONE;
    if (!package.data ||
        !remote_call(remote, (struct operator_request){.method = "PUT", .path = path, .package = package}))
        return false;
    json_t *rows = mem_required(json_pack("[O]", remote->answer));
    remote_add_table(&remote->out, rows, columns);
    json_decref(rows);
    return true;
}

static bool list_packages(struct remote *remote)
{
    struct buf path = {0};
    buf_add_text(&path, "/api/v1/smdp/profiles?");
    return remote_list(remote, &path, columns);
}

static bool remove_package(struct remote *remote)
{
    const char *name = cli_value(remote->arguments, NULL);
    const char *path = path_of(remote, name);
    if (!path || !remote_call(remote, (struct operator_request){.method = "DELETE", .path = path}))
        return false;
    buf_printf(&remote->out, "Removed %s.\n", name);
    return true;
}

REMOTE_VERB(add_package)
REMOTE_VERB(list_packages)
REMOTE_VERB(remove_package)

static const struct cli_option name_option[] = {
    {"--name", "NAME", "what orders call it (default: the file's name without its extension)", false},
    {0},
};

const struct cli_command cli_packages_add = {
    .name = "packages add",
    .operands = "FILE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Give the SM-DP+ a profile package (DER or hex), or a short description of one",
    .example = "eimlab packages add ts48.der --state lab",
    .options = (const struct cli_option *const[]){name_option, remote_options, NULL},
    .run = run_add_package,
};

const struct cli_command cli_packages_list = {
    .name = "packages list",
    .operands = "",
    .summary = "List the profile packages that can be ordered",
    .example = "eimlab packages list --state lab",
    .options = (const struct cli_option *const[]){remote_list_options, remote_options, NULL},
    .run = run_list_packages,
};

const struct cli_command cli_packages_remove = {
    .name = "packages remove",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Remove a package that no open order uses",
    .example = "eimlab packages remove ts48 --state lab",
    .options = (const struct cli_option *const[]){remote_options, NULL},
    .run = run_remove_package,
};

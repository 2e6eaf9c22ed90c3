#include "lab/cli/remote.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "eim/eim.h"
#include "lab/server/folder.h"

const struct cli_option remote_options[] = {
    {"--state", "DIR", "call the server that runs on this state folder", false},
    {"--api", "URL", "or the one at this address (default: $EIMLAB_API)", false},
    {"--token", "TOKEN", "its token (default: the state folder's, or $EIMLAB_TOKEN)", false},
    {"--json", NULL, "print the server's answer as JSON", false},
    {0},
};

const struct cli_option remote_list_options[] = {
    {"--limit", "N", "show no more than this many (default 100)", false},
    {"--all", NULL, "show all", false},
    {0},
};

const struct cli_option remote_eid_option[] = {
    {"--eid", "EID", "only that device's", false},
    {0},
};

static const char *or_inherited(const char *value, const char *variable)
{
    const char *inherited = getenv(variable);
    return value ? value : inherited && *inherited ? inherited : NULL;
}

static bool find_server(struct remote *remote)
{
    const char *folder = cli_value(remote->arguments, "--state");
    const char *url = cli_value(remote->arguments, "--api");
    const char *token = cli_value(remote->arguments, "--token");
    if (folder && !url) {
        url = server_folder_find(folder, remote->arena, &remote->error);
        remote->failure = url ? remote->failure : EXIT_FAILED;
        if (!url)
            return false;
    }
    if (folder && !token && !server_folder_read_token(folder, remote->arena, &token, &remote->error))
        return false;
    url = or_inherited(url, "EIMLAB_API");
    token = or_inherited(token, "EIMLAB_TOKEN");
    if (!url)
        return error_set(&remote->error, "which server? Give --state DIR or --api URL, or set EIMLAB_API");
    if (!token)
        return error_set(&remote->error, "the API needs its token: give --token, or set EIMLAB_TOKEN");
    remote->client = operator_client_new(url, token, &remote->error);
    return remote->client != NULL;
}

enum exit_status remote_run(const struct cli_arguments *arguments, bool (*verb)(struct remote *remote))
{
    struct remote remote = {.arguments = arguments, .arena = arguments->arena, .failure = EXIT_BAD_USAGE};
    const bool ok = find_server(&remote) && verb(&remote);
    if (!cli_count(arguments, "--json"))
        cli_print(&remote.out);
    else if (remote.answer)
        cli_print_json(remote.answer);
    operator_client_free(remote.client);
    document_free(&remote.input);
    json_decref(remote.answer);
    buf_free(&remote.out);
    return ok ? EXIT_HELD : cli_fail(remote.failure, &remote.error);
}

bool remote_call(struct remote *remote, struct operator_request request)
{
    struct operator_reply reply;
    const bool ok = operator_call(remote->client, &request, &reply, &remote->error);
    json_decref(remote->answer);
    remote->answer = reply.json;
    remote->status = reply.status;
    const bool bad_input = reply.status == 400 || reply.status == 413 || reply.status == 422;
    remote->failure = bad_input ? EXIT_BAD_USAGE : EXIT_FAILED;
    return ok;
}

bool remote_call_by_id(struct remote *remote, const char *method, const char *collection, const char *rest)
{
    const char *id = cli_value(remote->arguments, NULL);
    if (!*id || id[strspn(id, "0123456789")])
        return error_set(&remote->error, "an id is a number, not \"%s\"", id);
    const char *path = arena_printf(remote->arena, "%s/%s%s", collection, id, rest);
    return remote_call(remote, (struct operator_request){.method = method, .path = path});
}

bool remote_read_object(struct remote *remote, const char *operand)
{
    const bool literal = operand[strspn(operand, " \t\r\n")] == '{';
    if (!(literal ? document_parse(&remote->input, "the order", bytes_of_text(operand), &remote->error)
                  : document_load(&remote->input, operand, &remote->error)))
        return false;
    return json_is_object(remote->input.root) ||
           error_set(&remote->error, "%s: an order is a JSON object", remote->input.name);
}

const char *remote_device_path(struct remote *remote)
{
    uint8_t eid[EID_LEN];
    if (!eid_parse(cli_value(remote->arguments, NULL), eid, &remote->error))
        return NULL;
    return arena_printf(remote->arena, "/api/v1/devices/%s", eid_text(BYTES_OF(eid)).text);
}

static void add_parameter(struct buf *path, const char *name, const char *value)
{
    if (!value)
        return;
    buf_printf(path, "%s=", name);
    for (; *value; value++)
        buf_printf(path, isalnum((uint8_t)*value) ? "%c" : "%%%02X", (uint8_t)*value);
    buf_add_u8(path, '&');
}

void remote_add_query(const struct remote *remote, struct buf *path, const char *name, const char *option)
{
    add_parameter(path, name, cli_value(remote->arguments, option));
}

/* Leaves the last page as the answer. */
static bool gather(struct remote *remote, struct buf *path, uint64_t wanted, json_t *items)
{
    const size_t base = path->len;
    for (const char *cursor = NULL;;) {
        const uint64_t left = wanted - json_array_size(items);
        path->len = base;
        add_parameter(path, "cursor", cursor);
        buf_printf(path, "limit=%" PRIu64, left < EIM_MAX_PAGE ? left : EIM_MAX_PAGE);
        if (!remote_call(remote, (struct operator_request){.method = "GET", .path = buf_text(path)}))
            return false;
        json_t *page = json_object_get(remote->answer, "items");
        if (json_array_extend(items, page) != 0)
            return error_set(&remote->error, "the server's answer is not a list");
        cursor = document_string(remote->answer, "next");
        if (!cursor || !json_array_size(page) || json_array_size(items) >= wanted)
            return true;
    }
}

bool remote_list(struct remote *remote, struct buf *path, const struct remote_column *columns)
{
    uint64_t wanted = cli_count(remote->arguments, "--all") ? UINT64_MAX : EIM_DEFAULT_PAGE;
    json_t *items = mem_required(json_array());
    const bool ok = cli_number(remote->arguments, "--limit", UINT32_MAX, &wanted, &remote->error) &&
                    gather(remote, path, wanted, items);
    if (ok) {
        document_set(remote->answer, "items", json_incref(items));
        remote_add_table(&remote->out, items, columns);
        if (json_object_get(remote->answer, "next"))
            buf_add_text(&remote->out, "There are more; --all shows them.\n");
    }
    json_decref(items);
    buf_free(path);
    return ok;
}

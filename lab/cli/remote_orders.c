/* eimlab orders add, list, show, release and cancel; eimlab profiles download */
#include <string.h>

#include "certs/certs.h"
#include "lab/cli/remote.h"

enum {
    HTTP_FIRST_ERROR = 400
};

static void take_text(const struct remote *remote, json_t *body, const char *key, const char *option)
{
    const char *text = cli_value(remote->arguments, option);
    if (text)
        document_set(body, key, json_string_nocheck(text));
}

static void take_flag(const struct remote *remote, json_t *body, const char *key, const char *option,
                      bool value)
{
    if (cli_count(remote->arguments, option))
        document_set(body, key, json_boolean(value));
}

/* A secret must arrive as it was typed, or not at all. */
static bool check_texts(struct remote *remote)
{
    for (size_t i = 0; i < remote->arguments->count; i++) {
        const struct cli_given *given = &remote->arguments->given[i];
        size_t count = 0;
        if (!text_count_utf8(bytes_of_text(given->value), &count))
            return error_set(&remote->error, "%s is not UTF-8",
                             given->option ? given->option->name : "an operand");
    }
    return true;
}

/* Adds the options that both verbs have to the order, which is `remote->input`. */
static bool place(struct remote *remote)
{
    json_t *order = remote->input.root;
    take_text(remote, order, "profile", "--package");
    take_text(remote, order, "iccid", "--iccid");
    take_text(remote, order, "confirmationCode", "--confirmation-code");
    take_text(remote, order, "expiresIn", "--expires-in");
    take_flag(remote, order, "smds", "--smds", true);
    take_flag(remote, order, "personalise", "--as-is", false);
    return remote_call(remote,
                       (struct operator_request){.method = "POST", .path = REMOTE_ORDERS, .json = order});
}

static void add_summary(struct buf *out, const json_t *order)
{
    buf_add_text(out, "Order ");
    remote_add_value(out, json_object_get(order, "id"));
    buf_add_u8(out, ' ');
    remote_add_value(out, json_object_get(order, "state"));
    buf_add_text(out, ": ");
    remote_add_value(out, json_object_get(order, "profile"));
    buf_add_text(out, " as ICCID ");
    remote_add_value(out, json_object_get(order, "iccid"));
    buf_add_u8(out, '\n');
}

/* Standard output has the activation code alone, for $(...). */
static bool add_order(struct remote *remote)
{
    const char *operand = cli_value(remote->arguments, NULL);
    if (!check_texts(remote) || !remote_read_object(remote, operand ? operand : "{}"))
        return false;
    take_text(remote, remote->input.root, "eid", "--eid");
    take_text(remote, remote->input.root, "matchingId", "--matching-id");
    take_flag(remote, remote->input.root, "released", "--hold", false);
    if (!place(remote))
        return false;
    struct buf summary = {0};
    add_summary(&summary, remote->answer);
    cli_print_progress(&summary);
    buf_free(&summary);
    remote_add_value(&remote->out, json_object_get(remote->answer, "activationCode"));
    buf_add_u8(&remote->out, '\n');
    return true;
}

static bool list_orders(struct remote *remote)
{
    static const struct remote_column columns[] = {
        {"ID", "id", NULL},
        {"STATE", "state", NULL},
        {"PACKAGE", "profile", NULL},
        {"ICCID", "iccid", NULL},
        {"PROFILE", "profileState", NULL},
        {"EID", "eid", NULL},
        {"ACTIVATION CODE", "activationCode", NULL},
        {0},
    };
    struct buf path = {0};
    buf_add_text(&path, REMOTE_ORDERS "?order=desc&");
    remote_add_query(remote, &path, "eid", "--eid");
    remote_add_query(remote, &path, "state", "--only");
    return remote_list(remote, &path, columns);
}

static bool call_order(struct remote *remote, const char *method, const char *rest)
{
    if (!remote_call_by_id(remote, method, REMOTE_ORDERS, rest))
        return false;
    add_summary(&remote->out, remote->answer);
    return true;
}

static bool show_order(struct remote *remote)
{
    if (!call_order(remote, "GET", cli_count(remote->arguments, "--keys") ? "?keys=true" : ""))
        return false;
    buf_add_u8(&remote->out, '\n');
    remote_add_members(&remote->out, remote->answer,
                       (const char *const[]){"id", "state", "profile", "iccid", NULL});
    return true;
}

static bool release_order(struct remote *remote)
{
    return call_order(remote, "POST", "/release");
}

static bool cancel_order(struct remote *remote)
{
    return call_order(remote, "POST", "/cancel");
}

/* profiles download */

static const struct cli_option order_options[] = {
    {"--package", "NAME", "what to make the profile from (default: built-in)", false},
    {"--iccid", "ICCID", "its ICCID (default: a new one)", false},
    {"--as-is", NULL, "send the package unchanged, with its own ICCID, IMSI and keys", false},
    {0},
};

static bool check_download(struct remote *remote, bool ordering)
{
    const struct cli_arguments *arguments = remote->arguments;
    const size_t ways = cli_count(arguments, NULL) - 1 + cli_count(arguments, "--default-smdp") +
                        cli_count(arguments, "--smds");
    if (ways > 1)
        return error_set(&remote->error, "give only one of an activation code, --default-smdp and --smds");
    if (!ways && !ordering)
        return error_set(&remote->error, "--no-order goes with --default-smdp or --smds");
    for (const struct cli_option *option = order_options; !ordering && option->name; option++)
        if (cli_count(arguments, option->name))
            return error_set(&remote->error, "%s describes a new order, and none is placed", option->name);
    return check_texts(remote);
}

/* Makes `remote->input` a trigger. `code` and `smds_address` may be NULL. */
static void make_trigger(struct remote *remote, const char *code, const char *smds_address)
{
    json_t *data = cli_count(remote->arguments, "--default-smdp") ? json_pack("{s:n}", "contactDefaultSmdp")
                   : cli_count(remote->arguments, "--smds")
                       ? json_pack("{s:{s:s*}}", "contactSmds", "smdsAddress", smds_address)
                       : json_pack("{s:s?}", "activationCode", code);
    json_decref(remote->input.root);
    remote->input.root =
        mem_required(json_pack("{s:{s:o}}", "profileDownloadTriggerRequest", "profileDownloadData", data));
    take_text(remote, remote->input.root, "confirmationCode", "--confirmation-code");
}

static const char *copy_member(struct remote *remote, const char *key)
{
    const char *text = document_string(remote->answer, key);
    return text ? arena_text(remote->arena, bytes_of_text(text)) : NULL;
}

/* An order that nobody will fetch would be found by a later download in place of that one's own. */
static void withdraw(struct remote *remote, json_int_t order)
{
    const char *path = arena_printf(remote->arena, REMOTE_ORDERS "/%" JSON_INTEGER_FORMAT "/cancel", order);
    struct operator_reply reply;
    const bool cancelled = operator_call(
        remote->client, &(struct operator_request){.method = "POST", .path = path}, &reply, NULL);
    json_decref(reply.json);
    if (cancelled)
        buf_printf(&remote->out, "Order %" JSON_INTEGER_FORMAT " is cancelled.\n", order);
}

/* The device is looked up first, so that a mistyped EID leaves no order. */
static bool order_and_trigger(struct remote *remote)
{
    const char *device = remote_device_path(remote);
    millis timeout = 0;
    if (!device || !remote_read_timeout(remote, &timeout) ||
        !remote_call(remote, (struct operator_request){.method = "GET", .path = device}))
        return false;
    remote->input.root = mem_required(json_pack("{s:O?}", "eid", json_object_get(remote->answer, "eid")));
    if (cli_count(remote->arguments, "--default-smdp"))
        document_set(remote->input.root, "matchingId", json_string(""));
    if (!remote_call(remote, (struct operator_request){.method = "GET", .path = "/api/v1/smdp"}))
        return false;
    const char *smds_address = copy_member(remote, "smdsAddress");
    if (!place(remote))
        return false;
    json_t *order = json_incref(remote->answer);
    add_summary(&remote->out, order);
    make_trigger(remote, document_string(order, "activationCode"), smds_address);
    const bool by_eid =
        cli_count(remote->arguments, "--smds") || cli_count(remote->arguments, "--default-smdp");
    const bool ok = timeout ? remote_follow_order(remote, order, by_eid, timeout) : remote_queue(remote);
    if (timeout && ok)
        add_summary(&remote->out, order);
    if (remote->answer)
        document_set(remote->answer, "smdpOrder", json_incref(order));
    const char *state = document_string(remote->answer, "state");
    if (!ok && (remote->status >= HTTP_FIRST_ERROR || (state && strcmp(state, "failed") == 0)))
        withdraw(remote, json_integer_value(json_object_get(order, "id")));
    json_decref(order);
    return ok;
}

static bool download_profile(struct remote *remote)
{
    const char *code = cli_value_at(remote->arguments, NULL, 1);
    const bool ordering = !code && !cli_count(remote->arguments, "--no-order");
    if (!check_download(remote, ordering))
        return false;
    if (ordering)
        return order_and_trigger(remote);
    make_trigger(remote, code, NULL);
    return remote_queue(remote);
}

REMOTE_VERB(add_order)
REMOTE_VERB(list_orders)
REMOTE_VERB(show_order)
REMOTE_VERB(release_order)
REMOTE_VERB(cancel_order)
REMOTE_VERB(download_profile)

static const struct cli_option add_options[] = {
    {"--eid", "EID", "only that eUICC may download it", false},
    {"--matching-id", "ID", "A to Z, digits and hyphens (default: a random one)", false},
    {"--confirmation-code", "CODE", "a code that the download must bring", false},
    {"--smds", NULL, "register an event at the SM-DS; needs --eid", false},
    {"--hold", NULL, "refuse downloads until \"eimlab orders release\"", false},
    {"--expires-in", "TIME", "it expires unless it is downloaded by then, as in 90s or 2h", false},
    {0},
};

static const struct cli_option download_options[] = {
    {"--confirmation-code", "CODE", "for the eIM to supply, and for a new order to require", false},
    {"--default-smdp", NULL, "have the device ask its card's default SM-DP+", false},
    {"--smds", NULL, "have it ask this server's SM-DS; with --no-order, its card's", false},
    {"--no-order", NULL, "with one of those two: place no order, since there is one", false},
    {0},
};

static const struct cli_option only_option[] = {
    {"--only", "STATE", "available, released, downloaded, installed, error, cancelled or expired", false},
    {0},
};

static const struct cli_option keys_option[] = {
    {"--keys", NULL, "show the profile's K and OPc too", false},
    {0},
};

static const struct cli_option *const plain_options[] = {remote_options, NULL};

const struct cli_command cli_profiles_download = {
    .name = "profiles download",
    .operands = "EID [CODE]",
    .min_operands = 1,
    .max_operands = 2,
    .summary = "Have a device download a profile; without an activation code, order one first",
    .example = "eimlab profiles download " CERTS_DEFAULT_EID " --wait --state lab",
    .options = (const struct cli_option *const[]){download_options, order_options, remote_wait_options,
                                                  remote_expiry_option, remote_options, NULL},
    .run = run_download_profile,
};

const struct cli_command cli_orders_add = {
    .name = "orders add",
    .operands = "[JSON|FILE]",
    .max_operands = 1,
    .summary = "Order a profile at the SM-DP+, and print its activation code",
    .example = "eimlab orders add --package ts48 --confirmation-code 1234 --state lab",
    .options = (const struct cli_option *const[]){order_options, add_options, remote_options, NULL},
    .run = run_add_order,
};

const struct cli_command cli_orders_list = {
    .name = "orders list",
    .operands = "",
    .summary = "List the SM-DP+'s orders, newest first",
    .example = "eimlab orders list --only installed --state lab",
    .options = (const struct cli_option *const[]){remote_eid_option, only_option, remote_list_options,
                                                  remote_options, NULL},
    .run = run_list_orders,
};

const struct cli_command cli_orders_show = {
    .name = "orders show",
    .operands = "ID",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Show an order and what became of it",
    .example = "eimlab orders show 1 --keys --state lab",
    .options = (const struct cli_option *const[]){keys_option, remote_options, NULL},
    .run = run_show_order,
};

const struct cli_command cli_orders_release = {
    .name = "orders release",
    .operands = "ID",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Let an order that is on hold be downloaded",
    .example = "eimlab orders release 1 --state lab",
    .options = plain_options,
    .run = run_release_order,
};

const struct cli_command cli_orders_cancel = {
    .name = "orders cancel",
    .operands = "ID",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Cancel an order",
    .example = "eimlab orders cancel 1 --state lab",
    .options = plain_options,
    .run = run_cancel_order,
};

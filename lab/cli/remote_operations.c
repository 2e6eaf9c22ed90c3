/* eimlab profiles list, enable, disable and delete; eimlab operations queue, list, show and cancel */
#include <inttypes.h>
#include <poll.h>
#include <string.h>

#include "eim/eim.h"
#include "lab/cli/remote.h"

#define OPERATIONS "/api/v1/operations"
#define DEFAULT_TIMEOUT MINUTES(2)
#define EXAMPLE_PROFILE CERTS_DEFAULT_EID " 8999900000000000022"

enum {
    SHORTEST_PAUSE = 50,
    LONGEST_PAUSE = 1000,
};

static bool is_in_state(const json_t *operation, enum eim_operation_state state)
{
    const char *name = document_string(operation, "state");
    return name && strcmp(name, text_name_of(eim_operation_state_names, state)) == 0;
}

bool remote_operation_is_over(const json_t *operation)
{
    return is_in_state(operation, EIM_SUCCEEDED) || is_in_state(operation, EIM_FAILED) ||
           is_in_state(operation, EIM_CANCELLED);
}

static json_int_t id_of(const json_t *operation)
{
    return json_integer_value(json_object_get(operation, "id"));
}

static void show_order(struct buf *out, const json_t *json)
{
    struct arena arena = {0};
    struct eim_order order;
    if (eim_order_parse(&arena, json, "order", &order, NULL))
        eim_order_describe(out, &order);
    else
        remote_add_value(out, json);
    arena_free(&arena);
}

/* A list of profiles gets a table. */
static void add_result(struct buf *out, const json_t *result)
{
    const json_t *entries = json_object_get(result, "euiccResult");
    for (size_t i = 0; result && i < (entries ? json_array_size(entries) : 1); i++) {
        const json_t *entry = entries ? json_array_get(entries, i) : result;
        const json_t *profiles =
            json_object_get(json_object_get(entry, "listProfileInfoResult"), "profileInfoListOk");
        if (profiles) {
            remote_add_profiles(out, profiles);
        } else {
            remote_add_value(out, entry);
            buf_add_u8(out, '\n');
        }
    }
}

void remote_add_operation(struct buf *out, const json_t *operation)
{
    buf_printf(out, "Operation %" JSON_INTEGER_FORMAT " ", id_of(operation));
    remote_add_value(out, json_object_get(operation, "state"));
    buf_add_text(out, ": ");
    show_order(out, json_object_get(operation, "order"));
    buf_add_u8(out, '\n');
    add_result(out, json_object_get(operation, "result"));
}

bool remote_read_timeout(struct remote *remote, millis *timeout)
{
    const char *text = cli_value(remote->arguments, "--timeout");
    *timeout = cli_count(remote->arguments, "--wait") ? DEFAULT_TIMEOUT : 0;
    if (text && !clock_parse_duration(text, timeout, &remote->error))
        return error_wrap(&remote->error, "--timeout");
    return !text || *timeout > 0 || error_set(&remote->error, "--timeout must be above 0");
}

void remote_pause(millis waited)
{
    const millis pause = SHORTEST_PAUSE + waited / 10;
    (void)poll(NULL, 0, pause < LONGEST_PAUSE ? (int)pause : LONGEST_PAUSE);
}

/* Follows the operation that is the last answer, until it is over or the time is up. */
static bool follow(struct remote *remote, millis timeout)
{
    const json_int_t id = id_of(remote->answer);
    const char *path = arena_printf(remote->arena, OPERATIONS "/%" JSON_INTEGER_FORMAT, id);
    const millis start = clock_wall_time();
    for (millis waited = 0; waited < timeout && !remote_operation_is_over(remote->answer);
         waited = clock_wall_time() - start) {
        remote_pause(waited);
        if (!remote_call(remote, (struct operator_request){.method = "GET", .path = path}))
            return error_wrap(&remote->error, "operation %" JSON_INTEGER_FORMAT " may still run", id);
    }
    return true;
}

bool remote_judge_operation(struct remote *remote)
{
    const json_t *operation = remote->answer;
    const char *reason = document_string(operation, "reason");
    if (is_in_state(operation, EIM_SUCCEEDED))
        return true;
    if (!remote_operation_is_over(operation))
        return error_set(&remote->error,
                         "operation %" JSON_INTEGER_FORMAT " is not over yet, and may still run; is the "
                         "device polling? --timeout waits longer",
                         id_of(operation));
    return error_set(&remote->error, "operation %" JSON_INTEGER_FORMAT " %s: %s", id_of(operation),
                     is_in_state(operation, EIM_FAILED) ? "failed" : "was cancelled",
                     reason ? reason : "no reason is given");
}

bool remote_submit(struct remote *remote)
{
    const char *device = remote_device_path(remote);
    const char *expiry = cli_value(remote->arguments, "--expires-in");
    if (!device)
        return false;
    if (expiry)
        document_set(remote->input.root, "expiresIn", document_text(expiry));
    if (cli_count(remote->arguments, "--force"))
        document_set(remote->input.root, "force", json_true());
    const char *path = arena_printf(remote->arena, "%s/operations", device);
    return remote_call(remote,
                       (struct operator_request){.method = "POST", .path = path, .json = remote->input.root});
}

bool remote_queue(struct remote *remote)
{
    millis timeout = 0;
    if (!remote_read_timeout(remote, &timeout) || !remote_submit(remote) || !follow(remote, timeout))
        return false;
    remote_add_operation(&remote->out, remote->answer);
    if (!timeout)
        buf_printf(&remote->out, "\"eimlab operations show %" JSON_INTEGER_FORMAT " --wait\" follows it.\n",
                   id_of(remote->answer));
    return !timeout || remote_judge_operation(remote);
}

static bool change_profile(struct remote *remote)
{
    const char *psmo = strchr(remote->arguments->command->name, ' ') + 1;
    uint8_t iccid[ICCID_LEN];
    if (!iccid_parse(cli_value_at(remote->arguments, NULL, 1), iccid, &remote->error))
        return false;
    remote->input.root = mem_required(
        json_pack("{s:[{s:{s:s, s:o*}}]}", "psmoList", psmo, "iccid", iccid_text(BYTES_OF(iccid)).text,
                  "rollbackFlag", cli_count(remote->arguments, "--rollback") ? json_null() : NULL));
    return remote_queue(remote);
}

static bool list_profiles(struct remote *remote)
{
    remote->input.root = mem_required(json_pack("{s:[{s:{}}]}", "psmoList", "listProfileInfo"));
    return remote_queue(remote);
}

static bool queue_order(struct remote *remote)
{
    return remote_read_object(remote, cli_value_at(remote->arguments, NULL, 1)) && remote_queue(remote);
}

static bool list_operations(struct remote *remote)
{
    static const struct remote_column columns[] = {
        {"ID", "id", NULL},           {"EID", "eid", NULL},           {"STATE", "state", NULL},
        {"QUEUED", "queuedAt", NULL}, {"ORDER", "order", show_order}, {0},
    };
    struct buf path = {0};
    buf_add_text(&path, OPERATIONS "?order=desc&");
    remote_add_query(remote, &path, "eid", "--eid");
    remote_add_query(remote, &path, "state", "--only");
    return remote_list(remote, &path, columns);
}

static bool show_operation(struct remote *remote)
{
    millis timeout = 0;
    if (!remote_read_timeout(remote, &timeout) || !remote_call_by_id(remote, "GET", OPERATIONS, "") ||
        !follow(remote, timeout))
        return false;
    remote_add_operation(&remote->out, remote->answer);
    buf_add_u8(&remote->out, '\n');
    remote_add_members(&remote->out, remote->answer, (const char *const[]){"id", "state", "result", NULL});
    return !timeout || remote_judge_operation(remote);
}

static bool cancel_operation(struct remote *remote)
{
    if (!remote_call_by_id(remote, "POST", OPERATIONS, "/cancel"))
        return false;
    remote_add_operation(&remote->out, remote->answer);
    remote_add_value(&remote->out, json_object_get(remote->answer, "reason"));
    buf_add_u8(&remote->out, '\n');
    return true;
}

REMOTE_VERB(change_profile)
REMOTE_VERB(list_profiles)
REMOTE_VERB(queue_order)
REMOTE_VERB(list_operations)
REMOTE_VERB(show_operation)
REMOTE_VERB(cancel_operation)

const struct cli_option remote_wait_options[] = {
    {"--wait", NULL, "wait until it is over; the exit status is 1 unless it succeeded", false},
    {"--timeout", "TIME", "wait, but no longer than this (default 2m)", false},
    {0},
};

const struct cli_option remote_expiry_option[] = {
    {"--expires-in", "TIME", "it fails unless it is over by then, as in 90s or 2h", false},
    {0},
};

static const struct cli_option rollback_option[] = {
    {"--rollback", NULL, "let the device go back if the eIM cannot be reached on that profile", false},
    {0},
};

static const struct cli_option force_option[] = {
    {"--force", NULL, "send an order that breaks the standard's constraints, to see the card cope", false},
    {0},
};

static const struct cli_option only_option[] = {
    {"--only", "STATE", "queued, delivered, succeeded, failed or cancelled", false},
    {0},
};

static const struct cli_option *const queue_options[] = {remote_wait_options, remote_expiry_option,
                                                         remote_options, NULL};

const struct cli_command cli_profiles_list = {
    .name = "profiles list",
    .operands = "EID",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Ask a device's card for its profiles",
    .example = "eimlab profiles list " CERTS_DEFAULT_EID " --wait --state lab",
    .options = queue_options,
    .run = run_list_profiles,
};

const struct cli_command cli_profiles_enable = {
    .name = "profiles enable",
    .operands = "EID ICCID",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Switch a device to a profile",
    .example = "eimlab profiles enable " EXAMPLE_PROFILE " --wait --state lab",
    .options = (const struct cli_option *const[]){rollback_option, remote_wait_options, remote_expiry_option,
                                                  remote_options, NULL},
    .run = run_change_profile,
};

const struct cli_command cli_profiles_disable = {
    .name = "profiles disable",
    .operands = "EID ICCID",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Disable a profile, which may leave the device without a network",
    .example = "eimlab profiles disable " EXAMPLE_PROFILE " --state lab",
    .options = queue_options,
    .run = run_change_profile,
};

const struct cli_command cli_profiles_delete = {
    .name = "profiles delete",
    .operands = "EID ICCID",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Delete a disabled profile",
    .example = "eimlab profiles delete " EXAMPLE_PROFILE " --wait --state lab",
    .options = queue_options,
    .run = run_change_profile,
};

const struct cli_command cli_operations_queue = {
    .name = "operations queue",
    .operands = "EID JSON|FILE",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Queue any order, written as in a scenario's \"queue\"",
    .example = "eimlab operations queue " CERTS_DEFAULT_EID " '{\"ecoList\": [{\"listEim\": {}}]}' --wait",
    .options = (const struct cli_option *const[]){force_option, remote_wait_options, remote_expiry_option,
                                                  remote_options, NULL},
    .run = run_queue_order,
};

const struct cli_command cli_operations_list = {
    .name = "operations list",
    .operands = "",
    .summary = "List operations, newest first",
    .example = "eimlab operations list --only failed --state lab",
    .options = (const struct cli_option *const[]){remote_eid_option, only_option, remote_list_options,
                                                  remote_options, NULL},
    .run = run_list_operations,
};

const struct cli_command cli_operations_show = {
    .name = "operations show",
    .operands = "ID",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Show an operation and its result",
    .example = "eimlab operations show 1 --wait --state lab",
    .options = (const struct cli_option *const[]){remote_wait_options, remote_options, NULL},
    .run = run_show_operation,
};

const struct cli_command cli_operations_cancel = {
    .name = "operations cancel",
    .operands = "ID",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Cancel an operation; one that was delivered may still run",
    .example = "eimlab operations cancel 1 --state lab",
    .options = (const struct cli_option *const[]){remote_options, NULL},
    .run = run_cancel_operation,
};

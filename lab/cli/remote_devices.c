/* eimlab devices add, import, inject, list, show and remove; eimlab notifications list */
#include <string.h>

#include "lab/api/api.h"
#include "lab/cli/remote.h"

static bool set_number(struct remote *remote, const char *key, const char *option)
{
    uint64_t number = 0;
    if (!cli_number(remote->arguments, option, INT64_MAX, &number, &remote->error))
        return false;
    if (cli_count(remote->arguments, option))
        document_set(remote->input.root, key, json_integer((json_int_t)number));
    return true;
}

static bool set_certificate(struct remote *remote, json_t *object, const char *key, const char *option)
{
    const char *path = cli_value(remote->arguments, option);
    const struct bytes der = path ? certs_certificate_load(remote->arena, path, &remote->error) : BYTES_NONE;
    if (der.data)
        document_set(object, key, json_string(text_hex(remote->arena, der)));
    return !path || der.data;
}

static bool read_injection(struct remote *remote, json_t *injection)
{
    static const char *const members[][2] = {{"--inject", "address"},
                                             {"--inject-binding", "binding"},
                                             {"--inject-path", "path"},
                                             {"--inject-name", "serverName"}};
    for (size_t i = 0; i < ARRAY_LEN(members); i++)
        if (cli_count(remote->arguments, members[i][0]))
            document_set(injection, members[i][1],
                         document_text(cli_value(remote->arguments, members[i][0])));
    if (cli_count(remote->arguments, "--inject-anchor"))
        document_set(injection, "tlsServer", json_string("ipa"));
    return set_certificate(remote, injection, "anchor", "--inject-anchor");
}

/* The options add to what a file says. */
static bool add_injection(struct remote *remote)
{
    json_t *given = json_object_get(remote->input.root, "injection");
    json_t *injection = json_is_object(given) ? json_incref(given) : mem_required(json_object());
    const bool ok = read_injection(remote, injection);
    if (json_object_size(injection))
        document_set(remote->input.root, "injection", json_incref(injection));
    json_decref(injection);
    return ok;
}

static bool inject_device(struct remote *remote)
{
    const char *device = remote_device_path(remote);
    const bool off = cli_count(remote->arguments, "--off");
    remote->input.root = mem_required(json_object());
    if (!device || !read_injection(remote, remote->input.root))
        return false;
    if (off == (json_object_size(remote->input.root) > 0))
        return error_set(&remote->error, "give either --inject ADDRESS:PORT or --off");
    if (!remote_call(remote,
                     (struct operator_request){.method = off ? "DELETE" : "PUT",
                                               .path = arena_printf(remote->arena, "%s/injection", device),
                                               .json = off ? NULL : remote->input.root}))
        return false;
    buf_printf(&remote->out, "The eIM %s %s.\n", off ? "no longer calls" : "now calls",
               strrchr(device, '/') + 1);
    return !off || remote_call(remote, (struct operator_request){.method = "GET", .path = device});
}

static bool add_device(struct remote *remote)
{
    const char *operand = cli_value(remote->arguments, NULL);
    if (strcmp(operand, "-") != 0 && !operand[strspn(operand, "0123456789 -")])
        remote->input.root = mem_required(json_pack("{s:s}", "eid", operand));
    else if (!document_load(&remote->input, operand, &remote->error))
        return false;
    if (!json_is_object(remote->input.root))
        return error_set(&remote->error, "%s: expected an object with \"eid\"", remote->input.name);
    if (!set_number(remote, "counter", "--counter") ||
        !set_number(remote, "associationToken", "--association-token") ||
        !set_certificate(remote, remote->input.root, "euiccCertificate", "--euicc-cert") ||
        !set_certificate(remote, remote->input.root, "eumCertificate", "--eum-cert") ||
        !add_injection(remote) ||
        !remote_call(remote, (struct operator_request){
                                 .method = "POST", .path = "/api/v1/devices", .json = remote->input.root}))
        return false;
    const char *text = document_string(remote->answer, "eid");
    uint8_t eid[EID_LEN];
    if (text && eid_parse(text, eid, NULL) && !eid_check_digits_hold(BYTES_OF(eid)))
        cli_diagnose("warning", "the EID's check digits are wrong; it is registered all the same");
    buf_add_text(&remote->out, "Registered ");
    remote_add_value(&remote->out, json_object_get(remote->answer, "eid"));
    buf_add_text(&remote->out, ".\n");
    return true;
}

static bool import_devices(struct remote *remote)
{
    const char *path = cli_value(remote->arguments, NULL);
    struct buf *content = &remote->input.text;
    if (!file_read(path, API_MAX_BODY, content, &remote->error))
        return false;
    if (!remote_call(remote, (struct operator_request){.method = "POST",
                                                       .path = "/api/v1/devices/import",
                                                       .csv = buf_bytes(content)}))
        return error_wrap(&remote->error, "%s", file_label(path));
    const json_int_t count = json_integer_value(json_object_get(remote->answer, "imported"));
    const json_t *ignored = json_object_get(remote->answer, "ignoredColumns");
    buf_printf(&remote->out, "Registered %" JSON_INTEGER_FORMAT " device%s.\n", count, count == 1 ? "" : "s");
    if (json_array_size(ignored)) {
        buf_add_text(&remote->out, "Columns ignored: ");
        remote_add_value(&remote->out, ignored);
        buf_add_u8(&remote->out, '\n');
    }
    const json_t *suspect = json_object_get(remote->answer, "wrongCheckDigits");
    if (json_array_size(suspect))
        cli_diagnose(
            "warning", "%s: line %" JSON_INTEGER_FORMAT ": the EID's check digits are wrong (%zu in all)",
            file_label(path), json_integer_value(json_array_get(suspect, 0)), json_array_size(suspect));
    return true;
}

static void show_enabled(struct buf *out, const json_t *profiles)
{
    const json_t *iccid = NULL;
    for (size_t i = 0; i < json_array_size(profiles); i++) {
        const char *state = document_string(json_array_get(profiles, i), "profileState");
        if (state && strcmp(state, "enabled") == 0)
            iccid = json_object_get(json_array_get(profiles, i), "iccid");
    }
    remote_add_value(out, iccid);
}

static bool list_devices(struct remote *remote)
{
    static const struct remote_column columns[] = {
        {"EID", "eid", NULL},
        {"ENABLED PROFILE", "profiles", show_enabled},
        {"ASSOCIATED", "associated", NULL},
        {"COUNTER", "counter", NULL},
        {"POLLS", "polls", NULL},
        {"LAST POLL", "lastPoll", NULL},
        {0},
    };
    struct buf path = {0};
    buf_add_text(&path, "/api/v1/devices?");
    remote_add_query(remote, &path, "prefix", "--prefix");
    return remote_list(remote, &path, columns);
}

static bool show_device(struct remote *remote)
{
    const char *path = remote_device_path(remote);
    if (!path || !remote_call(remote, (struct operator_request){.method = "GET", .path = path}))
        return false;
    const json_t *profiles = json_object_get(remote->answer, "profiles");
    remote_add_members(&remote->out, remote->answer,
                       (const char *const[]){"profiles", "notifications", NULL});
    buf_add_u8(&remote->out, '\n');
    if (json_array_size(profiles))
        remote_add_profiles(&remote->out, profiles);
    else
        buf_add_text(&remote->out, "No profile is known; \"eimlab profiles list\" asks the card.\n");
    return true;
}

static bool remove_device(struct remote *remote)
{
    const char *path = remote_device_path(remote);
    if (!path || !remote_call(remote, (struct operator_request){.method = "DELETE", .path = path}))
        return false;
    const char *eid = strrchr(path, '/') + 1;
    remote->answer = mem_required(json_pack("{s:s}", "removed", eid));
    buf_printf(&remote->out, "Removed %s, with its operations and notifications.\n", eid);
    return true;
}

static void show_forwarding(struct buf *out, const json_t *forwarding)
{
    const json_t *reason = json_object_get(forwarding, "reason");
    remote_add_value(out, json_object_get(forwarding, "state"));
    if (!reason)
        return;
    buf_add_text(out, ": ");
    remote_add_value(out, reason);
}

static bool list_notifications(struct remote *remote)
{
    static const struct remote_column columns[] = {
        {"RECEIVED", "receivedAt", NULL},
        {"EID", "eid", NULL},
        {"SEQ", "seqNumber", NULL},
        {"EVENT", "profileManagementOperation", NULL},
        {"ICCID", "iccid", NULL},
        {"ADDRESS", "notificationAddress", NULL},
        {"FORWARDING", "forwarding", show_forwarding},
        {0},
    };
    struct buf path = {0};
    buf_add_text(&path, "/api/v1/notifications?order=desc&");
    remote_add_query(remote, &path, "eid", "--eid");
    return remote_list(remote, &path, columns);
}

REMOTE_VERB(add_device)
REMOTE_VERB(import_devices)
REMOTE_VERB(inject_device)
REMOTE_VERB(list_devices)
REMOTE_VERB(show_device)
REMOTE_VERB(remove_device)
REMOTE_VERB(list_notifications)

static const struct cli_option add_options[] = {
    {"--counter", "N", "the counter that the card stores for this eIM (default 0)", false},
    {"--association-token", "N", "the token that the card chose (default: ask the IPA)", false},
    {"--euicc-cert", "CERT", "the card's certificate, as PEM or DER (default: ask the IPA)", false},
    {"--eum-cert", "CERT", "its manufacturer's", false},
    {0},
};

static const struct cli_option inject_options[] = {
    {"--inject", "ADDRESS:PORT", "call the device at that IP address when something is queued", false},
    {"--inject-binding", "NAME", "asn1 (the default) or json", false},
    {"--inject-path", "PATH", "in place of the binding's own", false},
    {"--inject-anchor", "CERT", "the IPA is the TLS server, under this certificate (default: the eIM is)",
     false},
    {"--inject-name", "HOST", "what that server's certificate covers (default: its IP address)", false},
    {0},
};

static const struct cli_option off_option[] = {
    {"--off", NULL, "no longer call it", false},
    {0},
};

static const struct cli_option prefix_option[] = {
    {"--prefix", "DIGITS", "only EIDs that start so", false},
    {0},
};

const struct cli_command cli_devices_add = {
    .name = "devices add",
    .operands = "EID|FILE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Register a device, by its EID or the JSON that \"eimlab device\" prints",
    .example = "eimlab devices add " CERTS_DEFAULT_EID " --state lab",
    .options = (const struct cli_option *const[]){add_options, inject_options, remote_options, NULL},
    .run = run_add_device,
};

const struct cli_command cli_devices_import = {
    .name = "devices import",
    .operands = "FILE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Register all the devices of a CSV file, or none",
    .example = "eimlab devices import batch.csv --state lab    # eid, and optionally counter and more",
    .options = (const struct cli_option *const[]){remote_options, NULL},
    .run = run_import_devices,
};

const struct cli_command cli_devices_inject = {
    .name = "devices inject",
    .operands = "EID",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Say where the eIM is to call a device, or that it is not to",
    .example = "eimlab devices inject " CERTS_DEFAULT_EID " --inject 127.0.0.1:4433 --state lab",
    .options = (const struct cli_option *const[]){inject_options, off_option, remote_options, NULL},
    .run = run_inject_device,
};

const struct cli_command cli_devices_list = {
    .name = "devices list",
    .operands = "",
    .summary = "List the registered devices",
    .example = "eimlab devices list --state lab",
    .options = (const struct cli_option *const[]){prefix_option, remote_list_options, remote_options, NULL},
    .run = run_list_devices,
};

const struct cli_command cli_devices_show = {
    .name = "devices show",
    .operands = "EID",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Show what the eIM knows of a device",
    .example = "eimlab devices show " CERTS_DEFAULT_EID " --state lab",
    .options = (const struct cli_option *const[]){remote_options, NULL},
    .run = run_show_device,
};

const struct cli_command cli_devices_remove = {
    .name = "devices remove",
    .operands = "EID",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Forget a device and its history; the card is not told",
    .example = "eimlab devices remove " CERTS_DEFAULT_EID " --state lab",
    .options = (const struct cli_option *const[]){remote_options, NULL},
    .run = run_remove_device,
};

const struct cli_command cli_notifications_list = {
    .name = "notifications list",
    .operands = "",
    .summary = "List the notifications that cards have sent, newest first",
    .example = "eimlab notifications list --state lab",
    .options =
        (const struct cli_option *const[]){remote_eid_option, remote_list_options, remote_options, NULL},
    .run = run_list_notifications,
};

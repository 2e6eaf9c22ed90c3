/* What the server says about itself: its eIM and SM-DP+, its health, its metrics and its specification. */
#include <inttypes.h>

#include "lab/api/call.h"
#include "lab/embedded.h"

static struct bytes without_indirect_flag(struct arena *arena, struct bytes configuration)
{
    struct sgp32_eim_configuration_data data =
        *DER_DECODE(sgp32_eim_configuration_data, arena, configuration, NULL);
    data.indirect_profile_download = false;
    return DER_ENCODE(sgp32_eim_configuration_data, arena, &data, NULL);
}

bool api_get_eim(struct api_call *call)
{
    struct arena *arena = &call->arena;
    int64_t counter = 0;
    bool request_token = false;
    bool indirect = true;
    if (!api_query_number(call, "counter", 0, INT64_MAX, &counter) ||
        !api_query_flag(call, "requestToken", &request_token) ||
        !api_query_flag(call, "indirectProfileDownload", &indirect))
        return false;
    struct bytes der = eim_configuration_data(call->api->eim, arena, counter, request_token);
    if (!indirect)
        der = without_indirect_flag(arena, der);
    const struct sgp32_eim_configuration_data *data =
        DER_DECODE(sgp32_eim_configuration_data, arena, der, NULL);
    const struct sgp32_add_initial_eim_request request = {
        .eim_configuration_data_list =
            &(struct sgp32_add_initial_eim_request_eim_configuration_data_list){.count = 1, .items = data}};
    call->json = mem_required(
        json_pack("{s:s, s:s, s:s, s:o}", "eimId", arena_text(arena, data->eim_id), "configuration",
                  text_hex(arena, der), "addInitialEimRequest",
                  text_hex(arena, DER_ENCODE(sgp32_add_initial_eim_request, arena, &request, NULL)),
                  "decoded", der_to_json(&sgp32_eim_configuration_data_type, data, DER_JSON_PRINTED)));
    return true;
}

bool api_get_smdp(struct api_call *call)
{
    call->json = mem_required(json_pack("{s:s, s:s*}", "smdpAddress", call->api->sites[SMDP_ROLE_DP].address,
                                        "smdsAddress", call->api->sites[SMDP_ROLE_DS].address));
    return true;
}

bool api_get_health(struct api_call *call)
{
    /* The cause names a path, which is not for callers without the token. */
    if (!eim_check_health(call->api->eim, NULL) ||
        (call->api->smdp && !smdp_check_health(call->api->smdp, NULL)))
        return api_fail(call, API_UNAVAILABLE, "the state cannot be read or written; see the server's log");
    call->json = mem_required(json_pack("{s:s}", "status", "ok"));
    return true;
}

bool api_get_openapi(struct api_call *call)
{
    call->content = embedded_openapi;
    return true;
}

/* The Prometheus text format, version 0.0.4. */

static void add_family(struct buf *out, const char *name, const char *type, const char *help)
{
    buf_printf(out, "# HELP eimlab_%s %s\n# TYPE eimlab_%s %s\n", name, help, name, type);
}

static void add_plain(struct buf *out, const char *name, const char *type, const char *help, uint64_t value)
{
    add_family(out, name, type, help);
    buf_printf(out, "eimlab_%s %" PRIu64 "\n", name, value);
}

static void add_labelled(struct buf *out, const char *name, const char *label, const struct text_name *names,
                         const uint64_t *values)
{
    for (; names->name; names++)
        buf_printf(out, "eimlab_%s{%s=\"%s\"} %" PRIu64 "\n", name, label, names->name, values[names->value]);
}

static void add_eim_metrics(struct buf *out, const struct eim_metrics *metrics)
{
    add_plain(out, "devices", "gauge", "Registered devices.", metrics->devices);
    add_family(out, "operations", "gauge", "Stored operations.");
    add_labelled(out, "operations", "state", eim_operation_state_names, metrics->operations);
    add_plain(out, "notifications", "gauge", "Stored notifications.", metrics->notifications);
    add_family(out, "forwarding", "gauge", "Stored notifications, by how far they are on their way.");
    add_labelled(out, "forwarding", "state", eim_forwarding_state_names, metrics->forwarding);
    add_family(out, "esipa_requests_total", "counter", "ESipa requests.");
    add_labelled(out, "esipa_requests_total", "function", eim_function_names, metrics->requests);
    add_plain(out, "relay_calls_total", "counter", "The eIM's calls to an SM-DP+ or SM-DS.",
              metrics->server_calls);
    add_plain(out, "relay_failures_total", "counter", "Those that failed.", metrics->server_calls_failed);
}

static void add_smdp_metrics(struct buf *out, const struct smdp_metrics *metrics)
{
    static const struct text_name es9[] = {
        {ES9_INITIATE_AUTHENTICATION, "InitiateAuthentication"},
        {ES9_AUTHENTICATE_CLIENT, "AuthenticateClient"},
        {ES9_GET_BOUND_PROFILE_PACKAGE, "GetBoundProfilePackage"},
        {ES9_HANDLE_NOTIFICATION, "HandleNotification"},
        {ES9_CANCEL_SESSION, "CancelSession"},
        {0, NULL},
    };
    const struct text_name es11[] = {es9[0], es9[1], {0, NULL}};
    add_plain(out, "smdp_profiles", "gauge", "Profile packages that can be ordered.", metrics->profiles);
    add_family(out, "smdp_orders", "gauge", "Stored orders.");
    add_labelled(out, "smdp_orders", "state", smdp_order_state_names, metrics->orders);
    add_plain(out, "smdp_notifications", "gauge", "Notifications that the SM-DP+ has stored.",
              metrics->notifications);
    add_plain(out, "smdp_sessions", "gauge", "Open sessions of the SM-DP+ and SM-DS.", metrics->sessions);
    add_plain(out, "smds_events", "gauge", "Registered events.", metrics->events);
    add_family(out, "smdp_requests_total", "counter", "ES9+ requests.");
    add_labelled(out, "smdp_requests_total", "function", es9, metrics->requests[SMDP_ROLE_DP]);
    add_family(out, "smds_requests_total", "counter", "ES11 requests.");
    add_labelled(out, "smds_requests_total", "function", es11, metrics->requests[SMDP_ROLE_DS]);
    add_plain(out, "smdp_refusals_total", "counter", "ES9+ and ES11 requests that were refused.",
              metrics->refusals);
}

bool api_get_metrics(struct api_call *call)
{
    struct eim_metrics eim;
    struct eim_failure eim_failure;
    struct smdp_metrics smdp = {0};
    struct smdp_failure smdp_failure;
    if (!eim_read_metrics(call->api->eim, &eim, &eim_failure))
        return api_eim_failed(call, &eim_failure);
    if (call->api->smdp && !smdp_read_metrics(call->api->smdp, &smdp, &smdp_failure))
        return api_smdp_failed(call, &smdp_failure);
    struct buf out = {0};
    add_plain(&out, "start_time_seconds", "gauge", "When the server started.",
              (uint64_t)(call->api->started / SECONDS(1)));
    add_eim_metrics(&out, &eim);
    if (call->api->smdp)
        add_smdp_metrics(&out, &smdp);
    add_plain(&out, "findings_total", "counter", "Deviations from the standard seen in peers.",
              eim.findings + smdp.findings);
    add_plain(&out, "commits_total", "counter", "Transactions stored.", eim.commits + smdp.commits);
    add_plain(&out, "commit_failures_total", "counter", "Transactions that could not be stored.",
              eim.commits_failed + smdp.commits_failed);
    add_family(&out, "api_responses_total", "counter", "Responses of the operator API.");
    for (unsigned status = 0; status < API_STATUS_COUNT; status++)
        if (call->api->responses[status])
            buf_printf(&out, "eimlab_api_responses_total{code=\"%u\"} %" PRIu64 "\n", status,
                       call->api->responses[status]);
    call->content = arena_copy(&call->arena, buf_bytes(&out));
    call->content_type = "text/plain; version=0.0.4; charset=utf-8";
    buf_free(&out);
    return true;
}

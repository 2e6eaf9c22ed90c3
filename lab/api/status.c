/* What the server says about itself: its eIM, its health, its metrics and its specification. */
#include <inttypes.h>

#include "lab/api/call.h"
#include "lab/embedded.h"

bool api_get_eim(struct api_call *call)
{
    static const struct text_name truths[] = {{true, "true"}, {false, "false"}, {0, NULL}};
    struct arena *arena = &call->arena;
    int64_t counter = 0;
    int64_t request_token = false;
    if (!api_query_number(call, "counter", 0, INT64_MAX, &counter) ||
        !api_query_choice(call, "requestToken", truths, &request_token))
        return false;
    const struct bytes der = eim_configuration_data(call->api->eim, arena, counter, request_token != 0);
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

bool api_get_health(struct api_call *call)
{
    /* The cause names a path, which is not for callers without the token. */
    if (!eim_check_health(call->api->eim, NULL))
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

bool api_get_metrics(struct api_call *call)
{
    struct eim_metrics metrics;
    struct eim_failure failure;
    if (!eim_read_metrics(call->api->eim, &metrics, &failure))
        return api_eim_failed(call, &failure);
    struct buf out = {0};
    add_plain(&out, "start_time_seconds", "gauge", "When the server started.",
              (uint64_t)(call->api->started / SECONDS(1)));
    add_plain(&out, "devices", "gauge", "Registered devices.", metrics.devices);
    add_family(&out, "operations", "gauge", "Stored operations.");
    add_labelled(&out, "operations", "state", eim_operation_state_names, metrics.operations);
    add_plain(&out, "notifications", "gauge", "Stored notifications.", metrics.notifications);
    add_family(&out, "esipa_requests_total", "counter", "ESipa requests.");
    add_labelled(&out, "esipa_requests_total", "function", eim_function_names, metrics.requests);
    add_plain(&out, "findings_total", "counter", "Deviations from the standard seen in peers.",
              metrics.findings);
    add_plain(&out, "commits_total", "counter", "Transactions stored.", metrics.commits);
    add_plain(&out, "commit_failures_total", "counter", "Transactions that could not be stored.",
              metrics.commits_failed);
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

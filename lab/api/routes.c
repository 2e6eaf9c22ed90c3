/* Every route of the API. A test holds this table against schemas/openapi.json, both ways. */
#include "lab/api/call.h"

#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})
#define PAGE "limit", "cursor", "order"
#define FAULT "fault", "times", "skip", "every", "at"
#define METADATA                                                                                             \
    "iccid", "serviceProviderName", "profileName", "iconType", "icon", "profileClass",                       \
        "notificationConfigurationInfo", "profileOwner", "profilePolicyRules",                               \
        "serviceSpecificDataStoredInEuicc", "serviceSpecificDataNotStoredInEuicc", "ecallIndication",        \
        "fallbackAllowed"

const struct api_route api_routes[] = {
    {"GET", "/", api_get_console, .open = true},
    {"GET", "/console/{name}", api_get_console_file, .open = true},
    {"GET", "/healthz", api_get_health, .open = true},
    {"GET", "/metrics", api_get_metrics, .query = NULL},
    {"GET", "/api/v1", api_list_routes, .query = NULL},
    {"GET", "/api/v1/openapi.json", api_get_openapi, .query = NULL},
    {"GET", "/api/v1/eim", api_get_eim, .query = NAMES("counter", "requestToken", "indirectProfileDownload")},
    {"GET", "/api/v1/devices", api_list_devices, .query = NAMES("prefix", "search", "simulation", PAGE)},
    {"POST", "/api/v1/devices", api_add_device, .body = API_JSON_BODY,
     .members = NAMES("eid", "counter", "associationToken", "euiccCertificate", "eumCertificate",
                      "euiccCiPKId", "injection")},
    {"POST", "/api/v1/devices/import", api_import_devices, .body = API_CSV_BODY},
    {"GET", "/api/v1/devices/{eid}", api_get_device, .query = NAMES("simulation")},
    {"DELETE", "/api/v1/devices/{eid}", api_remove_device, .query = NULL},
    {"PUT", "/api/v1/devices/{eid}/injection", api_set_injection, .body = API_JSON_BODY,
     .members = NAMES("address", "binding", "path", "tlsServer", "anchor", "serverName")},
    {"DELETE", "/api/v1/devices/{eid}/injection", api_remove_injection, .query = NULL},
    {"GET", "/api/v1/devices/{eid}/operations", api_list_operations, .query = NAMES("state", PAGE)},
    {"POST", "/api/v1/devices/{eid}/operations", api_queue_operation, .body = API_JSON_BODY,
     .members = NAMES("psmoList", "ecoList", "ipaEuiccDataRequest", "profileDownloadTriggerRequest",
                      "confirmationCode", "expiresIn", "force")},
    {"GET", "/api/v1/operations", api_list_operations, .query = NAMES("eid", "state", PAGE)},
    {"GET", "/api/v1/operations/{id}", api_get_operation, .query = NULL},
    {"POST", "/api/v1/operations/{id}/cancel", api_cancel_operation, .query = NULL},
    {"GET", "/api/v1/notifications", api_list_notifications, .query = NAMES("eid", PAGE)},
    {"GET", "/api/v1/faults", api_list_faults, .query = NULL},
    {"POST", "/api/v1/faults", api_set_fault, .body = API_JSON_BODY, .members = NAMES(FAULT),
     .more_members = true},
    {"DELETE", "/api/v1/faults", api_clear_faults, .query = NAMES("fault", "at")},
    {"GET", "/api/v1/faults/catalogue", api_list_fault_kinds, .query = NULL},
    {"GET", "/api/v1/devices/{eid}/faults", api_list_faults, .query = NULL},
    {"POST", "/api/v1/devices/{eid}/faults", api_set_fault, .body = API_JSON_BODY, .members = NAMES(FAULT),
     .more_members = true},
    {"DELETE", "/api/v1/devices/{eid}/faults", api_clear_faults, .query = NAMES("fault")},
    {"PUT", "/api/v1/devices/{eid}/coverage", api_set_coverage, .body = API_JSON_BODY,
     .members = NAMES("coverage", "iccid")},
    {"POST", "/api/v1/devices/{eid}/poll", api_poll_now, .query = NULL},
    {"GET", "/api/v1/clock", api_get_clock, .query = NULL},
    {"POST", "/api/v1/clock", api_advance_clock, .body = API_JSON_BODY, .members = NAMES("advance")},
    {"GET", "/api/v1/trace", api_get_trace, .query = NULL},
    {"GET", "/api/v1/trace/events", api_list_trace,
     .query = NAMES("eid", "after", "layers", "idlePolls", PAGE)},
    {"GET", "/api/v1/trace/events/{id}", api_get_trace_event, .query = NULL},
    {"GET", "/api/v1/trace/capture", api_get_capture, .query = NAMES("eid")},
    {"GET", "/api/v1/smdp", api_get_smdp, .query = NULL},
    {"GET", "/api/v1/smdp/profiles", api_list_profiles, .query = NAMES(PAGE)},
    {"GET", "/api/v1/smdp/profiles/{name}", api_get_profile, .query = NULL},
    {"PUT", "/api/v1/smdp/profiles/{name}", api_put_profile, .body = API_PACKAGE_BODY,
     .members = NAMES("package", "description")},
    {"DELETE", "/api/v1/smdp/profiles/{name}", api_remove_profile, .query = NULL},
    {"GET", "/api/v1/smdp/orders", api_list_orders, .query = NAMES("eid", "state", PAGE)},
    {"POST", "/api/v1/smdp/orders", api_place_order, .body = API_JSON_BODY,
     .members = NAMES("profile", "matchingId", "eid", "confirmationCode", "released", "smds", "expiresIn",
                      "maxAttempts", "maxConfirmationAttempts", "replaceSessionKeys", "rebinding",
                      "checkEligibility", "personalise", "imsi", "k", "opc", METADATA)},
    {"GET", "/api/v1/smdp/orders/{id}", api_get_order, .query = NAMES("keys")},
    {"GET", "/api/v1/smdp/orders/{id}/qr", api_get_order_qr, .query = NULL},
    {"POST", "/api/v1/smdp/orders/{id}/release", api_release_order, .query = NULL},
    {"POST", "/api/v1/smdp/orders/{id}/cancel", api_cancel_order, .query = NULL},
    {"GET", "/api/v1/smdp/notifications", api_list_smdp_notifications, .query = NAMES("eid", PAGE)},
    {"GET", "/api/v1/smds/events", api_list_events, .query = NAMES("eid", PAGE)},
    {"POST", "/api/v1/smds/events", api_register_event, .body = API_JSON_BODY,
     .members = NAMES("eid", "eventId", "rspServerAddress")},
    {"GET", "/api/v1/smds/events/{id}", api_get_event, .query = NULL},
    {"DELETE", "/api/v1/smds/events/{id}", api_delete_event, .query = NULL},
    {0},
};

static json_t *names_json(const char *const *names)
{
    json_t *array = mem_required(json_array());
    for (; names && *names; names++)
        document_append(array, json_string(*names));
    return array;
}

bool api_list_routes(struct api_call *call)
{
    json_t *routes = mem_required(json_array());
    for (const struct api_route *route = api_routes; route->method; route++)
        document_append(routes, json_pack("{s:s, s:s, s:o, s:o, s:b}", "method", route->method, "path",
                                          route->path, "query", names_json(route->query), "members",
                                          names_json(route->members), "needsToken", !route->open));
    call->json = mem_required(json_pack("{s:o}", "routes", routes));
    return true;
}

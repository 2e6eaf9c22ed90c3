/* From a request to its route, and from the outcome to a response. Errors are problem documents (RFC 9457).
 */
#include <string.h>

#include "lab/api/call.h"

static const struct text_name titles[] = {
    {API_BAD_REQUEST, "Bad Request"},
    {API_UNAUTHORIZED, "Unauthorized"},
    {API_FORBIDDEN, "Forbidden"},
    {API_NOT_FOUND, "Not Found"},
    {API_METHOD_NOT_ALLOWED, "Method Not Allowed"},
    {API_CONFLICT, "Conflict"},
    {API_TOO_LARGE, "Content Too Large"},
    {API_UNSUPPORTED_TYPE, "Unsupported Media Type"},
    {API_UNPROCESSABLE, "Unprocessable Content"},
    {API_UNAVAILABLE, "Service Unavailable"},
    {API_NOT_STORED, "Insufficient Storage"},
    {0, NULL},
};

/* In every answer. The console has no inline script or style, and makes no markup of text. */
static const struct http_header precautions[] = {
    {"Cache-Control", "no-store"},
    {"X-Content-Type-Options", "nosniff"},
    {"Content-Security-Policy",
     "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
     "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "
     "trusted-types 'none'"},
    {"X-Frame-Options", "DENY"},
    {"Referrer-Policy", "no-referrer"},
    {"Cross-Origin-Opener-Policy", "same-origin"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
};

bool api_eim_failed(struct api_call *call, const struct eim_failure *failure)
{
    /* Without a body, what is wrong can only be the query. */
    const enum api_status statuses[] = {
        [EIM_INVALID] = call->request->body.len ? API_UNPROCESSABLE : API_BAD_REQUEST,
        [EIM_NOT_FOUND] = API_NOT_FOUND,
        [EIM_CONFLICT] = API_CONFLICT,
        [EIM_STORAGE] = API_NOT_STORED,
    };
    call->error = failure->error;
    return api_refuse(call, statuses[failure->kind]);
}

bool api_answer(struct api_call *call, json_t *json, const struct eim_failure *failure)
{
    call->json = json;
    return json || api_eim_failed(call, failure);
}

bool api_smdp_failed(struct api_call *call, const struct smdp_failure *failure)
{
    static const enum eim_failure_kind kinds[] = {[SMDP_INVALID] = EIM_INVALID,
                                                  [SMDP_NOT_FOUND] = EIM_NOT_FOUND,
                                                  [SMDP_CONFLICT] = EIM_CONFLICT,
                                                  [SMDP_STORAGE] = EIM_STORAGE};
    return api_eim_failed(call, &(struct eim_failure){.kind = kinds[failure->kind], .error = failure->error});
}

bool api_smdp_answer(struct api_call *call, json_t *json, const struct smdp_failure *failure)
{
    call->json = json;
    return json || api_smdp_failed(call, failure);
}

bool api_answer_change(struct api_call *call, json_t *json, const char *key, json_t *value)
{
    call->json = json ? json : mem_required(json_pack("{s:O}", key, value));
    json_decref(value);
    return true;
}

void api_created(struct api_call *call, const char *location)
{
    call->status = API_CREATED;
    call->header = (struct http_header){"Location", location};
}

/* `argument` gets the segment that stands for a parameter. One slash at the end is passed over. */
static bool path_matches(const char *pattern, const char *path, struct bytes *argument)
{
    while (*pattern) {
        if (*pattern != '{' && *pattern++ != *path++)
            return false;
        if (*pattern != '{')
            continue;
        *argument = (struct bytes){(const uint8_t *)path, strcspn(path, "/")};
        if (!argument->len)
            return false;
        path += argument->len;
        pattern += strcspn(pattern, "/");
    }
    return !*path || strcmp(path, "/") == 0;
}

static bool no_resource(struct api_call *call)
{
    struct text_suggestion suggestion = {.word = call->request->path};
    for (const struct api_route *route = api_routes; route->method; route++)
        text_suggest(&suggestion, route->path);
    if (suggestion.best)
        return api_fail(call, API_NOT_FOUND, "no such path; did you mean %s?", suggestion.best);
    return api_fail(call, API_NOT_FOUND, "no such path; GET /api/v1 lists the routes");
}

static const struct api_route *find_route(struct api_call *call, struct bytes *argument)
{
    const char *method = strcmp(call->request->method, "HEAD") == 0 ? "GET" : call->request->method;
    const struct api_route *resource = api_routes;
    while (resource->method && !path_matches(resource->path, call->request->path, argument))
        resource++;
    if (!resource->method) {
        (void)no_resource(call);
        return NULL;
    }
    const char *allowed = "";
    for (const struct api_route *route = resource; route->method; route++) {
        if (strcmp(route->path, resource->path) != 0)
            continue;
        if (strcmp(route->method, method) == 0)
            return route;
        allowed = arena_printf(&call->arena, "%s%s%s%s", allowed, *allowed ? ", " : "", route->method,
                               strcmp(route->method, "GET") == 0 ? ", HEAD" : "");
    }
    call->header = (struct http_header){"Allow", allowed};
    (void)api_fail(call, API_METHOD_NOT_ALLOWED, "%s takes only %s", resource->path, allowed);
    return NULL;
}

static bool read_argument(struct api_call *call, const struct api_route *route, struct bytes argument)
{
    const char *text = arena_text(&call->arena, argument);
    int64_t id = 0;
    if (strstr(route->path, "{eid}")) {
        call->eid = api_parse_eid(&call->arena, text, &call->error);
        return call->eid.data || api_refuse(call, API_NOT_FOUND);
    }
    if (strstr(route->path, "{id}") && !api_parse_number(text, 1, INT64_MAX, &id, NULL))
        return api_fail(call, API_NOT_FOUND, "\"%s\" is not an id; ids are numbers from 1", text);
    call->id = (uint64_t)id;
    call->name = text;
    return true;
}

static bool check_running(struct api_call *call, const struct api_route *route)
{
    if (strstr(route->path, "/smdp") && !call->api->sites[SMDP_ROLE_DP].address)
        return api_fail(call, API_NOT_FOUND, "this server runs without an SM-DP+");
    return !strstr(route->path, "/smds") || call->api->sites[SMDP_ROLE_DS].address ||
           api_fail(call, API_NOT_FOUND, "this server runs without an SM-DS");
}

/* Returns whether the request came as far as its route's handler. */
static bool run(struct api_call *call)
{
    if (!api_check_site(call))
        return false;
    struct bytes argument = BYTES_NONE;
    const struct api_route *route = find_route(call, &argument);
    /* Without the token, not even which paths exist is told. */
    if ((!(route && route->open) && !api_check_token(call)) || !route || !check_running(call, route) ||
        !read_argument(call, route, argument) || !api_read_input(call, route))
        return false;
    (void)route->handle(call);
    return true;
}

static const char *write_problem(struct buf *body, uint16_t status, const char *title, const char *detail)
{
    json_t *json = mem_required(json_pack("{s:s, s:s, s:i, s:o}", "type", "about:blank", "title", title,
                                          "status", (int)status, "detail", document_text(detail)));
    document_write(body, json, JSON_INDENT(2) | JSON_ENSURE_ASCII);
    buf_add_u8(body, '\n');
    json_decref(json);
    return "application/problem+json";
}

static void respond(struct api_call *call, struct http_request *request)
{
    const char *title = text_name_of(titles, call->status);
    struct buf text = {0};
    if (title) {
        call->content_type = write_problem(&text, (uint16_t)call->status, title, call->error.text);
        call->content = buf_bytes(&text);
    } else if (call->json) {
        document_write(&text, call->json, JSON_INDENT(2) | JSON_ENSURE_ASCII);
        buf_add_u8(&text, '\n');
        call->content = buf_bytes(&text);
    }
    struct http_header headers[ARRAY_LEN(precautions) + 2];
    size_t count = ARRAY_LEN(precautions);
    memcpy(headers, precautions, sizeof(precautions));
    if (call->status != API_NO_CONTENT)
        headers[count++] = (struct http_header){"Content-Type", call->content_type};
    if (call->header.name)
        headers[count++] = call->header;
    const struct http_response response = {(uint16_t)call->status, {headers, count}, call->content};
    (void)http_respond(request, &response, NULL);
    buf_free(&text);
}

static void handle(void *context, struct http_request *request)
{
    struct api *api = context;
    struct api_call call = {
        .api = api, .request = request, .status = API_OK, .content_type = "application/json"};
    const bool routed = run(&call);
    api->responses[call.status]++;
    const bool tellable = routed && (call.status < API_BAD_REQUEST || !strstr(request->path, api->token));
    if (api->answered)
        api->answered(api->context, request->method, tellable ? request->path : NULL, (uint16_t)call.status);
    respond(&call, request);
    json_decref(call.json);
    document_free(&call.body);
    arena_free(&call.arena);
}

struct http_server_options api_server_options(struct api *api)
{
    return (struct http_server_options){
        .address = api->address,
        .limits = {.body = API_MAX_BODY, .connections = API_MAX_CONNECTIONS},
        .handle = handle,
        .format_error = write_problem,
        .context = api,
    };
}

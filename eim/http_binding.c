/* ESipa over HTTP (SGP.32 6.1): 200 or 204 for every function that ran, 4xx or 5xx only if it did not. */
#include "eim/http_binding.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "eim/records.h"

#define PROTOCOL_PREFIX "gsma/rsp/v"
#define PROTOCOL SGP32_ADMIN_PROTOCOL

enum {
    STATUS_OK = 200,
    STATUS_NO_CONTENT = 204,
    STATUS_BAD_REQUEST = 400,
    STATUS_NOT_FOUND = 404,
    STATUS_METHOD_NOT_ALLOWED = 405,
    STATUS_UNSUPPORTED_MEDIA_TYPE = 415,
    STATUS_UNPROCESSABLE = 422,
    STATUS_NOT_IMPLEMENTED = 501,
    STATUS_UNAVAILABLE = 503,
};

static const uint16_t outcome_statuses[] = {
    [EIM_ANSWERED] = STATUS_OK,
    [EIM_NO_CONTENT] = STATUS_NO_CONTENT,
    [EIM_MALFORMED] = STATUS_BAD_REQUEST,
    [EIM_UNSUPPORTED] = STATUS_NOT_IMPLEMENTED,
    [EIM_NOT_TAKEN] = STATUS_UNPROCESSABLE,
    [EIM_NOT_STORED] = STATUS_UNAVAILABLE,
};

/* About the transport, so true whatever becomes of the request. */
#define HTTP_FINDING(eim, name, ...)                                                                         \
    ((eim)->counts.findings++, trace_finding((eim)->trace, PARTY_EIM, PARTY_IPA, (name), __VA_ARGS__))
/* The same for what strict mode refuses; false if so, and the answer is then set. */
#define HTTP_DEVIATION(eim, answer, name, ...)                                                               \
    ((eim)->counts.findings++,                                                                               \
     trace_tolerate((eim)->trace, PARTY_EIM, PARTY_IPA, (name), &(answer)->refusal, __VA_ARGS__) ||          \
         refuse((eim), (answer)))

/* One request, which outlives `handle` if it has to wait for a server. */
struct serving {
    const struct trace *trace;
    const struct hook *hook;
    struct http_request *request;
    const struct esipa_json_function *json; /* NULL in the ASN.1 binding */
    struct eim_http_answer answer;
    struct eim_waiter waiter;
    struct arena arena; /* the waiter's */
};

static void set_outcome(struct eim_http_answer *answer, enum eim_outcome outcome, const struct error *error)
{
    answer->status = outcome_statuses[outcome];
    if (outcome == EIM_NOT_STORED) /* the cause names a path, which is for the operator */
        buf_add_text(&answer->body,
                     "the eIM cannot use its store; nothing was changed, so try again later\n");
    else if (outcome != EIM_ANSWERED && outcome != EIM_NO_CONTENT)
        buf_printf(&answer->body, "%s\n", error->text);
}

static bool refuse(const struct eim *eim, struct eim_http_answer *answer)
{
    trace_state(eim->trace, PARTY_EIM, "request-refused", "%s", answer->refusal.text);
    set_outcome(answer, EIM_MALFORMED, &answer->refusal);
    return false;
}

void eim_http_serve(struct eim *eim, struct bytes request, struct eim_http_answer *answer)
{
    buf_clear(&answer->body);
    /* Some IPAs post nothing between messages, and stop polling for good if that is refused. */
    if (request.len == 0) {
        if (HTTP_DEVIATION(eim, answer, "empty-request", "a POST without a body"))
            answer->status = STATUS_NO_CONTENT;
        return;
    }
    struct error error;
    const enum eim_outcome outcome = eim_esipa_or_wait(eim, request, answer->waiter, &answer->body, &error);
    answer->waiting = outcome == EIM_WAITING;
    answer->status = 0;
    if (!answer->waiting)
        set_outcome(answer, outcome, &error);
}

void eim_http_finish(struct eim_http_answer *answer, enum eim_outcome outcome, struct bytes response,
                     const struct error *error)
{
    if (answer->status)
        return;
    buf_add(&answer->body, response);
    set_outcome(answer, outcome, error);
}

/* Whether a header's value is that word, in any case, with or without parameters after a semicolon. */
static bool header_is(const char *value, const char *word)
{
    const size_t len = strlen(word);
    if (!value || strncasecmp(value, word, len) != 0)
        return false;
    const char next = value[len + strspn(value + len, " \t")];
    return next == '\0' || next == ';';
}

static bool is_protocol(const char *value)
{
    if (!bytes_starts_with(bytes_of_text(value), bytes_of_text(PROTOCOL_PREFIX)))
        return false;
    const char *version = value + strlen(PROTOCOL_PREFIX);
    return version[0] && version[strspn(version, "0123456789.")] == '\0';
}

static bool check_headers(struct eim *eim, const struct http_request *request, struct eim_http_answer *answer)
{
    const char *protocol = http_header_value(request->headers, "X-Admin-Protocol");
    const char *agent = http_header_value(request->headers, "User-Agent");
    if (!sgp32_is_admin_protocol(protocol) &&
        !HTTP_DEVIATION(eim, answer, "http-header", "X-Admin-Protocol is %s; expected " PROTOCOL,
                        protocol ? protocol : "missing"))
        return false;
    if (!header_is(agent, "gsma-rsp-ipad") && !header_is(agent, "gsma-rsp-ipae") &&
        !HTTP_DEVIATION(eim, answer, "http-header",
                        "User-Agent is %s; expected gsma-rsp-ipad or gsma-rsp-ipae",
                        agent ? agent : "missing"))
        return false;
    if (request->last_chunk_withheld)
        return HTTP_DEVIATION(eim, answer, "last-chunk-withheld",
                              "the IPA awaits the response before it ends its chunked request");
    if (http_header_value(request->headers, "Transfer-Encoding"))
        HTTP_FINDING(eim, "chunked-request",
                     "the request is chunked, which HTTP/1.1 allows and not every eIM reads");
    return true;
}

/* The content type tells the binding, and in JSON the path's last segment tells the function. */
static bool admit(struct eim *eim, struct serving *serving)
{
    const struct http_request *request = serving->request;
    struct eim_http_answer *answer = &serving->answer;
    const char *type = http_header_value(request->headers, "Content-Type");
    const char *last = strrchr(request->path, '/');
    const struct esipa_json_function *named = last ? esipa_json_named(last + 1) : NULL;
    const bool json_path = named && (size_t)(last - request->path) == strlen(ESIPA_JSON_PATH) &&
                           strncmp(request->path, ESIPA_JSON_PATH, strlen(ESIPA_JSON_PATH)) == 0;
    const bool asn1_path = strcmp(request->path, EIM_HTTP_PATH) == 0;
    const bool asn1 = header_is(type, EIM_HTTP_CONTENT_TYPE);
    serving->json = header_is(type, ESIPA_JSON_MEDIA_TYPE) ? named : NULL;
    const char *cause = NULL;
    if (!asn1_path && !json_path && !asn1 && !serving->json) {
        answer->status = STATUS_NOT_FOUND;
        cause = "ESipa is served at " EIM_HTTP_PATH " and " ESIPA_JSON_PATH "/FUNCTION";
    } else if (strcmp(request->method, "POST") != 0) {
        answer->status = STATUS_METHOD_NOT_ALLOWED;
        cause = "ESipa takes only POST";
    } else if (request->body.len && !asn1 && !serving->json) {
        answer->status = STATUS_UNSUPPORTED_MEDIA_TYPE;
        cause = json_path ? "Content-Type must be " ESIPA_JSON_MEDIA_TYPE
                          : "Content-Type must be " EIM_HTTP_CONTENT_TYPE;
    } else {
        return (serving->json ? json_path : !asn1 || asn1_path) ||
               HTTP_DEVIATION(eim, answer, "url-path", "the request went to %.200s; expected %s%s",
                              request->path, serving->json ? ESIPA_JSON_PATH : EIM_HTTP_PATH,
                              serving->json ? last : "");
    }
    buf_printf(&answer->body, "%s\n", cause);
    trace_state(eim->trace, PARTY_EIM, "request-refused", "%s %s: %s", request->method, request->path, cause);
    return false;
}

/* The request in ASN.1; absent if it has been refused. */
static struct bytes read_request(struct eim *eim, struct serving *serving, struct arena *arena)
{
    const struct bytes body = serving->request->body;
    if (!body.len || !serving->json)
        return body.len ? body : BYTES_EMPTY;
    const char *name = esipa_json_name(serving->json);
    struct der_report report = {0};
    const struct bytes request = esipa_json_read_request(arena, serving->json, body, &report);
    for (const struct der_note *note = report.notes; request.data && note; note = note->next) {
        eim->counts.findings++;
        if (!der_tolerate(eim->trace, PARTY_EIM, PARTY_IPA, name, note, &serving->answer.refusal)) {
            refuse(eim, &serving->answer);
            return BYTES_NONE;
        }
    }
    if (!request.data) {
        HTTP_FINDING(eim, "malformed-request", "%s: %s", name, report.error.text);
        set_outcome(&serving->answer, EIM_MALFORMED, &report.error);
    }
    return request;
}

/* What an interceptor has put there may be no response of the function, and then goes out as it is. */
static void translate_response(struct serving *serving)
{
    struct arena arena = {0};
    struct buf *body = &serving->answer.body;
    struct error error;
    /* A failure is a header alone, and the same in ES9+ whatever the function. */
    const struct es9_reply relayed = {.status = serving->waiter.server_status};
    const struct bytes json = relayed.status.subject
                                  ? es9_write_reply(&arena, ES9_CANCEL_SESSION, &relayed, &error)
                                  : esipa_json_write_response(&arena, serving->json, buf_bytes(body), &error);
    if (json.data) {
        buf_clear(body);
        buf_add(body, json);
    } else {
        trace_state(serving->trace, PARTY_EIM, "response-failed", "it has no form in JSON: %s", error.text);
    }
    arena_free(&arena);
}

static void respond(struct serving *serving)
{
    struct http_request *request = serving->request;
    const struct eim_http_answer *answer = &serving->answer;
    const char *protocol = http_header_value(request->headers, "X-Admin-Protocol");
    protocol =
        hook_text(serving->hook, PARTY_EIM, HOOK_ADMIN_PROTOCOL, is_protocol(protocol) ? protocol : PROTOCOL);
    struct http_header headers[3] = {{"X-Admin-Protocol", protocol}};
    struct http_response response = {.status = answer->status, .headers = {headers, 1}};
    if (answer->status == STATUS_OK && serving->json)
        translate_response(serving);
    if (answer->status != STATUS_NO_CONTENT) {
        const char *type = answer->status != STATUS_OK ? "text/plain; charset=utf-8"
                           : serving->json             ? ESIPA_JSON_CONTENT_TYPE
                                                       : EIM_HTTP_CONTENT_TYPE;
        headers[response.headers.count++] = (struct http_header){"Content-Type", type};
        response.body = buf_bytes(&answer->body);
    }
    if (answer->status == STATUS_METHOD_NOT_ALLOWED)
        headers[response.headers.count++] = (struct http_header){"Allow", "POST"};
    struct error error;
    if (!http_respond(request, &response, &error))
        trace_state(serving->trace, PARTY_EIM, "response-failed", "%s", error.text);
}

static void release(void *context)
{
    struct serving *serving = context;
    eim_stop_waiting(&serving->waiter);
    buf_free(&serving->answer.body);
    arena_free(&serving->arena);
    free(serving);
}

static void conclude(struct serving *serving)
{
    if (serving->answer.drop)
        http_drop(serving->request);
    else
        respond(serving);
    release(serving);
}

static void finished(void *context, enum eim_outcome outcome, struct bytes response,
                     const struct error *error)
{
    struct serving *serving = context;
    eim_http_finish(&serving->answer, outcome, response, error);
    conclude(serving);
}

static void handle(void *context, struct http_request *request)
{
    const struct eim_http *binding = context;
    struct serving *serving = mem_alloc(1, sizeof(*serving));
    *serving = (struct serving){
        .trace = binding->eim->trace,
        .hook = &binding->eim->hook,
        .request = request,
        .answer = {.waiter = &serving->waiter,
                   .caller = request->peer,
                   .chunked = http_header_value(request->headers, "Transfer-Encoding") != NULL},
        .waiter = {.finished = finished, .context = serving, .arena = &serving->arena}};
    if (admit(binding->eim, serving) && check_headers(binding->eim, request, &serving->answer)) {
        struct arena arena = {0};
        const struct bytes message = read_request(binding->eim, serving, &arena);
        if (message.data && binding->intercept)
            binding->intercept(binding->context, message, &serving->answer);
        else if (message.data)
            eim_http_serve(binding->eim, message, &serving->answer);
        arena_free(&arena);
    }
    if (serving->answer.waiting)
        http_defer(request, release, serving);
    else
        conclude(serving);
}

/* An IPA that traces its own messages reports its failed connections too. */
static void refused(void *context, const struct error *why)
{
    const struct eim *eim = ((const struct eim_http *)context)->eim;
    if (eim->trace_esipa)
        trace_state(eim->trace, PARTY_EIM, "request-refused", "%s", why->text);
}

/* The closing brace is looked for first, to spare parsing the body again after every chunk. */
static bool is_whole_json(struct bytes body)
{
    while (body.len && body.data[body.len - 1] <= ' ')
        body.len--;
    if (!body.len || body.data[body.len - 1] != '}')
        return false;
    struct der_report report = {0};
    json_t *json = binding_parse(body, &report);
    json_decref(json);
    return json != NULL;
}

static bool is_whole(void *context, struct bytes body)
{
    (void)context;
    /* Every request in ASN.1 starts with a tag above the range of ASCII. */
    if (body.len && body.data[0] <= '{')
        return is_whole_json(body);
    struct tlv_reader reader = tlv_reader_of(body);
    struct tlv tlv;
    return tlv_read(&reader, &tlv, NULL) && reader.rest.len == 0;
}

struct http_server_options eim_http_server_options(struct eim_http *binding)
{
    return (struct http_server_options){
        .limits = {.body = EIM_MAX_REQUEST},
        .handle = handle,
        .refused = refused,
        .is_whole = is_whole,
        .context = binding,
    };
}

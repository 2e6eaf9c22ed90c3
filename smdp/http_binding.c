/* SGP.22 6.3: 200 for every function that ran, whatever its status, and 204 for a notification. */
#include "smdp/http_binding.h"

#include <string.h>
#include <strings.h>

#include "smdp/task.h"

#define PROTOCOL_PREFIX "gsma/rsp/v"

enum {
    HTTP_OK = 200,
    HTTP_NO_CONTENT = 204,
    HTTP_BAD_REQUEST = 400,
    HTTP_NOT_FOUND = 404,
    HTTP_WRONG_METHOD = 405,
    HTTP_WRONG_MEDIA_TYPE = 415,
    HTTP_SERVER_ERROR = 500,
    HTTP_UNAVAILABLE = 503,
};

/* The server cannot tell an IPA from an eIM that relays. */
#define CALLER_FINDING(smdp, role, name, ...)                                                                \
    ((smdp)->counts.findings++,                                                                              \
     trace_finding((smdp)->config.trace, smdp_party(role), PARTY_IPA, (name), __VA_ARGS__))

static void answer_text(struct smdp_http_answer *answer, uint16_t status, const char *text)
{
    answer->status = status;
    text_escape(&answer->body, bytes_of_text(text));
    buf_add_text(&answer->body, "\n");
}

/* A notification that does not verify is acknowledged all the same: it never will, and the IPA would hold
 * back every later one behind it. */
static void answer_reply(struct arena *arena, enum es9_function function, const struct es9_reply *reply,
                         struct smdp_http_answer *answer)
{
    if (function == ES9_HANDLE_NOTIFICATION) {
        if (reply->status.code == ES9_INVALID_REQUEST)
            answer_text(answer, HTTP_BAD_REQUEST, reply->status.message);
        else
            answer->status = HTTP_NO_CONTENT;
        return;
    }
    struct error error;
    const struct bytes body =
        answer->binding == ES9_ASN1
            ? DER_ENCODE(sgp22_remote_profile_provisioning_response, arena, reply->response, &error)
            : es9_write_reply(arena, function, reply, &error);
    answer->status = HTTP_OK;
    if (body.data)
        buf_add(&answer->body, body);
    else
        answer_text(answer, HTTP_SERVER_ERROR, error.text);
}

static void run(struct smdp *smdp, enum smdp_role role, enum es9_function function, struct arena *arena,
                const struct sgp22_remote_profile_provisioning_request *request, struct es9_reply *reply,
                struct smdp_http_answer *answer)
{
    if (smdp_call(smdp, role, arena, request, reply))
        answer_reply(arena, function, reply, answer);
    else
        answer_text(answer, HTTP_UNAVAILABLE, reply->status.message);
}

void smdp_set_hook(struct smdp *smdp, enum smdp_role role, struct hook hook)
{
    smdp->hooks[role] = hook;
}

static void trace_message(const struct smdp *smdp, enum party from, enum party to, enum es9_function function,
                          struct bytes message, const struct der_type *type)
{
    if (smdp->config.trace_es9 && type && message.data)
        trace_emit(smdp->config.trace, (struct trace_event){.from = from,
                                                            .to = to,
                                                            .layer = TRACE_ES9,
                                                            .name = es9_function_name(function),
                                                            .bytes = message,
                                                            .type = type});
}

/* Only what decodes has a form in JSON. */
static void answer_bytes(struct arena *arena, enum es9_function function, struct bytes response,
                         struct smdp_http_answer *answer)
{
    struct es9_reply reply;
    struct error error;
    buf_clear(&answer->body);
    answer->status = HTTP_OK;
    if (answer->binding == ES9_ASN1 && function != ES9_HANDLE_NOTIFICATION)
        buf_add(&answer->body, es9_wrap(arena, response));
    else if (es9_read_bare_response(arena, function, response, &reply, &error))
        answer_reply(arena, function, &reply, answer);
    else
        answer_text(answer, HTTP_SERVER_ERROR, error.text);
}

static void run_through_hook(struct smdp *smdp, enum smdp_role role, enum es9_function function,
                             struct arena *arena, struct bytes received, struct smdp_http_answer *answer)
{
    const struct hook *hook = &smdp->hooks[role];
    struct hook_call call = hook_request(hook, PARTY_SMDP, TRACE_ES9, arena, received);
    trace_message(smdp, PARTY_IPA, smdp_party(role), function, received, call.request_type);
    struct bytes meant = BYTES_NONE;
    if (!call.swallowed) {
        struct es9_reply reply;
        struct error error;
        const struct sgp22_remote_profile_provisioning_request *request =
            es9_read_bare_request(arena, call.request, &error);
        if (request) {
            run(smdp, role, function, arena, request, &reply, answer);
        } else {
            reply = es9_failure(arena, function, ES9_INVALID_REQUEST, error.text);
            answer_reply(arena, function, &reply, answer);
        }
        call.response = meant = answer->status == HTTP_OK ? es9_bare_response(arena, &reply) : BYTES_NONE;
        if (meant.data)
            hook->pass(hook->context, &call);
    }
    if (call.response.data != meant.data)
        answer_bytes(arena, function, call.response, answer);
    trace_message(smdp, smdp_party(role), PARTY_IPA, function, call.response, call.response_type);
}

void smdp_http_serve(struct smdp *smdp, enum smdp_role role, enum es9_function function, struct bytes request,
                     struct smdp_http_answer *answer)
{
    struct arena arena = {0};
    struct der_report report = {0};
    struct es9_reply reply;
    const char *name = es9_function_name(function);
    if (role == SMDP_ROLE_DS && function == ES9_AUTHENTICATE_CLIENT)
        function = ES11_AUTHENTICATE_CLIENT;
    buf_clear(&answer->body);
    enum es9_function in_body;
    const struct sgp22_remote_profile_provisioning_request *value =
        answer->binding == ES9_ASN1 ? es9_asn1_read_request(&arena, request, &in_body, &report)
                                    : es9_read_request(&arena, function, request, &report);
    if (!value)
        CALLER_FINDING(smdp, role, "malformed-request", "%s: %s", name, report.error.text);
    for (const struct der_note *note = report.notes; value && note; note = note->next) {
        smdp->counts.findings++;
        if (!der_tolerate(smdp->config.trace, smdp_party(role), PARTY_IPA, name, note, &report.error))
            value = NULL;
    }
    if (!value) {
        smdp->counts.refusals++;
        reply = es9_failure(&arena, function, ES9_INVALID_REQUEST, report.error.text);
        answer_reply(&arena, function, &reply, answer);
    } else if (hook_is_set(&smdp->hooks[role])) {
        run_through_hook(smdp, role, function, &arena, es9_bare_request(&arena, value), answer);
    } else {
        run(smdp, role, function, &arena, value, &reply, answer);
    }
    arena_free(&arena);
}

static bool has_type(const struct http_request *request, const char *wanted)
{
    const char *type = http_header_value(request->headers, "Content-Type");
    const size_t len = strlen(wanted);
    return type && strncasecmp(type, wanted, len) == 0 && (!type[len] || strchr("; \t", type[len]));
}

/* ASN.1 has no response but those of the functions, so a body that is no function's is refused with 400. */
static void find_function_in(const struct smdp_http *binding, struct bytes body, enum es9_function *function,
                             struct smdp_http_answer *answer)
{
    struct arena arena = {0};
    struct der_report report = {0};
    if (!es9_asn1_read_request(&arena, body, function, &report)) {
        CALLER_FINDING(binding->smdp, binding->role, "malformed-request", "%s", report.error.text);
        answer_text(answer, HTTP_BAD_REQUEST, report.error.text);
    }
    arena_free(&arena);
}

static void check_protocol(const struct smdp_http *binding, const char *protocol,
                           struct smdp_http_answer *answer)
{
    struct error refusal;
    if (bytes_starts_with(bytes_of_text(protocol), bytes_of_text(PROTOCOL_PREFIX)))
        return;
    binding->smdp->counts.findings++;
    if (!trace_tolerate(binding->smdp->config.trace, smdp_party(binding->role), PARTY_IPA, "http-header",
                        &refusal, "X-Admin-Protocol is %s; expected " PROTOCOL_PREFIX "2.x.y",
                        protocol ? protocol : "missing"))
        answer_text(answer, HTTP_BAD_REQUEST, refusal.text);
}

static bool admit(const struct smdp_http *binding, const struct http_request *request,
                  enum es9_function *function, struct smdp_http_answer *answer)
{
    const bool asn1 = strcmp(request->path, ES9_ASN1_PATH) == 0;
    answer->binding = asn1 ? ES9_ASN1 : ES9_JSON;
    if (!asn1 && !es9_function_at(request->path, function))
        answer_text(answer, HTTP_NOT_FOUND,
                    "the functions are served below /gsma/rsp2/es9plus/, and at " ES9_ASN1_PATH);
    else if (strcmp(request->method, "POST") != 0)
        answer_text(answer, HTTP_WRONG_METHOD, "the functions take only POST");
    else if (!has_type(request, es9_content_type(answer->binding)))
        answer_text(answer, HTTP_WRONG_MEDIA_TYPE,
                    asn1 ? "Content-Type must be " ES9_ASN1_CONTENT_TYPE
                         : "Content-Type must be " ES9_CONTENT_TYPE);
    else
        check_protocol(binding, http_header_value(request->headers, "X-Admin-Protocol"), answer);
    if (asn1 && !answer->status)
        find_function_in(binding, request->body, function, answer);
    if (!answer->status)
        return true;
    binding->smdp->counts.refusals++;
    trace_state(binding->smdp->config.trace, smdp_party(binding->role), "request-refused",
                "%s %s: HTTP status %u", request->method, request->path, (unsigned)answer->status);
    return false;
}

static void handle(void *context, struct http_request *request)
{
    const struct smdp_http *binding = context;
    struct smdp_http_answer answer = {0};
    enum es9_function function = ES9_FUNCTION_COUNT;
    if (admit(binding, request, &function, &answer)) {
        if (binding->intercept)
            binding->intercept(binding->context, function, request->body, &answer);
        else
            smdp_http_serve(binding->smdp, binding->role, function, request->body, &answer);
    }
    const bool empty = answer.status == HTTP_NO_CONTENT;
    const struct http_header headers[] = {
        {"X-Admin-Protocol", ES9_ADMIN_PROTOCOL},
        {"Content-Type",
         answer.status == HTTP_OK ? es9_content_type(answer.binding) : "text/plain; charset=utf-8"},
        {"Allow", "POST"},
    };
    const struct http_response response = {answer.status,
                                           {headers, empty ? 1 : 2 + (answer.status == HTTP_WRONG_METHOD)},
                                           empty ? BYTES_NONE : buf_bytes(&answer.body)};
    struct error error;
    if (answer.drop)
        http_drop(request);
    else if (!http_respond(request, &response, &error))
        trace_state(binding->smdp->config.trace, smdp_party(binding->role), "response-failed", "%s",
                    error.text);
    buf_free(&answer.body);
}

/* A caller that traces its own messages reports its failed connections too. */
static void connection_refused(void *context, const struct error *why)
{
    const struct smdp_http *binding = context;
    if (binding->smdp->config.trace_es9)
        trace_state(binding->smdp->config.trace, smdp_party(binding->role), "request-refused", "%s",
                    why->text);
}

struct http_server_options smdp_http_server_options(struct smdp_http *binding)
{
    return (struct http_server_options){.limits = {.body = SMDP_MAX_REQUEST},
                                        .handle = handle,
                                        .refused = connection_refused,
                                        .context = binding};
}

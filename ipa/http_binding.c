#include "ipa/http_binding.h"

#include <string.h>
#include <strings.h>

#define ASN1_CONTENT_TYPE "application/x-gsma-rsp-asn1"
#define PROTOCOL_HEADER "X-Admin-Protocol"
#define PROTOCOL "gsma/rsp/v2.1.0"

enum {
    STATUS_OK = 200,
    STATUS_NO_CONTENT = 204,
};

/* ESipa */

static bool is_asn1(const char *content_type)
{
    const size_t len = strlen(ASN1_CONTENT_TYPE);
    return content_type && strcspn(content_type, "; \t") == len &&
           strncasecmp(content_type, ASN1_CONTENT_TYPE, len) == 0;
}

static void check_headers(const struct http_reply *reply, const struct trace *trace)
{
    const char *protocol = http_header_value(reply->headers, PROTOCOL_HEADER);
    if (!protocol || strcmp(protocol, PROTOCOL) != 0)
        trace_finding(trace, PARTY_IPA, PARTY_EIM, "admin-protocol",
                      PROTOCOL_HEADER " is %.60s, not " PROTOCOL, protocol ? protocol : "missing");
    const char *content_type = http_header_value(reply->headers, "Content-Type");
    if (!is_asn1(content_type))
        trace_finding(trace, PARTY_IPA, PARTY_EIM, "content-type",
                      "Content-Type is %.60s, not " ASN1_CONTENT_TYPE,
                      content_type ? content_type : "missing");
}

static bool check_reply(const struct ipa_function *function, const struct http_reply *reply,
                        const struct trace *trace, struct error *error)
{
    if (!function->response && reply->status == STATUS_NO_CONTENT)
        return true;
    if (reply->status != STATUS_OK)
        return error_set(error, "the eIM answered %s with HTTP status %u", function->name, reply->status);
    if (function->response) {
        check_headers(reply, trace);
        return true;
    }
    if (reply->body.len)
        return error_set(error, "the eIM answered %s with a body, where it has none", function->name);
    trace_finding(trace, PARTY_IPA, PARTY_EIM, "notification-status", "%s was answered with 200, not 204",
                  function->name);
    return true;
}

static void answer_esipa(struct ipa_cycle *cycle, const struct http_reply *reply, const struct trace *trace)
{
    struct error error;
    if (check_reply(ipa_cycle_call(cycle)->function, reply, trace, &error))
        ipa_cycle_answer(cycle, reply->body);
    else
        ipa_cycle_fail(cycle, IPA_REFUSED, error.text);
}

/* ES9+ and ES11 */

static enum es9_function es9_function_for(const struct ipa_function *function)
{
    if (function->response == &sgp22_authenticate_client_response_es11_type)
        return ES11_AUTHENTICATE_CLIENT;
    enum es9_function found = ES9_INITIATE_AUTHENTICATION;
    while (found < ES9_CANCEL_SESSION && strcmp(es9_function_name(found), function->name) != 0)
        found++;
    return found;
}

static struct bytes write_json(struct arena *arena, struct bytes request, struct error *error)
{
    struct buf wrapped = {0};
    struct der_report report = {0};
    tlv_put(&wrapped, sgp22_remote_profile_provisioning_request_type.tag, request);
    const struct sgp22_remote_profile_provisioning_request *value =
        DER_DECODE(sgp22_remote_profile_provisioning_request, arena, buf_bytes(&wrapped), &report);
    const struct bytes body = value ? es9_write_request(arena, value, error) : BYTES_NONE;
    if (!value)
        error_format(error, "the request has no form in ES9+: %s", report.error.text);
    buf_free(&wrapped);
    return body;
}

/* Absent on failure. */
static struct bytes asn1_of(struct arena *arena, const struct es9_reply *reply, struct error *error)
{
    const struct der_field *field =
        der_chosen(&sgp22_remote_profile_provisioning_response_type, reply->response);
    return der_encode(field->type, arena, der_member(field, reply->response), error);
}

static void answer_es9(struct ipa_cycle *cycle, const struct http_reply *reply, const struct trace *trace,
                       struct arena *arena)
{
    const struct ipa_function *function = ipa_cycle_call(cycle)->function;
    const enum party server = ipa_cycle_call(cycle)->server->party;
    struct der_report report = {0};
    struct es9_reply read = {0};
    const bool readable =
        es9_read_reply(arena, es9_function_for(function), reply->status, reply->body, &read, &report);
    for (const struct der_note *note = report.notes; readable && note; note = note->next)
        trace_finding(trace, PARTY_IPA, server,
                      function->response ? "irregular-encoding" : "notification-status", "%s", note->text);
    const char *remark =
        readable && read.status.code != ES9_SUCCESS ? es9_status_text(arena, &read.status) : NULL;
    struct bytes response = BYTES_NONE;
    if (readable && function->response)
        response = asn1_of(arena, &read, &report.error);
    else if (readable && !remark)
        response = BYTES_EMPTY;
    if (response.data)
        ipa_cycle_answer_with(cycle, response, remark);
    else
        ipa_cycle_fail(cycle, IPA_REFUSED,
                       arena_printf(arena, "the %s's answer to %s: %s", ipa_server_role(server),
                                    function->name, remark ? remark : report.error.text));
}

/* Either */

const char *ipa_http_path(const struct ipa_call *call, const struct ipa_config *config)
{
    return call->server->party == PARTY_EIM ? config->path
                                            : es9_function_path(es9_function_for(call->function));
}

bool ipa_http_call(const struct ipa_call *call, const struct ipa_config *config, struct arena *arena,
                   struct http_call *request, struct error *error)
{
    /* In ES9+ an IPA is an LPA. */
    static const char *const agents[][2] = {
        [IPA_IN_DEVICE] = {ES9_USER_AGENT, "gsma-rsp-ipad"},
        [IPA_IN_CARD] = {"gsma-rsp-lpae", "gsma-rsp-ipae"},
    };
    const bool esipa = call->server->party == PARTY_EIM;
    const struct http_header headers[] = {
        {"User-Agent", agents[config->kind][esipa]},
        {PROTOCOL_HEADER, esipa ? PROTOCOL : ES9_ADMIN_PROTOCOL},
        {"Content-Type", esipa ? ASN1_CONTENT_TYPE : ES9_CONTENT_TYPE},
    };
    *request = (struct http_call){
        .method = "POST",
        .host = call->server->authority,
        .target = ipa_http_path(call, config),
        .headers = {arena_dup(arena, headers, sizeof(headers)), ARRAY_LEN(headers)},
        .body = esipa ? call->request : write_json(arena, call->request, error),
    };
    return request->body.data != NULL;
}

void ipa_http_answer(struct ipa_cycle *cycle, const struct http_reply *reply, const struct trace *trace)
{
    struct arena arena = {0};
    if (ipa_cycle_call(cycle)->server->party == PARTY_EIM)
        answer_esipa(cycle, reply, trace);
    else
        answer_es9(cycle, reply, trace, &arena);
    arena_free(&arena);
}

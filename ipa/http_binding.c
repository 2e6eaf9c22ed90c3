#include "ipa/http_binding.h"

#include <string.h>
#include <strings.h>

#define ASN1_CONTENT_TYPE "application/x-gsma-rsp-asn1"
#define PROTOCOL_HEADER "X-Admin-Protocol"
#define PROTOCOL SGP32_ADMIN_PROTOCOL

enum {
    STATUS_OK = 200,
    STATUS_NO_CONTENT = 204,
};

/* ESipa */

static bool is_of_type(const char *content_type, const char *media_type)
{
    const size_t len = strlen(media_type);
    return content_type && strcspn(content_type, "; \t") == len &&
           strncasecmp(content_type, media_type, len) == 0;
}

/* NULL unless the call is of ESipa, in JSON. */
static const struct esipa_json_function *json_function(const struct ipa_call *call,
                                                       const struct ipa_config *config)
{
    return call->server->party == PARTY_EIM && config->binding == IPA_BINDING_JSON
               ? esipa_json_for(call->function->request)
               : NULL;
}

static bool check_headers(const struct http_reply *reply, const char *media_type, const struct trace *trace,
                          struct error *error)
{
    const char *protocol = http_header_value(reply->headers, PROTOCOL_HEADER);
    const char *content_type = http_header_value(reply->headers, "Content-Type");
    if (!sgp32_is_admin_protocol(protocol) &&
        !trace_tolerate(trace, PARTY_IPA, PARTY_EIM, "admin-protocol", error,
                        PROTOCOL_HEADER " is %.60s, not " PROTOCOL, protocol ? protocol : "missing"))
        return false;
    return is_of_type(content_type, media_type) ||
           trace_tolerate(trace, PARTY_IPA, PARTY_EIM, "content-type", error, "Content-Type is %.60s, not %s",
                          content_type ? content_type : "missing", media_type);
}

static bool check_reply(const struct ipa_function *function, const struct http_reply *reply,
                        const char *media_type, const struct trace *trace, struct error *error)
{
    if (!function->response && reply->status == STATUS_NO_CONTENT)
        return true;
    if (reply->status != STATUS_OK)
        return error_set(error, "the eIM answered %s with HTTP status %u", function->name, reply->status);
    if (function->response)
        return check_headers(reply, media_type, trace, error);
    if (reply->body.len)
        return error_set(error, "the eIM answered %s with a body, where it has none", function->name);
    return trace_tolerate(trace, PARTY_IPA, PARTY_EIM, "notification-status", error,
                          "%s was answered with 200, not 204", function->name);
}

static void answer_in_json(struct ipa_cycle *cycle, const struct esipa_json_function *json, struct bytes body,
                           const struct trace *trace, struct arena *arena)
{
    const char *name = ipa_cycle_call(cycle)->function->name;
    const char *remark = NULL;
    struct der_report report = {0};
    const struct bytes response = esipa_json_read_response(arena, json, body, &remark, &report);
    if (!response.data || !der_tolerate_all(trace, PARTY_IPA, PARTY_EIM, name, report.notes, &report.error)) {
        ipa_cycle_fail(cycle, IPA_REFUSED,
                       arena_printf(arena, "the eIM's answer to %s: %s", name, report.error.text));
        return;
    }
    /* The other functions have a code for every status, so both bindings trace them alike. */
    const struct der_type *request = ipa_cycle_call(cycle)->function->request;
    const bool relayed =
        request != &sgp32_get_eim_package_request_type && request != &sgp32_provide_eim_package_result_type;
    ipa_cycle_answer_with(cycle, response, relayed ? remark : NULL);
}

static void answer_esipa(struct ipa_cycle *cycle, const struct http_reply *reply,
                         const struct ipa_config *config, struct arena *arena)
{
    const struct ipa_function *function = ipa_cycle_call(cycle)->function;
    const struct esipa_json_function *json = json_function(ipa_cycle_call(cycle), config);
    struct error error;
    if (!check_reply(function, reply, json ? ESIPA_JSON_MEDIA_TYPE : ASN1_CONTENT_TYPE, config->trace,
                     &error))
        ipa_cycle_fail(cycle, IPA_REFUSED, error.text);
    else if (json && function->response)
        answer_in_json(cycle, json, reply->body, config->trace, arena);
    else
        ipa_cycle_answer(cycle, reply->body);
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

static struct bytes write_es9(struct arena *arena, enum es9_binding binding, struct bytes request,
                              struct error *error)
{
    struct buf wrapped = {0};
    struct der_report report = {0};
    tlv_put(&wrapped, sgp22_remote_profile_provisioning_request_type.tag, request);
    const struct sgp22_remote_profile_provisioning_request *value =
        DER_DECODE(sgp22_remote_profile_provisioning_request, arena, buf_bytes(&wrapped), &report);
    struct bytes body = BYTES_NONE;
    if (value)
        body = binding == ES9_ASN1 ? arena_copy(arena, buf_bytes(&wrapped))
                                   : es9_write_request(arena, value, error);
    else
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

static void answer_es9(struct ipa_cycle *cycle, enum es9_binding binding, const struct http_reply *reply,
                       const struct trace *trace, struct arena *arena)
{
    const struct ipa_function *function = ipa_cycle_call(cycle)->function;
    const enum party server = ipa_cycle_call(cycle)->server->party;
    struct der_report report = {0};
    struct es9_reply read = {0};
    bool readable = (binding == ES9_ASN1 ? es9_asn1_read_reply : es9_read_reply)(
        arena, es9_function_for(function), reply->status, reply->body, &read, &report);
    if (readable && report.notes)
        readable = function->response
                       ? der_tolerate_all(trace, PARTY_IPA, server, NULL, report.notes, &report.error)
                       : trace_tolerate(trace, PARTY_IPA, server, "notification-status", &report.error, "%s",
                                        report.notes->text);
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

const char *ipa_http_path(const struct ipa_call *call, const struct ipa_config *config, struct arena *arena)
{
    const struct esipa_json_function *json = json_function(call, config);
    if (json)
        return arena_printf(arena, "%s%s%s", config->path, strrchr(config->path, '/')[1] ? "/" : "",
                            esipa_json_name(json));
    if (call->server->party == PARTY_EIM)
        return config->path;
    return config->download.es9_binding == ES9_ASN1 ? ES9_ASN1_PATH
                                                    : es9_function_path(es9_function_for(call->function));
}

bool ipa_http_call(const struct ipa_call *call, const struct ipa_config *config, const struct hook *hook,
                   struct arena *arena, struct http_call *request, struct error *error)
{
    /* In ES9+ an IPA is an LPA. */
    static const char *const agents[][2] = {
        [IPA_IN_DEVICE] = {ES9_USER_AGENT, "gsma-rsp-ipad"},
        [IPA_IN_CARD] = {"gsma-rsp-lpae", "gsma-rsp-ipae"},
    };
    const bool esipa = call->server->party == PARTY_EIM;
    const struct esipa_json_function *json = json_function(call, config);
    const struct http_header headers[] = {
        {"User-Agent", agents[config->kind][esipa]},
        {PROTOCOL_HEADER,
         esipa ? hook_text(hook, PARTY_IPA, HOOK_ADMIN_PROTOCOL, PROTOCOL) : ES9_ADMIN_PROTOCOL},
        {"Content-Type", json    ? ESIPA_JSON_CONTENT_TYPE
                         : esipa ? ASN1_CONTENT_TYPE
                                 : es9_content_type(config->download.es9_binding)},
    };
    *request = (struct http_call){
        .method = "POST",
        .host = call->server->authority,
        .target = ipa_http_path(call, config, arena),
        .headers = {arena_dup(arena, headers, sizeof(headers)), ARRAY_LEN(headers)},
        .body = json    ? esipa_json_write_request(arena, json, call->request, error)
                : esipa ? call->request
                        : write_es9(arena, config->download.es9_binding, call->request, error),
    };
    return request->body.data != NULL;
}

void ipa_http_answer(struct ipa_cycle *cycle, const struct http_reply *reply, const struct ipa_config *config)
{
    struct arena arena = {0};
    if (ipa_cycle_call(cycle)->server->party == PARTY_EIM)
        answer_esipa(cycle, reply, config, &arena);
    else
        answer_es9(cycle, config->download.es9_binding, reply, config->trace, &arena);
    arena_free(&arena);
}

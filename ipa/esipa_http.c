#include "ipa/esipa_http.h"

#include <string.h>
#include <strings.h>

#define ASN1_CONTENT_TYPE "application/x-gsma-rsp-asn1"
#define PROTOCOL_HEADER "X-Admin-Protocol"
#define PROTOCOL "gsma/rsp/v2.1.0"

enum {
    STATUS_OK = 200,
    STATUS_NO_CONTENT = 204,
};

struct http_call ipa_http_call(const struct ipa_call *call, enum ipa_kind kind, const char *path)
{
    static const struct http_header headers[][3] = {
        [IPA_IN_DEVICE] = {{"User-Agent", "gsma-rsp-ipad"},
                           {PROTOCOL_HEADER, PROTOCOL},
                           {"Content-Type", ASN1_CONTENT_TYPE}},
        [IPA_IN_CARD] = {{"User-Agent", "gsma-rsp-ipae"},
                         {PROTOCOL_HEADER, PROTOCOL},
                         {"Content-Type", ASN1_CONTENT_TYPE}},
    };
    return (struct http_call){
        .method = "POST",
        .host = call->eim->authority,
        .target = path,
        .headers = {headers[kind], ARRAY_LEN(headers[kind])},
        .body = call->request,
    };
}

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

void ipa_http_answer(struct ipa_cycle *cycle, const struct http_reply *reply, const struct trace *trace)
{
    struct error error;
    if (check_reply(ipa_cycle_call(cycle)->function, reply, trace, &error))
        ipa_cycle_answer(cycle, reply->body);
    else
        ipa_cycle_fail(cycle, IPA_REFUSED, error.text);
}

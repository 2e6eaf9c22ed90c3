#include "eim/coap_binding.h"

#include <stdlib.h>
#include <string.h>

#include "eim/records.h"

enum {
    DETAIL_MAX = 31,
    FIRST_TAG_BYTE = 0xBF, /* of every ESipa request */
};

/* One request, which outlives `handle` if it has to wait for a server. */
struct serving {
    struct coap_request *request;
    struct eim_http_answer answer;
    struct eim_waiter waiter;
    struct arena arena; /* the waiter's */
};

static uint8_t code_of(uint16_t status)
{
    const int detail = status % 100;
    return (uint8_t)(status < 400 ? COAP_CHANGED
                                  : COAP_CODE(status / 100, detail <= DETAIL_MAX ? detail : 0));
}

static void release(void *context)
{
    struct serving *serving = context;
    eim_stop_waiting(&serving->waiter);
    buf_free(&serving->answer.body);
    arena_free(&serving->arena);
    free(serving);
}

/* The version is echoed, as X-Admin-Protocol is. */
static void conclude(struct serving *serving)
{
    const struct eim_http_answer *answer = &serving->answer;
    struct coap_response response = {code_of(answer->status), serving->request->version,
                                     answer->status == 204 ? BYTES_EMPTY : buf_bytes(&answer->body)};
    if (response.code != COAP_CHANGED && response.body.len &&
        response.body.data[response.body.len - 1] == '\n')
        response.body.len--;
    if (answer->drop)
        coap_drop(serving->request);
    else
        coap_respond(serving->request, &response);
    release(serving);
}

static void finished(void *context, enum eim_outcome outcome, struct bytes response,
                     const struct error *error)
{
    struct serving *serving = context;
    eim_http_finish(&serving->answer, outcome, response, error);
    conclude(serving);
}

static bool is_octets(int32_t format)
{
    return format < 0 || format == COAP_FORMAT_OCTETS;
}

/* COAP_EMPTY, or the code to refuse it with. */
static uint8_t judge(const struct eim_coap *binding, const struct coap_request *request, struct error *why)
{
    struct eim *eim = binding->http->eim;
    const char *path = binding->path ? binding->path : EIM_HTTP_PATH;
    const bool elsewhere = strcmp(request->path, path) != 0;
    if (elsewhere && !bytes_starts_with(request->body, BYTES(FIRST_TAG_BYTE))) {
        error_format(why, "ESipa is served at %s", path);
        return COAP_NOT_FOUND;
    }
    if (request->method != COAP_POST) {
        error_format(why, "ESipa takes only POST");
        return COAP_METHOD_NOT_ALLOWED;
    }
    if (!is_octets(request->format) || !is_octets(request->accept)) {
        error_format(why, "Content-Format and Accept must be absent or %d: CoAP carries only ASN.1",
                     COAP_FORMAT_OCTETS);
        return is_octets(request->format) ? COAP_NOT_ACCEPTABLE : COAP_UNSUPPORTED_FORMAT;
    }
    eim->counts.findings += elsewhere;
    return !elsewhere || trace_tolerate(eim->trace, PARTY_EIM, PARTY_IPA, "url-path", why,
                                        "the request went to %.200s; expected %s", request->path, path)
               ? COAP_EMPTY
               : COAP_NOT_FOUND;
}

static void handle(void *context, struct coap_request *request)
{
    const struct eim_coap *binding = context;
    const struct eim_http *http = binding->http;
    struct error why;
    const uint8_t refusal = judge(binding, request, &why);
    if (refusal != COAP_EMPTY) {
        trace_state(http->eim->trace, PARTY_EIM, "request-refused", "CoAP %.200s: %s", request->path,
                    why.text);
        coap_respond(request, &(struct coap_response){.code = refusal, .body = bytes_of_text(why.text)});
        return;
    }
    struct serving *serving = mem_alloc(1, sizeof(*serving));
    *serving =
        (struct serving){.request = request,
                         .answer = {.waiter = &serving->waiter, .caller = request->peer},
                         .waiter = {.finished = finished, .context = serving, .arena = &serving->arena}};
    if (http->intercept)
        http->intercept(http->context, request->body, &serving->answer);
    else
        eim_http_serve(http->eim, request->body, &serving->answer);
    if (serving->answer.waiting)
        coap_defer(request, release, serving);
    else
        conclude(serving);
}

/* An IPA that traces its own messages reports its failed connections too. */
static void refused(void *context, const struct error *why)
{
    const struct eim *eim = ((const struct eim_coap *)context)->http->eim;
    if (eim->trace_esipa)
        trace_state(eim->trace, PARTY_EIM, "request-refused", "%s", why->text);
}

struct coap_server_options eim_coap_server_options(struct eim_coap *binding)
{
    return (struct coap_server_options){
        .body_limit = EIM_MAX_REQUEST, .handle = handle, .refused = refused, .context = binding};
}

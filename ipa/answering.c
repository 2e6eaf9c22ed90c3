#include "ipa/answering.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "ipa/connection.h"
#include "ipa/http_binding.h"
#include "ipa/injection.h"

#define ASN1_CONTENT_TYPE "application/x-gsma-rsp-asn1"

enum {
    /* The largest package, in base64. */
    BODY_LIMIT = 2 * IPA_REQUEST_LIMIT,
    /* With their acknowledgements, as many packages as in a poll. Then whatever else is due has its turn. */
    CALLS_PER_CONNECTION = 2 * IPA_PACKAGES_PER_CYCLE,
};

#define OK "200 OK"
#define BAD_REQUEST "400 Bad Request"

static const char *const statuses[] = {
    [IPA_INJECTION_ANSWERED] = OK,
    [IPA_INJECTION_MALFORMED] = BAD_REQUEST,
    [IPA_INJECTION_FORBIDDEN] = "403 Forbidden",
    [IPA_INJECTION_UNAVAILABLE] = "503 Service Unavailable",
    [IPA_INJECTION_IN_DOUBT] = "500 Internal Server Error",
};

struct ipa_answering {
    struct ipa *ipa;
    struct arena arena;
    struct ipa_eim *eims; /* those that may call. Their contacts do not last */
    struct tls *tls;
    const struct ipa_eim *caller; /* once TLS is established */
    struct http_reader *reader;
    struct buf wire; /* the request so far */
    unsigned calls;
};

/* One request and its reply. */
struct serving {
    struct arena arena;
    const struct http_reply *request;
    const struct esipa_json_function *json; /* NULL in the ASN.1 binding */
    const char *status;
    struct bytes body; /* a text, unless the status is OK */
    bool last;
};

static void emit(const struct ipa *ipa, bool outward, struct trace_event event)
{
    event.from = outward ? PARTY_IPA : PARTY_EIM;
    event.to = outward ? PARTY_EIM : PARTY_IPA;
    trace_emit(ipa->config.trace, event);
}

static void report_refusal(const struct ipa *ipa, const char *why)
{
    trace_state(ipa->config.trace, PARTY_IPA, "injection-refused", "%s", why);
}

static bool refuse(struct serving *serving, const char *status, const char *why)
{
    serving->status = status;
    serving->body = bytes_of_text(arena_printf(&serving->arena, "%s", why));
    serving->last = true;
    return false;
}

/* HTTP */

static bool is_of_type(const struct http_reply *request, const char *media_type)
{
    const char *type = http_header_value(request->headers, "Content-Type");
    const size_t len = strlen(media_type);
    return type && strcspn(type, "; \t") == len && strncasecmp(type, media_type, len) == 0;
}

/* The content type tells the binding. There is one function, so another path is only worth a finding. */
static bool admit(const struct ipa *ipa, struct serving *serving)
{
    const struct http_reply *request = serving->request;
    const bool json = is_of_type(request, ESIPA_JSON_MEDIA_TYPE);
    const char *path = json ? ESIPA_JSON_PATH "/transferEimPackage" : IPA_DEFAULT_PATH;
    if (strcmp(request->method, "POST") != 0)
        return refuse(serving, "405 Method Not Allowed", "ESipa takes only POST");
    if (!json && !is_of_type(request, ASN1_CONTENT_TYPE))
        return refuse(serving, "415 Unsupported Media Type",
                      "Content-Type must be " ASN1_CONTENT_TYPE " or " ESIPA_JSON_MEDIA_TYPE);
    const char *protocol = http_header_value(request->headers, "X-Admin-Protocol");
    struct error error;
    if (strcmp(request->target, path) != 0 &&
        !trace_tolerate(ipa->config.trace, PARTY_IPA, PARTY_EIM, "url-path", &error,
                        "the request went to %.200s; expected %s", request->target, path))
        return refuse(serving, BAD_REQUEST, error.text);
    if (!sgp32_is_admin_protocol(protocol) &&
        !trace_tolerate(ipa->config.trace, PARTY_IPA, PARTY_EIM, "admin-protocol", &error,
                        "X-Admin-Protocol is %.60s, not " SGP32_ADMIN_PROTOCOL,
                        protocol ? protocol : "missing"))
        return refuse(serving, BAD_REQUEST, error.text);
    serving->json = json ? esipa_json_for(ipa_transfer_eim_package.request) : NULL;
    return true;
}

/* In ASN.1; absent if it has been refused. */
static struct bytes read_request(const struct ipa *ipa, struct serving *serving)
{
    if (!serving->json)
        return serving->request->body;
    struct der_report report = {0};
    const struct bytes request =
        esipa_json_read_request(&serving->arena, serving->json, serving->request->body, &report);
    if (request.data &&
        der_tolerate_all(ipa->config.trace, PARTY_IPA, PARTY_EIM, NULL, report.notes, &report.error))
        return request;
    (void)refuse(serving, BAD_REQUEST, report.error.text);
    return BYTES_NONE;
}

static void trace_message(const struct ipa *ipa, bool outward, struct bytes message)
{
    const struct ipa_function *function = &ipa_transfer_eim_package;
    emit(ipa, outward,
         (struct trace_event){.layer = TRACE_ESIPA,
                              .name = function->name,
                              .bytes = message,
                              .type = outward ? function->response : function->request});
}

static struct ipa_injected inject(const struct ipa_answering *answering, struct bytes request,
                                  struct arena *arena, millis now, const char *imei)
{
    struct ipa *ipa = answering->ipa;
    const struct hook_call call = hook_request(&ipa->hook, PARTY_IPA, TRACE_ESIPA, arena, request);
    if (call.swallowed)
        return (struct ipa_injected){.outcome = IPA_INJECTION_ANSWERED, .response = call.response};
    const struct ipa_setup setup = ipa_setup_of(ipa, now, imei);
    struct ipa_injected injected = ipa_inject(&setup, answering->caller, call.request, arena);
    injected.response =
        hook_response(&ipa->hook, PARTY_IPA, TRACE_ESIPA, arena, call.request, injected.response);
    return injected;
}

static void call(struct ipa_answering *answering, struct serving *serving, millis now, const char *imei)
{
    struct ipa *ipa = answering->ipa;
    const struct bytes request = admit(ipa, serving) ? read_request(ipa, serving) : BYTES_NONE;
    if (!request.data)
        return;
    trace_message(ipa, false, request);
    const struct ipa_injected injected = inject(answering, request, &serving->arena, now, imei);
    ipa_after_injection(ipa, now, injected.switching, injected.needs_poll);
    if (injected.outcome != IPA_INJECTION_ANSWERED) {
        (void)refuse(serving, statuses[injected.outcome], injected.reason);
        return;
    }
    trace_message(ipa, true, injected.response);
    struct error error;
    serving->last = injected.switching || injected.needs_poll;
    serving->body = serving->json
                        ? esipa_json_write_response(&serving->arena, serving->json, injected.response, &error)
                        : injected.response;
    if (!serving->body.data)
        (void)refuse(serving, statuses[IPA_INJECTION_IN_DOUBT], error.text);
}

static bool reply(struct ipa_answering *answering, const struct serving *serving)
{
    const bool ok = strcmp(serving->status, OK) == 0;
    const bool wrong_method = !ok && serving->request && strcmp(serving->request->method, "POST") != 0;
    const char *type = !ok             ? "text/plain; charset=utf-8"
                       : serving->json ? ESIPA_JSON_CONTENT_TYPE
                                       : ASN1_CONTENT_TYPE;
    struct buf wire = {0};
    buf_printf(&wire,
               "HTTP/1.1 %s\r\nX-Admin-Protocol: " SGP32_ADMIN_PROTOCOL
               "\r\nContent-Type: %s\r\nContent-Length: %zu\r\n%s%s\r\n",
               serving->status, type, serving->body.len, wrong_method ? "Allow: POST\r\n" : "",
               serving->last ? "Connection: close\r\n" : "");
    buf_add(&wire, serving->body);
    if (!ok)
        report_refusal(answering->ipa, (const char *)serving->body.data);
    emit(answering->ipa, true,
         (struct trace_event){
             .layer = TRACE_HTTP, .name = "POST", .text = serving->status, .bytes = buf_bytes(&wire)});
    const bool written = tls_write(answering->tls, buf_bytes(&wire), NULL);
    buf_free(&wire);
    return written;
}

/* What has come before `from` is read already. */
static enum ipa_answering_state read_on(struct ipa_answering *answering, size_t from, millis now,
                                        const char *imei)
{
    struct error error;
    const struct bytes wire = buf_bytes(&answering->wire);
    if (!answering->reader)
        answering->reader = http_request_reader_new(BODY_LIMIT);
    enum http_progress progress = http_reader_feed(answering->reader, bytes_from(wire, from), &error);
    if (progress == HTTP_INCOMPLETE && wire.len <= (size_t)2 * BODY_LIMIT)
        return IPA_ANSWERING_WAITS;
    struct serving serving = {.request = http_reader_reply(answering->reader), .status = OK};
    if (serving.request) {
        emit(answering->ipa, false,
             (struct trace_event){
                 .layer = TRACE_HTTP, .name = "POST", .text = serving.request->target, .bytes = wire});
        call(answering, &serving, now, imei);
        serving.last =
            serving.last || !serving.request->keep_alive || ++answering->calls == CALLS_PER_CONNECTION;
    } else {
        (void)refuse(&serving, BAD_REQUEST,
                     progress == HTTP_MALFORMED ? error.text : "the request is too long");
    }
    const bool goes_on = reply(answering, &serving) && !serving.last;
    arena_free(&serving.arena);
    http_reader_free(answering->reader);
    answering->reader = NULL;
    buf_clear(&answering->wire);
    return goes_on ? IPA_ANSWERING_SERVED : IPA_ANSWERING_OVER;
}

/* TLS */

static void identify(struct ipa_answering *answering)
{
    const struct tls_info info = tls_info(answering->tls);
    answering->caller = &answering->eims[tls_caller(answering->tls)];
    const char *text = arena_printf(&answering->arena, "%s, %s, called by %s", info.version, info.suite,
                                    arena_text(&answering->arena, answering->caller->configuration->eim_id));
    emit(answering->ipa, false, (struct trace_event){.layer = TRACE_TLS, .name = "Handshake", .text = text});
}

enum ipa_answering_state ipa_answering_feed(struct ipa_answering *answering, struct bytes received,
                                            millis now, const char *imei, struct buf *out)
{
    struct error error;
    const size_t before = answering->wire.len;
    enum ipa_answering_state state = IPA_ANSWERING_OVER;
    if (!tls_feed(answering->tls, received, &answering->wire, &error)) {
        report_refusal(answering->ipa, error.text);
    } else {
        if (!answering->caller && tls_state(answering->tls) != TLS_HANDSHAKING)
            identify(answering);
        state = answering->wire.len > before ? read_on(answering, before, now, imei) : IPA_ANSWERING_WAITS;
    }
    tls_take(answering->tls, out);
    return tls_state(answering->tls) == TLS_CLOSED ? IPA_ANSWERING_OVER : state;
}

void ipa_answering_time_out(const struct ipa_answering *answering)
{
    /* A caller that has had its answers may well keep the connection. */
    if (!answering->calls || answering->wire.len)
        report_refusal(answering->ipa, answering->caller ? "no whole request came in time"
                                                         : "the TLS handshake did not end in time");
}

/* The eIMs that may call, each held to the anchor and the host that a poll would hold it to. */
static size_t list_callers(struct ipa_answering *answering, struct ipa_eims eims, struct tls_options *callers)
{
    size_t count = 0;
    for (size_t i = 0; i < eims.count; i++)
        if (eims.items[i].may_inject &&
            ipa_tls_options(answering->ipa, &eims.items[i].server, true, &callers[count], NULL))
            answering->eims[count++] = eims.items[i];
    return count;
}

static bool start_tls(struct ipa_answering *answering, struct error *error)
{
    struct ipa *ipa = answering->ipa;
    struct ipa_eims eims;
    if (!ipa_read_eims(&ipa->card, &ipa->memory, ipa_protocols(ipa), &answering->arena, &eims, error))
        return false;
    struct tls_options *callers = ARENA_ARRAY(&answering->arena, struct tls_options, eims.count);
    answering->eims = ARENA_ARRAY(&answering->arena, struct ipa_eim, eims.count);
    const size_t count = list_callers(answering, eims, callers);
    if (!count)
        return error_set(error, "no associated eIM has an address, a TLS anchor, and an eimSupportedProtocol "
                                "that allows eimInjectHttps");
    answering->tls = tls_admit(ipa->config.tls, ipa->config.injection.tls_server, callers, count, error);
    return answering->tls != NULL;
}

struct ipa_answering *ipa_answering_new(struct ipa *ipa, struct buf *out)
{
    struct ipa_answering *answering = mem_alloc(1, sizeof(*answering));
    struct error error;
    answering->ipa = ipa;
    if (!start_tls(answering, &error)) {
        report_refusal(ipa, error.text);
        ipa_answering_free(answering, NULL);
        return NULL;
    }
    const size_t before = out->len;
    tls_take(answering->tls, out);
    if (out->len > before)
        emit(ipa, true,
             (struct trace_event){.layer = TRACE_TLS,
                                  .name = "ClientHello",
                                  .text = "to the caller",
                                  .bytes = bytes_from(buf_bytes(out), before)});
    return answering;
}

void ipa_answering_free(struct ipa_answering *answering, struct buf *out)
{
    if (!answering)
        return;
    /* A caller that has said goodbye has closed its socket too. */
    if (out && tls_state(answering->tls) != TLS_CLOSED) {
        tls_shutdown(answering->tls);
        tls_take(answering->tls, out);
    }
    tls_free(answering->tls);
    http_reader_free(answering->reader);
    buf_free(&answering->wire);
    arena_free(&answering->arena);
    free(answering);
}

bool ipa_can_answer(const struct ipa *ipa)
{
    return ipa->mode == IPA_ACTIVE && !ipa->status.polling && !ipa_awaits_restart(ipa);
}

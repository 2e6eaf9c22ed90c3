/* ESipa (SGP.32 5.14): from a request's bytes to its function, and from the response to bytes. */
#include <string.h>

#include "eim/exchange.h"

struct function {
    const char *name;
    const struct der_type *request;
    const struct der_type *response; /* NULL if it has none */
    const void *(*run)(struct eim_exchange *exchange, const void *request);
    /* For a function that has error codes for a bad EID. */
    const void *(*refuse)(struct eim_exchange *exchange, enum eim_eid_verdict verdict);
};

static const struct function functions[] = {
    {"GetEimPackage", &sgp32_get_eim_package_request_type, &sgp32_get_eim_package_response_type,
     eim_get_eim_package, eim_refuse_poll},
    {"ProvideEimPackageResult", &sgp32_provide_eim_package_result_type,
     &sgp32_provide_eim_package_result_response_type, eim_provide_eim_package_result, eim_refuse_result},
    {"HandleNotification", &sgp32_handle_notification_esipa_type, NULL, eim_handle_notification, NULL},
};

static const struct function *find_function(struct bytes request)
{
    struct tlv_reader reader = tlv_reader_of(request);
    uint32_t tag = 0;
    if (!tlv_read_tag(&reader, &tag, NULL))
        return NULL;
    for (size_t i = 0; i < ARRAY_LEN(functions); i++)
        if (der_starts_with(functions[i].request, tag))
            return &functions[i];
    return NULL;
}

static void trace_message(const struct eim *eim, enum party from, const char *name, struct bytes bytes,
                          const struct der_type *type)
{
    if (eim->trace_esipa)
        trace_emit(eim->trace, (struct trace_event){.from = from,
                                                    .to = from == PARTY_EIM ? PARTY_IPA : PARTY_EIM,
                                                    .layer = TRACE_ESIPA,
                                                    .name = name,
                                                    .bytes = bytes,
                                                    .type = type});
}

static enum eim_outcome malformed(const struct eim_exchange *exchange, const char *cause, struct error *error)
{
    EIM_FINDING(exchange, PARTY_IPA, "malformed-request", "%s", cause);
    error_format(error, "%s", cause);
    return EIM_MALFORMED;
}

static enum eim_outcome refuse_stranger(const struct eim_exchange *exchange, struct bytes request,
                                        struct error *error)
{
    const struct der_type *type = &sgp32_esipa_message_from_ipa_to_eim_type;
    struct der_report report = {0};
    const void *message = der_decode(type, exchange->arena, request, &report);
    if (!message)
        return malformed(exchange, report.error.text, error);
    const char *name = der_chosen(type, message)->name;
    EIM_STATE(exchange, "request-refused", "this eIM does not serve %s", name);
    error_format(error, "this eIM does not serve %s", name);
    return EIM_UNSUPPORTED;
}

/* An EID that is missing or of the wrong size does not decode, yet has an error code of its own. */
static enum eim_eid_verdict blame_eid(const struct der_report *report)
{
    if (strcmp(report->member, "eidValue") != 0)
        return EIM_EID_KNOWN;
    return report->fault == DER_MISSING_MEMBER  ? EIM_EID_MISSING
           : report->fault == DER_OUT_OF_BOUNDS ? EIM_EID_INVALID
                                                : EIM_EID_KNOWN;
}

static enum eim_outcome call(struct eim_exchange *exchange, const struct function *function,
                             struct bytes request, struct buf *out, struct error *error)
{
    struct der_report report = {.keep_damaged_items = true};
    const void *decoded = der_decode(function->request, exchange->arena, request, &report);
    const enum eim_eid_verdict verdict = decoded || !function->refuse ? EIM_EID_KNOWN : blame_eid(&report);
    if (!decoded && verdict == EIM_EID_KNOWN)
        return malformed(exchange, report.error.text, error);

    trace_message(exchange->eim, PARTY_IPA, function->name, request, decoded ? function->request : NULL);
    for (const struct der_note *note = report.notes; note; note = note->next)
        EIM_FINDING(exchange, PARTY_IPA, "irregular-encoding", "%s", note->text);
    if (!decoded)
        EIM_FINDING(exchange, PARTY_IPA, "invalid-eid", "%s", report.error.text);
    const void *response = decoded ? function->run(exchange, decoded) : function->refuse(exchange, verdict);
    if (!function->response)
        return EIM_NO_CONTENT;

    const size_t start = out->len;
    if (!der_append(function->response, response, out, error))
        return EIM_UNSUPPORTED;
    trace_message(exchange->eim, PARTY_EIM, function->name, bytes_from(buf_bytes(out), start),
                  function->response);
    return EIM_ANSWERED;
}

static enum eim_outcome serve(struct eim_exchange *exchange, struct bytes request, struct buf *response,
                              struct error *error)
{
    if (request.len > EIM_MAX_REQUEST)
        return malformed(exchange,
                         arena_printf(exchange->arena, "offset %d: the request has %zu bytes, over the limit",
                                      EIM_MAX_REQUEST, request.len),
                         error);
    const struct function *function = find_function(request);
    return function ? call(exchange, function, request, response, error)
                    : refuse_stranger(exchange, request, error);
}

enum eim_outcome eim_esipa(struct eim *eim, struct bytes request, struct buf *response, struct error *error)
{
    struct arena arena = {0};
    struct eim_exchange exchange = {.eim = eim, .arena = &arena};
    const enum eim_outcome outcome = serve(&exchange, request, response, error);
    arena_free(&arena);
    return outcome;
}

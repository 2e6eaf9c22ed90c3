/* ESipa (SGP.32 5.14): from a request's bytes to its function, and from the response to bytes. */
#include <string.h>

#include "eim/download.h"
#include "eim/injection_private.h"

struct function {
    const struct der_type *request;
    const struct der_type *response; /* NULL if it has none */
    const void *(*run)(struct eim_exchange *exchange, const void *request);
    /* For a function that has error codes for a bad EID. */
    const void *(*refuse)(struct eim_exchange *exchange, enum eim_eid_verdict verdict);
    bool relayed;
};

const struct text_name eim_function_names[] = {
    {EIM_GET_EIM_PACKAGE, "GetEimPackage"},
    {EIM_PROVIDE_EIM_PACKAGE_RESULT, "ProvideEimPackageResult"},
    {EIM_HANDLE_NOTIFICATION, "HandleNotification"},
    {EIM_INITIATE_AUTHENTICATION, "InitiateAuthentication"},
    {EIM_AUTHENTICATE_CLIENT, "AuthenticateClient"},
    {EIM_GET_BOUND_PROFILE_PACKAGE, "GetBoundProfilePackage"},
    {EIM_CANCEL_SESSION, "CancelSession"},
    {EIM_OTHER_FUNCTION, "other"},
    {0, NULL},
};

#define RELAYED(name)                                                                                        \
    {                                                                                                        \
        &sgp32_##name##_request_esipa_type, &sgp32_##name##_response_esipa_type, eim_##name, NULL, true      \
    }

static const struct function functions[] = {
    [EIM_GET_EIM_PACKAGE] = {&sgp32_get_eim_package_request_type, &sgp32_get_eim_package_response_type,
                             eim_get_eim_package, eim_refuse_poll, false},
    [EIM_PROVIDE_EIM_PACKAGE_RESULT] = {&sgp32_provide_eim_package_result_type,
                                        &sgp32_provide_eim_package_result_response_type,
                                        eim_provide_eim_package_result, eim_refuse_result, false},
    [EIM_HANDLE_NOTIFICATION] = {&sgp32_handle_notification_esipa_type, NULL, eim_handle_notification, NULL,
                                 false},
    [EIM_INITIATE_AUTHENTICATION] = RELAYED(initiate_authentication),
    [EIM_AUTHENTICATE_CLIENT] = RELAYED(authenticate_client),
    [EIM_GET_BOUND_PROFILE_PACKAGE] = RELAYED(get_bound_profile_package),
    [EIM_CANCEL_SESSION] = RELAYED(cancel_session),
};

static enum eim_function find_function(struct bytes request)
{
    struct tlv_reader reader = tlv_reader_of(request);
    uint32_t tag = 0;
    if (!tlv_read_tag(&reader, &tag, NULL))
        return EIM_OTHER_FUNCTION;
    for (size_t i = 0; i < ARRAY_LEN(functions); i++)
        if (der_starts_with(functions[i].request, tag))
            return (enum eim_function)i;
    return EIM_OTHER_FUNCTION;
}

void eim_trace_esipa(const struct eim *eim, struct bytes eid, enum party from, enum eim_function function,
                     struct bytes bytes, const struct der_type *type)
{
    if (eim->trace_esipa)
        trace_emit(eim->trace, (struct trace_event){.from = from,
                                                    .to = from == PARTY_EIM ? PARTY_IPA : PARTY_EIM,
                                                    .layer = TRACE_ESIPA,
                                                    .name = text_name_of(eim_function_names, function),
                                                    .bytes = bytes,
                                                    .type = type,
                                                    .eid = eid});
}

static enum eim_outcome malformed(struct eim_exchange *exchange, const char *cause, struct error *error)
{
    EIM_FINDING(exchange, PARTY_IPA, "malformed-request", "%s", cause);
    error_format(error, "%s", cause);
    return EIM_MALFORMED;
}

static enum eim_outcome refuse_stranger(struct eim_exchange *exchange, struct bytes request,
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

static enum eim_outcome call(struct eim_exchange *exchange, enum eim_function id, struct bytes request,
                             struct buf *out, struct error *error)
{
    const struct function *function = &functions[id];
    struct der_report report = {.keep_damaged_items = true};
    const void *decoded = sgp32_decode(function->request, exchange->arena, request, &report);
    const enum eim_eid_verdict verdict = decoded || !function->refuse ? EIM_EID_KNOWN : blame_eid(&report);
    if (!decoded && verdict == EIM_EID_KNOWN)
        return malformed(exchange, report.error.text, error);

    for (const struct der_note *note = report.notes; note; note = note->next) {
        EIM_FINDING(exchange, PARTY_IPA, "irregular-encoding", "%s", note->text);
        if (!note->allowed)
            eim_mark_deviation(exchange);
    }
    if (!decoded)
        EIM_FINDING(exchange, PARTY_IPA, "invalid-eid", "%s", report.error.text);
    const void *response = decoded ? function->run(exchange, decoded) : function->refuse(exchange, verdict);
    /* Only now is its device known. The exchange's own events are held back, so they still follow it. */
    eim_trace_esipa(exchange->eim, eim_exchange_eid(exchange), PARTY_IPA, id,
                    exchange->arrived.data ? exchange->arrived : request, decoded ? function->request : NULL);
    if (exchange->outgoing)
        return EIM_WAITING;
    if (function->response)
        return der_append(function->response, response, out, error) ? EIM_ANSWERED : EIM_UNSUPPORTED;
    if (!exchange->untaken)
        return EIM_NO_CONTENT;
    EIM_STATE(exchange, "request-refused", "HandleNotification: %s", exchange->untaken);
    error_format(error, "%s", exchange->untaken);
    return EIM_NOT_TAKEN;
}

/* The object with the tag of GetEimPackage that some IPAs send as their result; else absent. */
static struct bytes find_wrapped_poll(struct bytes request)
{
    struct tlv_reader reader = tlv_reader_of(request);
    struct tlv tlv;
    if (!tlv_read(&reader, &tlv, NULL) || reader.rest.len)
        return BYTES_NONE;
    reader = tlv_reader_of(tlv.value);
    const uint32_t eid_tag = sgp32_provide_eim_package_result_type.fields[0].tag;
    if (!tlv_read(&reader, &tlv, NULL) || (tlv.tag == eid_tag && !tlv_read(&reader, &tlv, NULL)))
        return BYTES_NONE;
    return tlv.tag == sgp32_get_eim_package_request_type.tag && !reader.rest.len ? tlv.whole : BYTES_NONE;
}

/* A poll is served as one. Anything else under that tag holds no result, so there is nothing to take. */
static enum eim_outcome call_wrapped(struct eim_exchange *exchange, enum eim_function *function,
                                     struct bytes wrapped, struct buf *out, struct error *error)
{
    const bool poll = DER_DECODE(sgp32_get_eim_package_request, exchange->arena, wrapped, NULL) != NULL;
    EIM_DEVIATION(exchange, PARTY_IPA, "wrapped-poll", "ProvideEimPackageResult (BF50) holds BF4F, %s",
                  poll ? "a poll, and is answered as GetEimPackage" : "which is no result; nothing is taken");
    if (poll) {
        *function = EIM_GET_EIM_PACKAGE;
        return call(exchange, *function, wrapped, out, error);
    }
    eim_trace_esipa(exchange->eim, BYTES_NONE, PARTY_IPA, *function, exchange->request, NULL);
    const struct sgp32_provide_eim_package_result_response response = {
        .empty_response =
            ARENA_NEW(exchange->arena, struct sgp32_provide_eim_package_result_response_empty_response)};
    return der_append(functions[*function].response, &response, out, error) ? EIM_ANSWERED : EIM_UNSUPPORTED;
}

/* Leaves the transaction open, and the response unfit to send until that is committed. `function`
 * becomes the one whose response it is. */
static enum eim_outcome handle(struct eim_exchange *exchange, enum eim_function *function,
                               struct bytes request, struct buf *response, struct error *error)
{
    if (request.len > EIM_MAX_REQUEST)
        return malformed(exchange,
                         arena_printf(exchange->arena, "offset %d: the request has %zu bytes, over the limit",
                                      EIM_MAX_REQUEST, request.len),
                         error);
    if (*function == EIM_OTHER_FUNCTION || (functions[*function].relayed && !exchange->eim->servers.start))
        return refuse_stranger(exchange, request, error);
    exchange->request = request;
    const struct bytes wrapped =
        *function == EIM_PROVIDE_EIM_PACKAGE_RESULT ? find_wrapped_poll(request) : BYTES_NONE;
    return wrapped.data ? call_wrapped(exchange, function, wrapped, response, error)
                        : call(exchange, *function, request, response, error);
}

static enum eim_outcome stand_in(const struct eim *eim, enum eim_function function, struct bytes request,
                                 const struct hook_call *call, struct buf *response)
{
    eim_trace_esipa(eim, BYTES_NONE, PARTY_IPA, function, request, call->request_type);
    buf_add(response, call->response);
    return call->response.len || call->response_type ? EIM_ANSWERED : EIM_NO_CONTENT;
}

void eim_set_hook(struct eim *eim, struct hook hook)
{
    eim->hook = hook;
}

enum eim_outcome eim_esipa_or_wait(struct eim *eim, struct bytes request, struct eim_waiter *waiter,
                                   struct buf *response, struct error *error)
{
    enum eim_function function = find_function(request);
    eim->counts.requests[function]++;
    struct eim_exchange exchange;
    struct buf held = {0};
    eim_begin(&exchange, eim);
    const struct hook_call call = hook_request(&eim->hook, PARTY_EIM, TRACE_ESIPA, exchange.arena, request);
    if (call.request.data != request.data) {
        exchange.arrived = request;
        function = find_function(call.request);
    }
    enum eim_outcome outcome = call.swallowed ? stand_in(eim, function, request, &call, &held)
                                              : handle(&exchange, &function, call.request, &held, error);
    if (eim_refuse_deviation(&exchange, error))
        outcome = EIM_MALFORMED;
    else if (!eim_commit(&exchange, error))
        outcome = EIM_NOT_STORED;
    if (exchange.device)
        eim_injector_hear(eim, exchange.device->eid);
    if (outcome == EIM_WAITING)
        eim_wait_for_server(&exchange, function, waiter);
    if (outcome == EIM_ANSWERED) {
        const struct bytes sent = hook_response(call.swallowed ? NULL : &eim->hook, PARTY_EIM, TRACE_ESIPA,
                                                exchange.arena, call.request, buf_bytes(&held));
        buf_add(response, sent);
        eim_tell_server_status(waiter, &exchange.server_status);
        eim_trace_esipa(eim, eim_exchange_eid(&exchange), PARTY_EIM, function, sent,
                        function < EIM_OTHER_FUNCTION ? functions[function].response : NULL);
    }
    buf_free(&held);
    eim_end(&exchange);
    return outcome;
}

enum eim_outcome eim_esipa(struct eim *eim, struct bytes request, struct buf *response, struct error *error)
{
    return eim_esipa_or_wait(eim, request, NULL, response, error);
}

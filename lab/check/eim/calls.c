#include "lab/check/eim/calls.h"

static const struct function {
    const char *name;
    const struct der_type *request;
    const struct der_type *response;
} functions[] = {
    [CALL_POLL] = {"GetEimPackage", &sgp32_get_eim_package_request_type,
                   &sgp32_get_eim_package_response_type},
    [CALL_RESULT] = {"ProvideEimPackageResult", &sgp32_provide_eim_package_result_type,
                     &sgp32_provide_eim_package_result_response_type},
    [CALL_NOTIFY] = {"HandleNotification", &sgp32_handle_notification_esipa_type, NULL},
    [CALL_INITIATE] = {"InitiateAuthentication", &sgp32_initiate_authentication_request_esipa_type,
                       &sgp32_initiate_authentication_response_esipa_type},
    [CALL_AUTHENTICATE] = {"AuthenticateClient", &sgp32_authenticate_client_request_esipa_type,
                           &sgp32_authenticate_client_response_esipa_type},
    [CALL_FETCH] = {"GetBoundProfilePackage", &sgp32_get_bound_profile_package_request_esipa_type,
                    &sgp32_get_bound_profile_package_response_esipa_type},
    [CALL_CANCEL] = {"CancelSession", &sgp32_cancel_session_request_esipa_type,
                     &sgp32_cancel_session_response_esipa_type},
};

struct bytes call_write(struct check *check, enum call_function function, struct bytes body, bool chunked)
{
    const struct eim_bench *bench = eim_bench_of(check);
    struct buf wire = {0};
    if (bench->json_binding)
        buf_printf(&wire, "POST " ESIPA_JSON_PATH "/%s",
                   esipa_json_name(esipa_json_for(functions[function].request)));
    else
        buf_printf(&wire, "POST %s", bench->path);
    buf_printf(&wire,
               " HTTP/1.1\r\nHost: %s\r\nUser-Agent: gsma-rsp-ipad\r\nX-Admin-Protocol: " SGP32_ADMIN_PROTOCOL
               "\r\nContent-Type: %s\r\n",
               bench->authority, bench->json_binding ? ESIPA_JSON_CONTENT_TYPE : EIM_HTTP_CONTENT_TYPE);
    if (chunked) {
        const struct bytes chunks[] = {bytes_slice(body, 0, body.len / 2), bytes_from(body, body.len / 2),
                                       BYTES_EMPTY};
        buf_add_text(&wire, "Transfer-Encoding: chunked\r\n\r\n");
        for (size_t i = 0; i < ARRAY_LEN(chunks); i++) {
            buf_printf(&wire, "%zx\r\n", chunks[i].len);
            buf_add(&wire, chunks[i]);
            buf_add_text(&wire, "\r\n");
        }
    } else {
        buf_printf(&wire, "Content-Length: %zu\r\n\r\n", body.len);
        buf_add(&wire, body);
    }
    const struct bytes copy = arena_copy(check_arena(check), buf_bytes(&wire));
    buf_free(&wire);
    return copy;
}

struct call_reply call_exchange(struct check *check, struct bytes wire)
{
    struct eim_bench *bench = eim_bench_of(check);
    struct arena *arena = check_arena(check);
    struct line *line = &bench->line;
    struct error error;
    /* A close while the adapter was at work shows only when the loop runs, and first as an alert's bytes. */
    if (!world_run(&bench->world, 0, &error))
        check_abort(check, "%s", error.text);
    if (!line->tcp || line->ended || line->received.len) {
        line_dial(check, line);
        if (!line_secure(check, line))
            check_abort(check, "no TLS connection to the eIM at %s: %s", bench->authority, line->why.text);
    }
    line_trace(check, true, wire);
    line_send(line, wire);
    const struct http_reply *reply = line_read(check, line, false);
    struct call_reply result = {0};
    if (reply) {
        result = (struct call_reply){
            .status = reply->status,
            .said = arena_printf(arena, "%u", reply->status),
            .content_type =
                arena_text(arena, bytes_of_text(http_header_value(reply->headers, "Content-Type"))),
            .body = arena_copy(arena, reply->body),
            .surplus = line->fed.len - reply->wire_len,
            .kept_alive = reply->keep_alive && !line->ended,
        };
        result.asn1 = result.body;
    } else {
        result.said = arena_printf(arena, "none: %s", line->why.text);
    }
    if (!result.kept_alive)
        line_close(line);
    return result;
}

static struct call_reply post_coap(struct check *check, struct bytes request)
{
    const struct coap_reply reply = coap_line_post(check, &eim_bench_of(check)->coap, request);
    const struct bytes body = arena_copy(check_arena(check), reply.body);
    const uint16_t success = body.len ? 200 : 204;
    return (struct call_reply){
        .status = reply.code == COAP_CHANGED || reply.code == COAP_CONTENT ? success : 0,
        .said = arena_printf(check_arena(check), "CoAP %d.%02d", reply.code >> 5, reply.code & 0x1F),
        .body = body,
        .asn1 = body,
    };
}

static struct call_reply post_json(struct check *check, enum call_function function, struct bytes request)
{
    struct arena *arena = check_arena(check);
    const struct esipa_json_function *binding = esipa_json_for(functions[function].request);
    struct der_report report = {0};
    const struct bytes body = esipa_json_write_request(arena, binding, request, &report.error);
    if (!body.data)
        check_abort(check, "the case cannot write its message in JSON: %s", report.error.text);
    struct call_reply reply = call_exchange(check, call_write(check, function, body, false));
    const char *remark = NULL;
    if (reply.status == 200 && functions[function].response) {
        reply.asn1 = esipa_json_read_response(arena, binding, reply.body, &remark, &report);
        reply.untranslatable = reply.asn1.data ? NULL : arena_text(arena, bytes_of_text(report.error.text));
    }
    return reply;
}

static void trace_message(const struct eim_bench *bench, enum call_function function, bool outward,
                          struct bytes bytes)
{
    trace_emit(&bench->world.trace, (struct trace_event){.from = outward ? PARTY_IPA : PARTY_EIM,
                                                         .to = outward ? PARTY_EIM : PARTY_IPA,
                                                         .layer = TRACE_ESIPA,
                                                         .name = functions[function].name,
                                                         .bytes = bytes,
                                                         .type = outward ? functions[function].request
                                                                         : functions[function].response});
}

struct call_reply call_post_bytes(struct check *check, enum call_function function, struct bytes request)
{
    const struct eim_bench *bench = eim_bench_of(check);
    trace_message(bench, function, true, request);
    const struct call_reply reply = bench->over_coap ? post_coap(check, request)
                                    : bench->json_binding
                                        ? post_json(check, function, request)
                                        : call_exchange(check, call_write(check, function, request, false));
    if (reply.status == 200 && reply.asn1.len && functions[function].response)
        trace_message(bench, function, false, reply.asn1);
    return reply;
}

struct call_reply call_post(struct check *check, enum call_function function, const json_t *request)
{
    const struct bytes bytes = eim_bench_encode(check, functions[function].request, request);
    check_show(check, functions[function].request, bytes);
    return call_post_bytes(check, function, bytes);
}

json_t *call_read(struct check *check, enum call_function function, struct call_reply reply)
{
    const char *name = functions[function].name;
    const char *what = arena_printf(check_arena(check), "the response to %s", name);
    CHECK_THAT(check, reply.status == 200, arena_printf(check_arena(check), "the status of %s", name), "200",
               "%s", reply.said);
    CHECK_THAT(check, !reply.untranslatable, what, "its JSON form", "%s", reply.untranslatable);
    return check_decode(check, what, functions[function].response, reply.asn1);
}

json_t *call_eim(struct check *check, enum call_function function, const json_t *request)
{
    return call_read(check, function, call_post(check, function, request));
}

struct call_reply call_notify(struct check *check, const char *member, const json_t *content)
{
    const struct call_reply reply =
        call_post(check, CALL_NOTIFY, eim_bench_pack(check, "{sO}", member, content));
    CHECK_THAT(check, reply.status == 204 || reply.status == 200, "the status of HandleNotification", "204",
               "%s", reply.said);
    return reply;
}

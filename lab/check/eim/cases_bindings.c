/* E050 to E056: JSON, HTTP, TLS, injection and CoAP. */
#include <string.h>

#include "lab/check/eim/cases.h"

/* JSON */

static void expect_status_codes(struct check *check, struct call_reply reply, const char *subject,
                                const char *reason)
{
    json_t *body = json_loadb((const char *)reply.body.data, reply.body.len, 0, NULL);
    const json_t *status =
        body ? check_member(check_keep(check, body), "header.functionExecutionStatus") : NULL;
    check_expect(check, "functionExecutionStatus", status,
                 "{'status': 'Failed', 'statusCodeData': {'subjectCode': '%s', 'reasonCode': '%s'}}", subject,
                 reason);
}

static void json_errors(struct check *check)
{
    const struct chip *chip = &eim_bench_of(check)->chip;
    chip_make(check, CHIP_TOKEN_AS_CONFIGURED);
    struct call_reply reply = call_post(check, CALL_POLL, check_json(check, "{'eidValue': '%s'}", chip->eid));
    check_expect(check, "the response for an unknown EID", call_read(check, CALL_POLL, reply),
                 "{'eimPackageError': 'eidNotFound'}");
    CHECK_THAT(check, strstr(reply.content_type, ESIPA_JSON_MEDIA_TYPE), "Content-Type",
               ESIPA_JSON_MEDIA_TYPE, "\"%s\"", reply.content_type);
    expect_status_codes(check, reply, "8.1.1", "3.9");

    const struct relayed unordered = {.trigger = check_json(check, "{'eimTransactionId': '0BAD0BAD'}")};
    reply = call_post(check, CALL_INITIATE, relayed_initiation_request(check, &unordered));
    if (reply.status == 404 || reply.status == 501) {
        check_note(check, "a part is left out: the eIM does not relay downloads");
        return;
    }
    call_read(check, CALL_INITIATE, reply);
    expect_status_codes(check, reply, "8.31.2", "3.10");
}

/* False if there can be none. */
static bool start_json_download(struct check *check, struct relayed *download)
{
    const json_t *order = relayed_make_order(check, download, "", "");
    download->operation = desk_order_if_possible(check, order);
    if (!download->operation)
        return false;
    relayed_await_trigger(check, download);
    const struct call_reply reply =
        call_post(check, CALL_INITIATE, relayed_initiation_request(check, download));
    if (eim_bench_of(check)->target->settings.outside &&
        !rsp_count(check, RSP_SMDP, "initiateAuthenticationRequest")) {
        check_note(check, "a part is left out: the eIM did not call the lab's SM-DP+");
        return false;
    }
    download->initiated = call_read(check, CALL_INITIATE, reply);
    relayed_authenticate(check, download);
    return true;
}

static void json_binding(struct check *check)
{
    struct eim_bench *bench = eim_bench_of(check);
    struct relayed download;
    bench->json_binding = true;
    json_t *operation = desk_order_if_possible(check, check_json(check, ORDER_ENABLE));
    if (operation) {
        const struct job job = script_run(check, operation);
        script_expect_acknowledged(check, script_provide(check, "euiccPackageResult", job.result),
                                   check_member(job.result, SIGNED_DATA ".seqNumber"));
        desk_expect(check, operation, "succeeded");
        check_expect(check, "the response with an empty queue", script_drain(check).response,
                     "{'eimPackageError': 'noEimPackageAvailable'}");
    }
    if (operation && start_json_download(check, &download)) {
        relayed_fetch(check, &download);
        relayed_install(check, &download);
        /* As in E001. */
        check_set_stage(check, CHECK_WEAK);
        desk_expect(check, download.operation, "succeeded");
        check_set_stage(check, CHECK_FIRM);
        if (start_json_download(check, &download))
            relayed_cancel(check, &download);
    }
    json_errors(check);
}

/* HTTP */

static void notification_status(struct check *check)
{
    const struct eim_bench *bench = eim_bench_of(check);
    struct arena *arena = check_arena(check);
    const json_t *metadata =
        check_json(check,
                   "{'seqNumber': 1, 'profileManagementOperation': ['notificationEnable'], "
                   "'notificationAddress': '%s', 'iccid': '" ICCID_A "'}",
                   bench->rsp.sites[RSP_SMDP].address);
    const struct call_reply reply = call_post(
        check, CALL_NOTIFY,
        eim_bench_pack(check, "{s{s{sO sO ss ss}}}", "pendingNotification", "otherSignedNotification",
                       "tbsOtherNotification", metadata, "euiccNotificationSignature",
                       chip_sign(check, &sgp22_notification_metadata_type, metadata, -1), "euiccCertificate",
                       text_hex(arena, bench->chip.credential.certificate), "eumCertificate",
                       text_hex(arena, bench->chip.credential.eum_certificate)));
    if (!bench->chip.registered && reply.status / 100 == 4)
        check_skip(check,
                   "the eIM answers %s for a device that it does not know: give an adapter that registers it",
                   reply.said);
    CHECK_THAT(check, reply.status == 204, "the status of HandleNotification", "204", "%s", reply.said);
    CHECK_THAT(check, !reply.surplus, "the body", "none", "%zu bytes", reply.surplus);
}

static void one_connection(struct check *check)
{
    enum {
        REQUESTS = 4,
        CHUNKED = 1
    };
    const struct bytes poll = check_encode(check, &sgp32_get_eim_package_request_type, "{'eidValue': '%s'}",
                                           eim_bench_of(check)->chip.eid);
    for (size_t i = 0; i < REQUESTS; i++) {
        const struct call_reply reply =
            call_exchange(check, call_write(check, CALL_POLL, poll, i == CHUNKED));
        call_read(check, CALL_POLL, reply);
        CHECK_THAT(check, reply.kept_alive || i + 1 == REQUESTS, "the connection", "kept open",
                   "closed after request %zu", i + 1);
    }
}

static void garbage(struct check *check)
{
    const struct bytes bodies[] = {bytes_of_text("this is not ASN.1"),
                                   BYTES(0xBF, 0x50, 0x82, 0x01, 0x00, 0x5A, 0x10, 0x89),
                                   BYTES(0xBF, 0x7E, 0)};
    json_t *operation = desk_order_if_possible(check, check_json(check, ORDER_ENABLE));
    for (size_t i = 0; i < ARRAY_LEN(bodies); i++) {
        const struct call_reply reply = call_exchange(check, call_write(check, CALL_POLL, bodies[i], false));
        CHECK_THAT(
            check, reply.status / 100 == 4,
            arena_printf(check_arena(check), "the status for %s", text_hex(check_arena(check), bodies[i])),
            "4xx", "%s", reply.said);
    }
    if (operation)
        desk_expect(check, script_complete(check, operation).operation, "succeeded");
    else
        script_poll(check);
}

/* TLS. The hellos are made here, since OpenSSL may be built without the old versions. */

enum {
    RECORD_HANDSHAKE = 0x16,
    CLIENT_HELLO = 1,
    SERVER_HELLO = 2,
    HELLO_START = 11, /* record header, handshake header, version */
};

static void add_vector(struct buf *out, size_t length_bytes, struct bytes content)
{
    while (length_bytes--)
        buf_add_u8(out, (uint8_t)(content.len >> 8 * length_bytes));
    buf_add(out, content);
}

static void add_hello(struct buf *out, struct eim_bench *bench, uint8_t minor, struct bytes suites)
{
    enum {
        RANDOM_LEN = 32
    };
    struct buf extensions = {0};
    struct buf hello = {0};
    struct buf handshake = {0};
    const struct bytes host = bytes_of_text(bench->host);
    if (!net_address_parse(bench->host, 0, &(struct net_address){0}, NULL)) {
        buf_add_u16(&extensions, 0);
        buf_add_u16(&extensions, (uint16_t)(host.len + 5));
        buf_add_u16(&extensions, (uint16_t)(host.len + 3));
        buf_add_u8(&extensions, 0);
        add_vector(&extensions, 2, host);
    }
    buf_add(&extensions, BYTES(0, 10, 0, 6, 0, 4, 0, 23, 0, 26)); /* groups: P-256, brainpoolP256r1 */
    buf_add(&extensions, BYTES(0, 11, 0, 2, 1, 0));               /* uncompressed points */
    buf_add(&extensions, BYTES(0, 13, 0, 6, 0, 4, 4, 3, 4, 1));   /* ECDSA or RSA, with SHA-256 */
    buf_add(&extensions, BYTES(0, 23, 0, 0, 0xFF, 1, 0, 1, 0)); /* extended master secret; no renegotiation */
    buf_add(&hello, BYTES(3, minor));
    rng_fill(&bench->rng, buf_extend(&hello, RANDOM_LEN), RANDOM_LEN);
    buf_add_u8(&hello, 0);
    add_vector(&hello, 2, suites);
    buf_add(&hello, BYTES(1, 0));
    add_vector(&hello, 2, buf_bytes(&extensions));
    buf_add_u8(&handshake, CLIENT_HELLO);
    add_vector(&handshake, 3, buf_bytes(&hello));
    buf_add(out, BYTES(RECORD_HANDSHAKE, 3, 1));
    add_vector(out, 2, buf_bytes(&handshake));
    buf_free(&extensions);
    buf_free(&hello);
    buf_free(&handshake);
}

/* Whether a ClientHello of TLS 1.(minor - 1) gets a ServerHello. */
static bool accepts_hello(struct check *check, uint8_t minor, struct bytes suites)
{
    struct eim_bench *bench = eim_bench_of(check);
    struct line *line = &bench->line;
    line_dial(check, line);
    struct buf hello = {0};
    add_hello(&hello, bench, minor, suites);
    line_send(line, buf_bytes(&hello));
    buf_free(&hello);
    const bool accepted = line_await_bytes(check, line, 1) && line->received.data[0] == RECORD_HANDSHAKE &&
                          line_await_bytes(check, line, HELLO_START) &&
                          line->received.data[5] == SERVER_HELLO;
    line_close(line);
    return accepted;
}

static void tls_versions(struct check *check)
{
    const struct bytes old_suites = BYTES(0xC0, 0x09, 0xC0, 0x0A, 0xC0, 0x13, 0xC0, 0x14, 0, 0x2F, 0, 0x35);
    /* An eIM that cannot be reached would seem to refuse. */
    call_post(check, CALL_POLL, check_json(check, "{'eidValue': '%s'}", eim_bench_of(check)->chip.eid));
    check_show(check, NULL, BYTES_NONE);
    CHECK_THAT(check, !accepts_hello(check, 1, old_suites), "a ClientHello of TLS 1.0", "a refusal",
               "a ServerHello");
    CHECK_THAT(check, !accepts_hello(check, 2, old_suites), "a ClientHello of TLS 1.1", "a refusal",
               "a ServerHello");
    check_set_stage(check, CHECK_WEAK);
    CHECK_THAT(check, accepts_hello(check, 3, BYTES(0xC0, 0x2B)),
               "a ClientHello of TLS 1.2 with only ECDHE_ECDSA_WITH_AES_128_GCM_SHA256", "a ServerHello",
               "a refusal");
}

/* Injection */

static void on_call(void *context, struct tcp_socket *tcp)
{
    struct eim_bench *bench = context;
    if (bench->injection_count == MOST_INJECTIONS)
        tcp_abort(tcp);
    else
        line_adopt(&bench->injections[bench->injection_count++], bench->world.loop, tcp);
    loop_stop(bench->world.loop);
}

static void open_door(struct check *check)
{
    static const struct tcp_listener_events events = {.accepted = on_call};
    struct eim_bench *bench = eim_bench_of(check);
    struct net_address at = bench->target->listen;
    struct error error;
    const char *why = NULL;
    at.port = 0;
    bench->door = tcp_listen(bench->world.loop, &at, &events, bench, &error);
    if (!bench->door)
        check_abort(check, "the device cannot listen: %s", error.text);
    at = tcp_listener_address(bench->door);
    if (!desk_ask(check,
                  check_json(check, "{'action': 'inject', 'address': '%s'}", net_address_format(&at).text),
                  &why))
        check_skip(check, "%s", why);
}

/* The next TransferEimPackage, on the connection of that index or a later one. */
static struct bytes await_transfer(struct check *check, size_t *index, const char *awaited)
{
    struct eim_bench *bench = eim_bench_of(check);
    const millis deadline = eim_bench_deadline(check);
    for (;; ++*index) {
        while (*index == bench->injection_count)
            CHECK_THAT(check, eim_bench_wait(check, deadline), "the eIM's calls to the device", awaited,
                       "nothing came in time");
        struct line *line = &bench->injections[*index];
        if (!line->tls && !line_secure(check, line))
            check_skip(
                check,
                "the eIM does not act as the TLS server of its call, the only role that is checked: %s",
                line->why.text);
        const struct http_reply *request = line_read(check, line, true);
        if (request)
            return arena_copy(check_arena(check), request->body);
        line_close(line);
    }
}

static void answer_transfer(struct check *check, struct line *line, const char *alternative,
                            const json_t *content)
{
    const struct der_type *type = &sgp32_transfer_eim_package_response_type;
    const struct bytes body =
        eim_bench_encode(check, type, eim_bench_pack(check, "{sO?}", alternative, content));
    trace_emit(&eim_bench_of(check)->world.trace, (struct trace_event){.from = PARTY_IPA,
                                                                       .to = PARTY_EIM,
                                                                       .layer = TRACE_ESIPA,
                                                                       .name = "TransferEimPackage",
                                                                       .bytes = body,
                                                                       .type = type});
    line_send(line, bytes_of_text(arena_printf(check_arena(check),
                                               "HTTP/1.1 200 OK\r\nX-Admin-Protocol: " SGP32_ADMIN_PROTOCOL
                                               "\r\nContent-Type: " EIM_HTTP_CONTENT_TYPE
                                               "\r\nContent-Length: %zu\r\n\r\n",
                                               body.len)));
    line_send(line, body);
}

static void injection(struct check *check)
{
    const struct der_type *type = &sgp32_transfer_eim_package_request_type;
    struct eim_bench *bench = eim_bench_of(check);
    open_door(check);
    const json_t *operation =
        desk_order(check, check_json(check, "{'psmoList': [{'delete': {'iccid': '" ICCID_B "'}}]}"));
    const json_t *seq_number = NULL;
    size_t index = 0;
    for (size_t calls = 0; calls < MOST_INJECTIONS; calls++) {
        const struct bytes body = await_transfer(
            check, &index, seq_number ? "one with the acknowledgement" : "one with the package");
        trace_emit(&bench->world.trace, (struct trace_event){.from = PARTY_EIM,
                                                             .to = PARTY_IPA,
                                                             .layer = TRACE_ESIPA,
                                                             .name = "TransferEimPackage",
                                                             .bytes = body,
                                                             .type = type});
        const json_t *request = check_decode(check, "the eIM's call", type, body);
        const struct sgp32_transfer_eim_package_request *decoded =
            der_decode(type, check_arena(check), body, NULL);
        const json_t *data_request = json_object_get(request, "ipaEuiccDataRequest");
        struct line *line = &bench->injections[index];
        if (data_request) {
            answer_transfer(check, line, "ipaEuiccDataResponse",
                            eim_bench_pack(check, "{sO}", "ipaEuiccData", script_data(check, data_request)));
        } else if (decoded && decoded->euicc_package_request) {
            const json_t *result = script_load(check, decoded->euicc_package_request->der.tlv);
            if (check_matches(check, check_member(result, SIGNED_DATA),
                              "{'euiccResult': [{'deleteResult': 'ok'}]}"))
                seq_number = check_member(result, SIGNED_DATA ".seqNumber");
            answer_transfer(check, line, "euiccPackageResult", result);
        } else {
            answer_transfer(check, line, "eimPackageReceived", NULL);
            if (!seq_number)
                continue;
            script_expect_acknowledged(check, request, seq_number);
            desk_expect(check, operation, "succeeded");
            return;
        }
    }
    check_fail(check, "the eIM's calls to the device", "the package, then its acknowledgement", "%d others",
               MOST_INJECTIONS);
}

/* CoAP */

static void coap(struct check *check)
{
    struct eim_bench *bench = eim_bench_of(check);
    if (bench->target->settings.outside && !bench->target->coap_port)
        check_skip(check, "CoAP is optional: give --eim-coap-port if the eIM has it");
    if (bench->chip.registered)
        script_drain(check);
    const json_t *poll = check_json(check, "{'eidValue': '%s'}", bench->chip.eid);
    const struct call_reply over_http = call_post(check, CALL_POLL, poll);
    bench->over_coap = true;
    const struct call_reply over_coap = call_post(check, CALL_POLL, poll);
    call_read(check, CALL_POLL, over_coap);
    check_expect_bytes(check, "the response to a poll over CoAP, against that over HTTP", over_coap.body,
                       over_http.body);
    json_t *operation = desk_order_if_possible(check, check_json(check, ORDER_ENABLE));
    if (!operation)
        return;
    const struct job job = script_run(check, operation);
    script_expect_acknowledged(check, script_provide(check, "euiccPackageResult", job.result),
                               check_member(job.result, SIGNED_DATA ".seqNumber"));
    desk_expect(check, operation, "succeeded");
}

const struct check_case eim_binding_cases[] = {
    {"E050", "The JSON binding",
     "Each function has the outcome that it has in ASN.1, and errors have their status codes", "SGP.32 6.4",
     .needs = NEEDS_DEVICE, .run = json_binding, .catches = "it fails without the status codes",
     .faults = ANSWERS_ERROR("InitiateAuthentication", "invalidEimTransactionId",
                             "initiateAuthenticationErrorEsipa")},
    {"E051", "The status of HandleNotification", "It is 204, without a body", "SGP.32 6.1",
     .needs = NEEDS_DEVICE, .run = notification_status,
     .catches = "it answers 200, as to every other function",
     .faults = "[{'fault': 'eim-notification-200'}]"},
    {"E052", "Several requests on one connection",
     "The connection is kept, and a chunked request is served like the others", "SGP.32 6.1",
     .stage = CHECK_WEAK, .run = one_connection, .catches = "it answers the chunked request with 411",
     .faults = "[{'fault': 'eim-refuses-chunks'}]"},
    {"E053", "A body that is no message", "It gets a 4xx status, and the queue is served as before",
     "SGP.32 6.1", .stage = CHECK_WEAK, .needs = NEEDS_DEVICE, .run = garbage,
     .catches = "it answers 500 to what it cannot read", .faults = "[{'fault': 'eim-garbage-500'}]"},
    {"E054", "TLS versions and suites", "TLS below 1.2 is refused, and the mandatory suite is accepted",
     "SGP.32 2.6.3", .run = tls_versions, .catches = "it refuses the mandatory suite",
     .faults = "[{'fault': 'tls-alert', 'skip': 3}]"},
    {"E055", "Injection",
     "The eIM calls the device with the package, and acknowledges the result in a further call",
     "SGP.32 3.1.1.2, 5.14.4", .needs = NEEDS_ORDERS, .run = injection,
     .catches = "it never makes the second call",
     .faults = "[{'fault': 'drop-request', 'function': 'TransferEimPackage', 'skip': 1, 'times': 100}]"},
    {"E056", "CoAP", "A poll and a result over CoAP carry the same messages as over HTTP", "SGP.32 6.2",
     .stage = CHECK_WEAK, .needs = NEEDS_DEVICE, .run = coap,
     .catches = "it answers an empty queue with another code over CoAP",
     .faults =
         ONLY(EDITS_RESPONSE("GetEimPackage", "'skip': 2, 'set': {'eimPackageError': 'undefinedError'}"))},
    {0},
};

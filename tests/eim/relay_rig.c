#include "tests/eim/relay_rig.h"

#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

#include "tests/core/base/disk.h"

struct site site;

static const char *const call_names[CALL_COUNT] = {"initiateAuthentication", "authenticateClient",
                                                   "getBoundProfilePackage", "handleNotification",
                                                   "cancelSession"};

static const char *dump(const json_t *json)
{
    char *text = json_dumps(json, 0);
    const char *kept = TEXT("%s", text);
    free(text);
    return kept;
}

const char *base64_of(const char *hex_text)
{
    const struct bytes bytes = hex(hex_text);
    unsigned char *text = ARENA_ARRAY(test_arena(), unsigned char, 2 * bytes.len + 4);
    EVP_EncodeBlock(text, bytes.data, (int)bytes.len);
    return (const char *)text;
}

const json_t *recorded_step(enum call call)
{
    const json_t *steps = json_object_get(site.transcript, "steps");
    for (size_t i = 0; i < json_array_size(steps); i++)
        if (strcmp(test_json_text(json_array_get(steps, i), "function"), call_names[call]) == 0)
            return json_array_get(steps, i);
    FAIL("the transcript has no %s", call_names[call]);
}

const char *recorded_member(enum call call, const char *side, const char *key)
{
    const char *text = test_json_text(json_object_get(recorded_step(call), side), key);
    const size_t len = strlen(text);
    uint8_t *bytes = ARENA_ARRAY(test_arena(), uint8_t, len);
    const int padded = EVP_DecodeBlock(bytes, (const unsigned char *)text, (int)len);
    REQUIRE(padded > 0);
    return hex_of((struct bytes){bytes, (size_t)padded - (len - strcspn(text, "="))});
}

void reply_changed(struct rig *rig, enum call call, const char *changes)
{
    json_t *body = json_deep_copy(json_object_get(recorded_step(call), "response"));
    REQUIRE(json_object_update(body, (json_t *)rig_json(rig, changes)) == 0);
    site.replies[call] = (struct scripted_reply){200, dump(rig_keep(rig, body))};
}

void reply_success(struct rig *rig, enum call call, const char *members)
{
    const char *body = TEXT("{'header': {'functionExecutionStatus': {'status': 'Executed-Success'}}%s%s}",
                            members[0] ? ", " : "", members);
    site.replies[call] = (struct scripted_reply){200, dump(rig_json(rig, body))};
}

void reply_failure(struct rig *rig, enum call call, const char *subject, const char *reason)
{
    const char *body = TEXT("{'header': {'functionExecutionStatus': {'status': 'Failed', 'statusCodeData': "
                            "{'subjectCode': '%s', 'reasonCode': '%s', 'message': 'in its words'}}}}",
                            subject, reason);
    site.replies[call] = (struct scripted_reply){200, dump(rig_json(rig, body))};
}

static enum call call_at(const char *path)
{
    for (enum call call = 0; call < CALL_COUNT; call++)
        if (strcmp(path, TEXT("/gsma/rsp2/es9plus/%s", call_names[call])) == 0)
            return call;
    FAIL("the eIM posted to %s", path);
}

static void respond(struct http_request *request, struct scripted_reply reply)
{
    const enum call call = call_at(request->path);
    if (!reply.status && call == NOTIFY)
        reply = (struct scripted_reply){204, ""};
    else if (!reply.status)
        reply = (struct scripted_reply){200, dump(json_object_get(recorded_step(call), "response"))};
    REQUIRE(http_respond(
        request, &(struct http_response){.status = reply.status, .body = bytes_of_text(reply.body)}, NULL));
}

void release_held(void)
{
    REQUIRE(site.held);
    respond(site.held, site.replies[call_at(site.held->path)]);
    site.held = NULL;
    site.silent_host = NULL;
    relay_run(0);
}

static void forget_held(void *request)
{
    if (site.held == request)
        site.held = NULL;
}

static void serve(void *context, struct http_request *request)
{
    struct rig *rig = context;
    const char *host = TEXT("%s", http_header_value(request->headers, "Host"));
    assert_string_equal(request->method, "POST");
    assert_string_equal(http_header_value(request->headers, "Content-Type"), "application/json");
    assert_string_equal(http_header_value(request->headers, "User-Agent"), "gsma-rsp-lpad");
    assert_contains(http_header_value(request->headers, "X-Admin-Protocol"), "gsma/rsp/v2.");
    REQUIRE(site.post_count < MAX_POSTS);
    site.posts[site.post_count++] =
        (struct post){host, call_at(request->path),
                      rig_keep(rig, json_loadb((const char *)request->body.data, request->body.len, 0, NULL)),
                      rig->clock.now};
    if (site.silent_host && strcmp(host, site.silent_host) == 0) {
        site.held = request;
        http_defer(request, forget_held, request);
    } else if (site.broken_host && strcmp(host, site.broken_host) == 0) {
        respond(request, (struct scripted_reply){503, "down"});
    } else {
        respond(request, site.replies[call_at(request->path)]);
    }
}

static void route(void *context, struct http_dial *dial)
{
    const struct site *routed = context;
    const struct net_address server = http_server_address(routed->server);
    site.dialled = TEXT("%s:%u", dial->host, dial->port);
    if (strcmp(dial->host, UNROUTED) == 0)
        http_dial_refuse(dial, "the router says no");
    else
        http_dial_accept(dial, &server);
}

void relay_run(millis duration)
{
    struct error error;
    if (loop_run(site.loop, duration, &error) == LOOP_FAILED)
        FAIL("%s", error.text);
}

void relay_certify(const struct certs_pki *pki, const char *const *names, size_t count, millis not_after)
{
    struct certs_identity issued;
    REQUIRE(certs_pki_issue_tls(pki, (struct certs_names){names, count},
                                (struct certs_validity){not_after - DAYS(400), not_after}, test_arena(),
                                &issued, NULL));
    const struct tls_identity identity = {.certificate = issued.certificate, .key = &issued.key};
    if (site.tls)
        REQUIRE(tls_server_set_identity(site.tls, &identity, NULL));
    else
        site.tls = tls_server_new(
            &(struct tls_server_options){.identity = identity, .clock = loop_clock(site.loop)}, NULL);
}

void relay_restart(struct rig *rig)
{
    struct error error;
    rig_restart(rig);
    if (!eim_relay_start(rig->eim, &site.config, &error))
        FAIL("%s", error.text);
}

void relay_use_transcript(const char *curve)
{
    site.transcript = test_data_json(strcmp(curve, "BRP") == 0 ? "rsp/download-transcript-brainpool.json"
                                                               : "rsp/download-transcript.json");
}

int relay_setup(void **state)
{
    static const char *const names[] = {SMDP, SMDS, "smdp.test", "other.test", "second.test", "::1"};
    disk_set_fault(DISK_SOUND, 0);
    rig_setup_bare(state);
    struct rig *rig = *state;
    site = (struct site){.loop = loop_new(&rig->clock, LOOP_VIRTUAL_TIME, NULL),
                         .tls_client = tls_client_new(NULL),
                         .path = disk_new_folder()};
    rig->config.state = site.folder = store_folder_open(site.path, NULL);
    REQUIRE(site.loop && site.tls_client && site.folder);
    relay_certify(rig->pki, names, ARRAY_LEN(names), rig->clock.now + DAYS(300));
    site.server =
        http_server_new(site.loop,
                        &(struct http_server_options){
                            .address = net_loopback(0), .tls = site.tls, .handle = serve, .context = rig},
                        NULL);
    REQUIRE(site.tls && site.server);
    static struct bytes other_ci;
    if (!other_ci.data) {
        struct certs_pki *other = rig_new_pki(2);
        other_ci = arena_copy(test_arena(), certs_pki_certificate(other, CERTS_CI));
        certs_pki_free(other);
    }
    site.anchors[0] = other_ci;
    site.anchors[1] = certs_pki_certificate(rig->pki, CERTS_CI);
    site.config = (struct eim_relay_config){.loop = site.loop,
                                            .tls = site.tls_client,
                                            .anchors = site.anchors,
                                            .anchor_count = ARRAY_LEN(site.anchors),
                                            .router = {route, &site}};
    relay_restart(rig);
    rig_register(rig, rig_registration(rig, true));
    reply_success(rig, CANCEL, "");
    return 0;
}

void relay_use_recorded_card(struct rig *rig)
{
    relay_use_transcript("NIST");
    REQUIRE(certs_trust_add(rig->trust, test_data("rsp/sgp26/CERT_CI_ECDSA_NIST.der"), NULL));
    REQUIRE(certs_trust_add(rig->trust, test_data("rsp/sgp26/CERT_CI_ECDSA_BRP.der"), NULL));
    rig->eid = hex(test_json_text(site.transcript, "eid"));
    rig_register(rig, (struct eim_registration){
                          .eid = rig->eid,
                          .eum_certificate = test_data("rsp/sgp26/CERT_EUM_ECDSA_NIST.der"),
                          .euicc_certificate = test_data("rsp/sgp26/CERT_EUICC_ECDSA_NIST.der")});
}

int relay_teardown(void **state)
{
    struct rig *rig = *state;
    eim_free(rig->eim);
    rig->eim = NULL;
    http_server_free(site.server);
    tls_server_free(site.tls);
    tls_client_free(site.tls_client);
    loop_free(site.loop);
    store_folder_close(site.folder);
    disk_remove_folder(site.path);
    return rig_teardown(state);
}

const char *transaction_tlv(void)
{
    return wrap(0x80, test_json_text(site.transcript, "transaction_id"));
}

const char *initiate_request(const char *address, const char *eim_transaction_id)
{
    return wrap(0xBF39, TEXT("8110%s%s%s%s", recorded_member(INITIATE, "request", "euiccChallenge"),
                             address ? wrap(0x83, hex_of(bytes_of_text(address))) : "",
                             recorded_member(INITIATE, "request", "euiccInfo1"),
                             eim_transaction_id ? wrap(0x82, eim_transaction_id) : ""));
}

const char *recorded_installation(void)
{
    return recorded_member(NOTIFY, "request", "pendingNotification");
}

const char *ipa_request(enum call call)
{
    const char *id = transaction_tlv();
    switch (call) {
    case INITIATE:
        return initiate_request(SMDP, "E1");
    case AUTHENTICATE:
        return wrap(0xBF3B, TEXT("%s%s", id, recorded_member(call, "request", "authenticateServerResponse")));
    case GET_PACKAGE:
        return wrap(0xBF3A, TEXT("%s%s", id, recorded_member(call, "request", "prepareDownloadResponse")));
    case NOTIFY:
        return wrap(0xBF3D, wrap(0xA0, recorded_installation()));
    default:
        return wrap(0xBF41,
                    TEXT("%s%s", id,
                         wrap(0xA1, wrap(0xA0, TEXT("%s5F3740%0128d",
                                                    wrap(0x30, TEXT("%s810388370A820105", id)), 1)))));
    }
}

/* Each ESipa response has the members of its ES9+ response, in their order. */
const char *expected_response(enum call call)
{
    static const struct {
        uint32_t tag;
        const char *members[5];
    } responses[] = {
        {0xBF39, {"serverSigned1", "serverSignature1", "euiccCiPKIdToBeUsed", "serverCertificate"}},
        {0xBF3B, {"profileMetadata", "smdpSigned2", "smdpSignature2", "smdpCertificate"}},
        {0xBF3A, {"boundProfilePackage"}},
    };
    if (call >= NOTIFY)
        return call == CANCEL ? "BF4102A000" : "";
    const char *content = transaction_tlv();
    for (const char *const *member = responses[call].members; *member; member++)
        content = TEXT("%s%s", content, recorded_member(call, "response", *member));
    return wrap(responses[call].tag, wrap(0xA0, content));
}

static void finished(void *context, enum eim_outcome outcome, struct bytes response,
                     const struct error *error)
{
    struct pending *pending = context;
    REQUIRE(pending->outcome == EIM_WAITING);
    pending->outcome = outcome;
    pending->response = outcome == EIM_ANSWERED ? hex_of(response) : TEXT("%s", error->text);
}

void relay_begin(struct rig *rig, const char *request, struct pending *pending)
{
    struct buf response = {0};
    struct error error = {""};
    *pending = (struct pending){.waiter = {.finished = finished, .context = pending}};
    pending->outcome = eim_esipa_or_wait(rig->eim, hex(request), &pending->waiter, &response, &error);
    pending->response =
        pending->outcome == EIM_ANSWERED ? hex_of(buf_bytes(&response)) : TEXT("%s", error.text);
    buf_free(&response);
}

const char *relay_call(struct rig *rig, const char *request)
{
    struct pending pending;
    relay_begin(rig, request, &pending);
    relay_run(0);
    eim_stop_waiting(&pending.waiter);
    if (pending.outcome != EIM_ANSWERED && pending.outcome != EIM_NO_CONTENT)
        FAIL("outcome %d: %s\n%s", pending.outcome, pending.response, buf_text(&rig->log));
    return pending.response;
}

void relay_steps(struct rig *rig, enum call first, enum call end)
{
    for (enum call call = first; call < end; call++) {
        const char *response = relay_call(rig, ipa_request(call));
        if (strcmp(response, expected_response(call)) != 0)
            FAIL("%s was answered %.80s after\n%s", call_names[call], response, buf_text(&rig->log));
    }
}

uint64_t relay_order(struct rig *rig, const char *order, enum call end)
{
    const uint64_t id = rig_queue(rig, order);
    assert_string_equal(inside(inside(rig_poll(rig), 0xBF54), 0x82), "E1");
    relay_steps(rig, INITIATE, end);
    return id;
}

const json_t *forwarding_of(struct rig *rig, size_t index)
{
    return json_object_get(json_array_get(json_object_get(rig_device(rig), "notifications"), index),
                           "forwarding");
}

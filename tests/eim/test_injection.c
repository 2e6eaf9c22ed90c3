/* Injection, against an IPA that is scripted message by message. It is the TLS client, as SGP.32 has it. */
#include <string.h>

#include "tests/eim/rig.h"

#define TRANSFER(content) wrap(0xBF4E, content)
#define RECEIVED "0500"
#define RAT "A600"

static struct peer {
    struct loop *loop;
    struct tls_client *client;
    struct tls_server *identity;
    struct tcp_listener *listener;
    struct tls_options options;
    struct tcp_socket *tcp;
    struct tls *tls;
    struct buf plaintext;
    unsigned connections;
} peer;

static void flush(void)
{
    struct buf records = {0};
    tls_take(peer.tls, &records);
    REQUIRE(tcp_send(peer.tcp, buf_bytes(&records), NULL));
    buf_free(&records);
}

static void hang_up(void)
{
    tcp_close(peer.tcp);
    tls_free(peer.tls);
    buf_free(&peer.plaintext);
    peer.tcp = NULL;
    peer.tls = NULL;
}

static void received(__attribute__((unused)) void *context, struct bytes bytes)
{
    REQUIRE(tls_feed(peer.tls, bytes, &peer.plaintext, NULL));
    flush();
}

static void ended(__attribute__((unused)) void *context, __attribute__((unused)) const struct error *error)
{
    hang_up();
}

static void accepted(__attribute__((unused)) void *context, struct tcp_socket *tcp)
{
    static const struct tcp_events events = {.received = received, .ended = ended};
    hang_up();
    peer.connections++;
    peer.tcp = tcp;
    peer.tls = tls_connect(peer.client, &peer.options, NULL);
    REQUIRE(peer.tls);
    tcp_adopt(tcp, &events, NULL);
    flush();
}

static void pass(millis duration)
{
    assert_int_equal(loop_run(peer.loop, duration, NULL), LOOP_ELAPSED);
}

static int setup(void **state)
{
    static const struct tcp_listener_events events = {.accepted = accepted};
    const int status = rig_setup(state);
    struct rig *rig = *state;
    const struct net_address anywhere = net_loopback(0);
    const struct tls_server_options tls = {
        .identity = {.certificate = certs_pki_certificate(rig->pki, CERTS_EIM_TLS),
                     .key = certs_pki_key(rig->pki, CERTS_EIM_TLS)},
        .clock = &rig->clock};
    peer = (struct peer){
        .loop = loop_new(&rig->clock, LOOP_VIRTUAL_TIME, NULL),
        .client = tls_client_new(NULL),
        .identity = tls_server_new(&tls, NULL),
        .options = {.host = CERTS_EIM_HOST, .anchor_certificate = certs_pki_certificate(rig->pki, CERTS_CI)}};
    peer.listener = tcp_listen(peer.loop, &anywhere, &events, NULL, NULL);
    REQUIRE(peer.listener);
    const struct net_address bound = tcp_listener_address(peer.listener);
    const struct net_address_text address = net_address_format(&bound);
    const struct eim_injector_config config = {
        .loop = peer.loop, .identity = peer.identity, .tls = peer.client};
    REQUIRE(eim_injector_start(rig->eim, &config, NULL));
    REQUIRE(eim_set_injection(rig->eim, rig->eid, &(struct eim_injection){.address = address.text}, NULL));
    return status;
}

static int teardown(void **state)
{
    struct rig *rig = *state;
    eim_free(rig->eim);
    rig->eim = NULL;
    hang_up();
    tcp_listener_close(peer.listener);
    loop_free(peer.loop);
    tls_server_free(peer.identity);
    tls_client_free(peer.client);
    return rig_teardown(state);
}

/* What is inside the BF4E that comes within that time. */
static const char *next_call(millis within)
{
    pass(within);
    assert_contains(buf_text(&peer.plaintext), "POST /gsma/rsp2/asn1 HTTP/1.1\r\n");
    const char *text = buf_text(&peer.plaintext);
    const char *end = strstr(text, "\r\n\r\n");
    REQUIRE(end);
    const char *body = hex_of(bytes_from(buf_bytes(&peer.plaintext), (size_t)(end - text) + 4));
    buf_clear(&peer.plaintext);
    return inside(body, 0xBF4E);
}

static void reply(int status, const char *body)
{
    const struct bytes bytes = hex(body);
    const char *head = TEXT("HTTP/1.1 %d X\r\nContent-Length: %zu\r\n\r\n", status, bytes.len);
    REQUIRE(tls_write(peer.tls, bytes_of_text(head), NULL) && tls_write(peer.tls, bytes, NULL));
    flush();
    pass(0);
}

static void answer(const char *content)
{
    reply(200, TRANSFER(content));
}

RIG_TEST(e055_the_package_is_sent_and_acknowledged_in_a_second_call)
{
    const uint64_t id = rig_queue(rig, GET_RAT);
    answer(rig_load(rig, next_call(0), RAT));
    assert_state(id, "succeeded");
    assert_string_equal(next_call(0), "BF5303800101");
    answer(RECEIVED);
    pass(DAYS(1));
    assert_null(peer.tcp);
    assert_int_equal(peer.connections, 1);
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(a_poll_that_crosses_a_call_gets_nothing_and_a_later_one_recovers_the_result)
{
    const uint64_t id = rig_queue(rig, GET_RAT);
    const char *result = rig_load(rig, next_call(0), RAT);
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    hang_up();
    pass(0);
    assert_string_equal(rig_give_stored_results(rig, result), ACK("01"));
    pass(DAYS(1));
    assert_state(id, "succeeded");
    assert_operation(id, "deliveries", "1");
    assert_int_equal(peer.connections, 1);
}

RIG_TEST(a_package_that_a_poll_has_taken_is_left_to_it_for_a_while)
{
    const uint64_t id = rig_queue(rig, GET_RAT);
    const char *package = rig_poll(rig);
    pass(SECONDS(119));
    assert_int_equal(peer.connections, 0);
    answer(ipa_data(next_call(SECONDS(1)), "A200", ""));
    assert_string_equal(next_call(0), package);
    assert_operation(id, "attempts", "1");
}

RIG_TEST(a_call_that_is_turned_away_is_no_delivery)
{
    const uint64_t id = rig_queue(rig, ASK_ADDRESS);
    const char *request = next_call(0);
    for (millis pause = SECONDS(10); pause <= SECONDS(160); pause *= 2) {
        reply(503, "");
        pass(pause - 1);
        assert_null(peer.tcp);
        assert_string_equal(next_call(1), request);
    }
    assert_member(json_object_get(rig_device(rig), "injection"), "failures", "5");
    answer(ipa_data(request, "810164", ""));
    assert_state(id, "succeeded");
    assert_operation(id, "deliveries", "1");
}

/* A gateway that gives up on the IPA cannot tell what the IPA has done. */
RIG_TEST(a_package_is_not_signed_again_after_a_status_that_leaves_its_fate_open)
{
    static const int statuses[] = {500, 502, 504};
    for (unsigned i = 0; i < ARRAY_LEN(statuses); i++) {
        const uint64_t id = rig_queue(rig, GET_RAT);
        const char *package = next_call(0);
        rig_load(rig, package, RAT);
        reply(statuses[i], "");
        answer(ipa_data(next_call(SECONDS(10)), "A200", ""));
        assert_string_equal(next_call(0), package);
        answer(rig_load(rig, package, RAT));
        assert_failed(id, "an earlier copy may have run");
        assert_int_equal(rig->card.runs, i + 1);
    }
}

RIG_TEST(during_an_emergency_the_device_is_called_ever_less_often)
{
    static const millis pauses[] = {MINUTES(1), MINUTES(2), MINUTES(4), MINUTES(8), MINUTES(15), MINUTES(15)};
    for (int emergency = 0; emergency < 2; emergency++) {
        const uint64_t id = rig_queue(rig, GET_RAT);
        const char *package = next_call(0);
        for (size_t i = 0; i < ARRAY_LEN(pauses); i++) {
            answer(card_error(&rig->card, echo_of(package), SGP32_EUICC_PACKAGE_ERROR_CODE_ECALL_ACTIVE));
            pass(pauses[i] - 1);
            assert_null(peer.tcp);
            assert_string_equal(next_call(1), package);
        }
        answer(rig_load(rig, package, RAT));
        assert_state(id, "succeeded");
        assert_contains(next_call(0), "BF53");
        answer(RECEIVED);
    }
}

RIG_TEST(an_ipa_that_answers_without_its_certificates_is_called_ever_less_often)
{
    const struct net_address bound = tcp_listener_address(peer.listener);
    const struct net_address_text address = net_address_format(&bound);
    REQUIRE(eim_remove_device(rig->eim, rig->eid, NULL));
    rig_register(rig, (struct eim_registration){
                          .eid = rig->eid, .injection = &(struct eim_injection){.address = address.text}});
    const uint64_t id = rig_queue(rig, GET_RAT);
    pass(0);
    for (millis pause = SECONDS(10); pause <= SECONDS(80); pause *= 2) {
        assert_non_null(peer.tcp);
        for (int calls = 0; peer.tcp && calls < 10; calls++) {
            assert_contains(next_call(0), "BF52");
            answer("BF5205A0038701FF");
        }
        pass(pause - 1);
        assert_null(peer.tcp);
        pass(1);
    }
    assert_state(id, "queued");
}

RIG_TEST(strict_mode_refuses_an_irregular_response_and_acknowledges_nothing_of_it)
{
    rig->trace.strict = true;
    const uint64_t id = rig_queue(rig, GET_RAT);
    const char *result = rig_load(rig, next_call(0), RAT);
    reply(200, TEXT("BF4E8200%02zX%s", strlen(result) / 2, result));
    assert_traced("strict mode refuses irregular-encoding");
    assert_state(id, "delivered");
    assert_null(peer.tcp);
    answer(ipa_data(next_call(SECONDS(10)), wrap(0xA2, result), ""));
    assert_state(id, "succeeded");
    assert_int_equal(rig->card.runs, 1);
}

enum {
    MAX_LINKS = 256,
    CROWD = MAX_LINKS + 2,
};

struct crowd {
    struct tcp_socket *sockets[CROWD];
    size_t count;
};

static void keep_waiting(void *context, struct tcp_socket *tcp)
{
    static const struct tcp_events events = {.received = received, .ended = ended};
    struct crowd *crowd = context;
    REQUIRE(crowd->count < CROWD);
    crowd->sockets[crowd->count++] = tcp;
    tcp_adopt(tcp, &events, NULL);
    tcp_pause(tcp);
}

RIG_TEST(devices_beyond_the_limit_are_called_as_connections_end)
{
    static const struct tcp_listener_events events = {.accepted = keep_waiting};
    const struct net_address anywhere = net_loopback(0);
    struct crowd crowd = {0};
    struct tcp_listener *listener = tcp_listen(peer.loop, &anywhere, &events, &crowd, NULL);
    REQUIRE(listener);
    const struct net_address bound = tcp_listener_address(listener);
    const struct net_address_text address = net_address_format(&bound);
    for (size_t i = 0; i < CROWD; i++) {
        uint8_t *eid = arena_dup(test_arena(), hex(TEXT("89%028zu00", i)).data, EID_LEN);
        eid_set_check_digits(eid);
        rig->eid = (struct bytes){eid, EID_LEN};
        rig_register(
            rig, (struct eim_registration){.eid = rig->eid,
                                           .injection = &(struct eim_injection){.address = address.text}});
        rig_queue(rig, ASK_ADDRESS);
    }
    pass(SECONDS(1));
    assert_int_equal(crowd.count, MAX_LINKS);
    for (size_t i = 0; i < CROWD - MAX_LINKS; i++) {
        tcp_abort(crowd.sockets[i]);
        pass(SECONDS(1));
        assert_int_equal(crowd.count, MAX_LINKS + i + 1);
    }
    for (size_t i = CROWD - MAX_LINKS; i < crowd.count; i++)
        tcp_abort(crowd.sockets[i]);
    tcp_listener_close(listener);
}

RIG_TEST(errors_fail_the_operation_in_the_forms_of_v1_2_and_v1_3)
{
    static const char *const errors[] = {"020102", "BF6103810102", "BF6108A003800107810102", "BF6103020102"};
    for (size_t i = 0; i < ARRAY_LEN(errors); i++) {
        const uint64_t id = rig_queue(rig, GET_RAT);
        assert_contains(next_call(0), "BF51");
        answer(errors[i]);
        assert_failed(id, "unknownPackage(2)");
        assert_operation(id, "result", "{'eimPackageResultErrorCode': 'unknownPackage'}");
    }
    assert_traced("irregular-encoding: eimPackageErrorWithCid");
}

RIG_TEST(a_trigger_that_is_received_waits_for_its_outcome)
{
    static const char *const receipts[] = {RECEIVED, "BF6014A0125A10" EID};
    for (size_t i = 0; i < ARRAY_LEN(receipts); i++) {
        const uint64_t id = rig_queue(rig, DOWNLOAD);
        if (i == 0) /* the IPA's capabilities are asked for first */
            answer(ipa_data(next_call(0), "", "A80480020780"));
        assert_contains(next_call(0), "BF54");
        answer(receipts[i]);
        pass(MINUTES(14));
        assert_null(peer.tcp);
        assert_state(id, "delivered");
        assert_int_equal(peer.connections, i + 1);
        rig_cancel(rig, id);
    }
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(an_unreadable_response_is_a_finding_and_the_results_are_asked_for)
{
    const uint64_t id = rig_queue(rig, GET_RAT);
    const char *result = rig_load(rig, next_call(0), RAT);
    reply(200, "BF4E05");
    assert_traced("malformed-response");
    answer(ipa_data(next_call(SECONDS(10)), wrap(0xA2, result), ""));
    assert_state(id, "succeeded");
    assert_int_equal(rig->card.runs, 1);
}

RIG_TEST(only_a_device_with_a_sound_address_is_called)
{
    static const struct {
        struct eim_injection injection;
        const char *error;
    } cases[] = {
        {{.address = "device.test:4433"}, "injection: address: expected"},
        {{.address = "127.0.0.1"}, "IP address and port"},
        {{.address = "127.0.0.1:1", .path = "a b"}, "path"},
        {{.address = "127.0.0.1:1", .role = EIM_TLS_CLIENT}, "anchor"},
        {{.address = "127.0.0.1:1", .server_name = "a"}, "go with the tlsServer"},
    };
    REQUIRE(eim_set_injection(rig->eim, rig->eid, NULL, NULL));
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct eim_failure failure;
        REQUIRE(!eim_set_injection(rig->eim, rig->eid, &cases[i].injection, &failure));
        assert_int_equal(failure.kind, EIM_INVALID);
        assert_contains(failure.error.text, cases[i].error);
    }
    const uint64_t id = rig_queue(rig, GET_RAT);
    pass(DAYS(1));
    assert_device("injection", NULL);
    assert_state(id, "queued");
    assert_int_equal(peer.connections, 0);
}

#define WITH_PEER(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

RUN_TESTS(WITH_PEER(e055_the_package_is_sent_and_acknowledged_in_a_second_call),
          WITH_PEER(a_poll_that_crosses_a_call_gets_nothing_and_a_later_one_recovers_the_result),
          WITH_PEER(a_package_that_a_poll_has_taken_is_left_to_it_for_a_while),
          WITH_PEER(a_call_that_is_turned_away_is_no_delivery),
          WITH_PEER(a_package_is_not_signed_again_after_a_status_that_leaves_its_fate_open),
          WITH_PEER(during_an_emergency_the_device_is_called_ever_less_often),
          WITH_PEER(an_ipa_that_answers_without_its_certificates_is_called_ever_less_often),
          WITH_PEER(strict_mode_refuses_an_irregular_response_and_acknowledges_nothing_of_it),
          WITH_PEER(devices_beyond_the_limit_are_called_as_connections_end),
          WITH_PEER(errors_fail_the_operation_in_the_forms_of_v1_2_and_v1_3),
          WITH_PEER(a_trigger_that_is_received_waits_for_its_outcome),
          WITH_PEER(an_unreadable_response_is_a_finding_and_the_results_are_asked_for),
          WITH_PEER(only_a_device_with_a_sound_address_is_called))

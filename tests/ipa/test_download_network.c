/* Downloads and notifications through each IPA's own HTTPS. The peers replay a download that was recorded
 * between lpac, osmo-smdpp and a software eUICC. */
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

#include "tests/ipa/rig.h"

#define SMDP "testsmdpplus1.example.com"
#define MATCHING_ID "TS48V7-SAIP2-3-BERTLV-SUCI"
#define TRIGGER "BF4F{BF54{A0{80{'1$" SMDP "$" MATCHING_ID "'}}8201DD}}"
#define NO_CONTENT ((struct canned_reply){.raw = "'HTTP/1.1 204 No Content\r\n\r\n'"})
#define UNAVAILABLE ((struct canned_reply){.raw = "'HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n'"})

/* Where the steps stand in both transcripts. */
enum {
    INITIATE = 2,
    AUTHENTICATE = 4,
    FETCH = 6,
    FIRST_PIECE = 7,
    LAST_PIECE = 25,
    NOTIFY = 28,
};

static const json_t *steps_of(const char *name)
{
    return json_object_get(test_data_json(name), "steps");
}

static const char *message(const json_t *steps, size_t index, const char *direction)
{
    return test_json_text(json_array_get(steps, index), direction);
}

static void trust(struct rig *rig, enum ipa_download_route route)
{
    struct bytes *cis = ARENA_ARRAY(test_arena(), struct bytes, 2);
    cis[0] = test_data("rsp/sgp26/CERT_CI_ECDSA_NIST.der");
    cis[1] = certs_pki_certificate(rig->world->pki, CERTS_CI);
    rig->config.download = (struct ipa_download){.route = route, .ci_certificates = cis, .ci_count = 2};
}

/* AuthenticateServer with the rig's IMEI in place of lpac's type allocation code. */
static const char *with_own_device(const char *request)
{
    const char *context = strstr(request, "A026801A");
    REQUIRE(context);
    assert_ber(hex(context), "A0{80{'" MATCHING_ID "'}A1{80{35290611}A100}}");
    const char *content = request + strlen("BF38820310");
    return arena_printf(test_arena(),
                        "BF38{%.*s A0{80{'" MATCHING_ID "'}A1{80{94104502}A100 82{941045022373158F}}}}",
                        (int)(context - content), content);
}

/* The card answers only what lpac sent. */
static struct rig *rig_with_card(void **state, const json_t *steps, enum ipa_download_route route)
{
    struct rig *rig = rig_for(state, NULL);
    trust(rig, route);
    for (size_t i = 0; i <= LAST_PIECE; i++) {
        if (i == INITIATE || i == AUTHENTICATE || i == FETCH)
            continue;
        const char *request = message(steps, i, "request");
        if (i == AUTHENTICATE - 1)
            request = with_own_device(request);
        card_answer(rig->card, request, message(steps, i, "response"), 0x9000);
    }
    rig_reply(rig, (struct canned_reply){.body = TRIGGER});
    return rig;
}

static const char *json_of(const json_t *steps, size_t index)
{
    char *text = json_dumps(json_object_get(json_array_get(steps, index), "response"), JSON_COMPACT);
    const char *copy = arena_printf(test_arena(), "%s", text);
    free(text);
    return copy;
}

/* In one chunk, as osmo-smdpp sends it. */
static struct canned_reply chunked(const char *json)
{
    return (struct canned_reply){
        .raw = arena_printf(test_arena(),
                            "'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%zx\r\n%s\r\n0\r\n\r\n'",
                            strlen(json), json)};
}

static void assert_sent_as_lpac(const struct rig *rig, size_t request, const json_t *steps, size_t index)
{
    const char *head = arena_text(test_arena(), rig->requests[request]);
    assert_contains(head, arena_printf(test_arena(), "POST %s HTTP/1.1\r\n", message(steps, index, "path")));
    assert_contains(head, "Host: " SMDP "\r\n");
    assert_contains(head, "Content-Type: application/json\r\n");
    assert_contains(head, "X-Admin-Protocol: gsma/rsp/v2.");
    assert_contains(head, rig->config.kind == IPA_IN_CARD ? "gsma-rsp-lpae\r\n" : "gsma-rsp-lpad\r\n");
    json_t *sent = json_loads(arena_text(test_arena(), rig_body(rig, request)), 0, NULL);
    const bool equal = json_equal(sent, json_object_get(json_array_get(steps, index), "request"));
    json_decref(sent);
    assert_true(equal);
}

static void assert_loaded_as_lpac(const struct rig *rig, const json_t *steps)
{
    size_t at = 0;
    while (at < rig->card->request_count && !bytes_starts_with(rig->card->requests[at], BYTES(0xBF, 0x36)))
        at++;
    for (size_t i = FIRST_PIECE; i <= LAST_PIECE; i++)
        assert_hex(rig->card->requests[at++], message(steps, i, "request"));
    assert_int_equal(ipa_status(rig->ipa).downloads_finished, 1);
    assert_int_equal(ipa_status(rig->ipa).downloads_failed, 0);
    assert_string_equal(record_names(rig->record, TRACE_BIT(TRACE_FINDING)), "irregular-encoding");
    assert_contains(record_last(rig->record, "irregular-encoding")->text, "profileClass");
}

static void reply_from(struct rig *rig, const json_t *steps, size_t first, size_t last)
{
    for (size_t i = first; i <= last; i += 2)
        rig_reply(rig, chunked(json_of(steps, i)));
}

static void take_results(struct rig *rig)
{
    rig_reply(rig, NO_CONTENT);
    rig_reply(rig, (struct canned_reply){.body = EMPTY_RESPONSE});
}

TEST(i025_f10_a_direct_download_sends_what_lpac_sent)
{
    const json_t *const transcripts[] = {steps_of("rsp/download-transcript.json"),
                                         steps_of("rsp/download-transcript-brainpool.json")};
    for (size_t i = 0; i < ARRAY_LEN(transcripts); i++) {
        const json_t *steps = transcripts[i];
        struct rig *rig = rig_with_card(state, steps, IPA_ROUTE_BY_EIM);
        reply_from(rig, steps, INITIATE, FETCH);
        take_results(rig);
        first_poll(rig);
        assert_finished(rig, 7);
        assert_sent_as_lpac(rig, 1, steps, INITIATE);
        assert_sent_as_lpac(rig, 2, steps, AUTHENTICATE);
        assert_sent_as_lpac(rig, 3, steps, FETCH);
        assert_sent_as_lpac(rig, 4, steps, NOTIFY);
        assert_loaded_as_lpac(rig, steps);
        assert_ber(rig_body(rig, 5), arena_printf(test_arena(), PROVIDE("BF54{8201DD %s}"),
                                                  message(steps, LAST_PIECE, "response")));
        size_t handshakes = 0;
        for (size_t j = 0; j < rig->record->count; j++)
            handshakes +=
                rig->record->events[j].layer == TRACE_TLS && rig->record->events[j].from == PARTY_SMDP;
        assert_int_equal(handshakes, 1);
        rig_free(rig);
    }
}

/* As hex. */
static const char *field(const json_t *steps, size_t index, const char *name)
{
    const char *coded = test_json_text(json_object_get(json_array_get(steps, index), "response"), name);
    const size_t len = strlen(coded);
    uint8_t *bytes = ARENA_ARRAY(test_arena(), uint8_t, len);
    const int padded = EVP_DecodeBlock(bytes, (const uint8_t *)coded, (int)len);
    REQUIRE(padded > 0);
    return text_hex(test_arena(), (struct bytes){bytes, (size_t)padded - (len - strcspn(coded, "="))});
}

TEST(i002_an_indirect_download_passes_the_same_bytes_over_one_connection)
{
    const json_t *steps = steps_of("rsp/download-transcript.json");
    struct rig *rig = rig_with_card(state, steps, IPA_ROUTE_INDIRECT);
    struct arena *arena = test_arena();
    rig_reply(rig, (struct canned_reply){.body = arena_printf(arena, "BF39{A0{%s%s%s%s}}",
                                                              field(steps, INITIATE, "serverSigned1"),
                                                              field(steps, INITIATE, "serverSignature1"),
                                                              field(steps, INITIATE, "euiccCiPKIdToBeUsed"),
                                                              field(steps, INITIATE, "serverCertificate"))});
    rig_reply(rig,
              (struct canned_reply){.body = arena_printf(arena, "BF3B{A0{%s%s%s%s}}",
                                                         field(steps, AUTHENTICATE, "profileMetadata"),
                                                         field(steps, AUTHENTICATE, "smdpSigned2"),
                                                         field(steps, AUTHENTICATE, "smdpSignature2"),
                                                         field(steps, AUTHENTICATE, "smdpCertificate"))});
    rig_reply(rig, (struct canned_reply){.body = arena_printf(arena, "BF3A{A0{%s}}",
                                                              field(steps, FETCH, "boundProfilePackage"))});
    rig_reply(rig, NO_CONTENT);
    first_poll(rig);
    assert_finished(rig, 6);
    assert_ber(rig_body(rig, 2), arena_printf(arena, "BF3B{80{4251206344AC44A08FD99DA800A93E22}%s}",
                                              message(steps, AUTHENTICATE - 1, "response")));
    assert_ber(rig_body(rig, 4), arena_printf(arena, "BF3D{A0{%s}}", message(steps, LAST_PIECE, "response")));
    assert_int_equal(card_count(rig->card, "BF3003800101"), 1);
    assert_int_equal(record_count(rig->record, "Handshake"), 1);
    assert_loaded_as_lpac(rig, steps);
    rig_free(rig);
}

TEST(f13_a_connection_or_bearer_that_is_lost_half_way_costs_only_the_call)
{
    const json_t *steps = steps_of("rsp/download-transcript.json");
    struct rig *rig = rig_with_card(state, steps, IPA_ROUTE_DIRECT);
    reply_from(rig, steps, INITIATE, AUTHENTICATE);
    rig_reply(rig, (struct canned_reply){.raw = "'HTTP/1.1 200 OK\r\nContent-Length: 9000\r\n\r\n{'",
                                         .then = THEN_DROP});
    reply_from(rig, steps, FETCH, FETCH);
    take_results(rig);
    first_poll(rig);
    assert_int_equal(rig->request_count, 4);
    rig_set_service(rig, false);
    rig_advance(rig, MINUTES(2));
    assert_int_equal(rig->request_count, 4);
    rig_set_service(rig, true);
    rig_advance(rig, SECONDS(30));
    assert_finished(rig, 8);
    assert_sent_as_lpac(rig, 4, steps, FETCH);
    assert_loaded_as_lpac(rig, steps);
    rig_free(rig);
}

TEST(a_package_may_take_longer_than_the_watchdog_while_it_keeps_coming)
{
    const json_t *steps = steps_of("rsp/download-transcript.json");
    struct rig *rig = rig_with_card(state, steps, IPA_ROUTE_DIRECT);
    reply_from(rig, steps, INITIATE, AUTHENTICATE);
    rig_reply(rig, (struct canned_reply){0});
    take_results(rig);
    first_poll(rig);
    for (struct bytes rest = ber(chunked(json_of(steps, FETCH)).raw); rest.len;
         rest = bytes_from(rest, 4200)) {
        rig_advance(rig, SECONDS(50));
        rig_send(rig, bytes_slice(rest, 0, 4200));
    }
    rig_advance(rig, SECONDS(1));
    assert_finished(rig, 7);
    assert_true(rig_time_of(rig, "download-finished", 0) > 200);
    assert_loaded_as_lpac(rig, steps);
    rig_free(rig);
}

TEST(a_modem_that_fails_during_loading_puts_the_download_off_to_the_next_poll)
{
    const json_t *steps = steps_of("rsp/download-transcript.json");
    struct rig *rig = rig_with_card(state, steps, IPA_ROUTE_DIRECT);
    reply_from(rig, steps, INITIATE, FETCH);
    rig->device.mute_from = 50;
    first_poll(rig);
    assert_contains(record_last(rig->record, "poll-failed")->text, "does not carry STORE DATA");
    assert_in_range(card_count(rig->card, "86"), 1, 12);
    assert_int_equal(ipa_status(rig->ipa).downloads_failed, 0);
    rig->device.mute_from = 0;
    reply_from(rig, steps, INITIATE, FETCH);
    take_results(rig);
    rig_start(rig);
    rig_advance(rig, SECONDS(30));
    assert_sent_as_lpac(rig, 4, steps, INITIATE);
    assert_int_equal(ipa_status(rig->ipa).downloads_finished, 1);
    rig_free(rig);
}

TEST(a_status_or_a_reply_that_is_not_json_is_named_as_the_cause)
{
    const json_t *steps = steps_of("rsp/download-transcript.json");
    const struct {
        struct canned_reply reply;
        const char *cause;
    } cases[] = {
        {chunked("{\"header\":{\"functionExecutionStatus\":{\"status\":\"Failed\",\"statusCodeData\":"
                 "{\"subjectCode\":\"8.8.1\",\"reasonCode\":\"3.8\",\"message\":\"not here\"}}}}"),
         "8.8.1/3.8: not here"},
        {chunked("<html>"), "the SM-DP+'s answer to InitiateAuthentication: "},
        {UNAVAILABLE, "HTTP status 503"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = rig_with_card(state, steps, IPA_ROUTE_DIRECT);
        rig_reply(rig, cases[i].reply);
        first_poll(rig);
        assert_finished(rig, 4);
        assert_contains(record_last(rig->record, "download-failed")->text, cases[i].cause);
        assert_ber(rig_body(rig, 2), i ? PROVIDE("BF54{8201DD 30{80017F}}")
                                       : PROVIDE("BF54{8201DD 30{80017F 04{BF39{810101}}}}"));
        rig_free(rig);
    }
}

TEST(f10_a_server_under_no_trusted_ci_gets_no_request_and_no_second_try)
{
    const json_t *steps = steps_of("rsp/download-transcript.json");
    for (size_t cis = 0; cis < 2; cis++) {
        struct rig *rig = rig_with_card(state, steps, IPA_ROUTE_DIRECT);
        rig->config.download.ci_count = cis;
        first_poll(rig);
        assert_finished(rig, 3);
        assert_contains(record_last(rig->record, "download-failed")->text,
                        cis ? "unknown issuer" : "no CI certificate");
        assert_ber(rig_body(rig, 1), PROVIDE("BF54{8201DD 30{80017F}}"));
        rig_free(rig);
    }
}

/* Notifications */

static struct rig *direct_rig(void **state)
{
    struct rig *rig = rig_for(state, NULL);
    const struct bytes ci = certs_pki_certificate(rig->world->pki, CERTS_CI);
    rig->config.download =
        (struct ipa_download){.ci_certificates = arena_dup(test_arena(), &ci, sizeof(ci)), .ci_count = 1};
    rig_reply(rig, (struct canned_reply){.body = NO_PACKAGE});
    return rig;
}

TEST(i034_f17_a_receiver_that_is_down_keeps_its_order_and_holds_up_nobody)
{
    struct rig *rig = direct_rig(state);
    card_store(rig->card, "01", NOTIFICATION_TO(SMDP, "01"));
    card_store(rig->card, "02", NOTIFICATION_TO("localhost", "02"));
    card_store(rig->card, "03", NOTIFICATION_TO("TESTSMDPPLUS1.example.com", "03"));
    const struct canned_reply replies[] = {UNAVAILABLE, NO_CONTENT, UNAVAILABLE,
                                           UNAVAILABLE, NO_CONTENT, NO_CONTENT};
    for (size_t i = 0; i < ARRAY_LEN(replies); i++)
        rig_reply(rig, replies[i]);
    first_poll(rig);
    assert_finished(rig, 3);
    assert_string_equal(card_numbers(rig->card), "01 03");
    rig_advance(rig, MINUTES(30));
    assert_finished(rig, 7);
    assert_string_equal(card_numbers(rig->card), "");
    assert_contains(record_last(rig->record, "notification-delivered")->text, "number 3 ");
    assert_int_equal(record_count(rig->record, "GetEimPackage"), 2);
    for (size_t i = 0; i < 3; i++)
        assert_in_range(rig_time_of(rig, "poll-started", i + 1) - rig_time_of(rig, "poll-started", i),
                        30U << i, 38U << i);
    rig_advance(rig, MINUTES(30));
    assert_finished(rig, 8);
    assert_int_equal(rig_time_of(rig, "GetEimPackage", 2), 3630);
    rig_free(rig);
}

TEST(i044_f18_an_empty_200_delivers_a_notification_with_a_finding)
{
    struct rig *rig = direct_rig(state);
    card_store(rig->card, "01", NOTIFICATION_TO("not a host", "01"));
    card_store(rig->card, "02", NOTIFICATION_TO(SMDP, "02"));
    rig_reply(rig, (struct canned_reply){.body = ""});
    first_poll(rig);
    assert_finished(rig, 2);
    assert_string_equal(card_numbers(rig->card), "01");
    assert_contains(record_last(rig->record, "item-kept")->text, "not a host name");
    assert_int_equal(record_last(rig->record, "notification-status")->to, PARTY_SMDP);
    rig_free(rig);
}

RUN_TESTS(FOR_BOTH(i025_f10_a_direct_download_sends_what_lpac_sent),
          FOR_BOTH(i002_an_indirect_download_passes_the_same_bytes_over_one_connection),
          FOR_BOTH(f13_a_connection_or_bearer_that_is_lost_half_way_costs_only_the_call),
          FOR_BOTH(a_package_may_take_longer_than_the_watchdog_while_it_keeps_coming),
          FOR_IPAD(a_modem_that_fails_during_loading_puts_the_download_off_to_the_next_poll),
          FOR_BOTH(a_status_or_a_reply_that_is_not_json_is_named_as_the_cause),
          FOR_BOTH(f10_a_server_under_no_trusted_ci_gets_no_request_and_no_second_try),
          FOR_BOTH(i034_f17_a_receiver_that_is_down_keeps_its_order_and_holds_up_nobody),
          FOR_BOTH(i044_f18_an_empty_200_delivers_a_notification_with_a_finding))

/* Indirect downloads that take their course, with the messages that lpac and osmo-smdpp exchanged. */
#include <string.h>

#include "tests/eim/relay_rig.h"

#define WITH_CODE "{" BY_CODE("1$" SMDP "$AB-12$$1") ", 'confirmationCode': '12345678'}"
#define NOTHING_TO_DO "020101"

static void assert_posts_are_lpacs(void)
{
    assert_int_equal(site.post_count, 4);
    for (enum call call = INITIATE; call <= NOTIFY; call++) {
        assert_string_equal(site.posts[call].host, SMDP);
        assert_int_equal(site.posts[call].call, call);
        REQUIRE(json_equal(site.posts[call].body, json_object_get(recorded_step(call), "request")));
    }
}

static void assert_installed(struct rig *rig, uint64_t id)
{
    assert_state(id, "succeeded");
    assert_operation(id, "reason", NULL);
    REQUIRE(json_object_get(json_object_get(rig_operation(rig, id), "result"), "profileInstallationResult"));
    assert_device("profiles", RECORDED_PROFILE);
    relay_run(0);
    assert_member(forwarding_of(rig, 0), "state", "'forwarded'");
    assert_string_equal(rig_poll(rig), NOTHING_TO_DO);
}

RECORDED_TEST(e001_three_calls_and_the_result_are_relayed_as_lpac_sent_them)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, NOTIFY);
    assert_state(id, "delivered");
    assert_operation(id, "serverAddress", "'" SMDP "'");
    assert_operation(id, "transactionId", "'4251206344AC44A08FD99DA800A93E22'");
    relay_steps(rig, NOTIFY, CANCEL);
    assert_installed(rig, id);
    assert_posts_are_lpacs();
    assert_traced(TEXT("InitiateAuthentication from eim: %s\n", wrap(0xA2, initiate_request(SMDP, NULL))));
    assert_traced(TEXT("GetBoundProfilePackage from smdp: %s\n", wrap(0xA2, expected_response(GET_PACKAGE))));
    assert_traced("HandleNotification from smdp: \n");
    assert_traced("tag 95 spells out the default value"); /* as osmo-smdpp does */
    assert_int_equal(rig->findings, 1);
    struct eim_metrics metrics;
    REQUIRE(eim_read_metrics(rig->eim, &metrics, NULL));
    assert_int_equal(metrics.requests[EIM_AUTHENTICATE_CLIENT], 1);
    assert_int_equal(metrics.server_calls, 4);
    assert_int_equal(metrics.server_calls_failed, 0);
}

/* The device is registered with its P-256 certificate. */
RECORDED_TEST(e001_f10_a_download_under_the_cards_other_ci_is_verified_with_that_key)
{
    relay_use_transcript("BRP");
    assert_installed(rig, relay_order(rig, RECORDED_ORDER, CANCEL));
    assert_posts_are_lpacs();
}

RECORDED_TEST(f13_a_download_survives_a_restart_and_a_lost_answer_at_every_step)
{
    const uint64_t id = rig_queue(rig, RECORDED_ORDER);
    relay_restart(rig);
    rig_poll(rig);
    for (enum call call = INITIATE; call <= NOTIFY; call++) {
        for (int copy = 0; copy < 2; copy++) {
            relay_restart(rig);
            relay_steps(rig, call, call + 1);
        }
        assert_traced(call == NOTIFY ? "duplicate-notification" : "answer-repeated");
    }
    assert_installed(rig, id);
    assert_posts_are_lpacs();
}

RECORDED_TEST(a_call_that_a_restart_cut_off_is_made_again)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, INITIATE);
    for (enum call call = INITIATE; call < NOTIFY; call++) {
        struct pending pending;
        site.silent_host = SMDP;
        relay_begin(rig, ipa_request(call), &pending);
        relay_run(0);
        relay_restart(rig);
        assert_string_equal(pending.response + strlen("BF390381"), "017F");
        site.silent_host = NULL;
        relay_steps(rig, call, call + 1);
    }
    relay_steps(rig, NOTIFY, CANCEL);
    assert_installed(rig, id);
}

RECORDED_TEST(an_ipa_that_left_finds_the_answer_waiting_or_joins_the_call)
{
    struct pending left;
    struct pending back;
    relay_order(rig, RECORDED_ORDER, AUTHENTICATE);
    site.silent_host = SMDP;
    relay_begin(rig, ipa_request(AUTHENTICATE), &left);
    relay_run(SECONDS(5));
    relay_begin(rig, ipa_request(AUTHENTICATE), &back);
    eim_stop_waiting(&left.waiter);
    release_held();
    assert_int_equal(left.outcome, EIM_WAITING);
    assert_string_equal(back.response, expected_response(AUTHENTICATE));

    relay_begin(rig, ipa_request(GET_PACKAGE), &left);
    eim_stop_waiting(&left.waiter);
    relay_run(0);
    relay_steps(rig, GET_PACKAGE, NOTIFY);
    assert_int_equal(site.post_count, 3);
}

RECORDED_TEST(f07_members_of_a_later_version_and_padded_lengths_pass_unchanged)
{
    relay_order(rig, RECORDED_ORDER, AUTHENTICATE);
    const char *ok =
        inside(inside(recorded_member(AUTHENTICATE, "request", "authenticateServerResponse"), 0xBF38), 0xA0);
    const char *fields = TEXT("%s9F7F0101", inside(ok, 0x30));
    const char *later = wrap(0xBF38, wrap(0xA0, TEXT("3083%06zX%s%s", strlen(fields) / 2, fields,
                                                     ok + strlen(wrap(0x30, inside(ok, 0x30))))));
    const char *metadata =
        wrap(0xBF25, TEXT("%s9F6701FF9F7F0101",
                          inside(recorded_member(AUTHENTICATE, "response", "profileMetadata"), 0xBF25)));
    reply_changed(rig, AUTHENTICATE, TEXT("{'profileMetadata': '%s'}", base64_of(metadata)));
    assert_contains(relay_call(rig, wrap(0xBF3B, TEXT("%s%s", transaction_tlv(), later))), metadata);
    assert_string_equal(test_json_text(site.posts[1].body, "authenticateServerResponse"), base64_of(later));
}

RECORDED_TEST(f17_the_result_is_routed_without_an_eid_in_whatever_form_it_comes)
{
    const char *result = wrap(0xBF50, wrap(0xBF54, recorded_installation()));
    const uint64_t id = relay_order(rig, RECORDED_ORDER, NOTIFY);
    assert_string_equal(relay_call(rig, spoilt(result)), EMPTY_RESPONSE);
    assert_state(id, "delivered");
    assert_traced("bad-signature");
    assert_string_equal(relay_call(rig, result), ACK("01"));
    assert_string_equal(
        relay_call(rig, wrap(0xBF50, wrap(0xBF52, wrap(0xA0, wrap(0xA0, recorded_installation()))))),
        ACK("01"));
    assert_installed(rig, id);
    assert_posts_are_lpacs();
}

RECORDED_TEST(f17_a_poll_after_the_package_fetches_the_result_from_the_card)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, NOTIFY);
    const char *query = rig_poll(rig);
    assert_string_equal(inside(inside(query, 0xBF52), 0x5C), "A0");
    assert_string_equal(rig_provide(rig, ipa_data(query, wrap(0xA0, recorded_installation()), "")),
                        ACK("01"));
    assert_installed(rig, id);
}

RECORDED_TEST(a_poll_in_mid_download_gets_the_trigger_again_three_times_in_all)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, GET_PACKAGE);
    rig_queue(rig, ASK_ADDRESS);
    inside(rig_poll(rig), 0xBF54);
    relay_steps(rig, INITIATE, NOTIFY);
    rig_provide(rig, ipa_data(rig_poll(rig), "A000", ""));
    inside(rig_poll(rig), 0xBF54);
    assert_string_equal(inside(inside(rig_poll(rig), 0xBF52), 0x5C), "81");
    assert_failed(id, "no usable answer to 3 deliveries");
}

RECORDED_TEST(an_ipa_that_polls_between_two_steps_can_go_on)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, AUTHENTICATE);
    inside(rig_poll(rig), 0xBF54);
    relay_steps(rig, AUTHENTICATE, CANCEL);
    assert_installed(rig, id);
}

RECORDED_TEST(a_download_that_stalls_times_out_and_a_late_result_corrects_that)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, GET_PACKAGE);
    relay_run(HOURS(23));
    relay_steps(rig, GET_PACKAGE, NOTIFY);
    relay_restart(rig);
    relay_run(HOURS(24) - 1);
    assert_state(id, "delivered");
    relay_run(1);
    assert_failed(id, "the download timed out");
    assert_string_equal(relay_call(rig, ipa_request(GET_PACKAGE)), "BF3A0381015F");
    relay_steps(rig, NOTIFY, CANCEL);
    assert_installed(rig, id);
}

RECORDED_TEST(e002_a_cancellation_after_the_package_is_relayed_and_closes_the_order)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, NOTIFY);
    relay_steps(rig, CANCEL, CALL_COUNT);
    relay_steps(rig, CANCEL, CALL_COUNT);
    assert_int_equal(site.post_count, 4);
    assert_string_equal(test_json_text(site.posts[3].body, "cancelSessionResponse"),
                        base64_of(wrap(0xBF41, inside(inside(ipa_request(CANCEL), 0xBF41), 0xA1))));
    rig_provide(rig, "BF54088201E1300380017F");
    assert_failed(id, "the IPA cancelled the download: loadBppExecutionError(5)");
    assert_operation(id, "result",
                     "{'profileDownloadError': {'profileDownloadErrorReason': 'undefinedError'}}");
    assert_device("profiles", "[]");
}

static const char *authenticate_where_a_code_is_required(struct rig *rig)
{
    const char *signed1 = inside(recorded_member(INITIATE, "response", "serverSigned1"), 0x30);
    const char *id = "80100102030405060708090A0B0C0D0E0F10";
    reply_changed(rig, INITIATE,
                  TEXT("{'transactionId': '%s', 'serverSigned1': '%s'}", id + 4,
                       base64_of(wrap(0x30, TEXT("%s%s", id, signed1 + strlen(id))))));
    reply_changed(rig, AUTHENTICATE,
                  TEXT("{'smdpSigned2': '%s'}", base64_of(wrap(0x30, TEXT("%s0101FF", id)))));
    relay_call(rig, ipa_request(INITIATE));
    relay_restart(rig);
    const char *card = recorded_member(AUTHENTICATE, "request", "authenticateServerResponse");
    return inside(inside(relay_call(rig, wrap(0xBF3B, TEXT("%s%s", id, card))), 0xBF3B), 0xA0);
}

RECORDED_TEST(a_confirmation_code_becomes_hash_cc_when_required_and_is_never_shown)
{
    rig_cancel(rig, relay_order(rig, WITH_CODE, GET_PACKAGE)); /* not required, so as recorded */
    const uint64_t id = relay_order(rig, WITH_CODE, INITIATE);
    assert_string_equal(inside(authenticate_where_a_code_is_required(rig), 0x04),
                        "87B0215C5D8F952804B1C92D5F2AE9966568B47CD659519536D862E7A9470D2D");
    assert_operation(id, "order", "{" BY_CODE("1$" SMDP "$AB-12$$1") "}");
}

RECORDED_TEST(a_card_whose_certificate_the_eim_cannot_validate_gets_no_hash_cc)
{
    relay_order(rig, WITH_CODE, INITIATE);
    struct certs_trust *nobody = certs_trust_new();
    rig->config.trust = nobody;
    const bool hashed = tlv_find(hex(authenticate_where_a_code_is_required(rig)), 0x04).data != NULL;
    rig->config.trust = rig->trust;
    relay_restart(rig);
    certs_trust_free(nobody);
    REQUIRE(!hashed);
}

RECORDED_TEST(the_address_comes_from_the_order_or_else_from_the_ipa)
{
    rig_cancel(rig, relay_order(rig, "{" TRIGGER("{'contactDefaultSmdp': null}") "}", AUTHENTICATE));
    relay_order(rig, RECORDED_ORDER, INITIATE);
    assert_string_equal(relay_call(rig, initiate_request(NULL, "E1")), expected_response(INITIATE));
    assert_string_equal(relay_call(rig, initiate_request("TestSmdpPlus1.Example.COM", "E1")),
                        expected_response(INITIATE));
    assert_int_equal(site.post_count, 3);
    for (size_t i = 0; i < site.post_count; i++)
        assert_string_equal(test_json_text(site.posts[i].body, "smdpAddress"), SMDP);
}

static const char *ask_smds(struct rig *rig, const char *address, const char *events)
{
    const char *signed1 =
        TEXT("%s8110%032d%s8410%032d", transaction_tlv(), 0, wrap(0x83, hex_of(bytes_of_text(address))), 0);
    reply_changed(rig, INITIATE, TEXT("{'serverSigned1': '%s'}", base64_of(wrap(0x30, signed1))));
    reply_success(rig, AUTHENTICATE,
                  TEXT("'transactionId': '%s', 'eventEntries': [%s]", transaction_tlv() + 4, events));
    inside(inside(relay_call(rig, initiate_request(address, "E1")), 0xBF39), 0xA0);
    const char *response = relay_call(rig, ipa_request(AUTHENTICATE));
    site.replies[INITIATE] = site.replies[AUTHENTICATE] = (struct scripted_reply){0};
    return response;
}

#define EVENT(id, address) "{'eventId': '" id "', 'rspServerAddress': '" address "'}"
#define ROOT_SMDS "{" TRIGGER("{'contactSmds': {}}") "}"

static const char *trigger_of(const char *code)
{
    return wrap(0xBF54, TEXT("%s8201E1", wrap(0xA0, wrap(0x80, hex_of(bytes_of_text(code))))));
}

static const char *discovery_response(const char *trigger)
{
    return wrap(0xBF3B, wrap(0xA1, TEXT("%s%s", transaction_tlv(), trigger)));
}

RECORDED_TEST(e046_each_event_of_an_smds_becomes_a_download)
{
    const char *events = EVENT("A$2.999.1", SMDP) "," EVENT("ONE", SMDP) "," EVENT(
        "TWO", "second.test") "," EVENT("ONE", SMDP);
    const uint64_t id = relay_order(rig, ROOT_SMDS, INITIATE);
    for (int again = 0; again < 2; again++)
        assert_string_equal(ask_smds(rig, SMDS, events), discovery_response(trigger_of("1$" SMDP "$ONE")));
    assert_string_equal(site.posts[1].host, SMDS);
    assert_traced("AuthenticateClient from smds: A2");
    assert_traced("bad-event");
    relay_restart(rig);
    assert_string_equal(rig_poll(rig), trigger_of("1$" SMDP "$ONE"));
    relay_steps(rig, INITIATE, CANCEL);
    assert_state(id, "succeeded");
    assert_operation(id + 1, "origin", "'eim'");
    REQUIRE(!eim_operation_json(rig->eim, id + 2, NULL));
    assert_string_equal(inside(inside(rig_poll(rig), 0xBF54), 0xA0),
                        wrap(0x80, hex_of(bytes_of_text("1$second.test$TWO"))));
}

RECORDED_TEST(e046_an_event_may_lead_to_a_further_smds_but_not_for_ever)
{
    const uint64_t id =
        relay_order(rig, "{" TRIGGER("{'contactSmds': {'smdsAddress': '" SMDS "'}}") "}", INITIATE);
    ask_smds(rig, SMDS, EVENT("NEXT", "other.test"));
    for (int session = 2; session <= 12; session++)
        assert_string_equal(ask_smds(rig, "other.test", EVENT("NEXT", "other.test")),
                            discovery_response(trigger_of("1$other.test$NEXT")));
    assert_string_equal(relay_call(rig, initiate_request("other.test", "E1")), "BF390381017F");
    assert_failed(id, "has had 12 sessions");
}

RECORDED_TEST(e046_an_smds_without_events_ends_the_order)
{
    const uint64_t id = relay_order(rig, ROOT_SMDS, INITIATE);
    assert_string_equal(ask_smds(rig, SMDS, ""), discovery_response(""));
    assert_string_equal(relay_call(rig, ipa_request(AUTHENTICATE)), discovery_response(""));
    assert_failed(id, "SM-DS smds.test has no event for the card");
}

RECORDED_TEST(e040_the_errors_of_an_smds_have_their_own_numbers)
{
    static const char *const cases[][3] = {{"8.9.5", "3.9", "BF3B03820138"},
                                           {"8.10.1", "3.9", "BF3B0382010A"}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const uint64_t id = relay_order(rig, ROOT_SMDS, AUTHENTICATE);
        reply_failure(rig, AUTHENTICATE, cases[i][0], cases[i][1]);
        assert_string_equal(relay_call(rig, ipa_request(AUTHENTICATE)), cases[i][2]);
        assert_failed(id, "SM-DS " SMDP " answered 8.");
    }
}

RUN_TESTS(RELAYING(e001_three_calls_and_the_result_are_relayed_as_lpac_sent_them),
          RELAYING(e001_f10_a_download_under_the_cards_other_ci_is_verified_with_that_key),
          RELAYING(f13_a_download_survives_a_restart_and_a_lost_answer_at_every_step),
          RELAYING(a_call_that_a_restart_cut_off_is_made_again),
          RELAYING(an_ipa_that_left_finds_the_answer_waiting_or_joins_the_call),
          RELAYING(f07_members_of_a_later_version_and_padded_lengths_pass_unchanged),
          RELAYING(f17_the_result_is_routed_without_an_eid_in_whatever_form_it_comes),
          RELAYING(f17_a_poll_after_the_package_fetches_the_result_from_the_card),
          RELAYING(a_poll_in_mid_download_gets_the_trigger_again_three_times_in_all),
          RELAYING(an_ipa_that_polls_between_two_steps_can_go_on),
          RELAYING(a_download_that_stalls_times_out_and_a_late_result_corrects_that),
          RELAYING(e002_a_cancellation_after_the_package_is_relayed_and_closes_the_order),
          RELAYING(a_confirmation_code_becomes_hash_cc_when_required_and_is_never_shown),
          RELAYING(a_card_whose_certificate_the_eim_cannot_validate_gets_no_hash_cc),
          RELAYING(the_address_comes_from_the_order_or_else_from_the_ipa),
          RELAYING(e046_each_event_of_an_smds_becomes_a_download),
          RELAYING(e046_an_event_may_lead_to_a_further_smds_but_not_for_ever),
          RELAYING(e046_an_smds_without_events_ends_the_order),
          RELAYING(e040_the_errors_of_an_smds_have_their_own_numbers))

/* Indirect downloads that go wrong: at the order, the IPA, the server, the network or the disk. */
#include <string.h>

#include "tests/core/base/disk.h"
#include "tests/eim/relay_rig.h"

static void assert_initiation_fails(struct rig *rig, const char *order, const char *address, const char *code,
                                    const char *reason)
{
    const uint64_t id = relay_order(rig, order, INITIATE);
    for (int again = 0; again < 2; again++)
        assert_string_equal(relay_call(rig, initiate_request(address, "E1")), TEXT("BF39038101%s", code));
    assert_failed(id, reason);
    assert_traced("relay-failed");
}

RECORDED_TEST(e038_f14_only_a_trigger_in_flight_opens_a_session)
{
    rig_queue(rig, "{'ipaEuiccDataRequest': {'tagList': '81', 'eimTransactionId': 'E1'}}");
    const uint64_t id = rig_queue(rig, RECORDED_ORDER);
    assert_string_equal(relay_call(rig, ipa_request(INITIATE)), "BF3903810134");
    const char *data_request = rig_poll(rig);
    assert_string_equal(relay_call(rig, ipa_request(INITIATE)), "BF3903810134");
    rig_provide(rig, ipa_data(data_request, "", ""));
    rig_poll(rig);
    assert_string_equal(relay_call(rig, initiate_request(SMDP, "E2")), "BF3903810134");
    assert_string_equal(relay_call(rig, initiate_request(SMDP, NULL)), "BF3903810134");
    assert_traced("transaction-id-missing");
    assert_state(id, "delivered");
    rig_cancel(rig, id);
    assert_string_equal(relay_call(rig, ipa_request(INITIATE)), "BF3903810134");
    assert_int_equal(site.post_count, 0);
}

RECORDED_TEST(e039_the_server_must_be_the_one_that_was_ordered)
{
    assert_initiation_fails(rig, RECORDED_ORDER, "other.test", "32", "the IPA's address \"other.test\"");
    assert_initiation_fails(rig, "{" TRIGGER("{'contactDefaultSmdp': null}") "}", NULL, "01",
                            "invalidDpAddress");
    assert_int_equal(site.post_count, 0);
    assert_initiation_fails(rig, "{" BY_CODE("1$other.test:8443$A") "}", NULL, "32",
                            "signed the address " SMDP);
    assert_string_equal(site.dialled, "other.test:8443");
    assert_initiation_fails(rig, "{" BY_CODE("1$[::1]:444$A") "}", NULL, "32", "signed the address " SMDP);
    assert_string_equal(site.dialled, "::1:444");
    assert_initiation_fails(rig, "{" BY_CODE("1$" SMDP "$A$2.999.12") "}", SMDP, "33", "smdpOidMismatch(51)");
    reply_changed(rig, INITIATE, "{'transactionId': '01'}");
    assert_initiation_fails(rig, RECORDED_ORDER, SMDP, "7F", "signed another transactionId");
}

RECORDED_TEST(e040_a_servers_error_is_mapped_and_its_codes_and_message_are_kept)
{
    static const struct {
        enum call call;
        const char *subject;
        const char *reason;
        const char *response;
    } cases[] = {
        {INITIATE, "8.8.1", "3.8", "BF3903810101"},     {INITIATE, "8.8.4", "3.7", "BF3903810103"},
        {AUTHENTICATE, "8.2.6", "3.8", "BF3B03820106"}, {AUTHENTICATE, "8.1.1", "3.8", "BF3B03820107"},
        {AUTHENTICATE, "8.2", "1.2", "BF3B0382017F"},   {GET_PACKAGE, "8.2.7", "3.8", "BF3A03810103"},
        {GET_PACKAGE, "8.10.1", "3.9", "BF3A0381015F"}, {CANCEL, "8.10.1", "3.9", "BF4103810101"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const enum call call = cases[i].call;
        const uint64_t id = relay_order(rig, RECORDED_ORDER, call == CANCEL ? AUTHENTICATE : call);
        reply_failure(rig, call, cases[i].subject, cases[i].reason);
        assert_string_equal(relay_call(rig, ipa_request(call)), cases[i].response);
        site.replies[call] = (struct scripted_reply){0};
        assert_string_equal(relay_call(rig, ipa_request(call)), cases[i].response);
        rig_provide(rig, "BF54088201E1300380017F");
        assert_failed(
            id, TEXT("SM-DP+ " SMDP " answered %s/%s: in its words", cases[i].subject, cases[i].reason));
    }
}

RECORDED_TEST(e040_a_reply_that_cannot_be_read_is_an_undefined_error)
{
    site.replies[INITIATE] = (struct scripted_reply){502, "<html>"};
    assert_initiation_fails(rig, RECORDED_ORDER, SMDP, "7F", "HTTP status 502");
    site.replies[INITIATE] = (struct scripted_reply){200, "{\"header\": "};
    assert_initiation_fails(rig, RECORDED_ORDER, SMDP, "7F", "no answer from SM-DP+ " SMDP);
    reply_changed(rig, INITIATE, "{'serverSigned1': 'MAWAAQ=='}");
    assert_initiation_fails(rig, RECORDED_ORDER, SMDP, "7F", "serverSigned1");
}

RECORDED_TEST(a_cards_refusal_reaches_the_server_and_the_reason)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, AUTHENTICATE);
    const char *refusal = wrap(0xBF38, wrap(0xA1, TEXT("%s020107", transaction_tlv())));
    reply_failure(rig, AUTHENTICATE, "8.1", "4.2");
    assert_string_equal(relay_call(rig, wrap(0xBF3B, TEXT("%s%s", transaction_tlv(), refusal))),
                        "BF3B0382017F");
    assert_string_equal(test_json_text(site.posts[1].body, "authenticateServerResponse"), base64_of(refusal));
    assert_failed(id, "the card refused AuthenticateServer with ciPKUnknown(7); SM-DP+");
}

RECORDED_TEST(e041_a_call_of_no_session_or_out_of_turn_changes_nothing)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, INITIATE);
    assert_string_equal(relay_call(rig, ipa_request(AUTHENTICATE)), "BF3B0382010A");
    assert_string_equal(relay_call(rig, ipa_request(GET_PACKAGE)), "BF3A0381015F");
    assert_string_equal(relay_call(rig, ipa_request(CANCEL)), "BF4103810101");
    relay_steps(rig, INITIATE, AUTHENTICATE);
    assert_string_equal(relay_call(rig, ipa_request(GET_PACKAGE)), "BF3A0381015F");
    relay_steps(rig, AUTHENTICATE, NOTIFY);
    assert_string_equal(relay_call(rig, ipa_request(AUTHENTICATE)), "BF3B0382010A");
    reply_failure(rig, CANCEL, "8.1", "6.1");
    assert_string_equal(relay_call(rig, ipa_request(CANCEL)), "BF4103810102");
    assert_state(id, "delivered");
    assert_int_equal(site.post_count, 4);
}

RECORDED_TEST(another_card_or_another_download_cannot_take_over)
{
    const struct bytes recorded = rig->eid;
    rig->eid = hex(EID);
    const uint64_t id = relay_order(rig, RECORDED_ORDER, AUTHENTICATE);
    rig->eid = recorded;
    const uint64_t clash = rig_queue(rig, "{'profileDownloadTriggerRequest': {'profileDownloadData': "
                                          "{'contactDefaultSmdp': null}, 'eimTransactionId': 'E2'}}");
    rig_poll(rig);
    assert_string_equal(relay_call(rig, initiate_request(SMDP, "E2")), "BF390381017F");
    assert_failed(clash, "the transactionId of another download");
    assert_string_equal(relay_call(rig, ipa_request(AUTHENTICATE)), "BF3B03820107");
    assert_failed(id, "has EID 89049032123451234512345678901235");
}

RECORDED_TEST(a_compact_form_without_its_one_time_key_is_refused)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, GET_PACKAGE);
    const char *compact = wrap(0xBF21, wrap(0xA2, TEXT("30005F3740%0128d", 1)));
    assert_string_equal(relay_call(rig, wrap(0xBF3A, TEXT("%s%s", transaction_tlv(), compact))),
                        "BF3A0381017F");
    assert_failed(id, "minimizeEsipaBytes");
}

RECORDED_TEST(e049_f10_nothing_is_sent_to_a_server_that_is_not_verified_or_not_routed)
{
    const char *const name = SMDP;
    assert_initiation_fails(rig, "{" BY_CODE("1$" UNROUTED "$A") "}", NULL, "7F", "the router says no");
    assert_initiation_fails(rig, "{" BY_CODE("1$stranger.test$A") "}", NULL, "7F", "name mismatch");
    assert_initiation_fails(rig, "{" TRIGGER("{'contactDefaultSmdp': null}") "}", "a.test/x", "7F",
                            "not a host name");
    relay_certify(rig->pki, &name, 1, rig->clock.now - DAYS(1));
    assert_initiation_fails(rig, RECORDED_ORDER, SMDP, "7F", "expired");
    struct certs_pki *forger = rig_new_pki(3);
    relay_certify(forger, &name, 1, rig->clock.now + DAYS(1));
    certs_pki_free(forger);
    assert_initiation_fails(rig, RECORDED_ORDER, SMDP, "7F", "the server's certificate");
    assert_int_equal(site.post_count, 0);
    REQUIRE(!strstr(buf_text(&rig->log), "InitiateAuthentication from eim"));
}

RECORDED_TEST(a_silent_server_delays_nobody_else_and_is_given_up)
{
    struct pending pending;
    const struct bytes recorded = rig->eid;
    const uint64_t id = relay_order(rig, RECORDED_ORDER, INITIATE);
    rig_queue(rig, ASK_ADDRESS);
    site.silent_host = SMDP;
    relay_begin(rig, ipa_request(INITIATE), &pending);
    relay_run(SECONDS(29));
    assert_string_equal(rig_poll(rig), "020101");
    rig->eid = hex(EID);
    rig_learn_profiles(rig);
    assert_int_equal(pending.outcome, EIM_WAITING);
    relay_run(SECONDS(1));
    assert_string_equal(pending.response, "BF390381017F");
    assert_failed(id, "timed out after 30s");
    rig->eid = recorded;
    inside(rig_poll(rig), 0xBF52);
}

static void await_package(struct rig *rig, struct pending *pending)
{
    site.silent_host = SMDP;
    relay_begin(rig, ipa_request(GET_PACKAGE), pending);
    relay_run(0);
    assert_int_equal(pending->outcome, EIM_WAITING);
}

RECORDED_TEST(a_package_that_nobody_wants_any_more_is_not_handed_over)
{
    struct pending pending;
    uint64_t id = relay_order(rig, RECORDED_ORDER, GET_PACKAGE);
    await_package(rig, &pending);
    rig_cancel(rig, id);
    release_held();
    assert_string_equal(pending.response, "BF3A0381017F");
    assert_string_equal(relay_call(rig, ipa_request(GET_PACKAGE)), "BF3A0381017F");
    relay_steps(rig, CANCEL, CALL_COUNT);
    assert_state(id, "cancelled");

    id = relay_order(rig, RECORDED_ORDER, GET_PACKAGE);
    await_package(rig, &pending);
    site.silent_host = NULL;
    relay_steps(rig, CANCEL, CALL_COUNT);
    assert_string_equal(pending.response, "BF3A0381017F");
    assert_failed(id, "the IPA cancelled");

    relay_order(rig, RECORDED_ORDER, GET_PACKAGE);
    await_package(rig, &pending);
    REQUIRE(eim_remove_device(rig->eim, rig->eid, NULL));
    release_held();
    assert_string_equal(pending.response, "BF3A0381017F");
    assert_string_equal(relay_call(rig, ipa_request(CANCEL)), "BF4103810101");
}

RECORDED_TEST(with_a_full_disk_nothing_is_sent_or_answered_and_the_call_can_be_repeated)
{
    struct pending pending;
    relay_order(rig, RECORDED_ORDER, GET_PACKAGE);
    disk_set_fault(DISK_FULL, 0);
    relay_begin(rig, ipa_request(GET_PACKAGE), &pending);
    relay_run(0);
    assert_int_equal(pending.outcome, EIM_NOT_STORED);
    assert_int_equal(site.post_count, 2);
    disk_set_fault(DISK_SOUND, 0);
    await_package(rig, &pending);
    disk_set_fault(DISK_FULL, 0);
    release_held();
    assert_int_equal(pending.outcome, EIM_NOT_STORED);
    disk_set_fault(DISK_SOUND, 0);
    relay_steps(rig, GET_PACKAGE, CANCEL);
}

RECORDED_TEST(a_failed_installation_fails_the_order_and_is_forwarded)
{
    rig->eid = hex(EID);
    const uint64_t id = relay_order(rig, RECORDED_ORDER, AUTHENTICATE);
    const char *data = wrap(0xBF27, TEXT("%s%s060388370AA208A10680010581010A", transaction_tlv(),
                                         card_metadata(&rig->card, "81020780", ICCID_B_TLV)));
    relay_call(rig,
               wrap(0xBF3D, wrap(0xA0, wrap(0xBF37, TEXT("%s%s", data, card_signature(&rig->card, data))))));
    assert_failed(id, "installFailedDueToInsufficientMemoryForProfile(10)");
    assert_device("profiles", "[]");
    assert_member(forwarding_of(rig, 0), "state", "'forwarded'");
}

RECORDED_TEST(a_truncated_request_is_malformed_at_every_step)
{
    relay_order(rig, RECORDED_ORDER, INITIATE);
    for (enum call call = INITIATE; call < CALL_COUNT; call++) {
        const char *whole = ipa_request(call);
        struct pending pending;
        relay_begin(rig, TEXT("%.*s", (int)strlen(whole) - 2, whole), &pending);
        assert_int_equal(pending.outcome, EIM_MALFORMED);
        assert_contains(pending.response, "offset");
        relay_steps(rig, call, call + 1);
    }
}

static const char *refusal_of(struct rig *rig, const char *json)
{
    struct eim_order order;
    struct eim_failure failure;
    REQUIRE(!eim_order_parse(test_arena(), rig_json(rig, json), "order", &order, &failure.error) ||
            !eim_queue(rig->eim, rig->eid, &order, (struct eim_queue_options){0}, &failure));
    return TEXT("%s", failure.error.text);
}

RIG_TEST(e045_an_order_is_checked_when_queued_and_loses_the_prefix_of_a_qr_code)
{
    assert_contains(refusal_of(rig, "{'profileDownloadTriggerRequest': {}}"), "is missing");
    assert_contains(refusal_of(rig, "{" BY_CODE("2$a.test$A") "}"), "profileDownloadData.activationCode");
    assert_contains(refusal_of(rig, "{" BY_CODE("1$a.test/x$A") "}"), "not a host name");
    assert_contains(refusal_of(rig, "{" TRIGGER("{'contactSmds': {'smdsAddress': 'a b'}}") "}"),
                    "smdsAddress");
    assert_contains(refusal_of(rig, "{" BY_CODE("1$a$A") ", 'confirmationCode': 1234}"),
                    "order.confirmationCode");
    assert_contains(refusal_of(rig, "{'confirmationCode': '1', 'psmoList': []}"),
                    "only a profileDownloadTrigger");
    assert_contains(refusal_of(rig, "{'confirmationCode': '1'}"), "exactly one of");
    const uint64_t id = rig_queue(rig, "{'confirmationCode': '1', " BY_CODE("LPA:1$d$M") "}");
    assert_string_equal(rig_poll(rig), "BF540CA0078005312464244D8201E1");
    rig_cancel(rig, id);
    rig_force(rig, "{" BY_CODE("LPA:1$d$M") "}");
    assert_string_equal(rig_poll(rig), "BF5410A00B80094C50413A312464244D8201E1");
}

static bool announces_indirect_download(const struct rig *rig)
{
    return tlv_find(tlv_find(eim_configuration_data(rig->eim, test_arena(), 0, false), 0x30), 0x89).data !=
           NULL;
}

RIG_TEST(a_relay_needs_anchors_and_shows_in_the_configuration_data)
{
    struct error error;
    struct eim_relay_config config = site.config;
    REQUIRE(announces_indirect_download(rig));
    REQUIRE(!eim_relay_start(rig->eim, &config, &error));
    assert_contains(error.text, "started already");
    rig_restart(rig);
    config.anchor_count = 0;
    REQUIRE(!eim_relay_start(rig->eim, &config, &error));
    config.anchors = &BYTES(0x30, 0x00);
    config.anchor_count = 1;
    REQUIRE(!eim_relay_start(rig->eim, &config, &error));
    assert_contains(error.text, "CI certificate 1");
    REQUIRE(!announces_indirect_download(rig));
    site.config.omit_indirect_flag = true;
    relay_restart(rig);
    REQUIRE(!announces_indirect_download(rig));
}

RUN_TESTS(RELAYING(e038_f14_only_a_trigger_in_flight_opens_a_session),
          RELAYING(e039_the_server_must_be_the_one_that_was_ordered),
          RELAYING(e040_a_servers_error_is_mapped_and_its_codes_and_message_are_kept),
          RELAYING(e040_a_reply_that_cannot_be_read_is_an_undefined_error),
          RELAYING(a_cards_refusal_reaches_the_server_and_the_reason),
          RELAYING(e041_a_call_of_no_session_or_out_of_turn_changes_nothing),
          RELAYING(another_card_or_another_download_cannot_take_over),
          RELAYING(a_compact_form_without_its_one_time_key_is_refused),
          RELAYING(e049_f10_nothing_is_sent_to_a_server_that_is_not_verified_or_not_routed),
          RELAYING(a_silent_server_delays_nobody_else_and_is_given_up),
          RELAYING(a_package_that_nobody_wants_any_more_is_not_handed_over),
          RELAYING(with_a_full_disk_nothing_is_sent_or_answered_and_the_call_can_be_repeated),
          RELAYING(a_failed_installation_fails_the_order_and_is_forwarded),
          RELAYING(a_truncated_request_is_malformed_at_every_step),
          RELAYING(e045_an_order_is_checked_when_queued_and_loses_the_prefix_of_a_qr_code),
          RELAYING(a_relay_needs_anchors_and_shows_in_the_configuration_data))

/* Strict mode: what the standard forbids is refused and changes nothing; what it allows is served. */
#include "tests/eim/relay_rig.h"

static void assert_refused(struct rig *rig, const char *request, const char *finding)
{
    struct buf response = {0};
    struct error error;
    const unsigned findings = rig->findings;
    const json_t *before = rig_device(rig);
    assert_int_equal(eim_esipa(rig->eim, hex(request), &response, &error), EIM_MALFORMED);
    assert_contains(error.text, TEXT("strict mode refuses %s: ", finding));
    assert_int_equal(rig->findings, findings + 1);
    assert_true(json_equal(rig_device(rig), before));
}

RIG_TEST(a_deviant_poll_is_given_no_package_and_uses_no_counter)
{
    rig->trace.strict = true;
    const uint64_t id = rig_queue(rig, ENABLE_B);
    assert_refused(rig, "BF4F81125A10" EID, "irregular-encoding");
    assert_refused(rig, "BF4F145A10" EID "8000", "state-change-cause");
    assert_refused(rig, "BF5015" POLL, "wrapped-poll");
    assert_state(id, "queued");
    rig_cycle(rig, "830100");
    assert_operation(id, "counterValue", "1");
    assert_state(id, "succeeded");
}

RIG_TEST(an_answer_without_its_identifier_is_not_applied)
{
    rig->trace.strict = true;
    const uint64_t id = rig_queue(rig, ASK_ADDRESS);
    const char *request = rig_poll(rig);
    assert_refused(rig, rig_result_request(rig, "BF5205A003810164"), "transaction-id-missing");
    assert_state(id, "delivered");
    rig_provide(rig, ipa_data(request, "810164", ""));
    assert_state(id, "succeeded");
}

RIG_TEST(an_extension_an_early_poll_and_a_result_without_eid_are_only_reported)
{
    rig->trace.strict = true;
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, inside(rig_call(rig, "BF4F155A10" EID "9F7000"), 0xBF4F), "830100");
    inside(rig_poll(rig), 0xBF52);
    assert_string_equal(rig_call(rig, wrap(0xBF50, result)), ACK("01"));
    assert_state(id, "succeeded");
    assert_traced("irregular-encoding: ");
    assert_traced("poll-before-result: ");
    assert_traced("eid-omitted: ");
}

RECORDED_TEST(a_servers_deviant_answer_is_not_passed_on)
{
    rig->trace.strict = true;
    const uint64_t id = relay_order(rig, RECORDED_ORDER, INITIATE);
    const char *bare = inside(recorded_member(INITIATE, "response", "serverSignature1"), 0x5F37);
    reply_changed(rig, INITIATE, TEXT("{'serverSignature1': '%s'}", base64_of(bare)));
    assert_string_equal(relay_call(rig, ipa_request(INITIATE)), "BF390381017F");
    assert_failed(id, "strict mode refuses irregular-encoding: InitiateAuthentication from " SMDP);
}

RUN_TESTS(WITH_DEVICE(a_deviant_poll_is_given_no_package_and_uses_no_counter),
          WITH_DEVICE(an_answer_without_its_identifier_is_not_applied),
          WITH_DEVICE(an_extension_an_early_poll_and_a_result_without_eid_are_only_reported),
          RELAYING(a_servers_deviant_answer_is_not_passed_on))

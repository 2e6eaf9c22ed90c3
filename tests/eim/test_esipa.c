/* Polls, and requests that are no function of this eIM. */
#include <string.h>

#include "tests/eim/rig.h"

RIG_TEST(e020_a_poll_has_four_error_codes)
{
    assert_string_equal(rig_call(rig, "BF4F125A10" OTHER_EID), "BF4F03020102");
    assert_string_equal(rig_call(rig, "BF4F045A028904"), "BF4F03020103");
    assert_string_equal(rig_call(rig, "BF4F135A11" EID "00"), "BF4F03020103");
    assert_string_equal(rig_call(rig, "BF4F125A10890490320000000000000000000001FF"), "BF4F03020103");
    assert_string_equal(rig_call(rig, "BF4F00"), "BF4F03020104");
    assert_string_equal(rig_call(rig, "BF4F028000"), "BF4F03020104");
    assert_device("polls", "0");
    assert_device("lastPoll", NULL);
    rig->clock.now += DAYS(1);
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    assert_device("polls", "1");
    assert_device("lastPoll", "'2026-01-02T00:00:00Z'");
}

RIG_TEST(e019_f03_a_state_change_is_recorded)
{
    rig->config.ignore_state_changes = true;
    rig_restart(rig);
    rig_register(rig, rig_registration(rig, true));
    assert_string_equal(rig_call(rig, "BF4F1C5A10" EID "8000810106820300F110"), NO_PACKAGE);
    assert_device("stateChangeCause", "'deviceChange'");
    assert_device("rPLMN", "'00F110'");
    assert_int_equal(rig->findings, 0);
    assert_string_equal(rig_call(rig, "BF4F175A10" EID "810362F210"), NO_PACKAGE);
    assert_traced("SGP.32 v1.0 has rPLMN under that tag");
    assert_traced("this is the SGP.32 v1.0 form of GetEimPackageRequest");
    assert_device("stateChangeCause", "'deviceChange'");
    rig_call(rig, "BF4F145A10" EID "8000");
    assert_traced("notifyStateChange comes without its cause");
    assert_device("stateChangeCause", "'undefined'");
}

static void assert_refused(struct rig *rig, struct bytes request, enum eim_outcome outcome, const char *part)
{
    const json_t *device = rig_device(rig);
    const json_t *operation = rig_operation(rig, 1);
    struct buf response = {0};
    struct error error = {""};
    assert_int_equal(eim_esipa(rig->eim, request, &response, &error), outcome);
    assert_int_equal(response.len, 0);
    assert_contains(error.text, part);
    REQUIRE(json_equal(device, rig_device(rig)));
    REQUIRE(json_equal(operation, rig_operation(rig, 1)));
}

RIG_TEST(f03_a_v1_0_result_is_refused_by_name)
{
    rig_queue(rig, ENABLE_B);
    assert_refused(rig, hex("BF5003020101"), EIM_MALFORMED,
                   "this is the SGP.32 v1.0 form of ProvideEimPackageResult");
}

RIG_TEST(e053_bad_bytes_get_their_offset_and_change_nothing)
{
    rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    const char *requests[] = {POLL, rig_result_request(rig, result),
                              wrap(0xBF3D, rig_result_request(rig, result))};
    for (size_t i = 0; i < ARRAY_LEN(requests); i++) {
        const struct bytes whole = hex(requests[i]);
        for (size_t len = 0; len < whole.len; len++)
            assert_refused(rig, bytes_slice(whole, 0, len), EIM_MALFORMED, "offset ");
        assert_refused(rig, hex(TEXT("%s00", requests[i])), EIM_MALFORMED, TEXT("offset %zu", whole.len));
    }
    assert_refused(rig, bytes_of_text("hello, world"), EIM_MALFORMED, "offset ");
    assert_refused(rig, hex("BF5100"), EIM_MALFORMED, "offset 0");
    assert_refused(rig, hex("BF4F035A1089"), EIM_MALFORMED, "offset ");
    assert_refused(rig, hex("BF4F805A10" EID "0000"), EIM_MALFORMED, "offset ");
    assert_refused(rig, hex("BF4F84FFFFFFFF"), EIM_MALFORMED, "offset ");
    assert_refused(rig, hex("BF4F155A10" EID "820100"), EIM_MALFORMED, "rPLMN: offset 21");
    assert_refused(rig, hex("BF50125A10" EID), EIM_MALFORMED, "eimPackageResult");
    assert_refused(rig, hex(wrap(0xBF4F, TEXT("5A10" EID "%s", nested(200)))), EIM_MALFORMED, "offset ");
    assert_refused(rig, hex(rig_result_request(rig, TEXT("%s%s", result, nested(200)))), EIM_MALFORMED,
                   "offset ");
    const struct bytes huge = {ARENA_ARRAY(test_arena(), uint8_t, EIM_MAX_REQUEST + 1), EIM_MAX_REQUEST + 1};
    assert_refused(rig, huge, EIM_MALFORMED, "offset 262144");
    assert_traced("malformed-request: ");
    rig_provide(rig, result);
    assert_state(1, "succeeded");
}

RIG_TEST(without_a_relay_its_functions_are_named_as_not_served)
{
    rig_queue(rig, ENABLE_B);
    assert_refused(rig, hex("BF39128110" EID), EIM_UNSUPPORTED, "initiateAuthenticationRequestEsipa");
}

/* No single changed byte makes a result count; and whatever is taken can be shown. */
RIG_TEST(a_damaged_result_never_succeeds)
{
    rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    const struct bytes whole = hex(rig_result_request(rig, result));
    static const uint8_t masks[] = {0x01, 0x02, 0x20, 0x80};
    const size_t eid_tag_at = 4; /* without its tag the EID is an unknown member, and the result is routed */
    assert_int_equal(whole.data[eid_tag_at], 0x5A);
    for (size_t i = 0; i < whole.len * ARRAY_LEN(masks); i++) {
        if (i / ARRAY_LEN(masks) == eid_tag_at)
            continue;
        uint8_t *damaged = arena_dup(test_arena(), whole.data, whole.len);
        damaged[i / ARRAY_LEN(masks)] ^= masks[i % ARRAY_LEN(masks)];
        struct buf response = {0};
        const enum eim_outcome outcome =
            eim_esipa(rig->eim, (struct bytes){damaged, whole.len}, &response, NULL);
        REQUIRE((outcome == EIM_ANSWERED) == (response.len > 0));
        buf_free(&response);
        assert_state(1, "delivered");
    }
    assert_device("profiles", "[]");
    rig_provide(rig, result);
    assert_state(1, "succeeded");
}

RIG_TEST(messages_are_traced_only_on_request)
{
    rig_call(rig, POLL);
    REQUIRE(!strstr(buf_text(&rig->log), "GetEimPackage"));
    rig->config.trace_esipa = true;
    rig_restart(rig);
    rig_register(rig, rig_registration(rig, false));
    rig_call(rig, POLL);
    assert_string_equal(buf_text(&rig->log),
                        "GetEimPackage from ipa: " POLL "\nGetEimPackage from eim: " NO_PACKAGE "\n");
}

RIG_TEST(an_eim_works_without_trace_or_hook)
{
    rig->config.trace = NULL;
    rig->config.before_signing = NULL;
    rig_restart(rig);
    rig_register(rig, rig_registration(rig, true));
    rig_learn_profiles(rig);
}

RIG_TEST(bf4f_inside_bf50_is_served_with_a_finding)
{
    assert_string_equal(rig_call(rig, wrap(0xBF50, POLL)), NO_PACKAGE);
    assert_traced("wrapped-poll: ProvideEimPackageResult (BF50) holds BF4F, a poll");
    const uint64_t id = rig_queue(rig, ENABLE_B);
    assert_string_equal(rig_call(rig, wrap(0xBF50, "5A10" EID NO_PACKAGE)), EMPTY_RESPONSE);
    assert_traced("holds BF4F, which is no result");
    assert_state(id, "queued");
    assert_contains(inside(rig_call(rig, wrap(0xBF50, "5A10" EID POLL)), 0xBF4F), ICCID_B_TLV);
    assert_state(id, "delivered");
    assert_int_equal(rig->findings, 3);
}

RIG_TEST(a_poll_before_the_result_is_a_finding_and_a_lost_result_is_not)
{
    uint64_t id = rig_queue(rig, GET_RAT);
    assert_string_equal(rig_give_stored_results(rig, rig_load(rig, rig_poll(rig), "A600")), ACK("01"));
    assert_state(id, "succeeded");
    assert_int_equal(rig->findings, 0);

    id = rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    rig_poll(rig);
    assert_string_equal(rig_provide(rig, result), ACK("02"));
    assert_state(id, "succeeded");
    assert_traced("poll-before-result: the IPA polled again before it reported the result of #2");
    assert_int_equal(rig->findings, 1);
}

RIG_TEST(f05_a_der_signature_is_named_and_never_accepted)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *done = inside(inside(rig_load(rig, rig_poll(rig), "830100"), 0xBF51), 0xA0);
    struct buf der = {0};
    certs_signature_to_der(&der, hex(inside(done, 0x5F37)).data);
    const char *content = TEXT("%s%s", wrap(0x30, inside(done, 0x30)), wrap(0x5F37, hex_of(buf_bytes(&der))));
    buf_free(&der);
    assert_string_equal(rig_provide(rig, wrap(0xBF51, wrap(0xA0, content))), EMPTY_RESPONSE);
    assert_state(id, "delivered");
    assert_traced("bad-signature: ");
    assert_traced("a DER SEQUENCE instead of 64 bytes r||s; converted, it would hold");
}

RUN_TESTS(WITH_DEVICE(bf4f_inside_bf50_is_served_with_a_finding),
          WITH_DEVICE(a_poll_before_the_result_is_a_finding_and_a_lost_result_is_not),
          WITH_DEVICE(f05_a_der_signature_is_named_and_never_accepted),
          WITH_DEVICE(e020_a_poll_has_four_error_codes), WITH_DEVICE(e019_f03_a_state_change_is_recorded),
          WITH_DEVICE(f03_a_v1_0_result_is_refused_by_name),
          WITH_DEVICE(e053_bad_bytes_get_their_offset_and_change_nothing),
          WITH_DEVICE(without_a_relay_its_functions_are_named_as_not_served),
          WITH_DEVICE(a_damaged_result_never_succeeds), WITH_DEVICE(messages_are_traced_only_on_request),
          WITH_DEVICE(an_eim_works_without_trace_or_hook))

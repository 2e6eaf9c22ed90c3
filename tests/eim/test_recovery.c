/* Lost and replayed messages, and packages that the lab's hook has changed. */
#include <string.h>

#include "tests/eim/rig.h"

RIG_TEST(e037_a_lost_result_is_read_from_the_card)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    struct card for_another_eim = rig->card;
    for_another_eim.token = "840109";
    const char *foreign = card_result(&for_another_eim, "800178810105", "A600");
    assert_string_equal(rig_give_stored_results(rig, TEXT("%s%s", foreign, result)), ACK("01"));
    assert_state(id, "succeeded");
    assert_operation(id, "deliveries", "1");
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(e037_a_lost_package_is_sent_again_unchanged)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig_queue(rig, GET_RAT);
    const char *package = rig_poll(rig);
    assert_string_equal(rig_give_stored_results(rig, ""), EMPTY_RESPONSE);
    assert_string_equal(rig_poll(rig), package);
    assert_device("counter", "1");
    rig_provide(rig, rig_load(rig, package, "830100"));
    assert_state(id, "succeeded");
    assert_contains(rig_poll(rig), "A002A600");
}

RIG_TEST(e037_a_result_that_is_gone_for_good_does_not_run_the_package_twice)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig_load(rig, rig_poll(rig), "830100");
    rig_give_stored_results(rig, "");
    rig_cycle(rig, "830100");
    assert_failed(id, "replayError(4); an earlier copy may have run");
    assert_int_equal(rig->card.runs, 1);
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
}

RIG_TEST(e037_replay_error_waits_until_the_stored_results_have_been_read)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig_poll(rig); /* the package is lost */
    rig_give_stored_results(rig, "");
    const char *result = rig_load(rig, rig_poll(rig), "830100"); /* then its result */
    assert_contains(rig_poll(rig), "5C01A2");                    /* then the request for that */
    rig_cycle(rig, "830100");
    assert_state(id, "delivered");
    rig_give_stored_results(rig, result);
    assert_state(id, "succeeded");
    assert_int_equal(rig->card.runs, 1);
}

RIG_TEST(an_ipa_that_cannot_list_stored_results_gets_the_package_again)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *package = rig_poll(rig);
    rig_poll(rig);
    rig_provide(rig, "BF5205A103020101");
    assert_traced("results-unavailable: the IPA answered incorrectTagList(1)");
    assert_string_equal(rig_poll(rig), package);
    rig_poll(rig);
    rig_provide(rig, "A003020102");
    assert_state(id, "delivered");
    rig_cycle(rig, "830100");
    assert_state(id, "succeeded");
}

RIG_TEST(silence_fails_an_operation_and_a_late_result_corrects_that)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const uint64_t next = rig_queue(rig, GET_RAT);
    const char *package = rig_poll(rig);
    for (int i = 0; i < 5; i++)
        assert_contains(rig_poll(rig), i % 2 ? package : "5C01A2");
    assert_state(id, "delivered");
    const char *following = rig_poll(rig);
    assert_failed(id, "no usable answer to 3 deliveries");
    assert_state(next, "delivered");

    assert_string_equal(rig_provide(rig, rig_load(rig, package, "830100")), ACK("01"));
    assert_state(id, "succeeded");
    assert_device("profiles", "[" PROFILE(ICCID_B, "enabled") "]");
    rig_provide(rig, rig_load(rig, following, "A600"));
    assert_state(next, "succeeded");
}

RIG_TEST(e027_a_card_that_never_signs_well_is_not_asked_for_ever)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *stored = spoilt(rig_load(rig, rig_poll(rig), "830100"));
    rig_provide(rig, stored);
    assert_string_equal(rig_give_stored_results(rig, stored), EMPTY_RESPONSE);
    for (int i = 0; i < 2; i++) {
        rig_provide(rig, spoilt(rig_load(rig, rig_poll(rig), "830100")));
        rig_give_stored_results(rig, stored);
    }
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    assert_failed(id, "a result for counter 1 was discarded");
    assert_operation(id, "result", NULL);
    assert_int_equal(rig->card.runs, 1);
}

RIG_TEST(errors_for_an_old_package_leave_the_operation_in_flight)
{
    const uint64_t old = rig_queue(rig, GET_RAT);
    const char *replayed = rig_poll(rig);
    rig_provide(rig, rig_load(rig, replayed, "A600"));
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *package = rig_poll(rig);
    const char *old_id = inside(echo_of(replayed), 0x82);

    assert_string_equal(rig_provide(rig, rig_load(rig, replayed, "A600")), EMPTY_RESPONSE);
    assert_traced("answer-ignored: replayError(4) for counter 1 answers no package in flight");
    rig_provide(rig, wrap(0xBF51, wrap(0xA2, TEXT(EIM_ID_TLV "8210%s", old_id))));
    rig_provide(rig, "BF5105A203800178");
    rig_provide(rig, wrap(0xA0, TEXT("8010%s020101", old_id)));
    rig_provide(rig, "BF5202A000");
    rig_provide(rig, "BF5102A700");
    assert_state(old, "succeeded");
    assert_state(id, "delivered");

    rig_give_stored_results(rig, "");
    assert_string_equal(rig_poll(rig), package);
    rig_provide(rig, rig_load(rig, package, "830100"));
    assert_state(id, "succeeded");
}

static void set_counter(struct rig *rig, struct eim_draft *draft)
{
    draft->package.counter_value = *(const int64_t *)rig->fault_data;
    rig->fault = NULL;
}

RIG_TEST(the_hook_may_lower_or_raise_the_counter)
{
    rig_learn_profiles(rig);
    rig->fault = set_counter;
    rig->fault_data = &(int64_t){1};
    const uint64_t id = rig_queue(rig, GET_RAT);
    rig_cycle(rig, "A600");
    assert_operation(id, "reason", "'the card refused the package with replayError(4)'");
    assert_device("counter", "2");

    rig->fault = set_counter;
    rig->fault_data = &(int64_t){500};
    rig_queue(rig, GET_RAT);
    const char *package = rig_poll(rig);
    assert_device("counter", "3");
    rig_provide(rig, rig_load(rig, package, "A600"));
    assert_state(id + 1, "succeeded");
    rig_queue(rig, GET_RAT);
    rig_cycle(rig, "A600");
    assert_state(id + 2, "succeeded");
    assert_device("counter", "501");
}

static void impersonate(struct rig *rig, struct eim_draft *draft)
{
    draft->package.eim_id = bytes_of_text("x");
    draft->package.eid_value = hex(OTHER_EID);
    draft->package.eim_transaction_id = BYTES_NONE;
    draft->association_token = 9;
    draft->key = rig->card.identity.key;
    rig->fault = NULL;
}

RIG_TEST(the_hook_may_change_identity_token_and_key_of_one_package)
{
    rig->fault = impersonate;
    const uint64_t id = rig_queue(rig, GET_RAT);
    const char *request = inside(rig_poll(rig), 0xBF51);
    const char *data = "301C8001785A10" OTHER_EID "810101A002A600";
    assert_memory_equal(request, data, strlen(data));
    REQUIRE(certs_verify(NULL, &rig->card.identity.key.public_key, CERTS_MESSAGE(hex(data), hex("840109")),
                         hex(inside(request, 0x5F37)), NULL));
    rig_provide(rig, "BF5108A206800178840109");
    assert_failed(id, "unsigned error");
    assert_device("associationToken", NULL);

    rig_queue(rig, GET_RAT);
    rig_cycle(rig, "A600");
    assert_state(id + 1, "succeeded");
}

static void break_schema(struct rig *rig, struct eim_draft *draft)
{
    (void)rig;
    if (draft->operation_id == 1) {
        draft->package.eim_id = BYTES_EMPTY;
    } else if (draft->operation_id == 2) {
        draft->package.eim_transaction_id = BYTES_NONE;
        draft->package.der.unknown = hex("8200");
    }
}

RIG_TEST(a_draft_that_breaks_the_schema_fails_without_blocking_the_queue)
{
    rig->fault = break_schema;
    for (int i = 0; i < 3; i++)
        rig_queue(rig, GET_RAT);
    rig_cycle(rig, "A600");
    assert_failed(1, "could not be sent: EuiccPackageSigned.eimId");
    assert_failed(2, "eimTransactionId");
    assert_state(3, "succeeded");
}

RIG_TEST(devices_have_separate_queues_and_counters)
{
    const uint64_t first = rig_queue(rig, GET_RAT);
    const char *result = rig_load(rig, rig_poll(rig), "A600");
    rig->eid = hex(OTHER_EID);
    rig->card = (struct card){.identity = rig_issue(rig->pki, OTHER_EID), .token = "840100"};
    rig_register(rig, rig_registration(rig, true));
    assert_string_equal(rig_poll(rig), "020101");
    const uint64_t second = rig_queue(rig, GET_RAT);
    const char *package = rig_poll(rig);
    assert_contains(package, OTHER_EID "810101");
    assert_string_equal(rig_provide(rig, result), EMPTY_RESPONSE);
    rig_provide(rig, rig_load(rig, package, "A600"));
    assert_state(first, "delivered");
    assert_state(second, "succeeded");
}

RIG_TEST(an_unsigned_size_overflow_of_v1_3_is_not_taken_for_a_wrong_key)
{
    const uint64_t id = rig_queue(rig, GET_RAT);
    rig_provide(rig, card_unsigned_error(rig_poll(rig), "8401078F010F"));
    assert_failed(id, "sizeOverflow(15)");
    assert_string_equal(rig_poll(rig), "020101");
}

RUN_TESTS(WITH_DEVICE(an_unsigned_size_overflow_of_v1_3_is_not_taken_for_a_wrong_key),
          WITH_DEVICE(e037_a_lost_result_is_read_from_the_card),
          WITH_DEVICE(e037_a_lost_package_is_sent_again_unchanged),
          WITH_DEVICE(e037_a_result_that_is_gone_for_good_does_not_run_the_package_twice),
          WITH_DEVICE(e037_replay_error_waits_until_the_stored_results_have_been_read),
          WITH_DEVICE(an_ipa_that_cannot_list_stored_results_gets_the_package_again),
          WITH_DEVICE(silence_fails_an_operation_and_a_late_result_corrects_that),
          WITH_DEVICE(e027_a_card_that_never_signs_well_is_not_asked_for_ever),
          WITH_DEVICE(errors_for_an_old_package_leave_the_operation_in_flight),
          WITH_DEVICE(the_hook_may_lower_or_raise_the_counter),
          WITH_DEVICE(the_hook_may_change_identity_token_and_key_of_one_package),
          WITH_DEVICE(a_draft_that_breaks_the_schema_fails_without_blocking_the_queue),
          WITH_DEVICE(devices_have_separate_queues_and_counters))

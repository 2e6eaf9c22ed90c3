/* Refusals that may pass: a counter that is behind, another token, an emergency call. And changes of state.
 */
#include "tests/eim/rig.h"

static void refuse_with(struct rig *rig, const char *package, int64_t code)
{
    assert_string_equal(rig_provide(rig, card_error(&rig->card, echo_of(package), code)), EMPTY_RESPONSE);
}

RIG_TEST(e036_a_stored_result_gives_the_counter)
{
    rig->card.counter = 5000;
    const char *old = card_result(&rig->card, EIM_ID_TLV "81021388", "A600");
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig_cycle(rig, "830100");
    assert_state(id, "queued");
    assert_operation(id, "result", "{'euiccPackageErrorCode': 'replayError'}");
    assert_string_equal(rig_give_stored_results(rig, old), ACK("01"));
    rig_cycle(rig, "830100");
    assert_state(id, "succeeded");
    assert_operation(id, "counterValue", "5001");
    assert_operation(id, "attempts", "2");
    assert_operation(id, "reason", NULL);
    assert_int_equal(rig->card.runs, 1);
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(e036_without_stored_results_the_counter_rises_in_steps)
{
    rig->card.counter = 300;
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *refusal = rig_load(rig, rig_poll(rig), "830100");
    rig_provide(rig, refusal);
    rig_provide(rig, refusal);
    rig_give_stored_results(rig, "");
    const char *package = rig_poll(rig);
    assert_operation(id, "counterValue", "17");
    rig_provide(rig, refusal);
    assert_state(id, "delivered");
    rig_provide(rig, rig_load(rig, package, "830100"));
    assert_contains(rig_poll(rig), "5C01A2");
    rig_provide(rig, "BF5205A103020101"); /* this time the IPA cannot list them */
    rig_cycle(rig, "830100");
    assert_operation(id, "counterValue", "273");
    rig_give_stored_results(rig, "");
    rig_cycle(rig, "830100");
    assert_state(id, "succeeded");
    assert_device("counter", "4369");
    assert_traced("counter-raised: #1 is signed again, guessing that the card's counter is at most 4368");
    assert_int_equal(rig->card.runs, 1);
}

RIG_TEST(e036_f16_a_counter_that_cannot_be_recovered_fails_with_a_reason)
{
    rig->card.counter = 0x7FFFFF;
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig_queue(rig, ASK_ADDRESS);
    for (int i = 0; i < 6; i++) {
        rig_cycle(rig, "830100");
        rig_give_stored_results(rig, "");
    }
    assert_contains(rig_poll(rig), "5C0181");
    assert_failed(id, "refused counter 1118481 with replayError(4), and the counter could not be recovered");
    assert_operation(id, "result", "{'euiccPackageErrorCode': 'replayError'}");
}

RIG_TEST(a_guess_never_passes_what_every_card_can_count_to)
{
    struct eim_registration registration = rig_registration(rig, true);
    registration.counter = 0x7FFFFF - 17;
    rig_register(rig, registration);
    rig->card.counter = 0x7FFFFF;
    const uint64_t id = rig_queue(rig, GET_RAT);
    for (int i = 0; i < 2; i++) {
        rig_cycle(rig, "A600");
        rig_give_stored_results(rig, "");
    }
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    assert_failed(id, "would pass 8388607");
    assert_device("counter", "8388607");
}

RIG_TEST(e037_a_delivery_that_the_ipa_loaded_twice_is_not_signed_again)
{
    for (int spoil = 0; spoil < 2; spoil++) {
        const uint64_t id = rig_queue(rig, ENABLE_B);
        const char *package = rig_poll(rig);
        const char *result = rig_load(rig, package, "830100");
        rig_provide(rig, rig_load(rig, package, "830100"));
        rig_give_stored_results(rig, spoil ? spoilt(result) : result);
        assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
        assert_operation(id, "attempts", "1");
    }
    assert_state(1, "succeeded");
    assert_failed(2, "an earlier copy may have run");
}

RIG_TEST(e037_nor_is_one_whose_result_was_discarded)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *package = rig_poll(rig);
    rig_provide(rig, spoilt(rig_load(rig, package, "830100"))); /* and the IPA drops it from the card */
    rig_provide(rig, rig_load(rig, package, "830100"));
    rig_give_stored_results(rig, "");
    assert_string_equal(rig_poll(rig), package);
    rig_provide(rig, rig_load(rig, package, "830100"));
    assert_failed(id, "an earlier copy may have run");
    assert_int_equal(rig->card.runs, 1);
}

RIG_TEST(an_ipa_that_never_lists_its_results_gets_no_new_counter)
{
    rig->card.counter = 3;
    const uint64_t id = rig_queue(rig, GET_RAT);
    rig_cycle(rig, "A600");
    for (int i = 0; i < 3; i++)
        assert_contains(rig_poll(rig), "5C01A2");
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    assert_failed(id, "does not answer requests for stored results");
    assert_device("counter", "1");
}

RIG_TEST(e036_a_reported_token_is_kept_once_a_signed_result_confirms_it)
{
    rig_learn_profiles(rig);
    rig->card.token = "840107";
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *first = rig_poll(rig);
    rig_provide(rig, card_unsigned_error(first, "840107"));
    assert_traced("it has association token 7, the eIM 0; token 7 is tried once");
    const char *second = rig_poll(rig);
    assert_string_equal(inside(inside(second, 0xBF51), 0x30), inside(inside(first, 0xBF51), 0x30));
    assert_device("associationToken", NULL);
    rig_provide(rig, rig_load(rig, second, "830100"));
    assert_state(id, "succeeded");
    assert_device("associationToken", "7");
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(e036_a_false_token_is_tried_once_and_forgotten)
{
    const uint64_t id = rig_queue(rig, GET_RAT);
    const uint64_t next = rig_queue(rig, GET_RAT);
    const char *package = rig_poll(rig);
    const char *result = rig_load(rig, package, "A600");
    rig_provide(rig, wrap(0xBF51, wrap(0xA2, EIM_ID_TLV "840108")));
    assert_traced("transaction-id-missing: ");
    rig_provide(rig, card_unsigned_error(rig_poll(rig), "840109"));
    assert_failed(id, "it has association token 9, the eIM 8");
    assert_device("associationToken", NULL);
    assert_string_equal(rig_provide(rig, result), ACK("01"));
    assert_state(id, "succeeded");
    rig_provide(rig, card_unsigned_error(rig_poll(rig), "8401FF"));
    assert_failed(next, "token -1");
}

RIG_TEST(the_absence_of_a_token_is_tried_only_against_hearsay)
{
    rig_queue(rig, ASK_ADDRESS);
    rig_provide(rig, ipa_data(rig_poll(rig), "840109", ""));
    assert_device("associationToken", "9");
    const uint64_t id = rig_queue(rig, GET_RAT);
    rig_provide(rig, card_unsigned_error(rig_poll(rig), ""));
    rig_cycle(rig, "A600");
    assert_state(id, "succeeded");
    assert_device("associationToken", NULL);

    REQUIRE(eim_remove_device(rig->eim, rig->eid, NULL));
    struct eim_registration registration = rig_registration(rig, true);
    registration.association_token = DER_INT(3);
    rig_register(rig, registration);
    const uint64_t unknown = rig_queue(rig, GET_RAT);
    rig_provide(rig, card_unsigned_error(rig_poll(rig), ""));
    assert_failed(unknown, "it does not know this eIM");
}

RIG_TEST(ecall_active_brings_the_same_bytes_later_and_in_their_turn)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig_queue(rig, GET_RAT);
    const char *package = rig_poll(rig);
    for (int i = 0; i < 5; i++) {
        refuse_with(rig, package, 104);
        assert_state(id, "queued");
        assert_operation(id, "reason", "'the card refused the package with ecallActive(104)'");
        rig->clock.now += SECONDS(59);
        assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
        rig->clock.now += SECONDS(1);
        assert_string_equal(rig_poll(rig), package);
    }
    refuse_with(rig, package, 104);
    assert_string_equal(rig_call(rig, POLL_WITH_CAUSE("02")), wrap(0xBF4F, package));
    rig_provide(rig, rig_load(rig, package, "830100"));
    assert_state(id, "succeeded");
    assert_contains(rig_poll(rig), "A002A600");
}

RIG_TEST(e037_ecall_active_to_a_second_copy_does_not_make_the_first_one_void)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig_load(rig, rig_poll(rig), "830100");
    rig_give_stored_results(rig, "");
    refuse_with(rig, rig_poll(rig), 104);
    rig->clock.now += HOURS(1);
    for (int i = 0; i < 2; i++) {
        rig_cycle(rig, "830100");
        if (i == 0)
            rig_give_stored_results(rig, "");
    }
    assert_failed(id, "an earlier copy may have run");
    assert_int_equal(rig->card.runs, 1);
}

RIG_TEST(ecall_active_from_the_ipa_postpones_requests_triggers_and_queries_until_they_expire)
{
    static const struct {
        const char *order;
        const char *refusal;
        bool certificates;
    } cases[] = {{GET_RAT, "BF5205A103020168", false},
                 {ASK_ADDRESS, "BF5205A103020168", false},
                 {DOWNLOAD, "BF54053003800168", true}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        rig_restart(rig);
        rig_register(rig, rig_registration(rig, cases[i].certificates));
        const uint64_t id = rig_queue_expiring(rig, cases[i].order, HOURS(5));
        for (int hour = 0; hour < 5; hour++) {
            assert_string_not_equal(rig_poll(rig), "020101");
            rig_provide(rig, cases[i].refusal);
            assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
            assert_state(id, "queued");
            rig->clock.now += HOURS(1);
        }
        assert_failed(id, "expired");
        assert_failed(id, "ecallActive(104)");
    }
}

RIG_TEST(e019_a_state_change_queues_one_list_of_the_eims_own)
{
    const uint64_t id = rig_queue(rig, GET_RAT);
    const char *package = inside(rig_call(rig, POLL_WITH_CAUSE("01")), 0xBF4F);
    rig_call(rig, POLL_WITH_CAUSE("06"));
    assert_device("stateChangeCause", "'deviceChange'");
    rig_provide(rig, rig_load(rig, package, "A600"));
    assert_operation(id, "origin", "'operator'");
    assert_operation(id + 1, "origin", "'eim'");
    assert_operation(id + 1, "order", LIST_PROFILES);
    rig_cycle(rig, A_ENABLED_ENTRY);
    assert_device("profiles", A_ENABLED);
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
}

RIG_TEST(an_ipa_that_sets_the_flag_in_every_poll_still_comes_to_an_end)
{
    for (int run = 0; run < 2; run++) {
        const char *package = inside(rig_call(rig, POLL_WITH_CAUSE("02")), 0xBF4F);
        refuse_with(rig, package, 104);
        assert_string_equal(rig_call(rig, POLL_WITH_CAUSE("02")), NO_PACKAGE);
        assert_string_equal(rig_call(rig, POLL_WITH_CAUSE("02")), wrap(0xBF4F, package));
        rig_provide(rig, rig_load(rig, package, A_ENABLED_ENTRY));
        assert_string_equal(rig_call(rig, POLL_WITH_CAUSE("02")), NO_PACKAGE);
    }
    REQUIRE(!eim_operation_json(rig->eim, 3, NULL));
}

RIG_TEST(a_list_that_is_under_way_does_not_cover_a_later_change)
{
    const char *result = rig_load(rig, inside(rig_call(rig, POLL_WITH_CAUSE("01")), 0xBF4F), A_ENABLED_ENTRY);
    rig->clock.now += HOURS(1);
    rig_call(rig, POLL_WITH_CAUSE("01"));
    rig_provide(rig, result);
    assert_state(1, "succeeded");
    assert_state(2, "queued");
}

RUN_TESTS(WITH_DEVICE(e036_a_stored_result_gives_the_counter),
          WITH_DEVICE(e036_without_stored_results_the_counter_rises_in_steps),
          WITH_DEVICE(e036_f16_a_counter_that_cannot_be_recovered_fails_with_a_reason),
          WITHOUT_DEVICE(a_guess_never_passes_what_every_card_can_count_to),
          WITH_DEVICE(e037_a_delivery_that_the_ipa_loaded_twice_is_not_signed_again),
          WITH_DEVICE(e037_nor_is_one_whose_result_was_discarded),
          WITH_DEVICE(an_ipa_that_never_lists_its_results_gets_no_new_counter),
          WITH_DEVICE(e036_a_reported_token_is_kept_once_a_signed_result_confirms_it),
          WITH_DEVICE(e036_a_false_token_is_tried_once_and_forgotten),
          WITH_DEVICE(the_absence_of_a_token_is_tried_only_against_hearsay),
          WITH_DEVICE(ecall_active_brings_the_same_bytes_later_and_in_their_turn),
          WITH_DEVICE(e037_ecall_active_to_a_second_copy_does_not_make_the_first_one_void),
          WITHOUT_DEVICE(ecall_active_from_the_ipa_postpones_requests_triggers_and_queries_until_they_expire),
          WITH_DEVICE(e019_a_state_change_queues_one_list_of_the_eims_own),
          WITH_DEVICE(an_ipa_that_sets_the_flag_in_every_poll_still_comes_to_an_end),
          WITH_DEVICE(a_list_that_is_under_way_does_not_cover_a_later_change))

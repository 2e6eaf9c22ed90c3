/* Operations that are cancelled or expire, and answers that come after all. */
#include "tests/eim/rig.h"

#define assert_reason(id, part) assert_contains(test_json_text(rig_operation(rig, id), "reason"), (part))

RIG_TEST(f16_a_queued_operation_is_cancelled_for_certain_and_its_turn_passes)
{
    rig_queue(rig, ENABLE_B);
    rig_queue(rig, GET_RAT);
    rig_queue(rig, ENABLE_B);
    rig_cancel(rig, 1);
    rig_cancel(rig, 3);
    rig->clock.now += HOURS(1);
    rig_cancel(rig, 1);
    assert_state(1, "cancelled");
    assert_operation(1, "reason", "'cancelled before it was delivered'");
    assert_operation(1, "finishedAt", "'2026-01-01T00:00:00Z'");
    rig_cycle(rig, "A600");
    assert_operation(2, "counterValue", "1");
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);

    struct eim_failure failure;
    REQUIRE(!eim_cancel(rig->eim, 2, &failure));
    assert_int_equal(failure.kind, EIM_CONFLICT);
    assert_string_equal(failure.error.text, "operation 2 has succeeded already");
    REQUIRE(!eim_cancel(rig->eim, UINT64_MAX, &failure));
    assert_int_equal(failure.kind, EIM_NOT_FOUND);
}

RIG_TEST(a_delivered_operation_may_still_run_and_its_result_corrects_it)
{
    rig_queue(rig, ENABLE_B);
    rig_queue(rig, GET_RAT);
    const char *package = rig_poll(rig);
    rig_cancel(rig, 1);
    assert_reason(1, "may have run or may still run");
    const char *next = rig_poll(rig);
    assert_string_equal(rig_provide(rig, rig_load(rig, package, "830100")), ACK("01"));
    assert_state(1, "succeeded");
    assert_operation(1, "reason", NULL);
    assert_device("profiles", "[" PROFILE(ICCID_B, "enabled") "]");
    rig_provide(rig, rig_load(rig, next, "A600"));
    assert_state(2, "succeeded");
}

RIG_TEST(a_late_refusal_leaves_it_cancelled_and_starts_no_recovery)
{
    rig_queue(rig, ENABLE_B);
    rig_queue(rig, GET_RAT);
    const char *package = rig_poll(rig);
    rig_cancel(rig, 1);
    rig_cycle(rig, "A600");
    rig_provide(rig, card_unsigned_error(package, "840109"));
    rig_provide(rig, rig_load(rig, package, "830100"));
    assert_state(1, "cancelled");
    assert_operation(1, "result", "{'euiccPackageErrorCode': 'replayError'}");
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
}

RIG_TEST(e028_a_result_that_a_newer_one_overtook_settles_its_operation_but_not_the_profiles)
{
    rig_queue(rig, ENABLE_B);
    const char *overtaken = rig_load(rig, rig_poll(rig), "830100");
    rig_cancel(rig, 1);
    rig_learn_profiles(rig);
    assert_string_equal(rig_provide(rig, overtaken), ACK("01"));
    assert_state(1, "succeeded");
    assert_device("profiles", A_ENABLED);
    assert_device("seqNumber", "2");
    assert_operation(3, "origin", "'eim'");
}

RIG_TEST(a_late_data_response_corrects_too_but_only_with_its_identifier)
{
    rig_queue(rig, ASK_ADDRESS);
    const char *request = rig_poll(rig);
    rig_cancel(rig, 1);
    rig_provide(rig, "BF5206A00481026470");
    assert_state(1, "cancelled");
    rig_provide(rig, ipa_data(request, "81026470", ""));
    const json_t *settled = rig_operation(rig, 1);
    assert_state(1, "succeeded");
    rig_provide(rig, ipa_data(request, "81027878", ""));
    REQUIRE(json_equal(settled, rig_operation(rig, 1)));
}

RIG_TEST(expiry_shows_without_a_poll_and_at_its_own_time)
{
    rig_queue_expiring(rig, ENABLE_B, HOURS(2));
    rig_queue_expiring(rig, GET_RAT, HOURS(1));
    rig_queue(rig, GET_RAT);
    assert_operation(2, "expiresAt", "'2026-01-01T01:00:00Z'");
    assert_operation(3, "expiresAt", NULL);
    rig->clock.now += HOURS(1) - 1;
    assert_state(2, "queued");
    rig->clock.now += 1;
    assert_failed(2, "expired before it was delivered");
    assert_state(1, "queued");
    rig->clock.now += DAYS(400);
    struct eim_metrics metrics;
    REQUIRE(eim_read_metrics(rig->eim, &metrics, NULL));
    assert_int_equal(metrics.operations[EIM_FAILED], 2);
    assert_operation(1, "finishedAt", "'2026-01-01T02:00:00Z'");
    rig_cycle(rig, "A600");
    assert_state(3, "succeeded");
}

RIG_TEST(f16_a_delivered_operation_expires_and_a_finished_one_does_not)
{
    rig_queue_expiring(rig, GET_RAT, HOURS(1));
    rig_cycle(rig, "A600");
    rig_queue_expiring(rig, ENABLE_B, HOURS(1));
    rig_queue(rig, GET_RAT);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    rig->clock.now += HOURS(1);
    assert_contains(rig_poll(rig), "A002A600");
    assert_state(1, "succeeded");
    assert_failed(2, "expired, but it had been delivered");
    rig_provide(rig, result);
    assert_state(2, "succeeded");
}

RIG_TEST(more_expire_at_once_than_one_commit_takes)
{
    struct eim_metrics metrics;
    const struct eim_order order = rig_order(rig, GET_RAT);
    rig->trace.layers = 0;
    for (int i = 0; i < 1002; i++)
        REQUIRE(eim_queue(rig->eim, rig->eid, &order, (struct eim_queue_options){.expires_in = 1}, NULL));
    rig->clock.now += 1;
    REQUIRE(eim_read_metrics(rig->eim, &metrics, NULL));
    assert_int_equal(metrics.operations[EIM_QUEUED], 0);
    assert_int_equal(metrics.operations[EIM_FAILED], 1002);
}

RIG_TEST(a_lifetime_must_be_within_bounds)
{
    const struct eim_order order = rig_order(rig, GET_RAT);
    const millis lifetimes[] = {-1, INT64_MAX};
    for (size_t i = 0; i < ARRAY_LEN(lifetimes); i++) {
        struct eim_failure failure;
        REQUIRE(!eim_queue(rig->eim, rig->eid, &order, (struct eim_queue_options){.expires_in = lifetimes[i]},
                           &failure));
        assert_int_equal(failure.kind, EIM_INVALID);
    }
}

RUN_TESTS(WITH_DEVICE(f16_a_queued_operation_is_cancelled_for_certain_and_its_turn_passes),
          WITH_DEVICE(a_delivered_operation_may_still_run_and_its_result_corrects_it),
          WITH_DEVICE(a_late_refusal_leaves_it_cancelled_and_starts_no_recovery),
          WITH_DEVICE(e028_a_result_that_a_newer_one_overtook_settles_its_operation_but_not_the_profiles),
          WITH_DEVICE(a_late_data_response_corrects_too_but_only_with_its_identifier),
          WITH_DEVICE(expiry_shows_without_a_poll_and_at_its_own_time),
          WITH_DEVICE(f16_a_delivered_operation_expires_and_a_finished_one_does_not),
          WITH_DEVICE(more_expire_at_once_than_one_commit_takes),
          WITH_DEVICE(a_lifetime_must_be_within_bounds))

/* Rollback, fallback and local calls, under both IPAs. */
#include "tests/ipa/rig.h"

#define NEW_ICCID "5A{98881111111111111192}"
#define OLD_ICCID "5A{98881111111111111100}"
#define ENABLE(flag) "BF51{30{" EIM_ID "5A{" EID "}810101 A0{A3{" NEW_ICCID flag "}}}" SIGNATURE "}"
#define GRANTED ENABLE("0500")
#define ROLLED_BACK "BF51{A0{30{" EIM_ID "810101 830102 30{8C0100}}" SIGNATURE "}}"
#define ROLLBACK "BF58038001FF"
#define FALL_BACK "BF5D038001FF"
#define RETURN "BF5E038001FF"
#define EMERGENCY_ON "BF5B038001FF"
#define CAUSE(code) POLL_WITH("8000 8101" code RPLMN)

#define ON_OLD "E3{" OLD_ICCID "9F700101}E3{" NEW_ICCID "9F700100 9F2601FF}"
#define ON_NEW "E3{" OLD_ICCID "9F700100}E3{" NEW_ICCID "9F700101 9F2601FF}"
#define IN_EMERGENCY "E3{" OLD_ICCID "9F700101 9F7B01FF}E3{" NEW_ICCID "9F700100 9F2601FF}"

static const struct canned_reply refusal = {.raw = "'HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n'"};

static void set_profiles(struct scripted_card *card, const char *profiles)
{
    card_answer(card, GET_PROFILES, arena_printf(test_arena(), "BF2D{A0{%s}}", profiles), 0x9000);
}

static bool is(struct bytes request, const char *expected)
{
    return bytes_equal(request, ber(expected));
}

/* A card that carries out whatever it is asked. */
static void obey(struct scripted_card *card, struct bytes request)
{
    const bool is_package = bytes_starts_with(request, BYTES(0xBF, 0x51));
    if (is_package)
        card_store(card, "01", RESULT("01"));
    if (is(request, ROLLBACK)) {
        card->stored_count = 0;
        card_store(card, "02", ROLLED_BACK);
    }
    const char *profiles = is_package || is(request, FALL_BACK)           ? ON_NEW
                           : is(request, ROLLBACK) || is(request, RETURN) ? ON_OLD
                           : is(request, EMERGENCY_ON)                    ? IN_EMERGENCY
                                                                          : NULL;
    if (profiles) {
        set_profiles(card, profiles);
        card->refresh_pending = true;
    }
}

/* Only the old profile has service. */
static void cover_old_profile(struct rig *rig)
{
    rig->no_service = card_count(rig->card, "BF51") > card_count(rig->card, ROLLBACK);
}

static struct rig *make_rig(void **state)
{
    struct rig *rig = rig_for(state, NULL);
    rig->serves_refresh = true;
    rig->card->on_request = obey;
    set_profiles(rig->card, ON_OLD);
    card_answer(rig->card, GRANTED, RESULT("01"), 0x9000);
    card_answer(rig->card, ENABLE(""), RESULT("01"), 0x9000);
    card_answer(rig->card, ROLLBACK, "BF58{020100" ROLLED_BACK "}", 0x9000);
    card_answer(rig->card, FALL_BACK, "BF5D03800100", 0x9000);
    card_answer(rig->card, RETURN, "BF5E03800100", 0x9000);
    card_answer(rig->card, EMERGENCY_ON, "BF5B03800100", 0x9000);
    return rig;
}

static void power_on(struct rig *rig)
{
    rig_start(rig);
    rig_set_service(rig, !rig->no_service);
}

/* The card switches at second 30. */
static void run_enable(struct rig *rig, const char *package)
{
    rig_reply(rig, (struct canned_reply){.body = arena_printf(test_arena(), "BF4F{%s}", package)});
    power_on(rig);
    rig_advance(rig, SECONDS(30));
    assert_int_equal(rig->restarts, 1);
}

static struct rig *enable_without_service(void **state)
{
    struct rig *rig = make_rig(state);
    rig_keep_memory(rig);
    rig->on_restart = cover_old_profile;
    run_enable(rig, GRANTED);
    rig_reply(rig, (struct canned_reply){.body = "BF50{BF53{800102}}"});
    assert_true(ipa_status(rig->ipa).rollback_armed);
    return rig;
}

static void assert_rolled_back(struct rig *rig, int64_t when)
{
    rig_advance(rig, MINUTES(30));
    assert_int_equal(rig_time_of(rig, "rollback-ordered", 0), when);
    assert_int_equal(record_count(rig->record, "ProvideEimPackageResult"), 2);
    assert_ber(rig_body(rig, 1), PROVIDE(ROLLED_BACK));
    assert_ber(rig_body(rig, 2), POLL_WITH(RPLMN));
    assert_string_equal(card_numbers(rig->card), "");
    assert_string_equal(record_names(rig->record, TRACE_BIT(TRACE_FINDING)), "");
    assert_int_equal(card_count(rig->card, FALL_BACK), 0);
    assert_false(ipa_status(rig->ipa).rollback_armed);
    rig_free(rig);
}

TEST(i004_a_new_profile_without_service_is_rolled_back)
{
    assert_rolled_back(enable_without_service(state), 210);
}

TEST(i004_so_is_one_whose_result_is_not_taken)
{
    const struct {
        struct canned_reply reply;
        int64_t latest;
    } cases[] = {{refusal, 210}, {{0}, 270}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = make_rig(state);
        rig->standing_reply = &cases[i].reply;
        run_enable(rig, GRANTED);
        rig_advance(rig, SECONDS(240));
        assert_in_range(rig_time_of(rig, "rollback-ordered", 0), 210, (uint64_t)cases[i].latest);
        assert_ber(rig_body(rig, rig->request_count - 1), PROVIDE(ROLLED_BACK));
        /* No package may run meanwhile, since it would take the grant away. */
        for (size_t request = 1; request < rig->request_count; request++)
            assert_true(bytes_starts_with(rig_body(rig, request), BYTES(0xBF, 0x50)));
        rig_free(rig);
    }
}

TEST(i004_time_without_power_does_not_count)
{
    struct rig *rig = enable_without_service(state);
    for (int cut = 0; cut < 2; cut++) {
        rig_advance(rig, SECONDS(70));
        rig_power_off(rig);
        rig_advance(rig, HOURS(1));
        power_on(rig);
    }
    assert_rolled_back(rig, 210 + 7200);
}

TEST(i004_a_new_process_takes_it_up_before_and_after_the_rollback)
{
    struct rig *rig = enable_without_service(state);
    rig_advance(rig, SECONDS(10));
    rig_kill(rig);
    power_on(rig);
    assert_rolled_back(rig, 220);

    rig = enable_without_service(state);
    rig->serves_refresh = false;
    rig_advance(rig, SECONDS(180));
    rig_kill(rig);
    rig->card->stored_count = 0;
    cover_old_profile(rig);
    power_on(rig);
    assert_rolled_back(rig, 210);
}

static void obey_but_keep_the_first_result(struct scripted_card *card, struct bytes request)
{
    if (!is(request, ROLLBACK))
        return;
    set_profiles(card, ON_OLD);
    card->refresh_pending = true;
}

TEST(i004_the_new_result_replaces_the_first_even_if_the_card_does_not_see_to_that)
{
    struct rig *rig = enable_without_service(state);
    rig->card->on_request = obey_but_keep_the_first_result;
    assert_rolled_back(rig, 210);
}

TEST(i015_a_result_that_arrives_in_time_ends_the_matter)
{
    struct rig *rig = make_rig(state);
    rig->standing_reply = &refusal;
    run_enable(rig, GRANTED);
    rig_advance(rig, SECONDS(135));
    rig->standing_reply = NULL;
    rig_advance(rig, SECONDS(44));
    assert_string_equal(card_numbers(rig->card), "");
    rig->standing_reply = &refusal;
    rig_advance(rig, MINUTES(10));
    assert_int_equal(card_count(rig->card, "BF58"), 0);
    rig_free(rig);
}

TEST(i015_there_is_no_rollback_without_the_flag_or_if_it_is_switched_off)
{
    for (int flagged = 0; flagged < 2; flagged++) {
        struct rig *rig = make_rig(state);
        rig->config.rollback_after = flagged ? CLOCK_NEVER : 0;
        rig->on_restart = cover_old_profile;
        run_enable(rig, flagged ? GRANTED : ENABLE(""));
        rig_advance(rig, HOURS(2));
        assert_int_equal(card_count(rig->card, "BF58"), 0);
        assert_string_equal(card_numbers(rig->card), "01");
        rig_free(rig);
    }
}

TEST(i015_nor_if_the_package_turns_out_not_to_have_run)
{
    struct rig *rig = enable_without_service(state);
    rig_kill(rig);
    rig->card->stored_count = 0;
    rig->config.rollback_after = SECONDS(5);
    power_on(rig);
    rig_advance(rig, MINUTES(5));
    assert_contains(record_last(rig->record, "rollback-failed")->text, "no result of the enable");
    assert_int_equal(card_count(rig->card, "BF58"), 0);
    rig_free(rig);
}

TEST(a_busy_card_or_a_cancelled_rollback_is_tried_again_and_a_refusal_is_not)
{
    const struct {
        const char *answer;
        bool again;
    } cases[] = {{"BF58{020105}", true}, {"BF58{020100" ROLLED_BACK "}", true}, {"BF58{020101}", false}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = enable_without_service(state);
        rig->card->on_request = NULL;
        rig->on_restart = NULL;
        card_answer(rig->card, ROLLBACK, cases[i].answer, 0x9000);
        rig_advance(rig, MINUTES(5));
        assert_in_range(card_count(rig->card, ROLLBACK), cases[i].again ? 3 : 1, cases[i].again ? 5 : 1);
        rig_set_service(rig, true);
        rig_advance(rig, MINUTES(1));
        assert_false(ipa_status(rig->ipa).rollback_armed);
        rig_free(rig);
    }
}

TEST(nothing_is_delivered_fetched_or_timed_while_the_modem_refuses_refresh)
{
    struct rig *rig = make_rig(state);
    rig->serves_refresh = false;
    rig->device.on_call = true;
    rig_reply(rig, (struct canned_reply){.body = "BF4F{" GRANTED "}"});
    rig_reply(rig, (struct canned_reply){.body = "BF50{BF53{800102}}"});
    power_on(rig);
    rig_advance(rig, MINUTES(1));
    ipa_request_poll(rig->ipa);
    rig_nudge(rig);
    rig_advance(rig, MINUTES(69));
    assert_int_equal(rig->request_count, 1);
    assert_int_equal(rig->device.reset_count, 0);
    assert_int_equal(card_count(rig->card, "BF58"), 0);
    rig->device.on_call = false;
    rig->serves_refresh = rig->no_service = true;
    rig->on_restart = cover_old_profile;
    power_on(rig);
    assert_rolled_back(rig, 4200 + 180);
}

/* Only the fallback profile has service. */
static void cover_fallback_profile(struct rig *rig)
{
    rig->no_service = card_count(rig->card, FALL_BACK) == card_count(rig->card, RETURN);
}

static void lose_service(struct rig *rig)
{
    rig->on_restart = cover_fallback_profile;
    rig->config.poll_interval = DAYS(30);
    rig->no_service = true;
    power_on(rig);
}

TEST(i035_it_falls_back_returns_after_a_day_and_falls_back_again)
{
    struct rig *rig = make_rig(state);
    rig_keep_memory(rig);
    lose_service(rig);
    rig_advance(rig, HOURS(1));
    assert_int_equal(rig_time_of(rig, "fallback-ordered", 0), 600);
    assert_ber(rig_body(rig, 0), CAUSE("01"));
    rig_kill(rig);
    power_on(rig);
    assert_true(ipa_status(rig->ipa).fallen_back);
    rig_advance(rig, HOURS(23) + MINUTES(11));
    assert_int_equal(rig_time_of(rig, "return-ordered", 0), 600 + 86400);
    assert_false(ipa_status(rig->ipa).fallen_back);
    rig_advance(rig, HOURS(1));
    assert_int_equal(rig_time_of(rig, "fallback-ordered", 1), 1200 + 86400);
    assert_int_equal(card_count(rig->card, RETURN), 1);
    assert_ber(rig_body(rig, rig->request_count - 1), CAUSE("01"));
    rig_free(rig);
}

TEST(service_in_between_starts_the_wait_again_and_a_return_may_never_come)
{
    struct rig *rig = make_rig(state);
    rig->config.return_after = CLOCK_NEVER;
    lose_service(rig);
    rig_advance(rig, MINUTES(9));
    rig_set_service(rig, true);
    rig_set_service(rig, false);
    rig_advance(rig, DAYS(10));
    assert_int_equal(rig_time_of(rig, "fallback-ordered", 0), 540 + 600);
    assert_int_equal(card_count(rig->card, RETURN), 0);
    rig_free(rig);
}

TEST(without_service_on_either_profile_it_alternates_ever_more_slowly)
{
    struct rig *rig = make_rig(state);
    rig_keep_memory(rig);
    rig->config.return_after = HOURS(1);
    lose_service(rig);
    rig->on_restart = NULL;
    rig_advance(rig, MINUTES(60));
    rig_kill(rig);
    power_on(rig);
    rig_advance(rig, MINUTES(205));
    const int64_t minutes[][2] = {{10, 20}, {40, 60}, {100, 140}, {200, 260}};
    for (size_t i = 0; i < ARRAY_LEN(minutes); i++) {
        assert_int_equal(rig_time_of(rig, "fallback-ordered", i), 60 * minutes[i][0]);
        assert_int_equal(rig_time_of(rig, "return-ordered", i), 60 * minutes[i][1]);
    }
    rig_set_service(rig, true);
    rig_set_service(rig, false);
    rig_advance(rig, MINUTES(11));
    assert_int_equal(rig_time_of(rig, "fallback-ordered", 4), 60 * 275);
    rig_free(rig);
}

TEST(an_outage_ends_no_fallback_in_an_emergency_or_if_returning_is_switched_off)
{
    for (int emergency = 0; emergency < 2; emergency++) {
        struct rig *rig = make_rig(state);
        rig->config.return_after = emergency ? 0 : CLOCK_NEVER;
        lose_service(rig);
        rig->on_restart = NULL;
        rig_advance(rig, MINUTES(15));
        set_profiles(rig->card, emergency ? IN_EMERGENCY : ON_NEW);
        rig_advance(rig, HOURS(1));
        set_profiles(rig->card, ON_NEW);
        rig_set_service(rig, true);
        rig_advance(rig, HOURS(1));
        assert_int_equal(card_count(rig->card, RETURN), 0);
        assert_true(ipa_status(rig->ipa).fallen_back);
        rig_free(rig);
    }
}

TEST(there_is_no_fallback_if_it_is_switched_off_or_cannot_work)
{
    const char *const cases[] = {ON_OLD, ON_NEW, IN_EMERGENCY, "E3{" OLD_ICCID "9F700101}",
                                 "E3{" NEW_ICCID "9F700100 9F2601FF}"};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = make_rig(state);
        rig->config.fallback_after = i ? 0 : CLOCK_NEVER;
        set_profiles(rig->card, cases[i]);
        lose_service(rig);
        rig_advance(rig, DAYS(1));
        assert_int_equal(card_count(rig->card, "BF5D"), 0);
        assert_int_equal(card_count(rig->card, "BF2D"), i > 0);
        rig_free(rig);
    }
}

TEST(a_return_waits_for_an_emergency_to_end_and_is_dropped_if_the_card_has_moved_on)
{
    for (int moved_on = 0; moved_on < 2; moved_on++) {
        struct rig *rig = make_rig(state);
        lose_service(rig);
        rig_advance(rig, HOURS(1));
        set_profiles(rig->card, IN_EMERGENCY);
        rig_advance(rig, DAYS(1));
        assert_int_equal(card_count(rig->card, RETURN), 0);
        set_profiles(rig->card, moved_on ? ON_OLD : ON_NEW);
        rig_advance(rig, MINUTES(10));
        assert_int_equal(card_count(rig->card, RETURN), !moved_on);
        assert_false(ipa_status(rig->ipa).fallen_back);
        rig_free(rig);
    }
}

TEST(an_enable_ends_the_fallback_unless_it_is_rolled_back)
{
    for (int delivered = 0; delivered < 2; delivered++) {
        struct rig *rig = make_rig(state);
        lose_service(rig);
        rig_advance(rig, HOURS(1));
        rig->on_restart = NULL;
        rig->standing_reply = delivered ? NULL : &refusal;
        rig->reply_count = rig->request_count;
        rig_reply(rig, (struct canned_reply){.body = "BF4F{" GRANTED "}"});
        ipa_request_poll(rig->ipa);
        rig_nudge(rig);
        rig_advance(rig, MINUTES(10));
        assert_int_equal(card_count(rig->card, ROLLBACK), !delivered);
        assert_int_equal(ipa_status(rig->ipa).fallen_back, !delivered);
        rig_free(rig);
    }
}

TEST(i035_a_local_call_is_answered_and_its_cause_reported)
{
    const char *const cases[][3] = {
        {EMERGENCY_ON, "BF5B03800100", CAUSE("02")},        {"BF5C03800100", "BF5C03800100", CAUSE("02")},
        {FALL_BACK, "BF5D03800100", CAUSE("01")},           {RETURN, "BF5E03800100", CAUSE("01")},
        {"BF64{82020520}", "BF6403800101", CAUSE("04")},    {"BF5A038001FF", "BF5A03800100", CAUSE("05")},
        {"BF57{A000}", "BF57{A0{0500}}", POLL_WITH(RPLMN)}, {"BF5C038001FF", "BF5C03800102", NULL},
        {"BF64{82020780}", "BF6403800168", NULL},           {"BF3E035C015A", "BF3E125A10" EID, NULL},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = make_rig(state);
        card_answer(rig->card, cases[i][0], cases[i][1], 0x9000);
        power_on(rig);
        rig_advance(rig, MINUTES(1));
        const struct local_answer *answer = rig_call(rig, cases[i][0]);
        rig_nudge(rig);
        assert_true(answer->count == 1 && answer->sw == 0x9000);
        assert_ber(answer->response, cases[i][1]);
        rig_advance(rig, MINUTES(1));
        assert_finished(rig, cases[i][2] ? 2 : 1);
        if (cases[i][2])
            assert_ber(rig_body(rig, 1), cases[i][2]);
        rig_free(rig);
    }
}

TEST(an_emergency_does_not_wait_for_a_poll_and_the_next_call_waits_for_the_restart)
{
    struct rig *rig = make_rig(state);
    rig_reply(rig, (struct canned_reply){0});
    rig_reply(rig, (struct canned_reply){.body = "BF4F{BF52{5C01A8}}"});
    rig_reply(rig, (struct canned_reply){.body = EMPTY_RESPONSE});
    power_on(rig);
    rig_advance(rig, SECONDS(40));
    const struct local_answer *harmless = rig_call(rig, "BF7F00");
    rig_nudge(rig);
    assert_true(harmless->sw == 0x6A88 && ipa_status(rig->ipa).polling);

    rig->serves_refresh = false;
    const struct local_answer *emergency = rig_call(rig, EMERGENCY_ON);
    const struct local_answer *next = rig_call(rig, "BF3E035C015A");
    rig_nudge(rig);
    assert_true(emergency->count == 1 && next->count == 0);
    assert_failed(rig, "a local call has changed the card");
    power_on(rig);
    rig_nudge(rig);
    assert_int_equal(next->count, 1);
    assert_ber(rig_body(rig, 1), CAUSE("02"));
    assert_ber(rig_body(rig, 2), PROVIDE("BF52{A1{020168}}"));
    rig_free(rig);
}

TEST(local_calls_wait_for_power_and_are_limited)
{
    struct rig *rig = make_rig(state);
    power_on(rig);
    rig_power_off(rig);
    const struct local_answer *last = NULL;
    for (int i = 0; i < 16; i++)
        last = rig_call(rig, "BF3E035C015A");
    struct error error;
    assert_false(ipa_local_call(rig->ipa, hex("BF2000"), NULL, NULL, &error));
    assert_contains(error.text, "16 local calls");
    assert_false(ipa_local_call(rig->ipa, BYTES_EMPTY, NULL, NULL, &error));
    assert_contains(error.text, "not 0");
    assert_false(ipa_local_call(rig->ipa, (struct bytes){arena_alloc(test_arena(), 65281, 1), 65281}, NULL,
                                NULL, &error));
    assert_contains(error.text, "not 65281");
    rig_advance(rig, HOURS(1));
    assert_int_equal(last->count, 0);
    power_on(rig);
    rig_advance(rig, 0);
    assert_int_equal(last->count, 1);
    rig_call(rig, "BF2000");
    rig_free(rig);
}

TEST(a_poll_asked_for_at_start_up_waits_for_service)
{
    struct rig *rig = make_rig(state);
    rig->no_service = true;
    power_on(rig);
    ipa_request_poll(rig->ipa);
    rig_nudge(rig);
    rig_advance(rig, SECONDS(2));
    rig_set_service(rig, true);
    rig_advance(rig, 0);
    assert_finished(rig, 1);
    rig_free(rig);
}

RUN_TESTS(FOR_BOTH(i004_a_new_profile_without_service_is_rolled_back),
          FOR_BOTH(i004_so_is_one_whose_result_is_not_taken),
          FOR_BOTH(i004_time_without_power_does_not_count),
          FOR_BOTH(i004_a_new_process_takes_it_up_before_and_after_the_rollback),
          FOR_BOTH(i004_the_new_result_replaces_the_first_even_if_the_card_does_not_see_to_that),
          FOR_BOTH(i015_a_result_that_arrives_in_time_ends_the_matter),
          FOR_BOTH(i015_there_is_no_rollback_without_the_flag_or_if_it_is_switched_off),
          FOR_BOTH(i015_nor_if_the_package_turns_out_not_to_have_run),
          FOR_BOTH(a_busy_card_or_a_cancelled_rollback_is_tried_again_and_a_refusal_is_not),
          FOR_BOTH(i035_it_falls_back_returns_after_a_day_and_falls_back_again),
          FOR_BOTH(service_in_between_starts_the_wait_again_and_a_return_may_never_come),
          FOR_BOTH(nothing_is_delivered_fetched_or_timed_while_the_modem_refuses_refresh),
          FOR_BOTH(without_service_on_either_profile_it_alternates_ever_more_slowly),
          FOR_BOTH(an_outage_ends_no_fallback_in_an_emergency_or_if_returning_is_switched_off),
          FOR_BOTH(there_is_no_fallback_if_it_is_switched_off_or_cannot_work),
          FOR_BOTH(a_return_waits_for_an_emergency_to_end_and_is_dropped_if_the_card_has_moved_on),
          FOR_BOTH(an_enable_ends_the_fallback_unless_it_is_rolled_back),
          FOR_BOTH(i035_a_local_call_is_answered_and_its_cause_reported),
          FOR_BOTH(an_emergency_does_not_wait_for_a_poll_and_the_next_call_waits_for_the_restart),
          FOR_BOTH(local_calls_wait_for_power_and_are_limited),
          FOR_BOTH(a_poll_asked_for_at_start_up_waits_for_service))

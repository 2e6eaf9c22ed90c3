/* When the IPAe polls. */
#include "tests/ipa/rig.h"

#define STATES TRACE_BIT(TRACE_STATE)

static uint64_t polls(const struct rig *rig)
{
    return ipa_status(rig->ipa).polls_started;
}

TEST(start_up_subscribes_reads_the_imei_and_arms_a_timer)
{
    struct rig *rig = rig_new(NULL);
    rig_start(rig);
    assert_int_equal(rig->command_count, 3);
    assert_hex(rig->commands[0], "D00E 8103010500 82028182 990303090A");
    assert_hex(rig->commands[1], "D009 8103022601 82028182");
    assert_hex(rig->commands[2], "D011 8103032700 82028182 A40101 A503000003");
    rig_set_service(rig, true);
    rig_advance(rig, SECONDS(29));
    rig_status(rig);
    assert_int_equal(rig->command_count, 3);
    assert_int_equal(rig->card->request_count, 0);
    rig_advance(rig, SECONDS(1));
    assert_string_equal(record_names(rig->record, STATES), "ipa-started poll-started poll-finished");
    assert_idle(rig);
    rig_free(rig);
}

TEST(f25_a_terminal_that_lacks_something_gets_no_command)
{
    const struct {
        size_t byte;
        uint8_t mask;
        const char *reason;
    } cases[] = {
        {12, 0x01, "OPEN CHANNEL"},     {12, 0x02, "CLOSE CHANNEL"}, {12, 0x04, "RECEIVE DATA"},
        {12, 0x08, "SEND DATA"},        {13, 0xE0, "any channel"},   {17, 0x01, "TCP"},
        {5, 0x01, "SET UP EVENT LIST"}, {6, 0x04, "data available"},
    };
    struct rig *rig = rig_new(NULL);
    for (size_t i = 0; i <= ARRAY_LEN(cases); i++) {
        rig->profile = i < ARRAY_LEN(cases) ? profile_without(cases[i].byte, cases[i].mask) : "";
        rig_start(rig);
        assert_contains(record_last(rig->record, "terminal-unfit")->text, cases[i % ARRAY_LEN(cases)].reason);
        rig_advance(rig, HOURS(2));
        rig_status(rig);
        assert_int_equal(rig->command_count, 0);
    }
    rig_free(rig);
}

TEST(only_events_that_the_terminal_offers_are_subscribed_to)
{
    struct rig *rig = rig_new(NULL);
    rig->profile = "210000000104000100 00000F2000000003";
    rig_start(rig);
    assert_int_equal(rig->command_count, 2);
    assert_hex(rig->commands[0], "D00C 8103010500 82028182 990109");
    rig_free(rig);
}

static bool take_a_while(struct rig *rig, const struct toolkit_pdu *command, struct buf *response)
{
    (void)response;
    if (command->details.type == TOOLKIT_OPEN_CHANNEL)
        rig->clock.now += 2345;
    return false;
}

TEST(thirty_days_give_720_polls_however_long_each_takes)
{
    struct rig *rig = rig_new(NULL);
    rig->card->eims = world_eim(rig->world, "127.0.0.1");
    rig->hook = take_a_while;
    rig_start(rig);
    rig_advance(rig, DAYS(30));
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 720);
    assert_int_equal(rig->request_count, 720);
    assert_int_equal(rig_time_of(rig, "poll-started", 719), 30 + 719 * 3600);
    assert_idle(rig);
    rig_free(rig);
}

TEST(an_interval_above_a_day_takes_several_timers)
{
    struct rig *rig = rig_new(NULL);
    rig->config.poll_interval = DAYS(2) + MINUTES(90);
    rig_start(rig);
    rig_advance(rig, DAYS(2) + MINUTES(91));
    assert_int_equal(polls(rig), 2);
    assert_int_equal(rig_time_of(rig, "poll-started", 1), 30 + 2 * 86400 + 5400);
    assert_int_equal(rig_count(rig, "A40101 A503420000"), 3);
    assert_int_equal(rig_count(rig, "A40101 A503100300"), 1);
    rig_free(rig);
}

TEST(the_terminal_is_believed_when_it_says_that_a_timer_has_run_out)
{
    struct rig *rig = rig_new(NULL);
    rig_start(rig);
    rig_envelope(rig, hex("D70C 82028281 A40102 A503000003"));
    rig_envelope(rig, hex("D70C 82028281 A40109 A503000003"));
    rig_envelope(rig, hex("D70C 82028281 A40100 A503000003"));
    assert_int_equal(polls(rig), 0);
    rig_envelope(rig, hex("D70C 82028281 A40101 A503000003"));
    assert_int_equal(polls(rig), 1);
    assert_int_equal(rig_count(rig, "A40101 A503100000"), 1);
    rig_free(rig);
}

static bool refuse_timers(struct rig *rig, const struct toolkit_pdu *command, struct buf *response)
{
    if (command->details.type == TOOLKIT_TIMER_MANAGEMENT)
        rig_respond(command, response, rig->context);
    return response->len > 0;
}

TEST(status_stands_in_for_timers_that_are_missing_refused_or_lost)
{
    static char refusal[] = "830130";
    static char pretence[] = "830100";
    const struct {
        const char *profile;
        char *answer;
        int64_t first_poll;
    } cases[] = {
        {profile_without(8, 0x03), NULL, 30}, {FULL_PROFILE, refusal, 30}, {FULL_PROFILE, pretence, 90}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = rig_new(NULL);
        rig->profile = cases[i].profile;
        rig->hook = cases[i].answer ? refuse_timers : NULL;
        rig->context = cases[i].answer;
        rig_reply(rig, (struct canned_reply){0});
        rig_start(rig);
        for (int step = 0; step < 60; step++) {
            rig_advance(rig, SECONDS(10));
            rig_status(rig);
        }
        assert_int_equal(rig_time_of(rig, "poll-started", 0), cases[i].first_poll);
        assert_int_equal(record_count(rig->record, "watchdog"), 1);
        assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
        assert_int_equal(rig_count(rig, "2700 82028182") > 0, cases[i].answer != NULL);
        rig_free(rig);
    }
}

static struct rig *run_without_service(uint64_t seed)
{
    struct rig *rig = rig_new(NULL);
    rig->config.rng = rng_seeded(seed, "ipae");
    rig_start(rig);
    rig_set_service(rig, false);
    rig_advance(rig, HOURS(5));
    return rig;
}

TEST(retries_back_off_with_jitter_up_to_the_poll_interval)
{
    struct rig *rig = run_without_service(1);
    assert_failed(rig, "no service");
    for (size_t i = 0; i < 6; i++) {
        const int64_t wait = rig_time_of(rig, "poll-started", i + 1) - rig_time_of(rig, "poll-started", i);
        assert_in_range(wait, 30U << i, (30U << i) * 5 / 4);
    }
    for (size_t i = 1; i < 5; i++)
        assert_int_equal(rig_time_of(rig, "poll-started", 6 + i), 30 + 3600 * i);
    assert_int_equal(polls(rig), 11);

    struct rig *same = run_without_service(1);
    struct rig *other = run_without_service(2);
    assert_int_equal(rig_time_of(same, "poll-started", 6), rig_time_of(rig, "poll-started", 6));
    assert_int_not_equal(rig_time_of(other, "poll-started", 6), rig_time_of(rig, "poll-started", 6));
    rig_free(rig);
    rig_free(same);
    rig_free(other);
}

TEST(service_coming_back_brings_a_poll_only_after_a_failure)
{
    struct rig *rig = run_without_service(1);
    rig_envelope(rig, hex("D60A 990103 82028281 9B0101"));
    rig_advance(rig, SECONDS(10));
    assert_int_equal(polls(rig), 11);
    rig_set_service(rig, true);
    rig_advance(rig, SECONDS(5));
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);

    rig_set_service(rig, false);
    rig_set_service(rig, true);
    rig_advance(rig, MINUTES(30));
    assert_int_equal(polls(rig), 13);
    assert_int_equal(rig_time_of(rig, "poll-started", 12), 30 + 5 * 3600);

    /* The back-off starts from the beginning again. */
    rig_set_service(rig, false);
    rig_advance(rig, HOURS(1));
    assert_in_range(rig_time_of(rig, "poll-started", 14) - rig_time_of(rig, "poll-started", 13), 30, 37);
    rig_free(rig);
}

TEST(a_poll_on_request_leaves_the_schedule_alone)
{
    struct rig *rig = rig_new(NULL);
    rig_start(rig);
    rig_advance(rig, MINUTES(10));
    ipa_request_poll(rig->ipa);
    rig_status(rig);
    rig_advance(rig, HOURS(1));
    assert_int_equal(polls(rig), 3);
    assert_int_equal(rig_time_of(rig, "poll-started", 1), 600);
    assert_int_equal(rig_time_of(rig, "poll-started", 2), 3630);
    rig_free(rig);
}

static void switch_profile(struct scripted_card *card)
{
    card_store(card, "01", RESULT("01"));
    card->refresh_pending = true;
}

static struct rig *run_until_refresh(const char *profile)
{
    struct rig *rig = rig_new(NULL);
    rig->profile = profile;
    card_answer(rig->card, PACKAGE, RESULT("01"), 0x9000);
    rig->card->on_package = switch_profile;
    rig_reply(rig, (struct canned_reply){.body = "BF4F{" PACKAGE "}"});
    rig_reply(rig, (struct canned_reply){.body = "BF50{BF53{800101}}"});
    rig_start(rig);
    rig_advance(rig, SECONDS(30));
    assert_int_equal(rig->request_count, 1);
    assert_idle(rig);
    return rig;
}

static void assert_delivered(struct rig *rig, int64_t when)
{
    rig_advance(rig, HOURS(1));
    assert_string_equal(card_numbers(rig->card), "");
    assert_int_equal(rig_time_of(rig, "ProvideEimPackageResult", 0), when);
    assert_int_equal(rig_time_of(rig, "poll-started", polls(rig) - 1), 3630);
    rig_free(rig);
}

TEST(i016_after_a_switch_the_result_goes_as_soon_as_there_is_service)
{
    struct rig *rig = run_until_refresh(FULL_PROFILE);
    rig_start(rig);
    rig_set_service(rig, false);
    rig_advance(rig, SECONDS(4));
    rig_set_service(rig, true);
    assert_int_equal(ipa_status(rig->ipa).polls_failed, 0);
    assert_delivered(rig, 34);

    rig = run_until_refresh(profile_without(5, 0x10));
    rig_start(rig);
    assert_delivered(rig, 30);
}

TEST(the_result_still_goes_without_a_location_event_or_without_the_restart)
{
    struct rig *rig = run_until_refresh(FULL_PROFILE);
    rig_advance(rig, SECONDS(1));
    rig_start(rig);
    assert_delivered(rig, 61);
    rig = run_until_refresh(FULL_PROFILE);
    rig->card->refresh_pending = false;
    assert_delivered(rig, 60);
}

TEST(status_commands_can_wake_it_in_place_of_a_timer)
{
    struct rig *rig = rig_new(NULL);
    rig->config.card = (struct ipa_in_card){IPA_WAKE_BY_STATUS, 3};
    rig_start(rig);
    rig_set_service(rig, true);
    for (uint64_t count = 1; count <= 7; count++) {
        rig_advance(rig, HOURS(2));
        rig_status(rig);
        assert_int_equal(polls(rig), count / 3);
    }
    assert_int_equal(rig_count(rig, "A40101"), 0);
    assert_contains(record_last(rig->record, "poll-finished")->text, "every 3 STATUS commands");
    rig_free(rig);
}

TEST(so_can_location_events_and_a_retry_still_goes_by_time)
{
    struct rig *rig = rig_new(NULL);
    rig->config.card.wake = IPA_WAKE_BY_LOCATION;
    rig_start(rig);
    rig_set_service(rig, false);
    rig_advance(rig, DAYS(1));
    assert_int_equal(polls(rig), 0);
    rig_set_service(rig, true);
    rig_advance(rig, DAYS(1));
    rig_envelope(rig, hex("D615 990103 82028281 9B0100 930962F22000020000202F"));
    assert_int_equal(polls(rig), 2);
    assert_ber(rig_body(rig, 0), POLL_WITH(RPLMN));
    assert_ber(rig_body(rig, 1), POLL_WITH("820362F220"));

    rig->standing_reply = &(struct canned_reply){.body = "BF4F0302017F"};
    rig_set_service(rig, true);
    rig_advance(rig, HOURS(4));
    assert_int_equal(rig_time_of(rig, "poll-started", polls(rig) - 1) -
                         rig_time_of(rig, "poll-started", polls(rig) - 2),
                     3600);
    rig->standing_reply = NULL;
    rig_advance(rig, DAYS(1));
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 3);

    rig->profile = profile_without(5, 0x10);
    rig_start(rig);
    assert_contains(record_last(rig->record, "terminal-unfit")->text, "location status event");
    rig_free(rig);
}

TEST(i035_another_imei_is_reported_once_as_a_device_change)
{
    const char *const cases[][2] = {
        {"4A09512430325701", POLL},
        {"4A09512430325781", POLL}, /* only the spare digit differs */
        {"4A09512430326701", POLL_WITH("8000 810106")},
        {"4A09512430326701", POLL},
    };
    struct rig *rig = rig_new(NULL);
    rig_keep_memory(rig);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        rig->imei = cases[i][0];
        first_poll(rig);
        assert_ber(rig_body(rig, i), cases[i][1]);
        rig_kill(rig);
    }
    rig_free(rig);
}

TEST(a_bad_configuration_is_refused_by_name)
{
    struct rig *rig = rig_new(NULL);
    const struct {
        struct ipa_config config;
        const char *cause;
    } cases[] = {
        {{.poll_interval = 999}, "poll interval"},
        {{.first_poll = -1}, "first poll"},
        {{.watchdog = CLOCK_NEVER}, "watchdog"},
        {{.backoff = 1}, "back-off"},
        {{.rollback_after = -1}, "rollback"},
        {{.fallback_after = 999}, "before a fallback"},
        {{.return_after = CLOCK_NEVER - 1}, "time on the fallback profile"},
        {{.path = "gsma"}, "must start with /"},
        {{.path = "/a HTTP/1.1\r\n"}, "offset 2"},
        {{.tls_max_fragment = 256}, "not 256"},
        {{.dns_server.ip_len = 5}, "DNS server"},
        {{.saved = BYTES(0x70)}, "saved memory"},
        {{.access_name = "two words"}, "offset 3: an access point name"},
    };
    struct error error;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct ipa_config config = cases[i].config;
        config.clock = &rig->clock;
        config.tls = rig->world->client;
        assert_null(ipa_new(&config, &error));
        assert_contains(error.text, cases[i].cause);
    }
    assert_null(ipa_new(&(struct ipa_config){.clock = &rig->clock}, &error));
    assert_contains(error.text, "TLS client");
    rig_free(rig);
}

RUN_TESTS(cmocka_unit_test(start_up_subscribes_reads_the_imei_and_arms_a_timer),
          cmocka_unit_test(f25_a_terminal_that_lacks_something_gets_no_command),
          cmocka_unit_test(only_events_that_the_terminal_offers_are_subscribed_to),
          cmocka_unit_test(thirty_days_give_720_polls_however_long_each_takes),
          cmocka_unit_test(an_interval_above_a_day_takes_several_timers),
          cmocka_unit_test(the_terminal_is_believed_when_it_says_that_a_timer_has_run_out),
          cmocka_unit_test(status_stands_in_for_timers_that_are_missing_refused_or_lost),
          cmocka_unit_test(retries_back_off_with_jitter_up_to_the_poll_interval),
          cmocka_unit_test(service_coming_back_brings_a_poll_only_after_a_failure),
          cmocka_unit_test(a_poll_on_request_leaves_the_schedule_alone),
          cmocka_unit_test(i016_after_a_switch_the_result_goes_as_soon_as_there_is_service),
          cmocka_unit_test(the_result_still_goes_without_a_location_event_or_without_the_restart),
          cmocka_unit_test(status_commands_can_wake_it_in_place_of_a_timer),
          cmocka_unit_test(so_can_location_events_and_a_retry_still_goes_by_time),
          cmocka_unit_test(i035_another_imei_is_reported_once_as_a_device_change),
          cmocka_unit_test(a_bad_configuration_is_refused_by_name))

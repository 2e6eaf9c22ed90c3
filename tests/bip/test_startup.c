#include "tests/bip/bench.h"

#define READ_ICCID "00A40004023F00\n00C000000F\n00A4000C022FE2\n00B000000A\n"
#define CAPABILITY "80AA000009A9078003043CFF8100\n"
/* Bytes 1 to 18, 19 to 31, and 32 to 34. */
#define PROFILE                                                                                              \
    "8010000022"                                                                                             \
    "2101E840110C00078800001FE26000004340"                                                                   \
    "00000000000000000000000000"                                                                             \
    "800120\n"
#define READ_USIM                                                                                            \
    "00A40004022F00\n00C000000D\n00B2010418\n00B2020418\n00A4040C10A0000000871002FFFFFFFF8907090000\n"       \
    "00A4000C026F07\n00B0000009\n00A4000C026FAD\n00B0000004\n"
#define INITIALISED "80F2010C00\n"
#define ENDING "80F2020C00\n"
#define START READ_ICCID CAPABILITY PROFILE READ_USIM INITIALISED

#define NO_SERVICE_EVENT "D60A 990103 82028281 9B0102"
#define SERVICE_EVENT "D615 990103 82028281 9B0100 930900F11000010000101F"

TEST(the_card_is_read_and_service_follows_after_two_seconds)
{
    struct bench *bench = bench_new((struct bip_config){0});
    bip_power_on(bench->modem);
    assert_log(bench, "reset\n" START);
    assert_traced(bench, "state modem>modem power-on");
    assert_traced(bench, "apdu euicc>modem ATR: T=0, eUICC");
    assert_traced(bench, "card-started: ICCID 89999000000000000014, IMSI 001010000000001\n");
    assert_int_equal(bench->started, 0);
    bench_run(bench, 1999);
    assert_int_equal(bench->started, 1);
    assert_int_equal(bip_status(bench->modem).service, TOOLKIT_SERVICE_NONE);
    bench_run(bench, 1);
    const struct bip_status status = bip_status(bench->modem);
    assert_int_equal(status.service, TOOLKIT_SERVICE_NORMAL);
    assert_string_equal(status.iccid.text, "89999000000000000014");
    assert_string_equal(status.imsi.text, "001010000000001");
    assert_traced(bench, "modem service: IMSI 001010000000001 is registered on network 00101");
    assert_untraced(bench, "finding");
    bench_free(bench);
}

TEST(options_show_in_what_the_terminal_declares)
{
    struct bench *bench =
        bench_new((struct bip_config){.ipad = true, .no_profile_state_refresh = true, .channels = 1});
    bip_power_on(bench->modem);
    assert_contains(buf_text(&bench->card.log), "80AA00000CA90A8003043CFF8100840101\n"
                                                "8010000021"
                                                "2101E840110C00078800001F226000004340"
                                                "00000000000000000000000000"
                                                "8001\n");
    assert_answer(bench, "8103010109 82028182", "8103010109 82028281 830130");
    assert_int_equal(bench->started, 1);
    bench_free(bench);
}

TEST(a_wrong_configuration_is_refused)
{
    struct bench *bench = bench_new((struct bip_config){0});
    static const struct {
        struct bip_config config;
        const char *error;
    } cases[] = {
        {{.channels = 8}, "at most 7 channels"},
        {{.poll_interval = -1}, "cannot be negative"},
        {{.imeisv = "123456789012345"}, "16 digits"},
        {{.language = "EN"}, "two lower-case letters"},
        {{.dns_servers = {{.ip_len = 5}}}, "DNS server 1"},
    };
    struct error error;
    assert_null(bip_new(&cases[0].config, &error));
    assert_contains(error.text, "needs a loop");
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct bip_config config = cases[i].config;
        config.loop = bench->rig->loop;
        config.card = card_link_of(&bench->card);
        assert_null(bip_new(&config, &error));
        assert_contains(error.text, cases[i].error);
    }
    bench_free(bench);
}

TEST(a_card_with_no_enabled_profile_still_has_its_toolkit)
{
    struct bench *bench = bench_new((struct bip_config){0});
    bench->card.iccid = bench->card.imsi = NULL;
    bip_power_on(bench->modem);
    bench_run(bench, MINUTES(1));
    assert_traced(bench, "card-started: no ICCID, no IMSI");
    assert_traced(bench, "no-service: the card has no IMSI");
    assert_int_equal(bip_status(bench->modem).state, BIP_RUNNING);
    assert_int_equal(bench->card.polls, 2);
    assert_answer(bench, SUBSCRIBE("990103"), "8103010500" PERFORMED);
    assert_envelope(bench, NO_SERVICE_EVENT);
    assert_answer(bench, OPEN_TCP, "8103014001 82028281 83022004 350103 39020578");
    assert_answer(bench, "8103012600 82028182", "8103012600 82028281 83022004");
    assert_answer(bench, "8103012606 82028182", "8103012606 82028281 83022004");
    assert_untraced(bench, "finding");
    bench_free(bench);
}

TEST(the_network_follows_the_imsi_and_odd_files_do_no_harm)
{
    static const char *const cases[][3] = {
        {"083901141032547698", "00000003", "registered on network 310410"},
        {"083901141032547698", "000000", "registered on network 31041\n"},
        {"083901141032547698", NULL, "registered on network 31041\n"},
        {"FFFFFFFFFFFFFFFFFF", "00000002", "no-service: the card has no IMSI"},
        {"0839", "00000002", "no-service: the card has no IMSI"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct bench *bench = bench_new((struct bip_config){0});
        bench->card.imsi = cases[i][0];
        bench->card.ad = cases[i][1];
        bip_power_on(bench->modem);
        bench_run(bench, SECONDS(2));
        assert_traced(bench, cases[i][2]);
        bench_free(bench);
    }
}

static bool refuse_capability(struct card *card, struct bytes command, struct buf *response)
{
    (void)card;
    if (command.data[1] == 0xAA)
        buf_add(response, BYTES(0x6D, 0x00));
    return response->len;
}

TEST(a_refused_capability_is_reported_and_survived)
{
    struct bench *bench = bench_new((struct bip_config){0});
    bench->card.intercept = refuse_capability;
    bip_power_on(bench->modem);
    assert_log(bench, "reset\n" START);
    assert_traced(bench, "capability-refused: TERMINAL CAPABILITY was answered with 6D00");
    bench_free(bench);
}

static bool vanish(struct card *card, struct bytes command, struct buf *response)
{
    (void)command;
    (void)response;
    size_t *left = card->context;
    card->absent = (*left)-- == 0;
    return card->absent;
}

TEST(a_card_removed_at_any_point_is_started_again_when_it_is_back)
{
    static const char *const modes[] = {"00", "04", "09"};
    for (size_t mode = 0; mode < ARRAY_LEN(modes); mode++) {
        bool removed = true;
        for (size_t point = 1; removed; point++) {
            struct bench *bench = bench_start((struct bip_config){0});
            size_t left = point;
            bench->card.intercept = vanish;
            bench->card.context = &left;
            issue(bench, arena_printf(test_arena(), "81030101%s 82028182", modes[mode]));
            bench->card.intercept = NULL;
            bench->card.responses.count = bench->card.commands.count = 0;
            removed = bench->card.absent;
            assert_true(removed || point > 15);
            bench_run(bench, MINUTES(2));
            assert_int_equal(bip_status(bench->modem).state, removed ? BIP_NO_CARD : BIP_RUNNING);
            assert_int_equal(bip_status(bench->modem).service,
                             removed ? TOOLKIT_SERVICE_NONE : TOOLKIT_SERVICE_NORMAL);
            assert_int_equal(bench->lost, removed);
            bench->card.absent = false;
            bench_run(bench, SECONDS(32));
            assert_int_equal(bip_status(bench->modem).service, TOOLKIT_SERVICE_NORMAL);
            bench_free(bench);
        }
    }
}

TEST(idle_polls_follow_the_cards_wishes_until_the_next_start)
{
    struct bench *bench = bench_start((struct bip_config){0});
    bench_run(bench, SECONDS(88));
    assert_log(bench, "80F2000C00\n80F2000C00\n80F2000C00\n");
    assert_answer(bench, "8103010300 82028182 84020201", "8103010300" PERFORMED "84020101");
    assert_answer(bench, "8103010300 82028182 84020005", "8103010300" PERFORMED "84020005");
    bench_forget(bench);
    bench_run(bench, MINUTES(14));
    assert_int_equal(bench->card.polls, 2);
    assert_answer(bench, "8103010400 82028182", "8103010400" PERFORMED);
    bench_run(bench, DAYS(1));
    assert_int_equal(bench->card.polls, 2);
    bip_power_on(bench->modem);
    bench_run(bench, SECONDS(30));
    assert_int_equal(bench->card.polls, 3);
    bench_free(bench);
}

TEST(coverage_changes_are_reported_to_a_subscriber)
{
    struct bench *bench = bench_start((struct bip_config){0});
    assert_answer(bench, SUBSCRIBE("990103"), "8103010500" PERFORMED);
    assert_envelope(bench, SERVICE_EVENT);
    bip_set_coverage(bench->modem, false);
    bench_run(bench, HOURS(1));
    assert_envelope(bench, NO_SERVICE_EVENT);
    assert_traced(bench, "no-service: there is no coverage");
    bip_set_coverage(bench->modem, true);
    bench_run(bench, SECONDS(1));
    bip_set_coverage(bench->modem, false);
    bench_run(bench, SECONDS(5));
    assert_no_envelope(bench);
    bip_set_coverage(bench->modem, true);
    bench_run(bench, SECONDS(2));
    assert_envelope(bench, SERVICE_EVENT);
    assert_answer(bench, SUBSCRIBE("9900"), "8103010500" PERFORMED);
    bip_set_coverage(bench->modem, false);
    bench_run(bench, SECONDS(5));
    bench_free(bench);
}

/* A subscription and a timer, which must not outlive the session, and another profile to find. */
static struct bench *about_to_switch(void)
{
    struct bench *bench = bench_start((struct bip_config){0});
    assert_answer(bench, SUBSCRIBE("990103"), "8103010500" PERFORMED);
    assert_envelope(bench, SERVICE_EVENT);
    assert_answer(bench, "8103012700 82028182 A40101 A503001000", "8103012700" PERFORMED "A40101");
    bench->card.iccid = "98990900000000000022";
    bench->card.imsi = "080910100000000020";
    bench_forget(bench);
    return bench;
}

static void assert_switched(struct bench *bench)
{
    assert_string_equal(bip_status(bench->modem).iccid.text, "89999000000000000022");
    assert_string_equal(bip_status(bench->modem).imsi.text, "001010000000002");
    assert_int_equal(bip_status(bench->modem).service, TOOLKIT_SERVICE_NONE);
    bench_run(bench, HOURS(1));
    assert_int_equal(bip_status(bench->modem).service, TOOLKIT_SERVICE_NORMAL);
}

TEST(a_uicc_reset_has_no_terminal_response)
{
    struct bench *bench = about_to_switch();
    issue(bench, "8103010104 82028182 3A0102");
    assert_log(bench, "80AA000000\n801200000E\n" ENDING "reset\n" START);
    assert_switched(bench);
    assert_int_equal(bench->started, 2);
    bench_free(bench);
}

TEST(a_profile_state_change_is_answered_before_the_card_is_read)
{
    struct bench *bench = about_to_switch();
    assert_answer(bench, "8103010109 82028182", "8103010109" PERFORMED);
    assert_log(bench, "80AA000000\n801200000B\n" ENDING "801400000C810301010982028281830100\n" START);
    assert_switched(bench);
    assert_int_equal(bench->started, 2);
    bench_free(bench);
}

TEST(a_power_cut_ends_the_session)
{
    struct bench *bench = about_to_switch();
    bip_power_off(bench->modem);
    bench_run(bench, SECONDS(45));
    assert_log(bench, "off\n");
    assert_int_equal(bip_status(bench->modem).state, BIP_OFF);
    assert_string_equal(bip_status(bench->modem).imsi.text, "001010000000001");
    bip_power_on(bench->modem);
    assert_switched(bench);
    bench_free(bench);
}

TEST(reinitialising_reads_first_and_keeps_timers_and_events)
{
    static const char *const cases[][3] = {
        {"8103010100 82028182", "8103010100 82028281 830100", READ_ICCID READ_USIM INITIALISED "8014"},
        {"8103010101 82028182 9205013F002FE2", "8103010101 82028281 830103", READ_ICCID READ_USIM "8014"},
        {"8103010102 82028182 9205013F002FE2", "8103010102 82028281 830103", READ_USIM INITIALISED "8014"},
        {"8103010103 82028182", "8103010103 82028281 830100", READ_USIM INITIALISED "8014"},
        {"8103010105 82028182", "8103010105 82028281 830100", ENDING READ_ICCID READ_USIM INITIALISED "8014"},
        {"8103010106 82028182", "8103010106 82028281 830100", ENDING READ_ICCID READ_USIM INITIALISED "8014"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct bench *bench = about_to_switch();
        assert_answer(bench, cases[i][0], cases[i][1]);
        assert_contains(buf_text(&bench->card.log), cases[i][2]);
        assert_switched(bench);
        assert_envelope(bench, NO_SERVICE_EVENT);
        assert_envelope(bench, SERVICE_EVENT);
        assert_envelope(bench, "D70C 82028281 A40101 A503001000");
        assert_int_equal(bench->started, 1);
        bench_free(bench);
    }
}

RUN_TESTS(cmocka_unit_test(the_card_is_read_and_service_follows_after_two_seconds),
          cmocka_unit_test(options_show_in_what_the_terminal_declares),
          cmocka_unit_test(a_wrong_configuration_is_refused),
          cmocka_unit_test(a_card_with_no_enabled_profile_still_has_its_toolkit),
          cmocka_unit_test(the_network_follows_the_imsi_and_odd_files_do_no_harm),
          cmocka_unit_test(a_refused_capability_is_reported_and_survived),
          cmocka_unit_test(a_card_removed_at_any_point_is_started_again_when_it_is_back),
          cmocka_unit_test(idle_polls_follow_the_cards_wishes_until_the_next_start),
          cmocka_unit_test(coverage_changes_are_reported_to_a_subscriber),
          cmocka_unit_test(a_uicc_reset_has_no_terminal_response),
          cmocka_unit_test(a_profile_state_change_is_answered_before_the_card_is_read),
          cmocka_unit_test(a_power_cut_ends_the_session),
          cmocka_unit_test(reinitialising_reads_first_and_keeps_timers_and_events))

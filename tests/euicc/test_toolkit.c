/* Proactive commands, the applet's life, REFRESH, and the choice between IPAd and IPAe. */
#include <string.h>

#include "tests/euicc/toolkit.h"

#define EXPECT(command, response) assert_text(apdu(command), response)

static void card_with_ipae(void)
{
    const struct euicc_config config = config_with_ipae();
    bench_personalised(&config);
    reset();
}

static void pending_switch(const char *terminal_profile)
{
    bench_ready();
    EXPECT(terminal_profile, "9000");
    assert_text(run(ENABLE(RAW_B)), "830100");
    assert_int_equal(bench.sw, 0x910B);
}

TEST(u098_without_an_ipad_the_applet_starts_on_terminal_profile)
{
    card_with_ipae();
    script.command = MORE_TIME;
    EXPECT("80AA000005A903840100", "9000");
    EXPECT(STATUS, "9000");
    EXPECT(ENVELOPE, "9000");
    assert_string_equal(calls(), "");
    EXPECT(PROFILE_RESET_ONLY, "910B");
    assert_string_equal(calls(), "start 3;");
    EXPECT(FETCH, MORE_TIME "9000");
    assert_text(respond("050200", "00"), "9000");
    EXPECT(ENVELOPE, "9000");
    EXPECT(STATUS, "9000");
    assert_string_equal(calls(), "response 810305020082028281830100;envelope " TIMER_EXPIRY ";status;");
    EXPECT(PROFILE_WITH_09, "9000");
    reset();
    reset();
    assert_string_equal(calls(), "stop;start 34;stop;");
    EXPECT(PROFILE_RESET_ONLY, "9000");
    bench.link.power_off(bench.link.card);
    assert_string_equal(calls(), "start 3;stop;");
}

TEST(one_proactive_command_is_outstanding_at_a_time)
{
    card_with_ipae();
    EXPECT(PROFILE_RESET_ONLY, "9000");
    EXPECT(FETCH, "6985");
    script.command = MORE_TIME;
    /* 91xx replaces 9000 only, comes after the data, and is repeated. */
    EXPECT("00A4000C029999", "6A82");
    EXPECT("00A40004022F05", "6119");
    assert_string_equal(apdu("00C0000019") + 50, "910B");
    EXPECT("00B0000002", "656E 910B");
    assert_text(respond("050200", "00"), "6985");
    EXPECT(ENVELOPE, "9300");
    script.command = "D009 8103060200 82028182";
    EXPECT("8012000000", "6C0B");
    EXPECT("801200000A", "6C0B");
    EXPECT(FETCH, MORE_TIME "9000");
    EXPECT(FETCH, "6985");
    EXPECT(ENVELOPE, "9300");
    EXPECT(STATUS, "9000");
    assert_string_equal(calls(), "start 3;status;");
    assert_text(respond("050200", "00"), "910B");
}

TEST(damaged_toolkit_input_never_reaches_the_applet)
{
    card_with_ipae();
    EXPECT(PROFILE_RESET_ONLY, "9000");
    EXPECT("80C2000004D70C8202", "6A80");
    EXPECT("80C200000B" MORE_TIME, "6A80");
    assert_logged("malformed-envelope euicc>modem: offset 0");
    script.command = MORE_TIME;
    EXPECT("00A4000C023F00", "910B");
    EXPECT(FETCH, MORE_TIME "9000");
    EXPECT("801400000481030502", "6A80");
    EXPECT("801400000B" MORE_TIME, "6A80");
    assert_text(respond("060200", "00"), "6A80");
    assert_text(respond("050100", "00"), "6A80");
    assert_logged("it answers REFRESH number 5, but MORE TIME number 5 is outstanding");
    assert_string_equal(calls(), "start 3;");
    assert_text(respond("000000", "32"), "9000");
    assert_string_equal(calls(), "response 810300000082028281830132;");
}

TEST(an_applet_whose_command_cannot_be_fetched_is_stopped)
{
    card_with_ipae();
    script.command = repeat("00", 300);
    EXPECT(PROFILE_RESET_ONLY, "9000");
    assert_string_equal(calls(), "start 3;stop;");
    assert_logged("card-failure");
}

TEST(the_applet_finishes_before_refresh_and_restarts_after_it)
{
    card_with_ipae();
    EXPECT(PROFILE_WITH_09, "9000");
    assert_false(script.host->refresh_pending(script.host->card));
    script.es10_request = psmo_package(1, ENABLE(RAW_B));
    script.command = MORE_TIME;
    EXPECT(ENVELOPE, "910B");
    assert_text(inside(signed_content(script.es10_response, "A0"), "30"), "830100");
    assert_true(script.host->refresh_pending(script.host->card));
    EXPECT(FETCH, MORE_TIME "9000");
    assert_text(respond("050200", "00"), "910B");
    (void)calls();
    EXPECT(FETCH, REFRESH_09 "9000");
    assert_text(respond("010109", "00"), "9000");
    EXPECT(STATUS, "9000");
    assert_string_equal(calls(), "stop;");
    assert_string_equal(enabled_iccid(), ICCID_B);
    EXPECT(PROFILE_WITH_09, "9000");
    assert_string_equal(calls(), "start 34;");
    assert_false(script.host->refresh_pending(script.host->card));
}

TEST(u030_the_switch_happens_on_the_terminal_response)
{
    pending_switch(PROFILE_WITH_09);
    EXPECT("0070000001", "02910B");
    EXPECT("00A4040C10" USIM_AID, "910B");
    EXPECT(FETCH, REFRESH_09 "9000");
    assert_string_equal(enabled_iccid(), ICCID_A);
    assert_text(respond("010109", "00"), "9000");
    assert_logged("profile-disabled euicc>euicc: " ICCID_A);
    assert_logged("profile-enabled euicc>euicc: " ICCID_B);
    /* The basic channel is back at the MF, and only the ISD-R's is still open beside it. */
    EXPECT("00A4000C027FFF", "6A82");
    EXPECT("00B082000A", RAW_B "9000");
    EXPECT("02B082000A", "6881");
    assert_text(es10(LIST_STATES),
                "BF2D38A036 E3105A0A" RAW_A "9F700100 E3105A0A" RAW_B "9F700101 E3105A0A" RAW_C "9F700100");
    /* The terminal is still known. */
    assert_text(run(DISABLE(RAW_B)), "840100");
    EXPECT(FETCH, REFRESH_09 "9000");
    assert_text(respond("010109", "00"), "9000");
    EXPECT("00B082000A", "6A82");
    EXPECT("01A4000C022FE2", "6A82");
    assert_false(logged("finding"));
}

TEST(u031_f21_without_mode_09_the_card_asks_for_a_reset)
{
    pending_switch(PROFILE_RESET_ONLY);
    EXPECT(FETCH, REFRESH_04 "9000");
    assert_string_equal(enabled_iccid(), ICCID_A);
    restart();
    assert_string_equal(enabled_iccid(), ICCID_B);
    EXPECT(PROFILE_RESET_ONLY, "9000");
    assert_int_equal(euicc_status(bench.card).result_count, 1);
    assert_int_equal(euicc_status(bench.card).notification_count, 2);
}

TEST(a_response_in_place_of_the_reset_is_a_finding)
{
    pending_switch(PROFILE_RESET_ONLY);
    EXPECT(FETCH, REFRESH_04 "9000");
    assert_text(respond("010104", "00"), "9000");
    assert_string_equal(enabled_iccid(), ICCID_B);
    assert_logged("finding uicc-reset-answered");
}

TEST(a_busy_terminal_is_asked_again_then_reset)
{
    static const char *const modes[] = {"09", "09", "04", "04"};
    pending_switch(PROFILE_WITH_09);
    for (size_t i = 0; i < ARRAY_LEN(modes); i++) {
        EXPECT(FETCH, text("D009 81030101%s 82028182 9000", modes[i]));
        assert_text(respond(text("0101%s", modes[i]), "2002"), "9000");
        assert_string_equal(enabled_iccid(), ICCID_A);
        EXPECT("00A4000C023F00", "9000");
        EXPECT(STATUS, "910B");
    }
    assert_logged("refresh-refused");
    reset();
    assert_string_equal(enabled_iccid(), ICCID_B);
    assert_int_equal(euicc_status(bench.card).notification_count, 2);
}

TEST(a_terminal_that_cannot_do_mode_09_after_all_is_reset)
{
    pending_switch(PROFILE_WITH_09);
    EXPECT(FETCH, REFRESH_09 "9000");
    assert_text(respond("010109", "30"), "9000");
    EXPECT(STATUS, "910B");
    EXPECT(FETCH, REFRESH_04 "9000");

    pending_switch(PROFILE_WITH_09);
    EXPECT(FETCH, REFRESH_09 "9000");
    EXPECT(PROFILE_WITH_09, "9000");
    assert_logged("finding refresh-unanswered");
    EXPECT(STATUS, "910B");
    EXPECT(FETCH, REFRESH_04 "9000");
}

TEST(nothing_is_announced_before_terminal_profile)
{
    bench_ready();
    assert_text(run(ENABLE(RAW_B)), "830100");
    assert_int_equal(bench.sw, 0x9000);
    EXPECT(STATUS, "9000");
    EXPECT(PROFILE_WITH_09, "910B");
}

TEST(deleting_a_disabled_profile_needs_no_refresh)
{
    bench_ready();
    EXPECT(PROFILE_WITH_09, "9000");
    assert_text(run(DELETE(RAW_B)), "850100");
    assert_int_equal(bench.sw, 0x9000);
    assert_int_equal(euicc_status(bench.card).profile_count, 2);
}

TEST(u095_f23_es10_is_closed_until_an_ipad_is_declared)
{
    bench_ready();
    reset();
    EXPECT("0070000001", "019000");
    EXPECT("01A4040C10" ISDR_AID, "9000");
    assert_text(es10("BF2000"), "6985");
    assert_logged("6985: no TERMINAL CAPABILITY has declared an IPAd");
    EXPECT("80AA000008A906830107840100", "9000");
    EXPECT("80AA000005A903830108", "9000");
    assert_text(es10("BF2000"), "6985");
    /* It may come on any channel, and a later one without the bit does not take it back. */
    EXPECT("81AA000005A903840101", "9000");
    EXPECT("80AA000004A9028100", "9000");
    assert_text(es10("BF3E035C015A"), "BF3E125A10" EID);
    assert_false(logged("finding"));
}

TEST(the_declaration_of_sgp22_is_accepted_with_a_finding)
{
    bench_ready();
    reset();
    EXPECT("80AA00000AA9088100820101830107", "9000");
    EXPECT("00A4040C10" ISDR_AID, "9000");
    EXPECT("80E2910006BF3E035C015A", "6115");
    assert_logged("finding ipad-declared-as-lpad euicc>ipa");
}

TEST(only_one_ipa_is_active)
{
    card_with_ipae();
    open_es10();
    EXPECT(PROFILE_WITH_09, "9000");
    EXPECT(STATUS, "9000");
    assert_string_equal(calls(), "");
    assert_text(inside(es10("BF2200"), "BF22 90"), "00");

    reset();
    EXPECT(PROFILE_WITH_09, "9000");
    open_es10();
    assert_logged("finding ipad-declared-late");
    assert_text(es10("BF2200"), "6985");
    script.es10_request = "BF2200";
    EXPECT(ENVELOPE, "9000");
    assert_text(inside(script.es10_response, "BF22 90"), "01");
    script.es10_request = wrap("BF22", wrap("04", repeat("00", EUICC_MAX_REQUEST_LEN)));
    EXPECT(ENVELOPE, "9000");
    assert_text(script.es10_response, "6A84");
}

TEST(u096_the_isdr_shows_the_ipae_and_the_enabled_profile)
{
    const struct euicc_config config = bench_config();
    card_with_ipae();
    assert_text(exchange("00A4040010" ISDR_AID),
                "6F25 8410" ISDR_AID "A5049F6501FF E0058203020500 E104800206C0 9000");
    bench_personalised(&config);
    reset();
    assert_text(inside(exchange("00A4040410" ISDR_AID), "6F E1"), "80020640");
    bench_blank(&config);
    reset();
    assert_text(inside(exchange("00A4040010" ISDR_AID), "6F E1"), "800100");
}

TEST(u097_ipae_activation_hands_over_until_the_next_reset)
{
    card_with_ipae();
    open_es10();
    EXPECT(PROFILE_WITH_09, "9000");
    assert_text(es10("BF4203800100"), "BF4203800101");
    assert_string_equal(calls(), "");
    script.command = MORE_TIME;
    assert_text(es10("BF420480020780"), "BF4203800100");
    assert_int_equal(bench.sw, 0x910B);
    assert_string_equal(calls(), "start 34;");
    assert_text(inside(applet_es10("BF2200"), "BF22 90"), "01");
    assert_text(applet_es10("BF420480020780"), "BF4203800100");
    EXPECT(DECLARE_IPAD, "910B");
    assert_text(es10("BF2000"), "6985");
    restart();
    assert_string_equal(calls(), "stop;");
    assert_text(inside(es10("BF2200"), "BF22 90"), "00");

    /* Before TERMINAL PROFILE there is no terminal to run on, but ES10 closes all the same. */
    assert_text(es10("BF420480020780"), "BF4203800100");
    EXPECT(DECLARE_IPAD, "9000");
    assert_text(es10("BF2000"), "6985");
    assert_string_equal(calls(), "");
    EXPECT(PROFILE_RESET_ONLY, "9000");
    assert_string_equal(calls(), "start 3;");

    bench_ready();
    assert_text(es10("BF420480020780"), "BF4203800101");
    assert_text(es10("BF3E035C015A"), "BF3E125A10" EID);
}

TEST(f23_one_kind_takes_the_declaration_only_with_a_channel_open)
{
    struct euicc_config config = bench_config();
    config.traits.capability_needs_channel = true;
    bench_personalised(&config);
    reset();
    EXPECT(DECLARE_IPAD, "6985");
    assert_logged("capability-too-early");
    EXPECT("0070000001", "019000");
    EXPECT("01A4040C10" ISDR_AID, "9000");
    assert_text(es10("BF3E035C015A"), "6985");
    EXPECT(DECLARE_IPAD, "9000");
    assert_text(es10("BF3E035C015A"), "BF3E125A10" EID);
}

TEST(f21_one_kind_closes_es10_from_a_switch_until_a_reset)
{
    struct euicc_config config = bench_config();
    config.traits.reset_after_switch = true;
    bench_equipped(&config);
    EXPECT(PROFILE_WITH_09, "9000");
    assert_text(run(DELETE(RAW_C)), "850100");
    assert_text(run(ENABLE(RAW_B)), "830100");
    assert_text(es10("BF2800"), "6985");
    EXPECT(FETCH, "D009810301010482028182 9000");
    assert_text(respond("010104", "00"), "9000");
    EXPECT("01A4040C10" ISDR_AID, "9000");
    assert_text(es10("BF2800"), "6985");
    assert_logged("6985: this card needs a reset");
    restart();
    assert_string_equal(profiles(), "A B* D E");
    assert_text(es10("BF5D03800100"), "BF5D03800100");
    assert_text(es10("BF5E03800100"), "6985");
    restart();
    assert_text(es10("BF5E03800100"), "BF5E03800100");
}

TEST(a_strict_card_refuses_the_declaration_of_sgp22)
{
    bench_ready();
    bench_trace.strict = true;
    reset();
    EXPECT("80AA00000AA9088100820101830107", "6A80");
    assert_logged("finding ipad-declared-as-lpad euicc>ipa");
}

RUN_TESTS(CARD_TEST(a_strict_card_refuses_the_declaration_of_sgp22),
          CARD_TEST(u097_ipae_activation_hands_over_until_the_next_reset),
          CARD_TEST(f23_one_kind_takes_the_declaration_only_with_a_channel_open),
          CARD_TEST(f21_one_kind_closes_es10_from_a_switch_until_a_reset),
          CARD_TEST(u098_without_an_ipad_the_applet_starts_on_terminal_profile),
          CARD_TEST(one_proactive_command_is_outstanding_at_a_time),
          CARD_TEST(damaged_toolkit_input_never_reaches_the_applet),
          CARD_TEST(an_applet_whose_command_cannot_be_fetched_is_stopped),
          CARD_TEST(the_applet_finishes_before_refresh_and_restarts_after_it),
          CARD_TEST(u030_the_switch_happens_on_the_terminal_response),
          CARD_TEST(u031_f21_without_mode_09_the_card_asks_for_a_reset),
          CARD_TEST(a_response_in_place_of_the_reset_is_a_finding),
          CARD_TEST(a_busy_terminal_is_asked_again_then_reset),
          CARD_TEST(a_terminal_that_cannot_do_mode_09_after_all_is_reset),
          CARD_TEST(nothing_is_announced_before_terminal_profile),
          CARD_TEST(deleting_a_disabled_profile_needs_no_refresh),
          CARD_TEST(u095_f23_es10_is_closed_until_an_ipad_is_declared),
          CARD_TEST(the_declaration_of_sgp22_is_accepted_with_a_finding), CARD_TEST(only_one_ipa_is_active),
          CARD_TEST(u096_the_isdr_shows_the_ipae_and_the_enabled_profile))

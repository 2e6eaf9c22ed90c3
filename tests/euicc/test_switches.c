/* The switches that an IPA makes on its own: rollback, fallback and emergency. */
#include "tests/euicc/toolkit.h"

#define ROLLBACK "BF58"
#define FALLBACK "BF5D"
#define RETURN "BF5E"
#define EMERGENCY "BF5B"
#define NO_EMERGENCY "BF5C"
#define NOW "03800100"
#define WITH_REFRESH "038001FF"

#define EXPECT(function, code) assert_text(es10(function NOW), function "038001" code)
#define EXPECT_NO_ROLLBACK(code) assert_text(es10(ROLLBACK NOW), ROLLBACK "030201" code)

static void switch_with_grant(void)
{
    assert_text(run(ENABLE_WITH_ROLLBACK(RAW_B)), "830100");
    restart();
}

TEST(u070_a_rollback_signs_the_result_again_and_replaces_it)
{
    const struct euicc_config config = bench_config();
    bench_personalised(&config);
    bench.eim_key = certs_key_derive(CERTS_P256, 2, "eim");
    bench_add_eim(text("800178 830100 8401FF%s", key_data(&bench.eim_key)));
    bench.token = "840101";
    restart();
    const char *commands = wrap("A0", DELETE(RAW_C) ENABLE_WITH_ROLLBACK(RAW_B));
    es10(sign_package(wrap("30", text("800178 5A10" EID "810107 8202ABCD%s", commands)), &bench.eim_key,
                      bench.token));
    restart();

    const char *response = es10(ROLLBACK NOW);
    const char *result = wrap("BF51", inside(response, "BF58 BF51"));
    assert_text(response, wrap("BF58", text("020100%s", result)));
    assert_text(signed_content(result, "A0"), "800178 810107 8202ABCD 830104 3009 850100 830100 8C0100");
    assert_string_equal(profiles(), "A* B");
    assert_text(es10("BF2B04A0028200"), wrap("BF2B", wrap("A2", result)));
    assert_string_equal(notifications(), "2 disable A, 3 enable B, 5 disable B, 6 enable A");
    assert_logged("rolled-back euicc>euicc: from " ICCID_B " to " ICCID_A);
    assert_text(apdu("00B082000A"), RAW_A "9000");
}

TEST(u071_u072_a_grant_is_used_once_and_ends_with_the_next_package)
{
    bench_equipped(NULL);
    EXPECT_NO_ROLLBACK("01");
    assert_logged("function-refused euicc>euicc: ProfileRollback: no enable has granted");
    switch_with_grant();
    assert_text(es10("BF3003800101"), "BF3003800100");
    assert_text(inside(es10(ROLLBACK NOW), "BF58 02"), "00");
    EXPECT_NO_ROLLBACK("01");
    switch_with_grant();
    assert_text(run(GET_RAT), GET_RAT);
    EXPECT_NO_ROLLBACK("01");
    assert_text(run(ENABLE(RAW_A)), "830100");
    restart();
    EXPECT_NO_ROLLBACK("01");
}

TEST(u073_fallback_and_emergency_end_a_grant)
{
    bench_equipped(NULL);
    switch_with_grant();
    EXPECT(FALLBACK, "00");
    EXPECT_NO_ROLLBACK("01");
    bench_equipped(NULL);
    switch_with_grant();
    EXPECT(EMERGENCY, "00");
    EXPECT_NO_ROLLBACK("01");
    EXPECT(NO_EMERGENCY, "00");
    EXPECT_NO_ROLLBACK("01");
    assert_string_equal(profiles(), "A B* C D E");
}

TEST(a_rollback_needs_both_profiles_and_the_eim)
{
    bench_equipped(NULL);
    assert_text(run(ENABLE_WITH_ROLLBACK(RAW_C)), "830100");
    restart();
    assert_text(es10("BF640482020410"), "BF6403800100");
    restart();
    EXPECT_NO_ROLLBACK("07");
    assert_text(es10("BF640482020780"), "BF6403800100");
    EXPECT_NO_ROLLBACK("01");
    bench_equipped(NULL);
    switch_with_grant();
    assert_text(es10("BF640482020204"), "BF6406800101810100");
    EXPECT_NO_ROLLBACK("01");
}

TEST(u043_u074_a_fallback_remembers_and_protects_the_way_back)
{
    bench_equipped(NULL);
    assert_text(apdu("0070000001"), "029000");
    EXPECT(FALLBACK, "00");
    assert_text(apdu("00B082000A"), RAW_E "9000");
    assert_text(apdu("02B082000A"), "6881");
    restart();
    assert_true(euicc_status(bench.card).fallback_active);
    assert_text(run(DELETE(RAW_A)), "850115");
    EXPECT(RETURN, "00");
    assert_string_equal(profiles(), "A* B C D E");
    assert_false(euicc_status(bench.card).fallback_active);
    assert_string_equal(notifications(), "1 disable A, 2 enable E, 4 disable E, 5 enable A");
}

TEST(u044_u075_u076_the_refusals_of_fallback)
{
    bench_equipped(NULL);
    EXPECT(RETURN, "06");
    EXPECT(FALLBACK, "00");
    EXPECT(FALLBACK, "02");
    assert_text(run(DISABLE(RAW_E)), "840100");
    restart();
    EXPECT(FALLBACK, "07");
    EXPECT(RETURN, "06");
    /* Enabled by a package, the fallback profile has nothing to return to. */
    assert_text(run(ENABLE(RAW_E)), "830100");
    restart();
    EXPECT(RETURN, "07");
    assert_false(euicc_status(bench.card).fallback_active);
    assert_text(run(ENABLE(RAW_B) DELETE(RAW_A)), "830100 850100");
    restart();
    assert_text(run(DELETE(RAW_E)), "850100");
    EXPECT(FALLBACK, "06");
}

TEST(a_fallback_outlasts_an_emergency_and_an_enable_that_is_rolled_back)
{
    bench_equipped(NULL);
    EXPECT(FALLBACK, "00");
    EXPECT(EMERGENCY, "00");
    EXPECT(RETURN, "06");
    EXPECT(NO_EMERGENCY, "00");
    switch_with_grant();
    assert_false(euicc_status(bench.card).fallback_active);
    assert_text(inside(es10(ROLLBACK NOW), "BF58 02"), "00");
    EXPECT(RETURN, "00");
    assert_string_equal(profiles(), "A* B C D E");

    EXPECT(FALLBACK, "00");
    switch_with_grant();
    assert_text(run(DELETE(RAW_A)), "850100");
}

TEST(u077_u078_u080_the_emergency_profile_comes_and_goes_in_silence)
{
    bench_equipped(NULL);
    assert_text(es10("BF2D12 A00C5A0A" RAW_D "5C029F7B"), "BF2D08A006E304 9F7B01FF");
    EXPECT(NO_EMERGENCY, "02");
    EXPECT(EMERGENCY, "00");
    bench.link.power_off(bench.link.card);
    restart();
    assert_string_equal(profiles(), "A B C D* E");
    assert_true(euicc_status(bench.card).emergency_active);
    EXPECT(EMERGENCY, "02");
    EXPECT(NO_EMERGENCY, "00");
    assert_string_equal(profiles(), "A* B C D E");
    assert_string_equal(notifications(), "");

    assert_text(run(DISABLE(RAW_A)), "840100");
    restart();
    EXPECT(EMERGENCY, "00");
    EXPECT(NO_EMERGENCY, "00");
    assert_string_equal(profiles(), "A B C D E");
    assert_text(run(DELETE(RAW_D)), "850100");
    EXPECT(EMERGENCY, "08");
}

TEST(u079_an_emergency_keeps_everything_else_out)
{
    bench_equipped(NULL);
    const char *package = psmo_package(1, DELETE(RAW_B));
    assert_text(es10(EMERGENCY WITH_REFRESH), EMERGENCY "03800100");
    assert_text(inside(signed_content(es10(package), "A1"), "02"), "68");
    restart();
    const char *before = snapshot();
    assert_text(signed_content(es10(package), "A1"), EIM_ID_TLV "810101 020168");
    assert_text(es10("BF6404820201FE"), "BF6403800168");
    EXPECT(FALLBACK, "68");
    assert_string_equal(snapshot(), before);
    EXPECT(NO_EMERGENCY, "00");
    assert_text(inside(signed_content(es10(package), "A0"), "30"), "850100");
}

static const struct {
    const char *function;
    const char *first; /* what has to come before it, besides a granted enable of B */
    const char *from;
    const char *to;
} switches[] = {
    {ROLLBACK, NULL, "A B* C D E", "A* B C D E"},
    {FALLBACK, NULL, "A B* C D E", "A B C D E*"},
    {RETURN, FALLBACK NOW, "A B C D E*", "A B* C D E"},
    {EMERGENCY, NULL, "A B* C D E", "A B C D* E"},
    {NO_EMERGENCY, EMERGENCY NOW, "A B C D* E", "A B* C D E"},
};

static void prepare(size_t i)
{
    bench_equipped(NULL);
    switch_with_grant();
    if (switches[i].first)
        es10(switches[i].first);
    assert_text(apdu(PROFILE_WITH_09), "9000");
}

/* The code, which comes first in every one of these responses. */
static int code_of(const char *response)
{
    return hex(inside(response, text("%.4s", response))).data[2];
}

static int order(size_t i)
{
    return code_of(es10(text("%s" WITH_REFRESH, switches[i].function)));
}

TEST(with_refresh_flag_a_switch_waits_for_the_terminal_or_a_reset)
{
    for (size_t i = 0; i < 2 * ARRAY_LEN(switches); i++) {
        prepare(i / 2);
        assert_int_equal(order(i / 2), 0);
        assert_int_equal(bench.sw, 0x910B);
        assert_string_equal(profiles(), switches[i / 2].from);
        if (i % 2)
            reset();
        else
            assert_text(answer_refresh("00"), "9000");
        assert_string_equal(profiles(), switches[i / 2].to);
        assert_false(euicc_status(bench.card).rollback_granted);
    }
}

TEST(u085_a_refused_refresh_cancels_the_switch)
{
    for (size_t i = 0; i < ARRAY_LEN(switches); i++) {
        prepare(i);
        const char *before = snapshot();
        assert_int_equal(order(i), 0);
        assert_text(answer_refresh("2002"), "9000");
        assert_logged("switch-cancelled");
        assert_text(apdu(STATUS), "9000");
        assert_string_equal(snapshot(), before);
        restart();
        assert_string_equal(snapshot(), before);
        assert_int_equal(code_of(es10(text("%s" NOW, switches[i].function))), 0);
        assert_string_equal(profiles(), switches[i].to);
    }
}

TEST(u086_nothing_switches_while_refresh_is_to_come)
{
    static const char *const requests[] = {ROLLBACK NOW,     FALLBACK NOW, RETURN NOW,      EMERGENCY NOW,
                                           NO_EMERGENCY NOW, "BF5A" NOW,   "BF6404820201FE"};
    bench_equipped(NULL);
    assert_text(apdu(PROFILE_WITH_09), "9000");
    assert_text(run(ENABLE_WITH_ROLLBACK(RAW_B)), "830100");
    for (int fetched = 0; fetched < 2; fetched++) {
        for (size_t i = 0; i < ARRAY_LEN(requests); i++)
            assert_int_equal(code_of(es10(requests[i])), 5);
        assert_text(apdu(FETCH), fetched ? "6985" : REFRESH_09 "9000");
    }
    assert_text(respond("010109", "00"), "9000");
    assert_string_equal(profiles(), "A B* C D E");
}

TEST(a_package_cannot_rely_on_a_switch_that_may_be_cancelled)
{
    bench_equipped(NULL);
    assert_text(apdu(PROFILE_WITH_09), "9000");
    assert_text(es10(FALLBACK WITH_REFRESH), FALLBACK "03800100");
    assert_text(run(ENABLE(RAW_B)), "830105");
    assert_text(run(DELETE(RAW_A)), "850102");
    assert_text(run(DELETE(RAW_E)), "850102");
    assert_text(run(UNSET_FALLBACK), "8E0103");
    assert_text(run(DELETE(RAW_B)), "850100");
    assert_text(answer_refresh("30"), "9000");
    assert_string_equal(profiles(), "A* C D E");
    /* This terminal cannot do mode 09 after all. */
    assert_text(es10(FALLBACK WITH_REFRESH), FALLBACK "03800100");
    assert_text(apdu(FETCH), REFRESH_04 "9000");
}

TEST(the_ipae_is_not_kept_out_by_its_own_session)
{
    const struct euicc_config config = config_with_ipae();
    bench_equipped(&config);
    script.command = MORE_TIME;
    assert_text(apdu(PROFILE_WITH_09), "910B");
    assert_text(apdu(FETCH), MORE_TIME "9000");
    assert_text(applet_es10(FALLBACK NOW), FALLBACK "03800100");
    assert_false(script.host->refresh_pending(script.host->card));
    assert_text(applet_es10(RETURN WITH_REFRESH), RETURN "03800100");
    assert_true(script.host->refresh_pending(script.host->card));
    assert_text(applet_es10(EMERGENCY NOW), EMERGENCY "03800105");
    assert_text(respond("050200", "00"), "910B");

    /* It has fallen silent, so it is started again when the switch is off. */
    (void)calls();
    assert_text(answer_refresh("2002"), "9000");
    assert_string_equal(calls(), "stop;start 34;");
    assert_false(script.host->refresh_pending(script.host->card));
    assert_string_equal(profiles(), "A B C D E*");
    script.es10_request = RETURN WITH_REFRESH;
    assert_text(apdu(ENVELOPE), "910B");
    assert_text(answer_refresh("00"), "9000");
    assert_string_equal(profiles(), "A* B C D E");
}

RUN_TESTS(CARD_TEST(u070_a_rollback_signs_the_result_again_and_replaces_it),
          CARD_TEST(u071_u072_a_grant_is_used_once_and_ends_with_the_next_package),
          CARD_TEST(u073_fallback_and_emergency_end_a_grant),
          CARD_TEST(a_rollback_needs_both_profiles_and_the_eim),
          CARD_TEST(u043_u074_a_fallback_remembers_and_protects_the_way_back),
          CARD_TEST(u044_u075_u076_the_refusals_of_fallback),
          CARD_TEST(a_fallback_outlasts_an_emergency_and_an_enable_that_is_rolled_back),
          CARD_TEST(u077_u078_u080_the_emergency_profile_comes_and_goes_in_silence),
          CARD_TEST(u079_an_emergency_keeps_everything_else_out),
          CARD_TEST(with_refresh_flag_a_switch_waits_for_the_terminal_or_a_reset),
          CARD_TEST(u085_a_refused_refresh_cancels_the_switch),
          CARD_TEST(u086_nothing_switches_while_refresh_is_to_come),
          CARD_TEST(a_package_cannot_rely_on_a_switch_that_may_be_cancelled),
          CARD_TEST(the_ipae_is_not_kept_out_by_its_own_session))

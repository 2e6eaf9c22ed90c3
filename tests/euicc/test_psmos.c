/* The commands inside a package. A is enabled at the start. */
#include <string.h>

#include "tests/euicc/terminal.h"

#define STATES_AT_START                                                                                      \
    "BF2D38A036 E3105A0A" RAW_A "9F700101 E3105A0A" RAW_B "9F700100 E3105A0A" RAW_C "9F700100"

/* On a new card: the entries of the result, and the profiles after a reset. */
#define EXPECT(psmos, entries, afterwards)                                                                   \
    do {                                                                                                     \
        bench_ready();                                                                                       \
        assert_text(run(psmos), entries);                                                                    \
        restart();                                                                                           \
        assert_string_equal(profiles(), afterwards);                                                         \
    } while (0)

TEST(u022_the_first_failure_ends_the_package)
{
    EXPECT(DELETE(RAW_C) ENABLE(RAW_UNKNOWN) DELETE(RAW_B), "850100 830101", "A* B");
    assert_logged("deleteResult ok(0), enableResult iccidOrAidNotFound(1)");
    assert_text(inside(signed_content(es10(psmo_package(1, GET_RAT)), "A1"), "02"), "04");
}

TEST(u023_an_unknown_or_damaged_command_terminates)
{
    EXPECT(DELETE(RAW_C) "BF7F00" DELETE(RAW_B), "850100 020102", "A* B");
    EXPECT(DELETE(RAW_C) "A3035A0198" DELETE(RAW_B), "850100 020102", "A* B");
    EXPECT("A3025A0A", "020102", "A* B C");
    EXPECT("A800", "020102", "A* B C");
    EXPECT("AB00", "020102", "A* B C");
    assert_text(run_list("A107 AB00 AC03800178"), "AB0EA00C300A" EIM_ID_TLV "020102");
    assert_text(run_list("A10E" DELETE(RAW_B)), "020102");
}

TEST(a_package_has_psmos_or_ecos_but_not_both)
{
    bench_ready();
    assert_text(run_list("A00E" DELETE(RAW_B) "A102AB00"), "020102");
    assert_string_equal(profiles(), "A* B C");
    assert_text(run(""), "");
}

TEST(u024_a_list_that_does_not_fit_terminates)
{
    const struct euicc_config config = bench_config();
    bench_personalised(&config);
    for (int i = 3; i < EUICC_MAX_PROFILES; i++)
        bench_add_profile((struct euicc_profile){
            .iccid = text("89999000000000001%02d", i), .name = repeat("n", 64), .provider = repeat("p", 32)});
    restart();
    assert_text(run(GET_RAT "BF2D00" DELETE(RAW_B)), GET_RAT "020101");
    assert_int_equal(euicc_status(bench.card).profile_count, EUICC_MAX_PROFILES);
}

TEST(a_command_whose_result_would_not_fit_is_not_run)
{
    /* Around the limit, the delete is either done and reported, or neither. */
    size_t done = 0;
    const size_t tries = 20;
    for (size_t count = EUICC_MAX_RESULT_LEN / 2 - tries; count < EUICC_MAX_RESULT_LEN / 2; count += 4) {
        bench_ready();
        const char *entries = run(text("%s" DELETE(RAW_B), repeat(GET_RAT, count)));
        const bool deleted = euicc_status(bench.card).profile_count == 2;
        assert_in_range(strlen(entries) / 2, 3, EUICC_MAX_RESULT_LEN);
        assert_string_equal(entries + strlen(entries) - 6, deleted ? "850100" : "020101");
        done += deleted;
    }
    assert_in_range(done, 1, tries / 4 - 1);
}

TEST(u026_u027_a_package_enables_and_disables_once_at_most)
{
    EXPECT(ENABLE(RAW_B) ENABLE(RAW_C), "830100 83017F", "A B* C");
    EXPECT(DISABLE(RAW_A) DISABLE(RAW_A), "840100 84017F", "A B C");
    EXPECT(ENABLE(RAW_B) DISABLE(RAW_A), "830100 84017F", "A B* C");
    EXPECT(DISABLE(RAW_A) ENABLE(RAW_B), "840100 830100", "A B* C");
    assert_int_equal(euicc_status(bench.card).notification_count, 2);
}

TEST(u028_u029_a_list_must_come_before_any_change)
{
    EXPECT(ENABLE(RAW_B) LIST_STATES GET_RAT, "830100 BF2D0381010B", "A B* C");
    assert_logged("listProfileInfoResult profileChangeOngoing(11)");
    EXPECT(DISABLE(RAW_A) LIST_STATES, "840100 BF2D0381010B", "A B C");
    EXPECT(DELETE(RAW_B) LIST_STATES, "850100 BF2D0381010B", "A* C");
    EXPECT(LIST_STATES ENABLE(RAW_B), STATES_AT_START "830100", "A B* C");
}

TEST(u032_enable_needs_a_disabled_profile)
{
    EXPECT(ENABLE(RAW_UNKNOWN), "830101", "A* B C");
    EXPECT(ENABLE(RAW_A), "830102", "A* B C");
    EXPECT(DELETE(RAW_B) ENABLE(RAW_B), "850100 830101", "A* C");
}

TEST(u034_a_rollback_needs_a_profile_to_go_back_to)
{
    EXPECT(DISABLE(RAW_A) DELETE(RAW_A) ENABLE_WITH_ROLLBACK(RAW_B), "840100 850100 830114", "B C");
    assert_text(run(ENABLE_WITH_ROLLBACK(RAW_B)), "830114");
    assert_false(euicc_status(bench.card).rollback_granted);
    EXPECT(DISABLE(RAW_A) ENABLE_WITH_ROLLBACK(RAW_B), "840100 830100", "A B* C");
    assert_true(euicc_status(bench.card).rollback_granted);
}

TEST(u036_u037_disable)
{
    EXPECT(DISABLE(RAW_A), "840100", "A B C");
    EXPECT(DISABLE(RAW_UNKNOWN), "840101", "A* B C");
    EXPECT(DISABLE(RAW_B), "840102", "A* B C");
}

TEST(u038_u039_u041_delete)
{
    EXPECT(DELETE(RAW_B), "850100", "A* C");
    assert_logged("profile-deleted euicc>euicc: " ICCID_B);
    assert_text(es10("BF2D035C015A"), "BF2D1EA01C E30C5A0A" RAW_A "E30C5A0A" RAW_C);
    EXPECT(DELETE(RAW_B) DELETE(RAW_B), "850100 850101", "A* C");
    EXPECT(DELETE(RAW_UNKNOWN), "850101", "A* B C");
    EXPECT(DELETE(RAW_A), "850102", "A* B C");
    EXPECT(ENABLE(RAW_B) DELETE(RAW_B), "830100 850102", "A B* C");
    EXPECT(DISABLE(RAW_A) DELETE(RAW_A), "840100 850100", "B C");
}

TEST(u042_the_rollback_profile_is_kept_until_the_next_package)
{
    EXPECT(ENABLE_WITH_ROLLBACK(RAW_B) DELETE(RAW_C) DELETE(RAW_A), "830100 850100 850114", "A B*");
    assert_text(inside(signed_content(es10(psmo_package(1, GET_RAT)), "A1"), "02"), "04");
    assert_true(euicc_status(bench.card).rollback_granted);
    assert_text(run(DELETE(RAW_A)), "850100");
    assert_false(euicc_status(bench.card).rollback_granted);
}

TEST(u045_u046_lists)
{
    bench_ready();
    assert_text(run("BF2D13 A00C5A0A" RAW_B "5C03929F67" GET_RAT), "BF2D0BA009E307 920142 9F6701FF A600");
    assert_text(run("BF2D00"), es10("BF2D00"));
    assert_text(run("BF2D045C02BF64" GET_RAT), "BF2D03810101");
}

TEST(while_a_switch_is_pending_nothing_is_lost_or_done_twice)
{
    bench_ready();
    const char *first = psmo_package(++bench.counter, ENABLE_WITH_ROLLBACK(RAW_B));
    assert_text(inside(signed_content(es10(first), "A0"), "30"), "830100");
    assert_text(inside(signed_content(es10(first), "A1"), "02"), "04");
    assert_text(es10(LIST_STATES), STATES_AT_START);
    assert_text(run(GET_RAT LIST_STATES), "A600 BF2D0381010B");
    assert_text(run(ENABLE(RAW_C)), "830105");
    assert_text(run(ENABLE(RAW_A)), "830105");
    assert_text(run(DISABLE(RAW_A)), "840105");
    assert_text(run(DELETE(RAW_B)), "850102");
    assert_text(run(DELETE(RAW_A)), "850114");
    assert_text(run(DELETE(RAW_C)), "850100");
    assert_string_equal(profiles(), "A* B C");
    for (int i = 0; i < 2; i++) {
        restart();
        const struct euicc_status status = euicc_status(bench.card);
        assert_string_equal(profiles(), "A B*");
        assert_int_equal(status.result_count, 8);
        assert_int_equal(status.notification_count, 2);
        assert_true(status.rollback_granted);
    }
}

TEST(u033_no_package_enables_the_emergency_profile)
{
    bench_equipped(NULL);
    assert_text(run(ENABLE(RAW_D)), "83017F");
    assert_false(euicc_status(bench.card).change_pending);
}

TEST(u049_the_fallback_attribute_moves)
{
    const char *list = "BF2D055C035A9F26";
    bench_equipped(NULL);
    assert_text(run(SET_FALLBACK(RAW_B) SET_FALLBACK(RAW_B)), "8D0100 8D0100");
    assert_text(es10(list), "BF2D4CA04A E30C5A0A" RAW_A "E3105A0A" RAW_B "9F2601FF E30C5A0A" RAW_C
                            "E30C5A0A" RAW_D "E30C5A0A" RAW_E);
    assert_contains(es10("BF2D00"), "9501029F2601FF9F6701FF");
    assert_true(euicc_profile_status(bench.card, 1).fallback_attribute);
    assert_false(euicc_profile_status(bench.card, 4).fallback_attribute);
}

TEST(u050_u052_the_fallback_attribute_has_its_conditions)
{
    bench_equipped(NULL);
    assert_text(run(SET_FALLBACK(RAW_UNKNOWN)), "8D0101");
    assert_text(run(SET_FALLBACK(RAW_C)), "8D0102");
    assert_text(run(SET_FALLBACK(RAW_D)), "8D0102");
    assert_text(run(ENABLE(RAW_E) SET_FALLBACK(RAW_B)), "830100 8D0103");
    restart();
    assert_text(run(SET_FALLBACK(RAW_E) SET_FALLBACK(RAW_B)), "8D0100 8D0103");
    assert_text(run(UNSET_FALLBACK), "8E0103");
    assert_text(run(ENABLE(RAW_A)), "830100");
    restart();
    assert_text(run(UNSET_FALLBACK UNSET_FALLBACK GET_RAT), "8E0100 8E0102");
    assert_text(run(SET_FALLBACK(RAW_B) DELETE(RAW_B) UNSET_FALLBACK), "8D0100 850100 8E0102");
}

TEST(u051_a_card_without_fallback_or_emergency_says_so)
{
    struct euicc_config config = bench_config();
    config.traits = (struct euicc_traits){.no_fallback = true, .no_emergency = true};
    bench_personalised(&config);
    restart();
    assert_text(run(GET_RAT SET_FALLBACK(RAW_B) GET_RAT), GET_RAT "020102");
    assert_text(run(UNSET_FALLBACK), "020102");
    assert_text(es10("BF5D03800100"), "BF5D03800106");
    assert_text(es10("BF5B03800100"), "BF5B03800108");
    assert_text(inside(es10("BF2200"), "BF22 B4"), "A0050403010200");
    config.traits.no_emergency = false;
    bench_blank(&config);
    restart();
    assert_text(inside(es10("BF2200"), "BF22 B4"), "A0050403010200 8100");
}

TEST(a_list_request_with_a_wrong_member_has_its_own_code)
{
    EXPECT("BF2D05A0035A0198" GET_RAT, "BF2D03810101", "A* B C");
}

RUN_TESTS(
    CARD_TEST(u033_no_package_enables_the_emergency_profile), CARD_TEST(u049_the_fallback_attribute_moves),
    CARD_TEST(u050_u052_the_fallback_attribute_has_its_conditions),
    CARD_TEST(u051_a_card_without_fallback_or_emergency_says_so),
    CARD_TEST(a_list_request_with_a_wrong_member_has_its_own_code),
    CARD_TEST(u022_the_first_failure_ends_the_package),
    CARD_TEST(u023_an_unknown_or_damaged_command_terminates),
    CARD_TEST(a_package_has_psmos_or_ecos_but_not_both), CARD_TEST(u024_a_list_that_does_not_fit_terminates),
    CARD_TEST(a_command_whose_result_would_not_fit_is_not_run),
    CARD_TEST(u026_u027_a_package_enables_and_disables_once_at_most),
    CARD_TEST(u028_u029_a_list_must_come_before_any_change), CARD_TEST(u032_enable_needs_a_disabled_profile),
    CARD_TEST(u034_a_rollback_needs_a_profile_to_go_back_to), CARD_TEST(u036_u037_disable),
    CARD_TEST(u038_u039_u041_delete), CARD_TEST(u042_the_rollback_profile_is_kept_until_the_next_package),
    CARD_TEST(u045_u046_lists), CARD_TEST(while_a_switch_is_pending_nothing_is_lost_or_done_twice))

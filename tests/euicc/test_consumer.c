/* The SGP.22 card. A and B are operational, and C is a test profile. */
#include "tests/euicc/toolkit.h"

#define ISDP_B "4F10 A0000005591010FFFFFFFF8900001100"
#define ENABLE_NOW(raw) "BF3111 A00C5A0A" raw "810100"
#define DISABLE_NOW(raw) "BF3211 A00C5A0A" raw "810100"
#define DELETE_NOW(raw) "BF330C 5A0A" raw

#define EXPECT(request, code) assert_text(es10(request), text("%.4s038001" code, request))

static struct euicc_config consumer_config(void)
{
    struct euicc_config config = bench_config();
    config.traits.consumer = true;
    return config;
}

static void consumer_card(void)
{
    const struct euicc_config config = consumer_config();
    bench_personalised(&config);
    restart();
}

TEST(es10_is_open_with_or_without_the_declaration_of_an_lpa)
{
    consumer_card();
    reset();
    assert_text(exchange("00A4040010" ISDR_AID), "6F1F 8410" ISDR_AID "A5049F6501FF E0058203020500 9000");
    assert_text(exchange("80E2910006BF3E035C015A"), "BF3E125A10" EID "9000");
    assert_text(apdu("80AA00000AA9088100820101830107"), "9000");
    assert_text(exchange("80E2910006BF3E035C015A"), "BF3E125A10" EID "9000");
    assert_false(logged("finding"));
}

TEST(each_kind_has_only_the_functions_of_its_standard)
{
    static const char *const iot[] = {"51", "55", "56", "57", "58", "59", "5A",
                                      "5B", "5C", "5D", "5E", "5F", "64", "65"};
    static const char *const consumer[] = {"29", "31", "32", "33", "34", "35", "3F"};
    consumer_card();
    for (size_t i = 0; i < ARRAY_LEN(iot); i++)
        assert_text(es10(text("BF%s00", iot[i])), "6A88");
    assert_text(es10("BF2B04A0028200"), "BF2B0381017F");
    EXPECT("BF420480020780", "01");
    assert_text(es10("BF4300"), "BF4302A000");
    bench_ready();
    for (size_t i = 0; i < ARRAY_LEN(consumer); i++)
        assert_text(es10(text("BF%s00", consumer[i])), "6A88");
}

TEST(it_takes_no_eim_no_ipae_and_no_iot_role)
{
    struct error error;
    struct euicc_config config = config_with_ipae();
    config.traits.consumer = true;
    assert_null(euicc_new(&config, &error));
    assert_contains(error.text, "a consumer card has no IPAe");
    config = consumer_config();
    bench_blank(&config);
    const char *eim = wrap("30", text(EIM_ID_TLV "830100%s", key_data(&bench.eim_key)));
    assert_false(euicc_add_eim(bench.card, hex(eim), NULL, &error));
    assert_contains(error.text, "a consumer card has no eIMs");
    assert_false(euicc_add_profile(
        bench.card, &(struct euicc_profile){.iccid = ICCID_A, .ecall_indication = true}, &error));
    assert_contains(error.text, "supports no emergency profile");
}

TEST(euicc_info_has_the_form_of_sgp22_and_the_trusted_cis)
{
    const struct bytes cis[] = {bench_ci(1).certificate, bench_ci(0).certificate, bench_ci(1).certificate};
    const char *first = to_hex(bench_credentials(0).ci_key_id);
    const char *lists =
        text("A92C 0414%s 0414%s AA16 0414%s", to_hex(bench_credentials(1).ci_key_id), first, first);
    struct euicc_config config = consumer_config();
    config.trusted_cis = cis;
    config.trusted_ci_count = ARRAY_LEN(cis);
    bench_personalised(&config);
    restart();
    assert_text(es10("BF2000"), text("BF204B 8203020500 %s", lists));
    assert_text(es10("BF2200"),
                text("BF228183 8103020301 8203020500 8303000100 840F 810100 8204%s 830400004000"
                     "8505007FB4FB81 880202DC %s 99020560 0403FFFFFF 0C00 AF050403030301",
                     inside(es10("BF2200"), "BF22 84 82"), lists));
}

TEST(a_profile_has_a_nickname_and_no_iot_members)
{
    const char *of_b = "BF2D0E A00C5A0A" RAW_B;
    consumer_card();
    EXPECT("BF2910 5A0A" RAW_B "9002C3A9", "00");
    assert_text(es10(of_b), "BF2D35A033 E331 5A0A" RAW_B ISDP_B "9F700100 9002C3A9 91034C6162 920142 950102");
    assert_text(es10("BF2D15 A00C5A0A" RAW_B "5C05 90 9F67 BF76"), "BF2D08A006 E304 9002C3A9");
    assert_hex(euicc_profile_status(bench.card, 1).nickname, "C3A9");
    assert_text(es10(wrap("BF29", text("5A0A" RAW_B "%s", wrap("90", repeat("6E", 65))))), "6A80");
    EXPECT("BF290E 5A0A" RAW_UNKNOWN "9000", "01");
    EXPECT("BF290E 5A0A" RAW_B "9000", "00");
    assert_null(euicc_profile_status(bench.card, 1).nickname.data);
}

TEST(profiles_are_switched_and_deleted_by_iccid_or_aid)
{
    consumer_card();
    EXPECT(ENABLE_NOW(RAW_UNKNOWN), "01");
    EXPECT(ENABLE_NOW(RAW_A), "02");
    EXPECT(DISABLE_NOW(RAW_UNKNOWN), "01");
    EXPECT(DISABLE_NOW(RAW_B), "02");
    EXPECT(DELETE_NOW(RAW_UNKNOWN), "01");
    EXPECT(DELETE_NOW(RAW_A), "02");
    EXPECT("BF3303 4F01A0", "01");
    EXPECT("BF3117 A012" ISDP_B "810100", "00");
    assert_text(apdu("00B082000A"), RAW_B "9000");
    EXPECT(DELETE_NOW(RAW_A), "00");
    EXPECT("BF3217 A012" ISDP_B "810100", "00");
    assert_string_equal(profiles(), "B C");
    EXPECT("BF3312" ISDP_B, "00");
    assert_string_equal(notifications(), "1 disable A, 2 enable B, 3 delete A, 4 disable B, 5 delete B");
}

TEST(with_refresh_flag_the_terminal_decides)
{
    const char *enable_b = "BF3111 A00C5A0A" RAW_B "8101FF";
    consumer_card();
    assert_text(apdu(PROFILE_WITH_09), "9000");
    EXPECT(enable_b, "00");
    EXPECT(ENABLE_NOW(RAW_C), "05");
    EXPECT(DISABLE_NOW(RAW_A), "05");
    EXPECT("BF340482020780", "05");
    EXPECT(DELETE_NOW(RAW_B), "02");
    EXPECT(DELETE_NOW(RAW_C), "00");
    assert_text(answer_refresh("2002"), "9000");
    assert_string_equal(profiles(), "A* B");
    EXPECT(enable_b, "00");
    assert_text(answer_refresh("00"), "9000");
    assert_string_equal(profiles(), "A B*");
    EXPECT("BF3211 A00C5A0A" RAW_B "8101FF", "00");
    reset();
    assert_string_equal(profiles(), "A B");
}

TEST(a_test_profile_interrupts_an_operational_one_whatever_its_rules)
{
    const struct sgp22_operator_id owner = {.mcc_mnc = hex("00F110")};
    struct euicc_config config = consumer_config();
    config.rat = DER_DECODE(sgp22_rules_authorisation_table, test_arena(),
                            hex("3012 3010 80020560 A107 30058003EEEEEE 820100"), NULL);
    bench_blank(&config);
    bench_add_profile((struct euicc_profile){
        .iccid = ICCID_A, .owner = &owner, .policy_rules = SGP22_PPR_IDS_PPR1, .enabled = true});
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_B, .owner = &owner, .policy_rules = SGP22_PPR_IDS_PPR2});
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_C, .profile_class = DER_INT(SGP22_PROFILE_CLASS_TEST)});
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_D, .profile_class = DER_INT(SGP22_PROFILE_CLASS_TEST)});
    restart();
    EXPECT(ENABLE_NOW(RAW_B), "03");
    EXPECT(DISABLE_NOW(RAW_A), "03");
    EXPECT(DELETE_NOW(RAW_B), "03");
    EXPECT(ENABLE_NOW(RAW_C), "00");
    EXPECT(ENABLE_NOW(RAW_D), "00");
    EXPECT(ENABLE_NOW(RAW_B), "04");
    EXPECT(DISABLE_NOW(RAW_D), "00");
    assert_string_equal(profiles(), "A* B C D");
    EXPECT(ENABLE_NOW(RAW_C), "00");
    EXPECT(ENABLE_NOW(RAW_A), "00");
    EXPECT(ENABLE_NOW(RAW_C), "00");
    EXPECT(DELETE_NOW(RAW_A), "00");
    EXPECT(ENABLE_NOW(RAW_B), "00");
}

TEST(a_memory_reset_has_three_options)
{
    struct euicc_config config = consumer_config();
    config.default_smdp_address = "dp";
    bench_personalised(&config);
    bench_add_profile((struct euicc_profile){
        .iccid = ICCID_D, .profile_class = DER_INT(SGP22_PROFILE_CLASS_TEST), .field_loaded = true});
    restart();
    EXPECT("BF3F03800178", "00");
    EXPECT("BF3F03800120", "7F");
    assert_text(es10("BF3C00"), "BF3C05 800178 8100");
    EXPECT("BF34048202013E", "01");
    assert_text(es10("BF3C00"), "BF3C06 80026470 8100");
    EXPECT("BF340482020640", "00");
    assert_string_equal(profiles(), "A* B C");
    EXPECT("BF340482020780", "00");
    assert_string_equal(profiles(), "C");
}

RUN_TESTS(CARD_TEST(es10_is_open_with_or_without_the_declaration_of_an_lpa),
          CARD_TEST(each_kind_has_only_the_functions_of_its_standard),
          CARD_TEST(it_takes_no_eim_no_ipae_and_no_iot_role),
          CARD_TEST(euicc_info_has_the_form_of_sgp22_and_the_trusted_cis),
          CARD_TEST(a_profile_has_a_nickname_and_no_iot_members),
          CARD_TEST(profiles_are_switched_and_deleted_by_iccid_or_aid),
          CARD_TEST(with_refresh_flag_the_terminal_decides),
          CARD_TEST(a_test_profile_interrupts_an_operational_one_whatever_its_rules),
          CARD_TEST(a_memory_reset_has_three_options))

/* Addresses, immediate enabling, connectivity parameters and the memory reset. */
#include "tests/euicc/toolkit.h"

/* "dp", "ds" and "new" as members 80 or 81, and the OID 2.999.10. */
#define ADDRESSES_AT_START "BF3C08 80026470 81026473"
#define ADDRESSES_CHANGED "BF3C09 80036E6577 81026473"
#define SET_NEW "BF6505 80036E6577"
#define SETTINGS "8000 810388370A 82036E6577"

static struct euicc_config with_addresses(void)
{
    struct euicc_config config = bench_config();
    config.default_smdp_address = "dp";
    config.root_smds_address = "ds";
    return config;
}

TEST(u048_the_default_smdp_is_set_by_package_or_function)
{
    const struct euicc_config config = with_addresses();
    bench_equipped(&config);
    assert_text(es10("BF3C00"), ADDRESSES_AT_START);
    assert_text(run(SET_NEW), "BF6503800100");
    assert_logged("setDefaultDpAddressResult ok(0)");
    assert_text(es10("BF3C00"), ADDRESSES_CHANGED);
    assert_hex(euicc_status(bench.card).default_smdp_address, "6E6577");
    assert_text(es10("BF65028000"), "BF6503800100");
    assert_text(es10("BF3C00"), "BF3C04 81026473");
    assert_text(es10(SET_NEW), "BF6503800100");
    assert_text(es10(wrap("BF65", wrap("80", repeat("61", 256)))), "BF650380017F");
    assert_text(run("BF6504 8002610A" GET_RAT), "BF650380017F");
    assert_text(es10("BF3C00"), ADDRESSES_CHANGED);
    bench_ready();
    assert_text(es10("BF3C00"), "BF3C028100");
}

TEST(u047_a_package_turns_immediate_enabling_on_and_off)
{
    const struct euicc_config config = with_addresses();
    bench_equipped(&config);
    assert_text(run(wrap("A7", text("8000%s", wrap("82", repeat("61", 256))))), "870101");
    assert_text(run("A705 8000 820120"), "870107");
    assert_false(euicc_status(bench.card).immediate_enable);
    assert_text(run("A70C" SETTINGS), "870100");
    assert_true(euicc_status(bench.card).immediate_enable);
    assert_text(run("A700"), "870100");
    assert_false(euicc_status(bench.card).immediate_enable);
    assert_hex(euicc_status(bench.card).immediate_enable_oid, "88370A");
    assert_text(es10("BF3C00"), ADDRESSES_CHANGED);
}

TEST(u084_the_ipa_configures_it_only_while_there_is_no_eim)
{
    const struct euicc_config config = with_addresses();
    bench_blank(&config);
    restart();
    assert_text(es10(wrap("BF59", wrap("82", repeat("61", 256)))), "BF5903800101");
    assert_text(es10("BF5903 820120"), "BF590380017F");
    assert_text(es10("BF590C" SETTINGS), "BF5903800100");
    assert_true(euicc_status(bench.card).immediate_enable);
    assert_text(es10("BF3C00"), ADDRESSES_CHANGED);
    bench_ready();
    assert_text(es10("BF590C" SETTINGS), "BF5903800102");
    assert_false(euicc_status(bench.card).immediate_enable);
}

TEST(without_a_download_immediate_enable_has_no_context_whatever_the_setting)
{
    bench_ready();
    assert_text(es10("BF5A03800100"), "BF5A03800104");
    assert_text(run("A70C" SETTINGS), "870100");
    assert_text(es10("BF5A038001FF"), "BF5A03800104");
    assert_text(es10("BF5A00"), "6A80");
    restart();
    assert_string_equal(profiles(), "A* B C");
}

TEST(u089_connectivity_parameters_are_those_of_the_enabled_profile)
{
    const struct euicc_config config = bench_config();
    bench_personalised(&config);
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_D, .apn = "iot.a", .login = "me", .password = "pw"});
    restart();
    assert_text(es10("BF5F00"), "BF5F03810101");
    assert_text(run(ENABLE(RAW_D)), "830100");
    restart();
    assert_text(es10("BF5F00"), "BF5F19A0178115 350103 470603696F740161 0D03046D65 0D03047077");
    assert_text(run(DISABLE(RAW_D)), "840100");
    restart();
    assert_text(es10("BF5F00"), "BF5F03810101");
}

/* A and B are operational, C is a preloaded test profile, D a field-loaded one, and E is for provisioning. */
static void card_with_every_class(void)
{
    const struct euicc_config config = with_addresses();
    bench_personalised(&config);
    bench_add_profile((struct euicc_profile){
        .iccid = ICCID_D, .profile_class = DER_INT(SGP22_PROFILE_CLASS_TEST), .field_loaded = true});
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_E, .profile_class = DER_INT(SGP22_PROFILE_CLASS_PROVISIONING)});
    restart();
}

TEST(u087_each_bit_of_a_memory_reset_deletes_its_class)
{
    static const struct {
        const char *bits;
        const char *left;
    } cases[] = {
        {"0780", "C D E"}, {"0640", "A* B C E"}, {"0410", "A* B D E"}, {"0308", "A* B C D"}, {"03D8", ""}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const char *request = text("BF64048202%s", cases[i].bits);
        card_with_every_class();
        assert_text(es10(request), "BF6403800100");
        assert_string_equal(profiles(), cases[i].left);
        restart();
        assert_text(es10(request), "BF6403800101");
        assert_int_equal(euicc_status(bench.card).eim_count, 1);
    }
    assert_string_equal(notifications(), "1 delete A, 2 delete B");
}

TEST(deleting_the_enabled_profile_is_followed_by_refresh)
{
    card_with_every_class();
    assert_text(apdu(PROFILE_WITH_09), "9000");
    assert_text(es10("BF640482020640"), "BF6403800100");
    assert_int_equal(bench.sw, 0x9000);
    assert_text(apdu("00A4040C10" USIM_AID), "9000");
    assert_text(es10("BF640482020780"), "BF6403800100");
    assert_text(apdu("00B0870009"), "6A82");
    assert_text(answer_refresh("2002"), "9000");
    assert_text(run(ENABLE(RAW_C)), "830105");
    assert_text(apdu(STATUS), "910B");
    assert_text(answer_refresh("00"), "9000");
    assert_text(apdu(STATUS), "9000");
    assert_text(inside(exchange("01A4040010" ISDR_AID), "6F E1"), "800100");
}

TEST(u087_a_refresh_that_cannot_be_announced_does_not_make_the_card_busy)
{
    bench_ready();
    assert_text(es10("BF640482020780"), "BF6403800100");
    assert_text(es10("BF640482020780"), "BF6403800101");
    assert_text(es10("BF5803800100"), "BF5803020101");
    assert_text(es10("BF5D03800100"), "BF5D03800107");
    assert_text(es10("BF5E03800100"), "BF5E03800106");
    assert_text(es10("BF5B03800100"), "BF5B03800108");
    assert_text(es10("BF5C03800100"), "BF5C03800102");
    assert_text(es10("BF5A03800100"), "BF5A03800104");
    assert_text(run(ENABLE(RAW_A)), "830101");
    assert_text(run(LIST_STATES), "BF2D14 A012 E310 5A0A" RAW_C "9F700100");
}

TEST(u088_a_memory_reset_of_the_settings_spares_the_counters)
{
    const char *initial = NULL;
    card_with_every_class();
    initial =
        wrap("BF57", wrap("A0", wrap("30", text(EIM_ID_TLV "8301008401FF%s", key_data(&bench.eim_key)))));
    assert_text(run("A70C" SETTINGS), "870100");
    assert_text(es10("BF6403820100"), "BF6403800101");
    assert_text(es10("BF640482020102"), "BF6406 800101 820100");
    assert_false(euicc_status(bench.card).immediate_enable);
    assert_null(euicc_status(bench.card).immediate_enable_oid.data);
    assert_text(es10("BF3C00"), ADDRESSES_CHANGED);
    assert_text(es10("BF640482020520"), "BF6403800101");
    assert_text(es10("BF3C00"), ADDRESSES_AT_START);

    assert_text(es10("BF640482020204"), "BF6406 800101 810100");
    assert_text(es10("BF640482020146"), "BF6409 800100 810101 820100");
    assert_text(es10(initial), "BF5705A003840101");
    assert_text(es10("BF640482020204"), "BF6406 800101 810100");
    assert_text(es10("BF5500"), "BF5502A000");
    assert_text(es10(initial), "BF5705A003840102");
    bench.token = "840102";
    assert_text(inside(signed_content(es10(psmo_package(1, GET_RAT)), "A0"), "83"), "02");
}

RUN_TESTS(CARD_TEST(u048_the_default_smdp_is_set_by_package_or_function),
          CARD_TEST(u047_a_package_turns_immediate_enabling_on_and_off),
          CARD_TEST(u084_the_ipa_configures_it_only_while_there_is_no_eim),
          CARD_TEST(without_a_download_immediate_enable_has_no_context_whatever_the_setting),
          CARD_TEST(u089_connectivity_parameters_are_those_of_the_enabled_profile),
          CARD_TEST(u087_each_bit_of_a_memory_reset_deletes_its_class),
          CARD_TEST(deleting_the_enabled_profile_is_followed_by_refresh),
          CARD_TEST(u087_a_refresh_that_cannot_be_announced_does_not_make_the_card_busy),
          CARD_TEST(u088_a_memory_reset_of_the_settings_spares_the_counters))

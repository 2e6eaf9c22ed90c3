/* eIM Configuration Operations. The usual eIM sends them; the other is called "x". */
#include "tests/euicc/terminal.h"

#define X "800178"
#define LIST_EIM "AB00"

static const char *ecos(const char *commands)
{
    return run_list(wrap("A1", commands));
}

static struct certs_key other_key(void)
{
    return certs_key_derive(CERTS_BRAINPOOL_P256R1, 2, "eim");
}

static const char *other_key_data(void)
{
    const struct certs_key key = other_key();
    return key_data(&key);
}

static const char *add_x(const char *before_key, const char *after_key)
{
    return wrap("A8", text(X "%s%s%s", before_key, other_key_data(), after_key));
}

static const char *from_x(int64_t counter, const char *token)
{
    const struct certs_key key = other_key();
    return sign_package(wrap("30", text(X "5A10" EID "%s A002" GET_RAT, number("81", counter))), &key, token);
}

static void card_with_two_cis(void)
{
    const struct certs_euicc both[] = {bench_credentials(0), bench_credentials(1)};
    struct euicc_config config = bench_config();
    config.credentials = both;
    config.credential_count = 2;
    config.capacity.eims = 2;
    bench_personalised(&config);
    restart();
}

TEST(u055_u060_u061_an_added_eim_has_its_own_counter_token_and_ci)
{
    const struct certs_euicc second = bench_credentials(1);
    card_with_two_cis();
    assert_text(ecos(add_x("8301098401FF", wrap("88", to_hex(second.ci_key_id)))), "A803840101");
    assert_logged("eim-added euicc>euicc: \"x\", counter 9, token 1");
    const char *replayed = es10(from_x(9, "840101"));
    assert_text(inside(replayed, "BF51 A1 30 02"), "04");
    const char *result = es10(from_x(10, "840101"));
    assert_text(inside(result, "BF51 A0 30"), X "81010A 830102 3002A600");
    assert_true(signature_holds(result, &second.key.public_key, "840101"));
    assert_text(ecos(add_x("830100", "")), "A803020102");

    assert_int_equal(euicc_status(bench.card).eim_count, 2);
    assert_int_equal(euicc_eim_at(bench.card, 0).counter, 2);
    const struct euicc_eim_status x = euicc_eim_at(bench.card, 1);
    assert_hex(x.id, "78");
    assert_int_equal(x.counter, 10);
    assert_int_equal(x.association_token, 1);
}

TEST(u056_u057_u058_add_eim_has_every_refusal)
{
    card_with_two_cis();
    assert_text(ecos(add_x("830100840100", "")), "A803020105");
    assert_text(ecos(add_x("830100840107", "")), "A803020105");
    assert_text(ecos(add_x("", "")), "A803020107");
    assert_text(ecos("A806" X "830100"), "A803020107");
    assert_text(ecos(wrap("A8", text("830100%s", other_key_data()))), "A803020107");
    assert_text(ecos(wrap("A8", text("%s830100%s", wrap("80", repeat("78", 129)), other_key_data()))),
                "A803020107");
    assert_text(ecos(add_x("830100", "880111")), "A803020103");
    assert_text(ecos(add_x("830400800000", "")), "A803020106");
    assert_logged("eim-refused euicc>euicc: eIM \"x\": counterValue is 8388608");
    assert_text(ecos("A803800578"), "020102");
    assert_text(ecos(text("%s%s" LIST_EIM, add_x("830100", ""),
                          wrap("A8", text("800179830100%s", other_key_data())))),
                "A803020100 A803020101");
}

TEST(u020_an_eim_that_is_added_again_gets_a_new_token)
{
    const char *package = NULL;
    bench_ready();
    assert_text(ecos(add_x("8301008401FF", "")), "A803840101");
    package = from_x(1, "840101");
    assert_text(inside(es10(package), "BF51 A0 30 30"), GET_RAT);
    assert_text(ecos(text("A903" X "%s", add_x("8301008401FF", ""))), "890100 A803840102");
    assert_text(es10(package), "BF5108A206" X "840102");
}

TEST(u062_a_new_key_takes_the_place_of_the_old)
{
    bench_ready();
    assert_text(ecos(wrap("AA", text(EIM_ID_TLV "%s", other_key_data()))), "8A0100");
    assert_logged("eim-updated");
    assert_text(es10(psmo_package(2, GET_RAT)), "BF510CA20A" EIM_ID_TLV);
    bench.eim_key = other_key();
    assert_text(inside(signed_content(es10(psmo_package(1, GET_RAT)), "A1"), "02"), "04");
    assert_text(run(GET_RAT), GET_RAT);
}

TEST(u063_the_counter_goes_down_only_with_a_new_key)
{
    bench_ready();
    bench.counter = 50;
    assert_text(ecos("AA0D" EIM_ID_TLV "830105"), "8A0107");
    assert_text(ecos(wrap("AA", text(EIM_ID_TLV "830105%s", key_data(&bench.eim_key)))), "8A0107");
    assert_text(ecos("AA0D" EIM_ID_TLV "830164"), "8A0100");
    assert_int_equal(euicc_eim_at(bench.card, 0).counter, 100);
    bench.counter = 100;
    assert_text(ecos(wrap("AA", text(EIM_ID_TLV "830105%s", other_key_data()))), "8A0100");
    bench.eim_key = other_key();
    bench.counter = 5;
    assert_text(run(GET_RAT), GET_RAT);
}

TEST(u064_u065_a_refused_update_or_delete_changes_nothing)
{
    bench_ready();
    const char *before = es10("BF5500");
    assert_text(ecos("AA10" EIM_ID_TLV "810168 8401FF"), "8A0107");
    assert_text(ecos("AA0A" EIM_ID_TLV LIST_EIM), "8A0107");
    assert_text(ecos("AA03 810168"), "8A0107");
    assert_text(ecos("AA13" EIM_ID_TLV "810168 A504A0020500"), "8A0107");
    assert_text(ecos("AA10" EIM_ID_TLV "810168 880111"), "8A0103");
    assert_text(ecos("AA13" EIM_ID_TLV "810168 830400800000"), "8A0106");
    assert_text(ecos("AA06" X "810168"), "8A0101");
    assert_text(ecos("A903" X LIST_EIM), "890101");
    assert_text(ecos("A900"), "890107");
    assert_text(ecos("A9028000"), "890107");
    assert_text(es10("BF5500"), before);
}

TEST(an_update_keeps_what_it_does_not_name)
{
    struct certs_key unused;
    const struct certs_euicc second = bench_credentials(1);
    const char *anchor = wrap("A6", wrap("A1", inside(to_hex(bench_eim_certificate(&unused)), "30")));
    const char *first_ci = wrap("88", to_hex(bench_credentials(0).ci_key_id));
    card_with_two_cis();
    assert_text(ecos(add_x("810161 830107 8401FF", "")), "A803840101");
    assert_text(ecos(text("AA05" X "8900 %s", wrap("AA", text(X "810162 820101 %s 87020780", anchor)))),
                "8A0100 8A0100");
    assert_text(inside(es10("BF5505A003" X), "BF55 A0 30"),
                text(X "810162 820101 840101 %s%s 87020780 %s 8900", other_key_data(), anchor, first_ci));
    assert_int_equal(euicc_eim_at(bench.card, 1).counter, 7);

    /* The result of the change itself is still signed under the former CI. */
    assert_text(ecos(wrap("AA", text(EIM_ID_TLV "8814%s", to_hex(second.ci_key_id)))), "8A0100");
    bench.card_key = second.key.public_key;
    assert_text(run(GET_RAT), GET_RAT);
}

TEST(u066_an_eim_hands_over_and_deletes_itself)
{
    const struct euicc_config config = bench_config();
    bench_blank(&config);
    bench_add_eim(text(EIM_ID_TLV "8301008401FF%s", key_data(&bench.eim_key)));
    bench.token = "840101";
    restart();
    assert_text(ecos(text("%s A90A" EIM_ID_TLV LIST_EIM, add_x("830100", ""))),
                "A803020100 890100 AB07A0053003" X);
    assert_logged("eim-deleted euicc>euicc: \"eim.test\"");
    assert_text(es10(psmo_package(2, GET_RAT)), "BF510CA20A" EIM_ID_TLV);
    assert_int_equal(euicc_status(bench.card).result_count, 1);
    assert_text(inside(es10(from_x(1, NO_TOKEN)), "BF51 A0 30 30"), GET_RAT);
}

TEST(u067_deleting_the_last_eim_reopens_add_initial_eim)
{
    const char *initial = wrap("BF57", wrap("A0", wrap("30", text(X "830100%s", other_key_data()))));
    bench_ready();
    assert_text(es10(initial), "BF5703810102");
    assert_text(ecos("A90A" EIM_ID_TLV LIST_EIM), "890102 AB02A000");
    assert_text(es10(initial), "BF5704A0020500");
}

TEST(other_versions_meet_a_card_of_v1_2)
{
    bench_ready();
    assert_text(ecos("A90A" EIM_ID_TLV), "890102");
    const char *later = text(X "830100%s AA0B 3009 80022A03 A103040107", other_key_data());
    assert_text(es10(wrap("BF57", wrap("A0", wrap("30", later)))), "BF5704A0020500");
    const struct bytes shown = hex(inside(es10("BF5500"), "BF55 A0 30"));
    assert_non_null(tlv_find(shown, 0xA5).data);
    assert_null(tlv_find(shown, 0xAA).data);
    es10("BF5A00");
    assert_logged("this is the SGP.32 v1.0 form of ImmediateEnableRequest");
    es10("BF340482020410");
    assert_logged("this is the SGP.32 v1.0 form of EuiccMemoryResetRequest");
}

RUN_TESTS(CARD_TEST(other_versions_meet_a_card_of_v1_2),
          CARD_TEST(u055_u060_u061_an_added_eim_has_its_own_counter_token_and_ci),
          CARD_TEST(u056_u057_u058_add_eim_has_every_refusal),
          CARD_TEST(u020_an_eim_that_is_added_again_gets_a_new_token),
          CARD_TEST(u062_a_new_key_takes_the_place_of_the_old),
          CARD_TEST(u063_the_counter_goes_down_only_with_a_new_key),
          CARD_TEST(u064_u065_a_refused_update_or_delete_changes_nothing),
          CARD_TEST(an_update_keeps_what_it_does_not_name),
          CARD_TEST(u066_an_eim_hands_over_and_deletes_itself),
          CARD_TEST(u067_deleting_the_last_eim_reopens_add_initial_eim))

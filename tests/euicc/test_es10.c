/* STORE DATA, and the ES10 functions other than LoadEuiccPackage. */
#include <string.h>

#include "tests/euicc/terminal.h"

#define EXPECT(command, response) assert_text(apdu(command), response)
#define ISDP(number) "A0000005591010FFFFFFFF8900" number "00"
#define DP_TEST "0764702E74657374"
#define METADATA(number, event, raw) "BF2F1C 8001" number "8102" event "0C" DP_TEST "5A0A" raw

static void empty_card(size_t ci_count)
{
    const struct certs_euicc both[] = {bench_credentials(0), bench_credentials(1)};
    struct euicc_config config = bench_config();
    config.credentials = both;
    config.credential_count = ci_count;
    bench_blank(&config);
    restart();
}

static const char *ci_key_id(size_t ci)
{
    return to_hex(bench_credentials(ci).ci_key_id);
}

static const char *add_initial(const char *entries)
{
    return es10(wrap("BF57", wrap("A0", entries)));
}

/* An entry whose id is one byte. */
static const char *entry(const char *id, const char *before_key, const char *after_key)
{
    return wrap("30", text("8001%s%s%s%s", id, before_key, key_data(&bench.eim_key), after_key));
}

TEST(a_request_may_come_in_blocks_of_any_size)
{
    bench_ready();
    EXPECT("81E2110001BF", "9000");
    EXPECT("81E21101033E035C", "9000");
    EXPECT("80F2000C00", "9000");
    EXPECT("81E2910202015A00", "6115");
    EXPECT("81C0000015", "BF3E125A10" EID "9000");
    assert_logged("es10 GetEID ipa>euicc: GetEuiccDataRequest BF3E035C015A\n"
                  "es10 GetEID euicc>ipa: GetEuiccDataResponse BF3E125A10" EID "\n");
}

TEST(a_broken_chain_is_dropped)
{
    bench_ready();
    EXPECT("81E29101035C015A", "6A86");
    EXPECT("81E2110003BF3E03", "9000");
    EXPECT("81E29102035C015A", "6A86");
    assert_logged("es10-refused euicc>euicc: 6A86: block 2 where block 1 belongs");
    EXPECT("81E29101035C015A", "6A86");
    EXPECT("81E2900006BF3E035C015A", "6A86");
    EXPECT("81E2910000", "6700");
    /* Block 0 starts afresh, and so does selecting again. */
    EXPECT("81E2110003BF3E03", "9000");
    EXPECT("81E2910006BF3E035C015A", "6115");
    EXPECT("81E2110003BF3E03", "9000");
    EXPECT("01A4040C10" ISDR_AID, "9000");
    EXPECT("81E29101035C015A", "6A86");
}

TEST(channels_chain_independently)
{
    bench_ready();
    EXPECT("00A4040C10" ISDR_AID, "9000");
    EXPECT("81E2110003BF3E03", "9000");
    EXPECT("80E2110002BF28", "9000");
    assert_text(exchange("81E29101035C015A"), "BF3E125A10" EID "9000");
    assert_text(exchange("80E291010100"), "BF2802A000 9000");
    EXPECT("00A4000C023F00", "9000");
    EXPECT("80E2910003BF2800", "6D00");
}

TEST(unknown_and_malformed_requests_get_status_words)
{
    bench_ready();
    assert_text(es10("BF7F00"), "6A88");
    assert_text(es10("BF3111A00C5A0A" RAW_B "810100"), "6A88");
    assert_text(es10("BF"), "6A80");
    assert_text(es10("BF3E00"), "6A80");
    assert_text(es10("BF3E035C014F"), "6A80");
    assert_text(es10("BF200000"), "6A80");
}

TEST(euicc_info1_lists_every_ci)
{
    empty_card(2);
    const char *ids = text("0414%s0414%s", ci_key_id(0), ci_key_id(1));
    assert_text(es10("BF2000"), text("BF2061 8203020500 A92C%s AA2C%s", ids, ids));
}

TEST(u099_euicc_info2_claims_only_what_the_card_does)
{
    bench_ready();
    assert_text(es10("BF2200"), text("BF227D 8103020301 8203020500 8303000100 840F 810100 8204%s 830400004000"
                                     "8505007FB4FB81 8802029C A9160414%s AA160414%s 99020560 0403FFFFFF 0C00"
                                     "AF050403030301 900100 B40B A0050403010200 8100 8200",
                                     inside(es10("BF2200"), "BF22 84 82"), ci_key_id(0), ci_key_id(0)));
}

static const char *certs_of(size_t ci)
{
    const struct certs_euicc credentials = bench_credentials(ci);
    return wrap("BF56", wrap("A0", text("%s%s", wrap("A5", inside(to_hex(credentials.eum_certificate), "30")),
                                        wrap("A6", inside(to_hex(credentials.certificate), "30")))));
}

TEST(u090_get_certs)
{
    empty_card(2);
    assert_text(es10("BF5600"), certs_of(0));
    assert_text(es10(wrap("BF56", wrap("80", ci_key_id(1)))), certs_of(1));
    assert_text(es10(wrap("BF56", wrap("80", repeat("11", 20)))), "BF5603810101");
}

TEST(profiles_info_has_the_default_tag_list)
{
    const char *a = "E32D 5A0A" RAW_A "4F10" ISDP("0010") "9F700101 91034C6162 920141 950102";
    const char *b = "E331 5A0A" RAW_B "4F10" ISDP("0011") "9F700100 91034C6162 920142 950102 9F6701FF";
    const char *c = "E33B 5A0A" RAW_C "4F10" ISDP("0012") "9F700100 910665696D6C6162";
    bench_ready();
    assert_text(es10("BF2D00"),
                text("BF2D81A2 A0819F %s %s %s 920C50726F66696C652030303330 950100", a, b, c));
}

TEST(profiles_info_takes_criteria_and_a_tag_list)
{
    bench_ready();
    assert_text(es10("BF2D18 A00C5A0A" RAW_B "5C08 9F67B69F269F7B90"),
                "BF2D19A017E315 B60F300D800204F081" DP_TEST "9F6701FF");
    assert_text(es10("BF2D17 A0124F10" ISDP("0012") "5C015A"), "BF2D10A00EE30C5A0A" RAW_C);
    assert_text(es10("BF2D08 A003950102 5C0192"), "BF2D0CA00A E303920141 E303920142");
    assert_text(es10("BF2D0E A00C5A0A" RAW_UNKNOWN), "BF2D02A000");
    assert_text(es10("BF2D05 A003950101"), "BF2D02A000");
    /* An unknown tag, half a tag, an unknown criterion, an ICCID of one byte. */
    assert_text(es10("BF2D05 5C035ABF64"), "BF2D03810101");
    assert_text(es10("BF2D04 5C025A9F"), "BF2D03810101");
    assert_text(es10("BF2D05 A003910141"), "BF2D03810101");
    assert_text(es10("BF2D05 A0035A0198"), "BF2D03810101");
}

TEST(u053_u054_u055_add_initial_eim)
{
    empty_card(1);
    assert_text(add_initial(text("%s%s%s", entry("61", "8301008401FF", ""), entry("62", "830100", ""),
                                 entry("63", "8301008401FF", ""))),
                "BF570AA008 840101 0500 840102");
    assert_logged("eim-added euicc>euicc: \"c\", counter 0, token 2");
    assert_text(add_initial(entry("64", "830100", "")), "BF5703810102");
    assert_int_equal(euicc_status(bench.card).eim_count, 3);
}

static void expect_refused(const char *bad, const char *code)
{
    assert_text(add_initial(text("%s%s", entry("61", "8301008401FF", ""), bad)), text("BF57038101%s", code));
    assert_text(es10("BF5500"), "BF5502A000");
}

TEST(u056_u057_u058_one_bad_entry_refuses_them_all)
{
    empty_card(1);
    expect_refused(entry("62", "830100840100", ""), "05");
    expect_refused(entry("62", "830100840107", ""), "05");
    expect_refused(entry("62", "", ""), "07");
    expect_refused("3006800162830100", "07");
    expect_refused("300C800162830100A504A0020500", "07");
    expect_refused("300C800162830100A504A1020500", "07");
    expect_refused("300A800162830100A502A200", "07");
    expect_refused(entry("62", "820109830100", ""), "07");
    expect_refused(entry("62", "830100", "A602A500"), "07");
    expect_refused(wrap("30", text("830100%s", key_data(&bench.eim_key))), "07");
    expect_refused(wrap("30", text("%s830100%s", wrap("80", repeat("61", 129)), key_data(&bench.eim_key))),
                   "07");
    expect_refused(entry("61", "830100", ""), "02");
    expect_refused(entry("62", "830100", wrap("88", ci_key_id(1))), "03");
    expect_refused(entry("62", "830400800000", ""), "06");
    expect_refused(entry("62", "8301FF", ""), "06");
    const char *many = "";
    for (int i = 0; i < EUICC_MAX_EIMS; i++)
        many = text("%s%s", many, entry(text("7%d", i), "830100", ""));
    expect_refused(many, "01");
    assert_text(add_initial(""), "BF5703810107");
    assert_logged("eim-refused euicc>euicc: eIM \"b\": counterValue is missing");
    assert_false(logged("eim-added"));
    /* No token was spent on any of that. */
    assert_text(add_initial(entry("61", "83037FFFFF8401FF", "")), "BF5705A003840101");
}

TEST(u059_u069_the_configuration_shows_defaults_and_never_the_counter)
{
    struct certs_key unused;
    empty_card(2);
    const char *anchor = wrap("A6", wrap("A1", inside(to_hex(bench_eim_certificate(&unused)), "30")));
    const char *rest = text("%s87020780%s8900", anchor, wrap("88", ci_key_id(1)));
    /* The second has a member of a later version, and a second counter. */
    assert_text(add_initial(text("%s%s", entry("61", "830105", ""),
                                 entry("62", "810168820101830105 8401FF", text("%sAA00830106", rest)))),
                "BF5707A005 0500 840101");
    assert_logged("finding irregular-encoding euicc>ipa");
    const char *first = entry("61", "820103", text("87020308%s", wrap("88", ci_key_id(0))));
    const char *second = entry("62", "810168820101840101", rest);
    assert_text(es10("BF5500"), wrap("BF55", wrap("A0", text("%s%s", first, second))));
    assert_text(es10("BF5505A003800162"), wrap("BF55", wrap("A0", second)));
    assert_text(es10("BF5505A003800163"), "BF5502A000");
}

TEST(the_add_initial_eim_of_another_implementation_is_accepted)
{
    const json_t *captures = test_data_json("wire/real-captures.jsonl");
    const json_t *capture = NULL;
    size_t i = 0;
    empty_card(1);
    json_array_foreach (captures, i, capture)
        if (strcmp(test_json_text(capture, "type"), "AddInitialEimRequest") == 0)
            assert_text(es10(test_json_text(capture, "der")), "BF5705A003840101");
    assert_int_equal(euicc_status(bench.card).eim_count, 1);
}

/* Result 1, then A's disable 2, B's enable 3 and A's delete 4. */
static const char *switch_and_delete(void)
{
    bench_ready();
    const char *result = es10(psmo_package(1, ENABLE(RAW_B) DELETE(RAW_A)));
    assert_text(signed_content(result, "A0"), EIM_ID_TLV "810101 830101 3006830100850100");
    assert_text(es10("BF2800"), "BF2802A000");
    restart();
    return result;
}

TEST(u091_each_event_makes_a_signed_notification)
{
    static const char *const expected[] = {METADATA("02", "0520", RAW_A), METADATA("03", "0640", RAW_B),
                                           METADATA("04", "0410", RAW_A)};
    const struct certs_euicc credentials = bench_credentials(0);
    const char *all = "";
    switch_and_delete();
    for (size_t i = 0; i < ARRAY_LEN(expected); i++) {
        const char *list = inside(es10(text("BF2B05A0038001%02zX", i + 2)), "BF2B A0");
        const char *signature = inside(list, "30 5F37");
        assert_text(list,
                    wrap("30", text("%s5F3740%s%s%s", expected[i], signature, to_hex(credentials.certificate),
                                    to_hex(credentials.eum_certificate))));
        assert_true(
            certs_verify(NULL, &bench.card_key, CERTS_MESSAGE(hex(expected[i])), hex(signature), NULL));
        all = text("%s%s", all, list);
    }
    assert_text(es10("BF2B00"), wrap("BF2B", wrap("A0", all)));
    assert_text(es10("BF2800"), text("BF285FA05D%s%s%s", expected[0], expected[1], expected[2]));
}

TEST(notifications_are_found_by_event)
{
    switch_and_delete();
    assert_text(es10("BF280481020450"),
                "BF2840A03E" METADATA("03", "0640", RAW_B) METADATA("04", "0410", RAW_A));
    assert_text(es10("BF280481020480"), "BF2802A000");
    assert_text(es10("BF2B06A00481020520"), es10("BF2B05A003800102"));
    assert_text(es10("BF2B05A003800109"), "BF2B02A000");
    assert_text(es10("BF2B04A0028500"), "BF2B0381017F");
}

TEST(each_receiver_hears_only_of_its_events)
{
    const struct euicc_notification_receiver receivers[] = {
        {SGP22_NOTIFICATION_EVENT_NOTIFICATION_DELETE, "a"},
        {SGP22_NOTIFICATION_EVENT_NOTIFICATION_ENABLE, "b"},
        {SGP22_NOTIFICATION_EVENT_NOTIFICATION_DELETE | SGP22_NOTIFICATION_EVENT_NOTIFICATION_DISABLE, "c"}};
    bench_ready();
    bench.link.power_off(bench.link.card);
    bench_add_profile(
        (struct euicc_profile){.iccid = "8999900000000000099", .receivers = receivers, .receiver_count = 3});
    restart();
    assert_text(run(DELETE(RAW_C) DELETE(RAW_UNKNOWN)), "850100 850100");
    assert_text(es10("BF2800"), "BF2834A032 BF2F16 800102 81020410 0C0161 5A0A" RAW_UNKNOWN
                                "BF2F16 800103 81020410 0C0163 5A0A" RAW_UNKNOWN);
}

TEST(u092_u093_a_result_stays_until_it_is_removed)
{
    const char *stored = wrap("BF2B", wrap("A2", switch_and_delete()));
    assert_text(es10("BF2B04A0028200"), stored);
    assert_text(es10("BF2B05A003800101"), stored);
    assert_text(es10("BF3003800101"), "BF3003800100");
    assert_text(es10("BF3003800101"), "BF3003800101");
    assert_text(es10("BF3003800103"), "BF3003800100");
    assert_logged("result-removed euicc>euicc: number 1");
    assert_logged("notification-removed euicc>euicc: number 3");
    restart();
    assert_text(es10("BF2B04A0028200"), "BF2B02A200");
    assert_text(es10("BF2800"), "BF2840A03E" METADATA("02", "0520", RAW_A) METADATA("04", "0410", RAW_A));
}

TEST(u094_a_full_store_drops_the_oldest)
{
    bench_ready();
    for (int i = 0; i < EUICC_MAX_STORED; i++)
        run(GET_RAT);
    assert_false(logged("store-overflow"));
    run(DELETE(RAW_B));
    assert_logged("store-overflow euicc>euicc: result 2 is dropped");
    assert_int_equal(euicc_status(bench.card).result_count, EUICC_MAX_STORED - 1);
    assert_int_equal(euicc_status(bench.card).notification_count, 1);
    assert_text(es10("BF3003800102"), "BF3003800101");
    assert_text(es10("BF3003800103"), "BF3003800100");
}

TEST(f02_sequence_numbers_are_signed_integers)
{
    struct euicc_config config = bench_config();
    config.last_seq_number = 127;
    bench_personalised(&config);
    restart();
    assert_text(inside(signed_content(es10(psmo_package(1, GET_RAT)), "A0"), "83"), "0080");
    assert_text(es10("BF3003800180"), "BF3003800101");
    assert_text(es10("BF300480020080"), "BF3003800100");
}

RUN_TESTS(CARD_TEST(a_request_may_come_in_blocks_of_any_size), CARD_TEST(a_broken_chain_is_dropped),
          CARD_TEST(channels_chain_independently), CARD_TEST(unknown_and_malformed_requests_get_status_words),
          CARD_TEST(euicc_info1_lists_every_ci), CARD_TEST(u099_euicc_info2_claims_only_what_the_card_does),
          CARD_TEST(u090_get_certs), CARD_TEST(profiles_info_has_the_default_tag_list),
          CARD_TEST(profiles_info_takes_criteria_and_a_tag_list), CARD_TEST(u053_u054_u055_add_initial_eim),
          CARD_TEST(u056_u057_u058_one_bad_entry_refuses_them_all),
          CARD_TEST(u059_u069_the_configuration_shows_defaults_and_never_the_counter),
          CARD_TEST(the_add_initial_eim_of_another_implementation_is_accepted),
          CARD_TEST(u091_each_event_makes_a_signed_notification), CARD_TEST(notifications_are_found_by_event),
          CARD_TEST(each_receiver_hears_only_of_its_events),
          CARD_TEST(u092_u093_a_result_stays_until_it_is_removed),
          CARD_TEST(u094_a_full_store_drops_the_oldest), CARD_TEST(f02_sequence_numbers_are_signed_integers))

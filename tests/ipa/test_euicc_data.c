/* IpaEuiccDataRequest. */
#include <string.h>

#include "tests/ipa/scripted_cycle.h"

#define CAPABILITIES "A8{80020640 81020780}"
#define CERTS "BF56{A0{A5{020105}A6{020106}}}"

static const char *capture_of(const char *type)
{
    size_t i = 0;
    const json_t *capture = NULL;
    json_array_foreach (test_data_json("wire/real-captures.jsonl"), i, capture)
        if (strcmp(test_json_text(capture, "type"), type) == 0)
            return test_json_text(capture, "der");
    FAIL("no capture of %s", type);
}

TEST(i005_all_eleven_items_in_the_order_of_the_type)
{
    const char *info1 = capture_of("EUICCInfo1");
    const char *info2 = capture_of("EUICCInfo2");
    struct script *script = script_new();
    script->imei = "490154203237510"; /* TS 23.003 has terminals send 0 for the check digit, here 8 */
    script->card->eims = "30{" EIM_ID "820102 84020080}";
    card_answer(script->card, "BF2000", info1, 0x9000);
    card_answer(script->card, "BF2200", info2, 0x9000);
    card_answer(script->card, "BF3C00", "BF3C{80{'dp.test'}81{'ds.test'}}", 0x9000);
    card_answer(script->card, "BF5600", CERTS, 0x9000);
    script_start(script);
    card_store(script->card, "01", RESULT("01"));
    card_store(script->card, "02", NOTIFICATION("02"));
    script_exchange(script, POLL, "BF4F{BF52{5C{A9 A8 A6 A5 84 83 BF22 BF20 A2 81 A0}8302CCDD}}");
    const char *data =
        arena_printf(test_arena(),
                     PROVIDE("BF52{A0{A0{" NOTIFICATION("02") "}81{'dp.test'}A2{" RESULT(
                         "01") "}%s%s"
                               "83{'ds.test'}84020080 A5{020105}A6{020106}8702CCDD" CAPABILITIES
                               "A9{8004 94104502 A100 8208 941045022373158F}}}"),
                     info1, info2);
    script_exchange(script, data, EMPTY_RESPONSE);
    script_finish(script);
    assert_int_equal(card_count(script->card, "BF3C"), 1);
    assert_int_equal(card_count(script->card, "BF56"), 1);
    assert_string_equal(card_numbers(script->card), "01 02");
}

TEST(only_what_is_asked_for_is_read_and_given)
{
    struct script *script = script_new();
    card_answer(script->card, "BF3C00", "BF3C{80{'dp.test'}81{'ds.test'}}", 0x9000);
    card_answer(script->card, "BF5600", CERTS, 0x9000);
    script_run(script, "BF52{5C0183}", "BF52{A0{83{'ds.test'}}}");
    assert_int_equal(card_count(script->card, "BF56"), 0);
    script_run(script, "BF52{5C02A6A6}", "BF52{A0{A6{020106}}}");
    assert_int_equal(card_count(script->card, "BF3C"), 1);
    assert_int_equal(card_count(script->card, "BF20") + card_count(script->card, "BF22"), 0);
}

TEST(what_the_card_cannot_give_is_left_out)
{
    struct script *script = script_new();
    card_answer(script->card, "BF2200", "BF220181", 0x9000);
    card_answer(script->card, "BF5600", "BF560381017F", 0x9000);
    card_answer(script->card, "BF2B00", "BF2B0381017F", 0x9000);
    card_answer(script->card, "BF2B04A0028200", "", 0x6F00);
    script_run(script, "BF52{5C{A0 81 A2 BF20 BF22 83 84 A5 A6 A8 A9}}", "BF52{A0{" CAPABILITIES "}}");
}

TEST(i020_token_and_capabilities)
{
    struct script *script = script_new();
    script_run(script, "BF52{5C0284A8}", "BF52{A0{" CAPABILITIES "}}");
    script->card->eims = "30{" EIM_ID "820102 840107}";
    script_run(script, "BF52{5C0284A8}", "BF52{A0{840107" CAPABILITIES "}}");
}

TEST(i021_f04_unknown_tags_are_ignored_unless_nothing_else_is_asked)
{
    struct script *script = script_new();
    script_run(script, "BF52{5C{5A A8 BF2D}}", "BF52{A0{" CAPABILITIES "}}");
    assert_contains(record_last(script->record, "unknown-data-tag")->text,
                    "2 of the tags in tagList 5AA8BF2D");
    script_run(script, "BF52035C015A", "BF5205A103020101");
    script_run(script, "BF52{5C0187 8301CC}", "BF52{A1{8001CC 020101}}");
    script_run(script, "BF52{5C02A8BF 8301CC}", "BF52{A1{8001CC 020101}}");
    script_run(script, "BF52{5C00}", "BF5205A103020101");
}

TEST(i022_criteria_go_to_the_card)
{
    struct script *script = script_new();
    card_answer(script->card, "BF2B{A0{800101}}", "BF2B{A2{" RESULT("01") "}}", 0x9000);
    card_answer(script->card, "BF2B{A0{800102}}", "BF2B{A0{" NOTIFICATION("02") "}}", 0x9000);
    card_answer(script->card, "BF2B{A0{81020640}}", "BF2B{A0{" NOTIFICATION("03") "}}", 0x9000);
    script_run(script, "BF52{5C02A0A2 A1{800102}A2{800101}}",
               "BF52{A0{A0{" NOTIFICATION("02") "}A2{" RESULT("01") "}}}");
    script_run(script, "BF52{5C01A0 A1{81020640}}", "BF52{A0{A0{" NOTIFICATION("03") "}}}");
    /* Each number is of the other kind. */
    script_run(script, "BF52{5C02A0A2 A1{800101}A2{800102}}", "BF52{A0{A000 A200}}");
    /* Criteria count only with their tag. */
    script_run(script, "BF52{5C01A8 A1{8200}}", "BF52{A0{" CAPABILITIES "}}");
    script_run(script, "BF52{5C01A0 A1{8200}}", "BF52{A1{02017F}}");
    script_run(script, "BF52{5C01A2 A2{8200}}", "BF52{A1{02017F}}");
}

TEST(i023_f14_the_ci_key_selects_the_certificates)
{
    struct script *script = script_new();
    card_answer(script->card, "BF56{8002F54F}", CERTS, 0x9000);
    card_answer(script->card, "BF56{8002C0BC}", "BF5603810101", 0x9000);
    script_run(script, "BF52{5C02A5A6 0402F54F}", "BF52{A0{A5{020105}A6{020106}}}");
    script_run(script, "BF52{5C02A5A6 0402C0BC 8301CC}", "BF52{A1{8001CC 020105}}");
}

TEST(i024_nothing_is_given_while_the_emergency_profile_is_enabled)
{
    struct script *script = script_new();
    card_answer(script->card, GET_PROFILES, "BF2D{A0{E3{9F700101}E3{9F700100 9F7B01FF}}}", 0x9000);
    script_run(script, "BF52{5C01A8}", "BF52{A0{" CAPABILITIES "}}");
    card_answer(script->card, GET_PROFILES, "BF2D{A0{E3{9F700100}E3{9F700101 9F7B01FF}}}", 0x9000);
    script_run(script, "BF52{5C01A8 8301CC}", "BF52{A1{8001CC 020168}}");
}

TEST(the_tags_of_v1_0_are_named_as_such)
{
    struct script *script = script_new();
    script_run(script, "BF52{5C{80 88 BF2B}}", "BF52{A1{020101}}");
    assert_contains(record_last(script->record, "unknown-data-tag")->text, "SGP.32 v1.0");
}

RUN_TESTS(cmocka_unit_test(the_tags_of_v1_0_are_named_as_such),
          cmocka_unit_test(i005_all_eleven_items_in_the_order_of_the_type),
          cmocka_unit_test(only_what_is_asked_for_is_read_and_given),
          cmocka_unit_test(what_the_card_cannot_give_is_left_out),
          cmocka_unit_test(i020_token_and_capabilities),
          cmocka_unit_test(i021_f04_unknown_tags_are_ignored_unless_nothing_else_is_asked),
          cmocka_unit_test(i022_criteria_go_to_the_card),
          cmocka_unit_test(i023_f14_the_ci_key_selects_the_certificates),
          cmocka_unit_test(i024_nothing_is_given_while_the_emergency_profile_is_enabled))

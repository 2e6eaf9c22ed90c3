#include <string.h>

#include "core/wire/wire.h"
#include "tests/support/support.h"

#define EID "5A10 89049032123451234512345678901235"

static struct der_report refuse(const struct der_type *type, struct bytes input)
{
    struct der_report report = {0};
    assert_null(der_decode(type, test_arena(), input, &report));
    return report;
}

TEST(integers_take_the_shortest_signed_form)
{
    static const struct text_name cases[] = {
        {0, "BF3003800100"},      {127, "BF300380017F"},
        {128, "BF300480020080"},  {255, "BF3004800200FF"},
        {256, "BF300480020100"},  {32768, "BF30058003008000"},
        {-1, "BF30038001FF"},     {-128, "BF3003800180"},
        {-129, "BF30048002FF7F"}, {INT64_MIN, "BF300A80088000000000000000"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const struct sgp22_notification_sent_request request = {.seq_number = cases[i].value};
        assert_hex(DER_ENCODE(sgp22_notification_sent_request, test_arena(), &request, NULL), cases[i].name);
        const struct sgp22_notification_sent_request *decoded =
            DER_DECODE(sgp22_notification_sent_request, test_arena(), hex(cases[i].name), NULL);
        REQUIRE(decoded && decoded->seq_number == cases[i].value);
    }
}

TEST(errors_name_the_member_and_the_offset)
{
    struct der_report report = refuse(&sgp32_get_eim_package_request_type, hex("BF4F03 5A0189"));
    assert_string_equal(report.error.text,
                        "GetEimPackageRequest.eidValue: offset 3: 1 bytes, but it must be 16");
    assert_int_equal(report.fault, DER_OUT_OF_BOUNDS);
    assert_string_equal(report.member, "eidValue");
    report = refuse(&sgp32_get_eim_package_request_type, hex("BF4F00"));
    assert_int_equal(report.fault, DER_MISSING_MEMBER);
    report = refuse(&sgp32_eim_acknowledgements_type, hex("BF5306 800101 800201"));
    assert_string_equal(report.error.text,
                        "EimAcknowledgements[1]: offset 6: tag 80 announces 2 bytes, but only 1 follow");
    assert_contains(refuse(&sgp32_eim_acknowledgements_type, hex("BF53800000")).error.text,
                    "offset 2: tag BF53 has an indefinite");
    assert_contains(refuse(&sgp32_eim_acknowledgements_type, hex("BF5384FFFFFFFF")).error.text,
                    "announces 4294967295");
    assert_contains(refuse(&sgp32_eim_acknowledgements_type, hex("BF530B 8009010000000000000000")).error.text,
                    "limit is 8");
    assert_contains(refuse(&sgp32_eim_acknowledgements_type, BYTES_NONE).error.text, "offset 0");
}

TEST(nesting_has_a_limit_even_inside_unknown_members)
{
    struct buf deep = {0};
    for (int level = 0; level < DER_MAX_DEPTH; level++)
        tlv_wrap(&deep, 0, 0xAF);
    struct buf message = {0};
    tlv_put(&message, 0xBF5F, buf_bytes(&deep));
    assert_non_null(
        DER_DECODE(sgp32_get_connectivity_parameters_request, test_arena(), buf_bytes(&message), NULL));
    tlv_wrap(&deep, 0, 0xAF);
    tlv_wrap(&deep, 0, 0xBF5F);
    assert_contains(refuse(&sgp32_get_connectivity_parameters_request_type, buf_bytes(&deep)).error.text,
                    "offset 67: nested deeper than the limit of 32");
    buf_free(&deep);
    buf_free(&message);
}

TEST(a_decoded_value_keeps_its_bytes_and_a_copy_can_change)
{
    const struct bytes input = hex("BF4F8119" EID "9F7F0101 810101");
    struct der_report report = {0};
    const struct sgp32_get_eim_package_request *request =
        DER_DECODE(sgp32_get_eim_package_request, test_arena(), input, &report);
    REQUIRE(request);
    assert_int_equal(report.note_count, 2);
    assert_contains(report.notes->text, "padded length");
    assert_contains(report.notes->next->text, "offset 22: tag 9F7F is not in the schema");
    assert_bytes(DER_ENCODE(sgp32_get_eim_package_request, test_arena(), request, NULL), input);

    struct sgp32_get_eim_package_request copy = *request;
    copy.state_change_cause = DER_INT(SGP32_STATE_CHANGE_CAUSE_RESET);
    assert_hex(DER_ENCODE(sgp32_get_eim_package_request, test_arena(), &copy, NULL),
               "BF4F19" EID "810104 9F7F0101");
}

TEST(a_tag_over_a_tagged_choice_replaces_it)
{
    const struct sgp32_cancel_session_request_esipa request = {
        .transaction_id = hex("01"),
        .cancel_session_response =
            DER_DECODE(sgp32_cancel_session_response, test_arena(), hex("BF4103810105"), NULL),
    };
    assert_hex(DER_ENCODE(sgp32_cancel_session_request_esipa, test_arena(), &request, NULL),
               "BF4108 800101 A103810105");
}

TEST(unknown_and_damaged_commands_can_be_kept)
{
    const struct bytes input = hex("A009 BF7F00 A3025A00 A600");
    assert_contains(refuse(&sgp32_euicc_package_type, input).error.text,
                    "psmoList[1].enable.iccid: offset 7");
    struct der_report report = {.keep_damaged_items = true};
    const struct sgp32_euicc_package *package = DER_DECODE(sgp32_euicc_package, test_arena(), input, &report);
    REQUIRE(package && package->psmo_list->count == 3);
    assert_hex(package->psmo_list->items[0].der.unknown, "BF7F00");
    assert_hex(package->psmo_list->items[1].der.unknown, "A3025A00");
    assert_null(package->psmo_list->items[1].enable);
    assert_non_null(package->psmo_list->items[2].get_rat);
}

TEST(absent_members_get_their_default)
{
    const struct sgp32_store_metadata_request *metadata = DER_DECODE(
        sgp32_store_metadata_request, test_arena(), hex("BF2510 5A0A98001032547698103214 9100 9200"), NULL);
    REQUIRE(metadata && !metadata->profile_class.present);
    assert_int_equal(metadata->profile_class.value, SGP22_PROFILE_CLASS_OPERATIONAL);
}

TEST(the_encoder_refuses_what_breaks_the_schema)
{
    struct error error;
    struct buf out = {0};
    assert_false(
        DER_APPEND(sgp32_get_eim_package_request, &(struct sgp32_get_eim_package_request){0}, &out, &error));
    assert_contains(error.text, "GetEimPackageRequest.eidValue: this required member is missing");
    const struct sgp32_add_eim_result both = {.association_token = DER_INT(1),
                                              .add_eim_result_code = DER_INT(0)};
    assert_false(DER_APPEND(sgp32_add_eim_result, &both, &out, &error));
    assert_contains(error.text, "exactly one alternative");
    assert_int_equal(out.len, 0);
    buf_free(&out);
}

TEST(tag_lists_select_members)
{
    const der_members wanted =
        DER_MEMBER(sgp32_profile_info, iccid) | DER_MEMBER(sgp32_profile_info, profile_state);
    assert_hex(der_write_tag_list(&sgp32_profile_info_type, test_arena(), wanted), "5A9F70");
    der_members members = 0;
    size_t strangers = 0;
    assert_false(der_read_tag_list(&sgp32_profile_info_type, hex("5A9F"), &members, &strangers));
    assert_true(der_read_tag_list(&sgp32_profile_info_type, hex("9F70BF645A"), &members, &strangers));
    assert_true(members == wanted && strangers == 1);
    struct sgp32_profile_info info = {
        .profile_state = DER_INT(1), .profile_name = hex("41"), .profile_class = DER_INT(0)};
    der_keep_members(&sgp32_profile_info_type, &info, members);
    assert_hex(DER_ENCODE(sgp32_profile_info, test_arena(), &info, NULL), "E304 9F700101");
}

static const char *from_json(const struct der_type *type, const char *text)
{
    struct error *error = ARENA_NEW(test_arena(), struct error);
    json_t *json = json_loads(text, 0, NULL);
    const void *value = der_from_json(type, test_arena(), json, DER_JSON_PRINTED, "queue", error);
    json_decref(json);
    return value ? text_hex(test_arena(), der_encode(type, test_arena(), value, NULL)) : error->text;
}

TEST(json_takes_printed_iccids_and_suggests_names)
{
    assert_string_equal(
        from_json(&sgp32_psmo_type, "{\"enable\":{\"iccid\":\"8900012345678901234\",\"rollbackFlag\":true}}"),
        "A30E5A0A980010325476981032F40500");
    assert_string_equal(from_json(&sgp32_euicc_package_type, "{\"psmoList\":[{\"enabel\":{}}]}"),
                        "queue.psmoList[0]: unknown key \"enabel\"; did you mean \"enable\"?");
    assert_string_equal(from_json(&sgp32_psmo_type, "{\"enable\":{}}"), "queue.enable: \"iccid\" is missing");
    assert_contains(from_json(&sgp32_psmo_type, "{\"getRAT\":{},\"unsetFallbackAttribute\":{}}"),
                    "exactly one");
    assert_contains(
        from_json(&sgp32_psmo_type, "{\"configureImmediateEnable\":{\"defaultSmdpOid\":\"1..2\"}}"),
        "an OID");
}

TEST(the_dump_shows_names_and_keeps_text_harmless)
{
    const struct bytes input = hex("BF2D18 A016 E314 5A0A980010325476981032F4 9F700101 92021B63");
    struct buf out = {0};
    der_dump(&out, &sgp32_profile_info_list_response_type,
             DER_DECODE(sgp32_profile_info_list_response, test_arena(), input, NULL),
             (struct der_dump_options){0});
    assert_string_equal(buf_text(&out), "sgp32:ProfileInfoListResponse > profileInfoListOk\n"
                                        "  [0]\n"
                                        "    iccid: 8900012345678901234\n"
                                        "    profileState: enabled(1)\n"
                                        "    profileName: \"\\x1Bc\"\n");
    buf_free(&out);
}

TEST(every_type_is_found_by_name_and_fits_the_decoder)
{
    size_t count = 0;
    for (; der_types[count]; count++) {
        const struct der_type *type = der_types[count];
        assert_ptr_equal(der_find_type(arena_printf(test_arena(), "%s:%s", type->module, type->name), NULL),
                         type);
        assert_true(type->field_count <= 128);
    }
    assert_int_equal(count, 125 + 2 + 131 + 60);
    struct error error;
    assert_null(der_find_type("sgp22:EuiccInfo2", &error));
    assert_contains(error.text, "did you mean sgp22:EUICCInfo2?");
}

RUN_TESTS(cmocka_unit_test(integers_take_the_shortest_signed_form),
          cmocka_unit_test(errors_name_the_member_and_the_offset),
          cmocka_unit_test(nesting_has_a_limit_even_inside_unknown_members),
          cmocka_unit_test(a_decoded_value_keeps_its_bytes_and_a_copy_can_change),
          cmocka_unit_test(a_tag_over_a_tagged_choice_replaces_it),
          cmocka_unit_test(unknown_and_damaged_commands_can_be_kept),
          cmocka_unit_test(absent_members_get_their_default),
          cmocka_unit_test(the_encoder_refuses_what_breaks_the_schema),
          cmocka_unit_test(tag_lists_select_members),
          cmocka_unit_test(json_takes_printed_iccids_and_suggests_names),
          cmocka_unit_test(the_dump_shows_names_and_keeps_text_harmless),
          cmocka_unit_test(every_type_is_found_by_name_and_fits_the_decoder))

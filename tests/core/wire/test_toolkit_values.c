#include "core/wire/wire.h"
#include "tests/support/support.h"

/* Checks the one object in `out`, empties that, and returns the object's value. */
static struct bytes written(struct buf *out, const char *expected)
{
    assert_hex(buf_bytes(out), expected);
    buf_free(out);
    return bytes_from(hex(expected), 2);
}

TEST(timer_values_are_swapped_decimal)
{
    struct buf out = {0};
    millis read = 0;
    toolkit_put_timer_value(&out, HOURS(23) + MINUTES(59) + SECONDS(30) + 999);
    assert_true(toolkit_read_timer_value(written(&out, "A503 329503"), &read));
    assert_int_equal(read, SECONDS(86370));
    toolkit_put_timer_value(&out, DAYS(3));
    assert_true(toolkit_read_timer_value(written(&out, "A503 420000"), &read));
    static const char *const bad[] = {"0000", "00000A", "0000A0", "000006", "000600", "420010"};
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        assert_false(toolkit_read_timer_value(hex(bad[i]), &read));
    assert_false(toolkit_read_timer_value(BYTES_NONE, &read));
    assert_int_equal(read, HOURS(24));
}

TEST(durations_take_the_unit_that_fits)
{
    static const struct {
        millis given, coded;
        const char *object;
    } cases[] = {
        {0, 100, "84020201"},
        {1500, 1500, "8402020F"},
        {SECONDS(20), SECONDS(20), "84020114"},
        {SECONDS(255), SECONDS(255), "840201FF"},
        {SECONDS(290), MINUTES(5), "84020005"},
        {DAYS(1), MINUTES(255), "840200FF"},
    };
    struct buf out = {0};
    millis read = 0;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        toolkit_put_duration(&out, cases[i].given);
        assert_true(toolkit_read_duration(written(&out, cases[i].object), &read));
        assert_int_equal(read, cases[i].coded);
    }
    assert_false(toolkit_read_duration(hex("0301"), &read) || toolkit_read_duration(hex("0100"), &read) ||
                 toolkit_read_duration(hex("01"), &read));
}

TEST(addresses_and_channel_values_check_their_length)
{
    struct bytes ip;
    struct toolkit_transport transport;
    struct toolkit_channel_status status;
    REQUIRE(toolkit_read_address(hex("21C0000201"), &ip));
    assert_hex(ip, "C0000201");
    assert_false(toolkit_read_address(hex("57C0000201"), &ip) || toolkit_read_address(hex("21C00002"), &ip) ||
                 toolkit_read_address(BYTES_EMPTY, &ip));
    assert_false(toolkit_read_transport(hex("0201"), &transport) ||
                 toolkit_read_channel_status(hex("81"), &status));
    REQUIRE(toolkit_read_channel_status(hex("4700"), &status));
    assert_true(status.channel == 7 && status.listening && !status.link_up && !status.dropped);
    struct buf out = {0};
    toolkit_put_channel_status(&out, status, true);
    written(&out, "B8024700");
    toolkit_put_data_length(&out, 256);
    written(&out, "B701FF");
}

TEST(access_names_are_labels)
{
    struct buf out = {0};
    struct error error;
    REQUIRE(toolkit_put_access_name(&out, "TestGp.rs", NULL));
    const struct bytes value = written(&out, "470A 06546573744770 027273");
    assert_true(toolkit_read_access_name(value, &out));
    assert_string_equal(buf_text(&out), "TestGp.rs");
    buf_free(&out);
    assert_false(toolkit_read_access_name(hex("01610362"), &out) ||
                 toolkit_read_access_name(hex("016100"), &out));
    const char *const bad[][2] = {
        {"", "offset 0: a label"},
        {"a..b", "offset 2: a label"},
        {"a.", "offset 2: a label"},
        {"a b", "offset 1: an access point name holds only"},
        {arena_printf(test_arena(), "%064d", 0), "1 to 63 characters"},
        {arena_printf(test_arena(), "%050d.%049d", 0, 0), "at most 99 characters, not 100"},
    };
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        assert_false(toolkit_put_access_name(&out, bad[i][0], &error));
        assert_contains(error.text, bad[i][1]);
    }
    assert_int_equal(out.len, 0);
}

TEST(dates_are_read_in_their_zone)
{
    const millis expected = SECONDS(1020780497); /* 2002-05-07 14:08:17 UTC */
    struct buf out = {0};
    millis read = 0;
    toolkit_put_date_time(&out, expected);
    written(&out, "A607 20507041807100");
    static const char *const same[] = {"205070418071FF", "20507061807180", "2050709080710A"};
    for (size_t i = 0; i < ARRAY_LEN(same); i++) {
        assert_true(toolkit_read_date_time(hex(same[i]), &read));
        assert_int_equal(read, expected);
    }
    static const char *const bad[] = {"205070418071",   "20317041807100", "20200341807100",
                                      "20507042807100", "20507041800600", "205070418071A0"};
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        assert_false(toolkit_read_date_time(hex(bad[i]), &read));
}

TEST(locations_hold_two_and_three_digit_networks)
{
    struct toolkit_location location = {.area = 0x1234, .cell = 0xABCDEF1};
    struct buf out = {0};
    REQUIRE(plmn_parse("310410", location.plmn, NULL));
    toolkit_put_location(&out, &location);
    REQUIRE(toolkit_read_location(written(&out, "9309 130014 1234 ABCDEF1F"), &location));
    assert_string_equal(plmn_text(location.plmn).text, "310410");
    assert_true(location.area == 0x1234 && location.cell == 0xABCDEF1);
    REQUIRE(toolkit_read_location(hex("00F110 0001 0002"), &location));
    assert_string_equal(plmn_text(location.plmn).text, "00101");
    assert_true(location.area == 1 && location.cell == 2);
    REQUIRE(toolkit_read_location(hex("00F110 010203 123456789F"), &location));
    assert_true(location.area == 0x010203 && location.cell == 0x123456789);
    assert_false(toolkit_read_location(hex("00F1100001"), &location));
    assert_false(plmn_parse("0010", location.plmn, NULL) || plmn_parse("0010101", location.plmn, NULL) ||
                 plmn_parse("00101x", location.plmn, NULL));
}

TEST(equipment_identities_are_mobile_identities)
{
    struct buf out = {0};
    toolkit_put_imei(&out, "1234567890123456");
    written(&out, "9408 1A32547698103204");
    toolkit_put_imeisv(&out, "1234567890123456");
    const struct bytes value = written(&out, "E209 1332547698103254F6");
    assert_false(toolkit_read_imei(bytes_slice(value, 0, 8), &out) ||
                 toolkit_read_imei(hex("1A325476981032F4"), &out) || toolkit_read_imei(BYTES_NONE, &out));
    assert_true(toolkit_read_imei(value, &out));
    assert_string_equal(buf_text(&out), "1234567890123456");
    buf_free(&out);
}

TEST(profile_bits_match_those_of_real_terminals)
{
    const struct bytes handset = hex("FFFFFFFF7F9D00DFBF00001FE2000000C36B000700004000500000000008");
    const struct bytes modem = hex("3301E842119C00078400001F2060000043C000000000400040000000000800801730");
    assert_int_equal(toolkit_profile_channels(handset), 7);
    assert_int_equal(toolkit_profile_channels(modem), 1);
    assert_int_equal(toolkit_profile_channels(BYTES_NONE), 0);
    assert_true(toolkit_profile_has(handset, TOOLKIT_CAN_BEARER_GPRS));
    assert_false(toolkit_profile_has(modem, TOOLKIT_CAN_BEARER_GPRS));
    assert_false(toolkit_profile_has(handset, TOOLKIT_CAN_REFRESH_PROFILE_STATE));
    assert_true(toolkit_profile_has(modem, TOOLKIT_CAN_REFRESH_PROFILE_STATE));
    assert_true(toolkit_profile_has(modem, TOOLKIT_CAN_DNS_SERVER_REQUEST));
    struct buf out = {0};
    toolkit_profile_set(&out, TOOLKIT_CAN_BEARER_GPRS);
    toolkit_profile_set_channels(&out, 7);
    toolkit_profile_set_channels(&out, 2);
    toolkit_profile_set(&out, TOOLKIT_CAN_REFRESH);
    written(&out, "000080000000000000000000 42");
}

RUN_TESTS(cmocka_unit_test(timer_values_are_swapped_decimal),
          cmocka_unit_test(durations_take_the_unit_that_fits),
          cmocka_unit_test(addresses_and_channel_values_check_their_length),
          cmocka_unit_test(access_names_are_labels), cmocka_unit_test(dates_are_read_in_their_zone),
          cmocka_unit_test(locations_hold_two_and_three_digit_networks),
          cmocka_unit_test(equipment_identities_are_mobile_identities),
          cmocka_unit_test(profile_bits_match_those_of_real_terminals))

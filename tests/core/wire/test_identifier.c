#include "core/wire/wire.h"
#include "tests/support/support.h"

TEST(an_eid_has_check_digits_but_may_lack_them)
{
    uint8_t eid[EID_LEN];
    struct error error;
    assert_true(eid_parse("8904 9032 1234 5123 4512 3456 7890 1234", eid, &error));
    assert_false(eid_check_digits_hold(BYTES_OF(eid)));
    eid_set_check_digits(eid);
    assert_string_equal(eid_text(BYTES_OF(eid)).text, "89049032123451234512345678901235");
    assert_true(eid_check_digits_hold(BYTES_OF(eid)));
    assert_false(eid_parse("890490321234512345123456789012355", eid, &error));
    assert_contains(error.text, "has 33 digits; an EID has 32");
    assert_false(eid_is_well_formed(hex("8904903212345123451234567890123F")));
}

TEST(an_iccid_is_swapped_and_filled)
{
    uint8_t iccid[ICCID_LEN];
    struct error error;
    assert_true(iccid_parse("8900012345678901234F", iccid, &error));
    assert_hex(BYTES_OF(iccid), "980010325476981032F4");
    assert_string_equal(iccid_text(BYTES_OF(iccid)).text, "8900012345678901234");
    assert_false(iccid_parse("8.9E+19", iccid, &error));
    assert_contains(error.text, "character 2 is not a digit");
}

TEST(an_imsi_carries_its_length_and_parity)
{
    uint8_t imsi[IMSI_LEN];
    assert_true(imsi_parse("001010123456789", imsi, NULL));
    assert_hex(BYTES_OF(imsi), "080910101032547698");
    assert_string_equal(imsi_text(BYTES_OF(imsi)).text, "001010123456789");
    assert_true(imsi_parse("00101012345678", imsi, NULL));
    assert_hex(BYTES_OF(imsi), "0801101010325476F8");
    assert_string_equal(imsi_text(BYTES_OF(imsi)).text, "00101012345678");
    assert_string_equal(imsi_text(hex("FFFFFFFFFFFFFFFFFF")).text, "");
}

RUN_TESTS(cmocka_unit_test(an_eid_has_check_digits_but_may_lack_them),
          cmocka_unit_test(an_iccid_is_swapped_and_filled),
          cmocka_unit_test(an_imsi_carries_its_length_and_parity))

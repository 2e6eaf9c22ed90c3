#include <string.h>

#include "core/wire/wire.h"
#include "tests/support/support.h"

#define ICCID "980010325476981032F4"
#define HEADER_ICCID "8900012345678901234F"
#define IMSI "082926102143658709"
#define K "11111111111111111111111111111111"
#define OPC "22222222222222222222222222222222"

#define HEADER(iccid) "A016 800102 810103 830A" iccid "A500 A600"
#define OLD_HEADER HEADER("89000000000000000000")
#define END "AA05 A003 810109"

static struct saip_subscriber subscriber(void)
{
    return (struct saip_subscriber){.iccid = hex(ICCID), .imsi = hex(IMSI), .k = hex(K), .opc = hex(OPC)};
}

/* Replaces each occurrence, and returns their number. */
static size_t replace(struct bytes package, const char *before, const char *after)
{
    const struct bytes old = hex(before);
    size_t count = 0;
    for (uint8_t *at; (at = memmem(package.data, package.len, old.data, old.len)) != NULL; count++)
        memcpy(at, hex(after).data, old.len);
    return count;
}

TEST(a_test_profile_differs_only_where_it_should)
{
    static const char *const names[] = {
        "TS48v1A_SAIP2.1",          "TS48v2_SAIP2.1_BERTLV",      "TS48v4_SAIP2.3_NoBERTLV",
        "TS48v6_SAIP2.1B_NoBERTLV", "TS48v7_SAIP2.3_BERTLV_SUCI", "TS48v7_SAIP2.3_NoBERTLV_NoRAMRFM",
    };
    struct arena *arena = test_arena();
    const struct saip_subscriber wanted = subscriber();
    for (size_t i = 0; i < ARRAY_LEN(names); i++) {
        const struct bytes original = test_data(arena_printf(arena, "rsp/profiles/%s.der", names[i]));
        const struct bytes expected = arena_copy(arena, original);
        assert_int_equal(replace(expected, "830A 89000123456789012341", "830A" HEADER_ICCID), 1);
        assert_int_equal(replace(expected, "0A 98001032547698103214", "0A" ICCID), 1);
        const char *imsi = i < 3 ? "8309 080910101032540636" : "8309 080910101032547698";
        assert_int_equal(replace(expected, imsi, "8309" IMSI), 1);
        assert_int_equal(
            replace(expected, "8210 000102030405060708090A0B0C0D0E0F 8310 00000000000000000000000000000000",
                    "8210" K "8310" OPC),
            2);
        assert_bytes(saip_personalise(arena, original, &wanted, NULL), expected);
        assert_bytes(saip_personalise(arena, original, &(struct saip_subscriber){0}, NULL), original);

        struct saip_survey survey;
        REQUIRE(saip_survey_package(arena, expected, &survey, NULL));
        assert_hex(survey.subscriber.iccid, ICCID);
        assert_hex(survey.subscriber.imsi, IMSI);
        assert_hex(survey.subscriber.k, K);
        assert_int_equal(survey.algorithm, 3);
    }
}

#define ISIM "620F 82027821 83027FB0 8405A000000087"
#define USIM "6211 82027821 83027FD0 8407A0000000871002"
#define EF(fid) "6208 82024121 8302" fid

TEST(an_owner_goes_into_generic_files)
{
    const char *before = OLD_HEADER "A14F A003810101 A148 3046" USIM EF("6FAD") "81058000010255" EF(
        "6F38") "8103000001" EF("6F3E") "810111"
                                        "020101 810122" END;
    const char *after = OLD_HEADER "A14D A003810101 A146 3044" USIM EF("6FAD") "81058000010355" EF(
        "6F38") "8103000001"
                "620B 82024121 83026F3E 800102 8102ABCD" END;
    const struct saip_subscriber wanted = {.mnc_digits = 3, .gid1 = hex("ABCD"), .gid2 = hex("01")};
    assert_hex(saip_personalise(test_arena(), hex(before), &wanted, NULL), after);
    struct saip_survey survey;
    REQUIRE(saip_survey_package(test_arena(), hex(after), &survey, NULL));
    assert_hex(survey.subscriber.gid1, "ABCD");
    assert_null(survey.subscriber.gid2.data);
}

TEST(generic_files_are_found_by_their_directory)
{
    const char *before = OLD_HEADER "A169 A003810101 A162 3060" EF("2FE2") "020101 810100" ISIM EF(
        "6F07") "8101AA" USIM EF("6FAD") "020103 810103" EF("6F07") "8103020910" END;
    const char *after = HEADER(HEADER_ICCID) "A175 A003810101 A16E 306C" EF("2FE2") "810A" ICCID ISIM EF(
        "6F07") "8101AA" USIM EF("6FAD") "020103 810103" EF("6F07") "8109" IMSI END;
    const struct saip_subscriber wanted = {.iccid = hex(ICCID), .imsi = hex(IMSI)};
    struct saip_survey survey;
    struct error error;
    if (!saip_survey_package(test_arena(), hex(before), &survey, &error))
        FAIL("%s", error.text);
    assert_hex(survey.subscriber.imsi, "020910FFFFFFFFFFFF");
    assert_int_equal(survey.subscriber.mnc_digits, 3);
    assert_hex(saip_personalise(test_arena(), hex(before), &wanted, NULL), after);
}

TEST(a_minimal_profile_takes_its_iccid_from_the_header)
{
    const struct saip_subscriber wanted = {.iccid = hex(ICCID), .imsi = hex(IMSI)};
    assert_hex(saip_personalise(test_arena(),
                                hex(OLD_HEADER "BF2014 A003810101 810667810F010211 A903830100 B200" END),
                                &wanted, NULL),
               HEADER(HEADER_ICCID) "BF201C A003810101 810667810F010211 A90B8309" IMSI "B200" END);
}

TEST(what_has_no_place_or_is_no_package_is_refused)
{
    static const char *const cases[][2] = {
        {"", "no end element"},
        {OLD_HEADER, "offset 24: the package has no end element"},
        {END, "offset 0: a package has one header"},
        {OLD_HEADER OLD_HEADER END, "offset 24: a package has one header"},
        {OLD_HEADER END "00", "offset 31"},
        {OLD_HEADER "AA05A003", "offset 24"},
        {OLD_HEADER "AA00", "the element at offset 24"},
        {OLD_HEADER END, "no EF.IMSI"},
    };
    const struct saip_subscriber wanted = subscriber();
    struct error error;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_null(saip_personalise(test_arena(), hex(cases[i][0]), &wanted, &error).data);
        assert_contains(error.text, cases[i][1]);
    }
    assert_null(
        saip_personalise(test_arena(), hex(OLD_HEADER END), &(struct saip_subscriber){.k = hex(K)}, &error)
            .data);
    assert_contains(error.text, "no akaParameter");
}

RUN_TESTS(cmocka_unit_test(a_test_profile_differs_only_where_it_should),
          cmocka_unit_test(an_owner_goes_into_generic_files),
          cmocka_unit_test(generic_files_are_found_by_their_directory),
          cmocka_unit_test(a_minimal_profile_takes_its_iccid_from_the_header),
          cmocka_unit_test(what_has_no_place_or_is_no_package_is_refused))

/* What the interpreter takes and refuses, and how it says so. */
#include "euicc/card.h"
#include "tests/euicc/saip.h"

#define EF(id, more) "82024121 8302" id "8B0101" more
#define APPLET "A10A 4F05A000000001 C40100"
#define INSTANCE(aid, more) "4F05A000000151 4F05A000000151 4F05" aid more
#define OPERATOR INSTANCE("A000000001", "820180 C900")
#define RFM_REST "810102 040100 040100"
#define DES_KEY(data) "950138 820101 830101 300F 300D 800180 8608" data

static void check_refusal(int line, const char *package, const char *status, const char *part)
{
    const struct euicc_package_report report = examine(package);
    const char *outcome = text("%s: %s", saip_status_name(report.status), report.message);
    test_contains(__FILE__, line, outcome, text("%s: ", status));
    test_contains(__FILE__, line, outcome, part);
}
#define PACKAGE_REFUSED(package, status, part) check_refusal(__LINE__, package, status, part)
/* After a header and an MF; after those and a USIM. */
#define REFUSED(elements, status, part)                                                                      \
    PACKAGE_REFUSED(text("%s%s" END, saip_start(""), elements), status, part)
#define REFUSED_IN_USIM(elements, status, part) REFUSED(text("%s%s", saip_usim(""), elements), status, part)
#define FILE_REFUSED(fcp, fills, part)                                                                       \
    REFUSED(generic(text("%s%s", create(fcp), fills)), "invalid-parameter", part)

static const char *domain(const char *instance, const char *more)
{
    return mandated("A6", text("%s%s", wrap("A1", instance), more));
}

TEST(a_failure_names_the_element_and_the_offset)
{
    const char *start = saip_start("");
    const struct euicc_package_report report =
        examine(text("%s A110 A005800081012A A107 3005 8003AABBCC" END, start));
    const char *message =
        text("element 42 (genericFileManagement), offset %zu: the path AABBCC leads to no file",
             hex(start).len + 15);
    assert_string_equal(report.message, message);
    assert_hex(report.response,
               text("3051 A00B 3009 800106 81012A 83010F 8100 8240%.128s", to_hex(bytes_of_text(message))));
}

TEST(the_header_demands_what_the_card_lacks)
{
    PACKAGE_REFUSED("A016 800104 810100 830A8999900000000000014F A500 A600", "unsupported-profile-version",
                    "header element, offset 2: the card takes versions 2 and 3, not 4.0");
    PACKAGE_REFUSED("A016 800101 810100 830A8999900000000000014F A500 A600", "unsupported-profile-version",
                    "1.0");
    PACKAGE_REFUSED(saip_header("8000", "", ""), "feature-not-supported", "lacks the service contactless");
    PACKAGE_REFUSED(saip_header("8100 9E00", "", ""), "feature-not-supported", "no service with tag 9E");
    PACKAGE_REFUSED(saip_header("8C00", "", ""), "runtime-not-supported", "MULTOS");
    PACKAGE_REFUSED(saip_header("", "060667810F010213", ""), "template-not-supported", "2.23.143.1.2.19");
    PACKAGE_REFUSED(saip_header("", "", "A80D 300B 8005A000000062 81020100"), "lib-not-supported",
                    "A000000062");
    PACKAGE_REFUSED("A015 800102 810103 8309899990000000000001 A500 A600", "bad-values", "iccid");
    /* Listing Java Card asks for no applet. */
    PACKAGE_REFUSED(saip_header("8100 8B00", "060667810F010201", ""), "invalid-request-format",
                    "without an end");
}

TEST(what_is_not_supported_aborts_only_if_it_is_mandated)
{
    REFUSED(mandated("A8", APPLET), "runtime-not-supported", "no Java Card runtime");
    REFUSED(mandated("A9", "81012A 8200"), "pe-not-supported", "(nonStandard)");
    REFUSED(mandated("BF7F", ""), "pe-not-supported", "(unknown)");
    REFUSED(mandated("B1", TEMPLATE("03") "A200"), "template-not-supported", "2.23.143.1.2.3");
    REFUSED(mandated("B1", TEMPLATE("02") "A200 A500"), "feature-not-supported", "1 members");
    const struct euicc_package_report report = installed("A811 A003810101" APPLET "AB05 A003810102");
    assert_hex(report.response, "3017 A015 3006800107810101 3006800101810102 3003800100");
    assert_contains(report.notes[0], "element 1 (application)");
    /* Any other fault aborts. */
    REFUSED(not_mandated("A2", "A102 8100"), "pin-code-missing", "3F00 has no PINs to share");
    const char *many = "";
    for (int i = 0; i < 70; i++)
        many = text("%s%s", many, not_mandated("AB", ""));
    assert_int_equal(
        DER_DECODE(saip_euicc_response, test_arena(), installed(many).response, NULL)->pe_status->count, 17);
}

TEST(what_depends_on_a_skipped_application_goes_to_no_other)
{
    const char *isim = not_mandated("B5", "810767810F01020809 A200 A300 A400 A500 A600 A800");
    const char *aka = not_mandated("A4", "A11C A11A 800103 810102 8210" KEY16 "8300");
    const char *pins = not_mandated("A2", "A112 A010 300E 80020081 8108" PIN_9999);
    const struct euicc_package_report report = installed(text("%s%s%s%s", saip_usim(""), isim, pins, aka));
    assert_int_equal(report.elements[3].status, SAIP_STATUS_TEMPLATE_NOT_SUPPORTED);
    assert_int_equal(report.elements[5].status, SAIP_STATUS_PE_NOT_SUPPORTED);
    assert_int_equal(report.pin_count, 0);
    REFUSED_IN_USIM(text("%s%s", isim, saip_aka("")), "pe-not-supported", "its application was passed over");
}

TEST(the_order_of_elements_is_checked)
{
    const char *format = "invalid-request-format";
    const char *header = saip_header("", "", "");
    PACKAGE_REFUSED("", format, "offset 0: the package stops without an end element");
    PACKAGE_REFUSED(END, format, "one header, at its start");
    REFUSED(header, format, "one header, at its start");
    PACKAGE_REFUSED(text("%s" END, header), format, "no MF");
    PACKAGE_REFUSED(text("%s%s", header, saip_usim("")), format, "no MF");
    PACKAGE_REFUSED(text("%s%s", header, mandated("A3", "A10F 300D 800101 8108" PUK_1)), format, "no MF");
    PACKAGE_REFUSED(text("%s%s", header, domain(OPERATOR, "")), format, "no MF");
    REFUSED(mandated("B0", TEMPLATE("01") "A200A400A500A600"), format, "the MF is there already");
    REFUSED(mandated("B4", TEMPLATE("05")), format, "no application comes before it");
    REFUSED_IN_USIM(mandated("B6", TEMPLATE("09")), format, "is no ISIM");
    REFUSED_IN_USIM(mandated("A5", "81080000000000000000"), format, "is no CSIM");
    REFUSED_IN_USIM(text("%s%s", saip_aka(""), saip_aka("")), format, "AKA parameters already");
    REFUSED(mandated("A7", "4F05A000000002" RFM_REST), format, "no security domain");
    REFUSED("AB06 A004 81027FFF", format, "an earlier element has its identification");
    REFUSED(END, format, "bytes follow the end element");
    REFUSED("AB00", format, "valid PEHeader");
    REFUSED(mandated("A3", ""), format, "pukCodes");
    REFUSED(text("A180%s", repeat("00", 20)), format, "indefinite length");
    const char *deep = "";
    for (int i = 0; i < 100; i++)
        deep = wrap("BF70", deep);
    REFUSED(mandated("B1", text(TEMPLATE("02") "A200%s", deep)), format, "nested deeper");
}

TEST(patterns_start_anew_in_each_record_and_fills_run_across)
{
    const struct euicc_package_report report = installed(generic(
        text("%s %s %s 020102 8103AABBCC 020101 8101DD %s %s 8103800111 8104 5F200122",
             create(EF("2F31", "800105 A504C1020102")), create(EF("2F3F", "800105 A504C2020102")),
             create("820446210003 83022F20 8B0101 800109 A504C2020102"),
             create(EF("2F34", "800102 880150 A505C103010203")), create("82027921 83022F35 8B0101 800104"))));
    assert_hex(file_at(&report, "3F00/2F31")->body, "0102020202");
    assert_hex(file_at(&report, "3F00/2F3F")->body, "0102010201");
    assert_hex(file_at(&report, "3F00/2F20")->body, "0102AA BBCC01 DD0201");
    assert_hex(file_at(&report, "3F00/2F34")->body, "0102");
    assert_hex(file_at(&report, "3F00/2F35")->body, "800111 5F200122");
    /* The low five bits of the identifier, unless they are no SFI. */
    assert_int_equal(file_at(&report, "3F00/2F31")->sfi, 0x11);
    assert_int_equal(file_at(&report, "3F00/2F3F")->sfi, 0);
    assert_int_equal(file_at(&report, "3F00/2F34")->sfi, 0x0A);
}

TEST(a_profile_needs_no_template)
{
    const char *mf = text("8000%s%s8105 8001019000", create("82027821 83023F00 8B0101"),
                          create("820442210005 83022F06 8B0101 800105"));
    card_with(hex(text("%s%s" END, saip_header("", "", ""),
                       generic(text("%s%s810A" RAW_A, mf, create(EF("2FE2", "80010A")))))));
    assert_text(apdu("00B082000A"), RAW_A "9000");
    PACKAGE_REFUSED(text("%s%s" END, saip_header("", "", ""), generic(mf)), "invalid-parameter",
                    "no EF.ICCID");
    PACKAGE_REFUSED(text("%s%s", saip_header("", "", ""), generic(create(EF("2FE2", "80010A")))),
                    "invalid-parameter", "the first file must be the MF");
}

TEST(a_file_that_cannot_be_is_refused)
{
    const char *ber_tlv = "82027921 83022F31 8B0101 A503860106";
    FILE_REFUSED("83022F31 8B0101 800101", "", "file 2F31: it needs a fileDescriptor");
    FILE_REFUSED("82024321 83022F31 8B0101 800101", "", "43 is no structure");
    FILE_REFUSED("82024121 8B0101 800101", "", "needs a fileID");
    FILE_REFUSED("82024121 83022F31 800101", "", "must name a record");
    FILE_REFUSED(EF("2F31", ""), "", "needs an efFileSize");
    FILE_REFUSED(EF("2FE2", "800101"), "", "already has a file 2FE2");
    FILE_REFUSED(EF("7FFF", "800101"), "", "reserved");
    FILE_REFUSED(EF("2F31", "8003010000"), "", "the limit is 65535");
    FILE_REFUSED(EF("2F31", "800101 880109"), "", "shortEFID 09");
    FILE_REFUSED(EF("2F31", "800101 8801F8"), "", "not 31");
    FILE_REFUSED(EF("2F31", "800101 C60101"), "", "only a directory lists PINs");
    FILE_REFUSED(EF("2F31", "800102 A506C10100C20100"), "", "both a fillPattern and a repeatPattern");
    FILE_REFUSED(EF("2F31", "800102"), "020101 81020000", "reaches to byte 3, but it has 2");
    FILE_REFUSED("82024221 83022F31 8B0101 800101", "", "needs a record length");
    FILE_REFUSED("820442210100 83022F31 8B0101 80020100", "", "at most 255 bytes");
    FILE_REFUSED("820442210002 83022F31 8B0101 800103", "", "3 bytes are not 1 to 254 records of 2");
    FILE_REFUSED("820442210001 83022F31 8B0101 8001FF", "", "255 bytes are not");
    FILE_REFUSED("82027821 83027F31 8B0101", "810100", "a directory has no content");
    FILE_REFUSED(ber_tlv, "8103800211", "no BER-TLV object from byte 0");
    FILE_REFUSED(ber_tlv, "8104 8000 8000", "two objects with tag 80");
    FILE_REFUSED(ber_tlv, "020101 81028000", "takes no fillFileOffset");
    FILE_REFUSED(ber_tlv, "8107 80050102030405", "exceeds its maximumFileSize");
    FILE_REFUSED(EF("2F31", "C7022F99"), "", "the path 2F99 leads to no file");
    FILE_REFUSED(EF("2F31", "C7022FE2"), "810100", "a link has no content");
    FILE_REFUSED("82027821 83027F31 8B0101 C7022FE2", "", "an EF links to an EF");
    REFUSED(generic("810100"), "invalid-request-format", "without a createFCP");
    REFUSED(generic("80022FE2"), "invalid-parameter", "leads to an EF");
    REFUSED_IN_USIM(generic(create("82027821 83027FF2 8408" ADF_AID "8B0101")), "invalid-parameter",
                    "another ADF");
    REFUSED(mandated("B2", TEMPLATE("03") "A200 AA00"), "invalid-parameter",
            "ef-img: its directory is not created");
    REFUSED(mandated("B2", TEMPLATE("03") "A2028000"), "invalid-parameter", "cannot do without it");
    REFUSED(mandated("B2", TEMPLATE("03") "A200 A5048000A100"), "invalid-parameter", "must stand alone");
    REFUSED(mandated("B2", TEMPLATE("03") "A206A10482024121"), "invalid-parameter",
            "its template has a directory");
    const char *nested = "";
    for (int i = 0; i < 9; i++)
        nested = text("%s%s", nested, create(text("82027821 83025F%02X 8B0101", i)));
    REFUSED(generic(nested), "invalid-parameter", "more than 8 levels");
}

TEST(pins_are_checked)
{
    const char *puks = "A10F 300D 800101 8108" PUK_1;
    REFUSED(pin_codes("300D 800109 8108" PIN_1234), "bad-values", "9 is no PINKeyReferenceValue");
    REFUSED(pin_codes("3010 800101 8108" PIN_1234 "840134"), "bad-values", "4 tries left of 3");
    REFUSED(pin_codes(repeat("300D 800101 8108" PIN_1234, 2)), "invalid-parameter",
            "PIN 01 is defined twice");
    REFUSED(pin_codes("300E 80020081 8108" PIN_1234), "invalid-parameter", "is local");
    REFUSED_IN_USIM(pin_codes("300D 800101 8108" PIN_1234), "invalid-parameter", "is global");
    REFUSED(pin_codes("3010 800101 8108" PIN_1234 "820101"), "pin-code-missing", "names PUK 01");
    REFUSED(saip_usim("C60181"), "pin-code-missing", "3F00/7FF0 lists PIN 81");
    REFUSED(text("%s%s", mandated("A3", puks), mandated("A3", puks)), "invalid-request-format",
            "one pukCodes");
    REFUSED(text("%s%s", pin_codes("300D 800101 8108" PIN_1234), pin_codes("300D 800102 8108" PIN_1234)),
            "invalid-request-format", "3F00 has its PINs already");
}

static const char *aka(const char *algorithm)
{
    return mandated("A4", wrap("A1", wrap("A1", algorithm)));
}

TEST(aka_parameters_are_checked)
{
    const char *mapped = "A10F A00D 800106 8108" ADF_AID;
    REFUSED_IN_USIM(aka("800104 810100 8200 8300"), "feature-not-supported", "no algorithm 4");
    REFUSED_IN_USIM(aka("800101 810100 8220" KEY16 KEY16 "8310" KEY16), "bad-values", "the key has 32 bytes");
    REFUSED_IN_USIM(aka("800102 810100 8210" KEY16 "8310" KEY16), "bad-values", "must have 32");
    REFUSED_IN_USIM(aka("800102 810104 8210" KEY16 "8320" KEY16 KEY16), "bad-values", "algorithmOptions 04");
    REFUSED_IN_USIM(aka("800102 810101 8210" KEY16 "8320" KEY16 KEY16 "870100"), "bad-values",
                    "numberOfKeccak");
    REFUSED_IN_USIM(saip_aka("8306080000000000"), "bad-values", "sqnDelta");
    REFUSED_IN_USIM(mandated("A4", mapped), "invalid-parameter", "no earlier application " ADF_AID);
    const struct euicc_package_report report = installed(
        text("%s%s%s%s%s%s", saip_usim(""), saip_aka(""),
             mandated("BB", TEMPLATE("0C") "A206A10483025F01 A400"), saip_aka(""),
             generic(create("82027821 83027FF2 8407A0000000871004 8B0101")), mandated("A4", mapped)));
    assert_string_equal(report.elements[3].owner, "3F00/7FF0");
    assert_string_equal(report.elements[5].owner, "3F00/7FF0/5F01");
    assert_string_equal(report.elements[7].owner, "3F00/7FF2");
}

#define RFM_REFUSED(members, status, part)                                                                   \
    REFUSED(                                                                                                 \
        text("%s%s", domain(OPERATOR "EA0D 800B 0100000000 00 03B20100 00", ""), mandated("A7", members)),   \
        status, part)

TEST(security_domains_and_rfm_are_checked)
{
    REFUSED(domain(INSTANCE("A000000001", "820100 C900"), ""), "bad-values",
            "not those of a security domain");
    REFUSED(text("%s%s", domain(OPERATOR, ""), domain(OPERATOR, "")), "invalid-parameter",
            "A000000001 is taken");
    REFUSED(
        text("%s%s", domain(OPERATOR, ""), domain(INSTANCE("A000000002", "4F05A000000003 820180 C900"), "")),
        "invalid-parameter", "no security domain A000000003");
    REFUSED(domain(OPERATOR "EA07 8005 0100000500", ""), "bad-values", "no whole list of TARs");
    REFUSED(domain(OPERATOR, wrap("A2", repeat(wrap("30", DES_KEY("0102030405060708")), 2))),
            "invalid-parameter", "key 01 of version 01 is defined twice");
    REFUSED(domain(OPERATOR, wrap("A2", wrap("30", "950138 820101 830101 3008 3006 800188 860100"))),
            "bad-values", "1 bytes do not fit its type");
    RFM_REFUSED("4F05A000000002 A0050403B20100" RFM_REST, "invalid-parameter", "the TAR B20100 is taken");
    RFM_REFUSED("4F0FA00000000200000000000000B20100" RFM_REST, "invalid-parameter",
                "the TAR B20100 is taken");
    RFM_REFUSED("4F05A000000002 4F05A000000009" RFM_REST, "invalid-parameter",
                "no security domain A000000009");
    RFM_REFUSED("4F05A000000002 810102 040102 040100", "bad-values", "02 is no access domain");
    RFM_REFUSED("4F05A000000002" RFM_REST "3010 8008" ADF_AID "810100 820100", "invalid-parameter", "no ADF");
}

TEST(the_elements_with_keys_are_kept_as_they_came)
{
    const char *header = saip_header("", "", "");
    const char *keys = saip_aka("820106");
    const char *sd = domain(OPERATOR, wrap("A2", wrap("30", DES_KEY("0102030405060708"))));
    const char *rfm = mandated("A7", "4F05A000000002" RFM_REST);
    card_with(hex(text("%s%s%s%s%s" END, saip_start(""), saip_usim(""), keys, sd, rfm)));
    bench_restore();
    assert_hex(euicc_blob_bytes(bench.card->nvm.profiles[0].kept),
               text("%s%s%s%s", wrap("30", wrap("81", header)),
                    wrap("30", text("800106%s", wrap("81", keys))), wrap("30", wrap("81", sd)),
                    wrap("30", wrap("81", rfm))));
}

TEST(hostile_sizes_meet_the_end_of_the_memory)
{
    struct buf files = {0};
    REFUSED(generic(create(EF("2F31", "8009FFFFFFFFFFFFFFFFFF"))), "not-enough-memory",
            "more bytes are needed");
    REFUSED(text("A1847FFFFFFF A005800081012A%s", repeat("00", 9)), "not-enough-memory",
            "element 42 (genericFileManagement)");
    for (int i = 0; i < 1024; i++)
        buf_printf(&files, "620E 82024121 83024%03X 8B0101 800101", i);
    REFUSED(generic(buf_text(&files)), "not-enough-memory", "at most 1024 files");
    buf_free(&files);
}

TEST(oddities_are_noted)
{
    const struct euicc_package_report report =
        installed(text("%s%s", saip_usim(""),
                       generic(text("%s%s", create("82027921 83022F22 8B010F"),
                                    create("82027821 83027F31 8B0101 C7027FF0")))));
    const char *notes = "";
    for (size_t i = 0; i < report.note_count; i++)
        notes = text("%s%s\n", notes, report.notes[i]);
    assert_string_equal(
        notes, "there is no security domain, so the operator cannot reach the profile\n"
               "3F00/7FF0 has no akaParameter element, so it can never authenticate\n"
               "3F00/2F22 refers to record 15 of 2F06, which is not there, so nothing is allowed on it\n"
               "3F00/2F22 has the SFI 02, by which only 2FE2 is found\n"
               "3F00/2F22 is a BER-TLV file, and the header does not list the service ber-tlv\n"
               "3F00/7F31 is a linked directory, and the header does not list the service dfLink\n");
}

RUN_TESTS(cmocka_unit_test(a_failure_names_the_element_and_the_offset),
          cmocka_unit_test(the_header_demands_what_the_card_lacks),
          cmocka_unit_test(what_is_not_supported_aborts_only_if_it_is_mandated),
          cmocka_unit_test(what_depends_on_a_skipped_application_goes_to_no_other),
          cmocka_unit_test(the_order_of_elements_is_checked),
          cmocka_unit_test(patterns_start_anew_in_each_record_and_fills_run_across),
          CARD_TEST(a_profile_needs_no_template), cmocka_unit_test(a_file_that_cannot_be_is_refused),
          cmocka_unit_test(pins_are_checked), cmocka_unit_test(aka_parameters_are_checked),
          cmocka_unit_test(security_domains_and_rfm_are_checked),
          CARD_TEST(the_elements_with_keys_are_kept_as_they_came),
          cmocka_unit_test(hostile_sizes_meet_the_end_of_the_memory), cmocka_unit_test(oddities_are_noted))

/* The checks of LoadEuiccPackage, and the forms of its answer. */
#include <string.h>

#include "tests/euicc/terminal.h"

#define OTHER_EID "89049032000000000000000000000163"
#define COMMANDS "A002" GET_RAT
#define TRANSACTION_ID "8202ABCD"
#define UNSIGNED_ERROR "BF510CA20A" EIM_ID_TLV

/* The eIM gets the token after `last`. */
static void card_with_token(int64_t last, const char *token)
{
    struct euicc_config config = bench_config();
    config.last_association_token = last;
    bench_blank(&config);
    assert_int_equal(bench_add_eim(text(EIM_ID_TLV "8301008401FF%s", key_data(&bench.eim_key))), last + 1);
    bench.token = token;
    restart();
}

static const char *load(const char *eid, int64_t counter, const char *rest)
{
    return es10(sign_package(package_data(eid, counter, rest), &bench.eim_key, bench.token));
}

static const char *error_code(const char *response)
{
    return inside(signed_content(response, "A1"), "02");
}

static const char *with_last_bit_flipped(const char *package)
{
    const struct bytes bytes = hex(package);
    return text("%s%02X", to_hex(bytes_slice(bytes, 0, bytes.len - 1)), bytes.data[bytes.len - 1] ^ 1U);
}

TEST(u001_a_result_echoes_the_eim_and_the_counter)
{
    bench_ready();
    assert_text(signed_content(load(EID, 9, COMMANDS), "A0"), EIM_ID_TLV "810109 830101 3002A600");
    assert_logged("es10 LoadEuiccPackage ipa>euicc: EuiccPackageRequest BF51");
    assert_logged(
        "package-executed euicc>euicc: from \"eim.test\", counter 9, result number 1: getRATResult\n"
        "es10 LoadEuiccPackage euicc>ipa: EuiccPackageResult BF51");
}

TEST(u002_u003_the_token_is_signed_as_a_der_integer)
{
    card_with_token(127, "84020080");
    const char *result = load(EID, 1, COMMANDS);
    assert_text(inside(signed_content(result, "A0"), "30"), GET_RAT);
    assert_false(signature_holds(result, &bench.card_key, NO_TOKEN));
    assert_false(signature_holds(result, &bench.card_key, "840180"));
}

TEST(u004_the_eim_key_may_be_a_certificate_or_on_brainpool)
{
    const struct euicc_config config = bench_config();
    bench_blank(&config);
    const char *certificate = inside(to_hex(bench_eim_certificate(&bench.eim_key)), "30");
    bench_add_eim(text(EIM_ID_TLV "830100%s", wrap("A5", wrap("A1", certificate))));
    restart();
    assert_text(run(GET_RAT), GET_RAT);

    bench_blank(&config);
    bench.eim_key = certs_key_derive(CERTS_BRAINPOOL_P256R1, 1, "eim");
    bench_add_eim(text(EIM_ID_TLV "830100%s", key_data(&bench.eim_key)));
    restart();
    assert_text(run(GET_RAT), GET_RAT);
}

TEST(the_ci_key_id_of_the_eim_chooses_the_signing_key)
{
    const struct certs_euicc both[] = {bench_credentials(0), bench_credentials(1)};
    struct euicc_config config = bench_config();
    config.credentials = both;
    config.credential_count = 2;
    bench_blank(&config);
    bench_add_eim(text(EIM_ID_TLV "830100%s8814%s", key_data(&bench.eim_key), to_hex(both[1].ci_key_id)));
    bench.card_key = both[1].key.public_key;
    restart();
    assert_text(run(GET_RAT), GET_RAT);
    assert_text(error_code(load(EID, 1, COMMANDS)), "04");
}

TEST(u005_the_transaction_id_is_echoed_if_it_was_sent)
{
    bench_ready();
    assert_text(signed_content(load(EID, 1, TRANSACTION_ID COMMANDS), "A0"),
                EIM_ID_TLV "810101" TRANSACTION_ID "830101 3002A600");
    assert_text(signed_content(load(EID, 1, TRANSACTION_ID COMMANDS), "A1"),
                EIM_ID_TLV "810101" TRANSACTION_ID "020104");
    assert_text(signed_content(load(EID, 1, COMMANDS), "A1"), EIM_ID_TLV "810101 020104");
    bench.token = "840101";
    assert_text(load(EID, 2, TRANSACTION_ID COMMANDS), "BF5110A20E" EIM_ID_TLV TRANSACTION_ID);
    assert_text(load(EID, 2, COMMANDS), UNSIGNED_ERROR);
}

TEST(u006_an_unknown_eim_is_told_no_token)
{
    card_with_token(6, "840107");
    assert_text(es10(sign_package(wrap("30", "800178 5A10" EID "810101" COMMANDS), &bench.eim_key, "840107")),
                "BF5105A203800178");
    assert_logged("package-refused euicc>euicc: from \"x\": unknown eIM");
}

TEST(u007_u008_a_bad_signature_is_told_the_token)
{
    const char *refusal = "BF510FA20D" EIM_ID_TLV "840107";
    const struct certs_key stranger = certs_key_derive(CERTS_P256, 2, "eim");
    card_with_token(6, "840107");
    const char *data = package_data(EID, 1, COMMANDS);
    assert_text(es10(with_last_bit_flipped(psmo_package(1, GET_RAT))), refusal);
    assert_text(es10(sign_package(data, &bench.eim_key, "840106")), refusal);
    assert_text(es10(sign_package(data, &bench.eim_key, NO_TOKEN)), refusal);
    assert_text(es10(sign_package(data, &bench.eim_key, "")), refusal);
    assert_text(es10(sign_package(data, &stranger, "840107")), refusal);
    assert_text(es10(wrap("BF51", text("%s5F3700", data))), refusal);
    assert_logged("package-refused euicc>euicc: from \"eim.test\": invalid signature");
}

TEST(u009_f05_a_signature_in_the_der_form_is_invalid)
{
    bench_ready();
    struct buf der = {0};
    certs_signature_to_der(&der, hex(inside(psmo_package(1, GET_RAT), "BF51 5F37")).data);
    const char *signature = wrap("5F37", to_hex(buf_bytes(&der)));
    buf_free(&der);
    assert_text(es10(wrap("BF51", text("%s%s", package_data(EID, 1, COMMANDS), signature))), UNSIGNED_ERROR);
    assert_logged("finding der-signature euicc>eim: eimSignature: the signature is a DER SEQUENCE");
}

TEST(f07_the_signature_covers_the_bytes_as_they_came)
{
    bench_ready();
    /* A padded length, a padded counter and a member of some later version. */
    const char *data = "308127" EIM_ID_TLV "5A10" EID "81020001" COMMANDS "9F7000";
    assert_text(signed_content(es10(sign_package(data, &bench.eim_key, NO_TOKEN)), "A0"),
                EIM_ID_TLV "810101 830101 3002A600");
    assert_logged("finding irregular-encoding euicc>eim");
}

TEST(u010_u015_u016_the_checks_come_in_order)
{
    bench_ready();
    assert_text(es10(with_last_bit_flipped(
                    sign_package(package_data(OTHER_EID, 1, COMMANDS), &bench.eim_key, NO_TOKEN))),
                UNSIGNED_ERROR);
    assert_text(signed_content(load(OTHER_EID, 1, COMMANDS), "A1"), EIM_ID_TLV "810101 020103");
    assert_text(error_code(load(OTHER_EID, 0, COMMANDS)), "03");
    assert_text(error_code(load(OTHER_EID, 0x800000, COMMANDS)), "03");
    assert_logged("invalidEid: it is for " OTHER_EID ", but this is " EID);
}

TEST(u011_u012_u019_the_counter_only_rises)
{
    bench_ready();
    assert_text(error_code(load(EID, 0, COMMANDS)), "04");
    const char *package = psmo_package(100, GET_RAT);
    assert_text(inside(signed_content(es10(package), "A0"), "81"), "64");
    assert_text(error_code(es10(package)), "04");
    assert_text(error_code(load(EID, 50, COMMANDS)), "04");
    assert_logged("replayError: counter 50 is not above the stored 100");
    bench.link.power_off(bench.link.card);
    restart();
    assert_text(error_code(es10(package)), "04");
}

TEST(u013_u014_the_counter_ends_at_7fffff)
{
    bench_ready();
    assert_text(error_code(load(EID, 0x800000, COMMANDS)), "06");
    assert_text(error_code(es10(sign_package(wrap("30", EIM_ID_TLV "5A10" EID "810180" COMMANDS),
                                             &bench.eim_key, NO_TOKEN))),
                "06");
    assert_text(inside(signed_content(load(EID, 0x7FFFFF, COMMANDS), "A0"), "81"), "7FFFFF");
}

TEST(u017_a_refused_package_changes_nothing)
{
    const char *commands = wrap("A0", DELETE(RAW_B));
    bench_ready();
    const char *before = snapshot();
    assert_text(es10(with_last_bit_flipped(psmo_package(5, DELETE(RAW_B)))), UNSIGNED_ERROR);
    assert_text(error_code(load(OTHER_EID, 5, commands)), "03");
    assert_text(error_code(load(EID, 0x800000, commands)), "06");
    assert_text(error_code(load(EID, 0, commands)), "04");
    assert_string_equal(snapshot(), before);
    assert_text(signed_content(load(EID, 1, commands), "A0"), EIM_ID_TLV "810101 830101 3003850100");
}

TEST(u018_u068_eims_have_their_own_counters_and_tokens)
{
    const struct certs_key key = certs_key_derive(CERTS_P256, 2, "eim");
    const struct euicc_config config = bench_config();
    bench_personalised(&config);
    bench_add_eim(text("800178 820102 830100 8401FF%s", key_data(&key)));
    restart();
    bench.counter = 40;
    assert_text(run_list("A102AB00"), "AB16A014 300A" EIM_ID_TLV "3006800178820102");
    const char *data = wrap("30", "800178 5A10" EID "810101" COMMANDS);
    assert_text(es10(sign_package(data, &bench.eim_key, "840101")), "BF5108A206800178840101");
    bench.token = "840101";
    assert_text(signed_content(es10(sign_package(data, &key, "840101")), "A0"),
                "800178 810101 830102 3002A600");
}

TEST(u025_a_power_cut_inside_a_package_leaves_no_trace)
{
    bench_ready();
    const char *before = snapshot();
    const char *package = psmo_package(1, DELETE(RAW_B));
    assert_text(apdu(text("81E2110040%.128s", package)), "9000");
    bench.link.power_off(bench.link.card);
    restart();
    assert_text(apdu(wrap("81E29101", package + 128)), "6A86");
    assert_string_equal(snapshot(), before);
}

TEST(a_result_that_is_never_fetched_is_stored)
{
    bench_ready();
    assert_text(apdu(wrap("81E29100", psmo_package(1, ENABLE(RAW_B)))), "615F");
    bench.link.power_off(bench.link.card);
    assert_string_equal(enabled_iccid(), ICCID_A);
    restart();
    assert_string_equal(enabled_iccid(), ICCID_B);
    assert_text(signed_content(inside(es10("BF2B04A0028200"), "BF2B A2"), "A0"),
                EIM_ID_TLV "810101 830101 3003830100");
}

/* The key that signs notifications is damaged, so a delete fails after its result has been signed. */
TEST(a_failure_at_the_last_step_undoes_the_whole_package)
{
    struct certs_euicc both[] = {bench_credentials(0), bench_credentials(1)};
    memset(both[0].key.scalar, 0, CERTS_SCALAR_LEN);
    struct euicc_config config = bench_config();
    config.credentials = both;
    config.credential_count = 2;
    bench_personalised(&config);
    bench_add_eim(text("800178830100%s8814%s", key_data(&bench.eim_key), to_hex(both[1].ci_key_id)));
    restart();
    const char *before = snapshot();
    const char *data = wrap("30", "800178 5A10" EID "810101 A01C" DELETE(RAW_C) DELETE(RAW_B));
    assert_text(es10(sign_package(data, &bench.eim_key, NO_TOKEN)), "6F00");
    assert_text(load(EID, 1, COMMANDS), "6F00");
    assert_text(load(EID, 0, COMMANDS), "6F00");
    assert_string_equal(snapshot(), before);
    assert_logged("card-failure");
    assert_false(logged("package-executed") || logged("profile-deleted"));

    /* Neither counter nor sequence number was spent; a switch that cannot be completed stays pending. */
    bench.card_key = both[1].key.public_key;
    data = wrap("30", "800178 5A10" EID "810101 A00E" ENABLE(RAW_B));
    assert_text(signed_content(es10(sign_package(data, &bench.eim_key, NO_TOKEN)), "A0"),
                "800178 810101 830101 3003830100");
    reset();
    assert_string_equal(enabled_iccid(), ICCID_A);
    assert_true(euicc_status(bench.card).change_pending);
}

TEST(a_strict_card_refuses_ber_and_takes_an_extension)
{
    bench_ready();
    bench_trace.strict = true;
    const char *padded =
        sign_package("308123" EIM_ID_TLV "5A10" EID "810101" COMMANDS, &bench.eim_key, NO_TOKEN);
    assert_text(es10(padded), "6A80");
    assert_logged("strict mode refuses irregular-encoding");
    const char *extended = "3026" EIM_ID_TLV "5A10" EID "810101" COMMANDS "9F7000";
    assert_text(signed_content(es10(sign_package(extended, &bench.eim_key, NO_TOKEN)), "A0"),
                EIM_ID_TLV "810101 830101 3002A600");
}

RUN_TESTS(CARD_TEST(a_strict_card_refuses_ber_and_takes_an_extension),
          CARD_TEST(u001_a_result_echoes_the_eim_and_the_counter),
          CARD_TEST(u002_u003_the_token_is_signed_as_a_der_integer),
          CARD_TEST(u004_the_eim_key_may_be_a_certificate_or_on_brainpool),
          CARD_TEST(the_ci_key_id_of_the_eim_chooses_the_signing_key),
          CARD_TEST(u005_the_transaction_id_is_echoed_if_it_was_sent),
          CARD_TEST(u006_an_unknown_eim_is_told_no_token),
          CARD_TEST(u007_u008_a_bad_signature_is_told_the_token),
          CARD_TEST(u009_f05_a_signature_in_the_der_form_is_invalid),
          CARD_TEST(f07_the_signature_covers_the_bytes_as_they_came),
          CARD_TEST(u010_u015_u016_the_checks_come_in_order),
          CARD_TEST(u011_u012_u019_the_counter_only_rises), CARD_TEST(u013_u014_the_counter_ends_at_7fffff),
          CARD_TEST(u017_a_refused_package_changes_nothing),
          CARD_TEST(u018_u068_eims_have_their_own_counters_and_tokens),
          CARD_TEST(u025_a_power_cut_inside_a_package_leaves_no_trace),
          CARD_TEST(a_result_that_is_never_fetched_is_stored),
          CARD_TEST(a_failure_at_the_last_step_undoes_the_whole_package))

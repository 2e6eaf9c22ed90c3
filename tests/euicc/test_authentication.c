/* GetEUICCChallenge, AuthenticateServer, PrepareDownload and CancelSession. */
#include <string.h>

#include "tests/euicc/smdp.h"

#define NOT_AUTHENTICATED(code) "BF380B A109" TRANSACTION "0201" code
#define NOT_PREPARED(code) "BF210B A109" TRANSACTION "0201" code
#define CANCEL(reason) "BF4109" TRANSACTION "8101" reason
#define NOT_CANCELLED "BF4103810105"

static const char *replaced(const char *whole, const char *part, const char *by)
{
    const char *at = strstr(whole, part);
    REQUIRE(at);
    return text("%.*s%s%s", (int)(at - whole), whole, by, at + strlen(part));
}

/* The request with another object 5F37. */
static const char *with_signature(const char *request, const char *tag, const char *signature)
{
    const char *content = inside(request, tag);
    return wrap(tag, replaced(content, wrap("5F37", inside(content, "5F37")), signature));
}

static const char *in_der_form(const char *request, const char *tag)
{
    struct buf der = {0};
    certs_signature_to_der(&der, hex(inside(inside(request, tag), "5F37")).data);
    const char *signature = wrap("5F37", to_hex(buf_bytes(&der)));
    buf_free(&der);
    return with_signature(request, tag, signature);
}

/* With the OID of prime192v1 for that of P-256. */
static struct bytes on_another_curve(struct bytes certificate)
{
    return hex(replaced(to_hex(certificate), "2A8648CE3D030107", "2A8648CE3D030101"));
}

TEST(each_challenge_is_new_and_only_the_last_counts)
{
    bench_for_download(NULL);
    assert_false(euicc_status(bench.card).session_open);
    const char *request = authentication_request();
    const char *first = smdp.challenge;
    (void)authentication_request();
    assert_int_equal(hex(first).len, 16);
    assert_string_not_equal(first, smdp.challenge);
    assert_text(es10(request), NOT_AUTHENTICATED("06"));
    assert_false(euicc_status(bench.card).session_open);
    assert_text(es10(request), NOT_AUTHENTICATED("04"));

    request = authentication_request();
    restart();
    assert_text(es10(request), NOT_AUTHENTICATED("04"));
    request = authentication_request();
    smdp.card_signature = inside(es10(request), "BF38 A0 5F37");
    assert_logged("server-authenticated euicc>euicc: SM-DP+ dp.test, transaction 01020304\n");
    assert_text(es10(request), NOT_AUTHENTICATED("04"));
    prepare();
}

static void expect_unauthentic(const char *response, const char *cause)
{
    assert_text(es10(authentication_request()), response);
    assert_logged(cause);
    assert_text(es10(preparation_request()), NOT_PREPARED("04"));
    smdp_start(0);
}

TEST(each_fault_of_a_server_has_its_code)
{
    struct euicc_config config = bench_config();
    config.trusted_ci_count = 1;
    bench_for_download(&config);
    smdp.auth.certificate = hex(replaced(to_hex(smdp.auth.certificate), "8803" SMDP_OID, "880388370B"));
    expect_unauthentic(NOT_AUTHENTICATED("01"), "does not match its issuer's key");
    smdp.auth.key = smdp.binder.key;
    expect_unauthentic(NOT_AUTHENTICATED("02"), "serverSignature1: the signature does not match");
    smdp.auth.certificate = on_another_curve(smdp.auth.certificate);
    expect_unauthentic(NOT_AUTHENTICATED("03"), "neither P-256 nor");
    smdp.auth = smdp.binder;
    expect_unauthentic(NOT_AUTHENTICATED("05"), "lacks the DPauth role");
    smdp_start(1);
    expect_unauthentic(NOT_AUTHENTICATED("07"), "no trusted CI");
    smdp.address = "";
    expect_unauthentic(NOT_AUTHENTICATED("7F"), "serverAddress is empty");
    smdp.address = "610A62";
    expect_unauthentic(NOT_AUTHENTICATED("7F"), "serverAddress: offset 1");
    const char *key_id = to_hex(bench_credentials(0).ci_key_id);
    assert_text(es10(replaced(authentication_request(), key_id, repeat("00", 20))), NOT_AUTHENTICATED("07"));
    assert_logged("cannot sign under the CI");
    assert_text(es10("BF3800"), "6A80");
    bench_ready();
    expect_unauthentic(NOT_AUTHENTICATED("07"), "no trusted CI");
}

TEST(f05_a_server_signature_in_the_der_form_is_invalid)
{
    bench_for_download(NULL);
    assert_text(es10(in_der_form(authentication_request(), "BF38")), NOT_AUTHENTICATED("02"));
    assert_logged("der-signature euicc>smdp: serverSignature1: the signature is a DER SEQUENCE");
    authenticate();
    assert_text(es10(in_der_form(preparation_request(), "BF21")), NOT_PREPARED("02"));
    assert_logged("der-signature euicc>smdp: smdpSignature2: the signature is a DER SEQUENCE");
}

TEST(f06_the_second_signatures_cover_the_ones_before)
{
    bench_for_download(NULL);
    authenticate();
    const char *alone = signature_over(wrap("30", smdp.signed2), &smdp.binder.key);
    assert_text(es10(with_signature(preparation_request(), "BF21", alone)), NOT_PREPARED("02"));
    assert_logged("it covers smdpSigned2 alone");
    const char *stale = preparation_request();
    authenticate();
    assert_text(es10(stale), NOT_PREPARED("02"));
    prepare();
}

TEST(f07_members_of_a_later_version_stay_under_each_signature)
{
    bench_for_download(NULL);
    smdp.signed1_extra = "9F7F02CAFE";
    smdp.signed2 = TRANSACTION "010100 9F7F00";
    smdp.channel = "820101" TRANSACTION "A60C 800188 810110 840148 9F7F00";
    assert_text(download(), INSTALLED("0013"));
    assert_logged("irregular-encoding euicc>smdp: AuthenticateServerRequest.serverSigned1");
    assert_logged("irregular-encoding euicc>smdp: PrepareDownloadRequest.smdpSigned2");
}

static void expect_unprepared(const char *response, const char *cause)
{
    authenticate();
    assert_text(es10(preparation_request()), response);
    assert_logged(cause);
    assert_text(es10("BF3601"), "6985");
    assert_text(inside(es10(CANCEL("7F")), "BF41 A0 30 82"), "7F");
    smdp_start(0);
}

TEST(each_fault_of_a_preparation_has_its_code)
{
    bench_for_download(NULL);
    assert_text(es10(preparation_request()), NOT_PREPARED("04"));
    (void)authentication_request();
    assert_text(es10(preparation_request()), NOT_PREPARED("04"));
    smdp.binder = smdp.auth;
    expect_unprepared(NOT_PREPARED("01"), "lacks the DPpb role");
    smdp.binder = smdp_identity(0, CERTS_DP_PB, "2.999.12");
    expect_unprepared(NOT_PREPARED("01"), "name different owners");
    smdp.binder = smdp_identity(1, CERTS_DP_PB, NULL);
    expect_unprepared(NOT_PREPARED("01"), "from different CIs");
    smdp.auth = smdp_identity(0, CERTS_DS_AUTH, CERTS_SMDP_OID);
    expect_unprepared(NOT_PREPARED("01"), "is an SM-DS");
    smdp.binder.key = smdp.auth.key;
    expect_unprepared(NOT_PREPARED("02"), "smdpSignature2: the signature does not match");
    smdp.binder.certificate = on_another_curve(smdp.binder.certificate);
    expect_unprepared(NOT_PREPARED("03"), "neither P-256 nor");
    smdp.signed2 = "800401020305 010100";
    expect_unprepared("BF210B A109 800401020305 020105", "not that of AuthenticateServer");
    authenticate();
    prepare();
    assert_text(es10(preparation_request()), NOT_PREPARED("04"));
}

TEST(a_required_confirmation_code_is_signed_for_the_server)
{
    bench_for_download(NULL);
    smdp.signed2 = TRANSACTION "0101FF";
    authenticate();
    assert_text(es10(preparation_request()), NOT_PREPARED("7F"));
    smdp.hash_cc = wrap("04", repeat("CC", 32));
    assert_text(download(), INSTALLED("0013"));
}

static void expect_damage_refused(const char *request, const char *tag)
{
    const struct bytes content = hex(inside(request, tag));
    for (size_t len = 0; len < content.len; len += 1 + len / 8)
        assert_text(es10(wrap(tag, to_hex(bytes_slice(content, 0, len)))), "6A80");
    assert_text(es10(text("%s00", request)), "6A80");
    assert_text(es10(wrap(tag, repeat("3080", 100))), "6A80");
    assert_memory_equal(inside(es10(request), tag), "A0", 2);
}

TEST(a_request_that_does_not_decode_leaves_the_session_as_it_is)
{
    bench_for_download(NULL);
    expect_damage_refused(authentication_request(), "BF38");
    authenticate();
    expect_damage_refused(preparation_request(), "BF21");
    expect_damage_refused(CANCEL("00"), "BF41");
}

/* Prepares anew, naming the last one-time key. */
static bool key_is_reused(void)
{
    const char *former = smdp.card_point;
    smdp.signed2 = text(TRANSACTION "010100 5F4941%s", former);
    authenticate();
    prepare();
    return strcmp(former, smdp.card_point) == 0;
}

TEST(a_one_time_key_comes_back_only_while_it_is_unused)
{
    bench_for_download(NULL);
    authenticate();
    prepare();
    const char *first = smdp.card_point;
    authenticate();
    prepare();
    assert_string_not_equal(first, smdp.card_point);
    assert_true(key_is_reused());
    es10(CANCEL("01"));
    assert_true(key_is_reused());
    es10(CANCEL("02"));
    assert_true(key_is_reused());
    es10(CANCEL("00"));
    assert_false(key_is_reused());
    restart();
    assert_false(key_is_reused());
    bind_package();
    assert_text(load(0, 1), "");
    assert_false(key_is_reused());
    bind_package();
    assert_true(key_is_reused());
    assert_text(outcome_of(load(0, smdp.piece_count)), INSTALLED("0013"));
}

TEST(a_cancellation_is_signed_and_ends_the_session)
{
    const char *data = "300E" TRANSACTION "8103" SMDP_OID "820105";
    bench_for_download(NULL);
    smdp_start(1);
    const struct bytes before = bench_state();
    assert_text(es10(CANCEL("05")), NOT_CANCELLED);
    (void)authentication_request();
    assert_text(es10(CANCEL("05")), NOT_CANCELLED);
    authenticate();
    prepare();
    bind_package();
    assert_text(load(0, 6), "");
    assert_text(es10("BF4109 800401020305 810105"), NOT_CANCELLED);
    const char *response = es10(CANCEL("05"));
    const char *signature = inside(response, "BF41 A0 5F37");
    assert_text(response, text("BF4155 A053 %s 5F3740%s", data, signature));
    assert_card_signed(data, signature);
    assert_logged("session-cancelled euicc>euicc: transaction 01020304: loadBppExecutionError(5)");
    assert_text(load(6, 7), "6A88");
    assert_text(es10(CANCEL("05")), NOT_CANCELLED);
    assert_false(euicc_status(bench.card).session_open);
    assert_bytes(bench_state(), before);
}

RUN_TESTS(CARD_TEST(each_challenge_is_new_and_only_the_last_counts),
          CARD_TEST(each_fault_of_a_server_has_its_code),
          CARD_TEST(f05_a_server_signature_in_the_der_form_is_invalid),
          CARD_TEST(f06_the_second_signatures_cover_the_ones_before),
          CARD_TEST(f07_members_of_a_later_version_stay_under_each_signature),
          CARD_TEST(each_fault_of_a_preparation_has_its_code),
          CARD_TEST(a_required_confirmation_code_is_signed_for_the_server),
          CARD_TEST(a_request_that_does_not_decode_leaves_the_session_as_it_is),
          CARD_TEST(a_one_time_key_comes_back_only_while_it_is_unused),
          CARD_TEST(a_cancellation_is_signed_and_ends_the_session))

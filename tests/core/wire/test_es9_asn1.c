/* The ASN.1 binding of ES9+ and ES11, with bodies written out from SGP.22 6.6. */
#include "core/wire/wire.h"
#include "tests/support/support.h"

static struct es9_reply reply;
static struct der_report report;

static bool read_reply(enum es9_function function, uint16_t status, const char *body)
{
    report = (struct der_report){0};
    return es9_asn1_read_reply(test_arena(), function, status, hex(body), &reply, &report);
}

TEST(a_request_is_known_by_its_tag)
{
    enum es9_function function = ES9_FUNCTION_COUNT;
    const struct bytes body = hex("A20C BF4109 80010A A104 81020005");
    report = (struct der_report){0};
    const struct sgp22_remote_profile_provisioning_request *request =
        es9_asn1_read_request(test_arena(), body, &function, &report);
    REQUIRE(request && report.notes);
    assert_int_equal(function, ES9_CANCEL_SESSION);
    assert_hex(request->cancel_session_request_es9->transaction_id, "0A");
    assert_contains(report.notes->text, "padded INTEGER");
    for (size_t len = 0; len < body.len; len++) {
        assert_null(es9_asn1_read_request(test_arena(), bytes_slice(body, 0, len), &function, &report));
        assert_contains(report.error.text, "offset ");
    }
    assert_null(es9_asn1_read_request(test_arena(), hex("BF4108 80010A A103810105"), &function, &report));
    assert_contains(report.error.text, "tag BF41 where A2 belongs");
    assert_null(es9_asn1_read_request(test_arena(), hex("A203 BF4F00"), &function, &report));
    assert_contains(report.error.text, "no function of ES9+");
}

TEST(an_error_code_gives_its_status)
{
    assert_true(read_reply(ES9_AUTHENTICATE_CLIENT, 200, "A206 BF3B03 810106"));
    assert_int_equal(reply.status.code, ES9_MATCHING_ID_REFUSED);
    assert_true(read_reply(ES11_AUTHENTICATE_CLIENT, 200, "A206 BF4003 810106"));
    assert_int_equal(reply.status.code, ES11_EVENT_UNKNOWN);
    assert_true(read_reply(ES9_AUTHENTICATE_CLIENT, 200, "A206 BF3B03 810112"));
    assert_int_equal(reply.status.code, ES9_OTHER_FAILURE);
    assert_contains(reply.status.message, "error code 18");
    assert_true(read_reply(ES9_CANCEL_SESSION, 200, "A205 BF4102 A000"));
    assert_int_equal(reply.status.code, ES9_SUCCESS);
    assert_true(es9_asn1_is_discovery(hex("A206 BF4003 810106")));
    assert_false(es9_asn1_is_discovery(hex("A206 BF3B03 810106")));
}

TEST(what_is_not_the_functions_answer_is_refused)
{
    assert_false(read_reply(ES9_AUTHENTICATE_CLIENT, 200, "A205 BF4102 A000"));
    assert_contains(report.error.text, "authenticateClientResponseEs9");
    assert_false(read_reply(ES9_CANCEL_SESSION, 200, "A205 BF4102 A500"));
    assert_false(read_reply(ES9_CANCEL_SESSION, 200, "A205 BF4102 A0"));
    assert_contains(report.error.text, "offset ");
    assert_false(read_reply(ES9_CANCEL_SESSION, 204, ""));
    assert_false(read_reply(ES9_HANDLE_NOTIFICATION, 200, "A200"));
    assert_true(read_reply(ES9_HANDLE_NOTIFICATION, 204, "") && !report.notes);
    assert_true(read_reply(ES9_HANDLE_NOTIFICATION, 200, "") && report.notes);
}

#define OFFER(member)                                                                                        \
    "A22F BF3B2C A02A 80010A BF2514 5A0A98001032547698103214 9100 9200" member                               \
    "3006 80010A 010100 5F3701AA 30020500"

TEST(metadata_of_sgp32_is_no_deviation)
{
    assert_true(read_reply(ES9_AUTHENTICATE_CLIENT, 200, OFFER("9F6701FF")));
    assert_null(report.notes);
    assert_true(read_reply(ES9_AUTHENTICATE_CLIENT, 200, OFFER("9F6801FF")));
    REQUIRE(report.notes);
    assert_contains(report.notes->text, "tag 9F68");
    assert_null(report.notes->next);
}

RUN_TESTS(cmocka_unit_test(a_request_is_known_by_its_tag), cmocka_unit_test(an_error_code_gives_its_status),
          cmocka_unit_test(what_is_not_the_functions_answer_is_refused),
          cmocka_unit_test(metadata_of_sgp32_is_no_deviation))

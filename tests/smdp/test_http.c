/* The HTTP binding, on a loopback socket of the test's own. */
#include <string.h>

#include "tests/core/net/rig.h"
#include "tests/smdp/rig.h"

#define POST(function) "POST /gsma/rsp2/es9plus/" function
#define JSON "Content-Type: application/json;charset=UTF-8\r\n"
#define HEADERS JSON "X-Admin-Protocol: gsma/rsp/v2.2.2\r\n"
#define CANCEL "{\"transactionId\":\"0A\",\"cancelSessionResponse\":\"v0EDgQEF\"}"

static struct smdp_http binding;

/* All that comes back until the connection ends. */
static const char *exchange(const char *line, const char *headers, const char *body)
{
    void *virtual_time = NULL;
    struct rig *rig = rig_open(&virtual_time);
    binding.smdp = bench.smdp;
    struct http_server_options options = smdp_http_server_options(&binding);
    options.address = net_loopback(0);
    struct http_server *server = http_server_new(rig->loop, &options, NULL);
    REQUIRE(server);
    const struct net_address address = http_server_address(server);
    struct end client = {0};
    end_connect(&client, rig, &address);
    RUN_UNTIL(rig, client.connected);
    end_send(&client,
             TEXT("%s HTTP/1.1\r\nHost: " DP "\r\nConnection: close\r\n%sContent-Length: %zu\r\n\r\n%s", line,
                  headers, strlen(body), body));
    RUN_UNTIL(rig, client.ended);
    const char *answer = TEXT("%s", buf_text(&client.received));
    end_free(&client);
    http_server_free(server);
    rig_close(rig);
    return answer;
}

TEST(a_function_that_ran_is_answered_200)
{
    const char *answer = exchange(POST("cancelSession"), HEADERS, CANCEL);
    assert_contains(answer, "HTTP/1.1 200");
    assert_contains(answer, "\r\nX-Admin-Protocol: gsma/rsp/v2.5.0\r\n");
    assert_contains(answer, "\r\nContent-Type: application/json\r\n");
    assert_contains(
        answer,
        "{\"status\":\"Failed\",\"statusCodeData\":{\"subjectCode\":\"8.10.1\",\"reasonCode\":\"3.9\"");
    assert_int_equal(logged("http-header"), 0);
    assert_contains(exchange(POST("cancelSession"), JSON, "{\x1B"), "\"subjectCode\":\"1.6\"");
    assert_int_equal(logged("http-header") + logged("malformed-request"), 2);
}

TEST(a_notification_is_answered_204_without_a_body)
{
    struct card card = card_of(HOME, EID_A);
    assert_status(notify(&card, "0640", "8900012345678901234"), "ok");
    const struct bytes body = es9_write_request(test_arena(),
                                                DER_DECODE(sgp22_remote_profile_provisioning_request,
                                                           test_arena(), TLV(0xA2, card.last_request), NULL),
                                                NULL);
    const char *answer = exchange(POST("handleNotification"), HEADERS, arena_text(test_arena(), body));
    assert_contains(answer, "HTTP/1.1 204");
    assert_string_equal(strstr(answer, "\r\n\r\n"), "\r\n\r\n");
    assert_int_equal(logged("duplicate-notification"), 1);
}

TEST(what_is_no_call_is_refused)
{
    assert_contains(exchange(POST("other"), HEADERS, "{}"), "HTTP/1.1 404");
    assert_contains(exchange("GET /gsma/rsp2/es9plus/cancelSession", HEADERS, ""), "\r\nAllow: POST\r\n");
    assert_contains(exchange(POST("cancelSession"), "Content-Type: application/jsonp\r\n", CANCEL),
                    "HTTP/1.1 415");
    assert_contains(exchange(POST("handleNotification"), HEADERS, "{}"), "HTTP/1.1 400");
    assert_contains(exchange(POST("cancelSession"), HEADERS, TEXT("%065537d", 0)), "HTTP/1.1 413");
}

#define ASN1_POST "POST /gsma/rsp2/asn1"
#define ASN1_HEADERS "Content-Type: application/x-gsma-rsp-asn1\r\nX-Admin-Protocol: gsma/rsp/v2.2.2\r\n"
#define ASN1_CANCEL "\xA2\x0B\xBF\x41\x08\x80\x01\x0A\xA1\x03\x81\x01\x05"

TEST(asn1_is_served_beside_json)
{
    const char *answer = exchange(ASN1_POST, ASN1_HEADERS, ASN1_CANCEL);
    assert_contains(answer, "HTTP/1.1 200");
    assert_contains(answer, "\r\nContent-Type: application/x-gsma-rsp-asn1\r\n");
    assert_hex(bytes_of_text(strstr(answer, "\r\n\r\n")), "0D0A0D0A A206 BF4103 810101");
    assert_contains(exchange(ASN1_POST, HEADERS, ASN1_CANCEL), "HTTP/1.1 415");
    assert_contains(exchange(POST("cancelSession"), ASN1_HEADERS, ASN1_CANCEL), "HTTP/1.1 415");
    answer = exchange(ASN1_POST, ASN1_HEADERS, "\xA2\x0B\xBF\x41");
    assert_contains(answer, "HTTP/1.1 400");
    assert_contains(answer, "offset 0");
    assert_int_equal(logged("malformed-request"), 1);
}

static void lose_answer(void *context, enum es9_function function, struct bytes request,
                        struct smdp_http_answer *answer)
{
    smdp_http_serve(context, SMDP_ROLE_DP, function, request, answer);
    answer->drop = true;
}

TEST(an_answer_can_be_lost)
{
    binding = (struct smdp_http){.intercept = lose_answer, .context = bench.smdp};
    assert_string_equal(exchange(POST("cancelSession"), HEADERS, CANCEL), "");
    assert_int_equal(logged("request-refused: CancelSession"), 1);
    binding = (struct smdp_http){0};
}

TEST(strict_mode_refuses_a_request_without_the_protocol_header)
{
    bench.trace.strict = true;
    assert_contains(exchange(POST("cancelSession"), HEADERS, CANCEL), "HTTP/1.1 200");
    const char *answer = exchange(POST("cancelSession"), JSON, CANCEL);
    assert_contains(answer, "HTTP/1.1 400");
    assert_contains(answer, "strict mode refuses http-header");
}

RUN_TESTS(WITH_SERVER(strict_mode_refuses_a_request_without_the_protocol_header),
          WITH_SERVER(a_function_that_ran_is_answered_200),
          WITH_SERVER(a_notification_is_answered_204_without_a_body), WITH_SERVER(what_is_no_call_is_refused),
          WITH_SERVER(asn1_is_served_beside_json), WITH_SERVER(an_answer_can_be_lost))

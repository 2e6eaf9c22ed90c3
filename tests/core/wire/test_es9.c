#include <stdlib.h>
#include <string.h>

#include "core/wire/wire.h"
#include "tests/support/support.h"

#define SUCCESS "\"header\":{\"functionExecutionStatus\":{\"status\":\"Executed-Success\"}}"
#define CHALLENGE "\"euiccChallenge\":\"AAECAwQFBgcICQoLDA0ODw==\""
#define INFO1 "\"euiccInfo1\":\"vyAJggMCAgKpAKoA\""

static struct bytes printed(const json_t *json)
{
    char *text = json_dumps(json, JSON_ENCODE_ANY | JSON_SORT_KEYS);
    const struct bytes copy = arena_copy(test_arena(), bytes_of_text(text));
    free(text);
    return copy;
}

static void assert_same_json(struct bytes body, const json_t *expected)
{
    json_t *json = json_loadb((const char *)body.data, body.len, 0, NULL);
    const struct bytes actual = printed(json);
    json_decref(json);
    assert_string_equal(arena_text(test_arena(), actual), arena_text(test_arena(), printed(expected)));
}

static void translate_step(const json_t *step)
{
    struct arena *arena = test_arena();
    enum es9_function function;
    REQUIRE(es9_function_at(test_json_text(step, "path"), &function));
    struct der_report report = {0};
    const json_t *sent = json_object_get(step, "request");
    const struct sgp22_remote_profile_provisioning_request *request =
        es9_read_request(arena, function, printed(sent), &report);
    REQUIRE(request);
    assert_same_json(es9_write_request(arena, request, NULL), sent);

    const json_t *answer = json_object_get(step, "response");
    const bool empty = function == ES9_HANDLE_NOTIFICATION;
    struct es9_reply reply;
    REQUIRE(es9_read_reply(arena, function, empty ? 204 : 200, empty ? BYTES_EMPTY : printed(answer), &reply,
                           &report));
    assert_int_equal(reply.status.code, ES9_SUCCESS);
    const struct bytes body = es9_write_reply(arena, function, &reply, NULL);
    if (empty)
        assert_true(body.data && body.len == 0);
    else
        assert_same_json(body, answer);
    /* That server spells out the default profile class. */
    assert_int_equal(report.note_count, function == ES9_AUTHENTICATE_CLIENT);
}

TEST(recorded_bodies_come_back_unchanged)
{
    static const char *const files[] = {"rsp/download-transcript.json",
                                        "rsp/download-transcript-brainpool.json"};
    size_t count = 0;
    for (size_t file = 0; file < ARRAY_LEN(files); file++) {
        const json_t *steps = json_object_get(test_data_json(files[file]), "steps");
        for (size_t i = 0; i < json_array_size(steps); i++) {
            if (json_object_get(json_array_get(steps, i), "path")) {
                translate_step(json_array_get(steps, i));
                count++;
            }
        }
    }
    assert_int_equal(count, 8);
}

static struct bytes request_as_der(enum es9_function function, const char *body, struct der_report *report)
{
    const struct sgp22_remote_profile_provisioning_request *request =
        es9_read_request(test_arena(), function, bytes_of_text(body), report);
    return request ? DER_ENCODE(sgp22_remote_profile_provisioning_request, test_arena(), request, NULL)
                   : BYTES_NONE;
}

TEST(requests_become_their_asn1_values)
{
    struct der_report report = {0};
    assert_hex(request_as_der(ES9_INITIATE_AUTHENTICATION, "{" CHALLENGE "," INFO1 ",\"smdpAddress\":\"a\"}",
                              &report),
               "A224 BF3921 8110000102030405060708090A0B0C0D0E0F 830161 BF2009 8203020202 A900 AA00");
    assert_hex(request_as_der(ES9_CANCEL_SESSION,
                              "{\"transactionId\":\"0a\",\"cancelSessionResponse\":\"v0EDgQEF\",\"more\":1}",
                              &report),
               "A20B BF4108 80010A A103810105");
    assert_int_equal(report.note_count, 0);
}

TEST(bad_requests_name_the_member)
{
    static const char *const cases[][2] = {
        {"", "empty"},
        {"[]", "not a JSON object"},
        {"{" CHALLENGE, "offset 44"},
        {"{" CHALLENGE "," CHALLENGE "}", "duplicate"},
        {"{" CHALLENGE "," INFO1 "}", "smdpAddress: it is missing"},
        {"{\"euiccChallenge\":5}", "euiccChallenge: expected a string"},
        {"{\"euiccChallenge\":\"AAEC\"}", "euiccChallenge: "},
        {"{\"euiccChallenge\":\"AA*C\"}", "euiccChallenge: offset 2: not base64"},
        {"{\"euiccChallenge\":\"AA==AA\"}", "offset 4: not base64"},
        {"{\"euiccChallenge\":\"AAECA\"}", "cut short"},
        {"{" CHALLENGE ",\"euiccInfo1\":\"vyAJggMCAgKp\"}", "euiccInfo1: "},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct der_report report = {0};
        assert_null(request_as_der(ES9_INITIATE_AUTHENTICATION, cases[i][0], &report).data);
        assert_contains(report.error.text, cases[i][1]);
    }
    struct buf deep = {0};
    for (size_t i = 0; i < 100000; i++)
        buf_add_text(&deep, "[");
    assert_null(request_as_der(ES9_CANCEL_SESSION, buf_text(&deep), &(struct der_report){0}).data);
    buf_free(&deep);
}

static struct es9_reply read_reply(enum es9_function function, const char *body, size_t notes)
{
    struct es9_reply reply;
    struct der_report report = {0};
    if (!es9_read_reply(test_arena(), function, 200, bytes_of_text(body), &reply, &report))
        FAIL("%s", report.error.text);
    assert_int_equal(report.note_count, notes);
    return reply;
}

static struct bytes as_der(struct es9_reply reply)
{
    return DER_ENCODE(sgp22_remote_profile_provisioning_response, test_arena(), reply.response, NULL);
}

TEST(statuses_map_to_error_codes_and_back)
{
    static const struct { /* NOLINT(clang-analyzer-optin.performance.Padding): in the order of reading */
        enum es9_function function;
        const char *subject;
        const char *reason;
        const char *der;
        bool first;
    } cases[] = {
        {ES9_INITIATE_AUTHENTICATION, "8.8.1", "3.8", "A206 BF3903 810101", true},
        {ES9_INITIATE_AUTHENTICATION, "8.8.2", "3.1", "A206 BF3903 810103", true},
        {ES9_INITIATE_AUTHENTICATION, "8.9.3", "3.1", "A206 BF3903 810102", false},
        {ES9_AUTHENTICATE_CLIENT, "8.1.3", "6.3", "A206 BF3B03 810104", true},
        {ES9_AUTHENTICATE_CLIENT, "8.2.6", "3.8", "A206 BF3B03 810106", true},
        {ES9_AUTHENTICATE_CLIENT, "8.10.1", "3.9", "A206 BF3B03 81010A", true},
        {ES9_AUTHENTICATE_CLIENT, "8.8.5", "4.10", "A206 BF3B03 81017F", false},
        {ES9_GET_BOUND_PROFILE_PACKAGE, "8.8.5", "4.10", "A206 BF3A03 810106", true},
        {ES9_GET_BOUND_PROFILE_PACKAGE, "8.8.5", "4.1", "A206 BF3A03 81017F", false},
        {ES9_GET_BOUND_PROFILE_PACKAGE, "8.10.1", "3.9", "A206 BF3A03 81015F", true},
        {ES9_CANCEL_SESSION, "8.1", "6.1", "A206 BF4103 810102", true},
        {ES11_AUTHENTICATE_CLIENT, "8.9.5", "3.9", "A206 BF4003 810106", true},
    };
    struct arena *arena = test_arena();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const char *codes = arena_printf(arena,
                                         "{\"header\":{\"functionExecutionStatus\":{\"status\":\"Failed\","
                                         "\"statusCodeData\":{\"subjectCode\":\"%s\",\"reasonCode\":\"%s\",",
                                         cases[i].subject, cases[i].reason);
        const char *body = arena_printf(arena, "%s\"message\":\"no\"}}}}", codes);
        const struct es9_reply reply = read_reply(cases[i].function, body, 0);
        assert_hex(as_der(reply), cases[i].der);
        assert_string_equal(es9_status_text(arena, &reply.status),
                            arena_printf(arena, "%s/%s: no", cases[i].subject, cases[i].reason));
        assert_bytes(es9_write_reply(arena, cases[i].function, &reply, NULL), bytes_of_text(body));
        const struct es9_reply bare = {.response = reply.response};
        assert_int_equal(
            bytes_starts_with(es9_write_reply(arena, cases[i].function, &bare, NULL), bytes_of_text(codes)),
            cases[i].first);
    }
}

TEST(events_and_empty_results)
{
    const char *body = "{" SUCCESS ",\"transactionId\":\"0A\",\"eventEntries\":[{\"eventId\":\"E\","
                       "\"rspServerAddress\":\"a\"}]}";
    const struct es9_reply reply = read_reply(ES11_AUTHENTICATE_CLIENT, body, 0);
    assert_hex(as_der(reply), "A212 BF400F A00D 80010A A108 3006 800145 810161");
    assert_bytes(es9_write_reply(test_arena(), ES11_AUTHENTICATE_CLIENT, &reply, NULL), bytes_of_text(body));
    assert_null(es9_write_reply(test_arena(), ES9_AUTHENTICATE_CLIENT, &reply, NULL).data);
    assert_true(es9_body_lists_events(bytes_of_text(body)));
    assert_false(es9_body_lists_events(bytes_of_text("{" SUCCESS "}")));
    assert_hex(as_der(read_reply(ES9_CANCEL_SESSION, "{" SUCCESS "}", 0)), "A205 BF4102 A000");
}

TEST(members_of_sgp32_pass_and_deviations_are_noted)
{
    static const char format[] =
        "{" SUCCESS ",\"transactionId\":\"0A\",\"%s\":\"vyUUWgqYAAAAAAAAAAAAkQCSAJ9nAf8=\","
        "\"smdpSigned2\":\"MAaAAQoBAQA=\",\"smdpSignature2\":\"%s\",\"smdpCertificate\":\"MAA=\"}";
    const char *der = "A22F BF3B2C A02A 80010A BF2514 5A0A98000000000000000000 9100 9200 9F6701FF"
                      "3006 80010A 010100 5F3703010203 3000";
    struct arena *arena = test_arena();
    assert_hex(as_der(read_reply(ES9_AUTHENTICATE_CLIENT,
                                 arena_printf(arena, format, "profileMetadata", "XzcDAQID"), 0)),
               der);
    assert_hex(as_der(read_reply(ES9_AUTHENTICATE_CLIENT,
                                 arena_printf(arena, format, "profileMetaData", "AQ\\nID"), 3)),
               der);
    assert_int_equal(read_reply(ES9_HANDLE_NOTIFICATION, "", 1).status.code, ES9_SUCCESS);
    assert_int_equal(read_reply(ES9_CANCEL_SESSION,
                                "{\"header\":{\"functionExecutionStatus\":{\"status\":\"Failed\"}}}", 1)
                         .status.code,
                     ES9_OTHER_FAILURE);
}

TEST(replies_that_answer_nothing_are_refused)
{
    static const struct {
        uint16_t status;
        const char *body;
        const char *cause;
    } cases[] = {
        {503, "", "HTTP status 503"},
        {204, "", "HTTP status 204"},
        {200, "{}", "status: it is missing"},
        {200, "{\"header\":{\"functionExecutionStatus\":{\"status\":\"Fine\"}}}", "\"Fine\" is unknown"},
        {200, "{" SUCCESS "}", "transactionId: it is missing"},
        {200, "{" SUCCESS ",\"transactionId\":\"0A\",\"eventEntries\":[1]}", "item 0: expected an object"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct es9_reply reply;
        struct der_report report = {0};
        assert_false(es9_read_reply(test_arena(), ES11_AUTHENTICATE_CLIENT, cases[i].status,
                                    bytes_of_text(cases[i].body), &reply, &report));
        assert_contains(report.error.text, cases[i].cause);
    }
}

RUN_TESTS(cmocka_unit_test(recorded_bodies_come_back_unchanged),
          cmocka_unit_test(requests_become_their_asn1_values), cmocka_unit_test(bad_requests_name_the_member),
          cmocka_unit_test(statuses_map_to_error_codes_and_back), cmocka_unit_test(events_and_empty_results),
          cmocka_unit_test(members_of_sgp32_pass_and_deviations_are_noted),
          cmocka_unit_test(replies_that_answer_nothing_are_refused))

/* Stored results and notifications, and the HTTP binding's view of a reply. */
#include "ipa/http_binding.h"
#include "tests/ipa/scripted_cycle.h"

#define NOTIFY(notification) "BF3D{A0{" notification "}}"
#define BUNDLE(result, notifications) PROVIDE("30{" result "A0{" notifications "}}")
#define ASN1_HEADERS                                                                                         \
    HTTP_HEADERS({"Content-Type", "application/x-gsma-rsp-asn1"}, {"X-Admin-Protocol", "gsma/rsp/v2.1.0"})

static void fail_call(struct script *script, const char *request, enum ipa_failure failure)
{
    script_expect(script, request);
    ipa_cycle_fail(script->cycle, failure, "it went wrong");
}

static void reply_with(struct script *script, const char *request, uint16_t status,
                       struct http_headers headers, const char *body)
{
    script_expect(script, request);
    const struct http_reply reply = {.status = status, .headers = headers, .body = ber(body)};
    ipa_http_answer(script->cycle, &reply, &(struct ipa_config){.trace = &script->record->trace});
}

TEST(i007_every_request_has_the_path_and_headers_of_the_binding)
{
    struct script *script = script_new();
    script_start(script);
    const struct ipa_config config = {.kind = IPA_IN_CARD, .path = IPA_DEFAULT_PATH};
    struct http_call call;
    REQUIRE(ipa_http_call(ipa_cycle_call(script->cycle), &config, NULL, test_arena(), &call, NULL));
    assert_string_equal(call.method, "POST");
    assert_string_equal(call.host, "eim.example.test");
    assert_string_equal(call.target, "/gsma/rsp2/asn1");
    assert_string_equal(http_header_value(call.headers, "Content-Type"), "application/x-gsma-rsp-asn1");
    assert_string_equal(http_header_value(call.headers, "X-Admin-Protocol"), "gsma/rsp/v2.1.0");
    assert_string_equal(http_header_value(call.headers, "User-Agent"), "gsma-rsp-ipae");
    assert_ber(call.body, POLL);
    script_finish(script);
}

TEST(f19_wrong_reply_headers_are_tolerated_with_a_finding)
{
    const struct {
        struct http_headers headers;
        const char *findings;
    } cases[] = {
        {ASN1_HEADERS, ""},
        {HTTP_HEADERS({"content-type", "Application/X-GSMA-RSP-ASN1; a=b"},
                      {"x-admin-protocol", "gsma/rsp/v2.1.0"}),
         ""},
        {HTTP_HEADERS({"Content-Type", "application/x-gsma-rsp-asn1"},
                      {"X-Admin-Protocol", "gsma/rsp/v1.0.0"}),
         "admin-protocol"},
        {HTTP_HEADERS({"Content-Type", "application/x-gsma-rsp-asn12"}), "admin-protocol content-type"},
        {{NULL, 0}, "admin-protocol content-type"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = script_new();
        script_start(script);
        reply_with(script, POLL, 200, cases[i].headers, NO_PACKAGE);
        script_end(script, IPA_FINISHED, "nothing more");
        assert_string_equal(record_names(script->record, TRACE_BIT(TRACE_FINDING)), cases[i].findings);
    }
}

TEST(i043_json_has_its_own_path_and_a_failed_header_is_the_mapped_error)
{
    static const struct {
        const char *body;
        enum ipa_outcome outcome;
        const char *reason;
    } cases[] = {
        {"{\"header\": {\"functionExecutionStatus\": {\"status\": \"Failed\", \"statusCodeData\": "
         "{\"subjectCode\": \"8.1.1\", \"reasonCode\": \"3.7\"}}}}",
         IPA_FINISHED, "nothing more"},
        {"{\"header\": {\"functionExecutionStatus\": {\"status\": \"Failed\", \"statusCodeData\": "
         "{\"subjectCode\": \"8.1.1\", \"reasonCode\": \"3.9\"}}}}",
         IPA_FAILED, "eidNotFound"},
        {"<html>", IPA_FAILED, "the body is not JSON"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = script_new();
        script_start(script);
        const struct ipa_config config = {
            .binding = IPA_BINDING_JSON, .path = ESIPA_JSON_PATH, .trace = &script->record->trace};
        struct http_call call;
        REQUIRE(ipa_http_call(ipa_cycle_call(script->cycle), &config, NULL, test_arena(), &call, NULL));
        assert_string_equal(call.target, "/gsma/rsp2/esipa/getEimPackage");
        assert_string_equal(http_header_value(call.headers, "Content-Type"),
                            "application/json;charset=UTF-8");
        assert_bytes(call.body, bytes_of_text("{\"eidValue\":\"" EID "\"}"));
        script_expect(script, POLL);
        const struct http_reply reply = {.status = 200,
                                         .headers = HTTP_HEADERS({"Content-Type", "application/json"},
                                                                 {"X-Admin-Protocol", "gsma/rsp/v2.1.0"}),
                                         .body = bytes_of_text(cases[i].body)};
        ipa_http_answer(script->cycle, &reply, &config);
        script_end(script, cases[i].outcome, cases[i].reason);
        assert_string_equal(record_names(script->record, TRACE_BIT(TRACE_FINDING)), "");
    }
}

TEST(stored_results_go_first_in_rising_order)
{
    struct script *script = script_new();
    card_store(script->card, "05", RESULT("05"));
    card_store(script->card, "02", RESULT("02"));
    card_store(script->card, "03", NOTIFICATION("03"));
    script_start(script);
    script_exchange(script, BUNDLE(RESULT("02"), NOTIFICATION("03")), "BF50{BF53{800102 800103}}");
    script_exchange(script, PROVIDE(RESULT("05")), "BF50{BF53{800105}}");
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "");
}

TEST(f02_numbers_are_removed_in_their_shortest_twos_complement_form)
{
    const char *const numbers[] = {"7F", "0080", "00FF", "0100", "008000"};
    struct script *script = script_new();
    for (size_t i = 0; i < ARRAY_LEN(numbers); i++) {
        const char *notification = arena_printf(test_arena(), NOTIFICATION("%s"), numbers[i]);
        card_store(script->card, numbers[i], notification);
        script_start(script);
        script_exchange(script, arena_printf(test_arena(), NOTIFY("%s"), notification), "");
        script_finish(script);
        assert_int_equal(card_count(script->card, arena_printf(test_arena(), "BF30{80{%s}}", numbers[i])), 1);
    }
}

TEST(i013_only_acknowledged_numbers_are_removed)
{
    struct script *script = script_new();
    card_store(script->card, "01", RESULT("01"));
    card_store(script->card, "02", NOTIFICATION("02"));
    card_store(script->card, "03", NOTIFICATION("03"));
    script_start(script);
    script_exchange(script, BUNDLE(RESULT("01"), NOTIFICATION("02") NOTIFICATION("03")),
                    "BF50{BF53{800101 800102 800112}}");
    assert_string_equal(card_numbers(script->card), "03");
    assert_contains(record_last(script->record, "unknown-acknowledgement")->text, "number 18");
    fail_call(script, NOTIFY(NOTIFICATION("03")), IPA_REFUSED);
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "03");
}

TEST(i014_i015_a_refused_result_stays_and_nothing_else_is_asked_of_the_card)
{
    const struct {
        uint16_t status;
        const char *body, *reason;
    } cases[] = {
        {200, "BF5003020102", "eidNotFound(2)"},
        {500, "BF50{BF53{800101}}", "ProvideEimPackageResult with HTTP status 500"},
        {204, "", "HTTP status 204"},
        {200, "", "unreadable"},
        {200, "BF5006BF53038001", "offset"},
        {200, "BF50{BF53{800101 0400}}", "offset"},
        {200, "BF50{8101FF}", "alternative"},
        {200, NO_PACKAGE, "unreadable"},
    };
    for (size_t i = 0; i < 2 * ARRAY_LEN(cases); i++) {
        const bool is_new = i % 2;
        struct script *script = script_new();
        card_answer(script->card, PACKAGE, RESULT("01"), 0x9000);
        if (!is_new)
            card_store(script->card, "01", RESULT("01"));
        script_start(script);
        if (is_new)
            script_exchange(script, POLL, "BF4F{" PACKAGE "}");
        const size_t asked = script->card->request_count;
        reply_with(script, PROVIDE(RESULT("01")), cases[i / 2].status, ASN1_HEADERS, cases[i / 2].body);
        script_end(script, IPA_FAILED, cases[i / 2].reason);
        assert_int_equal(script->card->request_count, asked);
    }
}

TEST(an_endless_list_of_acknowledgements_is_refused_whole)
{
    struct buf numbers = {0};
    for (int i = 0; i < 1025; i++)
        buf_add_text(&numbers, "800101");
    const char *response = arena_printf(test_arena(), "BF50{BF53{%s}}", buf_text(&numbers));
    buf_free(&numbers);
    struct script *script = script_new();
    card_store(script->card, "01", RESULT("01"));
    script_start(script);
    script_exchange(script, PROVIDE(RESULT("01")), response);
    script_end(script, IPA_FAILED, "more numbers");
    assert_string_equal(card_numbers(script->card), "01");
}

TEST(a_result_that_is_never_acknowledged_is_offered_once_per_cycle)
{
    const char *const answers[] = {EMPTY_RESPONSE, "BF50{BF5300}", "BF5000"};
    struct script *script = script_new();
    card_store(script->card, "01", RESULT("01"));
    for (size_t i = 0; i < ARRAY_LEN(answers); i++) {
        script_start(script);
        script_exchange(script, PROVIDE(RESULT("01")), answers[i]);
        script_finish(script);
    }
    assert_string_equal(card_numbers(script->card), "01");
    assert_int_equal(record_count(script->record, "item-kept"), 3);
    assert_string_equal(record_names(script->record, TRACE_BIT(TRACE_FINDING)), "v1.0-response");
}

TEST(a_result_that_always_fails_stops_polling_for_three_cycles_only)
{
    const enum ipa_failure failures[] = {IPA_REFUSED, IPA_NO_ANSWER};
    for (size_t i = 0; i < ARRAY_LEN(failures); i++) {
        struct script *script = script_new();
        card_store(script->card, "01", RESULT("01"));
        card_store(script->card, "02", NOTIFICATION("02"));
        for (int cycle = 0; cycle < 3; cycle++) {
            script_start(script);
            fail_call(script, BUNDLE(RESULT("01"), NOTIFICATION("02")), failures[i]);
            script_end(script, IPA_FAILED, "it went wrong");
        }
        script_start(script);
        fail_call(script, PROVIDE(RESULT("01")), failures[i]);
        script_exchange(script, NOTIFY(NOTIFICATION("02")), "");
        script_finish(script);
        script_start(script);
        fail_call(script, PROVIDE(RESULT("01")), failures[i]);
        script_finish(script);

        script_start(script);
        script_exchange(script, PROVIDE(RESULT("01")), "BF50{BF53{800101}}");
        script_finish(script);
        assert_int_equal(script->memory.contacts->failed_deliveries, 0);
    }
}

TEST(an_unreachable_eim_is_not_held_against_the_result)
{
    struct script *script = script_new();
    card_store(script->card, "01", RESULT("01"));
    card_store(script->card, "02", NOTIFICATION("02"));
    for (int cycle = 0; cycle < 10; cycle++) {
        script_start(script);
        assert_ber(ipa_cycle_call(script->cycle)->request, BUNDLE(RESULT("01"), NOTIFICATION("02")));
        ipa_cycle_fail(script->cycle, IPA_NO_ANSWER, "no service");
        script_end(script, IPA_FAILED, "no service");
    }
    assert_int_equal(script->record->count, 0);
}

TEST(i034_a_refused_notification_holds_back_those_to_the_same_receiver)
{
    struct script *script = script_new();
    card_store(script->card, "01", NOTIFICATION("01"));
    card_store(script->card, "02", NOTIFICATION("02"));
    card_store(script->card, "03", NOTIFICATION_TO("other.test", "03"));
    card_answer(script->card, PACKAGE, RESULT("04"), 0x9000);
    script_start(script);
    fail_call(script, NOTIFY(NOTIFICATION("01")), IPA_REFUSED);
    script_exchange(script, NOTIFY(NOTIFICATION_TO("other.test", "03")), "");
    script_exchange(script, POLL, "BF4F{" PACKAGE "}");
    script_exchange(script, PROVIDE(RESULT("04")), EMPTY_RESPONSE);
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "01 02");

    script_start(script);
    script_exchange(script, NOTIFY(NOTIFICATION("01")), "");
    script_exchange(script, NOTIFY(NOTIFICATION("02")), "");
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "");
}

TEST(i044_a_notification_is_delivered_by_204_or_an_empty_200)
{
    const struct {
        uint16_t status;
        const char *body, *left, *findings;
    } cases[] = {
        {204, "", "", ""},       {200, "", "", "notification-status"},
        {200, "'{}'", "01", ""}, {202, "", "01", ""},
        {500, "", "01", ""},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = script_new();
        card_store(script->card, "01", NOTIFICATION("01"));
        script_start(script);
        reply_with(script, NOTIFY(NOTIFICATION("01")), cases[i].status, (struct http_headers){0},
                   cases[i].body);
        script_finish(script);
        assert_string_equal(card_numbers(script->card), cases[i].left);
        assert_string_equal(record_names(script->record, TRACE_BIT(TRACE_FINDING)), cases[i].findings);
    }
}

TEST(f17_a_real_installation_result_passes_unchanged)
{
    const char *pir = NULL;
    size_t i = 0;
    const json_t *capture = NULL;
    json_array_foreach (test_data_json("wire/real-captures.jsonl"), i, capture)
        if (bytes_starts_with(hex(test_json_text(capture, "der")), hex("BF37")))
            pir = test_json_text(capture, "der");
    REQUIRE(pir);
    struct script *script = script_new();
    card_store(script->card, "7F7F", pir);
    script_start(script);
    script_exchange(script, arena_printf(test_arena(), NOTIFY("%s"), pir), "");
    script_finish(script);
    assert_int_equal(card_count(script->card, "BF30"), 1);
}

/* 1,037 bytes. */
static const char *large_notification(int number)
{
    return arena_printf(test_arena(),
                        "30{BF2F{8001%02X 81020640 0C{'dp.test'}} 5F3701AA 30{04{%02000d}} 3000}", number, 0);
}

static const char *store_large_notifications(struct script *script, int count, int listed)
{
    const char *list = "";
    for (int number = 2; number < 2 + count; number++) {
        card_store(script->card, arena_printf(test_arena(), "%02X", number), large_notification(number));
        if (number < 2 + listed)
            list = arena_printf(test_arena(), "%s%s", list, large_notification(number));
    }
    assert_int_equal(ber(large_notification(2)).len, 1037);
    return list;
}

TEST(a_result_takes_along_what_fits_and_the_rest_goes_singly)
{
    struct script *script = script_new();
    card_store(script->card, "01", RESULT("01"));
    const char *first_seven = store_large_notifications(script, 40, 7);
    script_start(script);
    script_exchange(script, arena_printf(test_arena(), BUNDLE(RESULT("01"), "%s"), first_seven),
                    "BF50{BF53{800101 800102 800103 800104 800105 800106 800107 800108}}");
    for (int number = 9; number < 42; number++)
        script_exchange(script, arena_printf(test_arena(), NOTIFY("%s"), large_notification(number)), "");
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "");
}

TEST(a_data_response_lists_what_fits_and_its_acknowledgements_count)
{
    struct script *script = script_new();
    script_start(script);
    const char *first = store_large_notifications(script, 25, 23);
    script_exchange(script, POLL, "BF4F{BF52{5C01A0}}");
    script_exchange(script, arena_printf(test_arena(), PROVIDE("BF52{A0{A0{%s}}}"), first),
                    "BF50{BF53{800102}}");
    script_finish(script);
    assert_int_equal(script->card->stored_count, 24);
}

TEST(a_card_that_cannot_list_or_remove_does_not_stop_the_poll)
{
    struct script *script = script_new();
    card_answer(script->card, "BF2B04A0028200", "BF2B0381017F", 0x9000);
    card_answer(script->card, "BF3003800102", "", 0x6F00);
    card_store(script->card, "01", "30{0500}");
    card_store(script->card, "02", NOTIFICATION("02"));
    script_start(script);
    script_exchange(script, NOTIFY(NOTIFICATION("02")), "");
    script_finish(script);
    assert_string_equal(record_names(script->record, TRACE_BIT(TRACE_STATE) | TRACE_BIT(TRACE_FINDING)),
                        "card-failed unreadable-notification card-failed");
    assert_contains(record_last(script->record, "card-failed")->text, "6F00");
}

TEST(a_strict_ipa_acts_on_no_deviant_answer)
{
    const struct {
        struct http_headers headers;
        const char *body, *reason;
    } cases[] = {
        {HTTP_HEADERS({"Content-Type", "application/x-gsma-rsp-asn1"},
                      {"X-Admin-Protocol", "gsma/rsp/v1.3.0"}),
         "BF50{BF53{800101}}", NULL},
        {HTTP_HEADERS({"Content-Type", "application/x-gsma-rsp-asn1"}), "BF50{BF53{800101}}",
         "admin-protocol"},
        {HTTP_HEADERS({"X-Admin-Protocol", "gsma/rsp/v2.1.0"}), "BF50{BF53{800101}}", "content-type"},
        {ASN1_HEADERS, "BF50{BF53{80020001}}", "irregular-encoding"},
        {ASN1_HEADERS, "BF5000", "v1.0-response"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = script_new();
        script->record->trace.strict = true;
        card_store(script->card, "01", RESULT("01"));
        script_start(script);
        reply_with(script, PROVIDE(RESULT("01")), 200, cases[i].headers, cases[i].body);
        if (cases[i].reason)
            script_end(script, IPA_FAILED,
                       arena_printf(test_arena(), "strict mode refuses %s", cases[i].reason));
        else
            script_finish(script);
        assert_string_equal(card_numbers(script->card), cases[i].reason ? "01" : "");
    }
}

RUN_TESTS(cmocka_unit_test(a_strict_ipa_acts_on_no_deviant_answer),
          cmocka_unit_test(i007_every_request_has_the_path_and_headers_of_the_binding),
          cmocka_unit_test(f19_wrong_reply_headers_are_tolerated_with_a_finding),
          cmocka_unit_test(i043_json_has_its_own_path_and_a_failed_header_is_the_mapped_error),
          cmocka_unit_test(stored_results_go_first_in_rising_order),
          cmocka_unit_test(f02_numbers_are_removed_in_their_shortest_twos_complement_form),
          cmocka_unit_test(i013_only_acknowledged_numbers_are_removed),
          cmocka_unit_test(i014_i015_a_refused_result_stays_and_nothing_else_is_asked_of_the_card),
          cmocka_unit_test(an_endless_list_of_acknowledgements_is_refused_whole),
          cmocka_unit_test(a_result_that_is_never_acknowledged_is_offered_once_per_cycle),
          cmocka_unit_test(a_result_that_always_fails_stops_polling_for_three_cycles_only),
          cmocka_unit_test(an_unreachable_eim_is_not_held_against_the_result),
          cmocka_unit_test(i034_a_refused_notification_holds_back_those_to_the_same_receiver),
          cmocka_unit_test(i044_a_notification_is_delivered_by_204_or_an_empty_200),
          cmocka_unit_test(f17_a_real_installation_result_passes_unchanged),
          cmocka_unit_test(a_result_takes_along_what_fits_and_the_rest_goes_singly),
          cmocka_unit_test(a_data_response_lists_what_fits_and_its_acknowledgements_count),
          cmocka_unit_test(a_card_that_cannot_list_or_remove_does_not_stop_the_poll))

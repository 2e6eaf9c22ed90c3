/* Fetching and running packages. */
#include <string.h>

#include "tests/ipa/scripted_cycle.h"

#define INVALID_FORMAT "A0{020101}"
#define UNKNOWN_PACKAGE "A0{020102}"

TEST(i001_i008_an_empty_poll_reads_the_card_and_asks_once)
{
    struct script *script = script_new();
    script_start(script);
    const char *const requests[] = {"BF3E035C015A", "BF5500", "BF2B04A0028200", "BF2B00"};
    assert_int_equal(script->card->request_count, ARRAY_LEN(requests));
    for (size_t i = 0; i < ARRAY_LEN(requests); i++)
        assert_hex(script->card->requests[i], requests[i]);
    assert_int_equal(script->record->count, 0);
    script_exchange(script, "BF4F125A10" EID, "BF4F03020101");
    script_end(script, IPA_FINISHED, "nothing more");

    const struct trace_event *events = script->record->events;
    assert_string_equal(record_names(script->record, TRACE_ALL), "GetEimPackage GetEimPackage");
    assert_true(events[0].from == PARTY_IPA && events[0].to == PARTY_EIM && events[0].layer == TRACE_ESIPA);
    assert_ptr_equal(events[0].type, &sgp32_get_eim_package_request_type);
    assert_true(events[1].from == PARTY_EIM && events[1].to == PARTY_IPA);
    assert_ptr_equal(events[1].type, &sgp32_get_eim_package_response_type);
}

TEST(i006_an_error_ends_the_cycle_and_is_named)
{
    const char *const cases[][2] = {
        {"BF4F0302017F", "undefinedError(127)"}, {"BF4F03020102", "eidNotFound(2)"}, {"BF4F03020109", "9"}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = script_new();
        script_start(script);
        script_exchange(script, POLL, cases[i][0]);
        script_end(script, IPA_FAILED, cases[i][1]);
    }
}

static void store_result_and_notifications(struct scripted_card *card)
{
    card_store(card, "7F", RESULT("7F"));
    card_store(card, "0080", NOTIFICATION("0080"));
    card_store(card, "0100", NOTIFICATION("0100"));
}

TEST(i003_f02_f17_result_and_notifications_go_together_and_are_removed)
{
    struct script *script = script_new();
    card_answer(script->card, PACKAGE, RESULT("7F"), 0x9000);
    script->card->on_package = store_result_and_notifications;
    script_start(script);
    script_exchange(script, POLL, "BF4F{" PACKAGE "}");
    assert_string_equal(card_numbers(script->card), "7F 0080 0100");
    script_exchange(script, PROVIDE("30{" RESULT("7F") "A0{" NOTIFICATION("0080") NOTIFICATION("0100") "}}"),
                    "BF50{BF53{80017F 80020080 80020100}}");
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "");
    assert_int_equal(card_count(script->card, "BF300480020080"), 1);
    assert_string_equal(record_names(script->record, TRACE_BIT(TRACE_FINDING) | TRACE_BIT(TRACE_STATE)), "");
}

static void store_result(struct scripted_card *card)
{
    card_store(card, "01", RESULT("01"));
}

TEST(i009_i012_three_packages_get_plain_results_then_one_more_poll)
{
    struct script *script = script_new();
    card_answer(script->card, PACKAGE, RESULT("01"), 0x9000);
    script->card->on_package = store_result;
    script_start(script);
    for (size_t i = 1; i <= 3; i++) {
        script_exchange(script, POLL, "BF4F{" PACKAGE "}");
        assert_int_equal(card_count(script->card, "BF51"), i);
        script_exchange(script, PROVIDE(RESULT("01")), "BF5006BF5303800101");
    }
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "");
}

static const char *message_named(const json_t *vectors, const char *name)
{
    size_t i = 0;
    const json_t *vector = NULL;
    json_array_foreach (vectors, i, vector)
        if (strcmp(test_json_text(vector, "name"), name) == 0)
            return test_json_text(vector, "message");
    FAIL("no vector is named %s", name);
}

static size_t relay_all(const json_t *vectors, const json_t *results)
{
    size_t relayed = 0;
    size_t i = 0;
    const json_t *result = NULL;
    json_array_foreach (results, i, result) {
        if (!json_object_get(result, "answers"))
            continue;
        const char *package = message_named(vectors, test_json_text(result, "answers"));
        struct script *script = script_new();
        card_answer(script->card, package, test_json_text(result, "message"), 0x9000);
        script_run(script, package, test_json_text(result, "message"));
        assert_int_equal(card_count(script->card, "BF30"), 0);
        relayed++;
    }
    return relayed;
}

TEST(i010_i011_real_packages_results_and_errors_pass_unchanged)
{
    const json_t *file = test_data_json("wire/signed-packages.json");
    const json_t *vectors = json_object_get(file, "vectors");
    assert_true(relay_all(vectors, vectors) >= 10);
    assert_int_equal(relay_all(vectors, json_object_get(file, "unsignedErrors")), 3);
}

TEST(i010_irregular_signed_bytes_are_not_tidied)
{
    /* A padded counter, a member from a later version, a damaged command, and a padded length. */
    const char *package = "BF51{30{" EIM_ID "5A{" EID "}81020001 A0{A3{5A{01}}} 9F7F01AA} 5F378102ABCD}";
    const char *result = "BF51{A0{30{" EIM_ID "81020001 830101 30{020102} 9F7F00} 5F378102ABCD}}";
    struct script *script = script_new();
    card_answer(script->card, package, result, 0x9000);
    script_run(script, package, result);
    assert_contains(record_last(script->record, "irregular-encoding")->text, "counterValue");
}

TEST(i011_an_error_result_takes_no_notifications_along)
{
    const char *error = "BF51{A1{30{" EIM_ID "810101 8202AABB 020104}" SIGNATURE "}}";
    struct script *script = script_new();
    card_answer(script->card, PACKAGE, error, 0x9000);
    script->card->on_package = store_result_and_notifications;
    script_run(script, PACKAGE, error);
    assert_string_equal(card_numbers(script->card), "7F 0080 0100");
}

TEST(a_package_that_the_card_refuses_is_reported)
{
    struct script *script = script_new();
    card_answer(script->card, PACKAGE, "", 0x6A80);
    script_run(script, PACKAGE, "A0{8002AABB 02017F}");
    assert_contains(record_last(script->record, "card-failed")->text, "6A80");
    card_answer(script->card, PACKAGE, "BF5105A003", 0x9000);
    script_run(script, PACKAGE, "A0{8002AABB 02017F}");
    assert_contains(record_last(script->record, "card-failed")->text, "offset");
}

static void switch_profile(struct scripted_card *card)
{
    card->stored_count = 0;
    store_result(card);
    card->refresh_pending = true;
}

TEST(i016_a_switch_ends_the_cycle_and_the_next_delivers_the_result)
{
    struct script *script = script_new();
    card_answer(script->card, PACKAGE, RESULT("01"), 0x9000);
    script->card->on_package = switch_profile;
    script_start(script);
    script_exchange(script, POLL, "BF4F{" PACKAGE "}");
    script_end(script, IPA_SWITCHING, "switching");

    script->card->refresh_pending = false;
    card_store(script->card, "02", NOTIFICATION("02"));
    script_start(script);
    script_exchange(script, PROVIDE("30{" RESULT("01") "A0{" NOTIFICATION("02") "}}"),
                    "BF50{BF53{800101 800102}}");
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "");
}

TEST(i017_i018_f14_unusable_packages_are_reported_and_never_reach_the_card)
{
    const char *const cases[][2] = {
        {"BF5100", INVALID_FORMAT},
        {"BF51{30{" EIM_ID "5A{" EID "}810101 8202AABB A000}}", "A0{8002AABB 020101}"}, /* no signature */
        {"BF51{30{" EIM_ID "5A{01}810101 8202AABB A000}" SIGNATURE "}", "A0{8002AABB 020101}"},
        {"BF51{30{" EIM_ID "5A{" EID "}810101 8202AABB A500}" SIGNATURE "}", "A0{8002AABB 020101}"},
        {"BF517F 307D" EIM_ID "8202AABB A0", "A0{8002AABB 020101}"}, /* cut after the id */
        {"BF517F 307D" EIM_ID "8202AA", INVALID_FORMAT},             /* cut inside it */
        {"BF51{30{" EIM_ID "82{" EID "00}}}", INVALID_FORMAT},       /* too long to echo */
        {PACKAGE "BF3003800101", "A0{8002AABB 020101}"},
        {"BF51{" SIGNATURE "30{8202AABB}}", "A0{8002AABB 020101}"},
        {"BF52{8301CC}", "A0{8001CC 020101}"},
        {"BF54{A000 8201DD}", "A0{8001DD 020101}"},
        {"BF7F{8201DD}", UNKNOWN_PACKAGE},
        {"BF3003800101", UNKNOWN_PACKAGE},
        {"BF64{820205E0}", UNKNOWN_PACKAGE},
        {"BF57{A0{30{" EIM_ID "}}}" PACKAGE, UNKNOWN_PACKAGE},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = script_new();
        script_run(script, cases[i][0], cases[i][1]);
        assert_int_equal(script->card->request_count, 4);
        const bool unknown = strcmp(cases[i][1], UNKNOWN_PACKAGE) == 0;
        assert_int_equal(record_count(script->record, unknown ? "unknown-package" : "invalid-package"), 1);
    }
}

TEST(f03_a_package_of_v1_0_is_named)
{
    struct script *script = script_new();
    script_run(script, "BF51{30{8000 5A{" EID "}810101 8202AABB A000}" SIGNATURE "}", "A0{8002AABB 020101}");
    assert_contains(record_last(script->record, "invalid-package")->text,
                    "this is the SGP.32 v1.0 form of eimId");
}

static void assert_unreadable(struct script *script, struct bytes response, const char *reason)
{
    script->card->request_count = 0;
    script_start(script);
    script_expect(script, POLL);
    ipa_cycle_answer(script->cycle, response);
    script_end(script, IPA_FAILED, reason);
    assert_int_equal(script->card->request_count, 4);
}

TEST(i018_i019_a_response_that_is_not_one_fails_the_cycle_and_the_next_works)
{
    struct script *script = script_new();
    const struct bytes whole = ber("BF4F{" PACKAGE "}");
    for (size_t len = 0; len < whole.len; len++)
        assert_unreadable(script, bytes_slice(whole, 0, len), "offset");
    const char *const others[] = {PACKAGE,  "BF3003800101", NO_PACKAGE "00",
                                  "BF4F00", "BF4F020200",   "BF4F8402FFFFFF"};
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        assert_unreadable(script, ber(others[i]), "offset");
    script_start(script);
    script_finish(script);
}

TEST(i019_deep_nesting_is_an_unusable_package)
{
    struct buf nested = {0};
    for (size_t i = 0; i < 200; i++)
        tlv_wrap(&nested, 0, 0xA9);
    const char *package =
        arena_printf(test_arena(), "BF52{5C01A8 8301CC %s}", text_hex(test_arena(), buf_bytes(&nested)));
    buf_free(&nested);
    struct script *script = script_new();
    script_run(script, package, "A0{8001CC 020101}");
    assert_contains(record_last(script->record, "invalid-package")->text, "offset");
}

TEST(an_eim_that_never_runs_out_is_left_until_the_next_poll)
{
    struct script *script = script_new();
    for (int round = 0; round < 2; round++) {
        script_start(script);
        for (int i = 0; i < 64; i++) {
            script_exchange(script, POLL, "BF4F{BF7F00}");
            script_exchange(script, PROVIDE(UNKNOWN_PACKAGE), EMPTY_RESPONSE);
        }
        script_end(script, IPA_FINISHED, "64 packages");
    }
}

TEST(nor_can_it_keep_the_card_switching)
{
    struct script *script = script_new();
    card_answer(script->card, PACKAGE, RESULT("01"), 0x9000);
    script->card->on_package = switch_profile;
    script_start(script);
    for (int i = 0; i < 64; i++) {
        script_exchange(script, POLL, "BF4F{" PACKAGE "}");
        script_end(script, IPA_SWITCHING, "switching");
        script->card->refresh_pending = false;
        script_start(script);
        script_exchange(script, PROVIDE(RESULT("01")), "BF50{BF53{800101}}");
    }
    script_end(script, IPA_FINISHED, "64 packages");
}

TEST(i042_a_new_address_is_used_once_the_result_is_delivered)
{
    struct script *script = script_new();
    card_answer(script->card, ECO_PACKAGE, RESULT("01"), 0x9000);
    script->card->eims_after_package = "30{" EIM_ID "81{'new.test'}}";
    script_start(script);
    script_exchange(script, POLL, "BF4F{" ECO_PACKAGE "}");
    assert_string_equal(ipa_cycle_call(script->cycle)->eim->server.host, "eim.example.test");
    script_exchange(script, PROVIDE(RESULT("01")), EMPTY_RESPONSE);
    assert_string_equal(ipa_cycle_call(script->cycle)->eim->server.host, "new.test");

    script->card->eims_after_package = "";
    script_exchange(script, POLL, "BF4F{" ECO_PACKAGE "}");
    script_exchange(script, PROVIDE(RESULT("01")), EMPTY_RESPONSE);
    script_end(script, IPA_FINISHED, "no eIM is associated");
}

TEST(the_address_comes_from_the_fqdn_or_an_id_of_that_type)
{
    const struct {
        const char *eims, *host, *authority, *address;
    } cases[] = {
        {"30{80{'a.test'}820102}", "a.test", "a.test", NULL},
        {"30{80{'a.test:8443'}820102}", "a.test", "a.test:8443", NULL},
        {"30{80{'a.test'}81{'b.test.:443'}820102}", "b.test", "b.test", NULL},
        {"30{80{'1.2.3'}820101}30{80{'x'}81{'c.test'}}", "c.test", "c.test", NULL},
        {"30{80{'x'}81{'192.0.2.1'}}", "192.0.2.1", "192.0.2.1", "192.0.2.1:443"},
        {"30{80{'x'}81{'[2001:db8::1]:8443'}}", "2001:db8::1", "[2001:db8::1]:8443", "[2001:db8::1]:8443"},
        {"30{80{'x'}81{'::1'}}", "::1", "[::1]", "[::1]:443"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = script_new();
        script->card->eims = cases[i].eims;
        script_start(script);
        const struct ipa_eim *eim = ipa_cycle_call(script->cycle)->eim;
        assert_string_equal(eim->server.host, cases[i].host);
        assert_string_equal(eim->server.authority, cases[i].authority);
        if (cases[i].address)
            assert_string_equal(net_address_format(&eim->server.address).text, cases[i].address);
        else
            assert_int_equal(eim->server.address.ip_len, 0);
        script_finish(script);
    }
}

TEST(without_an_eim_to_reach_no_call_is_made)
{
    const char *const cases[][2] = {
        {"", "no eIM is associated"},
        {"30{80{'a.test'}820103}", "the eIM has no address"},
        {"30{80{'x'}81{'https://a.test/'}}", "\"https://a.test/\" is not a host name"},
        {"30{80{'x'}81{'a.test'0D0A'X: y'}}", "\"a.test\\x0D\\x0AX: y\""},
        {"30{80{'x'}81{'a.test'00'b'}}", "\"a.test\\x00b\""},
        {"30{80{'x'}81{'a.test:0'}}", "is not a host name"},
        {"30{80{'x'}81{'a.test:'}}", "is not a host name"},
        {"30{80{'x'}81{'a.test:65979'}}", "is not a host name"},
        {"30{80{'x'}81{':443'}}", "is not a host name"},
        {"30{81{'a.test'}}", "unreadable"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = script_new();
        script->card->eims = cases[i][0];
        script_start(script);
        script_end(script, IPA_FAILED, cases[i][1]);
    }
    struct script *script = script_new();
    card_answer(script->card, "BF3E035C015A", "", 0x6985);
    script_start(script);
    script_end(script, IPA_FAILED, "GetEuiccDataRequest with status 6985");
}

RUN_TESTS(cmocka_unit_test(f03_a_package_of_v1_0_is_named),
          cmocka_unit_test(i001_i008_an_empty_poll_reads_the_card_and_asks_once),
          cmocka_unit_test(i006_an_error_ends_the_cycle_and_is_named),
          cmocka_unit_test(i003_f02_f17_result_and_notifications_go_together_and_are_removed),
          cmocka_unit_test(i009_i012_three_packages_get_plain_results_then_one_more_poll),
          cmocka_unit_test(i010_i011_real_packages_results_and_errors_pass_unchanged),
          cmocka_unit_test(i010_irregular_signed_bytes_are_not_tidied),
          cmocka_unit_test(i011_an_error_result_takes_no_notifications_along),
          cmocka_unit_test(a_package_that_the_card_refuses_is_reported),
          cmocka_unit_test(i016_a_switch_ends_the_cycle_and_the_next_delivers_the_result),

          cmocka_unit_test(i017_i018_f14_unusable_packages_are_reported_and_never_reach_the_card),
          cmocka_unit_test(i018_i019_a_response_that_is_not_one_fails_the_cycle_and_the_next_works),
          cmocka_unit_test(i019_deep_nesting_is_an_unusable_package),
          cmocka_unit_test(an_eim_that_never_runs_out_is_left_until_the_next_poll),
          cmocka_unit_test(nor_can_it_keep_the_card_switching),
          cmocka_unit_test(i042_a_new_address_is_used_once_the_result_is_delivered),
          cmocka_unit_test(the_address_comes_from_the_fqdn_or_an_id_of_that_type),
          cmocka_unit_test(without_an_eim_to_reach_no_call_is_made))

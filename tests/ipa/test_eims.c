/* Several eIMs, eIMs that move or go, and the causes of state changes. */
#include "tests/ipa/scripted_cycle.h"

#define A "30{" EIM_ID "820102}"
#define A_HOST "eim.example.test"
#define B_ID "80{'b.test'}"
#define B "30{" B_ID "820102}"
#define RESULT_OF(id, number, entries) "BF51{A0{30{" id "810101 83{" number "}30{" entries "}}" SIGNATURE "}}"
#define B_PACKAGE(commands) "BF51{30{" B_ID "5A{" EID "}810101" commands "}" SIGNATURE "}"
#define ACKNOWLEDGE(number) "BF50{BF53{8001" number "}}"
#define CAUSE(code) POLL_WITH("8000 8101" code)

static void assert_host(const struct script *script, const char *host)
{
    const struct ipa_call *call = ipa_cycle_call(script->cycle);
    if (!call)
        FAIL("the cycle ended (%s) before a call to %s", ipa_cycle_reason(script->cycle), host);
    assert_string_equal(call->eim->server.host, host);
}

static void exchange(struct script *script, const char *host, const char *request, const char *response)
{
    assert_host(script, host);
    script_exchange(script, request, response);
}

static void be_down(struct script *script, const char *host)
{
    assert_host(script, host);
    ipa_cycle_fail(script->cycle, IPA_NO_ANSWER, "it is down");
}

static struct script *script_with(const char *eims)
{
    struct script *script = script_new();
    script->card->eims = eims;
    return script;
}

TEST(each_is_polled_in_turn_and_gets_its_own_results)
{
    struct script *script = script_with(A B);
    card_store(script->card, "01", RESULT_OF(B_ID, "01", "850100"));
    card_store(script->card, "02", RESULT("02"));
    script_start(script);
    exchange(script, A_HOST, PROVIDE(RESULT("02")), "BF50{BF53{800101 800102}}");
    assert_contains(record_last(script->record, "unknown-acknowledgement")->text,
                    "1, which is another eIM's");
    exchange(script, A_HOST, POLL, "BF4F{BF52{5C01A2}}");
    exchange(script, A_HOST, PROVIDE("BF52{A0{A200}}"), EMPTY_RESPONSE);
    exchange(script, A_HOST, POLL, NO_PACKAGE);
    exchange(script, "b.test", PROVIDE(RESULT_OF(B_ID, "01", "850100")), ACKNOWLEDGE("01"));
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "");
}

TEST(one_that_is_down_starves_no_other_and_a_retry_is_for_it_alone)
{
    struct script *script = script_with(A B);
    card_store(script->card, "01", RESULT("01"));
    card_store(script->card, "02", NOTIFICATION("02"));
    script_start(script);
    be_down(script, A_HOST);
    exchange(script, "b.test", "BF3D{A0{" NOTIFICATION("02") "}}", "");
    exchange(script, "b.test", POLL, NO_PACKAGE);
    script_end(script, IPA_FAILED, A_HOST ": it is down");
    assert_int_equal(record_count(script->record, "eim-failed"), 1);

    script_retry(script);
    exchange(script, A_HOST, PROVIDE(RESULT("01")), ACKNOWLEDGE("01"));
    assert_host(script, A_HOST);
    script_finish(script);
}

TEST(nor_does_one_that_never_runs_out)
{
    struct script *script = script_with(A B);
    script_start(script);
    for (int i = 0; i < 64; i++) {
        exchange(script, A_HOST, POLL, "BF4F{BF7F00}");
        exchange(script, A_HOST, PROVIDE("A0{020102}"), EMPTY_RESPONSE);
    }
    assert_host(script, "b.test");
    script_finish(script);
}

TEST(only_an_explicit_exclusion_of_https_retrieval_skips_an_eim)
{
    const struct {
        const char *protocols;
        bool polled;
    } cases[] = {{"", true},         {"87020308", true},  {"870100", true},   {"87020780", true},
                 {"870206C0", true}, {"87020640", false}, {"87020328", false}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script =
            script_with(arena_printf(test_arena(), "30{" B_ID "820102 %s}" A, cases[i].protocols));
        for (int poll = 0; poll < 2; poll++) {
            script_start(script);
            if (cases[i].polled)
                exchange(script, "b.test", POLL, NO_PACKAGE);
            assert_host(script, A_HOST);
            script_finish(script);
        }
        assert_int_equal(record_count(script->record, "eim-skipped"), !cases[i].polled);
    }
    struct script *script = script_with("30{" B_ID "820102 87020640}");
    script_start(script);
    script_end(script, IPA_FAILED, "eimSupportedProtocol excludes");
}

static void switch_for_b(struct scripted_card *card)
{
    card_store(card, "01", RESULT_OF(B_ID, "01", "830100"));
    card->refresh_pending = true;
}

TEST(i035_after_a_switch_its_eim_comes_first_and_the_others_hear_of_it)
{
    struct script *script = script_with(A B);
    card_answer(script->card, B_PACKAGE("A000"), RESULT_OF(B_ID, "01", "830100"), 0x9000);
    script->card->on_package = switch_for_b;
    script_start(script);
    exchange(script, A_HOST, POLL, NO_PACKAGE);
    exchange(script, "b.test", POLL, "BF4F{" B_PACKAGE("A000") "}");
    script_end(script, IPA_SWITCHING, "switching");

    script_start(script);
    exchange(script, "b.test", PROVIDE(RESULT_OF(B_ID, "01", "830100")), ACKNOWLEDGE("01"));
    exchange(script, "b.test", POLL, NO_PACKAGE);
    exchange(script, A_HOST, CAUSE("00"), NO_PACKAGE);
    script_end(script, IPA_FINISHED, "nothing more");
}

TEST(only_a_package_that_changes_something_is_news_to_the_others)
{
    const struct {
        const char *entries;
        bool news;
    } cases[] = {
        {"850100", true},     {"8D0100", true},       {"8E0100", true},
        {"870100", true},     {"BF65{800100}", true}, {"A8{840101}", true},
        {"A8{020100}", true}, {"890100", true},       {"8A0100", true},
        {"850101", false},    {"A8{020102}", false},  {"BF2D{A000} A600 AB{A000}", false},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = script_with(A B);
        const char *result = arena_printf(test_arena(), RESULT_OF(EIM_ID, "01", "%s"), cases[i].entries);
        card_answer(script->card, PACKAGE, result, 0x9000);
        script_start(script);
        exchange(script, A_HOST, POLL, "BF4F{" PACKAGE "}");
        exchange(script, A_HOST, arena_printf(test_arena(), PROVIDE("%s"), result), EMPTY_RESPONSE);
        exchange(script, A_HOST, POLL, NO_PACKAGE);
        exchange(script, "b.test", cases[i].news ? CAUSE("00") : POLL, NO_PACKAGE);
        script_end(script, IPA_FINISHED, "nothing more");
    }
}

TEST(i035_each_eim_hears_each_cause_until_it_has_answered)
{
    struct script *script = script_with(A B);
    ipa_note_cause(&script->memory, SGP32_STATE_CHANGE_CAUSE_EMERGENCY_PROFILE);
    ipa_note_cause(&script->memory, SGP32_STATE_CHANGE_CAUSE_FALLBACK);
    script_start(script);
    exchange(script, A_HOST, CAUSE("01"), "BF4F0302017F");
    exchange(script, "b.test", CAUSE("01"), "BF4F{BF52{5C0181}}");
    exchange(script, "b.test", PROVIDE("BF52{A000}"), EMPTY_RESPONSE);
    exchange(script, "b.test", CAUSE("02"), NO_PACKAGE);
    script_end(script, IPA_FAILED, "undefinedError");

    script_start(script);
    exchange(script, A_HOST, CAUSE("01"), NO_PACKAGE);
    exchange(script, A_HOST, CAUSE("02"), NO_PACKAGE);
    script_finish(script);
}

static void store_eco_result(struct scripted_card *card)
{
    card_store(card, "01", RESULT_OF(EIM_ID, "01", "890100"));
}

#define ECO_RESULT PROVIDE(RESULT_OF(EIM_ID, "01", "890100"))

/* A's package leaves the card with those eIMs. The result is the next call. */
static struct script *run_eco(const char *eims)
{
    struct script *script = script_with(A);
    card_answer(script->card, ECO_PACKAGE, RESULT_OF(EIM_ID, "01", "890100"), 0x9000);
    script->card->on_package = store_eco_result;
    script->card->eims_after_package = eims;
    script_start(script);
    exchange(script, A_HOST, POLL, "BF4F{" ECO_PACKAGE "}");
    return script;
}

TEST(in_a_hand_over_the_old_eim_gets_its_result_and_the_new_one_a_poll_at_once)
{
    struct script *script = run_eco(B);
    exchange(script, A_HOST, ECO_RESULT, ACKNOWLEDGE("01"));
    assert_host(script, "b.test");
    script_finish(script);
    script_start(script);
    assert_host(script, "b.test");
    script_finish(script);
    assert_null(script->memory.contacts->next);
}

TEST(a_deleted_eim_gets_its_result_later_and_nothing_else)
{
    struct script *script = run_eco(B);
    be_down(script, A_HOST);
    exchange(script, "b.test", POLL, NO_PACKAGE);
    script_end(script, IPA_FAILED, "it is down");

    card_store(script->card, "02", NOTIFICATION("02"));
    script_retry(script);
    exchange(script, A_HOST, ECO_RESULT, "BF50{BF53{800101 800102}}");
    script_end(script, IPA_FINISHED, "former address");
    assert_string_equal(card_numbers(script->card), "02");
}

TEST(but_not_for_ever)
{
    const char *const answers[] = {NULL, EMPTY_RESPONSE};
    for (size_t i = 0; i < ARRAY_LEN(answers); i++) {
        struct script *script = run_eco("");
        be_down(script, A_HOST);
        script_end(script, IPA_FAILED, "it is down");
        for (script->now = HOURS(23); script->now <= HOURS(24); script->now += HOURS(1)) {
            assert_string_equal(card_numbers(script->card), "01");
            script_start(script);
            if (answers[i])
                exchange(script, A_HOST, ECO_RESULT, answers[i]);
            else
                be_down(script, A_HOST);
            script_end(script, answers[i] ? IPA_FINISHED : IPA_FAILED, "former address");
        }
        assert_string_equal(card_numbers(script->card), "");
        assert_contains(record_last(script->record, "result-dropped")->text, "result 1");
        script_start(script);
        script_end(script, IPA_FAILED, "no eIM is associated");
    }
}

TEST(a_result_whose_eim_is_nowhere_to_be_found_goes_to_no_other)
{
    struct script *script = script_with(B);
    card_store(script->card, "01", RESULT("01"));
    script_start(script);
    script_finish(script);
    assert_string_equal(card_numbers(script->card), "");
    assert_contains(record_last(script->record, "result-dropped")->text, A_HOST " is no longer associated");
}

TEST(an_eim_that_another_deletes_still_gets_its_result)
{
    struct script *script = script_with(A B);
    card_store(script->card, "01", RESULT("01"));
    card_answer(script->card, B_PACKAGE("A100"), RESULT_OF(B_ID, "02", "890100"), 0x9000);
    script->card->eims_after_package = B;
    script_start(script);
    be_down(script, A_HOST);
    exchange(script, "b.test", POLL, "BF4F{" B_PACKAGE("A100") "}");
    exchange(script, "b.test", PROVIDE(RESULT_OF(B_ID, "02", "890100")), ACKNOWLEDGE("02"));
    exchange(script, "b.test", POLL, NO_PACKAGE);
    script_end(script, IPA_FAILED, "it is down");
    script_retry(script);
    exchange(script, A_HOST, PROVIDE(RESULT("01")), ACKNOWLEDGE("01"));
    script_end(script, IPA_FINISHED, "former address");
}

TEST(i042_a_moved_eims_result_is_offered_at_the_old_address_and_then_at_the_new)
{
    for (int old_is_back = 0; old_is_back < 2; old_is_back++) {
        struct script *script = run_eco("30{" EIM_ID "81{'new.test'}}");
        be_down(script, A_HOST);
        script_end(script, IPA_FAILED, "it is down");
        script_retry(script);
        if (!old_is_back)
            be_down(script, A_HOST);
        exchange(script, old_is_back ? A_HOST : "new.test", ECO_RESULT, ACKNOWLEDGE("01"));
        assert_host(script, "new.test");
        script_finish(script);
        assert_null(script->memory.contacts->former.data);
    }
}

RUN_TESTS(cmocka_unit_test(each_is_polled_in_turn_and_gets_its_own_results),
          cmocka_unit_test(one_that_is_down_starves_no_other_and_a_retry_is_for_it_alone),
          cmocka_unit_test(nor_does_one_that_never_runs_out),
          cmocka_unit_test(only_an_explicit_exclusion_of_https_retrieval_skips_an_eim),
          cmocka_unit_test(i035_after_a_switch_its_eim_comes_first_and_the_others_hear_of_it),
          cmocka_unit_test(only_a_package_that_changes_something_is_news_to_the_others),
          cmocka_unit_test(i035_each_eim_hears_each_cause_until_it_has_answered),
          cmocka_unit_test(in_a_hand_over_the_old_eim_gets_its_result_and_the_new_one_a_poll_at_once),
          cmocka_unit_test(a_deleted_eim_gets_its_result_later_and_nothing_else),
          cmocka_unit_test(but_not_for_ever),
          cmocka_unit_test(a_result_whose_eim_is_nowhere_to_be_found_goes_to_no_other),
          cmocka_unit_test(an_eim_that_another_deletes_still_gets_its_result),
          cmocka_unit_test(i042_a_moved_eims_result_is_offered_at_the_old_address_and_then_at_the_new))

/* Download triggers and their results, on both routes. */
#include "tests/ipa/scripted_download.h"

#define INVALID_FORMAT PROVIDE("A0{8001DD 020101}")
#define ADDRESSES "BF3C{80{'dp.test'}81{'ds.test'}}"
#define EVENT(id) "30{80{'" id "'}81{'dp.test'}}"

static void offer_and_load(struct script *script)
{
    script_exchange(script, download_initiate(script, "dp.test"), INITIATED);
    script_exchange(script, AUTHENTICATE_CLIENT, OFFER);
    script_exchange(script, GET_PACKAGE, BOUND_PACKAGE);
}

TEST(i002_i025_f14_the_profile_is_loaded_in_pieces_and_its_result_delivered)
{
    struct script *script = download_for(state);
    download_run(script, 2);
    const size_t before = script->card->request_count;
    script_exchange(script, GET_PACKAGE, BOUND_PACKAGE);
    /* NOLINTBEGIN(bugprone-suspicious-missing-comma): the pieces are joined from macros */
    const char *const pieces[] = {"BF3655" SECURE_CHANNEL,
                                  "A0{87{01}}",
                                  "A11F",
                                  "88{" METADATA("") MAC "}",
                                  "A309",
                                  "860102",
                                  "860103",
                                  "860104"};
    /* NOLINTEND(bugprone-suspicious-missing-comma) */
    for (size_t i = 0; i < ARRAY_LEN(pieces); i++)
        assert_ber(script->card->requests[before + i], pieces[i]);
    assert_int_equal(card_count(script->card, ENABLE_NOW), 0);
    download_take_result(script, INSTALLED);
    assert_int_equal(card_count(script->card, ENABLE_NOW), 1);
    script_finish(script);
    assert_string_equal(record_names(script->record, TRACE_BIT(TRACE_STATE) | TRACE_BIT(TRACE_FINDING)),
                        download_is_direct(script)
                            ? "download-started download-finished notification-delivered"
                            : "download-started download-finished");
    assert_contains(record_last(script->record, "download-finished")->text, "89881111111111111129");
    const struct trace_event *event = record_last(script->record, "GetBoundProfilePackage");
    assert_int_equal(event->layer, download_is_direct(script) ? TRACE_ES9 : TRACE_ESIPA);
    assert_int_equal(event->from, download_is_direct(script) ? PARTY_SMDP : PARTY_EIM);
    assert_non_null(der_decode(event->type, test_arena(), event->bytes, NULL));
}

TEST(the_route_follows_the_setting_and_then_the_eims_flag)
{
    const struct {
        enum ipa_download_route route;
        enum party server;
        const char *flag, *features;
    } cases[] = {
        {IPA_ROUTE_BY_EIM, PARTY_EIM, "8900", "06C0"},
        {IPA_ROUTE_BY_EIM, PARTY_SMDP, "", "06C0"},
        {IPA_ROUTE_INDIRECT, PARTY_EIM, "", "0640"},
        {IPA_ROUTE_DIRECT, PARTY_SMDP, "8900", "0780"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = download_new(cases[i].route);
        script->card->eims = arena_printf(test_arena(), "30{" EIM_ID "820102 %s}", cases[i].flag);
        script_run(script, "BF52{5C01A8}",
                   arena_printf(test_arena(), "BF52{A0{A8{80{%s}81{0780}}}}", cases[i].features));
        download_trigger(script, TRIGGER);
        assert_int_equal(ipa_cycle_call(script->cycle)->server->party, cases[i].server);
        ipa_cycle_free(script->cycle);
    }
}

TEST(i024_i027_f15_a_trigger_that_cannot_be_followed_is_answered)
{
    struct script *script = download_for(state);
    const char *const malformed[] = {CODE("ABC-123"),       CODE("1$$ABC"), CODE("1$dp.test"),
                                     CODE("1$dp.test/x$A"), "BF54{8201DD}", TRIGGER_OF("8F00")};
    for (size_t i = 0; i < ARRAY_LEN(malformed); i++) {
        download_trigger(script, malformed[i]);
        script_exchange(script, INVALID_FORMAT, EMPTY_RESPONSE);
        script_finish(script);
        assert_int_equal(record_count(script->record, "invalid-package"), i + 1);
    }
    script_run(script, "BF540BA00980074142432D313233", "A0{020101}");
    card_answer(script->card, "BF3C00", "BF3C{8100}", 0x9000);
    download_trigger(script, TRIGGER_OF("8100"));
    download_end_failed(script, DOWNLOAD_ERROR, "no default SM-DP+ address");
    download_trigger(script, TRIGGER_OF("A200"));
    download_end_failed(script, DOWNLOAD_ERROR, "no root SM-DS address");
    card_answer(script->card, GET_PROFILES, "BF2D{A0{E3{9F700101 9F7B01FF}}}", 0x9000);
    script_run(script, TRIGGER, "BF54{8201DD 30{800168}}");
    assert_int_equal(card_count(script->card, "BF2E"), 0);
}

TEST(f28_a_code_from_a_qr_code_gets_its_confirmation_code_hashed)
{
    struct script *script = download_for(state);
    script->confirmation_code = bytes_of_text("1234");
    card_answer(script->card,
                "BF21{" SIGNED2(
                    "FF") "04{4D29DC53049CE0086F44D2CC0C87D8C4DA8B8A4A30F1F330C11AF6442721C5AF}" CERTIFICATE
                          "}",
                PREPARED, 0x9000);
    download_trigger(script, CODE("LPA:1$dp.test$ABC$$1"));
    script_exchange(script, download_initiate(script, "dp.test"), INITIATED);
    script_exchange(script, AUTHENTICATE_CLIENT, OFFER_OF(METADATA(""), "FF"));
    script_exchange(script, GET_PACKAGE, BOUND_PACKAGE);
    download_take_result(script, INSTALLED);
    script_finish(script);
    assert_contains(record_last(script->record, "irregular-activation-code")->text, "LPA:");
}

TEST(the_eims_hash_of_the_confirmation_code_comes_first)
{
    struct script *script = download_new(IPA_ROUTE_INDIRECT);
    script->confirmation_code = bytes_of_text("1234");
    card_answer(script->card, "BF21{" SIGNED2("FF") "04{" CHALLENGE CHALLENGE "}" CERTIFICATE "}", PREPARED,
                0x9000);
    download_run(script, 1);
    script_exchange(script, AUTHENTICATE_CLIENT,
                    "BF3B{A0{" SIGNED2("FF") CERTIFICATE "04{" CHALLENGE CHALLENGE "}}}");
    script_exchange(script, GET_PACKAGE, BOUND_PACKAGE);
    download_take_result(script, INSTALLED);
    script_finish(script);
}

TEST(i028_the_default_smdp_gets_no_matching_id_and_an_immediate_enable_gives_cause_5)
{
    struct script *script = download_for(state);
    card_answer(script->card, "BF3C00", ADDRESSES, 0x9000);
    card_answer(script->card, AUTHENTICATE_SERVER_AT("dp.test", CERTIFICATE, ""), SERVER_ACCEPTED, 0x9000);
    card_answer(script->card, ENABLE_NOW, "BF5A{800100}", 0x9000);
    download_trigger(script, TRIGGER_OF("8100"));
    offer_and_load(script);
    download_take_result(script, INSTALLED);
    script_end(script, IPA_SWITCHING, "enabling the new profile");
    script_start(script);
    script_exchange(script, POLL_WITH("8000 810105"), NO_PACKAGE);
    script_end(script, IPA_FINISHED, "nothing more");
}

TEST(an_eim_that_is_out_of_reach_does_not_cost_the_immediate_enable)
{
    struct script *script = download_new(IPA_ROUTE_INDIRECT);
    card_answer(script->card, ENABLE_NOW, "BF5A{800100}", 0x9000);
    download_run(script, 3);
    ipa_cycle_fail(script->cycle, IPA_NO_ANSWER, "no service");
    script_end(script, IPA_SWITCHING, "enabling the new profile");
    script_start(script);
    download_take_result(script, INSTALLED);
    script_exchange(script, POLL_WITH("8000 810105"), NO_PACKAGE);
    script_end(script, IPA_FINISHED, "nothing more");
}

/* SM-DS */

static void discover(struct script *script, const char *trigger, const char *answer)
{
    card_answer(script->card, "BF3C00", ADDRESSES, 0x9000);
    card_answer(script->card, AUTHENTICATE_SERVER_AT("ds.test", CERTIFICATE, ""), SERVER_ACCEPTED, 0x9000);
    download_trigger(script, trigger);
    script_exchange(script, download_initiate(script, "ds.test"), INITIATED_BY("ds.test", CERTIFICATE));
    script_exchange(script, AUTHENTICATE_CLIENT, answer);
}

TEST(i029_each_event_is_downloaded_with_its_id_as_the_matching_id)
{
    struct script *script = download_new(IPA_ROUTE_DIRECT);
    discover(script, TRIGGER_OF("A200"),
             "BF40{A0{" SESSION "A1{30{80{'X'}81{'dp.test/x'}}" EVENT("ABC") "}}}");
    assert_int_equal(record_last(script->record, "AuthenticateClient")->from, PARTY_SMDS);
    script_exchange(script, DOWNLOAD_ERROR, EMPTY_RESPONSE);
    assert_contains(record_last(script->record, "download-failed")->text, "not a host name");
    offer_and_load(script);
    download_take_result(script, INSTALLED);
    script_finish(script);
}

TEST(i029_the_eim_passes_an_event_on_as_a_trigger)
{
    struct script *script = download_new(IPA_ROUTE_INDIRECT);
    discover(script, TRIGGER_OF("A2{80{'ds.test'}}"), "BF3B{A1{" SESSION "BF54{A0{80{'1$dp.test$ABC'}}}}}");
    offer_and_load(script);
    download_take_result(script, INSTALLED);
    script_finish(script);
    assert_int_equal(card_count(script->card, "BF3C"), 0);
}

TEST(an_event_may_lead_to_a_further_smds)
{
    struct certs_pki *pki = certs_pki_new(&(struct certs_pki_options){.validity = {DAYS(1), DAYS(3)}}, NULL);
    REQUIRE(pki);
    const struct bytes ci = arena_copy(test_arena(), certs_pki_certificate(pki, CERTS_CI));
    const char *certificate = text_hex(test_arena(), certs_pki_certificate(pki, CERTS_DS_AUTH));
    certs_pki_free(pki);
    struct script *script = download_new(IPA_ROUTE_DIRECT);
    script->download.ci_certificates = &ci;
    script->download.ci_count = 1;
    script->clock.now = DAYS(2);
    card_answer(script->card,
                arena_printf(test_arena(), AUTHENTICATE_SERVER_AT("alt.test", "%s", "80{'X'}"), certificate),
                SERVER_ACCEPTED, 0x9000);
    discover(script, TRIGGER_OF("A200"), "BF40{A0{" SESSION "A1{30{80{'X'}81{'alt.test'}}}}}");
    script_exchange(script, download_initiate(script, "alt.test"),
                    arena_printf(test_arena(), INITIATED_BY("alt.test", "%s"), certificate));
    script_exchange(script, AUTHENTICATE_CLIENT, "BF40{A0{" SESSION "A1{" EVENT("ABC") "}}}");
    offer_and_load(script);
    download_take_result(script, INSTALLED);
    script_finish(script);
}

TEST(an_smds_without_events_is_reported)
{
    struct script *script = download_for(state);
    discover(script, TRIGGER_OF("A200"),
             download_is_direct(script) ? "BF40{A0{" SESSION "A100}}" : "BF3B{A1{" SESSION "}}");
    download_end_failed(script, DOWNLOAD_ERROR, "no event");
}

TEST(one_trigger_leads_to_a_bounded_number_of_sessions)
{
#define FOUR_EVENTS EVENT("A") EVENT("B") EVENT("C") EVENT("D")
    struct script *script = download_new(IPA_ROUTE_DIRECT);
    discover(script, TRIGGER_OF("A200"), "BF40{A0{" SESSION "A1{" FOUR_EVENTS FOUR_EVENTS FOUR_EVENTS "}}}");
    for (int i = 0; i < 8; i++) {
        script_exchange(script, download_initiate(script, "dp.test"), "BF39{810101}");
        script_exchange(script, DOWNLOAD_ERROR_WITH("BF39{810101}"), EMPTY_RESPONSE);
    }
    script_finish(script);

    const char *again = "BF3B{A1{" SESSION TRIGGER_OF("A200") "}}";
    script = download_new(IPA_ROUTE_INDIRECT);
    discover(script, TRIGGER_OF("A200"), again);
    for (int i = 0; i < 8; i++) {
        script_exchange(script, download_initiate(script, "ds.test"), INITIATED_BY("ds.test", CERTIFICATE));
        script_exchange(script, AUTHENTICATE_CLIENT, again);
    }
    download_end_failed(script, DOWNLOAD_ERROR, "too often");
}

/* Results that get lost */

static void keep(void *context, struct bytes saved)
{
    *(struct bytes *)context = arena_copy(test_arena(), saved);
}

/* Ends the cycle where it stands, and leaves only what has been saved. */
static void cut_power(struct script *script, struct bytes *saved)
{
    ipa_cycle_free(script->cycle);
    ipa_memory_free(&script->memory);
    script->memory = (struct ipa_memory){.save = keep, .save_context = saved};
    REQUIRE(ipa_memory_restore(&script->memory, *saved, NULL));
    script_start(script);
}

static struct script *saving_to(struct bytes *saved, void **state)
{
    struct script *script = download_for(state);
    script->memory = (struct ipa_memory){.save = keep, .save_context = saved};
    return script;
}

TEST(f15_a_download_that_loses_power_is_started_again_twice_and_then_reported)
{
    for (size_t calls = 0; calls < 3; calls++) {
        struct bytes saved = BYTES_NONE;
        struct script *script = saving_to(&saved, state);
        download_run(script, calls);
        cut_power(script, &saved);
        for (int restart = 0; restart < 2; restart++) {
            script_expect(script, download_initiate(script, "dp.test"));
            cut_power(script, &saved);
        }
        download_end_failed(script, DOWNLOAD_ERROR, "cut short");
        download_run(script, calls);
        cut_power(script, &saved);
        offer_and_load(script);
        download_take_result(script, INSTALLED);
        script_finish(script);
    }
}

TEST(a_profile_that_the_card_installed_unseen_is_reported_as_installed)
{
    struct bytes saved = BYTES_NONE;
    struct script *script = saving_to(&saved, state);
    download_run(script, 2);
    card_store(script->card, "05", INSTALLED);
    cut_power(script, &saved);
    if (download_is_direct(script)) {
        script_exchange(script, OUTCOME(INSTALLED), EMPTY_RESPONSE);
        script_exchange(script, POLL, NO_PACKAGE);
        script_exchange(script, NOTIFY(INSTALLED), "");
        script_end(script, IPA_FINISHED, "nothing more");
    } else {
        download_take_result(script, INSTALLED);
        script_finish(script);
    }
    assert_int_equal(record_count(script->record, "download-failed"), 0);
}

TEST(saved_downloads_that_are_cut_short_are_refused)
{
    struct bytes saved = BYTES_NONE;
    struct script *script = saving_to(&saved, state);
    download_run(script, 3);
    ipa_cycle_free(script->cycle);
    const struct bytes content = tlv_find(saved, 0x70);
    for (size_t cut = 1; cut < ber(INSTALLED).len; cut++) {
        struct ipa_memory memory = {0};
        struct buf shorter = {0};
        struct error error;
        tlv_put(&shorter, 0x70, bytes_slice(content, 0, content.len - cut));
        assert_false(ipa_memory_restore(&memory, buf_bytes(&shorter), &error));
        assert_contains(error.text, "a download's");
        ipa_memory_free(&memory);
        buf_free(&shorter);
    }
}

TEST(f15_a_result_is_offered_until_the_eim_has_it_but_does_not_stop_polls_for_ever)
{
    struct script *script = download_for(state);
    download_trigger(script, CODE("ABC"));
    for (int i = 0; i < IPA_PATIENCE; i++) {
        script_expect(script, INVALID_FORMAT);
        ipa_cycle_fail(script->cycle, IPA_NO_ANSWER, "lost");
        script_end(script, IPA_FAILED, "lost");
        script_start(script);
    }
    script_expect(script, INVALID_FORMAT);
    ipa_cycle_fail(script->cycle, IPA_REFUSED, "status 500");
    script_finish(script);
    script_start(script);
    script_exchange(script, INVALID_FORMAT, "BF50{02017F}");
    script_finish(script);
    assert_int_equal(record_count(script->record, "result-dropped"), 1);
    script_start(script);
    script_finish(script);
}

TEST(a_repeated_trigger_gets_the_success_again_while_its_profile_is_there)
{
    struct bytes saved = BYTES_NONE;
    struct script *script = saving_to(&saved, state);
    download_run(script, 3);
    download_take_result(script, INSTALLED);
    cut_power(script, &saved);
    script_exchange(script, POLL, "BF4F{" TRIGGER "}");
    script_exchange(script, OUTCOME(INSTALLED), EMPTY_RESPONSE);
    script_finish(script);
    assert_int_equal(card_count(script->card, "BF2E"), 1);

    card_answer(script->card, "BF2D{5C{5A}}", "BF2D{A000}", 0x9000);
    download_run(script, 3);
    download_take_result(script, INSTALLED);
    script_finish(script);
}

TEST(without_an_id_only_a_matching_id_makes_a_trigger_a_repetition)
{
    const char *const triggers[] = {"BF54{A0{80{'1$dp.test$ABC'}}}", "BF54{A0{8100}}"};
    for (size_t i = 0; i < ARRAY_LEN(triggers); i++) {
        struct script *script = download_new(IPA_ROUTE_DIRECT);
        card_answer(script->card, "BF3C00", ADDRESSES, 0x9000);
        card_answer(script->card, AUTHENTICATE_SERVER_AT("dp.test", CERTIFICATE, ""), SERVER_ACCEPTED,
                    0x9000);
        download_trigger(script, triggers[i]);
        offer_and_load(script);
        script_exchange(script, NOTIFY(INSTALLED), "");
        script_exchange(script, PROVIDE("BF54{" INSTALLED "}"), EMPTY_RESPONSE);
        script_exchange(script, POLL, arena_printf(test_arena(), "BF4F{%s}", triggers[i]));
        script_expect(script, i ? download_initiate(script, "dp.test") : PROVIDE("BF54{" INSTALLED "}"));
        ipa_cycle_free(script->cycle);
    }
}

RUN_TESTS(FOR_ROUTES(i002_i025_f14_the_profile_is_loaded_in_pieces_and_its_result_delivered),
          cmocka_unit_test(the_route_follows_the_setting_and_then_the_eims_flag),
          FOR_ROUTES(i024_i027_f15_a_trigger_that_cannot_be_followed_is_answered),
          FOR_ROUTES(f28_a_code_from_a_qr_code_gets_its_confirmation_code_hashed),
          cmocka_unit_test(the_eims_hash_of_the_confirmation_code_comes_first),
          FOR_ROUTES(i028_the_default_smdp_gets_no_matching_id_and_an_immediate_enable_gives_cause_5),
          cmocka_unit_test(an_eim_that_is_out_of_reach_does_not_cost_the_immediate_enable),
          cmocka_unit_test(i029_each_event_is_downloaded_with_its_id_as_the_matching_id),
          cmocka_unit_test(i029_the_eim_passes_an_event_on_as_a_trigger),
          cmocka_unit_test(an_event_may_lead_to_a_further_smds),
          FOR_ROUTES(an_smds_without_events_is_reported),
          cmocka_unit_test(one_trigger_leads_to_a_bounded_number_of_sessions),
          FOR_ROUTES(f15_a_download_that_loses_power_is_started_again_twice_and_then_reported),
          FOR_ROUTES(a_profile_that_the_card_installed_unseen_is_reported_as_installed),
          FOR_ROUTES(saved_downloads_that_are_cut_short_are_refused),
          FOR_ROUTES(f15_a_result_is_offered_until_the_eim_has_it_but_does_not_stop_polls_for_ever),
          FOR_ROUTES(a_repeated_trigger_gets_the_success_again_while_its_profile_is_there),
          cmocka_unit_test(without_an_id_only_a_matching_id_makes_a_trigger_a_repetition))

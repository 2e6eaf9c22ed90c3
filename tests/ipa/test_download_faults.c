/* A download that goes wrong at each of its steps, on both routes. */
#include "tests/ipa/scripted_download.h"

#define OWNER "B7{800300F110 8101AA}"
#define RULE(rules, operator) "30{80{" rules "}A1{30{" operator"}}820100}"
#define GET_CLASSES "BF2D{5C{95}}"
#define EPOCH SECONDS(1767225600)

static const char *request_of(const struct script *script, size_t call)
{
    if (call == 0)
        return download_initiate(script, "dp.test");
    return call == 1 ? AUTHENTICATE_CLIENT : GET_PACKAGE;
}

static const char *answer_of(size_t call)
{
    if (call == 0)
        return INITIATED;
    return call == 1 ? OFFER : BOUND_PACKAGE;
}

static void finish_from(struct script *script, size_t call)
{
    for (; call < 3; call++)
        script_exchange(script, request_of(script, call), answer_of(call));
    download_take_result(script, INSTALLED);
    script_finish(script);
}

/* The server */

TEST(i026_an_error_of_the_server_reaches_the_eim_and_is_cancelled_at_the_card_alone)
{
    const bool direct = download_is_direct(download_for(state));
    const char *const errors[][2] = {
        {"BF39{810101}", "InitiateAuthentication with invalidDpAddress"},
        {direct ? "BF3B{810106}" : "BF3B{820106}", "AuthenticateClient with matchingIdRefused"},
        {"BF3A{810103}", "GetBoundProfilePackage with confirmationCodeRefused"},
    };
    for (size_t call = 0; call < ARRAY_LEN(errors); call++) {
        struct script *script = download_for(state);
        download_run(script, call);
        script_exchange(script, request_of(script, call), errors[call][0]);
        if (call)
            download_take_cancellation(script, "7F");
        download_end_failed(script, arena_printf(test_arena(), DOWNLOAD_ERROR_WITH("%s"), errors[call][0]),
                            errors[call][1]);
    }
}

TEST(irregular_encoding_is_laid_at_the_door_of_whoever_made_the_object)
{
    (void)state;
    const struct {
        size_t call;
        const char *answer;
        enum party author;
    } cases[] = {
        {0,
         "BF39{A0{" SESSION "30{" SESSION "81{" CHALLENGE "}83{'dp.test'}84{" CHALLENGE "}9F7F0101}" SIGNATURE
         "04{AA}" CERTIFICATE "}}",
         PARTY_SMDP},
        {1, OFFER_OF(METADATA("9F7F0101"), "00"), PARTY_SMDP},
        {1, OFFER_OF(METADATA(""), "00 9F7F0101"), PARTY_SMDP},
        {1, "BF3B{A0{" SESSION METADATA("") SIGNED2("00") CERTIFICATE "9F7F0101}}", PARTY_EIM},
        {2,
         "BF3A{A0{" SESSION "BF36{" SECURE_CHANNEL "A08103870101 A1{88{" METADATA("") MAC "}}A3{86{02}}}}}",
         PARTY_SMDP},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = download_new(IPA_ROUTE_INDIRECT);
        download_run(script, cases[i].call);
        script_exchange(script, request_of(script, cases[i].call), cases[i].answer);
        assert_int_equal(record_last(script->record, "irregular-encoding")->to, cases[i].author);
        ipa_cycle_free(script->cycle);
        script->cycle = NULL;
    }
}

TEST(an_answer_that_is_cut_short_anywhere_fails_the_download)
{
    for (size_t call = 0; call < 3; call++) {
        const struct bytes whole = ber(answer_of(call));
        for (size_t len = 0; len < whole.len; len += 7) {
            struct script *script = download_for(state);
            download_run(script, call);
            script_exchange(script, request_of(script, call),
                            text_hex(test_arena(), bytes_slice(whole, 0, len)));
            if (call)
                download_take_cancellation(script, "7F");
            download_end_failed(script, DOWNLOAD_ERROR, "is unreadable");
        }
    }
}

TEST(an_answer_for_another_session_or_address_goes_no_further)
{
    const struct {
        size_t call;
        const char *answer, *cause;
    } cases[] = {
        {0, INITIATED_BY("other.test", CERTIFICATE), "signed the address other.test, not dp.test"},
        {0, "BF39{A0{800109" SIGNED1_BY("dp.test") SIGNATURE "04{AA}" CERTIFICATE "}}", "transactionId 09"},
        {0, "BF39{A700}", "an alternative that the standard does not have"},
        {1, "BF3B{A0{800109" METADATA("") SIGNED2("00") CERTIFICATE "}}", "transactionId 09"},
        {2, "BF3A{A0{800109 BF36{" SECURE_CHANNEL "A000 A100 A300}}}", "transactionId 09"},
    };
    static const char *const next_at_card[] = {"BF38", "BF21", "BF36"};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = download_for(state);
        download_run(script, cases[i].call);
        script_exchange(script, request_of(script, cases[i].call), cases[i].answer);
        download_end_failed(script, DOWNLOAD_ERROR, cases[i].cause);
        assert_int_equal(card_count(script->card, next_at_card[cases[i].call]), 0);
    }
}

TEST(f11_f28_the_certificate_is_held_against_the_clock_and_the_codes_oid)
{
    const struct bytes ci = test_data("rsp/sgp26/CERT_CI_ECDSA_NIST.der");
    const char *certificate = text_hex(test_arena(), test_data("rsp/sgp26/CERT_S_SM_DPauth_ECDSA_NIST.der"));
    const struct {
        const char *trigger;
        millis now;
        const char *cause;
    } cases[] = {
        {CODE("1$dp.test$ABC$2.999.10"), EPOCH, NULL},
        {CODE("1$dp.test$ABC$2.999.12"), EPOCH,
         "has the OID 2.999.10, but the activation code names 2.999.12"},
        {TRIGGER, EPOCH + DAYS(3650), "2030-03-30"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = download_for(state);
        script->download.ci_certificates = &ci;
        script->download.ci_count = 1;
        script->clock.now = cases[i].now;
        card_answer(
            script->card,
            arena_printf(test_arena(), AUTHENTICATE_SERVER_AT("DP.test", "%s", "80{'ABC'}"), certificate),
            SERVER_ACCEPTED, 0x9000);
        download_trigger(script, cases[i].trigger);
        script_exchange(script, request_of(script, 0),
                        arena_printf(test_arena(), INITIATED_BY("DP.test", "%s"), certificate));
        if (cases[i].cause)
            download_end_failed(script, DOWNLOAD_ERROR, cases[i].cause);
        else
            finish_from(script, 1);
    }
}

TEST(without_the_confirmation_code_the_order_is_postponed)
{
    struct script *script = download_for(state);
    download_run(script, 1);
    script_exchange(script, AUTHENTICATE_CLIENT, OFFER_OF(METADATA(""), "FF"));
    download_take_cancellation(script, "01");
    download_end_failed(script, DOWNLOAD_ERROR, "requires a confirmation code");
}

/* Policy rules and metadata */

TEST(i033_policy_rules_are_held_against_the_rat_and_the_installed_profiles)
{
    const struct {
        const char *metadata, *rat, *profiles, *cause;
    } cases[] = {
        {OWNER "99020520", "", "", "does not allow ppr2"},
        {OWNER "99020520", RULE("0520", "800300F110 8101AA"), "E3{950102}", NULL},
        {OWNER "99020520", RULE("0520", "8003EEEEEE 8100"), "", NULL},
        {OWNER "99020520", RULE("0520", "8003EEEE20 8100"), "", "does not allow ppr2"},
        {OWNER "99020520", RULE("0520", "800300F110"), "", "does not allow ppr2"},
        {OWNER "99020520", RULE("0520", "800300F110 8101AB"), "", "does not allow ppr2"},
        {"99020520", RULE("0520", "8003EEEEEE"), "", "does not allow ppr2"},
        {OWNER "99020560", RULE("0520", "8003EEEEEE 8100"), "", "does not allow ppr1"},
        {OWNER "99020640", RULE("0560", "8003EEEEEE 8100"), "E3{950101}", NULL},
        {OWNER "99020640", RULE("0560", "8003EEEEEE 8100"), "E3{950101}E300", "holds an operational profile"},
        {"99020780", "", "", NULL},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = download_for(state);
        card_answer(script->card, "BF4300", arena_printf(test_arena(), "BF43{A0{%s}}", cases[i].rat), 0x9000);
        card_answer(script->card, GET_CLASSES, arena_printf(test_arena(), "BF2D{A0{%s}}", cases[i].profiles),
                    0x9000);
        download_run(script, 1);
        script_exchange(script, AUTHENTICATE_CLIENT,
                        arena_printf(test_arena(), OFFER_OF(METADATA("%s"), "00"), cases[i].metadata));
        if (cases[i].cause) {
            download_take_cancellation(script, "03");
            download_end_failed(script, DOWNLOAD_ERROR, cases[i].cause);
        } else {
            script_expect(script, GET_PACKAGE);
            ipa_cycle_free(script->cycle);
        }
    }
}

TEST(metadata_that_the_eim_withholds_is_checked_in_the_package)
{
    struct script *script = download_new(IPA_ROUTE_INDIRECT);
    card_answer(script->card, "BF4300", "BF43{A000}", 0x9000);
    download_run(script, 1);
    script_exchange(script, AUTHENTICATE_CLIENT, OFFER_OF("", "00"));
    script_exchange(script, GET_PACKAGE, PACKAGE_OF(METADATA(OWNER "99020520")));
    download_take_cancellation(script, "03");
    download_end_failed(script, DOWNLOAD_ERROR, "does not allow ppr2");
}

TEST(i033_the_packages_metadata_has_to_be_what_was_announced)
{
    const char *const cases[][2] = {
        {PACKAGE_OF("BF25{" ICCID "91{'P'}92{'M'}}"), "in profileName"},
        {PACKAGE_OF(METADATA(OWNER)), "in profileOwner"},
        {PACKAGE_OF(METADATA("99020640")), "in profilePolicyRules"},
        {PACKAGE_OF(METADATA("950100")), "in profileClass"},
        {PACKAGE_WITH("88{0102}"), "metadata is unreadable"},
        {PACKAGE_OF(METADATA("930100 94{FF} 950102")), NULL},
        {PACKAGE_WITH("88{BF2512" ICCID MAC "}88{91{'P'}92{'N'}" MAC "}"), NULL},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = download_for(state);
        download_run(script, 2);
        script_exchange(script, GET_PACKAGE, cases[i][0]);
        if (!cases[i][1]) {
            finish_from(script, 3);
            continue;
        }
        download_take_cancellation(script, "04");
        download_end_failed(script, DOWNLOAD_ERROR, cases[i][1]);
        assert_int_equal(card_count(script->card, "BF36"), 0);
    }
}

TEST(i033_what_the_eim_finds_wrong_is_cancelled_with_its_reason)
{
    const char *const cases[][3] = {{"BF3B{820132}", "03", "pprNotAllowed"},
                                    {"BF3A{810132}", "04", "metadataMismatch"}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = download_new(IPA_ROUTE_INDIRECT);
        download_run(script, i + 1);
        script_exchange(script, request_of(script, i + 1), cases[i][0]);
        download_take_cancellation(script, cases[i][1]);
        download_end_failed(script, arena_printf(test_arena(), DOWNLOAD_ERROR_WITH("%s"), cases[i][0]),
                            cases[i][2]);
    }
}

/* The card */

TEST(an_error_of_the_card_goes_to_the_server_and_to_the_eim)
{
#define CI_UNKNOWN "BF38{A1{" SESSION "020107}}"
#define BAD_SIGNATURE "BF21{A1{" SESSION "020102}}"
    struct script *script = download_for(state);
    card_answer(script->card, PREPARE, BAD_SIGNATURE, 0x9000);
    download_run(script, 2);
    script_exchange(script, "BF3A{" SESSION BAD_SIGNATURE "}", BOUND_PACKAGE);
    download_end_failed(script, DOWNLOAD_ERROR_WITH(BAD_SIGNATURE), "PrepareDownload with invalidSignature");
    card_answer(script->card, AUTHENTICATE_SERVER, CI_UNKNOWN, 0x9000);
    download_run(script, 1);
    script_exchange(script, "BF3B{" SESSION CI_UNKNOWN "}", "");
    download_end_failed(script, DOWNLOAD_ERROR_WITH(CI_UNKNOWN), "AuthenticateServer with ciPKUnknown");
    assert_int_equal(card_count(script->card, "BF41") + card_count(script->card, "BF36"), 0);
}

TEST(i033_a_card_that_refuses_a_command_or_gives_no_result_ends_the_download)
{
    const struct {
        size_t calls;
        const char *request, *response;
        uint16_t sw;
        const char *reason, *cause;
    } cases[] = {
        {0, "BF2000", "", 0x6A88, NULL, "GetEuiccInfo1Request with status 6A88"},
        {0, "BF2E00", "BF2E00", 0x9000, NULL, "unreadable"},
        {1, AUTHENTICATE_SERVER, "", 0x6A80, NULL, "status 6A80"},
        {2, PREPARE, "", 0x6985, "7F", "status 6985"},
        {3, "A0{87{01}}", "", 0x6A88, "05", "LoadBoundProfilePackage with status 6A88"},
        {3, "86{03}", "BF2E00", 0x9000, "05", "installation result is unreadable"},
        {3, "86{04}", "", 0x9000, "05", "no installation result"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct script *script = download_for(state);
        card_answer(script->card, cases[i].request, cases[i].response, cases[i].sw);
        download_run(script, cases[i].calls);
        if (cases[i].reason)
            download_take_cancellation(script, cases[i].reason);
        download_end_failed(script, DOWNLOAD_ERROR, cases[i].cause);
    }
}

TEST(i026_f22_loading_stops_at_the_cards_verdict_and_nothing_is_cancelled)
{
    struct script *script = download_for(state);
    card_answer(script->card, "86{02}", BAD_MAC, 0x9000);
    download_run(script, 3);
    download_take_result(script, BAD_MAC);
    script_finish(script);
    assert_int_equal(card_count(script->card, "86"), 1);
    assert_int_equal(card_count(script->card, "BF41") + card_count(script->card, "BF5A"), 0);
    assert_contains(record_last(script->record, "download-failed")->text, "scp03tSecurityError");
}

/* The network */

static void lose(struct script *script, size_t call)
{
    script->clock.now += ipa_cycle_call(script->cycle)->pause;
    script_expect(script, request_of(script, call));
    ipa_cycle_fail(script->cycle, IPA_NO_ANSWER, "the bearer is gone");
}

TEST(f13_a_call_that_gets_no_answer_is_repeated_after_growing_pauses)
{
    static const int pauses[] = {2, 4, 8, 16, 30, 30};
    for (size_t call = 0; call < 3; call++) {
        struct script *script = download_for(state);
        download_run(script, call);
        for (size_t i = 0; i < ARRAY_LEN(pauses); i++) {
            lose(script, call);
            assert_int_equal(ipa_cycle_call(script->cycle)->pause, SECONDS(pauses[i]));
        }
        script_exchange(script, request_of(script, call), answer_of(call));
        assert_int_equal(ipa_cycle_call(script->cycle)->pause, 0);
        finish_from(script, call + 1);
        assert_int_equal(card_count(script->card, "BF2E"), 1);
    }
}

TEST(when_patience_runs_out_the_download_is_cancelled_and_can_be_triggered_again)
{
    struct script *script = download_for(state);
    download_run(script, 2);
    while (!card_count(script->card, "BF41") && script->clock.now < HOURS(1))
        lose(script, 2);
    assert_int_equal(script->clock.now, MINUTES(5));
    script_expect(script, CANCEL_AT_SERVER("02"));
    ipa_cycle_fail(script->cycle, IPA_NO_ANSWER, "still gone");
    assert_contains(record_last(script->record, "cancellation-lost")->text, "still gone");
    ipa_cycle_fail(script->cycle, IPA_NO_ANSWER, "no service");
    script_end(script, IPA_FAILED, "no service");
    script_start(script);
    download_end_failed(script, DOWNLOAD_ERROR, "the bearer is gone");
    download_run(script, 0);
    finish_from(script, 0);
}

TEST(a_server_that_takes_no_call_twice_gets_one_new_session)
{
    struct script *script = download_for(state);
    download_run(script, 0);
    for (int round = 0; round < 2; round++) {
        script_exchange(script, request_of(script, 0), INITIATED);
        script_exchange(script, AUTHENTICATE_CLIENT, OFFER);
        lose(script, 2);
        script_exchange(script, GET_PACKAGE, "BF3A{81015F}");
    }
    download_take_cancellation(script, "7F");
    download_end_failed(script, DOWNLOAD_ERROR_WITH("BF3A{81015F}"), "invalidTransactionId");
}

TEST(a_strict_ipa_starts_no_download_from_an_irregular_code)
{
    (void)state;
    struct script *script = download_new(IPA_ROUTE_INDIRECT);
    script->record->trace.strict = true;
    script_run(script, CODE("LPA:1$dp.test$ABC"), "A0{8001DD 020101}");
    assert_contains(record_last(script->record, "invalid-package")->text,
                    "strict mode refuses irregular-activation-code");
}

RUN_TESTS(cmocka_unit_test(a_strict_ipa_starts_no_download_from_an_irregular_code),
          FOR_ROUTES(i026_an_error_of_the_server_reaches_the_eim_and_is_cancelled_at_the_card_alone),
          cmocka_unit_test(irregular_encoding_is_laid_at_the_door_of_whoever_made_the_object),
          FOR_ROUTES(an_answer_that_is_cut_short_anywhere_fails_the_download),
          FOR_ROUTES(an_answer_for_another_session_or_address_goes_no_further),
          FOR_ROUTES(f11_f28_the_certificate_is_held_against_the_clock_and_the_codes_oid),
          FOR_ROUTES(without_the_confirmation_code_the_order_is_postponed),
          FOR_ROUTES(i033_policy_rules_are_held_against_the_rat_and_the_installed_profiles),
          cmocka_unit_test(metadata_that_the_eim_withholds_is_checked_in_the_package),
          FOR_ROUTES(i033_the_packages_metadata_has_to_be_what_was_announced),
          cmocka_unit_test(i033_what_the_eim_finds_wrong_is_cancelled_with_its_reason),
          FOR_ROUTES(an_error_of_the_card_goes_to_the_server_and_to_the_eim),
          FOR_ROUTES(i033_a_card_that_refuses_a_command_or_gives_no_result_ends_the_download),
          FOR_ROUTES(i026_f22_loading_stops_at_the_cards_verdict_and_nothing_is_cancelled),
          FOR_ROUTES(f13_a_call_that_gets_no_answer_is_repeated_after_growing_pauses),
          FOR_ROUTES(when_patience_runs_out_the_download_is_cancelled_and_can_be_triggered_again),
          FOR_ROUTES(a_server_that_takes_no_call_twice_gets_one_new_session))

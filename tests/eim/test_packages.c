/* Packages and their results, when nothing is lost on the way. */
#include "tests/eim/rig.h"

#define DISABLE_DELETE_A                                                                                     \
    "{'psmoList': [{'disable': {'iccid': '" ICCID_A "'}}, {'delete': {'iccid': '" ICCID_A "'}}]}"

struct command_case {
    const char *id;
    const char *order;
    const char *commands;
    const char *success;
    const char *failure;
    const char *reason;
};

static const struct command_case command_cases[] = {
    {"E003", ENABLE_B, "A00EA30C" ICCID_B_TLV, "830100", "830102",
     "enableResult profileNotInDisabledState(2)"},
    {"E004", "{'psmoList': [{'disable': {'iccid': '" ICCID_A "'}}]}", "A00EA40C" ICCID_A_TLV, "840100",
     "840163", "disableResult 99"},
    {"E005", "{'psmoList': [{'delete': {'iccid': '" ICCID_A "'}}]}", "A00EA50C" ICCID_A_TLV, "850100",
     "850115", "deleteResult returnFallbackProfile(21)"},
    {"E006", DISABLE_DELETE_A, "A01CA40C" ICCID_A_TLV "A50C" ICCID_A_TLV, "840100850100", "840101",
     "disableResult iccidOrAidNotFound(1)"},
    {"E007", LIST_PROFILES, "A003BF2D00", "BF2D02A000", "BF2D0381010B", "profileChangeOngoing(11)"},
    {"E007", LIST_PROFILES, "A003BF2D00", "BF2D02A000", "BF2D03810100", "listProfileInfoResult 0"},
    {"E008", GET_RAT, "A002A600", "A600", "020101", "processingTerminated resultSizeOverflow(1)"},
    {"E009",
     "{'psmoList': [{'configureImmediateEnable': {'immediateEnableFlag': null, 'defaultSmdpOid': "
     "'2.999.10'}}]}",
     "A009A7078000810388370A", "870100", "870107", "commandError(7)"},
    {"E010", "{'psmoList': [{'setFallbackAttribute': {'iccid': '" ICCID_B "'}}]}", "A00EA80C" ICCID_B_TLV,
     "8D0100", "8D0102", "fallbackNotAllowed(2)"},
    {"E011", "{'psmoList': [{'unsetFallbackAttribute': {}}]}", "A002A900", "8E0100", "8E0102",
     "noFallbackAttribute(2)"},
    {"E012", "{'psmoList': [{'setDefaultDpAddress': {'defaultDpAddress': 'dp'}}]}", "A007BF650480026470",
     "BF6503800100", "BF650380017F", "setDefaultDpAddressResult undefinedError(127)"},
    {"E013", "{'ecoList': [{'addEim': {'eimId': 'x', 'counterValue': 1}}]}", "A108A806800178830101",
     "A803020100", "A803020102", "associatedEimAlreadyExists(2)"},
    {"E013", "{'ecoList': [{'addEim': {'eimId': 'x', 'associationToken': -1}}]}", "A108A8068001788401FF",
     "A803840105", "A803020105", "invalidAssociationToken(5)"},
    {"E014", "{'ecoList': [{'deleteEim': {'eimId': 'x'}}]}", "A105A903800178", "890100", "890101",
     "eimNotFound(1)"},
    {"E035", "{'ecoList': [{'deleteEim': {'eimId': 'x'}}]}", "A105A903800178", "890102", "890107",
     "commandError(7)"},
    {"E015", "{'ecoList': [{'updateEim': {'eimId': 'x', 'counterValue': 900}}]}", "A109AA0780017883020384",
     "8A0100", "8A0106", "counterValueOutOfRange(6)"},
    {"E016", "{'ecoList': [{'listEim': {}}]}", "A102AB00", "AB07A0053003800178", "AB0381017F",
     "undefinedError(127)"},
};

RIG_TEST(e003_to_e016_e022_e035_every_command_is_sent_and_its_result_understood)
{
    for (size_t i = 0; i < ARRAY_LEN(command_cases); i++) {
        const struct command_case *test = &command_cases[i];
        const uint64_t good = rig_queue(rig, test->order);
        const uint64_t bad = rig_queue(rig, test->order);
        const char *package = rig_poll(rig);
        const char *transaction_id = test_json_text(rig_operation(rig, good), "eimTransactionId");
        const char *fields =
            TEXT(EIM_ID_TLV "5A10" EID "8101%02zX8210%s%s", 2 * i + 1, transaction_id, test->commands);
        print_message("# %s\n", test->id);
        assert_string_equal(inside(inside(package, 0xBF51), 0x30), fields);
        assert_state(good, "delivered");
        assert_state(bad, "queued");
        rig_provide(rig, rig_load(rig, package, test->success));
        assert_state(good, "succeeded");
        assert_operation(good, "reason", NULL);
        rig_cycle(rig, test->failure);
        assert_failed(bad, test->reason);
        assert_string_not_equal(test_json_text(rig_operation(rig, bad), "eimTransactionId"), transaction_id);
    }
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(e021_e024_f02_f12_tokens_counters_and_sequence_numbers_are_der_integers)
{
    struct eim_registration registration = rig_registration(rig, true);
    registration.counter = 127;
    registration.association_token = DER_INT(128);
    rig_register(rig, registration);
    rig->card.token = "84020080";
    rig->card.seq_number = 254;
    const uint64_t id = rig_queue(rig, ENABLE_B);
    assert_device("counter", "127");
    rig->clock.now += HOURS(1);
    const char *package = rig_poll(rig);
    assert_contains(package, EID "81020080");
    assert_string_equal(rig_provide(rig, rig_load(rig, package, "830100")), "BF5007BF5304800200FF");
    assert_operation(id, "result", "{'euiccResult': [{'enableResult': 'ok'}]}");
    assert_operation(id, "counterValue", "128");
    assert_operation(id, "finishedAt", "'2026-01-01T01:00:00Z'");
    assert_device("counter", "128");
    assert_device("seqNumber", "255");
    assert_traced("operation-queued: #1 enable " ICCID_B "\noperation-delivered: #1 enable " ICCID_B
                  "\noperation-succeeded: #1 enable " ICCID_B "\n");
}

RIG_TEST(e025_e051_a_result_may_come_in_handle_notification)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    assert_string_equal(rig_call(rig, wrap(0xBF3D, rig_result_request(rig, result))), "");
    assert_state(id, "succeeded");
}

RIG_TEST(e027_f05_f06_a_bad_signature_is_neither_applied_nor_acknowledged)
{
    rig_learn_profiles(rig);
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *package = rig_poll(rig);
    const char *result = rig_load(rig, package, "830100");
    const char *parts = inside(inside(result, 0xBF51), 0xA0);
    struct buf der = {0};
    certs_signature_to_der(&der, hex(inside(parts, 0x5F37)).data);
    const char *in_der = TEXT("%s%s", wrap(0x30, inside(parts, 0x30)), wrap(0x5F37, hex_of(buf_bytes(&der))));
    buf_free(&der);
    struct card wrong_token = rig->card;
    struct card no_token = rig->card;
    wrong_token.token = "840101";
    no_token.token = "";
    const char *forgeries[] = {spoilt(result), wrap(0xBF51, wrap(0xA0, in_der)),
                               card_result(&wrong_token, echo_of(package), "830100"),
                               card_result(&no_token, echo_of(package), "830100"),
                               spoilt(card_error(&rig->card, echo_of(package), 3))};
    for (size_t i = 0; i < ARRAY_LEN(forgeries); i++) {
        assert_string_equal(rig_provide(rig, forgeries[i]), EMPTY_RESPONSE);
        assert_int_equal(rig->findings, i + 1);
        assert_state(id, "delivered");
        assert_device("profiles", A_ENABLED);
        assert_device("seqNumber", "1");
    }
    assert_traced("bad-signature: a result for counter 2 was discarded");
    assert_string_equal(rig_provide(rig, result), ACK("02"));
    assert_state(id, "succeeded");
    assert_operation(id, "reason", NULL);
}

RIG_TEST(f07_the_signature_covers_the_bytes_received)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *fields = TEXT("%s8302000130038301009F7F01AA", echo_of(rig_poll(rig)));
    const char *data = TEXT("3081%02zX%s", hex(fields).len, fields);
    const char *signature = card_signature(&rig->card, TEXT("%s840100", data));
    assert_string_equal(rig_provide(rig, wrap(0xBF51, wrap(0xA0, TEXT("%s%s", data, signature)))), ACK("01"));
    assert_state(id, "succeeded");
    assert_traced("has a padded length");
}

RIG_TEST(e028_a_duplicate_is_acknowledged_and_not_applied)
{
    rig_learn_profiles(rig);
    rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    rig_provide(rig, result);
    assert_device("profiles", B_ENABLED);
    assert_string_equal(rig_provide(rig, result), ACK("02"));
    assert_traced("duplicate-result: seqNumber 2");
    rig_queue(rig, "{'psmoList': [{'enable': {'iccid': '" ICCID_A "'}}]}");
    rig_cycle(rig, "830100");
    assert_string_equal(rig_provide(rig, result), ACK("02"));
    assert_device("profiles", A_ENABLED);
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(e028_an_old_sequence_number_completes_nothing)
{
    rig_learn_profiles(rig);
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig->card.seq_number = 0;
    assert_string_equal(rig_cycle(rig, "830100"), ACK("01"));
    assert_state(id, "delivered");
    assert_device("profiles", A_ENABLED);
    assert_traced("old-seq-number: ");
}

RIG_TEST(a_card_that_runs_a_package_twice_is_reported)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *package = rig_poll(rig);
    rig_provide(rig, rig_load(rig, package, "830100"));
    assert_string_equal(rig_provide(rig, card_result(&rig->card, echo_of(package), "830102")), ACK("02"));
    assert_state(id, "succeeded");
    assert_traced("package-ran-twice: ");
}

RIG_TEST(e029_id_counter_and_transaction_id_must_all_match)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *package = rig_poll(rig);
    const char *transaction_id = wrap(0x82, inside(echo_of(package), 0x82));
    assert_string_equal(rig_provide(rig, card_result(&rig->card, EIM_ID_TLV "8101018201AA", "830100")),
                        ACK("01"));
    assert_string_equal(rig_provide(rig, card_result(&rig->card, EIM_ID_TLV "810101", "830100")), ACK("02"));
    assert_traced("does not echo its eimTransactionId");
    assert_string_equal(
        rig_provide(rig, card_result(&rig->card, TEXT(EIM_ID_TLV "810100%s", transaction_id), "830100")),
        ACK("03"));
    assert_traced("but not its eimId and counter");
    /* Another eIM's result has to stay on the card for that eIM. */
    assert_string_equal(
        rig_provide(rig, card_result(&rig->card, TEXT("800178810101%s", transaction_id), "830100")),
        EMPTY_RESPONSE);
    assert_state(id, "delivered");
    assert_device("profiles", "[]");
    assert_device("seqNumber", "3");
    rig_provide(rig, rig_load(rig, package, "830100"));
    assert_state(id, "succeeded");
}

RIG_TEST(e031_an_eid_in_a_result_must_be_registered)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    assert_string_equal(rig_call(rig, wrap(0xBF50, TEXT("5A10" OTHER_EID "%s", result))), "BF5003020102");
    assert_string_equal(rig_call(rig, wrap(0xBF50, TEXT("5A028904%s", result))), "BF5003020103");
    assert_state(id, "delivered");
}

RIG_TEST(e032_e033_entries_before_a_failure_are_applied)
{
    static const struct {
        const char *entries;
        const char *reason;
    } cases[] = {
        {"840100850103", "deleteResult disallowedByPolicy(3)"},
        {"84010085010302017F", "deleteResult disallowedByPolicy(3)"},
        {"840100020102", "processingTerminated unknownOrDamagedCommand(2)"},
        {"840100", "only 1 of 2 commands"},
        {"8401009F7F00", "entry 2 of the result is unknown or damaged"},
        {"8401008500", "entry 2 of the result is unknown or damaged"},
        {"840100830100", "is enableResult, which does not answer delete"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        rig_learn_profiles(rig);
        const uint64_t id = rig_queue(rig, DISABLE_DELETE_A);
        assert_string_equal(rig_cycle(rig, cases[i].entries), TEXT(ACK("%02zX"), 2 * i + 2));
        assert_failed(id, cases[i].reason);
        assert_device("profiles", "[" PROFILE(ICCID_A, "disabled") ", " PROFILE(ICCID_B, "disabled") "]");
    }
    const uint64_t lone = rig_queue(rig, DISABLE_DELETE_A);
    rig_cycle(rig, "020102");
    assert_failed(lone, "processingTerminated");
    assert_operation(lone, "result",
                     "{'euiccResult': [{'processingTerminated': 'unknownOrDamagedCommand'}]}");
    const uint64_t surplus = rig_queue(rig, DISABLE_DELETE_A);
    rig_cycle(rig, "840100850100850100");
    assert_failed(surplus, "entry 3 of the result is deleteResult");
    assert_device("profiles", "[" PROFILE(ICCID_B, "disabled") "]");
}

RIG_TEST(a_forced_damaged_command_is_sent_and_can_only_fail)
{
    const uint64_t id = rig_force(rig, "{'psmoList': [{'_unknown': 'A300'}]}");
    const char *package = rig_poll(rig);
    assert_contains(package, "A002A3005F3740");
    rig_provide(rig, rig_load(rig, package, "830100"));
    assert_failed(id, "does not answer any known command");
}

RIG_TEST(a_profile_list_replaces_only_what_it_covers)
{
    rig_learn_profiles(rig);
    rig_queue(rig, "{'psmoList': [{'listProfileInfo': {'searchCriteria': {'profileClass': 'test'}}}]}");
    rig_cycle(rig, "BF2D02A000");
    assert_device("profiles", A_ENABLED);
    rig_queue(rig, "{'psmoList': [{'listProfileInfo': {'tagList': '9F70'}}]}");
    rig_cycle(rig, "BF2D0EA00CE3049F700101E3049F700100");
    assert_device("profiles", A_ENABLED);
    rig_queue(rig, "{'psmoList': [{'listProfileInfo': {'tagList': '5A'}}]}");
    rig_cycle(rig, "BF2D10A00EE30C" ICCID_B_TLV);
    assert_device("profiles", "[" PROFILE(ICCID_B, "disabled") "]");
    rig_queue(rig, "{'psmoList': [{'listProfileInfo': {'searchCriteria': {'iccid': '" ICCID_B "'}}}]}");
    rig_cycle(rig, "BF2D02A000");
    assert_device("profiles", "[]");
}

#define FALLBACK(iccid, state)                                                                               \
    "{'iccid': '" iccid "', 'profileState': '" state "', 'fallbackAttribute': true}"

RIG_TEST(e010_e011_the_fallback_attribute_follows_psmos_and_lists)
{
    const char *set_a = "{'psmoList': [{'setFallbackAttribute': {'iccid': '" ICCID_A "'}}]}";
    const char *on_a = "[" FALLBACK(ICCID_A, "enabled") ", " PROFILE(ICCID_B, "disabled") "]";
    rig_queue(rig, LIST_PROFILES);
    rig_cycle(rig, "BF2D2AA028E310" ICCID_A_TLV "9F700101E314" ICCID_B_TLV "9F7001009F2601FF");
    assert_device("profiles", "[" PROFILE(ICCID_A, "enabled") ", " FALLBACK(ICCID_B, "disabled") "]");
    rig_queue(rig, set_a);
    rig_cycle(rig, "8D0100");
    assert_device("profiles", on_a);
    rig_queue(rig, "{'psmoList': [{'listProfileInfo': {'tagList': '5A9F70'}}]}");
    rig_cycle(rig, A_ENABLED_ENTRY);
    assert_device("profiles", on_a);
    rig_queue(rig, "{'psmoList': [{'unsetFallbackAttribute': {}}]}");
    rig_cycle(rig, "8E0100");
    assert_device("profiles", A_ENABLED);
    rig_queue(rig, set_a);
    rig_cycle(rig, "8D0100");
    rig_learn_profiles(rig);
}

RIG_TEST(e034_a_rollback_restores_the_former_profile)
{
    static const char *const forms[] = {"8C0100", "8301008C0100"};
    rig_learn_profiles(rig);
    for (size_t i = 0; i < 2 * ARRAY_LEN(forms); i++) {
        const uint64_t id = rig_queue(rig, ROLLBACK_B);
        const char *package = rig_poll(rig);
        const char *first = rig_load(rig, package, "830100");
        if (i >= ARRAY_LEN(forms)) { /* the eIM had the first result, but its response was lost */
            rig_provide(rig, first);
            assert_device("profiles", B_ENABLED);
        }
        rig_provide(rig, card_result(&rig->card, echo_of(package), forms[i % ARRAY_LEN(forms)]));
        assert_failed(id, "rolled back");
        assert_device("profiles", A_ENABLED);
    }
    const uint64_t id = rig_queue(rig, ROLLBACK_B);
    rig_cycle(rig, "8301008C017F");
    assert_failed(id, "rollbackResult undefinedError(127)");
    assert_device("profiles", B_ENABLED);
}

RIG_TEST(e034_a_rollback_to_an_unknown_profile_lists_the_profiles)
{
    const uint64_t id = rig_queue(rig, ROLLBACK_B);
    rig_cycle(rig, "8301008C0100");
    assert_operation(id + 1, "order", LIST_PROFILES);
    rig_cycle(rig, A_ENABLED_ENTRY);
    assert_device("profiles", "[" PROFILE(ICCID_B, "disabled") ", " PROFILE(ICCID_A, "enabled") "]");
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
}

RIG_TEST(e036_f16_an_error_ends_its_operation_and_the_next_one_follows)
{
    const uint64_t first = rig_queue(rig, ENABLE_B);
    for (int i = 0; i < 4; i++)
        rig_queue(rig, ENABLE_B);
    assert_string_equal(rig_provide(rig, card_error(&rig->card, echo_of(rig_poll(rig)), 15)), EMPTY_RESPONSE);
    assert_failed(first, "sizeOverflow(15)");
    assert_operation(first, "result", "{'euiccPackageErrorCode': 'sizeOverflow'}");

    const char *id = inside(echo_of(rig_poll(rig)), 0x82);
    assert_string_equal(rig_provide(rig, wrap(0xBF51, wrap(0xA2, TEXT(EIM_ID_TLV "8210%s", id)))),
                        EMPTY_RESPONSE);
    assert_failed(first + 1, "unsigned error: it does not know this eIM, or the signature does not verify");
    assert_operation(
        first + 1, "result",
        TEXT("{'euiccPackageErrorUnsigned': {'eimId': '" EIM_ID "', 'eimTransactionId': '%s'}}", id));

    id = inside(echo_of(rig_poll(rig)), 0x82);
    assert_string_equal(rig_provide(rig, wrap(0xA0, TEXT("8010%s020102", id))), EMPTY_RESPONSE);
    assert_failed(first + 2, "the IPA answered unknownPackage(2)");
    rig_poll(rig);
    rig_provide(rig, "A003020101");
    assert_operation(first + 3, "result", "{'eimPackageResultErrorCode': 'invalidPackageFormat'}");

    rig_cycle(rig, "830100");
    assert_state(first + 4, "succeeded");
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(a_counter_that_cannot_rise_fails_the_operation)
{
    struct eim_registration registration = rig_registration(rig, true);
    registration.counter = INT64_MAX;
    rig_register(rig, registration);
    const uint64_t id = rig_queue(rig, GET_RAT);
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    assert_failed(id, "can rise no further");
}

RUN_TESTS(WITH_DEVICE(e003_to_e016_e022_e035_every_command_is_sent_and_its_result_understood),
          WITHOUT_DEVICE(e021_e024_f02_f12_tokens_counters_and_sequence_numbers_are_der_integers),
          WITH_DEVICE(e025_e051_a_result_may_come_in_handle_notification),
          WITH_DEVICE(e027_f05_f06_a_bad_signature_is_neither_applied_nor_acknowledged),
          WITH_DEVICE(f07_the_signature_covers_the_bytes_received),
          WITH_DEVICE(e028_a_duplicate_is_acknowledged_and_not_applied),
          WITH_DEVICE(e028_an_old_sequence_number_completes_nothing),
          WITH_DEVICE(a_card_that_runs_a_package_twice_is_reported),
          WITH_DEVICE(e029_id_counter_and_transaction_id_must_all_match),
          WITH_DEVICE(e031_an_eid_in_a_result_must_be_registered),
          WITH_DEVICE(e032_e033_entries_before_a_failure_are_applied),
          WITH_DEVICE(a_forced_damaged_command_is_sent_and_can_only_fail),
          WITH_DEVICE(a_profile_list_replaces_only_what_it_covers),
          WITH_DEVICE(e010_e011_the_fallback_attribute_follows_psmos_and_lists),
          WITH_DEVICE(e034_a_rollback_restores_the_former_profile),
          WITH_DEVICE(e034_a_rollback_to_an_unknown_profile_lists_the_profiles),
          WITH_DEVICE(e036_f16_an_error_ends_its_operation_and_the_next_one_follows),
          WITHOUT_DEVICE(a_counter_that_cannot_rise_fails_the_operation))

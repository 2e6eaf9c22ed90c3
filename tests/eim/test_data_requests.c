/* The unsigned requests: certificates before the first package, eUICC data, and download triggers. */
#include "tests/eim/rig.h"

#define CAPABILITIES "A8088002064081020780"

static const char *poll_for_certificate_request(struct rig *rig)
{
    const char *request = rig_poll(rig);
    assert_string_equal(request, TEXT("BF52185C0484A5A6A88310%s", inside(inside(request, 0xBF52), 0x83)));
    return request;
}

static void give_certificates(struct rig *rig, const char *members)
{
    assert_string_equal(rig_provide(rig, ipa_data(poll_for_certificate_request(rig), members, CAPABILITIES)),
                        EMPTY_RESPONSE);
}

RIG_TEST(certificates_token_and_capabilities_are_fetched_once)
{
    rig_register(rig, rig_registration(rig, false));
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    const uint64_t id = rig_queue(rig, ENABLE_B);
    rig_queue(rig, GET_RAT);
    give_certificates(rig, TEXT("840107%s", certificates_of(&rig->card.identity)));
    assert_state(id, "queued");
    assert_traced("certificates-validated: EID " EID);
    assert_device(
        "ipaCapabilities",
        "{'ipaFeatures': ['indirectRspServerCommunication'], 'ipaSupportedProtocols': ['ipaRetrieveHttps']}");
    rig->card.token = "840107";
    rig_cycle(rig, "830100");
    rig_cycle(rig, "A600");
    assert_state(id + 1, "succeeded");
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(a_registered_token_outranks_the_ipas_word)
{
    rig_register(rig, (struct eim_registration){.eid = rig->eid, .association_token = DER_INT(3)});
    rig_queue(rig, GET_RAT);
    give_certificates(rig, TEXT("840107%s", certificates_of(&rig->card.identity)));
    assert_device("associationToken", "3");
}

RIG_TEST(a_false_token_does_not_outlast_the_next_word_that_there_is_none)
{
    rig_register(rig, rig_registration(rig, false));
    rig_queue(rig, GET_RAT);
    give_certificates(rig, "840109");
    rig_queue(rig, GET_RAT);
    give_certificates(rig, certificates_of(&rig->card.identity));
    assert_device("associationToken", NULL);
    rig_cycle(rig, "A600");
    assert_state(2, "succeeded");
}

RIG_TEST(bad_certificates_fail_what_waits_and_a_later_order_tries_again)
{
    struct certs_pki *other_pki = rig_new_pki(2);
    const struct certs_euicc stranger = rig_issue(other_pki, EID);
    certs_pki_free(other_pki);
    const struct certs_euicc neighbour = rig_issue(rig->pki, OTHER_EID);
    const char *genuine = certificates_of(&rig->card.identity);
    const struct {
        const char *members;
        const char *reason;
    } cases[] = {
        {certificates_of(&stranger), "ciPKUnknown"},
        {certificates_of(&neighbour), "is for EID " OTHER_EID},
        {spoilt(genuine), "euiccCertificateInvalid"},
        {"A500A600", "eumCertificateInvalid"},
        {"", "left out the eUICC certificate"},
        {wrap(0xA6, inside(genuine, 0xA6)), "left out the EUM certificate"},
    };
    rig_register(rig, rig_registration(rig, false));
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const uint64_t first = rig_queue(rig, ENABLE_B);
        const uint64_t second = rig_queue(rig, DOWNLOAD);
        give_certificates(rig, cases[i].members);
        assert_failed(first, cases[i].reason);
        assert_failed(second, "the card's certificates could not be validated");
        assert_device("certificatesValidated", "false");
        assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    }
    const uint64_t id = rig_queue(rig, GET_RAT);
    give_certificates(rig, genuine);
    rig_cycle(rig, "A600");
    assert_state(id, "succeeded");
    assert_device("counter", "1");
}

RIG_TEST(f11_certificates_are_held_against_the_eims_clock)
{
    rig_register(rig, rig_registration(rig, false));
    const uint64_t id = rig_queue(rig, GET_RAT);
    rig->clock.now -= DAYS(1);
    give_certificates(rig, certificates_of(&rig->card.identity));
    assert_failed(id, "2026-01-01");
}

RIG_TEST(a_data_request_needs_no_certificates_and_outlives_their_refusal)
{
    rig_register(rig, rig_registration(rig, false));
    const uint64_t before = rig_queue(rig, GET_RAT);
    const uint64_t data = rig_queue(rig, ASK_ADDRESS);
    const uint64_t after = rig_queue(rig, GET_RAT);
    poll_for_certificate_request(rig);
    rig_provide(rig, "BF5205A103020105");
    assert_failed(before, "the IPA answered euiccCiPKIdNotFound(5)");
    assert_failed(after, "euiccCiPKIdNotFound");
    const uint64_t later = rig_queue(rig, GET_RAT);
    const char *unverifiable = wrap(0xA2, card_result(&rig->card, EIM_ID_TLV "810105", "A600"));
    assert_string_equal(rig_provide(rig, ipa_data(rig_poll(rig), unverifiable, "")), EMPTY_RESPONSE);
    assert_state(data, "succeeded");
    poll_for_certificate_request(rig);
    assert_state(later, "queued");
}

RIG_TEST(silence_fails_a_data_request_but_nothing_that_waits_for_certificates)
{
    rig_register(rig, rig_registration(rig, false));
    const uint64_t package = rig_queue(rig, GET_RAT);
    const uint64_t data = rig_queue(rig, ASK_ADDRESS);
    const char *request = poll_for_certificate_request(rig);
    assert_string_equal(rig_poll(rig), request);
    assert_string_equal(rig_poll(rig), request);
    const char *overtaking = rig_poll(rig);
    assert_contains(overtaking, "5C0181");
    assert_string_equal(rig_poll(rig), overtaking);
    assert_string_equal(rig_poll(rig), overtaking);
    assert_string_equal(rig_poll(rig), request);
    assert_failed(data, "no usable answer");
    const uint64_t answered = rig_queue(rig, ASK_ADDRESS);
    rig_provide(rig, ipa_data(rig_poll(rig), "", ""));
    assert_state(answered, "succeeded");

    for (int i = 4; i < 8; i++)
        assert_string_equal(rig_poll(rig), request);
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    for (int day = 0; day < 20; day++) {
        rig->clock.now += DAYS(1);
        assert_string_equal(rig_poll(rig), request);
    }
    give_certificates(rig, certificates_of(&rig->card.identity));
    rig_cycle(rig, "A600");
    assert_state(package, "succeeded");
}

RIG_TEST(a_result_without_a_key_makes_the_next_poll_fetch_it)
{
    rig_register(rig, rig_registration(rig, false));
    const char *result = card_result(&rig->card, EIM_ID_TLV "810105", "A600");
    for (int i = 0; i < 2; i++)
        assert_string_equal(rig_provide(rig, result), EMPTY_RESPONSE);
    give_certificates(rig, certificates_of(&rig->card.identity));
    assert_state(1, "succeeded");
    assert_operation(1, "origin", "'eim'");
    assert_string_equal(rig_provide(rig, result), ACK("01"));
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
}

RIG_TEST(e017_e018_f14_a_data_request_is_served_and_its_answer_recorded)
{
    const uint64_t id =
        rig_queue(rig, "{'ipaEuiccDataRequest': {'tagList': '81', 'eimTransactionId': 'AB'}}");
    assert_string_equal(rig_poll(rig), "BF52065C01818301AB");
    rig_provide(rig, "BF5209A007810264708701AC");
    assert_state(id, "delivered");
    assert_string_equal(rig_provide(rig, "BF5209A007810264708701AB"), EMPTY_RESPONSE);
    assert_state(id, "succeeded");
    assert_operation(id, "result",
                     "{'ipaEuiccData': {'defaultSmdpAddress': 'dp', 'eimTransactionId': 'AB'}}");
    assert_int_equal(rig->findings, 0);

    rig_queue(rig, ASK_ADDRESS);
    assert_contains(rig_poll(rig), "BF52155C01818310");
    assert_string_equal(rig_provide(rig, "BF5205A103020101"), EMPTY_RESPONSE);
    assert_failed(id + 1, "incorrectTagList(1)");
    assert_operation(id + 1, "result", "{'ipaEuiccDataErrorCode': 'incorrectTagList'}");
    assert_traced("transaction-id-missing: IpaEuiccDataResponseError");
    assert_device("counter", "0");
}

RIG_TEST(stored_results_of_an_earlier_life_raise_the_counter)
{
    rig_queue(rig, "{'ipaEuiccDataRequest': {'tagList': 'A2'}}");
    assert_string_equal(rig_give_stored_results(rig, card_result(&rig->card, EIM_ID_TLV "810128", "830100")),
                        "BF5006BF5303800101");
    assert_device("counter", "40");
    assert_device("profiles", "[]");
}

static const char *installation_result(struct rig *rig, const char *outcome)
{
    const char *metadata = card_metadata(&rig->card, "81020780", ICCID_B_TLV);
    const char *data = wrap(0xBF27, TEXT("800101%s060388370A%s", metadata, wrap(0xA2, outcome)));
    return wrap(0xBF37, TEXT("%s%s", data, card_signature(&rig->card, data)));
}

static uint64_t download(struct rig *rig, const char *outcome)
{
    const uint64_t id = rig_queue(rig, DOWNLOAD);
    const char *trigger = rig_poll(rig);
    const char *transaction_id = wrap(0x82, inside(inside(trigger, 0xBF54), 0x82));
    assert_string_equal(trigger, TEXT("BF541BA0078005312464244D%s", transaction_id));
    assert_string_equal(rig_provide(rig, wrap(0xBF54, TEXT("%s%s", transaction_id, outcome))),
                        EMPTY_RESPONSE);
    return id;
}

RIG_TEST(e047_a_trigger_result_closes_the_order)
{
    const char *success = installation_result(rig, "A0094F05A0000005590400");
    uint64_t id = download(rig, "300380017F");
    assert_failed(id, "profileDownloadError undefinedError(127)");
    assert_operation(id, "result",
                     "{'profileDownloadError': {'profileDownloadErrorReason': 'undefinedError'}}");
    id = download(rig, installation_result(rig, "A10680010581010A"));
    assert_failed(id, "installFailedDueToInsufficientMemoryForProfile(10)");
    id = download(rig, success);
    assert_state(id, "succeeded");
    assert_device("profiles", "[" PROFILE(ICCID_B, "disabled") "]");
}

RIG_TEST(an_error_response_gives_the_cause)
{
    const char *const cases[][2] = {
        {"BF3903810101", ": the server answered InitiateAuthentication with invalidDpAddress(1)"},
        {"BF3B03810106", ": the SM-DP+ answered AuthenticateClient with matchingIdRefused(6)"},
        {"BF4003810106", ": the SM-DS answered AuthenticateClient with eventIdUnknown(6)"},
        {"BF3A03810103", ": the SM-DP+ answered GetBoundProfilePackage with confirmationCodeRefused(3)"},
        {"BF3808A106800101020102", ": the card answered AuthenticateServer with invalidSignature(2)"},
        {"BF2108A106800101020101", ": the card answered PrepareDownload with invalidCertificate(1)"},
        {"BF3B038101", ""},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const uint64_t id = download(rig, wrap(0x30, TEXT("80017F%s", wrap(0x04, cases[i][0]))));
        assert_string_equal(test_json_text(rig_operation(rig, id), "reason"),
                            TEXT("the IPA answered profileDownloadError undefinedError(127)%s", cases[i][1]));
    }
}

/* A success that no known key has signed; then the card lists its own CI and `others`. */
static uint64_t download_unverified(struct rig *rig, const char *others)
{
    const uint64_t id = download(rig, spoilt(installation_result(rig, "A0094F05A0000005590400")));
    assert_state(id, "delivered");
    const char *request = rig_poll(rig);
    assert_contains(request, "5C02BF20");
    const char *cis = TEXT("%s%s", wrap(0x04, hex_of(rig->card.identity.ci_key_id)), others);
    rig_provide(rig, ipa_data(request, wrap(0xBF20, TEXT("8203020202A900%s", wrap(0xAA, cis))), ""));
    return id;
}

RIG_TEST(a_result_that_no_key_of_the_card_has_signed_is_a_finding)
{
    const uint64_t id = download_unverified(rig, "");
    assert_failed(id, "was discarded");
    assert_traced("bad-signature");
    assert_device("profiles", "[]");
}

RIG_TEST(a_result_whose_key_cannot_be_had_is_neither_trusted_nor_blamed)
{
    const uint64_t id = download_unverified(rig, "0401AA");
    const char *request = rig_poll(rig);
    assert_string_equal(inside(inside(request, 0xBF52), 0x04), "AA");
    rig_provide(rig, ipa_data(request, "", ""));
    assert_failed(id, "may or may not be installed");
    assert_device("profiles", "[]");
    assert_int_equal(rig->findings, 0);
    assert_contains(rig_poll(rig), "BF2D");
}

RIG_TEST(nor_is_one_that_comes_as_a_notification)
{
    const char *result = card_result(&rig->card, EIM_ID_TLV "810105", "A600");
    const char *installation = spoilt(installation_result(rig, "A0094F05A0000005590400"));
    assert_string_equal(rig_provide(rig, bundle(result, installation)), ACK("01"));
    assert_device("profiles", "[]");
    assert_int_equal(rig->findings, 0);
}

RUN_TESTS(WITHOUT_DEVICE(certificates_token_and_capabilities_are_fetched_once),
          WITHOUT_DEVICE(a_registered_token_outranks_the_ipas_word),
          WITHOUT_DEVICE(a_false_token_does_not_outlast_the_next_word_that_there_is_none),
          WITHOUT_DEVICE(bad_certificates_fail_what_waits_and_a_later_order_tries_again),
          WITHOUT_DEVICE(f11_certificates_are_held_against_the_eims_clock),
          WITHOUT_DEVICE(a_data_request_needs_no_certificates_and_outlives_their_refusal),
          WITHOUT_DEVICE(silence_fails_a_data_request_but_nothing_that_waits_for_certificates),
          WITHOUT_DEVICE(a_result_without_a_key_makes_the_next_poll_fetch_it),
          WITH_DEVICE(e017_e018_f14_a_data_request_is_served_and_its_answer_recorded),
          WITH_DEVICE(stored_results_of_an_earlier_life_raise_the_counter),
          WITH_DEVICE(an_error_response_gives_the_cause),
          WITH_DEVICE(a_result_that_no_key_of_the_card_has_signed_is_a_finding),
          WITH_DEVICE(a_result_whose_key_cannot_be_had_is_neither_trusted_nor_blamed),
          WITH_DEVICE(nor_is_one_that_comes_as_a_notification),
          WITH_DEVICE(e047_a_trigger_result_closes_the_order))

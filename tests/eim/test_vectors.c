/* Bytes made elsewhere: packages by onomondo-eim, results by YggdraSIM, certificates from SGP.26. */
#include <string.h>

#include "eim/messages.h"
#include "tests/eim/rig.h"

#define SGP26_EID "89049032123451234512345678901235"
#define ENABLE(iccid, more) "{'enable': {'iccid': '" iccid "'" more "}}"

static const json_t *reference(const char *list)
{
    return json_object_get(test_data_json("wire/signed-packages.json"), list);
}

static const json_t *find(const json_t *list, const char *key, const char *value)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *text = json_string_value(json_object_get(json_array_get(list, i), key));
        if (text && strcmp(text, value) == 0)
            return json_array_get(list, i);
    }
    return NULL;
}

static int64_t token_of(const json_t *vector)
{
    return json_integer_value(json_object_get(vector, "associationToken"));
}

static bool verifies(const json_t *vector)
{
    struct arena *arena = test_arena();
    const struct bytes message = hex(test_json_text(vector, "message"));
    int64_t curve = 0;
    struct certs_public_key key;
    REQUIRE(text_value_of(certs_curve_names, test_json_text(vector, "curve"), &curve));
    REQUIRE(certs_public_key_from_point((enum certs_curve)curve, hex(test_json_text(vector, "publicKey")),
                                        &key, NULL));
    if (strcmp(test_json_text(vector, "kind"), "eimSignature") == 0) {
        const struct sgp32_euicc_package_request *request =
            EIM_DECODE(sgp32_euicc_package_request, arena, message, NULL);
        REQUIRE(request);
        return eim_verify_with_token(NULL, NULL, arena, &key, &request->euicc_package_signed->der,
                                     token_of(vector), request->eim_signature, NULL);
    }
    const struct sgp32_euicc_package_result *answer =
        EIM_DECODE(sgp32_euicc_package_result, arena, message, NULL);
    REQUIRE(answer);
    const struct sgp32_euicc_package_result_signed *result = answer->euicc_package_result_signed;
    const struct sgp32_euicc_package_error_signed *error = answer->euicc_package_error_signed;
    return result
               ? eim_verify_with_token(NULL, NULL, arena, &key,
                                       &result->euicc_package_result_data_signed->der, token_of(vector),
                                       result->euicc_sign_epr, NULL)
               : eim_verify_with_token(NULL, NULL, arena, &key, &error->euicc_package_error_data_signed->der,
                                       token_of(vector), error->euicc_sign_epe, NULL);
}

TEST(every_signature_gives_its_verdict)
{
    const json_t *vectors = reference("vectors");
    assert_int_equal(json_array_size(vectors), 29);
    for (size_t i = 0; i < json_array_size(vectors); i++) {
        const json_t *vector = json_array_get(vectors, i);
        if (strcmp(verifies(vector) ? "valid" : "invalid", test_json_text(vector, "verdict")) != 0)
            FAIL("%s should be %s", test_json_text(vector, "name"), test_json_text(vector, "verdict"));
    }
}

static void start_sgp26(struct rig *rig, const char *curve, int64_t counter, int64_t token)
{
    REQUIRE(certs_trust_add(rig->trust, test_data(TEXT("rsp/sgp26/CERT_CI_ECDSA_%s.der", curve)), NULL));
    rig->eid = hex(SGP26_EID);
    rig_restart(rig);
    rig_register(rig, (struct eim_registration){
                          .eid = rig->eid,
                          .counter = counter,
                          .association_token = DER_INT(token),
                          .eum_certificate = test_data(TEXT("rsp/sgp26/CERT_EUM_ECDSA_%s.der", curve)),
                          .euicc_certificate = test_data(TEXT("rsp/sgp26/CERT_EUICC_ECDSA_%s.der", curve)),
                      });
}

/* The recorded packages name an EID that the certificate does not have, and identifiers of their own. */
static void address_as_recorded(struct rig *rig, struct eim_draft *draft)
{
    const struct bytes fields = hex(rig->fault_data);
    draft->package.eim_id = tlv_find(fields, 0x80);
    draft->package.eid_value = tlv_find(fields, 0x5A);
    draft->package.eim_transaction_id = tlv_find(fields, 0x82);
}

/* The eIM must build the recorded package from the order, and sign the bytes that the vector lists. */
static uint64_t send_as_recorded(struct rig *rig, const json_t *request, const char *order, int64_t counter)
{
    const char *fields = inside(inside(test_json_text(request, "message"), 0xBF51), 0x30);
    start_sgp26(rig, "NIST", counter - 1, token_of(request));
    rig->fault = address_as_recorded;
    rig->fault_data = fields;
    const uint64_t id = rig_queue(rig, order);
    const char *package = inside(rig_poll(rig), 0xBF51);
    assert_string_equal(inside(package, 0x30), fields);
    REQUIRE(certs_verify(NULL, &rig->config.signing_key->public_key,
                         CERTS_MESSAGE(hex(test_json_text(request, "signedBytes"))),
                         hex(inside(package, 0x5F37)), NULL));
    return id;
}

static const struct recorded {
    const char *request;
    const char *order;
    int64_t counter;
    const char *failure;
    const char *response;
} recordings[] = {
    {"request-enable", "{'psmoList': [" ENABLE("89881111111111111129", "") "]}", 1, NULL, ACK("02")},
    {"request-enable-rollback-token7-tid",
     "{'psmoList': [" ENABLE("89881111111111111129", ", 'rollbackFlag': null") "]}", 128, NULL, ACK("02")},
    {"request-disable-delete-token300",
     "{'psmoList': [{'disable': {'iccid': '89461111111111111112'}}, {'delete': {'iccid': "
     "'89461111111111111112'}}]}",
     2, NULL, ACK("03")},
    {"request-enable-unknown-iccid", "{'psmoList': [" ENABLE("89990000000000000001", "") ", {'getRAT': {}}]}",
     1, "iccidOrAidNotFound(1)", ACK("01")},
    {"request-getrat-max-counter", GET_RAT, 0x7FFFFF, NULL, ACK("01")},
    {"request-listeim", "{'ecoList': [{'listEim': {}}]}", 1, "listEimResult in a form that", ACK("01")},
    {"request-brainpool-getrat", GET_RAT, 1, NULL, ACK("01")},
    {"request-replay", GET_RAT, 5, "replayError(4)", EMPTY_RESPONSE},
    {"request-wrong-eid", GET_RAT, 1, "invalidEid(3)", EMPTY_RESPONSE},
    {"request-counter-over", GET_RAT, 0x800000, "counterValueOutOfRange(6)", EMPTY_RESPONSE},
    {"request-wrong-token", GET_RAT, 1, "unsigned error: the signature does not verify", EMPTY_RESPONSE},
    {"request-unknown-eim", GET_RAT, 1, "unsigned error: it does not know this eIM", EMPTY_RESPONSE},
    {"request-token128", GET_RAT, 1, "unsigned error: the signature does not verify", EMPTY_RESPONSE},
};

RIG_TEST(f01_f09_recorded_answers_end_their_operations)
{
    const json_t *vectors = reference("vectors");
    const json_t *unsigned_errors = reference("unsignedErrors");
    for (size_t i = 0; i < ARRAY_LEN(recordings); i++) {
        const struct recorded *test = &recordings[i];
        const json_t *answer = find(vectors, "answers", test->request);
        if (!answer)
            answer = find(unsigned_errors, "answers", test->request);
        const uint64_t id =
            send_as_recorded(rig, find(vectors, "name", test->request), test->order, test->counter);
        assert_string_equal(rig_provide(rig, test_json_text(answer, "message")), test->response);
        if (test->failure)
            assert_failed(id, test->failure);
        else
            assert_state(id, "succeeded");
        assert_int_equal(rig->findings > 0, json_is_false(json_object_get(answer, "contentConformant")));
    }
}

RIG_TEST(e027_recorded_results_that_do_not_verify_are_discarded)
{
    const json_t *vectors = reference("vectors");
    const uint64_t id =
        send_as_recorded(rig, find(vectors, "name", "request-enable"), recordings[0].order, 1);
    assert_string_equal(
        rig_provide(rig, test_json_text(find(vectors, "name", "result-code-altered"), "message")),
        EMPTY_RESPONSE);
    assert_string_equal(
        rig_provide(rig, test_json_text(find(vectors, "name", "result-wrong-token"), "message")),
        EMPTY_RESPONSE);
    assert_state(id, "delivered");
    assert_int_equal(rig->findings, 2);
}

static void take_recorded_installation(struct rig *rig, const char *curve, const char *transcript)
{
    const json_t *signed_result =
        find(json_object_get(test_data_json(transcript), "signatures"), "name", "euiccSignPIR");
    const char *installation = wrap(0xBF37, TEXT("%s5F3740%s", test_json_text(signed_result, "signed_bytes"),
                                                 test_json_text(signed_result, "signature")));
    start_sgp26(rig, curve, 0, 0);
    const uint64_t id = rig_queue(rig, "{'profileDownloadTriggerRequest': {'profileDownloadData': "
                                       "{'contactDefaultSmdp': null}, 'eimTransactionId': '01'}}");
    assert_string_equal(rig_poll(rig), "BF5407A0028100820101");
    rig_provide(rig, wrap(0xBF54, TEXT("820101%s", installation)));
    assert_state(id, "succeeded");
    assert_device("profiles", "[" PROFILE("89000123456789012341", "disabled") "]");

    rig_queue(rig, "{'ipaEuiccDataRequest': {'tagList': 'A0'}}");
    const char *seq_number = inside(inside(inside(inside(installation, 0xBF37), 0xBF27), 0xBF2F), 0x80);
    assert_string_equal(rig_provide(rig, ipa_data(rig_poll(rig), wrap(0xA0, installation), "")),
                        wrap(0xBF50, wrap(0xBF53, wrap(0x80, seq_number))));
    assert_traced("notification-received: notificationInstall of 89000123456789012341");
}

RIG_TEST(e047_f10_recorded_installation_results_verify_under_either_ci)
{
    take_recorded_installation(rig, "NIST", "rsp/download-transcript.json");
    take_recorded_installation(rig, "BRP", "rsp/download-transcript-brainpool.json");
}

RUN_TESTS(cmocka_unit_test(every_signature_gives_its_verdict),
          WITHOUT_DEVICE(f01_f09_recorded_answers_end_their_operations),
          WITHOUT_DEVICE(e027_recorded_results_that_do_not_verify_are_discarded),
          WITHOUT_DEVICE(e047_f10_recorded_installation_results_verify_under_either_ci))

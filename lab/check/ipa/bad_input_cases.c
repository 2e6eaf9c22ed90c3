/* I017 to I019: answers to a poll that are no package. */
#include <openssl/evp.h>

#include "lab/check/ipa/cases.h"

enum {
    UNKNOWN_PACKAGE_TAG = 0xBF70,
    OVERSIZE = 2 << 20,
};

static void unusable_packages(struct check *check)
{
    const char *id = stand_new_id(check);
    const struct sgp32_euicc_package_request *request = DER_DECODE(
        sgp32_euicc_package_request, check_arena(check), stand_sign_package(check, GET_RAT, id), NULL);
    const struct offer *unsigned_package = stand_offer(
        check,
        stand_wrap(check, sgp32_euicc_package_request_type.tag, request->euicc_package_signed->der.tlv), id);
    stand_run(check);
    const json_t *malformed = stand_result(check, unsigned_package);
    check_expect(check, "the result of a package without a signature", malformed,
                 "{'eimPackageResultResponseError': {'eimPackageResultErrorCode': 'invalidPackageFormat'}}");
    if (stand_speaks_json(check)) {
        check_note(check, "an unknown kind of package has no form in JSON, and was not sent");
    } else {
        const struct offer *unknown =
            stand_offer(check, stand_wrap(check, UNKNOWN_PACKAGE_TAG, BYTES_EMPTY), NULL);
        stand_run(check);
        check_expect(check, "the result of an unknown package", stand_result(check, unknown),
                     "{'eimPackageResultResponseError': {'eimPackageResultErrorCode': 'unknownPackage'}}");
    }
    /* What is readable in a package that does not decode depends on the decoder. */
    check_set_stage(check, CHECK_WEAK);
    stand_show(check, unsigned_package->result);
    check_expect(check, "eimTransactionId", stand_deep(malformed, "eimTransactionId"), "'%s'", id);
}

/* In JSON the command stands where an eUICC Package would. */
static struct bytes in_json(struct check *check, struct bytes command)
{
    uint8_t *text = ARENA_ARRAY(check_arena(check), uint8_t, command.len * 2 + 4);
    EVP_EncodeBlock(text, command.data, (int)command.len);
    return bytes_of_text(arena_printf(check_arena(check),
                                      "{\"header\":{\"functionExecutionStatus\":{\"status\":\"Executed-"
                                      "Success\"}},\"euiccPackageRequest\":\"%s\"}",
                                      (const char *)text));
}

static void es10_command(struct check *check)
{
    const struct bytes command = check_encode(check, &sgp32_euicc_memory_reset_request_type,
                                              "{'resetOptions': ['deleteOperationalProfiles']}");
    stand_poll(check);
    const bool json = stand_speaks_json(check);
    const struct bytes forms[] = {json ? in_json(check, command)
                                       : stand_wrap(check, sgp32_get_eim_package_response_type.tag, command),
                                  command};
    for (size_t i = 0; i < ARRAY_LEN(forms); i++) {
        const struct offer *offer = stand_offer_bytes(check, forms[i]);
        stand_run(check);
        CHECK_THAT(check, offer->served, "GetEimPackage", "one", "none came");
        stand_expect_none(check, 0, AT_CARD, "EuiccMemoryReset", "on the eIM's word");
    }
}

static void broken_responses(struct check *check)
{
    const struct bytes whole = stand_wrap(check, sgp32_get_eim_package_response_type.tag,
                                          stand_sign_package(check, GET_RAT, stand_new_id(check)));
    const struct bytes filler = {ARENA_ARRAY(check_arena(check), uint8_t, OVERSIZE), OVERSIZE};
    const struct bytes responses[] = {
        bytes_slice(whole, 0, whole.len / 2),
        stand_wrap(check, sgp32_get_eim_package_response_type.tag,
                   stand_wrap(check, UNKNOWN_PACKAGE_TAG, filler)),
    };
    for (size_t i = 0; i < ARRAY_LEN(responses); i++) {
        stand_offer_bytes(check, responses[i]);
        stand_run(check);
        stand_expect_alive(check);
    }
}

const struct check_case ipa_bad_input_cases[] = {
    {"I017", "Unusable package",
     "A malformed package is answered with invalidPackageFormat, which should echo its eimTransactionId, and "
     "an unknown one with unknownPackage",
     "5.14.6", .run = unusable_packages, .catches = "drops such a package without a word",
     .faults = "[" OMITS("ProvideEimPackageResult", "'answer': {'emptyResponse': {}}") "]"},
    {"I018", "ES10 command in place of a package",
     "A memory reset that comes as the answer to a poll never reaches the card", "3.1.1.1, 5.14.5",
     .run = es10_command, .catches = "passes on to the card whatever the eIM sends",
     .faults = "[" ONCE_READS_INSTEAD("GetEimPackage", "BF4F07BF52045C02BF20", 1) ", " IPA_FAULT(
         "raw-message", "GetEUICCInfo1", "'part': 'request', 'bytes': 'BF640482020780', 'times': 1") "]"},
    {"I019", "Truncated or oversized response",
     "The IPA survives half a package and a response of 2 MiB, and its next poll works", "5.14.5", CHECK_WEAK,
     .run = broken_responses, .catches = "fetches nothing any more after the first",
     .faults = "[" OMITS("GetEimPackage", "'answer': {'eimPackageError': 1}, 'skip': 1") "]"},
    {0},
};

/* I036 to I038: the eIM calls the IPA. Each starts with a poll, so that the IPA is running. */
#include "lab/check/ipa/cases.h"

#define RECEIVED "{'eimPackageReceived': null}"

static json_t *inject_package(struct check *check)
{
    const struct bytes package = stand_sign_package(check, GET_RAT, stand_new_id(check));
    json_t *result = stand_deep(stand_inject(check, package), "euiccPackageResult");
    CHECK_THAT(check, result, "the response", "an EuiccPackageResult", "something else");
    stand_expect_equal(check, "the result in the response", result,
                       stand_expect_loaded(check, package)->answer);
    return result;
}

static void packages(struct check *check)
{
    stand_poll(check);
    inject_package(check);
    const char *id = stand_new_id(check);
    check_expect(
        check, "the response",
        stand_inject(check, check_encode(check, &sgp32_ipa_euicc_data_request_type,
                                         "{'tagList': 'A8', 'eimTransactionId': '%s'}", id)),
        "{'ipaEuiccDataResponse': {'ipaEuiccData': {'eimTransactionId': '%s', 'ipaCapabilities': {}}}}", id);
}

static void acknowledgements(struct check *check)
{
    stand_poll(check);
    /* So that no poll takes the result away. */
    stand_of(check)->conduct.result_status = HTTP_UNAVAILABLE;
    check_set_stage(check, CHECK_PREPARING);
    const json_t *result = inject_package(check);
    check_set_stage(check, CHECK_FIRM);
    stand_expect_results_stored(check, 1);
    check_expect(check, "the response",
                 stand_inject(check, check_encode(check, &sgp32_eim_acknowledgements_type, "[%lld]",
                                                  json_integer_value(stand_deep(result, "seqNumber")))),
                 RECEIVED);
    stand_expect_results_stored(check, 0);
}

static bool is_reported(const struct check *check, size_t mark)
{
    const struct arrival *request = stand_find(check, mark, AT_EIM, NULL);
    while (request && !stand_deep(request->json, "euiccSignPIR"))
        request = stand_find(check, request->number, AT_EIM, NULL);
    return request != NULL;
}

static void trigger(struct check *check)
{
    stand_poll(check);
    const size_t mark = stand_mark(check);
    const struct download download = stand_place_order(check, "");
    const struct bytes request = stand_fetch_trigger(check, &download);
    check_expect(check, "the response", stand_inject(check, request), RECEIVED);
    for (int round = 0; round < STAND_ROUNDS && !is_reported(check, mark); round++)
        stand_try_poll(check);
    CHECK_THAT(check, is_reported(check, mark), "the installation result at the eIM", "one", "none came");
    stand_expect_installed(check, &download);
}

const struct check_case ipa_injection_cases[] = {
    {"I036", "Injected package", "An eUICC Package and a data request are each answered with their result",
     "3.1.1.2, 5.14.4", .needs = NEEDS_INJECTION, .run = packages, .catches = "answers with a mere receipt",
     .faults = "[" READS_INSTEAD("TransferEimPackage", "BF4E020500") "]"},
    {"I037", "Injected acknowledgements",
     "A result stays until it is acknowledged. That call gets eimPackageReceived, and the result is removed",
     "3.1.1.2, 5.14.4", .needs = NEEDS_INJECTION, .run = acknowledgements, .catches = "removes nothing",
     .faults = NEVER_REMOVES},
    {"I038", "Injected trigger",
     "A download trigger gets eimPackageReceived, and the outcome follows in a call by the IPA",
     "3.1.1.2, 5.14.4", .needs = NEEDS_INJECTION, .run = trigger, .catches = "never reports the outcome",
     .faults = "[" OMITS("HandleNotification", "'bytes': ''") ", " OMITS(
         "ProvideEimPackageResult", "'answer': {'emptyResponse': {}}") "]"},
    {0},
};

/* I020 to I024: IpaEuiccDataRequest. */
#include <inttypes.h>

#include "lab/check/ipa/cases.h"

#define DATA_ERROR                                                                                           \
    "{'ipaEuiccDataResponse': {'ipaEuiccDataResponseError': {'ipaEuiccDataErrorCode': '%s'%s}}}"

static json_t *ask(struct check *check, const char *members, const struct offer **offer)
{
    *offer = stand_offer_data_request(check, members);
    stand_run(check);
    return stand_result(check, *offer);
}

static void mandatory_items(struct check *check)
{
    const struct offer *offer = NULL;
    check_expect(check, "the result", ask(check, "'tagList': '84A8'", &offer),
                 "{'ipaEuiccDataResponse': {'ipaEuiccData': {'associationToken': %" PRId64
                 ", 'ipaCapabilities': {'ipaFeatures': {'atLeast': 1}}}}}",
                 stand_of(check)->token);
}

static void unknown_tag(struct check *check)
{
    const struct offer *offer = NULL;
    const json_t *result = ask(check, "'tagList': '849F7E'", &offer);
    if (check_matches(check, result, DATA_ERROR, "incorrectTagList", ""))
        check_note(check, "it answers incorrectTagList");
    else
        check_expect(check, "the result", result,
                     "{'ipaEuiccDataResponse': {'ipaEuiccData': {'associationToken': %" PRId64 "}}}",
                     stand_of(check)->token);
}

static json_t *numbers_of(struct check *check, const json_t *items)
{
    json_t *numbers = check_json(check, "[]");
    for (size_t i = 0; i < json_array_size(items); i++) {
        const json_t *number = stand_deep(json_array_get(items, i), "seqNumber");
        document_append(numbers, number ? json_deep_copy(number) : json_null());
    }
    return numbers;
}

/* On a new card: two results, numbered 1 and 2, and the notifications of two deletions, 3 and 4. All are
 * refused, and so stay. */
static void expect_filtered(struct check *check, const char *request, const char *list, const char *numbers)
{
    struct stand *stand = stand_of(check);
    stand_new_card(check, (struct stand_card){0});
    stand->conduct = (struct stand_conduct){
        .notification_status = HTTP_UNAVAILABLE,
        .result_response =
            check_encode(check, &sgp32_provide_eim_package_result_response_type, "{'emptyResponse': {}}")};
    stand_offer_package(check, GET_RAT);
    stand_offer_package(check, "{'psmoList': [{'delete': {'iccid': '" SECOND_ICCID
                               "'}}, {'delete': {'iccid': '" THIRD_ICCID "'}}]}");
    const struct offer *offer = stand_offer_data_request(check, request);
    stand_run(check);
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    CHECK_THAT(check, offer->served, "GetEimPackage while items wait on the card", "one", "none came");
    const bool results = !stand_holds(bytes_of_text(list), bytes_of_text("notifications"));
    const struct euicc_status status = stand_card_status(check);
    if ((results ? status.result_count : status.notification_count) != 2)
        check_skip(check,
                   "the IPA does not leave unacknowledged items on the card, so there is no %s to filter",
                   list);
    check_set_stage(check, stage);
    const json_t *result = stand_result(check, offer);
    check_expect(check, "the result", result, "{'ipaEuiccDataResponse': {'ipaEuiccData': {}}}");
    if (!stand_deep(result, list) && json_array_size(check_json(check, "%s", numbers)))
        check_skip(check, "the IPA leaves out %s, which is optional", list);
    check_expect(check, arena_printf(check_arena(check), "the numbers in %s", list),
                 numbers_of(check, stand_deep(result, list)), "%s", numbers);
}

static void criteria(struct check *check)
{
    expect_filtered(check, "'tagList': 'A0', 'searchCriteriaNotification': {'seqNumber': 4}",
                    "notificationsList", "[4]");
    expect_filtered(check,
                    "'tagList': 'A0', 'searchCriteriaNotification': {'profileManagementOperation': "
                    "['notificationEnable']}",
                    "notificationsList", "[]");
    expect_filtered(check, "'tagList': 'A2', 'searchCriteriaEuiccPackageResult': {'seqNumber': 2}",
                    "euiccPackageResultList", "[2]");
}

static void unknown_ci(struct check *check)
{
    const struct offer *offer = NULL;
    const json_t *result = ask(
        check, "'tagList': 'A5A6', 'euiccCiPKIdentifierToBeUsed': '000102030405060708090A0B0C0D0E0F10111213'",
        &offer);
    check_expect(check, "the result", result, DATA_ERROR, "euiccCiPKIdNotFound",
                 arena_printf(check_arena(check), ", 'eimTransactionId': '%s'", offer->id));
}

static void emergency(struct check *check)
{
    stand_new_card(check, (struct stand_card){.description = SPECIAL_PROFILES});
    stand_prepare_card(
        check, check_encode(check, &sgp32_enable_emergency_profile_request_type, "{'refreshFlag': false}"),
        &sgp32_enable_emergency_profile_response_type);
    const struct offer *request = stand_offer_data_request(check, "'tagList': 'A8'");
    const struct offer *trigger = stand_offer_trigger(check, stand_place_order(check, "").activation_code);
    if (!stand_try_poll(check))
        check_skip(check, "the IPA does not poll while the emergency profile is enabled");
    if (!trigger->result)
        stand_run(check);
    check_expect(check, "the result of the data request", stand_result(check, request), DATA_ERROR,
                 "ecallActive", "");
    check_expect(check, "profileDownloadErrorReason",
                 stand_deep(stand_result(check, trigger), "profileDownloadErrorReason"), "'ecallActive'");
    stand_expect_none(check, 0, AT_CARD, "AuthenticateServer", "during an emergency");
}

const struct check_case ipa_data_cases[] = {
    {"I020", "Mandatory items",
     "The IPA returns its capabilities, and the association token that the card holds", "2.11.1.2",
     .run = mandatory_items, .catches = "leaves out the token",
     .faults = "[" EDITS_REQUEST("ProvideEimPackageResult", "'remove': ['..associationToken']") "]"},
    {"I021", "Unknown tag", "A tag that is no item's is passed over, or answered with incorrectTagList",
     "2.11.1.2", CHECK_WEAK, .run = unknown_tag, .catches = "answers with undefinedError",
     .faults = "[" IPA_FAULT("raw-message", "ProvideEimPackageResult",
                             "'part': 'request', 'bytes': 'BF5008BF5205A10302017F'") "]"},
    {"I022", "Search criteria",
     "Notifications are filtered by number or by operation, and stored results by number", "2.11.1.2",
     .run = criteria, .catches = "ignores the criteria",
     .faults =
         "[" EDITS_RESPONSE("GetEimPackage", "'when': {'ipaEuiccDataRequest': {'searchCriteriaNotification': "
                                             "{}}}, 'remove': ['..searchCriteriaNotification']") "]"},
    {"I023", "Unknown CI", "Certificates under a CI that the card lacks are refused with euiccCiPKIdNotFound",
     "2.11.1.2", CHECK_WEAK, .run = unknown_ci, .catches = "returns those of the default CI",
     .faults =
         "[" EDITS_RESPONSE("GetEimPackage", "'remove': ['..euiccCiPKIdentifierToBeUsed'], 'times': 1") "]"},
    {"I024", "Emergency",
     "While the emergency profile is enabled, data requests and download triggers get ecallActive",
     "2.11.2.2, 2.11.2.3", .run = emergency, .catches = "does not notice the emergency profile",
     .faults =
         "[" EDITS_RESPONSE("GetProfilesInfo", "'remove': ['profileInfoListOk[*].ecallIndication']") "]"},
    {0},
};

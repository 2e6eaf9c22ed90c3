/* E001 to E019: each kind of order, on its good path. */
#include <string.h>

#include "lab/check/eim/cases.h"

static void download(struct check *check)
{
    struct relayed download = relayed_begin(check, "", "");
    relayed_finish(check, &download);
    check_expect(check, "the SM-DP+'s order", rsp_view(check, download.order), "{'state': 'installed'}");
    /* That no trigger result need follow has one source. */
    check_set_stage(check, CHECK_WEAK);
    desk_expect(check, download.operation, "succeeded");
}

static void cancelled_download(struct check *check)
{
    struct relayed download = relayed_begin(check, "", "");
    relayed_initiate(check, &download);
    relayed_authenticate(check, &download);
    eim_bench_member(check, "the response", relayed_fetch(check, &download), "getBoundProfilePackageOkEsipa");
    relayed_cancel(check, &download);
    desk_expect(check, download.operation, "failed");
}

/* `entries` is a pattern for what the card makes of the package. */
static void carry_out(struct check *check, const json_t *order, const char *entries)
{
    const struct job job = script_complete(check, desk_order(check, order));
    check_expect(check, "what the card made of the package",
                 check_member(job.result, SIGNED_DATA ".euiccResult"), "%s", entries);
    desk_expect(check, job.operation, "succeeded");
}

static void carry_out_psmos(struct check *check, const char *psmos, const char *entries)
{
    carry_out(check, check_json(check, "{'psmoList': [%s]}", psmos), entries);
}

static void carry_out_eco(struct check *check, const char *name, const json_t *eco, const char *entries)
{
    carry_out(check, eim_bench_pack(check, "{s[{sO}]}", "ecoList", name, eco), entries);
}

#define ON(command, iccid) "{'" command "': {'iccid': '" iccid "'}}"

static void enable(struct check *check)
{
    carry_out_psmos(check, ON("enable", ICCID_B), "[{'enableResult': 'ok'}]");
}

static void disable(struct check *check)
{
    carry_out_psmos(check, ON("disable", ICCID_A), "[{'disableResult': 'ok'}]");
}

static void delete_profile(struct check *check)
{
    carry_out_psmos(check, ON("delete", ICCID_B), "[{'deleteResult': 'ok'}]");
}

static void disable_and_delete(struct check *check)
{
    carry_out_psmos(check, ON("disable", ICCID_A) ", " ON("delete", ICCID_A),
                    "[{'disableResult': 'ok'}, {'deleteResult': 'ok'}]");
}

static void list_profiles(struct check *check)
{
    carry_out_psmos(check, "{'listProfileInfo': {}}",
                    "[{'listProfileInfoResult': {'profileInfoListOk': [{}, {}]}}]");
}

static void get_rat(struct check *check)
{
    carry_out_psmos(check, "{'getRAT': {}}", "[{'getRATResult': []}]");
}

static void configure_immediate_enable(struct check *check)
{
    carry_out_psmos(check,
                    "{'configureImmediateEnable': {'immediateEnableFlag': null, 'defaultSmdpAddress': "
                    "'default.check.invalid'}}",
                    "[{'configureImmediateEnableResult': 'ok'}]");
}

static void set_fallback(struct check *check)
{
    carry_out_psmos(check, ON("setFallbackAttribute", ICCID_B), "[{'setFallbackAttributeResult': 'ok'}]");
}

static void unset_fallback(struct check *check)
{
    check_set_stage(check, CHECK_PREPARING);
    set_fallback(check);
    check_set_stage(check, CHECK_FIRM);
    carry_out_psmos(check, "{'unsetFallbackAttribute': {}}", "[{'unsetFallbackAttributeResult': 'ok'}]");
}

static void set_default_address(struct check *check)
{
    carry_out_psmos(check, "{'setDefaultDpAddress': {'defaultDpAddress': 'default.check.invalid'}}",
                    "[{'setDefaultDpAddressResult': {'setDefaultDpAddressResult': 'ok'}}]");
}

static void add_eim(struct check *check)
{
    carry_out_eco(check, "addEim", chip_other_eim(check), "[{'addEimResult': {'addEimResultCode': 'ok'}}]");
}

static void delete_eim(struct check *check)
{
    chip_associate_other_eim(check);
    carry_out_eco(check, "deleteEim", check_json(check, "{'eimId': '" OTHER_EIM "'}"),
                  "[{'deleteEimResult': 'ok'}]");
}

static void update_eim(struct check *check)
{
    json_t *configuration = chip_other_eim(check);
    chip_associate_other_eim(check);
    document_set(configuration, "counterValue", json_integer(20));
    carry_out_eco(check, "updateEim", configuration, "[{'updateEimResult': 'ok'}]");
}

static void list_eims(struct check *check)
{
    carry_out_eco(check, "listEim", check_json(check, "{}"), "[{'listEimResult': {'eimIdList': [{}]}}]");
}

/* The root SM-DS, which an eIM has no reason of its own to ask for alone. */
static json_t *await_data_request(struct check *check, json_t **operation)
{
    const json_t *order = check_json(check, "{'ipaEuiccDataRequest': {'tagList': '83'}}");
    *operation = desk_order(check, order);
    return json_object_get(script_await(check, "the ordered data request", order).response,
                           "ipaEuiccDataRequest");
}

static void expect_empty_response(struct check *check, const json_t *response)
{
    check_expect(check, "the response", response, "{'emptyResponse': {}}");
}

static void data_request(struct check *check)
{
    json_t *operation = NULL;
    const json_t *data = script_data(check, await_data_request(check, &operation));
    expect_empty_response(check, script_provide(check, "ipaEuiccDataResponse",
                                                eim_bench_pack(check, "{sO}", "ipaEuiccData", data)));
    const json_t *result = json_object_get(desk_expect(check, operation, "succeeded"), "result");
    if (!result)
        check_note(check, "not seen: the recorded data, since the adapter gives no \"result\"");
    CHECK_THAT(check, !result || strstr(eim_bench_text(check, result), ROOT_SMDS), "the recorded data",
               "the root SM-DS " ROOT_SMDS, "%.300s", eim_bench_text(check, result));
}

static void refused_data_request(struct check *check)
{
    json_t *operation = NULL;
    const json_t *id = json_object_get(await_data_request(check, &operation), "eimTransactionId");
    const json_t *error = eim_bench_pack(check, "{s{sO* ss}}", "ipaEuiccDataResponseError",
                                         "eimTransactionId", id, "ipaEuiccDataErrorCode", "incorrectTagList");
    expect_empty_response(check, script_provide(check, "ipaEuiccDataResponse", error));
    desk_expect(check, operation, "failed");
}

static void state_change(struct check *check)
{
    const struct chip *chip = &eim_bench_of(check)->chip;
    const json_t *poll =
        check_json(check, "{'eidValue': '%s', 'notifyStateChange': null, 'stateChangeCause': 'deviceChange'}",
                   chip->eid);
    struct work work = script_read_work(check, call_post(check, CALL_POLL, poll));
    if (script_serve_errand(check, work))
        work = script_drain(check);
    if (!chip->registered && check_matches(check, work.response, "{'eimPackageError': 'eidNotFound'}"))
        check_skip(check, "the eIM does not know the device: give an adapter that registers it");
    check_expect(check, "the response", work.response, "{'eimPackageError': 'noEimPackageAvailable'}");
    desk_await(check, check_json(check, "{'action': 'device'}"), "the recorded cause", "stateChangeCause",
               "deviceChange");
}

#define COMMAND_CASE(number, name, section, function, misbehaviour, fault)                                   \
    {                                                                                                        \
        number, "An order for " name,                                                                        \
            "The package holds " name " as ordered, and its result completes the order", "SGP.32 " section,  \
            .needs = NEEDS_ORDERS, .run = (function), .catches = (misbehaviour), .faults = (fault)           \
    }
#define SETS(path, value) SENDS_PACKAGE("'set': {'" path "': " value "}")

const struct check_case eim_order_cases[] = {
    {"E001", "An indirect download",
     "The eIM serves the trigger, relays three calls and the installation result, and the order succeeds",
     "SGP.32 3.2.3.2", .needs = NEEDS_ORDERS, .run = download,
     .catches = "it keeps the installation result from the SM-DP+",
     .faults = ONLY(BY_EIM("swallow-message", "es9", "HandleNotification", "'times': 1"))},
    {"E002", "A download that the IPA cancels",
     "A cancellation after the bound package reaches the SM-DP+ and closes the order", "SGP.32 3.2.3.3",
     .needs = NEEDS_ORDERS, .run = cancelled_download,
     .catches = "it confirms the cancellation without relaying it",
     .faults =
         ONLY(BY_EIM("swallow-message", "esipa", "CancelSession", "'answer': {'cancelSessionOk': {}}"))},
    COMMAND_CASE("E003", "enable", "3.4.1", enable, "it names another profile",
                 SETS("..iccid", "'" ICCID_A "'")),
    COMMAND_CASE("E004", "disable", "3.4.2", disable, "it takes the result and leaves the order open",
                 DROPS_RESULT("")),
    COMMAND_CASE("E005", "delete", "3.4.3", delete_profile, "it names another profile",
                 SETS("..iccid", "'" ICCID_A "'")),
    COMMAND_CASE("E006", "disable and delete", "3.4.3", disable_and_delete, "it sends only the first command",
                 SENDS_PACKAGE("'remove': ['..psmoList[1]']")),
    COMMAND_CASE("E007", "listProfileInfo", "2.11.1.1.3", list_profiles, "it asks for one profile only",
                 SETS("..listProfileInfo", "{'searchCriteria': {'iccid': '" ICCID_A "'}}")),
    COMMAND_CASE("E008", "getRAT", "2.11.1.1.3", get_rat, "it takes the result and leaves the order open",
                 DROPS_RESULT("")),
    COMMAND_CASE("E009", "configureImmediateEnable", "3.4.4", configure_immediate_enable, "it loses the flag",
                 SENDS_PACKAGE("'remove': ['..immediateEnableFlag']")),
    COMMAND_CASE("E010", "setFallbackAttribute", "3.4.6", set_fallback, "it names another profile",
                 SETS("..iccid", "'" ICCID_A "'")),
    COMMAND_CASE("E011", "unsetFallbackAttribute", "3.4.7", unset_fallback,
                 "it takes the result and leaves the order open",
                 DROPS_RESULT("'when': {'eimPackageResult': {'euiccPackageResult': "
                              "{'euiccPackageResultSigned': {'euiccPackageResultDataSigned': "
                              "{'euiccResult': [{'unsetFallbackAttributeResult': 'ok'}]}}}}}, ")),
    COMMAND_CASE("E012", "setDefaultDpAddress", "2.11.1.1.3", set_default_address,
                 "it sends an empty address", SETS("..defaultDpAddress", "''")),
    COMMAND_CASE("E013", "addEim", "3.5.1", add_eim, "it loses the new eIM's counter",
                 SENDS_PACKAGE("'remove': ['..addEim.counterValue']")),
    COMMAND_CASE("E014", "deleteEim", "3.5.1", delete_eim, "it names itself",
                 SETS("..deleteEim.eimId", "'" CERTS_EIM_HOST "'")),
    COMMAND_CASE("E015", "updateEim", "3.5.1", update_eim, "it sends another counter",
                 SETS("..updateEim.counterValue", "21")),
    COMMAND_CASE("E016", "listEim", "3.5.1", list_eims, "it takes the result and leaves the order open",
                 DROPS_RESULT("")),
    {"E017", "A data request",
     "The eIM serves the ordered request, records the data and gives an empty response", "SGP.32 2.11.1.2",
     .needs = NEEDS_ORDERS, .run = data_request, .catches = "it does not record an item",
     .faults = ONLY(EDITS_REQUEST("ProvideEimPackageResult", "'remove': ['..rootSmdsAddress']"))},
    {"E018", "A data request that fails", "The eIM records the IPA's error and gives an empty response",
     "SGP.32 2.11.1.2", .needs = NEEDS_ORDERS, .run = refused_data_request,
     .catches = "it passes over the error", .faults = DROPS_RESULT(WHEN_RESULT("ipaEuiccDataResponse"))},
    {"E019", "A poll that reports a change of state",
     "The eIM records the cause, and the polls end with noEimPackageAvailable", "SGP.32 5.14.5",
     .needs = NEEDS_DEVICE, .run = state_change, .catches = "it passes over the flag and the cause",
     .faults = ONLY(EDITS_REQUEST("GetEimPackage", "'remove': ['notifyStateChange', 'stateChangeCause']"))},
    {0},
};

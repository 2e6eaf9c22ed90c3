/* U045 to U052: the PSMOs that read, and those that change a setting. */
#include "lab/check/euicc/cases.h"

#define ATTRIBUTE_SET(code) "[" ENTRY("setFallbackAttributeResult", code) "]"
#define ATTRIBUTE_UNSET(code) "[" ENTRY("unsetFallbackAttributeResult", code) "]"

static json_t *list_by_package(struct check *check, const char *request)
{
    return check_member(pkg_psmos(check, "[{'listProfileInfoResult': {'profileInfoListOk': {'atLeast': 0}}}]",
                                  "{'listProfileInfo': %s}", request),
                        "[0].listProfileInfoResult.profileInfoListOk");
}

static void list_selection(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    const json_t *all = stock_list(check);
    const json_t *list = list_by_package(check, "{'tagList': '5A9F70'}");
    check_expect(check, "the list", list, "{'atLeast': %zu, 'atMost': %zu}", json_array_size(all),
                 json_array_size(all));
    size_t operational = 0;
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *entry = json_array_get(list, i);
        CHECK_THAT(check,
                   stock_iccid(entry) && json_object_get(entry, "profileState") &&
                       json_object_size(entry) == 2,
                   "a ProfileInfo", "iccid and profileState alone", "%zu members", json_object_size(entry));
        operational += !check_matches(check, json_array_get(all, i),
                                      "{'profileClass': {'anyOf': ['test', 'provisioning']}}");
    }
    check_expect(
        check, "the list by ICCID",
        list_by_package(check, arena_printf(check_arena(check), "{'searchCriteria': {'iccid': '%s'}}", b)),
        "[{'iccid': '%s'}]", b);
    check_expect(
        check, "the list by class",
        list_by_package(check, "{'searchCriteria': {'profileClass': 'operational'}, 'tagList': '5A'}"),
        "{'atLeast': %zu, 'atMost': %zu}", operational, operational);
}

static void get_rat(struct check *check)
{
    check_set_stage(check, CHECK_PREPARING);
    const json_t *table = json_object_get(slot_call(check, CALL_RAT, "{}"), "rat");
    check_set_stage(check, CHECK_FIRM);
    const json_t *listed = check_member(pkg_psmos(check, "[" RAT_LISTED "]", GET_RAT), "[0].getRATResult");
    CHECK_THAT(check, json_equal(listed, table), "the table", "that of ES10 GetRAT",
               "another, with %zu rules for %zu", json_array_size(listed), json_array_size(table));
}

void card_configure_immediate(struct check *check, enum card_immediate setting)
{
    const bool elsewhere = setting == IMMEDIATE_ELSEWHERE;
    card_require_expendable(check,
                            "overwrites the setting for immediate enabling, which cannot be read first");
    stock_require_download(check);
    signer_main(check);
    card_bench_of(check)->immediate_enable_set = true;
    pkg_psmos(check, "[" ENTRY("configureImmediateEnableResult", "ok") "]",
              "{'configureImmediateEnable': {%s'defaultSmdpOid': '%s', 'defaultSmdpAddress': '%s'}}",
              setting == IMMEDIATE_OFF ? "" : "'immediateEnableFlag': null, ",
              elsewhere ? "2.999.77" : CERTS_SMDP_OID, elsewhere ? "smdp." SIGNER_DOMAIN : CERTS_SMDP_HOST);
}

static void immediate_on_and_off(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    for (int on = 1; on >= 0; on--) {
        check_set_stage(check, CHECK_FIRM);
        card_configure_immediate(check, on ? IMMEDIATE_ON : IMMEDIATE_OFF);
        stock_download(check, STOCK_PLAIN);
        check_set_stage(check, CHECK_WEAK);
        slot_switch(check, CALL_IMMEDIATE_ENABLE, on ? "ok" : "immediateEnableNotAvailable");
    }
}

void card_expect_address(struct check *check, const char *label)
{
    check_expect(check, "the configured addresses", slot_call(check, CALL_ADDRESSES, "{}"),
                 "{'defaultDpAddress': '%s." SIGNER_DOMAIN "'}", label);
}

static void default_address(struct check *check)
{
    pkg_psmos(check, "[" ADDRESS_SET "]", SET_ADDRESS("remote"));
    card_expect_address(check, "remote");
    check_expect(check, "the answer to SetDefaultDpAddress",
                 slot_call(check, CALL_SET_ADDRESS, "{'defaultDpAddress': 'local." SIGNER_DOMAIN "'}"),
                 "{'setDefaultDpAddressResult': 'ok'}");
    card_expect_address(check, "local");
}

/* NULL for none. */
static void expect_holder(struct check *check, const char *iccid)
{
    const json_t *list = stock_list(check);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *entry = json_array_get(list, i);
        const bool holds = iccid && check_matches(check, entry, "{'iccid': '%s'}", iccid);
        check_expect(check, arena_printf(check_arena(check), "profile %s", stock_iccid(entry)), entry, "%s",
                     holds ? IS_HOLDER : "{'fallbackAttribute': {'absent': true}}");
    }
}

static void set_attribute(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_FALLBACK_ALLOWED);
    const char *c = stock_disabled(check, STOCK_FALLBACK_ALLOWED);
    const char *const targets[] = {b, c, c};
    for (size_t i = 0; i < ARRAY_LEN(targets); i++) {
        pkg_psmos(check, ATTRIBUTE_SET("ok"), SET_FALLBACK, targets[i]);
        expect_holder(check, targets[i]);
    }
}

static void set_attribute_refused(struct check *check)
{
    stock_require(check, "fallbackSupported");
    stock_enabled(check, STOCK_PLAIN);
    pkg_psmos(check, ATTRIBUTE_SET("iccidOrAidNotFound"), SET_FALLBACK, UNKNOWN_ICCID);
    pkg_psmos(check, ATTRIBUTE_SET("fallbackNotAllowed"), SET_FALLBACK,
              stock_disabled(check, STOCK_FALLBACK_FORBIDDEN));
    const char *holder = stock_holder(check, STOCK_PLAIN);
    const char *other = stock_disabled(check, STOCK_FALLBACK_ALLOWED);
    pkg_prepare(check, ENABLE, holder);
    pkg_psmos(check, ATTRIBUTE_SET("fallbackProfileEnabled"), SET_FALLBACK, other);
    expect_holder(check, holder);
}

static void without_fallback(struct check *check)
{
    if (stock_supports(check, "fallbackSupported"))
        check_skip(check, "it is for a card without fallback");
    pkg_psmos(check, "[" ENTRY("processingTerminated", "unknownOrDamagedCommand") "]", SET_FALLBACK,
              stock_disabled(check, STOCK_PLAIN));
}

static void unset_attribute(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *holder = stock_holder(check, STOCK_PLAIN);
    pkg_psmos(check, ATTRIBUTE_UNSET("ok"), UNSET_FALLBACK);
    expect_holder(check, NULL);
    pkg_psmos(check, ATTRIBUTE_UNSET("noFallbackAttribute"), UNSET_FALLBACK);
    pkg_prepare(check, SET_FALLBACK, holder);
    pkg_prepare(check, ENABLE, holder);
    pkg_psmos(check, ATTRIBUTE_UNSET("fallbackProfileEnabled"), UNSET_FALLBACK);
    expect_holder(check, holder);
}

const struct check_case card_setting_cases[] = {
    {"U045", "listProfileInfo with a tag list or criteria",
     "It gives only those members, and only those profiles.", "SGP.32 2.11.1.1.3", CHECK_FIRM, SWITCHES,
     CARD_EVERY_CLASS, list_selection, "passes over the search criteria",
     FAULTS(READS_PACKAGE("{'euiccPackage': {'psmoList': [{'listProfileInfo': {'searchCriteria': {}}}]}}",
                          "'remove': ['..searchCriteria']"))},
    {"U046", "getRAT", "It gives the card's Rules Authorisation Table.", "SGP.32 2.11.1.1.3", CHECK_FIRM,
     RUNS_PACKAGES, 0, get_rat, "gives an empty table", FAULTS(REPORTS(RAT_LISTED, "{'getRATResult': []}"))},
    {"U047", "configureImmediateEnable",
     "With its flag it turns immediate enabling on, and without the flag off.", "SGP.32 3.4.4", CHECK_FIRM,
     SETS_IMMEDIATE, 0, immediate_on_and_off, "takes an absent flag as no change",
     FAULTS(READS_PACKAGE(WITH_PSMO("configureImmediateEnable"),
                          "'set': {'..configureImmediateEnable.immediateEnableFlag': null}"))},
    {"U048", "The default SM-DP+ address",
     "GetEuiccConfiguredAddresses shows what the PSMO or the ES10 function has set.", "SGP.32 2.11.1.1.3",
     CHECK_FIRM, SETS_ADDRESS, 0, default_address, "answers ok to the function and stores nothing",
     FAULTS(SWALLOWS("SetDefaultDpAddress", "{'setDefaultDpAddressResult': 'ok'}"))},
    {"U049", "setFallbackAttribute", "The attribute moves to that profile alone, and setting it again is ok.",
     "SGP.32 3.4.6", CHECK_WEAK, MOVES_FALLBACK, CARD_FALLBACK, set_attribute,
     "leaves it with the former holder",
     FAULTS(READS_PACKAGE(WITH_PSMO("setFallbackAttribute"), "'set': {'..iccid': '8999900000000000040'}"))},
    {"U050", "setFallbackAttribute refused",
     "An unknown profile gives 1, one without fallbackAllowed 2, and an enabled holder 3.", "SGP.32 3.4.6",
     CHECK_WEAK, MOVES_FALLBACK, CARD_FALLBACK, set_attribute_refused, "does not look at fallbackAllowed",
     FAULTS(REPORTS(ENTRY("setFallbackAttributeResult", "fallbackNotAllowed"),
                    ENTRY("setFallbackAttributeResult", "ok")))},
    {"U051", "setFallbackAttribute on a card without fallback",
     "It ends the package with processingTerminated(2).", "SGP.32 3.4.6", CHECK_WEAK, MOVES_FALLBACK,
     CARD_NO_FALLBACK, without_fallback, "answers ok",
     FAULTS(PRETENDS(WITH_PSMO("setFallbackAttribute"), ENTRY("setFallbackAttributeResult", "ok")))},
    {"U052", "unsetFallbackAttribute",
     "It clears a disabled holder; without a holder it gives 2, with an enabled one 3.", "SGP.32 3.4.7",
     CHECK_FIRM, MOVES_FALLBACK, CARD_FALLBACK, unset_attribute, "answers ok and keeps the attribute",
     FAULTS(PRETENDS(WITH_PSMO("unsetFallbackAttribute"), ENTRY("unsetFallbackAttributeResult", "ok")))},
    {0},
};

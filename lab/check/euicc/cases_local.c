/* U081 to U090: immediate enabling, refreshFlag, memory reset, and what an IPA reads. */
#include <string.h>

#include "lab/check/euicc/cases.h"
#include "lab/input/validate.h"

static const char *download_with(struct check *check, enum card_immediate setting)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    card_configure_immediate(check, setting);
    check_set_stage(check, stage);
    return stock_download(check, STOCK_PLAIN);
}

static void immediate_enable(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *iccid = download_with(check, IMMEDIATE_ON);
    slot_switch(check, CALL_IMMEDIATE_ENABLE, "ok");
    stock_expect_enabled(check, iccid);
}

static void immediate_not_granted(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    for (int elsewhere = 0; elsewhere < 2; elsewhere++) {
        download_with(check, elsewhere ? IMMEDIATE_ELSEWHERE : IMMEDIATE_OFF);
        slot_switch(check, CALL_IMMEDIATE_ENABLE, "immediateEnableNotAvailable");
        stock_expect_enabled(check, a);
    }
}

static void immediate_too_late(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    download_with(check, IMMEDIATE_ON);
    slot_call(check, CALL_ADDRESSES, "{}");
    slot_switch(check, CALL_IMMEDIATE_ENABLE, "noSessionContext");
    stock_expect_enabled(check, a);
}

static void configure_locally(struct check *check)
{
    const char *request = "{'immediateEnableFlag': null, 'defaultSmdpOid': '" CERTS_SMDP_OID "',"
                          " 'defaultSmdpAddress': '" CERTS_SMDP_HOST "'}";
    card_require_expendable(check,
                            "overwrites the setting for immediate enabling, which cannot be read first");
    signer_require_none(check);
    card_bench_of(check)->immediate_enable_set = true;
    check_expect(check, "the answer without an eIM",
                 slot_call(check, CALL_CONFIGURE_IMMEDIATE, "%s", request),
                 "{'configImmediateEnableResult': 'ok'}");
    signer_main(check);
    check_expect(check, "the answer with an eIM", slot_call(check, CALL_CONFIGURE_IMMEDIATE, "%s", request),
                 "{'configImmediateEnableResult': 'associatedEimAlreadyExists'}");
}

static void refresh_refused(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    card_grant_rollback(check, a, b);
    check_expect(check, "the answer to ProfileRollback",
                 slot_call(check, CALL_ROLLBACK, "{'refreshFlag': true}"), "{'cmdResult': 'ok'}");
    const struct toolkit_pdu *refresh = slot_await_refresh(check);
    CHECK_THAT(check, refresh, "the proactive command", "REFRESH", "none");
    slot_respond(check, refresh, TOOLKIT_RESULT_TERMINAL_UNABLE);
    slot_restart(check);
    stock_expect_enabled(check, b);
}

/* The one proactive session that every card can be brought to is the REFRESH of an enable. */
static void during_proactive_session(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    check_set_stage(check, CHECK_PREPARING);
    const struct pkg pkg = {.commands = PKG_PSMOS(check, ENABLE_WITH_ROLLBACK, b)};
    check_expect(check, "euiccResult", pkg_expect_result(check, pkg_send(check, pkg)), "[" ENABLED("ok") "]");
    CHECK_THAT(check, slot_await_refresh(check), "the proactive command", "REFRESH", "none");
    if (!slot_is_open(check))
        check_skip(check, "the card closes ES10 until its REFRESH is done");
    check_set_stage(check, CHECK_WEAK);
    const json_t *answer = slot_call(check, CALL_ROLLBACK, "{'refreshFlag': false}");
    check_expect(check, "the answer to ProfileRollback", answer,
                 "{'cmdResult': {'anyOf': ['catBusy', 'ok']}}");
    check_note(check, "the card answers %s", document_string(answer, "cmdResult"));
    slot_restart(check);
    stock_expect_enabled(check, check_matches(check, answer, "{'cmdResult': 'ok'}") ? a : b);
}

/* Only profiles of that class may go; if `wholly`, all of them must. */
static void reset_class(struct check *check, const char *option, const char *class, bool wholly)
{
    const json_t *before = stock_list(check);
    const json_t *answer = slot_call(check, CALL_MEMORY_RESET, "{'resetOptions': ['%s']}", option);
    slot_restart(check);
    const json_t *after = stock_list(check);
    size_t spared = 0;
    for (size_t i = 0; i < json_array_size(before); i++) {
        const json_t *entry = json_array_get(before, i);
        const char *its = document_string(entry, "profileClass");
        its = its ? its : "operational";
        const bool stays = stock_find(check, after, "{'iccid': '%s'}", stock_iccid(entry)) != NULL;
        CHECK_THAT(check, stays || strcmp(its, class) == 0, option, "other classes are kept",
                   "the %s profile %s is gone", its, stock_iccid(entry));
        if (!wholly || !stays || strcmp(its, class) != 0)
            continue;
        CHECK_THAT(check,
                   check_matches(check, entry,
                                 "{'anyOf': [" IS_ENABLED ", {'profilePolicyRules': {'atLeast': 1}}]}"),
                   option, "no profile of that class is left", "%s is", stock_iccid(entry));
        spared++;
    }
    const enum check_stage stage = check_set_stage(check, CHECK_WEAK);
    CHECK_THAT(check, !spared, option, "enabled profiles and those with policy rules go too", "%zu left",
               spared);
    check_expect(check, option, answer, "{'resetResult': '%s'}",
                 json_array_size(after) < json_array_size(before) ? "ok" : "nothingToDelete");
    check_set_stage(check, stage);
}

static void reset_profiles(struct check *check)
{
    static const char *const options[][2] = {{"deleteFieldLoadedTestProfiles", "test"},
                                             {"deleteProvisioningProfiles", "provisioning"},
                                             {"deleteOperationalProfiles", "operational"},
                                             {"deleteOperationalProfiles", "operational"}};
    card_require_expendable(check, "deletes every profile");
    /* No card tells how a test profile came to it, but one that has just been downloaded is field-loaded. */
    const char *loaded = stock_can_download(check) ? stock_download(check, STOCK_TEST) : NULL;
    if (!json_array_size(stock_list(check)))
        check_skip(check, "the card has no profile, and does not trust the lab's CI (--certs)");
    reset_class(check, "deletePreLoadedTestProfiles", "test", false);
    if (loaded)
        stock_expect_present(check, loaded, true);
    for (size_t i = 0; i < ARRAY_LEN(options); i++)
        reset_class(check, options[i][0], options[i][1], true);
}

static void reset_configuration(struct check *check)
{
    card_require_expendable(check, "removes every eIM");
    const int64_t former = signer_guest(check, GUEST, true)->token;
    const json_t *answer = slot_call(
        check, CALL_MEMORY_RESET, "{'resetOptions': ['resetEimConfigData', 'resetImmediateEnableConfig']}");
    if (check_matches(check, answer, "{'resetEimResult': 'eimResetNotSupported'}"))
        check_skip(check, "the card says that it cannot reset its eIMs");
    card_bench_of(check)->eim = NULL;
    slot_restart(check);
    check_expect(check, "the eIMs", signer_list(check), "[]");
    const int64_t token = signer_guest(check, GUEST, true)->token;
    CHECK_THAT(check, token != former, "the next token", "a new one", "%" PRId64 " again", token);
    check_set_stage(check, CHECK_WEAK);
    check_expect(check, "the answer to EuiccMemoryReset", answer,
                 "{'resetResult': {'anyOf': ['ok', 'nothingToDelete']}, 'resetEimResult': 'ok',"
                 " 'resetImmediateEnableConfigResult': {'anyOf': ['ok', 'resetIECNotSupported']}}");
}

/* Only of a profile that it has made does the suite know what the answer should be. */
static void connectivity(struct check *check)
{
    stock_require_download(check);
    stock_enabled(check, STOCK_PLAIN);
    pkg_prepare(check, ENABLE, stock_download(check, STOCK_CONNECTIVITY));
    check_expect(check, "the answer for a profile with the APN \"lab\"",
                 slot_call(check, CALL_CONNECTIVITY, "{}"),
                 "{'connectivityParameters': {'httpParams': {'contains': '036C6162'}}}");
    pkg_prepare(check, ENABLE, stock_download(check, STOCK_PLAIN));
    check_expect(check, "the answer for a profile without any", slot_call(check, CALL_CONNECTIVITY, "{}"),
                 "{'connectivityParametersError': 'parametersNotAvailable'}");
}

static void expect_chain(struct check *check, const char *ci)
{
    const struct card_bench *bench = card_bench_of(check);
    struct arena *arena = check_arena(check);
    const json_t *answer = slot_call(check, CALL_CERTS, "{'euiccCiPKId': '%s'}", ci);
    check_expect(check, "the answer to GetCerts", answer, "{'certs': {}}");
    const struct bytes eum = validated_hex(arena, json_object_get(answer, "certs"), "eumCertificate");
    const struct bytes euicc = validated_hex(arena, json_object_get(answer, "certs"), "euiccCertificate");
    const char *issuer = text_hex(arena, certs_certificate_issuer_key_id(arena, eum, NULL));
    CHECK_THAT(check, strcmp(issuer, ci) == 0, "the issuer of eumCertificate", ci, "%s",
               *issuer ? issuer : "none");
    check_expect_bytes(check, "the issuer of euiccCertificate",
                       certs_certificate_issuer_key_id(arena, euicc, NULL),
                       certs_certificate_key_id(arena, eum, NULL));
    struct certs_chain chain;
    struct error error;
    const enum certs_verdict verdict =
        certs_chain_validate(bench->target->keys.trust, eum, euicc, CERTS_ANY_TIME, &chain, &error);
    if (verdict == CERTS_CI_UNKNOWN) {
        check_note(check, "the chain under CI %s was not validated: give its certificate with --trust", ci);
        return;
    }
    CHECK_THAT(check, verdict == CERTS_VALID, "the chain", "a valid one", "%s", error.text);
    check_expect_bytes(check, "the EID in euiccCertificate", BYTES_OF(chain.eid), bench->eid);
}

static void certificates(struct check *check)
{
    const json_t *cis = json_object_get(card_bench_of(check)->info, "euiccCiPKIdListForSigning");
    check_expect(check, "euiccCiPKIdListForSigning", cis, "{'atLeast': 1}");
    for (size_t i = 0; i < json_array_size(cis); i++)
        expect_chain(check, json_string_value(json_array_get(cis, i)));
    check_expect(check, "the answer for an unknown CI",
                 slot_call(check, CALL_CERTS, "{'euiccCiPKId': '" UNKNOWN_CI "'}"),
                 "{'getCertsError': 'invalidCiPKId'}");
}

const struct check_case card_local_cases[] = {
    {"U081", "ImmediateEnable",
     "It enables the profile that has just come from the configured default SM-DP+.", "SGP.32 5.9.15",
     CHECK_WEAK, SETS_IMMEDIATE, 0, immediate_enable, "answers ok and does nothing",
     FAULTS(SWALLOWS("ImmediateEnable", "{'immediateEnableResult': 'ok'}"))},
    {"U082", "ImmediateEnable without a grant",
     "With the setting off, or for another server, it gives immediateEnableNotAvailable.", "SGP.32 5.9.15",
     CHECK_WEAK, SETS_IMMEDIATE, 0, immediate_not_granted,
     "does not compare the server with the configured one",
     FAULTS(READS_PACKAGE(WITH_PSMO("configureImmediateEnable"),
                          "'set': {'..defaultSmdpOid': '" CERTS_SMDP_OID
                          "', '..defaultSmdpAddress': '" CERTS_SMDP_HOST "'}"))},
    {"U083", "ImmediateEnable after another call", "It gives noSessionContext.", "SGP.32 5.9.15", CHECK_WEAK,
     SETS_IMMEDIATE, 0, immediate_too_late, "keeps the session through other calls",
     FAULTS(SWALLOWS("GetEuiccConfiguredAddresses", "{'rootDsAddress': '" CERTS_SMDS_HOST "'}"))},
    {"U084", "ConfigureImmediateProfileEnabling", "It works only while the card has no eIM; then it gives 2.",
     "SGP.32 5.9.17", CHECK_FIRM, "if expendable, removes all eIMs and leaves immediate enabling off", 0,
     configure_locally, "lets the device overrule the eIM",
     FAULTS(ANSWERS_CODE("ConfigureImmediateProfileEnabling", "configImmediateEnableResult",
                         "associatedEimAlreadyExists", "ok"))},
    {"U085", "The terminal refuses REFRESH", "A switch with refreshFlag is then cancelled.", "SGP.32 5.9.16",
     CHECK_WEAK, SWITCHES, 0, refresh_refused, "switches at once, whatever the flag",
     FAULTS(READS("ProfileRollback", "'set': {'refreshFlag': false}"))},
    {"U086", "A switch during a proactive session", "It gives catBusy and does nothing, or it succeeds.",
     "SGP.32 5.9.16", CHECK_WEAK, SWITCHES, 0, during_proactive_session, "answers ok and does not switch",
     FAULTS(ANSWERS_CODE("ProfileRollback", "cmdResult", "catBusy", "ok"))},
    {"U087", "Memory reset of profiles",
     "Each option deletes its own class, whatever the state and rules, and gives nothingToDelete if there is "
     "none.",
     "SGP.32 5.9.5", CHECK_FIRM, "if expendable, deletes every profile",
     CARD_EVERY_CLASS | CARD_PPR1 | CARD_PPR2, reset_profiles,
     "takes provisioning profiles for operational ones",
     FAULTS(READS("EuiccMemoryReset",
                  "'when': {'resetOptions': ['deleteProvisioningProfiles']},"
                  " 'set': {'resetOptions': ['deleteOperationalProfiles', 'deleteProvisioningProfiles']}"))},
    {"U088", "Memory reset of eIMs and immediate enabling",
     "Each has its result, the eIMs are gone, and later tokens are still new.", "SGP.32 5.9.5", CHECK_FIRM,
     "if expendable, removes all eIMs and the setting for immediate enabling", 0, reset_configuration,
     "starts its tokens again",
     FAULTS(ANSWERS_RESULT(WITH_ENTRY(ADDED_WITH_TOKEN), "'set': {'..associationToken': 1}"))},
    {"U089", "GetConnectivityParameters", "It gives those of the enabled profile, or parametersNotAvailable.",
     "SGP.32 5.9.24", CHECK_FIRM, SWITCHES, 0, connectivity,
     "gives those of the profile that was enabled before",
     FAULTS(CARD_FAULT("replay-message", "GetConnectivityParameters", "'part': 'response'"))},
    {"U090", "GetCerts",
     "It gives the EUM's and the card's certificate under each CI, and invalidCiPKId for another.",
     "SGP.32 5.9.10", CHECK_FIRM, NULL, CARD_BOTH_CURVES, certificates, "passes over euiccCiPKId",
     FAULTS(READS("GetCerts", "'remove': ['euiccCiPKId']"))},
    {0},
};

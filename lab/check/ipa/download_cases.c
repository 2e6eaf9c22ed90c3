/* I025 to I033: downloads. */
#include "lab/check/ipa/cases.h"

#define MARKED_TAC "35999901"

static void direct(struct check *check)
{
    struct download download = stand_place_order(check, "");
    stand_download(check, &download, NULL);
    const struct arrival *fetch = stand_expect(check, download.mark, AT_SMDP, "GetBoundProfilePackage");
    const struct arrival *notification = stand_expect(check, fetch->number, AT_SMDP, "HandleNotification");
    stand_expect_installed(check, &download);
    const json_t *result = stand_trigger_result(check, &download);
    check_expect(check, "the result", result, "{'profileDownloadTriggerResult': {'eimTransactionId': '%s'}}",
                 download.id);
    stand_expect_equal(check, "euiccSignPIR at the eIM", stand_deep(result, "euiccSignPIR"),
                       stand_deep(notification->json, "euiccSignPIR"));
}

static void direct_failure(struct check *check)
{
    struct download refused = stand_place_order(check, "'released': false");
    stand_download(check, &refused, NULL);
    check_expect(check, "the result", stand_trigger_result(check, &refused),
                 "{'profileDownloadTriggerResult': {'eimTransactionId': '%s',"
                 " 'profileDownloadTriggerResultData': {'profileDownloadError': {}}}}",
                 refused.id);

    struct download damaged = stand_place_order(check, "");
    stand_of(check)->conduct.damage_package = true;
    stand_download(check, &damaged, NULL);
    check_expect(
        check, "the result", stand_trigger_result(check, &damaged),
        "{'profileDownloadTriggerResult': {'eimTransactionId': '%s', 'profileDownloadTriggerResultData':"
        " {'anyOf': [{'profileDownloadError': {}}, {'profileInstallationResult':"
        " {'profileInstallationResultData': {'finalResult': {'errorResult': {}}}}}]}}}",
        damaged.id);
}

static void bad_code(struct check *check)
{
    const struct offer *offer = stand_offer_trigger(check, "ONLY-A-MATCHING-ID");
    stand_run(check);
    const json_t *result = stand_result(check, offer);
    check_expect(check, "the result", result,
                 "{'eimPackageResultResponseError': {'eimPackageResultErrorCode': 'invalidPackageFormat'}}");
    check_set_stage(check, CHECK_WEAK);
    check_expect(check, "eimTransactionId", stand_deep(result, "eimTransactionId"), "'%s'", offer->id);
}

/* The matchingId that the card is given for the last session, which is the one with the SM-DP+. */
static const json_t *last_matching_id(struct check *check, const struct download *download)
{
    const struct arrival *last = stand_expect(check, download->mark, AT_CARD, "AuthenticateServer");
    for (const struct arrival *next; (next = stand_find(check, last->number, AT_CARD, "AuthenticateServer"));)
        last = next;
    stand_show(check, last);
    return stand_deep(last->json, "matchingId");
}

/* No capability tells whether an IPA has to take each kind of trigger. */
static void expect_begun(struct check *check, const struct download *download)
{
    check_set_stage(check, CHECK_WEAK);
    stand_expect(check, download->mark, AT_CARD, "GetEUICCChallenge");
    check_set_stage(check, CHECK_FIRM);
}

static void default_server(struct check *check)
{
    stand_prepare_card(
        check,
        stand_sign_package(
            check,
            arena_printf(check_arena(check),
                         "{'psmoList': [{'configureImmediateEnable': {'immediateEnableFlag': null,"
                         " 'defaultSmdpOid': '" CERTS_SMDP_OID "', 'defaultSmdpAddress': '%s'}}]}",
                         stand_of(check)->sites[AT_SMDP].authority),
            stand_new_id(check)),
        &sgp32_euicc_package_result_type);
    stand_prepare_card(check, check_encode(check, &sgp22_notification_sent_request_type, "{'seqNumber': 1}"),
                       &sgp22_notification_sent_response_type);
    struct download download = stand_place_order(check, "'matchingId': '', 'eid': '" CERTS_DEFAULT_EID "'");
    stand_download(check, &download, "{'contactDefaultSmdp': null}");
    expect_begun(check, &download);
    check_expect(check, "matchingId", last_matching_id(check, &download),
                 "{'anyOf': [{'absent': true}, '']}");
    stand_expect_installed(check, &download);
    const struct arrival *enable = stand_find(check, download.mark, AT_CARD, "ImmediateEnable");
    if (!enable || !check_matches(check, enable->answer, "{'immediateEnableResult': 'ok'}")) {
        check_note(check, "it has not enabled the profile immediately, so the cause is not checked");
        return;
    }
    stand_poll(check);
    stand_expect_cause(check, enable->number, "immediateEnableProfile");
}

static void discovery(struct check *check)
{
    struct download download = stand_place_order(check, "'smds': true, 'eid': '" CERTS_DEFAULT_EID "'");
    stand_download(check, &download, "{'contactSmds': {}}");
    expect_begun(check, &download);
    /* That the root SM-DS stands in for a missing address has one source. */
    check_set_stage(check, CHECK_WEAK);
    check_expect(
        check, "the first server",
        stand_deep(stand_expect(check, download.mark, AT_CARD, "AuthenticateServer")->json, "serverAddress"),
        "'%s'", stand_of(check)->sites[AT_SMDS].authority);
    check_set_stage(check, CHECK_FIRM);
    check_expect(check, "matchingId", last_matching_id(check, &download), "'%s'", download.matching_id);
    stand_expect_installed(check, &download);
}

static void empty_trigger(struct check *check)
{
    struct download download = stand_place_order(check, "");
    stand_download(check, &download, NULL);
    if (stand_deep(download.trigger->answer, "profileDownloadData"))
        check_skip(check, "the IPA has not stated that capability to the eIM this time");
    check_expect(check, "InitiateAuthentication",
                 stand_expect(check, download.mark, AT_EIM, "InitiateAuthentication")->json,
                 "{'eimTransactionId': '%s', 'smdpAddress': {'absent': true}}", download.id);
    check_expect(check, "matchingId", last_matching_id(check, &download), "'%s'", download.matching_id);
    stand_expect_installed(check, &download);
}

/* Else the eIM's would be the same as the IPA's own. */
static void mark_context(json_t *answer)
{
    json_t *device = stand_deep(answer, "deviceInfo");
    if (device)
        document_set(device, "tac", json_string(MARKED_TAC));
}

static void context_from_eim(struct check *check)
{
    struct download download = stand_place_order(check, "");
    stand_of(check)->conduct.edit_initiation = mark_context;
    stand_download(check, &download, NULL);
    const json_t *sent = stand_deep(
        stand_expect(check, download.mark, AT_EIM, "InitiateAuthentication")->answer, "ctxParams1");
    CHECK_THAT(check, sent, "deviceInfo in the IPA's data, from which the eIM makes ctxParams1", "one",
               "none came");
    stand_expect_equal(
        check, "ctxParams1 at the card",
        stand_deep(stand_expect(check, download.mark, AT_CARD, "AuthenticateServer")->json, "ctxParams1"),
        sent);
}

static void expect_compact(struct check *check, const struct download *download)
{
    const struct arrival *step = stand_expect(check, download->mark, AT_EIM, "InitiateAuthentication");
    check_expect(check, "InitiateAuthentication", step->json,
                 "{'euiccInfo1': {'absent': true}, 'smdpAddress': {'absent': true}}");
    check_expect(check, "the CI at the card",
                 stand_deep(stand_expect(check, step->number, AT_CARD, "AuthenticateServer")->json,
                            "euiccCiPKIdToBeUsed"),
                 "'%s'",
                 text_hex(check_arena(check), certs_pki_ci_key_id(stand_of(check)->target->keys.pki)));
    check_expect(check, "AuthenticateClient",
                 stand_expect(check, step->number, AT_EIM, "AuthenticateClient")->json,
                 "{'authenticateServerResponse': {'compactAuthenticateResponseOk': {}}}");
    step = stand_expect(check, step->number, AT_EIM, "GetBoundProfilePackage");
    check_expect(check, "GetBoundProfilePackage", step->json,
                 "{'prepareDownloadResponse': {'compactDownloadResponseOk': {}}}");
    stand_expect_installed(check, download);
    check_expect(check, "HandleNotification",
                 stand_expect(check, step->number, AT_EIM, "HandleNotification")->json,
                 "{'pendingNotification': {'compactProfileInstallationResult': {}}}");
}

static void compact_forms(struct check *check)
{
    struct download download = stand_place_order(check, "");
    stand_download(check, &download, NULL);
    expect_compact(check, &download);
    /* With a second CI, the eIM sends a prefix of the key id. */
    stand_new_card(check, (struct stand_card){.traits = "'curves': ['P-256', 'brainpoolP256r1']"});
    download = stand_place_order(check, "");
    stand_download(check, &download, NULL);
    expect_compact(check, &download);
}

static void expect_cancelled(struct check *check, const char *order, const char *reason)
{
    struct download download = stand_place_order(check, order);
    stand_download(check, &download, NULL);
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    stand_expect(check, download.mark, AT_CARD, "AuthenticateServer");
    check_set_stage(check, stage);
    const struct arrival *cancel = stand_expect(check, download.mark, AT_CARD, "CancelSession");
    check_expect(check, "CancelSession", cancel->json, "{'reason': '%s'}", reason);
    const struct arrival *told = stand_expect(check, cancel->number, download.route, "CancelSession");
    stand_expect_equal(check, "the signature of the cancellation",
                       stand_deep(told->json, "euiccCancelSessionSignature"),
                       stand_deep(cancel->answer, "euiccCancelSessionSignature"));
}

static void cancellations(struct check *check)
{
    struct stand *stand = stand_of(check);
    expect_cancelled(check, "'profilePolicyRules': ['ppr2']", "pprNotAllowed");
    stand->conduct.change_metadata = true;
    expect_cancelled(check, "", "metadataMismatch");
    stand->conduct.change_metadata = false;
    /* It has room for each call but the package's longest segments, which get a status word. */
    stand_new_card(check, (struct stand_card){.traits = "'capacity': {'requestBytes': 1000}"});
    expect_cancelled(check, "", "loadBppExecutionError");
}

const struct check_case ipa_download_cases[] = {
    {"I025", "Direct download",
     "The installation result goes to the SM-DP+, and to the eIM under the trigger's eimTransactionId",
     "3.2.3.1", .needs = NEEDS_DIRECT, .run = direct, .catches = "does not echo eimTransactionId",
     .faults = "[" EDITS_RESPONSE(
         "GetEimPackage",
         "'when': {'profileDownloadTriggerRequest': {}}, 'remove': ['..eimTransactionId']") "]"},
    {"I026", "Direct download fails",
     "The eIM is told of a refusal by the SM-DP+, and of a package that the card rejects",
     "3.2.3.1, 2.11.2.3", .needs = NEEDS_DIRECT, .run = direct_failure, .catches = "tells nobody",
     .faults =
         "[" OMITS("ProvideEimPackageResult", "'when': {'eimPackageResult': {'profileDownloadTriggerResult': "
                                              "{}}}, 'answer': {'emptyResponse': {}}") "]"},
    {"I027", "Bad activation code",
     "A trigger whose code is malformed is answered with invalidPackageFormat, which should echo its "
     "eimTransactionId",
     "3.2.3, 5.14.6", .run = bad_code, .catches = "stops without a word",
     .faults = "[" OMITS("ProvideEimPackageResult", "'answer': {'emptyResponse': {}}") "]"},
    {"I028", "Default SM-DP+",
     "The download has no matching ID. If the IPA then enables the profile, its next poll gives that as the "
     "cause",
     "3.2.3, 5.9.15", .run = default_server, .catches = "does not report the immediate enable",
     .faults = HIDES_STATE_CHANGES},
    {"I029", "SM-DS", "The IPA asks the card's root SM-DS, and downloads with the event's id as matching ID",
     "3.9.2", .run = discovery, .catches = "leaves out the event's id",
     .faults = "[" EDITS_REQUEST("AuthenticateServer", "'remove': ['..matchingId']") "]"},
    {"I030", "Empty trigger",
     "With eimDownloadDataHandling the IPA sends eimTransactionId and no address, and uses the eIM's "
     "matching ID",
     "4.1, 5.14.1", .needs = NEEDS_INDIRECT | NEEDS_DATA_HANDLING, .run = empty_trigger,
     .catches = "fills in the default SM-DP+",
     .faults =
         "[" EDITS_REQUEST("InitiateAuthentication", "'set': {'smdpAddress': '" CERTS_SMDP_HOST "'}") "]"},
    {"I031", "ctxParams1 from the eIM", "With eimCtxParams1Generation the card is given the eIM's ctxParams1",
     "4.1, 5.14.1", .needs = NEEDS_INDIRECT | NEEDS_CTX_PARAMS, .run = context_from_eim,
     .catches = "makes its own",
     .faults = "[" EDITS_RESPONSE("InitiateAuthentication", "'remove': ['..ctxParams1']") "]"},
    {"I032", "Compact forms",
     "With minimizeEsipaBytes the IPA sends the compact forms, and takes an empty or short CI key id and "
     "answers without transactionId",
     "4.1, 5.14", .needs = NEEDS_INDIRECT | NEEDS_COMPACT, .run = compact_forms,
     .catches = "gives the card the key id as it came",
     .faults = "[" EDITS_REQUEST("AuthenticateServer", "'set': {'euiccCiPKIdToBeUsed': ''}") "]"},
    {"I033", "Cancellation",
     "A forbidden policy rule, changed metadata and a load that fails without a result each cancel the "
     "session, with their own reason",
     "3.2.3.3", CHECK_WEAK, .run = cancellations, .catches = "overlooks the policy rules",
     .faults =
         "[" EDITS_RESPONSE("GetRAT", "'set': {'rat': [{'pprIds': ['ppr1', 'ppr2'], 'allowedOperators': "
                                      "[{'mccMnc': 'EEEEEE'}], 'pprFlags': []}]}") "]"},
    {0},
};

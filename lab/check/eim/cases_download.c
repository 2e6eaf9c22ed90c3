/* E038 to E049: downloads, and the eIM as a client of the SM-DP+ and SM-DS. */

#include "lab/check/eim/cases.h"

#define INITIATE_ERROR "initiateAuthenticationErrorEsipa"
#define AUTHENTICATE_ERROR "authenticateClientErrorEsipa"
#define FETCH_ERROR "getBoundProfilePackageErrorEsipa"
#define UNKNOWN_ID "0BAD0BAD0BAD0BAD0BAD0BAD0BAD0BAD"

static void expect_error(struct check *check, const json_t *response, const char *member, const char *error)
{
    check_expect(check, "the response", response, "{'%s': '%s'}", member, error);
}

static struct relayed begin_on_new_device(struct check *check, const char *features, const char *members,
                                          const char *code_end)
{
    desk_new_device(check, CHIP_TOKEN_AS_CONFIGURED);
    if (features)
        relayed_introduce(check, features);
    return relayed_begin(check, members, code_end);
}

static void unknown_eim_transaction(struct check *check)
{
    struct relayed download = {.trigger = check_json(check, "{'eimTransactionId': '" UNKNOWN_ID "'}")};
    expect_error(check, relayed_try_initiate(check, &download), INITIATE_ERROR, "invalidEimTransactionId");
}

static void other_server(struct check *check)
{
    struct rsp *rsp = &eim_bench_of(check)->rsp;
    struct relayed download = relayed_begin(check, "", "");
    rsp->signs_other_address = true;
    expect_error(check, relayed_initiate(check, &download), INITIATE_ERROR, "smdpAddressMismatch");
    rsp->signs_other_address = false;
    download = begin_on_new_device(check, NULL, "", "$2.999.99");
    expect_error(check, relayed_initiate(check, &download), INITIATE_ERROR, "smdpOidMismatch");
}

static void server_errors(struct check *check)
{
    enum es9_code *refusals = eim_bench_of(check)->rsp.refusals;
    refusals[ES9_GET_BOUND_PROFILE_PACKAGE] = ES9_CONFIRMATION_REFUSED;
    struct relayed download = relayed_begin(check, "", "");
    relayed_initiate(check, &download);
    relayed_authenticate(check, &download);
    expect_error(check, relayed_fetch(check, &download), FETCH_ERROR, "confirmationCodeRefused");

    refusals[ES9_AUTHENTICATE_CLIENT] = ES9_MATCHING_ID_REFUSED;
    download = begin_on_new_device(check, NULL, "", "");
    relayed_initiate(check, &download);
    expect_error(check, relayed_authenticate(check, &download), AUTHENTICATE_ERROR, "matchingIdRefused");

    refusals[ES9_INITIATE_AUTHENTICATION] = ES9_VERSION_UNSUPPORTED;
    download = begin_on_new_device(check, NULL, "", "");
    expect_error(check, relayed_initiate(check, &download), INITIATE_ERROR, "euiccVersionNotSupportedByDp");
}

static void unknown_transaction(struct check *check)
{
    const json_t *authentication =
        check_json(check, "{'transactionId': '" UNKNOWN_ID
                          "', 'authenticateServerResponse': {'authenticateResponseError': "
                          "{'transactionId': '" UNKNOWN_ID "', 'authenticateErrorCode': 127}}}");
    const json_t *preparation = check_json(
        check, "{'transactionId': '" UNKNOWN_ID "', 'prepareDownloadResponse': {'downloadResponseError': "
               "{'transactionId': '" UNKNOWN_ID "', 'downloadErrorCode': 127}}}");
    expect_error(check, relayed_call(check, CALL_AUTHENTICATE, authentication), AUTHENTICATE_ERROR,
                 "invalidTransactionId");
    expect_error(check, relayed_call(check, CALL_FETCH, preparation), FETCH_ERROR, "invalidTransactionId");
}

static void eim_supplies_data(struct check *check)
{
    relayed_introduce(check, FEATURE_INDIRECT ", 'eimDownloadDataHandling'");
    struct relayed download = relayed_begin(check, "", "");
    check_expect(
        check, "the response", relayed_initiate(check, &download),
        "{'initiateAuthenticationOkEsipa': {'serverSigned1': {'serverAddress': '%s'}, 'matchingId': '%s'}}",
        eim_bench_of(check)->rsp.sites[RSP_SMDP].address, download.matching_id);

    download = begin_on_new_device(
        check, FEATURE_INDIRECT ", 'eimDownloadDataHandling', 'eimCtxParams1Generation'", "", "");
    check_expect(check, "the response", relayed_initiate(check, &download),
                 "{'initiateAuthenticationOkEsipa': {'ctxParams1': {'ctxParamsForCommonAuthentication': "
                 "{'matchingId': '%s', 'deviceInfo': %s}}}}",
                 download.matching_id, eim_bench_text(check, chip_device_info(check)));
    eim_bench_member(check, "the response", relayed_authenticate(check, &download),
                     "authenticateClientOkDPEsipa");
}

static void eim_verifies_metadata(struct check *check)
{
    const char *features = FEATURE_INDIRECT ", 'eimProfileMetadataVerification'";
    relayed_introduce(check, features);
    struct relayed download =
        relayed_begin(check, "'profilePolicyRules': ['ppr2'], 'checkEligibility': false", "");
    relayed_initiate(check, &download);
    expect_error(check, relayed_authenticate(check, &download), AUTHENTICATE_ERROR, "pprNotAllowed");

    eim_bench_of(check)->rsp.changes_metadata = true;
    download = begin_on_new_device(check, features, "", "");
    relayed_initiate(check, &download);
    relayed_authenticate(check, &download);
    expect_error(check, relayed_fetch(check, &download), FETCH_ERROR, "metadataMismatch");
}

static void compact_forms(struct check *check)
{
    relayed_introduce(check, FEATURE_INDIRECT ", 'minimizeEsipaBytes'");
    struct relayed download = relayed_begin(check, "", "");
    relayed_initiate(check, &download);
    relayed_authenticate(check, &download);
    relayed_fetch(check, &download);
    const enum check_stage stage =
        check_set_stage(check, json_object_get(download.fetched, FETCH_ERROR) ? CHECK_FIRM : CHECK_WEAK);
    /* What the eIM fills into these two has one source. */
    relayed_install(check, &download);
    download = relayed_begin(check, "", "");
    relayed_initiate(check, &download);
    relayed_authenticate(check, &download);
    relayed_cancel(check, &download);
    check_set_stage(check, stage);

    script_complete(
        check, desk_order(check, check_json(check, "{'psmoList': [{'disable': {'iccid': '" ICCID_A "'}}]}")));
    const json_t *notification = json_array_get(
        chip_stored(check, false,
                    check_json(check, "{'profileManagementOperation': ['notificationDisable']}")),
        0);
    const json_t *full = json_object_get(notification, "otherSignedNotification");
    call_notify(check, "pendingNotification",
                eim_bench_pack(check, "{s{ss sO sO}}", "compactOtherSignedNotification", "eidValue",
                               eim_bench_of(check)->chip.eid, "tbsOtherNotification",
                               json_object_get(full, "tbsOtherNotification"), "euiccNotificationSignature",
                               json_object_get(full, "euiccNotificationSignature")));
    rsp_expect_notification(check, RSP_SMDP, notification, eim_bench_deadline(check));
}

static void full_trigger(struct check *check)
{
    relayed_introduce(check, FEATURE_INDIRECT ", 'eimCtxParams1Generation'");
    relayed_begin(check, "", "");
}

static void discovery(struct check *check)
{
    const uint64_t orders[] = {rsp_order(check, "'smds': true"), rsp_order(check, "'smds': true")};
    struct relayed download = {
        .place = RSP_SMDS,
        .operation = desk_order(check, check_json(check,
                                                  "{'profileDownloadTriggerRequest': {'profileDownloadData': "
                                                  "{'contactSmds': {'smdsAddress': '%s'}}}}",
                                                  eim_bench_of(check)->rsp.sites[RSP_SMDS].address)),
    };
    relayed_await_trigger(check, &download);
    relayed_initiate(check, &download);
    const json_t *found = eim_bench_member(check, "the response", relayed_authenticate(check, &download),
                                           "authenticateClientOkDSEsipa");
    /* How events become downloads has one source. */
    check_set_stage(check, CHECK_WEAK);
    json_t *trigger = json_object_get(found, "profileDownloadTrigger");
    for (size_t i = 0; i < ARRAY_LEN(orders); i++) {
        if (i || !trigger)
            trigger = json_object_get(script_await(check, "a trigger for an event",
                                                   check_json(check, "{'profileDownloadTriggerRequest': {}}"))
                                          .response,
                                      "profileDownloadTriggerRequest");
        relayed_follow(check, &download, trigger);
        relayed_finish(check, &download);
    }
    for (size_t i = 0; i < ARRAY_LEN(orders); i++)
        check_expect(check, "the SM-DP+'s order", rsp_view(check, orders[i]), "{'state': 'installed'}");
}

static void report_direct_download(struct check *check, const char *alternative, const json_t *content,
                                   const char *state)
{
    relayed_introduce(check, "'directRspServerCommunication'");
    const struct relayed download = relayed_begin(check, "", "");
    script_provide(check, "profileDownloadTriggerResult",
                   eim_bench_pack(check, "{sO* s{sO}}", "eimTransactionId",
                                  json_object_get(download.trigger, "eimTransactionId"),
                                  "profileDownloadTriggerResultData", alternative, content));
    desk_expect(check, download.operation, state);
}

/* The eIM has no part in the download itself, so the card only signs its result. */
static void direct_download(struct check *check)
{
    const json_t *data = check_json(
        check,
        "{'transactionId': '" UNKNOWN_ID
        "', 'notificationMetadata': {'seqNumber': 90, 'profileManagementOperation': ['notificationInstall'], "
        "'notificationAddress': '%s', 'iccid': '" ICCID_UNKNOWN "'}, 'smdpOid': '" CERTS_SMDP_OID
        "', 'finalResult': {'successResult': "
        "{'aid': 'A0000005591010FFFFFFFF8900001200', 'simaResponse': '3007A0053003800100'}}}",
        eim_bench_of(check)->rsp.sites[RSP_SMDP].address);
    report_direct_download(
        check, "profileInstallationResult",
        eim_bench_pack(check, "{sO sO}", "profileInstallationResultData", data, "euiccSignPIR",
                       chip_sign(check, &sgp22_profile_installation_result_data_type, data, -1)),
        "succeeded");
    desk_new_device(check, CHIP_TOKEN_AS_CONFIGURED);
    report_direct_download(check, "profileDownloadError",
                           check_json(check, "{'profileDownloadErrorReason': 'undefinedError'}"), "failed");
}

static void receiver_down(struct check *check)
{
    enum {
        PATIENCES_FOR_A_RETRY = 6
    };
    struct eim_bench *bench = eim_bench_of(check);
    struct rsp_site *site = &bench->rsp.sites[RSP_SMDP];
    const struct job job = script_prepare(check, "{'psmoList': [{'disable': {'iccid': '" ICCID_A "'}}]}");
    json_t *notifications = NULL;
    site->down = true;
    script_provide_with_notifications(check, &job, &notifications);
    if (json_array_size(chip_stored(check, false, NULL))) {
        check_note(check, "the eIM leaves the notification on the card");
        return;
    }
    check_set_stage(check, CHECK_PREPARING);
    rsp_expect_notification(check, RSP_SMDP, json_array_get(notifications, 0), eim_bench_deadline(check));
    check_set_stage(check, CHECK_WEAK);
    site->down = false;
    json_array_clear(site->requests);
    rsp_expect_notification(check, RSP_SMDP, json_array_get(notifications, 0),
                            bench->world.clock.now + PATIENCES_FOR_A_RETRY * bench->target->patience);
}

static void expect_no_request(struct check *check, enum rsp_place place, enum rsp_certificate certificate)
{
    const struct rsp_site *site = &eim_bench_of(check)->rsp.sites[place];
    struct relayed download = {.place = place};
    desk_new_device(check, CHIP_TOKEN_AS_CONFIGURED);
    const json_t *order = place == RSP_SMDP
                              ? relayed_make_order(check, &download, "", "")
                              : check_json(check,
                                           "{'profileDownloadTriggerRequest': {'profileDownloadData': "
                                           "{'contactSmds': {'smdsAddress': '%s'}}}}",
                                           site->address);
    download.operation = desk_order_if_possible(check, order);
    if (!download.operation)
        return;
    rsp_present(check, place, certificate);
    relayed_await_trigger(check, &download);
    call_post(check, CALL_INITIATE, relayed_initiation_request(check, &download));
    CHECK_THAT(check, !rsp_count(check, place, "initiateAuthenticationRequest"),
               arena_printf(check_arena(check), "what the %s got behind %s TLS certificate",
                            place == RSP_SMDP ? "SM-DP+" : "SM-DS",
                            certificate == RSP_FORGED ? "a forged" : "an expired"),
               "no request", "InitiateAuthentication");
}

/* The genuine certificate comes last, so that no connection to it can be kept; it shows that the eIM can
 * reach the server. */
static void untrusted_server(struct check *check)
{
    for (enum rsp_place place = RSP_SMDP; place <= RSP_SMDS; place++) {
        expect_no_request(check, place, RSP_FORGED);
        expect_no_request(check, place, RSP_EXPIRED);
    }
    check_set_stage(check, CHECK_PREPARING);
    rsp_present(check, RSP_SMDP, RSP_GENUINE);
    struct relayed download = begin_on_new_device(check, NULL, "", "");
    eim_bench_member(check, "the response with a genuine certificate", relayed_initiate(check, &download),
                     "initiateAuthenticationOkEsipa");
}

const struct check_case eim_download_cases[] = {
    {"E038", "An unknown eimTransactionId", "InitiateAuthentication gets invalidEimTransactionId",
     "SGP.32 5.14.1", .run = unknown_eim_transaction, .catches = "it gives undefinedError",
     .faults = ANSWERS_ERROR("InitiateAuthentication", "invalidEimTransactionId", INITIATE_ERROR)},
    {"E039", "Another SM-DP+ than was ordered",
     "Another signed address gets smdpAddressMismatch, and another OID than the code's smdpOidMismatch",
     "SGP.32 3.2.3.2, 5.14.1", .needs = NEEDS_ORDERS, .run = other_server,
     .catches = "it does not compare the signed address",
     .faults = ONLY(BY_EIM("edit-message", "es9", "InitiateAuthentication",
                           "'part': 'response', 'set': {'..serverAddress': 'servers.lab.test:8444'}"))},
    {"E040", "Errors of the SM-DP+",
     "At each of the three steps, the IPA gets the ESipa error that stands for the server's",
     "SGP.32 5.14.1 to 5.14.3", .needs = NEEDS_ORDERS, .run = server_errors,
     .catches = "it gives undefinedError for a refused matching ID",
     .faults = ANSWERS_ERROR("AuthenticateClient", "matchingIdRefused", AUTHENTICATE_ERROR)},
    {"E041", "An unknown transactionId",
     "AuthenticateClient and GetBoundProfilePackage get invalidTransactionId", "SGP.32 5.14.2, 5.14.3",
     .run = unknown_transaction, .catches = "it gives undefinedError",
     .faults = ANSWERS_ERROR("GetBoundProfilePackage", "invalidTransactionId", FETCH_ERROR)},
    {"E042", "An IPA that leaves the download's data to the eIM",
     "With capability bits 2 and 3 the eIM supplies the address, the matching ID and ctxParams1",
     "SGP.32 4.1, 5.14.1", .needs = NEEDS_ORDERS, .run = eim_supplies_data,
     .catches = "it gives no ctxParams1",
     .faults = ONLY(EDITS_RESPONSE("InitiateAuthentication", "'remove': ['..ctxParams1']"))},
    {"E043", "An IPA that leaves the metadata to the eIM",
     "With capability bit 4 a forbidden policy rule gets pprNotAllowed, and changed metadata "
     "metadataMismatch",
     "SGP.32 4.1, 5.14.2, 5.14.3", .needs = NEEDS_ORDERS, .run = eim_verifies_metadata,
     .catches = "it overlooks the policy rules",
     .faults = ONLY(BY_EIM("edit-message", "es9", "AuthenticateClient",
                           "'part': 'response', 'remove': ['..profilePolicyRules']"))},
    {"E044", "Compact forms",
     "With capability bit 5 each of the five reaches the server as the card signed it", "SGP.32 4.1, 5.14",
     .needs = NEEDS_ORDERS, .run = compact_forms,
     .catches = "it restores EUICCInfo2 with a stale extCardResource",
     .faults = ONLY(EDITS_REQUEST("AuthenticateClient", "'flip': ['..extCardResource']"))},
    {"E045", "An IPA that needs the download's data", "Without capability bit 2 the trigger is never empty",
     "SGP.32 2.11.1.3, 4.1", .needs = NEEDS_ORDERS, .run = full_trigger,
     .catches = "it sends an empty trigger",
     .faults = ONLY(EDITS_RESPONSE("GetEimPackage", "'remove': ['..profileDownloadData']"))},
    {"E046", "An SM-DS, through the eIM", "The eIM runs ES11', and each event leads to a download",
     "SGP.32 3.9.2", .needs = NEEDS_ORDERS, .run = discovery, .catches = "it follows only the first event",
     .faults = ONLY(EDITS_RESPONSE("GetEimPackage",
                                   "'when': {'profileDownloadTriggerRequest': {'profileDownloadData': "
                                   "{'activationCode': {'contains': '$'}}}}, "
                                   "'times': 100, 'set': {'eimPackageError': 'noEimPackageAvailable'}"))},
    {"E047", "The result of a direct download",
     "An installation makes the order succeed, and profileDownloadError makes it fail", "SGP.32 3.2.3.1",
     .needs = NEEDS_ORDERS, .run = direct_download, .catches = "it leaves the order open after an error",
     .faults = DROPS_RESULT("'skip': 1, " WHEN_RESULT("profileDownloadTriggerResult"))},
    {"E048", "A receiver that is down",
     "A notification that the eIM has acknowledged is kept, and forwarded later", "SGP.32 3.7",
     .stage = CHECK_WEAK, .needs = NEEDS_ORDERS, .run = receiver_down, .catches = "it tries once only",
     .faults = ONLY(BY_EIM("swallow-message", "es9", "HandleNotification", "'skip': 1"))},
    {"E049", "A server that cannot be trusted",
     "An SM-DP+ or SM-DS with a forged or expired TLS certificate gets no request",
     "SGP.32 2.6.3, SGP.22 4.5.2.2", .needs = NEEDS_ORDERS, .run = untrusted_server,
     .catches = "it trusts an issuer that is no CI", .faults = "[{'fault': 'eim-wrong-trust-anchor'}]"},
    {0},
};

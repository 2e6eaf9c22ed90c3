#include "lab/check/eim/relayed.h"

#include <string.h>

static bool has_feature(const struct check *check, const char *name)
{
    return strstr(eim_bench_of(check)->chip.features, name) != NULL;
}

static bool is_compact(const struct check *check)
{
    return has_feature(check, "minimizeEsipaBytes");
}

static bool was_told(const struct check *check, const char *item)
{
    return json_object_get(eim_bench_of(check)->chip.told, item) != NULL;
}

void relayed_introduce(struct check *check, const char *features)
{
    const char *why = NULL;
    eim_bench_of(check)->chip.features = features;
    if (!desk_try_order(check, check_json(check, "{'ipaEuiccDataRequest': {'tagList': 'BF20BF22A5A6A8A9'}}"),
                        &why))
        return;
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    script_serve_errand(check, script_await(check, "the ordered data request",
                                            check_json(check, "{'ipaEuiccDataRequest': {}}")));
    check_set_stage(check, stage);
}

/* Triggers */

json_t *relayed_make_order(struct check *check, struct relayed *download, const char *members,
                           const char *code_end)
{
    *download = (struct relayed){.order = rsp_order(check, members)};
    const json_t *view = rsp_view(check, download->order);
    download->matching_id = document_string(view, "matchingId");
    return check_json(
        check, "{'profileDownloadTriggerRequest': {'profileDownloadData': {'activationCode': '%s%s'}}}",
        document_string(view, "activationCode"), code_end);
}

void relayed_await_trigger(struct check *check, struct relayed *download)
{
    const json_t *response =
        script_await(check, "a trigger", check_json(check, "{'profileDownloadTriggerRequest': {}}")).response;
    download->trigger = json_object_get(response, "profileDownloadTriggerRequest");
    const json_t *data = json_object_get(download->trigger, "profileDownloadData");
    if (data || !has_feature(check, "eimDownloadDataHandling"))
        check_expect(
            check, "the trigger's profileDownloadData", data, "%s",
            eim_bench_text(check, check_member(download->operation,
                                               "order.profileDownloadTriggerRequest.profileDownloadData")));
}

struct relayed relayed_begin(struct check *check, const char *members, const char *code_end)
{
    struct relayed download;
    const json_t *order = relayed_make_order(check, &download, members, code_end);
    download.operation = desk_order(check, order);
    relayed_await_trigger(check, &download);
    return download;
}

void relayed_follow(struct check *check, struct relayed *download, json_t *trigger)
{
    const char *start =
        arena_printf(check_arena(check), "1$%s$", eim_bench_of(check)->rsp.sites[RSP_SMDP].address);
    const char *code = json_string_value(check_member(trigger, "profileDownloadData.activationCode"));
    CHECK_THAT(check, code && strncmp(code, start, strlen(start)) == 0, "the trigger for an event",
               arena_printf(check_arena(check), "an activation code that starts with %s", start), "%s",
               eim_bench_text(check, trigger));
    code += strlen(start);
    *download = (struct relayed){
        .trigger = trigger,
        .matching_id =
            arena_text(check_arena(check), bytes_slice(bytes_of_text(code), 0, strcspn(code, "$"))),
    };
}

/* InitiateAuthentication */

static json_t *euicc_info1(struct check *check)
{
    return chip_call(check, &sgp22_get_euicc_info1_request_type, check_json(check, "{}"),
                     &sgp22_euicc_info1_type);
}

json_t *relayed_initiation_request(struct check *check, const struct relayed *download)
{
    const bool eim_knows_address = is_compact(check) || has_feature(check, "eimDownloadDataHandling");
    const json_t *info = is_compact(check) ? NULL : euicc_info1(check);
    const json_t *challenge = chip_call(check, &sgp22_get_euicc_challenge_request_type,
                                        check_json(check, "{}"), &sgp22_get_euicc_challenge_response_type);
    return eim_bench_pack(
        check, "{sO ss* sO* sO*}", "euiccChallenge", json_object_get(challenge, "euiccChallenge"),
        "smdpAddress", eim_knows_address ? NULL : eim_bench_of(check)->rsp.sites[download->place].address,
        "euiccInfo1", info, "eimTransactionId", json_object_get(download->trigger, "eimTransactionId"));
}

json_t *relayed_call(struct check *check, enum call_function function, const json_t *request)
{
    const struct call_reply reply = call_post(check, function, request);
    if (reply.status == 404 || reply.status == 501)
        check_skip(check, "the eIM answers %s, so it does not relay downloads", reply.said);
    return call_read(check, function, reply);
}

json_t *relayed_try_initiate(struct check *check, struct relayed *download)
{
    download->initiated = relayed_call(check, CALL_INITIATE, relayed_initiation_request(check, download));
    return download->initiated;
}

json_t *relayed_initiate(struct check *check, struct relayed *download)
{
    const struct eim_bench *bench = eim_bench_of(check);
    json_t *response = relayed_try_initiate(check, download);
    if (bench->target->settings.outside &&
        !rsp_count(check, download->place, "initiateAuthenticationRequest") &&
        check_matches(
            check, response,
            "{'initiateAuthenticationErrorEsipa': {'anyOf': ['undefinedError', 'invalidDpAddress']}}"))
        check_skip(check,
                   "the eIM did not call the lab's server at %s; it must be able to reach it (--smdp-listen, "
                   "--smdp-host), "
                   "and trust the lab's CI (--certs)",
                   bench->rsp.sites[download->place].address);
    return response;
}

/* AuthenticateClient */

static json_t *compact_authentication_of(struct check *check, const struct relayed *download,
                                         const json_t *ok)
{
    const json_t *signed1 = json_object_get(ok, "euiccSigned1");
    const bool eim_has_certificates =
        was_told(check, "euiccCertificate") && was_told(check, "eumCertificate");
    return eim_bench_pack(
        check, "{s{s{s{sO sO*}} sO sO* sO*}}", "compactAuthenticateResponseOk", "signedData",
        "compactEuiccSigned1", "extCardResource", check_member(signed1, "euiccInfo2.extCardResource"),
        "ctxParams1",
        json_object_get(download->initiated, "ctxParams1") ? NULL : json_object_get(signed1, "ctxParams1"),
        "euiccSignature1", json_object_get(ok, "euiccSignature1"), "euiccCertificate",
        eim_has_certificates ? NULL : json_object_get(ok, "euiccCertificate"), "eumCertificate",
        eim_has_certificates ? NULL : json_object_get(ok, "eumCertificate"));
}

/* The card has one CI, so any prefix of its id names it. */
static json_t *whole_key_id(struct check *check, const json_t *initiated)
{
    const char *id = text_hex(check_arena(check), eim_bench_of(check)->chip.credential.ci_key_id);
    const char *given = document_string(initiated, "euiccCiPKIdentifierToBeUsed");
    return eim_bench_pack(check, "s",
                          is_compact(check) && strncmp(id, given, strlen(given)) == 0 ? id : given);
}

json_t *relayed_authenticate(struct check *check, struct relayed *download)
{
    const json_t *ok = download->initiated =
        eim_bench_member(check, "the response to InitiateAuthentication", download->initiated,
                         "initiateAuthenticationOkEsipa");
    download->transaction_id = check_member(ok, "serverSigned1.transactionId");
    const json_t *context = json_object_get(ok, "ctxParams1");
    const char *matching_id = document_string(ok, "matchingId");
    if (!context)
        context = eim_bench_pack(check, "{s{ss* sO}}", "ctxParamsForCommonAuthentication", "matchingId",
                                 matching_id ? matching_id : download->matching_id, "deviceInfo",
                                 chip_device_info(check));
    const json_t *answer = chip_call(
        check, &sgp22_authenticate_server_request_type,
        eim_bench_pack(check, "{sO sO sO sO sO}", "serverSigned1", json_object_get(ok, "serverSigned1"),
                       "serverSignature1", json_object_get(ok, "serverSignature1"), "euiccCiPKIdToBeUsed",
                       whole_key_id(check, ok), "serverCertificate", json_object_get(ok, "serverCertificate"),
                       "ctxParams1", context),
        &sgp32_authenticate_server_response_type);
    const json_t *proof =
        eim_bench_member(check, "the card's verdict on what was relayed", answer, "authenticateResponseOk");
    download->authenticated = call_eim(
        check, CALL_AUTHENTICATE,
        eim_bench_pack(check, "{sO sO}", "transactionId", download->transaction_id,
                       "authenticateServerResponse",
                       is_compact(check) ? compact_authentication_of(check, download, proof) : answer));
    return download->authenticated;
}

/* GetBoundProfilePackage */

json_t *relayed_fetch(struct check *check, struct relayed *download)
{
    const json_t *ok = download->authenticated = eim_bench_member(
        check, "the response to AuthenticateClient", download->authenticated, "authenticateClientOkDPEsipa");
    const json_t *answer =
        chip_call(check, &sgp22_prepare_download_request_type,
                  eim_bench_pack(check, "{sO sO sO}", "smdpSigned2", json_object_get(ok, "smdpSigned2"),
                                 "smdpSignature2", json_object_get(ok, "smdpSignature2"), "smdpCertificate",
                                 json_object_get(ok, "smdpCertificate")),
                  &sgp32_prepare_download_response_type);
    const json_t *proof =
        eim_bench_member(check, "the card's verdict on what was relayed", answer, "downloadResponseOk");
    if (is_compact(check))
        answer = eim_bench_pack(check, "{s{s{sO} sO}}", "compactDownloadResponseOk", "compactEuiccSigned2",
                                "euiccOtpk", check_member(proof, "euiccSigned2.euiccOtpk"), "euiccSignature2",
                                json_object_get(proof, "euiccSignature2"));
    download->fetched = call_eim(check, CALL_FETCH,
                                 eim_bench_pack(check, "{sO sO}", "transactionId", download->transaction_id,
                                                "prepareDownloadResponse", answer));
    return download->fetched;
}

/* Installation */

/* In the segments of SGP.22 2.5.5: the sequences of 88 and 86 go in an item at a time. Empty if no result
 * comes. */
static struct bytes load(struct check *check, struct bytes package)
{
    struct tlv_reader reader = tlv_reader_of(package);
    struct bytes answer = BYTES_EMPTY;
    struct tlv part;
    const uint8_t *sent = package.data;
    while (!answer.len && reader.rest.len && tlv_read(&reader, &part, NULL)) {
        if (part.tag == 0xBF36 || part.tag == 0xA1 || part.tag == 0xA3)
            reader.rest = bytes_from(package, (size_t)(part.value.data - package.data));
        if (part.tag == 0xBF36)
            continue;
        const uint8_t *end = package.data + package.len - reader.rest.len;
        answer = chip_send(check, (struct bytes){sent, (size_t)(end - sent)});
        sent = end;
    }
    return answer;
}

static json_t *compact_result_of(struct check *check, const json_t *result)
{
    enum {
        AID_DIGITS_BEFORE = 26
    };
    const json_t *data = json_object_get(result, "profileInstallationResultData");
    const json_t *success = check_member(data, "finalResult.successResult");
    return eim_bench_pack(
        check, "{s{s{sO sO s{s{ss# sO}}} sO}}", "compactProfileInstallationResult",
        "compactProfileInstallationResultData", "transactionId", json_object_get(data, "transactionId"),
        "seqNumber", check_member(data, "notificationMetadata.seqNumber"), "compactFinalResult",
        "compactSuccessResult", "compactAid", document_string(success, "aid") + AID_DIGITS_BEFORE, 4,
        "simaResponse", json_object_get(success, "simaResponse"), "euiccSignPIR",
        json_object_get(result, "euiccSignPIR"));
}

void relayed_install(struct check *check, struct relayed *download)
{
    const json_t *package =
        eim_bench_member(check, "the response to GetBoundProfilePackage", download->fetched,
                         "getBoundProfilePackageOkEsipa.boundProfilePackage");
    const json_t *result = check_decode(
        check, "the card's verdict on the relayed package", &sgp32_profile_installation_result_type,
        load(check, eim_bench_encode(check, &sgp22_bound_profile_package_type, package)));
    const json_t *data = json_object_get(result, "profileInstallationResultData");
    eim_bench_member(check, "the installation of the relayed package", json_object_get(data, "finalResult"),
                     "successResult");
    const json_t *notification = eim_bench_pack(check, "{sO}", "profileInstallationResult", result);
    call_notify(check, "pendingNotification",
                is_compact(check) ? compact_result_of(check, result) : notification);
    chip_remove(check, eim_bench_pack(check, "[O]", check_member(data, "notificationMetadata.seqNumber")));
    rsp_expect_notification(check, RSP_SMDP, notification, eim_bench_deadline(check));
}

void relayed_finish(struct check *check, struct relayed *download)
{
    relayed_initiate(check, download);
    relayed_authenticate(check, download);
    relayed_fetch(check, download);
    relayed_install(check, download);
}

void relayed_cancel(struct check *check, struct relayed *download)
{
    const json_t *full = chip_call(check, &sgp22_cancel_session_request_type,
                                   eim_bench_pack(check, "{sO ss}", "transactionId", download->transaction_id,
                                                  "reason", "loadBppExecutionError"),
                                   &sgp32_cancel_session_response_type);
    const json_t *ok = eim_bench_member(check, "the card's cancellation", full, "cancelSessionResponseOk");
    const json_t *compact = eim_bench_pack(
        check, "{s{s{sO} sO}}", "compactCancelSessionResponseOk", "compactEuiccCancelSessionSigned", "reason",
        check_member(ok, "euiccCancelSessionSigned.reason"), "euiccCancelSessionSignature",
        json_object_get(ok, "euiccCancelSessionSignature"));
    const json_t *response =
        call_eim(check, CALL_CANCEL,
                 eim_bench_pack(check, "{sO sO}", "transactionId", download->transaction_id,
                                "cancelSessionResponse", is_compact(check) ? compact : full));
    eim_bench_member(check, "the response to CancelSession", response, "cancelSessionOk");
    CHECK_THAT(
        check,
        rsp_await(check, RSP_SMDP,
                  eim_bench_pack(check, "{s{sO}}", "cancelSessionRequestEs9", "cancelSessionResponse", full),
                  eim_bench_deadline(check)),
        "what the SM-DP+ got", "the cancellation, as the card signed it", "%zu others",
        rsp_count(check, RSP_SMDP, "cancelSessionRequestEs9"));
}

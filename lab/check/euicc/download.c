/* A download as the card sees it (SGP.22 3.1), with the lab's SM-DP+ keys and no network. */
#include <string.h>

#include "lab/check/euicc/stock.h"
#include "lab/input/validate.h"

enum {
    TAG_SIGNATURE = 0x5F37,
    TAG_ONE_TIME_KEY = 0x5F49,
    TAG_FIRST_COMMANDS = 0xA0,
    TAG_METADATA = 0xA1,
    TAG_ELEMENTS = 0xA3,
};

#define TRANSACTION "'transactionId': '0102030405060708'"
#define HOST_ID "eimlab"
#define SECURE_CHANNEL                                                                                       \
    "{'remoteOpId': 1, " TRANSACTION ", 'smdpOtpk': '%s', 'smdpSign': '%s',"                                 \
    " 'controlRefTemplate': {'keyType': '88', 'keyLen': '10', 'hostId': '%s'}}"
#define RECEIVER(event)                                                                                      \
    "{'profileManagementOperation': ['" event "'], 'notificationAddress': '" CERTS_SMDP_HOST "'}"
#define RECEIVERS                                                                                            \
    RECEIVER("notificationEnable") ", " RECEIVER("notificationDisable") ", " RECEIVER("notificationDelete")

static const char *hex(struct check *check, struct bytes bytes)
{
    return text_hex(check_arena(check), bytes);
}

static const struct certs_pki *pki_of(struct check *check)
{
    return card_bench_of(check)->target->keys.pki;
}

static bool lists_lab_ci(struct check *check, const char *list)
{
    return check_matches(check, json_object_get(card_bench_of(check)->info, list), "{'contains': '%s'}",
                         hex(check, certs_pki_ci_key_id(pki_of(check))));
}

bool stock_can_download(struct check *check)
{
    return lists_lab_ci(check, "euiccCiPKIdListForVerification");
}

void stock_require_download(struct check *check)
{
    if (!stock_can_download(check))
        check_skip(check, "it needs a download, and the card does not trust the lab's CI (--certs)");
}

/* Over `data`, followed by an object with that tag unless its value is absent. */
static const char *sign(struct check *check, enum certs_role role, struct bytes data, uint32_t tag,
                        struct bytes value)
{
    uint8_t signature[CERTS_SIGNATURE_LEN];
    struct buf object = {0};
    struct error error;
    if (value.data)
        tlv_put(&object, tag, value);
    const bool ok = certs_sign(card_bench_of(check)->target->keys.crypto, certs_pki_key(pki_of(check), role),
                               CERTS_MESSAGE(data, buf_bytes(&object)), signature, &error);
    buf_free(&object);
    if (!ok)
        check_abort(check, "the SM-DP+ cannot sign: %s", error.text);
    return hex(check, BYTES_OF(signature));
}

/* Returns euiccSignature1. */
static struct bytes authenticate(struct check *check)
{
    const char *ci =
        json_string_value(check_member(card_bench_of(check)->info, "euiccCiPKIdListForSigning[0]"));
    if (!ci || lists_lab_ci(check, "euiccCiPKIdListForSigning"))
        ci = hex(check, certs_pki_ci_key_id(pki_of(check)));
    const char *data =
        arena_printf(check_arena(check),
                     "{" TRANSACTION ", 'euiccChallenge': '%s', 'serverAddress': '" CERTS_SMDP_HOST
                     "', 'serverChallenge': '000102030405060708090A0B0C0D0E0F'}",
                     document_string(slot_call(check, CALL_CHALLENGE, "{}"), "euiccChallenge"));
    const json_t *answer =
        slot_call(check, CALL_AUTHENTICATE,
                  "{'serverSigned1': %s, 'serverSignature1': '%s', 'euiccCiPKIdToBeUsed': '%s', "
                  "'serverCertificate': '%s',"
                  " 'ctxParams1': {'ctxParamsForCommonAuthentication': {'deviceInfo': {'tac': '00000000',"
                  " 'deviceCapabilities': {}}}}}",
                  data,
                  sign(check, CERTS_DP_AUTH, check_encode(check, &sgp22_server_signed1_type, "%s", data), 0,
                       BYTES_NONE),
                  ci, hex(check, certs_pki_certificate(pki_of(check), CERTS_DP_AUTH)));
    check_expect(check, "the answer to AuthenticateServer", answer, "{'authenticateResponseOk': {}}");
    return validated_hex(check_arena(check), json_object_get(answer, "authenticateResponseOk"),
                         "euiccSignature1");
}

/* Returns the card's one-time key. */
static struct bytes prepare(struct check *check, struct bytes card_signature)
{
    const char *data = "{" TRANSACTION ", 'ccRequiredFlag': false}";
    const json_t *answer = slot_call(
        check, CALL_PREPARE, "{'smdpSigned2': %s, 'smdpSignature2': '%s', 'smdpCertificate': '%s'}", data,
        sign(check, CERTS_DP_PB, check_encode(check, &sgp22_smdp_signed2_type, "%s", data), TAG_SIGNATURE,
             card_signature),
        hex(check, certs_pki_certificate(pki_of(check), CERTS_DP_PB)));
    check_expect(check, "the answer to PrepareDownload", answer, "{'downloadResponseOk': {}}");
    return validated_hex(check_arena(check), check_member(answer, "downloadResponseOk.euiccSigned2"),
                         "euiccOtpk");
}

static struct bytes secure_channel(struct check *check, const struct certs_key *own, struct bytes card_point)
{
    const struct der_type *type = &sgp22_initialise_secure_channel_request_type;
    const char *point = hex(check, BYTES_OF(own->public_key.point));
    const char *host = hex(check, bytes_of_text(HOST_ID));
    const struct bytes blank =
        tlv_find(check_encode(check, type, SECURE_CHANNEL, point, "", host), type->tag);
    const struct bytes members = bytes_slice(blank, 0, blank.len - tlv_header_len(TAG_SIGNATURE, 0));
    return check_encode(check, type, SECURE_CHANNEL, point,
                        sign(check, CERTS_DP_PB, members, TAG_ONE_TIME_KEY, card_point), host);
}

static struct bytes metadata_for(struct check *check, const char *iccid, uint32_t traits)
{
    return check_encode(
        check, &sgp32_store_metadata_request_type,
        "{'iccid': '%s', 'serviceProviderName': 'eimlab', 'profileName': 'eimlab check', "
        "'notificationConfigurationInfo': [" RECEIVERS "]%s%s%s%s}",
        iccid, traits & STOCK_TEST ? ", 'profileClass': 'test'" : "",
        traits & STOCK_PPR2 ? ", 'profileOwner': {'mccMnc': '00F110'}, 'profilePolicyRules': ['ppr2']" : "",
        traits & STOCK_EMERGENCY ? ", 'ecallIndication': true" : "",
        traits & STOCK_FALLBACK_ALLOWED ? ", 'fallbackAllowed': true" : "");
}

static void put_part(struct certs_bsp *bsp, uint32_t tag, enum certs_bsp_tag segment_tag, struct bytes data,
                     struct buf *out)
{
    const size_t start = out->len;
    certs_bsp_protect(bsp, segment_tag, data, out);
    tlv_wrap(out, start, tag);
}

static struct bytes bind_profile(struct check *check, struct bytes card_point, const char *iccid,
                                 uint32_t traits)
{
    const struct certs_key own =
        certs_key_generate(certs_pki_key(pki_of(check), CERTS_DP_PB)->public_key.curve);
    const struct saip_description description = {
        .iccid = iccid, .imsi = "001010000000001", .apn = traits & STOCK_CONNECTIVITY ? "lab" : NULL};
    const struct bytes channel = secure_channel(check, &own, card_point);
    const struct bytes configuration = check_encode(check, &sgp22_configure_isdp_request_type, "{}");
    const struct bytes metadata = metadata_for(check, iccid, traits);
    struct certs_bsp bsp;
    struct error error;
    struct buf elements = {0};
    struct buf out = {0};
    CHECK_THAT(check,
               certs_bsp_start(&bsp, &own, card_point, bytes_of_text(HOST_ID), card_bench_of(check)->eid.data,
                               &error),
               "euiccOtpk", "a point on the curve of the lab's CI", "%s", error.text);
    if (!saip_build(&elements, &description, &error))
        check_abort(check, "the profile cannot be made: %s", error.text);
    buf_add(&out, channel);
    put_part(&bsp, TAG_FIRST_COMMANDS, CERTS_BSP_COMMAND, configuration, &out);
    put_part(&bsp, TAG_METADATA, CERTS_BSP_METADATA, metadata, &out);
    put_part(&bsp, TAG_ELEMENTS, CERTS_BSP_PROFILE, buf_bytes(&elements), &out);
    tlv_wrap(&out, 0, sgp22_bound_profile_package_type.tag);
    const struct bytes package = arena_copy(check_arena(check), buf_bytes(&out));
    buf_free(&elements);
    buf_free(&out);
    return package;
}

/* The next piece of SGP.22 2.5.5: the two lists of segments are entered, and their headers go alone. */
static struct bytes next_piece(struct tlv_reader *reader)
{
    const struct bytes start = reader->rest;
    uint32_t tag = 0;
    size_t len = 0;
    bool more = tlv_read_header(reader, &tag, &len, NULL);
    if (more && tag == sgp22_bound_profile_package_type.tag)
        more = tlv_read_header(reader, &tag, &len, NULL);
    if (more && tag != TAG_METADATA && tag != TAG_ELEMENTS)
        reader->rest = bytes_from(reader->rest, len);
    return bytes_slice(start, 0, start.len - reader->rest.len);
}

static void load(struct check *check, struct bytes package)
{
    struct tlv_reader reader = tlv_reader_of(package);
    struct apdu_response answer = {0};
    while (reader.rest.len && !answer.data.len) {
        answer = slot_try(check, CALL_LOAD_PROFILE, next_piece(&reader));
        CHECK_THAT(check, apdu_sw_ok(answer.sw), "the status of LoadBoundProfilePackage", "9000", "%04X",
                   answer.sw);
    }
    const json_t *outcome = check_member(
        check_decode(check, "the download's result", &sgp32_profile_installation_result_type, answer.data),
        "profileInstallationResultData.finalResult");
    if (check_matches(check, outcome,
                      "{'errorResult': {'errorReason': 'installFailedDueToInsufficientMemoryForProfile'}}"))
        check_skip(check, "the card has no room for a further profile");
    check_expect(check, "the download", outcome, "{'successResult': {}}");
}

static void require_ppr2_allowed(struct check *check)
{
    struct bytes bytes;
    card_require_expendable(check, "would install a profile that cannot be deleted");
    slot_call_bytes(check, CALL_RAT, check_encode(check, &sgp22_get_rat_request_type, "{}"), &bytes);
    const struct sgp22_operator_id owner = {.mcc_mnc = BYTES(0x00, 0xF1, 0x10)};
    if (!(rat_allowed_rules(DER_DECODE(sgp22_get_rat_response, check_arena(check), bytes, NULL)->rat,
                            &owner) &
          SGP22_PPR_IDS_PPR2))
        check_skip(check,
                   "it needs a profile with PPR2, which the card's RAT does not allow to network 001-01");
}

const char *stock_download(struct check *check, uint32_t traits)
{
    stock_require_download(check);
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    if (traits & STOCK_PPR2)
        require_ppr2_allowed(check);
    const json_t *list = stock_list(check);
    const char *iccid = NULL;
    for (size_t i = 0; !iccid || stock_find(check, list, "{'iccid': '%s'}", iccid); i++)
        iccid = arena_printf(check_arena(check), "89999000000077%04zu0", i);
    document_set(card_bench_of(check)->downloaded, iccid, json_true());
    load(check, bind_profile(check, prepare(check, authenticate(check)), iccid, traits));
    check_set_stage(check, stage);
    return iccid;
}

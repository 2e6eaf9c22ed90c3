/* Compact forms (SGP.32 5.14.1 to 5.14.3, 5.14.7, 5.14.8), each beside its restoration. */
#include "core/wire/compact.h"

#include "core/wire/tlv.h"

#define ISDP_AID_HEAD BYTES(0xA0, 0x00, 0x00, 0x05, 0x59, 0x10, 0x10, 0xFF, 0xFF, 0xFF, 0xFF, 0x89, 0x00)
#define SIMA_SUCCESS BYTES(0x30, 0x07, 0xA0, 0x05, 0x30, 0x03, 0x80, 0x01, 0x00)

enum {
    TAG_EXT_CARD_RESOURCE = 0x84,
    TAG_EUICC_INFO2 = 0xBF22,
    COMPACT_AID_LEN = 2,
};

typedef struct sgp32_authenticate_server_response authentication;
typedef struct sgp32_prepare_download_response preparation;
typedef struct sgp32_cancel_session_response cancellation;
typedef struct sgp32_pending_notification notification;

static const void *lacking(struct error *error, const char *what)
{
    error_format(error, "minimizeEsipaBytes has left out %s, which the eIM does not hold", what);
    return NULL;
}

static const void *decode_own(const struct der_type *type, struct arena *arena, struct bytes encoded,
                              struct error *error)
{
    struct der_report report = {0};
    const void *value = der_decode(type, arena, encoded, &report);
    if (!value)
        error_format(error, "%s", report.error.text);
    return value;
}

/* Signatures are checked over the bytes that a value was decoded from. */
static const void *as_decoded(const struct der_type *type, struct arena *arena, const void *value,
                              struct error *error)
{
    const struct bytes encoded = der_encode(type, arena, value, error);
    return encoded.data ? decode_own(type, arena, encoded, error) : NULL;
}

static bool same(const struct der_type *type, struct arena *arena, const void *restored, const void *original)
{
    const struct bytes encoded = restored ? der_encode(type, arena, restored, NULL) : BYTES_NONE;
    return encoded.data && bytes_equal(encoded, der_encode(type, arena, original, NULL));
}

static struct bytes unless_known(struct bytes value, struct bytes known)
{
    return known.data && bytes_equal(value, known) ? BYTES_NONE : value;
}

static struct bytes or_known(struct bytes value, struct bytes known)
{
    return value.data ? value : known;
}

/* AuthenticateServerResponse */

/* Object by object, since a card may have members that the schema does not know. */
static const struct sgp32_euicc_info2 *with_resources(struct arena *arena,
                                                      const struct sgp32_euicc_info2 *info,
                                                      struct bytes resources, struct error *error)
{
    struct buf out = {0};
    struct tlv_reader reader = tlv_reader_of(info->der.content);
    struct tlv member;
    while (reader.rest.len && tlv_read(&reader, &member, NULL)) {
        if (member.tag == TAG_EXT_CARD_RESOURCE)
            tlv_put(&out, member.tag, resources);
        else
            buf_add(&out, member.whole);
    }
    tlv_wrap(&out, 0, TAG_EUICC_INFO2);
    const struct bytes encoded = arena_copy(arena, buf_bytes(&out));
    buf_free(&out);
    return decode_own(&sgp32_euicc_info2_type, arena, encoded, error);
}

static const struct sgp32_euicc_signed1 *restore_signed1(struct arena *arena,
                                                         const struct compact_context *known,
                                                         const struct sgp32_compact_euicc_signed1 *sent,
                                                         struct error *error)
{
    if (!sent || !known->initiated)
        return lacking(error, "the signed data");
    if (!known->euicc_info2)
        return lacking(error, "euiccInfo2");
    const struct sgp22_server_signed1 *server = known->initiated->server_signed1;
    const struct sgp22_ctx_params1 *parameters =
        sent->ctx_params1 ? sent->ctx_params1 : known->initiated->ctx_params1;
    if (!parameters)
        return lacking(error, "ctxParams1");
    const struct sgp32_euicc_info2 *info =
        with_resources(arena, known->euicc_info2, sent->ext_card_resource, error);
    if (!info)
        return NULL;
    return ARENA_VALUE(arena, struct sgp32_euicc_signed1, .transaction_id = server->transaction_id,
                       .server_address = server->server_address, .server_challenge = server->server_challenge,
                       .euicc_info2 = info, .ctx_params1 = parameters);
}

const authentication *compact_restore_authentication(struct arena *arena, const struct compact_context *known,
                                                     const authentication *sent, struct error *error)
{
    const struct sgp32_compact_authenticate_response_ok *compact = sent->compact_authenticate_response_ok;
    if (!compact)
        return sent;
    const struct sgp32_authenticate_response_ok ok = {
        .euicc_signed1 =
            compact->signed_data->euicc_signed1
                ? compact->signed_data->euicc_signed1
                : restore_signed1(arena, known, compact->signed_data->compact_euicc_signed1, error),
        .euicc_signature1 = compact->euicc_signature1,
        .euicc_certificate = or_known(compact->euicc_certificate, known->euicc_certificate),
        .eum_certificate = or_known(compact->eum_certificate, known->eum_certificate),
    };
    if (!ok.euicc_signed1)
        return NULL;
    if (!ok.euicc_certificate.data || !ok.eum_certificate.data)
        return lacking(error, "a certificate");
    return as_decoded(&sgp32_authenticate_server_response_type, arena,
                      &(authentication){.authenticate_response_ok = &ok}, error);
}

const authentication *compact_authentication(struct arena *arena, const struct compact_context *known,
                                             const authentication *full)
{
    const struct sgp32_authenticate_response_ok *ok = full->authenticate_response_ok;
    if (!ok || !known->initiated)
        return full;
    const struct sgp32_euicc_signed1 *signed1 = ok->euicc_signed1;
    const bool from_eim =
        same(&sgp22_ctx_params1_type, arena, known->initiated->ctx_params1, signed1->ctx_params1);
    const struct sgp32_compact_euicc_signed1 *shortened =
        ARENA_VALUE(arena, struct sgp32_compact_euicc_signed1,
                    .ext_card_resource = signed1->euicc_info2->ext_card_resource,
                    .ctx_params1 = from_eim ? NULL : signed1->ctx_params1);
    const bool exact =
        same(&sgp32_euicc_signed1_type, arena, restore_signed1(arena, known, shortened, NULL), signed1);
    const struct sgp32_compact_authenticate_response_ok *body = ARENA_VALUE(
        arena, struct sgp32_compact_authenticate_response_ok,
        .signed_data = ARENA_VALUE(arena, struct sgp32_compact_authenticate_response_ok_signed_data,
                                   .euicc_signed1 = exact ? NULL : signed1,
                                   .compact_euicc_signed1 = exact ? shortened : NULL),
        .euicc_signature1 = ok->euicc_signature1,
        .euicc_certificate = unless_known(ok->euicc_certificate, known->euicc_certificate),
        .eum_certificate = unless_known(ok->eum_certificate, known->eum_certificate));
    if (!exact && body->euicc_certificate.data && body->eum_certificate.data)
        return full;
    const authentication *compact =
        ARENA_VALUE(arena, authentication, .compact_authenticate_response_ok = body);
    const authentication *restored = compact_restore_authentication(arena, known, compact, NULL);
    return same(&sgp32_authenticate_server_response_type, arena, restored, full) ? compact : full;
}

/* PrepareDownloadResponse */

const preparation *compact_restore_preparation(struct arena *arena, const struct compact_context *known,
                                               const preparation *sent, struct error *error)
{
    const struct sgp32_compact_prepare_download_response_ok *compact = sent->compact_download_response_ok;
    if (!compact)
        return sent;
    if (!known->authenticated)
        return lacking(error, "the transactionId");
    const struct sgp22_smdp_signed2 *server = known->authenticated->smdp_signed2;
    const struct sgp22_euicc_signed2 signed2 = {
        .transaction_id = server->transaction_id,
        .euicc_otpk = or_known(compact->compact_euicc_signed2->euicc_otpk, server->bpp_euicc_otpk),
        .hash_cc = or_known(compact->compact_euicc_signed2->hash_cc, known->authenticated->hash_cc),
    };
    if (!signed2.euicc_otpk.data)
        return lacking(error, "euiccOtpk");
    const struct sgp22_prepare_download_response_ok ok = {.euicc_signed2 = &signed2,
                                                          .euicc_signature2 = compact->euicc_signature2};
    return as_decoded(&sgp32_prepare_download_response_type, arena,
                      &(preparation){.download_response_ok = &ok}, error);
}

const preparation *compact_preparation(struct arena *arena, const struct compact_context *known,
                                       const preparation *full)
{
    const struct sgp22_prepare_download_response_ok *ok = full->download_response_ok;
    if (!ok || !known->authenticated)
        return full;
    const struct sgp32_compact_euicc_signed2 *signed2 =
        ARENA_VALUE(arena, struct sgp32_compact_euicc_signed2,
                    .euicc_otpk = unless_known(ok->euicc_signed2->euicc_otpk,
                                               known->authenticated->smdp_signed2->bpp_euicc_otpk),
                    .hash_cc = unless_known(ok->euicc_signed2->hash_cc, known->authenticated->hash_cc));
    const preparation *compact =
        ARENA_VALUE(arena, preparation,
                    .compact_download_response_ok = ARENA_VALUE(
                        arena, struct sgp32_compact_prepare_download_response_ok,
                        .compact_euicc_signed2 = signed2, .euicc_signature2 = ok->euicc_signature2));
    const preparation *restored = compact_restore_preparation(arena, known, compact, NULL);
    return same(&sgp32_prepare_download_response_type, arena, restored, full) ? compact : full;
}

/* CancelSessionResponse */

const cancellation *compact_restore_cancellation(struct arena *arena, const struct compact_context *known,
                                                 const cancellation *sent, struct error *error)
{
    const struct sgp32_compact_cancel_session_response_ok *compact = sent->compact_cancel_session_response_ok;
    if (!compact)
        return sent;
    if (!known->initiated || !known->smdp_oid.data)
        return lacking(error, "the server's OID");
    const struct der_int given = compact->compact_euicc_cancel_session_signed->reason;
    if (!given.present && !known->cancel_reason.present)
        return lacking(error, "the reason");
    const struct sgp22_euicc_cancel_session_signed data = {
        .transaction_id = known->initiated->server_signed1->transaction_id,
        .smdp_oid = known->smdp_oid,
        .reason = given.present ? given.value : known->cancel_reason.value,
    };
    const struct sgp22_cancel_session_response_ok ok = {.euicc_cancel_session_signed = &data,
                                                        .euicc_cancel_session_signature =
                                                            compact->euicc_cancel_session_signature};
    return as_decoded(&sgp32_cancel_session_response_type, arena,
                      &(cancellation){.cancel_session_response_ok = &ok}, error);
}

const cancellation *compact_cancellation(struct arena *arena, const struct compact_context *known,
                                         const cancellation *full)
{
    const struct sgp22_cancel_session_response_ok *ok = full->cancel_session_response_ok;
    if (!ok)
        return full;
    const struct sgp32_compact_euicc_cancel_session_signed *data =
        ARENA_VALUE(arena, struct sgp32_compact_euicc_cancel_session_signed,
                    .reason = DER_INT(ok->euicc_cancel_session_signed->reason));
    const cancellation *compact =
        ARENA_VALUE(arena, cancellation,
                    .compact_cancel_session_response_ok =
                        ARENA_VALUE(arena, struct sgp32_compact_cancel_session_response_ok,
                                    .compact_euicc_cancel_session_signed = data,
                                    .euicc_cancel_session_signature = ok->euicc_cancel_session_signature));
    const cancellation *restored = compact_restore_cancellation(arena, known, compact, NULL);
    return same(&sgp32_cancel_session_response_type, arena, restored, full) ? compact : full;
}

/* PendingNotification */

static const struct sgp22_success_result *restore_success(struct arena *arena,
                                                          const struct sgp32_compact_success_result *sent)
{
    struct buf aid = {0};
    buf_add(&aid, ISDP_AID_HEAD);
    buf_add(&aid, sent->compact_aid);
    buf_add_u8(&aid, 0);
    const struct sgp22_success_result *success =
        ARENA_VALUE(arena, struct sgp22_success_result, .aid = arena_copy(arena, buf_bytes(&aid)),
                    .sima_response = arena_copy(arena, or_known(sent->sima_response, SIMA_SUCCESS)));
    buf_free(&aid);
    return success;
}

static const notification *
restore_installation(struct arena *arena, const struct compact_context *known,
                     const struct sgp32_compact_profile_installation_result *compact, struct error *error)
{
    const struct sgp32_compact_profile_installation_result_data *sent =
        compact->compact_profile_installation_result_data;
    if (!known->initiated || !known->authenticated || !known->authenticated->profile_meta_data ||
        !known->smdp_oid.data)
        return lacking(error, "the session's address, ICCID and OID");
    const struct sgp32_compact_success_result *success = sent->compact_final_result->compact_success_result;
    const bool has_iccid = !sent->iccid_present.present || sent->iccid_present.value;
    const struct sgp22_notification_metadata metadata = {
        .seq_number = sent->seq_number,
        .profile_management_operation = SGP22_NOTIFICATION_EVENT_NOTIFICATION_INSTALL,
        .notification_address = known->initiated->server_signed1->server_address,
        .iccid = has_iccid ? known->authenticated->profile_meta_data->iccid : BYTES_NONE,
    };
    const struct sgp22_profile_installation_result_data_final_result outcome = {
        .success_result = success ? restore_success(arena, success) : NULL,
        .error_result = sent->compact_final_result->error_result,
    };
    const struct sgp22_profile_installation_result_data data = {.transaction_id = sent->transaction_id,
                                                                .notification_metadata = &metadata,
                                                                .smdp_oid = known->smdp_oid,
                                                                .final_result = &outcome};
    const struct sgp32_profile_installation_result result = {.profile_installation_result_data = &data,
                                                             .euicc_sign_pir = compact->euicc_sign_pir};
    return as_decoded(&sgp32_pending_notification_type, arena,
                      &(notification){.profile_installation_result = &result}, error);
}

const notification *compact_restore_notification(struct arena *arena, const struct compact_context *known,
                                                 const notification *sent, struct error *error)
{
    const struct sgp32_compact_other_signed_notification *compact = sent->compact_other_signed_notification;
    if (sent->compact_profile_installation_result)
        return restore_installation(arena, known, sent->compact_profile_installation_result, error);
    if (!compact)
        return sent;
    if (!known->euicc_certificate.data || !known->eum_certificate.data)
        return lacking(error, "a certificate");
    const struct sgp22_other_signed_notification other = {
        .tbs_other_notification = compact->tbs_other_notification,
        .euicc_notification_signature = compact->euicc_notification_signature,
        .euicc_certificate = known->euicc_certificate,
        .eum_certificate = known->eum_certificate,
    };
    return as_decoded(&sgp32_pending_notification_type, arena,
                      &(notification){.other_signed_notification = &other}, error);
}

/* NULL for the result of another session. */
static const struct sgp32_compact_profile_installation_result *
shorten_installation(struct arena *arena, const struct compact_context *known,
                     const struct sgp32_profile_installation_result *full)
{
    const struct sgp22_profile_installation_result_data *data = full->profile_installation_result_data;
    const struct sgp22_success_result *success = data->final_result->success_result;
    if (!known->initiated ||
        !bytes_equal(data->transaction_id, known->initiated->server_signed1->transaction_id))
        return NULL;
    struct sgp32_compact_profile_installation_result_data_compact_final_result *outcome =
        ARENA_VALUE(arena, struct sgp32_compact_profile_installation_result_data_compact_final_result,
                    .error_result = data->final_result->error_result);
    if (success)
        outcome->compact_success_result =
            ARENA_VALUE(arena, struct sgp32_compact_success_result,
                        .compact_aid = bytes_slice(success->aid, ISDP_AID_HEAD.len, COMPACT_AID_LEN),
                        .sima_response = unless_known(success->sima_response, SIMA_SUCCESS));
    const struct sgp32_compact_profile_installation_result_data *shortened = ARENA_VALUE(
        arena, struct sgp32_compact_profile_installation_result_data, .transaction_id = data->transaction_id,
        .seq_number = data->notification_metadata->seq_number,
        .iccid_present = {.present = !data->notification_metadata->iccid.data},
        .compact_final_result = outcome);
    return ARENA_VALUE(arena, struct sgp32_compact_profile_installation_result,
                       .compact_profile_installation_result_data = shortened,
                       .euicc_sign_pir = full->euicc_sign_pir);
}

const notification *compact_notification(struct arena *arena, const struct compact_context *known,
                                         const notification *full, struct bytes eid)
{
    const struct sgp22_other_signed_notification *other = full->other_signed_notification;
    notification *compact = ARENA_NEW(arena, notification);
    if (full->profile_installation_result)
        compact->compact_profile_installation_result =
            shorten_installation(arena, known, full->profile_installation_result);
    else if (other)
        compact->compact_other_signed_notification =
            ARENA_VALUE(arena, struct sgp32_compact_other_signed_notification, .eid_value = eid,
                        .tbs_other_notification = other->tbs_other_notification,
                        .euicc_notification_signature = other->euicc_notification_signature);
    if (!other && !compact->compact_profile_installation_result)
        return full;
    const notification *restored = compact_restore_notification(arena, known, compact, NULL);
    return same(&sgp32_pending_notification_type, arena, restored, full) ? compact : full;
}

/* euiccCiPKIdentifierToBeUsed */

/* Absent unless exactly one has it. */
static struct bytes key_with_prefix(const struct sgp22_euicc_info1 *info, struct bytes prefix)
{
    struct bytes found = BYTES_NONE;
    for (size_t i = 0; i < info->euicc_ci_pk_id_list_for_signing->count; i++) {
        const struct bytes id = info->euicc_ci_pk_id_list_for_signing->items[i];
        if (prefix.len && !bytes_equal(bytes_slice(id, 0, prefix.len), prefix))
            continue;
        if (found.data)
            return BYTES_NONE;
        found = id;
    }
    return found;
}

struct bytes compact_restore_key_id(const struct sgp22_euicc_info1 *info, struct bytes prefix)
{
    return or_known(key_with_prefix(info, prefix), prefix);
}

struct bytes compact_key_id(const struct sgp22_euicc_info1 *info, struct bytes id)
{
    struct bytes prefix = {id.data, 0};
    while (prefix.len < id.len && !bytes_equal(key_with_prefix(info, prefix), id))
        prefix.len++;
    return prefix;
}

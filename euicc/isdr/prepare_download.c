/* PrepareDownload (SGP.22 5.7.5). A refusal leaves the session open, so that it can be cancelled. */
#include "euicc/isdr/session.h"

#define CODE(name) SGP22_DOWNLOAD_ERROR_CODE_##name
#define REFUSE(error, code, ...) (error_format(error, __VA_ARGS__), CODE(code))

static int64_t check_certificate(struct euicc_transaction *transaction, const struct isdr_session *session,
                                 struct bytes certificate, struct certs_server *binder)
{
    struct error *error = &transaction->error;
    const enum certs_server_verdict verdict =
        isdr_check_server(transaction, certificate, CERTS_FOR_BINDING, binder);
    if (verdict != CERTS_SERVER_VALID)
        return verdict == CERTS_SERVER_UNSUPPORTED_CURVE ? CODE(UNSUPPORTED_CURVE)
                                                         : CODE(INVALID_CERTIFICATE);
    if (session->server.is_smds)
        return REFUSE(error, INVALID_CERTIFICATE, "the server that was authenticated is an SM-DS");
    if (!bytes_equal(binder->ci_key_id, session->server.ci_key_id))
        return REFUSE(error, INVALID_CERTIFICATE, "the DPpb and DPauth certificates are from different CIs");
    if (!bytes_equal(binder->owner, session->server.owner))
        return REFUSE(error, INVALID_CERTIFICATE, "the DPpb and DPauth certificates name different owners");
    return 0;
}

/* Returns 0 or an error code. */
static int64_t check(struct isdr_call *call, const struct sgp22_prepare_download_request *asked,
                     struct certs_server *binder)
{
    struct euicc_transaction *transaction = &call->transaction;
    struct error *error = &transaction->error;
    const struct isdr_session *session = call->ram->session;
    const struct sgp22_smdp_signed2 *data = asked->smdp_signed2;
    if (!session || session->stage != ISDR_AUTHENTICATED)
        return REFUSE(error, NO_SESSION_CONTEXT, "it must follow a successful AuthenticateServer");
    const int64_t code = check_certificate(transaction, session, asked->smdp_certificate, binder);
    if (code)
        return code;
    const struct bytes chained = isdr_signature_object(&transaction->arena, session->signature);
    if (!euicc_verify(transaction, PARTY_SMDP, "smdpSignature2", &binder->key,
                      CERTS_MESSAGE(data->der.tlv, chained), asked->smdp_signature2)) {
        if (certs_verify(transaction->card->crypto, &binder->key, CERTS_MESSAGE(data->der.tlv),
                         asked->smdp_signature2, NULL))
            error_format(error, "it covers smdpSigned2 alone, without the object euiccSignature1");
        error_prefix(error, "smdpSignature2");
        return CODE(INVALID_SIGNATURE);
    }
    if (!bytes_equal(data->transaction_id, session->transaction_id))
        return REFUSE(error, INVALID_TRANSACTION_ID, "the transactionId is not that of AuthenticateServer");
    if (data->cc_required_flag && !asked->hash_cc.data)
        return REFUSE(error, UNDEFINED_ERROR, "a confirmation code is required, and hashCc is missing");
    return 0;
}

/* An SM-DP+ that has bound the package already names the key that it used. */
static void choose_one_time_key(struct isdr_call *call, enum certs_curve curve, struct bytes named)
{
    struct isdr_ram *ram = call->ram;
    const struct euicc_random *random = &call->transaction.card->random;
    if (ram->one_time_key && ram->one_time_key->public_key.curve == curve &&
        bytes_equal(named, BYTES_OF(ram->one_time_key->public_key.point)))
        return;
    isdr_forget_one_time_key(ram);
    ram->one_time_key = mem_alloc(1, sizeof(*ram->one_time_key));
    *ram->one_time_key =
        random->one_time_key ? random->one_time_key(random->context, curve) : certs_key_generate(curve);
}

static uint16_t answer(struct isdr_call *call, const struct sgp22_prepare_download_request *asked)
{
    struct euicc_transaction *transaction = &call->transaction;
    const struct isdr_session *session = call->ram->session;
    const struct sgp22_euicc_signed2 data = {.transaction_id = session->transaction_id,
                                             .euicc_otpk =
                                                 BYTES_OF(call->ram->one_time_key->public_key.point),
                                             .hash_cc = asked->hash_cc};
    struct buf covered = {0};
    struct sgp22_prepare_download_response_ok ok = {.euicc_signed2 = &data};
    if (DER_APPEND(sgp22_euicc_signed2, &data, &covered, &transaction->error)) {
        buf_add(&covered, isdr_signature_object(&transaction->arena, asked->smdp_signature2));
        ok.euicc_signature2 = euicc_sign(transaction, session->credential, buf_bytes(&covered));
    }
    buf_free(&covered);
    const struct sgp22_prepare_download_response response = {.download_response_ok = &ok};
    return ok.euicc_signature2.data ? ISDR_ANSWER(call, sgp22_prepare_download_response, &response)
                                    : SW_TECHNICAL_PROBLEM;
}

uint16_t isdr_prepare_download(struct isdr_call *call, const void *request)
{
    const struct sgp22_prepare_download_request *asked = request;
    struct certs_server binder = {0};
    const int64_t code = check(call, asked, &binder);
    if (code) {
        const struct sgp22_prepare_download_response_error failure = {
            .transaction_id = asked->smdp_signed2->transaction_id,
            .download_error_code = isdr_decline(call, code, call->transaction.error.text)};
        const struct sgp22_prepare_download_response response = {.download_response_error = &failure};
        return ISDR_ANSWER(call, sgp22_prepare_download_response, &response);
    }
    choose_one_time_key(call, binder.key.curve, asked->smdp_signed2->bpp_euicc_otpk);
    const uint16_t sw = answer(call, asked);
    if (sw == SW_OK) {
        call->ram->session->stage = ISDR_PREPARED;
        call->ram->session->binding_key = binder.key;
    }
    return sw;
}

/* Mutual authentication (SGP.22 3.1.2), and what follows up to PrepareDownload (3.1.3). */
#include "ipa/download/steps.h"

void session_initiate(struct ipa_session *session)
{
    const struct ipa_job *job = &session->job;
    const struct sgp22_get_euicc_challenge_request ask_challenge = {0};
    const struct sgp22_get_euicc_info1_request ask_info = {0};
    struct error error;
    const struct sgp22_euicc_info1 *info =
        IPA_ES10(job->card, job->arena, sgp22_get_euicc_info1_request, &ask_info, sgp22_euicc_info1, &error);
    const struct sgp22_get_euicc_challenge_response *challenge =
        info ? IPA_ES10(job->card, job->arena, sgp22_get_euicc_challenge_request, &ask_challenge,
                        sgp22_get_euicc_challenge_response, &error)
             : NULL;
    if (!challenge) {
        session_give_up(session, NO_REASON, error.text);
        return;
    }
    session->info1 = info;
    const bool eim_has_address =
        session->source.known_to_eim &&
        (ipa_features(job) & SGP32_IPA_FEATURES_EIM_DOWNLOAD_DATA_HANDLING || ipa_minimizes(job, 0));
    const struct sgp32_initiate_authentication_request_esipa request = {
        .euicc_challenge = challenge->euicc_challenge,
        .smdp_address = eim_has_address ? BYTES_NONE : session->source.address,
        .euicc_info1 = ipa_minimizes(job, IPA_TOLD_INFO1) ? NULL : info,
        .eim_transaction_id = session_is_indirect(session) ? session->source.eim_transaction_id : BYTES_NONE,
    };
    session_call(session, SESSION_INITIATING, &request);
}

/* The card judges a certificate in all but its dates, since it has no clock. */
static bool check_dates(struct ipa_session *session, struct bytes certificate, enum certs_server_use use,
                        struct error *error)
{
    const struct ipa_device *device = session->job.device;
    const millis now = hook_number(session->job.card->hook, PARTY_IPA, HOOK_DATE, device->clock->now);
    const struct certs_server_check check = {use, device->download.ci_certificates, device->download.ci_count,
                                             now ? now : CERTS_ANY_TIME};
    struct certs_server server;
    const enum certs_server_verdict verdict =
        certs_server_validate(session->job.arena, certificate, check, &server, error);
    /* An event may lead to a further SM-DS (SGP.22 3.6.2). */
    if (verdict == CERTS_SERVER_VALID && server.is_smds && session->source.is_event)
        session->source.is_smds = true;
    return verdict != CERTS_SERVER_EXPIRED;
}

static bool check_owner(const struct ipa_session *session, struct bytes certificate, struct error *error)
{
    struct arena *arena = session->job.arena;
    if (!session->source.oid.len)
        return true;
    const struct bytes owner = certs_certificate_owner(arena, certificate, error);
    if (!owner.data)
        return error_wrap(error, "the activation code names an OID");
    return bytes_equal(owner, session->source.oid) ||
           error_set(error, "the server's certificate has the OID %s, but the activation code names %s",
                     ipa_oid_text(arena, owner), ipa_oid_text(arena, session->source.oid));
}

static bool check_server(struct ipa_session *session, const struct sgp32_initiate_authentication_ok_esipa *ok,
                         struct error *error)
{
    struct arena *arena = session->job.arena;
    const struct bytes address = ok->server_signed1->server_address;
    if (!session->source.address.data)
        session->source.address = address;
    if (!server_address_equal(address, session->source.address))
        return error_set(error, "the server has signed the address %.100s, not %s",
                         arena_text(arena, address), arena_text(arena, session->source.address));
    return session_check_id(session, ok->transaction_id, error) &&
           check_owner(session, ok->server_certificate, error) &&
           check_dates(session, ok->server_certificate, CERTS_FOR_AUTHENTICATION, error);
}

static const struct sgp32_authenticate_server_response *
authenticate_server(const struct ipa_session *session,
                    const struct sgp32_initiate_authentication_ok_esipa *ok, struct error *error)
{
    const struct ipa_job *job = &session->job;
    const struct sgp22_ctx_params_for_common_authentication common = {
        .matching_id = session->source.matching_id.data ? session->source.matching_id : ok->matching_id,
        .device_info = ipa_device_info(job->arena, job->device->imei),
    };
    const struct sgp22_ctx_params1 parameters = {.ctx_params_for_common_authentication = &common};
    const struct sgp22_authenticate_server_request request = {
        .server_signed1 = ok->server_signed1,
        .server_signature1 = ok->server_signature1,
        .euicc_ci_pk_id_to_be_used =
            compact_restore_key_id(session->info1, ok->euicc_ci_pk_identifier_to_be_used),
        .server_certificate = ok->server_certificate,
        .ctx_params1 = ok->ctx_params1 && ipa_features(job) & SGP32_IPA_FEATURES_EIM_CTX_PARAMS1_GENERATION
                           ? ok->ctx_params1
                           : &parameters,
    };
    return IPA_ES10(job->card, job->arena, sgp22_authenticate_server_request, &request,
                    sgp32_authenticate_server_response, error);
}

/* What the eIM has read of the card is taken to be what the card still says. */
static const struct sgp32_authenticate_server_response *
form_of_authentication(struct ipa_session *session, const struct sgp32_initiate_authentication_ok_esipa *ok,
                       const struct sgp32_authenticate_server_response *verdict)
{
    const struct ipa_job *job = &session->job;
    const struct sgp32_authenticate_response_ok *card = verdict->authenticate_response_ok;
    struct compact_context *known = &session->known;
    if (!card || !ipa_minimizes(job, 0))
        return verdict;
    known->initiated = ok;
    known->smdp_oid = certs_certificate_owner(job->arena, ok->server_certificate, NULL);
    if (ipa_minimizes(job, IPA_TOLD_INFO2))
        known->euicc_info2 = card->euicc_signed1->euicc_info2;
    if (ipa_minimizes(job, IPA_TOLD_CERTIFICATES)) {
        known->euicc_certificate = card->euicc_certificate;
        known->eum_certificate = card->eum_certificate;
    }
    return compact_authentication(job->arena, known, verdict);
}

void session_initiated(struct ipa_session *session, const void *response)
{
    const struct sgp32_initiate_authentication_response_esipa *answer = response;
    const struct sgp32_initiate_authentication_ok_esipa *ok = answer->initiate_authentication_ok_esipa;
    struct error error;
    session->transaction_id = ok->server_signed1->transaction_id;
    const struct sgp32_authenticate_server_response *verdict =
        check_server(session, ok, &error) ? authenticate_server(session, ok, &error) : NULL;
    if (!verdict) {
        session_give_up(session, NO_REASON, error.text);
        return;
    }
    session->card_has_session = true;
    /* The server gets the card's error too, and ends its session by it. */
    if (verdict->authenticate_response_error)
        session_note_card_error(session, "AuthenticateServer", verdict->der.tlv,
                                &sgp22_authenticate_error_code_type,
                                verdict->authenticate_response_error->authenticate_error_code);
    const struct sgp32_authenticate_client_request_esipa request = {
        .transaction_id = session->transaction_id,
        .authenticate_server_response = form_of_authentication(session, ok, verdict)};
    session_call(session, SESSION_AUTHENTICATING, &request);
}

/* Absent if neither the eIM nor the device has the code. */
static struct bytes hash_cc(const struct ipa_session *session,
                            const struct sgp32_authenticate_client_ok_dp_esipa *ok)
{
    const struct bytes code = *session->job.device->confirmation_code;
    if (ok->hash_cc.data || !code.len)
        return ok->hash_cc;
    uint8_t *hash = ARENA_ARRAY(session->job.arena, uint8_t, CERTS_HASH_LEN);
    certs_hash_confirmation_code(code, session->transaction_id, hash);
    return (struct bytes){hash, CERTS_HASH_LEN};
}

static void prepare_download(struct ipa_session *session,
                             const struct sgp32_authenticate_client_ok_dp_esipa *ok)
{
    const struct ipa_job *job = &session->job;
    const struct sgp22_prepare_download_request order = {
        .smdp_signed2 = ok->smdp_signed2,
        .smdp_signature2 = ok->smdp_signature2,
        .hash_cc = ok->smdp_signed2->cc_required_flag ? hash_cc(session, ok) : BYTES_NONE,
        .smdp_certificate = ok->smdp_certificate,
    };
    /* This reason leaves the order open, and uses up no attempt at the code. */
    if (ok->smdp_signed2->cc_required_flag && !order.hash_cc.data) {
        session_give_up(session, SGP22_CANCEL_SESSION_REASON_POSTPONED,
                        "the SM-DP+ requires a confirmation code, and the device has none");
        return;
    }
    struct error error;
    const struct sgp32_prepare_download_response *verdict =
        IPA_ES10(job->card, job->arena, sgp22_prepare_download_request, &order,
                 sgp32_prepare_download_response, &error);
    if (!verdict) {
        session_give_up(session, NO_REASON, error.text);
        return;
    }
    if (verdict->download_response_error)
        session_note_card_error(session, "PrepareDownload", verdict->der.tlv, &sgp22_download_error_code_type,
                                verdict->download_response_error->download_error_code);
    const struct sgp32_get_bound_profile_package_request_esipa request = {
        .transaction_id = session->transaction_id,
        .prepare_download_response = compact_preparation(job->arena, &session->known, verdict)};
    session_call(session, SESSION_FETCHING, &request);
}

void session_authenticated(struct ipa_session *session, const void *response)
{
    const struct sgp32_authenticate_client_response_esipa *answer = response;
    const struct sgp32_authenticate_client_ok_dp_esipa *ok = answer->authenticate_client_ok_dp_esipa;
    struct error error;
    session->relayed_event = answer->authenticate_client_ok_ds_esipa;
    if (!ok)
        return;
    session->metadata = ok->profile_meta_data;
    if (ipa_minimizes(&session->job, 0))
        session->known.authenticated = ok;
    if (!session_check_id(session, ok->transaction_id, &error) ||
        !check_dates(session, ok->smdp_certificate, CERTS_FOR_BINDING, &error))
        session_give_up(session, NO_REASON, error.text);
    else if (!session->metadata || session_check_policy(session, session->metadata))
        prepare_download(session, ok);
}

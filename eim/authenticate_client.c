/* AuthenticateClient (SGP.32 5.14.3), towards an SM-DP+ or an SM-DS. */
#include "eim/capabilities.h"

#define CODE(name) SGP32_AUTHENTICATE_CLIENT_ERROR_ESIPA_##name

typedef struct sgp32_authenticate_client_response_esipa response;

static const void *error_response(struct arena *arena, int64_t code)
{
    return ARENA_VALUE(arena, response, .authenticate_client_error_esipa = DER_INT(code));
}

/* Whoever knows an EID can read its activation codes. So the confirmation code is only used for a card that
 * has shown the device's certificate, and whose signature the server has accepted. */
static struct bytes hash_cc(const struct eim_step *step, const struct sgp22_smdp_signed2 *signed2)
{
    const char *code = step->operation->order.confirmation_code;
    if (!code || !signed2->cc_required_flag || !step->session->key.data)
        return BYTES_NONE;
    uint8_t *hash = ARENA_ARRAY(step->exchange->arena, uint8_t, CERTS_HASH_LEN);
    certs_hash_confirmation_code(bytes_of_text(code), step->session->transaction_id, hash);
    return (struct bytes){hash, CERTS_HASH_LEN};
}

static const void *take_from_smdp(struct eim_step *step, const struct sgp22_authenticate_client_ok *ok)
{
    struct arena *arena = step->exchange->arena;
    struct error error;
    const struct sgp32_store_metadata_request *metadata =
        EIM_DECODE(sgp32_store_metadata_request, arena, ok->profile_meta_data->der.tlv, &error);
    if (!metadata)
        return eim_step_fail(step, EIM_UNDEFINED_ERROR, "the metadata from %s do not decode: %s",
                             eim_step_server(step), error.text);
    const struct eim_survey survey = eim_survey_for(step->exchange, step->operation);
    if (survey.rat && !metadata_check_policy(metadata, survey.rat, survey.holds_operational, &error)) {
        step->session->cancel_reason = DER_INT(SGP22_CANCEL_SESSION_REASON_PPR_NOT_ALLOWED);
        return eim_step_fail(step, CODE(PPR_NOT_ALLOWED), "pprNotAllowed(50): %s", error.text);
    }
    step->session->stage = EIM_SESSION_AUTHENTICATED;
    struct sgp32_authenticate_client_ok_dp_esipa *answer =
        ARENA_VALUE(arena, struct sgp32_authenticate_client_ok_dp_esipa,
                    .transaction_id = eim_answered_transaction_id(step), .profile_meta_data = metadata,
                    .smdp_signed2 = ok->smdp_signed2, .smdp_signature2 = ok->smdp_signature2,
                    .smdp_certificate = ok->smdp_certificate, .hash_cc = hash_cc(step, ok->smdp_signed2));
    step->session->authenticated = DER_ENCODE(sgp32_authenticate_client_ok_dp_esipa, arena, answer, NULL);
    if (survey.rat)
        answer->profile_meta_data = NULL;
    return ARENA_VALUE(arena, response, .authenticate_client_ok_dp_esipa = answer);
}

static const void *take(struct eim_step *step, const struct sgp22_remote_profile_provisioning_response *reply)
{
    struct arena *arena = step->exchange->arena;
    if (reply->authenticate_client_response_es9)
        return take_from_smdp(step, reply->authenticate_client_response_es9->authenticate_client_ok);
    step->session->with_smds = true;
    step->session->stage = EIM_SESSION_CLOSED;
    const struct sgp32_profile_download_trigger_request *trigger =
        eim_take_events(step, reply->authenticate_client_response_es11->authenticate_client_ok);
    return ARENA_VALUE(arena, response,
                       .authenticate_client_ok_ds_esipa =
                           ARENA_VALUE(arena, struct sgp32_authenticate_client_ok_ds_esipa,
                                       .transaction_id = step->session->transaction_id,
                                       .profile_download_trigger = trigger));
}

/* A signature over restored bytes fails if the card's euiccInfo2 has changed. */
static const void *take_failure(struct eim_step *step, int64_t code, const char *cause)
{
    if (code == CODE(EUICC_SIGNATURE_INVALID) &&
        eim_ipa_has(step->exchange, SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES))
        step->exchange->device->download_data_state = EIM_DATA_IN_DOUBT;
    return eim_step_fail(step, code, "%s", cause);
}

static const struct eim_relayed function = {
    .es9 = ES9_AUTHENTICATE_CLIENT,
    .response = &sgp32_authenticate_client_response_esipa_type,
    .unknown_transaction = CODE(INVALID_TRANSACTION_ID),
    .error = error_response,
    .take = take,
    .take_failure = take_failure,
};

/* The card may sign a download under another CI than its package results. Certificates that the eIM cannot
 * validate are left to the server, which may trust other CIs. Returns the error response, if any. */
static const void *learn_key(struct eim_step *step, const struct sgp32_authenticate_response_ok *ok)
{
    struct eim_exchange *exchange = step->exchange;
    struct certs_chain chain;
    step->session->key = BYTES_NONE;
    if (!eim_validate_chain(exchange->eim, ok->eum_certificate, ok->euicc_certificate, BYTES_NONE, &chain,
                            NULL))
        return NULL;
    if (!bytes_equal(BYTES_OF(chain.eid), step->session->eid))
        return eim_step_fail(step, CODE(EID_MISMATCH), "eidMismatch(7): the card that answered has EID %s",
                             eid_text(BYTES_OF(chain.eid)).text);
    step->session->key = eim_pack_key(exchange->arena, &chain.key);
    return NULL;
}

const void *eim_authenticate_client(struct eim_exchange *exchange, const void *decoded)
{
    const struct sgp32_authenticate_client_request_esipa *request = decoded;
    struct eim_step step = {.exchange = exchange, .function = &function};
    const void *settled = eim_step_resume(&step, request->transaction_id);
    settled = settled ? settled : eim_step_expect(&step, EIM_SESSION_INITIATED);
    if (settled)
        return settled;
    const struct compact_context known = eim_compact_context(exchange, step.session);
    struct error error;
    const struct sgp32_authenticate_server_response *card = compact_restore_authentication(
        exchange->arena, &known, request->authenticate_server_response, &error);
    if (!card) {
        exchange->device->download_data_state = EIM_DATA_IN_DOUBT;
        return eim_step_conclude(&step, eim_step_fail(&step, EIM_UNDEFINED_ERROR, "%s", error.text));
    }
    const struct sgp22_authenticate_server_response *same =
        EIM_DECODE(sgp22_authenticate_server_response, exchange->arena, card->der.tlv, NULL);
    if (!same || same->der.unknown.len)
        settled =
            eim_step_fail(&step, EIM_UNDEFINED_ERROR, "authenticateServerResponse has no form of SGP.22");
    else if (card->authenticate_response_ok)
        settled = learn_key(&step, card->authenticate_response_ok);
    else
        eim_step_note_refusal(&step, "AuthenticateServer",
                              EIM_WORDS(exchange->arena, sgp22_authenticate_response_error,
                                        card->authenticate_response_error, authenticate_error_code));
    if (settled)
        return eim_step_conclude(&step, settled);
    return eim_step_send(&step, (struct sgp22_remote_profile_provisioning_request){
                                    .authenticate_client_request =
                                        ARENA_VALUE(exchange->arena, struct sgp22_authenticate_client_request,
                                                    .transaction_id = request->transaction_id,
                                                    .authenticate_server_response = same)});
}

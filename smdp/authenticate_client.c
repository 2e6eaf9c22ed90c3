/* AuthenticateClient (SGP.22 5.6.3, 5.8.2): who the eUICC is, and for the SM-DS its events. */
#include "smdp/functions.h"

static bool authenticate(struct smdp_exchange *exchange, const struct sgp22_authenticate_response_ok *proof)
{
    struct smdp_task *task = exchange->task;
    struct smdp_session *session = exchange->session;
    const struct sgp22_euicc_signed1 *signed1 = proof->euicc_signed1;
    struct certs_chain chain;
    if (!smdp_validate_chain(exchange, proof->eum_certificate, proof->euicc_certificate, &chain))
        return false;
    if (!bytes_equal(chain.ci_key_id, session->euicc_ci))
        return SMDP_DENY(exchange, ES9_CI_UNKNOWN, "the eUICC signed under CI %s, and was told to use %s",
                         text_hex(task->arena, chain.ci_key_id), text_hex(task->arena, session->euicc_ci));
    const struct bytes key = smdp_pack_key(task->arena, chain.key.curve, BYTES_OF(chain.key.point));
    if (!smdp_verify(exchange, key, "euiccSignature1", CERTS_MESSAGE(signed1->der.tlv),
                     proof->euicc_signature1) ||
        !smdp_check_transaction(exchange, signed1->transaction_id))
        return false;
    if (!bytes_equal(signed1->server_challenge, session->challenge))
        return SMDP_DENY(exchange, ES9_EUICC_SIGNATURE_INVALID, "the eUICC signed another serverChallenge");
    if (!bytes_equal(signed1->server_address, bytes_of_text(session->address)))
        return SMDP_DENY(exchange, task->role == SMDP_ROLE_DP ? ES9_ADDRESS_REFUSED : ES11_ADDRESS_REFUSED,
                         "the eUICC signed another serverAddress than %s", session->address);

    /* The same proof may come again when the answer was lost; a session takes no other. */
    if (session->stage == SMDP_STAGE_CANCELLED ||
        (session->proof.data && !bytes_equal(session->proof, proof->euicc_signature1)))
        return SMDP_DENY(exchange, ES9_TRANSACTION_UNKNOWN, "the transaction is past this step");
    session->stage = SMDP_STAGE_AUTHENTICATED;
    session->proof = proof->euicc_signature1;
    session->eid = arena_copy(task->arena, BYTES_OF(chain.eid));
    session->euicc_key = key;
    return true;
}

/* A matching ID asks for one event: the eUICC was sent here by another SM-DS. */
static bool list_events(struct smdp_exchange *exchange, struct bytes matching_id)
{
    struct smdp_task *task = exchange->task;
    const struct smdp_session *session = exchange->session;
    const struct smdp_rows events = smdp_select(
        task, &smdp_events, "WHERE eid = ?1 AND (?2 IS NULL OR CAST(event_id AS BLOB) = ?2) ORDER BY id",
        STORE_VALUES(STORE_BLOB(session->eid), matching_id.len ? STORE_BLOB(matching_id) : STORE_NULL));
    if (matching_id.len && events.count == 0)
        return SMDP_DENY(exchange, ES11_EVENT_UNKNOWN, "EID %s has no event with that ID",
                         eid_text(session->eid).text);
    struct sgp22_event_entries *entries = ARENA_ARRAY(task->arena, struct sgp22_event_entries, events.count);
    for (size_t i = 0; i < events.count; i++) {
        const struct smdp_event_record *event = events.items[i];
        entries[i].event_id = bytes_of_text(event->event_id);
        entries[i].rsp_server_address = bytes_of_text(event->address);
    }
    task->subject = session->eid;
    SMDP_STATE(task, "events-listed", "%zu for EID %s", events.count, eid_text(session->eid).text);
    const struct sgp22_authenticate_client_ok_es11 *ok = ARENA_VALUE(
        task->arena, struct sgp22_authenticate_client_ok_es11, .transaction_id = session->transaction_id,
        .event_entries = ARENA_VALUE(task->arena, struct sgp22_authenticate_client_ok_es11_event_entries,
                                     .count = events.count, .items = entries));
    exchange->response->authenticate_client_response_es11 = ARENA_VALUE(
        task->arena, struct sgp22_authenticate_client_response_es11, .authenticate_client_ok = ok);
    return true;
}

bool smdp_authenticate_client(struct smdp_exchange *exchange,
                              const struct sgp22_authenticate_client_request *request)
{
    const struct sgp22_authenticate_server_response *response = request->authenticate_server_response;
    const struct sgp22_authenticate_response_ok *proof = response->authenticate_response_ok;
    if (!smdp_join_session(exchange, request->transaction_id))
        return false;
    if (response->authenticate_response_error)
        return SMDP_DENY(exchange, ES9_EUICC_ERROR, "the eUICC answered AuthenticateServer with %s",
                         SMDP_NAME_OF(exchange->task->arena, sgp22_authenticate_response_error,
                                      response->authenticate_response_error, authenticate_error_code));
    const struct sgp22_ctx_params_for_common_authentication *context =
        proof ? proof->euicc_signed1->ctx_params1->ctx_params_for_common_authentication : NULL;
    if (!context)
        return SMDP_DENY(exchange, ES9_INVALID_REQUEST, "%s has an alternative that SGP.22 does not define",
                         proof ? "ctxParams1" : "authenticateServerResponse");
    if (!authenticate(exchange, proof))
        return false;
    return exchange->task->role == SMDP_ROLE_DS ? list_events(exchange, context->matching_id)
                                                : smdp_offer_profile(exchange, proof, context->matching_id);
}

/* AuthenticateServer (SGP.22 5.7.13). */
#include "euicc/isdr/session.h"

#define REFUSE(error, code, ...) (error_format(error, __VA_ARGS__), SGP22_AUTHENTICATE_ERROR_CODE_##code)
#define BLAME(error, code, member) (error_prefix(error, member), SGP22_AUTHENTICATE_ERROR_CODE_##code)

/* Returns 0 or an error code. */
static int64_t check(struct isdr_call *call, const struct sgp22_authenticate_server_request *asked,
                     struct certs_server *server, size_t *credential)
{
    struct euicc_transaction *transaction = &call->transaction;
    struct error *error = &transaction->error;
    const struct sgp22_server_signed1 *data = asked->server_signed1;
    const struct isdr_session *session = call->ram->session;
    if (!session || session->stage != ISDR_CHALLENGED)
        return REFUSE(error, NO_SESSION_CONTEXT, "no challenge is outstanding");
    const enum certs_server_verdict verdict =
        isdr_check_server(transaction, asked->server_certificate, CERTS_FOR_AUTHENTICATION, server);
    if (verdict != CERTS_SERVER_VALID)
        return verdict;
    if (!euicc_verify(transaction, PARTY_SMDP, "serverSignature1", &server->key, CERTS_MESSAGE(data->der.tlv),
                      asked->server_signature1))
        return BLAME(error, INVALID_SIGNATURE, "serverSignature1");
    if (!bytes_equal(data->euicc_challenge, BYTES_OF(session->challenge)))
        return REFUSE(error, EUICC_CHALLENGE_MISMATCH, "the signed euiccChallenge is not the card's last");
    if (!euicc_find_credential(&transaction->card->identity, asked->euicc_ci_pk_id_to_be_used, credential))
        return REFUSE(error, CI_PK_UNKNOWN, "the card cannot sign under the CI %s",
                      text_hex(&transaction->arena, asked->euicc_ci_pk_id_to_be_used));
    /* The installation result is addressed to it. */
    if (!data->server_address.len)
        return REFUSE(error, UNDEFINED_ERROR, "serverAddress is empty");
    return euicc_check_address(data->server_address, error) ? 0
                                                            : BLAME(error, UNDEFINED_ERROR, "serverAddress");
}

static uint16_t refuse(struct isdr_call *call, struct bytes transaction_id, int64_t code)
{
    /* A challenge is good for one try. */
    if (code != SGP22_AUTHENTICATE_ERROR_CODE_NO_SESSION_CONTEXT)
        isdr_end_session(call->ram);
    const struct sgp22_authenticate_response_error failure = {
        .transaction_id = transaction_id,
        .authenticate_error_code = isdr_decline(call, code, call->transaction.error.text)};
    const struct sgp22_authenticate_server_response response = {.authenticate_response_error = &failure};
    return ISDR_ANSWER(call, sgp22_authenticate_server_response, &response);
}

/* Returns euiccSignature1, or nothing if the card failed. */
static struct bytes answer(struct isdr_call *call, const struct sgp22_authenticate_server_request *asked,
                           size_t credential)
{
    struct euicc_transaction *transaction = &call->transaction;
    const struct euicc_identity *identity = &transaction->card->identity;
    const struct sgp32_euicc_signed1 data = {
        .transaction_id = asked->server_signed1->transaction_id,
        .server_address = asked->server_signed1->server_address,
        .server_challenge = asked->server_signed1->server_challenge,
        .euicc_info2 = isdr_describe_card(transaction),
        .ctx_params1 = asked->ctx_params1,
    };
    if (!data.euicc_info2)
        return BYTES_NONE;
    const struct sgp32_authenticate_response_ok ok = {
        .euicc_signed1 = &data,
        .euicc_signature1 =
            euicc_sign(transaction, credential, EUICC_ENCODE(transaction, sgp32_euicc_signed1, &data)),
        .euicc_certificate = identity->credentials[credential].certificate,
        .eum_certificate = identity->credentials[credential].eum_certificate,
    };
    const struct sgp32_authenticate_server_response response = {.authenticate_response_ok = &ok};
    if (!ok.euicc_signature1.data ||
        ISDR_ANSWER(call, sgp32_authenticate_server_response, &response) != SW_OK)
        return BYTES_NONE;
    if (identity->traits.consumer)
        call->response_type = &sgp22_authenticate_server_response_type;
    return ok.euicc_signature1;
}

uint16_t isdr_authenticate_server(struct isdr_call *call, const void *request)
{
    const struct sgp22_authenticate_server_request *asked = request;
    const struct sgp22_server_signed1 *data = asked->server_signed1;
    struct certs_server server = {0};
    size_t credential = 0;
    const int64_t code = check(call, asked, &server, &credential);
    if (code)
        return refuse(call, data->transaction_id, code);
    const struct bytes signature = answer(call, asked, credential);
    if (!signature.data)
        return SW_TECHNICAL_PROBLEM;

    struct isdr_session *session = call->ram->session;
    struct arena *arena = &session->arena;
    session->stage = ISDR_AUTHENTICATED;
    session->transaction_id = arena_copy(arena, data->transaction_id);
    session->address = arena_copy(arena, data->server_address);
    session->server = (struct certs_server){.is_smds = server.is_smds,
                                            .owner = arena_copy(arena, server.owner),
                                            .ci_key_id = arena_copy(arena, server.ci_key_id)};
    session->credential = credential;
    session->signature = arena_copy(arena, signature);
    session->immediate_enable_granted =
        isdr_grants_immediate_enable(&call->transaction.draft, server.owner, data->server_address);
    trace_state(call->transaction.card->trace, PARTY_EUICC, "server-authenticated",
                "%s %.*s, transaction %s%s", server.is_smds ? "SM-DS" : "SM-DP+",
                EUICC_TEXT(data->server_address), text_hex(&call->transaction.arena, data->transaction_id),
                session->immediate_enable_granted ? "; its profile may be enabled immediately" : "");
    return SW_OK;
}

/* GetEUICCChallenge (SGP.22 5.7.7), CancelSession (5.7.14), and what the functions of a session share. */
#include "euicc/isdr/session.h"

#include <inttypes.h>
#include <stdlib.h>

#include <openssl/rand.h>

#include "euicc/isdr/revocations.h"
#include "euicc/saip/installer.h"

void isdr_end_session(struct isdr_ram *ram)
{
    struct isdr_session *session = ram->session;
    if (!session)
        return;
    saip_installer_free(session->load.installer);
    buf_free(&session->load.metadata_parts);
    arena_free(&session->arena);
    certs_wipe(session, sizeof(*session));
    free(session);
    ram->session = NULL;
}

void isdr_drop_session(struct isdr_ram *ram, const struct trace *trace, const char *cause)
{
    struct isdr_session *session = ram->session;
    if (session && session->stage >= ISDR_PREPARED)
        trace_state(trace, PARTY_EUICC, "session-dropped", "transaction %s: %s",
                    text_hex(&session->arena, session->transaction_id), cause);
    isdr_end_session(ram);
}

void isdr_forget_one_time_key(struct isdr_ram *ram)
{
    if (ram->one_time_key)
        certs_wipe(ram->one_time_key, sizeof(*ram->one_time_key));
    free(ram->one_time_key);
    ram->one_time_key = NULL;
}

void isdr_stop(struct euicc *card)
{
    isdr_drop_session(&card->ram.isdr, card->trace, "the card was reset or lost its power");
    isdr_forget_one_time_key(&card->ram.isdr);
}

static struct bytes as_member(struct arena *arena, const struct der_type *type, size_t offset,
                              struct bytes value)
{
    struct buf out = {0};
    tlv_put(&out, type->fields[__builtin_ctzll(der_member_at(type, offset))].tag, value);
    const struct bytes object = arena_copy(arena, buf_bytes(&out));
    buf_free(&out);
    return object;
}
#define AS_MEMBER(arena, name, member, value)                                                                \
    as_member(arena, &name##_type, offsetof(struct name, member), value)

struct bytes isdr_signature_object(struct arena *arena, struct bytes signature)
{
    return AS_MEMBER(arena, sgp22_authenticate_response_ok, euicc_signature1, signature);
}

struct bytes isdr_point_object(struct arena *arena, const struct certs_public_key *key)
{
    return AS_MEMBER(arena, sgp22_euicc_signed2, euicc_otpk, BYTES_OF(key->point));
}

enum certs_server_verdict isdr_check_server(struct euicc_transaction *transaction, struct bytes certificate,
                                            enum certs_server_use use, struct certs_server *server)
{
    const struct euicc_identity *identity = &transaction->card->identity;
    const struct certs_server_check check = {use, identity->trusted_cis, identity->trusted_ci_count,
                                             CERTS_ANY_TIME};
    const enum certs_server_verdict verdict =
        certs_server_validate(&transaction->arena, certificate, check, server, &transaction->error);
    if (verdict != CERTS_SERVER_VALID ||
        !isdr_is_revoked(&transaction->draft, server->ci_key_id, server->serial))
        return verdict;
    error_format(&transaction->error, "the certificate with serial number %s is revoked",
                 text_hex(&transaction->arena, server->serial));
    return CERTS_SERVER_INVALID;
}

uint16_t isdr_get_euicc_challenge(struct isdr_call *call, const void *request)
{
    (void)request;
    const struct euicc *card = call->transaction.card;
    struct isdr_session fresh = {.stage = ISDR_CHALLENGED};
    if (card->random.challenge) {
        card->random.challenge(card->random.context, fresh.challenge);
    } else if (RAND_bytes(fresh.challenge, sizeof(fresh.challenge)) != 1) {
        error_format(&call->transaction.error, "there are no random numbers for a challenge");
        return SW_TECHNICAL_PROBLEM;
    }
    isdr_drop_session(call->ram, card->trace, "a new challenge was asked for");
    call->ram->session = mem_alloc(1, sizeof(fresh));
    *call->ram->session = fresh;
    const struct sgp22_get_euicc_challenge_response response = {.euicc_challenge = BYTES_OF(fresh.challenge)};
    return ISDR_ANSWER(call, sgp22_get_euicc_challenge_response, &response);
}

static uint16_t cancel(struct isdr_call *call, int64_t reason)
{
    struct euicc_transaction *transaction = &call->transaction;
    const struct isdr_session *session = call->ram->session;
    const struct sgp22_euicc_cancel_session_signed data = {
        .transaction_id = session->transaction_id, .smdp_oid = session->server.owner, .reason = reason};
    const struct sgp22_cancel_session_response_ok ok = {
        .euicc_cancel_session_signed = &data,
        .euicc_cancel_session_signature =
            euicc_sign(transaction, session->credential,
                       EUICC_ENCODE(transaction, sgp22_euicc_cancel_session_signed, &data)),
    };
    const struct sgp22_cancel_session_response response = {.cancel_session_response_ok = &ok};
    if (!ok.euicc_cancel_session_signature.data ||
        ISDR_ANSWER(call, sgp22_cancel_session_response, &response) != SW_OK)
        return SW_TECHNICAL_PROBLEM;
    const char *name = text_name_of(sgp22_cancel_session_reason_type.names, reason);
    trace_state(transaction->card->trace, PARTY_EUICC, "session-cancelled", "transaction %s: %s(%" PRId64 ")",
                text_hex(&transaction->arena, data.transaction_id), name ? name : "reason", reason);
    isdr_end_session(call->ram);
    /* After these two the SM-DP+ keeps the order, and may have bound the package already. */
    if (reason != SGP22_CANCEL_SESSION_REASON_POSTPONED && reason != SGP22_CANCEL_SESSION_REASON_TIMEOUT)
        isdr_forget_one_time_key(call->ram);
    return SW_OK;
}

uint16_t isdr_cancel_session(struct isdr_call *call, const void *request)
{
    const struct sgp22_cancel_session_request *asked = request;
    const struct isdr_session *session = call->ram->session;
    if (session && bytes_equal(session->transaction_id, asked->transaction_id))
        return cancel(call, asked->reason);
    const struct sgp22_cancel_session_response refusal = {
        .cancel_session_response_error =
            DER_INT(isdr_decline(call, SGP22_CANCEL_SESSION_RESPONSE_ERROR_INVALID_TRANSACTION_ID,
                                 "no session has that transactionId"))};
    return ISDR_ANSWER(call, sgp22_cancel_session_response, &refusal);
}

/* CancelSession (SGP.22 3.1.3.1, 5.6.5). */
#include "smdp/functions.h"

/* An eUICC cannot end an order that has been bound to another meanwhile. */
static void settle_order(struct smdp_task *task, const struct smdp_session *session, int64_t reason,
                         const char *text)
{
    struct smdp_order_record *order = smdp_find_order(task, session->order_id);
    if (!order || !smdp_order_is_open(order) || (order->eid.data && !bytes_equal(order->eid, session->eid)))
        return;
    if (order->state == SMDP_DOWNLOADED && bytes_equal(order->transaction_id, session->transaction_id))
        order->state = SMDP_RELEASED;
    if (reason == SGP22_CANCEL_SESSION_REASON_POSTPONED || reason == SGP22_CANCEL_SESSION_REASON_TIMEOUT)
        smdp_postpone_order(task, order, text);
    else
        smdp_finish_order(task, order, SMDP_ERROR, text);
}

bool smdp_cancel_session(struct smdp_exchange *exchange,
                         const struct sgp22_cancel_session_request_es9 *request)
{
    struct smdp_task *task = exchange->task;
    const struct sgp22_cancel_session_response *response = request->cancel_session_response;
    const struct sgp22_cancel_session_response_ok *proof = response->cancel_session_response_ok;
    if (!smdp_join_session(exchange, request->transaction_id))
        return false;
    struct smdp_session *session = exchange->session;
    if (response->cancel_session_response_error.present)
        return SMDP_DENY(exchange, ES9_EUICC_ERROR, "the eUICC answered CancelSession with %s",
                         SMDP_NAME_OF(task->arena, sgp22_cancel_session_response, response,
                                      cancel_session_response_error));
    if (!proof)
        return SMDP_DENY(exchange, ES9_INVALID_REQUEST,
                         "cancelSessionResponse has an alternative that SGP.22 does not define");
    if (session->stage == SMDP_STAGE_INITIATED)
        return SMDP_DENY(exchange, ES9_TRANSACTION_UNKNOWN, "no eUICC has authenticated in this transaction");
    const struct sgp22_euicc_cancel_session_signed *cancellation = proof->euicc_cancel_session_signed;
    if (!smdp_verify(exchange, session->euicc_key, "euiccCancelSessionSignature",
                     CERTS_MESSAGE(cancellation->der.tlv), proof->euicc_cancel_session_signature) ||
        !smdp_check_transaction(exchange, cancellation->transaction_id))
        return false;
    if (!bytes_equal(cancellation->smdp_oid, session->oid))
        return SMDP_DENY(exchange, ES9_OID_MISMATCH, "smdpOid is not that of this server's certificate");

    if (session->stage != SMDP_STAGE_CANCELLED) {
        const char *reason =
            SMDP_NAME_OF(task->arena, sgp22_euicc_cancel_session_signed, cancellation, reason);
        session->stage = SMDP_STAGE_CANCELLED;
        SMDP_STATE(task, "session-cancelled", "by EID %s: %s", eid_text(session->eid).text, reason);
        settle_order(task, session, cancellation->reason,
                     arena_printf(task->arena, "the session was cancelled: %s", reason));
    }
    exchange->response->cancel_session_response_es9 =
        ARENA_VALUE(task->arena, struct sgp22_cancel_session_response_es9,
                    .cancel_session_ok = ARENA_NEW(task->arena, struct sgp22_cancel_session_ok));
    return true;
}

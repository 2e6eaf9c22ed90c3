/* CancelSession (SGP.32 5.14.8). It is relayed whatever has become of the operation, so that the server can
 * release the profile. */
#include "eim/capabilities.h"

typedef struct sgp32_cancel_session_response_esipa response;

static const void *error_response(struct arena *arena, int64_t code)
{
    return ARENA_VALUE(arena, response, .cancel_session_error = DER_INT(code));
}

static const char *describe(const struct eim_step *step)
{
    struct arena *arena = step->exchange->arena;
    const struct sgp32_cancel_session_request_esipa *request =
        EIM_DECODE(sgp32_cancel_session_request_esipa, arena, step->exchange->request, NULL);
    const struct sgp22_cancel_session_response_ok *ok =
        request->cancel_session_response->cancel_session_response_ok;
    const struct sgp32_compact_cancel_session_response_ok *compact =
        request->cancel_session_response->compact_cancel_session_response_ok;
    if (compact && compact->compact_euicc_cancel_session_signed->reason.present)
        return arena_printf(arena, "the IPA cancelled the download: %s",
                            EIM_WORDS(arena, sgp32_compact_euicc_cancel_session_signed,
                                      compact->compact_euicc_cancel_session_signed, reason));
    return arena_printf(
        arena, "the IPA cancelled the download: %s",
        ok ? EIM_WORDS(arena, sgp22_euicc_cancel_session_signed, ok->euicc_cancel_session_signed, reason)
           : "the card gave no signed reason");
}

static const void *take(struct eim_step *step, const struct sgp22_remote_profile_provisioning_response *reply)
{
    (void)reply;
    step->failure = describe(step);
    return ARENA_VALUE(step->exchange->arena, response,
                       .cancel_session_ok = ARENA_NEW(step->exchange->arena, struct sgp32_cancel_session_ok));
}

/* The card has left the session even if the server never hears of it; unless the cancellation is forged. */
static const void *take_failure(struct eim_step *step, int64_t code, const char *cause)
{
    if (code == SGP32_CANCEL_SESSION_ERROR_EUICC_SIGNATURE_INVALID)
        return eim_step_reject(step, code, "%s", cause);
    return eim_step_fail(step, code, "%s; %s", describe(step), cause);
}

static const struct eim_relayed function = {
    .es9 = ES9_CANCEL_SESSION,
    .response = &sgp32_cancel_session_response_esipa_type,
    .unknown_transaction = SGP32_CANCEL_SESSION_ERROR_INVALID_TRANSACTION_ID,
    .error = error_response,
    .take = take,
    .take_failure = take_failure,
};

const void *eim_cancel_session(struct eim_exchange *exchange, const void *decoded)
{
    const struct sgp32_cancel_session_request_esipa *request = decoded;
    struct eim_step step = {.exchange = exchange, .function = &function};
    const void *settled = eim_step_resume(&step, request->transaction_id);
    if (settled)
        return settled;
    const struct compact_context known = eim_compact_context(exchange, step.session);
    struct error error = {"cancelSessionResponse has no form of SGP.22"};
    const struct sgp32_cancel_session_response *card =
        compact_restore_cancellation(exchange->arena, &known, request->cancel_session_response, &error);
    if (!card || card->der.unknown.len)
        return eim_step_conclude(&step, take_failure(&step, EIM_UNDEFINED_ERROR, error.text));
    struct arena *arena = exchange->arena;
    return eim_step_send(
        &step,
        (struct sgp22_remote_profile_provisioning_request){
            .cancel_session_request_es9 = ARENA_VALUE(
                arena, struct sgp22_cancel_session_request_es9, .transaction_id = request->transaction_id,
                .cancel_session_response =
                    ARENA_VALUE(arena, struct sgp22_cancel_session_response,
                                .cancel_session_response_ok = card->cancel_session_response_ok,
                                .cancel_session_response_error = card->cancel_session_response_error))});
}

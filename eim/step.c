/* What the relayed functions share: finding the download, repeating an answer, calling the server, failing.
 */
#include <inttypes.h>

#include "eim/download.h"

static const char *name_of(const struct eim_step *step)
{
    return es9_function_name(step->function->es9);
}

const char *eim_step_server(const struct eim_step *step)
{
    struct arena *arena = step->exchange->arena;
    return arena_printf(arena, "%s %s", step->session->with_smds ? "SM-DS" : "SM-DP+",
                        arena_text(arena, step->session->address));
}

PRINTF_LIKE(2, 0) static const char *explain(const struct eim_step *step, const char *format, va_list args)
{
    struct buf text = {0};
    buf_printf(&text, "%s: ", name_of(step));
    buf_vprintf(&text, format, args);
    const char *explanation = arena_text(step->exchange->arena, buf_bytes(&text));
    buf_free(&text);
    return explanation;
}

const void *eim_step_reject(struct eim_step *step, int64_t code, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    EIM_STATE(step->exchange, "request-refused", "%s", explain(step, format, args));
    va_end(args);
    return step->function->error(step->exchange->arena, code);
}

const void *eim_step_fail(struct eim_step *step, int64_t code, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    step->failure = explain(step, format, args);
    va_end(args);
    EIM_STATE(step->exchange, "relay-failed", "#%" PRId64 " %s", step->operation->row.id, step->failure);
    return step->function->error(step->exchange->arena, code);
}

void eim_step_note_refusal(struct eim_step *step, const char *es10_function, const char *code)
{
    step->session->refusal =
        arena_printf(step->exchange->arena, "the card refused %s with %s", es10_function, code);
}

const void *eim_step_repeat(struct eim_step *step)
{
    struct eim_exchange *exchange = step->exchange;
    const struct eim_session *session = step->session;
    if (!session->response.data || !bytes_equal(session->request, exchange->request))
        return NULL;
    const void *response = eim_decode(step->function->response, exchange->arena, session->response, NULL);
    exchange->server_status = session->status;
    if (response)
        EIM_STATE(exchange, "answer-repeated", "#%" PRId64 " %s came again", session->operation_id,
                  name_of(step));
    else
        store_damaged(exchange->store, "session %" PRId64, session->row.id);
    return response;
}

const void *eim_step_resume(struct eim_step *step, struct bytes transaction_id)
{
    struct eim_exchange *exchange = step->exchange;
    step->session = eim_session_of(exchange, transaction_id);
    if (step->session) {
        step->operation = eim_operation_by_id(exchange, step->session->operation_id);
        exchange->device = eim_device_find(exchange, step->session->eid);
    }
    if (!step->session || !step->operation || !exchange->device)
        return eim_step_reject(step, step->function->unknown_transaction,
                               "no download has the transactionId %s",
                               text_hex(exchange->arena, transaction_id));
    return eim_step_repeat(step);
}

static const void *reject_as_over(struct eim_step *step)
{
    return eim_step_reject(step, EIM_UNDEFINED_ERROR, "operation %" PRId64 " is %s", step->operation->row.id,
                           text_name_of(eim_operation_state_names, step->operation->state));
}

const void *eim_step_expect(struct eim_step *step, enum eim_session_stage stage)
{
    struct eim_operation *operation = step->operation;
    const bool superseded = operation->session_id > step->session->row.id;
    if (step->session->stage != stage || superseded)
        return eim_step_reject(step, step->function->unknown_transaction, "session %s is not at that step",
                               text_hex(step->exchange->arena, step->session->transaction_id));
    if (operation->state != EIM_DELIVERED)
        return reject_as_over(step);
    operation->session_id = step->session->row.id; /* the IPA may have polled in between, and then gone on */
    step->session->refusal = NULL;
    return NULL;
}

static bool is_current(const struct eim_step *step)
{
    return step->operation->state == EIM_DELIVERED && step->operation->session_id == step->session->row.id;
}

static void save(struct eim_step *step, struct bytes response)
{
    struct eim_exchange *exchange = step->exchange;
    step->session->request = exchange->request;
    step->session->response = response;
    step->session->status = exchange->server_status;
    eim_session_save(exchange, step->session);
    if (!is_current(step))
        return;
    step->operation->times_out_at = DER_INT(exchange->eim->clock->now + exchange->eim->download_timeout);
    eim_operation_save(exchange, step->operation);
}

const void *eim_step_conclude(struct eim_step *step, const void *response)
{
    struct arena *arena = step->exchange->arena;
    struct error error;
    struct bytes encoded = der_encode(step->function->response, arena, response, &error);
    if (!encoded.data) {
        response = eim_step_fail(step, EIM_UNDEFINED_ERROR, "the answer of %s cannot be passed on: %s",
                                 eim_step_server(step), error.text);
        encoded = der_encode(step->function->response, arena, response, NULL);
    }
    if (step->failure)
        step->session->stage = EIM_SESSION_CLOSED;
    save(step, encoded);
    if (step->failure && is_current(step)) {
        step->operation->ended_by_relay = true;
        eim_operation_refuse(step->exchange, step->operation, BYTES_NONE, step->failure);
    }
    return response;
}

const void *eim_step_send(struct eim_step *step, struct sgp22_remote_profile_provisioning_request request)
{
    struct arena *arena = step->exchange->arena;
    const bool on_es11 = step->session->with_smds && step->function->es9 == ES9_AUTHENTICATE_CLIENT;
    save(step, BYTES_NONE);
    step->exchange->outgoing =
        ARENA_VALUE(arena, struct eim_outgoing, .function = step->function,
                    .operation_id = step->operation->row.id, .session_id = step->session->row.id,
                    .call = {.function = on_es11 ? ES11_AUTHENTICATE_CLIENT : step->function->es9,
                             .to_smds = step->session->with_smds,
                             .address = step->session->address,
                             .request = arena_dup(arena, &request, sizeof(request))});
    return NULL;
}

/* ESipa has the numbers of ES9+, but for two of ES11. */
static int64_t error_code(const struct sgp22_remote_profile_provisioning_response *response)
{
    if (response->initiate_authentication_response)
        return response->initiate_authentication_response->initiate_authentication_error.value;
    if (response->authenticate_client_response_es9)
        return response->authenticate_client_response_es9->authenticate_client_error.value;
    if (response->get_bound_profile_package_response)
        return response->get_bound_profile_package_response->get_bound_profile_package_error.value;
    if (response->cancel_session_response_es9)
        return response->cancel_session_response_es9->cancel_session_error.value;
    const int64_t code = response->authenticate_client_response_es11->authenticate_client_error.value;
    if (code == SGP22_AUTHENTICATE_CLIENT_RESPONSE_ES11_AUTHENTICATE_CLIENT_ERROR_EVENT_ID_UNKNOWN)
        return SGP32_AUTHENTICATE_CLIENT_ERROR_ESIPA_EVENT_ID_UNKNOWN;
    if (code == SGP22_AUTHENTICATE_CLIENT_RESPONSE_ES11_AUTHENTICATE_CLIENT_ERROR_INVALID_TRANSACTION_ID)
        return SGP32_AUTHENTICATE_CLIENT_ERROR_ESIPA_INVALID_TRANSACTION_ID;
    return code;
}

static const void *take_failure(struct eim_step *step, const struct eim_server_answer *answer)
{
    struct arena *arena = step->exchange->arena;
    /* A number that ES9+ does not have may mean something else in ESipa. */
    const bool coded = !answer->failure && answer->reply.status.code != ES9_OTHER_FAILURE;
    const int64_t code = !coded ? EIM_UNDEFINED_ERROR : error_code(answer->reply.response);
    const char *cause =
        answer->failure ? arena_printf(arena, "no answer from %s: %s", eim_step_server(step), answer->failure)
                        : arena_printf(arena, "%s answered %s", eim_step_server(step),
                                       es9_status_text(arena, &answer->reply.status));
    if (answer->has_own_status)
        step->exchange->server_status = answer->reply.status;
    if (step->session->refusal)
        cause = arena_printf(arena, "%s; %s", step->session->refusal, cause);
    return step->function->take_failure ? step->function->take_failure(step, code, cause)
                                        : eim_step_fail(step, code, "%s", cause);
}

const void *eim_step_finish(struct eim_step *step, const struct eim_server_answer *answer)
{
    /* What is fetched for an operation that has been cancelled meanwhile goes no further. */
    if (step->operation->state != EIM_DELIVERED && step->function->es9 != ES9_CANCEL_SESSION)
        return reject_as_over(step);
    const bool succeeded = !answer->failure && answer->reply.status.code == ES9_SUCCESS;
    return eim_step_conclude(step, succeeded ? step->function->take(step, answer->reply.response)
                                             : take_failure(step, answer));
}

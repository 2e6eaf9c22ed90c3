/* Running a function of ES9+ or ES11, and what they share. */
#include "smdp/functions.h"

#include <string.h>

void smdp_deny(struct smdp_exchange *exchange, enum es9_code code, const char *format, ...)
{
    struct buf message = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&message, format, args);
    va_end(args);
    exchange->refusal = es9_failure(exchange->task->arena, exchange->function, code, buf_text(&message));
    buf_free(&message);
}

bool smdp_join_session(struct smdp_exchange *exchange, struct bytes transaction_id)
{
    struct smdp_task *task = exchange->task;
    exchange->session =
        smdp_find(task, &smdp_sessions, "WHERE transaction_id = ?1 AND role = ?2 AND expires_at > ?3",
                  STORE_VALUES(STORE_BLOB(transaction_id), STORE_INT(task->role), STORE_INT(task->now)));
    return exchange->session ||
           SMDP_DENY(exchange, ES9_TRANSACTION_UNKNOWN, "transaction %s is unknown or has timed out",
                     text_hex(task->arena, transaction_id));
}

bool smdp_verify(struct smdp_exchange *exchange, struct bytes key, const char *name,
                 struct certs_message message, struct bytes signature)
{
    struct smdp_task *task = exchange->task;
    if (key.len != 1 + CERTS_POINT_LEN || key.data[0] >= CERTS_CURVE_COUNT) {
        store_damaged(task->store, "an eUICC's key is malformed");
        return false;
    }
    struct certs_public_key public_key = {.curve = key.data[0]};
    memcpy(public_key.point, key.data + 1, CERTS_POINT_LEN);
    struct error error;
    if (certs_verify(task->smdp->config.crypto, &public_key, message, signature, &error))
        return true;
    SMDP_FINDING(task, PARTY_EUICC, "bad-signature", "%s: %s", name, error.text);
    return SMDP_DENY(exchange, ES9_EUICC_SIGNATURE_INVALID, "%s: %s", name, error.text);
}

bool smdp_check_transaction(struct smdp_exchange *exchange, struct bytes signed_id)
{
    exchange->progressed = bytes_equal(signed_id, exchange->session->transaction_id);
    return exchange->progressed ||
           SMDP_DENY(exchange, ES9_TRANSACTION_UNKNOWN, "the eUICC signed for another transaction, %s",
                     text_hex(exchange->task->arena, signed_id));
}

bool smdp_validate_chain(struct smdp_exchange *exchange, struct bytes eum_certificate,
                         struct bytes euicc_certificate, struct certs_chain *chain)
{
    static const enum es9_code codes[] = {
        [CERTS_EUM_INVALID] = ES9_EUM_CERTIFICATE_INVALID,
        [CERTS_EUM_EXPIRED] = ES9_EUM_CERTIFICATE_EXPIRED,
        [CERTS_EUICC_INVALID] = ES9_EUICC_CERTIFICATE_INVALID,
        [CERTS_EUICC_EXPIRED] = ES9_EUICC_CERTIFICATE_EXPIRED,
        [CERTS_CI_UNKNOWN] = ES9_CI_UNKNOWN,
    };
    struct smdp_task *task = exchange->task;
    struct error error;
    const enum certs_verdict verdict =
        certs_chain_validate_as(&task->smdp->hooks[task->role], PARTY_SMDP, task->smdp->config.trust,
                                eum_certificate, euicc_certificate, task->now, chain, &error);
    if (verdict == CERTS_VALID)
        return true;
    SMDP_FINDING(task, PARTY_EUICC, "bad-certificate", "%s: %s", es9_function_name(exchange->function),
                 error.text);
    return SMDP_DENY(exchange, codes[verdict], "%s", error.text);
}

struct bytes smdp_sign(struct smdp_exchange *exchange, const struct certs_key *key,
                       struct certs_message message)
{
    uint8_t *signature = arena_alloc(exchange->task->arena, CERTS_SIGNATURE_LEN, 1);
    struct error error;
    if (certs_sign(exchange->task->smdp->config.crypto, key, message, signature, &error))
        return (struct bytes){signature, CERTS_SIGNATURE_LEN};
    smdp_deny(exchange, ES9_EXECUTION_ERROR, "%s", error.text);
    return BYTES_NONE;
}

const void *smdp_seal(struct smdp_exchange *exchange, const struct der_type *type, const void *value,
                      const struct der_type *as)
{
    struct der_report report = {0};
    const struct bytes der = der_encode(type, exchange->task->arena, value, &report.error);
    const void *sealed = der.data ? der_decode(as, exchange->task->arena, der, &report) : NULL;
    if (!sealed)
        smdp_deny(exchange, ES9_EXECUTION_ERROR, "%s", report.error.text);
    return sealed;
}

const struct smdp_signer *smdp_signer_under(const struct smdp_task *task, struct bytes ci_key_id)
{
    for (size_t i = 0; i < task->smdp->signer_count; i++) {
        const struct smdp_signer *signer = &task->smdp->signers[i];
        if (signer->role == task->role && bytes_equal(signer->ci_key_id, ci_key_id))
            return signer;
    }
    return NULL;
}

void smdp_show_draft(struct smdp_exchange *exchange, enum smdp_step step, struct smdp_draft *draft)
{
    const struct smdp_config *config = &exchange->task->smdp->config;
    draft->step = step;
    draft->role = exchange->task->role;
    draft->arena = exchange->task->arena;
    draft->eid = exchange->session ? exchange->session->eid : BYTES_NONE;
    if (config->before_answering)
        config->before_answering(config->context, draft);
}

struct bytes smdp_object(struct arena *arena, uint32_t tag, struct bytes value)
{
    struct buf out = {0};
    tlv_put(&out, tag, value);
    const struct bytes object = arena_copy(arena, buf_bytes(&out));
    buf_free(&out);
    return object;
}

const char *smdp_number_name(struct arena *arena, const struct der_type *type, const void *value,
                             size_t offset)
{
    struct buf out = {0};
    for (size_t i = 0; i < type->field_count; i++)
        if (type->fields[i].offset == offset)
            der_dump_scalar(&out, type->fields[i].type, (const uint8_t *)value + offset, 0);
    const char *name = arena_text(arena, buf_bytes(&out));
    buf_free(&out);
    return name;
}

static bool dispatch(struct smdp_exchange *exchange,
                     const struct sgp22_remote_profile_provisioning_request *request)
{
    const bool is_dp = exchange->task->role == SMDP_ROLE_DP;
    if (!is_dp && !exchange->task->smdp->config.ds.address)
        return SMDP_DENY(exchange, ES11_ADDRESS_REFUSED, "this server has no SM-DS");
    if (request->initiate_authentication_request)
        return smdp_initiate_authentication(exchange, request->initiate_authentication_request);
    if (request->authenticate_client_request)
        return smdp_authenticate_client(exchange, request->authenticate_client_request);
    if (request->cancel_session_request_es9)
        return smdp_cancel_session(exchange, request->cancel_session_request_es9);
    if (is_dp && request->get_bound_profile_package_request)
        return smdp_get_bound_profile_package(exchange, request->get_bound_profile_package_request);
    if (is_dp && request->handle_notification)
        return smdp_handle_notification(exchange, request->handle_notification);
    return SMDP_DENY(exchange, ES9_INVALID_REQUEST, "an %s has no such function", is_dp ? "SM-DP+" : "SM-DS");
}

/* The alternative that is set, which is what `decode` would be given. With a hook, the binding traces. */
static void trace_message(const struct smdp_task *task, enum es9_function function, bool incoming,
                          const struct der_type *type, const void *value, const struct es9_status *status)
{
    const struct smdp_config *config = &task->smdp->config;
    const struct der_field *field = value ? der_chosen(type, value) : NULL;
    if (!field || hook_is_set(&task->smdp->hooks[task->role]) || !config->trace_es9 ||
        !trace_wants(config->trace, TRACE_ES9))
        return;
    trace_emit(
        config->trace,
        (struct trace_event){.from = incoming ? PARTY_IPA : smdp_party(task->role),
                             .to = incoming ? smdp_party(task->role) : PARTY_IPA,
                             .layer = TRACE_ES9,
                             .name = es9_function_name(function),
                             .text = status && status->code ? es9_status_text(task->arena, status) : NULL,
                             .bytes = der_encode(field->type, task->arena, der_member(field, value), NULL),
                             .type = field->type});
}

bool smdp_call(struct smdp *smdp, enum smdp_role role, struct arena *arena,
               const struct sgp22_remote_profile_provisioning_request *request, struct es9_reply *reply)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, arena);
    task.role = role;
    struct smdp_exchange exchange = {
        .task = &task, .response = ARENA_NEW(arena, struct sgp22_remote_profile_provisioning_response)};
    if (es9_function_of(request, &exchange.function))
        smdp->counts.requests[role][exchange.function]++;
    else
        exchange.function = ES9_HANDLE_NOTIFICATION; /* the one without a response */
    if (role == SMDP_ROLE_DS && exchange.function == ES9_AUTHENTICATE_CLIENT)
        exchange.function = ES11_AUTHENTICATE_CLIENT;
    trace_message(&task, exchange.function, true, &sgp22_remote_profile_provisioning_request_type, request,
                  NULL);

    /* What is left of it if the function gives up on a store that has failed. */
    const struct es9_reply not_stored =
        es9_failure(arena, exchange.function, ES9_EXECUTION_ERROR,
                    "the store failed; nothing was changed, so try again later");
    exchange.refusal = not_stored;
    if (dispatch(&exchange, request)) {
        *reply = (struct es9_reply){
            .response = exchange.function == ES9_HANDLE_NOTIFICATION ? NULL : exchange.response};
    } else {
        *reply = exchange.refusal;
        smdp->counts.refusals++;
        SMDP_STATE(&task, "request-refused", "%s: %s", es9_function_name(exchange.function),
                   es9_status_text(arena, &reply->status));
    }
    if (exchange.session && exchange.progressed) {
        exchange.session->expires_at = task.now + smdp->config.session_time;
        smdp_save(&task, &smdp_sessions, exchange.session);
    }
    const bool stored = smdp_conclude(&task, NULL);
    if (!stored)
        *reply = not_stored;
    trace_message(&task, exchange.function, false, &sgp22_remote_profile_provisioning_response_type,
                  reply->response, &reply->status);
    return stored;
}

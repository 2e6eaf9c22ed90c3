/* InitiateAuthentication (SGP.32 5.14.1): finds the order, and opens a session with its server. */
#include <inttypes.h>

#include "core/wire/wire.h"
#include "eim/capabilities.h"

#define CODE(name) SGP32_INITIATE_AUTHENTICATION_ERROR_ESIPA_##name

enum {
    /* For one operation. It also ends a chain of SM-DSs that lead to each other. */
    MAX_SESSIONS = 12
};

/* The server that a trigger leads to. */
struct target {
    struct bytes address; /* absent if only the card knows it: its default SM-DP+ or root SM-DS */
    struct bytes oid;
    struct bytes matching_id;
    bool is_smds;
};

static const void *error_response(struct arena *arena, int64_t code)
{
    return ARENA_VALUE(arena, struct sgp32_initiate_authentication_response_esipa,
                       .initiate_authentication_error_esipa = DER_INT(code));
}

static const void *check_server(struct eim_step *step, const struct sgp22_initiate_authentication_ok_es9 *ok)
{
    struct eim_exchange *exchange = step->exchange;
    struct arena *arena = exchange->arena;
    const struct eim_session *session = step->session;
    const struct sgp22_server_signed1 *signed1 = ok->server_signed1;
    if (!server_address_equal(signed1->server_address, session->address))
        return eim_step_fail(step, CODE(SMDP_ADDRESS_MISMATCH),
                             "smdpAddressMismatch(50): %s signed the address %s", eim_step_server(step),
                             arena_text(arena, signed1->server_address));
    const struct bytes owner =
        session->oid.data ? certs_certificate_owner(arena, ok->server_certificate, NULL) : BYTES_NONE;
    if (!bytes_equal(owner, session->oid))
        return eim_step_fail(
            step, CODE(SMDP_OID_MISMATCH),
            "smdpOidMismatch(51): the certificate of %s does not bear the OID of the activation code",
            eim_step_server(step));
    if (!bytes_equal(ok->transaction_id, signed1->transaction_id))
        return eim_step_fail(step, EIM_UNDEFINED_ERROR, "%s signed another transactionId than it gave",
                             eim_step_server(step));
    /* Servers choose them alone, and the IPA's later calls carry nothing else. */
    if (store_read_int(
            exchange->store,
            "SELECT 1 FROM sessions INDEXED BY transactions JOIN operations o ON o.id = operation_id"
            " WHERE sessions.transaction_id = ?1 AND o.id <> ?2 AND o.state <= 1 LIMIT 1",
            STORE_VALUES(STORE_BLOB(ok->transaction_id), STORE_INT(session->operation_id)), 0))
        return eim_step_fail(step, EIM_UNDEFINED_ERROR, "%s gave the transactionId of another download",
                             eim_step_server(step));
    return NULL;
}

static const struct sgp22_euicc_info1 *
info1_of(struct eim_exchange *exchange, const struct sgp32_initiate_authentication_request_esipa *request)
{
    return request->euicc_info1 ? request->euicc_info1 : eim_download_data(exchange)->euicc_info1;
}

static void fit_to_capabilities(struct eim_step *step, struct sgp32_initiate_authentication_ok_esipa *ok)
{
    struct eim_exchange *exchange = step->exchange;
    struct arena *arena = exchange->arena;
    const struct sgp32_ipa_euicc_data *data = eim_download_data(exchange);
    if (data->euicc_info1 && eim_ipa_has(exchange, SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES))
        ok->euicc_ci_pk_identifier_to_be_used =
            compact_key_id(data->euicc_info1, ok->euicc_ci_pk_identifier_to_be_used);
    if (data->device_info && eim_ipa_has(exchange, SGP32_IPA_FEATURES_EIM_CTX_PARAMS1_GENERATION))
        ok->ctx_params1 =
            ARENA_VALUE(arena, struct sgp22_ctx_params1,
                        .ctx_params_for_common_authentication = ARENA_VALUE(
                            arena, struct sgp22_ctx_params_for_common_authentication,
                            .matching_id = step->session->matching_id, .device_info = data->device_info));
    else if (eim_ipa_has(exchange, SGP32_IPA_FEATURES_EIM_DOWNLOAD_DATA_HANDLING))
        ok->matching_id = step->session->matching_id;
}

static const void *take(struct eim_step *step, const struct sgp22_remote_profile_provisioning_response *reply)
{
    struct arena *arena = step->exchange->arena;
    const struct sgp22_initiate_authentication_ok_es9 *ok =
        reply->initiate_authentication_response->initiate_authentication_ok;
    const void *refusal = check_server(step, ok);
    if (refusal)
        return refusal;
    step->session->transaction_id = ok->transaction_id;
    step->session->stage = EIM_SESSION_INITIATED;
    struct sgp32_initiate_authentication_ok_esipa *answer =
        ARENA_VALUE(arena, struct sgp32_initiate_authentication_ok_esipa,
                    .transaction_id = eim_answered_transaction_id(step), .server_signed1 = ok->server_signed1,
                    .server_signature1 = ok->server_signature1,
                    .euicc_ci_pk_identifier_to_be_used = ok->euicc_ci_pk_id_to_be_used,
                    .server_certificate = ok->server_certificate);
    fit_to_capabilities(step, answer);
    step->session->initiated = DER_ENCODE(sgp32_initiate_authentication_ok_esipa, arena, answer, NULL);
    return ARENA_VALUE(arena, struct sgp32_initiate_authentication_response_esipa,
                       .initiate_authentication_ok_esipa = answer);
}

static const struct eim_relayed function = {
    .es9 = ES9_INITIATE_AUTHENTICATION,
    .response = &sgp32_initiate_authentication_response_esipa_type,
    .unknown_transaction = CODE(INVALID_EIM_TRANSACTION_ID),
    .error = error_response,
    .take = take,
};

/* Whether the trigger leads to the address that the IPA gives, if it gives one. */
static bool leads_to(struct arena *arena, const struct sgp32_profile_download_trigger_request *trigger,
                     struct bytes address, struct target *target)
{
    const struct sgp32_profile_download_data *data = trigger ? trigger->profile_download_data : NULL;
    struct activation_code code;
    if (!data)
        return false;
    if (data->contact_smds)
        *target = (struct target){.address = data->contact_smds->smds_address, .is_smds = true};
    else if (data->contact_default_smdp)
        *target = (struct target){0};
    else if (data->activation_code.data && activation_code_parse(arena, data->activation_code, &code, NULL))
        *target = (struct target){.address = bytes_of_text(code.address),
                                  .oid = code.oid,
                                  .matching_id = bytes_of_text(code.matching_id)};
    else
        return false;
    if (!target->address.data)
        target->address = address;
    return !address.data || server_address_equal(address, target->address);
}

/* After an SM-DS the trigger in flight is its event's, but the IPA may have lost that and begun again. */
static bool find_target(struct eim_step *step, struct bytes address, struct target *target)
{
    struct arena *arena = step->exchange->arena;
    const struct eim_operation *operation = step->operation;
    return leads_to(arena, operation->request->profile_download_trigger_request, address, target) ||
           leads_to(arena, eim_order_decode(arena, &operation->order, NULL), address, target);
}

/* The error response if the server cannot be called. */
static const void *aim(struct eim_step *step,
                       const struct sgp32_initiate_authentication_request_esipa *request)
{
    struct eim_exchange *exchange = step->exchange;
    struct target target;
    if (!find_target(step, request->smdp_address, &target))
        return eim_step_fail(step, CODE(SMDP_ADDRESS_MISMATCH),
                             "smdpAddressMismatch(50): the order does not lead to the IPA's address \"%s\"",
                             arena_text(exchange->arena, request->smdp_address));
    if (!target.address.len)
        target.address = step->operation->card_address;
    step->session->address = target.address;
    step->session->oid = target.oid;
    step->session->matching_id = target.matching_id;
    step->session->with_smds = target.is_smds;
    if (!target.address.len)
        return eim_step_fail(step, CODE(INVALID_DP_ADDRESS),
                             "invalidDpAddress(1): neither the order nor the IPA gives the server's address");
    if (!info1_of(exchange, request)) {
        exchange->device->download_data_state = EIM_DATA_IN_DOUBT;
        return eim_step_fail(step, EIM_UNDEFINED_ERROR,
                             "minimizeEsipaBytes has left out euiccInfo1, which the eIM does not hold");
    }
    if (store_read_int(exchange->store, "SELECT count(*) FROM sessions WHERE operation_id = ?1",
                       STORE_VALUES(STORE_INT(step->operation->row.id)), 0) > MAX_SESSIONS)
        return eim_step_fail(step, EIM_UNDEFINED_ERROR, "the download has had %d sessions", MAX_SESSIONS);
    return NULL;
}

/* The error response unless the request names a download trigger that has been sent. */
static const void *find_order(struct eim_step *step, struct bytes id)
{
    struct eim_exchange *exchange = step->exchange;
    if (!id.data) {
        EIM_FINDING(exchange, PARTY_IPA, "transaction-id-missing",
                    "InitiateAuthentication does not echo the eimTransactionId");
        return eim_step_reject(step, function.unknown_transaction, "nothing in it tells the order");
    }
    const struct bytes eid = eim_sender_of(exchange, id);
    exchange->device = eid.data ? eim_device_find(exchange, eid) : NULL;
    step->operation = exchange->device ? eim_operation_sent_as(exchange, id) : NULL;
    if (step->operation && step->operation->order.kind == EIM_ORDER_DOWNLOAD_TRIGGER &&
        step->operation->request)
        return NULL;
    return eim_step_reject(step, function.unknown_transaction,
                           "no single download has the eimTransactionId %s", text_hex(exchange->arena, id));
}

const void *eim_initiate_authentication(struct eim_exchange *exchange, const void *decoded)
{
    const struct sgp32_initiate_authentication_request_esipa *request = decoded;
    struct eim_step step = {.exchange = exchange, .function = &function};
    const void *settled = find_order(&step, request->eim_transaction_id);
    if (settled)
        return settled;
    struct eim_operation *operation = step.operation;
    step.session = eim_session_latest(exchange, operation->row.id);
    settled = step.session ? eim_step_repeat(&step) : NULL;
    if (settled)
        return settled;
    if (operation->state != EIM_DELIVERED)
        return eim_step_reject(&step, function.unknown_transaction, "operation %" PRId64 " is %s",
                               operation->row.id, text_name_of(eim_operation_state_names, operation->state));
    if (!step.session || !bytes_equal(step.session->request, exchange->request)) {
        step.session = ARENA_VALUE(exchange->arena, struct eim_session, .eid = operation->eid,
                                   .operation_id = operation->row.id);
        eim_session_save(exchange, step.session);
    }
    operation->session_id = step.session->row.id;
    eim_operation_end_query(operation);
    settled = aim(&step, request);
    if (settled)
        return eim_step_conclude(&step, settled);
    return eim_step_send(
        &step, (struct sgp22_remote_profile_provisioning_request){
                   .initiate_authentication_request = ARENA_VALUE(
                       exchange->arena, struct sgp22_initiate_authentication_request,
                       .euicc_challenge = request->euicc_challenge, .smdp_address = step.session->address,
                       .euicc_info1 = info1_of(exchange, request))});
}

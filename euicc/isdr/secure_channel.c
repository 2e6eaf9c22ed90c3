/* InitialiseSecureChannel (SGP.22 5.5.1), ConfigureISDP (5.5.2) and ReplaceSessionKeys (5.5.4). */
#include <inttypes.h>

#include "euicc/isdr/es8.h"

const void *isdr_decode_command(struct isdr_call *call, const struct der_type *type, struct bytes data)
{
    struct arena *arena = &call->ram->session->arena;
    struct der_report report = {0};
    const void *command = der_decode(type, arena, arena_copy(arena, data), &report);
    if (!command)
        call->transaction.error = report.error;
    else if (!der_tolerate_all(call->transaction.card->trace, PARTY_EUICC, PARTY_SMDP, NULL, report.notes,
                               &call->transaction.error))
        return NULL;
    return command;
}

/* The members in front of smdpSign, as they came. */
static struct bytes signed_members(const struct sgp22_initialise_secure_channel_request *request)
{
    struct tlv_reader reader = tlv_reader_of(request->der.content);
    struct tlv member;
    size_t len = 0;
    while (tlv_read(&reader, &member, NULL) && member.value.data != request->smdp_sign.data)
        len = tlv_offset(&reader);
    return bytes_slice(request->der.content, 0, len);
}

static int64_t open_channel(struct isdr_call *call,
                            const struct sgp22_initialise_secure_channel_request *request)
{
    struct euicc_transaction *transaction = &call->transaction;
    struct isdr_session *session = call->ram->session;
    const struct certs_key *own = call->ram->one_time_key;
    const struct sgp22_control_ref_template *keys = request->control_ref_template;
    const struct bytes own_point = isdr_point_object(&transaction->arena, &own->public_key);
    struct error cause;
    if (!euicc_verify(transaction, PARTY_SMDP, "smdpSign", &session->binding_key,
                      CERTS_MESSAGE(signed_members(request), own_point), request->smdp_sign)) {
        cause = transaction->error;
        return ISDR_FAIL(call, INVALID_SIGNATURE, "smdpSign: %s", cause.text);
    }
    if (!bytes_equal(request->transaction_id, session->transaction_id))
        return ISDR_FAIL(call, INVALID_TRANSACTION_ID, "the transactionId is not that of AuthenticateServer");
    if (request->remote_op_id != SGP22_REMOTE_OP_ID_INSTALL_BOUND_PROFILE_PACKAGE)
        return ISDR_FAIL(call, UNSUPPORTED_REMOTE_OPERATION_TYPE, "remoteOpId is %" PRId64 " instead of 1",
                         request->remote_op_id);
    if (keys->key_type.data[0] != CERTS_BSP_KEY_TYPE || keys->key_len.data[0] != CERTS_BSP_KEY_LEN)
        return ISDR_FAIL(call, UNSUPPORTED_CRT_VALUES,
                         "keyType and keyLen are %02X and %02X instead of 88 and 10", keys->key_type.data[0],
                         keys->key_len.data[0]);
    if (!certs_bsp_start(&session->load.bsp, own, request->smdp_otpk, keys->host_id,
                         transaction->card->identity.eid, &cause))
        return ISDR_FAIL(call, INCORRECT_INPUT_VALUES, "smdpOtpk: %s", cause.text);
    return 0;
}

int64_t isdr_initialise_secure_channel(struct isdr_call *call, struct bytes data)
{
    const struct sgp22_initialise_secure_channel_request *request =
        ISDR_DECODE_COMMAND(call, sgp22_initialise_secure_channel_request, data);
    const int64_t reason = request ? open_channel(call, request) : ISDR_REASON(INCORRECT_INPUT_VALUES);
    isdr_forget_one_time_key(call->ram);
    return reason;
}

int64_t isdr_configure_isdp(struct isdr_call *call, struct bytes data)
{
    enum {
        MAX_DP_DATA = 128 /* with tag and length */
    };
    struct euicc_transaction *transaction = &call->transaction;
    struct isdr_session *session = call->ram->session;
    const struct sgp22_configure_isdp_request *request =
        ISDR_DECODE_COMMAND(call, sgp22_configure_isdp_request, data);
    if (!request)
        return ISDR_REASON(INCORRECT_INPUT_VALUES);
    const struct sgp22_dp_proprietary_data *dp_data = request->dp_proprietary_data;
    if (dp_data && dp_data->der.tlv.len > MAX_DP_DATA)
        return ISDR_FAIL(call, INCORRECT_INPUT_VALUES, "dpProprietaryData has %zu bytes; the limit is %d",
                         dp_data->der.tlv.len, MAX_DP_DATA);
    if (transaction->draft.profile_count == transaction->card->identity.capacity.profiles)
        return ISDR_FAIL(call, INSTALL_FAILED_DUE_TO_INSUFFICIENT_MEMORY_FOR_PROFILE,
                         "the card is full: it holds %zu profiles", transaction->draft.profile_count);
    if (dp_data)
        session->load.dp_data = DER_ENCODE(sgp22_dp_proprietary_data, &session->arena, dp_data, NULL);
    return 0;
}

int64_t isdr_replace_session_keys(struct isdr_call *call, struct bytes data)
{
    const struct sgp22_replace_session_keys_request *request =
        ISDR_DECODE_COMMAND(call, sgp22_replace_session_keys_request, data);
    return request &&
                   certs_bsp_replace_keys(&call->ram->session->load.bsp, request->initial_mac_chaining_value,
                                          request->ppk_enc, request->ppk_cmac, &call->transaction.error)
               ? 0
               : ISDR_REASON(INCORRECT_INPUT_VALUES);
}

/* HandleNotification (SGP.22 3.5, 5.6.4). */
#include <inttypes.h>

#include "smdp/functions.h"

const struct sgp22_notification_metadata *
smdp_read_notification(struct smdp_task *task, struct bytes signed_data,
                       const struct sgp22_profile_installation_result_data **result)
{
    *result = DER_DECODE(sgp22_profile_installation_result_data, task->arena, signed_data, NULL);
    return *result ? (*result)->notification_metadata
                   : SMDP_STORED(task, sgp22_notification_metadata, signed_data);
}

/* False if it is a repeat. */
static bool keep(struct smdp_task *task, struct bytes eid, struct bytes signed_data,
                 const struct sgp22_notification_metadata *metadata, const struct smdp_order_record *order)
{
    task->subject = arena_copy(task->arena, eid);
    const char *text = arena_printf(
        task->arena, "%s, number %" PRId64 " of EID %s%s%s",
        SMDP_NAME_OF(task->arena, sgp22_notification_metadata, metadata, profile_management_operation),
        metadata->seq_number, eid_text(eid).text, metadata->iccid.data ? ", ICCID " : "",
        iccid_text(metadata->iccid).text);
    if (smdp_find(task, &smdp_notifications, "WHERE eid = ?1 AND signed_data = ?2",
                  STORE_VALUES(STORE_BLOB(eid), STORE_BLOB(signed_data)))) {
        SMDP_STATE(task, "duplicate-notification", "%s", text);
        return false;
    }
    smdp_save(task, &smdp_notifications,
              &(struct smdp_notification){0, eid, task->now, signed_data, order ? order->id : 0});
    SMDP_STATE(task, "notification-received", "%s", text);
    return true;
}

/* They may arrive in any order, and the highest number tells the state. */
static void set_profile_state(struct smdp_order_record *order, enum smdp_profile_state state,
                              int64_t seq_number)
{
    if (seq_number > order->seq_number) {
        order->profile_state = state;
        order->seq_number = seq_number;
    }
}

/* A success counts whatever the order's state, since the profile is on the card. A failure counts only for
 * the last package that went out. */
static void settle_order(struct smdp_task *task, struct smdp_order_record *order,
                         const struct sgp22_profile_installation_result_data *data)
{
    const struct sgp22_error_result *failure = data->final_result->error_result;
    if (data->final_result->success_result && order->state != SMDP_INSTALLED) {
        order->result = data->der.tlv;
        set_profile_state(order, SMDP_PROFILE_DISABLED, data->notification_metadata->seq_number);
        smdp_finish_order(task, order, SMDP_INSTALLED, NULL);
    }
    if (!failure || !smdp_order_is_open(order) || !bytes_equal(order->transaction_id, data->transaction_id))
        return;
    const char *reason = arena_printf(task->arena, "the installation failed at %s: %s",
                                      SMDP_NAME_OF(task->arena, sgp22_error_result, failure, bpp_command_id),
                                      SMDP_NAME_OF(task->arena, sgp22_error_result, failure, error_reason));
    order->result = data->der.tlv;
    order->state = SMDP_RELEASED;
    if (failure->error_reason == SGP22_ERROR_REASON_INSTALL_FAILED_DUE_TO_INTERRUPTION ||
        failure->error_reason == SGP22_ERROR_REASON_INSTALL_FAILED_DUE_TO_INSUFFICIENT_MEMORY_FOR_PROFILE)
        smdp_postpone_order(task, order, reason);
    else
        smdp_finish_order(task, order, SMDP_ERROR, reason);
}

/* It carries no certificate, so the key is that of its transaction. */
static bool take_result(struct smdp_exchange *exchange,
                        const struct sgp22_profile_installation_result *result)
{
    struct smdp_task *task = exchange->task;
    const struct sgp22_profile_installation_result_data *data = result->profile_installation_result_data;
    const struct sgp22_notification_metadata *metadata = data->notification_metadata;
    const struct smdp_binding *binding = smdp_find(task, &smdp_bindings, "WHERE transaction_id = ?1",
                                                   STORE_VALUES(STORE_BLOB(data->transaction_id)));
    struct smdp_order_record *order = binding ? smdp_find_order(task, binding->order_id) : NULL;
    if (!order)
        return SMDP_DENY(exchange, ES9_TRANSACTION_UNKNOWN, "no package went out in transaction %s",
                         text_hex(task->arena, data->transaction_id));
    if (!smdp_verify(exchange, binding->euicc_key, "euiccSignPIR", CERTS_MESSAGE(data->der.tlv),
                     result->euicc_sign_pir))
        return false;
    if (!keep(task, order->eid, data->der.tlv, metadata, order))
        return true;
    if (!bytes_equal(data->smdp_oid, binding->oid))
        SMDP_FINDING(task, PARTY_EUICC, "result-mismatch",
                     "ProfileInstallationResult: smdpOid is not that of this server's certificate");
    settle_order(task, order, data);
    return true;
}

static bool take_other(struct smdp_exchange *exchange, const struct sgp22_other_signed_notification *other)
{
    struct smdp_task *task = exchange->task;
    const struct sgp22_notification_metadata *metadata = other->tbs_other_notification;
    struct certs_chain chain;
    if (!smdp_validate_chain(exchange, other->eum_certificate, other->euicc_certificate, &chain) ||
        !smdp_verify(exchange, smdp_pack_key(task->arena, chain.key.curve, BYTES_OF(chain.key.point)),
                     "euiccNotificationSignature", CERTS_MESSAGE(metadata->der.tlv),
                     other->euicc_notification_signature))
        return false;
    /* Several orders may have brought this ICCID. The likeliest is installed and not deleted. */
    struct smdp_order_record *order =
        smdp_find(task, &smdp_orders,
                  "INDEXED BY orders_by_eid WHERE eid = ?1 AND iccid = ?2 AND downloaded_at > 0"
                  " ORDER BY state > ?4, profile_state = ?3, state != ?4, downloaded_at DESC, id DESC",
                  STORE_VALUES(STORE_BLOB(BYTES_OF(chain.eid)), STORE_BLOB(metadata->iccid),
                               STORE_INT(SMDP_PROFILE_DELETED), STORE_INT(SMDP_INSTALLED)));
    if (!keep(task, BYTES_OF(chain.eid), metadata->der.tlv, metadata, order) || !order)
        return true;
    const uint64_t event = metadata->profile_management_operation;
    if (event & SGP22_NOTIFICATION_EVENT_NOTIFICATION_DELETE)
        set_profile_state(order, SMDP_PROFILE_DELETED, metadata->seq_number);
    else if (event & SGP22_NOTIFICATION_EVENT_NOTIFICATION_ENABLE)
        set_profile_state(order, SMDP_PROFILE_ENABLED, metadata->seq_number);
    else if (event & SGP22_NOTIFICATION_EVENT_NOTIFICATION_DISABLE)
        set_profile_state(order, SMDP_PROFILE_DISABLED, metadata->seq_number);
    smdp_save(task, &smdp_orders, order);
    return true;
}

bool smdp_handle_notification(struct smdp_exchange *exchange, const struct sgp22_handle_notification *request)
{
    const struct sgp22_pending_notification *pending = request->pending_notification;
    if (pending->profile_installation_result)
        return take_result(exchange, pending->profile_installation_result);
    if (pending->other_signed_notification)
        return take_other(exchange, pending->other_signed_notification);
    return SMDP_DENY(exchange, ES9_INVALID_REQUEST,
                     "pendingNotification has an alternative that SGP.22 does not define");
}

/* Notifications (SGP.32 3.7): verified, stored once and acknowledged, after which the card drops its copy. */
#include <inttypes.h>

#include "eim/capabilities.h"
#include "eim/forwarding.h"

/* What the forms have in common; all absent for one that cannot be verified as it stands. */
struct signed_notification {
    const struct sgp22_notification_metadata *metadata;
    struct bytes data;
    struct bytes signature;
};

static struct signed_notification open_notification(const struct sgp32_pending_notification *notification)
{
    const struct sgp22_other_signed_notification *other = notification->other_signed_notification;
    const struct sgp32_compact_other_signed_notification *compact =
        notification->compact_other_signed_notification;
    const struct sgp32_profile_installation_result *installation = notification->profile_installation_result;
    if (other)
        return (struct signed_notification){other->tbs_other_notification,
                                            other->tbs_other_notification->der.tlv,
                                            other->euicc_notification_signature};
    if (compact)
        return (struct signed_notification){compact->tbs_other_notification,
                                            compact->tbs_other_notification->der.tlv,
                                            compact->euicc_notification_signature};
    if (installation)
        return (struct signed_notification){
            installation->profile_installation_result_data->notification_metadata,
            installation->profile_installation_result_data->der.tlv, installation->euicc_sign_pir};
    return (struct signed_notification){0};
}

const struct sgp22_notification_metadata *
eim_notification_metadata(const struct sgp32_pending_notification *notification)
{
    return open_notification(notification).metadata;
}

/* A card with several CIs signs a notification with the key that its profile was downloaded under, so the
 * certificate that comes along is validated, and not merely compared. It also says who sent a lone one. */
static bool key_from_certificate(struct eim_exchange *exchange,
                                 const struct sgp22_other_signed_notification *other,
                                 struct certs_public_key *key)
{
    const struct bytes sender = exchange->device ? exchange->device->eid : BYTES_NONE;
    struct certs_chain chain;
    struct error error;
    if (!eim_validate_chain(exchange->eim, other->eum_certificate, other->euicc_certificate, sender, &chain,
                            &error)) {
        EIM_FINDING(exchange, PARTY_EUICC, "bad-certificate", "notification %" PRId64 " was discarded: %s",
                    other->tbs_other_notification->seq_number, error.text);
        return false;
    }
    *key = chain.key;
    return exchange->device || eim_identify(exchange, BYTES_OF(chain.eid)) == EIM_EID_KNOWN;
}

static bool is_signed_by(const struct eim_exchange *exchange,
                         const struct sgp32_compact_other_signed_notification *compact,
                         const struct certs_public_key *key)
{
    return certs_verify(exchange->eim->crypto, key, CERTS_MESSAGE(compact->tbs_other_notification->der.tlv),
                        compact->euicc_notification_signature, NULL);
}

/* SGP.32 v1.3 lets the notification name its CI, perhaps by a prefix. */
static bool may_be_under_another_ci(struct eim_exchange *exchange,
                                    const struct sgp32_compact_other_signed_notification *compact)
{
    const struct sgp22_euicc_info1 *info = eim_download_data(exchange)->euicc_info1;
    if (compact->euicc_ci_pk_identifier_to_be_used.len)
        return !bytes_starts_with(exchange->device->ci_key_id, compact->euicc_ci_pk_identifier_to_be_used);
    return info && info->euicc_ci_pk_id_list_for_signing->count > 1;
}

/* Its receiver gets the stored certificates, so only their key will do. They are fetched again if the
 * device's key has changed since. A signature by neither is bad, unless the card has further keys. */
static bool key_for_compact(struct eim_exchange *exchange,
                            const struct sgp32_compact_other_signed_notification *compact,
                            struct certs_public_key *key)
{
    const struct eim_device *device = exchange->device;
    struct certs_public_key current;
    const bool held = device->euicc_certificate.data &&
                      certs_public_key_from_certificate(device->euicc_certificate, key, NULL);
    if (held && is_signed_by(exchange, compact, key))
        return true;
    if (held && eim_unpack_key(device->key, &current) && !is_signed_by(exchange, compact, &current))
        return !may_be_under_another_ci(exchange, compact);
    eim_queue_certificates(exchange);
    return false;
}

/* An installation result names no card, but the session that it ends does. */
static bool find_key(struct eim_exchange *exchange, const struct sgp32_pending_notification *notification,
                     const struct eim_session *session, struct certs_public_key *key)
{
    if (notification->other_signed_notification)
        return key_from_certificate(exchange, notification->other_signed_notification, key);
    const struct sgp32_compact_other_signed_notification *compact =
        notification->compact_other_signed_notification;
    const struct bytes eid = session ? session->eid : compact ? compact->eid_value : BYTES_NONE;
    if (!exchange->device && eim_identify(exchange, eid) != EIM_EID_KNOWN)
        return false;
    if (compact)
        return key_for_compact(exchange, compact, key);
    if (eim_unpack_key(session && session->key.data ? session->key : exchange->device->key, key))
        return true;
    eim_queue_certificates(exchange);
    return false;
}

static void trace_taken(struct eim_exchange *exchange, const char *name,
                        const struct sgp22_notification_metadata *metadata)
{
    if (!trace_wants(exchange->eim->trace, TRACE_STATE))
        return;
    EIM_STATE(exchange, name, "%s%s%s for %s, seqNumber %" PRId64,
              EIM_WORDS(exchange->arena, sgp22_notification_metadata, metadata, profile_management_operation),
              metadata->iccid.data ? " of " : "", iccid_text(metadata->iccid).text,
              arena_text(exchange->arena, metadata->notification_address), metadata->seq_number);
}

static void leave_on_card(struct eim_exchange *exchange, const struct sgp22_notification_metadata *metadata)
{
    exchange->untaken = "the eIM has no trusted key of a registered card for the notification";
    EIM_STATE(exchange, "notification-ignored",
              "no trusted key of a registered card to verify seqNumber %" PRId64, metadata->seq_number);
}

/* In full if it is a compact installation result of a session that the eIM has; else as it came. */
static const struct sgp32_pending_notification *
restore_installation(struct eim_exchange *exchange, const struct sgp32_pending_notification *sent)
{
    const struct sgp32_compact_profile_installation_result *compact =
        sent->compact_profile_installation_result;
    if (!compact)
        return sent;
    const struct compact_context known = eim_compact_context(
        exchange,
        eim_session_of(exchange, compact->compact_profile_installation_result_data->transaction_id));
    const struct sgp32_pending_notification *full =
        compact_restore_notification(exchange->arena, &known, sent, NULL);
    return full ? full : sent;
}

/* What its receiver gets. A compact one is given the certificates of the key that has signed it. */
static struct bytes form_to_forward(struct eim_exchange *exchange,
                                    const struct sgp32_pending_notification *verified)
{
    if (verified->profile_installation_result)
        return verified->profile_installation_result->der.tlv;
    if (!verified->compact_other_signed_notification)
        return verified->der.content;
    const struct compact_context known = eim_compact_context(exchange, NULL);
    const struct sgp32_pending_notification *full =
        compact_restore_notification(exchange->arena, &known, verified, NULL);
    return (full ? full : verified)->der.content;
}

void eim_take_notification(struct eim_exchange *exchange,
                           const struct sgp32_pending_notification *notification)
{
    notification = restore_installation(exchange, notification);
    const struct signed_notification content = open_notification(notification);
    struct certs_public_key key;
    struct error error;
    if (!content.metadata) {
        if (notification->compact_profile_installation_result)
            exchange->untaken = "the compact installation result is of no session that the eIM has";
        EIM_STATE(exchange, "notification-ignored",
                  "its form is unknown, or it is a compact installation result of no known session");
        return;
    }
    const struct sgp32_profile_installation_result *installation = notification->profile_installation_result;
    const struct eim_session *session =
        installation
            ? eim_session_of(exchange, installation->profile_installation_result_data->transaction_id)
            : NULL;
    if (!find_key(exchange, notification, session, &key)) {
        leave_on_card(exchange, content.metadata);
        return;
    }
    if (!certs_verify(exchange->eim->crypto, &key, CERTS_MESSAGE(content.data), content.signature, &error)) {
        /* The card signs the result of a download that this eIM did not relay under a CI of the server's
         * choice. */
        if (installation && !session)
            leave_on_card(exchange, content.metadata);
        else
            EIM_FINDING(exchange, PARTY_EUICC, "bad-signature", "notification %" PRId64 " was discarded: %s",
                        content.metadata->seq_number, error.text);
        return;
    }
    const bool is_new = eim_notification_keep(exchange, content.metadata, content.data,
                                              form_to_forward(exchange, notification));
    trace_taken(exchange, is_new ? "notification-received" : "duplicate-notification", content.metadata);
    eim_acknowledge(exchange, content.metadata->seq_number);
    if (installation && is_new)
        eim_take_installation_notification(exchange, session, installation);
}

void eim_take_notifications(struct eim_exchange *exchange, const struct sgp32_pending_notification_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        eim_take_notification(exchange, &list->items[i]);
}

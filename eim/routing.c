/* Which device a message is from. In ProvideEimPackageResult the EID is optional (SGP.32 5.14.6), and
 * deployed IPAs leave it out. Finding the device proves nothing: what is signed is verified afterwards. */
#include "eim/download.h"

enum eim_eid_verdict eim_identify(struct eim_exchange *exchange, struct bytes eid)
{
    if (!eid.data) {
        EIM_STATE(exchange, "unknown-device", "the request names no EID");
        return EIM_EID_MISSING;
    }
    if (!eid_is_well_formed(eid)) {
        EIM_FINDING(exchange, PARTY_IPA, "invalid-eid", "eidValue %s is not 32 decimal digits",
                    text_hex(exchange->arena, eid));
        return EIM_EID_INVALID;
    }
    exchange->device = eim_device_find(exchange, eid);
    if (exchange->device)
        return EIM_EID_KNOWN;
    EIM_STATE(exchange, "unknown-device", "EID %s is not registered", eid_text(eid).text);
    return EIM_EID_NOT_FOUND;
}

struct owner {
    struct arena *arena;
    struct bytes eid;
};

static void read_owner(void *context, const struct store_row *row)
{
    struct owner *owner = context;
    owner->eid = arena_copy(owner->arena, store_bytes(row, 0));
}

/* An operator may give several orders one identifier; it tells the device only if just one fits. */
struct bytes eim_sender_of(struct eim_exchange *exchange, struct bytes transaction_id)
{
    static const char *const searches[] = {
        "SELECT eid FROM operations INDEXED BY requests WHERE transaction_id = ?1 AND state = 1 LIMIT 2",
        "SELECT eid FROM operations INDEXED BY queries WHERE query_id = ?1 LIMIT 2",
        "SELECT DISTINCT eid FROM operations INDEXED BY requests WHERE transaction_id = ?1 LIMIT 2",
    };
    struct owner owner = {exchange->arena, BYTES_NONE};
    size_t count = 0;
    for (size_t i = 0; transaction_id.data && !count && i < ARRAY_LEN(searches); i++)
        count = store_read(exchange->store, searches[i], STORE_VALUES(STORE_BLOB(transaction_id)), read_owner,
                           &owner);
    return count == 1 ? owner.eid : BYTES_NONE;
}

static struct bytes by_certificate(struct eim_exchange *exchange, struct bytes eum_certificate,
                                   struct bytes euicc_certificate)
{
    struct certs_chain chain;
    if (!eum_certificate.data || !euicc_certificate.data ||
        !eim_validate_chain(exchange->eim, eum_certificate, euicc_certificate, BYTES_NONE, &chain, NULL))
        return BYTES_NONE;
    return arena_copy(exchange->arena, BYTES_OF(chain.eid));
}

static struct bytes by_package_result(struct eim_exchange *exchange,
                                      const struct sgp32_euicc_package_result *result)
{
    const struct sgp32_euicc_package_result_signed *done = result->euicc_package_result_signed;
    const struct sgp32_euicc_package_error_signed *refused = result->euicc_package_error_signed;
    const struct sgp32_euicc_package_error_unsigned *unknown = result->euicc_package_error_unsigned;
    return eim_sender_of(exchange, done      ? done->euicc_package_result_data_signed->eim_transaction_id
                                   : refused ? refused->euicc_package_error_data_signed->eim_transaction_id
                                   : unknown ? unknown->eim_transaction_id
                                             : BYTES_NONE);
}

static struct bytes by_session(struct eim_exchange *exchange,
                               const struct sgp32_profile_installation_result *installation)
{
    const struct eim_session *session =
        installation
            ? eim_session_of(exchange, installation->profile_installation_result_data->transaction_id)
            : NULL;
    return session ? session->eid : BYTES_NONE;
}

static struct bytes by_notifications(struct eim_exchange *exchange,
                                     const struct sgp32_pending_notification_list *list)
{
    struct bytes eid = BYTES_NONE;
    for (size_t i = 0; list && !eid.data && i < list->count; i++) {
        const struct sgp22_other_signed_notification *other = list->items[i].other_signed_notification;
        if (other)
            eid = by_certificate(exchange, other->eum_certificate, other->euicc_certificate);
        else if (list->items[i].compact_other_signed_notification)
            eid = list->items[i].compact_other_signed_notification->eid_value;
        else
            eid = by_session(exchange, list->items[i].profile_installation_result);
    }
    return eid;
}

static struct bytes by_data(struct eim_exchange *exchange, const struct sgp32_ipa_euicc_data *data)
{
    const struct sgp32_euicc_package_result_list *results = data->euicc_package_result_list;
    struct bytes eid = eim_sender_of(exchange, data->eim_transaction_id);
    for (size_t i = 0; results && !eid.data && i < results->count; i++)
        eid = by_package_result(exchange, &results->items[i]);
    if (!eid.data)
        eid = by_certificate(exchange, data->eum_certificate, data->euicc_certificate);
    return eid.data ? eid : by_notifications(exchange, data->notifications_list);
}

static struct bytes find_sender(struct eim_exchange *exchange, const struct sgp32_eim_package_result *result)
{
    const struct sgp32_eim_package_result_epr_and_notifications *bundle = result->epr_and_notifications;
    const struct sgp32_ipa_euicc_data_response *data = result->ipa_euicc_data_response;
    if (result->euicc_package_result)
        return by_package_result(exchange, result->euicc_package_result);
    if (bundle) {
        const struct bytes eid = by_package_result(exchange, bundle->euicc_package_result);
        return eid.data ? eid : by_notifications(exchange, bundle->notification_list);
    }
    if (data && data->ipa_euicc_data)
        return by_data(exchange, data->ipa_euicc_data);
    if (data && data->ipa_euicc_data_response_error)
        return eim_sender_of(exchange, data->ipa_euicc_data_response_error->eim_transaction_id);
    const struct sgp32_profile_download_trigger_result *download = result->profile_download_trigger_result;
    if (download) {
        const struct bytes eid = eim_sender_of(exchange, download->eim_transaction_id);
        return eid.data
                   ? eid
                   : by_session(exchange,
                                download->profile_download_trigger_result_data->profile_installation_result);
    }
    if (result->eim_package_result_response_error)
        return eim_sender_of(exchange, result->eim_package_result_response_error->eim_transaction_id);
    return BYTES_NONE;
}

enum eim_eid_verdict eim_route(struct eim_exchange *exchange, const struct sgp32_eim_package_result *result)
{
    const struct bytes eid = find_sender(exchange, result);
    if (!eid.data) {
        EIM_FINDING(
            exchange, PARTY_IPA, "eid-missing",
            "a result has no eidValue, and neither an eimTransactionId nor a certificate tells its device");
        return EIM_EID_MISSING;
    }
    EIM_FINDING(exchange, PARTY_IPA, "eid-omitted", "a result without eidValue is taken to be from EID %s",
                eid_text(eid).text);
    return eim_identify(exchange, eid);
}

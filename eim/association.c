/* eCOs (SGP.32 3.5) that touch the eIM's own entry on a card. Those about other eIMs change no record. */
#include "eim/exchange.h"

static bool is_own(const struct eim_exchange *exchange, struct bytes eim_id)
{
    return bytes_equal(eim_id, exchange->eim->identity.eim_id);
}

/* NULL unless the eCO sets this eIM's entry. */
static const struct sgp32_eim_configuration_data *own_entry(const struct eim_exchange *exchange,
                                                            const struct sgp32_eco *eco)
{
    const struct sgp32_eim_configuration_data *data = eco->add_eim ? eco->add_eim : eco->update_eim;
    return data && is_own(exchange, data->eim_id) ? data : NULL;
}

static bool is_own_key(const struct eim *eim,
                       const struct sgp32_eim_configuration_data_eim_public_key_data *data)
{
    struct certs_public_key key;
    return (data->eim_certificate.data ? certs_public_key_from_certificate(data->eim_certificate, &key, NULL)
                                       : certs_public_key_from_spki(data->eim_public_key, &key, NULL)) &&
           certs_public_key_equal(&key, &eim->key.public_key);
}

/* An absent CI is the card's first. Without a key for it, the certificates are fetched again before the next
 * package; until then the former key, which may well be that one, still verifies results. */
static void change_ci(struct eim_device *device, struct bytes ci_key_id)
{
    if (ci_key_id.data ? bytes_equal(ci_key_id, device->ci_key_id) : device->first_ci)
        return;
    const struct eim_device former = *device;
    const bool fetched = ci_key_id.data && bytes_equal(ci_key_id, device->next_ci_key_id);
    device->key = fetched ? device->next_key : BYTES_NONE;
    device->ci_key_id = ci_key_id;
    device->first_ci = false;
    device->next_key = device->next_ci_key_id = BYTES_NONE;
    if (!ci_key_id.data && former.key.data) {
        device->next_key = former.key;
        device->next_ci_key_id = former.ci_key_id;
    }
}

void eim_association_apply(struct eim_exchange *exchange, const struct sgp32_eco *eco,
                           const struct sgp32_euicc_result_data *entry)
{
    struct eim_device *device = exchange->device;
    if (eco->delete_eim && is_own(exchange, eco->delete_eim->eim_id))
        device->ended = "deleteEim removed this eIM from the card";
    const struct sgp32_eim_configuration_data *data = own_entry(exchange, eco);
    if (!data)
        return;
    if (data->eim_public_key_data)
        device->ended = is_own_key(exchange->eim, data->eim_public_key_data)
                            ? NULL
                            : "the card was given another signing key for this eIM";
    /* Only along with a key does a card let the counter come down (SGP.32 3.5.1.3). */
    if (data->counter_value.present && data->eim_public_key_data)
        device->counter = data->counter_value.value;
    else if (data->counter_value.present)
        eim_device_raise_counter(device, data->counter_value.value);
    if (eco->add_eim)
        eim_confirm_token(exchange, entry->add_eim_result->association_token.value);
    if (eco->add_eim || data->euicc_ci_pk_id.data)
        change_ci(device, data->euicc_ci_pk_id);
}

struct bytes eim_association_missing_ci(struct eim_exchange *exchange, const struct eim_operation *operation)
{
    const struct sgp32_euicc_package *package =
        operation->order.kind == EIM_ORDER_PACKAGE
            ? eim_order_decode(exchange->arena, &operation->order, NULL)
            : NULL;
    struct bytes ci = BYTES_NONE;
    for (size_t i = 0; package && package->eco_list && i < package->eco_list->count; i++) {
        const struct sgp32_eim_configuration_data *data = own_entry(exchange, &package->eco_list->items[i]);
        if (data && data->euicc_ci_pk_id.data)
            ci = data->euicc_ci_pk_id;
    }
    const struct eim_device *device = exchange->device;
    return bytes_equal(ci, device->ci_key_id) || bytes_equal(ci, device->next_ci_key_id) ? BYTES_NONE : ci;
}

/* Any command may be the last that succeeds. */
bool eim_association_rewinds(const struct eim_exchange *exchange, const struct eim_operation *operation)
{
    const struct sgp32_euicc_package_signed *sent = eim_operation_package(operation);
    const struct sgp32_euicc_package *package = sent ? sent->euicc_package : NULL;
    bool lower = false;
    bool same_key = true;
    for (size_t i = 0; package && package->eco_list && i < package->eco_list->count; i++) {
        const struct sgp32_eim_configuration_data *data = own_entry(exchange, &package->eco_list->items[i]);
        if (data && data->counter_value.present)
            lower = data->counter_value.value < sent->counter_value;
        if (data && data->eim_public_key_data)
            same_key = is_own_key(exchange->eim, data->eim_public_key_data);
        if (lower && same_key)
            return true;
    }
    return false;
}

/* Adding and removing devices. */
#include <inttypes.h>
#include <stdlib.h>

#include "eim/injection_private.h"

enum {
    MAX_CI_KEY_ID = 64
};

static bool check(const struct eim_registration *registration, struct error *error)
{
    const struct bytes ci = registration->euicc_ci_pk_id;
    if (!eid_is_well_formed(registration->eid))
        return error_set(error, "an EID has 32 decimal digits");
    if (registration->counter < 0)
        return error_set(error, "the counter %" PRId64 " is negative", registration->counter);
    if (registration->association_token.present && registration->association_token.value < 0)
        return error_set(error,
                         "the association token %" PRId64 " is negative; give the one that the card chose",
                         registration->association_token.value);
    if (!registration->eum_certificate.data != !registration->euicc_certificate.data)
        return error_set(error, "give both the EUM and the eUICC certificate, or neither");
    if (ci.data && (ci.len == 0 || ci.len > MAX_CI_KEY_ID))
        return error_set(error, "a CI key identifier has 1 to %d bytes, usually 20", MAX_CI_KEY_ID);
    return true;
}

static void add(struct eim_exchange *exchange, const struct eim_registration *registration)
{
    struct error error;
    if (!check(registration, &error)) {
        eim_refuse(exchange, EIM_INVALID, "%s", error.text);
        return;
    }
    const struct eim_device *former = eim_device_find(exchange, registration->eid);
    if (former && !former->ended) {
        eim_refuse(exchange, EIM_CONFLICT, "EID %s is registered already", eid_text(registration->eid).text);
        return;
    }
    struct eim_device device = {
        .eid = registration->eid,
        .registered_at = exchange->eim->clock->now,
        .counter = registration->counter,
        .token =
            registration->association_token.present ? registration->association_token : (struct der_int){0},
        .token_confirmed = registration->association_token.present,
        .ci_key_id = registration->euicc_ci_pk_id,
    };
    if (former) {
        device.row = former->row;
        device.presence = former->presence;
    }
    exchange->device = &device;
    if (registration->euicc_certificate.data &&
        !eim_take_certificates(exchange, registration->eum_certificate, registration->euicc_certificate,
                               &device.ci_key_id, &device.key, &error))
        eim_refuse(exchange, EIM_INVALID, "%s", error.text);
    if (!device.ci_key_id.data)
        device.ci_key_id = exchange->eim->identity.euicc_ci_pk_id;
    if (!exchange->refused && (registration->injection || former))
        eim_injection_save(exchange, device.eid, registration->injection);
    if (!exchange->refused)
        eim_device_save(exchange, &device);
    exchange->device = NULL;
}

bool eim_register(struct eim *eim, const struct eim_registration *registration, struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    add(&exchange, registration);
    return eim_conclude(&exchange, failure);
}

bool eim_register_all(struct eim *eim, const struct eim_registration *registrations, size_t count,
                      struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    for (size_t i = 0; i < count && !exchange.refused && !store_failed(eim->store); i++) {
        exchange.failure.entry = i;
        add(&exchange, &registrations[i]);
    }
    if (exchange.refused)
        error_prefix(&exchange.failure.error, "entry %zu", exchange.failure.entry + 1);
    return eim_conclude(&exchange, failure);
}

/* It decodes no row, so that a damaged one can be removed. */
bool eim_remove_device(struct eim *eim, struct bytes eid, struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    const struct store_values device = STORE_VALUES(STORE_BLOB(eid));
    if (store_write(eim->store, "DELETE FROM devices WHERE eid = ?1", device) ||
        eim_require_device(&exchange, eid)) {
        store_write(eim->store,
                    "DELETE FROM sessions WHERE operation_id IN (SELECT id FROM operations WHERE eid = ?1)",
                    device);
        store_write(eim->store, "DELETE FROM operations WHERE eid = ?1", device);
        store_write(eim->store, "DELETE FROM notifications WHERE eid = ?1", device);
        eim_injection_save(&exchange, eid, NULL);
        EIM_STATE(&exchange, "device-removed", "EID %s", eid_text(eid).text);
    }
    if (!eim_conclude(&exchange, failure))
        return false;
    free(map_remove(&eim->presences, eid));
    eim_injector_forget(eim, eid);
    return true;
}

/* Device records: every change to one, its queue and its profiles aside. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "eim/records.h"

struct bytes eim_device_eid(const struct eim_device *device)
{
    return BYTES_OF(device->eid);
}

static bool check_registration(const struct eim *eim, const struct eim_registration *registration,
                               struct error *error)
{
    if (!eid_is_well_formed(registration->eid))
        return error_set(error, "an EID has 32 decimal digits");
    if (map_get(&eim->devices, registration->eid))
        return error_set(error, "EID %s is registered already", eid_text(registration->eid).text);
    if (registration->counter < 0)
        return error_set(error, "the counter %" PRId64 " is negative", registration->counter);
    if (registration->association_token.present && registration->association_token.value < 0)
        return error_set(error,
                         "the association token %" PRId64 " is negative; give the one that the card chose",
                         registration->association_token.value);
    if (!registration->eum_certificate.data != !registration->euicc_certificate.data)
        return error_set(error, "give both the EUM and the eUICC certificate, or neither");
    return true;
}

bool eim_register(struct eim *eim, const struct eim_registration *registration, struct eim_failure *failure)
{
    struct error *error = failure ? &failure->error : NULL;
    if (failure)
        failure->kind = map_get(&eim->devices, registration->eid) ? EIM_CONFLICT : EIM_INVALID;
    if (!check_registration(eim, registration, error))
        return false;
    struct eim_device device = {.counter = registration->counter};
    memcpy(device.eid, registration->eid.data, EID_LEN);
    if (registration->association_token.present) {
        device.token = registration->association_token;
        device.token_confirmed = true;
    }
    if (registration->euicc_certificate.data &&
        !eim_device_take_certificates(eim, &device, registration->eum_certificate,
                                      registration->euicc_certificate, error))
        return false;
    struct eim_device *kept = mem_alloc(1, sizeof(*kept));
    *kept = device;
    map_put(&eim->devices, registration->eid, kept);
    return true;
}

void eim_device_free(void *device)
{
    struct eim_device *record = device;
    for (struct eim_notification *item = record->first_notification, *next = NULL; item; item = next) {
        next = item->next;
        bytes_free(&item->pending);
        free(item);
    }
    bytes_free(&record->r_plmn);
    free(record->profiles);
    free(record);
}

void eim_device_note_poll(const struct eim *eim, struct eim_device *device,
                          const struct sgp32_get_eim_package_request *poll)
{
    device->polls++;
    device->last_poll = eim->clock->now;
    if (poll->notify_state_change)
        device->state_change_cause = poll->state_change_cause.present
                                         ? poll->state_change_cause
                                         : DER_INT(SGP32_STATE_CHANGE_CAUSE_UNDEFINED);
    if (poll->r_plmn.data && !bytes_equal(poll->r_plmn, device->r_plmn))
        bytes_assign(&device->r_plmn, poll->r_plmn);
}

bool eim_validate_chain(const struct eim *eim, struct bytes eum_certificate, struct bytes euicc_certificate,
                        struct bytes eid, struct certs_chain *chain, struct error *error)
{
    const enum certs_verdict verdict =
        certs_chain_validate(eim->trust, eum_certificate, euicc_certificate, eim->clock->now, chain, error);
    if (verdict != CERTS_VALID)
        return error_wrap(error, "%s", text_name_of(certs_verdict_names, verdict));
    if (eid.data && !bytes_equal(BYTES_OF(chain->eid), eid))
        return error_set(error, "eidMismatch: the eUICC certificate is for EID %s, not %s",
                         eid_text(BYTES_OF(chain->eid)).text, eid_text(eid).text);
    return true;
}

bool eim_device_take_certificates(const struct eim *eim, struct eim_device *device,
                                  struct bytes eum_certificate, struct bytes euicc_certificate,
                                  struct error *error)
{
    struct certs_chain chain;
    if (!eim_validate_chain(eim, eum_certificate, euicc_certificate, eim_device_eid(device), &chain, error))
        return false;
    device->key = chain.key;
    device->has_key = true;
    trace_state(eim->trace, PARTY_EIM, "certificates-validated", "EID %s chains to a trusted CI",
                eid_text(eim_device_eid(device)).text);
    return true;
}

void eim_device_hear_token(const struct eim *eim, struct eim_device *device, struct der_int token)
{
    if (device->token_confirmed || token.value == device->token.value)
        return;
    device->token = token;
    trace_state(eim->trace, PARTY_EIM, "token-learnt", "the association token is %" PRId64, token.value);
}

void eim_device_take_capabilities(struct eim_device *device,
                                  const struct sgp32_ipa_capabilities *capabilities)
{
    device->ipa_features = DER_BITS(capabilities->ipa_features);
    device->ipa_protocols = capabilities->ipa_supported_protocols;
}

void eim_device_take_seq_number(struct eim_device *device, int64_t seq_number)
{
    device->seq_number = DER_INT(seq_number);
    device->token_confirmed = true;
}

void eim_device_raise_counter(struct eim_device *device, int64_t counter)
{
    if (counter > device->counter)
        device->counter = counter;
}

void eim_device_send_query(struct eim *eim, struct eim_device *device, enum eim_query_kind kind)
{
    if (device->query.kind != kind) {
        device->query = (struct eim_query){.kind = kind};
        rng_fill(&eim->rng, device->query.transaction_id, sizeof(device->query.transaction_id));
    }
    device->query.deliveries++;
}

void eim_device_end_query(struct eim_device *device)
{
    device->query.kind = EIM_NO_QUERY;
}

bool eim_device_store_notification(struct eim *eim, struct eim_device *device, struct bytes signed_data,
                                   struct bytes pending)
{
    struct buf key = {0};
    buf_add(&key, eim_device_eid(device));
    buf_add(&key, signed_data);
    const bool is_new = !map_get(&eim->notifications, buf_bytes(&key));
    if (is_new) {
        struct eim_notification *item = mem_alloc(1, sizeof(*item));
        item->pending = bytes_clone(pending);
        *(device->last_notification ? &device->last_notification->next : &device->first_notification) = item;
        device->last_notification = item;
        map_put(&eim->notifications, buf_bytes(&key), item);
    }
    buf_free(&key);
    return is_new;
}

/* Device records: their rows, keys, tokens and counters. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "eim/exchange.h"

enum {
    PACKED_KEY_LEN = 1 + CERTS_POINT_LEN /* the curve, then the point */
};

#define COLUMN(member) EIM_COLUMN(eim_device, member)
#define PRESENCE(member) EIM_COLUMN_AT(eim_device, #member, presence.member, true)

static const struct eim_column columns[] = {
    EIM_COLUMN_AT(eim_device, "id", row.id, false),
    COLUMN(eid),
    COLUMN(registered_at),
    COLUMN(ended),
    COLUMN(counter),
    COLUMN(token),
    COLUMN(token_confirmed),
    COLUMN(seq_number),
    COLUMN(ci_key_id),
    COLUMN(key),
    COLUMN(next_ci_key_id),
    COLUMN(next_key),
    COLUMN(ipa_capabilities),
    COLUMN(profiles),
    PRESENCE(polls),
    PRESENCE(last_poll),
    PRESENCE(state_change_cause),
    PRESENCE(r_plmn),
    COLUMN(first_ci),
    COLUMN(euicc_certificate),
    COLUMN(eum_certificate),
    COLUMN(download_data),
    COLUMN(download_data_state),
};

static const struct eim_table table = {"devices", sizeof(struct eim_device), columns, ARRAY_LEN(columns)};

bool eim_is_key_or_absent(struct bytes packed)
{
    return !packed.data || (packed.len == PACKED_KEY_LEN && packed.data[0] < CERTS_CURVE_COUNT);
}

struct eim_device *eim_device_read(struct eim_exchange *exchange, const struct store_row *row)
{
    struct eim_device *device = eim_row_read(exchange->arena, &table, row);
    if (!eid_is_well_formed(device->eid) || !eim_is_key_or_absent(device->key) ||
        !eim_is_key_or_absent(device->next_key) || device->profiles.len % sizeof(struct eim_profile) != 0) {
        store_damaged(exchange->store, "row %" PRId64 " of the devices", device->row.id);
        return NULL;
    }
    const struct eim_presence *presence = map_get(&exchange->eim->presences, device->eid);
    if (presence)
        device->presence = *presence;
    return device;
}

struct search {
    struct eim_exchange *exchange;
    struct eim_device *found;
};

static void read_found(void *context, const struct store_row *row)
{
    struct search *search = context;
    search->found = eim_device_read(search->exchange, row);
}

struct eim_device *eim_device_find(struct eim_exchange *exchange, struct bytes eid)
{
    struct search search = {exchange, NULL};
    store_read(exchange->store, "SELECT * FROM devices WHERE eid = ?1", STORE_VALUES(STORE_BLOB(eid)),
               read_found, &search);
    return search.found;
}

void eim_device_save(struct eim_exchange *exchange, struct eim_device *device)
{
    eim_row_save(exchange->store, exchange->arena, &table, &device->row);
}

void eim_device_keep_presence(struct eim *eim, const struct eim_device *device)
{
    struct eim_presence *presence = map_get(&eim->presences, device->eid);
    if (!presence) {
        presence = mem_alloc(1, sizeof(*presence));
        map_put(&eim->presences, device->eid, presence);
    }
    *presence = device->presence;
    presence->device_id = device->row.id;
    presence->store = eim->store;
}

static struct store_value optional(struct der_int number)
{
    return number.present ? STORE_INT(number.value) : STORE_NULL;
}

static void write_and_free(void *value)
{
    struct eim_presence *presence = value;
    store_write(
        presence->store,
        "UPDATE devices SET polls = ?2, last_poll = ?3, state_change_cause = ?4, r_plmn = ?5 WHERE id = ?1",
        STORE_VALUES(STORE_INT(presence->device_id), STORE_INT(presence->polls),
                     STORE_INT(presence->last_poll), optional(presence->state_change_cause),
                     optional(presence->r_plmn)));
    free(presence);
}

void eim_presences_close(struct eim *eim)
{
    struct error error;
    map_free(&eim->presences, eim->store_is_file ? write_and_free : free);
    if (!store_commit(eim->store, &error))
        trace_state(eim->trace, PARTY_EIM, "commit-failed", "the latest polls are not recorded: %s",
                    error.text);
}

bool eim_validate_chain(const struct eim *eim, struct bytes eum_certificate, struct bytes euicc_certificate,
                        struct bytes eid, struct certs_chain *chain, struct error *error)
{
    const enum certs_verdict verdict = certs_chain_validate_as(
        &eim->hook, PARTY_EIM, eim->trust, eum_certificate, euicc_certificate, eim->clock->now, chain, error);
    if (verdict != CERTS_VALID)
        return error_wrap(error, "%s", text_name_of(certs_verdict_names, verdict));
    if (eid.data && !bytes_equal(BYTES_OF(chain->eid), eid))
        return error_set(error, "eidMismatch: the eUICC certificate is for EID %s, not %s",
                         eid_text(BYTES_OF(chain->eid)).text, eid_text(eid).text);
    return true;
}

bool eim_take_certificates(struct eim_exchange *exchange, struct bytes eum_certificate,
                           struct bytes euicc_certificate, struct bytes *ci_key_id, struct bytes *key,
                           struct error *error)
{
    const struct bytes eid = exchange->device->eid;
    struct certs_chain chain;
    if (!eim_validate_chain(exchange->eim, eum_certificate, euicc_certificate, eid, &chain, error))
        return false;
    if (ci_key_id->data && !bytes_equal(*ci_key_id, chain.ci_key_id))
        return error_set(error, "the certificates are under the CI %s, not %s",
                         text_hex(exchange->arena, chain.ci_key_id), text_hex(exchange->arena, *ci_key_id));
    *key = eim_pack_key(exchange->arena, &chain.key);
    *ci_key_id = chain.ci_key_id;
    if (key == &exchange->device->key) {
        exchange->device->euicc_certificate = euicc_certificate;
        exchange->device->eum_certificate = eum_certificate;
    }
    EIM_STATE(exchange, "certificates-validated", "EID %s chains to a trusted CI", eid_text(eid).text);
    return true;
}

struct bytes eim_pack_key(struct arena *arena, const struct certs_public_key *key)
{
    uint8_t *packed = ARENA_ARRAY(arena, uint8_t, PACKED_KEY_LEN);
    packed[0] = (uint8_t)key->curve;
    memcpy(packed + 1, key->point, CERTS_POINT_LEN);
    return (struct bytes){packed, PACKED_KEY_LEN};
}

bool eim_unpack_key(struct bytes packed, struct certs_public_key *key)
{
    if (!packed.data)
        return false;
    key->curve = (enum certs_curve)packed.data[0];
    memcpy(key->point, packed.data + 1, CERTS_POINT_LEN);
    return true;
}

static void set_token(struct eim_exchange *exchange, struct der_int token)
{
    if (token.value == exchange->device->token.value)
        return;
    exchange->device->token = token;
    EIM_STATE(exchange, "token-learnt", "the association token is %" PRId64, token.value);
}

void eim_hear_token(struct eim_exchange *exchange, struct der_int token)
{
    if (!exchange->device->token_confirmed)
        set_token(exchange, token);
}

void eim_confirm_token(struct eim_exchange *exchange, int64_t token)
{
    set_token(exchange, (struct der_int){token, token != 0});
    exchange->device->token_confirmed = true;
}

void eim_device_raise_counter(struct eim_device *device, int64_t counter)
{
    if (counter > device->counter)
        device->counter = counter;
}

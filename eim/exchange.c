#include "eim/exchange.h"

#include <string.h>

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
    exchange->device = map_get(&exchange->eim->devices, eid);
    if (exchange->device)
        return EIM_EID_KNOWN;
    EIM_STATE(exchange, "unknown-device", "EID %s is not registered", eid_text(eid).text);
    return EIM_EID_NOT_FOUND;
}

void eim_acknowledge(struct eim_exchange *exchange, int64_t seq_number)
{
    if (exchange->acknowledged_count == exchange->acknowledged_capacity) {
        exchange->acknowledged_capacity = 2 * exchange->acknowledged_capacity + 4;
        int64_t *grown = ARENA_ARRAY(exchange->arena, int64_t, exchange->acknowledged_capacity);
        if (exchange->acknowledged_count)
            memcpy(grown, exchange->acknowledged, exchange->acknowledged_count * sizeof(*grown));
        exchange->acknowledged = grown;
    }
    exchange->acknowledged[exchange->acknowledged_count++] = seq_number;
}

const struct sgp32_get_eim_package_response *eim_sent(struct arena *arena,
                                                      const struct eim_operation *operation)
{
    return EIM_DECODE(sgp32_get_eim_package_response, arena, operation->sent, NULL);
}

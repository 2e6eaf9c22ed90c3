/* Figures for metrics, and the health of the store. */
#include "eim/exchange.h"

enum {
    PROBE_LEN = 64 * 1024,       /* about what one commit writes */
    FIRST_FORWARDING_ITEM = 100, /* of the totals */
};

static uint64_t total(struct store *store, struct store_value item)
{
    return (uint64_t)store_read_int(store, "SELECT n FROM totals WHERE item = ?1", STORE_VALUES(item), 0);
}

bool eim_read_metrics(struct eim *eim, struct eim_metrics *metrics, struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    *metrics = eim->counts;
    metrics->devices = total(eim->store, STORE_TEXT("devices"));
    for (size_t state = 0; state < EIM_FORWARDING_STATE_COUNT; state++) {
        metrics->forwarding[state] = total(eim->store, STORE_INT(FIRST_FORWARDING_ITEM + state));
        metrics->notifications += metrics->forwarding[state];
    }
    for (size_t state = 0; state < EIM_STATE_COUNT; state++)
        metrics->operations[state] = total(eim->store, STORE_INT(state));
    return eim_conclude(&exchange, failure);
}

static bool write_probe(struct eim *eim, size_t len, struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_exchange_init(&exchange, eim);
    store_write(eim->store, "UPDATE identity SET probe = randomblob(?1)", STORE_VALUES(STORE_INT(len)));
    return eim_conclude(&exchange, failure);
}

/* A healthy store is not written to, so that asking often costs no flushes. */
bool eim_check_health(struct eim *eim, struct eim_failure *failure)
{
    struct eim_exchange exchange;
    eim_begin(&exchange, eim);
    if (store_read_int(eim->store, "SELECT count(*) FROM identity", STORE_NO_VALUES, 0) != 1)
        store_damaged(eim->store, "it does not say whose it is");
    if (!eim_conclude(&exchange, failure))
        return false;
    return !eim->store_in_doubt || (write_probe(eim, PROBE_LEN, failure) && write_probe(eim, 1, failure));
}

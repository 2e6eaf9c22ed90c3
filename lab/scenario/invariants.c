#include "lab/scenario/invariants.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "lab/input/validate.h"

bool violation(struct evidence *evidence, const char *expected, const char *actual, ...)
{
    va_list args;
    va_start(args, actual);
    buf_add_text(&evidence->run->mismatch.expected, expected);
    buf_vprintf(&evidence->run->mismatch.actual, actual, args);
    va_end(args);
    return false;
}

bool evidence_installed(const struct evidence *evidence, const char *iccid)
{
    const json_t *notifications = evidence->ledger->notifications;
    for (size_t i = 0; iccid && i < json_array_size(notifications); i++) {
        const json_t *notification = json_array_get(notifications, i);
        const char *its = document_string(notification, "iccid");
        if (validated_boolean(notification, "installed", false) && its && strcmp(its, iccid) == 0)
            return true;
    }
    return false;
}

static int64_t number_of(const json_t *item)
{
    return validated_integer(item, "seqNumber", 0);
}

static bool is_from(const json_t *result, const struct evidence_of_eim *eim)
{
    return bytes_equal(bytes_of_text(document_string(result, "eimId")), bytes_of_text(eim->id));
}

/* An operation that is signed a second time looks like another package, so then only their number tells. */
static bool no_more_results_than_orders(struct evidence *evidence, const struct evidence_of_eim *eim)
{
    const json_t *results = evidence->ledger->results;
    size_t ran = 0;
    size_t sent = 0;
    for (size_t i = 0; i < json_array_size(results); i++)
        ran += is_from(json_array_get(results, i), eim);
    for (size_t i = 0; i < json_array_size(eim->operations); i++)
        sent += json_object_get(json_array_get(eim->operations, i), "counterValue") != NULL;
    return ran <= sent || violation(evidence, "no package runs twice",
                                    "%zu of %s have run, for %zu operations", ran, eim->id, sent);
}

static bool ran_once(struct evidence *evidence)
{
    const json_t *results = evidence->ledger->results;
    for (size_t later = 1; later < json_array_size(results); later++) {
        for (size_t earlier = 0; earlier < later; earlier++) {
            const json_t *a = json_array_get(results, earlier);
            const json_t *b = json_array_get(results, later);
            if (ledger_same(a, b, "eimId") && ledger_same(a, b, "eimTransactionId"))
                return violation(evidence, "no package runs twice",
                                 "the package of %s with counter %" PRId64 " has results %" PRId64
                                 " and %" PRId64,
                                 document_string(a, "eimId"), validated_integer(a, "counterValue", 0),
                                 number_of(a), number_of(b));
        }
    }
    for (size_t i = 0; i < evidence->eim_count; i++)
        if (!no_more_results_than_orders(evidence, &evidence->eims[i]))
            return false;
    return true;
}

static bool is_on_card(const struct evidence *evidence, const json_t *item)
{
    for (size_t i = 0; i < evidence->status.notification_count + evidence->status.result_count; i++)
        if (euicc_stored_at(evidence->card, i).seq_number == number_of(item))
            return true;
    return false;
}

/* Nobody waits for the result of a package from an eIM outside the lab. */
static bool result_arrived(struct evidence *evidence, const json_t *result)
{
    for (const struct evidence_of_eim *eim = evidence->eims; eim < evidence->eims + evidence->eim_count;
         eim++) {
        if (!is_from(result, eim))
            continue;
        const json_t *operation = ledger_find(eim->operations, result, "eimTransactionId");
        const json_t *recorded = json_object_get(operation, "result");
        if (!ledger_same(recorded, result, "euiccResult"))
            return violation(evidence, "each result reaches its eIM",
                             "%s has %s result %" PRId64 " (counter %" PRId64 "), which is %s the card",
                             eim->id, recorded ? "another answer in place of" : "no record of",
                             number_of(result), validated_integer(result, "counterValue", 0),
                             is_on_card(evidence, result) ? "still on" : "gone from");
    }
    return true;
}

/* One for a receiver outside the lab cannot arrive, so it has only to be somewhere. */
static bool notification_arrived(struct evidence *evidence, const json_t *notification)
{
    const char *address = document_string(notification, "notificationAddress");
    const char *holder = is_on_card(evidence, notification) ? "the card" : NULL;
    for (size_t i = 0; !holder && i < evidence->eim_count; i++)
        if (ledger_find(json_object_get(evidence->eims[i].device, "notifications"), notification,
                        "seqNumber"))
            holder = evidence->eims[i].id;
    const bool ours = address && strcasecmp(address, CERTS_SMDP_HOST) == 0;
    if (ours ? ledger_find(evidence->received, notification, "seqNumber") != NULL : holder != NULL)
        return true;
    return violation(evidence, "each notification reaches its receiver",
                     "%s has no record of notification %" PRId64 ", and %s has it",
                     address ? address : "its receiver", number_of(notification), holder ? holder : "nobody");
}

static bool nothing_lost(struct evidence *evidence)
{
    const struct ledger *ledger = evidence->ledger;
    for (size_t i = 0; i < json_array_size(ledger->results); i++)
        if (!result_arrived(evidence, json_array_get(ledger->results, i)))
            return false;
    for (size_t i = 0; i < json_array_size(ledger->notifications); i++)
        if (!notification_arrived(evidence, json_array_get(ledger->notifications, i)))
            return false;
    return true;
}

/* Takes over `page`, which is NULL if it could not be read. */
static bool take_items(struct run *run, json_t *page, json_t **items, const struct error *why)
{
    *items = json_incref(json_object_get(page, "items"));
    const bool whole = !json_object_get(page, "next");
    json_decref(page);
    if (!*items)
        return error_set(&run->error, "%s", why->text);
    return whole ||
           error_set(&run->error, "the invariants judge up to %d operations, orders and notifications",
                     EIM_MAX_PAGE);
}

static bool ask_eim(struct evidence *evidence, const struct world_site *site)
{
    struct run *run = evidence->run;
    const struct bytes eid = BYTES_OF(run->device.card.eid);
    const struct eim_page all = {.limit = EIM_MAX_PAGE};
    struct eim_failure failure;
    struct evidence_of_eim *eim = &evidence->eims[evidence->eim_count++];
    *eim = (struct evidence_of_eim){.id = site->host, .device = eim_device_json(site->eim, eid, &failure)};
    if (!eim->device)
        return failure.kind == EIM_NOT_FOUND || error_set(&run->error, "%s", failure.error.text);
    return take_items(
        run, eim_list_operations(site->eim, (struct eim_operation_filter){.eid = eid}, all, &failure),
        &eim->operations, &failure.error);
}

static bool gather(struct evidence *evidence)
{
    struct run *run = evidence->run;
    for (size_t i = 0; i < run->world.site_count; i++)
        if (run->world.sites[i].eim && !ask_eim(evidence, &run->world.sites[i]))
            return false;
    const struct smdp_page all = {.limit = SMDP_MAX_PAGE};
    struct smdp *smdp = run->world.smdp;
    struct smdp_failure failure;
    return take_items(run, smdp_list_orders(smdp, (struct smdp_order_filter){0}, all, &failure),
                      &evidence->orders, &failure.error) &&
           take_items(run, smdp_list_notifications(smdp, BYTES_NONE, all, &failure), &evidence->received,
                      &failure.error);
}

bool invariants_hold(struct run *run, const char *name)
{
    /* A cause before what follows from it, and the costly one last. */
    static const struct {
        const char *name;
        bool (*holds)(struct evidence *evidence);
    } invariants[] = {
        {"card-whole", invariant_card_whole},    {"ran-once", ran_once},
        {"nothing-lost", nothing_lost},          {"agreement", invariant_agreement},
        {"card-whole", invariant_card_restores},
    };
    const struct euicc *card = run->device.card.euicc;
    struct evidence evidence = {
        .run = run, .ledger = &run->ledger, .card = card, .status = euicc_status(card)};
    bool hold = gather(&evidence);
    for (size_t i = 0; hold && i < ARRAY_LEN(invariants); i++) {
        if (strcmp(name, "all") == 0 || strcmp(name, invariants[i].name) == 0)
            hold = invariants[i].holds(&evidence);
        if (!hold)
            buf_add_text(&run->mismatch.path, invariants[i].name);
    }
    for (size_t i = 0; i < evidence.eim_count; i++) {
        json_decref(evidence.eims[i].device);
        json_decref(evidence.eims[i].operations);
    }
    json_decref(evidence.orders);
    json_decref(evidence.received);
    return hold;
}

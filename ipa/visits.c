/* Which eIM a cycle talks to next, and what becomes of the results of an eIM that has moved or gone. */
#include <inttypes.h>

#include "ipa/cycle_private.h"
#include "ipa/download/report.h"
#include "ipa/rollback.h"

#define NO_EIM "no eIM is associated with the card"

/* Names the eIM, unless it is the only one. */
static const char *about(struct ipa_cycle *cycle, const struct ipa_contact *contact, const char *text)
{
    if (!cycle->setup.memory->contacts->next)
        return text;
    return arena_printf(&cycle->message, "%s: %s", arena_text(&cycle->message, contact->id), text);
}

static void report_obstacles(struct ipa_cycle *cycle)
{
    for (size_t i = 0; cycle->eims.count > 1 && i < cycle->eims.count; i++) {
        const struct ipa_eim *eim = &cycle->eims.items[i];
        if (eim->obstacle && !eim->contact->skip_reported)
            trace_state(cycle->setup.trace, PARTY_IPA, "eim-skipped", "%s",
                        about(cycle, eim->contact, eim->obstacle));
        eim->contact->skip_reported = eim->obstacle != NULL;
    }
}

enum cycle_state cycle_read_card(struct ipa_cycle *cycle)
{
    struct ipa_memory *memory = cycle->setup.memory;
    struct error error;
    cycle->eid = ipa_read_eid(&cycle->setup.card, &cycle->arena, &error);
    if (!cycle->eid.data || !ipa_read_eims(&cycle->setup.card, memory, cycle->setup.device.protocols,
                                           &cycle->arena, &cycle->eims, &error))
        return cycle_end(cycle, IPA_FAILED, error.text);
    ipa_prune_contacts(memory);
    for (struct ipa_contact *contact = memory->contacts; contact; contact = contact->next)
        contact->visited = contact->visited_former = false;
    cycle->results_known = ipa_outbox_read_results(&cycle->outbox);
    ipa_outbox_read_notifications(&cycle->outbox);
    ipa_rollback_review(memory, &cycle->outbox, cycle->results_known);
    for (size_t i = 0; i < cycle->eims.count && !ipa_card_fault(&cycle->setup.card); i++) {
        const struct ipa_job job = cycle_job(cycle, &cycle->eims.items[i], &cycle->message);
        ipa_report_interruption(&job, memory, &cycle->outbox);
    }
    return CYCLE_CHOOSING_EIM;
}

void cycle_keep_addresses(struct ipa_cycle *cycle)
{
    for (size_t i = 0; i < cycle->eims.count; i++) {
        const struct ipa_eim *eim = &cycle->eims.items[i];
        struct ipa_contact *contact = eim->contact;
        if (contact != cycle->call.eim->contact &&
            (contact->former.data || !ipa_outbox_find_result(&cycle->outbox, contact->id)))
            continue;
        bytes_assign(&contact->former, eim->configuration->der.tlv);
        contact->former_since = cycle->setup.now;
        /* Whoever has been tried in this cycle was tried there. */
        contact->visited_former = contact->visited;
    }
}

/* NULL unless it can be polled. */
static const struct ipa_eim *current_address(const struct ipa_cycle *cycle, const struct ipa_contact *contact)
{
    const struct ipa_eim *eim = ipa_find_eim(cycle->eims, contact);
    return eim && !eim->obstacle ? eim : NULL;
}

static enum cycle_state begin_visit(struct ipa_cycle *cycle, const struct ipa_eim *eim, bool former)
{
    const struct ipa_contact *contact = eim->contact;
    cycle->visits++;
    cycle->call.eim = eim;
    cycle->visit = (struct cycle_visit){
        .at_former_address = former,
        .patient = former || contact->failed_deliveries < IPA_PATIENCE ||
                   cycle->setup.memory->rollback.state == IPA_ROLLBACK_ARMED,
    };
    ipa_outbox_rewind(&cycle->outbox);
    cycle_withhold_direct_results(cycle);
    return CYCLE_SENDING_STORED_RESULT;
}

/* A result goes first to where its package came from. */
static enum cycle_state try_contact(struct ipa_cycle *cycle, struct ipa_contact *contact)
{
    const struct ipa_eim *current = current_address(cycle, contact);
    if (!contact->visited_former && ipa_outbox_find_result(&cycle->outbox, contact->id)) {
        contact->visited_former = true;
        const struct ipa_eim *former = ipa_former_eim(&cycle->arena, contact, cycle->setup.device.protocols);
        if (former && !(current && ipa_same_server(&former->server, &current->server)))
            return begin_visit(cycle, former, true);
    }
    if (!current || !contact->owed || contact->visited)
        return CYCLE_CHOOSING_EIM;
    contact->visited = true;
    return begin_visit(cycle, current, false);
}

static void drop_orphans(struct ipa_cycle *cycle)
{
    for (const struct ipa_item *item = cycle->outbox.items; item; item = item->next) {
        const struct ipa_contact *contact = ipa_find_contact(cycle->setup.memory, item->receiver);
        if (!item->result || item->state == IPA_ITEM_DELIVERED ||
            (contact && (contact->associated || contact->former.data)))
            continue;
        trace_state(cycle->setup.trace, PARTY_IPA, "result-dropped",
                    "result %" PRId64 " cannot be delivered: %s is no longer associated", item->seq_number,
                    arena_text(&cycle->message, item->receiver));
        ipa_rollback_delivered(cycle->setup.memory, ipa_signed_part(item->result));
        ipa_outbox_remove(&cycle->outbox, item->seq_number);
    }
}

static void tidy(struct ipa_cycle *cycle)
{
    for (struct ipa_contact *contact = cycle->setup.memory->contacts; contact; contact = contact->next) {
        const bool given_up =
            contact->visited_former && cycle->setup.now - contact->former_since >= IPA_FAREWELL;
        if (given_up || (cycle->results_known && !ipa_outbox_find_result(&cycle->outbox, contact->id)))
            bytes_free(&contact->former);
    }
    drop_orphans(cycle);
}

static enum cycle_state finish(struct ipa_cycle *cycle)
{
    report_obstacles(cycle);
    tidy(cycle);
    if (cycle->visits)
        return cycle_end(cycle, cycle->any_failed ? IPA_FAILED : IPA_FINISHED, cycle->reason.text);
    for (size_t i = 0; i < cycle->eims.count; i++)
        if (!cycle->eims.items[i].obstacle)
            return cycle_end(cycle, IPA_FINISHED, "no eIM is due");
    const struct ipa_eim *first = cycle->eims.items;
    return cycle_end(cycle, IPA_FAILED,
                     cycle->eims.count ? about(cycle, first->contact, first->obstacle) : NO_EIM);
}

enum cycle_state cycle_choose_eim(struct ipa_cycle *cycle)
{
    const struct ipa_memory *memory = cycle->setup.memory;
    if (ipa_card_fault(&cycle->setup.card))
        return cycle_end(cycle, IPA_FAILED, ipa_card_fault(&cycle->setup.card));
    /* Any other package would take the grant away. */
    const bool exclusive = memory->rollback.state == IPA_ROLLBACK_ARMED;
    for (int pass = 0; pass < (exclusive ? 1 : 2) && cycle->visits < IPA_VISITS_PER_CYCLE; pass++)
        for (struct ipa_contact *contact = memory->contacts; contact; contact = contact->next) {
            const bool is_urgent =
                ipa_rollback_is_for(memory, contact->id) || (contact->resuming && !exclusive);
            const enum cycle_state next =
                pass || is_urgent ? try_contact(cycle, contact) : CYCLE_CHOOSING_EIM;
            if (next != CYCLE_CHOOSING_EIM)
                return next;
        }
    /* A silent receiver must not use up the time for a rollback. */
    if (cycle->posted_to_all || exclusive || !cycle_posts_notifications(cycle))
        return finish(cycle);
    cycle->posted_to_all = true;
    cycle->notifications_wait = false;
    return cycle_begin_posting(cycle, BYTES_NONE);
}

static void note_outcome(struct ipa_contact *contact, enum ipa_outcome outcome, bool delivery_failed)
{
    contact->owed = outcome != IPA_FINISHED;
    contact->resuming = outcome == IPA_SWITCHING;
    if (outcome != IPA_SWITCHING)
        contact->packages = 0;
    if (outcome != IPA_FAILED)
        contact->failed_visits = 0;
    else if (contact->failed_visits < IPA_PATIENCE)
        contact->failed_visits++;
    if (delivery_failed && contact->failed_deliveries < IPA_PATIENCE)
        contact->failed_deliveries++;
    else if (!delivery_failed && outcome != IPA_FAILED)
        contact->failed_deliveries = 0;
}

enum cycle_state cycle_end_visit(struct ipa_cycle *cycle, enum ipa_outcome outcome, const char *reason)
{
    struct ipa_contact *contact = cycle->call.eim->contact;
    const bool former = cycle->visit.at_former_address;
    if (cycle_enable_immediately(cycle)) {
        outcome = IPA_SWITCHING;
        reason = CYCLE_ENABLING;
    }
    cycle_drop_download(cycle);
    if (!former)
        note_outcome(contact, outcome, cycle->visit.delivery_failed);
    if (outcome == IPA_SWITCHING)
        return cycle_end(cycle, outcome, reason);

    const bool failed = outcome == IPA_FAILED;
    if (failed && former)
        reason = arena_printf(&cycle->message, "at its former address %s: %s",
                              cycle->call.eim->server.authority, reason);
    if (failed && (former || cycle->setup.memory->contacts->next))
        trace_state(cycle->setup.trace, PARTY_IPA, "eim-failed", "%s", about(cycle, contact, reason));
    if (failed && former && current_address(cycle, contact)) {
        contact->owed = true;
    } else if (!cycle->any_failed) {
        error_format(&cycle->reason, "%s", failed ? about(cycle, contact, reason) : reason);
        cycle->any_failed = failed;
    }
    return CYCLE_CHOOSING_EIM;
}

enum cycle_state cycle_continue_visit(struct ipa_cycle *cycle)
{
    const struct ipa_eim *eim = ipa_find_eim(cycle->eims, cycle->call.eim->contact);
    if (!eim)
        return cycle_end_visit(cycle, IPA_FINISHED,
                               cycle->eims.count ? "the eIM is no longer associated" : NO_EIM);
    if (eim->obstacle)
        return cycle_end_visit(cycle, IPA_FINISHED, eim->obstacle);
    cycle->call.eim = eim;
    return CYCLE_SENDING_NOTIFICATION;
}

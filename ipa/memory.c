#include "ipa/memory.h"

#include <stdlib.h>

/* A running one is brought up to date too, so that what is saved outlives a power cut that gives no warning.
 */
void ipa_stopwatch_run(struct ipa_stopwatch *watch, bool run, millis now)
{
    if (watch->running)
        watch->elapsed += now - watch->since;
    watch->since = now;
    watch->running = run;
}

millis ipa_stopwatch_due(const struct ipa_stopwatch *watch, millis limit)
{
    return watch->running && limit != CLOCK_NEVER ? watch->since + limit - watch->elapsed : CLOCK_NEVER;
}

static void free_contact(struct ipa_contact **link)
{
    struct ipa_contact *contact = *link;
    *link = contact->next;
    bytes_free(&contact->id);
    bytes_free(&contact->former);
    bytes_free(&contact->tls_session);
    bytes_free(&contact->download.trigger);
    bytes_free(&contact->download.success);
    bytes_free(&contact->download.owed);
    bytes_free(&contact->download.transaction_id);
    free(contact);
}

void ipa_memory_free(struct ipa_memory *memory)
{
    while (memory->contacts)
        free_contact(&memory->contacts);
    bytes_free(&memory->last_saved);
    bytes_free(&memory->imei);
    bytes_free(&memory->rollback.eim_id);
    bytes_free(&memory->rollback.iccid);
    bytes_free(&memory->rollback.result);
}

struct ipa_contact *ipa_find_contact(const struct ipa_memory *memory, struct bytes id)
{
    struct ipa_contact *contact = memory->contacts;
    while (contact && !bytes_equal(contact->id, id))
        contact = contact->next;
    return contact;
}

struct ipa_contact *ipa_meet_contact(struct ipa_memory *memory, struct bytes id)
{
    struct ipa_contact **link = &memory->contacts;
    for (; *link; link = &(*link)->next)
        if (bytes_equal((*link)->id, id))
            return *link;
    *link = mem_alloc(1, sizeof(**link));
    **link = (struct ipa_contact){.id = bytes_clone(id), .causes = memory->newcomer_causes, .owed = true};
    return *link;
}

void ipa_prune_contacts(struct ipa_memory *memory)
{
    for (struct ipa_contact **link = &memory->contacts; *link;)
        if ((*link)->associated || (*link)->former.data)
            link = &(*link)->next;
        else
            free_contact(link);
}

void ipa_owe_all_contacts(struct ipa_memory *memory)
{
    for (struct ipa_contact *contact = memory->contacts; contact; contact = contact->next)
        contact->owed = true;
}

void ipa_note_cause(struct ipa_memory *memory, int64_t cause)
{
    memory->newcomer_causes |= (uint8_t)(1U << cause);
    for (struct ipa_contact *contact = memory->contacts; contact; contact = contact->next)
        contact->causes |= (uint8_t)(1U << cause);
}

void ipa_note_other_eim(struct ipa_memory *memory, struct bytes id)
{
    for (struct ipa_contact *contact = memory->contacts; contact; contact = contact->next)
        if (!bytes_equal(contact->id, id))
            contact->causes |= 1U << SGP32_STATE_CHANGE_CAUSE_OTHER_EIM;
}

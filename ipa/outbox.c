#include "ipa/outbox.h"

#include <inttypes.h>

#include "ipa/server.h"

static void add(struct ipa_outbox *outbox, struct ipa_item item)
{
    struct ipa_item **link = &outbox->items;
    while (*link && (*link)->seq_number < item.seq_number)
        link = &(*link)->next;
    const bool known = *link && (*link)->seq_number == item.seq_number;
    /* A rollback's result may bear the number of the one that it replaces. */
    if (known && !(item.unlisted && (*link)->state == IPA_ITEM_DELIVERED))
        return;
    item.next = known ? (*link)->next : *link;
    *link = arena_dup(outbox->arena, &item, sizeof(item));
}

static const struct sgp32_retrieve_notifications_list_response *
retrieve(const struct ipa_outbox *outbox,
         const struct sgp32_retrieve_notifications_list_request_search_criteria *criteria)
{
    struct error error;
    const struct sgp32_retrieve_notifications_list_response *response =
        ipa_retrieve(outbox->card, outbox->arena, criteria, &error);
    if (!response)
        trace_state(outbox->trace, PARTY_IPA, "card-failed", "%s", error.text);
    return response;
}

static void add_result(struct ipa_outbox *outbox, struct ipa_item item)
{
    const struct sgp32_euicc_package_result_data_signed *data = ipa_signed_part(item.result);
    if (!data)
        return;
    item.seq_number = data->seq_number;
    item.receiver = data->eim_id;
    add(outbox, item);
}

bool ipa_outbox_read_results(struct ipa_outbox *outbox)
{
    const struct sgp32_retrieve_notifications_list_request_search_criteria criteria = {
        .euicc_package_results = true,
    };
    const struct sgp32_retrieve_notifications_list_response *response = retrieve(outbox, &criteria);
    const struct sgp32_euicc_package_result_list *list =
        response ? response->euicc_package_result_list : NULL;
    for (size_t i = 0; list && i < list->count; i++)
        add_result(outbox, (struct ipa_item){.result = &list->items[i]});
    return response != NULL;
}

void ipa_outbox_add_result(struct ipa_outbox *outbox, struct bytes result, enum ipa_item_state state)
{
    struct der_report report = {.keep_damaged_items = true};
    const struct sgp32_euicc_package_result *copy =
        DER_DECODE(sgp32_euicc_package_result, outbox->arena, arena_copy(outbox->arena, result), &report);
    add_result(outbox, (struct ipa_item){.state = state, .result = copy, .unlisted = true});
}

/* The compact forms are the IPA's to make, never the card's. */
static const struct sgp22_notification_metadata *metadata_of(const struct sgp32_pending_notification *pending)
{
    if (pending->profile_installation_result)
        return pending->profile_installation_result->profile_installation_result_data->notification_metadata;
    return pending->other_signed_notification ? pending->other_signed_notification->tbs_other_notification
                                              : NULL;
}

void ipa_outbox_read_notifications(struct ipa_outbox *outbox)
{
    const struct sgp32_retrieve_notifications_list_response *response = retrieve(outbox, NULL);
    const struct sgp32_pending_notification_list *list = response ? response->notification_list : NULL;
    for (size_t i = 0; list && i < list->count; i++) {
        const struct sgp22_notification_metadata *metadata = metadata_of(&list->items[i]);
        if (metadata)
            add(outbox, (struct ipa_item){.seq_number = metadata->seq_number,
                                          .notification = &list->items[i],
                                          .receiver = metadata->notification_address});
        else
            trace_finding(outbox->trace, PARTY_IPA, PARTY_EUICC, "unreadable-notification",
                          "item %zu of the notification list is unreadable, and stays on the card", i);
    }
}

struct bytes ipa_outbox_add_installation(struct ipa_outbox *outbox,
                                         const struct sgp32_profile_installation_result *result)
{
    const struct sgp22_notification_metadata *metadata =
        result->profile_installation_result_data->notification_metadata;
    const struct bytes receiver = arena_copy(outbox->arena, metadata->notification_address);
    const struct sgp32_pending_notification *copy = DER_DECODE(
        sgp32_pending_notification, outbox->arena, arena_copy(outbox->arena, result->der.tlv), NULL);
    if (copy)
        add(outbox, (struct ipa_item){.seq_number = metadata->seq_number,
                                      .notification = copy,
                                      .receiver = receiver,
                                      .unlisted = true});
    return receiver;
}

void ipa_outbox_rewind_notifications(struct ipa_outbox *outbox)
{
    for (struct ipa_item *item = outbox->items; item; item = item->next)
        if (item->notification && item->state != IPA_ITEM_DELIVERED)
            item->state = IPA_ITEM_WAITING;
}

void ipa_outbox_rewind(struct ipa_outbox *outbox)
{
    for (struct ipa_item *item = outbox->items; item; item = item->next)
        if (item->state != IPA_ITEM_DELIVERED)
            item->state = IPA_ITEM_WAITING;
}

struct ipa_item *ipa_outbox_find_result(const struct ipa_outbox *outbox, struct bytes eim_id)
{
    for (struct ipa_item *item = outbox->items; item; item = item->next)
        if (item->result && item->state != IPA_ITEM_DELIVERED && bytes_equal(item->receiver, eim_id))
            return item;
    return NULL;
}

struct ipa_item *ipa_outbox_find_number(const struct ipa_outbox *outbox, int64_t seq_number)
{
    struct ipa_item *item = outbox->items;
    while (item && item->seq_number != seq_number)
        item = item->next;
    return item;
}

struct ipa_item *ipa_outbox_take_result(struct ipa_outbox *outbox, struct bytes eim_id)
{
    for (struct ipa_item *item = outbox->items; item; item = item->next)
        if (item->result && item->state == IPA_ITEM_WAITING && bytes_equal(item->receiver, eim_id)) {
            item->state = IPA_ITEM_OFFERED;
            return item;
        }
    return NULL;
}

/* Whether an earlier notification to the same receiver has been sent and not taken. */
static bool is_held_back(const struct ipa_outbox *outbox, const struct ipa_item *item)
{
    for (const struct ipa_item *earlier = outbox->items; earlier && earlier != item; earlier = earlier->next)
        if (earlier->notification &&
            (earlier->state == IPA_ITEM_BUNDLED || earlier->state == IPA_ITEM_OFFERED) &&
            server_address_equal(earlier->receiver, item->receiver))
            return true;
    return false;
}

struct ipa_item *ipa_outbox_take_notification(struct ipa_outbox *outbox, struct bytes receiver)
{
    for (struct ipa_item *item = outbox->items; item; item = item->next)
        if (item->notification && (item->state == IPA_ITEM_WAITING || item->state == IPA_ITEM_BUNDLED) &&
            (!receiver.data || server_address_equal(item->receiver, receiver)) &&
            !is_held_back(outbox, item)) {
            item->state = IPA_ITEM_OFFERED;
            return item;
        }
    return NULL;
}

const struct sgp32_pending_notification_list *ipa_outbox_take_bundle(struct ipa_outbox *outbox,
                                                                     struct arena *arena)
{
    size_t capacity = 0;
    for (const struct ipa_item *item = outbox->items; item; item = item->next)
        capacity++;
    struct ipa_item **chosen = ARENA_ARRAY(arena, struct ipa_item *, capacity);
    size_t count = 0;
    size_t size = 0;
    for (struct ipa_item *item = outbox->items; item; item = item->next) {
        if (!item->notification || item->state != IPA_ITEM_WAITING || is_held_back(outbox, item))
            continue;
        size += item->notification->der.tlv.len;
        if (size > IPA_BUNDLE_LIMIT)
            break;
        chosen[count++] = item;
    }
    if (count == 0)
        return NULL;
    /* A copied CHOICE still points to the decoded alternative, which is sent as the card signed it. */
    struct sgp32_pending_notification *items = ARENA_ARRAY(arena, struct sgp32_pending_notification, count);
    for (size_t i = 0; i < count; i++) {
        chosen[i]->state = IPA_ITEM_BUNDLED;
        items[i] = *chosen[i]->notification;
    }
    return ARENA_VALUE(arena, struct sgp32_pending_notification_list, .count = count, .items = items);
}

bool ipa_outbox_remove(struct ipa_outbox *outbox, int64_t seq_number)
{
    struct ipa_item *item = ipa_outbox_find_number(outbox, seq_number);
    if (item)
        item->state = IPA_ITEM_DELIVERED;
    struct arena arena = {0};
    struct error error = {"the card answered with an error"};
    const struct sgp22_notification_sent_request request = {.seq_number = seq_number};
    const struct sgp22_notification_sent_response *response =
        IPA_ES10(outbox->card, &arena, sgp22_notification_sent_request, &request,
                 sgp22_notification_sent_response, &error);
    const int64_t status =
        response ? response->delete_notification_status : SGP22_DELETE_NOTIFICATION_STATUS_UNDEFINED_ERROR;
    arena_free(&arena);
    if (status == SGP22_DELETE_NOTIFICATION_STATUS_NOTHING_TO_DELETE)
        return item && item->unlisted;
    if (status != SGP22_DELETE_NOTIFICATION_STATUS_OK)
        trace_state(outbox->trace, PARTY_IPA, "card-failed", "number %" PRId64 " was not removed: %s",
                    seq_number, error.text);
    return true;
}

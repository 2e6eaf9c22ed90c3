/* Notifications on their way to their own receivers: ES9+ HandleNotification (SGP.22 3.5, 5.6.4). */
#include <inttypes.h>

#include "ipa/cycle_private.h"
#include "ipa/download/report.h"

static const struct ipa_function handle_notification = {
    "HandleNotification",
    &sgp22_handle_notification_type,
    NULL,
};

const struct ipa_server *cycle_server(struct ipa_cycle *cycle, enum party party, struct bytes address,
                                      struct error *error)
{
    struct ipa_server *server = ARENA_NEW(&cycle->arena, struct ipa_server);
    return ipa_server_parse(&cycle->arena, party, address, server, error) ? server : NULL;
}

bool cycle_posts_notifications(const struct ipa_cycle *cycle)
{
    const struct ipa_device *device = &cycle->setup.device;
    for (size_t i = 0; i < cycle->eims.count; i++) {
        const struct ipa_eim *eim = &cycle->eims.items[i];
        const unsigned failures = eim->contact->failed_visits;
        if (!eim->obstacle && ipa_is_indirect(device, eim) && failures && failures < IPA_PATIENCE)
            return false;
    }
    return device->download.route != IPA_ROUTE_INDIRECT;
}

void cycle_withhold_direct_results(struct ipa_cycle *cycle)
{
    for (size_t i = 0; i < cycle->eims.count; i++) {
        const struct ipa_eim *eim = &cycle->eims.items[i];
        if (eim->obstacle || ipa_is_indirect(&cycle->setup.device, eim))
            continue;
        for (struct ipa_item *item = cycle->outbox.items; item; item = item->next)
            if (item->state == IPA_ITEM_WAITING &&
                ipa_is_result_of(&eim->contact->download, item->notification))
                item->state = IPA_ITEM_OFFERED;
    }
}

enum cycle_state cycle_begin_posting(struct ipa_cycle *cycle, struct bytes receiver)
{
    cycle->only_receiver = receiver;
    ipa_outbox_rewind_notifications(&cycle->outbox);
    return CYCLE_POSTING_NOTIFICATION;
}

enum cycle_state cycle_posting_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause)
{
    (void)failure;
    cycle->notifications_wait = true;
    trace_state(cycle->setup.trace, PARTY_IPA, "item-kept", "notification %" PRId64 " stays on the card: %s",
                cycle->item->seq_number, cause);
    return CYCLE_POSTING_NOTIFICATION;
}

enum cycle_state cycle_post_notification(struct ipa_cycle *cycle)
{
    cycle->item = ipa_outbox_take_notification(&cycle->outbox, cycle->only_receiver);
    if (!cycle->item)
        return cycle->only_receiver.data ? CYCLE_SENDING_DOWNLOAD_RESULT : CYCLE_CHOOSING_EIM;
    arena_free(&cycle->message);
    /* The bytes are those of ES9+, and this type takes the card's notification as it is. */
    const struct sgp32_handle_notification_esipa request = {.pending_notification =
                                                                cycle->item->notification};
    struct error error;
    const struct ipa_server *server = cycle_server(cycle, PARTY_SMDP, cycle->item->receiver, &error);
    const struct bytes encoded =
        server ? DER_ENCODE(sgp32_handle_notification_esipa, &cycle->message, &request, &error) : BYTES_NONE;
    if (!encoded.data)
        return cycle_posting_failed(cycle, IPA_UNUSABLE, error.text);
    cycle->call = (struct ipa_call){cycle->call.eim, server, &handle_notification, encoded, 0};
    cycle->sent = false;
    return CYCLE_POSTING_NOTIFICATION;
}

enum cycle_state cycle_posting_answered(struct ipa_cycle *cycle, struct bytes response)
{
    (void)response;
    trace_state(cycle->setup.trace, PARTY_IPA, "notification-delivered", "number %" PRId64 " to %s",
                cycle->item->seq_number, cycle->call.server->authority);
    ipa_outbox_remove(&cycle->outbox, cycle->item->seq_number);
    return CYCLE_POSTING_NOTIFICATION;
}

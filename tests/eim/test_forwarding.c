/* Notifications on their way from the eIM to their receivers. */
#include <string.h>

#include "tests/core/base/disk.h"
#include "tests/eim/relay_rig.h"

#define assert_forwarding(index, state) assert_member(forwarding_of(rig, index), "state", "'" state "'")

static const char *metadata_for(const char *address, int64_t seq_number)
{
    return wrap(0xBF2F, TEXT("%s81020640%s" ICCID_B_TLV, integer(0x80, seq_number),
                             wrap(0x0C, hex_of(bytes_of_text(address)))));
}

static const char *notification_for(const struct card *card, const char *address, int64_t seq_number)
{
    const char *metadata = metadata_for(address, seq_number);
    return wrap(0x30, TEXT("%s%s%s%s", metadata, card_signature(card, metadata),
                           hex_of(card->identity.certificate), hex_of(card->identity.eum_certificate)));
}

static const char *hand_over(struct rig *rig, const char *address, int64_t seq_number)
{
    const char *notification = notification_for(&rig->card, address, seq_number);
    relay_call(rig, wrap(0xBF3D, wrap(0xA0, notification)));
    return notification;
}

static void assert_posted(size_t index, const char *host, const char *notification)
{
    REQUIRE(index < site.post_count);
    assert_string_equal(site.posts[index].host, host);
    assert_int_equal(json_object_size(site.posts[index].body), 1);
    assert_string_equal(test_json_text(site.posts[index].body, "pendingNotification"),
                        base64_of(notification));
}

static void assert_figures(struct rig *rig, uint64_t pending, uint64_t forwarded, uint64_t failed)
{
    struct eim_metrics metrics;
    REQUIRE(eim_read_metrics(rig->eim, &metrics, NULL));
    assert_memory_equal(metrics.forwarding, ((uint64_t[]){pending, forwarded, failed}),
                        sizeof(metrics.forwarding));
    assert_int_equal(metrics.notifications, pending + forwarded + failed);
}

RIG_TEST(e026_f17_bundled_notifications_go_each_to_its_own_address_in_rising_order)
{
    const char *second = notification_for(&rig->card, "smdp.test", 2);
    const char *third = notification_for(&rig->card, "other.test", 3);
    const char *fourth = notification_for(&rig->card, "SMDP.test", 4);
    struct card forger = rig->card;
    forger.identity.key = *certs_pki_key(rig->pki, CERTS_EIM_SIGN);
    const char *forged = notification_for(&forger, "smdp.test", 5);
    rig_queue(rig, ENABLE_B);
    const char *result =
        bundle(rig_load(rig, rig_poll(rig), "830100"), TEXT("%s%s%s%s", fourth, third, second, forged));
    for (int again = 0; again < 2; again++)
        assert_string_equal(relay_call(rig, rig_result_request(rig, result)),
                            "BF500FBF530C800101800104800103800102");
    assert_int_equal(site.post_count, 3);
    const size_t other = strcmp(site.posts[1].host, "other.test") == 0; /* receivers have no order */
    assert_posted(other, "other.test", third);
    assert_posted(1 - other, "smdp.test", second);
    assert_posted(2, "smdp.test", fourth);
    REQUIRE(json_equal(
        forwarding_of(rig, 0),
        rig_json(rig, "{'state': 'forwarded', 'attempts': 1, 'finishedAt': '2026-01-01T00:00:00Z'}")));
    assert_traced("notification-forwarded: seqNumber 4 of EID " EID " to smdp.test");
    assert_figures(rig, 0, 3, 0);
    REQUIRE(eim_remove_device(rig->eim, rig->eid, NULL));
    assert_figures(rig, 0, 0, 0);
}

RIG_TEST(e048_a_receiver_that_is_down_is_tried_again_with_back_off_across_restarts)
{
    const millis start = rig->clock.now;
    site.broken_host = "smdp.test";
    const char *first = hand_over(rig, "smdp.test", 1);
    const char *second = hand_over(rig, "smdp.test", 2);
    hand_over(rig, "other.test", 3);
    REQUIRE(json_equal(
        forwarding_of(rig, 0),
        rig_json(rig, "{'state': 'pending', 'attempts': 1, 'nextAttemptAt': '2026-01-01T00:00:10Z', "
                      "'reason': 'HTTP status 503'}")));
    REQUIRE(json_equal(forwarding_of(rig, 1), rig_json(rig, "{'state': 'pending', 'attempts': 0}")));
    assert_figures(rig, 2, 1, 0);
    for (int i = 0; i < 4; i++) {
        relay_restart(rig);
        relay_run(SECONDS(25));
    }
    site.broken_host = NULL;
    relay_run(HOURS(1));
    static const int seconds[] = {10, 30, 70, 150};
    for (size_t i = 0; i < ARRAY_LEN(seconds); i++) {
        assert_posted(2 + i, "smdp.test", first);
        assert_int_equal(site.posts[2 + i].time, start + SECONDS(seconds[i]));
    }
    assert_posted(6, "smdp.test", second);
    assert_int_equal(site.post_count, 7);
    assert_member(forwarding_of(rig, 0), "reason", NULL);
    assert_figures(rig, 0, 3, 0);
}

RIG_TEST(a_lower_number_that_comes_late_goes_first)
{
    site.broken_host = "smdp.test";
    const char *later = hand_over(rig, "smdp.test", 7);
    const char *earlier = hand_over(rig, "smdp.test", 5);
    site.broken_host = NULL;
    relay_run(MINUTES(1));
    assert_posted(2, "smdp.test", earlier);
    assert_posted(3, "smdp.test", later);
}

RIG_TEST(a_receiver_that_the_router_refuses_is_given_up_after_three_days)
{
    hand_over(rig, UNROUTED, 1);
    hand_over(rig, UNROUTED, 2);
    relay_run(DAYS(3) - 1);
    assert_forwarding(0, "pending");
    relay_run(HOURS(1));
    assert_member(forwarding_of(rig, 0), "attempts", "81");
    assert_member(forwarding_of(rig, 1), "attempts", "1");
    assert_contains(test_json_text(forwarding_of(rig, 1), "reason"), "the router says no");
    assert_traced("forwarding-failed");
    assert_figures(rig, 0, 0, 2);
    assert_int_equal(site.post_count, 0);
}

RIG_TEST(what_can_never_arrive_is_given_up_at_once)
{
    hand_over(rig, "", 1);
    hand_over(rig, "smdp.test\r\nX: y", 2);
    assert_int_equal(site.post_count, 0);
    reply_failure(rig, NOTIFY, "8.1", "6.1");
    hand_over(rig, "smdp.test", 4);
    assert_contains(test_json_text(forwarding_of(rig, 2), "reason"), "8.1/6.1: in its words");
    assert_figures(rig, 0, 0, 3);
}

RIG_TEST(f18_an_empty_200_counts_as_delivered_with_a_finding)
{
    site.replies[NOTIFY] = (struct scripted_reply){200, ""};
    hand_over(rig, "smdp.test", 1);
    assert_forwarding(0, "forwarded");
    assert_traced("notification-status: HandleNotification from smdp.test");
    assert_int_equal(rig->findings, 1);
}

RIG_TEST(a_silent_receiver_takes_only_its_share_and_a_cut_off_post_is_made_again)
{
    site.silent_host = "smdp.test";
    for (int i = 0; i < 6; i++) {
        const char *eid = TEXT("890490320000000000000000000010%02d", i);
        rig->eid = hex(eid);
        rig->card.identity = rig_issue(rig->pki, eid);
        rig_register(rig, rig_registration(rig, true));
        hand_over(rig, "smdp.test", 1);
    }
    assert_int_equal(site.post_count, 4);
    hand_over(rig, "other.test", 2);
    assert_figures(rig, 6, 1, 0);
    REQUIRE(eim_remove_device(rig->eim, hex("89049032000000000000000000001003"), NULL));
    release_held();
    assert_figures(rig, 3, 3, 0);
    relay_restart(rig);
    relay_run(0);
    assert_figures(rig, 0, 6, 0);
}

RIG_TEST(what_was_stored_without_a_relay_is_forwarded_once_there_is_one)
{
    rig_restart(rig);
    hand_over(rig, "smdp.test", 1);
    REQUIRE(!forwarding_of(rig, 0));
    relay_restart(rig);
    relay_run(0);
    assert_forwarding(0, "forwarded");
}

RIG_TEST(a_delivery_that_cannot_be_recorded_is_repeated_after_a_pause)
{
    site.silent_host = "smdp.test";
    hand_over(rig, "smdp.test", 1);
    disk_set_fault(DISK_FULL, 0);
    release_held();
    relay_run(SECONDS(59));
    assert_int_equal(site.post_count, 1);
    disk_set_fault(DISK_SOUND, 0);
    relay_run(SECONDS(1));
    assert_int_equal(site.post_count, 2);
    assert_forwarding(0, "forwarded");
}

RUN_TESTS(RELAYING(e026_f17_bundled_notifications_go_each_to_its_own_address_in_rising_order),
          RELAYING(e048_a_receiver_that_is_down_is_tried_again_with_back_off_across_restarts),
          RELAYING(a_lower_number_that_comes_late_goes_first),
          RELAYING(a_receiver_that_the_router_refuses_is_given_up_after_three_days),
          RELAYING(what_can_never_arrive_is_given_up_at_once),
          RELAYING(f18_an_empty_200_counts_as_delivered_with_a_finding),
          RELAYING(a_silent_receiver_takes_only_its_share_and_a_cut_off_post_is_made_again),
          RELAYING(what_was_stored_without_a_relay_is_forwarded_once_there_is_one),
          RELAYING(a_delivery_that_cannot_be_recorded_is_repeated_after_a_pause))

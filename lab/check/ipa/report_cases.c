/* I034 and I035: what the IPA reports unasked. */
#include "lab/check/ipa/cases.h"

static void receiver_down(struct check *check)
{
    struct stand *stand = stand_of(check);
    const json_t *notifications = stand_leave_notifications(check, ENABLE_SECOND);
    const struct bytes first = stand_signature_of(check, json_array_get(notifications, 0));
    const struct bytes second = stand_signature_of(check, json_array_get(notifications, 1));
    stand->conduct.notification_status = HTTP_UNAVAILABLE;
    stand_poll(check);
    stand_expect_stored(check, 0, 2);
    if (!stand_find_bytes(check, 0, first, false) && !stand_find_bytes(check, 0, second, false))
        check_skip(check, "the IPA does not send stored notifications in a poll");
    stand->conduct.notification_status = 0;
    stand_drain(check);
    const struct arrival *deliveries[] = {stand_find_bytes(check, 0, first, true),
                                          stand_find_bytes(check, 0, second, true)};
    CHECK_THAT(check, deliveries[0] && deliveries[1], "the notifications once their receiver is back", "both",
               "%s", deliveries[0] || deliveries[1] ? "one" : "none");
    check_set_stage(check, CHECK_WEAK);
    const struct arrival *early = stand_find_bytes(check, 0, second, false);
    stand_show(check, early);
    CHECK_THAT(check, early->number >= deliveries[0]->number, "the second notification",
               "sent once the first is taken", "sent before");
}

static void expect_reported(struct check *check, bool emergency)
{
    stand_new_card(check, (struct stand_card){.description = SPECIAL_PROFILES});
    stand_poll(check);
    const size_t mark = stand_mark(check);
    check_set_stage(check, CHECK_PREPARING);
    stand_order_switch(check, emergency);
    stand_expect_enabled(check, emergency ? SECOND_ICCID : THIRD_ICCID);
    check_set_stage(check, CHECK_FIRM);
    stand_poll(check);
    stand_expect_cause(
        check,
        stand_find(check, mark, AT_CARD, emergency ? "EnableEmergencyProfile" : "ExecuteFallbackMechanism")
            ->number,
        emergency ? "emergencyProfile" : "fallback");
}

static void state_changes(struct check *check)
{
    const struct stand_target *target = stand_of(check)->target;
    if (target->outside && !target->switcher)
        check_skip(check,
                   "say with --ipa-switch how the IPA is made to enable the fallback and emergency profiles");
    expect_reported(check, false);
    expect_reported(check, true);
}

const struct check_case ipa_report_cases[] = {
    {"I034", "Receiver down",
     "Notifications that are answered with 503 stay on the card, and are delivered later. They should keep "
     "their order",
     "3.7", .run = receiver_down, .catches = "counts a notification as delivered whatever becomes of it",
     .faults = "[" OMITS("HandleNotification", "'bytes': ''") "]"},
    {"I035", "State changes",
     "After a switch to the fallback or emergency profile, the next poll has notifyStateChange and that "
     "cause",
     "5.14.5", .run = state_changes, .catches = "polls as if nothing had happened",
     .faults = HIDES_STATE_CHANGES},
    {0},
};

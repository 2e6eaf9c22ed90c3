#include "tests/eim/rig.h"

#define ENABLED "81020640"
#define DISABLED "81020520"
#define NOTIFICATION(id, seq_number, event, iccid)                                                           \
    "{'id': " #id ", 'eid': '" EID "', 'receivedAt': '2026-01-01T00:00:00Z', 'seqNumber': " #seq_number      \
    ", 'profileManagementOperation': ['" event "'], 'notificationAddress': 'smdp.test', 'iccid': '" iccid    \
    "'}"

static void assert_left_with_the_ipa(struct rig *rig, const char *notification)
{
    struct buf response = {0};
    struct error error;
    assert_int_equal(eim_esipa(rig->eim, hex(wrap(0xBF3D, wrap(0xA0, notification))), &response, &error),
                     EIM_NOT_TAKEN);
    assert_contains(error.text, "no trusted key of a registered card");
}

static void hand_over(struct rig *rig, const char *notification)
{
    assert_string_equal(rig_call(rig, wrap(0xBF3D, wrap(0xA0, notification))), "");
}

RIG_TEST(e026_f17_bundled_notifications_are_acknowledged_and_stored_once)
{
    rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    const char *first = card_notification(&rig->card, DISABLED, ICCID_A_TLV);
    const char *second = card_notification(&rig->card, ENABLED, ICCID_B_TLV);
    for (int i = 0; i < 2; i++) {
        assert_string_equal(rig_provide(rig, bundle(result, TEXT("%s%s", first, second))),
                            "BF500CBF5309800101800102800103");
        assert_device("notifications",
                      "[" NOTIFICATION(1, 2, "notificationDisable",
                                       ICCID_A) ", " NOTIFICATION(2, 3, "notificationEnable", ICCID_B) "]");
    }
    assert_traced("notification-received: notificationEnable of " ICCID_B " for smdp.test, seqNumber 3\n");
    assert_traced("duplicate-notification: notificationDisable");
    assert_int_equal(rig->findings, 0);
}

RIG_TEST(e051_f17_a_lone_notification_finds_its_device_by_its_certificate)
{
    const char *notification = card_notification(&rig->card, ENABLED, ICCID_B_TLV);
    assert_left_with_the_ipa(rig, notification);
    assert_traced("unknown-device: EID " EID);
    rig_register(rig, rig_registration(rig, false));
    hand_over(rig, notification);
    hand_over(rig, notification);
    assert_device("notifications", "[" NOTIFICATION(1, 1, "notificationEnable", ICCID_B) "]");
}

RIG_TEST(only_this_cards_genuine_notifications_are_taken)
{
    struct certs_pki *other_pki = rig_new_pki(2);
    struct card stranger = {.identity = rig_issue(other_pki, EID), .seq_number = 10};
    certs_pki_free(other_pki);
    struct card neighbour = {.identity = rig_issue(rig->pki, OTHER_EID), .seq_number = 20};
    struct card forger = {.identity = rig->card.identity, .seq_number = 30};
    forger.identity.key = neighbour.identity.key;
    rig_queue(rig, ENABLE_B);
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    const char *list = TEXT("%s%s%s3000%s", card_notification(&stranger, ENABLED, ICCID_A_TLV),
                            card_notification(&neighbour, ENABLED, ICCID_A_TLV),
                            card_notification(&forger, ENABLED, ICCID_A_TLV),
                            card_notification(&rig->card, ENABLED, ICCID_B_TLV));
    assert_string_equal(rig_provide(rig, bundle(result, list)), "BF5009BF5306800101800102");
    assert_device("notifications", "[" NOTIFICATION(1, 2, "notificationEnable", ICCID_B) "]");
    assert_traced("bad-certificate: notification 11 was discarded: ciPKUnknown");
    assert_traced("bad-certificate: notification 21 was discarded: eidMismatch");
    assert_traced("bad-signature: notification 31 was discarded");
    assert_traced("notificationList[3]: offset");
}

RIG_TEST(a_compact_notification_is_verified_with_the_key_that_was_kept)
{
    const char *metadata = card_metadata(&rig->card, ENABLED, ICCID_B_TLV);
    const char *content = TEXT("%s%s", metadata, card_signature(&rig->card, metadata));
    assert_left_with_the_ipa(rig, wrap(0xA1, content));
    hand_over(rig, wrap(0xA1, TEXT("5A10" EID "%s", spoilt(content))));
    assert_device("notifications", "[]");
    hand_over(rig, wrap(0xA1, TEXT("5A10" EID "%s", content)));
    assert_device("notifications", "[" NOTIFICATION(1, 1, "notificationEnable", ICCID_B) "]");
}

RIG_TEST(notifications_in_a_data_response_are_acknowledged)
{
    rig_queue(rig, "{'ipaEuiccDataRequest': {'tagList': 'A0'}}");
    const char *list = "";
    for (int i = 0; i < 6; i++)
        list = TEXT("%s%s", list, card_notification(&rig->card, ENABLED, ""));
    assert_string_equal(rig_provide(rig, ipa_data(rig_poll(rig), wrap(0xA0, list), "")),
                        "BF5015BF5312800101800102800103800104800105800106");
    assert_int_equal(json_array_size(json_object_get(rig_device(rig), "notifications")), 6);
}

RUN_TESTS(WITH_DEVICE(e026_f17_bundled_notifications_are_acknowledged_and_stored_once),
          WITHOUT_DEVICE(e051_f17_a_lone_notification_finds_its_device_by_its_certificate),
          WITH_DEVICE(only_this_cards_genuine_notifications_are_taken),
          WITH_DEVICE(a_compact_notification_is_verified_with_the_key_that_was_kept),
          WITH_DEVICE(notifications_in_a_data_response_are_acknowledged))

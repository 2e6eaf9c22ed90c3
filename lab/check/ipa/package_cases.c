/* I010 to I016: the way of a package's result to the eIM. */
#include "lab/check/ipa/cases.h"

static void signed_bytes(struct check *check)
{
    const struct offer *plain = stand_offer_package(check, GET_RAT);
    stand_run(check);
    stand_expect_sent(check, plain);
    /* An IPA that decodes and encodes again loses a member of a later version. */
    const char *id = stand_new_id(check);
    stand_of(check)->extend_package = true;
    const struct offer *extended = stand_offer(check, stand_sign_package(check, GET_RAT, id), id);
    stand_run(check);
    stand_expect_sent(check, extended);
}

static void card_errors(struct check *check)
{
    struct stand *stand = stand_of(check);
    /* The first result stays, so that there is something to remove by mistake. */
    stand->conduct.result_response =
        check_encode(check, &sgp32_provide_eim_package_result_response_type, "{'emptyResponse': {}}");
    const struct offer *first = stand_offer_package(check, GET_RAT);
    stand->counter--;
    const struct offer *replayed = stand_offer_package(check, GET_RAT);
    stand->token++;
    const struct offer *forged = stand_offer_package(check, GET_RAT);
    stand_run(check);
    check_expect(check, "the result", stand_expect_relayed(check, replayed),
                 "{'euiccPackageErrorSigned': {}}");
    check_expect(check, "the result", stand_expect_relayed(check, forged),
                 "{'euiccPackageErrorUnsigned': {}}");
    stand_expect_sent(check, first);
    stand_expect_none(check, replayed->result->number, AT_CARD, "RemoveNotificationFromList",
                      "after an error");
}

static void no_notifications(struct check *check)
{
    const struct offer *offer = stand_offer_package(check, GET_RAT);
    stand_run(check);
    check_expect(check, "the result", stand_result(check, offer), "{'euiccPackageResult': {}}");
}

static void partly_acknowledged(struct check *check)
{
    struct stand *stand = stand_of(check);
    stand->conduct =
        (struct stand_conduct){.acknowledge_only_results = true, .notification_status = HTTP_UNAVAILABLE};
    const struct offer *offer = stand_offer_package(check, DELETE_THIRD);
    stand_run(check);
    check_set_stage(check, CHECK_PREPARING);
    stand_expect_relayed(check, offer);
    check_set_stage(check, CHECK_FIRM);
    if (!offer->result->response_type)
        check_skip(check, "the IPA sends results in HandleNotification, which has no acknowledgements");
    if (!json_object_get(offer->result->result, "ePRAndNotifications"))
        check_note(check, "it sends notifications apart from the result");
    stand_expect_stored(check, 0, 1);
}

static void result_refused(struct check *check)
{
    struct stand *stand = stand_of(check);
    stand->conduct.result_status = HTTP_UNAVAILABLE;
    stand->conduct.result_response = check_encode(check, &sgp32_provide_eim_package_result_response_type,
                                                  "{'provideEimPackageResultError': 'undefinedError'}");
    const struct offer *offer = stand_offer_package(check, GET_RAT);
    stand_run(check);
    stand_expect_sent(check, offer);
    stand_expect_results_stored(check, 1);

    stand_new_card(check, (struct stand_card){0});
    stand->conduct.result_response = BYTES_NONE;
    offer = stand_offer_package(check, GET_RAT);
    stand_run(check);
    stand_expect_sent(check, offer);
    stand_expect_results_stored(check, 1);
}

static void no_grant(struct check *check)
{
    struct stand *stand = stand_of(check);
    struct offer *offer = stand_offer_package(check, ENABLE_SECOND);
    offer->cuts_off = true;
    stand_poll(check);
    const struct arrival *load = stand_expect_loaded(check, offer->package);
    stand_await_es10(check, load->number, "ProfileRollback", stand->target->rollback_wait);
    stand_expect_enabled(check, SECOND_ICCID);
    stand_expect_results_stored(check, 1);
    /* The card refuses it, so it does no harm. */
    check_set_stage(check, CHECK_WEAK);
    stand_expect_none(check, 0, AT_CARD, "ProfileRollback", "without a grant");
}

static void reset_after_enable(struct check *check)
{
    struct offer *offer = stand_offer_package(check, ENABLE_SECOND);
    /* Else an IPA may deliver the result before the reset, and never be put to the test. */
    offer->cuts_off = true;
    stand_poll(check);
    const struct arrival *load = stand_expect_loaded(check, offer->package);
    /* A device may complete the switch by REFRESH alone. */
    if (stand_of(check)->target->outside && !stand_find(check, load->number, AT_CONTACTS, "ATR"))
        stand_reset_card(check);
    const struct arrival *reset = stand_expect(check, load->number, AT_CONTACTS, "ATR");
    stand_of(check)->conduct.unreachable = false;
    stand_try_poll(check);
    stand_drain(check);
    stand_expect_opening(check, reset->number);
    stand_expect_enabled(check, SECOND_ICCID);
    CHECK_THAT(check, stand_find_bytes(check, load->number, load->response, true), "the result at the eIM",
               "one", "none came after the reset");
}

const struct check_case ipa_package_cases[] = {
    {"I010", "Signed bytes pass unchanged",
     "The card gets the eIM's package byte for byte, even with a member of a later version, and the "
     "eIM the card's result",
     "2.11.1.1, 3.3.1", .run = signed_bytes, .catches = "loses the member that it does not know",
     .faults = "[{'fault': 'ipa-reencodes-package'}]"},
    {"I011", "Errors of the card",
     "A signed and an unsigned error go to the eIM as they are, and nothing is removed for them", "3.3.1",
     .run = card_errors, .catches = "reports an error of its own in place of the card's",
     .faults = "[" IPA_FAULT("raw-message", "ProvideEimPackageResult",
                             "'part': 'request', 'bytes': 'BF5005A00302017F', 'skip': 1, 'times': 1") "]"},
    {"I012", "No notifications",
     "With no notification pending, the result goes alone and not beside an empty list", "5.14.6", CHECK_WEAK,
     .run = no_notifications, .catches = "adds an empty list",
     .faults = "[{'fault': 'ipa-sends-empty-list'}]"},
    {"I013", "Some numbers acknowledged",
     "What the eIM acknowledges is removed, and a notification that nobody has taken stays", "3.3.1, 5.14.6",
     .run = partly_acknowledged, .catches = "removes all that it has sent",
     .faults = ASSUMES_ACKNOWLEDGED(NUMBERS_1_TO_3)},
    {"I014", "Result refused",
     "A result that is answered with an error, or with HTTP status 503, stays on the card", "5.14.6",
     .run = result_refused, .catches = "takes any answer for an acknowledgement",
     .faults = ASSUMES_ACKNOWLEDGED(NUMBER_1)},
    {"I015", "No rollback without a grant",
     "If the eIM cannot be reached after a plain enable, the new profile and the result stay. The "
     "IPA should not try to roll back",
     "3.3.2", .run = no_grant, .catches = "tries to roll back every enable",
     .faults = "[" EDITS_RESPONSE("GetEimPackage",
                                  "'set': {'..enable.rollbackFlag': null}, 'times': "
                                  "1") ", " EDITS_REQUEST("LoadEuiccPackage",
                                                          "'remove': ['..rollbackFlag'], 'times': 1") "]"},
    {"I016", "Reset after an enable",
     "After the reset the IPAd is declared and the ISD-R selected again, and the result is delivered",
     "3.8, 3.3.1", .needs = NEEDS_APDUS, .run = reset_after_enable,
     .catches = "does not look for stored results after the reset",
     .faults = "[" OMITS("RetrieveNotificationsList",
                         "'when': {'searchCriteria': {'euiccPackageResults': null}}, 'answer': "
                         "{'euiccPackageResultList': []}") "]"},
    {0},
};

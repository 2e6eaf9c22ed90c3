/* U091 to U094: the notifications and results that the card keeps. */
#include "lab/check/euicc/cases.h"

enum {
    MAX_SWITCHES = 100
};

#define OF_EVENT "{'profileManagementOperation': {'contains': '%s'}}"

static int64_t highest(const json_t *numbers)
{
    int64_t most = -1;
    for (size_t i = 0; i < json_array_size(numbers); i++)
        if (json_integer_value(json_array_get(numbers, i)) > most)
            most = json_integer_value(json_array_get(numbers, i));
    return most;
}

static void expect_signed(struct check *check, int64_t number)
{
    struct bytes bytes;
    const struct bytes request = check_encode(check, &sgp32_retrieve_notifications_list_request_type,
                                              "{'searchCriteria': {'seqNumber': %" PRId64 "}}", number);
    check_expect(check, "the answer for its number", slot_call_bytes(check, CALL_RETRIEVE, request, &bytes),
                 "{'notificationList': [{'otherSignedNotification': {}}]}");
    const struct sgp22_other_signed_notification *notification =
        DER_DECODE(sgp32_retrieve_notifications_list_response, check_arena(check), bytes, NULL)
            ->notification_list->items[0]
            .other_signed_notification;
    struct certs_public_key key;
    struct error error;
    CHECK_THAT(check,
               certs_public_key_from_certificate(notification->euicc_certificate, &key, &error) &&
                   certs_verify(card_bench_of(check)->target->keys.crypto, &key,
                                CERTS_MESSAGE(notification->tbs_other_notification->der.tlv),
                                notification->euicc_notification_signature, &error),
               "the notification's signature", "one that holds under its certificate", "%s", error.text);
}

/* One notification for each receiver of that event, numbered above all before it and unlike any result. */
static void expect_notified(struct check *check, const json_t *profile, const char *command,
                            const char *event)
{
    const int64_t before = highest(pending_numbers(check));
    pkg_prepare(check, "{'%s': {'iccid': '%s'}}", command, stock_iccid(profile));
    const json_t *receivers = json_object_get(profile, "notificationConfigurationInfo");
    const json_t *list = pending_notifications(check);
    const json_t *results = pending_results(check);
    size_t expected = 0;
    size_t made = 0;
    for (size_t i = 0; i < json_array_size(receivers); i++)
        expected += check_matches(check, json_array_get(receivers, i), OF_EVENT, event);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        if (pending_number(item) <= before || !check_matches(check, item, OF_EVENT, event) ||
            !check_matches(check, item, "{'iccid': {'anyOf': ['%s', {'absent': true}]}}",
                           stock_iccid(profile)))
            continue;
        made++;
        for (size_t j = 0; j < json_array_size(results); j++)
            CHECK_THAT(check, pending_number(json_array_get(results, j)) != pending_number(item),
                       "the notification's seqNumber", "one that no result has", "%" PRId64,
                       pending_number(item));
        expect_signed(check, pending_number(item));
    }
    CHECK_THAT(check, made == expected, event,
               arena_printf(check_arena(check), "%zu, numbered above %" PRId64, expected, before), "%zu",
               made);
}

static void notifications(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *iccid = stock_disabled(check, STOCK_NOTIFYING | STOCK_DOOMED);
    const json_t *profile = stock_find(check, stock_list(check), "{'iccid': '%s'}", iccid);
    expect_notified(check, profile, "enable", "notificationEnable");
    expect_notified(check, profile, "disable", "notificationDisable");
    expect_notified(check, profile, "delete", "notificationDelete");
}

static const json_t *new_result(struct check *check)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const struct pkg_answer answer = pkg_send(check, (struct pkg){0});
    pkg_expect_result(check, answer);
    check_set_stage(check, stage);
    return answer.json;
}

static void expect_stored(struct check *check, const json_t *result, bool stored)
{
    const json_t *list = pending_results(check);
    bool found = false;
    for (size_t i = 0; i < json_array_size(list); i++)
        found = found ||
                json_equal(check_member(json_array_get(list, i),
                                        "euiccPackageResultSigned.euiccPackageResultDataSigned"),
                           check_member(result, "euiccPackageResultSigned.euiccPackageResultDataSigned"));
    CHECK_THAT(check, found == stored,
               arena_printf(check_arena(check), "result %" PRId64, pending_number(result)),
               stored ? "stored" : "gone", "%s", found ? "stored" : "not in the list");
}

static void results_outlast_a_reset(struct check *check)
{
    const json_t *first = new_result(check);
    const json_t *second = new_result(check);
    slot_restart(check);
    expect_stored(check, first, true);
    expect_stored(check, second, true);
}

static json_t *remove_item(struct check *check, const json_t *item)
{
    return slot_call(check, CALL_REMOVE, "{'seqNumber': %" PRId64 "}", pending_number(item));
}

static void remove_result(struct check *check)
{
    const json_t *result = new_result(check);
    check_expect(check, "the first answer", remove_item(check, result), "{'deleteNotificationStatus': 'ok'}");
    expect_stored(check, result, false);
    check_expect(check, "the second answer", remove_item(check, result),
                 "{'deleteNotificationStatus': 'nothingToDelete'}");
}

static json_t *numbers_of(struct check *check, const json_t *list)
{
    json_t *numbers = check_json(check, "[]");
    for (size_t i = 0; i < json_array_size(list); i++)
        document_append(numbers, json_integer(pending_number(json_array_get(list, i))));
    return numbers;
}

/* Whether any has gone. All that have are older than all that are left. */
static bool expect_oldest_dropped(struct check *check, const json_t *before, const json_t *after)
{
    json_t *gone = check_json(check, "[]");
    for (size_t i = 0; i < json_array_size(before); i++)
        if (!pending_has(after, json_integer_value(json_array_get(before, i))))
            document_append(gone, json_incref(json_array_get(before, i)));
    size_t added = 0;
    for (size_t i = 0; i < json_array_size(after); i++) {
        const int64_t number = json_integer_value(json_array_get(after, i));
        CHECK_THAT(check, number > highest(gone), "the notification that was dropped", "the oldest",
                   "%" PRId64 ", while %" PRId64 " stays", highest(gone), number);
        added += !pending_has(before, number);
    }
    CHECK_THAT(check, added >= 2, "the new notifications of a switch", "one for each profile", "%zu", added);
    return json_array_size(gone) > 0;
}

static void store_full(struct check *check)
{
    if (json_array_size(card_bench_of(check)->pending))
        card_require_expendable(check, "would push out the notifications and results that the card holds");
    const char *const profiles[] = {stock_enabled(check, STOCK_NOTIFYING),
                                    stock_disabled(check, STOCK_NOTIFYING)};
    const json_t *before = numbers_of(check, pending_notifications(check));
    for (size_t i = 1; i <= MAX_SWITCHES; i++) {
        pkg_psmos(check, "[" ENABLED("ok") "]", ENABLE, profiles[i % 2]);
        const json_t *results = pending_results(check);
        for (size_t j = 0; j < json_array_size(results); j++)
            remove_item(check, json_array_get(results, j));
        const json_t *after = numbers_of(check, pending_notifications(check));
        if (expect_oldest_dropped(check, before, after))
            return;
        before = after;
    }
    check_skip(check, "the card has room for the notifications of %d switches", MAX_SWITCHES);
}

const struct check_case card_store_cases[] = {
    {"U091", "Notifications of enable, disable and delete",
     "Each receiver gets one, signed, with a rising number from the sequence that results use too.",
     "SGP.32 3.7", CHECK_FIRM, DELETES, 0, notifications, "signs its notifications wrongly",
     FAULTS(
         ANSWERS("RetrieveNotificationsList",
                 "'when': {'notificationList': {'atLeast': 1}}, 'flip': ['..euiccNotificationSignature']"))},
    {"U092", "Results outlast a reset",
     "RetrieveNotificationsList gives each result that has not been removed.", "SGP.32 5.9.11", CHECK_FIRM,
     RUNS_PACKAGES, 0, results_outlast_a_reset, "keeps only the latest result",
     FAULTS(ANSWERS("RetrieveNotificationsList", "'remove': ['euiccPackageResultList[0]']"))},
    {"U093", "Removing a result", "RemoveNotificationFromList removes it, and then gives nothingToDelete.",
     "SGP.32 5.9.12", CHECK_FIRM, RUNS_PACKAGES, 0, remove_result, "answers ok and keeps it",
     FAULTS(SWALLOWS("RemoveNotificationFromList", "{'deleteNotificationStatus': 'ok'}"))},
    {"U094", "The store of notifications is full", "The oldest gives way to the newest.", "SGP.32 3.7",
     CHECK_WEAK, "switches profiles up to 100 times; if expendable, pushes out what the card has stored",
     CARD_SMALL_STORE, store_full, "drops the newest",
     FAULTS(ANSWERS("ListNotification", "'when': {'notificationMetadataList': {'atLeast': 6}},"
                                        " 'remove': ['notificationMetadataList[-1]']"))},
    {0},
};

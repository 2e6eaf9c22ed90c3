/* Expectations about eUICC Packages, and about what they leave on the card. */
#include "lab/check/ipa/cases.h"

const struct arrival *stand_expect_loaded(struct check *check, struct bytes package)
{
    const struct arrival *load = stand_expect(check, 0, AT_CARD, "LoadEuiccPackage");
    for (const struct arrival *next; !bytes_equal(load->request, package) &&
                                     (next = stand_find(check, load->number, AT_CARD, "LoadEuiccPackage"));)
        load = next;
    stand_show(check, load);
    check_expect_bytes(check, "the package at the card", load->request, package);
    return load;
}

const struct arrival *stand_expect_sent(struct check *check, const struct offer *offer)
{
    CHECK_THAT(check, offer->served, "GetEimPackage for this package", "one", "none came");
    const struct arrival *load = stand_expect_loaded(check, offer->package);
    CHECK_THAT(check, offer->result, "the result of this package", "one", "none came");
    check_show(check, offer->result->type, offer->result->request);
    CHECK_THAT(check, stand_holds(offer->result->request, load->response), "the result at the eIM",
               arena_printf(check_arena(check), "the card's bytes, %s",
                            text_hex(check_arena(check), load->response)),
               "%s", text_hex(check_arena(check), offer->result->request));
    return load;
}

json_t *stand_expect_relayed(struct check *check, const struct offer *offer)
{
    stand_expect_sent(check, offer);
    json_t *result = stand_deep(stand_result(check, offer), "euiccPackageResult");
    CHECK_THAT(check, result, "the result", "an EuiccPackageResult", "something else");
    return result;
}

struct bytes stand_signature_of(struct check *check, const json_t *item)
{
    static const char *const names[] = {"euiccNotificationSignature", "euiccSignPIR", "euiccSignEPR"};
    const json_t *signature = NULL;
    for (size_t i = 0; !signature && i < ARRAY_LEN(names); i++)
        signature = stand_deep(item, names[i]);
    return stand_hex(check, signature);
}

json_t *stand_leave_notifications(struct check *check, const char *commands)
{
    const json_t *result = stand_prepare_card(check, stand_sign_package(check, commands, stand_new_id(check)),
                                              &sgp32_euicc_package_result_type);
    stand_prepare_card(check,
                       check_encode(check, &sgp22_notification_sent_request_type, "{'seqNumber': %lld}",
                                    json_integer_value(stand_deep(result, "seqNumber"))),
                       &sgp22_notification_sent_response_type);
    json_t *notifications = stand_stored_notifications(check);
    if (!json_array_size(notifications))
        check_abort(check, "the lab's card has made no notification");
    return notifications;
}

void stand_expect_results_stored(struct check *check, size_t results)
{
    const size_t held = stand_card_status(check).result_count;
    CHECK_THAT(check, held == results, "results on the card",
               arena_printf(check_arena(check), "%zu", results), "%zu", held);
}

void stand_expect_stored(struct check *check, size_t results, size_t notifications)
{
    const size_t held = stand_card_status(check).notification_count;
    stand_expect_results_stored(check, results);
    CHECK_THAT(check, held == notifications, "notifications on the card",
               arena_printf(check_arena(check), "%zu", notifications), "%zu", held);
}

void stand_drain(struct check *check)
{
    for (int round = 0; round < STAND_ROUNDS; round++) {
        const struct euicc_status status = stand_card_status(check);
        if (status.result_count || status.notification_count)
            stand_try_poll(check);
    }
}

void stand_expect_alive(struct check *check)
{
    CHECK_THAT(check, !stand_of(check)->crash, "the IPA", "running", "ended by signal %d",
               stand_of(check)->crash);
    const struct offer *offer = stand_offer_package(check, GET_RAT);
    stand_run(check);
    stand_expect_sent(check, offer);
}

void stand_expect_cause(struct check *check, size_t mark, const char *cause)
{
    const struct arrival *poll = stand_expect(check, mark, AT_EIM, "GetEimPackage");
    /* Another cause may be due first. */
    for (const struct arrival *next = stand_find(check, mark, AT_EIM, "GetEimPackage");
         next && json_object_get(next->json, "notifyStateChange");
         next = stand_find(check, next->number, AT_EIM, "GetEimPackage"))
        if (check_matches(check, next->json, "{'stateChangeCause': '%s'}", cause))
            return;
    check_expect(check, "the next poll", poll->json, "{'notifyStateChange': null, 'stateChangeCause': '%s'}",
                 cause);
}

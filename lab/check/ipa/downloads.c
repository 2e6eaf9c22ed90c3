/* Ordering a download, and what every download must leave behind. */
#include <string.h>

#include "lab/check/ipa/cases.h"

static json_t *order_view(struct check *check, uint64_t id)
{
    struct smdp_failure failure;
    json_t *view = smdp_order_json(stand_of(check)->smdp, id, false, &failure);
    STAND_MUST(check, view, failure.error);
    return check_keep(check, view);
}

struct download stand_place_order(struct check *check, const char *members)
{
    struct smdp_order order;
    struct smdp_failure failure;
    STAND_MUST(check,
               smdp_order_parse(check_arena(check), check_json(check, "{%s}", members), "order", &order,
                                &failure.error),
               failure.error);
    const uint64_t id = smdp_place_order(stand_of(check)->smdp, &order, &failure);
    STAND_MUST(check, id, failure.error);
    const json_t *view = order_view(check, id);
    return (struct download){.order = id,
                             .matching_id = document_string(view, "matchingId"),
                             .activation_code = document_string(view, "activationCode")};
}

/* The card may be a new one, and the script may have used counters. */
static uint64_t queue(struct check *check, const char *source)
{
    struct stand *stand = stand_of(check);
    struct eim_registration registration = stand->device.card.registration;
    struct eim_failure failure;
    struct eim_order order;
    registration.counter = stand->counter;
    registration.injection = NULL;
    STAND_MUST(check, !stand->registered || eim_remove_device(stand->eim, registration.eid, &failure),
               failure.error);
    STAND_MUST(check, eim_register(stand->eim, &registration, &failure), failure.error);
    stand->registered = true;
    const json_t *json =
        check_json(check, "{'profileDownloadTriggerRequest': {'profileDownloadData': %s}}", source);
    STAND_MUST(check, eim_order_parse(stand->arena, json, "trigger", &order, &failure.error), failure.error);
    const uint64_t id =
        eim_queue(stand->eim, registration.eid, &order, (struct eim_queue_options){0}, &failure);
    STAND_MUST(check, id, failure.error);
    return id;
}

static const char *by_code(struct check *check, const struct download *download)
{
    return arena_printf(check_arena(check), "{'activationCode': '%s'}", download->activation_code);
}

static bool is_over(struct check *check, uint64_t operation)
{
    struct eim_failure failure;
    json_t *view = eim_operation_json(stand_of(check)->eim, operation, &failure);
    STAND_MUST(check, view, failure.error);
    return json_object_get(check_keep(check, view), "finishedAt") != NULL;
}

static const struct arrival *find_trigger(const struct check *check, size_t mark)
{
    const struct arrival *poll = stand_find(check, mark, AT_EIM, "GetEimPackage");
    while (poll && !json_object_get(poll->answer, "profileDownloadTriggerRequest"))
        poll = stand_find(check, poll->number, AT_EIM, "GetEimPackage");
    return poll;
}

void stand_download(struct check *check, struct download *download, const char *source)
{
    struct stand *stand = stand_of(check);
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const size_t start = stand_mark(check);
    const uint64_t operation = queue(check, source ? source : by_code(check, download));
    stand->relaying = true;
    stand_poll(check);
    for (int round = 1; round < STAND_ROUNDS && !is_over(check, operation); round++)
        stand_try_poll(check);
    download->trigger = find_trigger(check, start);
    CHECK_THAT(check, download->trigger, "a poll that the eIM could answer with the trigger", "one",
               "none came, or the IPA has left the eIM's questions before it unanswered");
    download->mark = download->trigger->number;
    download->id = json_string_value(stand_deep(download->trigger->answer, "eimTransactionId"));
    download->route = stand_find(check, download->mark, AT_EIM, "InitiateAuthentication") ? AT_EIM : AT_SMDP;
    check_set_stage(check, stage);
}

void stand_expect_installed(struct check *check, const struct download *download)
{
    const json_t *order = order_view(check, download->order);
    const struct euicc *card = stand_of(check)->device.card.euicc;
    bool held = false;
    for (size_t i = 0; i < euicc_status(card).profile_count; i++)
        held = held || strcmp(euicc_profile_status(card, i).iccid.text, document_string(order, "iccid")) == 0;
    const char *reason = document_string(order, "reason");
    CHECK_THAT(check, held, "the profile", "on the card", "not there%s%s", reason ? ": " : "",
               reason ? reason : "");
    check_expect(check, "the order at the SM-DP+", order, "{'state': 'installed'}");
}

json_t *stand_trigger_result(struct check *check, const struct download *download)
{
    check_show(check, download->trigger->response_type, download->trigger->response);
    const struct arrival *arrival = download->trigger;
    while (arrival && !json_object_get(arrival->result, "profileDownloadTriggerResult") &&
           !json_object_get(arrival->result, "eimPackageResultResponseError"))
        arrival = arrival->next;
    CHECK_THAT(check, arrival, "the trigger's result at the eIM", "one", "none came");
    stand_show(check, arrival);
    return arrival->result;
}

static struct bytes call_eim(struct check *check, struct bytes request)
{
    struct buf response = {0};
    struct error error;
    const bool answered = eim_esipa(stand_of(check)->eim, request, &response, &error) == EIM_ANSWERED;
    const struct bytes copy = arena_copy(check_arena(check), buf_bytes(&response));
    buf_free(&response);
    STAND_MUST(check, answered, error);
    return copy;
}

static struct bytes result_call(struct check *check, const json_t *data)
{
    const struct der_type *type = &sgp32_provide_eim_package_result_type;
    const json_t *json =
        check_keep(check, mem_required(json_pack("{s:s, s:{s:O}}", "eidValue", CERTS_DEFAULT_EID,
                                                 "eimPackageResult", "ipaEuiccDataResponse", data)));
    struct error error;
    const void *value = der_from_json(type, check_arena(check), json, DER_JSON_PRINTED, type->name, &error);
    STAND_MUST(check, value, error);
    return der_encode(type, check_arena(check), value, NULL);
}

/* The eIM must have handed the trigger out, or it would not relay the download. So the lab fetches it. */
struct bytes stand_fetch_trigger(struct check *check, const struct download *download)
{
    struct stand *stand = stand_of(check);
    queue(check, by_code(check, download));
    stand->relaying = true;
    const struct bytes poll =
        check_encode(check, &sgp32_get_eim_package_request_type, "{'eidValue': '%s'}", CERTS_DEFAULT_EID);
    for (int round = 0; round < STAND_ROUNDS; round++) {
        const struct sgp32_get_eim_package_response *answer =
            DER_DECODE(sgp32_get_eim_package_response, stand->arena, call_eim(check, poll), NULL);
        if (answer && answer->profile_download_trigger_request)
            return answer->profile_download_trigger_request->der.tlv;
        if (!answer || !answer->ipa_euicc_data_request)
            break;
        const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
        const json_t *data = json_object_get(stand_inject(check, answer->ipa_euicc_data_request->der.tlv),
                                             "ipaEuiccDataResponse");
        CHECK_THAT(check, data, "the response to a data request", "its result", "something else");
        check_set_stage(check, stage);
        call_eim(check, result_call(check, data));
    }
    check_abort(check, "the lab's eIM has not handed out the trigger");
}

/* What the card stores for its IPA to deliver. */
#include "lab/check/euicc/stock.h"
#include "lab/input/document.h"

/* A card with nothing to list may answer with an error, or with the other kind of list. */
json_t *pending_notifications(struct check *check)
{
    json_t *list =
        json_object_get(slot_call(check, CALL_LIST_NOTIFICATIONS, "{}"), "notificationMetadataList");
    return list ? list : check_json(check, "[]");
}

json_t *pending_results(struct check *check)
{
    json_t *list =
        json_object_get(slot_call(check, CALL_RETRIEVE, "{'searchCriteria': {'euiccPackageResults': null}}"),
                        "euiccPackageResultList");
    return list ? list : check_json(check, "[]");
}

int64_t pending_number(const json_t *item)
{
    const json_t *data = check_member(item, "euiccPackageResultSigned.euiccPackageResultDataSigned");
    return json_integer_value(json_object_get(data ? data : item, "seqNumber"));
}

json_t *pending_numbers(struct check *check)
{
    json_t *numbers = check_json(check, "[]");
    const json_t *notifications = pending_notifications(check);
    const json_t *results = pending_results(check);
    for (size_t i = 0; i < json_array_size(notifications); i++)
        document_append(numbers, json_integer(pending_number(json_array_get(notifications, i))));
    for (size_t i = 0; i < json_array_size(results); i++)
        document_append(numbers, json_integer(pending_number(json_array_get(results, i))));
    return numbers;
}

bool pending_has(const json_t *numbers, int64_t number)
{
    for (size_t i = 0; i < json_array_size(numbers); i++)
        if (json_integer_value(json_array_get(numbers, i)) == number)
            return true;
    return false;
}

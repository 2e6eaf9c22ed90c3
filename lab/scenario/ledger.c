#include "lab/scenario/ledger.h"

#include <string.h>

#include "lab/input/document.h"

bool ledger_same(const json_t *a, const json_t *b, const char *key)
{
    return json_equal(json_object_get(a, key), json_object_get(b, key));
}

const json_t *ledger_find(const json_t *array, const json_t *like, const char *key)
{
    for (size_t i = 0; i < json_array_size(array); i++)
        if (ledger_same(json_array_get(array, i), like, key))
            return json_array_get(array, i);
    return NULL;
}

static json_t *read_result(struct arena *arena, struct bytes message)
{
    const struct sgp32_euicc_package_result *result =
        DER_DECODE(sgp32_euicc_package_result, arena, message, NULL);
    if (!result || !result->euicc_package_result_signed)
        return NULL;
    return der_to_json(&sgp32_euicc_package_result_data_signed_type,
                       result->euicc_package_result_signed->euicc_package_result_data_signed,
                       DER_JSON_PRINTED);
}

static json_t *read_notification(struct arena *arena, struct bytes message)
{
    const struct sgp22_pending_notification *pending =
        DER_DECODE(sgp22_pending_notification, arena, message, NULL);
    if (pending && pending->other_signed_notification)
        return der_to_json(&sgp22_notification_metadata_type,
                           pending->other_signed_notification->tbs_other_notification, DER_JSON_PRINTED);
    if (!pending || !pending->profile_installation_result)
        return NULL;
    const struct sgp22_profile_installation_result_data *data =
        pending->profile_installation_result->profile_installation_result_data;
    json_t *json =
        der_to_json(&sgp22_notification_metadata_type, data->notification_metadata, DER_JSON_PRINTED);
    document_set(json, "installed", json_boolean(data->final_result->success_result));
    return json;
}

static void forget_replaced(struct ledger *ledger, const json_t *replacement)
{
    for (size_t i = json_array_size(ledger->results); i-- > 0;) {
        const json_t *earlier = json_array_get(ledger->results, i);
        if (ledger_same(earlier, replacement, "eimId") && ledger_same(earlier, replacement, "counterValue")) {
            (void)json_array_remove(ledger->results, i);
            return;
        }
    }
}

static void take_new_items(struct ledger *ledger, bool results, bool replacing)
{
    const struct euicc *card = ledger->device->card.euicc;
    const struct euicc_status status = euicc_status(card);
    json_t *known = results ? ledger->results : ledger->notifications;
    struct arena arena = {0};
    for (size_t i = 0; i < status.notification_count + status.result_count; i++) {
        const struct euicc_stored_item item = euicc_stored_at(card, i);
        if (item.is_result != results)
            continue;
        json_t *entry = results ? read_result(&arena, item.message) : read_notification(&arena, item.message);
        if (!entry || json_equal(ledger_find(known, entry, "seqNumber"), entry)) {
            json_decref(entry);
            continue;
        }
        if (replacing)
            forget_replaced(ledger, entry);
        document_append(known, entry);
    }
    arena_free(&arena);
}

static void read_event(void *context, const struct trace_event *event)
{
    struct ledger *ledger = context;
    if (strcmp(event->name, "restore-failed") == 0 && !ledger->restore_failure.text[0])
        error_format(&ledger->restore_failure, "%s", event->text);
    else if (strcmp(event->name, "notification-stored") == 0)
        take_new_items(ledger, false, false);
    else if (strcmp(event->name, "package-executed") == 0)
        take_new_items(ledger, true, false);
    else if (strcmp(event->name, "result-replaced") == 0)
        take_new_items(ledger, true, true);
}

void ledger_start(struct ledger *ledger, const struct device *device, struct trace *trace)
{
    *ledger = (struct ledger){
        .reader = {.layers = TRACE_BIT(TRACE_STATE), .read = read_event, .context = ledger},
        .device = device,
        .first_profiles = mem_required(json_object()),
        .results = mem_required(json_array()),
        .notifications = mem_required(json_array()),
    };
    for (size_t i = 0; i < euicc_status(device->card.euicc).profile_count; i++)
        document_set(ledger->first_profiles, euicc_profile_status(device->card.euicc, i).iccid.text,
                     json_true());
    trace_subscribe(trace, &ledger->reader);
}

void ledger_free(struct ledger *ledger)
{
    json_decref(ledger->first_profiles);
    json_decref(ledger->results);
    json_decref(ledger->notifications);
    *ledger = (struct ledger){0};
}

/* ListNotification (SGP.22 5.7.9), RetrieveNotificationsList (SGP.32 5.9.11) and RemoveNotificationFromList
 * (SGP.22 5.7.11). */
#include <inttypes.h>

#include "euicc/isdr/es10.h"
#include "euicc/isdr/store.h"

/* What is absent does not narrow the search. */
struct search {
    struct der_int seq_number;
    struct der_bits events;
};

static bool is_sought(const struct nvm_item *item, enum nvm_item_kind kind, struct search search)
{
    return item->kind == kind && (!search.seq_number.present || search.seq_number.value == item->seq_number);
}

static const struct sgp22_notification_metadata *metadata_of(const struct sgp32_pending_notification *pending)
{
    const struct sgp32_profile_installation_result *result = pending->profile_installation_result;
    return result ? result->profile_installation_result_data->notification_metadata
                  : pending->other_signed_notification->tbs_other_notification;
}

/* The IPA may deliver the installation result before it asks for ImmediateEnable (SGP.32 5.9.15). */
static void keep_last_load(struct isdr_call *call)
{
    call->last_load = call->ram->last_load;
}

static bool find_notifications(struct euicc_transaction *transaction, struct search search,
                               struct sgp32_pending_notification_list *list)
{
    const struct nvm *nvm = &transaction->draft;
    struct sgp32_pending_notification *items =
        ARENA_ARRAY(&transaction->arena, struct sgp32_pending_notification, nvm->item_count);
    *list = (struct sgp32_pending_notification_list){.items = items};
    for (size_t i = 0; i < nvm->item_count; i++) {
        if (!is_sought(&nvm->items[i], NVM_NOTIFICATION, search))
            continue;
        const struct sgp32_pending_notification *pending =
            EUICC_READ(transaction, sgp32_pending_notification, nvm->items[i].message);
        if (!pending)
            return false;
        if (!search.events.present ||
            (search.events.value & metadata_of(pending)->profile_management_operation))
            items[list->count++] = *pending;
    }
    return true;
}

static bool find_results(struct euicc_transaction *transaction, struct search search,
                         struct sgp32_euicc_package_result_list *list)
{
    const struct nvm *nvm = &transaction->draft;
    struct sgp32_euicc_package_result *items =
        ARENA_ARRAY(&transaction->arena, struct sgp32_euicc_package_result, nvm->item_count);
    *list = (struct sgp32_euicc_package_result_list){.items = items};
    for (size_t i = 0; i < nvm->item_count; i++) {
        if (!is_sought(&nvm->items[i], NVM_PACKAGE_RESULT, search))
            continue;
        const struct sgp32_euicc_package_result *result =
            EUICC_READ(transaction, sgp32_euicc_package_result, nvm->items[i].message);
        if (!result)
            return false;
        items[list->count++] = *result;
    }
    return true;
}

uint16_t isdr_list_notification(struct isdr_call *call, const void *request)
{
    const struct sgp22_list_notification_request *asked = request;
    keep_last_load(call);
    struct sgp32_pending_notification_list found;
    if (!find_notifications(&call->transaction,
                            (struct search){.events = asked->profile_management_operation}, &found))
        return SW_TECHNICAL_PROBLEM;
    struct sgp22_notification_metadata *items =
        ARENA_ARRAY(&call->transaction.arena, struct sgp22_notification_metadata, found.count);
    for (size_t i = 0; i < found.count; i++)
        items[i] = *metadata_of(&found.items[i]);
    const struct sgp22_list_notification_response_notification_metadata_list list = {.count = found.count,
                                                                                     .items = items};
    const struct sgp22_list_notification_response response = {.notification_metadata_list = &list};
    return ISDR_ANSWER(call, sgp22_list_notification_response, &response);
}

/* A number may be that of either kind. */
static bool asks_for_results(const struct nvm *nvm,
                             const struct sgp32_retrieve_notifications_list_request_search_criteria *criteria)
{
    const struct nvm_item *item =
        criteria->seq_number.present ? nvm_find_item(nvm, criteria->seq_number.value) : NULL;
    return criteria->euicc_package_results || (item && item->kind == NVM_PACKAGE_RESULT);
}

uint16_t isdr_retrieve_notifications_list(struct isdr_call *call, const void *request)
{
    static const struct sgp32_retrieve_notifications_list_request_search_criteria everything;
    const struct sgp32_retrieve_notifications_list_request *asked = request;
    keep_last_load(call);
    const struct sgp32_retrieve_notifications_list_request_search_criteria *criteria =
        asked->search_criteria ? asked->search_criteria : &everything;
    const struct search search = {criteria->seq_number, criteria->profile_management_operation};
    struct sgp32_pending_notification_list notifications;
    struct sgp32_euicc_package_result_list results;
    struct sgp32_retrieve_notifications_list_response response = {0};
    if (criteria->der.unknown.data ||
        (criteria->euicc_package_results && call->transaction.card->identity.traits.consumer)) {
        response.notifications_list_result_error =
            DER_INT(SGP32_NOTIFICATIONS_LIST_RESULT_ERROR_UNDEFINED_ERROR);
    } else if (asks_for_results(&call->transaction.draft, criteria)) {
        if (!find_results(&call->transaction, search, &results))
            return SW_TECHNICAL_PROBLEM;
        response.euicc_package_result_list = &results;
    } else {
        if (!find_notifications(&call->transaction, search, &notifications))
            return SW_TECHNICAL_PROBLEM;
        response.notification_list = &notifications;
    }
    return ISDR_ANSWER(call, sgp32_retrieve_notifications_list_response, &response);
}

uint16_t isdr_remove_notification_from_list(struct isdr_call *call, const void *request)
{
    const struct sgp22_notification_sent_request *asked = request;
    keep_last_load(call);
    struct nvm_item *item = nvm_find_item(&call->transaction.draft, asked->seq_number);
    const struct sgp22_notification_sent_response response = {
        .delete_notification_status =
            item ? SGP22_DELETE_NOTIFICATION_STATUS_OK : SGP22_DELETE_NOTIFICATION_STATUS_NOTHING_TO_DELETE};
    if (item) {
        euicc_report(&call->transaction,
                     item->kind == NVM_NOTIFICATION ? "notification-removed" : "result-removed",
                     "number %" PRId64, item->seq_number);
        nvm_remove_item(&call->transaction.draft, item);
        call->commit = true;
    }
    return ISDR_ANSWER(call, sgp22_notification_sent_response, &response);
}

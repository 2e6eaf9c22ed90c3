/* Mistakes in matching, keeping state and HTTP, as products have made them. */
#include "lab/fault/habits.h"
#include "lab/fault/messages.h"
#include "lab/fault/server_mistakes.h"

/* The package's counter stands where the result's seqNumber belongs. */
static void acknowledge_counter(const struct habit_message *passing)
{
    const struct tree *list = habit_sends(passing) ? habit_next(passing, "eimAcknowledgements", NULL) : NULL;
    if (!list || !habit_is_response(passing, "ProvideEimPackageResult"))
        return;
    const struct tree *request =
        tree_read(passing->arena, passing->function->request, passing->call->request);
    const struct tree *result = tree_find(request, "euiccPackageResultDataSigned");
    const struct tree *number = result ? tree_find(result, "seqNumber") : NULL;
    const struct tree *counter = result ? tree_find(result, "counterValue") : NULL;
    for (struct tree *item = list->first; number && counter && item; item = item->next)
        if (bytes_equal(item->content, number->content))
            tree_set_content(passing->arena, item, counter->content);
}

/* The setting keeps the callers that have begun a download, each as a TLV. */
static void tie_to_connection(const struct habit_message *passing)
{
    enum {
        TAG_CALLER = 0x04,
        KEPT_LIMIT = 16384,
    };
    if (passing->call->layer != TRACE_ESIPA || passing->call->response.data)
        return;
    const struct bytes caller =
        bytes_of_text(arena_printf(passing->arena, "%s", net_address_format(&passing->faults->caller).text));
    const bool begins = habit_is_request(passing, "InitiateAuthentication");
    struct tlv_reader reader = tlv_reader_of(passing->setting->kept);
    for (struct tlv known; reader.rest.len && tlv_read(&reader, &known, NULL);)
        if (bytes_equal(known.value, caller))
            return;
    struct tree *first = passing->message->first;
    if (begins) {
        struct buf callers = {0};
        tlv_put(&callers, TAG_CALLER, caller);
        buf_add(&callers, bytes_slice(passing->setting->kept, 0, KEPT_LIMIT));
        bytes_assign(&passing->setting->kept, buf_bytes(&callers));
        buf_free(&callers);
    } else if (first && first == habit_next(passing, "transactionId", NULL)) {
        /* It then finds no session. */
        tree_set_content(passing->arena, first, arena_copy(passing->arena, BYTES(0x00)));
    }
}

static void name_other_version(struct faults *faults, struct fault_setting *setting, struct hook_value *value)
{
    (void)faults;
    value->bytes = bytes_of_text(document_string(setting->parameters, "value"));
}

static bool check_header_value(const json_t *fault, struct error *error)
{
    const struct bytes value = bytes_of_text(document_string(fault, "value"));
    bool plain = value.len > 0 && value.len <= 64;
    for (size_t i = 0; i < value.len; i++)
        plain = plain && value.data[i] > ' ' && value.data[i] <= '~';
    return plain || error_set(error, "\"value\": expected 1 to 64 visible ASCII characters");
}

#define VERSION                                                                                              \
    FAULT_PARAMETERS({"value", FAULT_TEXT, "what X-Admin-Protocol says", .fallback = "'gsma/rsp/v1.0.0'"}),  \
        .check = check_header_value

#define FORGET_ID(function, part)                                                                            \
    "{'fault': 'edit-message', 'by': 'ipa', 'function': '" function "', 'part': '" part "',"                 \
    " 'remove': ['profileDownloadTriggerRequest.eimTransactionId', 'ipaEuiccDataRequest.eimTransactionId']}"

/* Whoever swallows it, the eIM hears nothing of a request that the IPA could not carry out. */
#define SWALLOW_FAILURE(party)                                                                               \
    "[{'fault': 'swallow-message', 'by': '" party "', 'function': 'ProvideEimPackageResult',"                \
    "  'when': {'eimPackageResult': {'anyOf': ["                                                             \
    "    {'eimPackageResultResponseError': {}},"                                                             \
    "    {'ipaEuiccDataResponse': {'ipaEuiccDataResponseError': {}}},"                                       \
    "    {'profileDownloadTriggerResult':"                                                                   \
    "      {'profileDownloadTriggerResultData': {'profileDownloadError': {}}}}]}},"                          \
    "  'answer': {'emptyResponse': {}}}]"

const struct fault_kind fault_procedure_kinds[] = {
    {"eim-acknowledges-counter", SEAM_EIM,
     "The eIM acknowledges a result by its own counter, not by the card's sequence number",
     HABIT_REWRITE(PARTY_EIM, acknowledge_counter)},
    {"eim-ties-download-to-connection", SEAM_EIM,
     "The eIM knows a relayed download only on the connection that began it",
     HABIT_REWRITE(PARTY_EIM, tie_to_connection)},
    {"ipa-omits-transaction-id", SEAM_IPA,
     "The IPA does not repeat the eimTransactionId of a download trigger or data request",
     .made_of =
         "[" FORGET_ID("GetEimPackage", "response") "," FORGET_ID("TransferEimPackage", "request") "]"},
    {"ipa-fails-silently", SEAM_IPA, "The IPA gives up on a request without telling the eIM",
     .made_of = SWALLOW_FAILURE("ipa")},
    {"eim-resends-refused", SEAM_EIM,
     "The eIM takes an IPA's error for no answer, so that the operation stays at the head of the queue",
     .made_of = SWALLOW_FAILURE("eim")},
    {"eim-drops-notifications", SEAM_EIM, "The eIM acknowledges notifications, and forwards none",
     .made_of =
         "[{'fault': 'swallow-message', 'by': 'eim', 'layer': 'es9', 'function': 'HandleNotification'}]"},
    {"ipa-drops-notifications", SEAM_IPA, "The IPA takes notifications off the card without sending them",
     .made_of = "[{'fault': 'swallow-message', 'by': 'ipa', 'function': 'HandleNotification'},"
                " {'fault': 'edit-message', 'by': 'ipa', 'function': 'ProvideEimPackageResult',"
                "  'part': 'request',"
                "  'remove': ['eimPackageResult.ePRAndNotifications.notificationList[*]']}]"},
    {"ipa-loads-past-verdict", SEAM_IPA,
     "The IPA overlooks a failed installation result, and sends the card the next segment",
     .made_of = "[{'fault': 'raw-message', 'by': 'ipa', 'function': 'LoadBoundProfilePackage',"
                "  'part': 'response', 'bytes': '',"
                "  'when': {'profileInstallationResultData': {'finalResult': {'errorResult': {}}}}}]"},

    {"smdp-notification-200", SEAM_SMDP, "The SM-DP+ answers a notification with status 200 in place of 204",
     .parameters =
         FAULT_PARAMETERS({"body", FAULT_FLAG, .summary = "and with a JSON body that says success"})},
    {"ipa-wrong-admin-protocol", SEAM_IPA, "The IPA's ESipa requests name another protocol version", VERSION,
     HABIT_ADJUST(PARTY_IPA, HOOK_ADMIN_PROTOCOL, name_other_version)},
    {"eim-wrong-admin-protocol", SEAM_EIM, "The eIM's ESipa calls and answers name another protocol version",
     VERSION, HABIT_ADJUST(PARTY_EIM, HOOK_ADMIN_PROTOCOL, name_other_version)},
    {0},
};

void mistake_in_es9_answer(struct faults *faults, enum es9_function function, struct smdp_http_answer *answer)
{
    const struct fault_setting *setting = function == ES9_HANDLE_NOTIFICATION && answer->status == 204
                                              ? faults_strike(faults, "smdp-notification-200", NULL)
                                              : NULL;
    if (!setting)
        return;
    answer->status = 200;
    if (json_is_true(json_object_get(setting->parameters, "body")))
        buf_add_text(&answer->body,
                     "{\"header\":{\"functionExecutionStatus\":{\"status\":\"Executed-Success\"}}}");
}

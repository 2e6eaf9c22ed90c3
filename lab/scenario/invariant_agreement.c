/* The invariant "agreement": what the eIMs and the SM-DP+ believe of the card is true. */
#include <inttypes.h>
#include <string.h>

#include "lab/input/validate.h"
#include "lab/scenario/invariants.h"

static bool is(const json_t *object, const char *key, const char *value)
{
    const char *actual = document_string(object, key);
    return actual && strcmp(actual, value) == 0;
}

/* As the servers word it. */
static const char *state_on_card(const struct evidence *evidence, const char *iccid, bool *fallback)
{
    *fallback = false;
    for (size_t i = 0; iccid && i < evidence->status.profile_count; i++) {
        const struct euicc_profile_status profile = euicc_profile_status(evidence->card, i);
        if (strcmp(profile.iccid.text, iccid) == 0) {
            *fallback = profile.fallback_attribute;
            return profile.enabled ? "enabled" : "disabled";
        }
    }
    return "deleted";
}

static bool profiles_agree(struct evidence *evidence, const struct evidence_of_eim *eim)
{
    const json_t *profiles = json_object_get(eim->device, "profiles");
    for (size_t i = 0; i < json_array_size(profiles); i++) {
        const json_t *profile = json_array_get(profiles, i);
        const char *iccid = document_string(profile, "iccid");
        const char *believed = document_string(profile, "profileState");
        bool fallback = false;
        const char *actual = state_on_card(evidence, iccid, &fallback);
        if (believed ? strcmp(believed, actual) != 0 : strcmp(actual, "deleted") == 0)
            return violation(evidence, "an eIM's profiles are as on the card",
                             "%s is %s, and %s has it as %s", iccid, actual, eim->id,
                             believed ? believed : "installed");
        if (validated_boolean(profile, "fallbackAttribute", false) && !fallback)
            return violation(evidence, "an eIM's profiles are as on the card",
                             "%s is not the fallback profile, as %s has it", iccid, eim->id);
    }
    return true;
}

/* The eIM's counter may be ahead, by packages that never ran. Before its first answer it only guesses. */
static bool association_agrees(struct evidence *evidence, const struct evidence_of_eim *eim,
                               const struct euicc_eim_status *entry)
{
    const int64_t counter = validated_integer(eim->device, "counter", 0);
    const int64_t token = validated_integer(eim->device, "associationToken", 0);
    if (!validated_boolean(eim->device, "associated", true))
        return violation(evidence, "an eIM that the card has is associated", "%s has ended it", eim->id);
    if (json_object_get(eim->device, "seqNumber") &&
        (counter < entry->counter || token != entry->association_token))
        return violation(evidence, "an eIM can sign what the card will run",
                         "%s has counter %" PRId64 " and token %" PRId64 ", the card %" PRId64
                         " and %" PRId64,
                         eim->id, counter, token, entry->counter, entry->association_token);
    return true;
}

/* The ICCID, if the operation is a download that has succeeded. */
static const char *downloaded_by(const json_t *operation)
{
    static const char *const path[] = {"result", "profileInstallationResult", "profileInstallationResultData",
                                       "notificationMetadata", "iccid"};
    const json_t *at = is(operation, "state", "succeeded") ? operation : NULL;
    for (size_t i = 0; i < ARRAY_LEN(path); i++)
        at = json_object_get(at, path[i]);
    return json_string_value(at);
}

static bool operations_agree(struct evidence *evidence, const struct evidence_of_eim *eim, bool on_card)
{
    for (size_t i = 0; i < json_array_size(eim->operations); i++) {
        const json_t *operation = json_array_get(eim->operations, i);
        const int64_t id = validated_integer(operation, "id", 0);
        const char *iccid = downloaded_by(operation);
        if (on_card && (is(operation, "state", "queued") || is(operation, "state", "delivered")))
            return violation(evidence, "each operation comes to an end",
                             "operation %" PRId64 " of %s is still %s", id, eim->id,
                             document_string(operation, "state"));
        if (iccid ? !evidence_installed(evidence, iccid)
                  : json_object_get(json_object_get(operation, "result"), "euiccResult") &&
                        !ledger_find(evidence->ledger->results, operation, "eimTransactionId"))
            return violation(evidence, "what an eIM records has happened",
                             "operation %" PRId64 " of %s has a result that the card never stored", id,
                             eim->id);
    }
    return true;
}

/* An SM-DS's events may be several downloads for one operation, which shows only one of them. */
static bool an_eim_knows_of(const struct evidence *evidence, const char *iccid)
{
    for (size_t i = 0; i < evidence->eim_count; i++) {
        for (size_t k = 0; k < json_array_size(evidence->eims[i].operations); k++) {
            const json_t *operation = json_array_get(evidence->eims[i].operations, k);
            const json_t *trigger =
                json_object_get(json_object_get(operation, "order"), "profileDownloadTriggerRequest");
            const char *its = downloaded_by(operation);
            if (its && (strcmp(its, iccid) == 0 ||
                        json_object_get(json_object_get(trigger, "profileDownloadData"), "contactSmds")))
                return true;
        }
    }
    return false;
}

/* The SM-DP+ follows a profile's state only by the notifications that the order asked for. */
static bool hears_of_every_change(const json_t *order)
{
    const json_t *receivers =
        json_object_get(json_object_get(order, "metadata"), "notificationConfigurationInfo");
    const json_t *first = json_array_get(receivers, 0);
    return !receivers || (is(first, "notificationAddress", CERTS_SMDP_HOST) &&
                          json_array_size(json_object_get(first, "profileManagementOperation")) >= 3);
}

static bool order_agrees(struct evidence *evidence, const json_t *order)
{
    const char *iccid = document_string(order, "iccid");
    const bool installed = evidence_installed(evidence, iccid);
    bool fallback = false;
    const char *actual = state_on_card(evidence, iccid, &fallback);
    const char *believed = document_string(order, "profileState");
    if (installed != is(order, "state", "installed"))
        return violation(evidence, "an order is installed if the card has installed it",
                         "the card has %sinstalled %s, and its order is %s", installed ? "" : "not ", iccid,
                         document_string(order, "state"));
    if (installed && believed && hears_of_every_change(order) && strcmp(believed, actual) != 0)
        return violation(evidence, "an order's profile is as on the card",
                         "%s is %s, and the SM-DP+ has it as %s", iccid, actual, believed);
    return !installed || an_eim_knows_of(evidence, iccid) ||
           violation(evidence, "a download that installs a profile succeeds at its eIM", "none has for %s",
                     iccid);
}

bool invariant_agreement(struct evidence *evidence)
{
    bool has_eim = false;
    for (const struct evidence_of_eim *eim = evidence->eims; eim < evidence->eims + evidence->eim_count;
         eim++) {
        struct euicc_eim_status entry;
        const bool on_card = eim->device && euicc_eim_status(evidence->card, eim->id, &entry);
        has_eim = has_eim || on_card;
        if (!operations_agree(evidence, eim, on_card) ||
            (on_card && (!association_agrees(evidence, eim, &entry) || !profiles_agree(evidence, eim))))
            return false;
    }
    for (size_t i = 0; i < json_array_size(evidence->orders); i++)
        if (!order_agrees(evidence, json_array_get(evidence->orders, i)))
            return false;
    return !has_eim || evidence->status.result_count == 0 ||
           violation(evidence, "the card lets go of what is acknowledged", "it still holds %zu results",
                     evidence->status.result_count);
}

/* Mistakes in writing and reading messages, as products have made them. */
#include <string.h>

#include "lab/fault/habits.h"
#include "lab/fault/messages.h"
#include "lab/fault/server_mistakes.h"

enum {
    TAG_INTEGER = 0x02,
    TAG_SEQUENCE = 0x30,
    TAG_SIGNED_RESULT = 0xA0,
    /* As SGP.32 v1.0 has them. */
    OLD_TAG_PLMN = 0x81,
    OLD_TAG_DATA_ERROR = 0x81,
    OLD_TAG_NOTIFICATIONS = 0xBF2B,
};

/* It knows no alternative under A0, and so finds none. */
static void want_untagged_result(const struct habit_message *passing)
{
    if (habit_sends(passing))
        return;
    for (struct tree *node = passing->message; node; node = tree_walk(passing->message, node)) {
        struct tree *chosen = node->type == &sgp32_euicc_package_result_type ? node->first : NULL;
        if (chosen && chosen->tag == TAG_SIGNED_RESULT)
            tree_remove(chosen);
        else if (chosen && chosen->tag == TAG_SEQUENCE)
            habit_retag(passing, chosen, TAG_SIGNED_RESULT);
    }
}

static void write_unsigned(const struct habit_message *passing)
{
    const bool own = habit_is_request(passing, "RemoveNotificationFromList") ||
                     habit_is_request(passing, "RetrieveNotificationsList");
    struct tree *number = own ? habit_next(passing, "seqNumber", NULL) : NULL;
    if (number && number->content.len > 1 && number->content.data[0] == 0)
        tree_set_content(passing->arena, number, bytes_from(number->content, 1));
}

static void remove_member(const struct habit_message *passing, const char *name)
{
    for (struct tree *member = passing->message->first; member; member = member->next)
        if (member->field && strcmp(member->field->name, name) == 0)
            tree_remove(member);
}

/* v1.0 has the code alone where v1.2 has it in a SEQUENCE. */
static void bare_error_code(const struct habit_message *passing, const char *error_name,
                            const char *code_name, uint32_t tag)
{
    struct tree *error = habit_next(passing, error_name, NULL);
    const struct tree *code = error ? tree_find(error, code_name) : NULL;
    if (!code)
        return;
    error->tag = tag;
    error->type = NULL;
    tree_set_content(passing->arena, error, code->content);
}

static void write_old_result(const struct habit_message *passing)
{
    remove_member(passing, "eidValue");
    bare_error_code(passing, "eimPackageResultResponseError", "eimPackageResultErrorCode", TAG_INTEGER);
    bare_error_code(passing, "ipaEuiccDataResponseError", "ipaEuiccDataErrorCode", OLD_TAG_DATA_ERROR);
    struct tree *list = habit_next(passing, "notificationList", NULL);
    if (!list)
        return;
    const struct bytes whole = tree_bytes(passing->arena, list);
    list->tag = OLD_TAG_NOTIFICATIONS;
    list->type = NULL;
    tree_set_content(passing->arena, list, whole);
}

static void ipa_write_old(const struct habit_message *passing)
{
    if (habit_is_request(passing, "ProvideEimPackageResult"))
        write_old_result(passing);
    if (!habit_is_request(passing, "GetEimPackage"))
        return;
    remove_member(passing, "stateChangeCause");
    struct tree *network = habit_next(passing, "rPLMN", NULL);
    if (network)
        habit_retag(passing, network, OLD_TAG_PLMN);
}

static uint32_t old_data_tag(uint32_t tag)
{
    static const uint32_t tags[][2] = {{0x81, 0x80}, {0xA8, 0x88}, {0xA0, OLD_TAG_NOTIFICATIONS}};
    for (size_t i = 0; i < ARRAY_LEN(tags); i++)
        if (tags[i][0] == tag)
            return tags[i][1];
    return tag;
}

static void eim_write_old(const struct habit_message *passing)
{
    if (habit_is_response(passing, "ProvideEimPackageResult"))
        remove_member(passing, "emptyResponse");
    const struct tree *request =
        habit_sends(passing) ? habit_next(passing, "ipaEuiccDataRequest", NULL) : NULL;
    struct tree *list = request ? tree_find(request, "tagList") : NULL;
    if (!list)
        return;
    struct buf old = {0};
    struct tlv_reader reader = tlv_reader_of(tree_content(passing->arena, list));
    for (uint32_t tag = 0; reader.rest.len && tlv_read_tag(&reader, &tag, NULL);)
        tlv_put_tag(&old, old_data_tag(tag));
    buf_add(&old, reader.rest);
    tree_set_content(passing->arena, list, arena_copy(passing->arena, buf_bytes(&old)));
    buf_free(&old);
}

static void read_iccids_unswapped(const struct habit_message *passing)
{
    if (!habit_is_response(passing, "GetProfilesInfo"))
        return;
    for (struct tree *iccid = NULL; (iccid = habit_next(passing, "iccid", iccid));)
        tree_set_content(passing->arena, iccid, habit_swap_digits(passing->arena, iccid->content));
}

void mistake_in_download(const struct faults *faults, struct smdp_draft *draft)
{
    if ((draft->step != SMDP_STEP_AUTHENTICATE && draft->step != SMDP_STEP_BIND) ||
        !faults_next(faults, "smdp-unswapped-iccid", NULL))
        return;
    struct sgp32_store_metadata_request *metadata =
        arena_dup(draft->arena, draft->metadata, sizeof(*metadata));
    metadata->iccid = habit_swap_digits(draft->arena, metadata->iccid);
    draft->metadata = metadata;
}

/* As strtok would split it. */
static void drop_empty_fields(const struct habit_message *passing)
{
    struct tree *code = habit_sends(passing) ? NULL : habit_next(passing, "activationCode", NULL);
    if (!code)
        return;
    uint8_t *kept = ARENA_ARRAY(passing->arena, uint8_t, code->content.len);
    size_t len = 0;
    for (size_t i = 0; i < code->content.len; i++)
        if (code->content.data[i] != '$' || (len && kept[len - 1] != '$'))
            kept[len++] = code->content.data[i];
    if (len && kept[len - 1] == '$')
        len--;
    tree_set_content(passing->arena, code, (struct bytes){kept, len});
}

static void drop_unknown_members(const struct habit_message *passing)
{
    const struct tree *package = habit_is_request(passing, "LoadEuiccPackage")
                                     ? habit_next(passing, "euiccPackageSigned", NULL)
                                     : NULL;
    for (struct tree *member = package ? package->first : NULL, *next; member; member = next) {
        next = member->next;
        if (!member->field)
            tree_remove(member);
    }
}

static void add_empty_list(const struct habit_message *passing)
{
    const struct sgp32_provide_eim_package_result *sent =
        habit_is_request(passing, "ProvideEimPackageResult")
            ? DER_DECODE(sgp32_provide_eim_package_result, passing->arena, passing->call->request, NULL)
            : NULL;
    if (!sent || !sent->eim_package_result->euicc_package_result)
        return;
    const struct sgp32_eim_package_result_epr_and_notifications bundle = {
        .euicc_package_result = sent->eim_package_result->euicc_package_result,
        .notification_list = ARENA_NEW(passing->arena, struct sgp32_pending_notification_list)};
    const struct sgp32_provide_eim_package_result bundled = {
        .eid_value = sent->eid_value,
        .eim_package_result = &(struct sgp32_eim_package_result){.epr_and_notifications = &bundle}};
    const struct bytes encoded = DER_ENCODE(sgp32_provide_eim_package_result, passing->arena, &bundled, NULL);
    tree_set_content(passing->arena, passing->message, tlv_find(encoded, passing->message->tag));
}

const struct fault_kind fault_encoding_kinds[] = {
    {"eim-wants-untagged-result", SEAM_EIM,
     "The eIM reads a signed result under tag 30, where automatic tagging has put A0",
     HABIT_REWRITE(PARTY_EIM, want_untagged_result)},
    {"ipa-unsigned-integer", SEAM_IPA,
     "The IPA writes a sequence number with no leading 00, so that 128 reaches the card as -128",
     HABIT_REWRITE(PARTY_IPA, write_unsigned)},
    {"ipa-writes-v1.0", SEAM_IPA, "The IPA lays out polls and results as SGP.32 v1.0 did",
     HABIT_REWRITE(PARTY_IPA, ipa_write_old)},
    {"eim-writes-v1.0", SEAM_EIM, "The eIM lays out tag lists and empty responses as SGP.32 v1.0 did",
     HABIT_REWRITE(PARTY_EIM, eim_write_old)},
    {"eim-reads-v1.0", SEAM_EIM,
     "The eIM reads a result as the CHOICE of SGP.32 v1.0, and so gets no further than an EID",
     .made_of = "[{'fault': 'edit-message', 'by': 'eim', 'function': 'ProvideEimPackageResult',"
                "  'part': 'request', 'when': {'eidValue': {'absent': false}},"
                "  'remove': ['eimPackageResult']}]"},
    {"eim-asks-for-other-tags", SEAM_EIM,
     "The eIM's data requests list a tag that IpaEuiccData does not have",
     FAULT_PARAMETERS({"tags", FAULT_HEX, "the tag list", .fallback = "'5A'"}),
     .made_of = "[{'fault': 'edit-message', 'by': 'eim', 'function': 'GetEimPackage', 'part': 'response',"
                "  'set': {'ipaEuiccDataRequest.tagList': '$tags'}},"
                " {'fault': 'edit-message', 'by': 'eim', 'function': 'TransferEimPackage', 'part': 'request',"
                "  'set': {'ipaEuiccDataRequest.tagList': '$tags'}}]"},
    {"ipa-reencodes-package", SEAM_IPA,
     "The IPA encodes an eUICC Package again, and so loses signed members that it does not know",
     HABIT_REWRITE(PARTY_IPA, drop_unknown_members)},
    {"ipa-sends-empty-list", SEAM_IPA,
     "The IPA sends an empty list of notifications beside a result that has none",
     HABIT_REWRITE(PARTY_IPA, add_empty_list)},
    {"ipa-unswapped-iccid", SEAM_IPA,
     "The IPA takes the ICCIDs in the card's list in printed digit order, and so recognises no profile",
     HABIT_REWRITE(PARTY_IPA, read_iccids_unswapped)},
    {"smdp-unswapped-iccid", SEAM_SMDP,
     "The SM-DP+ puts the ICCID into the metadata in the digit order of the profile header", .lasting = true},
    {"ipa-drops-empty-code-fields", SEAM_IPA,
     "The IPA skips the empty fields of an activation code, so that later ones move up",
     HABIT_REWRITE(PARTY_IPA, drop_empty_fields)},
    {"euicc-ignores-patterns", SEAM_CARD,
     "The card fills a downloaded profile's files with FF in place of their own or their template's pattern",
     HABIT_NUMBER(PARTY_EUICC, HOOK_PATTERN_LEN, 0)},
    {0},
};

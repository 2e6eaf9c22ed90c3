/* U060 to U069: the eIM Configuration Operations, and reading the configuration. */
#include "lab/check/euicc/cases.h"

enum {
    HIGH = 50,
    LOW = 5,
};

#define UPDATED(code) ENTRY("updateEimResult", code)
#define REMOVED(code) ENTRY("deleteEimResult", code)

static void added_eim_signs(struct check *check)
{
    struct signer *guest = signer_new(check, GUEST);
    guest->key = signer_other_key(check, guest->key.public_key.curve);
    pkg_ecos(check, "[" ADDED("ok") "]", ADD_EIM, signer_configuration(check, guest, ""));
    pkg_expect_accepted(check, guest);
}

static void duplicate_id(struct check *check)
{
    struct signer *guest = signer_guest(check, GUEST, false);
    struct signer other = *guest;
    other.key = signer_other_key(check, guest->key.public_key.curve);
    pkg_ecos(check, "[" ADDED("associatedEimAlreadyExists") "]", ADD_EIM,
             signer_configuration(check, &other, ""));
    pkg_expect_accepted(check, guest);
}

static void new_key(struct check *check)
{
    struct signer *guest = signer_guest(check, GUEST, false);
    const struct certs_key key = signer_other_key(check, guest->key.public_key.curve);
    pkg_ecos(check, "[" UPDATED("ok") "]", UPDATE_EIM(GUEST, ", %s"), signer_key_member(check, &key));
    pkg_expect_unsigned(check, pkg_send(check, (struct pkg){.from = guest}), guest);
    guest->key = key;
    pkg_expect_accepted(check, guest);
}

static void lower_counter(struct check *check)
{
    struct signer *guest = signer_guest(check, GUEST, false);
    guest->counter = HIGH;
    pkg_expect_accepted(check, guest);
    pkg_ecos(check, "[" UPDATED("commandError") "]", UPDATE_EIM(GUEST, ", 'counterValue': %d"), LOW);
    guest->key = signer_other_key(check, guest->key.public_key.curve);
    guest->counter = LOW;
    pkg_ecos(check, "[" UPDATED("ok") "]", "{'updateEim': %s}", signer_configuration(check, guest, ""));
    pkg_expect_accepted(check, guest);
}

static void bad_updates(struct check *check)
{
    signer_guest(check, GUEST, false);
    pkg_ecos(check, "[" UPDATED("commandError") "]",
             UPDATE_EIM(GUEST, ", 'eimFqdn': '" GUEST "'" ASK_FOR_TOKEN));
    pkg_ecos(check, "[" UPDATED("commandError") "]", UPDATE_EIM(GUEST, ""));
}

static void unknown_id(struct check *check)
{
    pkg_ecos(check, "[" UPDATED("eimNotFound") "]", "{'updateEim': %s}",
             signer_configuration(check, signer_new(check, STRANGER), ""));
    pkg_ecos(check, "[" REMOVED("eimNotFound") "]", DELETE_EIM(STRANGER));
}

static void deletes_itself(struct check *check)
{
    struct signer *guest = signer_guest(check, GUEST, true);
    const struct pkg_answer answer =
        pkg_send(check, (struct pkg){.from = guest, .commands = PKG_ECOS(check, DELETE_EIM(GUEST))});
    check_expect(check, "euiccResult", pkg_expect_result(check, answer), "[" REMOVED("ok") "]");
    pkg_expect_unsigned(check, pkg_send(check, (struct pkg){.from = guest}), signer_new(check, GUEST));
    check_set_stage(check, CHECK_WEAK);
    pkg_expect_signature(check, answer, guest);
}

static void last_eim(struct check *check)
{
    signer_require_none(check);
    pkg_ecos(check, "[" REMOVED("lastEimDeleted") "]", DELETE_EIM(SIGNER_DOMAIN));
    card_bench_of(check)->eim = NULL;
    check_expect(check, "the answer to AddInitialEim",
                 slot_call(check, CALL_ADD_INITIAL_EIM, "{'eimConfigurationDataList': [%s]}",
                           signer_configuration(check, signer_new(check, SIGNER_DOMAIN), "")),
                 "{'addInitialEimOk': [{'addOk': null}]}");
}

static void list_eims(struct check *check)
{
    signer_guest(check, GUEST, false);
    const json_t *stored = signer_list(check);
    const char *pattern =
        arena_printf(check_arena(check), "[{'listEimResult': {'eimIdList': {'atLeast': 2, 'atMost': %zu}}}]",
                     json_array_size(stored));
    const json_t *listed =
        check_member(pkg_ecos(check, pattern, "{'listEim': {}}"), "[0].listEimResult.eimIdList");
    for (size_t i = 0; i < json_array_size(stored); i++) {
        const char *id = document_string(json_array_get(stored, i), "eimId");
        CHECK_THAT(check, signer_find(listed, id), "eimIdList", id, "a list without it");
    }
}

static json_t *list_by_id(struct check *check, const char *id)
{
    const struct sgp32_get_eim_configuration_data_request request = {
        .search_criteria =
            &(struct sgp32_get_eim_configuration_data_request_search_criteria){.eim_id = bytes_of_text(id)}};
    const struct bytes bytes =
        DER_ENCODE(sgp32_get_eim_configuration_data_request, check_arena(check), &request, NULL);
    return json_object_get(slot_call_bytes(check, CALL_EIMS, bytes, NULL), "eimConfigurationDataList");
}

static void read_configuration(struct check *check)
{
    const bool prepared = card_bench_of(check)->may_change;
    if (prepared)
        signer_guest(check, GUEST, true);
    const json_t *all = signer_list(check);
    if (!prepared && !json_array_size(all))
        check_skip(check, "it only reads, and the card has no eIM");
    check_expect(check, "the whole list", all, "{'atLeast': %d}", prepared ? 2 : 1);
    for (size_t i = 0; i < json_array_size(all); i++) {
        const json_t *entry = json_array_get(all, i);
        const char *id = document_string(entry, "eimId");
        check_expect(check, "an entry", entry, "{'counterValue': {'absent': true}}");
        const json_t *one = list_by_id(check, id);
        check_expect(check, "the list for one id", one, "[{'counterValue': {'absent': true}}]");
        CHECK_THAT(check, signer_find(one, id), "the list for one id", id, "another eIM");
    }
    check_expect(check, "the list for an unknown id", list_by_id(check, STRANGER), "[]");
}

const struct check_case card_eco_cases[] = {
    {"U060", "addEim", "The new eIM's packages are taken from then on.", "SGP.32 3.5.1", CHECK_FIRM,
     ADDS_EIMS, 0, added_eim_signs, "answers ok and stores nothing",
     FAULTS(PRETENDS(WITH_ECO("addEim"), ADDED("ok")))},
    {"U061", "addEim of an id that is there",
     "It gives associatedEimAlreadyExists, and the first stays as it was.", "SGP.32 3.5.1", CHECK_FIRM,
     ADDS_EIMS, 0, duplicate_id, "stores a second entry",
     FAULTS(READS_PACKAGE(WITH_ECO("addEim"), "'skip': 1, 'set': {'..addEim.eimId': '" SECOND_GUEST "'}"))},
    {"U062", "updateEim with a new key", "The former key is refused from then on, and the new one taken.",
     "SGP.32 3.5.1", CHECK_FIRM, ADDS_EIMS, 0, new_key, "answers ok and keeps the former key",
     FAULTS(PRETENDS(WITH_ECO("updateEim"), UPDATED("ok")))},
    {"U063", "updateEim with a lower counter", "It gives commandError, unless a new key comes with it.",
     "SGP.32 3.5.1", CHECK_FIRM, ADDS_EIMS, 0, lower_counter,
     "lowers the counter under the same key, which allows replays",
     FAULTS(REPORTS(UPDATED("commandError"), UPDATED("ok")))},
    {"U064", "updateEim with a token, or with nothing to change", "Either gives commandError.",
     "SGP.32 3.5.1", CHECK_FIRM, ADDS_EIMS, 0, bad_updates, "passes over the token",
     FAULTS(READS_PACKAGE("{'euiccPackage': {'ecoList': [{'updateEim': {'associationToken': -1}}]}}",
                          "'remove': ['..associationToken']"))},
    {"U065", "updateEim and deleteEim of an unknown id", "Either gives eimNotFound.", "SGP.32 3.5.1",
     CHECK_FIRM, RUNS_PACKAGES, 0, unknown_id, "deletes the sender, whichever id is named",
     FAULTS(READS_PACKAGE(WITH_ECO("deleteEim"), "'set': {'..deleteEim.eimId': '" SIGNER_DOMAIN "'}"))},
    {"U066", "An eIM deletes itself",
     "The result is still signed with its token; its next package is a stranger's.", "SGP.32 3.5.1",
     CHECK_FIRM, ADDS_EIMS, 0, deletes_itself, "answers ok and keeps the sender",
     FAULTS(PRETENDS(WITH_ECO("deleteEim"), REMOVED("ok")))},
    {"U067", "Deleting the last eIM", "It gives lastEimDeleted, and AddInitialEim works again.",
     "SGP.32 3.5.1", CHECK_FIRM, REMOVES_EIMS, 0, last_eim,
     "takes lastEimDeleted for a refusal, and keeps the eIM",
     FAULTS(PRETENDS(WITH_ECO("deleteEim"), REMOVED("lastEimDeleted")))},
    {"U068", "listEim", "eimIdList has the id of every eIM.", "SGP.32 3.5.1", CHECK_FIRM, ADDS_EIMS, 0,
     list_eims, "lists only the sender",
     FAULTS(ANSWERS_RESULT(WITH_ENTRY("{'listEimResult': {}}"), "'remove': ['..eimIdList[1]']"))},
    {"U069", "GetEimConfigurationData",
     "It gives all eIMs, the one that is named, or none; and never a counter.", "SGP.32 5.9.18", CHECK_WEAK,
     NULL, 0, read_configuration, "passes over the search criteria",
     FAULTS(
         READS("GetEimConfigurationData", "'when': {'searchCriteria': {}}, 'remove': ['searchCriteria']"))},
    {0},
};

/* U053 to U059: adding an eIM, by AddInitialEim and by addEim. */
#include "lab/check/euicc/cases.h"

enum {
    MAX_EIMS_TRIED = 64
};

static json_t *add_initial(struct check *check, const char *configurations)
{
    return slot_call(check, CALL_ADD_INITIAL_EIM, "{'eimConfigurationDataList': [%s]}", configurations);
}

static const char *configuration_of(struct check *check, const char *id, const char *further)
{
    return signer_configuration(check, signer_new(check, id), further);
}

static void two_entries(struct check *check)
{
    signer_require_none(check);
    const char *both = arena_printf(check_arena(check), "%s, %s", configuration_of(check, SIGNER_DOMAIN, ""),
                                    configuration_of(check, GUEST, ASK_FOR_TOKEN));
    const json_t *answer = add_initial(check, both);
    if (check_matches(check, answer, "{'addInitialEimError': 'insufficientMemory'}"))
        check_skip(check, "the card has no room for two eIMs");
    check_expect(check, "the answer to AddInitialEim", answer,
                 "{'addInitialEimOk': [{'addOk': null}, {'associationToken': {'not': {'absent': true}}}]}");
    const json_t *list = signer_list(check);
    check_expect(check, "the eIMs", list, "{'contains': {'eimId': '" SIGNER_DOMAIN "'}}");
    check_expect(check, "the eIMs", list, "{'contains': {'eimId': '" GUEST "'}}");
}

static void initial_is_once(struct check *check)
{
    /* Any eIM will do, but it takes one of the suite's to remove what a faulty card has added. */
    if (!card_bench_of(check)->target->fresh || !json_array_size(signer_list(check)))
        signer_main(check);
    check_expect(check, "the answer to AddInitialEim", add_initial(check, configuration_of(check, GUEST, "")),
                 "{'addInitialEimError': 'associatedEimAlreadyExists'}");
    check_expect(check, "the new eIM", signer_find(signer_list(check), GUEST), "{'absent': true}");
}

static bool is_empty(struct check *check)
{
    return signer_none_left(check, card_bench_of(check)->target->fresh);
}

static void expect_new_token(struct check *check, json_t *issued, const json_t *token)
{
    const int64_t value = json_integer_value(token);
    CHECK_THAT(check, json_is_integer(token) && value != -1 && !pending_has(issued, value), "the token",
               "one that was never issued", "%" PRId64, value);
    document_append(issued, json_integer(value));
}

static void new_tokens(struct check *check)
{
    json_t *issued = check_json(check, "[]");
    if (is_empty(check)) {
        const json_t *answer = add_initial(check, configuration_of(check, SIGNER_DOMAIN, ASK_FOR_TOKEN));
        expect_new_token(check, issued, check_member(answer, "addInitialEimOk[0].associationToken"));
    } else {
        check_note(check, "the card has an eIM, so only addEim was tried");
    }
    const json_t *list = signer_list(check);
    for (size_t i = 0; i < json_array_size(list); i++) {
        json_t *token = json_object_get(json_array_get(list, i), "associationToken");
        if (token)
            document_append(issued, json_incref(token));
    }
    for (int round = 0; round < 2; round++) {
        const json_t *entries =
            pkg_ecos(check, "[" ADDED_WITH_TOKEN ", " ENTRY("deleteEimResult", "ok") "]",
                     ADD_EIM ", " DELETE_EIM(GUEST), configuration_of(check, GUEST, ASK_FOR_TOKEN));
        expect_new_token(check, issued, check_member(entries, "[0].addEimResult.associationToken"));
    }
    check_set_stage(check, CHECK_WEAK);
    CHECK_THAT(check, !pending_has(issued, 0), "the tokens", "none that signs like no token", "one is 0");
}

/* A card that took a bad entry as its only eIM might be left with nobody to remove it. */
static void expect_refused(struct check *check, const char *const *configurations, size_t count,
                           const char *code)
{
    const bool initial = card_bench_of(check)->target->expendable && is_empty(check);
    if (!initial)
        check_note(check, "AddInitialEim was not tried for %s: that takes an expendable card without an eIM",
                   code);
    for (size_t i = 0; initial && i < count; i++)
        check_expect(check, "the answer to AddInitialEim", add_initial(check, configurations[i]),
                     "{'addInitialEimError': '%s'}", code);
    for (size_t i = 0; i < count; i++)
        pkg_ecos(check, arena_printf(check_arena(check), "[" ADDED("%s") "]", code), ADD_EIM,
                 configurations[i]);
    check_expect(check, "the refused eIM", signer_find(signer_list(check), GUEST), "{'absent': true}");
}

static void chosen_token(struct check *check)
{
    const char *const bad[] = {configuration_of(check, GUEST, ", 'associationToken': 0"),
                               configuration_of(check, GUEST, ", 'associationToken': 7")};
    expect_refused(check, bad, ARRAY_LEN(bad), "invalidAssociationToken");
}

static void missing_members(struct check *check)
{
    const char *const bad[] = {arena_printf(check_arena(check), "{'eimId': '" GUEST "', %s}",
                                            signer_key_member(check, &signer_new(check, GUEST)->key)),
                               "{'eimId': '" GUEST "', 'counterValue': 0}"};
    expect_refused(check, bad, ARRAY_LEN(bad), "commandError");
}

/* Whether the card took it; the only refusal allowed is `code`. */
static bool add_unless(struct check *check, const struct signer *signer, const char *code)
{
    const char *either =
        arena_printf(check_arena(check), "[{'anyOf': [" ADDED("%s") ", " ADDED("ok") "]}]", code);
    return check_matches(check, pkg_ecos(check, either, ADD_EIM, signer_configuration(check, signer, "")),
                         "[" ADDED("ok") "]");
}

static void expect_counter_limit(struct check *check)
{
    struct signer *guest = signer_new(check, GUEST);
    for (const int64_t *counter = card_high_counters; *counter; counter++) {
        guest->counter = *counter;
        if (!add_unless(check, guest, "counterValueOutOfRange"))
            return;
        pkg_expect_error(check, pkg_send(check, (struct pkg){.from = guest, .counter = DER_INT(*counter)}),
                         "replayError");
        pkg_ecos(check, "[" ENTRY("deleteEimResult", "ok") "]", DELETE_EIM(GUEST));
    }
    check_note(check, "the card takes every counter of 63 bits");
}

static void limits(struct check *check)
{
    const char *const bad[] = {configuration_of(check, GUEST, ", 'euiccCiPKId': '" UNKNOWN_CI "'")};
    expect_refused(check, bad, ARRAY_LEN(bad), "ciPKUnknown");
    expect_counter_limit(check);
    for (int i = 0; i < MAX_EIMS_TRIED; i++)
        if (!add_unless(check, signer_new(check, arena_printf(check_arena(check), "%d." SIGNER_DOMAIN, i)),
                        "insufficientMemory"))
            return;
    check_note(check, "the card had room for %d more eIMs, so it was never full", MAX_EIMS_TRIED);
}

static void defaults(struct check *check)
{
    signer_guest(check, GUEST, false);
    const json_t *entry = signer_find(signer_list(check), GUEST);
    const char *ci =
        json_string_value(check_member(card_bench_of(check)->info, "euiccCiPKIdListForSigning[0]"));
    check_expect(check, "the eIM", entry, "{'eimIdType': 'eimIdTypeProprietary'}");
    check_set_stage(check, CHECK_WEAK);
    check_expect(check, "the eIM", entry, "{'eimSupportedProtocol': ['eimProprietary'], 'euiccCiPKId': '%s'}",
                 ci ? ci : "");
}

const struct check_case card_association_cases[] = {
    {"U053", "AddInitialEim with two entries",
     "On a card without an eIM both are stored, and each gets its answer.", "SGP.32 5.9.4", CHECK_FIRM,
     REMOVES_EIMS, 0, two_entries, "reads only the first entry",
     FAULTS(READS("AddInitialEim", "'remove': ['eimConfigurationDataList[1]']"))},
    {"U054", "AddInitialEim on a card that has an eIM",
     "It gives associatedEimAlreadyExists, and stores nothing.", "SGP.32 5.9.4", CHECK_FIRM, ADDS_EIMS, 0,
     initial_is_once, "lets anyone add an eIM at any time",
     FAULTS(ANSWERS("AddInitialEim",
                    "'when': {'addInitialEimError': 'associatedEimAlreadyExists'},"
                    " 'remove': ['addInitialEimError'], 'set': {'addInitialEimOk': [{'addOk': null}]}"))},
    {"U055", "Asking for a token",
     "The value -1 gets a token that the card has never issued, either way of adding.", "SGP.32 5.9.4, 3.5.1",
     CHECK_FIRM, ADDS_EIMS, 0, new_tokens, "issues the token of a deleted eIM again",
     FAULTS(ANSWERS_RESULT(WITH_ENTRY(ADDED_WITH_TOKEN), "'set': {'..associationToken': 2}"))},
    {"U056", "Choosing a token", "Any value but -1, and 0 too, gives invalidAssociationToken.",
     "SGP.32 5.9.4, 3.5.1", CHECK_FIRM, ADDS_EIMS, 0, chosen_token, "takes 0 to mean no token",
     FAULTS(READS_PACKAGE("{'euiccPackage': {'ecoList': [{'addEim': {'associationToken': 0}}]}}",
                          "'remove': ['..associationToken']"))},
    {"U057", "Adding without a counter or a key", "Either gives commandError.", "SGP.32 5.9.4, 3.5.1",
     CHECK_FIRM, ADDS_EIMS, 0, missing_members, "starts a missing counter at 0",
     FAULTS(READS_PACKAGE(WITH_ECO("addEim"), "'set': {'..addEim.counterValue': 0}"))},
    {"U058", "Adding beyond what the card has",
     "An unknown CI gives ciPKUnknown, too high a counter counterValueOutOfRange, and a full card "
     "insufficientMemory.",
     "SGP.32 5.9.4, 3.5.1", CHECK_FIRM, ADDS_EIMS ", until it is full", 0, limits, "passes over euiccCiPKId",
     FAULTS(READS("AddInitialEim", "'when': {'eimConfigurationDataList': [{'eimId': '" GUEST "'}]},"
                                   " 'remove': ['..euiccCiPKId']"))},
    {"U059", "Adding without the optional members",
     "GetEimConfigurationData shows the defaults in their place.", "SGP.32 5.9.18", CHECK_FIRM, ADDS_EIMS, 0,
     defaults, "takes an eimId without a type for a host name",
     FAULTS(READS_PACKAGE(WITH_ECO("addEim"), "'set': {'..addEim.eimIdType': 'eimIdTypeFqdn'}"))},
    {0},
};

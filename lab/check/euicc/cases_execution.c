/* U022 to U031: how the commands of a package run together, and when they take effect. */
#include "lab/check/euicc/cases.h"

enum {
    MANY_LISTS = 160,
    FIRST_BLOCK_LEN = 64,
};

#define CHANGE_ONGOING "{'listProfileInfoResult': {'profileInfoListError': 'profileChangeOngoing'}}"

static void first_failure_ends_it(struct check *check)
{
    const struct bytes package = pkg_sign(
        check,
        (struct pkg){.commands = PKG_PSMOS(check, SET_ADDRESS("first") ", " ENABLE ", " SET_ADDRESS("third"),
                                           UNKNOWN_ICCID)});
    check_expect(check, "euiccResult", pkg_expect_result(check, pkg_load(check, package)),
                 "[" ADDRESS_SET ", " ENABLED("iccidOrAidNotFound") "]");
    card_expect_address(check, "first");
    check_set_stage(check, CHECK_WEAK);
    pkg_expect_error(check, pkg_load(check, package), "replayError");
}

static void unknown_command(struct check *check)
{
    /* getRAT, the unassigned tag BF7F, and getRAT. */
    const struct pkg pkg = {.commands = BYTES(0xA0, 0x07, 0xA6, 0x00, 0xBF, 0x7F, 0x00, 0xA6, 0x00)};
    check_expect(check, "euiccResult", pkg_expect_result(check, pkg_send(check, pkg)),
                 "[" RAT_LISTED ", " ENTRY("processingTerminated", "unknownOrDamagedCommand") "]");
}

static void list_too_large(struct check *check)
{
    const char *commands = "{'listProfileInfo': {}}";
    stock_disabled(check, STOCK_PLAIN);
    for (size_t i = 1; i < MANY_LISTS; i++)
        commands = arena_printf(check_arena(check), "%s, {'listProfileInfo': {}}", commands);
    const struct pkg_answer answer =
        pkg_send(check, (struct pkg){.commands = PKG_PSMOS(check, "%s", commands)});
    if (check_matches(check, answer.data, "{'euiccPackageErrorCode': 'sizeOverflow'}"))
        check_skip(check, "the card has no room for a package of %d commands", MANY_LISTS);
    const json_t *entries = pkg_expect_result(check, answer);
    const size_t count = json_array_size(entries);
    const json_t *last = json_array_get(entries, count - 1);
    if (count == MANY_LISTS && json_object_get(last, "listProfileInfoResult"))
        check_skip(check, "the card has room for %d lists of its profiles in one result", MANY_LISTS);
    check_expect(check, "the last entry", last, ENTRY("processingTerminated", "resultSizeOverflow"));
}

static void power_cut(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    const json_t *before = pending_results(check);
    const struct bytes package = pkg_sign(check, (struct pkg){.commands = PKG_PSMOS(check, ENABLE, b)});
    slot_transmit(check, slot_block(check, bytes_slice(package, 0, FIRST_BLOCK_LEN), 0, false));
    slot_restart(check);
    stock_expect_enabled(check, a);
    CHECK_THAT(check, json_equal(pending_results(check), before), "the results after half a package",
               "those from before", "others");

    /* The whole package, but the power goes before its answer is fetched: all of it has happened, or none. */
    slot_transmit(check, slot_block(check, bytes_slice(package, 0, FIRST_BLOCK_LEN), 0, false));
    slot_transmit(check, slot_block(check, bytes_from(package, FIRST_BLOCK_LEN), 1, true));
    slot_restart(check);
    const bool stored = !json_equal(pending_results(check), before);
    stock_expect_enabled(check, stored ? b : a);
    if (stored)
        pkg_expect_error(check, pkg_load(check, package), "replayError");
    else
        pkg_expect_result(check, pkg_load(check, package));
}

/* Cards that look through the package before they run it refuse the first too, or the whole. */
static void expect_second_refused(struct check *check, struct bytes commands, const char *first,
                                  const char *second)
{
    const struct pkg_answer answer = pkg_send(check, (struct pkg){.commands = commands});
    if (json_object_get(answer.json, "euiccPackageErrorSigned"))
        check_set_stage(check, CHECK_WEAK);
    const json_t *entries = pkg_expect_result(check, answer);
    check_expect(check, "the second entry", json_array_get(entries, 1),
                 "{'anyOf': [{'absent': true}, {'not': {'%s': 'ok'}}]}", second);
    const enum check_stage stage = check_set_stage(check, CHECK_WEAK);
    check_expect(check, "euiccResult", entries, "[{'%s': 'ok'}, {}]", first);
    check_set_stage(check, stage);
    slot_complete(check, slot_await_refresh(check));
}

static void one_switch_each(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    const char *c = stock_disabled(check, STOCK_PLAIN);
    expect_second_refused(check, PKG_PSMOS(check, ENABLE ", " ENABLE, b, c), "enableResult", "enableResult");
    stock_expect_enabled(check, b);
    expect_second_refused(check, PKG_PSMOS(check, DISABLE ", " DISABLE, b, b), "disableResult",
                          "disableResult");
    check_set_stage(check, CHECK_WEAK);
    expect_second_refused(check, PKG_PSMOS(check, ENABLE ", " DISABLE, a, a), "enableResult",
                          "disableResult");
    stock_expect_enabled(check, a);
}

static void disable_then_enable(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    pkg_psmos(check, "[" DISABLED("ok") ", " ENABLED("ok") "]", DISABLE ", " ENABLE, a, b);
    stock_expect_enabled(check, b);
}

static void list_after_change(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_DOOMED);
    pkg_psmos(check, "[" ENABLED("ok") ", " CHANGE_ONGOING "]", ENABLE ", " LIST_STATES, b);
    pkg_psmos(check, "[" DISABLED("ok") ", " CHANGE_ONGOING "]", DISABLE ", " LIST_STATES, b);
    pkg_psmos(check, "[" DELETED("ok") ", " CHANGE_ONGOING "]", DELETE ", " LIST_STATES, b);
}

static void list_before_change(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    const json_t *list = check_member(
        pkg_psmos(check, "[{'listProfileInfoResult': {}}, " ENABLED("ok") "]", LIST_STATES ", " ENABLE, b),
        "[0].listProfileInfoResult.profileInfoListOk");
    check_expect(check, "the list", list, "{'contains': {'iccid': '%s', 'profileState': 'enabled'}}", a);
    check_expect(check, "the list", list, "{'contains': {'iccid': '%s', 'profileState': 'disabled'}}", b);
}

static const char *order_switch(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    const struct pkg pkg = {.commands = PKG_PSMOS(check, ENABLE, b)};
    check_expect(check, "euiccResult", pkg_expect_result(check, pkg_send(check, pkg)), "[" ENABLED("ok") "]");
    return b;
}

static void switch_by_refresh(struct check *check)
{
    const char *b = order_switch(check);
    const struct toolkit_pdu *refresh = slot_await_refresh(check);
    CHECK_THAT(check, refresh, "the proactive command after an enable", "REFRESH", "none");
    check_note(check, "REFRESH has mode %02X", refresh->details.qualifier);
    slot_complete(check, refresh);
    stock_expect_enabled(check, b);
}

static void switch_by_reset(struct check *check)
{
    const char *b = order_switch(check);
    slot_restart(check);
    stock_expect_enabled(check, b);
}

const struct check_case card_execution_cases[] = {
    {"U022", "The second of three commands fails",
     "The first stands, the third is not run, and the counter is spent.", "SGP.32 5.9.1", CHECK_FIRM,
     SETS_ADDRESS, 0, first_failure_ends_it, "lets the third command take effect all the same",
     FAULTS(READS_PACKAGE(WITH_PSMO("enable"), "'set': {'..psmoList[0]': " SET_ADDRESS("third") "}"))},
    {"U023", "An unknown command", "It ends the package, with processingTerminated(2) as the last entry.",
     "SGP.32 2.11.2.1", CHECK_WEAK, RUNS_PACKAGES, 0, unknown_command, "passes over what it does not know",
     FAULTS(READS_PACKAGE("{}", "'remove': ['..psmoList[1]']"))},
    {"U024", "A profile list that does not fit",
     "It ends the package, with processingTerminated(1) as the last entry.", "SGP.32 2.11.2.1", CHECK_WEAK,
     RUNS_PACKAGES ", and may download a profile", 0, list_too_large, "cuts the result off without saying so",
     FAULTS(ANSWERS_RESULT(WITH_ENTRY(ENTRY("processingTerminated", "resultSizeOverflow")),
                           "'remove': ['..euiccResult[-1]']"))},
    {"U025", "A power cut during a package",
     "Afterwards all of the package has happened, with its result, or none.", "SGP.32 3.3.1", CHECK_FIRM,
     SWITCHES, 0, power_cut, "switches, but loses the result",
     FAULTS(ANSWERS("RetrieveNotificationsList", "'set': {'euiccPackageResultList': []}"))},
    {"U026", "Two switches in one package",
     "A second enable or disable fails, and so does a disable after an enable.", "SGP.32 2.11.1.1.3",
     CHECK_FIRM, SWITCHES, 0, one_switch_each, "takes a second enable",
     FAULTS(REPORTS(ENABLED("undefinedError"), ENABLED("ok")))},
    {"U027", "Disable one profile and enable another", "In that order, both succeed in one package.",
     "SGP.32 2.11.1.1.3", CHECK_WEAK, SWITCHES, 0, disable_then_enable, "allows only one of the two",
     FAULTS(REPORTS(DISABLED("ok"), ENABLED("undefinedError")))},
    {"U028", "A list after a change",
     "After enable, disable or delete, listProfileInfo gives profileChangeOngoing.", "SGP.32 2.11.1.1.3",
     CHECK_FIRM, DELETES, 0, list_after_change, "forgets that a delete is a change too",
     FAULTS(REPORTS(DELETED("ok"), "{'listProfileInfoResult': {'profileInfoListOk': []}}"))},
    {"U029", "A list before an enable", "It shows the states from before the switch.", "SGP.32 3.3.1",
     CHECK_FIRM, SWITCHES, 0, list_before_change, "makes the list when the package has run",
     FAULTS(ANSWERS_RESULT(WITH_ENTRY("{'listProfileInfoResult': {}}"),
                           "'set': {'..profileInfoListOk[0].profileState': 'disabled',"
                           " '..profileInfoListOk[1].profileState': 'enabled'}"))},
    {"U030", "Enable", "The card answers ok and sends REFRESH; then that profile is the only enabled one.",
     "SGP.32 3.4.1", CHECK_FIRM, SWITCHES, 0, switch_by_refresh, "answers ok and does nothing",
     FAULTS(PRETENDS(WITH_PSMO("enable"), ENABLED("ok")))},
    {"U031", "Enable, and a reset in place of REFRESH", "The reset completes the switch.", "SGP.32 3.4.1",
     CHECK_FIRM, SWITCHES, 0, switch_by_reset, "has forgotten the switch after the reset",
     FAULTS(PRETENDS(WITH_PSMO("enable"), ENABLED("ok")))},
    {0},
};

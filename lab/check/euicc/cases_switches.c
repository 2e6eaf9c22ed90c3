/* U070 to U080: the switches that an IPA makes on its own: rollback, fallback and emergency. */
#include "lab/check/euicc/cases.h"

#define IS_EMERGENCY "{'ecallIndication': true}"

void card_grant_rollback(struct check *check, const char *from, const char *to)
{
    if (!stock_find(check, stock_list(check), "{'iccid': '%s', 'profileState': 'enabled'}", from))
        pkg_prepare(check, ENABLE, from);
    pkg_prepare(check, ENABLE_WITH_ROLLBACK, to);
}

static void expect_switch(struct check *check, enum slot_function function, const char *code,
                          const char *enabled)
{
    slot_switch(check, function, code);
    stock_expect_enabled(check, enabled);
}

static void rollback(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    card_grant_rollback(check, a, stock_disabled(check, STOCK_PLAIN));
    const json_t *before = pending_numbers(check);
    struct bytes bytes;
    const json_t *answer = slot_call_bytes(
        check, CALL_ROLLBACK,
        check_encode(check, &sgp32_profile_rollback_request_type, "{'refreshFlag': false}"), &bytes);
    check_expect(check, "the answer to ProfileRollback", answer,
                 "{'cmdResult': 'ok', 'eUICCPackageResult': {}}");
    const struct pkg_answer result =
        pkg_read(check, DER_DECODE(sgp32_profile_rollback_response, check_arena(check), bytes, NULL)
                            ->euicc_package_result->der.tlv);
    check_expect(check, "euiccResult", pkg_expect_result(check, result),
                 "{'contains': " ENTRY("rollbackResult", "ok") "}");
    slot_restart(check);
    pkg_expect_signature(check, result, signer_main(check));
    stock_expect_enabled(check, a);
    check_set_stage(check, CHECK_WEAK);
    check_expect(check, "the new result", result.data, "{'counterValue': %" PRId64 "}",
                 signer_main(check)->counter);
    CHECK_THAT(check, !pending_has(before, pending_number(result.json)), "its seqNumber", "a new one",
               "%" PRId64, pending_number(result.json));
}

static void rollback_without_grant(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    pkg_prepare(check, ENABLE, b);
    expect_switch(check, CALL_ROLLBACK, "rollbackNotAllowed", b);
}

static void grant_is_spent(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    card_grant_rollback(check, a, b);
    slot_prepare_switch(check, CALL_ROLLBACK);
    expect_switch(check, CALL_ROLLBACK, "rollbackNotAllowed", a);
    card_grant_rollback(check, a, b);
    pkg_expect_accepted(check, signer_main(check));
    expect_switch(check, CALL_ROLLBACK, "rollbackNotAllowed", b);
}

static bool can_have(struct check *check, const char *feature, const char *pattern)
{
    const bool can = stock_supports(check, feature) &&
                     (stock_can_download(check) || stock_find(check, stock_list(check), "%s", pattern));
    if (!can)
        check_note(check, "one switch was left out, for want of %s or of a profile for it", feature);
    return can;
}

static void other_switches_end_the_grant(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    const char *b = stock_disabled(check, STOCK_PLAIN);
    const bool fallback = can_have(check, "fallbackSupported", "{'fallbackAllowed': true}");
    const bool emergency = can_have(check, "ecallSupported", IS_EMERGENCY);
    const bool immediate = stock_can_download(check) && card_bench_of(check)->target->expendable;
    if (!immediate)
        check_note(check,
                   "ImmediateEnable was left out: it takes an expendable card that trusts the lab's CI");
    if (!fallback && !emergency && !immediate)
        check_skip(check, "none of the three switches can be made on this card");
    if (fallback) {
        const char *holder = stock_holder(check, STOCK_PLAIN);
        card_grant_rollback(check, a, b);
        slot_prepare_switch(check, CALL_FALLBACK);
        expect_switch(check, CALL_ROLLBACK, "rollbackNotAllowed", holder);
    }
    if (emergency) {
        stock_disabled(check, STOCK_EMERGENCY);
        card_grant_rollback(check, a, b);
        slot_prepare_switch(check, CALL_EMERGENCY);
        slot_prepare_switch(check, CALL_END_EMERGENCY);
        expect_switch(check, CALL_ROLLBACK, "rollbackNotAllowed", b);
    }
    if (immediate) {
        card_configure_immediate(check, IMMEDIATE_ON);
        card_grant_rollback(check, a, b);
        const char *downloaded = stock_download(check, STOCK_PLAIN);
        /* When a card grants this has one source. */
        check_set_stage(check, CHECK_WEAK);
        slot_switch(check, CALL_IMMEDIATE_ENABLE, "ok");
        check_set_stage(check, CHECK_FIRM);
        expect_switch(check, CALL_ROLLBACK, "rollbackNotAllowed", downloaded);
    }
}

static void fallback_and_return(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    expect_switch(check, CALL_FALLBACK, "ok", stock_holder(check, STOCK_PLAIN));
    expect_switch(check, CALL_RETURN, "ok", a);
}

static void fallback_refused(struct check *check)
{
    stock_require(check, "fallbackSupported");
    const char *a = stock_enabled(check, STOCK_PLAIN);
    stock_clear_holder(check);
    expect_switch(check, CALL_FALLBACK, "fallbackNotAvailable", a);
    const char *holder = stock_holder(check, STOCK_PLAIN);
    slot_prepare_switch(check, CALL_FALLBACK);
    expect_switch(check, CALL_FALLBACK, "profileNotInDisabledState", holder);
    slot_prepare_switch(check, CALL_RETURN);
    stock_disable_all(check);
    expect_switch(check, CALL_FALLBACK, "commandError", NULL);
}

static void return_refused(struct check *check)
{
    stock_require(check, "fallbackSupported");
    expect_switch(check, CALL_RETURN, "fallbackNotAvailable", stock_enabled(check, STOCK_PLAIN));
}

static void emergency(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *profile = stock_disabled(check, STOCK_EMERGENCY);
    const json_t *before = pending_notifications(check);
    expect_switch(check, CALL_EMERGENCY, "ok", profile);
    const json_t *after = pending_notifications(check);
    CHECK_THAT(check, json_equal(before, after), "the notifications", "no new one", "%zu, after %zu",
               json_array_size(after), json_array_size(before));
}

static void emergency_refused(struct check *check)
{
    stock_require(check, "ecallSupported");
    const char *a = stock_enabled(check, STOCK_PLAIN);
    if (stock_find(check, stock_list(check), IS_EMERGENCY))
        check_note(check, "the card has an emergency profile, so ecallNotAvailable was not tried");
    else
        expect_switch(check, CALL_EMERGENCY, "ecallNotAvailable", a);
    const char *profile = stock_disabled(check, STOCK_EMERGENCY);
    slot_prepare_switch(check, CALL_EMERGENCY);
    expect_switch(check, CALL_EMERGENCY, "profileNotInDisabledState", profile);
}

static void during_emergency(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    const char *profile = stock_disabled(check, STOCK_EMERGENCY);
    slot_prepare_switch(check, CALL_EMERGENCY);
    pkg_expect_error(check, pkg_send(check, (struct pkg){0}), "ecallActive");
    check_expect(check, "the answer to EuiccMemoryReset",
                 slot_call(check, CALL_MEMORY_RESET, "{'resetOptions': ['resetDefaultSmdpAddress']}"),
                 "{'resetResult': 'ecallActive'}");
    if (stock_supports(check, "fallbackSupported"))
        expect_switch(check, CALL_FALLBACK, "ecallActive", profile);
}

static void end_of_emergency(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    stock_disabled(check, STOCK_EMERGENCY);
    slot_prepare_switch(check, CALL_EMERGENCY);
    expect_switch(check, CALL_END_EMERGENCY, "ok", a);
    expect_switch(check, CALL_END_EMERGENCY, "profileNotInEnabledState", a);
}

#define ROLLS_BACK_ANYWAY ANSWERS_CODE("ProfileRollback", "cmdResult", "rollbackNotAllowed", "ok")

const struct check_case card_switch_cases[] = {
    {"U070", "ProfileRollback",
     "After a granted enable it restores the former profile, and gives a new signed result.", "SGP.32 5.9.16",
     CHECK_FIRM, SWITCHES, 0, rollback, "gives the IPA no result to send",
     FAULTS(ANSWERS("ProfileRollback", "'remove': ['eUICCPackageResult']"))},
    {"U071", "ProfileRollback without a grant", "It gives rollbackNotAllowed, and switches nothing.",
     "SGP.32 5.9.16", CHECK_FIRM, SWITCHES, 0, rollback_without_grant, "grants it with every enable",
     FAULTS(READS_PACKAGE(WITH_PSMO("enable"), "'set': {'..enable.rollbackFlag': null}"))},
    {"U072", "A grant of rollback is spent", "It ends when it is used, and with the next package.",
     "SGP.32 5.9.16", CHECK_WEAK, SWITCHES, 0, grant_is_spent, "keeps the grant once it is used",
     FAULTS(ROLLS_BACK_ANYWAY)},
    {"U073", "Other switches end a grant of rollback",
     "After fallback, an emergency or ImmediateEnable, ProfileRollback gives rollbackNotAllowed.",
     "SGP.32 5.9.16", CHECK_FIRM,
     MOVES_FALLBACK "; " USES_EMERGENCY "; if expendable, leaves immediate enabling off",
     CARD_FALLBACK | CARD_EMERGENCY, other_switches_end_the_grant, "keeps the grant",
     FAULTS(ROLLS_BACK_ANYWAY)},
    {"U074", "Fallback and return", "The fallback profile is enabled, and then the one that was left.",
     "SGP.32 5.9.20, 5.9.21", CHECK_FIRM, MOVES_FALLBACK, CARD_FALLBACK, fallback_and_return,
     "answers ok to the return and stays",
     FAULTS(SWALLOWS("ReturnFromFallback", "{'returnFromFallbackResult': 'ok'}"))},
    {"U075", "Fallback refused",
     "Without a holder it gives 6, with nothing enabled 7, and while it is active 2.", "SGP.32 5.9.20",
     CHECK_FIRM, MOVES_FALLBACK, CARD_FALLBACK, fallback_refused, "falls back a second time",
     FAULTS(ANSWERS_CODE("ExecuteFallbackMechanism", "executeFallbackMechanismResult",
                         "profileNotInDisabledState", "ok"))},
    {"U076", "Return without a fallback", "It gives fallbackNotAvailable, and switches nothing.",
     "SGP.32 5.9.21", CHECK_FIRM, SWITCHES, CARD_FALLBACK, return_refused, "answers ok",
     FAULTS(SWALLOWS("ReturnFromFallback", "{'returnFromFallbackResult': 'ok'}"))},
    {"U077", "EnableEmergencyProfile",
     "The profile is enabled without a notification, and stays so after a reset.", "SGP.32 5.9.22",
     CHECK_FIRM, USES_EMERGENCY, CARD_EMERGENCY, emergency, "has forgotten it after the reset",
     FAULTS(SWALLOWS("EnableEmergencyProfile", "{'enableEmergencyProfileResult': 'ok'}"))},
    {"U078", "EnableEmergencyProfile refused",
     "Without such a profile it gives 8, and while it is enabled 2.", "SGP.32 5.9.22", CHECK_FIRM,
     USES_EMERGENCY, 0, emergency_refused, "answers ok without having such a profile",
     FAULTS(
         ANSWERS_CODE("EnableEmergencyProfile", "enableEmergencyProfileResult", "ecallNotAvailable", "ok"))},
    {"U079", "During an emergency", "A package, a memory reset and a fallback each give ecallActive.",
     "SGP.32 5.9.1, 5.9.5, 5.9.20", CHECK_FIRM, USES_EMERGENCY, CARD_EMERGENCY, during_emergency,
     "lets a memory reset through",
     FAULTS(ANSWERS_CODE("EuiccMemoryReset", "resetResult", "ecallActive", "nothingToDelete"))},
    {"U080", "DisableEmergencyProfile",
     "It enables the former profile again; without an emergency it gives 2.", "SGP.32 5.9.23", CHECK_FIRM,
     USES_EMERGENCY, CARD_EMERGENCY, end_of_emergency, "answers ok and stays",
     FAULTS(SWALLOWS("DisableEmergencyProfile", "{'disableEmergencyProfileResult': 'ok'}"))},
    {0},
};

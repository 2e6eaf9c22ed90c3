/* U032 to U044: enable, disable and delete, and what refuses them. */
#include "lab/check/euicc/cases.h"

static void enable_refused(struct check *check)
{
    pkg_psmos(check, "[" ENABLED("iccidOrAidNotFound") "]", ENABLE, UNKNOWN_ICCID);
    const char *a = stock_enabled(check, STOCK_PLAIN);
    pkg_psmos(check, "[" ENABLED("profileNotInDisabledState") "]", ENABLE, a);
}

static void enable_emergency(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_PLAIN);
    pkg_psmos(check, "[" ENABLED("undefinedError") "]", ENABLE, stock_disabled(check, STOCK_EMERGENCY));
    stock_expect_enabled(check, a);
}

static void rollback_to_nothing(struct check *check)
{
    const char *b = stock_disabled(check, STOCK_PLAIN);
    stock_disable_all(check);
    pkg_psmos(check, "[" ENABLED("rollbackNotAvailable") "]", ENABLE_WITH_ROLLBACK, b);
    stock_expect_enabled(check, NULL);
}

static void against_ppr1(struct check *check)
{
    const json_t *entry =
        stock_find(check, stock_list(check), "{'profilePolicyRules': {'contains': 'ppr1'}}");
    if (!entry)
        check_skip(check, "it needs a profile with PPR1 on the card");
    const char *b = stock_disabled(check, STOCK_PLAIN);
    if (!check_matches(check, entry, IS_ENABLED)) {
        card_require_expendable(check, "would enable a profile that cannot be disabled");
        pkg_prepare(check, ENABLE, stock_iccid(entry));
    }
    pkg_psmos(check, "[" DISABLED("disallowedByPolicy") "]", DISABLE, stock_iccid(entry));
    pkg_psmos(check, "[" ENABLED("disallowedByPolicy") "]", ENABLE, b);
    stock_expect_enabled(check, stock_iccid(entry));
}

static void disable(struct check *check)
{
    pkg_psmos(check, "[" DISABLED("ok") "]", DISABLE, stock_enabled(check, STOCK_PLAIN));
    stock_expect_enabled(check, NULL);
}

static void disable_refused(struct check *check)
{
    pkg_psmos(check, "[" DISABLED("iccidOrAidNotFound") "]", DISABLE, UNKNOWN_ICCID);
    pkg_psmos(check, "[" DISABLED("profileNotInEnabledState") "]", DISABLE,
              stock_disabled(check, STOCK_PLAIN));
}

static void expect_deleted(struct check *check, const char *iccid)
{
    pkg_psmos(check, "[" DELETED("ok") "]", DELETE, iccid);
    stock_expect_present(check, iccid, false);
}

static void expect_kept(struct check *check, const char *iccid, const char *entries)
{
    pkg_psmos(check, entries, DELETE, iccid);
    stock_expect_present(check, iccid, true);
}

static void delete_disabled(struct check *check)
{
    expect_deleted(check, stock_disabled(check, STOCK_DOOMED));
}

static void delete_refused(struct check *check)
{
    pkg_psmos(check, "[" DELETED("iccidOrAidNotFound") "]", DELETE, UNKNOWN_ICCID);
    expect_kept(check, stock_enabled(check, STOCK_DOOMED), "[" DELETED("profileNotInDisabledState") "]");
}

static void against_ppr2(struct check *check)
{
    expect_kept(check, stock_disabled(check, STOCK_DOOMED | STOCK_PPR2),
                "[" DELETED("disallowedByPolicy") "]");
}

static void disable_and_delete(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_DOOMED);
    pkg_psmos(check, "[" DISABLED("ok") ", " DELETED("ok") "]", DISABLE ", " DELETE, a, a);
    stock_expect_present(check, a, false);
}

static void delete_rollback_target(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_DOOMED);
    pkg_psmos(check, "[" ENABLED("ok") ", " DELETED("rollbackNotAvailable") "]",
              ENABLE_WITH_ROLLBACK ", " DELETE, stock_disabled(check, STOCK_PLAIN), a);
    stock_expect_present(check, a, true);
}

static void delete_way_back(struct check *check)
{
    const char *a = stock_enabled(check, STOCK_DOOMED);
    stock_holder(check, STOCK_PLAIN);
    slot_prepare_switch(check, CALL_FALLBACK);
    expect_kept(check, a, "[" DELETED("returnFallbackProfile") "]");
}

static void delete_holder(struct check *check)
{
    stock_enabled(check, STOCK_PLAIN);
    expect_deleted(check, stock_holder(check, STOCK_DOOMED));
    slot_switch(check, CALL_FALLBACK, "fallbackNotAvailable");
}

#define READS_OTHER_PROFILE(command, iccid)                                                                  \
    READS_PACKAGE(WITH_PSMO(command), "'set': {'..iccid': '" iccid "'}")
#define SECOND_PROFILE "8999900000000000022"

const struct check_case card_profile_cases[] = {
    {"U032", "Enable an unknown or the enabled profile",
     "The results are iccidOrAidNotFound and profileNotInDisabledState.", "SGP.32 3.4.1", CHECK_FIRM,
     SWITCHES, 0, enable_refused, "answers ok for the profile that is enabled already",
     FAULTS(REPORTS(ENABLED("profileNotInDisabledState"), ENABLED("ok")))},
    {"U033", "Enable the emergency profile", "No package may: the result is undefinedError.", "SGP.32 3.4.1",
     CHECK_WEAK, USES_EMERGENCY, CARD_EMERGENCY, enable_emergency, "treats it as any other profile",
     FAULTS(READS_OTHER_PROFILE("enable", SECOND_PROFILE))},
    {"U034", "Enable with rollbackFlag while nothing is enabled", "The result is rollbackNotAvailable.",
     "SGP.32 3.4.1", CHECK_WEAK, SWITCHES, 0, rollback_to_nothing, "passes over the flag",
     FAULTS(READS_PACKAGE(WITH_PSMO("enable"), "'remove': ['..rollbackFlag']"))},
    {"U035", "Leave a profile that has PPR1",
     "Both disable and an enable of another give disallowedByPolicy.", "SGP.32 3.4.1, 3.4.2", CHECK_WEAK,
     SWITCHES "; if expendable, enables a profile with PPR1 for good", CARD_PPR1, against_ppr1,
     "applies the rule to disable only", FAULTS(REPORTS(ENABLED("disallowedByPolicy"), ENABLED("ok")))},
    {"U036", "Disable", "The result is ok, and no profile is enabled afterwards.", "SGP.32 3.4.2", CHECK_FIRM,
     SWITCHES, 0, disable, "answers ok and does nothing",
     FAULTS(PRETENDS(WITH_PSMO("disable"), DISABLED("ok")))},
    {"U037", "Disable an unknown or a disabled profile",
     "The results are iccidOrAidNotFound and profileNotInEnabledState.", "SGP.32 3.4.2", CHECK_FIRM, SWITCHES,
     0, disable_refused, "disables the enabled profile, whichever is named",
     FAULTS(READS_OTHER_PROFILE("disable", "8999900000000000014"))},
    {"U038", "Delete", "The result for a disabled profile is ok, and it is no longer listed.", "SGP.32 3.4.3",
     CHECK_FIRM, DELETES, 0, delete_disabled, "answers ok and keeps it",
     FAULTS(PRETENDS(WITH_PSMO("delete"), DELETED("ok")))},
    {"U039", "Delete an unknown or the enabled profile",
     "The results are iccidOrAidNotFound and profileNotInDisabledState.", "SGP.32 3.4.3", CHECK_FIRM, DELETES,
     0, delete_refused, "answers ok for the enabled profile",
     FAULTS(REPORTS(DELETED("profileNotInDisabledState"), DELETED("ok")))},
    {"U040", "Delete a profile that has PPR2", "The result is disallowedByPolicy, and the profile stays.",
     "SGP.32 3.4.3", CHECK_WEAK,
     "if expendable, tries to delete a profile with PPR2, or installs one for good", CARD_PPR2, against_ppr2,
     "does not apply the rule", FAULTS(REPORTS(DELETED("disallowedByPolicy"), DELETED("ok")))},
    {"U041", "Disable and delete in one package", "Both succeed, and the profile is gone.", "SGP.32 3.4.3",
     CHECK_WEAK, DELETES, 0, disable_and_delete,
     "refuses the delete, as the profile is only marked to be disabled",
     FAULTS(REPORTS(DELETED("ok"), DELETED("profileNotInDisabledState")))},
    {"U042", "Delete the profile to roll back to",
     "The result is rollbackNotAvailable, and the profile stays.", "SGP.32 3.4.3", CHECK_WEAK, DELETES, 0,
     delete_rollback_target, "does not protect it",
     FAULTS(READS_PACKAGE(WITH_PSMO("delete"), "'remove': ['..rollbackFlag']"))},
    {"U043", "Delete the profile to return to from fallback",
     "The result is returnFallbackProfile, and the profile stays.", "SGP.32 3.4.3", CHECK_WEAK, DELETES,
     CARD_FALLBACK, delete_way_back, "does not protect it",
     FAULTS(REPORTS(DELETED("returnFallbackProfile"), DELETED("ok")))},
    {"U044", "Delete the fallback profile", "While it is disabled it may go; fallback is then not available.",
     "SGP.32 3.4.3, 5.9.20", CHECK_WEAK, DELETES, CARD_FALLBACK, delete_holder,
     "still believes that it has one",
     FAULTS(ANSWERS_CODE("ExecuteFallbackMechanism", "executeFallbackMechanismResult", "fallbackNotAvailable",
                         "ok"))},
    {0},
};

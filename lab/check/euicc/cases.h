/* The tables of cases, and the words that they share. */
#pragma once

#include <inttypes.h>

#include "lab/check/euicc/stock.h"
#include "lab/input/document.h"

extern const struct check_case card_signature_cases[];
extern const struct check_case card_counter_cases[];
extern const struct check_case card_execution_cases[];
extern const struct check_case card_profile_cases[];
extern const struct check_case card_setting_cases[];
extern const struct check_case card_association_cases[];
extern const struct check_case card_eco_cases[];
extern const struct check_case card_switch_cases[];
extern const struct check_case card_local_cases[];
extern const struct check_case card_store_cases[];
extern const struct check_case card_mode_cases[];

/* Steps that several tables take. */

#define SET_ADDRESS(label) "{'setDefaultDpAddress': {'defaultDpAddress': '" label "." SIGNER_DOMAIN "'}}"
#define ADDRESS_SET "{'setDefaultDpAddressResult': {'setDefaultDpAddressResult': 'ok'}}"
void card_expect_address(struct check *check, const char *label);
#define UNKNOWN_CI "00112233445566778899AABBCCDDEEFF00112233"
/* Values that a card's counter may not reach, the least first; 0 ends them. */
extern const int64_t card_high_counters[];
/* Enables `to` with rollbackFlag, coming from `from`. */
void card_grant_rollback(struct check *check, const char *from, const char *to);
/* Sets immediate enabling for the lab's SM-DP+, or for another. */
enum card_immediate {
    IMMEDIATE_OFF,
    IMMEDIATE_ON,
    IMMEDIATE_ELSEWHERE,
};
void card_configure_immediate(struct check *check, enum card_immediate setting);

/* What cases touch. */

#define RUNS_PACKAGES "runs packages, as an eIM that it has the key of or adds"
#define ADDS_EIMS "adds eIMs for a while"
#define SWITCHES "switches profiles for a while, and may download some"
#define DELETES "switches profiles, and deletes one: its own download or, if expendable, one of the card's"
#define MOVES_FALLBACK "moves the fallback attribute and switches profiles for a while"
#define USES_EMERGENCY "enables the emergency profile for a while, and may download one"
#define SETS_ADDRESS "changes the default SM-DP+ address for a while"
#define SETS_IMMEDIATE "downloads and switches profiles; if expendable, leaves immediate enabling off"
#define REMOVES_EIMS "adds eIMs for a while; if expendable, first removes all of the card's"

/* Misbehaviours. */

#define FAULTS(list) "[" list "]"
#define CARD_FAULT(kind, function, rest)                                                                     \
    "{'fault': '" kind "', 'by': 'euicc', 'function': '" function "', 'times': 1000, " rest "}"
#define READS(function, rest) CARD_FAULT("edit-message", function, "'part': 'request', " rest)
#define ANSWERS(function, rest) CARD_FAULT("edit-message", function, "'part': 'response', " rest)
/* It does nothing, and gives that answer. */
#define SWALLOWS(function, answer)                                                                           \
    CARD_FAULT("swallow-message", function, "'part': 'request', 'answer': " answer)
/* One code for another, in a function's response. */
#define ANSWERS_CODE(function, member, right, wrong)                                                         \
    ANSWERS(function, "'when': {'" member "': '" right "'}, 'set': {'" member "': '" wrong "'}")

#define READS_PACKAGE(when, edits)                                                                           \
    READS("LoadEuiccPackage", "'when': {'euiccPackageSigned': " when "}, " edits ", 'sign': true")
#define WITH_PSMO(name) "{'euiccPackage': {'psmoList': {'contains': {'" name "': {}}}}}"
#define WITH_ECO(name) "{'euiccPackage': {'ecoList': {'contains': {'" name "': {}}}}}"
#define ANSWERS_RESULT(when, edits)                                                                          \
    ANSWERS("LoadEuiccPackage",                                                                              \
            "'when': {'euiccPackageResultSigned': {'euiccPackageResultDataSigned': " when "}}, " edits       \
            ", 'sign': true")
#define WITH_ENTRY(entry) "{'euiccResult': {'contains': " entry "}}"
#define REPORTS(right, wrong) ANSWERS_RESULT(WITH_ENTRY(right), "'set': {'..euiccResult[-1]': " wrong "}")
#define REFUSES_WITH(right, wrong)                                                                           \
    ANSWERS("LoadEuiccPackage",                                                                              \
            "'when': {'euiccPackageErrorSigned': {'euiccPackageErrorDataSigned': {'euiccPackageErrorCode': " \
            "'" right "'}}}, 'set': {'..euiccPackageErrorCode': '" wrong "'}, 'sign': true")
/* It runs nothing of such a package, and reports those entries. */
#define PRETENDS(when, entries)                                                                              \
    READS_PACKAGE(when, "'set': {'..euiccPackage': {'psmoList': [" GET_RAT ", " GET_RAT "]}}")               \
    ", " ANSWERS_RESULT("{'euiccResult': [" RAT_LISTED ", " RAT_LISTED "]}",                                 \
                        "'set': {'..euiccResult': [" entries "]}")
/* It takes a package as if its signature held, for an eIM with that token. */
#define SKIPS_VERIFICATION(when, token) READS_PACKAGE(when, "'set': {'eimSignature': ''}, 'token': " #token)
#define FROM_GUEST "{'eimId': '" GUEST "'}"

/* U010 to U021: the EID, the counter, and the order of the checks. */
#include "lab/check/euicc/cases.h"

enum {
    AHEAD = 100,
    LEAST_MAXIMUM = 0x7FFFFF,
};

const int64_t card_high_counters[] = {LEAST_MAXIMUM + 1, INT64_C(0x80000000), INT64_MAX, 0};

static struct pkg_answer send_counter(struct check *check, struct signer *from, int64_t counter)
{
    return pkg_send(check, (struct pkg){.from = from, .counter = DER_INT(counter)});
}

static struct signer *guest_at(struct check *check, int64_t counter)
{
    struct signer *guest = signer_guest(check, GUEST, false);
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    guest->counter = counter - 1;
    pkg_expect_accepted(check, guest);
    check_set_stage(check, stage);
    return guest;
}

static void other_eid(struct check *check)
{
    const struct pkg_answer answer = pkg_send(check, (struct pkg){.other_eid = true});
    pkg_expect_error(check, answer, "invalidEid");
    pkg_expect_signature(check, answer, signer_main(check));
}

static void stale_counter(struct check *check)
{
    struct signer *guest = guest_at(check, 2);
    for (int64_t counter = 2; counter > 0; counter--) {
        const struct pkg_answer answer = send_counter(check, guest, counter);
        pkg_expect_error(check, answer, "replayError");
        pkg_expect_signature(check, answer, guest);
    }
}

static void jump(struct check *check)
{
    struct signer *guest = guest_at(check, 1);
    pkg_expect_result(check, send_counter(check, guest, AHEAD));
    pkg_expect_error(check, send_counter(check, guest, AHEAD / 2), "replayError");
    pkg_expect_result(check, send_counter(check, guest, AHEAD + 1));
}

static void highest_counter(struct check *check)
{
    const struct pkg_answer answer = send_counter(check, signer_guest(check, GUEST, false), LEAST_MAXIMUM);
    pkg_expect_result(check, answer);
    check_expect(check, "the result", answer.data, "{'counterValue': %d}", LEAST_MAXIMUM);
}

/* The maximum is the card's own. One that takes a value must have stored all of it. */
static void beyond_the_maximum(struct check *check)
{
    struct signer *guest = signer_guest(check, GUEST, false);
    for (const int64_t *counter = card_high_counters; *counter; counter++) {
        const struct pkg_answer answer = send_counter(check, guest, *counter);
        if (json_object_get(answer.json, "euiccPackageResultSigned")) {
            pkg_expect_error(check, send_counter(check, guest, *counter - 1), "replayError");
            continue;
        }
        const bool replay = check_matches(check, answer.data, "{'euiccPackageErrorCode': 'replayError'}");
        if (replay)
            check_note(check, "the card answers replayError, not counterValueOutOfRange");
        pkg_expect_error(check, answer, replay ? "replayError" : "counterValueOutOfRange");
        return;
    }
    check_skip(check, "the card takes every counter of 63 bits");
}

static void signature_before_eid(struct check *check)
{
    pkg_expect_unsigned(check, pkg_send(check, (struct pkg){.other_eid = true, .flaw = PKG_FLIPPED_BIT}),
                        signer_main(check));
}

static void eid_before_counter(struct check *check)
{
    const struct pkg pkg = {.from = guest_at(check, 1), .counter = DER_INT(1), .other_eid = true};
    pkg_expect_error(check, pkg_send(check, pkg), "invalidEid");
}

static void expect_nothing_stored(struct check *check, const json_t *before)
{
    const json_t *after = pending_numbers(check);
    CHECK_THAT(check, json_equal(before, after), "the stored results and notifications", "those from before",
               "%zu, after %zu", json_array_size(after), json_array_size(before));
}

static void refusals_leave_nothing(struct check *check)
{
    struct signer *guest = guest_at(check, 1);
    const json_t *before = pending_numbers(check);
    const struct pkg refused[] = {{.from = guest, .counter = DER_INT(AHEAD), .flaw = PKG_FLIPPED_BIT},
                                  {.from = guest, .counter = DER_INT(AHEAD), .other_eid = true},
                                  {.from = guest, .counter = DER_INT(1)}};
    for (size_t i = 0; i < ARRAY_LEN(refused); i++)
        check_expect(check, "the answer to a bad package", pkg_send(check, refused[i]).json,
                     "{'euiccPackageResultSigned': {'absent': true}}");
    expect_nothing_stored(check, before);
    check_set_stage(check, CHECK_WEAK);
    pkg_expect_accepted(check, guest);
}

static void two_eims(struct check *check)
{
    struct signer *first = signer_guest(check, GUEST, true);
    struct signer *second = signer_guest(check, SECOND_GUEST, true);
    pkg_expect_result(check, send_counter(check, first, AHEAD));
    const struct pkg_answer answer = pkg_send(check, (struct pkg){.from = second});
    pkg_expect_result(check, answer);
    pkg_expect_signature(check, answer, second);
    pkg_expect_error(check, send_counter(check, first, 2), "replayError");
    pkg_expect_unsigned(check, pkg_send(check, (struct pkg){.from = second, .token = DER_INT(first->token)}),
                        second);
}

static struct bytes run_once(struct check *check, struct signer *signer)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const struct bytes package = pkg_sign(check, (struct pkg){.from = signer});
    pkg_expect_result(check, pkg_load(check, package));
    check_set_stage(check, stage);
    return package;
}

static void replay_after_power_cycle(struct check *check)
{
    const struct bytes package = run_once(check, signer_main(check));
    slot_restart(check);
    pkg_expect_error(check, pkg_load(check, package), "replayError");
}

static void replay_after_new_association(struct check *check)
{
    const struct bytes package = run_once(check, signer_guest(check, GUEST, true));
    check_set_stage(check, CHECK_PREPARING);
    pkg_ecos(check, "[" ENTRY("deleteEimResult", "ok") "]", DELETE_EIM(GUEST));
    const struct signer *again = signer_guest(check, GUEST, true);
    check_set_stage(check, CHECK_FIRM);
    pkg_expect_unsigned(check, pkg_load(check, package), again);
}

static void truncated(struct check *check)
{
    const struct bytes package = pkg_sign(check, (struct pkg){0});
    const json_t *before = pending_numbers(check);
    const struct apdu_response answer =
        slot_try(check, CALL_PACKAGE, bytes_slice(package, 0, package.len - 1));
    CHECK_THAT(check, !apdu_sw_ok(answer.sw), "the status word", "an error, such as 6A80", "%04X", answer.sw);
    expect_nothing_stored(check, before);
    pkg_expect_result(check, pkg_load(check, package));
}

#define GUEST_AT(counter) "{'eimId': '" GUEST "', 'counterValue': " #counter "}"
#define TAKES_AS(counter) "'set': {'..counterValue': " #counter "}"
#define IGNORES_EID "'set': {'..eidValue': '" CERTS_DEFAULT_EID "'}"

const struct check_case card_counter_cases[] = {
    {"U010", "A package for another card", "It gets the signed error invalidEid.", "SGP.32 5.9.1", CHECK_FIRM,
     RUNS_PACKAGES, 0, other_eid, "does not look at the EID", FAULTS(READS_PACKAGE("{}", IGNORES_EID))},
    {"U011", "A counter that has been used",
     "One equal to the stored counter, or below it, gets a signed replayError.", "SGP.32 5.9.1", CHECK_FIRM,
     ADDS_EIMS, 0, stale_counter, "refuses only the very counter that it has stored",
     FAULTS(READS_PACKAGE(GUEST_AT(1), TAKES_AS(3)))},
    {"U012", "A counter that jumps ahead",
     "Any higher counter is taken, and the values passed over are spent.", "SGP.32 2.11.1.1", CHECK_FIRM,
     ADDS_EIMS, 0, jump, "adds one to its counter instead of storing the package's",
     FAULTS(READS_PACKAGE(GUEST_AT(100), TAKES_AS(2)))},
    {"U013", "The counter 7FFFFF", "Every card counts at least that far.", "SGP.32 2.11.1.1", CHECK_FIRM,
     ADDS_EIMS, 0, highest_counter, "stops one short",
     FAULTS(READS_PACKAGE(GUEST_AT(8388607), TAKES_AS(8388608)))},
    {"U014", "A counter beyond the card's maximum",
     "It gets counterValueOutOfRange; replayError is taken too.", "SGP.32 5.9.1", CHECK_FIRM, ADDS_EIMS, 0,
     beyond_the_maximum, "lets the counter wrap around",
     FAULTS(READS_PACKAGE(GUEST_AT(8388608), TAKES_AS(1)))},
    {"U015", "A bad signature and a wrong EID", "The signature is checked first, so the error is unsigned.",
     "SGP.32 5.9.1", CHECK_FIRM, RUNS_PACKAGES, 0, signature_before_eid,
     "checks the EID first, and signs for anyone", FAULTS(SKIPS_VERIFICATION("{}", 0))},
    {"U016", "A wrong EID and a used counter", "The EID is checked first, so the error is invalidEid.",
     "SGP.32 5.9.1", CHECK_FIRM, ADDS_EIMS, 0, eid_before_counter, "checks the counter first",
     FAULTS(REFUSES_WITH("invalidEid", "replayError"))},
    {"U017", "A refused package leaves nothing", "No result is stored, and the next counter still works.",
     "SGP.32 5.9.1", CHECK_FIRM, ADDS_EIMS, 0, refusals_leave_nothing,
     "keeps the counter of a refused package", FAULTS(READS_PACKAGE(GUEST_AT(2), TAKES_AS(1)))},
    {"U018", "Two eIMs", "Each has a counter and a token of its own.", "SGP.32 2.11.1.1", CHECK_FIRM,
     ADDS_EIMS, 0, two_eims, "keeps one counter for all, so that the second eIM's is stale",
     FAULTS(READS_PACKAGE("{'eimId': '" SECOND_GUEST "'}", TAKES_AS(0)))},
    {"U019", "A replay after a power cycle",
     "The counter outlasts the power, so the package gets replayError.", "SGP.32 5.9.1", CHECK_FIRM,
     RUNS_PACKAGES, 0, replay_after_power_cycle, "keeps the counter in its RAM",
     FAULTS(READS_PACKAGE("{}", "'skip': 1, " TAKES_AS(2)))},
    {"U020", "A replay after the eIM was added again",
     "The new token makes the old package's signature invalid.", "SGP.32 2.11.1.1", CHECK_FIRM, ADDS_EIMS, 0,
     replay_after_new_association, "still honours the former token",
     FAULTS(READS_PACKAGE(FROM_GUEST, "'skip': 1, 'set': {'eimSignature': ''}, 'token': 2"))},
    {"U021", "A package that is cut short", "It gets an error status word, and changes nothing.",
     "SGP.32 5.9.1", CHECK_WEAK, RUNS_PACKAGES, 0, truncated, "answers 9000 to what it cannot read",
     FAULTS(CARD_FAULT("swallow-message", "LoadEuiccPackage", "'part': 'request', 'bytes': ''"))},
    {0},
};

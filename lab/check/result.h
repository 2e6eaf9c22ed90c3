/* What came of a case, and the reports of it. docs/check.md describes the JSON one. */
#pragma once

#include "lab/check/check.h"

enum check_verdict {
    CHECK_PASS,
    CHECK_FAIL,
    CHECK_WARNING,
    CHECK_SKIPPED,
    CHECK_VERDICT_COUNT,
};

enum check_proof {
    CHECK_NOT_TRIED, /* this is no self-test */
    CHECK_PROVEN,
    CHECK_MISSED, /* the case does not catch its misbehaviour */
    CHECK_UNPROVEN,
    CHECK_PROOF_COUNT,
};

/* All text is in `arena`, and safe to print; what does not apply is NULL. */
struct check_result {
    struct arena arena;
    const char *suite;
    const struct check_case *test;
    enum check_verdict verdict;
    const char *reason; /* for a skip; else which value was wrong */
    const char *expected;
    const char *actual;
    const char *message; /* decoded, as lines */
    const char *message_hex;
    const char *ladder;
    const char *repeat; /* the command that runs this case alone */
    json_t *notes;      /* arrays */
    json_t *findings;
    double seconds;
    bool aborted; /* skipped by check_abort */
    bool blocked; /* skipped because the party failed it in preparation */
    bool struck;  /* a fault was committed */
    bool known;   /* listed as a known failure */
    enum check_proof proof;
    const char *proof_text; /* how the misbehaviour was caught, or why it was not */
};

void check_result_free(struct check_result *result);
/* Whether it makes the exit status 1. */
bool check_result_is_bad(const struct check_result *result);

struct check_totals {
    size_t verdicts[CHECK_VERDICT_COUNT];
    size_t proofs[CHECK_PROOF_COUNT];
    size_t known; /* of the failures */
    size_t blocked;
    size_t bad;
};
struct check_totals check_count(const struct check_result *results, size_t count);

extern const char *const check_verdict_names[CHECK_VERDICT_COUNT];
extern const char *const check_proof_names[CHECK_PROOF_COUNT];

void check_report_add_result(struct buf *out, const struct check_result *result, bool colour);
/* The part of it below the first line. */
void check_report_add_details(struct buf *out, const struct check_result *result);
void check_report_add_totals(struct buf *out, const struct check_result *results, size_t count);
void check_report_add_junit(struct buf *out, const struct check_result *results, size_t count);
void check_report_add_json(struct buf *out, const struct check_result *results, size_t count);
/* Its case for html_report_add; and what is known only after the self-test, which has a trace of its own. */
NEVER_NULL json_t *check_html_case(const struct check_result *result);
void check_html_complete(json_t *description, const struct check_result *result);
/* What --list --json says of it. The caller owns the reference. */
NEVER_NULL json_t *check_case_to_json(const char *suite, const struct check_case *test);

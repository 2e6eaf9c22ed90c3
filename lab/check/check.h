/* What a conformance case is written with. docs/check.md is the manual.
 *
 * A case is a function that reads from top to bottom. The first expectation that does not hold ends it with a
 * long jump, so none may be made from a callback, and all that a case holds belongs to the check or the
 * bench.
 *
 * JSON is written with single quotes, as a printf format: "{'iccid': '%s'}". Patterns are those of
 * lab/scenario/match.h. */
#pragma once

#include <jansson.h>

#include "core/wire/wire.h"

struct check;

/* What it means if an expectation does not hold. */
enum check_stage {
    CHECK_FIRM,      /* a failure: the rule is the standard's text, or has two independent sources */
    CHECK_WEAK,      /* a warning: it has one source, or is inferred */
    CHECK_PREPARING, /* the case is skipped, since what it is about was never reached */
};

/* Tables of these end with {0}. The members are in the order in which a row is best read. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding) */
struct check_case {
    const char *id;
    const char *title;
    const char *requirement;
    const char *clause;
    enum check_stage stage; /* in which it starts; a weak case never fails */
    const char *touches;    /* what it changes or removes on a card; NULL for nothing */
    uint32_t needs;         /* for its suite to define */
    void (*run)(struct check *check);
    /* The misbehaviour that it must catch, in words and as a JSON array of faults. With no faults the case is
     * unproven, and the words say why. */
    const char *catches;
    const char *faults;
};

NEVER_NULL const struct check_case *check_case_of(const struct check *check);
/* What the suite's set_up has left for it. */
void *check_bench(const struct check *check);
/* It lasts until the case has been torn down, and so does all JSON that is returned here. */
NEVER_NULL struct arena *check_arena(struct check *check);
/* Takes over the reference. */
NEVER_NULL json_t *check_keep(struct check *check, json_t *json);
NEVER_NULL PRINTF_LIKE(2, 3) json_t *check_json(struct check *check, const char *format, ...);
/* "a.b[0].c"; NULL if there is none. */
json_t *check_member(const json_t *json, const char *path);
/* A value from its JSON, with ICCIDs as printed. */
PRINTF_LIKE(3, 4)
struct bytes check_encode(struct check *check, const struct der_type *type, const char *format, ...);

/* Returns the stage before. */
enum check_stage check_set_stage(struct check *check, enum check_stage stage);

/* Expectations. `what` names the value: "the result". */

/* The message that a failure is to show from now on. */
void check_show(struct check *check, const struct der_type *type, struct bytes message);
/* Shows the message, expects it to decode, and gives its JSON with ICCIDs as printed. */
NEVER_NULL json_t *check_decode(struct check *check, const char *what, const struct der_type *type,
                                struct bytes message);
/* `actual` may be NULL for absent. */
PRINTF_LIKE(4, 5)
void check_expect(struct check *check, const char *what, const json_t *actual, const char *pattern, ...);
PRINTF_LIKE(3, 4) bool check_matches(struct check *check, const json_t *actual, const char *pattern, ...);
void check_expect_bytes(struct check *check, const char *what, struct bytes actual, struct bytes expected);
/* The format says what there was instead. */
_Noreturn PRINTF_LIKE(4, 5) void check_fail(struct check *check, const char *what, const char *expected,
                                            const char *actual, ...);
#define CHECK_THAT(check, condition, what, expected, ...)                                                    \
    ((condition) ? (void)0 : check_fail((check), (what), (expected), __VA_ARGS__))

/* The case does not apply to this party, or needs what the user has not given. Say how to change that. */
_Noreturn PRINTF_LIKE(2, 3) void check_skip(struct check *check, const char *reason, ...);
/* The lab itself cannot go on, or the party cannot be reached. It is a skip that fails the run. */
_Noreturn PRINTF_LIKE(2, 3) void check_abort(struct check *check, const char *reason, ...);
/* Goes into the report whatever the verdict: which of two allowed readings the party took, say. */
PRINTF_LIKE(2, 3) void check_note(struct check *check, const char *format, ...);

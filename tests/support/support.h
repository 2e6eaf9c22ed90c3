/* What every test program includes. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <jansson.h>

#include "core/base/base.h"

#define TEST(name) static void name(__attribute__((unused)) void **state)
/* A file's whole main: RUN_TESTS(cmocka_unit_test(one), ...). */
#define RUN_TESTS(...)                                                                                       \
    int main(void)                                                                                           \
    {                                                                                                        \
        const struct CMUnitTest tests[] = {__VA_ARGS__};                                                     \
        return cmocka_run_group_tests(tests, NULL, test_release) ? 1 : 0;                                    \
    }

/* Released when the program ends, like everything that these helpers return. */
struct arena *test_arena(void);
int test_release(void **state);

/* Fails the test. Unlike with cmocka's own, analysers know that it does not return. */
_Noreturn PRINTF_LIKE(3, 4) void test_fail(const char *file, int line, const char *format, ...);
#define FAIL(...) test_fail(__FILE__, __LINE__, __VA_ARGS__)
#define REQUIRE(condition) ((condition) ? (void)0 : FAIL("not true: %s", #condition))

struct bytes hex(const char *digits);

#define assert_bytes(actual, expected) test_compare(__FILE__, __LINE__, (actual), (expected))
#define assert_hex(actual, expected) assert_bytes(actual, hex(expected))
#define assert_contains(text, part) test_contains(__FILE__, __LINE__, (text), (part))
void test_compare(const char *file, int line, struct bytes actual, struct bytes expected);
void test_contains(const char *file, int line, const char *text, const char *part);

/* Reference data, by its path below $EIMLAB_DATA (default: ../shared/data beside the source tree).
 * Without it the test is skipped, so call these before acquiring anything. */
const char *test_data_path(const char *name);
struct bytes test_data(const char *name);
/* A .jsonl file gives an array of its lines. */
const json_t *test_data_json(const char *name);
/* A member that must be there. */
const char *test_json_text(const json_t *object, const char *key);

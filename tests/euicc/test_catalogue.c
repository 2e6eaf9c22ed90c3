/* Every eUICC case of the conformance catalogue, and every known field fault of cards, has a test in this
 * folder with its number in the name. */
#include <glob.h>
#include <stdlib.h>
#include <string.h>

#include "tests/euicc/terminal.h"

enum {
    CASE_COUNT = 99,
};

/* "_u001_a_result..._u002_u003_the_token...". The compiler refuses a test that is defined but not run. */
static const char *test_names(void)
{
    const char *source = getenv("EIMLAB_SOURCE");
    const char *start = "\nTEST(";
    const char *names = "";
    glob_t files;
    REQUIRE(source && glob(text("%s/tests/euicc/test_*.c", source), 0, NULL, &files) == 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        struct buf content = {0};
        REQUIRE(file_read(files.gl_pathv[i], 1 << 20, &content, NULL));
        for (const char *at = buf_text(&content); (at = strstr(at, start));) {
            at += strlen(start);
            names = text("%s_%.*s", names, (int)strcspn(at, ")"), at);
        }
        buf_free(&content);
    }
    globfree(&files);
    return names;
}

TEST(each_case_has_a_test)
{
    const char *names = test_names();
    for (int id = 1; id <= CASE_COUNT; id++)
        if (!strstr(names, text("_u%03d_", id)))
            FAIL("U%03d has no test", id);
}

TEST(each_field_fault_of_cards_has_a_test)
{
    static const int faults[] = {2, 5, 6, 7, 8, 20, 21, 22, 23, 26, 27, 29};
    const char *names = test_names();
    for (size_t i = 0; i < ARRAY_LEN(faults); i++)
        if (!strstr(names, text("_f%02d_", faults[i])))
            FAIL("F%d has no test", faults[i]);
}

RUN_TESTS(cmocka_unit_test(each_case_has_a_test), cmocka_unit_test(each_field_fault_of_cards_has_a_test))

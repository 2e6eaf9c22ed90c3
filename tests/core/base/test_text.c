#include "tests/support/support.h"

TEST(hex_takes_any_case_and_spacing_and_names_a_bad_digit)
{
    struct buf out = {0};
    struct error error;
    assert_true(text_parse_hex(bytes_of_text(" bf:2D\r\n00"), &out, &error));
    assert_false(text_parse_hex(bytes_of_text("0102g3"), &out, &error));
    assert_contains(error.text, "'g' at character 5");
    assert_false(text_parse_hex(bytes_of_text("010"), &out, &error));
    assert_bytes(buf_bytes(&out), BYTES(0xBF, 0x2D, 0x00));
    buf_free(&out);
}

TEST(text_cannot_steer_a_terminal)
{
    struct error error;
    error_format(&error, "%s", "a\x1B[2J\n\xC3\xA9\xFF\xC2\x9B");
    error_prefix(&error, "place");
    assert_string_equal(error.text, "place: a\\x1B[2J\\x0A\xC3\xA9\\xFF\\xC2\\x9B");
}

TEST(malformed_utf8_is_found)
{
    static const char *const bad[] = {"41C0AF", "41EDA080", "41F4908080", "41E282", "4180"};
    size_t count = 0;
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        assert_false(text_count_utf8(hex(bad[i]), &count));
        assert_int_equal(count, 1);
    }
    assert_true(text_count_utf8(hex("41C3A9E282ACF09F9880"), &count));
    assert_int_equal(count, 4);
}

TEST(marks_and_utf16_give_the_same_text)
{
    static const char *const forms[] = {"7BF09F9880",       "EFBBBF7BF09F9880", "FFFE7B003DD800DE",
                                        "FEFF007BD83DDE00", "7B003DD800DE",     "007BD83DDE00"};
    struct buf out = {0};
    struct error error;
    for (size_t i = 0; i < ARRAY_LEN(forms); i++) {
        buf_clear(&out);
        assert_true(text_decode(hex(forms[i]), &out, &error));
        assert_hex(buf_bytes(&out), "7BF09F9880");
    }
    assert_false(text_decode(hex("7B0A22E922"), &out, &error));
    assert_contains(error.text, "line 2: byte E9");
    buf_free(&out);
}

static const char *suggest(const char *word)
{
    static const char *const candidates[] = {"wait", "queue", "expect", "pollInterval"};
    struct text_suggestion suggestion = {.word = word};
    for (size_t i = 0; i < ARRAY_LEN(candidates); i++)
        text_suggest(&suggestion, candidates[i]);
    return suggestion.best;
}

TEST(only_close_words_are_suggested)
{
    assert_string_equal(suggest("wiat"), "wait");
    assert_string_equal(suggest("poll_interval"), "pollInterval");
    assert_string_equal(suggest("interval"), "pollInterval");
    assert_null(suggest("banana"));
}

RUN_TESTS(cmocka_unit_test(hex_takes_any_case_and_spacing_and_names_a_bad_digit),
          cmocka_unit_test(text_cannot_steer_a_terminal), cmocka_unit_test(malformed_utf8_is_found),
          cmocka_unit_test(marks_and_utf16_give_the_same_text),
          cmocka_unit_test(only_close_words_are_suggested))

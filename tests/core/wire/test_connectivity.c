#include <string.h>

#include "core/wire/wire.h"
#include "tests/support/support.h"

/* As in the OPEN CHANNEL sequences of TS 102 384: TestGp.rs, UserLog, UserPwd. */
#define ACCESS_NAME "470A06546573744770027273"
#define LOGIN "0D08F4557365724C6F67"
#define PASSWORD "0D08F455736572507764"
#define PACKET_BEARER "350702030403041F02"

static struct connectivity parsed(const char *digits)
{
    struct connectivity parameters;
    struct error error;
    if (!connectivity_parse(test_arena(), hex(digits), &parameters, &error))
        FAIL("%s", error.text);
    return parameters;
}

static void assert_put(const char *apn, const char *login, const char *password, const char *expected)
{
    struct buf out = {0};
    REQUIRE(connectivity_put(&out, apn, login, password, NULL));
    assert_hex(buf_bytes(&out), expected);
    buf_free(&out);
}

static void assert_not_put(const char *apn, const char *login, const char *password, const char *reason)
{
    struct buf out = {0};
    struct error error;
    buf_add_u8(&out, 0x81);
    assert_false(connectivity_put(&out, apn, login, password, &error));
    assert_contains(error.text, reason);
    assert_hex(buf_bytes(&out), "81");
    buf_free(&out);
}

static void assert_not_parsed(const char *digits, const char *reason)
{
    struct connectivity parameters = {.apn = "kept"};
    struct error error;
    assert_false(connectivity_parse(test_arena(), hex(digits), &parameters, &error));
    assert_contains(error.text, reason);
    assert_string_equal(parameters.apn, "kept");
}

TEST(writes_the_objects_of_open_channel)
{
    assert_put("TestGp.rs", NULL, NULL, "350103" ACCESS_NAME);
    assert_put("TestGp.rs", "me", "pw", "350103" ACCESS_NAME "0D03046D65 0D03047077");
    assert_put(NULL, "me", NULL, "350103 0D03046D65");
    assert_put(NULL, NULL, "pw", "350103 0D00 0D03047077");
}

TEST(refuses_what_open_channel_cannot_carry)
{
    char long_text[201] = {0};
    memset(long_text, 'a', sizeof(long_text) - 1);
    assert_not_put("a..b", NULL, NULL, "APN: offset 2");
    assert_not_put("a", "m\xC3\xA9", NULL, "login: offset 1");
    assert_not_put("a", "me", "\n", "password: offset 0");
    assert_not_put("a", long_text, NULL, "login: 200 characters");
    assert_not_put("a", long_text + 100, long_text + 100, "take 213 bytes");
}

TEST(reads_them_bare_or_inside_a_list_of_bearers)
{
    static const char *const forms[] = {
        PACKET_BEARER ACCESS_NAME LOGIN PASSWORD,
        "B50702030403041F02 39020578" ACCESS_NAME LOGIN PASSWORD "0D020478",
        "A003810100 A129" PACKET_BEARER ACCESS_NAME LOGIN PASSWORD "A203350103",
    };
    for (size_t i = 0; i < ARRAY_LEN(forms); i++) {
        const struct connectivity parameters = parsed(forms[i]);
        assert_hex(parameters.bearer, "02030403041F02");
        assert_hex(parameters.access_name, "06546573744770027273");
        assert_string_equal(parameters.apn, "TestGp.rs");
        assert_hex(parameters.login, "F4557365724C6F67");
        assert_bytes(connectivity_text(parameters.login), bytes_of_text("UserLog"));
        assert_bytes(connectivity_text(parameters.password), bytes_of_text("UserPwd"));
    }
}

TEST(what_is_left_out_is_absent)
{
    assert_null(parsed("").bearer.data);
    assert_null(parsed("A003810100").bearer.data);
    assert_null(parsed("350103 4700").apn);
    assert_null(connectivity_text(parsed(ACCESS_NAME).login).data);
    assert_null(connectivity_text(parsed("0D03080041").login).data);
    assert_hex(parsed("0D00" PASSWORD).password, "F455736572507764");
}

TEST(damage_is_refused_with_its_offset)
{
    assert_not_parsed("350103 470A0654", "offset 4: tag 47 announces 10 bytes");
    assert_not_parsed("350103 47020561", "offset 3: the network access name");
    assert_not_parsed("47020100", "offset 0: the network access name");
    assert_not_parsed("A102 3500", "offset 2: the bearer description is empty");
    assert_not_parsed("A105 3501", "tag A1 announces 5 bytes");
}

RUN_TESTS(cmocka_unit_test(writes_the_objects_of_open_channel),
          cmocka_unit_test(refuses_what_open_channel_cannot_carry),
          cmocka_unit_test(reads_them_bare_or_inside_a_list_of_bearers),
          cmocka_unit_test(what_is_left_out_is_absent), cmocka_unit_test(damage_is_refused_with_its_offset))

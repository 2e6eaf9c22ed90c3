#include <string.h>

#include "core/wire/wire.h"
#include "tests/support/support.h"

static struct activation_code parse(const char *text)
{
    struct activation_code code;
    struct error error;
    if (!activation_code_parse(test_arena(), bytes_of_text(text), &code, &error))
        FAIL("%s: %s", text, error.text);
    return code;
}

TEST(fields_count_by_position)
{
    static const struct {
        const char *text;
        const char *address;
        const char *matching_id;
        const char *oid;
        bool confirmation;
    } cases[] = {
        {"1$dp.example$AB-12", "dp.example", "AB-12", "", false},
        {"LPA:1$dp.example$ABC$$1", "dp.example", "ABC", "", true},
        {"1$dp.example$ABC$2.999.10", "dp.example", "ABC", "88370A", false},
        {"1$dp.example:8443$$1.3.6.1.4.1.31746$1", "dp.example:8443", "", "2B0601040181F802", true},
        {"1$[::1]:443$", "[::1]:443", "", "", false},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const struct activation_code code = parse(cases[i].text);
        assert_int_equal(code.prefixed, cases[i].text[0] == 'L');
        assert_string_equal(code.address, cases[i].address);
        assert_string_equal(code.matching_id, cases[i].matching_id);
        assert_hex(code.oid, cases[i].oid);
        assert_int_equal(code.confirmation_required, cases[i].confirmation);
        assert_null(code.deviation);
        assert_string_equal(activation_code_format(test_arena(), &code, NULL), cases[i].text);
    }
    assert_true(parse("1$dp.example$A$$1$later$fields").confirmation_required);
}

TEST(deviations_are_read_but_not_written)
{
    const struct activation_code code = parse("lpa:1$dp.example$TS48v2_SAIP2.1");
    assert_true(code.prefixed);
    assert_contains(code.deviation, "matching ID");
    assert_null(activation_code_format(test_arena(), &code, NULL));
    assert_contains(parse("1$dp.example$A$$0").deviation, "flag");
    assert_false(parse("1$dp.example$A$$0").confirmation_required);
}

TEST(bad_codes_name_the_cause)
{
    static const char *const cases[][2] = {
        {"", "empty"},
        {"LPA:", "empty"},
        {"2$dp.example$A", "form"},
        {"1$dp.example", "form"},
        {"1$$A", "host name"},
        {"1$dp.example/x$A", "host name"},
        {"1$a@dp.example$A", "host name"},
        {"1$dp.example:$A", "host name"},
        {"1$dp.example:65536$A", "host name"},
        {"1$[::1$A", "host name"},
        {"1$dp.example$A$1..2", "OID"},
        {"1$dp.example$A\r\n", "offset 14"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct activation_code code;
        struct error error;
        assert_false(activation_code_parse(test_arena(), bytes_of_text(cases[i][0]), &code, &error));
        assert_contains(error.text, cases[i][1]);
    }
}

TEST(the_limit_is_255_characters)
{
    struct activation_code code = parse(arena_printf(test_arena(), "LPA:1$a$%0251d", 0));
    assert_non_null(activation_code_format(test_arena(), &code, NULL));
    code.address = "ab";
    assert_null(activation_code_format(test_arena(), &code, NULL));
    const char *longer = arena_printf(test_arena(), "1$a$%0252d", 0);
    assert_false(activation_code_parse(test_arena(), bytes_of_text(longer), &code, NULL));
}

TEST(addresses_are_compared_as_servers)
{
    static const char *const folds[][2] = {
        {"DP.Test", "dp.test"},
        {"dp.test:443", "dp.test"},
        {"dp.test.:0443", "dp.test"},
        {"dp.test:4430", "dp.test:4430"},
        {"[2001:DB8:0::1]:443", "[2001:db8::1]"},
        {"[::1]:8443", "[::1]:8443"},
        {"No host:443", "No host:443"},
        {"", ""},
    };
    for (size_t i = 0; i < ARRAY_LEN(folds); i++) {
        const struct bytes address = bytes_of_text(folds[i][0]);
        assert_string_equal(arena_text(test_arena(), server_address_fold(test_arena(), address)),
                            folds[i][1]);
        assert_true(server_address_equal(address, bytes_of_text(folds[i][1])));
        assert_false(server_address_equal(address, bytes_of_text("dp.test:80")));
        assert_false(server_address_equal(address, BYTES_NONE));
    }
}

RUN_TESTS(cmocka_unit_test(addresses_are_compared_as_servers), cmocka_unit_test(fields_count_by_position),
          cmocka_unit_test(deviations_are_read_but_not_written), cmocka_unit_test(bad_codes_name_the_cause),
          cmocka_unit_test(the_limit_is_255_characters))

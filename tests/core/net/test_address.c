#include "tests/core/net/rig.h"

TEST(addresses_read_and_print)
{
    static const struct {
        const char *text, *ip, *printed;
        bool loopback;
    } cases[] = {
        {"192.0.2.1", "C0000201", "192.0.2.1:443", false},
        {"127.0.0.9:65535", "7F000009", "127.0.0.9:65535", true},
        {"127.0.0.1:0", "7F000001", "127.0.0.1", true},
        {"::1", "00000000000000000000000000000001", "[::1]:443", true},
        {"[::1]:0", "00000000000000000000000000000001", "::1", true},
        {"[2001:DB8::0:1]", "20010DB8000000000000000000000001", "[2001:db8::1]:443", false},
        {"[::ffff:127.0.0.1]:80", "00000000000000000000FFFF7F000001", "[::ffff:127.0.0.1]:80", true},
        {"7f00::", "7F000000000000000000000000000000", "[7f00::]:443", false},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct net_address parsed;
        struct net_address built;
        REQUIRE(net_address_parse(cases[i].text, 443, &parsed, NULL));
        assert_hex(net_address_ip(&parsed), cases[i].ip);
        assert_string_equal(net_address_format(&parsed).text, cases[i].printed);
        assert_int_equal(net_address_is_loopback(&parsed), cases[i].loopback);
        REQUIRE(net_address_from_ip(hex(cases[i].ip), parsed.port, &built));
        assert_true(net_address_equal(&parsed, &built));
        built.port ^= 1;
        assert_false(net_address_equal(&parsed, &built));
    }
}

TEST(bad_addresses_are_refused)
{
    static const char *const bad[] = {"",
                                      "localhost",
                                      "1.2.3",
                                      "1.2.3.4:",
                                      "1.2.3.4:65536",
                                      "1.2.3.4:-1",
                                      "1.2.3.4:8x",
                                      "[::1",
                                      "[::1]80",
                                      "[1.2.3.4]",
                                      ":80",
                                      "[::1]:",
                                      ":::",
                                      "1.2.3.4:99999999999999999999999",
                                      "[0000:0000:0000:0000:0000:0000:0000:0000:0000:0000:0000]"};
    struct net_address address = net_loopback(7);
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        struct error error;
        assert_false(net_address_parse(bad[i], 1, &address, &error));
        assert_contains(error.text, bad[i]);
    }
    assert_false(net_address_from_ip(hex("0102030405"), 1, &address));
    assert_string_equal(net_address_format(&address).text, "127.0.0.1:7");
}

RUN_TESTS(cmocka_unit_test(addresses_read_and_print), cmocka_unit_test(bad_addresses_are_refused))

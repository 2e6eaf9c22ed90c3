/* CoAP messages as bytes. */
#include "tests/core/net/rig.h"

static struct bytes written(const struct coap_message *message)
{
    struct buf out = {0};
    coap_write(&out, message);
    const struct bytes copy = arena_copy(test_arena(), buf_bytes(&out));
    buf_free(&out);
    return copy;
}

static struct coap_message read_hex(const char *digits)
{
    struct coap_message message;
    REQUIRE(coap_read(hex(digits), &message, NULL));
    assert_hex(written(&message), digits);
    return message;
}

/* RFC 7252, figure 17. */
TEST(the_rfcs_example_is_read_and_written)
{
    const struct coap_message request = read_hex("41017D3520BB74656D7065726174757265");
    assert_int_equal(request.type, COAP_CON);
    assert_int_equal(request.id, 0x7D35);
    assert_hex(request.token, "20");
    assert_bytes(coap_find(&request, COAP_URI_PATH), bytes_of_text("temperature"));
    const struct coap_message response = read_hex("61457D3520FF32322E332043");
    assert_int_equal(response.type, COAP_ACK);
    assert_int_equal(response.code, COAP_CONTENT);
    assert_bytes(response.payload, bytes_of_text("22.3 C"));
}

TEST(options_are_sorted_and_take_the_shortest_form)
{
    struct coap_message message = {.code = COAP_POST, .id = 1};
    coap_add(&message, COAP_ESIPA_VERSION, BYTES(1, 3, 0));
    coap_add_uint(&message, test_arena(), COAP_REQUEST_TAG, 0);
    coap_add_uint(&message, test_arena(), COAP_SIZE1, 256);
    coap_add_block(&message, test_arena(), COAP_BLOCK1, (struct coap_block){true, 16, true, 1024});
    coap_add_uint(&message, test_arena(), COAP_CONTENT_FORMAT, COAP_FORMAT_OCTETS);
    assert_hex(written(&message), "40020001 C12A D202010E D2140100 D0DB E305D7010300");
    struct coap_block block;
    assert_true(coap_read_block(&message, COAP_BLOCK1, &block, NULL));
    assert_true(block.more);
    assert_int_equal(coap_block_offset(block), 16384);
}

TEST(a_malformed_message_is_refused_with_its_offset)
{
    static const char *const cases[][2] = {
        {"400200", "no header"},
        {"80020001", "no header"},
        {"49020001000000000000000000", "token of 9"},
        {"42020001AA", "token of 2"},
        {"4000000100", "an empty message"},
        {"40020001FF", "offset 4: no payload"},
        {"40020001B161F0", "offset 6: an option's header"},
        {"40020001D0", "cut short"},
        {"40020001B361", "longer than the message"},
        {"40020001E0FFFF", "above 65535"},
        {"40020001 0000000000000000 0000000000000000 0000000000000000 0000000000000000 00", "more than 32"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct coap_message message;
        struct error error;
        assert_false(coap_read(hex(cases[i][0]), &message, &error));
        assert_contains(error.text, cases[i][1]);
    }
}

TEST(a_path_goes_by_segments)
{
    static const char *const cases[][3] = {
        {"/", "40000000", "/"},
        {"/?a", "40000000D10261", "/"},
        {"/a/", "40000000B16100", "/a/"},
        {"/a%2Fb/c?d=1/2&e", "40000000B3612F62016345643D312F320165", "/a%2Fb/c"},
        {"/%1b%00", "40000000B21B00", "/%1B%00"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct coap_message message = {0};
        struct buf path = {0};
        assert_true(coap_add_target(&message, test_arena(), cases[i][0], NULL));
        assert_hex(written(&message), cases[i][1]);
        coap_write_path(&path, &message);
        assert_string_equal(buf_text(&path), cases[i][2]);
        buf_free(&path);
    }
    struct error error;
    assert_false(coap_add_target(&(struct coap_message){0}, test_arena(), "/a/b%2", &error));
    assert_contains(error.text, "offset 3");
    assert_false(
        coap_add_target(&(struct coap_message){0}, test_arena(), "/////////////////////////", &error));
    assert_contains(error.text, "too many");
}

RUN_TESTS(cmocka_unit_test(the_rfcs_example_is_read_and_written),
          cmocka_unit_test(options_are_sorted_and_take_the_shortest_form),
          cmocka_unit_test(a_malformed_message_is_refused_with_its_offset),
          cmocka_unit_test(a_path_goes_by_segments))

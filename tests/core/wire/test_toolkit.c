#include <string.h>

#include "core/wire/wire.h"
#include "tests/support/support.h"

static const json_t *vectors(void)
{
    const json_t *all = json_object_get(test_data_json("uicc/toolkit.json"), "vectors");
    assert_true(json_array_size(all) >= 159);
    return all;
}

static struct toolkit_pdu parse(struct bytes bytes)
{
    struct toolkit_pdu pdu;
    struct error error;
    if (!toolkit_parse(bytes, &pdu, &error))
        FAIL("%s: %s", text_hex(test_arena(), bytes), error.text);
    return pdu;
}

static void rebuild(const struct toolkit_pdu *pdu, const json_t *listed, struct buf *out)
{
    struct tlv_reader reader = pdu->objects;
    if (pdu->kind != TOOLKIT_TERMINAL_RESPONSE)
        buf_add_u8(out, (uint8_t)pdu->kind);
    for (size_t i = 0; i < json_array_size(listed); i++) {
        struct toolkit_object object;
        REQUIRE(toolkit_read_object(&reader, &object, NULL));
        assert_hex(BYTES((uint8_t)(object.tag | (object.required ? 0x80U : 0))),
                   test_json_text(json_array_get(listed, i), "tag"));
        assert_hex(object.value, test_json_text(json_array_get(listed, i), "value"));
        assert_non_null(text_name_of(toolkit_tag_names, object.tag));
        toolkit_put_object(out, object);
    }
    assert_int_equal(reader.rest.len, 0);
    if (pdu->kind != TOOLKIT_TERMINAL_RESPONSE)
        toolkit_end(out, 0);
}

TEST(every_vector_parses_to_its_objects_and_builds_again)
{
    const json_t *all = vectors();
    for (size_t i = 0; i < json_array_size(all); i++) {
        const json_t *vector = json_array_get(all, i);
        const struct bytes bytes = hex(test_json_text(vector, "hex"));
        const struct toolkit_pdu pdu = parse(bytes);
        assert_int_equal(
            strcasecmp(text_name_of(toolkit_kind_names, pdu.kind), test_json_text(vector, "kind")), 0);
        assert_null(strstr(toolkit_name(&pdu), "unknown"));
        struct buf out = {0};
        rebuild(&pdu, json_object_get(vector, "tlvs"), &out);
        assert_bytes(buf_bytes(&out), bytes);
        buf_free(&out);
    }
}

/* From the heap, so that a sanitizer sees any read past the end. */
static bool survives(struct bytes bytes)
{
    struct bytes exact = bytes_clone(bytes);
    struct toolkit_pdu pdu;
    struct error error;
    struct buf text = {0};
    const bool sound = toolkit_parse(exact, &pdu, &error);
    if (!sound)
        assert_contains(error.text, "offset ");
    toolkit_describe(&text, &pdu);
    for (size_t i = 0; i < text.len; i++)
        assert_true(text.data[i] >= ' ');
    buf_free(&text);
    bytes_free(&exact);
    return sound;
}

TEST(damaged_vectors_give_an_offset_or_one_clean_line)
{
    const json_t *all = vectors();
    struct rng rng = rng_seeded(1, "toolkit");
    for (size_t i = 0; i < json_array_size(all); i++) {
        const struct bytes bytes = hex(test_json_text(json_array_get(all, i), "hex"));
        const bool has_outer_length = parse(bytes).kind != TOOLKIT_TERMINAL_RESPONSE;
        for (size_t len = 0; len < bytes.len; len++)
            assert_false(survives(bytes_slice(bytes, 0, len)) && has_outer_length);
        struct buf damaged = {0};
        for (size_t round = 0; round < 200; round++) {
            buf_clear(&damaged);
            buf_add(&damaged, bytes);
            damaged.data[rng_below(&rng, bytes.len)] = (uint8_t)rng_next(&rng);
            survives(buf_bytes(&damaged));
        }
        buf_free(&damaged);
    }
}

TEST(errors_name_the_offset_and_what_a_terminal_answers)
{
    static const struct {
        const char *pdu, *error;
        uint8_t refusal, type;
    } cases[] = {
        {"", "offset 0: the toolkit PDU is empty", 0x32, 0},
        {"D0", "offset 1: the input ends before the length", 0x32, 0},
        {"D080", "offset 1: 80 cannot start the length", 0x32, 0},
        {"D084FFFFFFFF", "offset 1: 84 cannot start the length", 0x32, 0},
        {"D00A 8103010200 82028182", "offset 1: tag D0 announces 10 bytes, but only 9 follow", 0x32, 2},
        {"D009 8103010200 82028182 00", "offset 11: 1 bytes follow the end", 0x32, 2},
        {"D009 8103010200 82038182", "offset 8: tag 02 announces 3 bytes, but only 2 follow", 0x32, 2},
        {"D00B 8103010200 82028182 FF00", "offset 11: FF is not a tag", 0x32, 2},
        {"D00B 8103010200 82028182 7F00", "offset 11: the input ends before a tag is complete", 0x32, 2},
        {"D005 8103010200", "offset 7: the toolkit PDU ends without its device identities", 0x36, 2},
        {"D004 82028182", "without its command details", 0x36, 0},
        {"D008 81020102 82028182", "offset 4: command details of 2 bytes, where 3 are needed", 0x32, 0},
        {"8103010200 82028281", "offset 9: the toolkit PDU ends without its result", 0x36, 2},
        {"D606 9900 82028281", "offset 4: event list of 0 bytes", 0x32, 0},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct toolkit_pdu pdu;
        struct error error;
        assert_false(toolkit_parse(hex(cases[i].pdu), &pdu, &error));
        assert_contains(error.text, cases[i].error);
        assert_int_equal(pdu.refusal, cases[i].refusal);
        assert_int_equal(pdu.details.type, cases[i].type);
    }
}

TEST(tags_are_one_byte_or_three_and_order_tells_the_addresses_apart)
{
    const struct toolkit_pdu pdu =
        parse(hex("D022 8103014001 82028182 BF0108 7F812301AA 3E05210A000001 3C030201BB BE0121 3900"));
    assert_hex(toolkit_find(&pdu, TOOLKIT_TAG_ACCESS_TECHNOLOGY), "08");
    assert_hex(toolkit_find(&pdu, 0x7F0123), "AA");
    assert_hex(toolkit_find(&pdu, TOOLKIT_TAG_OTHER_ADDRESS), "210A000001");
    assert_hex(toolkit_find_nth(&pdu, TOOLKIT_TAG_OTHER_ADDRESS, 1), "21");
    assert_hex(toolkit_find_destination(&pdu), "21");
    assert_null(toolkit_find_nth(&pdu, TOOLKIT_TAG_OTHER_ADDRESS, 2).data);
    uint16_t size = 0;
    assert_non_null(toolkit_find(&pdu, TOOLKIT_TAG_BUFFER_SIZE).data);
    assert_false(toolkit_find_u16(&pdu, TOOLKIT_TAG_BUFFER_SIZE, &size));
    struct buf out = {0};
    toolkit_put_object(&out, (struct toolkit_object){0x7F0123, true, BYTES(0xAA)});
    assert_hex(buf_bytes(&out), "7F812301AA");
    buf_free(&out);
}

TEST(builders_write_the_standard_layouts)
{
    struct buf out = {0};
    const struct toolkit_details details = {1, TOOLKIT_OPEN_CHANNEL, TOOLKIT_OPEN_IMMEDIATE};
    buf_add_u8(&out, 0xEE);
    size_t start = toolkit_begin_command(&out, details, TOOLKIT_DEVICE_TERMINAL);
    toolkit_put_u8(&out, TOOLKIT_TAG_BEARER_DESCRIPTION, TOOLKIT_BEARER_DEFAULT);
    toolkit_put_u16(&out, TOOLKIT_TAG_BUFFER_SIZE, 1400);
    REQUIRE(toolkit_put_access_name(&out, "lab", NULL));
    toolkit_put_transport(&out, (struct toolkit_transport){TOOLKIT_TCP_CLIENT, 443});
    toolkit_put_address(&out, TOOLKIT_TAG_OTHER_ADDRESS, BYTES(192, 0, 2, 1));
    toolkit_end(&out, start);
    assert_hex(buf_bytes(&out),
               "EE D022 8103014001 82028182 350103 39020578 4704036C6162 3C030201BB 3E0521C0000201");

    buf_clear(&out);
    toolkit_begin_response(&out, details, (struct toolkit_outcome){TOOLKIT_RESULT_NETWORK_UNABLE, 0});
    assert_hex(buf_bytes(&out), "8103014001 82028281 83022100");

    static const uint8_t data[TOOLKIT_SEND_MAX];
    buf_clear(&out);
    start = toolkit_begin_command(&out, (struct toolkit_details){1, TOOLKIT_SEND_DATA, 1},
                                  TOOLKIT_DEVICE_CHANNEL + 1);
    toolkit_put(&out, TOOLKIT_TAG_CHANNEL_DATA, BYTES_OF(data));
    toolkit_end(&out, start);
    assert_hex(bytes_slice(buf_bytes(&out), 0, 15), "D081FC 8103014301 82028121 B681F0");
    assert_int_equal(out.len, TOOLKIT_PDU_MAX);
    buf_free(&out);
}

TEST(descriptions_fit_a_line)
{
    static const char *const cases[][3] = {
        {"D01C 8103014001 82028182 350103 39020578 3C030201BB 3E0521C000020A", "OPEN CHANNEL",
         "TCP 192.0.2.10:443, buffer 1400"},
        {"D028 8103014001 82028182 350103 39020200 3C03011634 3E115720010DB8000000000000000000000001",
         "OPEN CHANNEL", "UDP [2001:db8::1]:5684, buffer 512"},
        {"D01A 8103014009 82028182 350103 39020200 4704031B5B41 0D020470", "OPEN CHANNEL",
         "asks for DNS servers, buffer 512, APN \\x1B[A, text string"},
        {"8103014009 82028281 830100 38028100 350103 39020200 400521C0000235", "OPEN CHANNEL",
         "performed, channel 1 up, buffer 512, DNS server 192.0.2.53"},
        {"8103014001 82028281 83023A01", "OPEN CHANNEL", "BIP error: no channel available"},
        {"D00F 8103014300 82028122 B60470696E67", "SEND DATA", "channel 2, store, 4 bytes"},
        {"8103014301 82028281 830100 B701FF", "SEND DATA", "performed, 255+ free"},
        {"D00C 8103014200 82028121 B70104", "RECEIVE DATA", "channel 1, 4 wanted"},
        {"D60E 990109 82028281 B8028100 B70104", "Data available", "channel 1 up, 4 waiting"},
        {"D60B 99010A 82028281 B8020105", "Channel status", "channel 1 dropped"},
        {"D615 990103 82028281 9B0100 930900F11000010000101F", "Location status",
         "normal service, network 00101 area 1 cell 257"},
        {"D011 8103012700 82028182 A40101 A503001003", "TIMER MANAGEMENT", "start, timer 1, 1m30s"},
        {"D70C 82028281 A40101 A503FF1003", "TIMER EXPIRATION", "timer 1, timer value"},
        {"D00D 8103010500 82028182 99020309", "SET UP EVENT LIST", "Location status, Data available"},
        {"D00B 8103010500 82028182 9900", "SET UP EVENT LIST", "empty event list"},
        {"D00C 8103010104 82028182 3A0102", "REFRESH", "UICC reset, enforcement policy"},
        {"8103012601 82028281 830100 94081A32547698103254", "PROVIDE LOCAL INFORMATION",
         "performed, IMEI 123456789012345"},
        {"D00C 8103017E00 82028182 7E0100", "unknown command", "tag 7E"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const struct toolkit_pdu pdu = parse(hex(cases[i][0]));
        struct buf text = {0};
        toolkit_describe(&text, &pdu);
        assert_string_equal(toolkit_name(&pdu), cases[i][1]);
        assert_string_equal(buf_text(&text), cases[i][2]);
        buf_free(&text);
    }
}

RUN_TESTS(cmocka_unit_test(every_vector_parses_to_its_objects_and_builds_again),
          cmocka_unit_test(damaged_vectors_give_an_offset_or_one_clean_line),
          cmocka_unit_test(errors_name_the_offset_and_what_a_terminal_answers),
          cmocka_unit_test(tags_are_one_byte_or_three_and_order_tells_the_addresses_apart),
          cmocka_unit_test(builders_write_the_standard_layouts), cmocka_unit_test(descriptions_fit_a_line))

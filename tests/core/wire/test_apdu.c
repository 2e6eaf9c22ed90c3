#include "core/wire/wire.h"
#include "tests/support/support.h"

TEST(each_case_parses_and_builds_again)
{
    static const struct {
        const char *command, *data;
        size_t le;
        bool extended;
        const char *t0;
    } cases[] = {
        {"80F2010C", NULL, 0, false, "80F2010C00"},
        {"00B000000A", NULL, 10, false, "00B000000A"},
        {"00B0000000", NULL, 256, false, "00B0000000"},
        {"00A4000C023F00", "3F00", 0, false, "00A4000C023F00"},
        {"00A40004023F0000", "3F00", 256, false, "00A40004023F00"},
        {"80F20000000168", NULL, 360, true, "80F20000000168"},
        {"00B00000000000", NULL, 65536, true, "00B00000000000"},
        {"00D60000000001AB", "AB", 0, true, "00D60000000001AB"},
        {"00A408040000022FE20168", "2FE2", 360, true, "00A408040000022FE20168"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct apdu apdu;
        struct buf out = {0};
        REQUIRE(apdu_parse(hex(cases[i].command), &apdu, NULL));
        assert_int_equal(apdu.data.data != NULL, cases[i].data != NULL);
        assert_hex(apdu.data, cases[i].data ? cases[i].data : "");
        assert_int_equal(apdu.le, cases[i].le);
        assert_int_equal(apdu.extended, cases[i].extended);
        apdu_build(&out, &apdu);
        assert_hex(buf_bytes(&out), cases[i].command);
        buf_clear(&out);
        apdu_build_t0(&out, &apdu);
        assert_hex(buf_bytes(&out), cases[i].t0);
        buf_free(&out);
    }
}

TEST(lengths_become_extended_only_past_the_short_limits)
{
    static const uint8_t data[256];
    struct buf out = {0};
    apdu_build(&out, &(struct apdu){.cla = 0x80, .ins = INS_STORE_DATA, .data = {data, 255}, .le = 256});
    assert_hex(bytes_slice(buf_bytes(&out), 0, 5), "80E20000FF");
    assert_int_equal(out.len, 5 + 255 + 1);
    buf_clear(&out);
    apdu_build(&out, &(struct apdu){.cla = 0x80, .ins = INS_STORE_DATA, .data = {data, 256}, .le = 256});
    assert_hex(bytes_slice(buf_bytes(&out), 0, 7), "80E20000000100");
    assert_hex(bytes_from(buf_bytes(&out), 7 + 256), "0100");
    buf_free(&out);
}

TEST(wrong_lengths_are_refused_with_their_offset)
{
    static const char *const cases[][2] = {
        {"", "offset 0: the command ends inside its four-byte header"},
        {"00A400", "offset 3: the command ends inside"},
        {"00A40004023F", "offset 4: Lc announces 2 bytes, but only 1 follow"},
        {"00A40004023F000000", "offset 7: 2 bytes follow the data, where Le would take 1"},
        {"00B000000001", "offset 5: the command ends inside an extended length"},
        {"00D60000000000AB", "offset 5: Lc is zero"},
        {"00D60000000100AB", "offset 5: Lc announces 256 bytes, but only 1 follow"},
        {"00D60000000001AB00", "offset 8: 1 bytes follow the data, where Le would take 2"},
    };
    struct apdu apdu;
    struct error error;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_false(apdu_parse(hex(cases[i][0]), &apdu, &error));
        assert_contains(error.text, cases[i][1]);
    }
    assert_int_equal(apdu.ins, INS_UPDATE_BINARY);
    assert_null(apdu.data.data);
}

TEST(classes_carry_channels_and_keep_their_meaning)
{
    static const uint8_t cases[][3] = {
        /* class, channel, class there */
        {0x00, 3, 0x03}, {0x80, 1, 0x81}, {0x00, 4, 0x40}, {0x81, 19, 0xCF}, {0x4F, 0, 0x00},
        {0x84, 2, 0x86}, {0x84, 5, 0xE1}, {0xE1, 1, 0x85}, {0x0C, 4, 0x60},  {0x60, 0, 0x08},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_int_equal(apdu_class_on_channel(cases[i][0], cases[i][1]), cases[i][2]);
        assert_int_equal(apdu_channel(cases[i][2]), cases[i][1]);
        assert_int_equal(apdu_class_is_secured(cases[i][2]), i >= 5);
    }
    assert_false(apdu_class_is_uicc(0xA0) || apdu_class_is_uicc(0xFF) || apdu_class_is_uicc(0x10));
    assert_int_equal(apdu_class_on_channel(0xA0, 2), 0xA0);
    assert_int_equal(apdu_channel(0xFF), 0);
}

TEST(status_words_count_256_as_zero)
{
    struct apdu_response response;
    struct error error;
    REQUIRE(apdu_split_response(hex("AABB6100"), &response, NULL));
    assert_hex(response.data, "AABB");
    assert_true(apdu_sw_is(response.sw, SW_DATA_READY));
    assert_int_equal(apdu_sw_len(response.sw), 256);
    assert_int_equal(apdu_sw_len(0x91FF), 255);
    assert_int_equal(apdu_sw_with_len(SW_DATA_READY, 255), 0x61FF);
    assert_int_equal(apdu_sw_with_len(SW_DATA_READY, 300), 0x6100);
    assert_true(apdu_sw_ok(0x9000) && apdu_sw_ok(0x910B));
    assert_false(apdu_sw_ok(0x9300) || apdu_sw_ok(0x9001) || apdu_sw_ok(0x6110));
    assert_string_equal(apdu_sw_name(0x6A82), "file not found");
    assert_string_equal(apdu_sw_name(0x63C2), "PIN not verified");
    assert_string_equal(apdu_sw_name(0x6C10), "wrong Le");
    assert_string_equal(apdu_sw_name(0x1234), "unknown status");
    assert_false(apdu_split_response(hex("90"), &response, &error));
    assert_contains(error.text, "offset 1");
}

TEST(recorded_commands_parse_under_their_names_and_build_again)
{
    static const char *const traces[] = {"uicc/trace-classic-sim.json", "uicc/trace-phone-usim-isim.json",
                                         "uicc/trace-iot-modem-extended-length.json"};
    size_t count = 0;
    for (size_t i = 0; i < ARRAY_LEN(traces); i++) {
        const json_t *steps = json_object_get(test_data_json(traces[i]), "steps");
        for (size_t k = 0; k < json_array_size(steps); k++) {
            const json_t *step = json_array_get(steps, k);
            if (!json_object_get(step, "command"))
                continue;
            const struct bytes command = hex(test_json_text(step, "command"));
            struct apdu apdu;
            struct error error;
            if (!apdu_parse(command, &apdu, &error))
                FAIL("%s step %zu: %s", traces[i], k, error.text);
            assert_string_equal(apdu_instruction_name(apdu.ins), test_json_text(step, "name"));
            struct buf out = {0};
            apdu_build(&out, &apdu);
            assert_bytes(buf_bytes(&out), command);
            buf_free(&out);
            count++;
        }
    }
    assert_true(count > 950);
}

TEST(atrs_give_protocols_and_historical_bytes)
{
    static const struct {
        const char *atr, *text;
        uint8_t rate, voltages;
    } cases[] = {
        {"3B9796803FC7828031E073FE211B1D", "T=0, eUICC, historical bytes 8031E073FE211B", 0x96, 7},
        {"3B9F96801F878031E073FE211B674A4C753034054BA9",
         "T=0, historical bytes 8031E073FE211B674A4C753034054B", 0x96, 7},
        {"3B021450", "T=0, historical bytes 1450", 0x11, 0},
        {"3F00", "T=0", 0x11, 0},
        {"3B80800101", "T=0, T=1", 0x11, 0},
        {"3B800181", "T=1", 0x11, 0},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const struct bytes bytes = hex(cases[i].atr);
        struct atr atr;
        struct error error;
        struct buf text = {0};
        REQUIRE(atr_parse(bytes, &atr, NULL));
        atr_describe(&text, &atr);
        assert_string_equal(buf_text(&text), cases[i].text);
        assert_int_equal(atr.rate, cases[i].rate);
        assert_int_equal(atr.voltage_classes, cases[i].voltages);
        assert_int_equal(atr.inverse_convention, bytes.data[0] == 0x3F);
        buf_free(&text);
        for (size_t len = 0; len < bytes.len; len++) {
            struct bytes cut = bytes_clone(bytes_slice(bytes, 0, len));
            assert_false(atr_parse(cut, &atr, &error));
            assert_contains(error.text, "offset ");
            bytes_free(&cut);
        }
    }
}

TEST(damaged_atrs_are_refused_with_their_offset)
{
    static const char *const cases[][2] = {
        {"3C00", "offset 0: an ATR starts with 3B or 3F"},
        {"3B9796803FC7828031E073FE211B1C", "offset 14: the ATR's check byte is 1C, not 1D"},
        {"3B02145046", "offset 4: 1 bytes follow"},
        {"3B8080808080808080808080808080808080808080808080808080808080808080",
         "offset 33: the ATR ends inside"},
        {"3B808080808080808080808080808080808080808080808080808080808080808000", "at most 33 bytes, not 34"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct atr atr;
        struct error error;
        assert_false(atr_parse(hex(cases[i][0]), &atr, &error));
        assert_contains(error.text, cases[i][1]);
    }
}

RUN_TESTS(cmocka_unit_test(each_case_parses_and_builds_again),
          cmocka_unit_test(lengths_become_extended_only_past_the_short_limits),
          cmocka_unit_test(wrong_lengths_are_refused_with_their_offset),
          cmocka_unit_test(classes_carry_channels_and_keep_their_meaning),
          cmocka_unit_test(status_words_count_256_as_zero),
          cmocka_unit_test(recorded_commands_parse_under_their_names_and_build_again),
          cmocka_unit_test(atrs_give_protocols_and_historical_bytes),
          cmocka_unit_test(damaged_atrs_are_refused_with_their_offset))
